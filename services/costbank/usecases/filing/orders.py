"""What becomes of a filing: the regulator's orders, and the filer's withdrawal."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction
from typing import Self

from costbank.usecases.filing import acts, effect, in_force
from costbank.usecases.filing.acts import Act, Moment, Step
from costbank.usecases.filing.filings import IF_CLOSED
from costbank.usecases.filing.records import find_filing, standing_of
from costbank.usecases.querying.rates import rates_report
from costbank.usecases.querying.report import Report
from costbank.usecases.recording.reversals import checked_reason
from costbank.usecases.recording.settings import sets_rate_of
from costbank_events import months
from costbank_events.errors import Conflict, Problems, Refusal, unknown
from costbank_events.event import Event
from costbank_events.fields import exact
from costbank_events.models import FILING_ORDERED, FILING_WITHDRAWN, ParameterSet
from costbank_events.remedies import Remedy
from costbank_ledger.ledger import Ledger
from costbank_tariffs import stored
from costbank_tariffs.book import Book
from costbank_tariffs.figures import DOLLARS, PER_MONTH, Place
from costbank_tariffs.records import Entry, Key, Line
from costbank_tariffs.statement import Finding
from costbank_tariffs.stored import Filing
from costbank_tariffs.tariff import Tariff

_TIMES_FILED = 5
_IF_REFILED = "Filing the period again before the next close puts its rates back in those months"


@dataclass(frozen=True)
class _OnFiling(Act):
    through: str

    def _filing(self, book: Book) -> Filing:
        filing = find_filing(book.docket, book.name, self.through)
        if book.docket.withdrawal_of(filing):
            raise Conflict(
                f"the filing through {self.through} was withdrawn; file the period again first"
            )
        return filing

    def heading(self, book: str) -> str:
        return f"the {self.kind} was not recorded"

    def report(self, before: Moment, steps: Sequence[Step], after: Moment) -> Report:
        """The rates that are then in force, in the month in which the filing's start."""
        book = after.book
        facts = standing_of(find_filing(book.docket, book.name, self.through), book.docket)
        month = facts["rates_from"] or facts["in_force_from"]
        report = rates_report(after.log, book, month, through=self.through, **facts)
        for at, event, _ in steps:
            report.facts["effect"], found = consequences(at, event)
            report.findings += found
        if not steps and (rates := book.docket.latest_rates(self.through)) and rates.order:
            if before.purpose != "draft":
                entry = rates.order.entry
                # An order of format 2 printed no root, but the one through its event binds it too.
                report.position, root = entry.position, after.log.root_at(entry.position)
                report.facts |= {"root": root, "by": after.log.recorder(entry.position)}
            message = "this order is already the latest on the filing, so nothing was recorded"
            report.findings.append(Finding("note", "already_recorded", message))
        return report


