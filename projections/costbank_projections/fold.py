"""Folding events into monthly totals and entries."""

from collections.abc import Callable
from typing import Any, Final, NamedTuple

import orjson

from costbank_events.errors import Fault
from costbank_events.event import Event, month_of
from costbank_events.models import HELD_SETTING, EventReversed
from costbank_ledger.ledger import Ledger
from costbank_projections.cells import CellKey, cell_of
from costbank_projections.tables import LIVE, TOTAL_COLUMNS
from costbank_tariffs.stored import LONG_LISTS

# A query as of any position folds at most this many events on top of a snapshot.
SNAPSHOT_EVERY: Final = 50_000
_MAX_PENDING: Final = 20_000

Find = Callable[[str, str], Event | None]


def reversed_by(reversal: Event) -> tuple[str, str]:
    """The source and id of the event that a reversal cancels."""
    data = reversal["data"]
    return data.get("reverses_source", reversal["source"]), data["reverses"]


def target_of(reversal: Event, find: Find) -> Event:
    target = find(*reversed_by(reversal))
    if target is None or target["position"] >= reversal["position"]:
        book, position = reversal["data"]["book"], reversal["position"]
        raise Fault(f"{book}: event {position} reverses an event that is not before it")
    return target


class Sums(dict[CellKey, list[int]]):
    """For each cell: cents, watt-hours, a count of events, and the first and last position."""

    def add(self, cell: CellKey, data: dict[str, Any], position: int, sign: int = 1) -> None:
        sums = self.get(cell)
        if sums is None:
            sums = self[cell] = [0, 0, 0, position, position]
        # Canonical amounts have exactly two decimals, and kWh at most three.
        if "amount" in data:
            sums[0] += sign * int(data["amount"].replace(".", ""))
        if "kwh" in data:
            whole, _, fraction = data["kwh"].partition(".")
            sums[1] += sign * int(whole + fraction.ljust(3, "0"))
        sums[2] += sign
        sums[4] = position

    def merge(
        self, cell: CellKey, cents: int, watt_hours: int, count: int, first: int, last: int
    ) -> None:
        if its := self.get(cell):
            its[0] += cents
            its[1] += watt_hours
            its[2] += count
            its[3], its[4] = min(its[3], first), max(its[4], last)
        else:
            self[cell] = [cents, watt_hours, count, first, last]

    def take_back(self, target: Event, position: int) -> None:
        if cell := cell_of(target["type"], target["data"]):
            self.add(cell, target["data"], position, -1)


class Spans(dict[str, list[int]]):
    """For each import: its first and last position, and a count of its events."""

    def add(self, import_id: str, position: int) -> None:
        if span := self.get(import_id):
            span[1] = position
            span[2] += 1
        else:
            self[import_id] = [position, position, 1]

    def merge(self, import_id: str, first: int, last: int, count: int) -> None:
        span = self.setdefault(import_id, [first, last, 0])
        span[1:] = last, span[2] + count


class Block(NamedTuple):
    """Consecutive events, checked and summed."""

    last: int
    hashes: list[bytes]
    sums: Sums
    entries: list[Event]
    """Those that are not summed."""
    imported: Spans


def trimmed(event: Event) -> Event:
    data = {name: value for name, value in event["data"].items() if name not in LONG_LISTS}
    return {**event, "data": data}


class Projector:
    """Moves one book's projections within a transaction. Changes reach the tables on `flush`."""

    def __init__(self, ledger: Ledger, book: str, find: Find) -> None:
        self._ledger = ledger
        self._book = book
        self._find = find
        self.position: int = ledger.value("SELECT position FROM progress WHERE book = ?", book) or 0
        self._sums = Sums()
        self._imported = Spans()
        self._entries: list[tuple[str, str, str, int, str]] = []

    def apply(self, event: Event, cell: CellKey | None) -> None:
        """Fold in the next event, whose `cell_of` the caller has at hand."""
        self.position = position = event["position"]
        if cell is not None:
            self._sums.add(cell, event["data"], position)
        else:
            self._enter(event)
        if "import" in event:
            self._imported.add(event["import"], position)
        if not position % 1000:
            self._tend()

    def merge(self, block: Block) -> None:
        """As `apply` for each of the next events. No snapshot may be due before the last."""
        for event in block.entries:
            self.position = event["position"]
            self._enter(event)
        for cell, sums in block.sums.items():
            self._sums.merge(cell, *sums)
        for id, span in block.imported.items():
            self._imported.merge(id, *span)
        self.position = block.last
        self._tend()

    def _enter(self, event: Event) -> None:
        if event["type"] == EventReversed.type:
            self._reverse(target_of(event, self._find))
        else:
            data = orjson.dumps(trimmed(event)["data"], option=orjson.OPT_SORT_KEYS).decode()
            kept_as = HELD_SETTING if event.get("held") else event["type"]
            self._entries.append((self._book, kept_as, month_of(event), self.position, data))

    def reversal_of(self, target: Event) -> int | None:
        query = "SELECT position FROM reversals WHERE book = ? AND target = ?"
        row = self._ledger.conn.execute(query, [self._book, target["position"]]).fetchone()
        return int(row[0]) if row else None

    def _reverse(self, target: Event) -> None:
        if self.reversal_of(target):
            raise Fault(f"{self._book}: event {self.position} reverses an event a second time")
        self._sums.take_back(target, self.position)
        row = [self._book, target["position"], self.position]
        self._ledger.conn.execute("INSERT INTO reversals VALUES (?, ?, ?)", row)

    def _tend(self) -> None:
        if not self.position % SNAPSHOT_EVERY:
            self._take_snapshot()
        if len(self._sums) + len(self._entries) > _MAX_PENDING:
            self.flush()

    def _take_snapshot(self) -> None:
        """The sums stay pending, since the live totals have indexes that are slow to move."""
        self._ledger.conn.execute(
            f"""INSERT INTO totals SELECT book, ?, {TOTAL_COLUMNS} FROM totals
                WHERE book = ? AND snapshot = {LIVE}""",
            [self.position, self._book],
        )
        self._add_sums_to(self.position)

    def _add_sums_to(self, snapshot: int) -> None:
        self._ledger.conn.executemany(
            f"""INSERT INTO totals VALUES (?{", ?" * 17}) ON CONFLICT DO UPDATE SET
                cents = exact_sum(cents, excluded.cents),
                watt_hours = exact_sum(watt_hours, excluded.watt_hours),
                events = events + excluded.events, last = excluded.last""",
            (
                (self._book, snapshot, *cell, str(cents), str(watt_hours), *rest)
                for cell, (cents, watt_hours, *rest) in self._sums.items()
            ),
        )

    def flush(self) -> None:
        self._add_sums_to(LIVE)
        self._ledger.conn.executemany("INSERT INTO entries VALUES (?, ?, ?, ?, ?)", self._entries)
        if self._imported:
            self._ledger.conn.executemany(
                """INSERT INTO imported VALUES (?, ?, ?, ?, ?) ON CONFLICT
                   DO UPDATE SET last = excluded.last, events = events + excluded.events""",
                [(self._book, id, *span) for id, span in self._imported.items()],
            )
            self._imported.clear()
        if self.position:
            progress = [self._book, self.position]
            self._ledger.conn.execute("INSERT OR REPLACE INTO progress VALUES (?, ?)", progress)
        self._sums.clear()
        self._entries.clear()
