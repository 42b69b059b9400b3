"""Drafting, filing and amending."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Self

from costbank.usecases.filing import acts, control_totals, effect, in_force, unread
from costbank.usecases.filing.acts import Act, Moment, Step
from costbank.usecases.filing.one_pass import OnePass
from costbank.usecases.filing.records import standing_of
from costbank.usecases.querying.book_query import BookQuery
from costbank.usecases.querying.report import Report
from costbank.usecases.recording import settings, typed
from costbank.usecases.recording.reversals import checked_reason
from costbank_events import months
from costbank_events.errors import Conflict, Incomplete, Refusal
from costbank_events.event import Event
from costbank_events.models import FILING_REQUESTED, FILING_SUBMITTED
from costbank_events.remedies import Remedy
from costbank_ledger.ledger import Ledger
from costbank_ledger.log import Log
from costbank_projections.balances import Balances
from costbank_tariffs import stored
from costbank_tariffs.book import Book
from costbank_tariffs.docket import Docket
from costbank_tariffs.figures import dollars, total
from costbank_tariffs.head_start import HeadStart
from costbank_tariffs.parties import undated
from costbank_tariffs.plausibility import Timeline, unusual_amounts
from costbank_tariffs.statement import Finding, Statement
from costbank_tariffs.tariff import Tariff

_MOST_NOTES = 20
_STATED = ("in_force_from", "already_billed", "reason", "unread", "docket", "notes", "prepared_by")
IF_CLOSED = (
    "If those months were really billed at these rates, say so with " + Remedy.ALREADY_BILLED()
)


@dataclass(frozen=True)
class Request(Act):
    """What a filer asks for."""

    kind = "filing"
    waits_for_kafka = True

    through: str
    amend: bool = False
    in_force_from: str = ""
    reason: str = ""
    docket: str = ""
    notes: Sequence[str] = ()
    already_billed: bool = False
    """That closed months were really billed at these rates, so that they need no true-up."""

    @classmethod
    def as_recorded(cls, at: Moment, event: Event) -> Self:
        through, said = event["data"]["through"], event["data"]
        if event["type"] == FILING_SUBMITTED:
            last = [e for e in at.book.acts[-1:] if e.position == at.book.position]
            said = last[0].data if last and last[0].type == FILING_REQUESTED else {}
        amend = any(each.through == through for each in at.book.filings)
        return cls(through, amend, **{name: said[name] for name in _STATED if name in said})

    def heading(self, book: str) -> str:
        return f"{book} cannot be filed through {self.through}"

    def check(self, book: Book) -> None:
        tariff, through = book.traits, self.through
        _check_period(tariff, through)
        if self.in_force_from:
            in_force.checked_start(tariff, through, self.in_force_from)
        if len(self.notes) > _MOST_NOTES:
            raise Refusal(f"a filing has at most {_MOST_NOTES} notes")
        latest = book.filings[-1].through if book.filings else ""
        way_back = "If that one is a mistake, " + Remedy.WITHDRAW(book=book.name, through=latest)
        if self.amend:
            if through != latest:
                which = f"the one through {latest}. " + way_back if latest else "and there is none"
                raise Conflict("only the latest filing can be amended, " + which)
        elif through == latest:
            raise Conflict(f"{book.name} is already filed through {through}; amend it to revise it")
        elif through < latest:
            raise Conflict(
                f"{book.name} is already filed through {latest}; filings go in order. " + way_back
            )
        elif latest and tariff.files_every_period and through != tariff.next_period(book):
            raise Conflict(f"filings go in order: the next is through {tariff.next_period(book)}")

    def _revision(self, book: Book) -> int:
        return 1 + len(book.docket.of_period(self.through))

    def request(self, at: Moment) -> Event | None:
        revision = self._revision(at.book)
        data = stored.filing_request(
            at.format,
            book=at.book.name,
            through=self.through,
            revision=revision,
            in_force_from=self.in_force_from,
            already_billed=self.already_billed,
            reason=self.reason and checked_reason(self.reason),
            unread=self.unread,
            docket=self.docket and checked_reason(self.docket, "a docket"),
            notes=[checked_reason(each, "a note") for each in self.notes],
            prepared_by=self.prepared_by,
        )
        id = f"filing:{self.through}:{revision}:request"
        return at.event(FILING_REQUESTED, id, data) if data.keys() & _STATED else None

    def start(self, at: Moment) -> str:
        """The month in which its rates start."""
        if self.in_force_from or self.already_billed:
            return self.in_force_from or at.book.traits.effective(self.through)
        book = as_read_at(at.book, at.book.position)
        return in_force.default_start(book, self.through, at.today, at.format)

    def step(self, at: Moment, one_pass: OnePass | None = None) -> Step:
        book, through, tariff = at.book, self.through, at.book.traits
        stops = []
        if at.purpose == "record":
            gaps = (
                each.message for each in _gaps(at.log, book, through) if each.severity == "serious"
            )
            stops = [*at.unresolved(), *gaps]
        as_read = as_read_at(book, book.position)
        start = one_pass.next(at, as_read) if one_pass else Balances(at.projections, book)
        statement = _compute(as_read, through, stops, at.purpose, start)
        data = stored.filing(
            at.format,
            book=book.name,
            through=through,
            revision=self._revision(book),
            position=book.position,
            root=at.root,
            tariff=tariff.name,
            rules=tariff.rules,
            effective=tariff.effective(through),
            in_force_from=self.start(at),
            figures=statement.lines(),
            prepared_by=self.prepared_by,
        )
        event = at.event(FILING_SUBMITTED, f"filing:{through}:{data['revision']}", data)
        if self.already_billed:
            billed = effect.already_billed(at.plus(event), through)
            event["data"] = stored.already_billed(data, billed)
        return Step(at, event, statement)

    def report(self, before: Moment, steps: Sequence[Step], after: Moment) -> Report:
        ((at, event, statement),) = steps
        assert statement
        docket = after.book.docket
        facts = standing_of(docket.revisions[-1], docket)
        report = Report.of("filing", at.book, statement, **facts)
        report.facts["effect"], found = review(at, event)
        report.findings += (*found, *_gaps(at.log, before.book, self.through))
        report.findings += settings.about_waiting(at.log, before.book)
        period = months.span(
            months.add(self.through, 1 - at.book.traits.period_months), self.through
        )
        report.findings += typed.changed_since(at.log, before.book, period)
        if at.purpose == "draft":
            rejects = before.unresolved()
            report.findings += (Finding("warning", "unresolved_reject", each) for each in rejects)
            for name in ("revision", *(["status"] if report.facts["status"] == "filed" else [])):
                del report.facts[name]
        return report


def as_read_at(book: Book, position: int) -> Book:
    """The book as its rules read it for a filing that was made at a position."""
    if book.traits.dates_parties:
        return book
    return book.with_service(undated(book.parties, book.service, position))


def _check_period(tariff: Tariff, through: str) -> None:
    if not (schedule := tariff.schedule(months.check(through))).ends_period:
        ends = " or ".join(months.NAMES[number - 1] for number in schedule.ends)
        raise Refusal(f"a filing of {tariff.name} runs through {ends}, not through {through}")


def _compute(
    book: Book, through: str, stops: Sequence[str], purpose: str, start: HeadStart
) -> Statement:
    """The filing, or a refusal with all that it lacks."""
    tariff, earlier = book.traits, book.before(through).with_head_start(start)
    lacking: list[str] = []
    try:
        lacking += tariff.missing(earlier, through) if purpose != "replay" else ()
        statement = tariff.filing(earlier, through)
    except Incomplete as error:
        lacking += error.problems
    if lacking or stops:
        heading = Request(through).heading(book.name)
        raise Incomplete(heading, [*gathered(lacking), *stops])
    return statement


def gathered(causes: list[str]) -> Iterator[str]:
    """Causes that differ only in the month that ends them, as one that lists the months."""
    by_start: dict[str, list[str]] = {}
    for cause in dict.fromkeys(causes):
        start, *month = re.split(r"([0-9]{4}-[0-9]{2})\)$", cause)
        by_start.setdefault(start, []).extend(month[:1])
    for start, listed in by_start.items():
        yield f"{start}{', '.join(listed)})" if listed else start


def _gaps(log: Log, book: Book, through: str) -> Iterator[Finding]:
    """A gap stops the filing if its month is in the period, or has been in no filing yet."""
    filed = max((each.through for each in book.filings if each.through < through), default="")
    settled = min(filed, months.add(through, -book.traits.period_months))
    for gap in control_totals.gaps(log, book, through):
        yield gap if gap.place.month > settled else gap._replace(severity="warning")


def review(at: Moment, event: Event) -> tuple[stored.Data, list[Finding]]:
    """A filing's effect, and what a filer should know of it whatever the tariff."""
    book, after, through = at.book, at.plus(event).book, event["data"]["through"]
    tariff, filing = book.traits, after.docket.revisions[-1]
    starts = [] if tariff.prices_own_month and filing.revision == 1 else [filing.in_force_from]
    done = effect.effect_of(book, after, starts, at.today, at.projections)
    # A filer who gives the month, or a tariff that prices its own, means to reprice.
    is_meant = tariff.prices_own_month or filing.request.keys() & {
        "in_force_from",
        "already_billed",
    }
    is_unsaid = filing.revision == 1 and "already_billed" not in filing.request
    found = [
        each
        for each in done.findings(_if_repriced, IF_CLOSED if is_unsaid else "")
        if not (is_meant and each.code == "repriced")
    ]
    if not is_meant and not book.docket.latest_rates(through):
        found += _about_late_start(at, event)
    found += _about_true_ups_to_come(after, through)
    found += unread.recorded(filing.request.get("unread", ""))
    found += (timeline := Timeline(tariff, book, at.today)).findings()
    found += unusual_amounts(
        book, months.span(months.add(through, 1 - tariff.period_months), through)
    )
    if through > months.add(max(at.today, timeline.latest), 12):
        message = (
            f"the period ends over a year from today. If {through} is a mistake, "
            + Remedy.WITHDRAW(book=book.name, through=through)
            + " takes the filing back"
        )
        found.append(Finding("warning", "far_month", message))
    return done.as_json(), [*found, *_about_amendment(book.docket, after.docket)]


