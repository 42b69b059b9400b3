"""`clause`: any utility's clause, written as a worksheet in a file that the book itself holds."""

from collections.abc import Iterator
from fractions import Fraction
from typing import ClassVar

from costbank_events import models, months
from costbank_events.errors import Incomplete
from costbank_tariffs.admission import Data
from costbank_tariffs.book import Book
from costbank_tariffs.clause import admission
from costbank_tariffs.clause.filing import Computation
from costbank_tariffs.clause.inputs import EVENTS, recorded_in
from costbank_tariffs.clause.model import Clause
from costbank_tariffs.clause.presentation import ClausePresentation
from costbank_tariffs.clause.statements import Worksheet
from costbank_tariffs.clause.texts import Texts
from costbank_tariffs.figures import Figure, total
from costbank_tariffs.statement import Billable, Carried, Statement
from costbank_tariffs.tariff import Schedule, Tariff

_MONTHLY = [EVENTS[event] for event in ("cost", "collection", "demand")]


class ClauseTariff(Tariff):
    name = "clause"
    rules = 2
    pins_collections = True

    events: ClassVar = {}
    template = ""
    brings_balances_forward = True

    def __init__(self, texts: Texts | None = None) -> None:
        self.texts = texts or Texts({})
        clauses = self.texts.clauses
        latest = clauses[-1] if clauses else Clause("No clause adopted yet")
        self.title, self.lead_months, self.period_ends = (
            latest.title,
            latest.effective,
            latest.through,
        )
        self.period_months = -(-12 // len(latest.through))
        self.headline = self.orderable = [*{r.name: 0 for c in clauses for r in c.of("rate")}]
        self.balance_names = [*{bank.name: 0 for c in clauses for bank in c.of("bank")}]
        self.needs_parties = not clauses or any(item.per_party for item in latest.items.values())
        self.needs_collections = any(not item.formula for item in latest.reading("collection"))
        self.sales_unit = next((recorded_in(item) for item in latest.reading("sales")), "kWh")

    def for_book(self, book: Book) -> "ClauseTariff":
        return type(self)(Texts.of(book))

    def admit(self, book: Book, event_type: str, data: Data) -> None:
        admission.admit(book, self.texts, event_type, data)

    @property
    def presentation(self) -> ClausePresentation:
        return ClausePresentation(self, self.texts)

    # Balances

    def month(self, book: Book, month: str, before: Carried) -> Statement:
        return next(self.months(book, month, month, before))

    def months(self, book: Book, first: str, last: str, before: Carried) -> Iterator[Statement]:
        sheet = Worksheet(book, self.texts)
        sheet.resume(first, before)
        return map(sheet.statement, months.span(first, last))

    def touches(self, book: Book, event_type: str, month: str) -> str:
        if event_type == models.ClauseAdopted.type:
            return ""
        if event_type == models.BankAdjusted.type and any(
            c.language > 1 for c in self.texts.clauses
        ):
            return ""  # it may be the opening balance
        events = [event for event, its_type in EVENTS.items() if its_type == event_type]
        ahead = (clause.ahead.get(event, 0) for clause in self.texts.clauses for event in events)
        return months.add(month, -max(ahead, default=0))

    def latest_month(self, book: Book, through: str, *, actual: bool = False) -> str:
        """A clause may have no sales, and then its other monthly events count."""
        sold = super().latest_month(book, through, actual=actual)
        recorded = (month for month in book.months_with(*_MONTHLY) if month <= through)
        return sold if sold or actual else max(recorded, default="")

    def missing_in(self, book: Book, month: str) -> list[str]:
        sheet = Worksheet(book, self.texts)
        return [cause for party in book.serving(month) for cause in sheet.bill_lacks(month, party)]

    def bill(self, book: Book, month: str, party: str) -> Statement:
        return Worksheet(book, self.texts).bill(month, party)

    def billable(self, book: Book, month: str) -> Billable:
        return Worksheet(book, self.texts).billable(month)

    def charged(self, book: Book, month: str) -> dict[str, Fraction]:
        """With no bill, what its rates bring to the banks."""
        if self.texts.at(month).bill:
            return super().charged(book, month)
        return {"": total(self.billable(book, month).amounts.values()).value}

    def rates_in_force(self, book: Book, month: str) -> list[Figure]:
        if not self.texts.clauses:
            return []
        sheet, rates = Worksheet(book, self.texts), self.texts.at(month).of("rate")
        return [sheet.workings.figure(cell) for rate in rates for cell in sheet.cells(rate, month)]

    # Filings

    def schedule(self, through: str) -> Schedule:
        if not self.texts.clauses:
            return super().schedule(through)
        text = self.texts.at(through)
        return Schedule.of(through, text.through, text.effective, text.due)

    def _computation(self, book: Book, through: str) -> Computation:
        earlier = reversed(months.twelve(months.add(through, -1)))
        last = next(m for m in earlier if months.number(m) in self.schedule(through).ends)
        # The first filing answers for every month since the book opened.
        first = min(months.add(last, 1), months.add(through, 1) if book.filings else book.opened)
        period = months.span(first, through)
        return Computation(Worksheet(book, self.texts), through, self.effective(through), period)

    def missing(self, book: Book, through: str) -> list[str]:
        return self._computation(book, through).missing()

    def filing(self, book: Book, through: str) -> Statement:
        statement = self._computation(book, through).statement()
        if not statement.figures:
            raise Incomplete(
                "an input is missing", ["the clause has no rates and no banks to file"]
            )
        return statement


class ClauseRules1(ClauseTariff):
    rules = 1
    retired_in = 3
    pins_collections = False
