"""Tokens for the HTTP service. Only their hashes are stored."""

import json
import re
import secrets
from collections.abc import Sequence
from datetime import date
from hashlib import sha256
from typing import Any, NamedTuple

from costbank.usecases.querying.book_query import BookQuery
from costbank.usecases.recording.roles import as_writer
from costbank_events.errors import Conflict, Forbidden, NotFound, Refusal, unknown
from costbank_events.event import Event
from costbank_events.models import MODELS, OWN_SOURCE, PREFIX
from costbank_ledger.changes import Changes
from costbank_ledger.ledger import Ledger, timestamp

# They answer queries, so they may have tokens of their own.
_FOLLOWERS = ("mirror", "backup")


class Scope(NamedTuple):
    """What a producer's token may post. An empty list allows any."""

    books: tuple[str, ...] = ()
    sources: tuple[str, ...] = ()
    types: tuple[str, ...] = ()

    def check(self, event: Event, what: str = "post") -> None:
        """Refuse an event that is outside this scope."""
        given = (event["data"]["book"], event["source"], event["type"].removeprefix(PREFIX))
        for field, allowed, value in zip(("book", "source", "type"), self, given, strict=True):
            if allowed and value not in allowed:
                raise Forbidden(
                    f"this token may {what} only the {field}s {', '.join(allowed)}", field=field
                )


class Grant(NamedTuple):
    """What a token allows. `book` is the only one, if any. `party` is a member's."""

    role: str
    book: str = ""
    party: str = ""
    name: str = ""
    scope: Scope = Scope()


def grant_for(
    role: str, books: Sequence[str], party: str, sources: Sequence[str], types: Sequence[str]
) -> Grant:
    """The grant that `tokens create` asks for, if its options go together."""
    if role == "producer" and not party:
        return Grant(role, scope=_checked_scope(books, sources, types))
    if role == "member" and len(books) == 1 and party and not (sources or types):
        return Grant(role, books[0], party)
    if books[1:] or party or sources or types or role == "member" or not all(books):
        raise Refusal(
            "a member's token needs one --book and --party; a producer's may take --book, "
            "--source and --type; any other may take one --book"
        )
    return Grant(role, "".join(books), scope=Scope(tuple(books)))


def _checked_scope(books: Sequence[str], sources: Sequence[str], types: Sequence[str]) -> Scope:
    known = [name.removeprefix(PREFIX) for name in MODELS]
    short = [each.removeprefix(PREFIX) for each in types]
    for each in (each for each in short if each not in known):
        raise Refusal(unknown("type", each, known))
    if not all([*books, *sources]):
        raise Refusal("--book and --source cannot be empty")
    if OWN_SOURCE in sources:
        raise Refusal(f"the source {OWN_SOURCE} is reserved for the events that costbank writes")
    return Scope(tuple(books), tuple(sources), tuple(short))


def _hashed(token: str) -> str:
    # A token is 256 random bits, so a quick hash is as safe as a slow one.
    return sha256(token.encode(errors="replace")).hexdigest()


def create(ledger: Ledger, name: str, grant: Grant, expires: date | None = None) -> str:
    """Gives the new token's secret, which is not stored. It works through the day it `expires`."""
    if (last := expires.isoformat() if expires else "") and last < timestamp()[:10]:
        raise Refusal(f"{last} is past, so the token would never work")
    if not re.fullmatch(r"[\w.@-]{1,64}", name):
        raise Refusal("a token's name is 1 to 64 letters, digits, '_', '.', '@' or '-'")
    token = f"cbk_{secrets.token_urlsafe(32)}"
    with as_writer(ledger, *_FOLLOWERS):
        # A new ledger gets its tokens before its books. Later, a mistyped name is refused.
        if grant.party and ledger.books():
            BookQuery(ledger, grant.book).party(grant.party)
        if ledger.value("SELECT 1 FROM tokens WHERE name = ?", name):
            raise Conflict(f"there is already a token named {name}")
        row = {
            "name": name,
            "hash": _hashed(token),
            "created": timestamp(),
            "revoked": "",
            "expires": last,
        }
        scope = {name: values for name, values in grant.scope._asdict().items() if values}
        Changes(ledger).put("tokens", grant._asdict() | row | {"scope": json.dumps(scope)})
    return token


def listed(ledger: Ledger) -> list[dict[str, Any]]:
    columns = "name, role, book, party, created, revoked, scope, expires"
    rows = ledger.db.table("tokens").rows_where(select=columns, order_by="created")
    return [row | {"scope": json.loads(row["scope"])} for row in rows]


def revoke(ledger: Ledger, name: str) -> None:
    """The row stays, so that revoking the last token does not open the service to all."""
    with as_writer(ledger, *_FOLLOWERS):
        if name not in (names := [row["name"] for row in listed(ledger)]):
            raise NotFound(unknown("token", name, names))
        for row in list(ledger.db.table("tokens").rows_where("name = ? AND revoked = ''", [name])):
            Changes(ledger).put("tokens", row | {"revoked": timestamp()})


def in_use(ledger: Ledger) -> bool:
    """Whether a token was ever made. From then on, every request needs one."""
    return bool(ledger.value("SELECT 1 FROM tokens"))


def grant_of(ledger: Ledger, token: str) -> Grant | None:
    """None if the token is unknown, revoked or expired."""
    query = """SELECT role, book, party, name, scope FROM tokens
               WHERE hash = ? AND revoked = '' AND (expires = '' OR expires >= ?)"""
    row = ledger.conn.execute(query, [_hashed(token), timestamp()[:10]]).fetchone()
    if row is None:
        return None
    scope = Scope(**{name: tuple(values) for name, values in json.loads(row[-1]).items()})
    return Grant._make([*row[:-1], scope])
