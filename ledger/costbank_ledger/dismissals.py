"""Which messages were given up on.

A copy of the ledger reads old messages again, against a later book. Without these it would
accept one that was dismissed and sent again under another id, and so count it twice.
"""

import json
from collections.abc import Iterable
from hashlib import sha256
from typing import NamedTuple

from costbank_ledger.ledger import Ledger


class Dismissal(NamedTuple):
    origin: str
    digest: str
    """Of the value, since a recreated topic gives the same origin to another message."""
    resolution: str


def digest_of(value: bytes | None) -> str:
    return sha256(value or b"").hexdigest()


class Dismissals:
    def __init__(self, ledger: Ledger) -> None:
        self._ledger = ledger

    def add(self, dismissal: Dismissal) -> None:
        """Also closes that message, if it is open here."""
        self._ledger.conn.execute(
            "INSERT INTO dismissals VALUES (NULL, ?, ?, ?) ON CONFLICT DO NOTHING", dismissal
        )
        query = "SELECT number, value FROM rejects WHERE status = 'open' AND origin = ?"
        for number, value in self._ledger.conn.execute(query, [dismissal.origin]).fetchall():
            if digest_of(value) == dismissal.digest:
                close = """UPDATE rejects SET status = 'dismissed', resolution = ?,
                           changes = changes + 1 WHERE number = ?"""
                self._ledger.conn.execute(close, [dismissal.resolution, number])

    def among(self, origins: Iterable[str]) -> dict[tuple[str, str], Dismissal]:
        """Those of these origins, by origin and digest."""
        if not self._ledger.conn.execute("SELECT 1 FROM dismissals").fetchone():
            return {}
        query = """SELECT origin, digest, resolution FROM dismissals
                   WHERE origin IN (SELECT value FROM json_each(?))"""
        return {
            row[:2]: Dismissal(*row)
            for row in self._ledger.conn.execute(query, [json.dumps([*origins])])
        }

    def after(self, number: int) -> dict[int, Dismissal]:
        rows = self._ledger.conn.execute(
            "SELECT * FROM dismissals WHERE number > ? ORDER BY number", [number]
        )
        return {row[0]: Dismissal(*row[1:]) for row in rows}
