"""Who is asking, what they may see, and their way to the ledger."""

from base64 import b64decode
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Annotated, Any, Concatenate, ParamSpec, TypeVar

from anyio import to_process, to_thread
from fastapi import Depends, HTTPException, Request
from fastapi.security import HTTPBearer

from costbank import tokens
from costbank.tokens import Grant
from costbank.usecases.querying.book_query import BookQuery
from costbank.web.guard import names_loopback
from costbank_events.errors import Refusal
from costbank_ledger.ledger import Ledger
from costbank_projections.read import open_ledger
from costbank_tariffs.parties import Party

P = ParamSpec("P")
T = TypeVar("T")

_ANYONE = Grant("local")
# A browser asks for a password when it sees Basic; the token is that password.
_CHALLENGE = {"WWW-Authenticate": 'Basic realm="costbank", Bearer'}


class Forbidden(Refusal):
    code = "forbidden"


@dataclass(frozen=True)
class Caller:
    path: Path
    grant: Grant

    @property
    def is_member(self) -> bool:
        return self.grant.role == "member"

    @contextmanager
    def ledger(self) -> Iterator[Ledger]:
        with open_ledger(self.path) as ledger:
            yield ledger

    @contextmanager
    def query(self, book: str, as_of: str = "") -> Iterator[BookQuery]:
        with self.ledger() as ledger, ledger.reading():
            yield BookQuery(ledger, book, as_of)

    def books(self) -> list[dict[str, Any]]:
        with self.ledger() as ledger, ledger.reading():
            names = [self.grant.book] if self.is_member else ledger.books()
            return [BookQuery(ledger, name).summary() for name in names]

    def own(self, query: BookQuery) -> frozenset[str] | None:
        """The parties whose figures a member may see: itself, and its members if it is a group."""
        if not self.is_member:
            return None
        return frozenset([self.grant.party, *query.book.members(self.grant.party)])

    def parties(self, query: BookQuery) -> list[Party]:
        own = self.own(query)
        return [party for party in query.book.parties.values() if own is None or party.id in own]

    def party(self, query: BookQuery, party: str) -> str:
        """The party asked about. For a member it is itself by default, and never another."""
        own = self.own(query)
        if own is not None and party and party not in own:
            raise Forbidden("a member's token shows its own figures only")
        return query.party(party or self.grant.party)

    async def apart(
        self, work: Callable[Concatenate["Caller", P], T], *args: P.args, **kwargs: P.kwargs
    ) -> T:
        """Run long work in another process, where it cannot hold up ingest or other queries."""
        return await to_process.run_sync(partial(work, self, *args, **kwargs))


def _token_in(header: str) -> str:
    scheme, _, value = header.partition(" ")
    if scheme.lower() == "basic":
        with suppress(ValueError):
            user, _, password = b64decode(value).decode().partition(":")
            return password or user
    return value.strip() if scheme.lower() == "bearer" else ""


def _needs_tokens(request: Request, ledger: Ledger) -> bool:
    if not request.app.state.on_loopback or tokens.in_use(ledger):
        return True
    if not names_loopback(request):
        raise HTTPException(403, "without tokens, this service answers to loopback names only")
    return False


async def anyone(request: Request) -> None:
    """Takes no thread for a loopback name, so that health answers however busy they all are."""

    def check() -> None:
        with open_ledger(request.app.state.path) as ledger:
            _needs_tokens(request, ledger)

    if not names_loopback(request):
        await to_thread.run_sync(check)


def _holder_of(*roles: str) -> Any:
    # The scheme is a dependency only so that OpenAPI shows it.
    def caller(
        request: Request, _: Annotated[Any, Depends(HTTPBearer(auto_error=False))]
    ) -> Caller:
        path = request.app.state.path
        if request.method == "POST" and request.app.state.status.catching_up:
            raise HTTPException(503, "the ledger is catching up with its feed; try again shortly")
        with open_ledger(path) as ledger:
            if not _needs_tokens(request, ledger):
                return Caller(path, _ANYONE)
            grant = tokens.grant_of(ledger, _token_in(request.headers.get("authorization", "")))
        if grant is None:
            raise HTTPException(
                401, "a token is needed; in a browser it is the password", _CHALLENGE
            )
        if grant.role not in roles:
            raise HTTPException(403, f"this needs a token of the role {' or '.join(roles)}")
        request.state.is_member = grant.role == "member"
        if grant.book and request.path_params.get("book", grant.book) != grant.book:
            raise HTTPException(403, "a member's token is for its own book only")
        return Caller(path, grant)

    return Depends(caller)


Producer = Annotated[Caller, _holder_of("producer")]
Filer = Annotated[Caller, _holder_of("filer")]
Auditor = Annotated[Caller, _holder_of("filer", "auditor")]
Reader = Annotated[Caller, _holder_of("filer", "auditor", "member")]
