"""The forms' addresses. A form that is refused comes back on its page, with the cause."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from fastapi import APIRouter, Request, Response
from fastapi.responses import HTMLResponse, RedirectResponse
from starlette.datastructures import UploadFile

from costbank.web import filing_pages, recording_pages, rendering, uploads
from costbank.web.access import Admitted, Filer, Preparer
from costbank.web.caller import Caller
from costbank.web.parameters import Number
from costbank.web.problems import status_of
from costbank.web.site import Form, Go
from costbank_events.errors import Refusal

router = APIRouter(default_response_class=HTMLResponse, include_in_schema=False)

Action = Callable[..., str | Go]


def _done(
    caller: Caller, action: Action, page: Callable[..., str], book: str, form: Form, *args: Any
) -> tuple[int, str | Go]:
    try:
        return 200, action(caller, book, form, *args)
    except Refusal as refusal:
        again = replace(caller, failure=refusal, entered=form.fields)
        return status_of(refusal), page(again, book, form.params, *args)


async def _submit(
    request: Request,
    caller: Admitted,
    action: Action,
    page: Callable[..., str],
    *args: Any,
    asks_kafka: bool = False,
) -> Response:
    form = Form(dict(request.query_params), kafka=await caller.topic_ends() if asks_kafka else None)
    async with request.form(max_files=2) as posted:
        for name, value in posted.items():
            if not isinstance(value, UploadFile):
                form.fields[name] = value.replace("\r\n", "\n")
            elif value.filename:
                form.files[name] = value.filename, await value.read()
    book = request.path_params.get("book", "")
    status, result = await caller.slow(_done, action, page, book, form, *args)
    return (
        RedirectResponse(result.url, 303)
        if isinstance(result, Go)
        else HTMLResponse(result, status)
    )


@router.post("/open")
async def open_book(request: Request, caller: Preparer) -> Response:
    return await _submit(request, caller, recording_pages.open_book, recording_pages.opening)


@router.post("/books/{book}/clause")
async def amend_clause(request: Request, caller: Preparer) -> Response:
    return await _submit(request, caller, recording_pages.adopt, recording_pages.clause)


@router.post("/books/{book}/enter")
async def enter_event(request: Request, caller: Preparer) -> Response:
    return await _submit(request, caller, recording_pages.record, recording_pages.enter)


@router.post("/books/{book}/events/{position}")
async def reverse_event(request: Request, caller: Preparer, position: Number) -> Response:
    return await _submit(request, caller, recording_pages.reverse, rendering.event, position)


@router.post("/rejects")
async def resolve_reject(request: Request, caller: Preparer) -> Response:
    return await _submit(request, caller, recording_pages.resolve, recording_pages.rejects)


@router.post("/books/{book}/import")
async def upload(request: Request, caller: Preparer) -> Response:
    return await _submit(request, caller, uploads.receive, uploads.choose)


@router.post("/books/{book}/import/{id}")
async def record_upload(request: Request, caller: Preparer, id: str) -> Response:
    return await _submit(request, caller, uploads.record, uploads.previewed, id)


@router.post("/books/{book}/undo")
async def undo_import(request: Request, caller: Preparer) -> Response:
    return await _submit(request, caller, uploads.undo, uploads.choose)


@router.post("/books/{book}/drafts/{through}/prepare")
async def prepare_filing(request: Request, caller: Preparer, through: str) -> Response:
    return await _submit(request, caller, filing_pages.prepare_filing, filing_pages.draft, through)


@router.post("/books/{book}/drafts/{through}/file")
async def make_filing(request: Request, caller: Filer, through: str) -> Response:
    return await _submit(
        request, caller, filing_pages.file, filing_pages.draft, through, asks_kafka=True
    )


@router.post("/books/{book}/filings/{through}/order")
async def record_order(request: Request, caller: Filer, through: str) -> Response:
    return await _submit(request, caller, filing_pages.order, filing_pages.filing, through)


@router.post("/books/{book}/filings/{through}/withdraw")
async def withdraw_filing(request: Request, caller: Filer, through: str) -> Response:
    return await _submit(request, caller, filing_pages.withdraw, filing_pages.filing, through)


@router.post("/books/{book}/close/prepare")
async def prepare_close(request: Request, caller: Preparer) -> Response:
    return await _submit(request, caller, filing_pages.prepare_close, filing_pages.close)


@router.post("/books/{book}/close")
async def close_month(request: Request, caller: Filer) -> Response:
    return await _submit(
        request, caller, filing_pages.make_close, filing_pages.close, asks_kafka=True
    )
