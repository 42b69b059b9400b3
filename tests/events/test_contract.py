import json
import random
from decimal import Decimal

import jsonschema_rs
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pydantic import ValidationError

from costbank_events import CostRecorded, Refusal, decode, encode, fast_path, new_event, schemas
from costbank_events.codec import parse_json
from costbank_events.event import check, check_by_model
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


@settings(max_examples=400)
@given(st.sampled_from([cost, sales]), NUMBERS, EXTRAS)
def test_the_fast_path_says_yes_only_to_what_the_models_would_store(make, number, extras):
    raw = json.dumps(make("2014-06", number, "m", **extras)).encode()
    for quick in (fast_path.from_json(raw), fast_path.from_object(parse_json(raw))):
        assert quick is None or quick == check_by_model(parse_json(raw))


def test_an_ordinary_cost_takes_the_fast_path():
    assert fast_path.from_json(json.dumps(cost("2014-06", "1.00", "m", fixed=True)).encode())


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


def test_the_quick_decoder_agrees_with_the_models_on_what_sdks_send(monkeypatch):
    draw = random.Random(1)
    data = b'{"book": "b", "month": "2020-01", "amount": 1234567890123.4, "kwh": 5, "memo": "a"}'
    whole = (
        b'{"specversion": "1.0", "id": "1", "source": "gl", "type": "costbank.cost.recorded", '
        b'"time": "2020-01-01T00:00:00Z", "position": 7, "by": "x", "late": true, "data": %b}'
        % data
    )
    headers = [("ce_specversion", b"1.0"), ("ce_id", b"1"), ("ce_source", b"gl")]
    headers += [("ce_type", b"costbank.cost.recorded"), ("ce_salt", b"x")]
    pieces = [
        b"",
        b"0",
        b"-",
        b".",
        b"e1",
        b'"',
        b"\\",
        b"}",
        b"A",
        b', "by": 1',
        b', "kwh": 6',
        b"NaN",
    ]

    def changed(raw):
        at = draw.randrange(len(raw))
        return raw[:at] + draw.choice(pieces) + raw[at + draw.randrange(2) :]

    def verdict(message):
        try:
            return decode(*message)
        except Refusal as refusal:
            return str(refusal)

    assert fast_path.from_json(whole) == decode(data, headers) | {"time": "2020-01-01T00:00:00Z"}
    messages = [(changed(whole), ()) for _ in range(4000)]
    messages += [(changed(data), headers) for _ in range(2000)] + [(data + b',"a":{}', headers)]
    quick = list(map(verdict, messages))
    for name in ("from_json", "from_object"):
        monkeypatch.setattr(fast_path, name, lambda _: None)
    assert quick == list(map(verdict, messages))
