"""The one procedure by which a filing, a close, an order or a withdrawal is made.

An act is checked, computed, approved and recorded. A draft takes the same steps and records
nothing. A replay takes them again, and holds the result against what was recorded.
"""

import gc
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from hashlib import sha256
from typing import Any, ClassVar, Literal, NamedTuple, Self

from costbank.usecases.filing import unread
from costbank.usecases.filing.unread import TopicEnds
from costbank.usecases.querying.book_query import BookQuery
from costbank.usecases.querying.report import Report
from costbank.usecases.recording import actor
from costbank.usecases.recording.intake import Intake, intake
from costbank.usecases.recording.messages import unresolved_for
from costbank.usecases.recording.roles import check_writer
from costbank.usecases.recording.settings import needs_two_people
from costbank_events.errors import Conflict, Fault, Forbidden, Incomplete, Refusal
from costbank_events.event import Event, canonical, month_of
from costbank_events.models import OWN_SOURCE
from costbank_events.remedies import Remedy
from costbank_ledger.changes import Changes
from costbank_ledger.ledger import Ledger, this_month
from costbank_ledger.log import Log, log_of
from costbank_projections import balances, schema
from costbank_projections.refold import Refold, refolding
from costbank_tariffs import stored
from costbank_tariffs.book import Book
from costbank_tariffs.records import Entry
from costbank_tariffs.registry import under_rules
from costbank_tariffs.statement import Finding, Statement

Kind = Literal["filing", "close", "order", "withdrawal"]

_REJECTS_NAMED = 20
# What the ledger adds to any event, which nothing else gives.
_STAMPED = ("position", "recorded", "by", "salt")
# What may differ between a draft and the act that is approved from it.
_OF_THE_RECORD = ("position", "root", "prepared_by", "basis")


@dataclass(frozen=True)
class Moment:
    """A book just before one of an act's events, with all that the event is computed from."""

    log: Log
    projections: Ledger
    book: Book
    root: str
    today: str
    """The month in which the event is recorded."""
    purpose: Literal["draft", "record", "replay"]
    format: int = stored.FORMAT

    def event(self, event_type: str, id: str, data: stored.Data) -> Event:
        """No producer can have taken its id, since that would have changed the root in it."""
        id = f"{id}:{self.root[:16]}"
        return Event(specversion="1.0", id=id, source=OWN_SOURCE, type=event_type, data=data)

    def entry(self, event: Event) -> Entry:
        return Entry(self.book.position + 1, event["type"], month_of(event), event["data"])

    def plus(self, event: Event) -> "Moment":
        """As if the event came next."""
        return replace(self, book=self.book.plus(self.entry(event)))

    def keep_balances(self, through: str) -> None:
        """Compute its months once, if its projections are a refold's, which start without them."""
        if self.purpose != "draft":
            update = balances.Balances(self.projections, self.book).update(through)
            balances.store(self.projections, update)

    def unresolved(self) -> list[str]:
        """The rejected messages that hold up a filing or a close. They bear on no earlier book."""
        is_latest = self.purpose == "record" or self.book.position >= self.log.size()
        is_held_up = is_latest and self.purpose != "replay"
        return _unresolved(self.log.ledger, self.book.name) if is_held_up else []


class Step(NamedTuple):
    """One event of an act."""

    before: Moment
    event: Event
    statement: Statement | None = None
    """Of a filing."""


@dataclass(frozen=True, kw_only=True)
class Act(ABC):
    """What someone asks for."""

    kind: ClassVar[Kind]
    waits_for_kafka: ClassVar[bool] = False

    prepared_by: str = ""
    shown: str = ""
    """If given, that of the draft which was approved. Any other figures are refused."""
    ignore_unread: bool = False
    kafka: TopicEnds | None = None
    """None if the broker was not asked."""
    unread: str = ""
    """What was ignored. `record` fills it in."""

    @property
    def about(self) -> str:
        """Its month."""
        return str(getattr(self, "month" if self.kind == "close" else "through"))

    @classmethod
    @abstractmethod
    def as_recorded(cls, at: Moment, event: Event) -> Self:
        """What the author of a stored event said, and no other event gives."""

    @abstractmethod
    def heading(self, book: str) -> str:
        """How a refusal with several causes begins."""

    @abstractmethod
    def check(self, book: Book) -> None:
        """Refuse what can be seen to be wrong without computing it."""

    def review(self, at: Moment) -> list[Finding]:
        """What to know before it is computed. What is serious leaves a draft with no events."""
        return []

    def request(self, at: Moment) -> Event | None:
        """An event before its own, for what its author says."""
        return None

    def count(self, at: Moment) -> int:
        """How many events of its own it has."""
        return 1

    @abstractmethod
    def step(self, at: Moment) -> Step:
        """Its next event."""

    @abstractmethod
    def report(self, before: Moment, steps: Sequence[Step], after: Moment) -> Report:
        """What it comes to, with its effect."""


