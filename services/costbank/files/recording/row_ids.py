"""Rows without ids. Each gets an id from its content, so an export can be imported again.

The id is `row:MONTH:DIGEST:N`, where N tells identical rows apart. The way it is made is part
of the stored format: to change it would import every old row a second time.
"""

import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from hashlib import sha256
from itertools import count
from typing import Any, Literal, Protocol

import orjson

from costbank.usecases.querying.events import describe
from costbank_events.event import Event, month_of, new_event
from costbank_events.models import EventReversed
from costbank_ledger.log import Log
from costbank_projections.cells import SUMMED

OnChange = Literal["refuse", "replace", "add"]
"""What to do when a month comes again without some of its earlier rows."""

REPLACED = "replaced:"


class Earlier(Protocol):
    """The events that came before the file."""

    def starting_with(self, book: str, source: str, prefix: str) -> Iterable[Event]: ...

    def is_reversed(self, event: Event) -> bool: ...


def is_row(event: Event) -> bool:
    """Whether its id was made here."""
    return bool(re.fullmatch(r"row:[0-9-]*:[0-9a-f]{24}:[0-9]{1,9}", event["id"]))


def is_reversed(log: Log, event: Event) -> bool:
    query = "SELECT 1 FROM reversals WHERE book = ? AND target = ?"
    return bool(log.ledger.value(query, log.book, event.get("position")))


def subject(event: Event) -> tuple[str, ...]:
    """What a row is about. A file that speaks of a subject speaks of all of it."""
    if event["type"] in SUMMED:
        return (event["type"],)
    names = ("name", "party", "pool", "resource", "start", "date", "of")
    return (event["type"], *(event["data"].get(name, "") for name in names))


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

    def identify(self, event: Event, day: int) -> None:
        book, source, month = key = event["data"]["book"], event["source"], month_of(event)
        prefix = f"row:{month}:"
        if key not in self._months:
            spent = self._earlier.starting_with(book, source, REPLACED + prefix)
            rows = self._earlier.starting_with(book, source, prefix) if month else ()
            held = {row["id"]: subject(row) for row in rows}
            self._months[key] = _Month(held, {each["data"]["reverses"] for each in spent})
        state = self._months[key]
        # Spreadsheets hold a month as its first day, so that day is no different from none.
        content = [event["type"], event["data"], day if day > 1 else 0]
        digest = sha256(orjson.dumps(content, option=orjson.OPT_SORT_KEYS)).hexdigest()[:24]
        for number in count(state.next[digest] + 1):
            if (id := f"{prefix}{digest}:{number}") not in state.replaced:
                break
        state.next[digest] = number
        state.held.pop(id, None)
        state.subjects.add(subject(event))
        event["id"] = id

    def gone(self, scope: Callable[[str], dict[str, Any]]) -> Iterator[Event]:
        """Earlier rows that this export should hold, to judge by its constants, and does not."""
        for (book, source, month), state in self._months.items():
            left = {
                id for id, about in state.held.items() if about in state.subjects
            } - state.replaced
            constants = scope(book).items()
            for row in (
                list(self._earlier.starting_with(book, source, f"row:{month}:")) if left else []
            ):
                data = {"kind": SUMMED.get(row["type"]), "fixed": False} | row["data"]
                in_scope = all(data.get(name) == value for name, value in constants)
                if row["id"] in left and in_scope and not self._earlier.is_reversed(row):
                    yield row


def replacement(row: Event) -> Event:
    memo = "Replaced by a later export"
    data = EventReversed(book=row["data"]["book"], reverses=row["id"], memo=memo)
    return new_event(data, id=REPLACED + row["id"], source=row["source"])


def complaint(row: Event) -> str:
    data = row["data"]
    where = ", ".join(data[name] for name in ("party", "pool", "memo") if name in data)
    return (
        f"an earlier export of {month_of(row)} had a row that has changed or gone "
        f"({where}; {describe(row)}). Use --replace to reverse it, or --add if this file "
        "is only a part of the month"
    )


def disagreement(row: Event) -> str:
    return (
        f"another file of this import has rows of {month_of(row)} that this one lacks. Use --add "
        "if they are parts of the month; if one replaces the other, import it alone"
    )
