"""What the official CloudEvents SDK for Python sends, and what other tools wrap around JSON."""

import json
from itertools import product
from uuid import uuid4

import httpx
import pytest
from cloudevents.core.bindings import http, kafka
from cloudevents.core.formats.json import JSONFormat
from cloudevents.core.v1.event import CloudEvent
from cloudevents.v1 import conversion
from cloudevents.v1 import kafka as kafka_v1
from cloudevents.v1.http import CloudEvent as CloudEventV1

from costbank_events import Refusal, decode
from tests.kafka.support import position, reaches, rejects
from tests.kafka.test_consuming import OPEN, OPENING, costs

DATA = costs(1)[0]["data"]
FORMS = [
    ({}, DATA),
    ({"datacontenttype": "application/json; charset=utf-8"}, DATA),
    ({"datacontenttype": "application/vnd.gl+json"}, DATA),
    ({"datacontenttype": "application/json"}, json.dumps(DATA).encode()),
]


def attributes(**more):
    return {
        "type": "costbank.cost.recorded",
        "source": "gl",
        "id": uuid4().hex,
        "specversion": "1.0",
    } | more


def test_every_form_that_the_sdk_sends_is_taken_once(topic, cli):
    cli.add(*OPENING)
    sent = 0
    with topic.writer() as service:

        def post(headers, body):
            url = f"{service.url}/v1/events"
            return httpx.post(url, headers=headers, content=body, trust_env=False).status_code

        for (more, data), mode in product(FORMS, ("to_binary", "to_structured")):
            messages = [getattr(kafka, mode)(CloudEvent(attributes(**more), data), JSONFormat())]
            if (more and data is DATA) or mode == "to_structured":  # the older API fails on others
                messages.append(getattr(kafka_v1, mode)(CloudEventV1(attributes(**more), data)))
            for message in messages:
                topic.send(message.value, headers=list(message.headers.items()))
            message = getattr(http, mode)(CloudEvent(attributes(**more), data), JSONFormat())
            assert post(message.headers, message.body) == 201
            assert post(*getattr(conversion, mode)(CloudEventV1(attributes(**more), data))) == 201
            sent += len(messages) + 2
        binary = {f"ce-{name}": value for name, value in attributes(id="q1").items()}
        statuses = [post(binary | {"ce-id": id}, json.dumps(DATA)) for id in ("q1", '"q1"')]
        assert statuses == [201, 200]
        service.until(lambda: rejects() or position() > OPEN + sent)
        assert not rejects()
        reaches(service, OPEN + sent + 1)


@pytest.mark.parametrize(
    "wrap",
    [
        lambda text: b"\0\0\0\0\xc8" + text.encode(),
        lambda text: b"\xef\xbb\xbf" + text.encode(),
        lambda text: json.dumps(text).encode(),
        lambda text: b'{"schema": {"type": "struct"}, "payload": %b}' % text.encode(),
        lambda text: json.dumps({"schema": None, "payload": text}).encode(),
    ],
)
def test_a_wrapped_event_is_the_same_event(wrap):
    text = json.dumps(costs(1)[0])
    assert decode(wrap(text)) == decode(text.encode())


@pytest.mark.parametrize(
    ("value", "name"),
    [(b"\0\0\0\0\7\x06abc", "Schema Registry"), (b'{"op": "c", "after": {}}', "Debezium")],
)
def test_a_wrapping_that_holds_no_event_is_named(value, name):
    with pytest.raises(Refusal, match=name):
        decode(value)
