"""A filing with all that its documents show."""

from dataclasses import dataclass

from costbank.usecases.filing.filings import draft_statement, facts_of, find_filing
from costbank.usecases.filing.replay import as_filed, check_as_filed, refolding
from costbank.usecases.querying.book_query import BookQuery
from costbank.usecases.querying.report import Report
from costbank_ledger.log import Log
from costbank_tariffs.statement import Statement


@dataclass
class Document:
    report: Report
    statement: Statement
    log: Log


def document(
    query: BookQuery, through: str, revision: int | None, *, draft: bool = False
) -> Document:
    """A recorded filing is replayed from its events first."""
    if draft:
        statement = draft_statement(query, through)
        root = query.log.root_over((0, query.position)).hex()
        facts = {"tariff": query.tariff.name, "effective": query.tariff.effective(through)}
        report = Report.of("filing", query.book, statement, draft=True, root=root, **facts)
    else:
        filing = find_filing(query.log, query.position, through, revision)
        with refolding(query.log) as refold:
            book, statement = as_filed(refold, filing)
        check_as_filed(book.name, filing, statement)
        report = Report.of("filing", book, statement, draft=False, **facts_of(filing))
    return Document(report, statement, query.log)
