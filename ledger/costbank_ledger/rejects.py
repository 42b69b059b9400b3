"""Messages that could not be accepted, kept raw with their origin and reason."""

import json
from collections.abc import Iterable, Iterator
from typing import Any, Final, NamedTuple

from sqlite_utils.db import Table

from costbank_events.codec import Headers
from costbank_events.errors import NotFound, Refusal
from costbank_events.event import MAX_EVENT_BYTES
from costbank_ledger.ledger import Ledger, timestamp

FED_BYTES: Final = MAX_EVENT_BYTES + 1
"""How much of a message goes on the feed. One that is longer can never be accepted."""


class Message(NamedTuple):
    origin: str
    key: bytes | None
    value: bytes | None
    headers: Headers


class Reject(NamedTuple):
    number: int
    received: str
    message: Message
    book: str
    """The book that the message names, as far as it can be read."""
    reason: str
    status: str
    """`open`, `accepted` or `dismissed`."""
    resolution: str


def _reject(row: dict[str, Any]) -> Reject:
    headers = [
        (name, None if value is None else bytes.fromhex(value))
        for name, value in json.loads(row["headers"])
    ]
    message = Message(row["origin"], row["key"], row["value"], headers)
    rest = (row[name] for name in ("book", "reason", "status", "resolution"))
    return Reject(row["number"], row["received"], message, *rest)


class Rejects:
    def __init__(self, ledger: Ledger) -> None:
        self._ledger = ledger

    @property
    def _table(self) -> Table:
        return self._ledger.db.table("rejects")

    def add(self, message: Message, book: str, refusal: Refusal) -> None:
        headers = [[name, None if raw is None else raw.hex()] for name, raw in message.headers]
        self._ledger.conn.execute(
            "INSERT INTO rejects VALUES (NULL, ?, ?, ?, ?, ?, ?, ?, ?, 'open', '', 0, 1, 0)",
            [timestamp(), *message[:3], json.dumps(headers), book, str(refusal), refusal.awaits],
        )

    def _where(self, condition: str, *args: object, limit: int | None = None) -> Iterator[Reject]:
        return map(_reject, self._table.rows_where(condition, args, "number", limit=limit))

    def get(self, number: int) -> Reject:
        for reject in self._where("number = ?", min(number, 2**63 - 1)):
            return reject
        raise NotFound(f"there is no rejected message {number}")

    def listed(
        self, *, resolved_too: bool = False, after: int = 0, limit: int | None = None
    ) -> Iterator[Reject]:
        which = "" if resolved_too else "AND status = 'open'"
        return self._where(f"number > ? {which}", after, limit=limit)

    def count_open(self) -> int:
        return int(self._ledger.value("SELECT count(*) FROM rejects WHERE status = 'open'"))

    def awaited(self, book: str) -> set[str]:
        """What the book's early messages are waiting for."""
        query = "SELECT DISTINCT awaits FROM rejects WHERE status = 'open' AND book = ?"
        return {awaits for (awaits,) in self._ledger.conn.execute(query, [book]) if awaits}

    def awaiting(self, book: str, what: str) -> list[Reject]:
        return list(self._where("status = 'open' AND book = ? AND awaits = ?", book, what))

    def refuse_again(self, number: int, refusal: Refusal) -> None:
        self._change(number, reason=str(refusal), awaits=refusal.awaits)

    def accept(self, number: int, how: str) -> None:
        self._change(number, status="accepted", resolution=f"{timestamp()} {how}")

    def _change(self, number: int, **columns: str) -> None:
        changes = self._table.get(number)["changes"] + 1
        self._table.update(number, columns | {"changes": changes})

    def outbox(self, limit: int) -> list[Reject]:
        """Those not yet copied to the dead-letter topic."""
        return list(self._where("copied = 0", limit=limit))

    def mark_copied(self, through: int) -> None:
        self._ledger.conn.execute(
            """UPDATE rejects SET copied = 1, changes = changes + 1
               WHERE copied = 0 AND number <= ?""",
            [through],
        )

    def values_at(self, origins: Iterable[str]) -> set[tuple[str, bytes]]:
        """Of the messages from these origins, each origin with the start of its value."""
        if not self._ledger.value("SELECT 1 FROM rejects"):
            return set()
        query = """SELECT origin, value FROM rejects
                   WHERE origin IN (SELECT value FROM json_each(?))"""
        found = self._ledger.conn.execute(query, [json.dumps([*origins])])
        return {(origin, (value or b"")[:FED_BYTES]) for origin, value in found}

    # A copy of the ledger gets them through the feed.

    def unfed(self, limit: int) -> dict[int, dict[str, Any]]:
        """By number, those that are new or have changed, as JSON."""
        found = {}
        for row in self._table.rows_where("changes > fed", [], "number", limit=limit):
            for name in ("key", "value"):
                row[name] = None if row[name] is None else row[name][:FED_BYTES].hex()
            row["headers"] = row["headers"] if len(row["headers"]) < 2 * FED_BYTES else "[]"
            del row["fed"]
            found[row.pop("number")] = row
        return found

    def mark_fed(self, changes: dict[int, int]) -> None:
        marks = [(count, number) for number, count in changes.items()]
        self._ledger.conn.executemany("UPDATE rejects SET fed = ? WHERE number = ?", marks)

    def copy(self, given: dict[str, Any]) -> None:
        """Take one from the feed, unless it is held here in a later state."""
        row = {name: given[name] for name in self._table.columns_dict if name in given}
        row["fed"] = row["changes"]
        raw = {name: row.pop(name) for name in ("key", "value")}
        query = "SELECT number, changes FROM rejects WHERE origin = ? AND received = ?"
        held = self._ledger.conn.execute(query, [row["origin"], row["received"]]).fetchone()
        if not held:
            self._table.insert(
                row | {k: v if v is None else bytes.fromhex(v) for k, v in raw.items()}
            )
        elif held[1] <= row["changes"]:
            self._table.update(held[0], row)
