"""Repeats are read and stored more quickly than other events, with the same bytes and verdicts."""

import csv
import json
import random
import sqlite3
from base64 import b64encode
from contextlib import closing
from pathlib import Path

import pytest

from costbank.usecases.recording.book_writer import BookWriter
from costbank_events import Refusal, bulk, decode, repeats
from costbank_events.event import canonical
from costbank_ledger import writer
from costbank_projections import fold
from tests.support import cost, reversal, sales

DATA = '{"book": "b", "month": "2020-01", "amount": 1234.5, "memo": "Coal"}'
WHOLE = (
    '{"specversion": "1.0", "id": "17", "source": "gl", "type": "costbank.cost.recorded", '
    f'"time": "2020-01-01T00:00:00Z", "sequence": 7, "data": {DATA}}}'
)
BINARY = [("ce_specversion", b"1.0"), ("ce_id", b"1"), ("ce_source", b"gl")]
BINARY += [("ce_type", b"costbank.cost.recorded")]
# Its extension looks like its amount, which is spelled so that it does not.
DECOY = WHOLE.replace('"sequence": 7', '"amount": "9.00"').replace(DATA, "DATA")
PLAIN = '{"book": "b", "month": "2020-01", "amount": "1234.50"}'
TEXTS = [
    DECOY.replace("DATA", PLAIN.replace("amount", "\\u0061mount")),
    DECOY.replace('data": DATA', f'data_base64": "{b64encode(PLAIN.encode()).decode()}"'),
    WHOLE,
    WHOLE.replace("1234.5", '"1234.50"').replace(": ", ":"),
    WHOLE.replace('"sequence"', '"amount"'),
    WHOLE.replace('"sequence": 7', '"amount": 1234.5').replace(
        '"amount": 1234.5, "m', '"amount" : 9, "m'
    ),
    WHOLE.replace('"sequence": 7', '"amount": 9').replace('"amount": 1234', '"\\u0061mount": 1234'),
    WHOLE.replace('"sequence": 7', '"memo": "x"').replace('"memo": "Coal"', '"memo" : "Coal"'),
    WHOLE.replace('"sequence": 7', '"more": {"id": "3"}'),
    f'{{"schema": {{"id": "3"}}, "payload": {WHOLE}}}',
]
PIECES = [
    b"",
    b"0",
    b"5",
    b"-",
    b".",
    b'"',
    b"\\",
    b"e",
    b" ",
    b"\0",
    b"\x7f",
    b"\xff",
    b"\xc3\xa9",
]


def verdict(read, *message):
    try:
        return repeats.event_of(read(*message))
    except Refusal as refusal:
        return type(refusal), str(refusal)


@pytest.mark.parametrize(("text", "headers"), [*((each, ()) for each in TEXTS), (DATA, BINARY)])
def test_a_changed_message_is_read_as_if_it_were_the_first(text, headers):
    draw, read = random.Random(1), bulk.Decoder().read
    assert verdict(read, text.encode(), headers)["data"]["book"] == "b"
    for _ in range(2500):
        raw = bytearray(text.encode())
        for _ in range(draw.choice([1, 1, 2])):
            at = draw.randrange(len(raw))
            raw[at : at + draw.choice([0, 1, 1, 4])] = draw.choice(PIECES)
        assert verdict(read, bytes(raw), headers) == verdict(decode, bytes(raw), headers)


@pytest.mark.parametrize(("text", "headers"), [(WHOLE, ()), (DATA, BINARY)])
def test_a_repeat_is_not_decoded_again(monkeypatch, text, headers):
    decoder = bulk.Decoder()
    decoder.read(text.encode(), headers)
    monkeypatch.setattr(bulk, "decode", None)
    read = decoder.read(text.replace("1234.5", "-7").replace("Coal", "Gas").encode(), headers)
    assert read[2:4] == ("-7.00", "Gas")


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


@pytest.fixture
def taken(monkeypatch):
    """The sizes of the runs that were taken whole."""
    sizes, take = [], BookWriter.take_repeats

    def watched(book, run):
        return take(book, run) and not sizes.append(len(run))

    monkeypatch.setattr(BookWriter, "take_repeats", watched)
    return sizes


@pytest.mark.parametrize("write", [as_json_lines, as_csv])
def test_runs_are_stored_as_their_events_would_be_one_by_one(filed, monkeypatch, taken, write):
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
    assert sum(taken) > 1000 and quickly[0]["late"] > 1000 and quickly[0]["duplicates"] == 1
    assert json.loads(filed("import", name, "--format json").out)["accepted"] == 0
    monkeypatch.setattr(repeats, "_SHORTEST_RUN", 10**6)
    assert imported("copy.db") == quickly


@pytest.mark.parametrize(
    ("change", "cause"),
    [({"id": "c7"}, "line 301: the id 'c7'"), ({"party": "nobody"}, "line 301: unknown party")],
)
def test_one_bad_event_in_a_run_is_named(filed, change, cause):
    events = [cost("2014-07", 1, "mec", book="aepco", id=f"c{n}") for n in range(400)]
    events[300] = cost("2014-07", 2, book="aepco", **{"party": "mec", "id": "x"} | change)
    before = filed.log("aepco")
    assert cause in filed.refused("import", as_json_lines(events))
    assert filed.log("aepco") == before


def test_a_snapshot_is_taken_in_the_middle_of_a_run(filed, monkeypatch, taken):
    monkeypatch.setattr(fold, "SNAPSHOT_EVERY", 2000)
    events = [cost("2014-07", 1, "mec", book="aepco", id=f"c{n}") for n in range(3000)]
    filed("import", as_json_lines(events))
    assert taken == [1000, 1000]
    with closing(sqlite3.connect("costbank.db")) as db:
        query = "SELECT max(last) FROM totals WHERE snapshot = 2000"
        assert db.execute(query).fetchone() == (2000,)
