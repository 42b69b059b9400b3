import json
import random
from base64 import b64encode
from contextlib import suppress
from decimal import Decimal
from functools import partial

import jsonschema_rs
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pydantic import ValidationError

from costbank_events import CostRecorded, Refusal, decode, encode, new_event, schemas
from costbank_events.codec import parse_json
from costbank_events.event import check
from costbank_events.models import MODELS
from costbank_events.validator import validator_of
from tests.support import ROOT, cost, envelope, sales


def with_amount(spelled):
    return json.dumps(cost("2014-06", "AMOUNT", id="x")).replace('"AMOUNT"', spelled).encode()


@pytest.mark.parametrize("spelled", ["12.5", '"12.5"', '"12.50"', '"012.500"', "1.25e1"])
def test_an_amount_has_one_spelling(spelled):
    assert decode(with_amount(spelled))["data"]["amount"] == "12.50"


def test_a_json_number_is_read_from_its_digits():
    assert decode(with_amount("900719925474099.93"))["data"]["amount"] == "900719925474099.93"


@pytest.mark.parametrize(
    "spelled",
    [
        *("12.505", "0.10000000000000000000000000000000001", "1e-999999999", "1e999999999", "1e15"),
        *("NaN", "Infinity", "true", "null", "[]", '""', '"1,000"', '"$5"', '" 5"', '"5\\n"'),
        *('"1e2"', '"1_0"', '"\\u0665"', '"+5"'),
    ],
)
def test_what_is_not_whole_cents_is_refused_by_field(spelled):
    with pytest.raises(Refusal, match=r"^amount: "):
        decode(with_amount(spelled))


@pytest.mark.parametrize("spelled", ["NaN", "Infinity"])
def test_what_is_no_number_is_not_called_too_long(spelled):
    with pytest.raises(Refusal, match="must be a plain decimal number"):
        decode(with_amount(spelled))


def test_negative_zero_is_zero():
    assert decode(with_amount('"-0.00"'))["data"]["amount"] == "0.00"


def test_defaults_and_nulls_are_left_out():
    stated = check(cost("2014-06", 1, kind="actual", memo=None, id="x"))
    assert stated["data"] == {"book": "b", "month": "2014-06", "amount": "1.00", "pool": "base"}


def test_a_model_refuses_a_float():
    with pytest.raises(ValidationError, match="must not be a float"):
        CostRecorded(book="b", month="2014-06", amount=0.1)


@pytest.mark.parametrize("binary", [False, True])
def test_both_modes_carry_the_same_event(binary):
    data = CostRecorded(book="b", month="2014-06", amount=Decimal("-1.5"), memo='é "\n')
    event = new_event(data, id="é 1", source="gl", time="2014-07-01T08:00:00-07:00")
    assert decode(*encode(event, binary=binary)) == event


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"type": "costbank.cost.recordd"}, "the nearest known is 'costbank.cost.recorded'"),
        ({"type": "costbank.filing.submitted"}, "only costbank itself"),
        ({"specversion": "0.3"}, "specversion"),
        ({"id": ""}, "id: "),
        ({"id": "\ud800"}, "id: "),
        ({"time": "yesterday"}, "time: "),
        ({"datacontenttype": "text/xml"}, "must be JSON"),
        ({"data": {"book": "b", "month": "2014-06", "amout": "1"}}, "nearest known is 'amount'"),
        ({"data": {"book": "b", "month": "2014-13", "amount": "1"}}, "month: "),
        ({"data": {"book": "b", "month": "2014-06", "amount": "1", "account": 555}}, "account: "),
        ({"data": {"book": "b", "month": "2014-06", "amount": "1", "memo": "\ud800"}}, "memo: "),
    ],
)
def test_a_refusal_names_its_cause(change, cause):
    with pytest.raises(Refusal, match=cause):
        decode(json.dumps(cost("2014-06", "1.00") | change).encode())


@pytest.mark.parametrize("twice", ['"1.00", "amount": "2.00"', '1, "amount": 2'])
def test_a_repeated_key_is_refused(twice):
    with pytest.raises(Refusal, match="'amount' is given twice"):
        decode(with_amount(twice).replace(b'"party": null, ', b""))


def test_extensions_are_allowed_and_dropped():
    plain = cost("2014-06", "1.00")
    assert check(plain | {"traceparent": "00-ab", "subject": "x"}) == check(plain)


def test_an_hour_is_the_same_in_any_offset():
    starts = ("2019-06-01T06:00:00Z", "2019-05-31T23:00:00-07:00", "2019-06-01T11:30:00+05:30")
    reading = {"party": "c", "scheduled_mw": 1, "actual_mw": 1}
    found = {
        check(envelope("interval.recorded", start=s, **reading))["data"]["start"] for s in starts
    }
    assert found == {"2019-05-31T23:00:00-07:00"}


NUMBERS = st.from_regex(r"\A-?[0-9]{1,16}(\.[0-9]{1,3})?\Z") | st.sampled_from(
    ["0.00", "-0.00", "0"]
)
EXTRAS = st.fixed_dictionaries(
    {},
    optional={
        "kind": st.sampled_from(["actual", "pro_forma", "estimate"]),
        "memo": st.text(max_size=5),
        "account": st.text(max_size=5),
        "fixed": st.booleans(),
    },
)


def by_model(model, data):
    return model.model_validate(data).model_dump(mode="json", exclude_defaults=True)


def as_its_model_stores(envelope):
    data = {name: value for name, value in envelope["data"].items() if value not in (None, "")}
    return by_model(MODELS[envelope["type"]], data)


@settings(max_examples=400)
@given(st.sampled_from([cost, sales]), NUMBERS, EXTRAS)
def test_what_is_decoded_is_what_the_model_would_store(make, number, extras):
    raw = json.dumps(make("2014-06", number, "m", **extras)).encode()
    with suppress(Refusal):
        assert decode(raw)["data"] == as_its_model_stores(parse_json(raw))


