"""The pages' addresses."""

from fastapi import APIRouter, Request
from fastapi.responses import HTMLResponse

from costbank.reports.html import render
from costbank.web import rendering
from costbank.web.access import Reader
from costbank.web.parameters import After, Asked, Number, Revision, Wanted

router = APIRouter(default_response_class=HTMLResponse, include_in_schema=False)


@router.get("/")
def index(caller: Reader) -> str:
    return render("index.html", books=caller.books())


@router.get("/books/{book}")
def book_page(request: Request, caller: Reader, book: str) -> str:
    return rendering.book(caller, book, dict(request.query_params))


@router.get("/books/{book}/banks")
def bank_page(request: Request, caller: Reader, book: str) -> str:
    return rendering.bank(caller, book, dict(request.query_params))


@router.get("/books/{book}/bills")
def bills_page(request: Request, caller: Reader, book: str) -> str:
    return rendering.bills(caller, book, dict(request.query_params))


@router.get("/books/{book}/drafts/{through}")
def draft_page(request: Request, caller: Reader, book: str, through: str) -> str:
    return rendering.draft(caller, book, dict(request.query_params), through)


@router.get("/books/{book}/filings/{through}")
async def filing_page(
    request: Request, caller: Reader, book: str, through: str, revision: Revision = None
) -> str:
    return await caller.apart(rendering.filing, book, dict(request.query_params), through, revision)


@router.get("/books/{book}/explain")
async def explain_page(
    request: Request, caller: Reader, book: str, question: Asked, step: After = 0
) -> str:
    return await caller.apart(rendering.explain, book, dict(request.query_params), question, step)


@router.get("/books/{book}/events")
def events_page(
    request: Request, caller: Reader, book: str, wanted: Wanted, after: After = 0
) -> str:
    return rendering.events(caller, book, dict(request.query_params), wanted, after)


@router.get("/books/{book}/events/{position}")
def event_page(request: Request, caller: Reader, book: str, position: Number) -> str:
    return rendering.event(caller, book, dict(request.query_params), position)
