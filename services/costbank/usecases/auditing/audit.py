"""What an auditor should look at in a filing. The tariff finds what is its own; this, the rest."""

from collections import defaultdict
from collections.abc import Iterator
from datetime import UTC, datetime
from fractions import Fraction
from statistics import median
from typing import get_args

from costbank.usecases.filing import acts, control_totals, filings, orders
from costbank.usecases.filing.records import filed_report, find_filing, recorded_docket
from costbank.usecases.filing.replay import Late, as_filed, changes_from, late_events
from costbank.usecases.querying.book_query import BookQuery
from costbank.usecases.querying.events import describe
from costbank.usecases.querying.report import Report
from costbank_events import months
from costbank_events.errors import quoted
from costbank_events.event import Event, month_of
from costbank_events.models import (
    APPROVAL_SET,
    FILING_ORDERED,
    FILING_WITHDRAWN,
    MONTH_CLOSED,
    PREFIX,
    CostRecorded,
    SalesRecorded,
)
from costbank_ledger.log import Log
from costbank_projections.cells import cell_of
from costbank_projections.read import reversals
from costbank_projections.refold import Refold, refolding
from costbank_tariffs.book import Book
from costbank_tariffs.docket import Docket
from costbank_tariffs.figures import Place, dollars
from costbank_tariffs.statement import Finding, Severity
from costbank_tariffs.stored import Filing

# Past this many findings of one code, the smallest are summed into one.
_LISTED = 50
_WEIGHT = get_args(Severity)


def audit(query: BookQuery, through: str, revision: int | None = None) -> Report:
    """The filing's figures with its findings, serious ones first. A period not filed is drafted."""
    log, docket = query.log, recorded_docket(query.log, query.position)
    due = query.tariff.schedule(months.check(through)).due
    with refolding(log) as refold:
        if revision is None and not docket.of_period(through):
            book, report = query.book, filings.draft(query, filings.Request(through))[0]
            if due and datetime.now(UTC).date().isoformat() > due:
                message = f"due by {due}, and not filed"
                report.findings.append(Finding("warning", "past_due", message))
        else:
            filing = find_filing(docket, log.book, through, revision)
            book, report = _of_filing(query, refold, docket, filing)
            report.findings += _since_filed(query, refold, docket, filing)
        period = months.span(months.add(through, 1 - query.tariff.period_months), through)
        since = 0
        if earlier := [filing for filing in docket.filings if filing.through < through]:
            since = earlier[-1].position
            for late in late_events(log, earlier[-1], book.position):
                if late.event.get("late"):
                    why = (
                        f"came after the filing through {earlier[-1].through}, and before this one"
                    )
                    report.findings += _late(late, "note", why)
        report.findings += _about_closes(log, query.book, period)
        report.findings += _reversed(log, book, period, since)
        report.findings += _entered_twice(log, book, period)
        report.findings += _outliers(book, through, period)
        report.findings += control_totals.gaps(log, query.book, through)
        report.findings += control_totals.undeclared(query.book, period)
    report.findings = _ranked(report.findings)
    return report


def _of_filing(
    query: BookQuery, refold: Refold, docket: Docket, filing: Filing
) -> tuple[Book, Report]:
    log, due = query.log, query.tariff.schedule(filing.through).due
    (at, event, _), statement = as_filed(refold, filing)
    book, review = at.book, filings.review(at, event)[1]
    refold.advance(filing.entry.position)
    report = filed_report(log, Report.of("filing", book, statement, draft=False), filing, docket)
    report.findings += _by_one_person(event, "this filing")
    for change in changes_from(filing, report.lines):
        place = Place(change.line.party, change.line.pool)
        report.findings.append(Finding("serious", "does_not_replay", str(change), place))
    # An order that dates the rates, or a withdrawal, has put right what the filing repriced.
    rates = docket.rates_of(filing)
    is_redated = not rates or (rates.order and (rates.order.suspends or rates.order.in_force_from))
    report.findings += (
        each for each in review if not (is_redated and each.code in ("repriced", "starts_late"))
    )
    # A filing that was withdrawn met no deadline.
    first = next((each for each in docket.filings if each.through == filing.through), filing)
    if due and (day := log.at(first.entry.position)["recorded"][:10]) > due:
        message = f"due by {due}, and recorded as filed on {day}"
        report.findings.append(Finding("warning", "past_due", message))
    return book, report


def _since_filed(
    query: BookQuery, refold: Refold, docket: Docket, filing: Filing
) -> Iterator[Finding]:
    """The orders, the withdrawal and the late events that came after a filing."""
    log = query.log
    for late in late_events(log, filing, query.position):
        yield from _late(late, "warning", "came after this filing, and is not in it")
    yield from query.timeline.findings(after=filing.position)
    for entry in docket.entries:
        data = entry.data
        if entry.type not in (FILING_ORDERED, FILING_WITHDRAWN) or (
            data["through"] != filing.through or entry.position < filing.position
        ):
            continue
        event = log.at(entry.position)
        what = "order" if entry.type == FILING_ORDERED else "withdrawal"
        message = f"{what} (event {entry.position}, by {event['by']}): {describe(event)}"
        yield Finding("note" if what == "order" else "warning", what, message)
        yield from _by_one_person(event, f"the {what}")
        found = orders.consequences(*acts.replaying(refold, entry.position))[1]
        for each in (each for each in found if each.severity == "warning"):
            yield each._replace(message=f"by the {what} at event {entry.position}, " + each.message)


