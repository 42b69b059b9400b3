"""Commands that close a month, file, and record what becomes of a filing."""

import os
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from costbank.cli import options

if TYPE_CHECKING:
    from costbank.usecases.filing.acts import Act
    from costbank.usecases.filing.unread import TopicEnds
    from costbank.usecases.querying.report import Report
    from costbank_ledger.ledger import Ledger


def topic_ends_of(ledger: "Ledger") -> "TopicEnds | None":
    """How far Kafka's topics reach, or None if no broker is set."""
    if not os.environ.get("COSTBANK_KAFKA"):
        return None
    import asyncio

    from costbank.kafka.connection.settings import KafkaSettings
    from costbank.kafka.topic_ends import topic_ends
    from costbank.usecases.filing.unread import topic_read_by

    return asyncio.run(topic_ends(KafkaSettings.load(topic=topic_read_by(ledger)), ledger))


def _carry_out(path: Path, book: str, act: "Act", draft: bool, prepare: bool) -> "Report":
    from costbank.cli import output
    from costbank.usecases.filing import acts, approvals
    from costbank.usecases.querying.book_query import BookQuery

    if draft and prepare:
        raise click.UsageError("give --draft or --prepare, not both")
    with output.reading(path) if draft else output.writing(path) as ledger:
        act = replace(act, kafka=topic_ends_of(ledger) if act.waits_for_kafka else None)
        if draft:
            return acts.draft(BookQuery(ledger, book), act).report
        return (approvals.prepare if prepare else acts.record)(ledger, book, act)


@click.command()
@options.book
@options.through
@options.draft
@options.prepare
@options.amend
@options.in_force_from
@options.already_billed
@options.docket
@options.notes
@options.why
@options.ignore_unread
@options.supposed
@options.as_of
@options.ledger
@options.format
def file(
    book: str,
    draft: bool,
    prepare: bool,
    supposed: tuple[Path, ...],
    as_of: str,
    path: Path,
    form: str,
    **asked: Any,
) -> None:
    """Compute and record the filing for a period."""
    from costbank.cli import output
    from costbank.usecases.answers import draft_filing
    from costbank.usecases.filing import filings

    if (as_of or supposed) and not draft:
        raise click.UsageError("only a --draft can be made --as-of an earlier position, or --with")
    request = filings.Request(**asked)
    if draft and not prepare:
        if not as_of and os.environ.get("COSTBANK_KAFKA"):
            with output.reading(path) as ledger:
                request = replace(request, kafka=topic_ends_of(ledger))
        report = output.ask(path, book, as_of, supposed, lambda q: draft_filing(q, request))
    else:
        report = _carry_out(path, book, request, draft, prepare)
    output.show(report, form)


@click.command()
@options.book
@options.through
@click.option("--reference", required=True, help="The decision's number or title.")
@click.option("--suspend", is_flag=True, help="The rates do not start until a later order.")
@click.option("--in-force-from", default="", metavar="YYYY-MM", help="The rates start then.")
@click.option("--rates", type=options.FILE, help="The rates it changed: party,pool,figure,value.")
@options.already_billed
@options.draft
@options.prepare
@options.ledger
@options.format
def order(
    book: str, rates: Path | None, draft: bool, prepare: bool, path: Path, form: str, **decided: Any
) -> None:
    """Record the regulator's decision on a filing.

    With only a reference, it approves the filing as filed. A later order replaces it whole.
    """
    from costbank.cli import output
    from costbank.files.tables.figures import read_printed
    from costbank.usecases.filing import orders
    from costbank.usecases.filing.records import as_recorded

    if rates:
        with output.querying(path, book) as query:
            filed = as_recorded(query, decided["through"])
        table = read_printed(rates, filed, output.say, "the order was not recorded")
        decided["rates"] = [row.line for row in table]
    output.show(_carry_out(path, book, orders.Decision(**decided), draft, prepare), form)


@click.command()
@options.book
@options.through
@options.reason
@options.draft
@options.prepare
@options.ledger
@options.format
def withdraw(
    book: str, through: str, reason: str, draft: bool, prepare: bool, path: Path, form: str
) -> None:
    """Take back the latest filing, so that its rates were never in force."""
    from costbank.cli import output
    from costbank.usecases.filing import orders

    output.show(_carry_out(path, book, orders.Withdrawal(through, reason), draft, prepare), form)


