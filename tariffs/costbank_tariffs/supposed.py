"""A book's records as they would be after further events, for a draft or an outlook."""

from collections.abc import Collection, Iterable, Sequence
from copy import copy
from functools import cache
from typing import Any

from costbank_events.models import ParameterSet
from costbank_tariffs.records import Cell, Entry, Source, Total
from costbank_tariffs.stored import Close


class Supposed:
    """A source as of a position, and what is supposed to follow. None of that is recorded."""

    def __init__(self, recorded: Source, position: int) -> None:
        self._recorded, self.position = recorded, position
        # An outlook makes a book for each month, and all of them read the same records.
        self._totals, self._months = cache(recorded.totals), cache(recorded.months)
        self._entries, self._settings = cache(recorded.entries), cache(recorded.settings)
        self._whole: dict[int, dict[str, Any]] = {}
        self._closes: dict[int, Close] = {}
        self._own_entries: dict[str, list[Entry]] = {}
        self._own_totals: dict[tuple[str, str], list[Total]] = {}
        self._reversed: set[int] = set()
        self._changes: list[tuple[int, str, str]] = []

    def plus(
        self,
        position: int,
        entries: Sequence[Entry],
        totals: Sequence[Total],
        gone: Sequence[Entry],
    ) -> "Supposed":
        """The source at a later position. Its `entries` hold their whole data."""
        later = copy(self)
        later._own_entries, later._own_totals = dict(self._own_entries), dict(self._own_totals)
        later._reversed = self._reversed | {each.position for each in gone}
        for entry in entries:
            later._own_entries[entry.type] = [*later._own_entries.get(entry.type, ()), entry]
        by_month: dict[tuple[str, str], list[Total]] = {}
        for each in totals:
            by_month.setdefault(each.cell[:2], []).append(each)
        for key, added in by_month.items():
            later._own_totals[key] = _summed([*self.totals(*key), *added])
        dated = {(e.type, e.data.get("through", e.month)) for e in (*entries, *gone)}
        later._changes = [*self._changes, *((position, *each) for each in {*dated, *by_month})]
        return later

    def totals(self, event_type: str, month: str) -> list[Total]:
        own = self._own_totals.get((event_type, month))
        return self._totals(event_type, month) if own is None else own

    def series(self, event_type: str, party: str, first: str, last: str) -> list[Total]:
        span = (month for month in self.months(event_type) if first <= month <= last)
        return [
            t for month in span for t in self.totals(event_type, month) if t.cell.party == party
        ]

    def months(self, event_type: str) -> list[str]:
        changed = {month for _, its_type, month in self._changes if its_type == event_type}
        left = (
            month
            for month in changed
            if self._own_totals.get((event_type, month))
            or (month and self.entries(event_type, month, month))
        )
        return sorted({*self._months(event_type)} - changed | {*left})

    def entries(self, event_type: str, first: str, last: str) -> list[Entry]:
        own = (e for e in self._own_entries.get(event_type, ()) if first <= e.month <= last)
        found = (*self._entries(event_type, first, last), *own)
        return [each for each in found if each.position not in self._reversed]

    def settings(self, name: str, party: str, pool: str, year: str) -> list[Entry]:
        found = self._settings(name, party, pool, year)
        if found and found[0].month < year and found[0].position in self._reversed:
            found = [*self.settings(name, party, pool, found[0].month[:4]), *found]
        own = (
            each
            for each in self._own_entries.get(ParameterSet.type, ())
            if each.month[:4] <= year
            and (each.data["name"], each.data.get("party", ""), each.data.get("pool", ""))
            == (name, party, pool)
        )
        standing = {e.position: e for e in (*found, *own) if e.position not in self._reversed}
        return sorted(standing.values(), key=lambda entry: (entry.month, entry.position))

    def first_month(self, party: str, event_types: Collection[str]) -> str:
        totals = (t for its in self._own_totals.values() for t in its if t.cents or t.watt_hours)
        entries = (e for each in event_types for e in self._own_entries.get(each, ()))
        found = [
            self._recorded.first_month(party, event_types),
            *(t.cell.month for t in totals if t.cell.type in event_types and t.cell.party == party),
            *(e.month for e in entries if e.data.get("party") == party and e.data.get("kw") != "0"),
        ]
        return min(filter(None, found), default="")

    def whole(self, entry: Entry) -> dict[str, Any]:
        if entry.position > self.position:
            return entry.data
        if entry.position not in self._whole:
            self._whole[entry.position] = self._recorded.whole(entry)
        return self._whole[entry.position]

    def close(self, entry: Entry) -> Close:
        if entry.position > self.position:
            return Close(entry, entry.data)
        if entry.position not in self._closes:
            self._closes[entry.position] = self._recorded.close(entry)
        return self._closes[entry.position]

    def changes(self, position: int) -> list[tuple[str, str]]:
        own = [(its_type, month) for at, its_type, month in self._changes if at > position]
        return [*self._recorded.changes(position), *own] if position <= self.position else own


def _summed(totals: Iterable[Total]) -> list[Total]:
    sums: dict[Cell, Total] = {}
    for each in totals:
        if was := sums.get(each.cell):
            amounts = was.cents + each.cents, was.watt_hours + each.watt_hours
            sums[each.cell] = Total(
                each.cell, *amounts, was.events + each.events, was.first, each.last
            )
        else:
            sums[each.cell] = each
    return sorted(each for each in sums.values() if each.events)
