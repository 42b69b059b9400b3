"""A book run forward: each filing is made as it falls due, and its rates are billed."""

import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from copy import copy
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property
from typing import Any, NamedTuple

from costbank.usecases.filing import acts, effect, filings
from costbank.usecases.filing.acts import Moment, Step
from costbank.usecases.filing.one_pass import OnePass
from costbank.usecases.filing.orders import Decision
from costbank.usecases.forecasting.assuming import assuming, described, given, partly_given
from costbank.usecases.forecasting.scaling import Scale, scaled
from costbank.usecases.querying.book_query import BookQuery
from costbank.usecases.querying.report import Report
from costbank_events import months
from costbank_events.errors import Incomplete, Refusal
from costbank_events.models import CostRecorded, SalesRecorded
from costbank_events.remedies import Remedy
from costbank_projections.bank_month import BankMonth
from costbank_tariffs.book import Book
from costbank_tariffs.figures import Place, dollars
from costbank_tariffs.findings import without_way_back
from costbank_tariffs.records import Line
from costbank_tariffs.statement import Finding, Statement, line_of

FORMULA = "formula"
_MOST_MONTHS = 120
# In an outlook these are a matter of course.
_EXPECTED = ("accrued_revenue", "estimated_sales", "far_month")

Ordering = Callable[[str], Sequence[Line]]
"""For the filing through a month, the rates to put in place of its own."""


class Month(NamedTuple):
    balances: BankMonth
    rates: list[Line]


@dataclass
class Case:
    """One way in which the months may go."""

    name: str
    book: Book
    """With the outlook's filings."""
    months: dict[str, Month]
    filed: list[Step]
    findings: list[Finding]
    level: dict[str, Any] | None = None


def balance_of(
    book: Book, lines: Sequence[Line], party: str = "", pool: str = "", bank: str = ""
) -> Fraction:
    """The sum of a month's banks, or of some. A group's figure already holds its members'."""
    names = [bank] if bank else book.traits.balance_names
    whose = ["", party] if party else ["", *book.members("")]
    chosen = (x for x in lines if x.figure in names and x.party in whose and pool in ("", x.pool))
    return sum((Fraction(line.value) for line in chosen), Fraction())


def _latest_month(query: BookQuery) -> str:
    book, latest = query.book, query.timeline.latest
    sold = query.tariff.latest_month(book, latest, actual=True)
    spent = (
        m
        for m in reversed(book.months_with(CostRecorded.type))
        if m <= latest and given(book, CostRecorded.type, m)
    )
    return max(book.opened, book.closed, min(filter(None, (sold, next(spent, ""))), default=""))


def skipped_months(query: BookQuery) -> list[str]:
    """Of the last twelve, the open months that have neither costs nor sales, and need them."""
    book, latest = query.book, _latest_month(query)
    recorded = book.months_with(CostRecorded.type, SalesRecorded.type)
    empty = (m for m in months.twelve(latest)[:-1] if m >= book.first_open and m not in recorded)
    return [month for month in empty if query.tariff.missing_in(book, month)]


def present_month(query: BookQuery) -> str:
    """The latest month that has its costs and its actual sales, with none skipped before it."""
    before = (months.add(month, -1) for month in skipped_months(query))
    return max(query.book.opened, next(before, _latest_month(query)))


