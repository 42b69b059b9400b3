"""What becomes of a filing: the regulator's orders, and the filer's withdrawal."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from decimal import Decimal
from functools import partial
from typing import Any

from costbank.usecases.filing import in_force
from costbank.usecases.filing.filings import from_events
from costbank.usecases.filing.records import entry_of, facts_of, find_filing, own_event
from costbank.usecases.querying.report import Report
from costbank.usecases.recording.reversals import checked_reason
from costbank_events.errors import Conflict, Problems, Refusal, unknown
from costbank_events.event import Event
from costbank_events.fields import exact
from costbank_events.models import FILING_ORDERED, FILING_WITHDRAWN
from costbank_ledger.ledger import Ledger
from costbank_tariffs.book import Book
from costbank_tariffs.docket import Filing, Key
from costbank_tariffs.figures import Place
from costbank_tariffs.records import Entry, Line
from costbank_tariffs.registry import tariff_of
from costbank_tariffs.statement import Finding, Statement
from costbank_tariffs.tariff import Tariff

_TIMES_FILED = 5
_IF_REPRICED = "If the order is for later bills only, record it again with `--in-force-from {next}`"


@dataclass(frozen=True)
class Decision:
    """With nothing but its reference, it approves the filing as filed."""

    through: str
    reference: str
    suspend: bool = False
    in_force_from: str = ""
    rates: Sequence[Line] = ()

    @classmethod
    def of(cls, data: dict[str, Any]) -> "Decision":
        rates = [Line(**rate) for rate in data.get("rates", [])]
        how = data.get("suspended", False), data.get("in_force_from", ""), rates
        return cls(data["through"], data["reference"], *how)


def _standing(book: Book, through: str) -> Filing:
    filing = find_filing(book.docket, book.name, through)
    if book.docket.withdrawal_of(filing):
        raise Conflict(f"the filing through {through} was withdrawn; file the period again first")
    return filing


def order_event(tariff: Tariff, book: Book, root: str, decision: Decision) -> Event:
    filing = _standing(book, decision.through)
    data: dict[str, Any] = {"book": book.name, "through": filing.through}
    data |= {
        "revision": filing.revision,
        "reference": checked_reason(decision.reference, "a reference"),
    }
    if decision.suspend:
        if decision.in_force_from or decision.rates:
            raise Refusal(
                "a suspension has no month and no rates. For rates that start later by "
                "themselves, give only the month in force"
            )
        data["suspended"] = True
    if decision.in_force_from:
        data["in_force_from"] = in_force.checked_start(
            tariff, filing.through, decision.in_force_from
        )
    if decision.rates:
        data["rates"] = _checked_rates(tariff, book, filing, decision.rates)
    return own_event(FILING_ORDERED, f"filing:{filing.through}:{filing.revision}:order", root, data)


def _checked_rates(
    tariff: Tariff, book: Book, filing: Filing, lines: Sequence[Line]
) -> list[dict[str, str]]:
    values: dict[Key, str] = {}
    problems = []
    for line in lines:
        try:
            filed = _filed_rate(tariff, filing, line)
            value = f"{exact(line.value, 12, len(filed.value.partition('.')[2])):f}"
            tariff.check_ordered(book, filing, filed._replace(value=value))
            if Decimal(values.setdefault(line.key, value)) != Decimal(value):
                raise Refusal("is given twice, with two values")
        except (Refusal, ValueError) as cause:
            problems.append(
                f"{line.figure} ({Place(line.party, line.pool)}): {cause}".replace(" ()", "")
            )
    if problems:
        raise Problems("the order was not recorded", problems)
    return [dict(zip(Line._fields, (*key, values[key]), strict=False)) for key in sorted(values)]


def _filed_rate(tariff: Tariff, filing: Filing, line: Line) -> Line:
    if line.figure not in tariff.orderable:
        rates = ", ".join(tariff.orderable) or "none"
        raise Refusal(f"is not a rate that an order can change; {tariff.name} has {rates}")
    if line.key not in filing.lines:
        places = [str(Place(*key[:2])) for key in filing.lines if key[2] == line.figure]
        raise Refusal(
            f"is not in the filing: {unknown('party and pool', str(Place(*line.key[:2])), places)}"
        )
    return filing.lines[line.key]


def withdrawal_event(book: Book, root: str, through: str, reason: str) -> Event:
    filing = _standing(book, through)
    if through != (latest := book.filings[-1].through):
        raise Conflict(
            f"only the latest filing can be withdrawn, the one through {latest}: it builds on "
            "this one. Withdraw that first, or record an order on this one"
        )
    data = {"book": book.name, "through": through, "revision": filing.revision}
    data["reason"] = checked_reason(reason)
    return own_event(FILING_WITHDRAWN, f"filing:{through}:{filing.revision}:withdrawal", root, data)


def consequences(tariff: Tariff, book: Book, entry: Entry, today: str) -> Iterator[Finding]:
    """Of the order or withdrawal that comes next in `book`."""
    is_order, through = entry.type == FILING_ORDERED, entry.data["through"]
    is_dated = "in_force_from" in entry.data or "suspended" in entry.data or tariff.prices_own_month
    remedy = _IF_REPRICED if is_order and not is_dated else ""
    yield from in_force.repricing(tariff, book, entry, today, remedy)
    docket = book.docket.plus(entry)
    latest = docket.latest_rates(through)
    earlier = [each for each in docket.rates if each.filing.through == through][:-1]
    for rates in (each for each in earlier if each.start):
        message = (
            f"revision {rates.filing.revision} was in force from {rates.start}, before it was "
            "amended, and this order leaves that as it was"
        )
        yield Finding("note", "earlier_revision", message)
    filing = docket.of_period(through)[-1]
    if latest and latest.start and not tariff.prices_own_month:
        holding = docket.in_force(latest.start)[0].filing.through
        if holding != through:
            message = (
                f"these rates are never billed: the filing through {holding} is in force by then"
            )
            yield Finding("warning", "overtaken", message)
    for rate in entry.data.get("rates", []):
        was = filing.lines[rate["party"], rate["pool"], rate["figure"]].value
        if 0 < _TIMES_FILED * abs(Decimal(was)) < abs(Decimal(rate["value"])):
            message = (
                f"the ordered {rate['figure']} of {rate['value']} is many times the filed {was}. "
                "If it is a mistake, record the order again"
            )
            yield Finding("warning", "unusual_amount", message, Place(rate["party"], rate["pool"]))
    is_put_off = not latest or not "" < latest.start <= filing.effective
    if is_put_off and any(line.note == "stipulated" for line in filing.lines.values()):
        message = (
            f"the filing's stipulated rates are parameters, and stay in force from "
            f"{filing.effective} unless they are reversed"
        )
        yield Finding("warning", "stipulated_rate", message)


def order(ledger: Ledger, name: str, decision: Decision, by: str = "") -> Report:
    return _record(ledger, name, by, partial(order_event, decision=decision))


def withdraw(ledger: Ledger, name: str, through: str, reason: str, by: str = "") -> Report:
    return _record(
        ledger, name, by, lambda _, book, root: withdrawal_event(book, root, through, reason)
    )


def _record(
    ledger: Ledger, name: str, by: str, make: Callable[[Tariff, Book, str], Event]
) -> Report:
    """Gives the rates that are now in force in the month in which the filing's start."""
    with from_events(ledger, name, by) as (refold, session):
        book = refold.book()
        tariff = tariff_of(book)
        event = make(tariff, book, refold.tree.root.hex())
        session.offer([(event, None)])
        entry, through = entry_of(event), event["data"]["through"]
        after = book.with_docket(book.docket.plus(entry))
        facts = facts_of(find_filing(after.docket, name, through), after.docket)
        month = facts["rates_from"] or facts["in_force_from"]
        statement = Statement(month, tariff.rates_in_force(after, month))
        statement.findings += consequences(tariff, book, entry, session.book(name).writer.now[:7])
        del facts["root"]
        report = Report.of("rates", after, statement, through=through, by=event["by"], **facts)
        report.position = entry.position
        return report
