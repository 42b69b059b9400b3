"""Sparing each filing of a `verify` or an outlook the months that the one before it worked out."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import Any

from costbank.usecases.filing.acts import Moment
from costbank_events import months
from costbank_events.errors import Incomplete
from costbank_projections.balances import Balances
from costbank_projections.bank_month import BankMonth
from costbank_tariffs.book import Book
from costbank_tariffs.changes import Basis, basis_of, first_changed
from costbank_tariffs.head_start import HeadStart, T
from costbank_tariffs.statement import Carried

Worked = dict[tuple[str, str], Any]
_BALANCES = "balances"


class OnePass:
    """What the filings of one book have worked out so far, by month and name."""

    def __init__(self) -> None:
        self._position, self._basis = 0, Basis()
        self._worked: Worked = {}

    def next(self, at: Moment, book: Book) -> "Keeping":
        """For a later filing, without the months that the events in between can have changed."""
        first = first_changed(book, self._position, self._basis)
        self._worked = {key: result for key, result in self._worked.items() if key[0] < first}
        self._position, self._basis = book.position, basis_of(book)
        return Keeping(at, self._worked)


class Keeping(HeadStart):
    """A refold keeps its months in its own projections. A draft, which writes nothing, here."""

    def __init__(self, at: Moment, worked: Worked) -> None:
        self._at, self._worked = at, worked

    def carried_into(self, month: str) -> tuple[str, Carried]:
        at, last = self._at, months.add(month, -1)
        if at.purpose == "draft" and last >= at.book.opened:
            with suppress(Incomplete):  # the filing says what is missing
                return month, next(self.months(last, last)).carried
        if Balances(at.projections, at.book).last_known < last:
            at.keep_balances(last)
        return Balances(at.projections, at.book).carried_into(month)

    def months(self, first: str, last: str) -> Iterator[BankMonth]:
        """As `Balances.months`, with none computed twice."""
        book, worked = self._at.book, self._worked
        if any((month, _BALANCES) not in worked for month in months.span(first, last)):
            kept = Balances(self._at.projections, book)
            for each in kept.months(min(first, kept.last_known), min(last, kept.last_known)):
                worked[each.month, _BALANCES] = each
            start = months.add(kept.last_known, 1)
            while (start, _BALANCES) in worked:
                start = months.add(start, 1)
            before = worked.get((months.add(start, -1), _BALANCES))
            carried = before.carried if before else {}
            for statement in (
                book.traits.months(book, start, last, carried) if start <= last else ()
            ):
                worked[statement.month, _BALANCES] = BankMonth.of(book.traits, book, statement)
        return (worked[month, _BALANCES] for month in months.span(first, last))

    def once(self, month: str, name: str, work: Callable[[], T]) -> T:
        if (month, name) not in self._worked:
            self._worked[month, name] = work()
        result: T = self._worked[month, name]
        return result
