"""An invented utility under each tariff: what it sends, and what must hold of its figures."""

import csv
import io
from collections import Counter
from decimal import Decimal

from costbank_events import months
from costbank_events.errors import Incomplete
from costbank_tariffs.figures import Place
from tests.support import (
    DEMO,
    POOLS,
    adjustment,
    aepco,
    aepco_rates,
    collection,
    cost,
    demand,
    envelope,
    party,
    sales,
    setting,
)

OPENED = "2020-01"


class Utility:
    """`staying` are in service throughout. Others join and leave."""

    groups = (None,)

    def __init__(self, random):
        self.random = random

    def money(self, low, high):
        return Decimal(self.random.randint(low * 100, high * 100)) / 100

    def kwh(self):
        return Decimal(self.random.randint(5 * 10**6, 10**7)) / 1000

    def kind(self):
        return self.random.choice(["actual", "actual", "actual", "estimate"])

    def rates(self, who, month, group):
        return []

    def collected(self, part):
        """The event that records a part of a true-up as collected, if it is a bank's revenue."""
        component = {
            "energy_charge": "base",
            "adjustor_charge": "adjustor",
            "pca_charge": "adjustor",
        }.get(part["figure"])
        where = part["party"], part["pool"] or None
        return component and collection(
            part["period"], part["amount"], component, *where, kind="true_up"
        )

    def adjustment(self, who, month):
        return adjustment(month, self.money(-90, 90), who)


class Aepco(Utility):
    staying, leaving, groups = ["g", "x", "m"], ["y", "n"], (None, "g")
    orderable = ("adjustor", "bank_charge")

    def opening(self):
        shares = [setting("2019-01", "capacity_share", "0.3", who) for who in "gmn"]
        history = [
            e for m in months.span("2019-07", "2019-12") for e in self.month(m, "gxymn", {"x", "y"})
        ]
        return [*aepco("g", "m", "n", members="xy"), *shares, *history]

    def rates(self, who, month, group):
        return (
            []
            if group
            else [*aepco_rates(who, month), setting(month, "capacity_share", "0.2", who)]
        )

    def month(self, month, serving, members):
        events = [cost(month, self.money(100, 900), None, pool) for pool in POOLS]
        for who in serving:
            if who != "g":
                events += [sales(month, self.kwh(), who, p, kind=self.kind()) for p in POOLS[:2]]
                events.append(demand(month, self.random.randint(50, 99), who))
            if who not in members:
                events += [cost(month, self.money(100, 900), who, pool) for pool in POOLS]
        return events

    def late(self, who, month):
        pool = self.random.choice(POOLS)
        return self.random.choice(
            [
                cost(month, self.money(-90, 90), self.random.choice([who, "g", None]), pool),
                sales(month, self.kwh(), who),
                collection(
                    month, self.money(0, 90), self.random.choice(["base", "bank"]), who, pool
                ),
            ]
        )

    def adjustment(self, who, month):
        if who != "m" and self.random.random() < 0.5:
            moved = {"party": who, "to": "m", "pool": "base", "amount": self.money(-90, 90)}
            return envelope("bank.transferred", month=month, **moved)
        return adjustment(month, self.money(-90, 90), who, self.random.choice(POOLS))

    def check(self, history, recorded, query):
        moved = Counter()
        for month, figures in history.items():
            for (who, pool, name), value in figures.items():
                if name in ("cost", "adjustments") or name.endswith("revenue"):
                    moved[who, pool] += -value if name.endswith("revenue") else value
            for who, pool in moved:
                assert figures.get((who, pool, "balance"), 0) == moved[who, pool], (who, month)
            parties = query.book.members("")
            for pool in POOLS:
                shares = sum(figures.get((who, pool, "cost"), 0) for who in parties)
                assert shares == recorded("cost", month, pool)
                assert sum(figures.get((w, pool, "adjustments"), 0) for w in parties) == recorded(
                    "bank.adjusted", month, pool
                )
                members = sum(figures.get((m, pool, "balance"), 0) for m in query.book.members("g"))
                assert (
                    members + figures["g", pool, "unapportioned"] == figures["g", pool, "balance"]
                )


