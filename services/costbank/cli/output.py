"""Results go to standard output; warnings and progress go to standard error."""

import json
import os
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from time import monotonic
from typing import Any, BinaryIO

from costbank.reports import text
from costbank.usecases.querying.book_query import BookQuery
from costbank.usecases.querying.report import Report
from costbank_events.errors import Refusal
from costbank_ledger.ledger import Ledger
from costbank_projections.read import open_ledger
from costbank_tariffs.records import Line

_PROGRESS_SECONDS = 2


@contextmanager
def reading(path: Path) -> Iterator[Ledger]:
    with open_ledger(path) as ledger, ledger.reading():
        yield ledger


@contextmanager
def querying(path: Path, book: str, as_of: str = "") -> Iterator[BookQuery]:
    with reading(path) as ledger:
        yield BookQuery(ledger, book, as_of)


def say(message: str) -> None:
    print("\n".join(map(text.inert, message.split("\n"))), file=sys.stderr)


def blocks(*parts: str) -> None:
    print("\n\n".join(filter(None, parts)))


def as_json(value: Any) -> None:
    print(json.dumps(value, indent=2))


def as_csv(columns: Sequence[str], rows: Iterable[Mapping[str, Any]]) -> None:
    text.write_csv(sys.stdout, columns, ([row[name] for name in columns] for row in rows))


def listing(
    form: str, name: str, columns: Sequence[str], rows: list[dict[str, Any]], **more: Any
) -> None:
    """Rows that are not figures. JSON has all of each row, the other forms only `columns`."""
    if form == "json":
        as_json(more | {name: rows})
    elif form == "csv":
        as_csv(columns, rows)
    elif rows:
        titles = [column.capitalize() for column in columns]
        print(text.table(titles, ([row[column] for column in columns] for row in rows)))
    else:
        print(f"No {name}.")


def warn(warnings: Iterable[str]) -> None:
    sys.stdout.flush()
    for warning in warnings:
        say(f"Warning: {text.inert(warning)}")


def warn_of(report: Report) -> None:
    if doubts := [f for f in report.findings if f.severity in ("serious", "warning")]:
        sys.stdout.flush()
        say("\n".join(map(text.finding, doubts)))


def show(report: Report, form: str) -> None:
    if form == "json":
        as_json(report.as_json())
    elif form == "csv":
        rows = (line._asdict() | {"position": report.position} for line in report.lines)
        as_csv([*Line._fields, "position"], rows)
    else:
        notes = text.findings(f for f in report.findings if f.severity in ("note", "info"))
        blocks(text.title(report), *text.figures(report), notes)
    warn_of(report)


def progress() -> Callable[[int], None]:
    """Silent for the first seconds, so only a long job shows any."""
    last = monotonic()

    def report(count: int) -> None:
        nonlocal last
        if monotonic() - last > _PROGRESS_SECONDS:
            last = monotonic()
            say(f"{count:,} events read")

    return report


@contextmanager
def new_file(path: Path, *kept: Path) -> Iterator[BinaryIO]:
    """The file appears whole, or not at all. It never takes the place of one of `kept`."""
    if path.exists() and any(other.exists() and path.samefile(other) for other in kept):
        raise Refusal(f"{path} is the ledger or its key, and is not overwritten")
    if not path.parent.is_dir():
        raise Refusal(f"there is no folder {path.parent}")
    partial = path.with_name(f".{path.name}.{os.getpid()}")
    try:
        with partial.open("wb") as out:
            yield out
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)
