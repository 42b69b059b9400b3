"""The yearly filing: R = (PPB + BAL - PPR) / S, and for each class PCA = A / B - base + R."""

from collections.abc import Iterator
from fractions import Fraction
from functools import cache

from costbank_events import months
from costbank_events.errors import Incomplete
from costbank_events.models import CollectionRecorded, CostRecorded
from costbank_tariffs import findings
from costbank_tariffs.book import Book, amount_of, energy_of
from costbank_tariffs.empire.recovery import Recovery, about_the_gap, billable, method_in, season_of
from costbank_tariffs.figures import (
    KWH,
    PER_KWH,
    Figure,
    Place,
    apportion,
    dollars,
    recorded,
    rounded,
    total,
)
from costbank_tariffs.records import Total
from costbank_tariffs.statement import Finding, Page, Row, Statement, table


def _costs(book: Book, month: str, pool: str) -> list[Total]:
    return [each for each in book.totals(CostRecorded.type, month) if each.cell.pool == pool]


def _rate_change(book: Book, through: str, effective: str) -> str:
    """Under `mid_year`, the year's last month after January with a new wholesale energy rate."""
    if book.choice("cost_method", Place(month=effective), "standard") != "mid_year":
        return ""
    for month in reversed(months.twelve(through)[1:]):
        new = book.set_for("wholesale_energy_rate", Place(month=month), PER_KWH)
        old = book.setting("wholesale_energy_rate", Place(month=months.add(month, -1)))
        if new and (old is None or Fraction(old.data["value"]) != new.value):
            return month
    return ""


def _classes(book: Book, through: str, effective: str) -> list[str]:
    """Those that get a new PCA: in service in the year, and still so in February."""
    return [p for p in book.serving(effective) if book.months_of(p, months.twelve(through))]


def missing(book: Book, through: str, effective: str) -> Iterator[str]:
    february, year = Place(month=effective), months.twelve(through)
    if not book.parties:
        yield "no rate class is registered"
    yield from book.unset("estimated_kwh", february)
    classes = _classes(book, through, effective)
    computed = [p for p in classes if not book.set_for("pca", february.of(p), PER_KWH)]
    for party in computed:
        yield from book.unset("base", february.of(party))
    needed = sorted({*book.since_opened(through), *(year if computed else [])})
    for month in needed:
        is_served = month >= book.opened or book.serving(month)
        if is_served and not any(t.cell.kind == "actual" for t in _costs(book, month, "energy")):
            yield f"no cost is recorded (energy, {month})"
    for party in book.parties:
        served = book.months_of(party, needed)
        lacking = [month for month in served if not recorded(book.sales(Place(party, "", month)))]
        yield from (f"no sales are recorded ({party}, {month})" for month in lacking)
        yield from findings.undated_hint(book, party, lacking)
    yield from _missing_demand(book, book.since_opened(through))
    if change := _rate_change(book, through, effective):
        for party in computed:
            for month in book.months_of(party, months.span(change, through)):
                place = _a_year_earlier(book, Place(party, "", month))
                if not recorded(book.sales(place)):
                    yield f"no sales are recorded ({place}), which mid_year needs"


def _a_year_earlier(book: Book, place: Place) -> Place:
    """A class that was not in service then has only this year's month to go by."""
    earlier = months.add(place.month, -12)
    return place.at(earlier) if book.in_service(place.party, earlier) else place


def missing_in(book: Book, month: str) -> Iterator[str]:
    if not any(each.cell.kind == "actual" for each in _costs(book, month, "energy")):
        yield f"no cost is recorded (energy, {month})"
    for party in book.serving(month):
        if not recorded(book.sales(Place(party, "", month))):
            yield f"no sales are recorded ({party}, {month})"
    yield from _missing_demand(book, [month])


def _missing_demand(book: Book, span: list[str]) -> Iterator[str]:
    """Demand cost and demand revenue come together, or PPB and PPR would not match."""
    metered = {month for month in span for party in book.parties if book.demand(party, month)}
    for month in span:
        costs = [each for each in _costs(book, month, "demand") if each.cell.kind == "actual"]
        collected = any(
            t.cell.pool == "demand" for t in book.totals(CollectionRecorded.type, month)
        )
        if month in metered:
            yield from book.unset("wholesale_demand_rate", Place(month=month))
            yield from book.unset("demand_base", season_of(month))
            if not costs:
                yield f"no cost is recorded (demand, {month})"
        elif metered and any(each.cents for each in costs) and not collected:
            yield f"no demand is recorded ({month}), though there is demand cost"


