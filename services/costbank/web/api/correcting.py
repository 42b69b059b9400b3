"""Routes that take back an event or an import, and resolve rejected messages."""

from fastapi import APIRouter, Response

from costbank.files.recording import undoing
from costbank.reports import tables
from costbank.usecases import answers
from costbank.usecases.recording import messages
from costbank.usecases.recording.reversals import reverse
from costbank.web.access import Auditor, Preparer
from costbank.web.api import schemas
from costbank.web.api.responding import LISTING, reply, respond
from costbank.web.caller import reading, recording
from costbank.web.parameters import (
    After,
    Limit,
    Number,
)

router = APIRouter(prefix="/v1")


@router.post("/books/{book}/events/{position}/reversal", status_code=201, response_model=dict)
async def post_reversal(
    caller: Preparer, book: str, position: Number, why: schemas.Reason
) -> Response:
    """Take back one event."""
    target, reversal = await caller.slow(recording(reverse, book, position, why.reason))
    return reply(caller, {"book": book, "position": reversal["position"], "reversed": target}, 201)


@router.get("/imports", **LISTING)
async def list_imports(caller: Auditor, book: str = "") -> Response:
    """Each import, with its files' names and SHA-256."""
    job = reading(undoing.listed, book)
    return await respond(caller.quick, job, tables.IMPORTS)


@router.post("/imports/{id}/undo", status_code=201, response_model=dict)
async def post_undo(caller: Preparer, id: str, why: schemas.Reason) -> Response:
    """Take back a whole import."""
    undone = await caller.slow(recording(undoing.undo, id, why.reason))
    return reply(caller, vars(undone), 201)


@router.get("/rejects", **LISTING)
async def list_rejects(
    caller: Auditor, all: bool = False, after: After = 0, limit: Limit = 100
) -> Response:
    """The open rejected messages, or with `all` the resolved ones too."""
    job = reading(answers.rejects, all, after, limit)
    return await respond(caller.quick, job, tables.REJECTS)


@router.post("/rejects/{number}/retry", response_model=dict)
async def retry_reject(caller: Preparer, number: Number) -> Response:
    """Offer a rejected message again. Its `status` says how that went."""
    (reject,) = await caller.slow(recording(messages.retry, [number]))
    return reply(caller, messages.reject_json(reject))


@router.post("/rejects/{number}/dismiss", response_model=dict)
async def dismiss_reject(
    caller: Preparer, number: Number, dismissal: schemas.Dismissal
) -> Response:
    """Give up on a rejected message, with a reason."""
    (reject,) = await caller.slow(recording(messages.dismiss, [number], dismissal.reason))
    return reply(caller, messages.reject_json(reject))