class Done(NamedTuple):
    report: Report
    steps: list[Step]


def digest(*figures: object) -> str:
    return sha256(repr(figures).encode()).hexdigest()


def check_as_shown(shown: str, now: str) -> None:
    if shown and shown != now:
        raise Conflict(
            "the figures have changed since they were shown, so nothing was recorded. Look at "
            "them again"
        )


def _unresolved(ledger: Ledger, book: str) -> list[str]:
    rejects = unresolved_for(ledger, book)
    causes = [
        f"rejected message {reject.number} is unresolved ({reject.reason}); retry or dismiss it"
        for reject in rejects[:_REJECTS_NAMED]
    ]
    if len(rejects) > _REJECTS_NAMED:
        causes.append(f"{len(rejects) - _REJECTS_NAMED:,} more rejected messages are unresolved")
    return causes


def _carry_out(act: Act, before: Moment, append: Callable[[Moment, Event], Moment]) -> Done:
    act.check(before.book)
    found, at, steps = act.review(before), before, list[Step]()
    if not (stops := [each.message for each in found if each.severity == "serious"]):
        if request := act.request(at):
            at = append(at, request)
        for _ in range(act.count(before)):
            steps.append(act.step(at))
            at = append(at, steps[-1].event)
    elif before.purpose != "draft":
        raise Incomplete(act.heading(before.book.name), stops)
    shown = sha256()
    for _, event, _ in steps:
        data = {name: value for name, value in event["data"].items() if name not in _OF_THE_RECORD}
        # Not the event itself: recording has stamped it, and a draft is not stamped.
        bare = Event(specversion="1.0", id="", source=OWN_SOURCE, type=event["type"], data=data)
        shown.update(canonical(bare))
    check_as_shown(act.shown, shown.hexdigest())
    report = act.report(before, steps, at)
    report.findings[:0] = found
    report.facts["draft"] = before.purpose == "draft"
    if before.purpose == "draft":
        report.position = before.book.position
        report.facts.pop("root", None)
        report.facts["shown"] = shown.hexdigest()
    return Done(report, steps)


def drafting(query: BookQuery) -> Moment:
    return Moment(query.log, query.log.ledger, query.book, "", this_month(), "draft")


def draft(query: BookQuery, act: Act) -> Done:
    """The act as it would be now. Records nothing."""
    done = _carry_out(act, drafting(query), Moment.plus)
    if act.waits_for_kafka and query.position == query.log.size():
        done.report.findings += unread.for_a_draft(query.log.ledger, act.kafka)
    return done


def _check_approval(book: Book, act: Act, by: str) -> None:
    if not needs_two_people(book):
        return
    if not act.prepared_by:
        raise Forbidden(
            f"{book.name} requires two people, so the {act.kind} must be prepared by one"
            + Remedy.PREPARE()
            + " and approved by another"
        )
    if act.prepared_by == by:
        raise Forbidden(
            f"{book.name} requires two people, and {by} prepared this {act.kind}. Another filer "
            "must approve it"
        )


@contextmanager
def _from_events(ledger: Ledger, name: str, by: str) -> Iterator[tuple[Refold, Intake]]:
    """A book folded again from its events, each hashed, and a transaction to add to it."""
    with refolding(log_of(ledger, name)) as refold:
        with ledger.reading():
            refold.advance(refold.log.size())
        # The long read is done. Under the lock, only what has come meanwhile is left to fold.
        with intake(ledger, by=by) as session:
            if altered := list(schema.faults(ledger, refold.into)):
                raise Fault("\n".join([*altered, "Nothing was recorded. See `costbank verify`"]))
            yield refold, session


