"""Importing files into a ledger: all of their events, or none."""

import sqlite3
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from decimal import Decimal
from fractions import Fraction
from pathlib import Path
from typing import Any, NamedTuple

from costbank.files.diagnostics import Diagnostics
from costbank.files.recording.over_typed import OverTyped
from costbank.files.recording.provenance import Provenance
from costbank.files.recording.reader import Reader, spot_of
from costbank.files.recording.snapshot import Export, OnChange
from costbank.files.recording.undoing import FreedIds
from costbank.files.tables.mapping import Mapping
from costbank.usecases.filing.acts import check_as_shown, digest
from costbank.usecases.querying.book_query import BookQuery
from costbank.usecases.querying.report import Report
from costbank.usecases.querying.supposing import supposing
from costbank.usecases.recording.book_writer import Outcome
from costbank.usecases.recording.intake import intake
from costbank_events import months
from costbank_events.errors import Incomplete, Refusal
from costbank_events.event import Event
from costbank_events.remedies import Remedy
from costbank_ledger.imports import Imports
from costbank_ledger.ledger import Ledger, is_read_only
from costbank_ledger.log import Log
from costbank_tariffs.book import Book
from costbank_tariffs.findings import without_way_back
from costbank_tariffs.statement import Finding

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
    by: str = ""
    expected_total: Decimal | None = None
    book: str = ""
    """If given, the book of rows that name none, and the only one that may be changed."""
    report: str = ""
    """In place of the mapping's name for it."""
    months: tuple[str, str] | None = None
    """The first and last of which the files are the whole, if not those that they have."""

    def export(self, digests: Iterable[str] = ()) -> Export:
        name = self.report or self.mapping.report
        return Export(name, digests=set(digests), on_change=self.on_change, months=self.months)


def span_of(first: str, last: str) -> tuple[str, str]:
    """Either may be left out, for one month."""
    span = months.check(first or last), months.check(last or first)
    if span[0] > span[1]:
        raise Refusal(f"the first month, {first}, is after the last, {last}")
    return span


def import_files(ledger: Ledger, job: Job, *, keep: bool = True) -> Outcome:
    diagnostics, read, files = Diagnostics(job.notify), 0, Provenance(job.paths)

    def on_refusal(_: Event, origin: Any, refusal: Refusal) -> None:
        diagnostics.problem(spot_of(origin, refusal.field), refusal)

    with intake(ledger, on_refusal, by=job.by, keep=keep) as session:
        reader = Reader(ledger, job.mapping, diagnostics, job.book)
        reader.open(job.paths)
        freed, export = FreedIds(ledger), job.export(files.digests.values())
        files.name(export.name, reader.columns)
        over_typed, source = OverTyped(ledger), (Path(), "")
        for source, given in reader.batches(export):
            files.mark(batch := freed.renewed(given), *source)
            session.offer(batch)
            over_typed.note(batch)
            read += len(batch)
            job.progress(read)
        if replaced := list(over_typed.settled(job.on_change, diagnostics)):
            job.notify(
                f"{len(replaced):,} typed figures are reversed, since the file replaces them"
            )
            files.mark(replaced, *source)
            reader.receipt.count(replaced)
            session.offer(replaced)
        session.finish()
        files.check_unchanged(diagnostics)
        reader.receipt.check_total(job.expected_total, diagnostics)
        diagnostics.raise_any("nothing was imported")
        session.outcome.receipt = reader.receipt.as_json()
        if session.outcome.accepted:
            Imports(ledger).add(files.manifest)
            session.outcome.import_id = files.id
    if repeats := session.outcome.reversed_duplicates:
        job.notify(f"{repeats:,} of the events that were already there are reversed, and stay so")
    return session.outcome


@contextmanager
def pretending(ledger: Ledger, job: Job) -> Iterator[Outcome]:
    """Inside, the ledger reads as if the files were imported. Nothing is ever committed."""
    try:
        with ledger.writing():
            ledger.set_state("role", ledger.state("role"))
            ledger.db.rollback()
    except sqlite3.OperationalError as error:
        if not is_read_only(error):
            raise
        ledger.work_on_a_copy()
    with ledger.writing():
        try:
            ledger.set_state("role", "")  # a mirror may be asked too
            outcome = import_files(ledger, job, keep=False)
            cautions = [c._replace(text=without_way_back(c.text)) for c in outcome.cautions]
            yield replace(outcome, import_id="", cautions=cautions)
        finally:
            ledger.db.rollback()


