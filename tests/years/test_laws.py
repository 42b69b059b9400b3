"""The laws of the money, held against a cash book through years of invented trouble.

- Collected stays collected: a true-up moves the bank in the month that bills it, or never.
- The books tie: a closed balance, plus the next month's journal, is the next closed balance.
- Typing order is no fact: or else a warning gives the dollars, and the option that mends it.
- A rate has an authority: the filing, order or setting behind it.

`COSTBANK_TEST_SEEDS=20 pytest tests/years` lives each book 20 ways. A failure's captured output
tells the steps that led to it.
"""

import sqlite3
from collections import Counter
from contextlib import closing
from copy import deepcopy
from decimal import Decimal
from itertools import count
from pathlib import Path
from random import Random

import pytest

from costbank_projections.read import open_ledger
from tests.support import SEEDS, envelope
from tests.usecases.test_head_start import assert_one_pass_gives_what_replays_do
from tests.years import cash_utilities
from tests.years.cash_book import CashBook, Filing, Order, Rate, later, nonzero, span
from tests.years.cash_utilities import Clause, Terms, event, number, parameter

ALREADY_BILLED = "--already-billed"
BANK_ACCOUNTS = ("182.3", "254")

_numbers = count()


class NotNow(Exception):
    pass


def key_of(figure):
    return figure["party"], figure["pool"], figure["figure"]


def warnings(report):
    return {each["code"]: each for each in report["findings"] if each["severity"] == "warning"}


def posted(postings, *accounts):
    """By bank, the debits to some accounts less the credits."""
    sums = Counter()
    for row in (each for each in postings if each["account"] in accounts):
        sums[row["party"], row["pool"]] += Decimal(row["debit"] or 0) - Decimal(row["credit"] or 0)
    return sums