def _about_late_start(at: Moment, event: Event) -> Iterator[Finding]:
    """Had the filing been recorded before the closes, its rates would have priced those months."""
    due, start = event["data"]["effective"], event["data"]["in_force_from"]
    if start > due:
        on_time = at.plus({**event, "data": event["data"] | {"in_force_from": due}}).book
        passed = months.span(max(due, at.book.opened), months.add(start, -1))
        if changes := effect.repriced(at.book, on_time, passed):
            amount = sum(changes.values(), Fraction())
            message = (
                f"the rates start in {start} and not in {due}, because the months between are "
                f"closed. At these rates {months.listed(list(changes))} would come to "
                f"{dollars(abs(amount))} {'less' if amount < 0 else 'more'}. If customers were "
                "billed at them, use "
                + Remedy.ALREADY_BILLED()
                + ". To bill the difference now, as a true-up, "
                + Remedy.START_IN_CLOSED_MONTH(month=due)
            )
            yield Finding("warning", "starts_late", message, amount=amount)


def _about_true_ups_to_come(book: Book, through: str) -> Iterator[Finding]:
    """A bank counts a true-up only when it is billed, so a balance before that still holds it."""
    later = months.span(months.add(through, 1), book.first_open) if book.closed else []
    changes = (f for month in later for its in book.closes.carried(month).values() for f in its)
    if amount := total(each for each in changes if each.place.month <= through).value:
        message = (
            f"the balance through {through} does not yet count true-ups of {dollars(amount)}, "
            "which later bills carry. Rates that rest on it settle them a second time, until the "
            "next filing gives that back. To avoid it, set the rate with parameter.set"
        )
        yield Finding("warning", "true_up_to_come", message, amount=amount)


