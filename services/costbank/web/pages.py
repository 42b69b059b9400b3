"""The pages' addresses."""

from functools import partial

from fastapi import APIRouter, Depends, Request
from fastapi.responses import HTMLResponse

from costbank.web import rendering
from costbank.web.access import Reader
from costbank.web.parameters import After, Asked, AsOf, Month, Number, Revision, Wanted


async def _as_of(as_of: AsOf = "") -> None:
    """Declares the parameter, which every page passes on in its links."""


router = APIRouter(default_response_class=HTMLResponse, include_in_schema=False)
_page = partial(router.get, dependencies=[Depends(_as_of)])


@router.get("/")
async def index(caller: Reader) -> str:
    return await caller.quick(rendering.index)


@_page("/books/{book}")
async def book_page(request: Request, caller: Reader, book: str, month: Month = "") -> str:
    return await caller.slow(rendering.book, book, dict(request.query_params))


@_page("/books/{book}/banks")
async def bank_page(request: Request, caller: Reader, book: str, party: str = "") -> str:
    return await caller.slow(rendering.bank, book, dict(request.query_params))


@_page("/books/{book}/bills")
async def bills_page(
    request: Request, caller: Reader, book: str, month: Month = "", party: str = ""
) -> str:
    return await caller.quick(rendering.bills, book, dict(request.query_params))


@_page("/books/{book}/drafts/{through}")
async def draft_page(request: Request, caller: Reader, book: str, through: str) -> str:
    return await caller.slow(rendering.draft, book, dict(request.query_params), through)


@_page("/books/{book}/filings/{through}")
async def filing_page(
    request: Request, caller: Reader, book: str, through: str, revision: Revision = None
) -> str:
    return await caller.slow(rendering.filing, book, dict(request.query_params), through, revision)


@_page("/books/{book}/explain")
async def explain_page(
    request: Request, caller: Reader, book: str, question: Asked, step: After = 0
) -> str:
    return await caller.slow(rendering.explain, book, dict(request.query_params), question, step)


@_page("/books/{book}/events")
async def events_page(
    request: Request, caller: Reader, book: str, wanted: Wanted, after: After = 0
) -> str:
    return await caller.slow(rendering.events, book, dict(request.query_params), wanted, after)


@_page("/books/{book}/events/{position}")
async def event_page(request: Request, caller: Reader, book: str, position: Number) -> str:
    return await caller.quick(rendering.event, book, dict(request.query_params), position)