class Life:
    """Does each thing twice: on the command line, and in the cash book."""

    def __init__(self, cli, utility, random):
        self.cli, self.utility, self.random = cli, utility, random
        self.book, self.ledger = CashBook(utility), "costbank.db"
        self.now = later(utility.opened, -1)
        self.reversible, self.issued, self.restarts = [], {}, {}
        if utility.tariff:
            self.add(event("book.opened", tariff=utility.tariff, month=utility.opened))
        else:
            self.adopt(utility.opened, Terms())
        parties = (*utility.staying, "farms")
        joining = [each for who in parties for each in utility.joining(utility.opened, who)]
        self.add(*utility.opening(), *joining)
        self.adjust(utility.brought_forward_in, kind="brought_forward")

    def copy(self):
        other = deepcopy(self, {id(self.cli): self.cli, id(self.issued): dict(self.issued)})
        other.ledger = f"copy-{next(_numbers)}.db"
        with (
            closing(sqlite3.connect(self.ledger)) as source,
            closing(sqlite3.connect(other.ledger)) as target,
        ):
            source.backup(target)
        return other

    def ask(self, command, *options):
        return self.cli(command, "b", *options, "--format json --ledger", self.ledger).json

    def act(self, command, *options):
        """Now and then a draft goes first. It records nothing, and warns of the same dollars."""
        print(self.ledger, command, *options)
        if self.random.random() < 0.8:
            return self.ask(command, *options)
        position = self.ask("rates")["position"]
        draft = self.ask(command, *options, "--draft")
        assert self.ask("rates")["position"] == position
        report = self.ask(command, *options)
        dollars = [
            nonzero({c: f["amount"] for c, f in warnings(r).items()}) for r in (draft, report)
        ]
        assert dollars[0] == dollars[1]
        return report

    def add(self, *events):
        events = [envelope(kind, **data) for kind, data in events]
        print(self.ledger, "import", *(events if len(events) < 4 else [len(events)]))
        with pytest.MonkeyPatch.context() as patch:
            patch.setenv("COSTBANK_LEDGER", self.ledger)
            self.cli.add(*events)
        is_setting = events[-1]["type"].endswith("parameter.set")
        position = self.ask("rates")["position"] if is_setting else None
        for each in events:
            self.book.take(each, position)
        return events

    def pick(self, choices):
        if not (choices := list(choices)):
            raise NotNow
        return self.random.choice(choices)

    def closed_month(self):
        """Most often a recent one."""
        return self.pick(list(self.book.billed)[-self.pick([2, 4, 99]) :])

    def parties(self, month):
        return [who for who in self.book.serving(month) if who not in self.utility.groups]

    def rate_keys(self, parties):
        return sorted({key for who in parties for key in self.utility.rates_of(who)})

    def some_rates(self, keys):
        chosen = self.random.sample(keys, min(3, len(keys)))
        return {key: self.utility.a_rate(self.random, key) for key in chosen}

    @property
    def next_period(self):
        if not self.book.filings:
            return self.utility.first_period
        return later(self.book.filings[-1].through, self.utility.period)

    def standing(self):
        """The latest revision of one of the last two periods."""
        return self.pick(list({each.through: each for each in self.book.filings}.values())[-2:])

    def brought_forward(self):
        sums = Counter()
        month = self.utility.brought_forward_in
        for fact in self.book.found(month, "bank.adjusted", kind="brought_forward"):
            sums[fact["party"], fact["pool"]] += Decimal(fact["amount"])
        return sums

    def is_undisturbed(self, first):
        """Whether the closed months from `first` on have never needed a true-up."""
        book = self.book
        corrected = [*book.differences(), *(part for c in book.carried.values() for part in c)]
        return first < book.first_open and all(period < first for period, _ in corrected)

    # The acts

    def pass_months(self, last):
        events = []
        for month in span(later(self.now), last):
            events += self.utility.system(self.random, month)
            for who in self.parties(month):
                events += self.utility.usage(self.random, month, who)
        if events:
            self.now = last
            self.add(*events)

    def adjust(self, month, **more):
        who, pool = self.pick(self.utility.banks(self.parties(max(month, self.utility.opened))))
        data = {"party": who or None, "pool": pool or None, **more}
        amount = number(self.random, -50_000, 90_000)
        return self.add(event("bank.adjusted", month=month, amount=amount, **data))

    def collect(self, month, charge, amount, **more):
        data = nonzero(charge._asdict()) | more
        return self.add(event("collection.recorded", month=month, amount=amount, **data))

    def adopt(self, month, terms):
        print(self.ledger, "adopt", month, terms)
        Path("clause.toml").write_text(self.utility.text(terms))
        command = f"clause adopt clause.toml --book b --month {month} --ledger {self.ledger}"
        if self.utility.texts:
            position = self.ask("rates")["position"]
            self.cli(command, "--draft")
            assert self.ask("rates")["position"] == position
        self.cli(command)
        self.utility.texts[month] = terms

    def close(self, last, *options):
        months = span(self.book.first_open, last)
        report = self.act("close", f"--month {last}", *options)
        if last <= self.now:
            is_due = self.utility.effective(self.next_period) <= last
            assert ("filing_due" in warnings(report)) == is_due
            assert not is_due or warnings(report)["filing_due"]["amount"] is not None
        self.restarts.clear()
        if not self.book.billed:
            self.first_closed_with = self.brought_forward()
        for month in months:
            self.book.close()
            self.issued[month] = self.papers(month)
            self.check_close(month)
        return report

    def file(self, *options, start=""):
        book, is_amendment = self.book, "--amend" in options
        through = book.filings[-1].through if is_amendment else self.next_period
        effective = self.utility.effective(through)
        dated = [f"--in-force-from {start}"] if start else []
        report = self.act("file", f"--through {through}", *options, *dated)
        asked, figures = report["in_force_from"], report["figures"]
        restart = self.restarts.pop(through, "")
        if is_amendment:
            assert asked >= max(effective, later(self.now))
        elif ALREADY_BILLED in options:
            assert asked == (start or effective)
        else:
            assert asked == (start or restart or max(effective, book.first_open))
        self.check_balances(figures, book.balances(through)[through])
        keys = self.rate_keys(book.service.keys() - self.utility.groups)
        rates = {key_of(f): Decimal(f["value"]) for f in figures if key_of(f) in keys}
        filing = Filing(report["position"], through, rates, asked, bool(start))
        book.file(filing)
        if ALREADY_BILLED in options:
            book.were_billed_at_these_rates(asked)
        elif not (is_amendment or start or restart):
            late = warnings(report).get("starts_late")
            assert bool(late) == (asked > effective)
            assert not late or (late["amount"] is not None and ALREADY_BILLED in late["message"])
        return report

    def order(self, filing, *options, rates=None, start=""):
        options += (f"--in-force-from {start}",) if start else ()
        if rates:
            rows = [",".join([*key, str(value)]) for key, value in rates.items()]
            Path("ordered.csv").write_text("\n".join(["party,pool,figure,value", *rows]))
            options += ("--rates ordered.csv",)
            print(*rows)
        before, reference = self.book.differences(), f"--reference D{next(_numbers)}"
        report = self.act("order", f"--through {filing.through}", reference, *options)
        if ALREADY_BILLED in options:
            start = start or self.utility.effective(filing.through)
        order = Order(report["position"], rates or {}, start, "--suspend" in options)
        self.book.order(filing.through, order)
        if ALREADY_BILLED in options:
            self.book.were_billed_at_these_rates(start)
        else:
            self.check_that_kept_money_is_told(report, before)
        return report

    # What can happen. Each raises NotNow if it cannot happen yet.

    def a_month_passes(self):
        self.pass_months(later(self.now))

    def a_month_is_closed(self):
        self.close(self.pick(span(self.book.first_open, self.now)[:1]))

    def several_months_are_closed(self):
        self.close(self.pick(span(self.book.first_open, self.now)[1:]))

    def a_period_is_filed(self):
        if self.next_period > self.now:
            raise NotNow
        delayed = later(self.utility.effective(self.next_period), self.random.randint(0, 2))
        self.file(start=self.pick(["", "", "", delayed]))

    def a_cost_comes_late(self):
        month = self.closed_month()
        who = self.pick(self.parties(month))
        self.reversible += self.add(self.utility.late_cost(self.random, month, who))

    def a_reading_comes_late(self):
        month = self.closed_month()
        who = self.pick(self.parties(month))
        self.reversible += self.add(self.utility.reading(self.random, month, who))

    def a_balance_is_adjusted(self):
        self.reversible += self.adjust(self.pick([self.closed_month(), self.now]))

    def a_balance_is_transferred(self):
        month = self.closed_month()
        who, to = self.random.sample(self.parties(month), 2)
        moved = {"party": who, "to": to, "pool": "base", "amount": number(self.random, 1, 9000)}
        self.reversible += self.add(event("bank.transferred", month=month, **moved))

    def the_opening_balance_is_corrected(self):
        self.closed_month()
        self.reversible += self.adjust(self.utility.brought_forward_in, kind="brought_forward")

    def an_event_is_reversed(self):
        self.reversible.remove(mistake := self.pick(self.reversible))
        self.add(event("event.reversed", reverses=mistake["id"]))

    def record_as_billed(self, month, charge):
        """Customers' bills are rounded one by one, so the sum is some cents off."""
        if charge in self.book.recorded(month) or not self.utility.bank_of(charge):
            raise NotNow
        amount = self.book.accrued(month)[charge] + number(self.random, -40, 40)
        amount -= sum(a for (_, c), (m, a) in self.book.apart.items() if (m, c) == (month, charge))
        self.reversible += self.collect(month, charge, amount)

    def a_collection_is_recorded(self):
        month = self.pick([self.closed_month(), self.now])
        self.record_as_billed(month, self.pick(self.book.due(month)))

    def true_ups(self):
        months = span(self.utility.opened, min(self.now, self.book.first_open))
        return [(month, *part) for month in months for part in self.book.true_ups(month)]

    def a_collection_includes_a_true_up(self):
        month, _, charge = self.pick(self.true_ups()[-20:])
        self.record_as_billed(month, charge)

    def a_true_up_is_recorded_apart(self):
        """Only a charge's first true-up, since the event does not say which bill carried it."""
        book, times = self.book, Counter(part[1:] for part in self.true_ups())
        month, period, charge = self.pick(
            (month, period, charge)
            for month, period, charge in self.true_ups()[-20:]
            if times[period, charge] == 1
            and (period, charge) not in book.apart
            and charge not in book.recorded(month)
            and self.utility.bank_of(charge)
            and self.utility.is_on_bill(charge)
        )
        if charge not in book.recorded(period) and self.random.random() < 0.5:
            self.record_as_billed(period, charge)
        amount = book.true_ups(month)[period, charge]
        self.collect(period, charge, amount, kind="true_up")
        book.apart[period, charge] = month, amount
        if self.random.random() < 0.5:
            self.record_as_billed(month, charge)
        if month == book.first_open:
            self.check()
            self.close(month)

    def a_filing_is_approved(self):
        self.order(self.standing())

    def a_filing_is_suspended(self):
        self.order(self.standing(), "--suspend")

    def a_filing_is_delayed(self):
        filing = self.standing()
        self.order(filing, start=later(filing.asked, self.random.randint(1, 3)))

    def other_rates_are_ordered(self):
        filing = self.standing()
        start = max(filing.asked, self.book.first_open)
        self.order(filing, rates=self.some_rates(sorted(filing.rates)), start=start)

    def an_order_reaches_back(self):
        filing = self.standing()
        start = self.pick(span(self.utility.effective(filing.through), self.closed_month()))
        start = "" if start == filing.asked else start
        self.order(filing, rates=self.some_rates(sorted(filing.rates)), start=start)

    def an_order_was_already_billed(self):
        """Its rates were billed since a closed month, in which the filed ones had not started."""
        filing = self.standing()
        effective = self.utility.effective(filing.through)
        start = self.pick(filter(self.is_undisturbed, span(effective, filing.start or self.now)))
        if self.book.revisions(filing.through)[1:]:
            raise NotNow
        rates = self.some_rates(sorted(filing.rates))
        self.order(filing, ALREADY_BILLED, rates=rates, start="" if start == effective else start)

    def a_filing_is_amended(self):
        self.standing()
        self.file("--amend")

    def a_filing_is_withdrawn(self):
        book = self.book
        through, before = self.pick(book.filings[-1:]).through, book.differences()
        report = self.act("withdraw", f"--through {through} --reason Invented")
        starts = [each.start for each in book.started() if each.through == through]
        if starts and min(starts) < book.first_open:
            self.restarts[through] = min(starts)
        book.withdraw(through)
        self.check_that_kept_money_is_told(report, before)

    def a_period_is_filed_again(self):
        self.a_filing_is_withdrawn()
        self.check()
        self.file()

    def a_rate_is_set_by_hand(self):
        month = max(self.utility.opened, later(self.now, self.random.randint(-3, 2)))
        who, pool, name = key = self.pick(self.rate_keys(self.parties(month)))
        value = self.utility.a_rate(self.random, key)
        self.add(parameter(month, name, value, who or None, pool or None))

    def join(self, first):
        who = f"p{len(self.book.service)}"
        usage = [e for m in span(first, self.now) for e in self.utility.usage(self.random, m, who)]
        self.add(*self.utility.joining(first, who), *usage)

    def a_party_joins(self):
        self.join(later(self.now))

    def a_party_had_joined(self):
        self.join(self.closed_month())

    def leave(self, end):
        who = self.pick(
            who
            for who, (first, until) in self.book.service.items()
            if first < end and until == "9999"
            if who not in (*self.utility.staying, *self.utility.groups)
        )
        self.add(event("party.withdrawn", party=who, month=end))

    def a_party_leaves(self):
        self.leave(later(self.now))

    def a_party_had_left(self):
        self.leave(self.closed_month())

    def new_terms(self, month):
        return self.utility.terms(month)._replace(
            base=number(self.random, 4500, 5500, 5),
            percent=number(self.random, 20, 150),
            losses=number(self.random, 100, 106),
        )

    def the_clause_is_amended(self):
        month = later(self.book.first_open, self.random.randint(0, 1))
        self.adopt(month, self.new_terms(month))

    def the_clause_is_corrected(self):
        month = self.pick([self.closed_month(), *(m for m in self.utility.texts if m <= self.now)])
        self.adopt(month, self.new_terms(month))

    def the_lines_that_collect_are_renamed(self):
        month = self.pick(m for m in self.utility.texts if m < self.book.first_open)
        names = {name: f"{name}_{next(_numbers)}" for name in ("charge", "collected")}
        self.adopt(month, self.utility.terms(month)._replace(**names))

    def acts_are_typed_in_another_order(self):
        """On copies: the next filing, an order on it, and the close of the months they price."""
        effective = self.utility.effective(self.next_period)
        if effective < self.book.first_open:
            raise NotNow
        start, last = self.copy(), max(self.now, later(effective, self.random.randint(0, 1)))
        start.pass_months(later(last))
        rates = self.some_rates(self.rate_keys(self.utility.staying))
        acts = {
            "close": lambda life: life.close(last),
            "file": lambda life, *option: life.file(*option),
            "order": lambda life, *option: life.order(life.book.filings[-1], *option, rates=rates),
        }
        outcomes = []
        for names in ("file order close", self.pick(["file close order", "close file order"])):
            life = start.copy()
            for name in names.split():
                before = life.copy()
                said = [f for f in warnings(acts[name](life)).values() if f["amount"] is not None]
                if outcomes and name != "close":
                    life.check()
                    if any(ALREADY_BILLED in each["message"] for each in said):
                        acts[name](life := before, ALREADY_BILLED)
            life.check()
            outcomes.append(life.outcome(span(effective, life.now)))
        assert outcomes[0] == outcomes[1], f"{names} differs, and no warning's option mends it"

    def outcome(self, months):
        reports = [self.ask("rates", f"--month {month}") for month in months]
        asked = ("balances", "bill") if self.utility.has_bill else ("balances",)
        reports += [self.ask(command, f"--month {self.now}") for command in asked]
        return [{key_of(f): Decimal(f["value"]) for f in each["figures"]} for each in reports]

    # The laws

    def bills(self, month):
        figures = self.ask("bill", f"--month {month}")["figures"] if self.utility.has_bill else []
        lines = (f for f in figures if f["figure"] in ("total", "true_up"))
        return nonzero({(f["party"], f["figure"]): Decimal(f["value"]) for f in lines})

    def papers(self, month):
        commands = ("journal", "bill") if self.utility.has_bill else ("journal",)
        asked = f"b --month {month} --format csv --ledger {self.ledger}"
        return [self.cli(command, asked).out for command in commands]

    def check_balances(self, figures, expected, note=""):
        for name in self.utility.balance_names:
            shown = {
                (f["party"], f["pool"]): Decimal(f["value"])
                for f in figures
                if f["figure"] == name and f["party"] not in self.utility.groups
            }
            assert nonzero(shown) == expected, f"{name} {note}"

    def check_that_collected_stays_collected(self):
        figures = self.ask("history", f"--through {self.now}")["figures"]
        for month, expected in self.book.balances(self.now).items():
            self.check_balances([f for f in figures if f["month"] == month], expected, month)
        for month in span(self.book.first_open, self.now)[:2]:
            assert self.bills(month) == self.book.bills(month), month

    def check_that_kept_money_is_told(self, report, before):
        new = self.book.differences().items() - before.items()
        if self.utility.has_bill:
            assert "not_trued_up" not in warnings(report)
        elif new:
            assert "not_trued_up" in warnings(report)
            if self.book.first_open <= self.now:
                checklist = self.ask("close", f"--month {self.book.first_open} --draft")
                assert "not_trued_up" in warnings(checklist)

    def check_that_the_journal_ties(self, month, closing):
        """The general ledger holds the opening balance as it was known at the first close."""
        book, postings = self.book, self.ask("journal", f"--month {month}")["postings"]
        rolled = posted(postings, *BANK_ACCOUNTS)
        if month == self.utility.opened:
            for fact in book.found(self.utility.brought_forward_in, "bank.adjusted"):
                is_opening = fact["kind"] == "brought_forward"
                rolled[fact["party"], fact["pool"]] += Decimal(fact["amount"]) * is_opening
        else:
            rolled.update(book.pinned[later(month, -1)])
        assert nonzero(rolled) == closing, f"the journal of {month}"

    def check_as_closed(self, month):
        figures = self.ask("balances", f"--month {month} --as-closed")["figures"]
        self.check_balances(figures, self.book.pinned[month], f"as closed in {month}")
        assert self.papers(month) == self.issued[month]

    def check_close(self, month):
        assert self.bills(month) == self.book.bills(month), month
        self.check_that_the_journal_ties(month, self.book.pinned[month])
        self.check_as_closed(month)

    def check_authority(self, month):
        figures = {key_of(f): f for f in self.ask("rates", f"--month {month}")["figures"]}
        for key in self.rate_keys(self.parties(month)):
            shown = figures[key]
            rate = Rate(Decimal(shown["value"]), shown["authority"], shown["event"] or None)
            assert rate == self.book.rate(key, month), (key, month)

    def check(self):
        book = self.book
        self.check_that_collected_stays_collected()
        if (month := book.first_open) <= self.now:
            self.check_that_the_journal_ties(month, book.balances(month)[month])
        if book.billed:
            self.check_as_closed(self.closed_month())
        self.check_authority(self.pick(span(self.utility.opened, later(self.now, 5))[-10:]))

    def check_everything(self):
        """Adjustments have reached income. Transfers and a corrected opening balance have not."""
        book, postings, expected = self.book, [], Counter()
        for month in book.billed:
            self.check_as_closed(month)
            self.check_authority(month)
            postings += self.ask("journal", f"--month {month}")["postings"]
            for fact in book.found(month, "bank.adjusted", kind=""):
                expected["426.5", fact["party"], fact["pool"]] -= Decimal(fact["amount"])
            for fact in book.found(month, "bank.transferred"):
                expected["186", fact["party"], fact["pool"]] += Decimal(fact["amount"])
                expected["186", fact["to"], fact["pool"]] -= Decimal(fact["amount"])
        (corrected := self.brought_forward()).subtract(self.first_closed_with)
        expected.subtract({("186", *bank): amount for bank, amount in corrected.items()})
        for account in ("426.5", "186"):
            own = {key[1:]: amount for key, amount in expected.items() if key[0] == account}
            assert nonzero(posted(postings, account)) == nonzero(own), account
        assert self.ask("verify")["ok"]
        with open_ledger(Path(self.ledger)) as ledger:
            assert_one_pass_gives_what_replays_do(ledger)

    def troubles(self):
        utility = self.utility
        troubles = [
            Life.a_cost_comes_late,
            Life.a_reading_comes_late,
            Life.a_balance_is_adjusted,
            Life.the_opening_balance_is_corrected,
            Life.an_event_is_reversed,
            Life.a_filing_is_approved,
            Life.a_filing_is_suspended,
            Life.a_filing_is_delayed,
            Life.other_rates_are_ordered,
            Life.an_order_reaches_back,
            Life.an_order_was_already_billed,
            Life.a_filing_is_amended,
            Life.a_filing_is_withdrawn,
            Life.a_period_is_filed_again,
            Life.a_rate_is_set_by_hand,
            Life.a_party_joins,
            Life.a_party_had_joined,
            Life.a_party_leaves,
            Life.a_party_had_left,
            Life.acts_are_typed_in_another_order,
            Life.several_months_are_closed,
        ]
        if utility.groups:
            troubles += [Life.a_balance_is_transferred]
        if utility.takes_collections:
            troubles += [Life.a_collection_is_recorded]
        if utility.takes_collections and utility.has_bill:
            troubles += [Life.a_collection_includes_a_true_up, Life.a_true_up_is_recorded_apart]
        if isinstance(utility, Clause):
            troubles += [Life.the_clause_is_amended, Life.the_clause_is_corrected]
            troubles += [Life.the_lines_that_collect_are_renamed]
        return troubles

    def step(self, happening):
        try:
            happening(self)
        except NotNow:
            return False
        print(f"^ {self.now}: {happening.__name__}")
        self.check()
        return True


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize(
    ("utility", "length"),
    [
        (cash_utilities.Aepco, 20),
        (cash_utilities.Empire, 27),
        (cash_utilities.Clause, 24),
        (cash_utilities.ClauseThatOnlyAccrues, 15),
        (cash_utilities.ClauseWithNoBill, 15),
    ],
)
@pytest.mark.slow
def test_the_laws_of_the_money_hold_after_every_step(cli, utility, length, seed):
    random = Random(seed)
    life = Life(cli, utility(), random)
    usual = {Life.a_month_passes: 1, Life.a_period_is_filed: 0.6, Life.a_month_is_closed: 0.7}
    troubles, waiting, undone = life.troubles(), [], {*usual, *life.troubles()}
    for months in range(2 * length):
        if months >= length and not undone:
            break
        undone -= {each for each in usual if random.random() < usual[each] and life.step(each)}
        # Every trouble comes round, and waits its turn if it cannot happen yet.
        for _ in range(2):
            waiting += random.sample(troubles, len(troubles)) if len(waiting) < 4 else []
            for trouble in dict.fromkeys(waiting):
                if life.step(trouble):
                    waiting.remove(trouble)
                    undone.discard(trouble)
                    break
    life.a_month_passes()
    life.close(life.now)
    life.check_everything()
    assert not undone


def test_a_true_up_is_billed_in_a_month_with_no_records_only_if_that_is_meant(cli):
    life = Life(cli, Clause(), Random(0))
    life.pass_months("2020-06")
    life.file()
    life.close("2020-06")
    life.order(life.standing(), rates={("", "", "pca"): Decimal("0.001")})
    assert "--past-last-record" in cli.refused("close b --month 2020-08")
    life.close("2020-08", "--past-last-record")
    assert life.bills("2020-07")["homes", "true_up"] < 0
