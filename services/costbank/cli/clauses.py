"""Commands for a clause that is written in a file."""

import sys
from pathlib import Path

import click

from costbank.cli import options


@click.group()
def clause() -> None:
    """Write your own tariff as a file: draft it or see an example, check it, adopt it."""


@clause.command()
@click.argument("name", default="")
@click.option("--data", is_flag=True, help="Write its invented events instead, as CSV.")
@click.option("--book", default="", help="The book that the events name. By default NAME.")
@click.option(
    "--workbook", type=options.FILE, help="Write an invented workbook to this file instead."
)
def example(name: str, data: bool, book: str, workbook: Path | None) -> None:
    """List the starter clauses, or write one out to copy and edit."""
    from costbank.cli import output
    from costbank.demo import starters

    if workbook:
        if workbook.exists():
            raise click.UsageError(f"{workbook} exists; give another name")
        with output.new_file(workbook) as out:
            out.write(starters.WORKBOOK.read_bytes())
    elif not name:
        output.listing("table", "examples", ("name", "title"), starters.listed())
        output.say("To copy one: costbank clause example NAME > clause.toml")
    else:
        print(starters.events(name, book or name) if data else starters.text(name), end="")


@clause.command()
@click.argument("file", type=options.FILE)
def check(file: Path) -> None:
    """Report every mistake in a clause file, with its line."""
    from costbank.cli import output
    from costbank.files.formats.plain_text import read_text
    from costbank.usecases.recording import clauses

    checked = clauses.check(read_text(file, clauses.MOST_BYTES), str(file))
    output.blocks(f"{file} is sound: {checked.summary}.")
    output.warn(checked.warnings)


@clause.command()
@click.argument("file", type=options.FILE)
@click.option("--book", required=True, help="The book's id, such as mycoop.")
@click.option("--month", required=True, metavar="YYYY-MM", help="The first month that it governs.")
@options.why
@options.draft
@options.ledger
@options.format
def adopt(
    file: Path, book: str, month: str, reason: str, draft: bool, path: Path, form: str
) -> None:
    """Record a clause's text in a book. A new book opens in that month."""
    from costbank.cli import output
    from costbank.files.formats.plain_text import read_text
    from costbank.reports.text import effect
    from costbank.usecases.filing import adoption
    from costbank.usecases.recording import clauses
    from costbank_projections.read import open_ledger

    text = read_text(file, clauses.MOST_BYTES)
    checked = clauses.check(text, str(file))
    if draft:
        with output.reading(path) if path.exists() else open_ledger(None) as ledger:
            outcome = adoption.draft(ledger, book, month, text)
            would = "can take this text" if book in ledger.books() else "would be a new book"
    else:
        with output.writing(path, create=True) as ledger:
            outcome = adoption.adopt(ledger, book, month, text, reason)
    if form == "json":
        output.as_json(outcome.as_json())
    elif form == "csv":
        output.as_csv(["accepted", "duplicates", "late", "released"], [vars(outcome)])
    elif draft:
        output.blocks(*effect(outcome.effect), f"{book} {would}. Nothing was recorded.")
    elif outcome.accepted:
        done = f"{book} has the clause from {month}, at position {outcome.positions[book]:,}."
        output.blocks(*effect(outcome.effect), done)
    else:
        print(f"{book} already has this text from {month}.")
    output.warn([*checked.warnings, *outcome.warnings])


@clause.command("draft")
@click.argument("file", type=options.FILE)
@click.option("--book", required=True, help="The id of the book that it is for, such as mycoop.")
@click.option(
    "--output",
    "-o",
    "folder",
    type=click.Path(path_type=Path, file_okay=False),
    required=True,
    help="The folder for clause.toml and events.csv.",
)
@click.option("--format", "form", type=click.Choice(["table", "json"]), default="table")
@click.option("--ledger", hidden=True, expose_value=False)
def draft_from(file: Path, book: str, folder: Path, form: str) -> None:
    """Draft a clause and its events from a workbook's formulas, and check them against it."""
    from shlex import quote

    from costbank.cli import output
    from costbank.files.worksheets.checking import drafted
    from costbank.reports import comparison
    from costbank_events.errors import Refusal

    text, events = folder / "clause.toml", folder / "events.csv"
    for target in (each for each in (text, events) if each.exists()):
        raise Refusal(f"{target} exists, and may have been edited; give another folder")
    done = drafted(file, book, output.say)
    folder.mkdir(parents=True, exist_ok=True)
    with output.new_file(text) as one, output.new_file(events) as other:
        one.write(done.clause.encode())
        other.write(done.events.encode())
    if form == "json":
        output.as_json(done.report)
        return
    commands = (
        f"clause adopt {quote(text.as_posix())} --book {book} --month {done.report['month']}",
        f"import {quote(events.as_posix())}",
        f"worksheet {book} --against {quote(file.as_posix())}",
    )
    output.blocks(*comparison.draft(done.report), "\n  costbank ".join(["Next:", *commands]))


@click.command()
@options.book
@click.option("--from", "first", default="", metavar="YYYY-MM", help="By default the opening.")
@click.option("--through", "last", default="", metavar="YYYY-MM", help="By default the latest.")
@click.option(
    "--against",
    type=options.FILE,
    help="Compare with a workbook's or a CSV file's values; exit 1 if they differ.",
)
@options.as_of
@options.ledger
@options.format
def worksheet(
    book: str, first: str, last: str, against: Path | None, as_of: str, path: Path, form: str
) -> None:
    """Show every input, line, bank and rate, month by month."""
    from costbank.cli import output

    with output.querying(path, book, as_of) as query:
        if not against:
            output.worksheet(query, first, last, form)
            return
        from costbank.files.worksheets.comparing import compare
        from costbank.files.worksheets.layout import read_layout
        from costbank.reports import comparison

        result = compare(query, read_layout(against, output.say), first, last).as_json()
    if form == "json":
        output.as_json({"book": book, "position": query.position} | result)
    elif form == "csv":
        output.as_csv(comparison.DIFFERENCE_COLUMNS, result["first_differences"])
        output.say(list(comparison.comparison(result))[-1])
    else:
        output.blocks(*comparison.comparison(result))
    if result["first_differences"]:
        sys.exit(1)


COMMANDS = [clause, worksheet]