def _if_repriced(month: str) -> str:
    return (
        "If they were billed at the old rates, give the month in which the new ones were first "
        "billed: " + Remedy.START_FILING(month=month)
    )


def _about_amendment(before: Docket, after: Docket) -> Iterator[Finding]:
    now = after.rates[-1]
    if not (amended := before.latest_rates(now.filing.through)):
        return
    if amended.filing.lines == now.filing.lines:
        message = f"the amendment changes no figure of revision {amended.filing.revision}"
        yield Finding("warning", "unchanged_amendment", message)
    if (order := now.order) and (order.suspends or order.in_force_from or order.rates):
        message = (
            f"the order {order.reference!r} holds over this amendment until " + Remedy.LATER_ORDER()
        )
        yield Finding("warning", "order_stands", message)


def draft(query: BookQuery, request: Request) -> tuple[Report, Statement]:
    """The filing as it would be now. Records nothing."""
    book, through = query.book, request.through
    _check_period(query.tariff, through)
    query.within_reach(through)
    filed = [filing for filing in book.filings if filing.through == through]
    if not filed or request.amend:
        report, (step,) = acts.draft(query, request)
        assert step.statement
        return report, step.statement
    statement = _compute(book, through, (), "draft", Balances(query.log.ledger, book))
    start = filed[-1].in_force_from
    facts = {"tariff": query.tariff.name, "rules": query.tariff.rules, "draft": True}
    facts |= {"effective": filed[-1].effective, "in_force_from": start, "rates_from": start}
    report = Report.of("filing", book, statement, **facts)
    message = "this period is already filed; the draft uses all that is known now"
    report.findings += (Finding("info", "already_filed", message), *_gaps(query.log, book, through))
    report.findings += query.timeline.findings()
    return report, statement


def file(ledger: Ledger, name: str, request: Request, by: str = "") -> Report:
    """Compute a filing from the events themselves, and record it."""
    return acts.record(ledger, name, request, by)
