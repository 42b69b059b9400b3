"""Drafting, filing and amending."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from hashlib import sha256
from typing import Any

from costbank.usecases.filing import control_totals, in_force, unread
from costbank.usecases.filing.records import entry_of, facts_of, own_event
from costbank.usecases.filing.unread import TopicEnds
from costbank.usecases.querying.book_query import BookQuery
from costbank.usecases.querying.report import Report
from costbank.usecases.recording.intake import Intake, check_writable, intake
from costbank.usecases.recording.messages import unresolved_for
from costbank.usecases.recording.reversals import checked_reason
from costbank_events import months
from costbank_events.errors import Conflict, Incomplete, Refusal
from costbank_events.event import Event
from costbank_events.models import FILING_REQUESTED, FILING_SUBMITTED
from costbank_ledger.ledger import Ledger, this_month
from costbank_ledger.log import Log, log_of
from costbank_projections.refold import Refold, refolding
from costbank_tariffs.book import Book
from costbank_tariffs.docket import Docket
from costbank_tariffs.plausibility import Timeline, unusual_amounts
from costbank_tariffs.records import Entry
from costbank_tariffs.registry import tariff_of
from costbank_tariffs.statement import Finding, Statement
from costbank_tariffs.tariff import Tariff

_REJECTS_NAMED = 20
_MOST_NOTES = 20
_STATED = ("in_force_from", "reason", "unread", "docket", "notes", "prepared_by")
_IF_REPRICED = (
    "If they were billed at the old rates, give the month in which the new ones were first "
    "billed: `--in-force-from {next}`, on `costbank file` or, once filed, on `costbank order`"
)


@dataclass(frozen=True)
class Request:
    """What a filer asks for."""

    through: str
    amend: bool = False
    in_force_from: str = ""
    reason: str = ""
    ignore_unread: bool = False
    kafka: TopicEnds | None = None
    """None if the broker was not asked."""
    unread: str = ""
    """What was ignored. `file` fills it in."""
    docket: str = ""
    notes: Sequence[str] = ()
    prepared_by: str = ""
    shown: str = ""
    """If given, the `digest` of the draft that was approved. Any other figures are refused."""

    @classmethod
    def of(cls, data: dict[str, Any]) -> "Request":
        """As a `filing.requested` event holds it."""
        return cls(data["through"], **{name: data[name] for name in _STATED if name in data})

    @property
    def stated(self) -> dict[str, Any]:
        """What only the filer can say, and so cannot be computed again from other events."""
        if len(self.notes) > _MOST_NOTES:
            raise Refusal(f"a filing has at most {_MOST_NOTES} notes")
        stated = {
            "in_force_from": self.in_force_from,
            "reason": self.reason and checked_reason(self.reason),
            "unread": self.unread,
            "docket": self.docket and checked_reason(self.docket, "a docket"),
            "notes": [checked_reason(each, "a note") for each in self.notes],
            "prepared_by": self.prepared_by,
        }
        return {name: value for name, value in stated.items() if value}


def digest(*figures: object) -> str:
    return sha256(repr(figures).encode()).hexdigest()


def check_as_shown(shown: str, now: str) -> None:
    if shown and shown != now:
        raise Conflict(
            "the figures have changed since they were shown, so nothing was recorded. Look at "
            "them again"
        )


def check_request(tariff: Tariff, book: Book, request: Request) -> None:
    through = request.through
    _check_period(tariff, through)
    if request.in_force_from:
        in_force.checked_start(tariff, through, request.in_force_from)
    latest = book.filings[-1].through if book.filings else ""
    way_back = f"If that one is a mistake, `costbank withdraw {book.name} --through {latest}`"
    if request.amend:
        if through != latest:
            which = f"the one through {latest}. {way_back}" if latest else "and there is none"
            raise Conflict(f"only the latest filing can be amended, {which}")
    elif through == latest:
        raise Conflict(f"{book.name} is already filed through {through}; amend it to revise it")
    elif through < latest:
        raise Conflict(
            f"{book.name} is already filed through {latest}; filings go in order. {way_back}"
        )
    elif latest and tariff.files_every_period and through != tariff.next_period(book):
        raise Conflict(f"filings go in order: the next is through {tariff.next_period(book)}")


def _check_period(tariff: Tariff, through: str) -> None:
    if months.number(months.check(through)) not in tariff.ends_of(through):
        ends = " or ".join(months.NAMES[number - 1] for number in tariff.ends_of(through))
        raise Refusal(f"a filing of {tariff.name} runs through {ends}, not through {through}")


def _compute(tariff: Tariff, book: Book, through: str, also: Sequence[str] = ()) -> Statement:
    """The filing, or a refusal with all that it lacks."""
    earlier = book.before(through)
    lacking: list[str] = []
    try:
        lacking += tariff.missing(earlier, through)
        statement = tariff.filing(earlier, through)
    except Incomplete as error:
        lacking += error.problems
    if lacking or also:
        heading = f"{book.name} cannot be filed through {through}"
        raise Incomplete(heading, [*gathered(lacking), *also])
    return statement


def gathered(causes: list[str]) -> Iterator[str]:
    """Causes that differ only in the month that ends them, as one that lists the months."""
    by_start: dict[str, list[str]] = {}
    for cause in dict.fromkeys(causes):
        start, *month = re.split(r"([0-9]{4}-[0-9]{2})\)$", cause)
        by_start.setdefault(start, []).extend(month[:1])
    for start, listed in by_start.items():
        yield f"{start}{', '.join(listed)})" if listed else start


def unresolved(ledger: Ledger, book: str) -> list[str]:
    rejects = unresolved_for(ledger, book)
    causes = [
        f"rejected message {reject.number} is unresolved ({reject.reason}); retry or dismiss it"
        for reject in rejects[:_REJECTS_NAMED]
    ]
    if len(rejects) > _REJECTS_NAMED:
        causes.append(f"{len(rejects) - _REJECTS_NAMED:,} more rejected messages are unresolved")
    return causes


def wait_for_kafka(
    ledger: Ledger, book: str, asked: unread.TopicEnds | None, heading: str, *, ignore: bool
) -> unread.Unread:
    """A read-only copy is refused first, since it would only wait in vain."""
    check_writable(ledger)
    return unread.settle(
        ledger, asked, ignore=ignore, heading=heading, also=unresolved(ledger, book)
    )


def _gaps(log: Log, tariff: Tariff, book: Book, through: str) -> Iterator[Finding]:
    """A gap stops the filing if its month is in the period, or has been in no filing yet."""
    filed = max((each.through for each in book.filings if each.through < through), default="")
    settled = min(filed, months.add(through, -tariff.period_months))
    for gap in control_totals.gaps(log, book, through):
        yield gap if gap.place.month > settled else gap._replace(severity="warning")


def request_event(book: Book, request: Request, root: str) -> Event:
    """It goes just before its filing, so that the root which the filing prints covers it."""
    revision = 1 + len(book.docket.of_period(request.through))
    data = {"book": book.name, "through": request.through, "revision": revision, **request.stated}
    return own_event(FILING_REQUESTED, f"filing:{request.through}:{revision}:request", root, data)


def submission(tariff: Tariff, book: Book, statement: Statement, root: str, start: str) -> Event:
    through = statement.month
    revision = 1 + len(book.docket.of_period(through))
    data = {
        "book": book.name,
        "through": through,
        "revision": revision,
        "position": book.position,
        "root": root,
        "tariff": tariff.name,
        "rules": tariff.rules,
        "effective": tariff.effective(through),
        "in_force_from": start,
        "figures": [line._asdict() for line in statement.lines()],
    }
    asked = [e.data for e in book.entries(FILING_REQUESTED) if e.position == book.position]
    if asked and "prepared_by" in asked[0]:
        data["prepared_by"] = asked[0]["prepared_by"]
    return own_event(FILING_SUBMITTED, f"filing:{through}:{revision}", root, data)


def review(tariff: Tariff, book: Book, entry: Entry, today: str) -> Iterator[Finding]:
    """What a filer should know, whatever the tariff, of the filing that comes next in `book`."""
    docket, through = book.docket.plus(entry), entry.data["through"]
    filing, timeline = docket.revisions[-1], Timeline(tariff, book, today)
    if "in_force_from" not in filing.request and not tariff.prices_own_month:
        yield from in_force.repricing(tariff, book, entry, today, _IF_REPRICED)
    yield from unread.recorded(filing.request.get("unread", ""))
    yield from timeline.findings()
    yield from unusual_amounts(
        book, months.span(months.add(through, 1 - tariff.period_months), through)
    )
    if through > months.add(max(today, timeline.latest), 12):
        message = (
            f"the period ends over a year from today. If {through} is a mistake, "
            f"`costbank withdraw {book.name} --through {through}` takes the filing back"
        )
        yield Finding("warning", "far_month", message)
    yield from _about_amendment(book.docket, docket)


def _about_amendment(before: Docket, after: Docket) -> Iterator[Finding]:
    now = after.rates[-1]
    if not (amended := before.latest_rates(now.filing.through)):
        return
    if amended.filing.lines == now.filing.lines:
        message = f"the amendment changes no figure of revision {amended.filing.revision}"
        yield Finding("warning", "unchanged_amendment", message)
    if (order := now.order) and (order.suspends or order.in_force_from or order.rates):
        message = (
            f"the order {order.reference!r} holds over this amendment until `costbank order` "
            "records a later one"
        )
        yield Finding("warning", "order_stands", message)


def _report(tariff: Tariff, book: Book, statement: Statement, entry: Entry, today: str) -> Report:
    docket = book.docket.plus(entry)
    facts = facts_of(docket.revisions[-1], docket)
    report = Report.of("filing", book, statement, draft=False, **facts)
    report.findings += review(tariff, book, entry, today)
    return report


def draft(query: BookQuery, request: Request) -> tuple[Report, Statement]:
    """The filing as it would be now. Records nothing."""
    book, tariff, through, today = query.book, query.tariff, request.through, this_month()
    _check_period(tariff, through)
    filed = [filing for filing in book.filings if filing.through == through]
    if is_restated := bool(filed) and not request.amend:
        book = book.before(through)
    else:
        check_request(tariff, book, request)
    statement = _compute(tariff, book, query.within_reach(through))
    start = request.in_force_from or in_force.default_start(tariff, book, through, today)
    if is_restated:
        start = filed[-1].in_force_from
        message = "this period is already filed; the draft uses all that is known now"
        statement.findings.append(Finding("info", "already_filed", message))
    event = submission(tariff, book, statement, "", start)
    entry = entry_of(event, book.position + 2)
    if request.stated or is_restated:
        asked = request_event(
            book, replace(request, in_force_from=start) if is_restated else request, ""
        )
        book = book.with_docket(book.docket.plus(entry_of(asked, book.position + 1)))
    report = _report(tariff, book, statement, entry, today)
    report.facts["draft"] = True
    for name in ("root", "revision", *(["status"] if report.facts["status"] == "filed" else [])):
        del report.facts[name]
    report.findings += _gaps(query.log, tariff, book, through)
    if query.position == query.log.size():
        report.findings += unread.for_a_draft(query.log.ledger, request.kafka)
        for cause in unresolved(query.log.ledger, book.name):
            report.findings.append(Finding("warning", "unresolved_reject", cause))
    return report, statement


@contextmanager
def from_events(ledger: Ledger, name: str, by: str) -> Iterator[tuple[Refold, Intake]]:
    """A book folded again from its events, each hashed, and a transaction to add to it."""
    with refolding(log_of(ledger, name)) as refold:
        with ledger.reading():
            refold.advance(refold.log.size())
        # The long read is done. Under the lock, only what has come meanwhile is left to fold.
        with intake(ledger, by=by) as session:
            refold.advance(refold.log.size())
            yield refold, session


def file(ledger: Ledger, name: str, request: Request, by: str = "") -> Report:
    """Compute a filing from the events themselves, and record it."""
    with ledger.reading():
        query = BookQuery(ledger, name)
        check_request(query.tariff, query.book, request)
        query.within_reach(request.through)
    heading = f"{name} cannot be filed through {request.through}"
    kafka = wait_for_kafka(ledger, name, request.kafka, heading, ignore=request.ignore_unread)
    request = replace(request, unread=kafka.cause)
    with from_events(ledger, name, by) as (refold, session):
        book = refold.book()
        tariff, through = tariff_of(book), request.through
        check_request(tariff, book, request)
        if request.stated:
            session.offer([(request_event(book, request, refold.tree.root.hex()), None)])
            refold.advance(refold.log.size())
            book = refold.book()
        gaps = list(_gaps(refold.log, tariff, book, through))
        short = [each.message for each in gaps if each.severity == "serious"]
        statement = _compute(tariff, book, through, [*unresolved(ledger, name), *short])
        today = session.book(name).writer.now[:7]
        start = request.in_force_from or in_force.default_start(tariff, book, through, today)
        check_as_shown(request.shown, digest(start, statement.lines()))
        event = submission(tariff, book, statement, refold.tree.root.hex(), start)
        session.offer([(event, None)])
        report = _report(tariff, book, statement, entry_of(event), today)
    report.facts["by"] = event["by"]
    report.findings += (
        *kafka.findings,
        *gaps,
        *(Finding("warning", "clock", w) for w in session.outcome.warnings),
    )
    return report