def record(ledger: Ledger, name: str, act: Act, by: str = "") -> Report:
    """Compute an act from the events themselves, and record it. Its root covers its events."""
    check_writer(ledger)  # before a read-only copy waits for Kafka in vain
    by = by or actor.local_user()
    with ledger.reading():
        if not actor.is_filer(ledger, by):
            raise Forbidden(f"only a filer may record the {act.kind}; {by} may prepare it")
        query = BookQuery(ledger, name)
        act.check(query.book)
        query.within_reach(act.about)
    waited = unread.Unread()
    if act.waits_for_kafka:
        heading, also = act.heading(name), _unresolved(ledger, name)
        waited = unread.settle(
            ledger, act.kafka, ignore=act.ignore_unread, heading=heading, also=also
        )
    with _from_events(ledger, name, by) as (refold, session):
        today = session.book(name).writer.now[:7]

        def now() -> Moment:
            refold.advance(refold.log.size())
            return Moment(
                refold.log, refold.into, refold.book(), refold.tree.root.hex(), today, "record"
            )

        def append(_: Moment, event: Event) -> Moment:
            session.offer([(event, None)])
            return now()

        before = now()
        _check_approval(before.book, act, session.by)
        report, steps = _carry_out(replace(act, unread=waited.cause), before, append)
        if steps:
            report.position = refold.tree.size
            report.facts |= {"root": refold.tree.root.hex(), "by": session.by}
        # An order that was prepared for another filing still waits.
        prepared = "SELECT month FROM preparations WHERE book = ? AND kind = ?"
        month = ledger.value(prepared, name, act.kind)
        if month and (act.kind != "order" or month == act.about):
            Changes(ledger).remove("preparations", name, act.kind)
        # Make room for the balances that are kept next. Figures refer to each other.
        del steps, before
        gc.collect(1)
    report.findings += waited.findings
    report.findings += (Finding("warning", "clock", each) for each in session.outcome.warnings)
    return report


def replaying(refold: Refold, position: int) -> tuple[Moment, Event]:
    """A stored event of an act, and the book before it under the rules that the event names."""
    refold.advance(position - 1)
    event, book = refold.log.at(position), refold.book()
    format = stored.format_of(event["data"]) if "by" in event else 1
    if format > stored.FORMAT:
        raise Refusal(f"it has format {format}, and this costbank reads up to {stored.FORMAT}")
    if "rules" in event["data"]:
        book = under_rules(book, event["data"]["rules"])
        if format >= (book.traits.retired_in or format + 1):
            raise Refusal(f"rules {book.traits.rules} were no longer in use when it was recorded")
    root, today = refold.tree.root.hex(), event["recorded"][:7]
    return Moment(refold.log, refold.into, book, root, today, "replay", format), event


def check_same_event(which: str, stored: Event, expected: Event | None) -> None:
    """Every field of an event that costbank wrote must be what the events before it give."""
    ours, theirs = (
        dict(_flat("", {k: v for k, v in event.items() if k not in _STAMPED}))
        for event in (dict(expected or {}), dict(stored))
    )
    differences = [
        f"{name.removeprefix('data.')} is recorded as {theirs.get(name, 'absent')} and "
        f"computes as {ours.get(name, 'absent')}"
        for name in sorted(ours.keys() | theirs.keys())
        if ours.get(name) != theirs.get(name)
    ]
    if differences:
        raise Fault(f"{which} does not replay: {'; '.join(differences[:10])}")


def _flat(path: str, value: Any) -> Iterator[tuple[str, str]]:
    if value and isinstance(value, dict | list):
        for key, part in value.items() if isinstance(value, dict) else enumerate(value):
            yield from _flat(f"{path}.{key!s}".removeprefix("."), part)
    else:
        yield path, repr(value)


def replay(refold: Refold, position: int, kind: type[Act], which: str) -> Step:
    """Make a stored event again from those before it. Any difference is a `Fault`."""
    try:
        at, event = replaying(refold, position)
        act = kind.as_recorded(at, event)
        act.check(at.book)
        step = Step(at, event)
        if event["type"].endswith(".requested"):
            check_same_event(which, event, act.request(at))
        else:
            step = act.step(at)
            check_same_event(which, event, step.event)
    except Refusal as refusal:
        raise Fault(f"{which} could not have been recorded: {refusal}") from None
    return step._replace(event=event)
