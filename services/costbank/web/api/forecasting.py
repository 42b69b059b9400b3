"""Routes for the outlook, the causes of a rate's change, and the board's page."""

from typing import Annotated

from fastapi import APIRouter, Query, Response
from fastapi.responses import HTMLResponse

from costbank.reports import tables
from costbank.reports.board import board_html
from costbank.usecases import answers
from costbank.usecases.auditing.change import explain_change
from costbank.usecases.auditing.explain import Question
from costbank.usecases.filing.filings import Request
from costbank.usecases.forecasting.board import board
from costbank.usecases.querying.book_query import BookQuery
from costbank.web.access import Auditor
from costbank.web.api import schemas
from costbank.web.api.responding import FIGURES, respond
from costbank.web.caller import asking
from costbank.web.parameters import AsOf, Revision, Through

router = APIRouter(prefix="/v1")


@router.get("/books/{book}/outlook", **FIGURES)
async def get_outlook(
    caller: Auditor,
    book: str,
    to: Annotated[str, Query(description="The last month, as YYYY-MM.")],
    scale: Annotated[str, Query(description="Such as cost=+10%,sales=-2%.")] = "",
    party: str = "",
    pool: str = "",
    as_of: AsOf = "",
) -> Response:
    """The book run forward, with its inputs as they were a year before."""
    scales = list(filter(None, scale.split(",")))
    job = asking(book, as_of, answers.outlook, to, scales=scales, party=party, pool=pool)
    return await respond(caller.slow, job, tables.OUTLOOK)


@router.post("/books/{book}/outlook", **FIGURES)
async def post_outlook(
    caller: Auditor, book: str, asked: schemas.Outlook, as_of: AsOf = ""
) -> Response:
    """The same with future events, other rates or a target. Nothing is recorded."""
    job = asking(book, as_of, answers.outlook, *asked.arguments())
    return await respond(caller.slow, job, tables.OUTLOOK)


@router.get("/books/{book}/filings/{through}/change", **FIGURES)
async def get_change(
    caller: Auditor,
    book: str,
    through: Through,
    figure: str,
    party: str = "",
    pool: str = "",
    revision: Revision = None,
    as_of: AsOf = "",
) -> Response:
    """A rate's move from the filing before, by cause. A period that is not filed is drafted."""
    question = Question("filing", through, figure, party, pool, revision)
    return await respond(caller.slow, asking(book, as_of, explain_change, question), tables.CHANGE)


def _page(query: BookQuery, through: str, revision: int | None, draft: bool) -> str:
    return board_html(board(query, Request(through), revision, draft=draft))


@router.get("/books/{book}/filings/{through}/board", response_class=HTMLResponse)
async def get_board(
    caller: Auditor,
    book: str,
    through: Through,
    revision: Revision = None,
    draft: bool = False,
    as_of: AsOf = "",
) -> str:
    """One page in plain words, ready to print."""
    return await caller.slow(asking(book, as_of, _page, through, revision, draft))
