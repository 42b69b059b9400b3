"""Findings that more than one tariff makes."""

from collections.abc import Iterable, Iterator
from fractions import Fraction
from typing import NamedTuple

from costbank_events.models import BankAdjusted, BankTransferred
from costbank_tariffs.book import Book
from costbank_tariffs.figures import PER_MONTH, Figure, Place, dollars, printed, walk
from costbank_tariffs.statement import Finding


class Collected(NamedTuple):
    """One component of a month's revenue: what was billable, beside what accounting recorded."""

    place: Place
    component: str
    billable: Fraction
    billed: Fraction | None
    """None if the ledger accrued it."""
    adjustment: Fraction


def about_collections(collected: Iterable[Collected]) -> Iterator[Finding]:
    accrued: list[Collected] = []
    for each in collected:
        if each.billed is None:
            accrued += [each] if each.billable else []
        elif each.billable not in (each.billed, each.billed + each.adjustment):
            message = (
                f"recorded {each.component} collections of {dollars(each.billed)} are not the "
                f"billable {dollars(each.billable)}, and may be only a part"
            )
            gap = each.billed - each.billable
            yield Finding("warning", "collection_differs", message, each.place, gap)
    if accrued:
        amount = sum((each.billable for each in accrued), Fraction())
        first, *_, last = sorted(each.place.month for each in accrued * 2)
        when = f"in {first}" if first == last else f"from {first} through {last}"
        message = (
            f"{dollars(amount)} of revenue {when} is accrued at the tariff's rates, "
            "because accounting recorded no collection for it"
        )
        yield Finding("note", "accrued_revenue", message, amount=amount)


def stipulated(figure: Figure, computed: Figure | None = None) -> Finding:
    """Its size, for a monthly charge, is what it differs from the formula by in a month."""
    message = f"{figure.symbol} is stipulated at {printed(figure.text)} {figure.unit.name}"
    size = None
    if computed is not None:
        message += f"; the formula gives {printed(computed.text)}"
        size = figure.value - computed.value if figure.unit == PER_MONTH else None
    return Finding("note", "stipulated_rate", message, figure.place, size)


def about_pro_forma(figures: Iterable[Figure]) -> Iterator[Finding]:
    """The pro forma costs and sales on which the figures rest, for each party and pool."""
    totals = {t for figure in walk(figures) for t in figure.totals if t.cell.kind == "pro_forma"}
    sums: dict[tuple[str, str], list[int]] = {}
    for each in sorted(totals):
        entry = sums.setdefault((each.cell.party, each.cell.pool), [0, 0])
        entry[0] += each.cents
        entry[1] += 0 if each.cents else each.watt_hours
    for (party, pool), (cents, watt_hours) in sums.items():
        amount = Fraction(cents, 100)
        parts = [f"cost of {dollars(amount)}"] if cents else []
        parts += [f"sales of {round(Fraction(watt_hours, 1000)):,} kWh"] if watt_hours else []
        if parts:
            message = f"the rate includes pro forma {' and '.join(parts)}"
            yield Finding("note", "pro_forma", message, Place(party, pool), amount or None)


def about_negative_unit_costs(figures: Iterable[Figure], name: str) -> Iterator[Finding]:
    for figure in figures:
        if figure.name == name and figure.value < 0:
            message = (
                f"{figure.symbol} is negative, at {printed(figure.text)} {figure.unit.name}: "
                "the period's credits exceed its costs"
            )
            yield Finding(
                "warning", "negative_unit_cost", message, figure.place, figure.inputs()[0].value
            )


def about_early_adjustments(book: Book) -> Iterator[Finding]:
    for event_type in (BankAdjusted.type, BankTransferred.type):
        for month in book.months_with(event_type):
            for each in book.totals(event_type, month) if month < book.opened else []:
                amount = Fraction(each.cents, 100)
                message = (
                    f"{dollars(amount)} moves no balance: it is dated before the book opened "
                    f"in {book.opened}"
                )
                place = Place(each.cell.party, each.cell.pool, month)
                yield Finding("warning", "before_opening", message, place, amount)
