"""How a tariff's inputs are asked for, and how its figures are shown. No figure depends on it."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from fractions import Fraction
from typing import TYPE_CHECKING, Final

from costbank_events import months
from costbank_events.errors import Incomplete
from costbank_events.models import PREFIX, CostRecorded, DemandRecorded, SalesRecorded
from costbank_tariffs import forms
from costbank_tariffs.book import Book
from costbank_tariffs.figures import About, Place
from costbank_tariffs.forms import Field
from costbank_tariffs.records import Cell, Entry, Key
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

    def lacked(self, book: Book, month: str, earlier: Sequence[Cell]) -> dict[Cell, bool]:
        """Of another month's cells, those that stand for an input which this month needs. With
        each, whether its money is needed, and not only its quantity."""
        if not self.tariff.missing_in(book, month):
            return {}
        own = [t.cell for kind in {cell.type for cell in earlier} for t in book.totals(kind, month)]
        own += (Cell(DemandRecorded.type, month, p) for p in book.parties if book.demand(p, month))

        def payer(cell: Cell) -> str:
            return cell.party and (book.parties[cell.party].group or cell.party)

        # What names no party or pool may be shared out to any.
        def overlap(one: Cell, other: Cell) -> bool:
            pairs = (payer(one), payer(other)), (one.pool, other.pool)
            return one.type == other.type and all(a == b or "" in (a, b) for a, b in pairs)

        own = [each for each in own if each.kind != "pro_forma"]
        return {cell: True for cell in earlier if not any(overlap(cell, each) for each in own)}

    def setting(self, book: Book, name: str, place: Place) -> Entry | None:
        """The setting of exactly this party and pool, unless it has lapsed by the place's month."""
        return book.setting(name, place)

    def lapsing(self, month: str) -> Iterator[tuple[str, str]]:
        """The settings that must be renewed, each with a month for which this month reads it."""
        return iter(())

    def cells_of(self, name: str, month: str) -> tuple[Callable[[Cell], bool], bool] | None:
        """Of an input that the tariff's text names: which cells it reads, and whether for money."""
        return None

    def checks(self, month: str) -> Collection[str]:
        """The codes of the findings that the tariff's own text asks for."""
        return ()

    def parameters(self, month: str) -> dict[str, tuple[str, str]]:
        """By name, each one's label and unit."""
        declared = self.tariff.parameters.items()
        return {
            name: (its.label or name.replace("_", " ").capitalize(), its.unit)
            for name, its in declared
        }

    def setup_fields(self, book: Book) -> Iterable[Field]:
        """What a new book needs once, after its parties."""
        return forms.setup(self.tariff, book)

    def monthly_fields(self, book: Book, month: str) -> Iterable[Field]:
        """The inputs of a month. One may be given more than once."""
        return forms.monthly(self.tariff, book, month)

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
