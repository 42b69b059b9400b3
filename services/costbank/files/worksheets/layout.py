"""Finding a worksheet's rows of monthly values, whether its months run across or down."""

import re
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import ExitStack, suppress
from dataclasses import dataclass, field
from datetime import datetime
from decimal import Decimal
from functools import lru_cache, partial
from itertools import chain, pairwise, takewhile
from pathlib import Path
from typing import Final, NamedTuple

from xlsxwriter.utility import quote_sheetname, xl_rowcol_to_cell

from costbank.files.formats.cell_formats import unpacked_size
from costbank.files.formats.detect import grids_of
from costbank.files.formats.grid import BadRow, Broken, Cell, Grid, Number, text_of
from costbank.files.formats.numbers import read_number
from costbank.files.tables.dates import read_date
from costbank_events import months
from costbank_events.errors import Refusal, TooLarge

MAX_BYTES: Final = 30 * 2**20
"""Once unpacked."""
MAX_CELLS: Final = 300_000
_LONGEST_STEP: Final = 3
_HEADER_LINES: Final = 3
_YEAR: Final = re.compile(r"(?<![0-9])((?:19|20)[0-9]{2})(?![0-9])")
_NAMES: Final = {
    name[:length].lower(): number
    for number, name in enumerate(months.NAMES, 1)
    for length in (3, 4, None)
}
_LISTED: Final = ("month", "figure", "value")

Cells = dict[tuple[int, int], Cell]
"""Those that are not empty, by row and column from 0."""


class Spot(NamedTuple):
    sheet: str
    row: int
    column: int

    def __str__(self) -> str:
        cell = str(xl_rowcol_to_cell(self.row, self.column))
        return f"{quote_sheetname(self.sheet)}!{cell}" if self.sheet else cell


@dataclass(eq=False)
class Series:
    """A row of months across, or a column of months down; on one sheet or on several."""

    texts: list[str]
    section: str = ""
    spots: dict[str, Spot] = field(default_factory=dict)
    """By month, empty cells too."""
    values: dict[str, Decimal | Broken] = field(default_factory=dict)
    key: tuple[str, str, str] | None = None
    """In a list as costbank writes them: its party, pool and figure."""
    as_text: set[str] = field(default_factory=set)
    """The months whose number is stored as text, on a sheet that has real numbers."""

    @property
    def label(self) -> str:
        return " ".join(self.texts)

    @property
    def numbers(self) -> dict[str, Decimal]:
        return {month: each for month, each in self.values.items() if isinstance(each, Decimal)}

    @property
    def where(self) -> str:
        first, last = self.spots[min(self.spots)], self.spots[max(self.spots)]
        if first == last or first.sheet != last.sheet:
            return str(first) if first == last else f"{first} to {last}"
        return f"{first}:{last._replace(sheet='')}"


@dataclass
class Layout:
    sheets: dict[str, Cells]
    series: list[Series] = field(default_factory=list)
    headers: dict[Spot, str] = field(default_factory=dict)
    """The cells that name months."""
    down: set[str] = field(default_factory=set)
    """The sheets whose months run down."""


def read_layout(path: Path, notify: Callable[[str], None]) -> Layout:
    """Of saved values. Raises a `Refusal` if the file has no months."""
    if (size := unpacked_size(path)) > MAX_BYTES:
        raise TooLarge(f"{path} holds {size:,} bytes; the limit for a worksheet is {MAX_BYTES:,}")
    layout, room = Layout({}), MAX_CELLS
    with ExitStack() as cleanup:
        try:
            for readings in grids_of(path, "", "*", cleanup, notify):
                found = [(*_cells(grid, room), grid.sheet) for grid in readings]
                cells, bad, sheet = max(found, key=lambda each: _fit(each[0]))
                if bad:
                    raise Refusal(f"row {bad.row}: {bad}")
                layout.sheets[sheet], room = cells, room - len(cells)
        except Refusal as refusal:
            raise (TooLarge if isinstance(refusal, TooLarge) else Refusal)(
                f"{path}: {refusal}"
            ) from None
    parts = [part for sheet in layout.sheets for part in _series_in(sheet, layout)]
    layout.series = _joined(parts, layout.down)
    if not layout.series:
        raise Refusal(
            f"{path} has no row or column of months with numbers beside it. Months may be dates, "
            "or text such as Jan 2024; for names alone, put the year in the sheet's name"
        )
    return layout


