"""Reading one book's events."""

from bisect import bisect_right
from collections.abc import Iterator, Sequence
from typing import Final, NamedTuple

import orjson

from costbank_events.errors import Fault, NotFound, unknown
from costbank_events.event import Event
from costbank_ledger.ledger import Ledger
from costbank_ledger.merkle import Span, Tree, root_of

# A quick sieve on the stored text: an event must contain one text of each inner sequence.
Needles = Sequence[Sequence[str]]


class EventRow(NamedTuple):
    position: int
    source: str
    id: str
    body: bytes
    hash: bytes


ROWS_BETWEEN: Final = """SELECT position, source, id, CAST(body AS BLOB), hash FROM events
                         WHERE book = ? AND position BETWEEN ? AND ? ORDER BY position"""


class Log:
    def __init__(self, ledger: Ledger, book: str) -> None:
        self.ledger = ledger
        self.book = book

    def size(self) -> int:
        return self.ledger.value("SELECT max(size) FROM heads WHERE book = ?", self.book) or 0

    def head(self) -> Tree:
        """The book's tree, as stored by the last append."""
        query = "SELECT size, peaks FROM heads WHERE book = ? ORDER BY size DESC LIMIT 1"
        return Tree(*self.ledger.conn.execute(query, [self.book]).fetchone() or ())

    def heads(self, after: int = 0) -> Iterator[Tree]:
        query = "SELECT size, peaks FROM heads WHERE book = ? AND size > ? ORDER BY size"
        return (Tree(*row) for row in self.ledger.conn.execute(query, [self.book, after]))

    def rows(self, first: int, last: int) -> Iterator[EventRow]:
        return map(EventRow._make, self.ledger.conn.execute(ROWS_BETWEEN, [self.book, first, last]))

    def bodies(self, first: int, last: int, containing: Needles = ()) -> Iterator[bytes]:
        """The stored bytes of the events from `first` through `last`."""
        sieve = "".join(
            f" AND ({' OR '.join(['instr(body, ?)'] * len(choices))})" for choices in containing
        )
        query = f"""SELECT CAST(body AS BLOB) FROM events
                    WHERE book = ? AND position BETWEEN ? AND ? {sieve} ORDER BY position"""
        args = [self.book, first, last, *(text for choices in containing for text in choices)]
        return (body for (body,) in self.ledger.conn.execute(query, args))

    def events(self, first: int, last: int, containing: Needles = ()) -> Iterator[Event]:
        return map(self._parse, self.bodies(first, last, containing))

    def at(self, position: int) -> Event:
        for event in self.events(position, position):
            return event
        raise Fault(f"{self.book}: event {position} is missing; run `costbank verify`")

    def recorder(self, position: int) -> str:
        """An event's `by`, or '' for one that was recorded in format 1."""
        query = "SELECT json_extract(body, '$.by') FROM events WHERE book = ? AND position = ?"
        return self.ledger.value(query, self.book, position) or ""

    def find(self, source: str, id: str) -> Event | None:
        query = "SELECT body FROM events WHERE book = ? AND source = ? AND id = ?"
        body = self.ledger.value(query, self.book, source, id)
        return None if body is None else self._parse(body)

    def find_all(self, source: str, ids: Sequence[str]) -> dict[str, Event]:
        """Those of a source's events that have one of these ids, with one query."""
        query = """SELECT events.id, body FROM json_each(?) AS wanted CROSS JOIN events
                   WHERE book = ? AND source = ? AND events.id = wanted.value"""
        rows = self.ledger.conn.execute(query, [orjson.dumps(ids).decode(), self.book, source])
        return {id: orjson.loads(body) for id, body in rows.fetchall()}

    def starting_with(self, source: str, prefix: str) -> Iterator[Event]:
        """A source's events whose ids start with `prefix`."""
        query = "SELECT body FROM events WHERE book = ? AND source = ? AND id >= ? AND id < ?"
        rows = self.ledger.conn.execute(query, [self.book, source, prefix, prefix + "\U0010ffff"])
        return (self._parse(body) for (body,) in rows)

    def position_at(self, time: str) -> int:
        """How many events the book held at a `timestamp`. Recorded times never go back."""
        positions = range(1, self.size() + 1)
        return bisect_right(positions, time, key=lambda position: self.at(position)["recorded"])

    def root_at(self, position: int) -> str:
        """The root of the events through a position, from the stored head before it."""
        query = """SELECT size, peaks FROM heads WHERE book = ? AND size <= ?
                   ORDER BY size DESC LIMIT 1"""
        tree = Tree(*self.ledger.conn.execute(query, [self.book, position]).fetchone() or ())
        tree.extend(row.hash for row in self.rows(tree.size + 1, position))
        return tree.root.hex()

    def root_over(self, span: Span) -> bytes:
        """The root of a subtree, from the stored hashes."""
        return root_of(row.hash for row in self.rows(span[0] + 1, span[1]))

    def _parse(self, body: bytes | str) -> Event:
        try:
            event: Event = orjson.loads(body)
        except orjson.JSONDecodeError:
            raise Fault(f"{self.book}: a stored event is damaged; run `costbank verify`") from None
        return event


def log_of(ledger: Ledger, book: str) -> Log:
    log = Log(ledger, book)
    if not log.size():
        raise NotFound(unknown("book", book, ledger.books()))
    return log
