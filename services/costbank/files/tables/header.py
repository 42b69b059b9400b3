"""Finding a table's header, and which column holds what."""

import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import islice, takewhile, zip_longest

from costbank.files.formats.grid import HEADER_WITHIN, BadRow, Grid, Rows, column_number, text_of
from costbank.files.tables.mapping import FIELDS, RANGE, ROLES, Mapping
from costbank.files.tables.names import squeezed, word
from costbank_events.errors import quoted, unknown
from costbank_events.models import MODELS


@dataclass
class Header:
    grid: Grid
    row: int
    titles: list[str]
    notes: list[str] = field(default_factory=list)
    """The texts just above it."""
    cells: list[str] = field(default_factory=list)
    """Its own row, where `titles` are made of two."""
    skip: dict[int, re.Pattern[str]] = field(default_factory=dict)
    roles: dict[str, list[int]] = field(default_factory=dict)
    """The columns that give each field. Several are joined with a space."""
    across: dict[int, str] = field(default_factory=dict)
    total: int | None = None
    unused: list[int] = field(default_factory=list)
    faults: list[str] = field(default_factory=list)

    @property
    def score(self) -> int:
        return len(self.roles) + len(self.across)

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
    sound = (h for h in candidates if h.grid is best.grid and h.row < best.row and not h.faults)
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
    above: list[str] = []
    notes: list[str] = []
    with suppress(BadRow):
        for number, cells in grid.rows():
            if number > max(mapping.skip_rows, bounds_of(mapping)[0].start - 1) + HEADER_WITHIN:
                return
            titles = [" ".join(text_of(cell).split()) for cell in cells]
            if number > mapping.skip_rows:
                header = _read_as_header(
                    Header(grid, number, titles, notes[-20:]), [], mapping, roles
                )
                if mapping.header_rows == 2 or (header.faults and mapping.header_rows is None):
                    both = _read_as_header(
                        Header(grid, number, titles, notes[-20:]), above, mapping, roles
                    )
                    header = both if mapping.header_rows or (above and not both.faults) else header
                yield header
            above = titles
            notes += filter(None, titles)


def _read_as_header(header: Header, above: list[str], mapping: Mapping, roles: list[str]) -> Header:
    """With `above`, a column is known by its own title, or by both: `Base MEC` under `Base`."""
    columns: dict[str, list[int]] = {}
    own, header.titles, upper = header.titles, [], ""
    header.cells = own
    for column, (top, title) in enumerate(zip_longest(above, own, fillvalue="")):
        upper = top or upper
        header.titles.append(f"{upper} {title}".strip() if title else top)
        for each in dict.fromkeys(filter(None, (title, header.titles[-1]))):
            columns.setdefault(squeezed(each) or each, []).append(column)
    untitled = [column for column, title in enumerate(header.titles) if not title]
    columns |= {"": untitled[:1]} if untitled and "" in mapping.columns.values() else {}
    taken = {squeezed(title) for title in mapping.ignore}

    def take(title: str) -> list[int]:
        key = squeezed(title) or title
        taken.add(key)
        if key not in columns:
            header.faults.append(unknown("column", title, filter(None, header.titles)))
        elif len(columns[key]) > 1:
            header.faults.append(f"there are two columns {quoted(title)}")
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
                header.faults.append(
                    f"{role} is both a column and a constant; drop one, or ignore the column"
                )
                taken.add(squeezed(role))
            elif role not in spoken_for:
                header.roles[role] = take(role)
    if isinstance(mapping.skip, dict):
        header.skip = {c: pattern for title, pattern in mapping.skip.items() for c in take(title)}
    used = {column for key in taken for column in columns.get(key, [])}
    header.unused = sorted({column for found in columns.values() for column in found} - used)
    return header


def _may_be_meant(role: str, mapping: Mapping) -> bool:
    """A general ledger's own Source, Time, Type or Name column is not ours."""
    if not mapping.is_for_foreign_layout:
        return True
    model = MODELS.get(word("type", str(mapping.constants.get("type", ""))))
    if role in ("source", "time", "quantity", "period") or (model and role == "type"):
        return False
    if not model and role in ("text", "of", "count", "utility", "address", "regulator", "contact"):
        return False
    return not model or role not in FIELDS or role == "date" or role in model.model_fields
