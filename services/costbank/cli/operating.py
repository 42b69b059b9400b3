"""Commands for whoever runs the service."""

import sys
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from costbank.cli import options

if TYPE_CHECKING:
    from costbank_ledger.rejects import Reject

_NUMBER = click.IntRange(1)


@click.command()
@click.option(
    "--host", envvar="COSTBANK_HOST", default="127.0.0.1", help="[COSTBANK_HOST; 127.0.0.1]"
)
@click.option(
    "--port",
    envvar="COSTBANK_PORT",
    type=click.IntRange(0, 65535),
    default=8420,
    help="[COSTBANK_PORT; 8420]",
)
@options.kafka
@options.topic
@click.option("--mirror", is_flag=True, help="Follow another ledger's feed, read-only.")
@click.option(
    "--ack",
    envvar="COSTBANK_ACK",
    type=click.Choice(["ledger", "feed"]),
    default="ledger",
    help="Confirm a write once it is in the ledger, or once it is on the feed.  [COSTBANK_ACK]",
)
@click.option(
    "--base-path",
    envvar="COSTBANK_BASE_PATH",
    default="",
    help="The path under which a proxy serves it, such as /costbank.  [COSTBANK_BASE_PATH]",
)
@click.option(
    "--idle-minutes",
    envvar="COSTBANK_IDLE_MINUTES",
    type=click.FloatRange(0, min_open=True),
    default=30,
    help="A browser's sign-in ends after so long unused.  [COSTBANK_IDLE_MINUTES; 30]",
)
@options.signing_key
@options.ledger
def serve(
    host: str,
    port: int,
    kafka: str,
    topic: str,
    mirror: bool,
    ack: str,
    base_path: str,
    idle_minutes: float,
    signing_key: Path | None,
    path: Path,
) -> None:
    """Run the HTTP service and, where a broker is set, the consumer."""
    from costbank.kafka.connection.settings import KafkaSettings
    from costbank.service.serve import serve
    from costbank.usecases.auditing.keys import key_path

    settings = KafkaSettings.load(kafka, topic) if kafka or mirror else None
    key = key_path(path, signing_key)
    serve(
        path,
        key,
        host,
        port,
        settings,
        mirror=mirror,
        ack=ack,
        base_path=base_path,
        idle_minutes=idle_minutes,
    )


@click.group()
def rejects() -> None:
    """List, retry or dismiss the messages that were set aside."""


def _show_rejects(listed: list["Reject"], form: str) -> None:
    from costbank.cli import output
    from costbank.usecases.recording.messages import reject_json

    columns = ["number", "status", "origin", "book", "reason"]
    columns += ["resolution"] if form == "csv" or any(each.resolution for each in listed) else []
    output.listing(form, "rejects", columns, [reject_json(each) for each in listed])


@rejects.command("list")
@click.option("--all", "resolved_too", is_flag=True, help="The resolved ones too.")
@options.ledger
@options.format
def list_rejects(resolved_too: bool, path: Path, form: str) -> None:
    """List the open ones. JSON has their bytes."""
    from costbank.cli import output
    from costbank_ledger.rejects import Rejects

    with output.reading(path) as ledger:
        _show_rejects(list(Rejects(ledger).listed(resolved_too=resolved_too)), form)


@rejects.command()
@click.argument("numbers", nargs=-1, type=_NUMBER)
@options.ledger
@options.format
def retry(numbers: tuple[int, ...], path: Path, form: str) -> None:
    """Offer these again, or all; exit 1 if any is still refused."""
    from costbank.cli import output
    from costbank.usecases.recording import messages

    with output.writing(path) as ledger:
        results = messages.retry(ledger, numbers)
    _show_rejects(results, form)
    if any(each.status == "open" for each in results):
        sys.exit(1)


@rejects.command()
@click.argument("numbers", nargs=-1, required=True, type=_NUMBER)
@click.option("--reason", required=True, help="Kept with the message.")
@options.ledger
@options.format
def dismiss(numbers: tuple[int, ...], reason: str, path: Path, form: str) -> None:
    """Give up on these, with a reason."""
    from costbank.cli import output
    from costbank.usecases.recording import messages

    with output.writing(path) as ledger:
        dismissed = messages.dismiss(ledger, numbers, reason)
    _show_rejects(dismissed, form)


@click.group()
def tokens() -> None:
    """Create, list or revoke tokens for the HTTP service."""


@tokens.command()
@click.argument("name")
@click.option(
    "--role",
    required=True,
    type=click.Choice(["producer", "preparer", "filer", "auditor", "member"]),
)
@click.option(
    "--book", "books", multiple=True, help="The only book. A producer's may have several."
)
@click.option("--source", "sources", multiple=True, help="A source that a producer may post as.")
@click.option("--type", "types", multiple=True, help="A type of event that a producer may post.")
@click.option("--party", default="", help="A member's id.")
@click.option("--expires", type=click.DateTime(["%Y-%m-%d"]), help="Its last day, in UTC.")
@options.ledger
def create(name: str, expires: datetime | None, path: Path, **rights: Any) -> None:
    """Print a new token. It cannot be shown again."""
    from costbank.cli import output
    from costbank.usecases.access import tokens

    grant = tokens.grant_for(**rights)
    with output.writing(path, create=True) as ledger:
        token = tokens.create(ledger, name, grant, expires and expires.date())
    print(token)


@tokens.command("list")
@options.ledger
@options.format
def list_tokens(path: Path, form: str) -> None:
    """List their names and roles."""
    from costbank.cli import output
    from costbank.usecases.access import tokens

    with output.reading(path) as ledger:
        rows = tokens.listed(ledger)
    for row in rows if form != "json" else ():
        row["scope"] = "; ".join(f"{name}: {', '.join(of)}" for name, of in row["scope"].items())
    columns = ("name", "role", "book", "party", "created", "revoked", "scope", "expires")
    output.listing(form, "tokens", columns, rows)


@tokens.command()
@click.argument("name")
@options.ledger
def revoke(name: str, path: Path) -> None:
    """End a token at once."""
    from costbank.cli import output
    from costbank.usecases.access import tokens

    with output.writing(path) as ledger:
        tokens.revoke(ledger, name)
    print(f"The token {name} is revoked.")


@click.command()
@options.ledger
@options.format
def rebuild(path: Path, form: str) -> None:
    """Make the projections again from the events alone."""
    from costbank.cli import output
    from costbank.usecases.auditing.verify import rebuild
    from costbank_projections.read import open_ledger

    with open_ledger(path) as ledger:
        rows = [{"book": book, "position": size} for book, size in rebuild(ledger).items()]
    output.listing(form, "books", ("book", "position"), rows)


@click.command()
@click.argument("target", type=options.FILE)
@options.ledger
def backup(target: Path, path: Path) -> None:
    """Copy the ledger to a new file, even while the service runs."""
    from costbank_ledger.ledger import Ledger
    from costbank_projections import tables

    # People back up before they upgrade, so the copy must suit the older costbank.
    with Ledger(path, extras=[tables.migrations], if_older="leave") as ledger:
        ledger.back_up(target)
    print(f"Backed up to {target}.")


COMMANDS = [serve, rejects, tokens, rebuild, backup]
