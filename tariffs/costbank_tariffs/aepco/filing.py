"""The semi-annual filing: new adjustors from twelve months' costs, new charges from the banks."""

from collections.abc import Iterator
from fractions import Fraction

from costbank_events import months
from costbank_events.errors import Incomplete
from costbank_tariffs import findings
from costbank_tariffs.aepco.banks import Banks
from costbank_tariffs.aepco.shares import BOOKED, Shares
from costbank_tariffs.aepco.sheet import ENERGY_POOLS, POOLS, UNAPPORTIONED, UNAPPORTIONED_CHARGE
from costbank_tariffs.book import Book
from costbank_tariffs.figures import (
    KWH,
    PER_MONTH,
    Figure,
    Place,
    Term,
    dollars,
    printed,
    recorded,
    rounded,
    total,
)
from costbank_tariffs.statement import Finding, Statement


def _absent(shares: Shares, place: Place) -> Iterator[str]:
    """What one month lacks for one rate party and pool."""
    payers = ["", *shares.holders(place.party)]
    if not any(shares.costs.recorded(place.of(each), "", "actual").totals for each in payers):
        yield f"no cost is recorded ({place})"
    if place.pool in ENERGY_POOLS and not recorded(shares.kwh(place)):
        yield f"no sales are recorded ({place})"


def missing(book: Book, through: str, effective: str) -> Iterator[str]:
    shares = Shares(book)
    if not shares.rate_parties:
        yield "no party is registered"
    for party in shares.rate_parties:
        for pool in POOLS:
            new = Place(party, pool, effective)
            needed = book.since_opened(through)
            if needed:
                yield from book.unset("base", new.at(book.opened))
            if not book.set_for("adjustor", new, POOLS[pool].unit):
                needed = sorted({*needed, *months.twelve(through)})
                if book.setting("base", new.at(book.opened)) or book.opened > through:
                    yield from book.unset("base", new)
            for month in needed:
                yield from _absent(shares, new.at(month))


