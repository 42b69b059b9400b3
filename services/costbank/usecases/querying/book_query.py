"""A book as of one position, and the questions that its projections answer."""

import re
from collections.abc import Iterator
from copy import copy
from datetime import UTC, date, datetime, time
from fractions import Fraction
from functools import cached_property
from itertools import islice
from typing import Any

from costbank.usecases.querying.rates import rates_report
from costbank.usecases.querying.report import Report, names_in, printed_on
from costbank.usecases.recording import settings
from costbank_events import months
from costbank_events.errors import Forbidden, Incomplete, NotFound, Refusal, quoted, unknown
from costbank_events.models import ParameterSet
from costbank_ledger.ledger import Ledger, this_month, timestamp
from costbank_ledger.log import Log, log_of
from costbank_projections.balances import Balances
from costbank_projections.bank_month import BankMonth
from costbank_projections.read import book_as_of
from costbank_tariffs.book import Book
from costbank_tariffs.figures import Place
from costbank_tariffs.parties import NEVER, Party
from costbank_tariffs.plausibility import Timeline, unusual_amounts
from costbank_tariffs.registry import under_rules
from costbank_tariffs.statement import Finding, Statement, WorksheetValue
from costbank_tariffs.stored import Amount, Close, bank_of
from costbank_tariffs.tariff import Tariff
from costbank_tariffs.true_ups import amounts_of

_MONTHS_AHEAD = 120
_LONGEST_WORKSHEET = 600


def position_of(log: Log, as_of: str) -> int:
    """The position that `as_of` means: itself, a time, the end of a day (UTC), or the head."""
    size = log.size()
    if not as_of:
        return size
    if re.fullmatch("[0-9]{1,18}", as_of):
        if not 1 <= int(as_of) <= size:
            raise NotFound(f"{log.book} has positions 1 to {size}, not {as_of}")
        return int(as_of)
    try:
        if len(as_of) == len("2014-06-30"):
            moment = datetime.combine(date.fromisoformat(as_of), time.max)
        else:
            # A plus sign arrives as a space when a URL does not escape it.
            moment = datetime.fromisoformat(re.sub(r"(:\d\d[.\d]*) (\d\d:\d\d)$", r"\1+\2", as_of))
        when = timestamp(moment if moment.tzinfo else moment.replace(tzinfo=UTC))
    except (ValueError, OverflowError):
        message = f"{quoted(as_of)} is neither a position nor a time such as 2014-08-29T17:00:00Z"
        raise Refusal(message) from None
    if position := log.position_at(when):
        return position
    raise NotFound(f"{log.book} was first recorded at {log.at(1)['recorded']}, after {as_of}")


