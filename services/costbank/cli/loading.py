"""Commands that bring events in."""

from collections.abc import Callable
from contextlib import nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from costbank.cli import options, progress

if TYPE_CHECKING:
    from costbank.files.recording.importing import Job, Preview
    from costbank.usecases.recording.book_writer import Outcome

_FILE_OPTIONS = (
    click.argument("files", nargs=-1, required=True, type=click.Path(path_type=Path)),
    click.option("--mapping", type=options.FILE, help="A TOML file that describes the layout."),
    click.option("--set", "constants", multiple=True, metavar="FIELD=VALUE", help="For every row."),
    click.option("--report", default="", help="The report's name, in place of the mapping's."),
    click.option("--replace", is_flag=True, help="Take the file as the truth for its months."),
    click.option("--months", metavar="FIRST:LAST", help="The months of which it is the whole."),
    click.option("--add", is_flag=True, help="The file is only a part of its months."),
    click.option("--correct", is_flag=True, help="Each row corrects one earlier row."),
    click.option(
        "--expect-total", metavar="AMOUNT", help="Refuse the files unless this is their sum."
    ),
    click.option("--as-is", is_flag=True, help="Take rows that only seem to be totals or repeats."),
    click.option("--sheet", help="The workbook's sheet to read."),
    click.option("--encoding", help="The code page of text that is not Unicode."),
    click.option("--decimal", type=click.Choice(["point", "comma"]), help="The decimal mark."),
    click.option("--date-order", type=click.Choice(["mdy", "dmy", "ymd", "my"])),
    click.option("--date-system", type=click.Choice([1900, 1904]), help="For dates as numbers."),
    click.option("--dry-run", is_flag=True, help="Check and show, and write nothing."),
    options.ledger,
    options.format,
)


def _file_options(command: Callable[..., None]) -> Callable[..., None]:
    for option in reversed(_FILE_OPTIONS):
        command = option(command)
    return command


def _job(
    files: tuple[Path, ...],
    mapping: Path | None,
    constants: tuple[str, ...],
    replace: bool,
    add: bool,
    correct: bool,
    expect_total: str | None,
    report: str,
    months: str | None,
    **conventions: Any,
) -> "Job":
    from costbank.cli import output
    from costbank.files.formats.numbers import typed_amount
    from costbank.files.recording.importing import Job, span_of
    from costbank.files.tables.mapping import load_mapping

    if replace + add + correct > 1:
        raise click.UsageError("--replace, --add and --correct exclude each other")
    if not all("=" in each for each in constants):
        raise click.UsageError("--set takes FIELD=VALUE")
    given = {name: value for name, _, value in (each.partition("=") for each in constants)}
    return Job(
        files,
        load_mapping(mapping, given, **conventions),
        "replace" if replace else "add" if add else "correct" if correct else "refuse",
        output.say,
        progress.counter("read"),
        expected_total=None if expect_total is None else typed_amount(expect_total),
        report=report,
        months=span_of(*months.partition(":")[::2]) if months else None,
    )


def _summary(outcome: "Outcome", verb: str) -> str:
    events = "event" if outcome.accepted == 1 else "events"
    parts = [f"{outcome.accepted:,} {events} {verb}", f"{outcome.duplicates:,} already there"]
    reversals = outcome.accepted and min(outcome.accepted, outcome.receipt.get("reversals", 0))
    parts += [f"{reversals:,} earlier reversed"] if reversals else []
    parts += [f"{outcome.late:,} late, for months already filed"] if outcome.late else []
    parts += [f"{outcome.released:,} from rejected messages"] if outcome.released else []
    where = "; ".join(f"{book} at position {size:,}" for book, size in outcome.positions.items())
    return f"{', '.join(parts)}." + (f" Now {where}." if where and verb == "added" else "")


