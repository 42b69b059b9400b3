"""Invented utilities for the cash book: what each sends, and its tariff's arithmetic for a month.

Like the cash book, they share no code with costbank. Their events are pairs of a type and its data.
"""

from decimal import Decimal
from typing import NamedTuple

from tests.years.cash_book import Charge, cents, later

WHOLE = ("", "")
"""The party and pool of a bank that is the whole book's."""


def number(random, low, high, places=2):
    return Decimal(random.randint(low, high)).scaleb(-places)


def event(event_type, **data):
    return event_type, data


def parameter(month, name, value, party=None, pool=None):
    return event("parameter.set", month=month, name=name, value=value, party=party, pool=pool)


def cost(month, amount, party=None, pool=None):
    return event("cost.recorded", month=month, amount=amount, party=party, pool=pool)


def sales(month, kwh, party, pool=None):
    return event("sales.recorded", month=month, kwh=kwh, party=party, pool=pool)


class Utility:
    """`staying` are served throughout. A `period` has so many months, and its rates a `lead`."""

    tariff = ""
    has_bill = takes_collections = True
    balance_names = ("balance",)
    groups = ()
    lead = 2

    @property
    def brought_forward_in(self):
        return self.opened

    def effective(self, through):
        return later(through, self.lead)

    def opening(self):
        return []

    def joining(self, month, party):
        return [event("party.registered", month=month, party=party, name=party.title())]

    def reading(self, random, month, party):
        return sales(month, random.randint(100, 9000), party)

    def banks(self, parties):
        return [WHOLE]

    def bank_of(self, charge):
        return WHOLE

    def is_on_bill(self, charge):
        return self.has_bill

    def a_rate(self, random, key):
        return number(random, -900, 2000, 5)


class Aepco(Utility):
    """Parties with rates of their own, and a group whose two members share its monthly amounts."""

    tariff, opened, first_period, period, lead = "aepco-ppfac", "2020-05", "2020-06", 6, 4
    staying, groups = ("mesa", "east", "west"), ("carm",)
    KW = (("east", 60), ("west", 30))
    BASES = (("base", Decimal("0.03")), ("other", Decimal("0.04")), ("fixed", Decimal(1000)))
    MONTHLY = (("fixed_charge", 600), ("om_charge", 900))

    def opening(self):
        return self.joining(self.opened, "carm")

    def rate_party(self, party):
        return "carm" if party in dict(self.KW) else party

    def joining(self, month, party):
        ((kind, data),) = super().joining(month, party)
        if party != self.rate_party(party):
            return [(kind, data | {"group": "carm"})]
        return [
            (kind, data),
            *(parameter(month, "base", base, party, pool) for pool, base in self.BASES),
            *(parameter(month, name, amount, party) for name, amount in self.MONTHLY),
        ]

    def usage(self, random, month, party):
        events = [
            *(sales(month, random.randint(20_000, 30_000), party, p) for p in ("base", "other")),
            *(cost(month, number(random, 70_000, 130_000), party, p) for p, _ in self.BASES),
        ]
        if kw := dict(self.KW).get(party):
            events.append(event("demand.recorded", month=month, party=party, kw=kw))
        return events

    def system(self, random, month):
        return []

    def late_cost(self, random, month, party):
        return cost(month, number(random, -9000, 30_000), party, random.choice(self.BASES)[0])

    def reading(self, random, month, party):
        return sales(month, random.randint(100, 9000), party, random.choice(["base", "other"]))

    def banks(self, parties):
        return [(party, pool) for party in parties for pool, _ in self.BASES]

    def bank_of(self, charge):
        return charge[:2] if charge.pool else None

    def is_on_bill(self, charge):
        return charge[1:] != ("fixed", "base")

    def rates_of(self, party):
        whose = ((self.rate_party(party), "adjustor"), (party, "bank_charge"))
        return [(who, pool, name) for pool, _ in self.BASES for who, name in whose]

    def a_rate(self, random, key):
        is_monthly = key[1] == "fixed" or key[2] == "bank_charge"
        return number(random, -9000, 20_000, 2) if is_monthly else super().a_rate(random, key)

    def charges(self, book, month, party):
        if party in self.groups:
            return {}
        share = Decimal(dict(self.KW).get(party, 90)) / 90
        charges = {Charge(party, "", name): cents(share * amount) for name, amount in self.MONTHLY}
        for pool, base in self.BASES:
            units = share if pool == "fixed" else book.kwh(month, party, pool)
            adjustor = book.rate((self.rate_party(party), pool, "adjustor"), month).value
            charges |= {
                Charge(party, pool, "base"): cents(units * base),
                Charge(party, pool, "adjustor"): cents(units * adjustor),
                Charge(party, pool, "bank"): book.rate((party, pool, "bank_charge"), month).value,
            }
        return charges

    def costs(self, book, month, opening):
        return {
            (party, pool): book.sum(month, "cost.recorded", party=party, pool=pool)
            for party, pool in self.banks(book.serving(month))
        }


