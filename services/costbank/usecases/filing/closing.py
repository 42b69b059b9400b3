"""Closing a month: pinning its bills and its journal, as a filing pins its rates."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any

from costbank.usecases.filing import control_totals, unread
from costbank.usecases.filing.filings import (
    check_as_shown,
    digest,
    from_events,
    gathered,
    unresolved,
    wait_for_kafka,
)
from costbank.usecases.filing.records import check_same_event, own_event
from costbank.usecases.filing.unread import TopicEnds
from costbank.usecases.querying.book_query import BookQuery
from costbank.usecases.querying.issued import OpenMonths, bills_due
from costbank.usecases.querying.journal import USUAL, Accounts
from costbank.usecases.querying.report import Report, names_in
from costbank.usecases.recording.reversals import checked_reason
from costbank_events import months
from costbank_events.errors import Conflict, Fault, Incomplete, NotFound, Refusal
from costbank_events.event import Event
from costbank_events.models import CLOSE_REQUESTED, MONTH_CLOSED, OWN_SOURCE, CollectionRecorded
from costbank_ledger.ledger import Ledger, this_month
from costbank_ledger.log import Log
from costbank_projections.balances import Balances
from costbank_projections.changes import basis_of
from costbank_projections.refold import Refold, refolding
from costbank_tariffs import findings
from costbank_tariffs.book import Book
from costbank_tariffs.figures import Place, dollars
from costbank_tariffs.plausibility import Timeline, unusual_amounts
from costbank_tariffs.records import Line
from costbank_tariffs.registry import tariff_of
from costbank_tariffs.statement import Finding
from costbank_tariffs.tariff import Tariff


@dataclass(frozen=True)
class Request:
    """What whoever closes asks for."""

    month: str
    accounts: Accounts = USUAL
    reason: str = ""
    ignore_unread: bool = False
    kafka: TopicEnds | None = None
    unread: str = ""
    """What was ignored. `close` fills it in."""
    prepared_by: str = ""
    shown: str = ""
    """If given, the `digest` of the draft that was approved. Any other figures are refused."""

    @classmethod
    def of(cls, data: dict[str, Any]) -> "Request":
        """As a `close.requested` event holds it."""
        accounts = Accounts(**data["accounts"]) if "accounts" in data else USUAL
        said = {name: data[name] for name in ("reason", "unread", "prepared_by") if name in data}
        return cls(data["month"], accounts, **said)

    @property
    def stated(self) -> dict[str, Any]:
        """What cannot be computed again from other events."""
        stated: dict[str, Any] = {"reason": checked_reason(self.reason)} if self.reason else {}
        stated |= {"unread": self.unread} if self.unread else {}
        stated |= {"prepared_by": self.prepared_by} if self.prepared_by else {}
        for account in self.accounts:
            checked_reason(account, "an account")
        return stated | ({"accounts": self.accounts._asdict()} if self.accounts != USUAL else {})


def request_event(book: Book, request: Request, root: str) -> Event:
    """It goes just before the closes that it asks for, so that their roots cover it."""
    data = {"book": book.name, "month": request.month, **request.stated}
    return own_event(CLOSE_REQUESTED, f"close:{request.month}:request", root, data)


def _to_close(tariff: Tariff, book: Book, month: str) -> list[str]:
    if months.check(month) < book.opened:
        raise Refusal(f"{book.name} opened in {book.opened}, and has nothing for {month}")
    if month <= book.closed:
        raise Conflict(
            f"{book.name} is already closed through {book.closed}. A closed month is never opened "
            f"again: a correction reaches {book.first_open} as a true-up"
        )
    if month > max(this_month(), latest := Timeline(tariff, book).latest):
        raise Refusal(f"{month} is still to come, and past the book's latest month, {latest}")
    return months.span(book.first_open, month)


def _checklist(log: Log, projections: Ledger, book: Book, span: list[str]) -> list[Finding]:
    """What is serious stops the close. The rest is for the controller to judge."""
    tariff = tariff_of(book)
    pending = OpenMonths(projections, tariff, book)
    found: list[Finding] = []
    missing = ["no party is registered"] if tariff.needs_parties and not book.parties else []
    for month in span:
        try:
            found += bills_due(tariff, book, month).findings
        except Incomplete as error:
            missing += error.problems
    try:
        for kept in Balances(projections, book).months(span[0], span[-1]):
            found += (each for each in kept.findings if each.code != "unusual_amount")
    except Incomplete as error:
        missing += error.problems
    found += list(_about_true_ups(book, pending, found))
    missing += (cause for error in pending.held_up for cause in error.problems)
    stops = [Finding("serious", "missing_input", cause) for cause in gathered(missing)]
    if book.position == log.size():
        stops += (
            Finding("serious", "unresolved_reject", c) for c in unresolved(log.ledger, book.name)
        )
    for gap in control_totals.gaps(log, book, span[-1]):
        stops.append(gap if gap.place.month in span else gap._replace(severity="warning"))
    found = [
        each._replace(severity="warning") if each.severity == "serious" else each for each in found
    ]
    found += findings.about_estimates(book, span)
    found += unusual_amounts(book, span)
    found += Timeline(tariff, book, this_month()).findings()
    found += control_totals.undeclared(book, span)
    if span[-1] >= this_month():
        found.append(Finding("warning", "not_over", f"{span[-1]} has not ended yet"))
    return list(dict.fromkeys([*stops, *(each for each in found if each.severity != "info")]))


def _about_true_ups(book: Book, pending: OpenMonths, found: list[Finding]) -> Iterator[Finding]:
    month, owed = book.first_open, dict[str, Fraction]()
    for each in book.totals(CollectionRecorded.type, month):
        if each.cell.kind == "true_up":
            message = (
                "a collection of the kind true_up belongs in the closed month that it corrects"
            )
            place = Place(each.cell.party, each.cell.pool, month)
            yield Finding("warning", "true_up_misdated", message, place, Fraction(each.cents, 100))
    corrected = sorted({each.place.month for each in pending.true_ups})
    yield from (
        each
        for then in corrected
        for kept in pending.bank_months(then, then)
        for each in kept.findings
        if each.code == "collection_differs"
    )
    adjusted = [
        each
        for then in (*corrected, month)
        for each in book.totals(CollectionRecorded.type, then)
        if each.cell.kind == "adjustment"
    ]
    for change in pending.true_ups:
        owed[change.place.party] = owed.get(change.place.party, 0) + change.value
    for party, amount in owed.items():
        place = Place(party, "", month)
        yield Finding(
            "note", "true_up", f"the bill has a true-up of {dollars(amount)}", place, amount
        )
        own = {amount, *(each.value for each in pending.true_ups if each.place.party == party)}
        payers = ("", party, book.parties[party].group)
        differing = (f for f in found if f.code == "collection_differs" and f.place.month == month)
        # Recorded by itself, or within a month's billed amount, which then differs by as much.
        extras = [
            *(Fraction(t.cents, 100) for t in adjusted if t.cell.party == party),
            *(each.amount for each in differing if each.place.party in payers),
        ]
        for extra in own.intersection(extras):
            message = (
                "the collections seem to include a true-up, which would move the bank "
                "twice. Record it in the month that it corrects, with the kind true_up"
            )
            yield Finding("warning", "true_up_twice", message, place, extra)


def _pinned(projections: Ledger, tariff: Tariff, book: Book) -> dict[str, Any]:
    """The bills and the journal of the book's first open month."""
    month, pending = book.first_open, OpenMonths(projections, tariff, book)
    bills = bills_due(tariff, book, month)
    pending.add_true_ups(bills)
    if pending.held_up:
        raise pending.held_up[0]
    return {
        "bills": [line._asdict() for line in bills.lines()],
        "true_ups": pending.true_up_parts(),
        "journal": [m._asdict() for m in (*pending.moves(month), *pending.prior_period_moves())],
    }


