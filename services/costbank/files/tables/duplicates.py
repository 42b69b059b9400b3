"""Refusing a table's second row for one id, hour, reading or setting."""

from itertools import pairwise
from typing import Any, Final

from costbank.files.formats.grid import text_of
from costbank.files.tables.rows import Rows
from costbank_events import models
from costbank_events.errors import Refusal, quoted
from costbank_events.event import Event, month_of, subject
from costbank_events.remedies import Remedy

AS_IS: Final = Remedy.AS_IS() + " takes the file as it is"
_TWO_COLUMNS = (
    'If these are two events, make the id of two columns, as in id = ["Document", "Line"]'
)
_ONE_FOR_EACH = {
    models.IntervalRecorded.type: "the hour",
    models.DemandRecorded.type: "this party's reading for",
    models.ParameterSet.type: "this setting for",
}


class Duplicates:
    def __init__(self, rows: Rows, *, is_plain: bool) -> None:
        """In a plain table, the same row twice is one event that is sent again."""
        self._as_is, self._is_plain = rows.mapping.as_is, is_plain
        # A spreadsheet saves the id 000471 as 471.
        hashes = sorted(hash(text_of(id).lstrip("0")) for id in rows.fields.get("id", ()))
        self._repeated = {one for one, other in pairwise(hashes) if one == other}
        self._is_across = bool(rows.header.across)
        self._first: dict[object, tuple[int, str, dict[str, Any]]] = {}

    def check(self, event: Event, row: int) -> None:
        if self._repeated and (self._is_across or hash(event["id"].lstrip("0")) in self._repeated):
            self._check_id(event, row)
        if (what := _ONE_FOR_EACH.get(event["type"])) and not (self._is_plain or self._as_is):
            data = event["data"]
            key = (data["book"], month_of(event), *subject(event))
            if (first := self._first.setdefault(key, (row, "", {}))[0]) != row:
                hint = ". If the clock changed, write each time with its offset" * ("start" in data)
                said = f"{what} {data.get('start') or data['month']} is on row {first} too"
                cause = f"{said}. Only the later would count{hint}; " + AS_IS
                raise Refusal(cause, field="start")

    def _check_id(self, event: Event, row: int) -> None:
        data, source, id = event["data"], event["source"], event["id"]
        bare = (data["book"], source, month_of(event), id.lstrip("0"))
        other = self._first.setdefault(bare, (row, id, data))[1]
        if other != id and id.isdigit() and not self._as_is:
            cause = f"the id {id} may be the earlier {other}, with its zeros lost or added; "
            raise Refusal(cause + AS_IS, field="id")
        first, _, held = self._first.setdefault((data["book"], source, id), (row, id, data))
        said = f"the id {quoted(id)} is on row {first} too"
        if differing := [name for name in held | data if held.get(name) != data.get(name)]:
            raise Refusal(f"{said}, with other data. {_TWO_COLUMNS}", field=differing[0])
        if first != row and not (self._is_plain or self._as_is):
            effect = "A total would count it twice, and the ledger once"
            raise Refusal(f"{said}. {effect}. {_TWO_COLUMNS}; " + AS_IS, field="id")
