"""Queries and filing, under `/v1`. Figures come as the command line's JSON, or as its CSV."""

from collections.abc import Callable, Iterator
from typing import Annotated, Any, Literal, TypeVar

from fastapi import APIRouter, Depends, Query, Request, Response
from fastapi.responses import HTMLResponse, StreamingResponse

from costbank.usecases.filing import closing, filings
from costbank.usecases.filing.orders import Decision
from costbank.usecases.querying.journal import Accounts
from costbank.web import schemas
from costbank.web import worker_jobs as jobs
from costbank.web.access import Auditor, Filer, Preparer, Reader
from costbank.web.downloads import XLSX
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
from costbank_tariffs.records import Line

router = APIRouter(prefix="/v1")

Route = TypeVar("Route", bound=Callable[..., Any])

_JSONL = "application/jsonl"


async def _form(format: Literal["json", "csv"] = "json") -> None:
    """Declares the parameter. The caller reads it, together with the Accept header."""


def _table(path: str, model: Any = schemas.Figures) -> Callable[[Route], Route]:
    """A query whose answer is also a table."""
    csv: dict[int | str, dict[str, Any]] = {200: {"content": {"text/csv": {}}}}
    return router.get(path, response_model=model, dependencies=[Depends(_form)], responses=csv)


def _sent(answer: jobs.Answer, status: int = 200) -> Response:
    return Response(answer.content, status, media_type=answer.media_type)


def _attachment(book: str, through: str, suffix: str) -> dict[str, str]:
    # By now both are known to be a book's id and a month, which need no escaping.
    return {"Content-Disposition": f'attachment; filename="{book}-{through}{suffix}"'}


@_table("/books", dict)
async def list_books(caller: Reader) -> Response:
    """Each book, with its position and its next filing."""
    return _sent(await caller.quick(jobs.books))


@_table("/books/{book}", dict)
async def get_book(caller: Reader, book: str, as_of: AsOf = "") -> Response:
    """A book and its parties."""
    return _sent(await caller.quick(jobs.book, book, as_of))


@_table("/books/{book}/balances")
async def get_balances(
    caller: Reader, book: str, month: Month = "", party: str = "", pool: str = "", as_of: AsOf = ""
) -> Response:
    """Balances at a month's end, with the month's movements."""
    return _sent(await caller.quick(jobs.balances, book, as_of, month, party, pool))


@_table("/books/{book}/history")
async def get_history(
    caller: Reader,
    book: str,
    party: str = "",
    pool: str = "",
    month: Month = "",
    first: Annotated[str, Query(alias="from", description="By default the opening.")] = "",
    as_of: AsOf = "",
) -> Response:
    """A bank month by month, or all of them. Each figure has its `month`."""
    return _sent(await caller.slow(jobs.history, book, as_of, party, pool, month, first))


@_table("/books/{book}/worksheet", dict)
async def get_worksheet(
    caller: Auditor,
    book: str,
    first: Annotated[str, Query(alias="from", description="By default the opening.")] = "",
    through: Month = "",
    as_of: AsOf = "",
) -> Response:
    """Every input, line, bank and rate, month by month. A missing value is '', with its `cause`."""
    return _sent(await caller.slow(jobs.worksheet, book, as_of, first, through))


@_table("/books/{book}/rates")
async def get_rates(caller: Reader, book: str, month: Month = "", as_of: AsOf = "") -> Response:
    """The rates in force in a month."""
    return _sent(await caller.quick(jobs.rates, book, as_of, month))


@_table("/books/{book}/bills/{month}")
async def get_bills(
    caller: Reader, book: str, month: str, party: str = "", restated: bool = False, as_of: AsOf = ""
) -> Response:
    """The month's bills, line by line."""
    return _sent(await caller.quick(jobs.bills, book, as_of, month, party, restated))


async def _accounts(
    deferred_account: str = "", expense_account: str = "", adjustment_account: str = ""
) -> Accounts:
    return Accounts.chosen(deferred_account, expense_account, adjustment_account)


@_table("/books/{book}/journal", dict)
async def get_journal(
    caller: Auditor,
    book: str,
    accounts: Annotated[Accounts, Depends(_accounts)],
    month: Month = "",
    restated: bool = False,
    as_of: AsOf = "",
) -> Response:
    """The month's entries for the general ledger."""
    return _sent(await caller.quick(jobs.journal, book, as_of, month, accounts, restated))