VALUES = [
    *("a", "a b", "a\n", "é", "\ud800", "x" * 257, "", True, 0, [], Decimal("0.5"), 0.5),
    *("1", "1.5", "1.50", "-0.00", "01.00", "1.005", "1" * 16, "2020-01", "2020-01-31"),
    *("2020-01-01T00:00:00-07:00", "2020-01-01T08:00:00Z", "actual", "billed", "adjustment"),
    *("daily", "expense", "cost.recorded", "costbank.sales.recorded"),
]


@pytest.mark.parametrize("model", MODELS.values())
def test_a_models_validator_has_the_models_own_verdicts(model):
    def verdict(read, data):
        """What is stored; or else the fields that are wrong."""
        try:
            return read(data)
        except ValidationError as error:
            return {each["loc"][:1] for each in error.errors()}

    draw, slowly = random.Random(1), partial(by_model, model)
    fitting = {
        name: [each for each in VALUES if (name,) not in verdict(slowly, {name: each})]
        for name in model.model_fields
    }
    accepted = 0
    for _ in range(300):
        data = {
            name: draw.choice(VALUES if draw.random() < 0.1 else fitting[name])
            for name, field in model.model_fields.items()
            if draw.random() < (0.95 if field.is_required() else 0.5)
        }
        expected = verdict(slowly, data)
        assert verdict(validator_of(model), data) == expected, data
        accepted += isinstance(expected, dict)
    assert 0 < accepted < 300


@settings(max_examples=300)
@given(st.data())
def test_damaged_bytes_are_refused_or_read_but_never_crash(data):
    raw = bytearray(with_amount("12.5"))
    for _ in range(data.draw(st.integers(1, 4))):
        raw[data.draw(st.integers(0, len(raw) - 1))] = data.draw(st.integers(0, 255))
    try:
        assert decode(bytes(raw))["type"] == "costbank.cost.recorded"
    except Refusal as refusal:
        assert str(refusal).encode()


def test_the_published_schemas_are_those_of_the_models():
    folder = ROOT / "events"
    kept = {p.relative_to(folder).as_posix(): p.read_text() for p in folder.rglob("*.json")}
    assert kept == schemas.files(), "run `make schemas`"


def test_the_schemas_accept_the_demos_events_and_refuse_a_wrong_one(filed):
    def validator(event):
        name = event["type"].removeprefix("costbank.")
        return jsonschema_rs.validator_for(json.loads(schemas.files()[f"schemas/{name}.json"]))

    for event in {e["type"]: e for e in filed.log("aepco") if "filing" not in e["type"]}.values():
        assert validator(event).is_valid(event)
    assert not validator(wrong := cost("June", "1.00")).is_valid(wrong)


DATA = '{"book": "b", "month": "2020-01", "amount": 1234.5, "memo": "Coal"}'
WHOLE = (
    '{"specversion": "1.0", "id": "17", "source": "gl", "type": "costbank.cost.recorded", '
    f'"time": "2020-01-01T00:00:00Z", "sequence": 7, "data": {DATA}}}'
)
BINARY = [("ce_specversion", b"1.0"), ("ce_id", b"17"), ("ce_source", b"gl")]
BINARY += [("ce_type", b"costbank.cost.recorded"), ("ce_time", b"2020-01-01T00:00:00Z")]
# Its extension looks like its amount.
DECOY = WHOLE.replace('"sequence": 7', '"amount": "9.00"')


@pytest.mark.parametrize(
    ("text", "headers"),
    [
        (DATA, [*BINARY, ("ce_salt", b"x")]),
        (DECOY, ()),
        (DECOY.replace('"amount": 1234', '"\\u0061mount" : 1234'), ()),
        (
            DECOY.replace(f'data": {DATA}', f'data_base64": "{b64encode(DATA.encode()).decode()}"'),
            (),
        ),
        (WHOLE.replace('"sequence": 7', '"memo": "x", "more": {"id": "3"}'), ()),
        (WHOLE.replace('"sequence": 7', '"position": 7, "by": "x", "late": true'), ()),
        (f'{{"schema": {{"id": "3"}}, "payload": {WHOLE}}}', ()),
    ],
)
def test_nothing_around_an_event_changes_it(text, headers):
    assert decode(text.encode(), headers) == {
        "specversion": "1.0",
        "id": "17",
        "source": "gl",
        "type": "costbank.cost.recorded",
        "time": "2020-01-01T00:00:00Z",
        "data": {"book": "b", "month": "2020-01", "amount": "1234.50", "memo": "Coal"},
    }


def test_a_binary_value_cannot_add_attributes():
    with pytest.raises(Refusal, match="not JSON: Extra data"):
        decode(DATA.encode() + b',"a":{}', BINARY)


@pytest.mark.parametrize(("text", "headers"), [(WHOLE, ()), (DATA, BINARY)])
def test_a_changed_message_is_refused_or_read_as_its_model_reads_it(text, headers):
    draw, raw, accepted = random.Random(1), text.encode(), 0
    pieces = [
        *(bytes([each]) for each in b'05-."\\}A \0\x7f\xff'),
        b"",
        b"e1",
        b"NaN",
        b', "kwh": 6',
    ]
    for _ in range(3000):
        at = draw.randrange(len(raw))
        changed = raw[:at] + draw.choice(pieces) + raw[at + draw.randrange(2) :]
        try:
            event = decode(changed, headers)
        except Refusal:
            continue
        body = parse_json(changed)
        assert event["data"] == as_its_model_stores(event | {"data": body} if headers else body)
        accepted += 1
    assert accepted > 100
