"""The inputs of months to come: what is not given is taken from a year before."""

from collections.abc import Iterator, Sequence
from fractions import Fraction
from typing import NamedTuple

from costbank_events import months
from costbank_events.models import (
    PREFIX,
    CollectionRecorded,
    CostRecorded,
    DemandRecorded,
    ParameterSet,
    SalesRecorded,
)
from costbank_tariffs.book import Book
from costbank_tariffs.figures import DOLLARS, KWH, Place, dollars, plain
from costbank_tariffs.records import Cell, Entry, Total
from costbank_tariffs.statement import Finding

Record = Total | Entry


class Assumed(NamedTuple):
    """One input that was taken from a year before."""

    month: str
    type: str
    party: str
    pool: str
    name: str
    """A parameter's name, or a cost's account or resource."""
    value: str


def cell_of_record(record: Record) -> Cell:
    if isinstance(record, Total):
        return record.cell
    return Cell(
        record.type, record.month, record.data.get("party", ""), record.data.get("pool", "")
    )


def described(record: Record) -> Assumed:
    cell = cell_of_record(record)
    if isinstance(record, Entry):
        name, value = record.data.get("name", ""), record.data.get("value") or record.data["kw"]
    elif cell.type == SalesRecorded.type or (cell.has_kwh and not record.cents):
        name, value = cell.account or cell.resource, plain(Fraction(record.watt_hours, 1000), KWH)
    else:
        name = cell.account or cell.resource or cell.component
        value = plain(Fraction(record.cents, 100), DOLLARS)
    return Assumed(cell.month, cell.type.removeprefix(PREFIX), cell.party, cell.pool, name, value)


def plus(book: Book, records: Sequence[Record]) -> Book:
    """The book with these next, whatever positions they had."""
    placed = list(enumerate(records, book.position + 1))
    entries = (each._replace(position=at) for at, each in placed if isinstance(each, Entry))
    totals = [each._replace(first=at, last=at) for at, each in placed if isinstance(each, Total)]
    return book.plus(*entries, totals=totals) if records else book


def monthly(book: Book, event_type: str, month: str) -> list[Record]:
    """What a month has of a type, without pro forma amounts or estimates that no longer count."""
    if event_type == DemandRecorded.type:
        return [reading for party in book.parties if (reading := book.demand(party, month))]
    totals = [t for t in book.totals(event_type, month) if t.cell.kind != "pro_forma"]
    actual = {t.cell[2:4] for t in totals if t.cell.kind == "actual"}
    return [t for t in totals if t.cell.kind != "estimate" or t.cell[2:4] not in actual]


def given(book: Book, event_type: str, month: str) -> list[Record]:
    """The same without corrections, which are not the month's own amounts."""
    return [r for r in monthly(book, event_type, month) if cell_of_record(r).kind != "correction"]


def partly_given(book: Book, span: Sequence[str]) -> Iterator[Finding]:
    """A month's first invoice looks to the outlook like its whole cost."""
    for month in span:
        now, before = (
            sum(
                each.cents
                for each in monthly(book, CostRecorded.type, then)
                if isinstance(each, Total)
            )
            for then in (month, months.add(month, -12))
        )
        if given(book, CostRecorded.type, month) and 0 <= 2 * now < before:
            message = (
                f"the cost of {dollars(Fraction(now, 100))} is taken as the whole month's. A "
                f"year before it was {dollars(Fraction(before, 100))}. If this is only a part, "
                "give the rest"
            )
            yield Finding("warning", "partly_given", message, Place(month=month))


def _moved(record: Record, month: str) -> Record:
    if isinstance(record, Total):
        return record._replace(cell=record.cell._replace(month=month))
    return record._replace(month=month, data=record.data | {"month": month})


def _from_a_year_before(book: Book, month: str, *, is_past_all: bool) -> Iterator[Record]:
    """In a month that is partly given, an input that it can do without is taken as meant."""
    for its_type in (
        CostRecorded.type,
        SalesRecorded.type,
        DemandRecorded.type,
        CollectionRecorded.type,
    ):
        found = (_moved(each, month) for each in monthly(book, its_type, months.add(month, -12)))
        earlier = {cell_of_record(each): each for each in found}
        cells = [cell for cell in earlier if not cell.party or book.in_service(cell.party, month)]
        own = {cell_of_record(each).party for each in given(book, its_type, month)}
        if its_type == CollectionRecorded.type:
            # A collection follows the rates, wherever the tariff can work it out.
            cells = (
                [c for c in cells if c.kind == "billed"] if book.traits.needs_collections else []
            )
        elif not own and (is_past_all or monthly(book, its_type, month)):
            yield from map(earlier.__getitem__, cells)
            continue
        lacked = book.traits.presentation.lacked(book, month, cells) if cells else {}
        if its_type == SalesRecorded.type:
            groups = {book.parties[party].group for party in own}
            whose = ((cell, {cell.party, book.parties[cell.party].group}) for cell in cells)
            lacked |= {c: True for c, its in whose if not its & own and c.party not in groups}
        is_all = lacked and not own and its_type != CollectionRecorded.type
        for cell in (cell for cell in cells if is_all or cell in lacked):
            record = earlier[cell]
            is_whole = is_all or lacked[cell]
            yield record if is_whole or isinstance(record, Entry) else record._replace(cents=0)


def places_set(book: Book, name: str) -> list[Place]:
    """The parties and pools for which a parameter was ever set."""
    its = (entry.data for entry in book.entries(ParameterSet.type) if entry.data["name"] == name)
    return sorted({Place(data.get("party", ""), data.get("pool", "")) for data in its})


def assuming(book: Book, span: Sequence[str]) -> tuple[Book, list[Record]]:
    """The book with what these months lack, and what that is."""
    types = CostRecorded.type, SalesRecorded.type, DemandRecorded.type
    recorded = (
        m for m in reversed(book.months_with(*types)) if any(given(book, t, m) for t in types)
    )
    last = next(recorded, "")
    assumed: list[Record] = []
    for start in range(0, len(span), 12):  # each year may rest on the one before
        year = [
            record
            for month in span[start : start + 12]
            for record in _from_a_year_before(book, month, is_past_all=month > last)
        ]
        book, assumed = plus(book, year), assumed + year
    presentation = book.traits.presentation
    for name, month in sorted({each for m in span for each in presentation.lapsing(m)}):
        places = [
            p for p in places_set(book, name) if not p.party or book.in_service(p.party, month)
        ]
        if presentation.setting(book, name, Place(month=month)):
            continue
        lapsed = (p for p in places if not presentation.setting(book, name, p.at(month)))
        before = (presentation.setting(book, name, p.at(months.add(month, -12))) for p in lapsed)
        renewed = [_moved(each, month) for each in before if each]
        book, assumed = plus(book, renewed), assumed + renewed
    return book, assumed
