"""What a book held before an import, and which report each of its rows came from."""

from collections.abc import Iterator
from functools import cache
from typing import Literal, NamedTuple

from costbank.files.recording.row_ids import REPLACED, UNDONE
from costbank.usecases.recording.typed import is_typed
from costbank_events import months
from costbank_events.event import Event, month_of
from costbank_events.models import MODELS, EventReversed
from costbank_ledger.imports import Imports, Manifest
from costbank_ledger.log import Log
from costbank_projections.tables import LIVE

State = Literal["live", "reversed", "spent"]
"""A row is spent if an import replaced it, or if its own was undone. It may then come again."""


class Origin(NamedTuple):
    """An earlier import; or with no id, all that one source has sent."""

    id: str
    source: str
    manifest: Manifest

    @property
    def report(self) -> str:
        """A report with no name is known by its source."""
        return self.manifest.report or self.source

    def __str__(self) -> str:
        files = ", ".join(self.manifest.files)
        return f"import {self.id} ({files})" if self.id else f"the source {self.source!r}"

    def __hash__(self) -> int:
        return hash(self[:2])


class Earlier:
    def __init__(self, log: Log) -> None:
        self.log, self._size = log, log.size()
        self._origin = cache(self._read_origin)
        query = """SELECT target, id FROM reversals CROSS JOIN events USING (book, position)
                   WHERE book = ?"""
        self._states: dict[int, State] = {
            target: "spent" if id.startswith((REPLACED, UNDONE)) else "reversed"
            for target, id in log.ledger.conn.execute(query, [log.book])
        }
        self._spans = log.ledger.conn.execute(
            f"""SELECT month, min(first), max(last) FROM totals
                WHERE book = ?1 AND snapshot = {LIVE} GROUP BY month UNION ALL
                SELECT month, min(position), max(position) FROM entries
                WHERE book = ?1 GROUP BY month""",
            [log.book],
        ).fetchall()

    def state(self, event: Event) -> State:
        return self._states.get(event["position"], "live")

    def origin(self, event: Event) -> Origin:
        return self._origin(event.get("import", ""), event["source"])

    def _read_origin(self, id: str, source: str) -> Origin:
        return Origin(id, source, Imports(self.log.ledger).read(id) if id else Manifest({}))

    def events(self, first: str, last: str) -> Iterator[Event]:
        """Those that a file could have given, of these months."""
        if not (spans := [each for each in self._spans if first <= each[0] <= last]):
            return
        is_short = first and months.between(first, last) < 3
        sieve = [[f'"{month}' for month in months.span(first, last)]] if is_short else []
        _, starts, ends = zip(*spans, strict=True)
        for event in self.log.events(min(starts), max(ends), sieve):
            is_row = event["type"] in MODELS and event["type"] != EventReversed.type
            if is_row and not is_typed(event) and first <= month_of(event) <= last:
                yield event

    def taken(self, source: str, ids: list[str]) -> dict[str, Event]:
        found = self.log.find_all(source, ids)
        return {id: event for id, event in found.items() if event["position"] <= self._size}
