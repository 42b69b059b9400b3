"""Adopting a clause's text, with its effect on the rates in force and on closed months."""

from costbank.usecases.filing.effect import effect_of
from costbank.usecases.querying.book_query import BookQuery
from costbank.usecases.recording import clauses
from costbank.usecases.recording.book_writer import Outcome
from costbank.usecases.recording.warnings import Caution
from costbank_events import months
from costbank_events.models import ClauseAdopted
from costbank_ledger.ledger import Ledger, this_month
from costbank_tariffs.records import Entry


def _with_effect(ledger: Ledger, name: str, month: str, text: str, *, is_draft: bool) -> Outcome:
    months.check(month)
    outcome = Outcome()
    if name not in ledger.books():
        return outcome
    book, data = BookQuery(ledger, name).book, {"book": name, "month": month, "text": text}
    book.traits.admit(book, ClauseAdopted.type, data)
    if not (texts := book.entries(ClauseAdopted.type)):
        return outcome
    after = book.plus(Entry(book.position + 1, ClauseAdopted.type, month, data))
    # The first text governs all before it too.
    first = month if month > min(each.month for each in texts) else book.opened
    starts = [first, *(each.start for each in book.docket.rates if each.start > first)]
    effect = effect_of(book, after, starts, this_month(), ledger)
    outcome.effect = effect.as_json()
    # Recording the text gives the tariff's own cautions, so a draft asks for them.
    own = (
        after.traits.presentation.cautions(after, ClauseAdopted.type, month, book.position)
        if is_draft
        else ()
    )
    said = (f"{name}: " + each.message for each in (*own, *effect.findings()))
    outcome.cautions += (Caution(each, each) for each in said)
    return outcome


def draft(ledger: Ledger, name: str, month: str, text: str) -> Outcome:
    """The effect alone. Records nothing."""
    return _with_effect(ledger, name, month, text, is_draft=True)


def adopt(
    ledger: Ledger, name: str, month: str, text: str, reason: str = "", by: str = ""
) -> Outcome:
    with ledger.writing():
        drafted = _with_effect(ledger, name, month, text, is_draft=False)
        outcome = clauses.adopt(ledger, name, month, text, reason, by)
    outcome.effect = drafted.effect
    outcome.cautions += drafted.cautions
    return outcome
