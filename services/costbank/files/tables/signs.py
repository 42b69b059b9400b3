"""Signs that a column does not hold what it is mapped to: a unit in its title, a running balance,
or dates that a spreadsheet has taken for others."""

import re
from collections.abc import Iterator
from contextlib import suppress
from datetime import datetime
from decimal import Decimal
from itertools import pairwise

from costbank.files.formats.grid import Cell, DayAndMonth, text_of
from costbank.files.tables import cells
from costbank.files.tables.amounts import Amounts, field_of
from costbank.files.tables.header import Header
from costbank.files.tables.mapping import Mapping
from costbank.files.tables.rows import Row
from costbank_events.errors import Refusal, quoted

Sign = tuple[int, str]
"""A column, and what seems to be wrong with it."""

_SCALES = {
    r"thousands?\b|\$ ?0{3}\b|\$ ?000'?s|[('’]0{3}'?s?\b|\b000'?s\b|\$ ?k\b|\bk ?(\$|usd)": "1000",
    r"millions?\b|\$ ?mm?\b|\bmm? ?(\$|usd)": "1000000",
}
_UNITS = {
    "amount": {r"\bcents\b|¢": "0.01"},
    **dict.fromkeys(("kwh", "overrun_kwh"), {r"\bmwh|megawatt": "1000", r"\bgwh": "1000000"}),  # noqa: RUF024
    **dict.fromkeys(("kw", "overrun_kw"), {r"\bmw\b|megawatt": "1000"}),  # noqa: RUF024
    **dict.fromkeys(("mw", "scheduled_mw", "actual_mw"), {r"\bkwh?\b": "0.001"}),  # noqa: RUF024
}
RUNNING = re.compile(r"\bytd\b|year.to.date|cumulative|running", re.IGNORECASE)
_ROWS_COMPARED = 30
_ROWS_THAT_GROW = 8


def about_titles(
    header: Header,
    amounts: Amounts,
    mapping: Mapping,
    notes: list[list[Cell]],
    footnotes: list[str],
) -> Iterator[Sign]:
    """`notes` are the rows between the header and the first event, where units often stand."""
    for column, role in amounts.roles.items():
        field, title = field_of(role), header.titles[column].replace("_", " ")
        own = [title, *(text_of(row[column]) for row in notes)]
        has_unit = (
            re.search(rf"\b{field.rpartition('_')[2]}\b", title, re.IGNORECASE)
            and field != "amount"
        )
        # A title or a footnote counts only if it says so in so many words.
        general = [
            each
            for each in (*header.notes, *footnotes)
            if re.search(r"(?i)\bin\b|\(", each) and not has_unit
        ]
        patterns = _SCALES | _UNITS[field] if field in _UNITS and field not in mapping.scale else {}
        for pattern, scale in patterns.items():
            if said := next(
                (each for each in (*own, *general) if re.search(pattern, each, re.IGNORECASE)), ""
            ):
                remedy = (
                    f"scale = {{ {field} = {scale} }} in the mapping. If the figures need no "
                    f"scaling, set scale = {{ {field} = 1 }}"
                )
                yield (
                    column,
                    f"{quoted(said)} gives another unit than that of {field}. Set {remedy}",
                )
                break
        if field in ("amount", "kwh", "quantity") and RUNNING.search(title):
            yield column, "the title says that these are running totals. Map each row's own amounts"


def size_of(cell: Cell) -> Decimal | None:
    with suppress(Refusal):
        values = cells.written_number(cell, "").values
        return values.get("point", min(values.values()))
    return None


def about_running_balances(
    header: Header, amounts: Amounts, first_rows: list[Row], conventions: cells.Conventions
) -> Iterator[Sign]:
    """A column is a running balance if it moves by what another column of the same row holds."""
    rows = first_rows[:_ROWS_COMPARED]
    for column in (c for c, role in amounts.roles.items() if role in ("amount", "kwh", "quantity")):
        matched, others = set(), set()
        for before, row in pairwise(rows):
            old, new = size_of(before.cells[column]), size_of(row.cells[column])
            moved = [
                c
                for c in header.unused
                if old and new and old != new and abs(size_of(row.cells[c]) or 0) == abs(new - old)
            ]
            matched |= {row.number} if moved else set()
            others |= set(moved)
        if len(matched) >= max(min(2, len(rows) - 1), 0.6 * (len(rows) - 1), 1):
            by = " and ".join(header.title(each) for each in sorted(others))
            yield (
                column,
                f"this is a running balance: from row to row it moves by {by}. Map that instead",
            )
        elif _only_grows(first_rows, column, conventions):
            yield (
                column,
                "this seems to be a running balance, as it grows in every row. Map each row's "
                "own amounts",
            )


def _only_grows(rows: list[Row], column: int, conventions: cells.Conventions) -> bool:
    """Down a list that is in order of date, and so is not sorted by size."""
    try:
        days = [conventions.date("month", row.fields["month"]) for row in rows]
    except (Refusal, KeyError):
        return False
    sizes = [size_of(row.cells[column]) or 0 for row in rows]
    steps = [after - before for before, after in pairwise(sizes)]
    return (
        len(rows) >= _ROWS_THAT_GROW
        and days == sorted(days)
        and len(set(days)) > 2
        and min(steps) > 0
        and sizes[-1] > 4 * sizes[0] > 0
        and steps != sorted(steps)
        and len(set(steps)) > len(steps) / 2
    )


class DateSigns:
    """Watches one column of months."""

    def __init__(self, title: str) -> None:
        self._says_date = bool(re.search(r"(?i)\bda(te|y)\b", title))
        self._short: dict[str, int] = {}
        self._yearless: set[int] = set()
        self._real: set[tuple[int, int]] = set()
        self._left_as_text = ""

    def observe(self, cell: Cell) -> None:
        if isinstance(cell, datetime):
            self._real.add((cell.month, cell.day))
            self._yearless |= {cell.day} if isinstance(cell, DayAndMonth) else set()
        elif isinstance(cell, str):
            if short := re.fullmatch(r"[A-Za-z]{3,9}\.?[- ]([0-9]{2})", cell):
                self._short[cell] = int(short[1])
            elif (parts := re.match(r"([0-9]{1,2})[-/.]([0-9]{1,2})[-/.]", cell)) and max(
                map(int, parts.groups())
            ) > 12:
                self._left_as_text = cell

    def causes(self, mapping: Mapping) -> Iterator[str]:
        numbers = sorted(set(self._short.values()))
        has_gaps = any(later - earlier > 2 for earlier, later in pairwise(numbers))
        is_spaced = self._says_date and any(" " in each for each in self._short)
        if numbers and numbers[-1] <= 31 and (has_gaps or is_spaced) and not mapping.date_order:
            yield (
                f"{quoted(next(iter(self._short)))} and the like may be days with no year. If they "
                "are, give the year, as with --set year=2014; if they are months, --date-order my"
            )
        if (
            len(self._yearless) in (1, 2)
            and max(self._yearless) - min(self._yearless) < 2
            and 1 not in self._yearless
        ):
            yield (
                "these dates are shown with no year. A month typed as Mar-14 becomes March 14 of "
                "the year in which it was typed. Type the months again as 2014-03"
            )
        could_swap = all(day <= 12 for _, day in self._real) and any(m != d for m, d in self._real)
        if self._left_as_text and could_swap:
            yield (
                f"the column mixes dates and text such as {quoted(self._left_as_text)}. The "
                "spreadsheet has probably swapped day and month in the others. Import the "
                "original text file instead"
            )
