"""Stored bytes pass only if they are exactly what the ledger would have written."""

import random

import orjson
import pytest

from costbank_events.errors import Fault, Refusal
from costbank_events.event import canonical, respelled
from costbank_events.stored import read_stored

DATA = {"book": "b", "month": "2020-01", "account": "555", "amount": "10.50", "memo": "a b"}
SENT = {"specversion": "1.0", "type": "costbank.cost.recorded", "source": "gl", "id": "e2"}
SENT |= {"time": "2020-01-31T10:00:00Z", "data": DATA}
ADDED = {"position": 2, "recorded": "2020-02-02T00:00:00Z", "by": "user:a", "salt": "xyz"}
ADDED |= {"import": "1f", "file": "a.csv", "row": 2}


def stored(change):
    return canonical({k: v for k, v in (SENT | ADDED | change).items() if v is not None})


@pytest.mark.parametrize(
    "change",
    [
        {},
        {"late": True, "sheet": "June"},
        dict.fromkeys(["by", "salt", "time"]),
        dict.fromkeys(["import", "file", "row"]),
        {"type": "costbank.import.undone"},
    ],
)
def test_what_the_ledger_writes_is_read_back(change):
    assert canonical(read_stored(stored(change))) == stored(change)


@pytest.mark.parametrize(
    ("change", "fault"),
    [
        ({"position": None}, "is not a stored event"),
        ({"row": "x"}, "is not a stored event"),
        ({"time": "noon"}, "breaks the contract: time"),
        ({"specversion": "0.3"}, "breaks the contract: specversion"),
        ({"type": "costbank.other"}, "breaks the contract: unknown type"),
        ({"data": DATA | {"amount": "1.005"}}, "breaks the contract: amount"),
        *(
            (change, "is not in canonical form")
            for change in (
                {"data": DATA | {"amount": "1000"}},
                {"data": DATA | {"kind": "actual"}},
                {"position": "2"},
                {"recorded": ""},
                {"row": 1e20},
                {"by": None},
                {"salt": None},
                {"import": None},
                {"late": False},
                {"late": 1},
                {"held": True},
                {"subject": "x"},
                {
                    "type": "costbank.event.reversed",
                    "data": {"book": "b", "reverses": "e1", "reverses_source": "gl"},
                },
            )
        ),
    ],
)
def test_anything_else_is_a_fault(change, fault):
    with pytest.raises(Fault, match=f"^{fault}"):
        read_stored(stored(change))


def is_as_written(body):
    """The slow way: check it as if it were sent, and add what the ledger adds."""
    try:
        event = orjson.loads(body)
        added = {name: type(value)(event[name]) for name, value in ADDED.items() if name in event}
        return canonical(respelled(event) | added) == body
    except (ValueError, Refusal):
        return False


def test_changed_bytes_pass_only_if_their_event_would_be_written_so():
    draw, body, passed = random.Random(1), stored({}), 0
    pieces = [*(bytes([each]) for each in b'0-."\\ },9z\xff\n'), b"", b"\\u0041"]
    for _ in range(5000):
        at = draw.randrange(len(body))
        changed = body[:at] + draw.choice(pieces) + body[at + draw.randrange(3) :]
        try:
            is_read = bool(read_stored(changed))
        except Fault:
            is_read = False
        assert is_read == is_as_written(changed), changed
        passed += is_read
    assert 300 < passed < 4400