class Outlook:
    """It reads within the query's transaction, and writes nothing."""

    def __init__(
        self, query: BookQuery, last: str, known: Book | None = None, scales: Sequence[str] = ()
    ) -> None:
        """`known` is the book with the inputs that are known for the months to come."""
        book, tariff, present = known or query.book, query.tariff, present_month(query)
        if not tariff.files_every_period:
            raise Refusal(f"{tariff.name} has no banks, and no filing of it falls due")
        if months.check(last) < present:
            raise Refusal(
                f"an outlook looks past the book's latest month, {present}; {last} is before it"
            )
        if months.between(present, last) > _MOST_MONTHS:
            raise Refusal(f"{last} is over ten years past the book's latest month, {present}")
        self.query, self.last, self.span = query, last, months.span(present, last)
        self.scales = list(map(Scale.read, scales))
        self._heading = f"{book.name} cannot be run forward to {last}"
        unclosed = [month for month in self.span if month > book.closed]
        book, assumed = assuming(book, unclosed)
        self.assumed = sorted(map(described, assumed))
        self._notes = list(partly_given(book, self.span[1:]))
        for scale in self.scales:
            book = scaled(book, query.book, scale, self.span)
        self._lacking = [
            cause for month in unclosed for cause in book.traits.missing_in(book, month)
        ]
        self._start, self._pass = replace(acts.drafting(query), book=book), OnePass()

    def _refusal(self, causes: Sequence[str]) -> Incomplete:
        """With all that the months lack, and not only what stopped the first of them."""
        book, lacking = self._start.book, list(self._lacking)
        billed = [
            m for m in self._periods_from(self.span[0]) if book.traits.effective(m) <= self.last
        ]
        with suppress(Incomplete):
            lacking += book.traits.missing(book, billed[-1]) if lacking and billed else ()
        # A month that is given stands in for the same month of each later year.
        dated = [(re.findall(r"([0-9]{4}-[0-9]{2})\)$", each), each) for each in lacking or causes]
        horizon = months.add(min((m for its, _ in dated for m in its), default=self.last), 11)
        named = [each for its, each in sorted(dated) if its <= [horizon]]
        hint = "the same month a year before has nothing to go on, so give it " + Remedy.SUPPOSE()
        return Incomplete(self._heading, [*filings.gathered(named), hint])

    def _periods_from(self, through: str) -> Iterator[str]:
        tariff = self._start.book.traits
        span = months.span(through, self.last) if tariff.headline else []
        return (month for month in span if tariff.schedule(month).ends_period)

    def _filing(
        self, at: Moment, through: str, one_pass: OnePass, found: list[Finding]
    ) -> Step | None:
        """None if it lacks an input, and no month of the outlook would be billed at its rates."""
        try:
            return filings.Request(through).step(at, one_pass)
        except Incomplete as error:
            if at.book.traits.effective(through) <= self.last:
                raise self._refusal(error.problems) from None
            message = f"the filing through {through} is left out, since {error.problems[0]}"
            found.append(Finding("note", "filing_left_out", message))
            return None

    @cached_property
    def _first(self) -> Step | None:
        """The next filing, which all cases share. A book's first is the first that can be made."""
        at, book = self._start, self._start.book
        periods = list(self._periods_from(book.traits.next_period(book)))
        for index, through in enumerate(periods if not book.filings else ()):
            with suppress(Incomplete):
                step = filings.Request(through).step(at, self._pass)
                if index:
                    message = f"no earlier filing can be made, so the first is through {through}"
                    self._notes.append(Finding("note", "first_filing", message))
                return step
        return self._filing(at, periods[0], self._pass, self._notes) if periods else None

    def first_statement(self) -> Statement:
        if not (step := self._first):
            raise Refusal(
                f"no filing falls due by {self.last}, so no other rates can be tried in it"
            )
        assert step.statement
        return step.statement

    def next_filing(self) -> Report:
        """The filing in which other rates can be tried."""
        return Report.of("filing", self._start.book, self.first_statement())

    def with_rates(self, name: str, rates: Sequence[Line]) -> Case:
        """As if an order put these rates in the next filing. Later ones are the formula's."""
        first = self.next_filing().month
        return self.case(name, lambda through: rates if through == first else ())

    def case(self, name: str = FORMULA, ordering: Ordering = lambda _: ()) -> Case:
        at, step = self._start, self._first
        one_pass, filed, found = copy(self._pass), list[Step](), list(self._notes)
        while step:
            through = step.event["data"]["through"]
            filed.append(step)
            at = at.plus(step.event)
            if rates := ordering(through):
                at = at.plus(Decision(through, "outlook", rates=rates).step(at).event)
            following = next(self._periods_from(months.add(through, 1)), "")
            step = self._filing(at, following, one_pass, found) if following else None
        book = at.book
        try:
            kept = list(one_pass.next(at, book).months(self.span[0], self.last))
        except Incomplete as error:
            raise self._refusal(error.problems) from None
        if self._lacking:
            raise self._refusal([])
        rates_in = (map(line_of, book.traits.rates_in_force(book, each.month)) for each in kept)
        by_month = {k.month: Month(k, list(its)) for k, its in zip(kept, rates_in, strict=True)}
        found += self._about_overdue(book, filed)
        return Case(name, book, by_month, filed, [*found, *self._findings(kept, filed)])

    def _about_overdue(self, book: Book, filed: Sequence[Step]) -> Iterator[Finding]:
        if not filed:
            return
        first = filed[0].event["data"]
        start, overdue = first["in_force_from"], f"the filing through {first['through']} is overdue"
        if start > first["effective"]:
            message = f"{overdue}. Its rates start in {start}, since earlier months are closed"
            yield Finding("warning", "starts_late", message)
        billed = months.span(max(start, book.opened), self.span[0]) if start <= self.span[0] else []
        if not book.traits.prices_own_month and (
            by := effect.repriced(self._start.book, book, billed)
        ):
            amount = sum(by.values(), Fraction())
            message = (
                f"{overdue}. Made now, "
                f"it and any later ones change the bills for {months.listed(list(by))}, which "
                f"already had sales, by {dollars(amount)}"
            )
            yield Finding("warning", "repriced", message, amount=amount)

    def _findings(self, kept: Sequence[BankMonth], filed: Sequence[Step]) -> list[Finding]:
        """Each in its month. What a filing says of months before the outlook is not repeated."""
        said = [(each.month, each.findings) for each in kept]
        said += (
            (step.statement.month, step.statement.findings) for step in filed if step.statement
        )
        dated = (
            each._replace(
                message=without_way_back(each.message),
                place=each.place.at(each.place.month or month),
            )
            for month, found in said
            for each in found
            if each.severity != "info" and each.code not in _EXPECTED
        )
        found = [each for each in dict.fromkeys(dated) if each.place.month >= self.span[0]]
        if collected := [each for each in self.assumed if each.type == "collection.recorded"]:
            message = "collections are assumed as a year before, so they do not follow the rates"
            place = Place(month=collected[0].month)
            found.append(Finding("warning", "assumed_collections", message, place))
        return sorted(found, key=lambda each: each.place.month)
