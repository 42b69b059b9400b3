"""The pages' addresses."""

from collections.abc import Callable
from functools import partial
from typing import Any, Literal

from fastapi import APIRouter, Depends, Request, Response
from fastapi.responses import HTMLResponse

from costbank.web import downloads, filing_pages, recording_pages, rendering, uploads
from costbank.web.access import Admitted, Auditor, Preparer, Reader
from costbank.web.caller import Caller
from costbank.web.parameters import After, Asked, AsOf, Month, Number, Revision, Wanted


async def _common(
    as_of: AsOf = "", table: After = 0, download: Literal["csv", "xlsx"] = "csv"
) -> None:
    """Declares the parameters that every page takes."""


router = APIRouter(default_response_class=HTMLResponse, include_in_schema=False)
_page = partial(router.get, dependencies=[Depends(_common)])


def _finished(
    caller: Caller, page: Callable[..., str], book: str, params: dict[str, str], *args: Any
) -> bytes:
    number, form = int(float(params.pop("table", 0))), params.pop("download", "csv")
    text = page(caller, book, params, *args)
    return (
        downloads.table_of(text, number, form)
        if number
        else downloads.with_links(text, params).encode()
    )


async def _show(
    request: Request, caller: Admitted, page: Callable[..., str], *args: Any, is_quick: bool = False
) -> Response:
    params, book = dict(request.query_params), request.path_params.get("book", "")
    content = await (caller.quick if is_quick else caller.slow)(
        _finished, page, book, params, *args
    )
    if not float(request.query_params.get("table", 0)):
        return HTMLResponse(content)
    form = request.query_params.get("download", "csv")
    return _file(
        content, f"{page.__name__}.{form}", downloads.XLSX if form == "xlsx" else "text/csv"
    )


def _file(content: bytes, name: str, media_type: str = "text/csv") -> Response:
    return Response(
        content, 200, {"Content-Disposition": f'attachment; filename="{name}"'}, media_type
    )


@_page("/")
async def index(request: Request, caller: Reader) -> Response:
    return await _show(request, caller, rendering.index, is_quick=True)


@_page("/books/{book}")
async def book_page(request: Request, caller: Reader, month: Month = "") -> Response:
    return await _show(request, caller, rendering.book)


@_page("/books/{book}/banks")
async def bank_page(request: Request, caller: Reader, party: str = "") -> Response:
    return await _show(request, caller, rendering.bank)


@_page("/books/{book}/bills")
async def bills_page(
    request: Request, caller: Reader, month: Month = "", party: str = ""
) -> Response:
    return await _show(request, caller, rendering.bills, is_quick=True)


@_page("/books/{book}/statement")
async def statement_page(
    request: Request, caller: Reader, month: Month = "", party: str = ""
) -> Response:
    return await _show(request, caller, rendering.statement)


@_page("/books/{book}/worksheet")
async def worksheet_page(request: Request, caller: Auditor, through: Month = "") -> Response:
    return await _show(request, caller, rendering.worksheet)


@_page("/books/{book}/explain")
async def explain_page(
    request: Request, caller: Reader, question: Asked, step: After = 0
) -> Response:
    return await _show(request, caller, rendering.explain, question, step)


@_page("/books/{book}/events")
async def events_page(
    request: Request, caller: Reader, wanted: Wanted, after: After = 0
) -> Response:
    return await _show(request, caller, rendering.events, wanted, after)


@_page("/books/{book}/events/{position}")
async def event_page(request: Request, caller: Reader, position: Number) -> Response:
    return await _show(request, caller, rendering.event, position, is_quick=True)


@_page("/books/{book}/drafts/{through}")
async def draft_page(
    request: Request, caller: Reader, through: str, amend: bool = False, in_force_from: Month = ""
) -> Response:
    return await _show(request, caller, filing_pages.draft, through)


@_page("/books/{book}/filings/{through}")
async def filing_page(
    request: Request, caller: Reader, through: str, revision: Revision = None
) -> Response:
    return await _show(request, caller, filing_pages.filing, through)


@_page("/books/{book}/close")
async def close_page(request: Request, caller: Auditor, month: Month = "") -> Response:
    return await _show(request, caller, filing_pages.close)


@_page("/open")
async def open_page(request: Request, caller: Preparer, example: str = "") -> Response:
    return await _show(request, caller, recording_pages.opening, is_quick=True)


@_page("/books/{book}/clause")
async def clause_page(request: Request, caller: Auditor) -> Response:
    return await _show(request, caller, recording_pages.clause, is_quick=True)


@_page("/books/{book}/enter")
async def enter_page(request: Request, caller: Preparer, type: str = "") -> Response:
    return await _show(request, caller, recording_pages.enter, is_quick=True)


@_page("/rejects")
async def rejects_page(request: Request, caller: Auditor) -> Response:
    return await _show(request, caller, recording_pages.rejects, is_quick=True)


@_page("/books/{book}/import")
async def import_page(request: Request, caller: Preparer) -> Response:
    return await _show(request, caller, uploads.choose, is_quick=True)


@_page("/books/{book}/import/{id}")
async def preview_page(request: Request, caller: Preparer, id: str) -> Response:
    return await _show(request, caller, uploads.previewed, id)


@_page("/books/{book}/import/{id}/what-if")
async def what_if_page(request: Request, caller: Preparer, id: str) -> Response:
    return await _show(request, caller, uploads.what_if, id)


@router.get("/books/{book}/sheet")
async def blank_sheet(caller: Preparer, book: str, month: Month = "") -> Response:
    """A month's, or with no month the set-up."""
    text = await caller.quick(recording_pages.sheet, book, month)
    return _file(text.encode("utf-8-sig"), f"{book}-{month or 'setup'}.csv")
