"""Years of a book under each tariff, with every kind of trouble in a seeded random order.

`COSTBANK_TEST_SEEDS=20 pytest tests/years` lives each book 20 ways. It also audits the whole book
after every step, which by default is done once for each kind of trouble, yearly, and at the end.
"""

import os
from collections import Counter
from decimal import Decimal
from itertools import count
from random import Random

import pytest

from costbank.usecases.auditing.verify import verify
from costbank.usecases.filing import closing, filings, orders
from costbank.usecases.querying.accounts import USUAL
from costbank.usecases.querying.journal import journal
from costbank_events import months
from costbank_events.errors import Incomplete
from costbank_tariffs.true_ups import amounts_of
from tests.support import SEEDS, envelope, party, reversal, values, withdrawal
from tests.years import utilities
from tests.years.utilities import OPENED

AUDITS_EVERY_STEP = "COSTBANK_TEST_SEEDS" in os.environ
# A party that is not in service may still be paid up, adjusted or transferred.
SETTLING = ("balance", "adjustments", "payment", "remittance")


class NotNow(Exception):
    pass


class Life:
    """Does things to a book, and keeps its own plain account of them."""

    def __init__(self, books, utility, random):
        self.books, self.utility, self.random = books, utility, random
        self.now = months.add(OPENED, -1)
        self.events, self.reversible = [], []
        self.spans = {who: [["", "9999"]] for who in (*utility.staying, *utility.leaving)}
        self.names = (f"p{n}" for n in count())
        self.filed, self.issued = {}, {}
        self.done = Counter()
        self.add(*utility.opening())

    def add(self, *events):
        self.events += events
        return self.books.add(*self.random.sample(events[1:], len(events) - 1), events[0])

    def serves(self, who, month):
        return any(first <= month < end for first, end in self.spans.get(who, [["", "9999"]]))

    def serving(self, month):
        return [who for who in self.spans if self.serves(who, month)]

    def past(self):
        return self.random.choice(months.span(OPENED, self.now))

    def someone(self):
        return self.random.choice(
            [who for who, spans in self.spans.items() if spans and who != "g"]
        )

    def recorded(self, kind, month, pool=None, party=None):
        return sum(
            Decimal(data["amount"])
            for event in self.events
            for data in [event["data"]]
            if event["type"].startswith(f"costbank.{kind}")
            and data["month"] == month
            and pool in (None, data.get("pool"))
            and party in (None, data.get("party"))
            and (kind != "cost" or self.serves(data.get("party"), month))
        )

    # What can happen. Each raises NotNow if it cannot happen yet.

    def a_month_passes(self):
        self.now = months.add(self.now, 1)
        members = {p.id for p in self.books.view().book.parties.values() if p.group}
        self.add(*self.utility.month(self.now, self.serving(self.now), members))

    def a_party_joins(self):
        who, first = next(self.names), months.add(self.now, self.random.randint(1, 2))
        group = self.random.choice(self.utility.groups)
        self.spans[who] = [[first, "9999"]]
        self.add(party(who, group, month=first), *self.utility.rates(who, first, group))

    def a_party_leaves(self):
        who, end = self.someone(), months.add(self.now, self.random.randint(-1, 2))
        if who in self.utility.staying or not self.spans[who][-1][0] < end < self.spans[who][-1][1]:
            raise NotNow
        self.spans[who][-1][1] = end
        self.add(withdrawal(who, end))

    def a_party_comes_back(self):
        gone = [who for who, spans in self.spans.items() if spans and spans[-1][1] <= self.now]
        if not gone:
            raise NotNow
        who, first = self.random.choice(gone), months.add(self.now, 1)
        self.spans[who].append([first, "9999"])
        self.add(party(who, self.books.view().book.parties[who].group or None, month=first))

    def a_party_is_registered_by_mistake(self):
        who, first = next(self.names), self.random.choice([None, self.past()])
        before = self.history()
        self.spans[who] = []
        self.add(party(who, self.random.choice(self.utility.groups), month=first))
        self.add(withdrawal(who, first or self.now))
        assert self.history() == before

    def a_party_is_renamed(self):
        self.add(envelope("party.renamed", party=self.someone(), name=f"Renamed {self.now}"))

    def an_event_comes_late(self):
        make = self.random.choice([self.utility.late, self.utility.late, self.utility.adjustment])
        self.reversible.append(make(self.someone(), self.past()))
        self.add(self.reversible[-1])

    def a_year_is_mistyped(self):
        event = self.utility.adjustment(self.utility.staying[-1], "2102" + self.now[4:])
        assert self.add(event).warnings
        self.reversible.append(event)

    def an_event_is_reversed(self):
        if not self.reversible:
            raise NotNow
        event = self.reversible.pop(self.random.randrange(len(self.reversible)))
        self.events.remove(event)
        self.books.add(reversal(event))

    def a_period_is_filed(self):
        query = self.books.view()
        through = query.tariff.next_period(query.book)
        if through > self.now:
            raise NotNow
        self._file(through, amend=False)

    def a_filing_is_amended(self):
        standing = self.books.view().book.filings
        if not standing:
            raise NotNow
        self._file(standing[-1].through, amend=True)

    def _file(self, through, amend):
        request = filings.Request(through, amend, self._start(through))
        try:
            draft = filings.draft(self.books.view(), request)[0]
        except Incomplete:  # Az ISA: a provider's only load has come late, or has been reversed
            raise NotNow from None
        report = filings.file(self.books.ledger, "b", request)
        assert (draft.lines, draft.facts["in_force_from"]) == (
            report.lines,
            report.facts["in_force_from"],
        )
        self.filed[through, report.facts["revision"]] = report.lines
        for line in (line for line in report.lines if line.figure != "balance"):
            period = months.span(months.add(through, -11), through)
            assert any(self.serves(line.party, month) for month in period), line

    def _start(self, through):
        tariff = self.books.view().tariff
        if tariff.prices_own_month or self.random.random() < 0.5:
            return ""
        return months.add(tariff.effective(through), self.random.randint(0, 3))

    def the_regulator_orders(self):
        standing = self.books.view().book.latest_revisions()
        if not standing:
            raise NotNow
        filing = self.random.choice(standing[-2:])
        rates = [
            line._replace(
                value=str(
                    round(Decimal(line.value) * Decimal("0.9"), 2 if "Wh" not in line.unit else 5)
                )
            )
            for line in filing.lines.values()
            if line.figure in self.utility.orderable and line.party != "g"
        ]
        decided = self.random.choice(
            [
                {},
                {"suspend": True},
                {"in_force_from": self._start(filing.through)},
                {"rates": self.random.sample(rates, 2)},
            ]
        )
        orders.order(self.books.ledger, "b", orders.Decision(filing.through, "D", **decided))

    def a_filing_is_withdrawn(self):
        standing = self.books.view().book.filings
        if not standing:
            raise NotNow
        orders.withdraw(self.books.ledger, "b", standing[-1].through, "Invented")

    def a_month_is_closed(self):
        book = self.books.view().book
        span = months.span(book.first_open, months.add(self.now, -self.random.randint(0, 1)))
        while span and not closing.draft(self.books.view(), span[-1]).facts["ready"]:
            span = span[: len(span) // 2]
        if not span:
            raise NotNow
        closing.close(self.books.ledger, "b", closing.Request(span[-1]))
        self.issued |= {month: self.as_issued(self.books.view(), month) for month in span}

    def a_true_up_is_collected(self):
        """In months that are accrued, the bank has it from the month whose bill carries it."""
        parts = [
            part._asdict() for part in amounts_of(self.books.view().book.closes.pending.on_bills)
        ]
        collected = [
            event
            for part in parts
            if (event := self.utility.collected(part)) and not self.has_collections(part["period"])
        ]
        if not collected:
            raise NotNow
        before = self.history()
        self.books.add(*collected)
        assert self.history() == before

    def has_collections(self, month):
        return any("collection" in e["type"] and e["data"]["month"] == month for e in self.events)

    def as_issued(self, query, month):
        return utilities.billed(query, month), journal(query, month, USUAL)["postings"]

    def check_closes(self, query):
        assert {month: self.as_issued(query, month) for month in self.issued} == self.issued
        pending, owed = query.book.closes.pending, Counter()
        for change in pending.on_bills:
            owed[change.place.party] += Decimal(change.text)
        for month, (bills, _) in self.issued.items() if not pending.held_up else ():
            owed.update(bills)
            owed.subtract(utilities.billed(query, month, restated=True))
        assert pending.held_up or not any(owed.values())
        last, posted = max(self.now, query.book.first_open), Counter()
        for month in months.span(OPENED, last):
            for row in (
                self.issued.get(month, [0, 0])[1] or journal(query, month, USUAL)["postings"]
            ):
                amount = Decimal(row["debit"] or 0) - Decimal(row["credit"] or 0)
                posted[row["party"], row["pool"]] += amount * (row["account"] == USUAL.deferred)
        for bank in query.bank_month(last).banks:
            assert posted.pop(bank[:2], 0) == bank.balance
        assert not any(posted.values())

    TROUBLES = (
        a_party_joins,
        a_party_leaves,
        a_party_comes_back,
        a_party_is_registered_by_mistake,
        a_party_is_renamed,
        an_event_comes_late,
        an_event_comes_late,
        a_year_is_mistyped,
        an_event_is_reversed,
        a_filing_is_amended,
        the_regulator_orders,
        the_regulator_orders,
        a_filing_is_withdrawn,
    )

    def step(self, happening):
        try:
            happening(self)
        except NotNow:
            return False
        self.done[happening.__name__] += 1
        self.check()
        if AUDITS_EVERY_STEP:
            self.audit()
        return True

    def history(self):
        return {r.month: values(r.lines) for r in self.books.view().bank_history(self.now)}

    def audit(self):
        """Goes through every filing and close so far."""
        verdict = verify(self.books.ledger, "b")
        assert (verdict.faults, verdict.filings) == ([], len(self.filed))
        self.check_closes(self.books.view())

    def check(self):
        query, history = self.books.view(), self.history()
        assert query.month() <= self.now
        for filing in query.book.docket.revisions:
            assert list(filing.lines.values()) == self.filed[filing.through, filing.revision]
        self.utility.check(history, self.recorded, query)
        for month, figures in history.items():
            for who, pool, name in figures:
                is_paid = name.endswith("revenue") and self.recorded("collection", month, pool, who)
                assert self.serves(who, month) or name in SETTLING or is_paid, (who, month, name)
        for month in (self.now, self.past()):
            assert all(
                self.serves(who, month) for who in utilities.billed(query, month, restated=True)
            )


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize(
    ("utility", "length"),
    [(utilities.Aepco, 24), (utilities.Empire, 38), (utilities.AzIsa, 24), (utilities.Srp, 26)],
)
@pytest.mark.slow
def test_a_book_stays_right_through_untidy_years(books, utility, length, seed):
    random = Random(seed)
    life = Life(books, utility(random), random)
    waiting, unaudited = [], set(Life.TROUBLES)
    for month in range(1, length + 1):
        life.step(Life.a_month_passes)
        if random.random() < 0.8:
            life.step(Life.a_period_is_filed)
        if random.random() < 0.4:
            life.step(Life.a_true_up_is_collected)
            life.step(Life.a_month_is_closed)
        # Every trouble comes round, and waits its turn if it cannot happen yet.
        waiting += random.sample(Life.TROUBLES, len(Life.TROUBLES)) if len(waiting) < 6 else []
        for trouble in list(waiting):
            if life.step(trouble):
                waiting.remove(trouble)
                if trouble in unaudited:
                    life.audit()
                if life.issued and life.filed:
                    unaudited.discard(trouble)
                break
        if month % 12 == 0 or month == length:
            life.audit()
    assert life.done.keys() >= {each.__name__ for each in Life.TROUBLES} | {"a_month_is_closed"}
