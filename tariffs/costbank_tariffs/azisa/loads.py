"""Who is a provider, and whose load is on which system."""

from costbank_events.models import CostRecorded, PartyWithdrawn, SalesRecorded
from costbank_tariffs.book import Book
from costbank_tariffs.figures import MWH, Figure, Place, recorded


def withdrawn(book: Book, month: str) -> set[str]:
    return {entry.data["party"] for entry in book.entries(PartyWithdrawn.type, last=month)}


def providers(book: Book, through: str) -> list[str]:
    """The parties that have had a load on their system, members with a load, or a repayment."""
    named: set[str] = set()
    for month in book.months_with(SalesRecorded.type, CostRecorded.type):
        if month <= through:
            for each in book.totals(SalesRecorded.type, month):
                named |= {each.cell.pool, book.parties[each.cell.party].group}
            named |= {each.cell.party for each in book.totals(CostRecorded.type, month)}
    return [party for party in book.parties if party in named]


def active_providers(book: Book, month: str) -> list[str]:
    gone = withdrawn(book, month)
    return [provider for provider in providers(book, month) if provider not in gone]


def loads(book: Book, month: str) -> dict[Place, Figure]:
    """SCL, by coordinator and, as the pool, provider. Recorded in kWh, and given in MWh."""
    cells = {(each.cell.party, each.cell.pool) for each in book.totals(SalesRecorded.type, month)}
    found = {}
    for party, pool in ((p, q) for q in book.parties for p in book.parties if (p, q) in cells):
        for kwh in recorded(book.sales(Place(party, pool, month))):
            place = Place(party, pool)
            found[place] = place.figure("load", kwh / 1000, MWH, "SCL", kwh.note)
    return found


def retail_loads(book: Book, provider: str, month: str, found: dict[Place, Figure]) -> list[Figure]:
    """The parts of a TPRL. A member's load counts once: for its own provider, while it has one."""
    if book.members(provider):
        return [load for at, load in found.items() if book.parties[at.party].group == provider]
    unattached = {"", *withdrawn(book, month)}
    return [
        load
        for at, load in found.items()
        if at.pool == provider and book.parties[at.party].group in unattached
    ]
