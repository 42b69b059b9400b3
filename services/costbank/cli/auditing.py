"""Commands that look into a filing."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from costbank.cli import options

if TYPE_CHECKING:
    from costbank.usecases.auditing.explain import Question
    from costbank.usecases.querying.book_query import BookQuery


@click.command()
@options.book
@click.option("--through", default="", metavar="YYYY-MM", help="The filing for this period.")
@click.option("--month", default="", metavar="YYYY-MM", help="Or the close of this month.")
@click.option("--restated", is_flag=True, help="Use all that is known now, and show what moved.")
@options.revision
@options.as_of
@options.ledger
@options.format
def replay(
    book: str,
    through: str,
    month: str,
    restated: bool,
    revision: int | None,
    as_of: str,
    path: Path,
    form: str,
) -> None:
    """Compute a filing or a close again. Exits with 1 if it differs."""
    from costbank.cli import output
    from costbank.reports import audit_text, tables, text
    from costbank.usecases import answers

    if bool(through) == bool(month) or (month and (restated or revision)):
        raise click.UsageError("give --through for a filing, or --month alone for a close")
    with output.querying(path, book, as_of) as query:
        if month:
            report = answers.replayed_close(query, month)
            output.show(report, form)
            entries = report.facts["journal_entries"]
            counts = f"{len(report.lines)} bill lines and {entries} journal "
            counts += "entry" if entries == 1 else "entries"
            output.say(f"Replayed from {report.position:,} events: all {counts} come out the same.")
            return
        result = answers.replayed_filing(query, through, revision, restated)
    if form == "table":
        output.blocks(*audit_text.replay(result))
    elif form == "json":
        output.as_json(result.as_json())
    else:
        output.as_table(tables.REPLAY, result.as_json())
    for finding in result.report.findings:
        if finding.code == "missing_input":
            output.say(text.finding(finding))
    if result.changes and not restated:
        output.say("\n".join(["costbank: the filing does not replay:", *map(str, result.changes)]))
        sys.exit(1)


@click.command()
@options.book
@click.option(
    "--figure", required=True, help="A name such as bank_charge, or a symbol such as BBC."
)
@click.option("--party", default="")
@click.option("--pool", default="")
@click.option("--through", default="", metavar="YYYY-MM", help="A figure of this filing.")
@click.option("--month", default="", metavar="YYYY-MM", help="A figure of this month's balances.")
@click.option("--bill", is_flag=True, help="With --month: a figure of the month's bill.")
@options.revision
@click.option("--restated", is_flag=True, help="For a filing or a closed bill: as now known.")
@click.option("--change", is_flag=True, help="Split its move from the filing before into causes.")
@click.option("--depth", type=click.IntRange(0), default=2, help="Levels to show; 0 for all.  [2]")
@click.option("--events", type=click.IntRange(0), help="Events for each total.  [5; in JSON all]")
@options.as_of
@options.ledger
@options.format
def explain(
    book: str,
    change: bool,
    depth: int,
    events: int | None,
    as_of: str,
    path: Path,
    form: str,
    **asked: Any,
) -> None:
    """Show how a figure came about, down to its source events."""
    from costbank.cli import output
    from costbank.reports import audit_text, tables
    from costbank.usecases.auditing.explain import Explanation, question_about

    with output.querying(path, book, as_of) as query:
        if change:
            _show_change(query, question_about(**asked), form)
            return
        explained = Explanation(query, question_about(**asked))
        if form == "json":
            output.as_json(explained.as_json(events))
        elif form == "csv":
            output.as_table(tables.STEPS, explained.as_json(0))
        else:
            lines = audit_text.explanation(
                explained, depth or None, 5 if events is None else events
            )
            shown, more = (explained.beneath(explained.top, depth and depth + n) for n in (0, 1))
            is_cut = len(shown) < len(more)
            deeper = " --depth N goes deeper, and --depth 0 down to every event." if is_cut else ""
            output.blocks("\n".join(lines), f"As of position {explained.position:,}.{deeper}")


def _show_change(query: "BookQuery", question: "Question", form: str) -> None:
    from costbank.cli import output
    from costbank.reports import outlook, tables, text
    from costbank.usecases.auditing.change import explain_change

    answer = explain_change(query, question)
    if form == "table":
        output.blocks(text.listing(outlook.change_listing(answer)))
    else:
        output.answer(form, tables.CHANGE, answer)


@click.command()
@options.book
@options.through
@options.revision
@click.option("--against", type=options.FILE, help="Printed figures: party,pool,figure,value.")
@options.as_of
@options.ledger
@options.format
def audit(
    book: str,
    through: str,
    revision: int | None,
    against: Path | None,
    as_of: str,
    path: Path,
    form: str,
) -> None:
    """List a filing's findings, and compare it with printed figures."""
    from costbank.cli import output
    from costbank.files.tables.figures import read_printed
    from costbank.reports import audit_text, tables, text
    from costbank.usecases.auditing.audit import audit
    from costbank.usecases.auditing.compare import compare

    with output.querying(path, book, as_of) as query:
        report = audit(query, through, revision)
    compared = compare(report.lines, read_printed(against, report, output.say)) if against else []
    result = report.as_json()
    if against:
        result["differences"] = [each.as_json() for each in compared if each.status != "same"]
    if form == "table":
        output.blocks(
            text.title(report),
            text.audit(report),
            *(audit_text.comparison(compared) if against else ()),
        )
    elif form == "json":
        output.as_json(result)
    elif against:
        columns = ("party", "pool", "figure", "value", "printed", "difference", "status")
        output.as_csv(columns, result["differences"])
    else:
        output.as_table(tables.FINDINGS, result)
    beyond = any(each.status == "differs" for each in compared)
    if beyond or any(finding.code == "does_not_replay" for finding in report.findings):
        sys.exit(1)


COMMANDS = [replay, explain, audit]