@_table("/books/{book}/events", dict)
async def list_events(
    caller: Reader,
    book: str,
    wanted: Wanted,
    after: After = 0,
    limit: Limit = 100,
    as_of: AsOf = "",
) -> Response:
    """Events in order. `next` is the `after` of the next page, or null on the last."""
    return _sent(await caller.slow(jobs.events, book, as_of, wanted, after, limit))


@router.get("/books/{book}/events/{position}/proof", response_model=dict)
async def get_proof(caller: Reader, book: str, position: Number, as_of: AsOf = "") -> Response:
    """An RFC 6962 proof that an event is in the book."""
    return _sent(await caller.slow(jobs.proof, book, as_of, position))


@_table("/books/{book}/explain")
async def explain(caller: Reader, book: str, question: Asked, as_of: AsOf = "") -> Response:
    """A figure's formula and all its steps, with up to 100 events behind each total."""
    return _sent(await caller.slow(jobs.explained, book, as_of, question))


@_table("/books/{book}/drafts/{through}")
async def get_draft(
    caller: Reader,
    book: str,
    through: Through,
    amend: bool = False,
    in_force_from: str = "",
    as_of: AsOf = "",
) -> Response:
    """The filing as it would be now; 422 lists what it lacks."""
    request = filings.Request(through, amend, in_force_from)
    return _sent(await caller.slow(jobs.draft, book, as_of, request))


@_table("/books/{book}/filings", dict)
async def list_filings(caller: Reader, book: str, as_of: AsOf = "") -> Response:
    """Every revision of every filing."""
    return _sent(await caller.quick(jobs.all_filings, book, as_of))


@router.post("/books/{book}/filings", status_code=201, response_model=schemas.Figures)
async def post_filing(caller: Filer, book: str, asked: schemas.FilingRequest) -> Response:
    """Compute and record a filing."""
    request = filings.Request(**asked.model_dump(), kafka=await caller.topic_ends())
    return _sent(await caller.slow(jobs.file, book, request), 201)


@router.post(
    "/books/{book}/filings/{through}/orders", status_code=201, response_model=schemas.Figures
)
async def post_order(caller: Filer, book: str, through: Through, order: schemas.Order) -> Response:
    """Record the regulator's decision. The figures are the rates then in force."""
    rates = [Line(**rate.model_dump()) for rate in order.rates]
    decision = Decision(through, order.reference, order.suspend, order.in_force_from, rates)
    return _sent(await caller.slow(jobs.order, book, decision), 201)


@router.post(
    "/books/{book}/filings/{through}/withdrawal", status_code=201, response_model=schemas.Figures
)
async def post_withdrawal(
    caller: Filer, book: str, through: Through, why: schemas.Reason
) -> Response:
    """Take back the latest filing. The figures are the rates in force without it."""
    return _sent(await caller.slow(jobs.withdraw, book, through, why.reason), 201)


@_table("/books/{book}/filings/{through}")
async def get_filing(
    caller: Reader, book: str, through: Through, revision: Revision = None, as_of: AsOf = ""
) -> Response:
    """A filing as it was recorded."""
    return _sent(await caller.quick(jobs.recorded, book, as_of, through, revision))


@_table("/books/{book}/filings/{through}/replay")
async def get_replay(
    caller: Reader,
    book: str,
    through: Through,
    revision: Revision = None,
    restated: bool = False,
    as_of: AsOf = "",
) -> Response:
    """The filing computed again from its events. `matches` says whether it equals the record."""
    return _sent(await caller.slow(jobs.replayed, book, as_of, through, revision, restated))


@_table("/books/{book}/filings/{through}/audit")
async def get_audit(
    caller: Auditor, book: str, through: Through, revision: Revision = None, as_of: AsOf = ""
) -> Response:
    """The filing with its findings, serious ones first."""
    return _sent(await caller.slow(jobs.audited, book, as_of, through, revision))


@router.get("/books/{book}/filings/{through}/document", response_class=HTMLResponse)
async def get_document(
    caller: Auditor,
    book: str,
    through: Through,
    revision: Revision = None,
    as_of: AsOf = "",
    download: bool = False,
) -> Response:
    """The filing, ready to print."""
    content = await caller.slow(jobs.printable, book, as_of, through, revision)
    return HTMLResponse(content, headers=_attachment(book, through, ".html") if download else None)


