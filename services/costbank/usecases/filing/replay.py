"""Computing a filing again from the events, as it was known then or with all that is known now."""

from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from fractions import Fraction
from itertools import islice
from typing import Any, NamedTuple

from costbank.usecases.filing.filings import facts_of, find_filing
from costbank.usecases.querying.events import is_own
from costbank.usecases.querying.report import Report
from costbank_events.errors import Fault, Incomplete
from costbank_events.event import Event, month_of
from costbank_events.models import FILING_SUBMITTED, EventReversed, ParameterSet
from costbank_ledger.log import Log
from costbank_projections.fold import target_of
from costbank_projections.read import open_ledger
from costbank_projections.refold import Refold
from costbank_tariffs.book import Book
from costbank_tariffs.figures import Unit, plain
from costbank_tariffs.records import Filing, Line
from costbank_tariffs.registry import tariff_named
from costbank_tariffs.statement import Finding, Statement

_LATE_LISTED = 1000


class Change(NamedTuple):
    """A figure that differs between the record and a computation. An absent side is ''."""

    line: Line
    filed: str
    now: str

    @property
    def difference(self) -> str:
        return difference(self.now or "0", self.filed or "0")

    def __str__(self) -> str:
        where = ", ".join(part for part in (self.line.party, self.line.pool) if part)
        return (
            f"{self.line.figure}{f' ({where})' if where else ''} is recorded as "
            f"{self.filed or 'absent'} and computes as {self.now or 'absent'}"
        )


def difference(one: str, other: str) -> str:
    """One plain decimal less another, to the places of the finer."""
    places = max(len(text.partition(".")[2]) for text in (one, other))
    return plain(Fraction(one) - Fraction(other), Unit("", places, places))


class Late(NamedTuple):
    event: Event
    about: Event
    """The event itself, or the one that it reverses."""


@dataclass
class Replay:
    report: Report
    filing: Filing
    changes: list[Change]
    restated: bool
    late: list[Late] = field(default_factory=list)
    late_count: int = 0

    def only(self, parties: Collection[str] | None) -> "Replay":
        if parties is None:
            return self
        changes = [change for change in self.changes if change.line.party in parties]
        late = [each for each in self.late if is_own(each.about, parties)]
        report = self.report.only(parties)
        return replace(self, report=report, changes=changes, late=late, late_count=len(late))

    def as_json(self) -> dict[str, Any]:
        result = self.report.as_json()
        changed = {change.line.key: change for change in self.changes}
        for figure, line in zip(result["figures"], self.report.lines, strict=True):
            change = changed.get(line.key, Change(line, line.value, line.value))
            figure |= {"filed": change.filed, "difference": change.difference}
        return result | {
            "restated": self.restated,
            "matches": not self.changes,
            "filed_at_position": self.filing.position,
            "gone": [change.line._asdict() for change in self.changes if not change.now],
            "late_event_count": self.late_count,
            "late_events": [late.event for late in self.late],
        }


def recompute(book: Book, filing: Filing) -> Statement:
    """A filing's period, by the rules that it was filed under, as if it were not yet filed."""
    tariff = tariff_named(book.tariff, filing.rules)
    return tariff.filing(book.before(filing.through), filing.through)


def changes_from(filing: Filing, lines: Iterable[Line]) -> list[Change]:
    now = {line.key: line for line in lines}
    pairs = (
        Change(line, *(side[key].value if key in side else "" for side in (filing.lines, now)))
        for key, line in (filing.lines | now).items()
    )
    return [change for change in pairs if change.filed != change.now]


def as_filed(refold: Refold, filing: Filing) -> tuple[Book, Statement]:
    """Fold up to a filing, check its root, and compute it."""
    which = (
        f"{refold.log.book}: the filing through {filing.through} (event {filing.entry.position})"
    )
    if filing.position != filing.entry.position - 1:
        raise Fault(f"{which} claims position {filing.position}, which is not where it stands")
    refold.advance(filing.position)
    if (root := refold.tree.root.hex()) != filing.root:
        raise Fault(
            f"{which} records the root {filing.root}, but events 1 to {filing.position} give {root}"
        )
    book = refold.book()
    try:
        return book, recompute(book, filing)
    except Incomplete as error:
        raise Fault(f"{which} cannot be computed from its events: {error}") from None


def check_as_filed(book: str, filing: Filing, statement: Statement) -> None:
    if changes := changes_from(filing, statement.lines()):
        raise Fault(
            f"{book}: the filing through {filing.through} (event {filing.entry.position}) does not "
            f"replay: {'; '.join(map(str, changes[:10]))}"
        )


@contextmanager
def refolding(log: Log) -> Iterator[Refold]:
    with open_ledger(None) as scratch, scratch.writing():
        yield Refold(log, scratch)


def late_events(log: Log, filing: Filing, position: int) -> Iterator[Late]:
    """The events recorded after a filing that bear on it."""
    for event in log.events(filing.position + 1, position):
        about = target_of(event, log.find) if event["type"] == EventReversed.type else event
        # A filing reads parameters up to the month in which it takes effect.
        last = filing.effective if about["type"] == ParameterSet.type else filing.through
        if about["type"] != FILING_SUBMITTED and month_of(about) <= last:
            yield Late(event, about)


def replay(
    log: Log, position: int, through: str, *, revision: int | None = None, restated: bool = False
) -> Replay:
    filing = find_filing(log, position, through, revision)
    facts = facts_of(filing)
    with refolding(log) as refold:
        if restated:
            refold.advance(position)
            book = refold.book()
            statement = recompute(book, filing)
            facts["root"] = refold.tree.root.hex()
            for cause in tariff_named(book.tariff).missing(book.before(through), through):
                statement.findings.append(Finding("warning", "missing_input", cause))
        else:
            book, statement = as_filed(refold, filing)
            refold.advance(filing.entry.position)
    report = Report.of("filing", book, statement, **facts)
    result = Replay(report, filing, changes_from(filing, report.lines), restated)
    if restated:
        late = late_events(log, filing, position)
        result.late = list(islice(late, _LATE_LISTED))
        result.late_count = len(result.late) + sum(1 for _ in late)
    return result
