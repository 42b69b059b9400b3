"""Reading a table of printed figures: `party,pool,figure,value` and perhaps `tolerance`."""

from collections.abc import Callable
from contextlib import ExitStack
from fractions import Fraction
from pathlib import Path

from costbank.files.diagnostics import Diagnostics, Spot
from costbank.files.formats.detect import grids_of
from costbank.files.formats.grid import BadRow
from costbank.files.tables import cells
from costbank.files.tables.header import find_header
from costbank.files.tables.mapping import Mapping
from costbank.files.tables.names import squeezed
from costbank.files.tables.rows import Rows
from costbank.usecases.auditing.compare import Printed
from costbank.usecases.querying.report import Report
from costbank_events.errors import Refusal
from costbank_tariffs.records import Line

_ROLES = ["party", "pool", "figure", "value", "tolerance"]


def read_printed(
    path: Path, report: Report, notify: Callable[[str], None], refused: str = "nothing was compared"
) -> list[Printed]:
    """Names are matched with the report's in any case or spacing."""
    mapping, diagnostics = Mapping(), Diagnostics(notify)
    ours = {squeezed(part): part for line in report.lines for part in line.key}
    ours = {squeezed(name): party for party, name in report.names.items()} | ours
    with ExitStack() as cleanup:
        try:
            headers = (
                find_header(ways, mapping, _ROLES)
                for ways in grids_of(path, mapping.encoding, mapping.sheet, cleanup, notify)
            )
            header = next((h for h in headers if h and {"figure", "value"} <= h.roles.keys()), None)
            if header is None:
                raise Refusal("there is no header with the columns party, pool, figure and value")
            rows = Rows(header, mapping)
        except Refusal as refusal:
            row = f", row {refusal.row}" if isinstance(refusal, BadRow) else ""
            raise Refusal(f"{path}{row}: " + str(refusal)) from None
    if not rows:
        raise Refusal(f"{path}: there are no figures under the header")
    conventions, table = rows.conventions, []
    conventions.observe_numbers("value", zip(rows.numbers, rows.field("value"), strict=True))
    for index, number in enumerate(rows.numbers):
        fields = {role: cell for role, its in rows.own.items() if (cell := its[index]) != ""}
        try:
            if any(rows.cells(index)[len(header.titles) :]):
                raise Refusal("the row has more cells than the header")
            party, pool, figure = (cells.text(fields.get(role, "")) for role in _ROLES[:3])
            party, pool, figure = (ours.get(squeezed(name), name) for name in (party, pool, figure))
            if "value" not in fields:
                raise Refusal("the row has no value")
            value, tolerance = (
                conventions.number("value", fields.get(role) or default, plain_csv=True)[0]
                for role, default in (("value", ""), ("tolerance", "0"))
            )
        except Refusal as refusal:
            diagnostics.problem(Spot(str(path), number), refusal)
            continue
        line = Line(party, pool, figure, f"{value:f}")
        table.append(Printed(line, Fraction(tolerance) if "tolerance" in fields else None))
    diagnostics.raise_any(refused)
    return table
