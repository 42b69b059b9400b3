"""How a tariff's inputs are asked for, and how its figures are shown. No figure depends on it."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from fractions import Fraction
from typing import TYPE_CHECKING, Final

from costbank_events import months
from costbank_events.errors import Incomplete
from costbank_events.models import PREFIX, CostRecorded, SalesRecorded
from costbank_tariffs.book import Book
from costbank_tariffs.figures import About
from costbank_tariffs.records import Key
from costbank_tariffs.statement import Finding, Statement, WorksheetValue

if TYPE_CHECKING:
    from costbank_tariffs.tariff import Tariff

AS_FILED: Final = ".as_filed"
"""After a rate's name: what its formula gives in a month, and not what is in force then."""
OPENING: Final = ".opening"
Given = Mapping[tuple[Key, str], Fraction]
"""Values by figure and month."""
Reworking = Callable[[Key, str], Fraction | None]


class Presentation:
    """Derived from what the tariff accepts and computes. A clause's comes from its text."""

    def __init__(self, tariff: Tariff) -> None:
        self.tariff = tariff

    def labels(self, month: str) -> Mapping[str, About]:
        """By a figure's name, how the tariff's own text describes it."""
        return {}

    def vocabulary(self) -> dict[str, list[str]]:
        """Its parameters, pools and components, so that a file may spell them in any case."""
        declared = (*self.tariff.events.values(), *self.tariff.parameters.values())
        return {
            "parameter": list(self.tariff.parameters),
            "pool": [pool for each in declared for pool in each.pools or ()],
            "component": [component for each in declared for component in each.components],
        }

    def explainable(self, book: Book, month: str) -> Statement:
        """A month's balances with every formula behind them, back to the book's opening."""
        return self.tariff.balances(book, month)[-1]

    def worksheet(self, book: Book, span: Sequence[str]) -> Iterator[WorksheetValue]:
        """Every named value of each month. By default, the figures of its balances."""
        return (
            WorksheetValue(statement.month, *line[:5])
            for statement in self.tariff.months(book, book.opened, span[-1], {})
            if statement.month in span
            for line in statement.lines()
        )

    def comparable(self, book: Book, span: Sequence[str]) -> Iterator[WorksheetValue]:
        """All that a row of someone's own worksheet may be, in those months that can be had."""
        last = self.tariff.latest_month(book, span[-1])
        with suppress(Incomplete):
            yield from self.worksheet(book, [m for m in span if m <= last] or [book.opened])

    def reworking(self, book: Book, given: Given) -> Reworking | None:
        """What each figure's own formula gives from other values, if the tariff can tell."""
        return None

    def cautions(self, book: Book, event_type: str, month: str, after: int) -> Iterable[Finding]:
        """What to tell the sender of a month's events that came after a position."""
        return ()

    def setup_rows(self, book: Book, month: str) -> list[dict[str, str]]:
        """What an open book still needs set, for a tariff that has no fixed `template`."""
        return []

    def monthly_rows(self, book: Book, month: str) -> list[dict[str, str]]:
        """A blank sheet for a month. By default, the rows that the last month with sales had."""
        last = self.tariff.latest_month(book, months.add(month, -1))
        rows: dict[tuple[str, ...], dict[str, str]] = {}
        for model, field in ((CostRecorded, "amount"), (SalesRecorded, "kwh")):
            for cell in (
                t.cell for t in book.totals(model.type, last) if t.cell.kind != "pro_forma"
            ):
                row = {
                    name: getattr(cell, name) for name in ("party", "pool", "account", "resource")
                }
                row |= {"type": cell.type.removeprefix(PREFIX), "fixed": "true" * cell.fixed}
                rows[tuple(row.values())] = row | {field: "?"}
        for party in (each for each in book.parties if last and book.demand(each, last)):
            rows[party,] = {"type": "demand.recorded", "party": party, "kw": "?"}
        served = {"", *book.serving(month)}
        return [row | {"month": month} for row in rows.values() if row["party"] in served]