def _by_one_person(event: Event, what: str) -> Iterator[Finding]:
    if (by := event.get("by")) and event["data"].get("prepared_by", by) == by:
        message = f"one person, {by}, both prepared and approved {what} (event {event['position']})"
        yield Finding("note", "one_person", message)


def _about_closes(log: Log, book: Book, period: list[str]) -> Iterator[Finding]:
    """Who closed the period's months, and any end to the book's rule of two people."""
    alone: dict[str, list[str]] = defaultdict(list)
    for entry in book.entries(MONTH_CLOSED, period[0], period[-1]):
        if entry.data.get("prepared_by", by := log.recorder(entry.position)) == by:
            alone[by].append(entry.month)
    for by, closed in alone.items():
        message = (
            f"one person, {by}, both prepared and approved the close of {months.listed(closed)}"
        )
        yield Finding("note", "one_person", message)
    for entry in (each for each in book.entries(APPROVAL_SET) if each.data["people"] == 1):
        who = f"event {entry.position}, by {log.recorder(entry.position)}"
        yield Finding("warning", "one_person", f"the book stopped requiring two people ({who})")


def _place(event: Event) -> Place:
    return Place(event["data"].get("party", ""), event["data"].get("pool", ""), month_of(event))


def _amount(event: Event) -> Fraction | None:
    return Fraction(event["data"]["amount"]) if "amount" in event["data"] else None


def _named(event: Event) -> str:
    what = event["type"].removeprefix(PREFIX).removesuffix(".recorded")
    return f"{what} {quoted(event['id'])} (event {event['position']})"


def _late(late: Late, severity: Severity, why: str) -> Iterator[Finding]:
    if not month_of(late.about):
        return
    amount, what = _amount(late.about), _named(late.about)
    if late.event is not late.about:
        amount, what = (
            amount and -amount,
            f"the reversal (event {late.event['position']}) of {what}",
        )
    yield Finding(severity, "late_event", f"{what} {why}", _place(late.about), amount)


def _reversed(log: Log, book: Book, period: list[str], since: int) -> Iterator[Finding]:
    for target, position in list(reversals(log, book.position)):
        event = log.at(target)
        if month_of(event) in period or (position > since and month_of(event) <= period[-1]):
            message = f"{_named(event)} was reversed by event {position}"
            if memo := log.at(position)["data"].get("memo"):
                message += f": {quoted(memo)}"
            yield Finding("note", "reversed_event", message, _place(event), _amount(event))


def _entered_twice(log: Log, book: Book, period: list[str]) -> Iterator[Finding]:
    crowded = {
        each.cell: each
        for month in period
        for each in book.totals(CostRecorded.type, month)
        if each.events > 1
    }
    if not crowded:
        return
    gone = {target for target, _ in reversals(log, book.position)}
    index = {tuple(cell): number for number, cell in enumerate(crowded)}
    seen: dict[str, int] = {}
    first, last = min(t.first for t in crowded.values()), max(t.last for t in crowded.values())
    for event in log.events(first, last, [[CostRecorded.type]]):
        data, position = event["data"], event["position"]
        number = index.get(cell_of(event["type"], data) or ())
        if number is None or position in gone or data["amount"] == "0.00":
            continue
        if (earlier := seen.setdefault(f"{number} {data['amount']}", position)) != position:
            amount = Fraction(data["amount"])
            message = (
                f"{_named(event)} looks like {_named(log.at(earlier))} entered again: "
                f"both are {dollars(amount)}"
            )
            yield Finding("warning", "entered_twice", message, _place(event), amount)


def _outliers(book: Book, through: str, period: list[str]) -> Iterator[Finding]:
    """Months over six median deviations from the year's median, and over half of it away."""
    for event_type in (CostRecorded.type, SalesRecorded.type):
        series: dict[tuple[str, str], dict[str, Fraction]] = defaultdict(
            lambda: defaultdict(Fraction)
        )
        is_cost = event_type == CostRecorded.type
        for month in months.twelve(through):
            for each in book.totals(event_type, month):
                if each.cell.kind in ("actual", "correction"):
                    size = Fraction(each.cents, 100) if is_cost else Fraction(each.watt_hours, 1000)
                    series[each.cell.party, each.cell.pool][month] += size
        for (party, pool), by_month in series.items():
            usual = median(by_month.values())
            spread = median(abs(value - usual) for value in by_month.values())
            for month, value in by_month.items() if len(by_month) >= 6 else []:
                gap = value - usual
                if month in period and abs(gap) > max(6 * spread, abs(usual) / 2):
                    sizes = [
                        dollars(v) if is_cost else f"{round(v):,} {book.traits.sales_unit}"
                        for v in (value, usual)
                    ]
                    message = (
                        f"{'cost' if is_cost else 'sales'} of {sizes[0]}, "
                        f"far from the year's median of {sizes[1]}"
                    )
                    place = Place(party, pool, month)
                    yield Finding("note", "outlier", message, place, gap if is_cost else None)


def _ranked(findings: list[Finding]) -> list[Finding]:
    by_code: dict[tuple[Severity, str], list[Finding]] = defaultdict(list)
    for finding in sorted(
        dict.fromkeys(findings), key=lambda f: (_WEIGHT.index(f.severity), -abs(f.amount or 0))
    ):
        if finding.severity != "info":
            by_code[finding.severity, finding.code].append(finding)
    ranked = []
    for (severity, code), alike in by_code.items():
        ranked += alike[:_LISTED]
        if rest := alike[_LISTED:]:
            amount = sum((finding.amount or Fraction() for finding in rest), Fraction())
            message = f"{len(rest):,} more of this kind, none larger than those above"
            ranked.append(Finding(severity, code, message, amount=amount or None))
    return ranked
