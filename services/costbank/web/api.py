"""Queries and filing, under `/v1`. Figures come as the command line's JSON."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from fastapi import APIRouter, Request, Response
from fastapi.responses import HTMLResponse, JSONResponse, StreamingResponse
from pydantic import BaseModel, ConfigDict, Field

from costbank.usecases.filing import filings
from costbank.usecases.filing.orders import Decision
from costbank.usecases.filing.records import as_recorded, facts_of
from costbank.usecases.querying.events import page_of_events
from costbank.usecases.querying.report import facts_for
from costbank.usecases.recording import messages
from costbank.web import worker_jobs
from costbank.web.access import Auditor, Filer, Reader
from costbank.web.parameters import (
    After,
    Asked,
    AsOf,
    Limit,
    Month,
    Number,
    Revision,
    Through,
    Wanted,
)
from costbank_ledger.rejects import Rejects
from costbank_tariffs.records import Line

router = APIRouter(prefix="/v1")

_XLSX = "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet"
_JSONL = "application/jsonl"
Json = dict[str, Any]


class Figure(BaseModel):
    model_config = ConfigDict(extra="allow")
    party: str
    pool: str
    figure: str
    value: str = Field(description="A plain decimal.")


class Figures(BaseModel):
    model_config = ConfigDict(extra="allow")
    book: str
    position: int
    figures: list[Figure]


class _Body(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True)


class FilingRequest(_Body):
    through: str
    amend: bool = False
    in_force_from: str = ""


class OrderedRate(_Body):
    party: str = ""
    pool: str = ""
    figure: str
    value: str = Field(description="A plain decimal.")


class Order(_Body):
    reference: str
    suspend: bool = False
    in_force_from: str = ""
    rates: list[OrderedRate] = []


class Reason(_Body):
    reason: str


class Dismissal(BaseModel):
    reason: str = Field(min_length=1)


def _attachment(book: str, through: str, suffix: str) -> dict[str, str]:
    # By now both are known to be a book's id and a month, which need no escaping.
    return {"Content-Disposition": f'attachment; filename="{book}-{through}{suffix}"'}


@router.get("/books")
def list_books(caller: Reader) -> Json:
    """Each book, with its position and its next filing."""
    return {"books": caller.books()}


@router.get("/books/{book}")
def get_book(caller: Reader, book: str, as_of: AsOf = "") -> Json:
    """A book and its parties."""
    with caller.query(book, as_of) as query:
        parties = [query.describe(party) for party in caller.parties(query)]
        return query.summary() | {"parties": parties}


@router.get("/books/{book}/balances", response_model=Figures)
def get_balances(caller: Reader, book: str, month: Month = "", as_of: AsOf = "") -> Response:
    """Balances at a month's end, with the month's movements."""
    with caller.query(book, as_of) as query:
        return JSONResponse(query.balances(month).only(caller.own(query)).as_json())


@router.get("/books/{book}/history", response_model=Figures)
def get_history(
    caller: Reader, book: str, party: str = "", pool: str = "", month: Month = "", as_of: AsOf = ""
) -> Response:
    """A bank month by month, or all of them. Each figure has its `month`."""
    with caller.query(book, as_of) as query:
        party = caller.party(query, party)
        figures = [
            line._asdict() | {"month": report.month}
            for report in query.bank_history(month)
            for line in report.lines
            if party in ("", line.party) and pool in ("", line.pool)
        ]
        return JSONResponse({"book": book, "position": query.position, "figures": figures})


@router.get("/books/{book}/bills/{month}", response_model=Figures)
def get_bills(caller: Reader, book: str, month: str, party: str = "", as_of: AsOf = "") -> Json:
    """The month's bills, line by line."""
    with caller.query(book, as_of) as query:
        return query.bill(month, caller.party(query, party)).only(caller.own(query)).as_json()


@router.get("/books/{book}/events")
def list_events(
    caller: Reader,
    book: str,
    wanted: Wanted,
    after: After = 0,
    limit: Limit = 100,
    as_of: AsOf = "",
) -> Json:
    """Events in order. `next` is the `after` of the next page, or null on the last."""
    with caller.query(book, as_of) as query:
        caller.party(query, wanted.party)
        events, more = page_of_events(query, replace(wanted, own=caller.own(query)), after, limit)
        return {"book": book, "position": query.position, "events": events, "next": more}


@router.get("/books/{book}/events/{position}/proof")
async def get_proof(caller: Reader, book: str, position: Number, as_of: AsOf = "") -> Json:
    """An RFC 6962 proof that an event is in the book."""
    return await caller.apart(worker_jobs.proof, book, as_of, position)


@router.get("/books/{book}/explain", response_model=Figures)
async def explain(caller: Reader, book: str, question: Asked, as_of: AsOf = "") -> Response:
    """A figure's formula and all its steps, with up to 100 events behind each total."""
    return JSONResponse(await caller.apart(worker_jobs.explained, book, as_of, question))


@router.get("/books/{book}/drafts/{through}", response_model=Figures)
def get_draft(
    caller: Reader,
    book: str,
    through: Through,
    amend: bool = False,
    in_force_from: str = "",
    as_of: AsOf = "",
) -> Json:
    """The filing as it would be now; 422 lists what it lacks."""
    with caller.query(book, as_of) as query:
        report, _ = filings.draft(query, filings.Request(through, amend, in_force_from))
        return report.only(caller.own(query)).as_json()


