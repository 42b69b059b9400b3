"""Exact copies: taking stored bytes, with their positions and times, from another ledger."""

from collections.abc import Iterable

from costbank.usecases.recording.book_writer import BookWriter, Outcome
from costbank.usecases.recording.intake import intake
from costbank_events.errors import Fault, Refusal
from costbank_events.event import Event
from costbank_events.models import BookOpened
from costbank_events.stored import read_stored
from costbank_ledger.ledger import Ledger
from costbank_ledger.log import Log
from costbank_projections.cells import cell_of


class Copier:
    """Lives within one write transaction."""

    def __init__(self, ledger: Ledger) -> None:
        self._ledger = ledger
        self._books: dict[str, BookWriter] = {}
        self.copied = 0

    def take(self, body: bytes) -> Event:
        """Append one stored event, or confirm that the book already holds exactly these bytes."""
        try:
            event = read_stored(body)
        except Fault as fault:
            raise Fault(f"a copied event {fault}") from None
        name, position = event["data"]["book"], event["position"]
        if name not in self._books:
            self._books[name] = BookWriter(Log(self._ledger, name), Outcome())
        book = self._books[name]
        size = book.writer.size
        if position <= size:
            book.writer.flush()
            if list(book.writer.log.bodies(position, position)) != [body]:
                raise Fault(f"{name}: event {position} differs from the one already held")
            return event
        if position != size + 1:
            raise Fault(f"{name}: event {size + 1} is missing: the next is {position}")
        if (position == 1) != (event["type"] == BookOpened.type):
            raise Fault(f"{name}: event {position} is out of place: a book opens once, and first")
        if book.writer.find(event["source"], event["id"]):
            raise Fault(f"{name}: event {position} repeats the source and id of an earlier one")
        # `read_stored` has shown that the event, written again, gives the same bytes.
        book.writer.append_copy(event)
        book.projector.apply(event, cell_of(event["type"], event["data"]))
        self.copied += 1
        if not position % 2000:
            book.writer.flush()
        return event

    def take_all(self, bodies: Iterable[bytes]) -> None:
        for body in bodies:
            self.take(body)
        self.flush()

    def root(self, book: str, position: int) -> bytes | None:
        """The book's root, if the book now ends at that position."""
        writer = self._books[book].writer
        writer.flush()
        return writer.log.head().root if writer.size == position else None

    def flush(self) -> None:
        for book in self._books.values():
            book.flush()


def become_mirror(ledger: Ledger) -> None:
    """Make a new ledger follow the feed and take nothing else."""
    with ledger.writing():
        if ledger.books() and not ledger.state("role"):
            raise Refusal(
                f"{ledger.path} has books of its own. If it was promoted, serve it without "
                "--mirror. A mirror starts from a new file or a backup"
            )
        ledger.set_state("role", "mirror")


def caught_up(ledger: Ledger) -> None:
    """The feed has been read to its end. What it brought may be what early messages waited for."""
    with ledger.writing():
        ledger.set_state("role", "")
        with intake(ledger, keep=False) as session:
            session.release_all()
