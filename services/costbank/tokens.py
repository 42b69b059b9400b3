"""Tokens for the HTTP service. Only their hashes are stored."""

import re
import secrets
from hashlib import sha256
from typing import Any, Final, NamedTuple

from costbank.usecases.querying.book_query import BookQuery
from costbank_events.errors import Conflict, NotFound, Refusal, unknown
from costbank_ledger.ledger import Ledger, timestamp

ROLES: Final = ("producer", "filer", "auditor", "member")


class Grant(NamedTuple):
    role: str
    book: str = ""
    party: str = ""


def _hashed(token: str) -> str:
    # A token is 256 random bits, so a quick hash is as safe as a slow one.
    return sha256(token.encode(errors="replace")).hexdigest()


def create(ledger: Ledger, name: str, grant: Grant) -> str:
    if not re.fullmatch(r"[\w.@-]{1,64}", name):
        raise Refusal("a token's name is 1 to 64 letters, digits, '_', '.', '@' or '-'")
    if {bool(grant.book), bool(grant.party)} != {grant.role == "member"}:
        raise Refusal("a member's token needs --book and --party, and no other takes them")
    token = f"cbk_{secrets.token_urlsafe(32)}"
    with ledger.writing():
        if grant.party:
            BookQuery(ledger, grant.book).party(grant.party)
        if ledger.value("SELECT 1 FROM tokens WHERE name = ?", name):
            raise Conflict(f"there is already a token named {name}")
        row = {"name": name, "hash": _hashed(token), "created": timestamp(), "revoked": ""}
        ledger.db.table("tokens").insert(row | grant._asdict())
    return token


def listed(ledger: Ledger) -> list[dict[str, Any]]:
    columns = "name, role, book, party, created, revoked"
    return list(ledger.db.table("tokens").rows_where(select=columns, order_by="created"))


def revoke(ledger: Ledger, name: str) -> None:
    """The row stays, so that revoking the last token does not open the service to all."""
    with ledger.writing():
        if name not in (names := [row["name"] for row in listed(ledger)]):
            raise NotFound(unknown("token", name, names))
        ledger.db.table("tokens").update(name, {"revoked": timestamp()})


def in_use(ledger: Ledger) -> bool:
    return bool(ledger.value("SELECT 1 FROM tokens"))


def grant_of(ledger: Ledger, token: str) -> Grant | None:
    query = "SELECT role, book, party FROM tokens WHERE hash = ? AND revoked = ''"
    row = ledger.conn.execute(query, [_hashed(token)]).fetchone()
    return Grant(*row) if row else None
