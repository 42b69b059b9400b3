"""A filing with all that its documents show."""

from dataclasses import dataclass

from costbank.usecases.filing import filings
from costbank.usecases.filing.records import facts_of, find_filing, recorded_docket
from costbank.usecases.filing.replay import as_filed, check_as_filed
from costbank.usecases.querying.book_query import BookQuery
from costbank.usecases.querying.report import Report
from costbank_ledger.log import Log
from costbank_projections.refold import refolding
from costbank_tariffs.statement import Statement


@dataclass
class Document:
    report: Report
    statement: Statement
    log: Log
    sold_in: str


def document(query: BookQuery, through: str, revision: int | None) -> Document:
    """A recorded filing, replayed from its events first."""
    docket = recorded_docket(query.log, query.position)
    filing = find_filing(docket, query.log.book, through, revision)
    with refolding(query.log) as refold:
        book, statement = as_filed(refold, filing)
    check_as_filed(book.name, filing, statement)
    report = Report.of("filing", book, statement, draft=False, **facts_of(filing, docket))
    return Document(report, statement, query.log, query.tariff.sales_unit)


def draft_document(query: BookQuery, request: filings.Request) -> Document:
    report, statement = filings.draft(query, request)
    report.facts["root"] = query.log.root_over((0, query.position)).hex()
    return Document(report, statement, query.log, query.tariff.sales_unit)