class Empire(Utility):
    staying, leaving = ["home"], ["farm", "mill"]
    orderable = ("recovery_factor", "pca")

    def opening(self):
        events = [envelope("book.opened", tariff="empire-pca", month=OPENED)]
        for who in (*self.staying, *self.leaving):
            events += [party(who), *self.rates(who, OPENED, None)]
        method = self.random.choice(["as_written", "reconciled"])
        return [
            *events,
            setting(OPENED, "estimated_kwh", 300_000),
            setting(OPENED, "bal_method", method),
        ]

    def rates(self, who, month, group):
        return [setting(month, "base", self.money(5, 9) / 100, who)]

    def month(self, month, serving, members):
        sold = (sales(month, self.kwh(), who, None, kind=self.kind()) for who in serving)
        return [cost(month, self.money(1000, 2000), None, "energy"), *sold]

    def late(self, who, month):
        late = [
            cost(month, self.money(-90, 90), who, "energy"),
            sales(month, self.kwh(), who, None),
        ]
        return self.random.choice(late)

    def adjustment(self, who, month):
        return adjustment(month, self.money(-90, 90))

    def check(self, history, recorded, query):
        owed = 0
        for month, figures in history.items():
            paid = 0
            for who in query.book.serving(month):
                kwh = Decimal(query.book.sales(Place(who, "", month)).text)
                base = Decimal(query.book.setting("base", Place(who, "", month)).data["value"])
                paid += (kwh * base).quantize(Decimal("0.01"), "ROUND_HALF_UP")
            paid += billed(query, month, restated=True).total()
            owed += recorded("cost", month) - paid + recorded("bank.adjusted", month)
            # A closed month lacks the true-ups still to come. The cash book's test holds those.
            if month >= query.book.first_open:
                assert figures["", "", "lifetime_balance"] == owed, month


class Receivables(Utility):
    def check(self, history, recorded, query):
        owed = Counter()
        for month, figures in history.items():
            bills = billed(query, month)
            for who in {who for who, _, _ in figures} | owed.keys():
                owed[who] += bills[who] + recorded("bank.adjusted", month, party=who)
                owed[who] -= recorded("collection", month, party=who)
                assert figures.get((who, "", "balance"), 0) == owed[who], (who, month)


class AzIsa(Receivables):
    """Those who join and leave are providers. The coordinator `sc` has a load on each."""

    staying, leaving = ["aps"], ["tep", "uns"]
    orderable = ("operating_cost_rate", "operating_cost")

    def opening(self):
        opened = envelope("book.opened", tariff="azisa-rs1", month=OPENED)
        return [opened, *map(party, ("sc", *self.staying, *self.leaving))]

    def month(self, month, serving, members):
        costs = [
            cost(month, self.money(100, 900), None, p) for p in ("revenue_requirement", "debt")
        ]
        return [*costs, *(sales(month, self.kwh(), "sc", p, kind=self.kind()) for p in serving)]

    def late(self, who, month):
        return self.random.choice(
            [
                cost(month, self.money(-90, 90), None, "debt"),
                sales(month, self.kwh(), "sc", who),
                collection(month, self.money(0, 900), "remittance", who, None),
            ]
        )

    def check(self, history, recorded, query):
        super().check(history, recorded, query)
        for filing in query.book.filings:
            shares = [
                Decimal(each.value)
                for each in filing.lines.values()
                if each.figure == "operating_cost"
            ]
            assert sum(shares) == Decimal(filing.lines["", "", "net_cost"].value)


class Srp(Receivables):
    """SRP's real study inputs, and invented customers with monthly reservations."""

    staying, leaving = ["c"], ["d", "e"]
    orderable = ("monthly",)

    def opening(self):
        rows = csv.DictReader(io.StringIO((DEMO / "srp" / "study.csv").read_text()))
        events = [
            envelope(row.pop("type"), **{k: v for k, v in (row | {"book": "b"}).items() if v})
            for row in rows
        ]
        events[0]["data"]["month"] = OPENED
        return [*events, *map(party, (*self.staying, *self.leaving))]

    def month(self, month, serving, members):
        return [self._reservation(who, month) for who in serving]

    def _reservation(self, who, month):
        start, end = (f"{months.add(month, n)}-01T00:00:00-07:00" for n in (0, 1))
        capacity = {"pool": "firm", "term": "monthly", "mw": self.random.randint(1, 9)}
        return envelope("reservation.recorded", party=who, start=start, end=end, **capacity)

    def late(self, who, month):
        paid = collection(month, self.money(1000, 9000), "payment", who, None)
        return self.random.choice([paid, self._reservation(who, month)])


def billed(query, month, restated=False):
    """Each party's total, or nothing for a month that cannot be billed."""
    try:
        lines = query.bill(month, restated=restated).lines
    except Incomplete:
        return Counter()
    return Counter({line.party: Decimal(line.value) for line in lines if line.figure == "total"})
