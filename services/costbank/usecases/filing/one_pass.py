"""Sparing each filing that `verify` replays the months that the one before it worked out."""

from collections.abc import Callable
from typing import Any

from costbank.usecases.filing.acts import Moment
from costbank_events import months
from costbank_projections.balances import Balances
from costbank_tariffs.book import Book
from costbank_tariffs.changes import Basis, basis_of, first_changed
from costbank_tariffs.head_start import HeadStart, T
from costbank_tariffs.statement import Carried

Worked = dict[tuple[str, str], Any]


class OnePass:
    """What the filings of one refold have worked out so far, by month and name."""

    def __init__(self) -> None:
        self._position, self._basis = 0, Basis()
        self._worked: Worked = {}

    def next(self, at: Moment, book: Book) -> HeadStart:
        """For a later filing, without the months that the events in between can have changed."""
        first = first_changed(book, self._position, self._basis)
        self._worked = {key: result for key, result in self._worked.items() if key[0] < first}
        self._position, self._basis = book.position, basis_of(book)
        return _Keeping(at, self._worked)


class _Keeping(HeadStart):
    """A refold's balances are computed from the events, and not read from the ledger's."""

    def __init__(self, at: Moment, worked: Worked) -> None:
        self._at, self._worked = at, worked

    def carried_into(self, month: str) -> tuple[str, Carried]:
        at, last = self._at, months.add(month, -1)
        if Balances(at.projections, at.book).last_known < last:
            at.keep_balances(last)
        return Balances(at.projections, at.book).carried_into(month)

    def once(self, month: str, name: str, work: Callable[[], T]) -> T:
        if (month, name) not in self._worked:
            self._worked[month, name] = work()
        result: T = self._worked[month, name]
        return result
