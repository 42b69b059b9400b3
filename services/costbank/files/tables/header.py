"""Finding a table's header, and which column holds what."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import islice

from costbank.files.formats.grid import HEADER_WITHIN, BadRow, Cell, Grid, text_of
from costbank.files.tables.mapping import FIELDS, ROLES, Mapping
from costbank.files.tables.names import squeezed, word
from costbank_events.errors import quoted, unknown
from costbank_events.models import MODELS


@dataclass
class Header:
    grid: Grid
    row: int
    titles: list[str]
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
    best = max(candidates, key=lambda header: header.score, default=None)
    if best is None or best.score < 2:
        for _ in islice(ways[0].rows(), HEADER_WITHIN):  # raises if the file itself is at fault
            pass
        return None
    # Rows under an earlier, narrower header are data too, and must not pass for titles.
    sound = (h for h in candidates if h.grid is best.grid and h.row < best.row and not h.faults)
    return next((h for h in sound if h.score >= (3 if h.unused else 2)), best)


def _candidates(grid: Grid, mapping: Mapping, roles: list[str]) -> Iterator[Header]:
    with suppress(BadRow):
        for number, cells in grid.rows():
            if number > mapping.skip_rows + HEADER_WITHIN:
                return
            if number > mapping.skip_rows:
                yield _read_as_header(grid, number, cells, mapping, roles)


def _read_as_header(
    grid: Grid, number: int, cells: list[Cell], mapping: Mapping, roles: list[str]
) -> Header:
    header = Header(grid, number, [" ".join(text_of(cell).split()) for cell in cells])
    columns: dict[str, list[int]] = {}
    for column, title in enumerate(header.titles):
        if title:
            columns.setdefault(squeezed(title) or title, []).append(column)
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
    header.unused = [c for key, found in columns.items() if key not in taken for c in found]
    return header


def _may_be_meant(role: str, mapping: Mapping) -> bool:
    """A general ledger's own Source, Time, Type or Name column is not ours."""
    if not mapping.is_for_foreign_layout:
        return True
    model = MODELS.get(word("type", str(mapping.constants.get("type", ""))))
    if role in ("source", "time", "quantity") or (model and role == "type"):
        return False
    if not model and role in ("text", "of", "count"):
        return False
    return not model or role not in FIELDS or role == "date" or role in model.model_fields