@router.get("/books/{book}/filings/{through}/review", response_class=HTMLResponse)
async def get_review(
    caller: Auditor, book: str, through: Through, revision: Revision = None, as_of: AsOf = ""
) -> str:
    """The review report, ready to print."""
    return await caller.slow(jobs.review, book, as_of, through, revision)


@router.get(
    "/books/{book}/filings/{through}/workbook",
    response_class=Response,
    responses={200: {"content": {XLSX: {}}}},
)
async def get_workbook(
    caller: Auditor, book: str, through: Through, revision: Revision = None, as_of: AsOf = ""
) -> Response:
    """The filing as a workbook with live formulas."""
    content = await caller.slow(jobs.spreadsheet, book, as_of, through, revision)
    return Response(content, headers=_attachment(book, through, ".xlsx"), media_type=XLSX)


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
    path = await caller.slow(jobs.bundled, book, as_of, through, revision, request.app.state.key)
    file = path.open("rb")
    path.unlink()  # now, so that a client that goes away leaves no copy of the book behind

    def blocks() -> Iterator[bytes]:
        with file:
            while block := file.read(2**20):
                yield block

    headers = _attachment(book, through, ".bundle.jsonl")
    return StreamingResponse(blocks(), headers=headers, media_type=_JSONL)


@_table("/books/{book}/closes/{month}/checklist")
async def get_checklist(caller: Auditor, book: str, month: str, as_of: AsOf = "") -> Response:
    """What stands in the way of closing a month. `ready` says whether it can be closed."""
    return _sent(await caller.slow(jobs.checklist, book, as_of, month))


@router.post("/books/{book}/closes", status_code=201, response_model=schemas.Figures)
async def post_close(caller: Filer, book: str, asked: schemas.CloseRequest) -> Response:
    """Close a month, and every open one before it."""
    accounts = Accounts.chosen(
        asked.deferred_account, asked.expense_account, asked.adjustment_account
    )
    request = closing.Request(
        asked.month, accounts, asked.reason, asked.ignore_unread, await caller.topic_ends()
    )
    return _sent(await caller.slow(jobs.close, book, request), 201)


@_table("/books/{book}/closes/{month}/replay")
async def get_close_replay(caller: Auditor, book: str, month: str, as_of: AsOf = "") -> Response:
    """A closed month's bills and journal computed again from its events; 500 if they differ."""
    return _sent(await caller.slow(jobs.replayed_close, book, as_of, month))


@router.post("/books/{book}/events/{position}/reversal", status_code=201, response_model=dict)
async def post_reversal(
    caller: Preparer, book: str, position: Number, why: schemas.Reason
) -> Response:
    """Take back one event."""
    return _sent(await caller.slow(jobs.reverse, book, position, why.reason), 201)


@_table("/imports", dict)
async def list_imports(caller: Auditor, book: str = "") -> Response:
    """Each import, with its files' names and SHA-256."""
    return _sent(await caller.quick(jobs.imports, book))


@router.post("/imports/{id}/undo", status_code=201, response_model=dict)
async def post_undo(caller: Preparer, id: str, why: schemas.Reason) -> Response:
    """Take back a whole import."""
    return _sent(await caller.slow(jobs.undo, id, why.reason), 201)


@_table("/rejects", dict)
async def list_rejects(
    caller: Auditor, all: bool = False, after: After = 0, limit: Limit = 100
) -> Response:
    """The open rejected messages, or with `all` the resolved ones too."""
    return _sent(await caller.quick(jobs.rejects, all, after, limit))


@router.post("/rejects/{number}/retry", response_model=dict)
async def retry_reject(caller: Preparer, number: Number) -> Response:
    """Offer a rejected message again. Its `status` says how that went."""
    return _sent(await caller.slow(jobs.retry, number))


@router.post("/rejects/{number}/dismiss", response_model=dict)
async def dismiss_reject(
    caller: Preparer, number: Number, dismissal: schemas.Dismissal
) -> Response:
    """Give up on a rejected message, with a reason."""
    return _sent(await caller.slow(jobs.dismiss, number, dismissal.reason))
