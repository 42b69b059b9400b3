"""Tokens, kept mappings and prepared acts: rows that are no events, and that every copy needs.

Each change is numbered, so that the feed can carry it, and stamped, so that a copy which reads it
twice or out of turn keeps the later one.
"""

from collections.abc import Mapping
from datetime import datetime, timedelta
from typing import Any, Final, NamedTuple

import orjson

from costbank_ledger.ledger import Ledger, timestamp

_KEYS: Final = {"tokens": ("hash",), "mappings": ("book", "name"), "preparations": ("book", "kind")}


class Change(NamedTuple):
    table: str
    key: list[str]
    changed: str
    row: dict[str, Any] | None
    """None if it was removed."""


def _is_keyed(table: str) -> str:
    return " AND ".join(f"{column} = ?" for column in _KEYS[table])


class Changes:
    def __init__(self, ledger: Ledger) -> None:
        self._ledger = ledger

    def put(self, table: str, row: Mapping[str, Any]) -> None:
        self._make(table, [row[column] for column in _KEYS[table]], dict(row))

    def remove(self, table: str, *key: str) -> None:
        self._make(table, list(key), None)

    def _make(self, table: str, key: list[str], row: dict[str, Any] | None) -> None:
        changed = timestamp()
        if (before := self._changed(table, key) or "") >= changed:
            changed = timestamp(datetime.fromisoformat(before) + timedelta(microseconds=1))
        self.take(Change(table, key, changed, row))

    def _changed(self, table: str, key: list[str]) -> str | None:
        query = f"SELECT changed FROM changes WHERE subject = json_array(?{', ?' * len(key)})"
        changed: str | None = self._ledger.value(query, table, *key)
        return changed

    def is_news(self, change: Change) -> bool:
        """Whether taking it would alter this ledger."""
        held = self._changed(change.table, change.key)
        if held != change.changed:
            return held is None or held < change.changed
        # Rows from ledger format 2 have no stamp. The writer's then hold.
        return self._row(change.table, change.key) != change.row

    def take(self, change: Change) -> None:
        """Apply a change, unless the ledger holds a later one."""
        if not self.is_news(change):
            return
        table, key, changed, row = change
        self._ledger.conn.execute(f"DELETE FROM {table} WHERE {_is_keyed(table)}", key)
        if row:
            self._ledger.db.table(table).insert(row)
        subject = f"json_array(?{', ?' * len(key)})"
        self._ledger.conn.execute(
            f"REPLACE INTO changes VALUES (NULL, {subject}, ?)", [table, *key, changed]
        )

    def _row(self, table: str, key: list[str]) -> dict[str, Any] | None:
        return next(self._ledger.db.table(table).rows_where(_is_keyed(table), key), None)

    def after(self, number: int) -> dict[int, Change]:
        query, found = "SELECT * FROM changes WHERE number > ? ORDER BY number", {}
        for at, subject, changed in self._ledger.conn.execute(query, [number]).fetchall():
            table, *key = orjson.loads(subject)
            found[at] = Change(table, key, changed, self._row(table, key))
        return found
