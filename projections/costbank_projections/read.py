"""Reading a book out of the projections, as of any position."""

from collections.abc import Iterator
from pathlib import Path

import orjson

from costbank_events.errors import Fault
from costbank_events.models import EventReversed
from costbank_ledger.ledger import Ledger
from costbank_ledger.log import Log
from costbank_projections import fold, tables
from costbank_projections.cells import cell_of
from costbank_projections.tables import LIVE, TOTAL_COLUMNS
from costbank_tariffs.book import Book, EntrySource
from costbank_tariffs.records import Cell, Entry, Total


def open_ledger(path: Path | None, *, create: bool = False) -> Ledger:
    """A ledger with its projections. With no path, a scratch one."""
    ledger = Ledger(path, create=create, extras=[tables.migrations])
    ledger.conn.create_function("exact_sum", 2, lambda a, b: str(int(a) + int(b)))
    return ledger


def check_in_step(log: Log) -> int:
    """The book's position, which its projections must have reached."""
    size = log.size()
    reached = log.ledger.value("SELECT position FROM progress WHERE book = ?", log.book) or 0
    if reached != size:
        raise Fault(
            f"{log.book}: the projections are at position {reached} and the ledger at {size}; "
            "run `costbank verify`, then `costbank rebuild`"
        )
    return size


def entry_source(ledger: Ledger, book: str, position: int) -> EntrySource:
    def entries(event_type: str, first: str, last: str) -> list[Entry]:
        # One row of JSON for all: each row fetched hands the interpreter to any busy thread.
        rows = ledger.value(
            """SELECT json_group_array(json_array(position, type, month, json(data)))
               FROM entries WHERE book = ?1 AND type = ?2 AND month BETWEEN ?3 AND ?4
               AND position <= ?5 AND NOT EXISTS (SELECT 1 FROM reversals AS r
                   WHERE r.book = ?1 AND r.target = entries.position AND r.position <= ?5)""",
            *(book, event_type, first, last, position),
        )
        return sorted(map(Entry._make, orjson.loads(rows)))

    return entries


def _stored_sums(ledger: Ledger, book: str, snapshot: int) -> fold.Sums:
    query = f"""SELECT json_group_array(json_array({TOTAL_COLUMNS}))
                FROM totals WHERE book = ? AND snapshot = ?"""
    width = len(Cell._fields)
    rows = orjson.loads(ledger.value(query, book, snapshot))
    return fold.Sums((tuple(row[:width]), [int(n) for n in row[width:]]) for row in rows)


def _book(ledger: Ledger, name: str, position: int, sums: fold.Sums) -> Book:
    totals = (Total(Cell(*cell), *numbers) for cell, numbers in sums.items() if numbers[2])
    return Book(name, position, totals, entry_source(ledger, name, position))


def live_book(ledger: Ledger, name: str, position: int) -> Book:
    """The book of projections that stand at `position`."""
    return _book(ledger, name, position, _stored_sums(ledger, name, LIVE))


def book_as_of(log: Log, position: int) -> Book:
    """The book at any position: the snapshot before it, and the events since."""
    if position == check_in_step(log):
        return live_book(log.ledger, log.book, position)
    snapshot = position - position % fold.SNAPSHOT_EVERY
    sums = _stored_sums(log.ledger, log.book, snapshot) if snapshot else fold.Sums()
    for event in log.events(snapshot + 1, position):
        if cell := cell_of(event["type"], event["data"]):
            sums.add(cell, event["data"], event["position"])
        elif event["type"] == EventReversed.type:
            sums.take_back(fold.target_of(event, log.find), event["position"])
    return _book(log.ledger, log.book, position, sums)


def reversals(log: Log, position: int) -> Iterator[tuple[int, int]]:
    """The position of each reversed event, with that of its reversal."""
    query = "SELECT target, position FROM reversals WHERE book = ? AND position <= ?"
    return log.ledger.conn.execute(query, [log.book, position])
