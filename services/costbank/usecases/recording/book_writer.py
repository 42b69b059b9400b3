"""The rules by which one book takes one event."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from costbank.usecases.recording.admitting import DEFINING, admit, reversed_event
from costbank.usecases.recording.settings import CONFIRMATION, must_wait
from costbank.usecases.recording.warnings import Caution, Touched, warnings_about
from costbank_events.errors import Conflict, InvalidEvent, quoted, unknown
from costbank_events.event import Event, month_of
from costbank_events.models import (
    MODELS,
    OWN_SOURCE,
    OWN_TYPES,
    BookOpened,
    ClauseAdopted,
    EventReversed,
    ParameterSet,
)
from costbank_ledger.ledger import clock_warning
from costbank_ledger.log import Log
from costbank_ledger.rejects import Rejects
from costbank_ledger.writer import Writer
from costbank_projections.cells import SUMMED, CellKey, cell_of
from costbank_projections.fold import Projector
from costbank_projections.read import check_in_step, live_book
from costbank_tariffs import parties
from costbank_tariffs.book import Book
from costbank_tariffs.records import Entry
from costbank_tariffs.registry import tariff_named

_MAX_CELLS = 50_000


@dataclass
class Outcome:
    accepted: int = 0
    duplicates: int = 0
    reversed_duplicates: int = 0
    """Of the duplicates, those whose event has been reversed, and so does not count."""
    late: int = 0
    """Of the accepted, those for a month already filed."""
    released: int = 0
    """Of the accepted, rejected messages that had only come too early."""
    positions: dict[str, int] = field(default_factory=dict)
    starts: dict[str, int] = field(default_factory=dict)
    """Each book's position before."""
    cautions: list[Caution] = field(default_factory=list)
    """About accepted events that look like mistakes."""
    import_id: str = ""
    receipt: dict[str, Any] = field(default_factory=dict)
    """Of an import."""
    effect: dict[str, Any] = field(default_factory=dict)
    """Of adopting a clause."""

    @property
    def warnings(self) -> list[str]:
        return [each.text for each in self.cautions]

    def as_json(self) -> dict[str, Any]:
        names = ("accepted", "duplicates", "late", "released", "positions")
        counts = {name: getattr(self, name) for name in names}
        counts |= {"import": self.import_id} if self.import_id else {}
        counts |= {"receipt": self.receipt} if self.receipt else {}
        counts |= {"effect": self.effect} if self.effect else {}
        return counts | {"warnings": self.warnings} if self.warnings else counts


def check_same(event: Event, earlier: Event) -> None:
    if event["type"] != earlier["type"]:
        differing = {"type": (earlier["type"], event["type"])}
    elif event["data"] != earlier["data"]:
        fields = MODELS[event["type"]].model_fields
        pairs = {
            name: (earlier["data"].get(name, info.default), event["data"].get(name, info.default))
            for name, info in fields.items()
        }
        differing = {name: pair for name, pair in pairs.items() if pair[0] != pair[1]}
    else:
        return
    changes = "; ".join(
        f"{name} was {'absent' if old is None else quoted(old)} "
        f"and is now {'absent' if new is None else quoted(new)}"
        for name, (old, new) in differing.items()
    )
    raise Conflict(
        f"the id {quoted(event['id'])} from {quoted(event['source'])} is taken by an event with "
        f"other data: {changes}. To correct an event, reverse it and send a new id",
        field=next(iter(differing)),
        redacted=(
            f"the id {quoted(event['id'])} from {quoted(event['source'])} is taken by an event "
            f"with another {', '.join(differing)}. To correct it, reverse it and send a new id"
        ),
    )


