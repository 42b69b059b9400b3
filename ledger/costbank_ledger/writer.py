"""Appending to one book. This is the only code that inserts an event."""

from collections.abc import Sequence
from secrets import token_urlsafe
from typing import Final

from costbank_events.event import Event, canonical
from costbank_ledger.ledger import timestamp
from costbank_ledger.log import Log
from costbank_ledger.merkle import leaf_hash

_COLUMNS: Final = 6
# Many rows to a statement nearly halves the cost of each.
_ROWS_AT_ONCE: Final = 100
_MOST_SALTS: Final = 1000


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
            stored = self.log.find_all(source, ids)
            self._known[source] = dict.fromkeys(ids) | stored | self._known.get(source, {})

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
            self._salts = _salts(min(_MOST_SALTS, 1 + self.size - self._start))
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

    def flush(self) -> None:
        """Insert the pending events, and the head of the tree that now includes them."""
        events, self._pending = self._pending, []
        self._known.clear()
        if not events:
            return
        book, conn = self.log.book, self.log.ledger.conn
        bodies = list(map(canonical, events))
        hashes = list(map(leaf_hash, bodies))
        self._tree.extend(hashes)
        conn.execute("INSERT INTO heads VALUES (?, ?, ?)", [book, self.size, self._tree.peaks])
        values: list[object] = []
        # sqlite3 binds str and bytearray directly, but asks bytes for an adapter first.
        for event, body, leaf in zip(events, bodies, map(bytearray, hashes), strict=True):
            values += book, event["position"], event["source"], event["id"], body.decode(), leaf
        for start in range(0, len(values), _COLUMNS * _ROWS_AT_ONCE):
            some = values[start : start + _COLUMNS * _ROWS_AT_ONCE]
            rows = ",".join(["(?,?,?,?,?,?)"] * (len(some) // _COLUMNS))
            conn.execute(f"INSERT INTO events VALUES {rows}", some)