@click.command("import")
@_file_options
def import_(path: Path, form: str, dry_run: bool, **reading: Any) -> None:
    """Append the events of CSV, Excel or JSON Lines files: all, or none."""
    from costbank.cli import output
    from costbank.files.recording.importing import import_files, preview
    from costbank.reports import text
    from costbank_projections.read import open_ledger

    job = _job(**reading)
    if dry_run:
        with open_ledger(path if path.exists() else None, create=True, to_read=True) as ledger:
            previewed = preview(ledger, job)
        _show_preview(previewed, form)
        output.warn(previewed.outcome.warnings)
        return
    with output.writing(path, create=True) as ledger:
        outcome = import_files(ledger, job)
    if form == "table":
        output.blocks(*text.receipt(outcome.receipt), _summary(outcome, "added"))
        print(f"This is import {outcome.import_id}.\n" * bool(outcome.import_id), end="")
    elif form == "json":
        output.as_json(outcome.as_json())
    else:
        output.as_csv(["accepted", "duplicates", "late", "released"], [vars(outcome)])
        output.say("\n\n".join(text.receipt(outcome.receipt)))
    output.warn(outcome.warnings)


def _show_preview(preview: "Preview", form: str) -> None:
    from costbank.cli import output
    from costbank.reports import text
    from costbank_tariffs.figures import DOLLARS, plain

    columns = ("book", "party", "pool", "month", "before", "change", "after")
    rows = [
        [
            *move[:4],
            *(
                plain(value, DOLLARS)
                for value in (move.before, move.after - move.before, move.after)
            ),
        ]
        for move in preview.moves
    ]
    if form != "table":
        moves = [dict(zip(columns, row, strict=True)) for row in rows]
        output.listing(
            form, "balances", columns, moves, **preview.outcome.as_json(), first=preview.added
        )
        return
    shown = ([*row[:4], *map(text.number, row[4:])] for row in rows)
    more = preview.outcome.accepted - len(preview.added)
    output.blocks(
        text.events(preview.added) + (f"\nand {more:,} more" if more else "")
        if preview.added
        else "",
        text.table([c.capitalize() for c in columns], shown, (4, 5, 6))
        if rows
        else "No balance would move.",
        *text.receipt(preview.outcome.receipt),
        f"Dry run: {_summary(preview.outcome, 'would be added')} Nothing was written.",
    )


@click.command()
@_file_options
@options.kafka
@options.topic
@click.option("--binary", is_flag=True, help="Send CloudEvents in binary mode.")
def publish(
    path: Path, form: str, dry_run: bool, kafka: str, topic: str, binary: bool, **reading: Any
) -> None:
    """Check files as `import` reads them, and send their events to Kafka."""
    from costbank.cli import output
    from costbank.files.recording.publishing import checked
    from costbank.kafka.producer import Producer
    from costbank.reports import text

    job = _job(**reading)
    producer = None if dry_run else Producer(kafka, source="import", topic=topic, binary=binary)
    with (
        output.reading(path) if path.exists() else nullcontext() as ledger,
        checked(job, ledger) as events,
    ):
        if producer:
            with producer:
                count = producer.send_all(events)
            if producer.made_topic:
                output.warn(
                    [
                        f"the topic {producer.topic} did not exist, so it was made, and no "
                        "service reads it yet. Is COSTBANK_TOPIC right?"
                    ]
                )
        else:
            count = sum(1 for _ in events)
    result = {"published": 0 if dry_run else count, "checked": count, "receipt": events.receipt}
    if form == "table":
        sent = (
            f"{count:,} event{'s' * (count != 1)} "
            f"{'would be sent' if dry_run else 'sent and acknowledged'}."
        )
        output.blocks(*text.receipt(events.receipt), sent)
    elif form == "json":
        output.as_json(result)
    else:
        output.as_csv(["published", "checked"], [result])


@click.command()
@options.book
@click.option(
    "--position", type=click.IntRange(1, 2**62), required=True, help="The event's number."
)
@options.reason
@options.ledger
@options.format
def reverse(book: str, position: int, reason: str, path: Path, form: str) -> None:
    """Take back one event, by the position that `log` shows."""
    from costbank.cli import output
    from costbank.reports import tables, text
    from costbank.usecases.recording.reversals import reverse

    with output.writing(path) as ledger:
        target, reversal = reverse(ledger, book, position, reason)
    if form == "json":
        output.as_json({"book": book, "position": reversal["position"], "reversed": target})
    elif form == "csv":
        output.as_table(tables.EVENTS, {"events": (target, reversal)})
    else:
        output.blocks(text.events([target]), f"Reversed by event {reversal['position']:,}.")


@click.group()
def imports() -> None:
    """List the imports, or take one back."""


