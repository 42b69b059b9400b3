"""A filing with all that its documents show."""

from dataclasses import dataclass, field

from costbank.usecases.filing import effect, filings
from costbank.usecases.filing.records import filed_report, find_filing, recorded_docket
from costbank.usecases.filing.replay import as_filed, check_as_filed
from costbank.usecases.querying.book_query import BookQuery
from costbank.usecases.querying.report import Report
from costbank_events import months
from costbank_ledger.log import Log
from costbank_projections.refold import refolding
from costbank_tariffs.book import Book
from costbank_tariffs.records import Line
from costbank_tariffs.statement import Statement, line_of


@dataclass
class Cover:
    described: dict[str, str]
    """The utility, and perhaps its address, regulator and contact."""
    title: str
    first_month: str
    due: str
    rates: list[tuple[Line, Line | None]]
    """Each rate that is asked for, and the one that it replaces."""
    filed: dict[str, str] = field(default_factory=dict)
    """`on` which day and `by` whom it was recorded. Empty for a draft."""


@dataclass
class Document:
    report: Report
    statement: Statement
    log: Log
    sold_in: str
    cover: Cover


def _cover(book: Book, report: Report, today: Book) -> Cover:
    """`book` is as it was before the filing. A utility that was named only later counts too."""
    tariff, through = book.traits, report.month
    before = max(book.opened, months.add(report.facts["in_force_from"], -1))
    in_force = {line.key: line for line in map(line_of, tariff.rates_in_force(book, before))}
    asked = [
        (line, in_force.get(line.key))
        for line in report.lines
        if line.figure in tariff.headline and line.key not in report.sums
    ]
    first = months.add(through, 1 - tariff.period_months)
    return Cover(
        book.described or today.described, tariff.title, first, tariff.schedule(through).due, asked
    )


def document(query: BookQuery, through: str, revision: int | None) -> Document:
    """A recorded filing, replayed from its events first."""
    docket = recorded_docket(query.log, query.position)
    filing = find_filing(docket, query.log.book, through, revision)
    with refolding(query.log) as refold:
        step, statement = as_filed(refold, filing)
        book = step.before.book
        check_as_filed(book.name, filing, statement)
        report = Report.of("filing", book, statement, draft=False)
        report.facts["effect"] = effect.of_recorded(book, step.event)
        refold.advance(filing.entry.position)
        filed_report(query.log, report, filing, docket)
        cover = _cover(book, report, query.book)
    event = query.log.at(filing.entry.position)
    cover.filed = {"on": event["recorded"][:10], "by": event.get("by", "")}
    return Document(report, statement, query.log, query.tariff.sales_unit, cover)


def draft_document(query: BookQuery, request: filings.Request) -> Document:
    report, statement = filings.draft(query, request)
    report.facts["root"] = query.log.root_at(query.position)
    cover = _cover(query.book, report, query.book)
    return Document(report, statement, query.log, query.tariff.sales_unit, cover)
