"""The one formula that a row repeats, and the cells that break it."""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from decimal import Decimal
from itertools import groupby, pairwise
from typing import Final, NamedTuple

from costbank.files.worksheets.formulas import SLOT, Shape, Slot, Translator, Untranslatable
from costbank.files.worksheets.layout import Series, plain_label
from costbank_events import months

REFERENCE: Final = re.compile(r"\bs([0-9]+)(?:\[(-?[0-9]+|year_so_far)(?::(-?[0-9]+))?\])?")


class Read(NamedTuple):
    """A series that a formula reads, and from how many months away through how many."""

    number: int
    first: int
    last: int

    @classmethod
    def of(cls, found: re.Match[str]) -> "Read":
        first = int(found[2]) if found[2] and found[2] != "year_so_far" else 0
        return cls(int(found[1]), first, int(found[3] or first))


def reads(text: str) -> list[Read]:
    return [Read.of(each) for each in REFERENCE.finditer(text)]


@dataclass
class Row:
    """A series, in the months that are in use."""

    number: int
    series: Series
    shapes: dict[str, Shape]
    untranslated: dict[str, str]
    """By month, why."""
    text: str = ""
    """Its pattern, as a `Shape` has it. Empty if its values are typed or cannot be translated."""
    slots: list[dict[str, Slot]] = field(default_factory=list)
    """For each in the pattern, what it is from each month on."""
    calendar: list[int] = field(default_factory=list)
    """If the pattern is one formula in these months of each year, and another in the rest."""
    starts: list[str] = field(default_factory=list)
    """The first months, for which the pattern would reach back before the workbook begins."""
    breaks: dict[str, str] = field(default_factory=dict)
    """By month, how the cell differs."""


def row_of(number: int, series: Series, span: list[str], translator: Translator) -> Row:
    row = Row(number, series, {}, {})
    for month in (each for each in span if each in series.spots):
        try:
            row.shapes[month] = translator.shape(series, month)
        except Untranslatable as cause:
            row.untranslated[month] = str(cause)
    return row


def is_typed(shape: Shape) -> bool:
    return not reads(shape.text) and not any(each.spot for each in shape.slots)


def find_pattern(row: Row, begins: dict[int, str]) -> None:
    """`begins` has each series' first month."""
    filled = [month for month in sorted(row.shapes) if month in row.series.values]
    counts = Counter(row.shapes[m].text for m in reversed(filled) if not is_typed(row.shapes[m]))
    if not counts:
        return
    ((usual, count),) = counts.most_common(1)

    def is_start(month: str, text: str) -> bool:
        return any(months.add(month, each.first) < begins[each.number] for each in reads(text))

    span = sorted([*row.shapes, *row.untranslated])
    running = [month for month in span if not is_start(month, usual)]
    groups = _by_calendar(row, span, running)
    if not groups:
        running = [month for month in running if month >= begins[row.number]]
        if count < min(2, len(running)) or 2 * count < len(running):
            return
        groups = [(usual, running)]
    (text, own), *other = groups
    row.text = text
    if other:
        row.calendar = sorted({months.number(month) for month in own})
        test = ",".join(f"MONTH()={number}" for number in row.calendar)
        row.text = f"IF(OR({test}),{text},{other[0][0]})"
    for text, own in groups:
        row.starts += (m for m in own if is_start(m, text))
        _follow(row, text, [m for m in own if not is_start(m, text)])
    row.starts = sorted({*row.starts, *(set(span) - {m for _, own in groups for m in own})})
    if not reads(row.text) and any(len(each) > len(span) / 3 for each in row.slots):
        row.text, row.breaks = "", {}  # it only fetches each month's figure from somewhere


def _by_calendar(row: Row, span: list[str], running: list[str]) -> list[tuple[str, list[str]]]:
    """One formula at each quarter's end, say, and another in between. The rarer comes first."""

    def text(month: str) -> str:
        shape = row.shapes.get(month)
        is_number = shape is None or (is_typed(shape) and any(each.value for each in shape.slots))
        return "" if shape is None or is_number else shape.text

    counts = Counter(map(text, running))
    pair = [each for each, _ in counts.most_common(2)]
    if len(pair) < 2 or "" in pair:
        return []
    rare = pair[1]
    calendar = sorted({months.number(month) for month in running if text(month) == rare})
    own = [month for month in span if months.number(month) in calendar]
    steps = {later - earlier for earlier, later in pairwise([*calendar, calendar[0] + 12])}
    repeats = sum(text(month) == rare for month in own)
    is_regular = repeats >= (2 if len(steps) == 1 else 2 * len(calendar))
    agreeing = sum(text(month) == rare for month in own if month in running)
    if not is_regular or agreeing < 0.75 * len(set(own) & set(running)):
        return []
    return [(rare, own), (pair[0], [month for month in span if month not in own])]


def _follow(row: Row, text: str, span: list[str]) -> None:
    alike = {m: row.shapes[m] for m in span if m in row.shapes and row.shapes[m].text == text}
    for month in (each for each in span if each not in alike):
        row.breaks[month] = how_it_breaks(row, month, text)
    for index in range(text.count(SLOT)):
        slots = {month: shape.slots[index] for month, shape in alike.items()}
        runs = [list(run) for _, run in groupby(slots.items(), lambda each: _identity(each[1]))]
        lone = [run[0][0] for run in runs if not run[1:]]
        # A number that changes for good is a parameter. One that differs for a month is a slip.
        for month in lone if len(lone) <= len(slots) / 3 else ():
            slot = slots.pop(month)
            what = f"it reads {slot.spot}" if slot.spot else f"it has the number {slot.value:f}"
            row.breaks[month] = f"{what}, unlike the months around it"
        changes = (next(run) for _, run in groupby(slots.items(), lambda e: _identity(e[1])))
        row.slots.append(dict(changes) or {"": Slot(Decimal())})


def _identity(slot: Slot) -> tuple[object, ...]:
    return slot.value, bool(slot.spot), plain_label(slot.label)


def how_it_breaks(row: Row, month: str, pattern: str) -> str:
    if month in row.untranslated:
        return f"it cannot be translated: {row.untranslated[month]}"
    if month not in row.series.values:
        return "it is empty"
    shape = row.shapes[month]
    if is_typed(shape):
        return "a number is typed over the formula"
    if REFERENCE.sub("s", shape.text) == REFERENCE.sub("s", pattern):
        return "; ".join(_misread(reads(shape.text), reads(pattern))) or "it has another range"
    return "it has another formula"


def _misread(found: list[Read], usual: list[Read]) -> Iterator[str]:
    for own, theirs in zip(found, usual, strict=True):
        if own.number != theirs.number:
            yield "it reads another row"
        elif short := (theirs.last - theirs.first) - (own.last - own.first):
            size = "one month" if abs(short) == 1 else f"{abs(short)} months"
            yield f"a range is {size} {'short' if short > 0 else 'too long'}"
        elif own != theirs:
            yield "it reads another month"
