"""Commands that ask a book for its balances, bills, rates and events."""

from pathlib import Path
from typing import Any

import click

from costbank.cli import options


@click.command()
@options.ledger
@options.format
def books(path: Path, form: str) -> None:
    """List the books, each with its position and its next filing."""
    from costbank.cli import output
    from costbank.reports import tables
    from costbank.usecases import answers

    with output.reading(path) as ledger:
        output.answer(form, tables.BOOKS, answers.books(ledger))


@click.command()
@options.book
@options.as_of
@options.ledger
@options.format
def parties(book: str, as_of: str, path: Path, form: str) -> None:
    """List a book's parties, with their months in service."""
    from costbank.cli import output
    from costbank.reports import tables

    with output.querying(path, book, as_of) as query:
        output.answer(form, tables.PARTIES, query.with_parties())


@click.command()
@options.book
@options.month
@options.party
@options.pool
@click.option("--as-closed", is_flag=True, help="As the month's close pinned them.")
@options.supposed
@options.as_of
@options.ledger
@options.format
def balances(
    book: str, supposed: tuple[Path, ...], as_of: str, path: Path, form: str, **which: Any
) -> None:
    """Show balances at a month's end, with the month's movements."""
    from costbank.cli import output

    output.show(output.ask(path, book, as_of, supposed, lambda q: q.balances(**which)), form)


@click.command()
@options.book
@options.party
@options.pool
@click.option("--from", "first", default="", metavar="YYYY-MM", help="By default the opening.")
@click.option("--month", "--through", default="", metavar="YYYY-MM", help="The last month shown.")
@options.as_of
@options.ledger
@options.format
def history(book: str, as_of: str, path: Path, form: str, **which: str) -> None:
    """Show each bank month by month."""
    from costbank.cli import output
    from costbank.reports import tables, text

    with output.querying(path, book, as_of) as query:
        answer = query.history(**which)
    if form == "table":
        output.blocks(*text.history(answer))
    else:
        output.answer(form, tables.HISTORY, answer)
    output.warn(answer.get("warnings", []))


@click.command()
@options.book
@options.month
@options.as_of
@options.ledger
@options.format
def rates(book: str, month: str, as_of: str, path: Path, form: str) -> None:
    """Show the rates in force in a month, and where each comes from."""
    from costbank.cli import output

    with output.querying(path, book, as_of) as query:
        output.show(query.rates(month), form)


@click.command()
@options.book
@options.month
@options.party
@options.restated
@options.supposed
@options.as_of
@options.ledger
@options.format
def bill(
    book: str, supposed: tuple[Path, ...], as_of: str, path: Path, form: str, **which: Any
) -> None:
    """Show the month's bills, line by line."""
    from costbank.cli import output

    output.show(output.ask(path, book, as_of, supposed, lambda q: q.bill(**which)), form)


@click.command()
@options.book
@options.month
@options.restated
@options.accounts
@options.as_of
@options.ledger
@options.format_or(default="csv")
def journal(
    book: str, month: str, restated: bool, as_of: str, path: Path, form: str, **accounts: str
) -> None:
    """Write a month's deferrals as journal entries for the general ledger."""
    from costbank.cli import output
    from costbank.reports import tables
    from costbank.usecases.querying.accounts import chosen
    from costbank.usecases.querying.journal import journal

    with output.querying(path, book, as_of) as query:
        output.answer(
            form, tables.JOURNAL, journal(query, month, chosen(**accounts), restated=restated)
        )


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
@options.format_or(default="json")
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
    from costbank.reports import tables, text
    from costbank.usecases.querying.events import Filter, find_events
    from costbank_events.event import canonical

    with output.querying(path, book, as_of) as query:
        events = find_events(query, Filter(event_type, month, party, pool, late), after)
        if form == "json":
            output.json_lines(map(canonical, events))
        elif form == "csv":
            output.as_table(tables.EVENTS, {"events": events})
        else:
            print(text.events(events, query.tariff.sales_unit))


COMMANDS = [books, parties, balances, history, rates, bill, journal, log]