def what_if(ledger: Ledger, book: str, job: Job, question: Callable[[BookQuery], Report]) -> Report:
    """An answer as if the files' events were recorded. Its position is the book's real one."""
    with pretending(ledger, job) as outcome:
        report = question(query := BookQuery(ledger, book))
        report.findings += _about_filings_due(query.book, report)
    size = outcome.positions.get(book, 0)
    added = size - outcome.starts.get(book, size)
    report.facts["what_if"] = {"files": [path.name for path in job.paths], "events": added}
    if report.facts.get("issued"):
        message = "the month is closed, so its bills stay as issued; --restated shows the effect"
        report.findings.append(Finding("warning", "closed", message))
    else:
        report.position -= added
    return report


def _about_filings_due(book: Book, report: Report) -> Iterator[Finding]:
    tariff = book.traits
    start = tariff.effective(through := tariff.next_period(book))
    if (
        report.kind != "filing"
        and tariff.files_every_period
        and tariff.headline
        and through < start <= report.month
    ):
        message = (
            f"the filing through {through} is not made here, so today's rates stay in force past "
            f"{start}. "
            + Remedy.OUTLOOK(book=book.name, month=report.month)
            + " makes each one that falls due"
        )
        yield Finding("warning", "filing_due", message)


def supposed(query: BookQuery, job: Job) -> Book:
    """The book with the files' events, checked as an import checks them. It takes no lock."""
    ledger, diagnostics = query.log.ledger, Diagnostics(job.notify)

    def on_refusal(_: Event, origin: Any, refusal: Refusal) -> None:
        diagnostics.problem(spot_of(origin, refusal.field), refusal)

    reader, freed = Reader(ledger, job.mapping, diagnostics, query.book.name), FreedIds(ledger)
    reader.open(job.paths)
    batches = reader.batches(job.export(Provenance(job.paths).digests.values()))
    book = supposing(query, (each for _, its in batches for each in freed.renewed(its)), on_refusal)
    diagnostics.raise_any("nothing was computed")
    return book


class Move(NamedTuple):
    book: str
    party: str
    pool: str
    month: str
    before: Fraction
    after: Fraction


@dataclass
class Preview:
    outcome: Outcome
    added: list[Event] = field(default_factory=list)
    """The first few."""
    moves: list[Move] = field(default_factory=list)

    @property
    def digest(self) -> str:
        """Of what the import itself does."""
        changes = [(*move[:4], move.after - move.before) for move in self.moves]
        return digest(self.outcome.accepted, self.outcome.receipt, changes)


def preview(ledger: Ledger, job: Job) -> Preview:
    """Import, look, and roll back."""
    with pretending(ledger, job) as outcome:
        return _looked_at(ledger, job, outcome)


def import_as_previewed(ledger: Ledger, job: Job, shown: str) -> Outcome:
    """Refused if the book has changed so that the import would do anything else."""
    with ledger.writing():
        outcome = import_files(ledger, job)
        if outcome.accepted:
            check_as_shown(shown or "nothing", _looked_at(ledger, job, outcome).digest)
    return outcome


def _looked_at(ledger: Ledger, job: Job, outcome: Outcome) -> Preview:
    result = Preview(outcome)
    for book, old in outcome.starts.items():
        if old < outcome.positions.get(book, 0):
            result.added += Log(ledger, book).events(old + 1, old + _ADDED_LISTED)
            try:
                result.moves += _moves(ledger, book, old)
            except Incomplete as error:
                job.notify(f"{book}: the balances cannot be shown yet; {error}")
    return result


def _moves(ledger: Ledger, book: str, old_position: int) -> list[Move]:
    query = BookQuery(ledger, book)
    month = max(query.month(), query.timeline.latest)

    def balances(query: BookQuery) -> dict[tuple[str, str], Fraction]:
        # Before the import, the month may lack its inputs. The last that has them stands for it.
        kept = None
        with suppress(Incomplete):
            for each in query.bank_months(max(query.book.opened, months.add(month, -24)), month):
                kept = each
        if kept is None:
            return {}
        # A clause names each bank, as its adjustments do in their pool.
        is_named = query.tariff.brings_balances_forward
        return {(b.party, b.figure if is_named else b.pool): b.balance for b in kept.banks}

    before = balances(BookQuery(ledger, book, str(old_position))) if old_position else {}
    query.bank_month(month)  # raises if the month still lacks an input
    after, zero = balances(query), Fraction()
    moves = (
        Move(book, *place, month, before.get(place, zero), after.get(place, zero))
        for place in after | before
    )
    return [move for move in moves if move.after != move.before]