@router.get("/books/{book}/filings")
def list_filings(caller: Reader, book: str, as_of: AsOf = "") -> Json:
    """Every revision of every filing."""
    with caller.query(book, as_of) as query:
        own = caller.own(query)
        listed = [
            {"through": filing.through, "position": filing.position}
            | facts_for(own, facts_of(filing, query.book.docket))
            for filing in query.book.docket.revisions
        ]
        return {"book": book, "position": query.position, "filings": listed}


@router.post("/books/{book}/filings", status_code=201, response_model=Figures)
async def post_filing(caller: Filer, book: str, asked: FilingRequest) -> Json:
    """Compute and record a filing."""
    return await caller.apart(worker_jobs.file, book, filings.Request(**asked.model_dump()))


@router.post("/books/{book}/filings/{through}/orders", status_code=201, response_model=Figures)
async def post_order(caller: Filer, book: str, through: Through, order: Order) -> Json:
    """Record the regulator's decision. The figures are the rates then in force."""
    rates = [Line(**rate.model_dump()) for rate in order.rates]
    decision = Decision(through, order.reference, order.suspend, order.in_force_from, rates)
    return await caller.apart(worker_jobs.order, book, decision)


@router.post("/books/{book}/filings/{through}/withdrawal", status_code=201, response_model=Figures)
async def post_withdrawal(caller: Filer, book: str, through: Through, why: Reason) -> Json:
    """Take back the latest filing. The figures are the rates in force without it."""
    return await caller.apart(worker_jobs.withdraw, book, through, why.reason)


@router.get("/books/{book}/filings/{through}", response_model=Figures)
def get_filing(
    caller: Reader, book: str, through: Through, revision: Revision = None, as_of: AsOf = ""
) -> Json:
    """A filing as it was recorded."""
    with caller.query(book, as_of) as query:
        return as_recorded(query, through, revision).only(caller.own(query)).as_json()


@router.get("/books/{book}/filings/{through}/replay", response_model=Figures)
async def get_replay(
    caller: Reader,
    book: str,
    through: Through,
    revision: Revision = None,
    restated: bool = False,
    as_of: AsOf = "",
) -> Json:
    """The filing computed again from its events. `matches` says whether it equals the record."""
    return await caller.apart(worker_jobs.replayed, book, as_of, through, revision, restated)


@router.get("/books/{book}/filings/{through}/audit", response_model=Figures)
async def get_audit(
    caller: Auditor, book: str, through: Through, revision: Revision = None, as_of: AsOf = ""
) -> Json:
    """The filing with its findings, serious ones first."""
    return await caller.apart(worker_jobs.audited, book, as_of, through, revision)


@router.get("/books/{book}/filings/{through}/document", response_class=HTMLResponse)
async def get_document(
    caller: Auditor, book: str, through: Through, revision: Revision = None, as_of: AsOf = ""
) -> str:
    """The filing, ready to print."""
    return await caller.apart(worker_jobs.printable, book, as_of, through, revision)


@router.get(
    "/books/{book}/filings/{through}/workbook",
    response_class=Response,
    responses={200: {"content": {_XLSX: {}}}},
)
async def get_workbook(
    caller: Auditor, book: str, through: Through, revision: Revision = None, as_of: AsOf = ""
) -> Response:
    """The filing as a workbook with live formulas."""
    content = await caller.apart(worker_jobs.spreadsheet, book, as_of, through, revision)
    return Response(content, headers=_attachment(book, through, ".xlsx"), media_type=_XLSX)


@router.get(
    "/books/{book}/filings/{through}/bundle",
    response_class=Response,
    responses={200: {"content": {_JSONL: {}}}},
)
async def get_bundle(
    request: Request,
    caller: Auditor,
    book: str,
    through: Through,
    revision: Revision = None,
    as_of: AsOf = "",
) -> Response:
    """The signed audit bundle; 404 if the service has no signing key."""
    path = await caller.apart(
        worker_jobs.bundled, book, as_of, through, revision, request.app.state.key
    )
    file = path.open("rb")
    path.unlink()  # now, so that a client that goes away leaves no copy of the book behind

    def blocks() -> Iterator[bytes]:
        with file:
            while block := file.read(2**20):
                yield block

    headers = _attachment(book, through, ".bundle.jsonl")
    return StreamingResponse(blocks(), headers=headers, media_type=_JSONL)


@router.get("/rejects")
def list_rejects(caller: Auditor, all: bool = False, after: After = 0, limit: Limit = 100) -> Json:
    """The open rejected messages, or with `all` the resolved ones too."""
    with caller.ledger() as ledger:
        rejects = Rejects(ledger).listed(resolved_too=all, after=after, limit=limit)
        return {"rejects": [messages.reject_json(reject) for reject in rejects]}


@router.post("/rejects/{number}/retry")
def retry_reject(caller: Filer, number: Number) -> Json:
    """Offer a rejected message again. Its `status` says how that went."""
    with caller.ledger() as ledger:
        return messages.reject_json(messages.retry(ledger, [number])[0])


@router.post("/rejects/{number}/dismiss")
def dismiss_reject(caller: Filer, number: Number, dismissal: Dismissal) -> Json:
    """Give up on a rejected message, with a reason."""
    with caller.ledger() as ledger:
        return messages.reject_json(messages.dismiss(ledger, [number], dismissal.reason)[0])
