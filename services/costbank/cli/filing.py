"""Commands for balances, bills and filings."""

import sys
from pathlib import Path
from typing import Any

import click

from costbank.cli import options

_MONTH = "By default the latest month with sales."


@click.command()
@options.ledger
@options.format
def books(path: Path, form: str) -> None:
    """List the books, each with its position and its next filing."""
    from costbank.cli import output
    from costbank.usecases.querying.book_query import BookQuery

    with output.reading(path) as ledger:
        rows = [BookQuery(ledger, book).summary() for book in ledger.books()]
    columns = ("book", "tariff", "position", "opened", "filed_through", "next_through", "next_due")
    output.listing(form, "books", columns, rows)


@click.command()
@options.book
@click.option("--month", default="", metavar="YYYY-MM", help=_MONTH)
@options.as_of
@options.ledger
@options.format
def balances(book: str, month: str, as_of: str, path: Path, form: str) -> None:
    """Show balances at a month's end, with the month's movements."""
    from costbank.cli import output

    with output.querying(path, book, as_of) as query:
        output.show(query.balances(month), form)


@click.command()
@options.book
@click.option("--month", default="", metavar="YYYY-MM", help=_MONTH)
@click.option("--party", default="", help="By default all.")
@options.as_of
@options.ledger
@options.format
def bill(book: str, month: str, party: str, as_of: str, path: Path, form: str) -> None:
    """Show the month's bills, line by line."""
    from costbank.cli import output

    with output.querying(path, book, as_of) as query:
        output.show(query.bill(month, party), form)


@click.command()
@options.book
@options.through
@click.option("--draft", is_flag=True, help="Compute it and record nothing.")
@options.amend
@options.in_force_from
@options.as_of
@options.ledger
@options.format
def file(book: str, draft: bool, as_of: str, path: Path, form: str, **asked: Any) -> None:
    """Compute and record the filing for a period."""
    from costbank.cli import output
    from costbank.usecases.filing import filings
    from costbank_projections.read import open_ledger

    if as_of and not draft:
        raise click.UsageError("only a --draft can be made --as-of an earlier position")
    if draft:
        with output.querying(path, book, as_of) as query:
            report = filings.draft(query, filings.Request(**asked))[0]
    else:
        with open_ledger(path) as ledger:
            report = filings.file(ledger, book, filings.Request(**asked))
    output.show(report, form)


@click.command()
@options.book
@options.through
@click.option("--reference", required=True, help="The decision's number or title.")
@click.option("--suspend", is_flag=True, help="The rates do not start until a later order.")
@click.option("--in-force-from", default="", metavar="YYYY-MM", help="The rates start then.")
@click.option("--rates", type=options.FILE, help="The rates it changed: party,pool,figure,value.")
@options.ledger
@options.format
def order(book: str, rates: Path | None, path: Path, form: str, **decided: Any) -> None:
    """Record the regulator's decision on a filing.

    With only a reference, it approves the filing as filed. A later order replaces it whole.
    """
    from costbank.cli import output
    from costbank.files.tables.figures import read_printed
    from costbank.usecases.filing import orders
    from costbank.usecases.filing.records import as_recorded
    from costbank_projections.read import open_ledger

    if rates:
        with output.querying(path, book) as query:
            filed = as_recorded(query, decided["through"])
        table = read_printed(rates, filed, output.say, "the order was not recorded")
        decided["rates"] = [row.line for row in table]
    with open_ledger(path) as ledger:
        output.show(orders.order(ledger, book, orders.Decision(**decided)), form)


@click.command()
@options.book
@options.through
@options.reason
@options.ledger
@options.format
def withdraw(book: str, through: str, reason: str, path: Path, form: str) -> None:
    """Take back the latest filing, so that its rates were never in force."""
    from costbank.cli import output
    from costbank.usecases.filing import orders
    from costbank_projections.read import open_ledger

    with open_ledger(path) as ledger:
        output.show(orders.withdraw(ledger, book, through, reason), form)


