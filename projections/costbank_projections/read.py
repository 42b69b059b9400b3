"""Reading a book out of the projections, as of any position."""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import orjson

from costbank_events.errors import CostbankError, Fault
from costbank_events.models import EventReversed
from costbank_ledger.ledger import Ledger
from costbank_ledger.log import Log
from costbank_projections import balances, fold, tables
from costbank_projections.cells import cell_of
from costbank_projections.records import PastRecords, Records
from costbank_projections.tables import LIVE, TOTAL_COLUMNS
from costbank_tariffs.book import Book
from costbank_tariffs.records import Cell, Source
from costbank_tariffs.registry import tariff_of


def open_ledger(path: Path | None, *, create: bool = False, to_read: bool = False) -> Ledger:
    """A ledger with its projections. With no path, a scratch one.

    With `to_read`, a file of an older format is left as it is, and read through a copy.
    """
    return Ledger(
        path,
        create=create,
        extras=[tables.migrations],
        migrated=_after_migration,
        if_older="copy" if to_read and path else "migrate",
    )


def _after_migration(ledger: Ledger) -> None:
    for book in balances.behind(ledger):
        # A damaged ledger must still open, so that `verify` can say what is wrong with it.
        with suppress(CostbankError, LookupError, ValueError, TypeError):
            keep_balances(Log(ledger, book))


def balances_update(log: Log) -> balances.Update:
    return balances.Balances(log.ledger, live_book(log, check_in_step(log))).update()


def keep_balances(log: Log) -> None:
    """Bring a book's kept balances up to its last event."""
    with log.ledger.writing():
        balances.store(log.ledger, balances_update(log))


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


def stored_sums(ledger: Ledger, book: str, snapshot: int = LIVE) -> fold.Sums:
    query = f"""SELECT json_group_array(json_array({TOTAL_COLUMNS}))
                FROM totals WHERE book = ? AND snapshot = ?"""
    width = len(Cell._fields)
    rows = orjson.loads(ledger.value(query, book, snapshot))
    return fold.Sums((tuple(row[:width]), [int(n) for n in row[width:]]) for row in rows)


def book_of(name: str, position: int, source: Source) -> Book:
    return Book(name, position, source, tariff_of)


def live_book(log: Log, position: int) -> Book:
    """The book of projections that stand at `position`."""
    return book_of(log.book, position, Records(log, position))


def book_as_of(log: Log, position: int) -> Book:
    """The book at any position: the snapshot before it, and the events since."""
    if position == check_in_step(log):
        return live_book(log, position)
    return past_book(log, position, log.ledger)


def past_book(log: Log, position: int, projections: Ledger) -> Book:
    """The book at a position that these projections have passed."""
    sums = sums_as_of(log, position, projections)
    return book_of(log.book, position, PastRecords(log, position, sums, projections))


def sums_as_of(log: Log, position: int, projections: Ledger) -> fold.Sums:
    snapshot = position - position % fold.SNAPSHOT_EVERY
    sums = stored_sums(projections, log.book, snapshot) if snapshot else fold.Sums()
    for event in log.events(snapshot + 1, position):
        if cell := cell_of(event["type"], event["data"]):
            sums.add(cell, event["data"], event["position"])
        elif event["type"] == EventReversed.type:
            sums.take_back(fold.target_of(event, log.find), event["position"])
    return sums


def reversals(log: Log, position: int) -> Iterator[tuple[int, int]]:
    """The position of each reversed event, with that of its reversal."""
    query = "SELECT target, position FROM reversals WHERE book = ? AND position <= ?"
    return log.ledger.conn.execute(query, [log.book, position])