class BookQuery:
    """Use it within one transaction: it reads the ledger as it goes."""

    member = ""
    """The party whose token is asking, if it is a member's."""
    own: frozenset[str] | None = None
    """The only parties that answers may show: that member, and its members if it is a group."""

    def __init__(self, ledger: Ledger, name: str, as_of: str = "") -> None:
        self.log = log_of(ledger, name)
        self.position = position_of(self.log, as_of)

    def seen_by(self, member: str) -> "BookQuery":
        """The same book, for a member who may see only its own figures."""
        own = frozenset([member, *self.book.members(member)])
        query = copy(self)
        query.member, query.own = member, own
        return query

    def of_book(self, supposed: Book) -> "BookQuery":
        """For asking the book as it would be with events that are not recorded."""
        query = BookQuery(self.log.ledger, self.log.book, str(self.position))
        query.book = supposed
        return query

    @cached_property
    def book(self) -> Book:
        return book_as_of(self.log, self.position)

    @cached_property
    def tariff(self) -> Tariff:
        return self.book.traits

    def at_close(self, close: Close) -> "BookQuery":
        """The book as a close read it."""
        query = BookQuery(self.log.ledger, self.log.book, str(close.position))
        query.book = under_rules(query.book, close.rules)
        return query

    @cached_property
    def timeline(self) -> Timeline:
        return Timeline(self.tariff, self.book, this_month())

    @cached_property
    def _latest_month(self) -> str:
        return max(self.tariff.latest_month(self.book, self.timeline.latest), self.book.opened)

    @cached_property
    def _far_months(self) -> list[Finding]:
        return list(self.timeline.findings())

    def month(self, month: str = "") -> str:
        """The month asked for, or else the latest of the book's own months that has sales."""
        book = self.book
        if not month:
            return self._latest_month
        if months.check(month) < book.opened:
            raise Refusal(f"{book.name} opened in {book.opened}, and has nothing for {month}")
        return self.within_reach(month)

    def within_reach(self, month: str) -> str:
        if months.check(month) <= self.timeline.latest:
            return month
        latest = max(self.book.latest_activity(), self.tariff.latest_month(self.book, "9999"))
        if month > months.add(latest, _MONTHS_AHEAD):
            raise Refusal(f"{month} is over ten years past the book's latest month, {latest}")
        return month

    def party(self, party: str) -> str:
        if party and self.own is not None and party not in self.own:
            raise Forbidden("a member's token shows its own figures only")
        if party and party not in self.book.parties:
            raise NotFound(unknown("party", party, self.book.parties))
        return party

    def party_or_member(self, party: str) -> str:
        """The party asked about. By default, the member that is asking."""
        return self.party(party or self.member)

    def parties(self) -> list[Party]:
        """Those that may be shown."""
        return [p for p in self.book.parties.values() if self.own is None or p.id in self.own]

    def with_parties(self) -> dict[str, Any]:
        return self.summary() | {"parties": list(map(self._describe, self.parties()))}

    def _describe(self, party: Party) -> dict[str, Any]:
        """`first` and `withdrawn` are '' where a span has no such end."""
        spans = self.book.service[party.id]
        service = [
            {"first": first, "withdrawn": "" if end == NEVER else end} for first, end in spans
        ]
        return {"id": party.id, "name": party.name, "group": party.group, "service": service}

    def bank_months(self, first: str, last: str) -> Iterator[BankMonth]:
        return Balances(self.log.ledger, self.book).months(first, last)

    def bank_month(self, month: str = "") -> BankMonth:
        month = self.month(month)
        (kept,) = self.bank_months(month, month)
        return kept

    @cached_property
    def _computable(self) -> tuple[str, list[Finding]]:
        """The latest month with sales; or the last computable one, and what the next lacks."""
        latest, book = self.month(), self.book
        start = min(latest, Balances(self.log.ledger, book).last_known)
        if start == latest:
            return latest, []
        reached = ""
        try:
            for kept in self.bank_months(max(start, book.opened), latest):
                reached = kept.month
        except Incomplete as error:
            if not reached:
                raise
            place = Place(month=months.add(reached, 1))
            causes = [f"the balances stop at {reached}: {cause}" for cause in error.problems[:20]]
            return reached, [Finding("warning", "missing_input", each, place) for each in causes]
        return latest, []

    def worksheet(
        self, first: str = "", last: str = "", most: int | None = None
    ) -> tuple[list[str], Iterator[WorksheetValue]]:
        """Its months, and their values. By default from the opening through the latest month."""
        book = self.book
        if not last:
            last = self.timeline.latest
            if not self.tariff.latest_month(book, last):
                # A book of parameters alone runs through its last one, and on towards today.
                newest = max([book.opened, *book.months_with(ParameterSet.type)])
                last = max(
                    min(newest, this_month()),
                    min(this_month(), months.add(newest, 11)),
                    book.opened,
                )
        first = first or book.opened
        span = months.span(months.check(first), months.check(last))
        if not 0 < len(span) <= _LONGEST_WORKSHEET:
            raise Refusal(
                f"a worksheet has 1 to {_LONGEST_WORKSHEET} months, not {first} through {last}"
            )
        values = self.tariff.presentation.worksheet(book, span)
        if most and len(listed := list(islice(values, most + 1))) > most:
            raise Refusal(f"that is over {most:,} values; ask for fewer months")
        return span, iter(listed) if most else values

    def workings(self, month: str = "") -> Statement:
        """A month's balances, with the formulas behind them."""
        book = self.book.with_head_start(Balances(self.log.ledger, self.book))
        return self.tariff.presentation.explainable(
            book, self.month(month) if month else self._computable[0]
        )

    def bank_history(self, month: str = "", first: str = "") -> Iterator[Report]:
        """The balances of each month from `first`, or else since the book opened."""
        first = max(self.book.opened, first and months.check(first))
        kept = self.bank_months(first, self.month(month) if month else self._computable[0])
        return (Report.of_kept(self.book, each).only(self.own) for each in kept)

    def history(self, party: str, pool: str, month: str = "", first: str = "") -> dict[str, Any]:
        """The same as one list of figures, each with its month."""
        party = self.party_or_member(party)
        figures = [
            figure | {"month": report.month}
            for report in self.bank_history(month, first)
            for figure in report.where(party, pool).figures()
        ]
        answer = {"book": self.book.name, "position": self.position, "figures": figures}
        if pool and not figures:
            answer["warnings"] = [f"no balance is in the pool {quoted(pool)}"]
        return answer

    def balances(
        self, month: str = "", party: str = "", pool: str = "", as_closed: bool = False
    ) -> Report:
        """As now known; or `as_closed`, as a closed month's close pinned them."""
        self.party(party)
        report = self._as_closed(month) if as_closed else self._as_now_known(month)
        if pool and pool not in (pools := {line.pool for line in report.lines}):
            raise NotFound(unknown("pool", pool, pools - {""}))
        return report.where(party, pool).only(self.own)

    def _as_closed(self, month: str) -> Report:
        book = self.book
        if not (close := book.closes.of(self.month(month) if month else book.closed)):
            state = f"closed only through {book.closed}" if book.closed else "has no closed month"
            raise NotFound(f"{book.name} {'is ' * bool(book.closed)}{state}")
        then = self.at_close(close)
        kept = then.bank_month(close.month)
        report = Report.of_kept(then.book, kept)
        # They differ only where a close of format 2 left a change out of its journal.
        pinned = {bank_of(*each[:3]): each.closing for each in close.balances}
        closing = {bank[:3]: pinned.get(bank_of(*bank[:3]), "0.00") for bank in kept.banks}
        report.lines = [
            x._replace(value=closing[x.key])
            if x.key in closing and Fraction(x.value) != Fraction(closing[x.key])
            else x
            for x in report.lines
        ]
        report.position, root = printed_on(self.log, close.entry)
        report.facts = {"as_closed": True, "root": root}
        return report

    def _as_now_known(self, month: str) -> Report:
        try:
            kept, lacking = self.bank_month(month), []
        except Incomplete:
            if month:
                raise
            kept, lacking = self.bank_month(self._computable[0]), self._computable[1]
        report = Report.of_kept(self.book, kept)
        report.findings += lacking
        report.findings += self._far_months
        return report

    def rates(self, month: str = "") -> Report:
        """The rates in force in a month."""
        return rates_report(self.log, self.book, self.month(month)).only(self.own)

    def bill_statement(self, month: str, party: str = "", *, restated: bool = False) -> Statement:
        """As now known. Unless `restated`, the first open month's has the true-ups on it."""
        return self._bills(self.month(month), self.party(party), restated)[0]

    def _bills(self, month: str, party: str, restated: bool) -> tuple[Statement, list[Amount]]:
        pending = self.book.closes.pending
        has_true_ups = not restated and bool(self.book.closed) and month == self.book.first_open
        parts = amounts_of(pending.on_bills) if has_true_ups else []
        payers = self._payers(party) if party else None
        parts = [part for part in parts if not payers or part.party in payers]
        bills = Statement(month)
        if party and not self.book.in_service(party, month):
            message = "the party is not in service in this month, and is billed nothing for it"
            bills.findings.append(
                Finding("note", "not_in_service", message, Place(party, "", month))
            )
        else:
            try:
                bills = self.tariff.bill(self.book, month, party)
            except Incomplete as error:
                if not parts:
                    raise
                message = f"only true-ups are shown: {error.problems[0]}"
                bills.findings.append(Finding("warning", "not_billed", message))
        if has_true_ups:
            pending.add_to(bills, payers)
        return bills, parts

    def bill(self, month: str, party: str = "", *, restated: bool = False) -> Report:
        """A closed month's as issued, unless `restated`. Any other month's as now known."""
        book, party, month = self.book, self.party_or_member(party), self.month(month)
        if not restated and (close := book.closes.of(month)):
            payers = self._payers(party) if party else None
            # A figure of the whole book, such as a rate, is on everyone's bill.
            lines = [x for x in close.bills if not payers or x.party in ("", *payers)]
            position, root = printed_on(self.log, close.entry)
            report = Report("bill", book.name, position, month, lines, [], names_in(book))
            report = report.described(self.tariff)
            report.facts = {"issued": True, "root": root}
            parts = [part for part in close.true_ups if not payers or part.party in payers]
        else:
            bills, parts = self._bills(month, party, restated)
            report = Report.of("bill", book, bills, **({"restated": True} if restated else {}))
            unusual = unusual_amounts(book, [month], look_ahead=False)
            report.findings += (each for each in unusual if party in ("", each.place.party))
            held = settings.about_waiting(self.log, book, month)
            report.findings += (f for f in held if not party or f.place.party in ("", party))
        report.facts |= {"true_ups": [part._asdict() for part in parts]} if parts else {}
        return report.only(self.own)

    def _payers(self, party: str) -> list[str]:
        return [party, *self.book.members(party)]

    def summary(self) -> dict[str, Any]:
        book = self.book
        through = self.tariff.next_period(book)
        return {
            "book": book.name,
            "position": book.position,
            "tariff": book.tariff,
            "title": self.tariff.title,
            "memo": book.memo,
            "opened": book.opened,
            "latest_month": self.month(),
            "filed_through": book.filings[-1].through if book.filings else "",
            "closed_through": book.closed,
            "next_through": through,
            "next_due": self.tariff.schedule(through).due,
        }
