"""Commands for what waits for a filer."""

from pathlib import Path

import click

from costbank.cli import options


@click.group()
def approvals() -> None:
    """List, approve or confirm what waits for a filer."""


@approvals.command("list")
@options.book
@options.ledger
@options.format
def list_waiting(book: str, path: Path, form: str) -> None:
    """List the prepared acts, and the settings that would displace an ordered rate."""
    from costbank.cli import output
    from costbank.reports import tables
    from costbank.usecases.filing.approvals import listed

    with output.querying(path, book) as query:
        output.answer(form, tables.WAITING, listed(query))


@approvals.command()
@options.book
@click.argument("kind", type=click.Choice(["close", "filing", "order", "withdrawal"]))
@options.draft
@options.ignore_unread
@options.ledger
@options.format
def approve(book: str, kind: str, draft: bool, ignore_unread: bool, path: Path, form: str) -> None:
    """Record a prepared act, if its figures are still as they were."""
    from costbank.cli import output
    from costbank.cli.filing import topic_ends_of
    from costbank.usecases.filing import acts
    from costbank.usecases.filing.approvals import approve, waiting_act

    if draft:
        with output.querying(path, book) as query:
            report = acts.draft(query, waiting_act(query.log.ledger, book, kind)).report
    else:
        with output.writing(path) as ledger:
            kafka = topic_ends_of(ledger)
            report = approve(ledger, book, kind, ignore_unread=ignore_unread, kafka=kafka)
    output.show(report, form)


@approvals.command()
@options.book
@click.option("--position", type=click.IntRange(1, 2**62), required=True, help="The setting's.")
@options.ledger
def confirm(book: str, position: int, path: Path) -> None:
    """Let a setting displace an ordered rate. To refuse it, reverse it."""
    from costbank.cli import output
    from costbank.usecases.filing.approvals import confirm

    with output.writing(path) as ledger:
        event = confirm(ledger, book, position)
    data = event["data"]
    print(f"{data['name']} is {data['value']} from {data['month']}, by event {event['position']}.")


@approvals.command()
@options.book
@click.option(
    "--people",
    type=click.IntRange(1, 2),
    required=True,
    help="With 2, one prepares and another approves.",
)
@options.ledger
def require(book: str, people: int, path: Path) -> None:
    """Say how many people a close, filing, order or withdrawal needs."""
    from costbank.cli import output
    from costbank.usecases.filing.approvals import require

    with output.writing(path) as ledger:
        require(ledger, book, people)
    print(f"{book} requires {'two people' if people == 2 else 'one person'}.")


COMMANDS = [approvals]
