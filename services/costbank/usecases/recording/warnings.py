"""What to tell a sender at once about events that were accepted, but look like mistakes."""

from collections.abc import Collection, Iterator
from itertools import islice
from typing import NamedTuple

from costbank_events.models import BankAdjusted, BankTransferred
from costbank_ledger.ledger import Ledger, this_month
from costbank_projections.balances import last_kept_month
from costbank_tariffs import findings, parties
from costbank_tariffs.book import Book
from costbank_tariffs.plausibility import Timeline, unusual_amounts
from costbank_tariffs.registry import tariff_named
from costbank_tariffs.statement import Finding

_LISTED = 20


class Touched(NamedTuple):
    """What some new events are about."""

    type: str
    month: str
    party: str


def warnings_about(
    ledger: Ledger, book: Book, after: int, touched: Collection[Touched]
) -> list[str]:
    """Of the events after a position."""
    found = _findings(ledger, book, after, touched)
    warnings = [
        ", ".join(filter(None, [book.name, str(each.place)])) + f": {each.message}"
        for each in islice(found, _LISTED)
    ]
    if more := sum(1 for _ in found):
        warnings.append(f"{book.name}: {more:,} more warnings of these kinds")
    return warnings


def _findings(
    ledger: Ledger, book: Book, after: int, touched: Collection[Touched]
) -> Iterator[Finding]:
    event_types, named = {each.type for each in touched}, {each.party for each in touched}
    span, today = sorted({each.month for each in touched} - {""}), this_month()
    # Most events are for a month that the book has reached, which saves looking at all the others.
    reached = min(today, last_kept_month(ledger, book.name))
    if span and not book.opened <= span[0] <= span[-1] <= reached:
        yield from Timeline(tariff_named(book.tariff), book, today).findings(after)
        if event_types & {BankAdjusted.type, BankTransferred.type} and span[0] < book.opened:
            yield from findings.about_early_adjustments(book)
    if span:
        yield from unusual_amounts(
            book, span, after=after, event_types=sorted(event_types), parties=sorted(named)
        )
    if event_types & {*parties.TYPES}:
        # A party's new dates bear on all that is recorded for it.
        span = book.months_with(*parties.USAGE)
    for month in span:
        if any(party and not book.in_service(party, month) for party in named):
            yield from findings.about_outside_service(book, month)
