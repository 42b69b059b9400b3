"""Routes for closing a month."""

from fastapi import APIRouter, Response

from costbank.reports import tables
from costbank.usecases import answers
from costbank.usecases.filing import closing
from costbank.web.access import Auditor, Preparer
from costbank.web.api import schemas
from costbank.web.api.filing import Step, carry_out
from costbank.web.api.responding import FIGURES, respond
from costbank.web.caller import asking
from costbank.web.parameters import (
    AsOf,
)

router = APIRouter(prefix="/v1")


@router.get("/books/{book}/closes/{month}/checklist", **FIGURES)
async def get_checklist(caller: Auditor, book: str, month: str, as_of: AsOf = "") -> Response:
    """What stands in the way of closing a month. `ready` says whether it can be closed."""
    job = asking(book, as_of, closing.draft, month)
    return await respond(caller.slow, job, tables.FINDINGS)


@router.post("/books/{book}/closes", status_code=201, response_model=schemas.Figures)
async def post_close(
    caller: Preparer, book: str, asked: schemas.CloseRequest, step: Step = "record"
) -> Response:
    """Close a month, and every open one before it."""
    return await carry_out(caller, book, asked.act(), step)


@router.get("/books/{book}/closes/{month}/replay", **FIGURES)
async def get_close_replay(caller: Auditor, book: str, month: str, as_of: AsOf = "") -> Response:
    """A closed month's bills and journal computed again from its events; 500 if they differ."""
    job = asking(book, as_of, answers.replayed_close, month)
    return await respond(caller.slow, job, tables.FIGURES)
