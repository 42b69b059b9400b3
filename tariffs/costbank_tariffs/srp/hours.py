"""Hours, all in Mountain Standard Time, and the index price of each."""

from bisect import bisect_right
from collections.abc import Iterator
from datetime import date, datetime, timedelta

from costbank_events import months
from costbank_events.errors import Incomplete
from costbank_events.fields import MST
from costbank_events.models import PriceRecorded
from costbank_tariffs.book import Book, field_of
from costbank_tariffs.figures import Figure, Place
from costbank_tariffs.records import Entry
from costbank_tariffs.srp.study import PER_MWH
from costbank_tariffs.statement import Finding

HOUR = timedelta(hours=1)
# The index is not reported over a long weekend.
_USUAL_SILENCE = timedelta(days=4)


def start_of(month: str) -> datetime:
    return datetime(int(month[:4]), months.number(month), 1, tzinfo=MST)


def hours_of(month: str) -> list[datetime]:
    first = start_of(month)
    return [first + n * HOUR for n in range((start_of(months.add(month, 1)) - first) // HOUR)]


def is_on_peak(start: datetime, *, weekdays_only: bool = False) -> bool:
    """Hours ending 07 to 22 from April to September, and 08 to 23 otherwise."""
    first = 7 if 4 <= start.month <= 9 else 8
    return first <= start.hour + 1 <= first + 15 and not (weekdays_only and start.weekday() > 4)


def label(start: datetime) -> str:
    return start.isoformat()[:16]


class Index:
    """The Palo Verde day-ahead index. A day with no report or no volume keeps the last price."""

    def __init__(self, book: Book, month: str) -> None:
        self._traded: dict[str, list[Entry]] = {"on_peak": [], "off_peak": []}
        self._reported: set[tuple[str, str]] = set()
        # Back from this month, until each pool has a price from before it.
        for earlier in reversed([m for m in book.months_with(PriceRecorded.type) if m <= month]):
            entries = book.entries(PriceRecorded.type, earlier, earlier)
            latest = {(entry.data["pool"], entry.data["date"]): entry for entry in entries}
            self._reported |= latest.keys()
            for (pool, _), entry in sorted(latest.items(), reverse=True):
                if entry.data["volume"] != "0":
                    self._traded[pool].insert(0, entry)
            if all(each and each[0].month < month for each in self._traded.values()):
                break
        self._prices: dict[tuple[str, str], Figure] = {}

    def price(self, start: datetime) -> Figure:
        key = pool, day = "on_peak" if is_on_peak(start) else "off_peak", start.date().isoformat()
        if key not in self._prices:
            count = bisect_right(self._traded[pool], day, key=lambda entry: entry.data["date"])
            if not count:
                cause = f"no {pool} index price is recorded for {day} or any day before it"
                raise Incomplete("an input is missing", [cause])
            entry = self._traded[pool][count - 1]
            price = field_of(Place("", pool, day), entry, "price", PER_MWH, "index_price")
            if entry.data["date"] != day:
                price.note = f"carried forward from {entry.data['date']}"
            self._prices[key] = price
        return self._prices[key]

    def findings(self, customer: Place) -> Iterator[Finding]:
        """The days that were priced with no report of their own."""
        carried = {
            (date.fromisoformat(day), date.fromisoformat(price.entries[0].data["date"]))
            for (pool, day), price in self._prices.items()
            if (pool, day) not in self._reported
        }
        if carried:
            day, reported = max(carried, key=lambda days: days[0] - days[1])
            message = (
                f"no index price is recorded for {len({each for each, _ in carried})} of the "
                f"month's days, so the last one is carried forward: from {reported} to {day}"
            )
            is_stale = day - reported > _USUAL_SILENCE
            yield Finding("warning" if is_stale else "note", "carried_price", message, customer)
