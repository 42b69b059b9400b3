"""The one way in which an event enters a book, from Kafka, HTTP or a file."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, Final

from costbank.usecases.recording import actor
from costbank.usecases.recording.book_writer import BookWriter, Outcome
from costbank.usecases.recording.roles import as_writer
from costbank_events import decode
from costbank_events.errors import Refusal
from costbank_events.event import Event
from costbank_events.models import (
    BookOpened,
    ClauseAdopted,
    PartyRegistered,
    ResourceClassified,
)
from costbank_ledger.ledger import Ledger
from costbank_ledger.log import Log
from costbank_ledger.rejects import Reject, Rejects
from costbank_projections.read import keep_balances

BATCH: Final = 1000
"""How many events a caller should offer at once."""
MAX_WAITING: Final = 50_000

Offer = tuple[Event, Any]
"""An event, with whatever its caller needs in order to say where it came from."""
OnRefusal = Callable[[Event, Any, Refusal], None]


def refuse(_event: Event, _origin: Any, refusal: Refusal) -> None:
    raise refusal


@contextmanager
def intake(
    ledger: Ledger, on_refusal: OnRefusal = refuse, *, by: str = "", keep: bool = True
) -> Iterator["Intake"]:
    """One transaction: what is accepted commits with the projections it moves, or nothing does.

    `by` says who records it; by default, the local user. With `keep` off, the kept balances are
    left for the service to bring up to date, so that no sender waits for them.
    """
    with as_writer(ledger):
        session = Intake(ledger, on_refusal, by or actor.local_user())
        yield session
        session.finish()
        for book in session.outcome.positions if keep else ():
            keep_balances(Log(ledger, book))


class Intake:
    def __init__(self, ledger: Ledger, on_refusal: OnRefusal, by: str) -> None:
        self.outcome = Outcome()
        self.by = by
        self._ledger = ledger
        self._on_refusal = on_refusal
        self._books: dict[str, BookWriter] = {}
        self._waiting: dict[tuple[str, str], list[tuple[Offer, Refusal]]] = {}
        self._room = MAX_WAITING

    def book(self, name: str) -> BookWriter:
        if name not in self._books:
            self._books[name] = BookWriter(Log(self._ledger, name), self.outcome, self.by)
        return self._books[name]

    def offer(self, batch: Sequence[Offer]) -> None:
        """Take each event that its book accepts. Those refused go to `on_refusal`."""
        by_book: dict[str, list[Offer]] = defaultdict(list)
        for offer in batch:
            by_book[offer[0]["data"]["book"]].append(offer)
        for name, offers in by_book.items():
            book = self.book(name)
            book.writer.look_up([event for event, _ in offers])
            self._try(book, offers)
            book.writer.flush()

    def retry(self, reject: Reject) -> bool:
        """Offer a rejected message again, and record how it went."""
        rejects = Rejects(self._ledger)
        try:
            event = decode(reject.message.value, reject.message.headers)
            book = self.book(event["data"]["book"])
            # It is still its sender's event, whoever's transaction lets it in.
            book.writer.by = actor.kafka(reject.message.origin.partition(",")[0])
            try:
                is_new = book.take(event)
            finally:
                book.writer.by = self.by
        except Refusal as refusal:
            rejects.refuse_again(reject.number, refusal)
            if refusal.awaits:
                self.book(reject.book).awaited.add(refusal.awaits)
            return False
        how = f"at position {event['position']}" if is_new else "as a duplicate"
        rejects.accept(reject.number, f"accepted {how}, in a write by {self.by}")
        self.outcome.released += is_new
        self._release(book, event)
        return True

    def release_all(self) -> None:
        """Try again each rejected message that only came too early."""
        rejects = Rejects(self._ledger)
        for book in self._ledger.books():
            for what in sorted(rejects.awaited(book)):
                for reject in rejects.awaiting(book, what):
                    if rejects.get(reject.number).status == "open":
                        self.retry(reject)

    def finish(self) -> None:
        waiting, self._waiting = self._waiting, {}
        for held in waiting.values():
            for offer, refusal in held:
                self._on_refusal(*offer, refusal)
        for name, book in self._books.items():
            book.flush()
            self.outcome.cautions += book.warnings()
            if book.writer.size:
                self.outcome.positions[name] = book.writer.size

    def _try(self, book: BookWriter, offers: Iterable[Offer]) -> None:
        for offer in offers:
            try:
                book.take(offer[0])
            except Refusal as refusal:
                self._refuse(book, offer, refusal.with_traceback(None))
            else:
                if book.awaited:
                    self._release(book, offer[0])

    def _refuse(self, book: BookWriter, offer: Offer, refusal: Refusal) -> None:
        if refusal.awaits and self._room:
            # What it lacks may still come in this transaction.
            self._room -= 1
            book.awaited.add(refusal.awaits)
            self._waiting.setdefault((book.name, refusal.awaits), []).append((offer, refusal))
        else:
            self._on_refusal(*offer, refusal)

    def _release(self, book: BookWriter, arrived: Event) -> None:
        """Let in, at once and in their own order, the events that waited for this one."""
        for what in _provided_by(arrived):
            if what in book.awaited:
                book.awaited.remove(what)
                for reject in Rejects(self._ledger).awaiting(book.name, what):
                    self.retry(reject)
                held = self._waiting.pop((book.name, what), [])
                self._room += len(held)
                self._try(book, (offer for offer, _ in held))


def _provided_by(event: Event) -> Iterator[str]:
    """The `awaits` of the refusals that this event ends."""
    if event["type"] == BookOpened.type:
        yield "book"
    elif event["type"] == ClauseAdopted.type:
        yield "clause"
    elif event["type"] == PartyRegistered.type:
        yield f"party {event['data']['party']}"
    elif event["type"] == ResourceClassified.type:
        yield f"resource {event['data']['resource']}"
    yield f"event {event['source']} {event['id']}"
