"""Reversing an event by its position, which is the number that people see."""

from costbank.usecases.recording.intake import intake
from costbank_events.errors import NotFound, Refusal
from costbank_events.event import Event, respelled
from costbank_events.models import OWN_SOURCE, EventReversed
from costbank_ledger.ledger import Ledger
from costbank_ledger.log import log_of

MAX_REASON = 2000


def checked_reason(text: str, what: str = "a reason") -> str:
    if not text.strip() or len(text) > MAX_REASON or "\0" in text:
        raise Refusal(f"give {what} of 1 to {MAX_REASON:,} characters")
    return text.encode().decode().strip()


def reversal_of(target: Event, reason: str, id: str, source: str = OWN_SOURCE) -> Event:
    data = {"book": target["data"]["book"], "memo": checked_reason(reason)}
    data |= {"reverses": target["id"], "reverses_source": target["source"]}
    envelope = {"specversion": "1.0", "id": id, "source": source, "type": EventReversed.type}
    return respelled(envelope | {"data": data})


def reverse(
    ledger: Ledger, book: str, position: int, reason: str, by: str = ""
) -> tuple[Event, Event]:
    """Gives the event that was reversed, and its reversal."""
    with intake(ledger, by=by) as session:
        log = log_of(ledger, book)
        if not 1 <= position <= log.size():
            raise NotFound(f"{book} has positions 1 to {log.size()}, not {position}")
        target = log.at(position)
        reversal = reversal_of(target, reason, f"reversal:{position}:{log.size()}")
        session.offer([(reversal, None)])
    return target, reversal