class Computation:
    """One filing. `monthly` keeps the twelve months' figures for the summaries."""

    def __init__(self, book: Book, through: str, effective: str) -> None:
        self.book = book
        self.through = through
        self.effective = effective
        self.year = months.twelve(through)
        self.since_opened = book.since_opened(through)
        self.banks = Banks(book)
        self.banks.run(through)
        self.shares = self.banks.shares
        self.monthly: dict[tuple[str, Place], Figure] = {}
        self.statement = Statement(through)
        zero_divisors: list[str] = []
        for pool in POOLS:
            for party in self.shares.rate_parties:
                try:
                    self._adjustor(Place(party, pool))
                except Incomplete as error:
                    zero_divisors += error.problems
                self._bank(Place(party, pool))
        if zero_divisors:
            raise Incomplete("an input is missing", zero_divisors)
        self._note_findings()

    # BF = BPC - BFB, OF = OPC - OFB, FC = FPC - FFB

    def _adjustor(self, place: Place) -> None:
        pool, add = POOLS[place.pool], self.statement.add
        new = place.at(self.effective)
        ordered = self.book.set_for("adjustor", new, pool.unit)
        unit_cost = self._unit_cost(place, needed=not ordered)
        computed = None
        if unit_cost and (not ordered or self.book.setting("base", new)):
            difference = rounded(unit_cost - self._base(place), pool.unit.places)
            computed = place.figure("adjustor", difference, pool.unit, pool.adjustor)
        if ordered:
            adjustor = add(
                place.figure("adjustor", ordered, pool.unit, pool.adjustor, "stipulated")
            )
            self.statement.findings.append(findings.stipulated(adjustor, computed))
        else:
            assert computed
            adjustor = add(computed)
        before = self.book.rate("adjustor", place.at(months.add(self.effective, -1)), pool.unit)
        prior = add(place.figure("prior_adjustor", before, pool.unit))
        add(place.figure("adjustor_change", adjustor - prior, pool.unit))

    def _unit_cost(self, place: Place, *, needed: bool) -> Figure | None:
        """BPC, OPC or FPC. Beside a stipulated adjustor, only if the twelve months are whole."""
        if not needed and any(any(_absent(self.shares, place.at(each))) for each in self.year):
            return None
        pool, add = POOLS[place.pool], self.statement.add
        cost = add(place.figure("cost", total(self._cost(place.at(each)) for each in self.year)))
        divisor: Term | int = 12
        if place.pool in ENERGY_POOLS:
            sales = total(self._kwh(place.at(each)) for each in self.year)
            divisor = add(place.figure("kwh", sales, KWH))
            if not needed and not sales.value:
                return None
        unit_cost = rounded(cost / divisor, pool.unit.places)
        return add(place.figure("unit_cost", unit_cost, pool.unit, pool.unit_cost))

    def _cost(self, place: Place) -> Figure:
        parts = []
        for name, kinds in (("cost", BOOKED), ("pro_forma_cost", ("pro_forma",))):
            common, direct = self.shares.cost_parts(place, name, *kinds)
            label = "booked_cost" if name == "cost" else name
            parts.append(self._keep(place.figure(label, total([*common, *direct]))))
        return self._keep(place.figure("adjusted_cost", total(parts)))

    def _kwh(self, place: Place) -> Figure:
        holders = self.shares.holders(place.party)
        pro_forma = recorded(*(self.book.pro_forma_sales(place.of(each)) for each in holders))
        sales = total([self.shares.kwh(place), *pro_forma])
        return self._keep(place.figure("billing_units", sales, KWH))

    def _keep(self, figure: Figure) -> Figure:
        self.monthly[figure.name, figure.place] = figure
        return figure

    def _base(self, place: Place) -> Figure:
        pool, new = POOLS[place.pool], place.at(self.effective)
        base = self.book.parameter("base", new, pool.unit, pool.base)
        used = self.book.set_for("filing_base", new, pool.unit) or base
        if used.value != base.value:
            gap = base - used
            if kwh := self.statement.get("kwh", place.party, place.pool):
                gap = rounded(gap * kwh / 12)
            message = (
                f"{pool.adjustor} subtracts a base of {printed(used.text)} {pool.unit.name}, but "
                f"the tariff in force states {printed(base.text)}: {dollars(gap.value)} a month"
                + (" at the year's mean sales" if kwh else "")
            )
            self.statement.findings.append(
                Finding("serious", "base_differs", message, place, gap.value)
            )
        return self._keep(place.figure("base_subtracted", used, pool.unit, pool.base))

    # BBC = BBA / 6, OBC = OBA / 6, FBC = FBA / 6

    def _bank(self, place: Place) -> None:
        pool, add = POOLS[place.pool], self.statement.add
        history = [self.banks.summed[place.at(month)] for month in self.since_opened]
        cost, base, adjustor, bank, adjustments = (
            place.figure(f"{name}_to_date", total(getattr(month, name) for month in history))
            for name in ("cost", "base_revenue", "adjustor_revenue", "bank_revenue", "adjustments")
        )
        under_over = add(place.figure("under_over_collected", cost - base + adjustments))
        recovered = add(place.figure("recovered", adjustor + bank))
        balance = add(place.figure("balance", under_over - recovered, symbol=pool.bank))
        members = [place.of(member) for member in self.book.members(place.party)]
        if not members:
            add(self._bank_charge(balance, "bank_charge"))
            return
        own = self._closing(place, UNAPPORTIONED)
        own_charge = self._bank_charge(own, UNAPPORTIONED_CHARGE)
        balances = [self._closing(member, "balance", pool.bank) for member in members]
        charges = [self._bank_charge(each, "bank_charge") for each in balances]
        add(place.figure("bank_charge", total([*charges, own_charge]), PER_MONTH, pool.bank_charge))
        self.statement.figures += [own, own_charge, *balances, *charges]
        if own.value:
            message = f"{dollars(own.value)} of the group's {pool.bank} is in no member's bank"
            # A cent or two is what transfers of printed balances leave behind.
            self.statement.findings.append(
                Finding(
                    "warning" if abs(own.value) >= 1 else "note",
                    "unapportioned_balance",
                    message,
                    place,
                    own.value,
                )
            )

    def _closing(self, holder: Place, name: str, symbol: str = "") -> Figure:
        held = self.banks.held.get(holder.at(self.through))
        return holder.figure(name, total([held.balance] if held else []), symbol=symbol)

    def _bank_charge(self, balance: Figure, name: str) -> Figure:
        place = balance.place
        symbol = POOLS[place.pool].bank_charge
        computed = place.figure(name, rounded(balance / 6), PER_MONTH, symbol)
        ordered = self.book.set_for("bank_charge", place.at(self.effective), PER_MONTH)
        if not ordered:
            return computed
        charge = place.figure(name, ordered, PER_MONTH, symbol, "stipulated")
        self.statement.findings.append(findings.stipulated(charge, computed))
        return charge

    def _note_findings(self) -> None:
        found = self.statement.findings
        found += self.banks.findings(*self.since_opened)
        for month in self.year:
            found += self.shares.costs.exclusions(month) if month < self.book.opened else []
        found += findings.about_negative_unit_costs(self.statement.figures, "unit_cost")
        found += findings.about_early_adjustments(self.book)
        found += findings.about_pro_forma(f for f in self.statement.figures if f.name == "adjustor")
        ahead = months.span(months.add(self.through, 1), months.add(self.effective, -1))
        for pool in POOLS:
            for party in self.shares.rate_parties:
                charges = (
                    self.banks.revenue.bank_charge(Place(holder, pool, month)).value
                    for holder in self.shares.holders(party)
                    for month in ahead
                )
                if amount := sum(charges, Fraction()):
                    message = (
                        f"{POOLS[pool].bank} takes no account of {dollars(amount)} of bank "
                        f"charges still to be billed before {self.effective}"
                    )
                    found.append(
                        Finding("info", "still_to_be_billed", message, Place(party, pool), amount)
                    )