def _cells(grid: Grid, room: int) -> tuple[Cells, BadRow | None]:
    """As far as they can be read, and why not further. The delimiter may be the wrong one."""
    cells: Cells = {}
    try:
        for number, row in grid.rows():
            cells |= {(number - 1, column): cell for column, cell in enumerate(row) if cell != ""}
            if len(cells) > room:
                raise TooLarge(f"it has over {MAX_CELLS:,} cells, the limit for a worksheet")
    except BadRow as bad:
        return cells, bad
    return cells, None


def _fit(cells: Cells) -> tuple[int, int]:
    """How well a delimiter suits a text."""
    return sum(bool(_months_of(each)) for each in cells.values()), len(cells)


def number_in(cell: Cell | None, mark: str = "point") -> Decimal | Broken | None:
    if isinstance(cell, Number | Broken):
        return cell.value if isinstance(cell, Number) else cell
    if isinstance(cell, str) and len(cell) < 50:
        with suppress(Refusal):
            values = read_number(cell, percent=True).values
            return values.get(mark, next(iter(values.values()), None))
    return None


@lru_cache(maxsize=4096)
def _months_of(cell: Cell) -> dict[str, str]:
    """Under each order of day, month and year. A month's name alone has the order ''."""
    if isinstance(cell, datetime):
        return dict.fromkeys(("my", "mdy", "dmy", "ymd"), f"{cell:%Y-%m}")
    if not isinstance(cell, str) or len(cell) > 30 or not re.search(r"\w[-/]|[A-Za-z]", cell):
        return {}
    if number := _NAMES.get(cell.lower().removesuffix(".")):
        return {"": f"{number:02}"}
    with suppress(Refusal):
        return {order: when.iso_month for order, when in read_date(cell).items()}
    return {}


def _axis(line: dict[int, Cell], year_at: Callable[[int, int], int]) -> dict[int, str]:
    """The months that a line names, by column, if they run on in order."""
    best: dict[int, str] = {}
    named = {column: its for column, cell in sorted(line.items()) if (its := _months_of(cell))}
    for order in ("my", "mdy", "dmy", "ymd", "") if named else ():
        axis = {column: its[order] for column, its in named.items() if order in its}
        if axis and not order:
            year, before = year_at(min(axis), int(axis[min(axis)])), ""
            for column, number in axis.items():
                year += number <= before
                axis[column], before = f"{year:04}-{number}", number
            axis = axis if axis[min(axis)] > "1900" else {}
        steps = [months.between(*pair) for pair in pairwise(axis.values())]
        runs = any(all(0 < way * step <= _LONGEST_STEP for step in steps) for way in (1, -1))
        best = axis if runs and len(axis) > len(best) else best
    return best


def _series_in(sheet: str, layout: Layout) -> list[Series]:
    cells = layout.sheets[sheet]
    texts = [each for each in cells.values() if isinstance(each, str)]
    marks = Counter(_only_mark(each) for each in texts[:2000])
    mark = "comma" if marks["comma"] > marks["point"] else "point"
    if listed := list(_listed(sheet, cells, mark)):
        return listed
    across, down = (_Table(sheet, cells, is_down, mark) for is_down in (False, True))
    table = max(
        across, down, key=lambda each: len({m for a in each.axes.values() for m in a.values()})
    )
    layout.down |= {sheet} if table is down else set()
    for row, axis in table.axes.items():
        layout.headers |= {table.spot(row, column): month for column, month in axis.items()}
    return list(table.series())


def _only_mark(text: str) -> str:
    with suppress(Refusal):
        if len(text) < 50 and len(marks := list(read_number(text).values)) == 1:
            return marks[0]
    return ""


