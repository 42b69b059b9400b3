"""Whether a book can take an event. Nothing here writes, so a supposed event is asked the same."""

from collections.abc import Callable

from costbank.usecases.recording.registration import check_registration
from costbank_events.errors import Conflict, InvalidEvent, quoted
from costbank_events.event import Event
from costbank_events.models import (
    APPROVAL_SET,
    CLOSE_REQUESTED,
    DOCKET_TYPES,
    IMPORT_UNDONE,
    MONTH_CLOSED,
    OWN_TYPES,
    AccountSet,
    BookDescribed,
    BookOpened,
    ClauseAdopted,
    EventReversed,
    PartyRegistered,
    ResourceClassified,
    TotalDeclared,
    TypicalBillSet,
)
from costbank_projections.fold import Find, reversed_by
from costbank_tariffs import parties
from costbank_tariffs.admission import check_party
from costbank_tariffs.book import Book

# What cannot be reversed, and what to do instead.
_FOR_EVER = {
    BookOpened.type: "Open the book again under another id",
    PartyRegistered.type: "Withdraw the party from its first month, with party.withdrawn",
    ClauseAdopted.type: "Adopt another text for the same month",
    IMPORT_UNDONE: "Import the files again",
    APPROVAL_SET: "See `costbank approvals require`",
    EventReversed.type: "Send the event that it reversed again, with a new id",
    **dict.fromkeys(DOCKET_TYPES, "See `costbank withdraw`, `costbank order` and `file --amend`"),
    **dict.fromkeys((CLOSE_REQUESTED, MONTH_CLOSED), "A correction becomes a true-up"),
}
# Events on which the admission of later events depends.
DEFINING = (
    BookOpened.type,
    ResourceClassified.type,
    ClauseAdopted.type,
    *parties.TYPES,
    *OWN_TYPES,
)
_OF_ANY_TARIFF = (
    *(*OWN_TYPES, *parties.TYPES),
    *(TotalDeclared.type, BookDescribed.type, AccountSet.type, TypicalBillSet.type),
)


def admit(book: Book, event: Event) -> None:
    """Refuse an event that an open book cannot use. A reversal is not asked about here."""
    event_type, data = event["type"], event["data"]
    if event_type == PartyRegistered.type:
        check_registration(book, data)
    elif event_type not in _OF_ANY_TARIFF:
        book.traits.admit(book, event_type, data)
    elif "party" in data:
        check_party(book, data, "party")


def reversed_event(
    reversal: Event, find: Find, reversal_of: Callable[[Event], int | None]
) -> Event:
    """The event that a reversal cancels, if it can be cancelled."""
    source, id = reversed_by(reversal)
    which = f"the event {quoted(id)} from {quoted(source)}"
    if (source, id) == (reversal["source"], reversal["id"]):
        raise InvalidEvent("reverses: an event cannot reverse itself", field="reverses")
    target = find(source, id)
    if target is None:
        message = f"reverses: {which} is not in the book"
        awaits = f"event {source} {id}"
        raise InvalidEvent(message, field="reverses", awaits=awaits, redacted=message)
    if target["type"] in _FOR_EVER:
        message = (
            f"reverses: {which} is a {target['type']}, which cannot be reversed. "
            + _FOR_EVER[target["type"]]
        )
        raise InvalidEvent(message, field="reverses")
    if position := reversal_of(target):
        message = f"reverses: {which} was already reversed, at position {position}"
        raise Conflict(
            message, field="reverses", redacted=f"reverses: {which} was already reversed"
        )
    return target
