"""What a filed month bills: the filing's amounts, or those that follow from an order's rates."""

from collections.abc import Iterator
from typing import Final

from costbank_tariffs.book import Book
from costbank_tariffs.docket import Rates, filed
from costbank_tariffs.figures import MWH, Figure, Place, Term, Unit, dollars, rounded
from costbank_tariffs.statement import Finding

PER_MWH: Final = Unit("$/MWh", 6, 6)
BILLED: Final = {"operating_cost": "TPOC", "repayment": "TPREPAY", "payment": "SCMP", "true_up": ""}


def _ordered_ocr(rates: Rates) -> Figure | None:
    return rates.ordered(Place(month=rates.filing.through), "operating_cost_rate", PER_MWH)


def _ordered_repayr(rates: Rates, provider: str) -> Figure | None:
    return rates.ordered(Place(provider, "", rates.filing.through), "repayment_rate", PER_MWH)


def coordinators_rate(rates: Rates, provider: str) -> Term:
    """REPAYR + OCR, unrounded: the filing shows six decimals, but its dollars and MWh are exact."""
    filing = rates.filing
    whole, own = Place(month=filing.through), Place(provider, "", filing.through)
    ocr = _ordered_ocr(rates) or (
        filed(filing, whole, "net_cost") / filed(filing, whole, "retail_load", MWH)
    )
    if repayr := _ordered_repayr(rates, provider):
        return repayr + ocr
    if not filing.value("repayment", provider):
        return ocr
    return filed(filing, own, "repayment") / filed(filing, own, "retail_load", MWH) + ocr


def charge(rates: Rates, place: Place, name: str) -> Figure:
    """One of the `BILLED` figures. TPOC, TPREPAY and SCMP are each a rate × a load."""
    amount: Term = rates.figure(place, name)
    provider = place.pool or place.party
    ocr, repayr = _ordered_ocr(rates), _ordered_repayr(rates, provider)
    tprl = filed(rates.filing, place, "retail_load", MWH)
    if name == "operating_cost" and ocr and not rates.ordered(place, name):
        amount = rounded(ocr * tprl)
    elif name == "repayment" and repayr:
        amount = rounded(repayr * tprl)
    elif name == "payment" and (ocr or repayr):
        load = filed(rates.filing, place, "load", MWH)
        amount = rounded(coordinators_rate(rates, provider) * load)
    return place.figure(name, amount, symbol=BILLED[name])


def charges(rates: Rates, payer: str) -> list[Figure]:
    return [
        charge(rates, Place(payer, line.pool, rates.filing.through), line.figure)
        for line in rates.filing.lines.values()
        if line.party == payer and line.figure in BILLED
    ]


def is_billed(book: Book, place: Place) -> bool:
    """Both the payer and the provider on whose system it is must have been in service."""
    return all(book.in_service(each, place.month) for each in place[:2] if each)


def about_unbilled(book: Book, rates: Rates) -> Iterator[Finding]:
    month = rates.filing.through
    if not rates.start:
        message = "the month's filing is suspended, so nothing is billed until a later order"
        yield Finding("warning", "suspended", message, Place(month=month))
        return
    for party in book.parties if len(book.serving(month)) < len(book.parties) else ():
        if amount := sum(c.value for c in charges(rates, party) if not is_billed(book, c.place)):
            message = (
                f"{dollars(amount)} was filed for the party and is not billed, because it or its "
                "provider was not in service. Amend the filing to share that out again"
            )
            yield Finding("warning", "withdrawn", message, Place(party, "", month), amount)
