"""Checking and summing a block of a book's stored events, apart from every other block.

Most events differ from an earlier one only in their amount and identity. Such a repeat is not
parsed: the parts that may differ are held to patterns that admit canonical text alone, and every
other byte must equal that of an event which passed the whole check.
"""

import re
import sqlite3
from hashlib import sha256
from typing import Any, Final, NamedTuple

import orjson

from costbank_events.errors import Fault, Refusal
from costbank_events.event import IMPORTED, Event, canonical, respelled
from costbank_events.fields import CENTS, is_instant
from costbank_events.models import OWN_TYPES
from costbank_ledger.log import ROWS_BETWEEN
from costbank_projections.cells import CellKey, cell_of
from costbank_projections.fold import Block, Spans, Sums, trimmed

_PLAIN = r"[ !#-\[\]-~]"
_TEXT = r'"[^"]*"'
_COUNT = r"[1-9][0-9]{0,17}"
_MOST_SHAPES: Final = 20_000

# Python matches `(?:x|)` more quickly than `(?:x)?`.
_parts_of: Final = re.compile(
    rf'(\{{(?:"by":{_TEXT},|)"data":\{{(?:"account":{_TEXT},|))"amount":"({CENTS})"'
    rf'(,"book":{_TEXT}(?:,"component":{_TEXT}|)(?:,"fixed":[a-z]+|)(?:,"kind":{_TEXT}|))'
    rf'(?:,"memo":"{_PLAIN}+"|)(,"month":[^}}]*\}}(?:,"file":{_TEXT}|)),"id":"({_PLAIN}{{1,256}})"'
    rf'((?:,"import":{_TEXT}|)(?:,"late":true|)),"position":({_COUNT}),"recorded":"({_PLAIN}+)"'
    rf'(?:,"ro(w)":{_COUNT}|)(?:,"sal(t)":"{_PLAIN}+"|)((?:,"sheet":{_TEXT}|),"source":{_TEXT})'
    rf',"specversion":"1\.0"(?:,"time":"({_PLAIN}{{1,256}})"|)'
    r',"type":"costbank\.(cost|collection)\.recorded"\}'
).fullmatch


class _Shape(NamedTuple):
    """What repeats share."""

    cell: CellKey
    import_id: str | None
    is_attributed: bool


def read_stored(body: bytes) -> Event:
    """The event in stored bytes, which must be exactly what the ledger would have written.

    Hashes show that bytes are unchanged, not that they were ever valid. An amount spelled
    `1000` would read as dollars and be folded as cents.
    """
    try:
        event = orjson.loads(body)
        position, recorded = event.pop("position"), event.pop("recorded")
        late, by, salt = event.pop("late", False), event.pop("by", ""), event.pop("salt", "")
        origin = None
        if "import" in event:
            origin = {
                name: kind(event.pop(name)) for name, kind in IMPORTED.items() if name in event
            }
        checked: Event = event if event["type"] in OWN_TYPES else respelled(event)
    except (orjson.JSONDecodeError, AttributeError, KeyError, TypeError, ValueError):
        raise Fault("is not a stored event") from None
    except Refusal as refusal:
        raise Fault(f"breaks the contract: {refusal}") from None
    checked["position"], checked["recorded"] = position, recorded
    if late:
        checked["late"] = True
    if origin:
        checked.update(origin)  # type: ignore[typeddict-item]
    if by and salt:
        checked["by"], checked["salt"] = str(by), str(salt)
    if (
        type(position) is not int
        or type(recorded) is not str
        or not recorded
        or canonical(checked) != body
    ):
        raise Fault("is not in canonical form")
    return checked


class Checker:
    def __init__(self, book: str) -> None:
        self._book = book
        self._shapes: dict[tuple[Any, ...], _Shape] = {}

    def block(self, conn: sqlite3.Connection, first: int, last: int) -> Block:
        """Raises a `Fault` that locates the first damage."""
        rows = conn.execute(ROWS_BETWEEN, [self._book, max(1, first - 1), last])
        shapes, sums, imported = self._shapes, Sums(), Spans()
        hashes: list[bytes] = []
        entries: list[Event] = []
        expected, latest, is_attributed = first, "", False
        try:
            if first > 1 and (row := next(rows, None)):
                # Its own block checks it. Here it only says what the next event must follow.
                before = read_stored(row[3])
                latest, is_attributed = before["recorded"], "by" in before
            # One loop, with few calls, since a replay spends nearly all its time here.
            for position, source, id, body, stored in rows:
                if position != expected:
                    raise Fault("is missing")
                if sha256(b"\x00" + body).digest() != stored:  # leaf_hash, inlined
                    raise Fault("does not match its hash: it was edited")
                hashes.append(stored)
                if match := _parts_of(body.decode("latin-1")):
                    a, amount, b, c, its_id, d, at, recorded, e, f, g, time, h = match.groups()
                    if (
                        (shape := shapes.get(key := (source, a, b, c, d, e, f, g, h)))
                        and its_id == id
                        and int(at) == position
                        and recorded >= latest
                        and shape[2] == is_attributed
                        and (not time or is_instant(time))
                    ):
                        cell, import_id, _ = shape
                        its = sums.get(cell) or sums.setdefault(cell, [0, 0, 0, position, 0])
                        its[0] += int(amount.replace(".", ""))
                        its[2] += 1
                        its[4] = position
                        if import_id is not None:
                            imported.add(import_id, position)
                        latest, expected = recorded, position + 1
                        continue
                event = self._read(position, source, id, body)
                if event["recorded"] < latest:
                    raise Fault("was recorded earlier than the event before it")
                if is_attributed and "by" not in event:
                    raise Fault("does not say who recorded it, though the event before it does")
                latest, is_attributed = event["recorded"], "by" in event
                if its_cell := cell_of(event["type"], event["data"]):
                    sums.add(its_cell, event["data"], position)
                    if match:
                        if len(shapes) > _MOST_SHAPES:
                            shapes.clear()
                        shapes[key] = _Shape(its_cell, event.get("import"), is_attributed)
                else:
                    entries.append(trimmed(event))
                if "import" in event:
                    imported.add(event["import"], position)
                expected += 1
        except Fault as fault:
            raise Fault(f"{self._book}: event {expected} {fault}") from None
        if expected <= last:
            raise Fault(f"{self._book}: events {expected} to {last} are missing")
        return Block(last, hashes, sums, entries, imported)

    def _read(self, position: int, source: str, id: str, body: bytes) -> Event:
        event = read_stored(body)
        if event["position"] != position:
            raise Fault(f"was recorded at position {event['position']}: it was moved")
        if (event["id"], event["source"], event["data"]["book"]) != (id, source, self._book):
            raise Fault("is indexed under another book, source or id than its own")
        return event
