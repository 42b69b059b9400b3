"""`clause`: any utility's clause, written as a worksheet in a file that the book itself holds."""

from collections.abc import Iterator, Mapping, Sequence
from fractions import Fraction
from typing import ClassVar

from costbank_events import models, months
from costbank_events.errors import Incomplete
from costbank_tariffs.admission import Data
from costbank_tariffs.book import Book
from costbank_tariffs.clause import admission, sheets
from costbank_tariffs.clause.filing import Computation
from costbank_tariffs.clause.inputs import EVENTS, Inputs
from costbank_tariffs.clause.model import Clause
from costbank_tariffs.clause.statements import Worksheet
from costbank_tariffs.clause.texts import Texts
from costbank_tariffs.figures import About, Figure, Place
from costbank_tariffs.statement import Carried, Finding, Statement, WorksheetValue
from costbank_tariffs.tariff import Tariff

_MONTHLY = [EVENTS[event] for event in ("cost", "collection", "demand")]


class ClauseTariff(Tariff):
    name = "clause"
    rules = 1
    """The version of the language."""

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
        self.sales_unit = next((item.unit_name for item in latest.reading("sales")), "kWh")

    def for_book(self, book: Book) -> "ClauseTariff":
        return type(self)(Texts.of(book))

    def admit(self, book: Book, event_type: str, data: Data) -> None:
        admission.admit(book, self.texts, event_type, data)

    def vocabulary(self) -> dict[str, list[str]]:
        items = [item for clause in self.texts.clauses for item in clause.items.values()]
        return {
            "parameter": [item.name for item in items],
            "pool": [*(item.pool for item in items if item.pool), *self.balance_names],
            "component": [item.component for item in items if item.component],
        }

    def labels(self, month: str) -> Mapping[str, About]:
        if not self.texts.clauses:
            return {}
        items = [*self.texts.banks(month), *self.texts.at(month).items.values()]
        labels = {item.name: item.about._replace(label=item.label or item.name) for item in items}
        for bank in self.texts.banks(month):
            for part, text in (
                ("opening", "opening"),
                ("adjustments", "adjustments and transfers"),
            ):
                label = f"{labels[bank.name].label}: {text}"
                labels[f"{bank.name}.{part}"] = About(label, decimals=bank.decimals)
        return labels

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
        events = [event for event, its_type in EVENTS.items() if its_type == event_type]
        ahead = (clause.ahead.get(event, 0) for clause in self.texts.clauses for event in events)
        return months.add(month, -max(ahead, default=0))

    def explainable(self, book: Book, month: str) -> Statement:
        sheet = Worksheet(book, self.texts)
        cells = [c for c in sheet.all_cells(month) if isinstance(sheet.values.of(c), Fraction)]
        statement = (
            Statement(month) if sheet.lacking(sheet.bank_cells(month)) else sheet.statement(month)
        )
        statement.figures = [
            *dict.fromkeys([*statement.figures, *map(sheet.workings.figure, cells)])
        ]
        return statement

    def worksheet(self, book: Book, span: Sequence[str]) -> Iterator[WorksheetValue]:
        sheet = Worksheet(book, self.texts)
        return (value for month in span for value in sheet.shown(month))

    def latest_month(self, book: Book, through: str) -> str:
        recorded = (month for month in book.months_with(*_MONTHLY) if month <= through)
        return book.latest_sales(through) or max(recorded, default="")

    def missing_in(self, book: Book, month: str) -> list[str]:
        sheet = Worksheet(book, self.texts)
        return [cause for party in book.serving(month) for cause in sheet.bill_lacks(month, party)]

    def bill(self, book: Book, month: str, party: str) -> Statement:
        return Worksheet(book, self.texts).bill(month, party)

    def charged(self, book: Book, month: str) -> dict[str, Fraction]:
        """With no bill, what the clause counts as collected."""
        if self.texts.at(month).bill:
            return super().charged(book, month)
        sheet = Worksheet(book, self.texts)
        cells = [
            c
            for item in self.texts.at(month).reading("collection")
            for c in sheet.cells(item, month)
        ]
        values = {f"{c[1].name} {c[2]}": sheet.values.of(c) for c in cells}
        return {key: value for key, value in values.items() if isinstance(value, Fraction)}

    def rates_in_force(self, book: Book, month: str) -> list[Figure]:
        if not self.texts.clauses:
            return []
        sheet, rates = Worksheet(book, self.texts), self.texts.at(month).of("rate")
        return [sheet.workings.figure(cell) for rate in rates for cell in sheet.cells(rate, month)]

    def cautions(self, book: Book, event_type: str, month: str, after: int) -> Iterator[Finding]:
        sheet = Worksheet(book, self.texts)
        if event_type == models.CostRecorded.type:
            yield from (each._replace(severity="warning") for each in sheet.unread(month, after))
        elif event_type == models.ClauseAdopted.type:
            yield from sheet.dropped_rates(month)
            if self.texts.at(max(month, book.opened)) is not self.texts.at(month):
                message = (
                    f"this text governs no month of the book, which opened in {book.opened} under "
                    "a text for a later month. If the month is a mistake, adopt it again"
                )
                yield Finding("warning", "far_month", message, Place(month=month))

    def setup_rows(self, book: Book, month: str) -> list[dict[str, str]]:
        return list(sheets.setup(Inputs(book, self.texts), max(month, book.opened)))

    def monthly_rows(self, book: Book, month: str) -> list[dict[str, str]]:
        return list(sheets.monthly(self.texts.at(month), month, book.serving(month)))

    # Filings

    def ends_of(self, through: str) -> Sequence[int]:
        return self.texts.at(through).through if self.texts.clauses else self.period_ends

    def effective(self, through: str) -> str:
        return months.add(through, self.texts.at(through).effective if self.texts.clauses else 1)

    def due(self, through: str) -> str:
        due = self.texts.at(through).due if self.texts.clauses else None
        return "" if due is None else f"{months.add(through, due)}-01"

    def _computation(self, book: Book, through: str) -> Computation:
        earlier = reversed(months.twelve(months.add(through, -1)))
        last = next(m for m in earlier if months.number(m) in self.ends_of(through))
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
