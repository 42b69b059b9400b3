"""`POST /v1/events`: one CloudEvent in either mode, or a batch taken whole or not at all."""

import re
from collections.abc import Iterator
from typing import Any
from urllib.parse import unquote_to_bytes

import structlog
from fastapi import APIRouter, HTTPException, Request, Response
from fastapi.responses import JSONResponse
from pydantic import BaseModel, Field

from costbank.usecases.access.tokens import Scope
from costbank.usecases.recording.book_writer import Outcome
from costbank.usecases.recording.intake import BATCH, Offer, intake
from costbank.web.access import Producer
from costbank.web.caller import Caller
from costbank.web.problems import problem, status_of
from costbank_events import decode
from costbank_events.codec import STRUCTURED, Headers, parse_batch, with_data
from costbank_events.errors import Forbidden, Refusal
from costbank_events.event import Event, check
from costbank_events.models import EventReversed
from costbank_events.schemas import any_event
from costbank_ledger.ledger import Ledger
from costbank_ledger.log import Log
from costbank_projections.fold import reversed_by

router = APIRouter()

log = structlog.get_logger()

Refused = list[tuple[int, Refusal]]
"""Each with its event's index in the batch."""

MAX_BATCH = 10_000
_BATCHED = "application/cloudevents-batch+json"
_ERRORS_LISTED = 100


class Receipt(BaseModel):
    accepted: int
    duplicates: int
    late: int
    positions: dict[str, int]
    warnings: list[str] = Field([], description="Only if an accepted event looks like a mistake.")


class _Refused(Exception):
    """Rolls the batch back."""


def _offers(body: bytes, headers: Headers, refused: Refused) -> list[Offer]:
    if not body.lstrip().startswith(b"["):
        return [(decode(body, headers), 0)]
    offers = []
    for index, envelope in enumerate(parse_batch(body, MAX_BATCH)):
        try:
            offers.append((check(with_data(envelope)), index))
        except Refusal as refusal:
            refused.append((index, refusal.with_traceback(None)))
    return offers


def _out_of_scope(
    ledger: Ledger, scope: Scope, offers: list[Offer]
) -> Iterator[tuple[int, Refusal]]:
    for event, index in offers if any(scope) else ():
        try:
            scope.check(event)
            if event["type"] == EventReversed.type:
                source, id = reversed_by(event)
                # The source first, so that the answer does not say whether the event exists.
                scope.check({**event, "source": source}, "reverse")
                scope.check(Log(ledger, event["data"]["book"]).find(source, id) or event, "reverse")
        except Forbidden as refusal:
            yield index, refusal


def _redacted(refusal: Refusal) -> Refusal:
    """A producer's token may not read the book, so a refusal must not quote from it."""
    text = refusal.redacted or (
        f"{refusal.field or 'data'}: the book does not accept this; the service's log says why"
    )
    return type(refusal)(text, field=refusal.field)


def _take(ledger: Ledger, caller: Caller, body: bytes, headers: Headers) -> Outcome | Refused:
    refused: Refused = []
    try:
        offers = _offers(body, headers, refused)
    except Refusal as refusal:
        return [(0, refusal)]
    if forbidden := list(_out_of_scope(ledger, caller.grant.scope, offers)):
        return forbidden

    def on_refusal(_: Event, index: int, refusal: Refusal) -> None:
        if caller.grant.role == "producer":
            if len(refused) < _ERRORS_LISTED:
                log.warning("event refused", by=caller.by, index=index, reason=str(refusal))
            refusal = _redacted(refusal)
        refused.append((index, refusal))

    try:
        with intake(ledger, on_refusal, by=caller.by, keep=False) as session:
            for start in range(0, len(offers), BATCH):
                session.offer(offers[start : start + BATCH])
            session.finish()
            if refused:
                raise _Refused
    except _Refused:
        return sorted(refused, key=lambda each: each[0])
    return session.outcome


def _unquoted(value: bytes) -> bytes:
    """A header's value may be a quoted string of RFC 7230."""
    is_quoted = re.fullmatch(rb'"([^"\\]|\\.)*"', value)
    return re.sub(rb"\\(.)", rb"\1", value[1:-1]) if is_quoted else value


def _request_body() -> dict[str, Any]:
    event = any_event("#/components/schemas/")
    content = {
        STRUCTURED: {"schema": event},
        _BATCHED: {"schema": {"type": "array", "items": event, "maxItems": MAX_BATCH}},
        "application/json": {"schema": {"description": "Either of those, or binary mode's data."}},
    }
    return {"requestBody": {"required": True, "content": content}}


@router.post(
    "/v1/events",
    status_code=201,
    response_model=Receipt,
    responses={200: {"model": Receipt, "description": "All were duplicates"}},
    openapi_extra=_request_body(),
)
async def post_events(request: Request, caller: Producer) -> Response:
    """Append events. 409 is a conflict, 413 too large, and 422 any other refusal."""
    media_type = request.headers.get("content-type", "").partition(";")[0].strip().lower()
    if not media_type and "ce-specversion" in request.headers:
        media_type = "application/json"
    # No HTML form can send these, and no script of another site without asking first.
    if not re.fullmatch(r"application/([\w.-]+\+)?json", media_type):
        raise HTTPException(415, f"send {STRUCTURED}, {_BATCHED} or application/json")
    headers = [("content-type", media_type.encode())] + [
        (f"ce_{name[3:].decode('latin-1')}", unquote_to_bytes(_unquoted(value)))
        for name, value in request.headers.raw
        if name.startswith(b"ce-")
    ]
    result = await request.app.state.writer.do(_take, caller.caller, await request.body(), headers)
    status = request.app.state.status
    if isinstance(result, Outcome):
        status.count("http", result)
        receipt = {k: v for k, v in result.as_json().items() if k in Receipt.model_fields}
        request.state.outcome = dict(receipt)
        is_redacted = caller.caller.grant.role == "producer"
        cautions = [each.redacted if is_redacted else each.text for each in result.cautions]
        if warnings := [*cautions, *caller.caller.warnings]:
            receipt["warnings"] = warnings
        return JSONResponse(receipt, 201 if result.accepted else 200)
    status.count("http", Outcome(), len(result))
    errors = [
        {"index": index, "code": why.code, "field": why.field, "detail": str(why)}
        for index, why in result[:_ERRORS_LISTED]
    ]
    index, first = result[0]
    detail = f"nothing was appended; event {index}: {first}"
    return problem(request, status_of(first), detail, first.code, errors)