@dataclass(frozen=True)
class Decision(_OnFiling):
    """With nothing but its reference, it approves the filing as filed."""

    kind = "order"

    reference: str
    suspend: bool = False
    in_force_from: str = ""
    rates: Sequence[Line] = ()
    already_billed: bool = False
    """That closed months were really billed at these rates, so that they need no true-up."""
    docket_at: int | None = None
    """If given, the position of the docket's last event when the order was written."""

    @classmethod
    def as_recorded(cls, at: Moment, event: Event) -> Self:
        data = event["data"]
        rates = [Line(**rate) for rate in data.get("rates", [])]
        how = data.get("suspended", False), data.get("in_force_from", ""), rates
        said = {name: data[name] for name in ("already_billed", "prepared_by") if name in data}
        return cls(data["through"], data["reference"], *how, **said)

    def check(self, book: Book) -> None:
        self._filing(book)
        if self.suspend and (self.in_force_from or self.rates):
            raise Refusal(
                "a suspension has no month and no rates. For rates that start later by "
                "themselves, give only the month in force"
            )
        if self.docket_at not in (None, book.acts[-1].position):
            raise Conflict(
                "this form was already sent, or another filing or order has been recorded since "
                "it was shown. Nothing was recorded now"
            )

    def _data(self, at: Moment) -> stored.Data:
        book, tariff, filing = at.book, at.book.traits, self._filing(at.book)
        start = self.in_force_from
        if self.already_billed and not start and filing.revision == 1:
            start = filing.request.get("in_force_from", filing.effective)
        return stored.order(
            at.format,
            book=book.name,
            through=filing.through,
            revision=filing.revision,
            reference=checked_reason(self.reference, "a reference"),
            suspended=self.suspend,
            in_force_from=start and in_force.checked_start(tariff, filing.through, start),
            rates=_checked_rates(book, filing, self.rates),
            ends=[] if self.suspend else [e.position for e in _settings(book, filing, start)],
            prepared_by=self.prepared_by,
        )

    def count(self, at: Moment) -> int:
        """The same order again changes nothing."""

        def decided(data: stored.Data) -> stored.Data:
            aside = ("format", "prepared_by", "already_billed", "billed")
            return {name: value for name, value in data.items() if name not in aside}

        rates = at.book.docket.latest_rates(self.through)
        order = rates.order.entry.data if rates and rates.order else {}
        is_again = decided(order) == decided(self._data(at))
        return int(not is_again or (self.already_billed and "already_billed" not in order))

    def step(self, at: Moment) -> Step:
        data = self._data(at)
        event = at.event(FILING_ORDERED, f"filing:{self.through}:{data['revision']}:order", data)
        if self.already_billed:
            billed = effect.already_billed(at.plus(event), self.through)
            event["data"] = stored.already_billed(data, billed)
        return Step(at, event)


def _settings(book: Book, filing: Filing, start: str) -> list[Entry]:
    """The settings of a filing's rates, from its month until the next period's rates are due."""
    later = months.span(months.add(filing.through, 1), months.add(filing.through, 12))
    tariff = book.traits
    through = next(m for m in later if tariff.schedule(m).ends_period or m == later[-1])
    last = max(months.add(tariff.effective(through), -1), start, filing.in_force_from)
    found = book.entries(ParameterSet.type, filing.effective, last)
    return [each for each in found if sets_rate_of(book, filing, each.data)]


def _checked_rates(book: Book, filing: Filing, lines: Sequence[Line]) -> list[Line]:
    tariff = book.traits
    values: dict[Key, str] = {}
    sums, problems = tariff.sums(list(filing.lines.values())), []
    for line in lines:
        try:
            filed = _filed_rate(tariff, filing, line)
            value = f"{exact(line.value, 12, len(filed.value.partition('.')[2])):f}"
            if filed.unit in (DOLLARS.name, PER_MONTH.name) and Fraction(value) * 100 % 1:
                raise Refusal(f"must be whole cents, not {value}")
            if filed.key in sums:
                own = (
                    f", or its {name}" for name in tariff.orderable if name not in tariff.headline
                )
                raise Refusal(f"is a group's sum. Give its members' {filed.figure}{''.join(own)}")
            if Decimal(values.setdefault(line.key, value)) != Decimal(value):
                raise Refusal("is given twice, with two values")
        except (Refusal, ValueError) as cause:
            problems.append(
                f"{line.figure} ({Place(line.party, line.pool)}): {cause}".replace(" ()", "")
            )
    if problems:
        raise Problems("the order was not recorded", problems)
    return [Line(*key, values[key]) for key in sorted(values)]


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


