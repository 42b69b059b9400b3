"""Results go to standard output; warnings and progress go to standard error."""

import json
import os
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO

from costbank.reports import tables, text
from costbank.usecases.filing.filings import gathered
from costbank.usecases.querying.book_query import BookQuery
from costbank.usecases.querying.report import Report, finding_of
from costbank_events.errors import Refusal
from costbank_ledger.ledger import Ledger, create_private
from costbank_projections.read import open_ledger
from costbank_tariffs.book import Book
from costbank_tariffs.statement import Finding, WorksheetValue


@contextmanager
def reading(path: Path) -> Iterator[Ledger]:
    """The ledger, read-only and at one moment."""
    with open_ledger(path, to_read=True) as ledger, ledger.reading():
        yield ledger


@contextmanager
def writing(path: Path, *, create: bool = False, kafka: str = "") -> Iterator[Ledger]:
    """The ledger, for every command that records anything. Show the result only afterwards."""
    from costbank.kafka.feed.progress import feeds_read_by

    with open_ledger(path, create=create) as ledger:
        if not feeds_read_by(ledger):
            yield ledger
            return
        from costbank.kafka.commands import commanding  # slow to import

        servers = kafka or os.environ.get("COSTBANK_KAFKA", "")
        with commanding(ledger, servers, lambda warning: warn([warning])):
            yield ledger


@contextmanager
def querying(path: Path, book: str, as_of: str = "") -> Iterator[BookQuery]:
    """A book, read-only and at one moment."""
    with reading(path) as ledger:
        yield BookQuery(ledger, book, as_of)


def ask(
    path: Path,
    book: str,
    as_of: str,
    supposed: Sequence[Path],
    question: Callable[[BookQuery], Report],
) -> Report:
    """The answer of the book as it is or was; or as it would be with the `supposed` files."""
    if not supposed:
        with querying(path, book, as_of) as query:
            return question(query)
    if as_of:
        raise Refusal("--with adds to the book as it is now, so it does not go with --as-of")
    from costbank.files.recording.importing import Job, what_if

    with open_ledger(path, to_read=True) as ledger:
        return what_if(ledger, book, Job(supposed, on_change="add", notify=say), question)


def forecast(query: BookQuery, files: Sequence[Path]) -> Book:
    """The book with these files' events, which are not recorded."""
    if not files:
        return query.book
    from costbank.files.recording.importing import Job, supposed

    return supposed(query, Job(files, on_change="add", notify=say))


def say(message: str) -> None:
    """Print to standard error."""
    print("\n".join(map(text.inert, message.split("\n"))), file=sys.stderr)


def blocks(*parts: str) -> None:
    """Print those that are not empty, with blank lines between them."""
    print("\n\n".join(filter(None, parts)))


def as_json(value: Any) -> None:
    print(json.dumps(value, indent=2))


def json_lines(bodies: Iterable[bytes]) -> None:
    """Exactly these bytes; but on a terminal, with control characters as JSON's own escapes."""
    if sys.stdout.isatty():
        escaped = (text.CONTROLS.sub(lambda m: f"\\u{ord(m[0]):04x}", b.decode()) for b in bodies)
        bodies = (each.encode() for each in escaped)
    sys.stdout.buffer.writelines(body + b"\n" for body in bodies)


def as_csv(columns: Sequence[str], rows: Iterable[Mapping[str, Any]]) -> None:
    text.write_csv(sys.stdout, columns, ([row[name] for name in columns] for row in rows))


def as_table(layout: tables.CsvLayout, answer: dict[str, Any]) -> None:
    """The answer's CSV."""
    text.write_csv(sys.stdout, layout.columns, layout.rows(answer))


def answer(form: str, layout: tables.CsvLayout, answer: dict[str, Any]) -> None:
    """An answer that is one table of rows."""
    if form == "json":
        as_json(answer)
    elif form == "csv":
        as_table(layout, answer)
    else:
        rows = [dict(zip(layout.columns, row, strict=True)) for row in layout.rows(answer)]
        listing(form, layout.key, layout.columns, rows)
    warn_of_findings(map(finding_of, answer.get("findings", [])))


