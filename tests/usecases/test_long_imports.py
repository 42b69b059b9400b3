"""An import of many batches stores what its events would be, taken one at a time."""

import csv
import json
import random
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

from costbank.files.recording import reader
from costbank_events.event import canonical
from costbank_ledger import writer
from costbank_projections import fold
from tests.support import cost, reversal, sales


def invented(draw):
    """Long runs of costs, of filed months and open ones, with other events between them."""
    texts = ["100%s", 'a "b"', "c\\d", "é€", "%d%%", "Coal"]
    for number in range(2600):
        more = {"memo": draw.choice(texts)} if draw.random() < 0.3 else {}
        more |= {"account": f"555 {draw.choice(texts)}"} if draw.random() < 0.3 else {}
        month, party = draw.choice(["2014-06", "2014-07"]), draw.choice(["mec", "trico"])
        amount = f"{draw.randrange(-(10**7), 10**7) / 100:.2f}"
        event = cost(
            month, amount, party, book="aepco", id=f"{draw.choice(texts)} {number}", **more
        )
        event["source"] = "test" if number == 1500 else draw.choice(["gl", "ap"])
        event |= {"time": f"2014-07-01T10:00:{number % 60:02}Z"} if draw.random() < 0.3 else {}
        yield event
        if number == 700:
            yield event
        if number == 1500:
            yield reversal(event)
            yield sales("2014-07", 5, "mec", book="aepco", id="sold")


def as_csv(events):
    rows = [{**each, **each["data"]} for each in events]
    names = [
        name
        for name in {name: 0 for row in rows for name in row}
        if name not in ("data", "specversion")
    ]
    with Path("in.csv").open("w", newline="") as file:
        table = csv.DictWriter(file, names, extrasaction="ignore")
        table.writeheader()
        table.writerows(rows)
    return "in.csv"


def as_json_lines(events):
    Path("in.jsonl").write_text("".join(json.dumps(each) + "\n" for each in events))
    return "in.jsonl"


@pytest.mark.parametrize("write", [as_json_lines, as_csv])
def test_batches_are_stored_as_their_events_would_be_one_by_one(filed, monkeypatch, write):
    def imported(ledger):
        monkeypatch.setattr(writer, "_salts", lambda n: ["salt"] * n)
        result = json.loads(filed("import", name, "--format json --ledger", ledger).out)
        assert "check out" in filed("verify --ledger", ledger).out
        stored = filed.log("aepco", "--ledger", ledger)
        return result | {"import": ""}, [canonical(each | {"import": ""}) for each in stored]

    name = write(list(invented(random.Random(1))))
    monkeypatch.setattr(writer, "timestamp", lambda: "2100-01-01T00:00:00.000000Z")
    Path("copy.db").write_bytes(Path("costbank.db").read_bytes())
    quickly = imported("costbank.db")
    assert quickly[0]["late"] > 1000 and quickly[0]["duplicates"] == 1
    assert json.loads(filed("import", name, "--format json").out)["accepted"] == 0
    monkeypatch.setattr(reader, "BATCH", 1)
    assert imported("copy.db") == quickly


@pytest.mark.parametrize(
    ("change", "cause"),
    [({"id": "c7"}, "line 301: the id 'c7'"), ({"party": "nobody"}, "line 301: unknown party")],
)
def test_one_bad_event_in_a_batch_is_named(filed, change, cause):
    events = [cost("2014-07", 1, "mec", book="aepco", id=f"c{n}") for n in range(400)]
    events[300] = cost("2014-07", 2, book="aepco", **{"party": "mec", "id": "x"} | change)
    before = filed.log("aepco")
    assert cause in filed.refused("import", as_json_lines(events))
    assert filed.log("aepco") == before


def test_a_snapshot_is_taken_in_the_middle_of_a_batch(filed, monkeypatch):
    monkeypatch.setattr(fold, "SNAPSHOT_EVERY", 2000)
    events = [cost("2014-07", 1, "mec", book="aepco", id=f"c{n}") for n in range(3000)]
    filed("import", as_json_lines(events))
    with closing(sqlite3.connect("costbank.db")) as db:
        query = "SELECT max(last), sum(events) FROM totals WHERE book = 'aepco' AND snapshot = ?"
        (then, summed_then), (now, summed_now) = (
            db.execute(query, [snapshot]).fetchone() for snapshot in (2000, 0)
        )
    assert then == 2000 and summed_now - summed_then == now - then
