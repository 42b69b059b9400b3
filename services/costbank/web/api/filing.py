"""Routes for filings, orders and withdrawals, and for approving any act."""

from dataclasses import replace
from typing import Annotated, Literal

from fastapi import APIRouter, Query, Response

from costbank.reports import tables
from costbank.usecases import answers
from costbank.usecases.auditing.audit import audit
from costbank.usecases.filing import acts, approvals, filings, records
from costbank.usecases.filing.acts import Act, Kind
from costbank.usecases.filing.orders import Withdrawal
from costbank.web.access import Admitted, Auditor, Filer, Preparer, Reader
from costbank.web.api import schemas
from costbank.web.api.responding import FIGURES, LISTING, reply, respond
from costbank.web.caller import asking, recording
from costbank.web.parameters import (
    AsOf,
    Number,
    Revision,
    Through,
)

router = APIRouter(prefix="/v1")

Step = Annotated[
    Literal["record", "prepare", "draft"],
    Query(description="`prepare` keeps it for a filer to approve. `draft` only shows its effect."),
]


async def carry_out(caller: Admitted, book: str, act: Act, step: Step) -> Response:
    """Draft, prepare or record any act, as `step` says."""
    act = replace(act, kafka=await caller.topic_ends() if act.waits_for_kafka else None)
    if step == "draft":
        return await respond(caller.slow, asking(book, "", answers.draft_act, act))
    if step == "prepare":
        return await respond(caller.slow, recording(approvals.prepare, book, act), status=202)
    return await respond(caller.slow, recording(acts.record, book, act), status=201)


@router.get("/books/{book}/drafts/{through}", **FIGURES)
async def get_draft(
    caller: Reader,
    book: str,
    through: Through,
    amend: bool = False,
    in_force_from: str = "",
    already_billed: bool = False,
    as_of: AsOf = "",
) -> Response:
    """The filing as it would be now; 422 lists what it lacks."""
    request = filings.Request(through, amend, in_force_from, already_billed=already_billed)
    job = asking(book, as_of, answers.draft_filing, request)
    return await respond(caller.slow, job, tables.FIGURES)


@router.get("/books/{book}/filings", **LISTING)
async def list_filings(caller: Reader, book: str, as_of: AsOf = "") -> Response:
    """Every revision of every filing."""
    job = asking(book, as_of, records.listed)
    return await respond(caller.quick, job, tables.FILINGS)


@router.post("/books/{book}/filings", status_code=201, response_model=schemas.Figures)
async def post_filing(
    caller: Preparer, book: str, asked: schemas.FilingRequest, step: Step = "record"
) -> Response:
    """Compute and record a filing."""
    return await carry_out(caller, book, asked.act(), step)


@router.post(
    "/books/{book}/filings/{through}/orders", status_code=201, response_model=schemas.Figures
)
async def post_order(
    caller: Preparer, book: str, through: Through, order: schemas.Order, step: Step = "record"
) -> Response:
    """Record the regulator's decision. The figures are the rates then in force."""
    return await carry_out(caller, book, order.act(through), step)


@router.post(
    "/books/{book}/filings/{through}/withdrawal", status_code=201, response_model=schemas.Figures
)
async def post_withdrawal(
    caller: Preparer, book: str, through: Through, why: schemas.Reason, step: Step = "record"
) -> Response:
    """Take back the latest filing. The figures are the rates in force without it."""
    return await carry_out(caller, book, Withdrawal(through, why.reason), step)


@router.get("/books/{book}/approvals", **LISTING)
async def list_waiting(caller: Auditor, book: str) -> Response:
    """What waits for a filer: prepared acts, and settings that would displace an ordered rate."""
    job = asking(book, "", approvals.listed)
    return await respond(caller.quick, job, tables.WAITING)


@router.post("/books/{book}/approvals/{kind}", status_code=201, response_model=schemas.Figures)
async def post_approval(caller: Filer, book: str, kind: Kind, asked: schemas.Approval) -> Response:
    """Record a prepared act, if its figures are still as they were."""
    when, ignore, kafka = asked.prepared, asked.ignore_unread, await caller.topic_ends()
    job = recording(approvals.approve, book, kind, when=when, ignore_unread=ignore, kafka=kafka)
    return await respond(caller.slow, job, status=201)


@router.post("/books/{book}/events/{position}/confirmation", status_code=201, response_model=dict)
async def post_confirmation(caller: Filer, book: str, position: Number) -> Response:
    """Let a held setting displace an ordered rate."""
    event = await caller.slow(recording(approvals.confirm, book, position))
    return reply(caller, {"book": book, "position": event["position"], "confirmed": position}, 201)


@router.get("/books/{book}/filings/{through}", **FIGURES)
async def get_filing(
    caller: Reader, book: str, through: Through, revision: Revision = None, as_of: AsOf = ""
) -> Response:
    """A filing as it was recorded."""
    job = asking(book, as_of, records.as_recorded, through, revision)
    return await respond(caller.quick, job, tables.FIGURES)


@router.get("/books/{book}/filings/{through}/replay", **FIGURES)
async def get_replay(
    caller: Reader,
    book: str,
    through: Through,
    revision: Revision = None,
    restated: bool = False,
    as_of: AsOf = "",
) -> Response:
    """The filing computed again from its events. `matches` says whether it equals the record."""
    job = asking(book, as_of, answers.replayed_filing, through, revision, restated)
    return await respond(caller.slow, job, tables.REPLAY)


@router.get("/books/{book}/filings/{through}/audit", **FIGURES)
async def get_audit(
    caller: Auditor, book: str, through: Through, revision: Revision = None, as_of: AsOf = ""
) -> Response:
    """The filing with its findings, serious ones first."""
    job = asking(book, as_of, audit, through, revision)
    return await respond(caller.slow, job, tables.FINDINGS)
