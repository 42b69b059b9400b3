"""Refusing a table's second row for one id, hour, reading or setting."""

from collections.abc import Callable
from typing import Any

from costbank.files.diagnostics import Diagnostics, Spot
from costbank.files.formats.grid import text_of
from costbank.files.tables.mapping import Mapping
from costbank.files.tables.rows import Row
from costbank.files.tables.survey import AS_IS, Survey, id_hash
from costbank_events import models
from costbank_events.errors import quoted
from costbank_events.event import Event, month_of, subject

_TWO_COLUMNS = (
    'If these are two events, make the id of two columns, as in id = ["Document", "Line"]'
)
_ONE_FOR_EACH = {
    models.IntervalRecorded.type: "the hour",
    models.DemandRecorded.type: "this party's reading for",
    models.ParameterSet.type: "this setting for",
}


def about_zeros(id: str, other: str) -> str:
    return f"the id {id} may be the earlier {other}, with its zeros lost or added; {AS_IS}"


def _is_in_own_layout(row: Row) -> bool:
    return "type" in row.own and "id" in row.own


class Duplicates:
    def __init__(
        self,
        survey: Survey,
        mapping: Mapping,
        diagnostics: Diagnostics,
        spot: Callable[[int, str], Spot],
    ) -> None:
        self._survey, self._as_is = survey, mapping.as_is
        self._diagnostics, self._spot = diagnostics, spot
        self._with_id: dict[object, tuple[int, dict[str, Any]]] = {}
        """For an id that is on several rows, the first of them and its data."""
        self._spellings: dict[object, str] = {}
        self._earlier: dict[object, tuple[int, int]] = {}
        """For an id, an hour or a reading: its first row, and a hash of that row's cells."""

    def allows(self, row: Row, event: Event) -> bool:
        """If not, the problem has been reported."""
        fault = self._about_id(row, event) or self._about_subject(row, event)
        if fault:
            self._diagnostics.problem(self._spot(row.number, fault[0]), fault[1])
        return not fault

    def _about_id(self, row: Row, event: Event) -> tuple[str, str] | None:
        """The field at fault and the cause, if the row has the id of an earlier one."""
        given = row.fields.get("id")
        if given is None or id_hash(text_of(given)) not in self._survey.repeated_ids:
            return None
        data, source, id = event["data"], event["source"], event["id"]
        other = self._spellings.setdefault(
            (data["book"], source, month_of(event), id.lstrip("0")), id
        )
        if other != id and id.isdigit() and not self._as_is:
            return "id", about_zeros(id, other)
        first, held = self._with_id.setdefault((data["book"], source, id), (row.number, data))
        said = f"the id {quoted(id)} is on row {first} too"
        if differing := [name for name in held | data if held.get(name) != data.get(name)]:
            return differing[0], f"{said}, with other data. {_TWO_COLUMNS}"
        if self._row_before(row, (data["book"], source, id)):
            effect = "A total would count it twice, and the ledger once"
            return "id", f"{said}. {effect}. {_TWO_COLUMNS}; {AS_IS}"
        return None

    def _about_subject(self, row: Row, event: Event) -> tuple[str, str] | None:
        data, what = event["data"], _ONE_FOR_EACH.get(event["type"])
        if not what or _is_in_own_layout(row):
            return None
        if first := self._row_before(row, (data["book"], month_of(event), *subject(event))):
            hint = ". If the clock changed, write each time with its offset" * ("start" in data)
            said = f"{what} {data.get('start') or data['month']} is on row {first} too"
            return "start", f"{said}. Only the later would count{hint}; {AS_IS}"
        return None

    def _row_before(self, row: Row, key: object) -> int:
        """The earlier row with this key, or 0 if there is none that matters."""
        cells = hash(tuple(row.cells))
        first, its_cells = self._earlier.setdefault(key, (row.number, cells))
        # In costbank's own layout, the same row twice is one event that is sent again.
        is_resent = _is_in_own_layout(row) and its_cells == cells and not self._survey.has_totals
        return 0 if first == row.number or is_resent or self._as_is else first
