"""The one way in which an event enters a book, whatever door it came by."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any, Final

from costbank_events import decode
from costbank_events.errors import Conflict, InvalidEvent, Refusal, quoted, unknown
from costbank_events.event import Event, month_of
from costbank_events.models import (
    FILING_SUBMITTED,
    MODELS,
    BookOpened,
    EventReversed,
    PartyRegistered,
    ResourceClassified,
)
from costbank_ledger.ledger import Ledger
from costbank_ledger.log import Log
from costbank_ledger.rejects import Reject, Rejects
from costbank_ledger.writer import Writer
from costbank_projections.fold import Projector, reversed_by
from costbank_projections.read import check_in_step, entry_source
from costbank_tariffs.admission import check_party
from costbank_tariffs.book import Book
from costbank_tariffs.records import CellKey, cell_of
from costbank_tariffs.registry import tariff_named

BATCH: Final = 2000
"""How many events a door should offer at once."""
MAX_WAITING: Final = 50_000

_FOR_EVER = (BookOpened.type, PartyRegistered.type, FILING_SUBMITTED, EventReversed.type)
# Events on which the admission of later events depends.
_DEFINING = (BookOpened.type, PartyRegistered.type, ResourceClassified.type, FILING_SUBMITTED)

Offer = tuple[Event, Any]
"""An event, with whatever its door needs in order to say where it came from."""
OnRefusal = Callable[[Event, Any, Refusal], None]


@dataclass
class Outcome:
    accepted: int = 0
    duplicates: int = 0
    late: int = 0
    """Of the accepted, those for a month already filed."""
    released: int = 0
    """Of the accepted, rejected messages that had only come too early."""
    positions: dict[str, int] = field(default_factory=dict)


def is_mirror(ledger: Ledger) -> bool:
    return ledger.state("role") == "mirror"


def _raise(_event: Event, _origin: Any, refusal: Refusal) -> None:
    raise refusal


@contextmanager
def intake(ledger: Ledger, on_refusal: OnRefusal = _raise) -> Iterator["Intake"]:
    """One transaction: what is accepted commits with the projections it moves, or nothing does."""
    with ledger.writing():
        if is_mirror(ledger):
            raise Conflict(
                "this ledger is a read-only mirror; `costbank promote` makes it writable"
            )
        session = Intake(ledger, on_refusal)
        yield session
        session.finish()


class Intake:
    def __init__(self, ledger: Ledger, on_refusal: OnRefusal) -> None:
        self.outcome = Outcome()
        self._ledger = ledger
        self._on_refusal = on_refusal
        self._books: dict[str, OpenBook] = {}
        self._waiting: dict[tuple[str, str], list[tuple[Offer, Refusal]]] = {}
        self._room = MAX_WAITING

    def book(self, name: str) -> "OpenBook":
        if name not in self._books:
            self._books[name] = OpenBook(Log(self._ledger, name))
        return self._books[name]

    def offer(self, batch: Sequence[Offer]) -> None:
        identities: dict[str, list[tuple[str, str]]] = {}
        for event, _ in batch:
            identities.setdefault(event["data"]["book"], []).append((event["source"], event["id"]))
        for name, wanted in identities.items():
            self.book(name).writer.look_up(wanted)
        for offer in batch:
            self._try(offer)
        for book in self._books.values():
            book.writer.flush()

    def retry(self, reject: Reject) -> bool:
        """Offer a rejected message again, and record how it went."""
        rejects = Rejects(self._ledger)
        try:
            event = decode(reject.message.value, reject.message.headers)
            book = self.book(event["data"]["book"])
            is_new = self._enter(book, event)
        except Refusal as refusal:
            rejects.refuse_again(reject.number, refusal)
            if refusal.awaits:
                self.book(reject.book).awaited.add(refusal.awaits)
            return False
        how = f"at position {event['position']}" if is_new else "as a duplicate"
        rejects.resolve(reject.number, "accepted", f"accepted {how}")
        self.outcome.released += is_new
        self._release(book, event)
        return True

    def finish(self) -> None:
        waiting, self._waiting = self._waiting, {}
        for held in waiting.values():
            for offer, refusal in held:
                self._on_refusal(*offer, refusal)
        for name, book in self._books.items():
            book.flush()
            if book.writer.size:
                self.outcome.positions[name] = book.writer.size

    def _try(self, offer: Offer) -> None:
        event = offer[0]
        book = self._books[event["data"]["book"]]
        try:
            self._enter(book, event)
        except Refusal as refusal:
            if refusal.awaits and self._room:
                # What it lacks may still come in this transaction.
                self._room -= 1
                book.awaited.add(refusal.awaits)
                held = (offer, refusal.with_traceback(None))
                self._waiting.setdefault((book.name, refusal.awaits), []).append(held)
            else:
                self._on_refusal(*offer, refusal)
        else:
            if book.awaited:
                self._release(book, event)

    def _enter(self, book: "OpenBook", event: Event) -> bool:
        if earlier := book.writer.find(event["source"], event["id"]):
            check_same(event, earlier)
            self.outcome.duplicates += 1
            return False
        book.enter(event)
        self.outcome.accepted += 1
        self.outcome.late += "late" in event
        return True

    def _release(self, book: "OpenBook", arrived: Event) -> None:
        """Let in, at once and in their own order, the events that waited for this one."""
        for what in _provided_by(arrived):
            if what in book.awaited:
                book.awaited.remove(what)
                for reject in Rejects(self._ledger).awaiting(book.name, what):
                    self.retry(reject)
                for offer, _ in self._waiting.pop((book.name, what), []):
                    self._room += 1
                    self._try(offer)


def _provided_by(event: Event) -> Iterator[str]:
    """The `awaits` of the refusals that this event ends."""
    if event["type"] == BookOpened.type:
        yield "book"
    elif event["type"] == PartyRegistered.type:
        yield f"party {event['data']['party']}"
    elif event["type"] == ResourceClassified.type:
        yield f"resource {event['data']['resource']}"
    yield f"event {event['source']} {event['id']}"


def check_same(event: Event, earlier: Event) -> None:
    if event["type"] != earlier["type"]:
        differing = {"type": (earlier["type"], event["type"])}
    elif event["data"] != earlier["data"]:
        fields = MODELS[event["type"]].model_fields
        pairs = {
            name: (earlier["data"].get(name, info.default), event["data"].get(name, info.default))
            for name, info in fields.items()
        }
        differing = {name: pair for name, pair in pairs.items() if pair[0] != pair[1]}
    else:
        return
    changes = "; ".join(
        f"{name} was {'absent' if old is None else quoted(old)} "
        f"and is now {'absent' if new is None else quoted(new)}"
        for name, (old, new) in differing.items()
    )
    raise Conflict(
        f"the id {quoted(event['id'])} from {quoted(event['source'])} is taken by an event with "
        f"other data: {changes}. To correct an event, reverse it and send a new id",
        field=next(iter(differing)),
    )


class OpenBook:
    """One book within a write transaction."""

    def __init__(self, log: Log) -> None:
        check_in_step(log)
        self.name = log.book
        self.writer = Writer(log)
        self.projector = Projector(log.ledger, log.book, self.writer.find)
        self.awaited = Rejects(log.ledger).awaited(log.book)
        self._ledger = log.ledger
        self._known: Book | None = None
        self._admitted: set[CellKey] = set()
        self._filed_through = ""

    def enter(self, event: Event) -> None:
        event_type, data = event["type"], event["data"]
        cell = cell_of(event_type, data)
        if cell is None:
            about = self._admit_entry(event)
            month, redefines = month_of(about), about["type"] in _DEFINING
        else:
            if cell not in self._admitted:
                book = self._book()
                tariff_named(book.tariff).admit(book, event_type, data)
                if len(self._admitted) > MAX_WAITING:
                    self._admitted.clear()
                self._admitted.add(cell)
            month, redefines = data["month"], False
        if "" < month <= self._filed_through:
            event["late"] = True
        self.writer.append(event)
        self.projector.apply(event, cell)
        if redefines:
            self._known = None
            self._admitted.clear()

    def flush(self) -> None:
        self.writer.flush()
        self.projector.flush()

    def _book(self) -> Book:
        """What admission needs to know of the book."""
        if self._known is None:
            size = self.writer.size
            if not size:
                message = unknown("book", self.name, self._ledger.books())
                raise InvalidEvent(message, field="book", awaits="book")
            self.projector.flush()
            self._known = Book(self.name, size, (), entry_source(self._ledger, self.name, size))
            filings = self._known.filings
            self._filed_through = filings[-1].through if filings else ""
        return self._known

    def _admit_entry(self, event: Event) -> Event:
        """Check an event that is not summed. Gives the event it is about: itself, or its target."""
        event_type, data = event["type"], event["data"]
        if event_type == BookOpened.type:
            if self.writer.size:
                raise Conflict(f"the book {self.name} is already open", field="book")
            tariff_named(data["tariff"])
            return event
        book = self._book()
        if event_type == EventReversed.type:
            return self._target(event)
        if event_type == PartyRegistered.type:
            _check_registration(book, data)
        elif event_type != FILING_SUBMITTED:
            tariff_named(book.tariff).admit(book, event_type, data)
        return event

    def _target(self, reversal: Event) -> Event:
        source, id = reversed_by(reversal)
        which = f"the event {quoted(id)} from {quoted(source)}"
        if (source, id) == (reversal["source"], reversal["id"]):
            raise InvalidEvent("reverses: an event cannot reverse itself", field="reverses")
        target = self.writer.find(source, id)
        if target is None:
            message = f"reverses: {which} is not in the book"
            raise InvalidEvent(message, field="reverses", awaits=f"event {source} {id}")
        if target["type"] in _FOR_EVER:
            message = f"reverses: {which} is a {target['type']}, which cannot be reversed"
            raise InvalidEvent(message, field="reverses")
        if position := self.projector.reversal_of(target):
            message = f"reverses: {which} was already reversed, at position {position}"
            raise Conflict(message, field="reverses")
        return target


def _check_registration(book: Book, data: dict[str, Any]) -> None:
    # Spreadsheets name a party in any case, so two ids must differ by more than that.
    for party in book.parties:
        if party.lower() == data["party"].lower():
            raise Conflict(f"party: {party} is already registered", field="party")
    if "group" in data:
        if not tariff_named(book.tariff).has_groups:
            raise InvalidEvent(f"group: {book.tariff} has no groups", field="group")
        check_party(book, data, "group", "group")
        if book.parties[data["group"]].group:
            raise InvalidEvent(f"group: {data['group']} is itself a member", field="group")