def listing(
    form: str, name: str, columns: Sequence[str], rows: list[dict[str, Any]], **more: Any
) -> None:
    """Rows that are not figures. JSON has all of each row, the other forms only `columns`."""
    if form == "json":
        as_json(more | {name: rows})
    elif form == "csv":
        as_csv(columns, rows)
    elif rows:
        titles = [column.capitalize().replace("_", " ") for column in columns]
        print(text.table(titles, ([row[column] for column in columns] for row in rows)))
    else:
        print(f"No {name}.")


def warn(warnings: Iterable[str]) -> None:
    sys.stdout.flush()
    for warning in warnings:
        say(f"Warning: {text.inert(warning)}")


def warn_of_findings(findings: Iterable[Finding]) -> None:
    if doubts := [f for f in findings if f.severity in ("serious", "warning")]:
        sys.stdout.flush()
        say("\n".join(map(text.finding, doubts)))


def show(report: Report, form: str) -> None:
    """Print a report in the chosen format, with its warnings."""
    if form == "json":
        as_json(report.as_json())
    elif report.kind == "close":
        # Its findings are the checklist itself.
        if form == "csv":
            as_table(tables.FINDINGS, report.as_json())
        else:
            blocks(*text.checklist(report))
    elif form == "csv":
        as_table(tables.RATES if report.kind == "rates" else tables.FIGURES, report.as_json())
        if what_if := report.facts.get("what_if"):
            say(text.supposing(what_if))
    else:
        notes = text.findings(f for f in report.findings if f.severity in ("note", "info"))
        blocks(
            text.title(report),
            *text.figures(report),
            text.true_ups(report),
            text.authorities(report),
            *text.effect(report.facts.get("effect")),
            notes,
            text.outcome(report),
        )
    warn_of_findings(report.findings if report.kind != "close" else ())


def worksheet(query: BookQuery, first: str, last: str, form: str) -> None:
    """Written as it is computed, since it may have hundreds of thousands of values."""
    span, values = query.worksheet(first, last)
    if form == "table":
        for number, block in enumerate(
            text.worksheet(span, values, query.tariff.presentation.labels(span[-1]))
        ):
            print("\n" * bool(number) + block)
    elif form == "json":
        head = json.dumps({"book": query.book.name, "position": query.position})
        print(head[:-1] + ', "figures": [', end="")
        for number, each in enumerate(values):
            print("," * bool(number) + "\n" + json.dumps(each._asdict()), end="")
        print("\n]}")
    else:
        causes: dict[str, None] = {}
        width = len(tables.WORKSHEET.columns)

        def row(each: WorksheetValue) -> Sequence[str]:
            causes[each.cause] = None
            return each[:width]

        text.write_csv(sys.stdout, tables.WORKSHEET.columns, map(row, values))
        warn(f"missing: {cause}" for cause in gathered([each for each in causes if each]))


@contextmanager
def new_file(path: Path, *kept: Path, private: bool = False) -> Iterator[BinaryIO]:
    """The file appears whole, or not at all. It never takes the place of one of `kept`."""
    if path.exists() and any(other.exists() and path.samefile(other) for other in kept):
        raise Refusal(f"{path} is the ledger or its key, and is not overwritten")
    if not path.parent.is_dir():
        raise Refusal(f"there is no folder {path.parent}")
    partial = path.with_name(f".{path.name}.{os.getpid()}")
    try:
        if private:
            create_private(partial)
        with partial.open("wb") as out:
            yield out
        try:
            partial.replace(path)
        except PermissionError:
            raise Refusal(f"{path} cannot be replaced. If it is open in Excel, close it") from None
    finally:
        partial.unlink(missing_ok=True)