class Empire(Utility):
    """The mill pays for demand too."""

    tariff, opened, first_period, period = "empire-pca", "2020-11", "2020-12", 12
    staying = ("homes", "mill")
    balance_names = ("balance", "lifetime_balance")
    BASE, DEMAND_BASE, PDCA = Decimal("0.07"), Decimal(10), Decimal("1.255")

    def opening(self):
        seasons = ("dec_feb", "mar_may", "jun_aug", "sep_nov")
        return [
            parameter(self.opened, "estimated_kwh", 900_000),
            parameter(self.opened, "bal_method", "reconciled"),
            parameter(self.opened, "wholesale_demand_rate", self.DEMAND_BASE + self.PDCA),
            *(parameter(self.opened, "demand_base", self.DEMAND_BASE, None, s) for s in seasons),
        ]

    def joining(self, month, party):
        return [*super().joining(month, party), parameter(month, "base", self.BASE, party)]

    def demand(self, random, month):
        return event("demand.recorded", month=month, party="mill", kw=random.randint(50, 99))

    def usage(self, random, month, party):
        return [sales(month, random.randint(20_000, 30_000), party)]

    def system(self, random, month):
        return [
            cost(month, number(random, 500_000, 700_000), None, "energy"),
            cost(month, number(random, 60_000, 110_000), None, "demand"),
            self.demand(random, month),
        ]

    def late_cost(self, random, month, party):
        return cost(month, number(random, -9000, 90_000), None, "energy")

    def reading(self, random, month, party):
        if party == "mill":
            return self.demand(random, month)
        return super().reading(random, month, party)

    def is_on_bill(self, charge):
        return charge.component == "adjustor"

    def rates_of(self, party):
        return [(party, "", "pca")]

    def charges(self, book, month, party):
        kwh, pca = book.kwh(month, party), book.rate((party, "", "pca"), month).value
        charges = {
            Charge(party, "energy", "base"): cents(kwh * self.BASE),
            Charge(party, "energy", "adjustor"): cents(kwh * pca),
        }
        for reading in book.found(month, "demand.recorded", party=party)[-1:]:
            charges[Charge(party, "demand", "base")] = cents(reading["kw"] * self.DEMAND_BASE)
            charges[Charge(party, "demand", "adjustor")] = cents(reading["kw"] * self.PDCA)
        return charges

    def costs(self, book, month, opening):
        return {WHOLE: book.sum(month, "cost.recorded")}


class Terms(NamedTuple):
    """What differs between the texts of the clause."""

    base: Decimal = Decimal("0.05")
    percent: Decimal = Decimal(1)
    losses: Decimal = Decimal(1)
    charge: str = "charge"
    collected: str = "collected"


class Clause(Utility):
    """A quarterly clause with interest. Accounting may record what each party paid."""

    opened, first_period, period = "2020-02", "2020-03", 3
    brought_forward_in = "2020-01"
    staying = ("homes", "shops")

    def __init__(self):
        self.texts = {}

    def terms(self, month):
        return self.texts[max(first for first in self.texts if first <= month)]

    def text(self, terms):
        base, percent, losses, charge, collected = terms
        paid = f'paid = {{ event = "collection", per = "party", otherwise = "{charge}" }}'
        bill = f'[bill]\nlines = ["kwh", "pca", "{charge}"]'
        return f"""
title = "Power cost adjustment with interest (invented)"

[filing]
through = [3, 6, 9, 12]
effective = {self.lead}

[inputs]
cost = {{ event = "cost", otherwise = "0" }}
kwh = {{ event = "sales", per = "party", otherwise = "0" }}
{paid * self.takes_collections}

[lines]
excess = {{ formula = "cost - ROUND(TOTAL(kwh) * {base}, 2)" }}
{charge} = {{ per = "party", formula = "ROUND(kwh * {losses} * pca, 2)" }}
{collected} = {{ formula = "TOTAL({"paid" if self.takes_collections else charge})" }}
interest = {{ formula = "ROUND(balance[-1] * {percent}%, 2)" }}

[banks]
balance = {{ adds = ["excess", "interest"], subtracts = ["{collected}"] }}

[rates]
pca = {{ unit = "$/kWh", formula = "ROUND(balance / TOTAL(kwh) / 6, 5)" }}

{bill * self.has_bill}
"""

    def usage(self, random, month, party):
        return [sales(month, random.randint(20_000, 30_000), party)]

    def system(self, random, month):
        return [cost(month, number(random, 350_000, 550_000))]

    def late_cost(self, random, month, party):
        return cost(month, number(random, -9000, 90_000))

    def rates_of(self, party):
        return [("", "", "pca")]

    def charges(self, book, month, party):
        kwh = book.kwh(month, party) * self.terms(month).losses
        pca = book.rate(("", "", "pca"), month).value
        return {Charge(party, "", "adjustor"): cents(kwh * pca)}

    def costs(self, book, month, opening):
        terms, kwh = self.terms(month), sum(book.kwh(month, each) for each in book.serving(month))
        interest = cents(opening[WHOLE] * terms.percent / 100)
        return {WHOLE: book.sum(month, "cost.recorded") - cents(kwh * terms.base) + interest}


class ClauseThatOnlyAccrues(Clause):
    takes_collections = False


class ClauseWithNoBill(Clause):
    has_bill = False
