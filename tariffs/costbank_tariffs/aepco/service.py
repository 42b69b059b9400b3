"""When AEPCO's members are in service, beyond the dates that they were given."""

from collections.abc import Iterator

from costbank_events import months
from costbank_events.models import CostRecorded, SalesRecorded
from costbank_tariffs import parties
from costbank_tariffs.book import Book
from costbank_tariffs.figures import Place
from costbank_tariffs.parties import Service, Span
from costbank_tariffs.statement import Finding


def service(book: Book) -> Service:
    spans = parties.service_of(book.parties, book.source)
    for party in book.members(""):
        if first := _first_after_zeros(book, party):
            spans[party] = parties.overlap(spans[party], [Span(first)])
    # A member is served through its group.
    return {
        party.id: parties.overlap(spans[party.id], spans[party.group or party.id])
        for party in book.parties.values()
    }


def _first_after_zeros(book: Book, party: str) -> str:
    """The first month of a rate party that was given none, and whose records begin with zeros.

    A filing needs a record for every month in service, so zeros are what gets entered for the
    months before such a party joined. Taken as service, they would accrue its fixed base.
    """
    if book.parties[party].registrations[0].first:
        return ""
    holders = [party, *book.members(party)]
    first = min(
        filter(None, (book.source.first_month(h, parties.USAGE) for h in holders)), default=""
    )
    if not first:
        return ""
    cells = {
        (each.cell.type, each.cell.pool)
        for event_type in (CostRecorded.type, SalesRecorded.type)
        for each in book.source.totals(event_type, months.add(first, -1))
        if each.cell.party == party
    }
    return first if {(CostRecorded.type, "fixed"), (SalesRecorded.type, "base")} <= cells else ""


def about_assumed_first_months(book: Book) -> Iterator[Finding]:
    for party in book.members(""):
        if first := _first_after_zeros(book, party):
            message = (
                f"the party was registered with no first month, and only zeros are recorded for it "
                f"before {first}, so that is taken as its first. {parties.how_to_date(party)}"
            )
            yield Finding("warning", "first_month_assumed", message, Place(party))
