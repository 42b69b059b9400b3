"""Routes that ask a book for its balances, bills, rates and events."""

from typing import Annotated

from fastapi import APIRouter, Depends, Query, Response

from costbank.reports import tables
from costbank.usecases import answers
from costbank.usecases.querying.accounts import chosen
from costbank.usecases.querying.book_query import BookQuery
from costbank.usecases.querying.journal import journal
from costbank.web.access import Auditor, Reader
from costbank.web.api.responding import FIGURES, LISTING, respond
from costbank.web.caller import asking, reading
from costbank.web.parameters import (
    After,
    AsOf,
    FilterParameters,
    Limit,
    Month,
    Number,
    QuestionParameters,
)
from costbank_tariffs.stored import Accounts

router = APIRouter(prefix="/v1")

_EVENTS_FOR_EACH_TOTAL = 100
_WORKSHEET_VALUES = 100_000


@router.get("/books", **LISTING)
async def list_books(caller: Reader) -> Response:
    """Each book, with its position and its next filing."""
    job = reading(answers.books, caller.caller.grant.book)
    return await respond(caller.quick, job, tables.BOOKS)


@router.get("/books/{book}", **LISTING)
async def get_book(caller: Reader, book: str, as_of: AsOf = "") -> Response:
    """A book and its parties."""
    job = asking(book, as_of, BookQuery.with_parties)
    return await respond(caller.quick, job, tables.PARTIES)


@router.get("/books/{book}/balances", **FIGURES)
async def get_balances(
    caller: Reader,
    book: str,
    month: Month = "",
    party: str = "",
    pool: str = "",
    as_closed: bool = False,
    as_of: AsOf = "",
) -> Response:
    """Balances at a month's end, with the month's movements: as now known, or `as_closed`."""
    job = asking(book, as_of, BookQuery.balances, month, party, pool, as_closed)
    return await respond(caller.quick, job, tables.FIGURES)


@router.get("/books/{book}/history", **FIGURES)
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
    job = asking(book, as_of, BookQuery.history, party, pool, month, first)
    return await respond(caller.slow, job, tables.HISTORY)


@router.get("/books/{book}/worksheet", **LISTING)
async def get_worksheet(
    caller: Auditor,
    book: str,
    first: Annotated[str, Query(alias="from", description="By default the opening.")] = "",
    through: Month = "",
    as_of: AsOf = "",
) -> Response:
    """Every input, line, bank and rate, month by month. A missing value is '', with its `cause`."""
    job = asking(book, as_of, answers.worksheet, first, through, _WORKSHEET_VALUES)
    return await respond(caller.slow, job, tables.WORKSHEET)


@router.get("/books/{book}/rates", **FIGURES)
async def get_rates(caller: Reader, book: str, month: Month = "", as_of: AsOf = "") -> Response:
    """The rates in force in a month."""
    job = asking(book, as_of, BookQuery.rates, month)
    return await respond(caller.quick, job, tables.RATES)


@router.get("/books/{book}/bills/{month}", **FIGURES)
async def get_bills(
    caller: Reader, book: str, month: str, party: str = "", restated: bool = False, as_of: AsOf = ""
) -> Response:
    """The month's bills, line by line."""
    job = asking(book, as_of, BookQuery.bill, month, party, restated=restated)
    return await respond(caller.quick, job, tables.FIGURES)


async def _accounts(
    deferred_account: str = "",
    expense_account: str = "",
    adjustment_account: str = "",
    liability_account: str = "",
    write_off_account: str = "",
) -> Accounts:
    return chosen(
        deferred_account, expense_account, adjustment_account, liability_account, write_off_account
    )


@router.get("/books/{book}/journal", **LISTING)
async def get_journal(
    caller: Auditor,
    book: str,
    accounts: Annotated[Accounts, Depends(_accounts)],
    month: Month = "",
    restated: bool = False,
    as_of: AsOf = "",
) -> Response:
    """The month's entries for the general ledger."""
    job = asking(book, as_of, journal, month, accounts, restated=restated)
    return await respond(caller.quick, job, tables.JOURNAL)


@router.get("/books/{book}/events", **LISTING)
async def list_events(
    caller: Reader,
    book: str,
    wanted: FilterParameters,
    after: After = 0,
    limit: Limit = 100,
    as_of: AsOf = "",
) -> Response:
    """Events in order. `next` is the `after` of the next page, or null on the last."""
    job = asking(book, as_of, answers.events, wanted, after, limit)
    return await respond(caller.slow, job, tables.EVENTS)


@router.get("/books/{book}/events/{position}/proof", response_model=dict)
async def get_proof(caller: Reader, book: str, position: Number, as_of: AsOf = "") -> Response:
    """An RFC 6962 proof that an event is in the book."""
    job = asking(book, as_of, answers.proof_of_event, position)
    return await respond(caller.slow, job)


@router.get("/books/{book}/explain", **FIGURES)
async def explain(
    caller: Reader, book: str, question: QuestionParameters, as_of: AsOf = ""
) -> Response:
    """A figure's formula and all its steps, with up to 100 events behind each total."""
    job = asking(book, as_of, answers.explanation, question, _EVENTS_FOR_EACH_TOTAL)
    return await respond(caller.slow, job, tables.STEPS)
