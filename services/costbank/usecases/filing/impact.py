"""What a change of rates does to each party's bill, and to a typical customer's."""

from collections import defaultdict
from collections.abc import Mapping
from contextlib import suppress
from fractions import Fraction
from typing import Any, NamedTuple

from costbank_events.errors import Incomplete
from costbank_events.models import SalesRecorded, TypicalBillSet
from costbank_tariffs.book import Book
from costbank_tariffs.figures import DOLLARS, KWH, Place, Unit, plain

Json = dict[str, Any]
_PERCENT = Unit("%", 2, 2)
_USUAL = {"kWh": 1000}
_USUAL_OTHERWISE = 100


class Typical(NamedTuple):
    party: str
    quantity: Fraction
    rest: Fraction | None = None
    """What such a bill comes to without the charges that filed rates bear on."""


def sold(book: Book, month: str) -> dict[str, Fraction]:
    """By party, and under '' to all."""
    by_party = defaultdict[str, Fraction](Fraction)
    for party, pool in dict.fromkeys(t.cell[2:4] for t in book.totals(SalesRecorded.type, month)):
        for whose in (party, ""):
            by_party[whose] += book.sales(Place(party, pool, month)).value
    return dict(by_party)


def typical_bills(book: Book, month: str) -> list[Typical]:
    """Those that the book names, one for each party. If none, the first party's at a round use."""
    sales = sold(book, month)
    first = next((party for party in book.parties if sales.get(party)), "")
    named = {}
    for data in (entry.data for entry in book.entries(TypicalBillSet.type)):
        party, rest = data.get("party", first), data.get("amount")
        named[party] = Typical(party, Fraction(data["kwh"]), Fraction(rest) if rest else None)
    usual = _USUAL.get(book.traits.sales_unit, _USUAL_OTHERWISE)
    return (
        [each for each in named.values() if each.quantity]
        if named
        else [Typical(first, Fraction(usual))]
    )


def on_typical(
    book: Book, bill: Typical, charged: Mapping[str, Fraction], sales: Mapping[str, Fraction]
) -> Fraction | None:
    """Its share by use of its party's charges, and a group's members'. None if nothing was sold."""
    own = [""] if "" in charged or not bill.party else [bill.party, *book.members(bill.party)]
    amount, use = (
        sum((its.get(party, 0) for party in own), Fraction()) for its in (charged, sales)
    )
    return Fraction(plain(amount * bill.quantity / use, DOLLARS)) if use and charged else None


def _whole_bills(book: Book, month: str) -> dict[str, Fraction]:
    """All that costbank knows a party to pay: its bill, or its revenue to the banks if more."""
    tariff, revenue = book.traits, defaultdict[str, Fraction](Fraction)
    for amount in tariff.billable(book, month).amounts.values():
        revenue[amount.place.party] += amount.value
    with suppress(Incomplete):
        for each in (f for f in tariff.bill(book, month, "").figures if f.name == "total"):
            revenue[each.place.party] = max(each.value, revenue.get(each.place.party, each.value))
    return revenue


def change_in(party: str, was: Fraction, by: Fraction, *, has_percent: bool = True) -> Json:
    amounts = {"was": was, "now": was + by, "change": by}
    percent = plain(100 * by / abs(was), _PERCENT) if was and has_percent else None
    return {
        "party": party,
        **{k: plain(v, DOLLARS) for k, v in amounts.items()},
        "percent": percent,
    }


def impact(before: Book, after: Book, start: str, month: str) -> Json:
    """The sales of `month`, billed at the rates that each book has in force in `start`."""
    old, new = (each.at_rates_of(start) for each in (before, after))
    try:
        was, now = (each.traits.charged(each, month) for each in (old, new))
        whole = _whole_bills(old, month)
    except Incomplete:
        return {}
    zero, sales = Fraction(), sold(before, month)
    parties = [
        change_in(p, whole.get(p, was.get(p, zero)), now.get(p, zero) - was.get(p, zero))
        | {
            "name": before.parties[p].name if p else "All customers",
            "group": p and before.parties[p].group,
        }
        for p in ("", *before.parties)
        if p in was or p in now
    ]
    typical = []
    for bill in typical_bills(before, month):
        its, becomes = (on_typical(before, bill, each, sales) for each in (was, now))
        if its is not None and becomes is not None:
            is_whole = bill.rest is not None
            change = change_in(
                bill.party, its + (bill.rest or 0), becomes - its, has_percent=is_whole
            )
            use = {"quantity": plain(bill.quantity, KWH), "unit": before.traits.sales_unit}
            name = before.parties[bill.party].name if bill.party else ""
            typical.append(change | use | {"name": name, "is_whole": is_whole})
    monthly = sum(now.values(), zero) - sum(was.values())
    return {
        "sales_month": month,
        "monthly": plain(monthly, DOLLARS),
        "parties": parties,
        "typical_bills": typical,
    }