@dataclass(frozen=True)
class Withdrawal(_OnFiling):
    kind = "withdrawal"

    reason: str

    @classmethod
    def as_recorded(cls, at: Moment, event: Event) -> Self:
        data = event["data"]
        return cls(data["through"], data["reason"], prepared_by=data.get("prepared_by", ""))

    def check(self, book: Book) -> None:
        self._filing(book)
        if self.through != (latest := book.filings[-1].through):
            raise Conflict(
                f"only the latest filing can be withdrawn, the one through {latest}: it builds on "
                "this one. Withdraw that first, or record an order on this one"
            )

    def step(self, at: Moment) -> Step:
        revision = self._filing(at.book).revision
        data = stored.withdrawal(
            at.format,
            book=at.book.name,
            through=self.through,
            revision=revision,
            reason=checked_reason(self.reason),
            prepared_by=self.prepared_by,
        )
        id = f"filing:{self.through}:{revision}:withdrawal"
        return Step(at, at.event(FILING_WITHDRAWN, id, data))


def consequences(at: Moment, event: Event) -> tuple[stored.Data, list[Finding]]:
    """The effect of an order or a withdrawal, and what a filer should know of it."""
    book, after, data = at.book, at.plus(event).book, event["data"]
    is_order, through = event["type"] == FILING_ORDERED, data["through"]
    ended = [at.log.at(position)["data"]["month"] for position in data.get("ends", ())]
    starts = [*effect.starts_of(through, book, after), *ended]
    done = effect.effect_of(book, after, starts, at.today, at.projections)
    is_dated = "in_force_from" in data or "suspended" in data or book.traits.prices_own_month
    is_said = "suspended" in data or "already_billed" in data
    if_closed = ("" if is_said else IF_CLOSED) if is_order else _IF_REFILED

    def if_repriced(month: str) -> str:
        again = " again" * (at.purpose != "draft")
        remedy = Remedy.START_ORDER(month=month)
        return f"If the order is for later bills only, record it{again}" + remedy

    found = [*done.findings(if_repriced if is_order and not is_dated else None, if_closed)]
    found += _about_schedule(after, data)
    return done.as_json(), [*found, *_about_settings(book, after, through)]


def _about_schedule(book: Book, data: stored.Data) -> Iterator[Finding]:
    docket, tariff, through = book.docket, book.traits, data["through"]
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
    for rate in data.get("rates", []):
        was = filing.lines[rate["party"], rate["pool"], rate["figure"]].value
        if 0 < _TIMES_FILED * abs(Decimal(was)) < abs(Decimal(rate["value"])):
            message = (
                f"the ordered {rate['figure']} of {rate['value']} is many times the filed {was}. "
                "If it is a mistake, record the order again"
            )
            yield Finding("warning", "unusual_amount", message, Place(rate["party"], rate["pool"]))


def _about_settings(before: Book, after: Book, through: str) -> Iterator[Finding]:
    """The rates that were set by hand for the filing's months: each is ended, or named."""
    filing, rates = after.docket.of_period(through)[-1], after.docket.latest_rates(through)
    earlier = before.docket.latest_rates(through)
    start = rates.start if rates else ""
    covered = _settings(before, filing, start)
    # Until the next period is filed, these rates run on past their own months.
    later = [
        each
        for each in before.entries(ParameterSet.type, start or "9999", "9999")
        if each not in covered
        and sets_rate_of(before, filing, each.data)
        and after.docket.in_force(each.month)[0].filing.through == through
    ]
    for entry in (*covered, *later):
        position, _, month, data = entry
        what = f"{data['name']} was set by hand to {data['value']} (event {position})"
        if not start or month < start or entry in later:
            until = f"until {start}" if month < start else "from its month"
            message = f"{what}, and stays in force {until} unless that is reversed"
            yield Finding("warning", "stipulated_rate", message, entry.place)
        elif not (earlier and position in earlier.ended):
            # One that the filing itself stipulated has the filed value.
            is_filed = position < filing.position and month == filing.effective
            if not is_filed:
                message = f"{what}. The order ends that"
                yield Finding("warning", "setting_ended", message, entry.place)


def order(ledger: Ledger, name: str, decision: Decision, by: str = "") -> Report:
    return acts.record(ledger, name, decision, by)


def withdraw(ledger: Ledger, name: str, through: str, reason: str, by: str = "") -> Report:
    return acts.record(ledger, name, Withdrawal(through, reason), by)
