"""A book's records as they would be with further entries, for a draft."""

from collections.abc import Sequence
from typing import Any

from costbank_tariffs.records import Entry, Source
from costbank_tariffs.stored import Close


class Supposed:
    """A source with further entries, which are not recorded. They hold their whole data."""

    def __init__(self, source: Source, entries: Sequence[Entry]) -> None:
        self._source, self._entries = source, entries
        self.totals, self.series = source.totals, source.series
        self.settings, self.first_month = source.settings, source.first_month

    def months(self, event_type: str) -> list[str]:
        own = (each.month for each in self._entries if each.type == event_type and each.month)
        return sorted({*self._source.months(event_type), *own})

    def entries(self, event_type: str, first: str, last: str) -> list[Entry]:
        own = (e for e in self._entries if e.type == event_type and first <= e.month <= last)
        return [*self._source.entries(event_type, first, last), *own]

    def whole(self, entry: Entry) -> dict[str, Any]:
        return entry.data if entry in self._entries else self._source.whole(entry)

    def close(self, entry: Entry) -> Close:
        return Close(entry, entry.data) if entry in self._entries else self._source.close(entry)

    def changes(self, position: int) -> list[tuple[str, str]]:
        later = (each for each in self._entries if each.position > position)
        own = [(each.type, each.data.get("through", each.month)) for each in later]
        return [*self._source.changes(position), *own]
