"""Rows without ids. Each gets an id from its content, so an export can be imported again.

The id is `row:MONTH:DIGEST:N`, where N tells identical rows apart. The way it is made is part
of the stored format: to change it would import every old row a second time.
"""

import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from fractions import Fraction
from hashlib import sha256
from itertools import count
from typing import Any, Literal, Protocol

import orjson

from costbank.usecases.querying.events import describe
from costbank_events import months
from costbank_events.event import Event, month_of, new_event, subject
from costbank_events.models import EventReversed
from costbank_ledger.log import Log
from costbank_projections.cells import SUMMED, cell_of
from costbank_tariffs.figures import dollars

OnChange = Literal["refuse", "replace", "add", "correct"]
"""What to do when a month comes again without some of its earlier rows."""

REPLACED = "replaced:"
_LISTED = 5


class Earlier(Protocol):
    """The events that came before the file."""

    def starting_with(self, book: str, source: str, prefix: str) -> Iterable[Event]: ...

    def is_reversed(self, event: Event) -> bool: ...

    def find(self, book: str, source: str, id: str) -> Event | None: ...


def is_row(event: Event) -> bool:
    """Whether its id was made here."""
    return bool(re.fullmatch(r"row:[0-9-]*:[0-9a-f]{24}:[0-9]{1,9}", event["id"]))


def is_reversed(log: Log, event: Event) -> bool:
    query = "SELECT 1 FROM reversals WHERE book = ? AND target = ?"
    return bool(log.ledger.value(query, log.book, event.get("position")))


def _subject(event: Event) -> tuple[str, ...]:
    """What a row is about. A file that speaks of a subject speaks of all of it."""
    return (event["type"],) if event["type"] in SUMMED else subject(event)


def place_of(event: Event) -> object:
    """Where a row counts. A correction has the same place as the row that it corrects."""
    cell = cell_of(event["type"], event["data"])
    return (
        event["data"]["book"],
        event["source"],
        cell[:-1] if cell else (month_of(event), *subject(event)),
    )


@dataclass
class _Month:
    held: dict[str, tuple[str, ...]]
    """The subject of each earlier row that the file has not yet repeated, by id."""
    replaced: set[str]
    """Ids that a replacing import has spent."""
    subjects: set[tuple[str, ...]] = field(default_factory=set)
    next: Counter[str] = field(default_factory=Counter)


class Export:
    """One table's rows, beside the rows that earlier exports gave for the same months."""

    def __init__(self, earlier: Earlier) -> None:
        self._earlier = earlier
        self._months: dict[tuple[str, str, str], _Month] = {}

    def identify(self, event: Event, day: int) -> bool:
        """Gives whether an earlier export had this row."""
        book, source, month = key = event["data"]["book"], event["source"], month_of(event)
        prefix = f"row:{month}:"
        if key not in self._months:
            spent = self._earlier.starting_with(book, source, REPLACED + prefix)
            rows = self._earlier.starting_with(book, source, prefix) if month else ()
            held = {row["id"]: _subject(row) for row in rows}
            self._months[key] = _Month(held, {each["data"]["reverses"] for each in spent})
        state = self._months[key]
        # Spreadsheets hold a month as its first day, so that day is no different from none.
        content = [event["type"], event["data"], day if day > 1 else 0]
        digest = sha256(orjson.dumps(content, option=orjson.OPT_SORT_KEYS)).hexdigest()[:24]
        for number in count(state.next[digest] + 1):
            if (id := f"{prefix}{digest}:{number}") not in state.replaced:
                break
        state.next[digest] = number
        state.subjects.add(_subject(event))
        event["id"] = id
        return state.held.pop(id, None) is not None

    def gone(self, scope: Callable[[str], dict[str, Any]]) -> Iterator[Event]:
        """Earlier rows that this export should hold, to judge by its constants, and does not."""
        for (book, source, month), state in self._months.items():
            left = {
                id for id, about in state.held.items() if about in state.subjects
            } - state.replaced
            constants = scope(book)
            for row in (
                list(self._earlier.starting_with(book, source, f"row:{month}:")) if left else []
            ):
                if (
                    row["id"] in left
                    and _has(row, constants)
                    and not self._earlier.is_reversed(row)
                ):
                    yield row


def left_behind(
    earlier: Earlier,
    events: set[tuple[str, str, str, str]],
    ids: set[str],
    scope: Callable[[str], dict[str, Any]],
) -> Iterator[Event]:
    """Earlier imported rows that a file with `ids` of its own lacks. `events` gives the book,
    source, type and month of the file's."""
    for book, source in sorted({each[:2] for each in events}):
        constants = scope(book)
        for row in earlier.starting_with(book, source, ""):
            is_alike = (book, source, row["type"], month_of(row)) in events and "import" in row
            is_kept = row["id"] in ids or row["id"].rpartition("~")[0] in ids
            if is_alike and not is_kept and _has(row, constants) and not earlier.is_reversed(row):
                yield row


def _has(row: Event, constants: dict[str, Any]) -> bool:
    data = {"kind": SUMMED.get(row["type"]), "fixed": False} | row["data"]
    return all(data.get(name) == value for name, value in constants.items())


def replacement(row: Event) -> Event:
    memo = "Replaced by a later export"
    data = EventReversed(book=row["data"]["book"], reverses=row["id"], memo=memo)
    return new_event(data, id=REPLACED + row["id"], source=row["source"])


def described(rows: list[Event]) -> str:
    """How many rows, their sum, and the first few."""

    def one(row: Event) -> str:
        where = (row["data"][name] for name in ("party", "pool", "memo") if name in row["data"])
        return ", ".join([month_of(row), *where, describe(row)])

    total = sum((Fraction(row["data"].get("amount", 0)) for row in rows), Fraction())
    size = f"{len(rows):,} row{'s' * (len(rows) > 1)}" + f" of {dollars(total)} in all" * bool(
        total
    )
    return f"{size} ({'; '.join(map(one, rows[:_LISTED]))}{'; and more' * (len(rows) > _LISTED)})"


def complaint(rows: list[Event]) -> str:
    when = months.listed(sorted({month_of(row) for row in rows}))
    return (
        f"an earlier export of {when} had rows that have changed or gone: {described(rows)}. "
        "--replace reverses all of these, if this file is the whole month. --correct reverses only "
        "the row that each new row corrects. --add keeps them, if this file is a further part"
    )


def disagreement(row: Event) -> str:
    return (
        f"another file of this import has rows of {month_of(row)} that this one lacks. Use --add "
        "if they are parts of the month; if one replaces the other, import it alone"
    )
