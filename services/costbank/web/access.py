"""Letting a request in: its token, its role, and its way to a worker."""

from base64 import b64decode
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Annotated, Any, TypeVar

from fastapi import Depends, HTTPException, Request
from fastapi.dependencies.models import Dependant
from fastapi.security import HTTPBearer

from costbank.usecases.access import tokens
from costbank.usecases.access.tokens import Grant
from costbank.usecases.filing.unread import TopicEnds
from costbank.usecases.recording import actor
from costbank.web.caller import Caller, Job
from costbank.web.feed_ack import is_write, refusal_to_write
from costbank.web.guard import names_loopback
from costbank.web.sign_ins import COOKIE
from costbank_events.errors import unknown

T = TypeVar("T")

# The routes that name no book, and yet keep a token to its own.
_WITHIN_A_BOOK = ("/", "/open", "/v1/books", "/v1/events")
_ANYONE = Grant("local")
_WARNINGS = 5


@dataclass(frozen=True)
class Admitted:
    """A caller that was let in. Its jobs run in worker processes, with the caller as they start."""

    caller: Caller
    state: Any

    async def quick(self, job: Job[T]) -> T:
        """For a job whose time does not grow with the book."""
        result: T = await self.state.quick.run(partial(job, self.caller))
        return result

    async def slow(self, job: Job[T]) -> T:
        """For a job that may read a whole book."""
        result: T = await self.state.slow.run(partial(job, self.caller))
        return result

    async def topic_ends(self) -> TopicEnds | None:
        """How far Kafka's topics reach, or None if the service has no broker."""
        if self.state.kafka is None:
            return None
        from costbank.kafka.topic_ends import topic_ends  # slow to import

        return await topic_ends(self.state.kafka, self.state.reader)


def _token_in(header: str) -> str:
    scheme, _, value = header.partition(" ")
    if scheme.lower() == "basic":
        with suppress(ValueError):
            user, _, password = b64decode(value).decode().partition(":")
            return password or user
    return value.strip() if scheme.lower() == "bearer" else ""


def _needs_tokens(request: Request) -> bool:
    # One indexed read, on the event loop: no thread or worker can keep a sender waiting for it.
    if not request.app.state.on_loopback or tokens.in_use(request.app.state.reader):
        return True
    if not names_loopback(request):
        raise HTTPException(403, "without tokens, this service answers to loopback names only")
    return False


async def anyone(request: Request) -> None:
    """For every route: without tokens, only a loopback name is answered."""
    if not names_loopback(request):
        _needs_tokens(request)


def _parameters(dependant: Dependant) -> set[str]:
    own = {parameter.alias for parameter in dependant.query_params}
    return own.union(*map(_parameters, dependant.dependencies))


def _warnings(request: Request) -> tuple[str, ...]:
    """A misspelt parameter would otherwise give another answer than was meant, in silence."""
    if not request.query_params:
        return ()
    known = _parameters(request.scope["route"].dependant)
    ignored = [name for name in request.query_params if name not in known][:_WARNINGS]
    repeated = [name for name in known if len(request.query_params.getlist(name)) > 1]
    return (
        *(f"ignored: {unknown('query parameter', name, known)}" for name in ignored),
        *(f"the query parameter {name} is given twice, and the last holds" for name in repeated),
    )


def _grant(request: Request, roles: tuple[str, ...]) -> Grant:
    if not _needs_tokens(request):
        request.state.by = actor.LOOPBACK
        return _ANYONE
    if not (token := _token_in(request.headers.get("authorization", ""))):
        cookie = request.cookies.get(COOKIE, "")
        request.state.sign_in = sign_in = request.app.state.sign_ins.use(cookie)
        token = sign_in.token if sign_in else cookie  # a program may send its token this way
    grant = tokens.grant_of(request.app.state.reader, token)
    if grant is None:
        raise HTTPException(401, "a token is needed; in a browser, sign in at /login")
    request.state.by = actor.token(grant.name)
    if grant.role not in roles:
        raise HTTPException(403, f"this needs a token of the role {' or '.join(roles)}")
    request.state.is_member = grant.role == "member"
    asked = request.path_params.get("book")
    if grant.book not in ("", asked) and (asked or request.scope["path"] not in _WITHIN_A_BOOK):
        raise HTTPException(403, f"this token is for the book {grant.book} only")
    return grant


def _holder_of(*roles: str) -> Any:
    # The scheme is a dependency only so that OpenAPI shows it.
    async def admit(
        request: Request, _: Annotated[Any, Depends(HTTPBearer(auto_error=False))]
    ) -> Admitted:
        state = request.app.state
        grant, warnings = _grant(request, roles), _warnings(request)
        if is_write(request.scope) and (refusal := await refusal_to_write(state.status)):
            raise HTTPException(503, refusal)
        request.state.warnings = warnings
        accepted = request.headers.get("accept", "").partition(",")[0].partition(";")[0]
        form = request.query_params.get("format") or accepted.strip().removeprefix("text/")
        return Admitted(Caller(state.path, grant, form == "csv", warnings), state)

    return Depends(admit)


Producer = Annotated[Admitted, _holder_of("producer", "preparer", "filer")]
Preparer = Annotated[Admitted, _holder_of("preparer", "filer")]
Filer = Annotated[Admitted, _holder_of("filer")]
Auditor = Annotated[Admitted, _holder_of("preparer", "filer", "auditor")]
Reader = Annotated[Admitted, _holder_of("preparer", "filer", "auditor", "member")]
