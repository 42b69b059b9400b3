"""A cash book: what a clerk would keep by hand. It shares no code with costbank.

It is told the events, and the rates that each filing asked for. Which rate is in force, the bills,
the true-ups, the interest and the balances it works out by itself, from the start every time.
"""

from collections import Counter, defaultdict
from dataclasses import dataclass
from decimal import ROUND_HALF_UP, Decimal
from typing import NamedTuple


def cents(amount):
    return Decimal(amount).quantize(Decimal("0.01"), ROUND_HALF_UP)


def later(month, by=1):
    year, number = divmod(int(month[:4]) * 12 + int(month[5:]) - 1 + by, 12)
    return f"{year}-{number + 1:02}"


def span(first, last):
    return [first, *span(later(first), last)] if first <= last else []


def nonzero(amounts):
    return {key: amount for key, amount in amounts.items() if amount}


class Charge(NamedTuple):
    """What a collection is recorded against."""

    party: str
    pool: str
    component: str


class Rate(NamedTuple):
    value: Decimal
    authority: str
    event: int | None


class Setting(NamedTuple):
    month: str
    event: int
    value: str


class Order(NamedTuple):
    event: int
    rates: dict
    start: str = ""
    suspends: bool = False


@dataclass
class Filing:
    """One revision. `asked` is the month from which it asks for its rates."""

    event: int
    through: str
    rates: dict
    asked: str
    is_dated: bool = False
    order: Order | None = None
    ordered_start: str = ""

    @property
    def start(self):
        return "" if self.order and self.order.suspends else self.ordered_start or self.asked


