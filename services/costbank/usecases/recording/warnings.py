"""What to tell a sender at once about events that were accepted, but look like mistakes."""

from collections.abc import Callable, Collection, Iterator
from functools import cache
from itertools import islice
from typing import NamedTuple

from costbank.usecases.recording import settings
from costbank_events import months
from costbank_events.models import (
    BankAdjusted,
    BankTransferred,
    ParameterSet,
    PartyRegistered,
    PartyWithdrawn,
)
from costbank_ledger.ledger import Ledger, this_month
from costbank_ledger.log import Log
from costbank_projections.balances import last_kept_month
from costbank_tariffs import findings, parties
from costbank_tariffs.book import Book
from costbank_tariffs.figures import Place
from costbank_tariffs.plausibility import Timeline, unusual_amounts
from costbank_tariffs.statement import Finding

_LISTED = 20


_KINDS = {
    "far_month": "its month is far from the book's or from today",
    "unusual_amount": "the month's total is now many times the usual",
    "outside_service": "it counts nowhere, because its party is not in service",
    "setting_waits": "it would displace an ordered rate, and waits for a filer to confirm it",
    "stipulated_rate": "it replaces an ordered rate, or reprices closed months",
    "before_opening": "it is dated before the book opened, and moves no balance",
}


class Caution(NamedTuple):
    text: str
    redacted: str
    """The same without any stored value, for a sender who may not read the book."""


class Touched(NamedTuple):
    """What some new events are about."""

    type: str
    month: str
    party: str


def warnings_about(
    ledger: Ledger, book: Book, after: int, touched: Collection[Touched]
) -> list[Caution]:
    """Of the events after a position."""
    found = _findings(ledger, book, after, touched)
    sent = {(each.party, each.month) for each in touched}
    cautions = []
    for each in islice(found, _LISTED):
        party, _, month = each.place
        own = Place(party, "", month) if (party, month) in sent else Place()
        where, redacted_where = (
            ", ".join(filter(None, [book.name, str(at)])) for at in (each.place, own)
        )
        kind = _KINDS.get(each.code, "it looks like a mistake")
        cautions.append(
            Caution(f"{where}: " + each.message, f"{redacted_where}: accepted, but {kind}")
        )
    if more := sum(1 for _ in found):
        text = f"{book.name}: {more:,} more warnings of these kinds"
        cautions.append(Caution(text, text))
    return cautions


def _findings(
    ledger: Ledger, book: Book, after: int, touched: Collection[Touched]
) -> Iterator[Finding]:
    event_types, named = {each.type for each in touched}, {each.party for each in touched}
    span, today = sorted({each.month for each in touched} - {""}), this_month()
    # Most events are for a month that the book has reached, which saves looking at all the others.
    reached = min(today, last_kept_month(ledger, book.name))
    if span and not book.opened <= span[0] <= span[-1] <= reached:
        yield from Timeline(book.traits, book, today).findings(after)
        is_early = event_types & {BankAdjusted.type, BankTransferred.type} and span[0] < book.opened
        if is_early and not book.traits.brings_balances_forward:
            yield from findings.about_early_adjustments(book)
    if span:
        yield from unusual_amounts(
            book, span, after=after, event_types=sorted(event_types), parties=sorted(named)
        )
    if ParameterSet.type in event_types:
        yield from settings.about_waiting(Log(ledger, book.name), book, after=after)
        yield from settings.about_rates_displaced(book, span, after)
    for event_type, month in sorted({each[:2] for each in touched}):
        yield from book.traits.presentation.cautions(book, event_type, month, after)
    used = {(t.party, t.month) for t in touched if t.party and t.type not in parties.TYPES}
    for month in sorted({month for party, month in used if not book.in_service(party, month)}):
        yield from findings.about_outside_service(book, month)

    @cache
    def outside(month: str) -> set[str]:
        return {f.place.party for f in findings.about_outside_service(book, month)}

    for each in sorted(touched):
        if each.type in (PartyRegistered.type, PartyWithdrawn.type):
            yield from _about_dates(book, each, outside)


def _about_dates(
    book: Book, dated: Touched, outside: Callable[[str], set[str]]
) -> Iterator[Finding]:
    """A party's new dates bear on all that is recorded for it, so one warning stands for all."""
    party, place = dated.party, Place(dated.party)
    if dated.type == PartyRegistered.type and len(book.service[party]) > 1:
        message = (
            "it is back in service without the rates that had started before its return. They are "
            "zero until a parameter or a filing sets them"
        )
        yield Finding("warning", "no_rates", message, place)
    own = [party, *book.members(party)]
    if not any(book.source.first_month(each, parties.USAGE) for each in own):
        return
    span = sorted({*book.months_with(*parties.USAGE), dated.month or book.opened})
    lost = [m for m in span if not book.in_service(party, m) and outside(m).intersection(own)]
    if lost:
        when, why = months.listed(lost), findings.why_not_in_service(book, party, lost[0])
        message = f"what is recorded for it in {when} counts nowhere: " + why
        yield Finding("warning", "outside_service", message, place)
