"""A stored event that repeats an earlier one is checked more quickly, and no less."""

import random
from types import SimpleNamespace

import orjson

from costbank_events.errors import Fault
from costbank_ledger.log import Row
from costbank_ledger.merkle import leaf_hash
from costbank_projections import blocks
from costbank_projections.progress import PROGRESS

PIECES = [
    b"",
    b"0",
    b"-",
    b".",
    b'"',
    b"\\",
    b"\\u0041",
    b" ",
    b"}",
    b",",
    b"9",
    b"z",
    b"\xff",
    b"\n",
]


def stored(position, draw):
    data = {"book": "b", "month": "2020-01", "account": "555", "amount": "10.50", "memo": "a b"}
    event = {"specversion": "1.0", "type": "costbank.cost.recorded", "source": "gl", "data": data}
    event |= {"id": f"e{position}", "position": position, "recorded": "2020-02-02T00:00:00Z"}
    event |= {"by": "user:a", "salt": "xyz", "import": "1f", "file": "a.csv", "row": position}
    event |= {"time": "2020-01-31T10:00:00Z"}
    if position == 2 and draw.random() < 0.2:
        del event[draw.choice(["by", "salt", "import", "row", "time", "file"])]
    body = orjson.dumps(event, option=orjson.OPT_SORT_KEYS)
    if position == 2 and draw.random() < 0.9:
        at = draw.randrange(len(body))
        body = body[:at] + draw.choice(PIECES) + body[at + draw.randrange(3) :]
    return Row(position, "gl", f"e{position}", body, leaf_hash(body))


def checked(rows):
    conn = SimpleNamespace(execute=lambda *_: iter(rows))
    try:
        return blocks.Checker("b").block(conn, 1, 2)
    except Fault as fault:
        return str(fault)


def test_a_changed_repeat_gets_the_verdict_of_the_whole_check(monkeypatch):
    draw = random.Random(1)
    cases = [[stored(1, draw), stored(2, draw)] for _ in range(5000)]
    assert blocks._parts_of(cases[0][0].body.decode())
    quick = list(map(checked, cases))
    monkeypatch.setattr(blocks, "_parts_of", lambda body: None)
    assert quick == list(map(checked, cases))
    assert 600 < sum(isinstance(each, str) for each in quick) < 4400


def test_a_replay_tells_how_far_it_has_come(filed):
    told = []
    token = PROGRESS.set(told.append)
    filed("replay aepco --through 2014-06")
    PROGRESS.reset(token)
    assert told == sorted(told) and told[-1] == 359
