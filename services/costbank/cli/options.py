"""Options that several commands share."""

import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path

import click

FILE = click.Path(path_type=Path, dir_okay=False)

book = click.argument("book")
ledger = click.option(
    "--ledger",
    "path",
    type=FILE,
    envvar="COSTBANK_LEDGER",
    default="costbank.db",
    help="The ledger file.  [COSTBANK_LEDGER; default: costbank.db]",
)


def _form(_context: click.Context, _option: click.Parameter, form: str) -> str:
    """Excel reads CSV as UTF-8 only if it starts with a byte-order mark."""
    if form == "excel-csv":
        sys.stdout.reconfigure(encoding="utf-8-sig")  # type: ignore[union-attr]
    return form.removeprefix("excel-")


format_or = partial(
    click.option,
    "--format",
    "form",
    type=click.Choice(["table", "csv", "excel-csv", "json"]),
    callback=_form,
)
format = format_or(default="table")
through = click.option(
    "--through", required=True, metavar="YYYY-MM", help="The period's last month."
)
revision = click.option("--revision", type=click.IntRange(1), help="By default the latest.")
as_of = click.option(
    "--as-of", default="", metavar="POSITION-OR-TIME", help="Answer as the book stood then."
)
kafka = click.option(
    "--kafka", envvar="COSTBANK_KAFKA", metavar="HOST:PORT", help="The brokers.  [COSTBANK_KAFKA]"
)
topic = click.option("--topic", help="[COSTBANK_TOPIC; default: costbank.events]")
signing_key = click.option(
    "--signing-key",
    type=FILE,
    envvar="COSTBANK_SIGNING_KEY",
    help="[COSTBANK_SIGNING_KEY; default: the ledger's name with .key]",
)
amend = click.option("--amend", is_flag=True, help="Make a new revision of the latest filing.")
in_force_from = click.option(
    "--in-force-from",
    default="",
    metavar="YYYY-MM",
    help="The month in which the rates were, or will be, first billed.",
)
reason = click.option("--reason", required=True, help="Why. It is kept with the record.")
month = click.option(
    "--month", default="", metavar="YYYY-MM", help="By default the latest month with sales."
)
party = click.option("--party", default="", help="By default all.")
pool = click.option("--pool", default="", help="By default all.")
supposed = click.option(
    "--with",
    "supposed",
    type=FILE,
    multiple=True,
    help="Answer as if this file's events were recorded. Nothing is.",
)
forecast = click.option(
    "--with",
    "supposed",
    type=FILE,
    multiple=True,
    help="The events of months to come. None is recorded.",
)
why = click.option("--reason", default="", help="Why. It is kept with the record.")
restated = click.option(
    "--restated", is_flag=True, help="For a closed month: as now known, and not as issued."
)


def accounts(command: Callable[..., None]) -> Callable[..., None]:
    """Adds an option for each account of the journal."""
    for name, what in (
        ("write_off", "Takes write-offs and disallowances"),
        ("adjustment", "Takes transfers, and write-offs too if given alone"),
        ("expense", "Takes the other side of deferrals"),
        ("liability", "Carries over-collected banks"),
        ("deferred", "Carries the banks"),
    ):
        option = f"--{name.replace('_', '-')}-account"
        command = click.option(option, name, help=f"{what}.  [default: the book's]")(command)
    return command


draft = click.option("--draft", is_flag=True, help="Show it and its effect, and record nothing.")
prepare = click.option("--prepare", is_flag=True, help="Keep it for a filer to approve.")
already_billed = click.option(
    "--already-billed",
    is_flag=True,
    help="Closed months were really billed at these rates, so they need no true-up.",
)
ignore_unread = click.option(
    "--ignore-unread", is_flag=True, help="Go on even if Kafka has unread events. This is recorded."
)
docket = click.option("--docket", default="", help="The regulator's number for the case.")
notes = click.option("--note", "notes", multiple=True, help="For the cover. It may be repeated.")
