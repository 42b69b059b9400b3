"""Computing a filing again from the events, as it was known then or with all that is known now."""

from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass, field, replace
from fractions import Fraction
from itertools import islice
from typing import Any, NamedTuple

from costbank.usecases.filing import acts, effect, filings
from costbank.usecases.filing.acts import Step
from costbank.usecases.filing.one_pass import OnePass
from costbank.usecases.filing.records import filed_report, find_filing, recorded_docket
from costbank.usecases.querying.events import is_own, subject_of
from costbank.usecases.querying.report import Report
from costbank_events.errors import Fault, Refusal
from costbank_events.event import Event, month_of
from costbank_events.models import OWN_TYPES, ParameterSet, PartyWithdrawn
from costbank_ledger.log import Log
from costbank_projections.refold import Refold, refolding
from costbank_tariffs.book import Book
from costbank_tariffs.figures import Unit, plain
from costbank_tariffs.records import Line
from costbank_tariffs.registry import under_rules
from costbank_tariffs.statement import Finding, Statement
from costbank_tariffs.stored import Filing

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


def as_read_for(book: Book, filing: Filing) -> Book:
    """The book as a filing's own rules read it, without the filing."""
    under = under_rules(book, filing.rules)
    return filings.as_read_at(under, filing.position).before(filing.through)


def recompute(book: Book, filing: Filing) -> Statement:
    earlier = as_read_for(book, filing)
    return earlier.traits.filing(earlier, filing.through)


def changes_from(filing: Filing, lines: Iterable[Line]) -> list[Change]:
    now = {line.key: line for line in lines}
    pairs = (
        Change(line, *(side[key].value if key in side else "" for side in (filing.lines, now)))
        for key, line in (filing.lines | now).items()
    )
    return [change for change in pairs if change.filed != change.now]


def as_filed(
    refold: Refold, filing: Filing, one_pass: OnePass | None = None
) -> tuple[Step, Statement]:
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
    try:
        at, event = acts.replaying(refold, filing.entry.position)
        request = filings.Request.as_recorded(at, event)
        request.check(at.book)
        _, expected, statement = request.step(at, one_pass)
    except Refusal as error:
        raise Fault(f"{which} cannot be computed from its events: {error}") from None
    assert statement
    # Values that differ are reported one by one, by whoever asked.
    if not changes_from(filing, statement.lines()):
        acts.check_same_event(which, event, expected)
    return Step(at, event, statement), statement


def check_as_filed(book: str, filing: Filing, statement: Statement) -> None:
    if changes := changes_from(filing, statement.lines()):
        raise Fault(
            f"{book}: the filing through {filing.through} (event {filing.entry.position}) does not "
            f"replay: {'; '.join(map(str, changes[:10]))}"
        )


def late_events(log: Log, filing: Filing, position: int) -> Iterator[Late]:
    """The events recorded after a filing that bear on it."""
    for event in log.events(filing.position + 1, position):
        about = subject_of(event, log)
        # A filing reads parameters up to the month in which it takes effect.
        last = (
            filing.effective
            if about["type"] in (ParameterSet.type, PartyWithdrawn.type)
            else filing.through
        )
        if "" < month_of(about) <= last and about["type"] not in OWN_TYPES:
            yield Late(event, about)


def replay(
    log: Log, position: int, through: str, *, revision: int | None = None, restated: bool = False
) -> Replay:
    docket = recorded_docket(log, position)
    filing = find_filing(docket, log.book, through, revision)
    with refolding(log) as refold:
        names: dict[str, str] = {}
        refold.advance(filing.position)
        its_effect = effect.of_recorded(refold.book(), log.at(filing.entry.position))
        if restated:
            names = {party.id: party.name for party in refold.book().parties.values()}
            refold.advance(position)
            book = refold.book()
            statement = recompute(book, filing)
            earlier = as_read_for(book, filing)
            for cause in earlier.traits.missing(earlier, through):
                statement.findings.append(Finding("warning", "missing_input", cause))
        else:
            step, statement = as_filed(refold, filing)
            book = step.before.book
            refold.advance(filing.entry.position)
    report = filed_report(
        log, Report.of("filing", book, statement, effect=its_effect), filing, docket
    )
    if restated:
        report.position, report.facts["root"] = position, refold.tree.root.hex()
    report.names = {**report.names, **names}
    result = Replay(report, filing, changes_from(filing, report.lines), restated)
    if restated:
        late = late_events(log, filing, position)
        result.late = list(islice(late, _LATE_LISTED))
        result.late_count = len(result.late) + sum(1 for _ in late)
    return result
