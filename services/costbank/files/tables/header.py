"""Finding a table's header, and which column holds what."""

import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import islice, takewhile, zip_longest

from costbank.files.formats.grid import HEADER_WITHIN, BadRow, Grid, Rows, column_number, text_of
from costbank.files.tables.dates import read_date
from costbank.files.tables.mapping import FIELDS, RANGE, ROLES, Mapping
from costbank.files.tables.names import squeezed, word
from costbank_events.errors import Refusal, quoted, unknown
from costbank_events.models import MODELS


@dataclass
class Header:
    grid: Grid
    row: int
    titles: list[str]
    notes: list[str] = field(default_factory=list)
    """The texts just above it."""
    cells: list[str] = field(default_factory=list)
    """Its own row, where `titles` are made of several."""
    height: int = 1
    valued: dict[str, int] = field(default_factory=dict)
    """By the mapping's title, the columns whose values it lists."""
    ignored: list[int] = field(default_factory=list)
    skip: dict[int, re.Pattern[str]] = field(default_factory=dict)
    roles: dict[str, list[int]] = field(default_factory=dict)
    """The columns that give each field. Several are joined with a space."""
    across: dict[int, str] = field(default_factory=dict)
    total: int | None = None
    unused: list[int] = field(default_factory=list)
    lacking: list[str] = field(default_factory=list)
    """The mapping's titles that it does not have."""
    clashes: list[str] = field(default_factory=list)

    @property
    def fits(self) -> bool:
        return not (self.lacking or self.clashes)

    @property
    def faults(self) -> list[str]:
        known = list(filter(None, self.titles))
        return [*(unknown("column", title, known) for title in self.lacking), *self.clashes]

    @property
    def score(self) -> int:
        return len(self.roles) + len(self.across)

    @property
    def merged(self) -> list[tuple[int, int]]:
        """The first and last column of each title that is merged over several."""
        return self.grid.merged.get(self.row, [])

    def title(self, column: int) -> str:
        named = column < len(self.titles) and self.titles[column]
        return quoted(self.titles[column]) if named else str(column + 1)


def find_header(ways: list[Grid], mapping: Mapping, roles: list[str] = ROLES) -> Header | None:
    """The row, under any delimiter, that names the most columns. Titles may stand above it."""
    candidates = [header for grid in ways for header in _candidates(grid, mapping, roles)]
    first = bounds_of(mapping)[0].start
    # A range may start with a header of its own, or lie under one.
    inside = [each for each in candidates if each.row >= first and each.score >= 2]
    candidates = inside or (candidates[::-1] if mapping.range else candidates)
    best = max(candidates, key=lambda header: header.score, default=None)
    if best is None or best.score < 2:
        for _ in islice(ways[0].rows(), HEADER_WITHIN):  # raises if the file itself is at fault
            pass
        return None
    # Rows under an earlier, narrower header are data too, and must not pass for titles.
    sound = (h for h in candidates if h.grid is best.grid and h.row < best.row and h.fits)
    return next((h for h in sound if h.score >= (3 if h.unused else 2) and not mapping.range), best)


def likeliest_header(ways: list[Grid], mapping: Mapping) -> Header | None:
    """With no title that is known: the first of the rows that have the most words."""

    def words(header: Header) -> int:
        return sum(
            bool(re.search(r"[^\W\d]{2}", t)) and not re.search("[0-9]{2}", t)
            for t in header.titles
        )

    found = (header for grid in ways for header in _candidates(grid, mapping, ROLES))
    best = max(found, key=words, default=None)
    return best if best and words(best) > 1 else None


def bounds_of(mapping: Mapping) -> tuple[range, range]:
    """The rows, from 1, and the columns, from 0, that the mapping's `range` takes in."""
    left, top, right, bottom = re.findall(RANGE, mapping.range or ":")[0]
    columns = range(column_number(left or "A"), column_number(right or "ZZZ") + 1)
    return range(int(top or 1), int(bottom or 2**31) + 1), columns


def cropped(grid: Grid, mapping: Mapping) -> Grid:
    rows, columns = bounds_of(mapping)

    def inside() -> Rows:
        for number, cells in takewhile(lambda row: row[0] < rows.stop, grid.rows()):
            yield number, [cell if at in columns else "" for at, cell in enumerate(cells)]

    return grid._replace(rows=inside) if mapping.range else grid


