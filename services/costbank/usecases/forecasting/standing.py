"""The rates of today, and the next ones: as filed, or else as a filing would now set them."""

from typing import Literal, NamedTuple

from costbank.usecases.filing import filings
from costbank.usecases.forecasting.outlook import Outlook, present_month
from costbank.usecases.querying.book_query import BookQuery
from costbank.usecases.querying.rates import rates_report
from costbank.usecases.querying.report import Report
from costbank_events import months
from costbank_events.errors import Incomplete, Refusal
from costbank_events.models import ParameterSet
from costbank_ledger.ledger import this_month


class NextRates(NamedTuple):
    basis: Literal["filed", "draft", "outlook"]
    start: str
    report: Report


def today_of(query: BookQuery) -> str:
    """The present month; or as of an earlier position, the month in which that was recorded."""
    is_past = query.position < query.log.size()
    return max(
        query.book.opened, query.log.at(query.position)["recorded"][:7] if is_past else this_month()
    )


def _starts(query: BookQuery) -> set[str]:
    """The months from which a filing, an order or a setting gives a rate."""
    book = query.book
    by_hand = (
        e for e in book.entries(ParameterSet.type) if e.data["name"] in query.tariff.headline
    )
    return {
        *(rates.start for rates in book.docket.rates if rates.start),
        *(e.month for e in by_hand),
    }


def rates_today(query: BookQuery) -> tuple[Report, str]:
    """With the month since which they have been in force, or ''."""
    today = today_of(query)
    since = max((start for start in _starts(query) if start <= today), default="")
    return rates_report(query.log, query.book, today).only(query.own), since


def next_rates(query: BookQuery) -> NextRates:
    """Raises `Incomplete` with what the next filing lacks."""
    if start := min((each for each in _starts(query) if each > today_of(query)), default=""):
        return NextRates("filed", start, rates_report(query.log, query.book, start).only(query.own))
    return drafted_rates(query)


def drafted_rates(query: BookQuery) -> NextRates:
    """Those of the next filing. Before its period has ended, they rest on the outlook."""
    book, tariff, present = query.book, query.tariff, present_month(query)
    through, basis = tariff.next_period(book), "draft"
    if not book.filings and tariff.files_every_period:
        through = max(
            m for m in months.span(through, max(through, present)) if tariff.schedule(m).ends_period
        )
    try:
        report = filings.draft(query, filings.Request(through))[0]
    except Incomplete as lacking:
        if through <= present or query.own is not None:
            raise
        try:
            report, basis = Outlook(query, through).next_filing(), "outlook"
        except Refusal:
            raise lacking from None
    report.lines = [line for line in report.lines if line.figure in tariff.headline]
    start = report.facts.get("in_force_from") or tariff.effective(report.month)
    return NextRates("draft" if basis == "draft" else "outlook", start, report.only(query.own))