@click.command()
@options.book
@options.through
@options.revision
@click.option("--draft", is_flag=True, help="Of the filing as it would be now.")
@options.amend
@options.in_force_from
@options.docket
@options.notes
@click.option("--review", is_flag=True, help="Write its review report, with the findings, instead.")
@click.option("--board", is_flag=True, help="Write one page in plain words, for a board, instead.")
@options.forecast
@click.option(
    "--output", "-o", "target", type=options.FILE, required=True, help="FILE.html or FILE.xlsx"
)
@options.ledger
def document(
    book: str,
    revision: int | None,
    draft: bool,
    review: bool,
    board: bool,
    supposed: tuple[Path, ...],
    target: Path,
    path: Path,
    **asked: Any,
) -> None:
    """Write a filing as HTML to print, or as a workbook with live formulas."""
    from costbank.cli import output
    from costbank.reports.html import filing_html, review_html
    from costbank.reports.workbook import workbook
    from costbank.usecases.auditing.audit import audit
    from costbank.usecases.filing import documents
    from costbank.usecases.filing.filings import Request

    request = Request(**asked)
    if request != Request(request.through) and not draft:
        raise click.UsageError("--amend, --in-force-from, --docket and --note go with --draft")

    if (suffix := target.suffix.lower()) not in (".html", ".xlsx"):
        raise click.UsageError("--output must end with .html or .xlsx")
    if review and suffix != ".html":
        raise click.UsageError("the review report is HTML; `costbank audit` gives it as CSV")
    if (board and (review or suffix != ".html")) or (supposed and not board):
        raise click.UsageError(
            "--board writes HTML, and goes without --review; --with is for its chart"
        )
    with output.querying(path, book) as query, output.new_file(target, path) as out:
        if board:
            from costbank.reports.board import board_html
            from costbank.usecases.forecasting.board import board as for_board

            page = for_board(
                query, request, revision, output.forecast(query, supposed), draft=draft
            )
            out.write(board_html(page).encode())
            output.warn(
                [f"the chart has no months ahead. {page.trend.lacking}"] * bool(page.trend.lacking)
            )
        elif review:
            report = (
                documents.draft_document(query, request).report
                if draft
                else audit(query, request.through, revision)
            )
            out.write(review_html(report, query.book.described).encode())
        else:
            filing = (
                documents.draft_document(query, request)
                if draft
                else documents.document(query, request.through, revision)
            )
            out.write(workbook(filing) if suffix == ".xlsx" else filing_html(filing).encode())
            if not filing.cover.described:
                output.warn(["the cover does not name the utility; record book.described"])
    output.say(f"Wrote {target}")


@click.command()
@options.book
@click.option("--month", required=True, metavar="YYYY-MM", help="Earlier open months close too.")
@click.option("--draft", is_flag=True, help="Show the checklist, and record nothing.")
@options.prepare
@click.option("--past-last-record", is_flag=True, help="Close months that have no record, too.")
@options.why
@options.ignore_unread
@options.accounts
@options.ledger
@options.format
def close(
    book: str,
    month: str,
    draft: bool,
    prepare: bool,
    past_last_record: bool,
    reason: str,
    ignore_unread: bool,
    path: Path,
    form: str,
    **accounts: str,
) -> None:
    """Close a month, so that its bills, collections and journal never change."""
    from costbank.cli import output
    from costbank.usecases.filing import closing
    from costbank.usecases.querying.accounts import chosen

    request = closing.Request(
        month, chosen(**accounts), reason, past_last_record, ignore_unread=ignore_unread
    )
    output.show(_carry_out(path, book, request, draft, prepare), form)


@click.command("filings")
@options.book
@options.as_of
@options.ledger
@options.format
def list_filings(book: str, as_of: str, path: Path, form: str) -> None:
    """List every revision of every filing, and what became of it."""
    from costbank.cli import output
    from costbank.reports import tables
    from costbank.usecases.filing.records import listed

    with output.querying(path, book, as_of) as query:
        output.answer(form, tables.FILINGS, listed(query))


COMMANDS = [close, file, order, withdraw, list_filings, document]