def _candidates(grid: Grid, mapping: Mapping, roles: list[str]) -> Iterator[Header]:
    above: list[list[str]] = [[]] * 4
    notes: list[str] = []
    with suppress(BadRow):
        for number, cells in grid.rows():
            if number > max(mapping.skip_rows, bounds_of(mapping)[0].start - 1) + HEADER_WITHIN:
                return
            titles = [" ".join(text_of(cell).split()) for cell in cells]
            if number > mapping.skip_rows:
                heights = [mapping.header_rows] if mapping.header_rows else range(1, 4)
                tried = (
                    _read_as_header(
                        Header(grid, number, titles, notes[-20:], titles, height),
                        above[len(above) - height + 1 :],
                        mapping,
                        roles,
                    )
                    for height in heights
                )
                first = next(tried)
                yield next((h for h in tried if h.fits), first) if not first.fits else first
            above = [*above[1:], titles]
            notes += [" ".join(filter(None, titles))] * any(titles)


def _read_as_header(
    header: Header, above: list[list[str]], mapping: Mapping, roles: list[str]
) -> Header:
    """A column is known by its own title, or with those `above` it: `Base MEC` under `Base`."""
    columns: dict[str, list[int]] = {}
    header.titles, upper = [], [""] * len(above)
    for column, (*tops, title) in enumerate(zip_longest(*above, header.cells, fillvalue="")):
        # A title stands for the columns to its right, as far as the next one in any row above.
        new = next((level for level, top in enumerate(tops) if top), len(tops))
        upper[new:] = tops[new:]
        parts = [*filter(None, upper), title] if title else list(filter(None, tops))
        header.titles.append(" ".join(parts))
        for each in {" ".join(parts[at:]) for at in range(len(parts))}:
            columns.setdefault(squeezed(each) or each, []).append(column)
    untitled = [column for column, title in enumerate(header.titles) if not title]
    columns |= {"": untitled[:1]} if untitled and "" in mapping.columns.values() else {}
    taken = {squeezed(title) or title for title in mapping.ignore}
    header.ignored = [column for key in taken for column in columns.get(key, [])]

    def take(title: str) -> list[int]:
        keys = (
            squeezed(each) or each for each in (title, *title.split("|"), *_dated(title, header))
        )
        key = next((each for each in keys if each in columns), squeezed(title) or title)
        taken.add(key)
        if key not in columns:
            header.lacking.append(title)
        elif len(columns[key]) > 1:
            header.clashes.append(f"there are two columns {quoted(title)}")
        return columns.get(key, [])[:1]

    for role, titles in mapping.columns.items():
        listed = [titles] if isinstance(titles, str) else titles
        if found := [column for title in listed for column in take(title)]:
            header.roles[role] = found
    spoken_for = {*mapping.columns, *mapping.constants}
    if across := mapping.across:
        header.across = {c: value for title, value in across.columns.items() for c in take(title)}
        header.total = next(iter(take(across.total)), None) if across.total else None
        spoken_for |= {across.field, across.value}
    for role in roles:
        if squeezed(role) in columns.keys() - taken and _may_be_meant(role, mapping):
            if role in mapping.constants:
                header.clashes.append(
                    f"{role} is both a column and a constant; drop one, or ignore the column"
                )
                taken.add(squeezed(role))
            elif role not in spoken_for:
                header.roles[role] = take(role)
    for title in mapping.values:
        if title != "account" or not mapping.account_headings:
            header.valued |= dict.fromkeys([title], *found) if (found := take(title)) else {}
    if isinstance(mapping.skip, dict):
        header.skip = {c: pattern for title, pattern in mapping.skip.items() for c in take(title)}
    used = {column for key in taken for column in columns.get(key, [])}
    header.unused = sorted({column for found in columns.values() for column in found} - used)
    header.ignored = sorted({*header.ignored}.difference(*header.roles.values(), header.across))
    return header


def _dated(title: str, header: Header) -> Iterator[str]:
    """A workbook holds a title that it shows as Jan-14 as a date."""
    with suppress(Refusal, KeyError):
        for each in (cell for cell in header.cells if cell[4:8:3] == "--" and len(cell) == 10):
            yield from [each] * each.startswith(read_date(title)["mdy"].iso_month)


def _may_be_meant(role: str, mapping: Mapping) -> bool:
    """A general ledger's own Source, Time, Type or Name column is not ours."""
    if not mapping.is_for_foreign_layout:
        return True
    if mapping.report:
        return False
    model = MODELS.get(word("type", str(mapping.constants.get("type", ""))))
    if role in ("source", "time", "quantity", "period") or (model and role == "type"):
        return False
    if not model and role in ("text", "of", "count", "utility", "address", "regulator", "contact"):
        return False
    return not model or role not in FIELDS or role == "date" or role in model.model_fields