class BookWriter:
    """One book within a write transaction."""

    def __init__(self, log: Log, outcome: Outcome, by: str = "") -> None:
        check_in_step(log)
        self.name = log.book
        self.writer = Writer(log, by)
        self.projector = Projector(log.ledger, log.book, self.writer.find)
        self.awaited = Rejects(log.ledger).awaited(log.book)
        self._ledger = log.ledger
        self._outcome = outcome
        self._known: Book | None = None
        self._admitted: set[CellKey] = set()
        self._filed_through = ""
        self._start = outcome.starts[self.name] = self.writer.size
        self._touched: set[Touched] = set()

    def take(self, event: Event) -> bool:
        """Append an event, or raise a `Refusal`. Gives False for a duplicate."""
        if earlier := self.writer.find(event["source"], event["id"]):
            check_same(event, earlier)
            self._outcome.duplicates += 1
            if self._has_reversals and self.projector.reversal_of(earlier):
                self._outcome.reversed_duplicates += 1
            return False
        event_type, data = event["type"], event["data"]
        cell = cell_of(event_type, data)
        if cell is None:
            about = self._admit_entry(event)
            month, redefines = month_of(about), about["type"] in DEFINING
            self._touched.add(Touched(event_type, month, data.get("party", "")))
            if event_type == ParameterSet.type and self._must_wait(event):
                event["held"] = True
        else:
            if cell not in self._admitted:
                self._admit_cell(cell, event)
            month, redefines = data["month"], False
        if "" < month <= self._filed_through and event_type not in OWN_TYPES:
            event["late"] = True
            self._outcome.late += 1
        self.writer.append(event)
        self.projector.apply(event, cell)
        if redefines:
            if self._known and event_type in parties.TYPES:
                self._known.take_party(Entry(event["position"], event_type, month, data))
            else:
                self._known = None
            self._admitted.clear()
        self._outcome.accepted += 1
        return True

    def _must_wait(self, setting: Event) -> bool:
        is_confirmation = setting["source"] == OWN_SOURCE and setting["id"].startswith(CONFIRMATION)
        return not is_confirmation and must_wait(
            self._ledger, self._book(), setting["data"], self.writer.by
        )

    def flush(self) -> None:
        self.writer.flush()
        self.projector.flush()

    @cached_property
    def _has_reversals(self) -> bool:
        return bool(self._ledger.value("SELECT 1 FROM reversals WHERE book = ?", self.name))

    def warnings(self) -> list[Caution]:
        """What looks mistaken in the events taken since this was last asked. Flush first."""
        start, self._start = self._start, self.writer.size
        touched, self._touched = self._touched, set()
        if start == self.writer.size:
            return []
        clock = clock_warning(self.name, self.writer.now, self.writer.clock)
        cautions = (
            [Caution(clock, f"{self.name}: the ledger's clock has been wrong")] if clock else []
        )
        if all(each.type in OWN_TYPES for each in touched):
            return cautions
        # The book that admitted them reads the live totals, but no entry that came after it.
        book, self._known = self._known, None
        self._admitted.clear()
        if book is None or any(each.type not in SUMMED for each in touched):
            book = live_book(self.writer.log, self.writer.size)
        return cautions + warnings_about(self._ledger, book, start, touched)

    def _book(self) -> Book:
        """What admission needs to know of the book."""
        if self._known is None:
            size = self.writer.size
            if not size:
                message = unknown("book", self.name, self._ledger.books())
                raise InvalidEvent(
                    message,
                    field="book",
                    awaits="book",
                    redacted=f"unknown book {quoted(self.name)}",
                )
            self.projector.flush()
            self._known = live_book(self.writer.log, size)
            filings = self._known.filings
            self._filed_through = filings[-1].through if filings else ""
        return self._known

    def _admit_cell(self, cell: CellKey, event: Event) -> None:
        admit(self._book(), event)
        if len(self._admitted) > _MAX_CELLS:
            self._admitted.clear()
        self._admitted.add(cell)
        self._touched.add(Touched(*cell[:3]))

    def _admit_entry(self, event: Event) -> Event:
        """Check an event that is not summed. Gives the event it is about: itself, or its target."""
        event_type, data = event["type"], event["data"]
        if event_type == BookOpened.type:
            if self.writer.size:
                raise Conflict(
                    f"the book {self.name} is already open",
                    field="book",
                    redacted="the book is already open",
                )
            tariff_named(data["tariff"])
            return event
        if event_type == ClauseAdopted.type:
            self._known = None  # a text is held against all that is recorded so far
            self.writer.flush()
        book = self._book()
        if event_type == EventReversed.type:
            return reversed_event(event, self.writer.find, self.projector.reversal_of)
        admit(book, event)
        return event
