"""Closes that did not store their balances, or what they collected: those of format 2.

What they lack is worked out from the book as it stood at the close, under the close's own rules.
"""

from fractions import Fraction
from functools import cached_property
from typing import Any

from costbank_events import months
from costbank_events.errors import Incomplete
from costbank_events.models import BankAdjusted
from costbank_ledger.ledger import Ledger
from costbank_ledger.log import Log
from costbank_projections.balances import Balances
from costbank_projections.read import book_of, sums_as_of
from costbank_projections.records import PastRecords
from costbank_tariffs.book import Book
from costbank_tariffs.figures import DOLLARS, plain
from costbank_tariffs.records import Entry
from costbank_tariffs.registry import under_rules
from costbank_tariffs.stored import Amount, Balance, Close, bank_of
from costbank_tariffs.true_ups import pins_of


class EarlierClose(Close):
    def __init__(
        self,
        entry: Entry,
        data: dict[str, Any],
        log: Log,
        projections: Ledger,
        closes: dict[int, Close],
    ) -> None:
        super().__init__(entry, data)
        self._log, self._projections, self._closes = log, projections, closes

    def _book(self) -> Book:
        log, at, projections = self._log, self.position, self._projections
        records = PastRecords(log, at, sums_as_of(log, at, projections), projections, self._closes)
        return book_of(log.book, at, records)

    @cached_property
    def _pins(self) -> tuple[list[Amount], list[Amount]]:
        book = self._book()
        then = under_rules(book, self.rules)
        periods = {each.period for each in self.true_ups} | {each.period for each in self.journal}
        restated = {}
        for period in sorted(periods - {self.month}):
            try:
                restated[period] = book.traits.billable(then, period)
            except Incomplete:
                continue  # its bill did not need it, so the close went ahead without it
        true_ups = book.closes.pending.against(restated)[0]
        return pins_of(self.month, book.traits.billable(then, self.month), true_ups)

    @cached_property
    def collected(self) -> list[Amount]:
        return self._pins[0]

    @cached_property
    def determinants(self) -> list[Amount]:
        return self._pins[1]

    @cached_property
    def balances(self) -> list[Balance]:
        """As the general ledger has them: the opening balances, and every journal since."""
        if "balances" in self.data:
            return super().balances
        book = self._book()
        held: dict[tuple[str, str], Fraction] = {}
        rows: dict[tuple[str, str], tuple[str, str, str, str]] = {}
        for month in months.span(book.opened, self.month):
            close = book.closes.of(month) or self
            assert isinstance(close, EarlierClose)
            brought = close._brought_forward(book)
            for party, pool, figure, account, amount in (*brought, *close._journalled()):
                key = bank_of(party, pool, figure)
                held[key] = held.get(key, Fraction()) + amount
                rows[key] = (party, pool, figure, account or self.accounts.deferred)
        return [
            Balance(party, pool, figure, amount, amount, account, account, "")
            for key, (party, pool, figure, account) in rows.items()
            for amount in [plain(held[key], DOLLARS)]
        ]

    def _journalled(self) -> list[tuple[str, str, str, str, Fraction]]:
        return [(m.party, m.pool, m.figure, m.account, Fraction(m.amount)) for m in self.journal]

    def _brought_forward(self, later: Book) -> list[tuple[str, str, str, str, Fraction]]:
        """What the banks had at this close that the general ledger already held."""
        adjusted = later.totals(BankAdjusted.type, self.month)
        is_first = self.month == later.opened
        if not is_first and all(each.cell.kind != "brought_forward" for each in adjusted):
            return []
        then = under_rules(self._book(), self.rules)
        (kept,) = Balances(self._projections, then).months(self.month, self.month)
        return [
            (*bank[:3], bank.account, bank.brought_forward + before * is_first)
            for bank in kept.banks
            for before in [bank.balance - bank.deferral - bank.adjustments]
        ]
