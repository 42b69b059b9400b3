"""Checking a clause's text, and recording it in a book."""

from typing import Final, NamedTuple

from costbank.usecases.recording.book_writer import Outcome
from costbank.usecases.recording.intake import intake
from costbank_events import months
from costbank_events.errors import Refusal
from costbank_events.event import Event, respelled
from costbank_events.models import OWN_SOURCE, BookOpened, ClauseAdopted
from costbank_ledger.ledger import Ledger
from costbank_ledger.log import Log
from costbank_projections.read import live_book
from costbank_tariffs.clause import ClauseTariff, limits
from costbank_tariffs.clause.trial import checked

MOST_BYTES: Final = limits.TEXT_BYTES


class Checked(NamedTuple):
    summary: str
    warnings: list[str]


def check(text: str, name: str) -> Checked:
    """Raises a `Refusal` that lists every mistake. `name` is the file's."""
    clause, mistakes = checked(text)
    said = [f"{name}, {each}" + " (a warning)" * each.is_warning for each in mistakes]
    if count := sum(not each.is_warning for each in mistakes):
        raise Refusal("\n  ".join([f"{count} mistake{'s' * (count > 1)} in the clause", *said]))
    counts = {kind: len(clause.of(kind)) for kind in ("input", "line", "bank", "rate")}
    summary = ", ".join(f"{n} {kind}{'s' * (n != 1)}" for kind, n in counts.items())
    return Checked(summary, [f"{name}, {each}" for each in mistakes])


def marked_lines(text: str) -> list[tuple[int, str, str, bool]]:
    """Each mistake: its line's number and text, the message, and whether it is only a warning."""
    lines = text.split("\n")
    return [(m.line, lines[m.line - 1][:300], m.message, m.is_warning) for m in checked(text)[1]]


def adopt(
    ledger: Ledger, book: str, month: str, text: str, reason: str = "", by: str = ""
) -> Outcome:
    """Opens the book if it is new. A text that the month already has is not recorded again."""
    with intake(ledger, by=by) as session:
        log = Log(ledger, book)
        size = log.size()

        def event(event_type: str, **data: str) -> tuple[Event, None]:
            id = f"{event_type.split('.')[1]}:{size}"
            envelope = {"specversion": "1.0", "id": id, "source": OWN_SOURCE, "type": event_type}
            return respelled(envelope | {"data": {"book": book, "month": month, **data}}), None

        texts = (
            live_book(log, size).entries(ClauseAdopted.type, months.check(month), month)
            if size
            else []
        )
        if texts and texts[-1].data["text"] == text:
            session.outcome.duplicates += 1
        else:
            opening = [] if size else [event(BookOpened.type, tariff=ClauseTariff.name)]
            memo = {"memo": reason} if reason else {}
            session.offer([*opening, event(ClauseAdopted.type, text=text, **memo)])
    return session.outcome