@imports.command("list")
@click.argument("book", default="")
@options.ledger
@options.format
def list_imports(book: str, path: Path, form: str) -> None:
    """List each import, with its files' names and SHA-256."""
    from costbank.cli import output
    from costbank.files.recording.undoing import listed
    from costbank.reports import tables

    with output.reading(path) as ledger:
        output.answer(form, tables.IMPORTS, listed(ledger, book))


@imports.command()
@click.argument("id")
@click.option("--reason", default="no reason given", help="Why. It is kept with the record.")
@options.ledger
@options.format
def undo(id: str, reason: str, path: Path, form: str) -> None:
    """Reverse all that an import added, and put back what it replaced.

    ID is the import's id from `imports list`, or its first few characters.
    """
    from costbank.cli import output
    from costbank.files.recording.undoing import undo

    with output.writing(path) as ledger:
        undone = undo(ledger, id, reason)
    if form == "json":
        output.as_json(vars(undone))
    elif form == "csv":
        output.as_csv(["id", "reversed", "restored"], [vars(undone)])
    else:
        print(
            f"Import {undone.id} is undone: {undone.reversed:,} reversed, "
            f"{undone.restored:,} put back."
        )
    if undone.staying:
        output.say(f"These stay: {', '.join(undone.staying)}. party.withdrawn takes a party out.")
    output.warn(undone.warnings)


@click.command()
@click.argument("tariff", default="")
@click.option("--book", required=True, help="The book's id, such as mycoop.")
@click.option("--month", required=True, metavar="YYYY-MM", help="The first month of its balances.")
@click.option("--monthly", is_flag=True, help="Write the blank sheet for that month instead.")
@options.ledger
def template(tariff: str, book: str, month: str, monthly: bool, path: Path) -> None:
    """Write a CSV file to fill in: a book's set-up, or a month's figures.

    TARIFF is a built-in tariff, for a new book. Leave it out for a book whose clause is adopted.
    """
    from costbank.cli import output
    from costbank.files.recording.template import blank_sheet
    from costbank.files.recording.template import template as write
    from costbank_events import months
    from costbank_tariffs.registry import tariff_named

    if tariff and not monthly and tariff_named(tariff).template:
        print(write(tariff_named(tariff), book, month), end="")
    else:
        with output.querying(path, book) as query:
            rules = query.tariff
            if rules.template and not monthly:
                raise click.UsageError(f"{book} is set up already; --monthly gives a month's sheet")
            rows = (
                rules.presentation.monthly_rows(query.book, months.check(month))
                if monthly
                else rules.presentation.setup_rows(query.book, months.check(month))
            )
        print(blank_sheet(book, rows), end="")
    output.say(
        "Put your own parties and figures where the examples and each ? stand; then import it."
    )


@click.command()
@click.argument("name", default="aepco")
@click.option("--ledger", "path", type=options.FILE, default="costbank-demo.db", show_default=True)
def demo(name: str, path: Path) -> None:
    """Load, file and replay an example.

    There are aepco, aepco-clause, srp, empire and azisa.
    """
    from costbank.cli import output
    from costbank.demo import run

    # Not from COSTBANK_LEDGER, which may name a ledger that is in real use.
    path = Path(click.get_current_context().find_root().params["ledger"] or path)
    for block in run(name, path, output.writing):
        print(block, end="\n\n")


@click.command()
@click.argument("file", type=options.FILE, required=False)
@click.option("--for", "system", help="quickbooks, sage, sap or erpnext: write that one's mapping.")
@click.option("--sheet", default="", help="The workbook's sheet to read.")
@click.option("--encoding", default="", help="The code page of text that is not Unicode.")
@click.option("--ledger", hidden=True, expose_value=False)
def mapping(file: Path | None, system: str, sheet: str, encoding: str) -> None:
    """Draft a mapping from a file's own columns, for you to finish."""
    from costbank.cli import output
    from costbank.files.recording import drafting

    if bool(file) == bool(system):
        raise click.UsageError("give a FILE, or --for with an accounting system")
    print(
        drafting.draft(file, sheet, encoding, output.say) if file else drafting.shipped(system),
        end="",
    )


COMMANDS = [demo, template, mapping, import_, publish, imports, reverse]