def figures_of(projections: Ledger, book: Book, month: str) -> str:
    """A digest of all that closing through a month would fix."""
    tariff = tariff_of(book)
    pending, later = OpenMonths(projections, tariff, book), months.span(book.first_open, month)[1:]
    rest = [(bills_due(tariff, book, each).lines(), pending.moves(each)) for each in later]
    return digest(_pinned(projections, tariff, book), rest)


def close_event(refold: Refold, tariff: Tariff, accounts: Accounts) -> Event:
    """For the first open month of the book, as far as it is folded."""
    book, root = refold.book(), refold.tree.root.hex()
    refold.keep_balances(tariff)
    data = {"book": book.name, "month": book.first_open, "position": book.position, "root": root}
    data |= {"tariff": tariff.name, "rules": tariff.rules, "accounts": accounts._asdict()}
    data |= {"basis": basis_of(tariff, book), **_pinned(refold.into, tariff, book)}
    for asked in book.entries(CLOSE_REQUESTED, book.first_open)[-1:]:
        data |= {name: asked.data[name] for name in asked.data.keys() & {"prepared_by"}}
    return own_event(MONTH_CLOSED, f"close:{book.first_open}", root, data)


def _report(book: Book, month: str, bills: list[Any], found: list[Finding], **facts: Any) -> Report:
    totals = [
        Line(**line)
        for line in bills
        if line["figure"] in ("true_up", "total") and not line["pool"]
    ]
    return Report("close", book.name, book.position, month, totals, found, names_in(book), facts)


