"""A filing with all that its documents show."""

from dataclasses import dataclass

from costbank.usecases.filings import draft_statement, facts_of, find_filing
from costbank.usecases.replay import as_filed, check_as_filed, refolding
from costbank.usecases.report import Report
from costbank.usecases.view import View
from costbank_ledger.log import Log
from costbank_tariffs.statement import Statement


@dataclass
class Document:
    report: Report
    statement: Statement
    log: Log


def document(view: View, through: str, revision: int | None, *, draft: bool = False) -> Document:
    """A recorded filing is replayed from its events first."""
    if draft:
        statement = draft_statement(view, through)
        root = view.log.root_over((0, view.position)).hex()
        facts = {"tariff": view.tariff.name, "effective": view.tariff.effective(through)}
        report = Report.of("filing", view.book, statement, draft=True, root=root, **facts)
    else:
        filing = find_filing(view.log, view.position, through, revision)
        with refolding(view.log) as refold:
            book, statement = as_filed(refold, filing)
        check_as_filed(book.name, filing, statement)
        report = Report.of("filing", book, statement, draft=False, **facts_of(filing))
    return Document(report, statement, view.log)
