"""What to tell a sender at once about events that were accepted, but look like mistakes."""

from collections.abc import Collection, Iterator
from itertools import islice

from costbank_events.models import BankAdjusted, BankTransferred
from costbank_ledger.ledger import this_month
from costbank_tariffs import findings, parties
from costbank_tariffs.book import Book
from costbank_tariffs.plausibility import Timeline, unusual_amounts
from costbank_tariffs.registry import tariff_named
from costbank_tariffs.statement import Finding

_LISTED = 20


def warnings_about(book: Book, after: int, touched: Collection[tuple[str, str]]) -> list[str]:
    """Of the events after a position. `touched` has the type and the month of each."""
    found = _findings(book, after, touched)
    warnings = [
        ", ".join(filter(None, [book.name, str(each.place)])) + f": {each.message}"
        for each in islice(found, _LISTED)
    ]
    if more := sum(1 for _ in found):
        warnings.append(f"{book.name}: {more:,} more warnings of these kinds")
    return warnings


def _findings(book: Book, after: int, touched: Collection[tuple[str, str]]) -> Iterator[Finding]:
    event_types = {event_type for event_type, _ in touched}
    span = sorted({month for _, month in touched if month})
    yield from Timeline(tariff_named(book.tariff), book, this_month()).findings(after)
    yield from unusual_amounts(book, span, after=after, event_types=sorted(event_types))
    if event_types & {BankAdjusted.type, BankTransferred.type} and span[0] < book.opened:
        yield from findings.about_early_adjustments(book)
    # A party's new dates bear on all that is recorded for it.
    for month in book.months_with(*parties.USAGE) if event_types & {*parties.TYPES} else span:
        yield from findings.about_outside_service(book, month)