def draft(query: BookQuery, month: str, kafka: TopicEnds | None = None) -> Report:
    """The checklist. Records nothing."""
    book, ledger = query.book, query.log.ledger
    span = _to_close(query.tariff, book, month)
    found = _checklist(query.log, ledger, book, span)
    found += unread.for_a_draft(ledger, kafka)
    is_ready = all(each.severity != "serious" for each in found)
    bills = query.bill(month).as_json()["figures"] if is_ready and _has_bills(query, month) else []
    lines = [{name: line[name] for name in Line._fields} for line in bills]
    return _report(book, month, lines, found, draft=True, ready=is_ready, months=span)


def _has_bills(query: BookQuery, month: str) -> bool:
    return bool(bills_due(query.tariff, query.book, month).figures)


def close(ledger: Ledger, name: str, request: Request, by: str = "") -> Report:
    """Close a month and every open one before it, each with an event of its own."""
    with ledger.reading():
        query = BookQuery(ledger, name)
        _to_close(query.tariff, query.book, request.month)
    heading = f"{name} cannot be closed through {request.month}"
    kafka = wait_for_kafka(ledger, name, request.kafka, heading, ignore=request.ignore_unread)
    request = replace(request, unread=kafka.cause)
    with from_events(ledger, name, by) as (refold, session):
        book = refold.book()
        tariff = tariff_of(book)
        span = _to_close(tariff, book, request.month)
        refold.keep_balances()
        found = _checklist(refold.log, refold.into, book, span)
        if stops := [each.message for each in found if each.severity == "serious"]:
            raise Incomplete(heading, stops)
        found += (*kafka.findings, *unread.recorded(kafka.cause))
        if request.shown:
            check_as_shown(request.shown, figures_of(refold.into, book, request.month))
        if request.stated:
            session.offer([(request_event(book, request, refold.tree.root.hex()), None)])
        for _ in span:
            refold.advance(refold.log.size())
            event = close_event(refold, tariff, request.accounts)
            session.offer([(event, None)])
        data = event["data"]
        facts = {"root": data["root"], "by": event["by"], **request.stated}
        report = _report(
            book, request.month, data["bills"], found, draft=False, months=span, **facts
        )
        report.position = data["position"]
    report.findings += (Finding("warning", "clock", each) for each in session.outcome.warnings)
    return report


def recorded_closes(log: Log, position: int) -> list[tuple[int, str, str]]:
    """The position, type and month of each close and request, from the events themselves."""
    return sorted(
        (event["position"], event["type"], event["data"]["month"])
        for event in log.starting_with(OWN_SOURCE, "close:")
        if event["type"] in (CLOSE_REQUESTED, MONTH_CLOSED) and event["position"] <= position
    )


def check_event(refold: Refold, position: int) -> Event:
    """Make a close or its request again from the events before it. Any difference is a `Fault`."""
    log = refold.log
    refold.advance(position - 1)
    stored, book = log.at(position), refold.book()
    which = f"{log.book}: the close of {stored['data']['month']} (event {position})"
    try:
        if stored["type"] == CLOSE_REQUESTED:
            expected = request_event(book, Request.of(stored["data"]), refold.tree.root.hex())
        else:
            asked = book.entries(CLOSE_REQUESTED, book.first_open)
            accounts = Request.of(asked[-1].data).accounts if asked else USUAL
            expected = close_event(refold, tariff_of(book, stored["data"]["rules"]), accounts)
    except Refusal as refusal:
        raise Fault(f"{which} cannot be computed from its events: {refusal}") from None
    check_same_event(which, stored, expected)
    return stored


def replay(log: Log, position: int, month: str) -> Report:
    """A closed month's bills, once they and its journal have come out the same from the events."""
    closes = {m: at for at, kind, m in recorded_closes(log, position) if kind == MONTH_CLOSED}
    if months.check(month) not in closes:
        state = f"it is closed through {max(closes)}" if closes else "it has no closed month"
        raise NotFound(f"{month} of {log.book} is not closed; {state}")
    with refolding(log) as refold:
        event = check_event(refold, closes[month])
        data, book = event["data"], refold.book()
        refold.advance(closes[month])
    facts = {"issued": True, "root": data["root"], "by": event["by"], "matches": True}
    lines = [Line(**line) for line in data["bills"]]
    facts["journal_entries"] = len(data["journal"])
    return Report("bill", log.book, data["position"], month, lines, [], names_in(book), facts)
