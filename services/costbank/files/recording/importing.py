"""Importing files into a ledger: all of their events, or none."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from pathlib import Path
from typing import NamedTuple

from costbank.files.diagnostics import Diagnostics
from costbank.files.recording.reader import Reader, spot_of
from costbank.files.recording.row_ids import OnChange
from costbank.files.tables.mapping import Mapping
from costbank.files.tables.names import Directory
from costbank.usecases.querying.book_query import BookQuery
from costbank.usecases.recording.book_writer import Outcome
from costbank.usecases.recording.intake import intake
from costbank_events.errors import Incomplete
from costbank_events.event import Event
from costbank_ledger.ledger import Ledger
from costbank_ledger.log import Log
from costbank_projections.cells import SUMMED
from costbank_tariffs.figures import Figure, Place

_ADDED_LISTED = 20


def _ignore(_: object) -> None:
    """For a caller that wants no notices or progress."""


@dataclass(frozen=True)
class Job:
    paths: Sequence[Path]
    mapping: Mapping = field(default_factory=Mapping)
    on_change: OnChange = "refuse"
    notify: Callable[[str], None] = _ignore
    progress: Callable[[int], None] = _ignore
    """Told how many events have been read so far."""


class InLedger:
    """The events that a ledger already holds."""

    def __init__(self, ledger: Ledger) -> None:
        self._ledger = ledger

    def starting_with(self, book: str, source: str, prefix: str) -> Iterable[Event]:
        return Log(self._ledger, book).starting_with(source, prefix)

    def is_reversed(self, event: Event) -> bool:
        query = "SELECT 1 FROM reversals WHERE book = ? AND target = ?"
        return bool(self._ledger.value(query, event["data"]["book"], event.get("position")))


def import_files(ledger: Ledger, job: Job) -> Outcome:
    diagnostics, read = Diagnostics(job.notify), 0
    with intake(
        ledger, lambda _, at, why: diagnostics.problem(spot_of(at, why.field), why)
    ) as session:
        reader = Reader(job.mapping, Directory(ledger, job.mapping.aliases), diagnostics)
        for batch in reader.batches(job.paths, InLedger(ledger), job.on_change):
            session.offer(batch)
            read += len(batch)
            job.progress(read)
        session.finish()
        diagnostics.raise_any("nothing was imported")
    return session.outcome


class Move(NamedTuple):
    book: str
    balance: Figure
    """As it would be."""
    before: Fraction


@dataclass
class Preview:
    outcome: Outcome
    added: list[Event] = field(default_factory=list)
    """The first few."""
    moves: list[Move] = field(default_factory=list)


def preview(ledger: Ledger, job: Job) -> Preview:
    """Import, look, and roll back."""
    with ledger.writing():
        sizes = {book: Log(ledger, book).size() for book in ledger.books()}
        result = Preview(import_files(ledger, job))
        for book, size in result.outcome.positions.items():
            if (old := sizes.get(book, 0)) < size:
                result.added += Log(ledger, book).events(old + 1, old + _ADDED_LISTED)
                try:
                    result.moves += _moves(ledger, book, old)
                except Incomplete as error:
                    job.notify(f"{book}: the balances cannot be shown yet; {error}")
        ledger.db.rollback()
    return result


def _moves(ledger: Ledger, book: str, old_position: int) -> list[Move]:
    query = BookQuery(ledger, book)
    month = max([query.month(), *query.book.months_with(*SUMMED)])
    before: dict[Place, Fraction] = {}
    if old_position:
        old_book = BookQuery(ledger, book, str(old_position)).book
        banks = query.tariff.balances(old_book, month)[-1].banks
        before = {bank.balance.place: bank.balance.value for bank in banks}
    moves = (
        Move(book, bank.balance, before.get(bank.balance.place, Fraction()))
        for bank in query.history(month)[-1].banks
    )
    return [move for move in moves if move.balance.value != move.before]