class Computation:
    def __init__(self, book: Book, through: str, effective: str, rules: int) -> None:
        self.book = book
        self.year = months.twelve(through)
        self.february = Place(month=effective)
        self.change = _rate_change(book, through, effective)
        self.recovery = Recovery(book, rules)
        self.history = self.recovery.run(through)
        self.classes = _classes(book, through, effective)
        self.statement = Statement(through)
        self._system_shares = cache(self._apportioned)
        self._bases: dict[str, Figure] = {}
        factor = self._recovery_factor()
        zero_divisors: list[str] = []
        for party in self.classes:
            try:
                self._pca(Place(party), factor)
            except Incomplete as error:
                zero_divisors += error.problems
        if zero_divisors:
            raise Incomplete("an input is missing", zero_divisors)
        self.statement.findings += self._findings()
        self.statement.pages = list(self._pages())

    def _recovery_factor(self) -> Figure:
        add, whole = self.statement.add, Place()
        december = self.history[-1:]

        def carried(name: str, symbol: str = "") -> Figure:
            parts = (figure for each in december if (figure := each.get(name)))
            return add(whole.figure(name, total(parts), symbol=symbol))

        ppb, ppr = carried("billed_cost", "PPB"), carried("recovered", "PPR")
        bal = carried("carryover", "BAL")
        balance = add(whole.figure("balance", ppb + bal - ppr))
        lifetime = carried("lifetime_balance")
        self.statement.findings += about_the_gap(balance.value, lifetime.value)
        estimate = self.book.parameter("estimated_kwh", self.february, KWH)
        sales = add(whole.figure("estimated_kwh", estimate, KWH, "S"))
        if estimate.place.month <= self.year[0][:5] + "02":
            message = f"S was set for {estimate.place.month}, and not for the coming year"
            self.statement.findings.append(Finding("warning", "stale_estimate", message))
        if ordered := self.book.set_for("recovery_factor", self.february, PER_KWH):
            factor = add(whole.figure("recovery_factor", ordered, PER_KWH, "R", "stipulated"))
            self.statement.findings.append(findings.stipulated(factor))
            return factor
        return add(whole.figure("recovery_factor", rounded(balance / sales, 5), PER_KWH, "R"))

    def _pca(self, place: Place, factor: Figure) -> None:
        book, add = self.book, self.statement.add
        if ordered := book.set_for("pca", self.february.of(place.party), PER_KWH):
            rate = add(place.figure("pca", ordered, PER_KWH, "PCA", "stipulated"))
            self.statement.findings.append(findings.stipulated(rate))
            return
        by_month = [place.at(month) for month in book.months_of(place.party, self.year)]
        costs = (part for month in by_month for part in self._cost(month))
        sales = (kwh for m in by_month for kwh in recorded(book.sales(m), book.pro_forma_sales(m)))
        a = add(place.figure("cost", total(costs), symbol="A", note="mid_year" * bool(self.change)))
        b = add(place.figure("kwh", total(sales), KWH, "B"))
        unit_cost = add(place.figure("unit_cost", rounded(a / b, 5), PER_KWH, "A/B"))
        base = book.parameter("base", self.february.of(place.party), PER_KWH)
        self._bases[place.party] = base
        add(place.figure("pca", unit_cost - base + factor, PER_KWH, "PCA"))

    def _cost(self, place: Place) -> list[Figure]:
        """A class's part of A for one month."""
        if self.change and place.month >= self.change:
            usage = self.book.sales(_a_year_earlier(self.book, place))
            base = self.book.parameter("base", place, PER_KWH)
            return [place.figure("last_years_usage_at_base", usage * base)]
        share = self._system_shares(place.month).get(place.party)
        return [*self._recorded_cost(place), *([share] if share else [])]

    def _recorded_cost(self, place: Place) -> list[Figure]:
        """The energy cost that names this class, or none, at the current wholesale rate."""
        totals = [
            t for t in _costs(self.book, place.month, "energy") if t.cell.party == place.party
        ]
        if self.change:
            billed = [each for each in totals if each.cell.kind != "pro_forma"]
            return recorded(amount_of(place, "recorded_cost", billed))
        parts = recorded(
            amount_of(place, "recorded_cost", [t for t in totals if not t.cell.has_kwh])
        )
        if bought := [each for each in totals if each.cell.has_kwh]:
            rate = self.book.parameter("wholesale_energy_rate", self.february, PER_KWH)
            repriced = energy_of(place, "kwh_bought", bought) * rate
            parts.append(place.figure("repriced_cost", repriced))
        return parts

    def _apportioned(self, month: str) -> dict[str, Figure]:
        """Energy cost that names no class goes by each class's kWh × base."""
        whole = Place(month=month)
        parts = total(self._recorded_cost(whole))
        # Shares are whole cents, which a repriced cost may not be.
        cost = whole.figure("system_cost", rounded(parts) if parts.value * 100 % 1 else parts)
        if not cost.value:
            return {}
        weights = {
            place.party: place.figure(
                "kwh_at_base", kwh * self.book.parameter("base", place, PER_KWH)
            )
            for place in map(whole.of, self.book.parties)
            if (kwh := self.book.sales(place)).value
        }
        if not sum(weight.value for weight in weights.values()):
            cause = (
                f"the energy cost of {dollars(cost.value)} in {month} has no basis to be shared "
                "on: the classes' kWh × base add up to zero"
            )
            raise Incomplete("an input is missing", [cause])
        return apportion(cost, weights, "share_of_system_cost")

    def _findings(self) -> Iterator[Finding]:
        book, collected = self.book, self.recovery.collected
        yield from findings.about_collections(
            each for month in collected.values() for each in month
        )
        yield from findings.about_pro_forma(self.statement.figures)
        yield from findings.about_negative_unit_costs(self.statement.figures, "unit_cost")
        yield from findings.about_early_adjustments(book)
        span = sorted({*self.year, *collected})
        yield from findings.about_estimates(book, span)
        yield from (each for month in span for each in findings.about_outside_service(book, month))
        yield from findings.about_parties_with_no_history(book, self.year[-1], self.february.month)
        banked = [month for month in self.year if month >= book.opened]
        yield from findings.about_rates_set_by_hand(book, "pca", banked, self._pca_charge)
        for party in book.parties:
            unread = [m for m in book.months_of(party, banked) if not book.demand(party, m)]
            if unread and any(book.demand(party, month) for month in self.year):
                message = f"the class pays for demand, but has no reading in {', '.join(unread)}"
                yield Finding("warning", "no_demand", message, Place(party))
        if self.change:
            message = (
                f"A uses the mid_year method: cost as billed before {self.change}, then last "
                "year's kWh at the base rate. Pro forma costs are left out"
            )
            yield Finding("note", "mid_year", message)
        elif book.choice("cost_method", self.february, "standard") == "mid_year":
            message = "cost_method is mid_year, but wholesale_energy_rate did not change this year"
            yield Finding("info", "mid_year_unused", message)
        method = method_in(book, self.year[-1])
        yield Finding("info", "bal_method", f"BAL is carried over by the method {method}")

    def _pca_charge(self, place: Place) -> list[Figure]:
        charge = billable(self.book, place, self.recovery.rules).get(("energy", "adjustor"))
        return [charge] if charge else []

    def _pages(self) -> Iterator[Page]:
        get = self.statement.get
        lines = (
            ("Purchased power cost billed (PPB), $", "billed_cost"),
            ("Carried over (BAL), $", "carryover"),
            ("Less recovered from customers (PPR), $", "recovered"),
            ("To be recovered or (refunded), $", "balance"),
            ("Estimated sales (S), kWh", "estimated_kwh"),
            ("Recovery factor (R), $/kWh", "recovery_factor"),
            ("For comparison: all cost less all recovery, $", "lifetime_balance"),
        )
        factor = [
            Row(label, [get(name)], name in ("balance", "recovery_factor")) for label, name in lines
        ]
        classes = [
            Row(
                party.name,
                [
                    *(get(name, party.id) for name in ("cost", "kwh", "unit_cost")),
                    self._bases.get(party.id),
                    get("recovery_factor"),
                    get("pca", party.id),
                ],
            )
            for party in (self.book.parties[each] for each in self.classes)
        ]
        columns = ["Cost (A), $", "Sales (B), kWh", "A / B", "Base rate", "R", "PCA, $/kWh"]
        tables = [
            table("R = (PPB + BAL − PPR) / S", [""], factor),
            table("PCA = A / B − base + R", columns, classes),
        ]
        yield Page("PCA", "Power Cost Adjustment", tables)
        names = ("carryover", "billed_cost", "recovered", "balance", "demand_adjustment")
        history = [
            Row(months.title(each.month), [each.get(name) for name in names])
            for each in self.history[-12:]
        ]
        columns = ["BAL", "PPB so far", "PPR so far", "Balance", "PDCA, $/kW"]
        yield Page("Months", "The Year, Month by Month", [table("Month", columns, history)])
