"""Copying rejected messages to the dead-letter topic. The ledger's table is the outbox."""

import asyncio
from itertools import count
from typing import Any

from costbank.kafka.connection.cluster import MAX_MESSAGE_BYTES, Cluster
from costbank.kafka.connection.retention import check_retention, sending_to
from costbank.kafka.connection.settings import TIMEOUT
from costbank.runtime.status import Status
from costbank.runtime.writer_thread import WriterThread
from costbank_ledger.ledger import Ledger
from costbank_ledger.rejects import Reject, Rejects

_AT_ONCE = 100
_TURNS_BETWEEN_CHECKS = 50
# With its reason, the copy must still fit a topic that has Kafka's default limit of 1 MiB.
_MAX_COPY = 900_000


def _outbox(ledger: Ledger) -> list[Reject]:
    return Rejects(ledger).outbox(_AT_ONCE)


def _mark_copied(ledger: Ledger, through: int) -> None:
    with ledger.writing():
        Rejects(ledger).mark_copied(through)


def _copy_of(reject: Reject) -> dict[str, Any]:
    origin, key, value, headers = reject.message
    about = {"reject": str(reject.number), "origin": origin, "reason": reject.reason}
    size = sum(len(part or b"") for part in (key, value))
    if size + sum(4 * len(name) + len(part or b"") + 10 for name, part in headers) > _MAX_COPY:
        key, value, headers = key and key[:1000], value and value[:_MAX_COPY], ()
        about["truncated"] = "true"
    added = [(f"costbank-{name}", text.encode()) for name, text in about.items()]
    # The producer refuses a message that has neither a key nor a value.
    return {"key": key or (None if value else b""), "value": value, "headers": [*headers, *added]}


async def send_dead_letters(cluster: Cluster, writer: WriterThread, status: Status) -> None:
    """At least once each, for as long as the session lasts."""
    topic = cluster.settings.dead_letter_topic
    async with cluster.producer(max_request_size=MAX_MESSAGE_BYTES) as producer:
        for turn in count():
            if not turn % _TURNS_BETWEEN_CHECKS:
                await cluster.ensure_topic(topic, outgoing=True)
                await check_retention(cluster, topic, status)
            if rejects := await writer.do(_outbox):
                with sending_to(topic, cluster.settings):
                    async with asyncio.timeout(TIMEOUT * 3):
                        sent = [await producer.send(topic, **_copy_of(each)) for each in rejects]
                        await asyncio.gather(*sent)
                await writer.do(_mark_copied, rejects[-1].number)
            if len(rejects) < _AT_ONCE:
                await asyncio.sleep(0.2)