@click.command()
@options.book
@options.through
@options.revision
@click.option("--draft", is_flag=True, help="Of the filing as it would be now.")
@options.amend
@options.in_force_from
@click.option(
    "--output", "-o", "target", type=options.FILE, required=True, help="FILE.html or FILE.xlsx"
)
@options.ledger
def document(
    book: str, revision: int | None, draft: bool, target: Path, path: Path, **asked: Any
) -> None:
    """Write a filing as HTML to print, or as a workbook with live formulas."""
    from costbank.cli import output
    from costbank.reports.html import filing_html
    from costbank.reports.workbook import workbook
    from costbank.usecases.filing import documents
    from costbank.usecases.filing.filings import Request

    request = Request(**asked)
    if request != Request(request.through) and not draft:
        raise click.UsageError("--amend and --in-force-from go with --draft")

    if (suffix := target.suffix.lower()) not in (".html", ".xlsx"):
        raise click.UsageError("--output must end with .html or .xlsx")
    with output.querying(path, book) as query, output.new_file(target, path) as out:
        if draft:
            filing = documents.draft_document(query, request)
        else:
            filing = documents.document(query, request.through, revision)
        out.write(workbook(filing) if suffix == ".xlsx" else filing_html(filing).encode())
    output.say(f"Wrote {target}")


@click.command()
@options.book
@click.option("--month", default="", metavar="YYYY-MM", help=_MONTH)
@click.option(
    "--deferred-account", envvar="COSTBANK_DEFERRED_ACCOUNT", default="182.3", show_default=True
)
@click.option(
    "--expense-account", envvar="COSTBANK_EXPENSE_ACCOUNT", default="557", show_default=True
)
@click.option(
    "--adjustment-account", envvar="COSTBANK_ADJUSTMENT_ACCOUNT", default="186", show_default=True
)
@options.as_of
@options.ledger
@click.option("--format", "form", type=click.Choice(["table", "csv", "json"]), default="csv")
def journal(book: str, month: str, as_of: str, path: Path, form: str, **accounts: str) -> None:
    """Write a month's deferrals as journal entries for the general ledger."""
    from costbank.cli import output
    from costbank.usecases.querying.journal import Accounts, Posting, journal

    chosen = Accounts(*(accounts[f"{name}_account"] for name in Accounts._fields))
    with output.querying(path, book, as_of) as query:
        postings, report = journal(query, month, chosen)
    rows = [posting._asdict() | {"position": query.position} for posting in postings]
    columns = [*Posting._fields, "position"]
    about = {"book": book, "position": query.position, "findings": report.as_json()["findings"]}
    output.listing(form, "postings", columns, rows, **about)
    output.warn_of(report)


@click.command()
@options.book
@click.option("--type", "event_type", default="", help="Such as cost.recorded.")
@click.option("--month", default="", metavar="YYYY-MM")
@click.option("--party", default="")
@click.option("--pool", default="")
@click.option("--late", is_flag=True, help="Only events that came after their month was filed.")
@click.option("--after", type=click.IntRange(0), default=0, metavar="POSITION")
@options.as_of
@options.ledger
@click.option("--format", "form", type=click.Choice(["table", "csv", "json"]), default="json")
def log(
    book: str,
    event_type: str,
    month: str,
    party: str,
    pool: str,
    late: bool,
    after: int,
    as_of: str,
    path: Path,
    form: str,
) -> None:
    """List a book's events with their positions, one CloudEvent a line."""
    from costbank.cli import output
    from costbank.reports import text
    from costbank.usecases.querying.events import Filter, find_events
    from costbank_events.event import canonical

    with output.querying(path, book, as_of) as query:
        events = find_events(query, Filter(event_type, month, party, pool, late), after)
        if form == "json":
            sys.stdout.buffer.writelines(canonical(event) + b"\n" for event in events)
        elif form == "csv":
            text.write_csv(sys.stdout, text.EVENT_COLUMNS, map(text.event_row, events))
        else:
            print(text.events(events))


COMMANDS = [books, balances, bill, file, order, withdraw, document, journal, log]
