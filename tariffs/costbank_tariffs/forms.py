"""The numbers that a form asks for, and how a built-in tariff's are found."""

from __future__ import annotations

import csv
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, NamedTuple

from costbank_events import months
from costbank_events.models import PREFIX, CostRecorded, DemandRecorded, SalesRecorded
from costbank_tariffs.book import Book
from costbank_tariffs.records import Cell

if TYPE_CHECKING:
    from costbank_tariffs.tariff import Tariff

_MONTHLY = {
    CostRecorded.type: ("Cost", "amount", "$"),
    SalesRecorded.type: ("Sales", "kwh", "kWh"),
    DemandRecorded.type: ("Peak demand", "kw", "kW"),
}
_PLACE = ("party", "pool", "account", "resource")


class Field(NamedTuple):
    """One number. Fields that have the same `row` are numbers of one event."""

    row: dict[str, str]
    """The event's `type`, without its prefix, and its data but for the number."""
    number: str
    """The name of the number in that data."""
    label: str
    unit: str
    is_optional: bool = False
    reads: Callable[[Cell], bool] | None = None
    """Which totals add up to it, if not only those of exactly its row."""
    is_fraction: bool = False
    """Whether it is shown as a percentage, and recorded as a fraction."""

    def takes(self, cell: Cell) -> bool:
        if self.reads:
            return self.reads(cell)
        place = all(getattr(cell, name) == self.row.get(name, "") for name in _PLACE)
        return (
            place and cell.fixed == ("fixed" in self.row) and cell.kind in ("actual", "correction")
        )


def row_of(**given: str) -> dict[str, str]:
    return {name: value for name, value in given.items() if value}


def _examples(tariff: Tariff, parties: list[str]) -> Iterator[dict[str, str]]:
    """The template's rows to fill in. Those of an example party are repeated for each of these."""
    seen = set()
    for row in csv.DictReader(tariff.template.splitlines()):
        key = row["type"], row.get("name"), row.get("pool")
        if "?" in row.values() and key not in seen:
            seen.add(key)
            yield from (row | {"party": each} for each in (parties if row["party"] else [""]))


def has_forms(tariff: Tariff) -> bool:
    """Whether its months are costs and sales, which move banks that its filings set rates on."""
    return tariff.files_every_period and not tariff.prices_own_month


def monthly(tariff: Tariff, book: Book, month: str) -> Iterator[Field]:
    """What this month or the last with sales has; for a party that has neither, the template's."""
    span = {tariff.latest_month(book, months.add(month, -1)), month} - {""}
    cells = (
        [t.cell for m in sorted(span) for kind in _MONTHLY for t in book.totals(kind, m)]
        if has_forms(tariff)
        else []
    )
    cells += (
        Cell(DemandRecorded.type, m, p) for m in span for p in book.parties if book.demand(p, m)
    )
    named = {cell.party for cell in cells} | {book.parties[c.party].group for c in cells if c.party}
    new = [p for p in book.serving(month) if p not in named and not book.parties[p].group]
    for row in _examples(tariff, new) if has_forms(tariff) else ():
        if PREFIX + row["type"] in _MONTHLY and (row["party"] or not span):
            cells.append(Cell(PREFIX + row["type"], month, row["party"], row["pool"]))
    served = {"", *book.serving(month)}
    for cell in sorted(cells, key=lambda cell: list(_MONTHLY).index(cell.type)):
        if cell.party in served and cell.kind != "pro_forma":
            place = {name: getattr(cell, name) for name in _PLACE}
            row = row_of(
                type=cell.type.removeprefix(PREFIX), month=month, fixed="true" * cell.fixed, **place
            )
            label, number, unit = _MONTHLY[cell.type]
            yield Field(row, number, label, unit)
            if cell.type == CostRecorded.type and cell.has_kwh:
                yield Field(row, "kwh", "Energy bought", "kWh")


def setup(tariff: Tariff, book: Book) -> Iterator[Field]:
    """The template's parameters and opening balances, and the rates in force at first."""
    if not has_forms(tariff):
        return
    month, labels = book.opened, tariff.presentation.parameters(book.opened)
    rows = [(r, r["type"] == "parameter.set") for r in _examples(tariff, book.serving(month))]
    named = [(row["name"], row["party"], row["pool"]) for row, is_set in rows if is_set]
    named += (
        (r.name, *r.place[:2]) for r in tariff.rates_in_force(book, month) if r.name in labels
    )
    for name, party, pool in named:
        row = row_of(type="parameter.set", month=month, name=name, party=party, pool=pool)
        yield Field(row, "value", *labels[name])
    for row in (row for row, _ in rows if row["type"] == "bank.adjusted"):
        row = row_of(month=month, **{name: row[name] for name in ("type", "party", "pool", "kind")})
        yield Field(row, "amount", "Opening balance", "$")
