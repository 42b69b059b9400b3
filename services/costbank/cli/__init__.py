"""The command line. Each command imports what it needs when it runs, so that all start quickly."""

import gc
import logging
import os
import sqlite3
import sys

import click

from costbank.cli import (
    approving,
    auditing,
    clauses,
    filing,
    forecasting,
    loading,
    operating,
    progress,
    proving,
    querying,
    recovering,
)
from costbank_projections.progress import PROGRESS

_SECTIONS = {
    "Loading events": loading.COMMANDS,
    "Balances and bills": [*querying.COMMANDS, *clauses.COMMANDS, *forecasting.COMMANDS],
    "Closing and filing": [*filing.COMMANDS, *approving.COMMANDS],
    "Auditing": auditing.COMMANDS,
    "Proving": proving.COMMANDS,
    "Operating": operating.COMMANDS,
    "Recovering": recovering.COMMANDS,
}


_FIRST = ("demo", "clause", "import", "outlook", "file", "document", "serve")


class _Sectioned(click.Group):
    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        others = {
            title: [c for c in its if c.name not in _FIRST] for title, its in _SECTIONS.items()
        }
        for title, commands in (
            {"Start here": [self.commands[n] for n in _FIRST]} | others
        ).items():
            with formatter.section(title):
                formatter.write_dl([(f"{c.name:<9}", c.get_short_help_str(80)) for c in commands])


def _version(context: click.Context, _option: click.Parameter, is_asked: bool) -> None:
    if is_asked:
        from importlib.metadata import version

        from costbank.usecases.auditing import bundle
        from costbank_ledger import schema
        from costbank_tariffs.clause import limits

        print(f"costbank, version {version('costbank')}")
        print(
            f"Ledger format {schema.FORMAT}, bundle {bundle.FORMAT}, "
            f"clause language {limits.LANGUAGE}"
        )
        context.exit()


@click.group(
    "costbank",
    cls=_Sectioned,
    commands=[command for commands in _SECTIONS.values() for command in commands],
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
@click.option("--ledger", metavar="FILE", help="The ledger; it may also follow the command.")
@click.option(
    "--version",
    is_flag=True,
    is_eager=True,
    expose_value=False,
    callback=_version,
    help="Show the version, and those of its formats.",
)
def cli(ledger: str | None) -> None:
    """An event-sourced ledger for electric utilities' cost adjustment clauses.

    Exit status: 0 done; 1 a check found a difference or a fault; 2 refused.
    """
    if ledger:
        os.environ["COSTBANK_LEDGER"] = ledger


def _verdict(error: Exception) -> tuple[int, str]:
    from costbank_events.errors import CostbankError, Fault

    if isinstance(error, CostbankError):
        return (1 if isinstance(error, Fault) else 2), str(error)
    if isinstance(error, OSError):
        where = f"{error.filename}: " if error.filename else ""
        return 2, f"{where}{error.strerror or error}"
    if isinstance(error, UnicodeError):
        return 2, "an argument is not valid text"
    if isinstance(error, sqlite3.Error):
        is_damaged = getattr(error, "sqlite_errorcode", 0) & 0xFF == sqlite3.SQLITE_CORRUPT
        hint = "; run `costbank verify`" if "no such" in str(error) else ""
        return (1 if is_damaged or hint else 2), f"the ledger cannot be used: {error}{hint}"
    return 1, (
        f"unexpected {type(error).__name__}: {error}. Run `costbank verify`; "
        "COSTBANK_DEBUG=1 shows where this came from"
    )


def _is_not_a_kafka_errors_copy(record: logging.LogRecord) -> bool:
    """The client sets one error on many futures, and asyncio would log each that goes unread."""
    return not (record.exc_info and type(record.exc_info[1]).__module__ == "aiokafka.errors")


def main() -> None:
    """Run the `costbank` command. An error becomes a message and an exit status."""
    # The client logs every failed attempt, some 70 a second. Its errors reach us as exceptions.
    logging.getLogger("aiokafka").setLevel(logging.CRITICAL + 1)
    logging.getLogger("asyncio").addFilter(_is_not_a_kafka_errors_copy)
    # Batches of events hold many objects and no cycles. Scanning them often only costs time.
    gc.set_threshold(100_000)
    for stream in (sys.stdout, sys.stderr):
        stream.reconfigure(encoding="utf-8", errors="backslashreplace")  # type: ignore[union-attr]
    if sys.stderr.isatty():
        PROGRESS.set(progress.counter("checked"))
    # sqlite-utils loads these if they are installed, which doubles the time to start.
    unwanted = {"numpy", "pandas"} - sys.modules.keys()
    sys.modules.update(dict.fromkeys(unwanted))  # type: ignore[arg-type]
    try:
        cli(prog_name="costbank")
    except Exception as error:
        if os.environ.get("COSTBANK_DEBUG"):
            raise
        from costbank.cli.output import say

        status, message = _verdict(error)
        say(f"costbank: {message}")
        sys.exit(status)
    finally:
        for name in unwanted:
            del sys.modules[name]
