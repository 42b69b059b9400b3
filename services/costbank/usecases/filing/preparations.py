"""A filing or a close that one person prepares and another approves.

A book has at most one of each waiting. It holds a digest of the figures that were shown.
"""

import json
from typing import Any, Literal, NamedTuple

from costbank.usecases.recording.intake import check_writable
from costbank_ledger.ledger import Ledger, timestamp

Kind = Literal["filing", "close"]


class Preparation(NamedTuple):
    kind: Kind
    month: str
    request: dict[str, Any]
    """The fields of the filing's or the close's `Request`."""
    prepared: str


def prepare(ledger: Ledger, book: str, kind: Kind, month: str, request: dict[str, Any]) -> None:
    with ledger.writing():
        check_writable(ledger)
        row = [book, kind, month, json.dumps(request), timestamp()]
        ledger.conn.execute("INSERT OR REPLACE INTO preparations VALUES (?, ?, ?, ?, ?)", row)


def waiting(ledger: Ledger, book: str) -> dict[str, Preparation]:
    query = "SELECT kind, month, request, prepared FROM preparations WHERE book = ?"
    rows = ledger.conn.execute(query, [book])
    return {
        kind: Preparation(kind, month, json.loads(asked), at) for kind, month, asked, at in rows
    }


def discard(ledger: Ledger, book: str, kind: Kind) -> None:
    with ledger.writing():
        ledger.conn.execute("DELETE FROM preparations WHERE book = ? AND kind = ?", [book, kind])
