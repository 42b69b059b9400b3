"""Appending to one book. This is the only code that inserts an event."""

from collections.abc import Iterable
from typing import Any

import orjson

from costbank_events.event import Event, canonical
from costbank_ledger.ledger import timestamp
from costbank_ledger.log import Log
from costbank_ledger.merkle import leaf_hash

_COLUMNS = 6
# Many rows to a statement nearly halves the cost of each.
_ROWS = 100


def _insert(rows: int) -> str:
    return "INSERT INTO events VALUES " + ",".join(["(?,?,?,?,CAST(? AS TEXT),?)"] * rows)


class Writer:
    """Lives within one write transaction. What it is given reaches the file on `flush`."""

    def __init__(self, log: Log) -> None:
        self.log = log
        self._tree = log.head()
        self.size = self._tree.size
        # A clock that is set back must not reorder history.
        self._now = max(timestamp(), log.at(self.size)["recorded"] if self.size else "")
        self._values: list[Any] = []
        self._known: dict[tuple[str, str], Event | None] = {}

    def look_up(self, identities: Iterable[tuple[str, str]]) -> None:
        """Make `find` quick for these pairs of source and id, with one query for each source."""
        by_source: dict[str, list[str]] = {}
        for identity in identities:
            self._known.setdefault(identity, None)
            by_source.setdefault(identity[0], []).append(identity[1])
        query = """SELECT events.id, body FROM json_each(?) AS wanted CROSS JOIN events
                   WHERE book = ? AND source = ? AND events.id = wanted.value"""
        for source, ids in by_source.items():
            args = [orjson.dumps(ids).decode(), self.log.book, source]
            for id, body in self.log.ledger.conn.execute(query, args):
                self._known[source, id] = orjson.loads(body)

    def find(self, source: str, id: str) -> Event | None:
        try:
            return self._known[source, id]
        except KeyError:
            return self.log.find(source, id)

    def append(self, event: Event) -> None:
        """Give the event its position and its time, and keep its canonical bytes."""
        event["position"] = self.size + 1
        event["recorded"] = self._now
        self.copy(event, canonical(event))

    def copy(self, event: Event, body: bytes) -> None:
        """Keep the bytes of an event that already has its position and time."""
        self.size += 1
        source, id = identity = event["source"], event["id"]
        self._known[identity] = event
        self._values += (self.log.book, self.size, source, id, body, leaf_hash(body))

    def flush(self) -> None:
        values, self._values = self._values, []
        self._known.clear()
        if not values:
            return
        conn, step = self.log.ledger.conn, _ROWS * _COLUMNS
        for start in range(0, len(values), step):
            part = values[start : start + step]
            conn.execute(_insert(len(part) // _COLUMNS), part)
        self._tree.extend(values[_COLUMNS - 1 :: _COLUMNS])
        head = [self.log.book, self._tree.size, self._tree.peaks]
        conn.execute("INSERT INTO heads VALUES (?, ?, ?)", head)
