"""Folding a book again from its events alone, checking every one on the way."""

from collections.abc import Iterator
from contextlib import contextmanager
from hashlib import sha256
from itertools import islice

import orjson

from costbank_events.errors import Fault, Refusal
from costbank_events.event import IMPORTED, Event, canonical, respelled
from costbank_events.models import OWN_TYPES, CollectionRecorded, CostRecorded
from costbank_ledger.ledger import Ledger
from costbank_ledger.log import Log, Row
from costbank_ledger.merkle import Tree
from costbank_projections import balances, repeats
from costbank_projections.cells import cell_of
from costbank_projections.fold import Projector
from costbank_projections.progress import PROGRESS
from costbank_projections.read import book_of, open_ledger, stored_sums
from costbank_projections.records import PastRecords
from costbank_tariffs.book import Book
from costbank_tariffs.tariff import Tariff

_CHUNK = 1000
_REPEATING = (CostRecorded.type, CollectionRecorded.type)


def read_stored(body: bytes) -> Event:
    """The event in stored bytes, which must be exactly what the ledger would have written.

    Hashes show that bytes are unchanged, not that they were ever valid. An amount spelled
    `1000` would read as dollars and be folded as cents.
    """
    try:
        event = orjson.loads(body)
        position, recorded = event.pop("position"), event.pop("recorded")
        late, by, salt = event.pop("late", False), event.pop("by", ""), event.pop("salt", "")
        origin = None
        if "import" in event:
            origin = {
                name: kind(event.pop(name)) for name, kind in IMPORTED.items() if name in event
            }
        checked: Event = event if event["type"] in OWN_TYPES else respelled(event)
    except (orjson.JSONDecodeError, AttributeError, KeyError, TypeError, ValueError):
        raise Fault("is not a stored event") from None
    except Refusal as refusal:
        raise Fault(f"breaks the contract: {refusal}") from None
    checked["position"], checked["recorded"] = position, recorded
    if late:
        checked["late"] = True
    if origin:
        checked.update(origin)  # type: ignore[typeddict-item]
    if by and salt:
        checked["by"], checked["salt"] = str(by), str(salt)
    if (
        type(position) is not int
        or type(recorded) is not str
        or not recorded
        or canonical(checked) != body
    ):
        raise Fault("is not in canonical form")
    return checked


class Refold:
    """Folds `log` into the empty projections of `into`, which may be a scratch ledger."""

    def __init__(self, log: Log, into: Ledger) -> None:
        self.log = log
        self.tree = Tree()
        self.into = into
        self._projector = Projector(into, log.book, log.find)
        self._recorded = ""
        self._is_attributed = False
        self._shapes: dict[tuple[str, ...], repeats.Earlier] = {}

    def advance(self, position: int) -> None:
        """Fold on through `position`. Raises a `Fault` that locates the first damage."""
        for head in self.log.heads(after=self.tree.size):
            if head.size > position:
                break
            start = self.tree.size + 1
            self._fold(head.size)
            if self.tree.peaks != head.peaks:
                raise Fault(
                    f"{self.log.book}: events {start} to {head.size} do not give the root that "
                    f"was stored with them: one was changed together with its hash"
                )
        self._fold(position)
        self._projector.flush()

    def book(self) -> Book:
        """As far as it is folded. It stays so, and reads on from `into` while that is open."""
        log, size = self.log, self.tree.size
        records = PastRecords(log, size, stored_sums(self.into, log.book), self.into)
        return book_of(log.book, size, records)

    def keep_balances(self, tariff: Tariff | None = None) -> None:
        """Compute every month's balances as far as the book is folded, and store them in `into`."""
        balances.store(self.into, balances.Balances(self.into, self.book(), tariff).update())

    def _fold(self, position: int) -> None:
        hashes = self._checked(self.log.rows(self.tree.size + 1, position))
        while chunk := list(islice(hashes, _CHUNK)):
            self.tree.extend(chunk)
            if report := PROGRESS.get():
                report(self.tree.size)
        if self.tree.size < position:
            raise Fault(f"{self.log.book}: events {self.tree.size + 1} to {position} are missing")

    def _checked(self, rows: Iterator[Row]) -> Iterator[bytes]:
        """One function, with few calls, since a replay spends nearly all its time here."""
        shapes, parts_of, projector = self._shapes, repeats.parts_of, self._projector
        for expected, row in enumerate(rows, self.tree.size + 1):
            position, source, id, body, stored = row
            shape = None
            try:
                if position != expected:
                    raise Fault("is missing")
                if sha256(b"\x00" + body).digest() != stored:  # leaf_hash, inlined
                    raise Fault("does not match its hash: it was edited")
                if match := parts_of(body.decode("latin-1")):
                    a, amount, b, c, its_id, d, at, recorded, e, f, g, time, h = match.groups()
                    if earlier := shapes.get(shape := (a, b, c, d, e, f, g, h)):
                        cell, its_source, import_id, is_attributed = earlier
                        if (
                            its_id == id
                            and its_source == source
                            and int(at) == position
                            and recorded >= self._recorded
                            and is_attributed == self._is_attributed
                            and (not time or repeats.is_time(time))
                        ):
                            self._recorded, cents = recorded, int(amount.replace(".", ""))
                            projector.apply_amount(position, cell, cents, import_id)
                            yield stored
                            continue
                event = self._read(row)
            except Fault as fault:
                raise Fault(f"{self.log.book}: event {expected} {fault}") from None
            projector.apply(event, its_cell := cell_of(event["type"], event["data"]))
            if shape and its_cell and event["type"] in _REPEATING:
                if len(shapes) > repeats.MOST_KEPT:
                    shapes.clear()
                shapes[shape] = its_cell, source, event.get("import"), "by" in event
            yield stored

    def _read(self, row: Row) -> Event:
        event = read_stored(row.body)
        if event["position"] != row.position:
            raise Fault(f"was recorded at position {event['position']}: it was moved")
        if (event["id"], event["source"], event["data"]["book"]) != (
            row.id,
            row.source,
            self.log.book,
        ):
            raise Fault("is indexed under another book, source or id than its own")
        if event["recorded"] < self._recorded:
            raise Fault("was recorded earlier than the event before it")
        if self._is_attributed and "by" not in event:
            raise Fault("does not say who recorded it, though the event before it does")
        self._recorded, self._is_attributed = event["recorded"], "by" in event
        return event


@contextmanager
def refolding(log: Log) -> Iterator[Refold]:
    with open_ledger(None) as scratch, scratch.writing():
        yield Refold(log, scratch)
