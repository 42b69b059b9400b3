"""A book as it would be with further events. They are checked as any are, and never written."""

from collections.abc import Iterable

from costbank.usecases.querying.book_query import BookQuery
from costbank.usecases.recording.admitting import DEFINING, admit, reversed_event
from costbank.usecases.recording.book_writer import check_same
from costbank.usecases.recording.intake import Offer, OnRefusal, refuse
from costbank_events.errors import Conflict, InvalidEvent, Refusal
from costbank_events.event import Event, month_of
from costbank_events.models import BookOpened, EventReversed
from costbank_projections.cells import CellKey, cell_of
from costbank_projections.fold import Sums
from costbank_projections.read import reversals
from costbank_tariffs.book import Book
from costbank_tariffs.records import Cell, Entry, Total


def supposing(query: BookQuery, offers: Iterable[Offer], on_refusal: OnRefusal = refuse) -> Book:
    """Events that the book already has count once."""

    def turn(offer: Offer) -> tuple[bool, bool, bool]:
        """A file may name a party before it registers it, or reverse a later row."""
        its_type, data = offer[0]["type"], offer[0]["data"]
        return its_type not in DEFINING, its_type == EventReversed.type, "group" in data

    supposed = _Supposition(query)
    for event, origin in sorted(offers, key=turn):
        try:
            supposed.take(event)
        except Refusal as refusal:
            on_refusal(event, origin, refusal)
    return supposed.book()


def _entry(event: Event) -> Entry:
    return Entry(event["position"], event["type"], month_of(event), event["data"])


class _Supposition:
    def __init__(self, query: BookQuery) -> None:
        self._query, self._book, self._position = query, query.book, query.position
        self._taken: dict[tuple[str, str], Event] = {}
        self._admitted: set[CellKey] = set()
        self._reversals: dict[int, int] | None = None
        self._sums, self._entries, self._gone = Sums(), list[Entry](), list[Entry]()

    def _find(self, source: str, id: str) -> Event | None:
        found = self._query.log.find(source, id)
        is_known = found and found["position"] <= self._query.position
        return found if is_known else self._taken.get((source, id))

    def take(self, event: Event) -> None:
        data, name = event["data"], self._book.name
        if data["book"] != name:
            raise InvalidEvent(f"book: it is for {data['book']}, and not for {name}", field="book")
        if earlier := self._find(event["source"], event["id"]):
            check_same(event, earlier)
            return
        if event["type"] == BookOpened.type:
            raise Conflict(f"the book {name} is already open", field="book")
        event = {**event, "position": self._position + 1}
        if event["type"] == EventReversed.type:
            self._reverse(event)
        elif cell := cell_of(event["type"], data):
            if cell not in self._admitted:
                admit(self._book, event)
                self._admitted.add(cell)
            self._sums.add(cell, data, event["position"])
        else:
            admit(self._book, event)
            if event["type"] in DEFINING:
                self._book = self._book.plus(_entry(event))
            else:
                self._entries.append(_entry(event))
        self._position += 1
        self._taken[event["source"], event["id"]] = event

    def _reverse(self, reversal: Event) -> None:
        if self._reversals is None:
            self._reversals = dict(reversals(self._query.log, self._query.position))
        done = self._reversals
        target = reversed_event(reversal, self._find, lambda each: done.get(each["position"]))
        done[target["position"]] = reversal["position"]
        if cell_of(target["type"], target["data"]):
            self._sums.take_back(target, reversal["position"])
        else:
            self._gone.append(_entry(target))

    def book(self) -> Book:
        if not self._taken:
            return self._book
        totals = [Total(Cell(*cell), *sums) for cell, sums in self._sums.items()]
        return self._book.plus(*self._entries, totals=totals, gone=self._gone)
