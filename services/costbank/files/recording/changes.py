"""Telling which earlier row each new one stands for: as its correction, or as its copy."""

import re
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from decimal import Decimal
from fractions import Fraction
from typing import Any, NamedTuple

from costbank.files.recording import row_ids
from costbank.usecases.querying.events import describe
from costbank_events.event import Event, month_of, subject
from costbank_projections.cells import SUMMED, cell_of
from costbank_tariffs.figures import dollars

_LISTED = 5
_PLACE = ("party", "pool", "kind", "component", "to", "resource", "fixed")


class Row(NamedTuple):
    """What is compared of an event."""

    type: str
    month: str
    value: str
    memo: str
    where: tuple[Any, ...]
    """The values of `_PLACE`."""


def row_of(event: Event) -> Row:
    data: dict[str, Any] = {"kind": SUMMED.get(event["type"])} | event["data"]
    value = data.get("amount") or data.get("kwh", "")
    return Row(
        event["type"], month_of(event), value, data.get("memo", ""), tuple(map(data.get, _PLACE))
    )


def _place(event: Event) -> object:
    """Where a row counts."""
    cell = cell_of(event["type"], event["data"])
    return cell[:-1] if cell else (month_of(event), *subject(event))


def _own_id(event: Event) -> object:
    return not row_ids.is_row(event["id"]) and (event["source"], row_ids.stem_of(event["id"]))


def _value(event: Event) -> object:
    return row_of(event).value or event["data"].get("value")


def _memo(event: Event) -> object:
    return event["data"].get("memo")


# What a row and its correction may have in common, the surest first.
_CLUES: list[tuple[Callable[[Event], object], ...]] = [
    (_own_id,),
    (_place, _memo, _value),
    (_place, _memo),
    (_place, _value),
    (_memo, _value),
    (_place,),
]


def corrections(new: list[tuple[Event, int]], gone: list[Event]) -> list[tuple[Event, Event]]:
    """Each new row that changes one of those that are gone, with that one. New rows have days."""
    pairs: list[tuple[Event, Event]] = []
    for clues in _CLUES if gone else ():
        groups: dict[object, tuple[list[tuple[Event, int]], list[Event]]] = {}
        for old in gone:
            if all(key := tuple(clue(old) for clue in clues)):
                groups.setdefault(key, ([], []))[1].append(old)
        for each in new:
            if group := groups.get(tuple(clue(each[0]) for clue in clues)):
                group[0].append(each)
        found = [
            (event, old)
            for ours, theirs in groups.values()
            if len(ours) == len(theirs)
            for (event, day), old in zip(ours, theirs, strict=True)
            if clues != (_place,) or may_correct(event, day, old)
        ]
        paired = {id(each) for pair in found for each in pair}
        new = [each for each in new if id(each[0]) not in paired]
        gone, pairs = [old for old in gone if id(old) not in paired], pairs + found
    return pairs


def may_correct(event: Event, day: int, old: Event) -> bool:
    """In the same place, unless both the day and the words are others."""
    words = [set(re.findall(r"\w{3,}", row_of(each).memo.lower())) for each in (event, old)]
    is_same_day = day > 1 and row_ids.made_for(old, day) == row_ids.stem_of(old["id"])
    is_alike = is_same_day or not all(words) or bool(words[0] & words[1])
    return _place(event) == _place(old) and is_alike and not (_own_id(event) and _own_id(old))


class Copies:
    """Counts how many of one earlier import's rows a file has too, by their month and amount."""

    def __init__(self) -> None:
        self.rows = Counter[str]()
        """By month, all of its rows."""
        self.found: list[int] = []
        self.telling = 0
        """Of those found, the ones that chance would hardly give."""
        self.elsewhere: list[int] = []
        """Those that the file has for another party, pool or kind."""

    def compare(self, old: Row, position: int, new: dict[tuple[str, ...], list[Row]]) -> None:
        self.rows[old.month] += 1
        alike = new.get(old[:3], []) if Decimal(old.value or 0) else []
        is_round = len(re.sub(r"\D", "", old.value).strip("0")) < 4 if alike else False
        alike_too = (r for r in alike[:50] if not (is_round and "" != old.memo != r.memo != ""))
        for row in (candidates := list(alike_too)):
            if all(a == b or None in (a, b) for a, b in zip(row.where, old.where, strict=True)):
                alike.remove(row)
                self.found.append(position)
                self.telling += not is_round or "" != old.memo == row.memo
                return
        self.elsewhere += [position] * bool(candidates)

    def is_most(self, found: Sequence[int], new_rows: Counter[str]) -> bool:
        """Of the smaller of the two, in the months that they share."""
        shared = self.rows.keys() & new_rows.keys()
        least = min(sum(each[month] for month in shared) for each in (self.rows, new_rows))
        return bool(found) and 2 * len(found) >= least


def one(row: Event) -> str:
    id = [] if row_ids.is_row(row["id"]) else [row["id"]]
    where = (row["data"][name] for name in ("party", "pool", "memo") if name in row["data"])
    return ", ".join([*id, month_of(row), *where, describe(row)])


def described(given: Iterable[Event]) -> str:
    """How many rows, their sum, and the first few."""
    rows = list(given)
    total = sum(Decimal(row["data"].get("amount", 0)) for row in rows)
    size = f"{len(rows):,} row{'s' * (len(rows) > 1)}"
    size += f" of {dollars(Fraction(total))} in all" if total else ""
    return f"{size} ({'; '.join(map(one, rows[:_LISTED]))}{'; and more' * (len(rows) > _LISTED)})"
