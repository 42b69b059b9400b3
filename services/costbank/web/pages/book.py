"""The list of books, a book's own page, and its page for an auditor."""

from collections.abc import Collection
from dataclasses import replace
from fractions import Fraction
from typing import Any

from costbank.reports.chart import bank_title, chart, trend_chart
from costbank.reports.layout import Grid, GridRow
from costbank.usecases import answers
from costbank.usecases.filing import approvals
from costbank.usecases.filing.records import standing_of
from costbank.usecases.forecasting import standing
from costbank.usecases.forecasting.board import trend
from costbank.usecases.forecasting.outlook import balance_of, skipped_months
from costbank.usecases.querying.book_query import BookQuery
from costbank.usecases.querying.report import Report, printed_on
from costbank.usecases.recording.messages import unresolved_for
from costbank.web.access import Reader
from costbank.web.caller import reading
from costbank.web.pages.routing import PageRouter
from costbank.web.pages.site import Visit, names_in
from costbank.web.parameters import Month
from costbank_events import months
from costbank_events.models import MONTH_CLOSED, CostRecorded
from costbank_ledger.rejects import Rejects
from costbank_tariffs.figures import DOLLARS, plain
from costbank_tariffs.records import Line

router = PageRouter()

_MONTHS_CHARTED = 24
_FILINGS_LISTED = 12
_RATES_LISTED = 3


def _closing_only(report: Report, banks: Collection[str]) -> Report:
    return replace(report, lines=[line for line in report.lines if line.figure in banks])


def _closing(report: Report) -> Grid:
    lines = report.lines
    pools = {line.pool or line.figure: bank_title(line, report) for line in lines}
    rows: dict[str, dict[str, Line]] = {}
    for line in lines:
        rows.setdefault(line.party, {})[line.pool or line.figure] = line
    body = [
        GridRow(report.names.get(party, "All classes"), party, list(map(row.get, pools)))
        for party, row in rows.items()
    ]
    return Grid("", list(pools.values()), [], body)


def _totals(query: BookQuery, report: Report) -> list[str]:
    """For each column of `_closing`, over each bank once: a group's row is its members' sum."""
    banks = query.bank_month(report.month).banks
    columns = dict.fromkeys(line.pool or line.figure for line in report.lines)
    sums = (
        sum((b.balance for b in banks if column in (b.pool, b.figure)), Fraction())
        for column in columns
    )
    return [plain(each, DOLLARS) for each in sums]


def _to_do(visit: Visit, query: BookQuery) -> dict[str, Any]:
    book, latest = query.book, query.timeline.latest
    spent = (month for month in book.months_with(CostRecorded.type) if month <= latest)
    entered = query.tariff.latest_month(book, latest, actual=True) or max(spent, default="")
    waiting = approvals.prepared(visit.ledger, visit.book)
    ends = [waiting[kind].month for kind in ("close", "filing") if kind in waiting]
    return {
        "entered": entered if entered >= book.first_open else "",
        "skipped": (skipped := skipped_months(query)),
        "to_enter": min(skipped, default=max(book.first_open, entered and months.add(entered, 1))),
        "waiting": max(ends, default=""),
        "rejects": len(unresolved_for(visit.ledger, visit.book)),
        "others": [
            e for e in approvals.listed(query)["waiting"] if e["kind"] not in ("close", "filing")
        ],
    }


def _filings(query: BookQuery) -> list[tuple[dict[str, Any], list[Line]]]:
    """The latest first, each with its rates as they were ordered, or else filed."""
    docket, listed = query.book.docket, []
    for filing in docket.revisions[: -_FILINGS_LISTED - 1 : -1]:
        facts: dict[str, Any] = standing_of(filing, docket) | {"through": filing.through}
        ordered = {
            (r["party"], r["pool"], r["figure"]): r["value"] for r in facts.get("ordered", ())
        }
        rates = [
            line._replace(value=ordered.get(key, line.value))
            for key, line in filing.lines.items()
            if line.figure in query.tariff.headline
            and (query.own is None or line.party in query.own)
        ]
        listed.append((facts, rates))
    return listed


@router.page("/", Reader, is_quick=True)
def index(visit: Visit) -> str:
    rejects = 0 if visit.grant.book else Rejects(visit.ledger).count_open()
    books = reading(answers.books, visit.grant.book)(visit)["books"]
    return visit.show("index.html", None, books=books, rejects=rejects)


@router.page("/books/{book}", Reader)
def book(visit: Visit, month: Month = "") -> str:
    with visit.as_chosen() as query:
        banks, is_past = query.tariff.balance_names, query.position < query.log.size()
        closing, no_balances = visit.attempt(lambda: _closing_only(query.balances(month), banks))
        shown: dict[str, Any] = {"balances": closing, "no_balances": no_balances, "trend": None}
        if closing and query.own is None:
            its = trend(query)
            shown |= {
                "trend": its,
                "chart": its.balances and trend_chart(its.present, its.balances),
            }
            shown |= {
                "totals": _totals(query, closing),
                "total": balance_of(query.book, closing.lines),
            }
        elif closing:
            history = query.bank_history(month, months.add(closing.month, 1 - _MONTHS_CHARTED))
            shown |= {"chart": chart([_closing_only(each, banks) for each in history], [], banks)}
            shown |= {"totals": None, "total": balance_of(query.book, closing.lines, query.member)}
        upcoming, no_draft = visit.attempt(lambda: standing.next_rates(query))
        return visit.show(
            "book.html",
            query,
            summary=query.summary(),
            has_parties=bool(query.book.parties) or not query.tariff.needs_parties,
            has_rates=bool(query.tariff.headline),
            closing=closing and _closing(closing),
            to_do=None if query.own or is_past else _to_do(visit, query),
            today=visit.attempt(lambda: standing.rates_today(query))[0],
            upcoming=upcoming,
            no_draft=no_draft,
            groups={party.id: party.group for party in query.parties()},
            names=names_in(query),
            filings=_filings(query),
            more_filings=len(query.book.docket.revisions) > _FILINGS_LISTED,
            MOST=_RATES_LISTED,
            **shown,
        )


@router.page("/books/{book}/audit", Reader)
def audit(visit: Visit) -> str:
    with visit.as_chosen() as query:
        book, log = query.book, query.log
        filings = [
            (each, standing_of(each, book.docket), printed_on(log, each.entry))
            for each in book.docket.revisions
        ]
        closes = [(each.month, printed_on(log, each)) for each in book.entries(MONTH_CLOSED)]
        root = log.root_at(query.position)
        return visit.show(
            "audit.html", query, summary=query.summary(), root=root, filings=filings, closes=closes
        )
