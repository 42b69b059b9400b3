"""Messages that could not be accepted, kept raw with their origin and reason."""

import json
from collections.abc import Iterator
from typing import Any, NamedTuple

from sqlite_utils.db import Table

from costbank_events.codec import Headers
from costbank_events.errors import NotFound, Refusal
from costbank_ledger.ledger import Ledger, timestamp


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
            "INSERT INTO rejects VALUES (NULL, ?, ?, ?, ?, ?, ?, ?, ?, 'open', '', 0)",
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
        self._table.update(number, {"reason": str(refusal), "awaits": refusal.awaits})

    def accept(self, number: int, how: str) -> None:
        self._table.update(number, {"status": "accepted", "resolution": f"{timestamp()} {how}"})

    def outbox(self, limit: int) -> list[Reject]:
        """Those not yet copied to the dead-letter topic."""
        return list(self._where("copied = 0", limit=limit))

    def mark_copied(self, through: int) -> None:
        self._ledger.conn.execute(
            "UPDATE rejects SET copied = 1 WHERE copied = 0 AND number <= ?", [through]
        )