class CashBook:
    """`utility` gives the tariff's arithmetic for one month. A rate's key is party, pool, name."""

    def __init__(self, utility):
        self.utility = utility
        self.facts = defaultdict(dict)
        self.service = {}
        self.settings = defaultdict(list)
        self.filings = []
        self.billed = {}
        """By closed month, the charges that it billed for itself."""
        self.carried = {}
        """By closed month, the true-ups that it billed, by the month corrected and the charge."""
        self.apart = {}
        """The true-ups that accounting recorded as such, and the month that billed each."""
        self.pinned = {}

    # What happens

    def take(self, event, position):
        kind, data = event["type"].removeprefix("costbank."), event["data"]
        if kind == "party.registered":
            self.service[data["party"]] = data["month"], "9999"
        elif kind == "party.withdrawn":
            self.service[data["party"]] = self.service[data["party"]][0], data["month"]
        elif kind == "parameter.set":
            key = data.get("party") or "", data.get("pool") or "", data["name"]
            self.settings[key].append(Setting(data["month"], position, data["value"]))
        elif kind == "event.reversed":
            for facts in self.facts.values():
                facts.pop(data["reverses"], None)
        else:
            fact = defaultdict(
                str, {name: value for name, value in data.items() if value is not None}
            )
            self.facts[data["month"]][event["id"]] = kind, fact

    def file(self, filing):
        """An amendment stays under the order on what it amends."""
        for amended in self.revisions(filing.through)[-1:]:
            filing.order = amended.order
            if amended.order and amended.order.start:
                filing.ordered_start = max(amended.order.start, filing.asked)
        self.filings.append(filing)

    def order(self, through, order):
        filing = self.revisions(through)[-1]
        filing.order, filing.ordered_start = order, order.start

    def withdraw(self, through):
        self.filings = [each for each in self.filings if each.through != through]

    def were_billed_at_these_rates(self, first):
        self.billed |= {month: self.due(month) for month in self.billed if month >= first}

    def close(self):
        month = self.first_open
        self.carried[month] = self.true_ups(month)
        self.billed[month] = self.due(month)
        self.pinned[month] = self.balances(month)[month]

    # What is known

    @property
    def first_open(self):
        return later(max(self.billed)) if self.billed else self.utility.opened

    def serving(self, month):
        return [who for who, (first, end) in self.service.items() if first <= month < end]

    def found(self, month, event_type, **fields):
        return [
            fact
            for each, fact in self.facts[month].values()
            if each == event_type and all(fact[name] == value for name, value in fields.items())
        ]

    def sum(self, month, event_type, field="amount", **fields):
        return sum(Decimal(fact[field]) for fact in self.found(month, event_type, **fields))

    def kwh(self, month, party, pool=""):
        return self.sum(month, "sales.recorded", "kwh", party=party, pool=pool)

    # Rates

    def revisions(self, through):
        return [each for each in self.filings if each.through == through]

    def started(self):
        """Without revisions that were amended before their rates could start."""
        return [
            filing
            for filing in self.filings
            if filing.start
            and not any(
                other.event > filing.event and other.asked <= filing.start
                for other in self.revisions(filing.through)
            )
        ]

    def rate(self, key, month):
        settings = [each for each in self.settings[key] if each.month <= month]
        rate = Rate(Decimal(0), "none", None)
        for filing in [f for f in self.started() if f.start <= month and key in f.rates][-1:]:
            rate = Rate(filing.rates[key], "filing", filing.event)
            effective = self.utility.effective(filing.through)
            since = filing.start if filing.is_dated or filing.ordered_start else effective
            settings = [each for each in settings if each.month >= since]
            if order := filing.order:
                rate = Rate(order.rates.get(key, rate.value), "order", order.event)
                next_due = later(effective, self.utility.period)
                settings = [s for s in settings if s.event > order.event or s.month >= next_due]
        for setting in sorted(settings)[-1:]:
            rate = Rate(Decimal(setting.value), "setting", setting.event)
        return rate

    # Money

    def due(self, month):
        """What the tariff would charge for a month, with all that is known now."""
        return {
            charge: amount
            for party in self.serving(month)
            for charge, amount in self.utility.charges(self, month, party).items()
        }

    def differences(self):
        """What is due for each closed month, less what was billed for it then or since."""
        owed = Counter()
        for month, billed in self.billed.items():
            owed.update({(month, charge): amount for charge, amount in self.due(month).items()})
            owed.subtract({(month, charge): amount for charge, amount in billed.items()})
            owed.subtract(self.carried[month])
        return nonzero(owed)

    def true_ups(self, month):
        if month == self.first_open and self.utility.has_bill:
            return self.differences()
        return self.carried.get(month, {})

    def accrued(self, month):
        accrued = Counter(self.billed[month] if month in self.billed else self.due(month))
        for (_, charge), amount in self.true_ups(month).items():
            accrued[charge] += amount
        return accrued

    def bills(self, month):
        lines = Counter()
        for charge, amount in self.accrued(month).items():
            lines[charge.party, "total"] += amount * self.utility.is_on_bill(charge)
        for (_, charge), amount in self.true_ups(month).items():
            lines[charge.party, "true_up"] += amount * self.utility.is_on_bill(charge)
        return nonzero(lines)

    def recorded(self, month):
        recorded = Counter()
        for fact in self.found(month, "collection.recorded", kind=""):
            charge = Charge(fact["party"], fact["pool"], fact["component"])
            recorded[charge] += Decimal(fact["amount"])
        return recorded

    def collected(self, month):
        recorded = self.recorded(month)
        collected = Counter({**self.accrued(month), **recorded})
        for (period, charge), (billed_in, amount) in self.apart.items():
            adds_to_period = charge in self.recorded(period)
            if month == period and adds_to_period:
                collected[charge] += amount
            if month == billed_in:
                # An accrual holds it, and a recorded sum leaves it out. It must count once.
                collected[charge] += amount * ((charge in recorded) - adds_to_period)
        return collected

    def adjustments(self, month):
        moved = Counter()
        for fact in self.found(month, "bank.adjusted"):
            moved[fact["party"], fact["pool"]] += Decimal(fact["amount"])
        for fact in self.found(month, "bank.transferred"):
            moved[fact["party"], fact["pool"]] -= Decimal(fact["amount"])
            moved[fact["to"], fact["pool"]] += Decimal(fact["amount"])
        return moved

    def balances(self, last):
        """By month, each bank's closing balance."""
        banks, history = self.adjustments(later(self.utility.opened, -1)), {}
        for month in span(self.utility.opened, last):
            banks.update(self.utility.costs(self, month, banks))
            banks.update(self.adjustments(month))
            for charge, amount in self.collected(month).items():
                if bank := self.utility.bank_of(charge):
                    banks[bank] -= amount
            history[month] = nonzero(banks)
        return history
