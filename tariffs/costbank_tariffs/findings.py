"""Findings that more than one tariff makes."""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from fractions import Fraction
from typing import NamedTuple

from costbank_events import months
from costbank_events.models import (
    PREFIX,
    BankAdjusted,
    BankTransferred,
    DemandRecorded,
    IntervalRecorded,
    ParameterSet,
    ReservationRecorded,
    SalesRecorded,
)
from costbank_events.remedies import Remedy
from costbank_tariffs.book import FOR_SERVICE, Book
from costbank_tariffs.figures import KWH, PER_MONTH, Figure, Place, dollars, plain, printed, walk
from costbank_tariffs.parties import how_to_date
from costbank_tariffs.records import Total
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
    message = (
        f"{figure.symbol or figure.name} is stipulated at {printed(figure.text)} {figure.unit.name}"
    )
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


def size_of(book: Book, totals: Sequence[Total]) -> tuple[str, Fraction | None]:
    """What some totals of one type come to, in words, and in dollars if they are money."""
    what = totals[0].cell.type.removeprefix(PREFIX)
    if totals[0].cell.type == SalesRecorded.type:
        kwh = Fraction(sum(each.watt_hours for each in totals), 1000)
        return f"{what} of {printed(plain(kwh, KWH))} {book.traits.sales_unit}", None
    amount = Fraction(sum(each.cents for each in totals), 100)
    return f"{what} of {dollars(amount)}", amount


def without_way_back(message: str) -> str:
    """For an event that is only supposed, and so cannot be reversed."""
    found = re.search(r"\.? If it is a mistake[:,] (costbank reverse|find it)", message)
    return message[: found.start()] if found else message


def how_to_reverse(book: Book, first: int, last: int) -> str:
    """The way back from a mistake that lies in one of the events from `first` through `last`."""
    if first == last:
        return "If it is a mistake: " + Remedy.REVERSE(book=book.name, position=first)
    among = f"If it is a mistake, find it among events {first} to {last} "
    return among + Remedy.FIND_AND_REVERSE()


def about_outside_service(book: Book, month: str) -> Iterator[Finding]:
    """What is recorded for a party in a month in which it is not in service."""
    absent = book.parties.keys() - book.serving(month)
    if not absent:
        return

    def finding(what: str, place: Place, amount: Fraction | None = None) -> Finding:
        message = f"{what} counts nowhere: " + why_not_in_service(book, place.party, month)
        return Finding("warning", "outside_service", message, place, amount)

    for event_type in FOR_SERVICE:
        for each in book.source.totals(event_type, month):
            if not book.counts(each) and (each.cents or each.watt_hours):
                what, amount = size_of(book, [each])
                where = f"event {each.last}" if each.events == 1 else f"events up to {each.last}"
                yield finding(
                    f"{what} ({where})", Place(each.cell.party, each.cell.pool, month), amount
                )
    start = f"{month}-01T00:00:00-07:00"
    for event_type in (DemandRecorded.type, IntervalRecorded.type, ReservationRecorded.type):
        first = "" if event_type == ReservationRecorded.type else month
        entries = book.source.entries(event_type, first, month)
        named = {entry.data["party"] for entry in entries if entry.data.get("end", "9") > start}
        for party in sorted(named & absent):
            yield finding(event_type.removeprefix(PREFIX), Place(party, "", month))


def why_not_in_service(book: Book, party: str, month: str) -> str:
    """The cause, and the way back if the party's months are what is wrong."""
    for who in filter(None, (party, book.parties[party].group)):
        ended = [each for each in book.parties[who].registrations if each.end <= month]
        if ended and not any(first <= month < end for first, end in book.service[who]):
            remedy = Remedy.REVERSE(book=book.name, position=ended[-1].ended_at)
            return f"{who} is withdrawn from {ended[-1].end}. If that is a mistake: " + remedy
    return f"{party} is not in service in {month}. {how_to_date(party)}"


def about_balance_outside_service(balance: Figure) -> Iterator[Finding]:
    if balance.value:
        message = (
            f"the party is not in service, and its balance of {dollars(balance.value)} is not "
            "billed. It stays until a collection, an adjustment or a transfer settles it"
        )
        yield Finding("warning", "unsettled_balance", message, balance.place, balance.value)


def about_estimates(book: Book, span: Sequence[str]) -> Iterator[Finding]:
    """The sales of these months that are still estimates, for each party and pool."""
    estimated: dict[Place, list[Total]] = {}
    for month in span:
        for each in book.totals(SalesRecorded.type, month):
            place = Place(each.cell.party, each.cell.pool)
            if each.cell.kind == "estimate" and each in book.sales(place.at(month)).totals:
                estimated.setdefault(place, []).append(each)
    for place, totals in estimated.items():
        when = months.listed([each.cell.month for each in totals])
        message = f"{size_of(book, totals)[0]} in {when} is estimated, and has no actual yet"
        yield Finding("warning", "estimated_sales", message, place)


def about_rates_set_by_hand(
    book: Book, name: str, span: Sequence[str], charge: Callable[[Place], Sequence[Figure]]
) -> Iterator[Finding]:
    """A rate's settings that were billed in these months, and that no filing has shown.

    `charge` gives what was billable at the rate. The finding's size is the sum of that.
    """
    shown = {filing.effective for filing in book.filings}
    for entry in book.entries(ParameterSet.type, last=span[-1]) if span else []:
        data, place = entry.data, entry.place
        if data["name"] == name and entry.month not in shown:
            billed = [
                at
                for at in map(place.at, span)
                if book.authority(name, at) == entry
                and (not place.party or book.in_service(place.party, at.month))
            ]
            amount = sum((part.value for at in billed for part in charge(at)), Fraction())
            if billed and (amount or book.docket.in_force(billed[0].month)):
                message = (
                    f"{name} was set by hand to {printed(data['value'])} (event {entry.position}), "
                    f"and not by a filing. It charged {dollars(amount)} in "
                    f"{months.listed([at.month for at in billed])}"
                )
                yield Finding("note", "stipulated_rate", message, place, amount)


def about_unset_rates(rates: Sequence[Figure]) -> Iterator[Finding]:
    """Of one rate in one month, the parties for which nothing has set it, if others have it."""
    unset = [rate for rate in rates if not any(each.entries for each in walk([rate]))]
    for rate in unset if len(unset) < len(rates) else ():
        message = (
            f"the rate {rate.name} is set for other parties, and is zero for this one until a "
            "parameter.set or a filing sets it"
        )
        yield Finding("warning", "no_rates", message, rate.place)


def about_parties_with_no_history(book: Book, through: str, effective: str) -> Iterator[Finding]:
    for party in book.serving(effective):
        if not book.months_of(party, months.twelve(through)):
            message = (
                "the party was not in service in this period, so the filing sets no rates for it. "
                "They are zero until a parameter or a later filing sets them"
            )
            yield Finding("note", "no_rates", message, Place(party))


def undated_hint(book: Book, party: str, lacking: Sequence[str]) -> Iterator[str]:
    """For a refusal: a party that lacks its first months may simply have joined later."""
    first = book.source.first_month(party, [SalesRecorded.type])
    if lacking and (not first or lacking[0] < first):
        yield f"if {party} joined later, or was registered by mistake, record no zeros. " + (
            how_to_date(party)
        )
