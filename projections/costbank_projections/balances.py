"""Each bank's month, kept, and computed again only from the earliest month that has changed.

The kept months carry the position that they reflect. A reader at any other position uses those
that the events in between do not touch, and computes the rest. So no answer is ever stale.
"""

from collections.abc import Iterator
from contextlib import suppress
from functools import cached_property
from typing import Any, NamedTuple

import orjson

from costbank_events import months
from costbank_events.errors import Incomplete
from costbank_ledger.ledger import Ledger
from costbank_projections.bank_month import BankMonth
from costbank_tariffs.book import Book
from costbank_tariffs.changes import basis_of, first_changed
from costbank_tariffs.head_start import HeadStart
from costbank_tariffs.parties import NEVER
from costbank_tariffs.plausibility import Timeline
from costbank_tariffs.statement import Carried

_TABLES = ("bank_months", "bank_balances", "bank_rates")
_RATES_AHEAD = 48


class Update(NamedTuple):
    """What brings one book's kept balances from one position to a later one."""

    book: str
    old_position: int
    position: int
    basis: str
    ranges: tuple[tuple[str, str], ...]
    """For each table: its rows stay if they are before the first month and not past the last."""
    rows: tuple[list[tuple[Any, ...]], ...]


def kept_position(ledger: Ledger, book: str) -> int:
    return ledger.value("SELECT position FROM bank_progress WHERE book = ?", book) or 0


def last_kept_month(ledger: Ledger, book: str) -> str:
    return ledger.value("SELECT max(month) FROM bank_months WHERE book = ?", book) or ""


class Balances(HeadStart):
    """Use it within one transaction. `ledger` holds the projections of `book`."""

    def __init__(self, ledger: Ledger, book: Book) -> None:
        self._ledger = ledger
        self._book = book
        self._tariff = book.traits
        self._position = kept_position(ledger, book.name)

    def months(self, first: str, last: str) -> Iterator[BankMonth]:
        """From `first` through `last`. Raises `Incomplete` at a month that lacks an input."""
        query = """SELECT month, statement, carried FROM bank_months
                   WHERE book = ? AND month BETWEEN ? AND ? AND month < ? ORDER BY month"""
        start, before = self._first_unknown, None
        # The month before the first that must be computed carries the balances into it.
        lowest = min(first, months.add(start, -1))
        for row in self._ledger.conn.execute(query, [self._book.name, lowest, last, start]):
            before = BankMonth(*row)
            if before.month >= first:
                yield before
        if start <= last:
            yield from (each for each in self._computed(before, last) if each.month >= first)

    @property
    def last_known(self) -> str:
        """The last month that need not be computed."""
        return months.add(self._first_unknown, -1)

    def carried_into(self, month: str) -> tuple[str, Carried]:
        last = min(self.last_known, months.add(month, -1))
        return months.add(last, 1), next((kept.carried for kept in self.months(last, last)), {})

    def _computed(self, before: BankMonth | None, last: str) -> Iterator[BankMonth]:
        book, tariff = self._book, self._tariff
        carried = before.carried if before else {}
        for statement in tariff.months(book, self._first_unknown, last, carried):
            yield BankMonth.of(tariff, book, statement)

    @cached_property
    def _first_unknown(self) -> str:
        kept = last_kept_month(self._ledger, self._book.name)
        return min(self._first_touched, months.add(kept, 1)) if kept else self._book.opened

    @cached_property
    def _first_touched(self) -> str:
        query = "SELECT basis FROM bank_progress WHERE book = ?"
        basis = orjson.loads(self._ledger.value(query, self._book.name) or "{}")
        return first_changed(self._book, self._book.shared_with(self._position), basis)

    def update(self, through: str = NEVER) -> Update:
        """The months from the book's opening through its latest, as far as they can be computed."""
        book, tariff, name = self._book, self._tariff, self._book.name
        start, last = self._first_unknown, min(through, Timeline(tariff, book).latest)
        statements, balances = [], []
        with suppress(Incomplete):
            for month in self.months(start, last):
                statements.append((name, *month.row))
                for bank in month.banks:
                    cents = int(bank.balance * 100)
                    stored = cents if abs(cents) < 2**63 else str(cents)
                    balances.append((name, month.month, *bank[:3], stored))
        # Rates run on to the month in which the last that are filed start.
        starts = [r.start for r in book.docket.rates if r.start <= months.add(last, _RATES_AHEAD)]
        rated = self._ledger.value("SELECT max(month) FROM bank_rates WHERE book = ?", name)
        first_rate = min(self._first_touched, months.add(rated, 1)) if rated else book.opened
        last_rate = max([last, *starts])
        rates = [
            (name, month, *rate.place[:2], rate.name, rate.text, rate.unit.name)
            for month in months.span(first_rate, last_rate)
            for rate in tariff.rates_in_force(book, month)
        ]
        ranges = ((start, last), (start, last), (first_rate, last_rate))
        basis = orjson.dumps(basis_of(book)).decode()
        return Update(
            name, self._position, book.position, basis, ranges, (statements, balances, rates)
        )


def store(ledger: Ledger, update: Update) -> None:
    """Does nothing if another process has moved the kept balances meanwhile."""
    with ledger.writing():
        if kept_position(ledger, update.book) != update.old_position:
            return
        for table, (first, last), rows in zip(_TABLES, update.ranges, update.rows, strict=True):
            stale = f"DELETE FROM {table} WHERE book = ? AND month >= ?"
            ledger.conn.execute(stale, [update.book, min(first, months.add(last, 1))])
            if rows:
                insert = f"INSERT INTO {table} VALUES ({', '.join('?' * len(rows[0]))})"
                ledger.conn.executemany(insert, rows)
        progress = [update.book, update.position, update.basis]
        ledger.conn.execute("INSERT OR REPLACE INTO bank_progress VALUES (?, ?, ?)", progress)


def behind(ledger: Ledger) -> list[str]:
    """The books whose kept balances do not yet reflect their last event."""
    query = """SELECT book FROM progress LEFT JOIN bank_progress USING (book)
               WHERE bank_progress.position IS NOT progress.position"""
    return [book for (book,) in ledger.conn.execute(query)]
