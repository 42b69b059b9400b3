"""Commands for a clause that is written in a file."""

from pathlib import Path

import click

from costbank.cli import options


@click.group()
def clause() -> None:
    """Write your own tariff as a file: see an example, check it, adopt it."""


@clause.command()
@click.argument("name", default="")
@click.option("--data", is_flag=True, help="Write its invented events instead, as CSV.")
@click.option("--book", default="", help="The book that the events name. By default NAME.")
def example(name: str, data: bool, book: str) -> None:
    """List the starter clauses, or write one out to copy and edit."""
    from costbank.cli import output
    from costbank.demo import starters

    if not name:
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


@click.command()
@options.book
@click.option("--from", "first", default="", metavar="YYYY-MM", help="By default the opening.")
@click.option("--through", "last", default="", metavar="YYYY-MM", help="By default the latest.")
@options.as_of
@options.ledger
@options.format
def worksheet(book: str, first: str, last: str, as_of: str, path: Path, form: str) -> None:
    """Show every input, line, bank and rate, month by month."""
    from costbank.cli import output

    with output.querying(path, book, as_of) as query:
        output.worksheet(query, first, last, form)


COMMANDS = [clause, worksheet]
