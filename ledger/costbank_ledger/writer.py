"""Appending to one book. This is the only code that inserts an event."""

from collections.abc import Iterable, Sequence
from hashlib import sha256
from secrets import token_urlsafe
from typing import Any, Final

import orjson

from costbank_events.event import Event, canonical
from costbank_events.repeats import Repeats
from costbank_ledger.ledger import timestamp
from costbank_ledger.log import Log

ROWS: Final = 1000
"""A flush of this many events is quickest: one statement, run while the caller reads on."""

_COLUMNS = 6
_WORTH_A_THREAD = 200
# Many rows to a statement nearly halves the cost of each.
_INSERTS = {
    rows: "INSERT INTO events VALUES " + ",".join(["(?,?,?,?,?,?)"] * rows)
    for rows in (ROWS, _WORTH_A_THREAD, 20, 1)
}


def _salts(count: int) -> list[str]:
    """120 random bits each. They are drawn many at a time, which is much quicker."""
    text = token_urlsafe(15 * count)
    return [text[at : at + 20] for at in range(0, len(text), 20)]


class Writer:
    """Lives within one write transaction. What it is given reaches the file on `flush`."""

    def __init__(self, log: Log, by: str = "") -> None:
        self.log = log
        self.by = by
        self._tree = log.head()
        self.size = self._tree.size
        # A clock that is set back must not reorder history.
        self.clock = timestamp()
        self.now = max(self.clock, log.at(self.size)["recorded"] if self.size else "")
        self._start = self.size
        self._salts: list[str] = []
        self._pending: list[Event] = []
        # By source and id: the events that are pending or looked up, and None for those absent.
        self._known: dict[str, dict[str, Event | None]] = {}

    def look_up(self, events: Sequence[Event]) -> None:
        """Make `find` quick for these events' identities, with one query for each source."""
        wanted: dict[str, list[str]] = {source: [] for source in {e["source"] for e in events}}
        for event in events:
            wanted[event["source"]].append(event["id"])
        for source, ids in wanted.items():
            stored = {id: orjson.loads(body) for id, body in self._stored(source, ids)}
            self._known[source] = dict.fromkeys(ids) | stored | self._known.get(source, {})

    def are_new(self, repeats: Repeats) -> bool:
        """Whether none has the identity of another, or of an event in the book."""
        self.flush()
        sources = {shape.source for shape in repeats.sums}
        for source in sources:
            ids = repeats.ids
            if len(sources) > 1:
                pairs = zip(ids, repeats.shapes, strict=True)
                ids = tuple(id for id, shape in pairs if shape.source == source)
            if len(set(ids)) < len(ids) or self._stored(source, ids):
                return False
        return True

    def _stored(self, source: str, ids: Sequence[str]) -> list[tuple[str, str]]:
        query = """SELECT events.id, body FROM json_each(?) AS wanted CROSS JOIN events
                   WHERE book = ? AND source = ? AND events.id = wanted.value"""
        args = [orjson.dumps(ids).decode(), self.log.book, source]
        return self.log.ledger.conn.execute(query, args).fetchall()

    def find(self, source: str, id: str) -> Event | None:
        try:
            return self._known[source][id]
        except KeyError:
            return self.log.find(source, id)

    def append(self, event: Event) -> None:
        """Give a new event its position, its time, its recorder and its salt."""
        event["position"] = self.size + 1
        event["recorded"] = self.now
        event["by"] = self.by
        if not self._salts:
            self._salts = _salts(min(ROWS, 1 + self.size - self._start))
        event["salt"] = self._salts.pop()
        self.append_copy(event)

    def append_copy(self, event: Event) -> None:
        """Take the next event as another ledger stored it."""
        self.size += 1
        self._pending.append(event)
        try:
            self._known[event["source"]][event["id"]] = event
        except KeyError:
            self._known[event["source"]] = {event["id"]: event}

    def append_repeats(self, repeats: Repeats, filed_through: str) -> None:
        """As `append` for each, and then `flush`. Those of months already filed are marked late."""
        self.flush()
        added = {"recorded": self.now, "by": self.by, **repeats.added}
        added |= {"row": 0} if repeats.rows else {}
        late = added | {"late": True}
        templates = {
            shape: shape.template(late if shape.data["month"] <= filed_through else added)
            for shape in repeats.sums
        }
        first, self.size = self.size + 1, self.size + len(repeats)
        bodies = repeats.bodies(templates, first, _salts(len(repeats)))
        sources = [shape.source for shape in repeats.shapes]
        self._insert(range(first, self.size + 1), sources, repeats.ids, bodies)

    def flush(self) -> None:
        events, self._pending = self._pending, []
        self._known.clear()
        if events:
            self._insert(
                [event["position"] for event in events],
                [event["source"] for event in events],
                [event["id"] for event in events],
                [canonical(event).decode() for event in events],
            )

    def _insert(
        self,
        positions: Iterable[int],
        sources: Sequence[str],
        ids: Sequence[str],
        bodies: list[str],
    ) -> None:
        hashes = [sha256(b"\x00" + body.encode()).digest() for body in bodies]  # leaf_hash, inlined
        book, ledger = self.log.book, self.log.ledger
        values: list[Any] = [book] * (_COLUMNS * len(bodies))
        # sqlite3 binds str and bytearray directly, but asks bytes for an adapter first.
        for column, its in enumerate((positions, sources, ids, bodies, map(bytearray, hashes)), 1):
            values[column::_COLUMNS] = its
        self._tree.extend(hashes)
        ledger.conn.execute(
            "INSERT INTO heads VALUES (?, ?, ?)", [book, self.size, self._tree.peaks]
        )
        while values:
            rows = next(size for size in _INSERTS if size * _COLUMNS <= len(values))
            run = ledger.execute_in_background if rows >= _WORTH_A_THREAD else ledger.conn.execute
            run(_INSERTS[rows], values[: rows * _COLUMNS])
            del values[: rows * _COLUMNS]