class _Table:
    """A sheet, turned if need be so that its months run across."""

    def __init__(self, sheet: str, cells: Cells, is_down: bool, mark: str) -> None:
        self._sheet, self._is_down, self._mark = sheet, is_down, mark
        self._lines: dict[int, dict[int, Cell]] = {}
        for (row, column), cell in sorted(
            ((at[::-1] if is_down else at, c) for at, c in cells.items()), key=lambda each: each[0]
        ):
            self._lines.setdefault(row, {})[column] = cell
        self.axes: dict[int, dict[int, str]] = {}
        above: dict[int, str] = {}
        for row, line in self._lines.items():
            axis = _axis(line, partial(self._year, row))
            own, theirs = set(axis.values()), set(above.values())
            # A row of dates within a table, such as when each rate applies, is no new header.
            is_next = len(own) == 1 and bool(above) and months.between(max(theirs), min(own)) == 1
            if (len(own) > 1 or is_next) and (own.isdisjoint(theirs) or own == theirs):
                self.axes[row] = above = axis

    def spot(self, row: int, column: int) -> Spot:
        return Spot(self._sheet, *((column, row) if self._is_down else (row, column)))

    def _year(self, row: int, column: int, month: int) -> int:
        """Of a first month that is named without one: the nearest that stands before it."""
        near = (
            text_of(cell)
            for above in sorted((each for each in self._lines if each <= row), reverse=True)
            for at, cell in sorted(self._lines[above].items(), reverse=True)
            if at <= column and (isinstance(cell, str) or above >= row - 1)
        )
        for text in chain([self._sheet], near) if not self.axes else chain(near, [self._sheet]):
            if years := _YEAR.findall(text):
                is_named_for_end = len(years) == 1 and re.search(r"(?i)\b(fy|fiscal)", text)
                is_span = re.search(rf"{years[0]}[-/][0-9]", text)
                return int(years[0]) - bool(is_named_for_end and not is_span and month > 1)
        return 0

    def series(self) -> Iterator[Series]:
        """Those with no values too, which may be headings, or have values on another sheet."""
        axis: dict[int, str] = {}
        has_numbers = any(isinstance(c, Number) for e in self._lines.values() for c in e.values())
        for row, line in self._lines.items():
            axis = self.axes.get(row, axis)
            if axis and row not in self.axes:
                found = ((month, number_in(line.get(at), self._mark)) for at, month in axis.items())
                values = {month: value for month, value in found if value is not None}
                spots = {month: self.spot(row, column) for column, month in axis.items()}
                texts = (month for at, month in axis.items() if isinstance(line.get(at), str))
                as_text = {month for month in texts if has_numbers and values.get(month)}
                yield Series(self._texts(line, min(axis)), "", spots, values, as_text=as_text)

    def _texts(self, line: dict[int, Cell], first: int) -> list[str]:
        before = [(at, c) for at, c in line.items() if at < first and isinstance(c, str)]
        texts = {at: " ".join(c.split()) for at, c in before if number_in(c) is None}
        if not self._is_down or not texts:
            return list(texts.values())
        # Further up stand the sheet's title and its assumptions.
        stack = takewhile(texts.__contains__, range(max(texts), max(texts) - _HEADER_LINES, -1))
        return [texts[at] for at in reversed(list(stack))]


def _listed(sheet: str, cells: Cells, mark: str) -> Iterator[Series]:
    """A value to a row, as in `worksheet --format csv` and in the workbook of a filing."""
    for top in range(10):
        titles = {str(cells.get((top, column), "")).lower(): column for column in range(20)}
        if all(name in titles for name in _LISTED):
            break
    else:
        return
    found: dict[tuple[str, str, str], list[Series]] = {}
    for row in sorted({row for row, _ in cells if row > top}):
        party, pool, figure, month = (
            cells.get((row, titles.get(name, -1)), "")
            for name in ("party", "pool", "figure", "month")
        )
        value = number_in(cells.get((row, titles["value"])), mark)
        when = _months_of(month)
        if value is not None and (month := next((m for order, m in when.items() if order), "")):
            key = text_of(party), text_of(pool), text_of(figure)
            alike = found.setdefault(key, [])
            if not (series := next((each for each in alike if month not in each.spots), None)):
                alike.append(series := Series([*filter(None, (key[2], *key[:2]))], key=key))
            series.spots[month], series.values[month] = Spot(sheet, row, titles["value"]), value
    yield from (series for alike in found.values() for series in alike)


def plain_label(text: str) -> str:
    """Without what two people would write differently."""
    return "".join(re.findall(r"[^\W_]+", text.casefold()))


def _joined(parts: list[Series], down: set[str]) -> list[Series]:
    """Rows of one label for different months, as on a sheet for each year, are one series."""
    by_label: dict[str, list[Series]] = {}
    whole, tables = [], []
    for part in parts:
        alike = by_label.setdefault(label := plain_label(_YEAR.sub("", part.label)), [])
        earlier = next((e for e in alike if e.spots.keys().isdisjoint(part.spots)), None)
        if earlier and label and not part.key:
            earlier.spots |= part.spots
            earlier.values |= part.values
            earlier.as_text |= part.as_text
        else:
            alike.append(part)
            whole.append(part)
            tables.append((next(iter(part.spots.values())).sheet, min(part.spots)))
    heading = ""
    for series, table, before in zip(whole, tables, [None, *tables], strict=False):
        heading *= table == before
        if not series.values and table[0] not in down:
            heading = series.label or heading
        series.section = heading
    return [series for series in whole if series.values]
