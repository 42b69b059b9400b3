"""The semi-annual filing: new adjustors from twelve months' costs, new charges from the banks."""

from collections.abc import Iterator
from fractions import Fraction
from functools import partial

from costbank_events import months
from costbank_events.errors import Incomplete
from costbank_tariffs import findings
from costbank_tariffs.aepco import revenue
from costbank_tariffs.aepco.banks import Banks
from costbank_tariffs.aepco.service import about_assumed_first_months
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


def absent(shares: Shares, place: Place) -> Iterator[str]:
    """What one month lacks for one rate party and pool."""
    payers = ["", *shares.holders(place)]
    if not any(shares.costs.recorded(place.of(each), "", "actual").totals for each in payers):
        yield f"no cost is recorded ({place})"
    if place.pool in ENERGY_POOLS and not recorded(shares.kwh(place)):
        yield f"no sales are recorded ({place})"


def _gets_rates(book: Book, party: str, through: str, effective: str) -> bool:
    """A party gets new rates if it was in service in the period, and still is when they start."""
    return book.in_service(party, effective) and bool(book.months_of(party, months.twelve(through)))


def missing(book: Book, through: str, effective: str) -> Iterator[str]:
    shares, year = Shares(book), months.twelve(through)
    if not any(book.months_of(party, year) for party in book.members("")):
        yield "no party is in service in this period" if book.parties else "no party is registered"
    for party in book.members(""):
        lacking: list[str] = []
        for pool in POOLS:
            new = Place(party, pool, effective)
            needed = banked = book.months_of(party, book.since_opened(through))
            unset = book.unset("base", new.at(banked[0])) if banked else []
            is_stipulated = book.set_for("adjustor", new, POOLS[pool].unit)
            if _gets_rates(book, party, through, effective) and not is_stipulated:
                needed = sorted({*banked, *book.months_of(party, year)})
                unset = unset or book.unset("base", new)
            yield from unset
            for month in needed:
                causes = list(absent(shares, new.at(month)))
                lacking += [month] if causes else []
                yield from causes
        yield from findings.undated_hint(book, party, sorted(lacking))


class Computation:
    """One filing. `monthly` keeps the twelve months' figures for the summaries."""

    def __init__(self, book: Book, through: str, effective: str, rules: int) -> None:
        self.book = book
        self.through = through
        self.effective = effective
        self.year = months.twelve(through)
        self.since_opened = book.since_opened(through)
        self.banks = Banks(book, rules)
        self.banks.run(through)
        self.shares = self.banks.shares
        self.monthly: dict[tuple[str, Place], Figure] = {}
        self.statement = Statement(through)
        self.served = [party for party in book.members("") if book.months_of(party, self.year)]
        """The rate parties that were in service in any of the twelve months."""
        self.rated = {
            party for party in book.parties if _gets_rates(book, party, through, effective)
        }
        zero_divisors: list[str] = []
        for pool in POOLS:
            for party in book.members(""):
                try:
                    if party in self.rated:
                        self._adjustor(Place(party, pool))
                    elif party in self.served:
                        self._summarize(Place(party, pool))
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
        year = self._own_months(place)
        if not needed and any(any(absent(self.shares, month)) for month in year):
            return None
        pool, add = POOLS[place.pool], self.statement.add
        cost = add(place.figure("cost", total(map(self._cost, year))))
        divisor: Term | int = len(year)
        if place.pool in ENERGY_POOLS:
            sales = total(map(self._kwh, year))
            divisor = add(place.figure("kwh", sales, KWH))
            if not needed and not sales.value:
                return None
        unit_cost = rounded(cost / divisor, pool.unit.places)
        return add(place.figure("unit_cost", unit_cost, pool.unit, pool.unit_cost))

    def _own_months(self, place: Place) -> list[Place]:
        """The twelve months, or those of them in which the party was in service."""
        return [place.at(month) for month in self.book.months_of(place.party, self.year)]

    def _summarize(self, place: Place) -> None:
        """A party that has left gets no rates, but the summaries still show its months."""
        for month in self._own_months(place):
            if not any(absent(self.shares, month)):
                self._cost(month)
                if place.pool in ENERGY_POOLS:
                    self._kwh(month)

    def _cost(self, place: Place) -> Figure:
        parts = []
        for name, kinds in (("cost", BOOKED), ("pro_forma_cost", ("pro_forma",))):
            common, direct = self.shares.cost_parts(place, name, *kinds)
            label = "booked_cost" if name == "cost" else name
            parts.append(self._keep(place.figure(label, total([*common, *direct]))))
        common, direct = self.shares.cost_parts(place, "actual_cost", "actual")
        actual = self._keep(place.figure("actual_cost", total([*common, *direct])))
        self._keep(place.figure("corrections", parts[0] - actual))
        return self._keep(place.figure("adjusted_cost", total(parts)))

    def _kwh(self, place: Place) -> Figure:
        holders = self.shares.holders(place)
        pro_forma = recorded(*(self.book.pro_forma_sales(place.of(each)) for each in holders))
        sales = total([self.shares.kwh(place), *pro_forma])
        note = max(self.shares.own_kwh(place.of(each)).note for each in holders)
        return self._keep(place.figure("billing_units", sales, KWH, note=note))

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
                gap = rounded(gap * kwh / len(self._own_months(place)))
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
        if not self._is_shown(place):
            return
        banks = (self.banks.summed.get(place.at(month)) for month in self.since_opened)
        history = [bank for bank in banks if bank]
        cost, base, adjustor, bank, adjustments = (
            place.figure(f"{name}_to_date", total(getattr(month, name) for month in history))
            for name in ("cost", "base_revenue", "adjustor_revenue", "bank_revenue", "adjustments")
        )
        under_over = place.figure("under_over_collected", cost - base + adjustments)
        recovered = place.figure("recovered", adjustor + bank)
        if place.party in self.rated or self.book.in_service(place.party, self.through):
            self.statement.figures += [under_over, recovered]
        balance = add(place.figure("balance", under_over - recovered, symbol=pool.bank))
        if members := [
            m for m in map(place.of, self.book.members(place.party)) if self._is_shown(m)
        ]:
            self._members_banks(place, members)
        else:
            self.statement.figures += self._bank_charge(balance, "bank_charge")

    def _is_shown(self, holder: Place) -> bool:
        return holder.party in self.rated or holder.at(self.through) in self.banks.held

    def _members_banks(self, place: Place, members: list[Place]) -> None:
        pool = POOLS[place.pool]
        own = self._closing(place, UNAPPORTIONED)
        own_charge = self._bank_charge(own, UNAPPORTIONED_CHARGE)
        balances = [self._closing(member, "balance", pool.bank) for member in members]
        charges = [c for each in balances for c in self._bank_charge(each, "bank_charge")]
        if own_charge:
            summed = total([*charges, *own_charge])
            self.statement.add(place.figure("bank_charge", summed, PER_MONTH, pool.bank_charge))
        self.statement.figures += [own, *own_charge, *balances, *charges]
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

    def _bank_charge(self, balance: Figure, name: str) -> list[Figure]:
        """None for a party that is not in service when the charge would start."""
        place = balance.place
        if place.party not in self.rated:
            self.statement.findings += findings.about_balance_outside_service(balance)
            return []
        symbol = POOLS[place.pool].bank_charge
        computed = place.figure(name, rounded(balance / 6), PER_MONTH, symbol)
        ordered = self.book.set_for("bank_charge", place.at(self.effective), PER_MONTH)
        if not ordered:
            return [computed]
        charge = place.figure(name, ordered, PER_MONTH, symbol, "stipulated")
        self.statement.findings.append(findings.stipulated(charge, computed))
        return [charge]

    def _note_findings(self) -> None:
        found = self.statement.findings
        found += self.banks.findings(*self.since_opened)
        for month in self.year:
            if month < self.book.opened:
                found += self.shares.costs.exclusions(month)
                found += findings.about_outside_service(self.book, month)
        found += findings.about_negative_unit_costs(self.statement.figures, "unit_cost")
        found += findings.about_early_adjustments(self.book)
        found += findings.about_pro_forma(f for f in self.statement.figures if f.name == "adjustor")
        found += findings.about_estimates(self.book, sorted({*self.year, *self.since_opened}))
        found += findings.about_parties_with_no_history(self.book, self.through, self.effective)
        found += about_assumed_first_months(self.book)
        banked = [month for month in self.year if month >= self.book.opened]
        for name in ("adjustor", "bank_charge"):
            charge = partial(self._billable_at, name)
            found += findings.about_rates_set_by_hand(self.book, name, banked, charge)
        for pool in POOLS:
            for party in self.served:
                found += self._still_to_be_billed(Place(party, pool))

    def _billable_at(self, rate: str, place: Place) -> list[Figure]:
        if rate == "adjustor":
            return list(self.banks.billable.of(place, "adjustor").values())
        rate_party = place.of(self.book.parties[place.party].group or place.party)
        charge = self.banks.billable.of(rate_party, "bank").get(place.party)
        return [charge] if charge else []

    def _still_to_be_billed(self, place: Place) -> Iterator[Finding]:
        ahead = months.span(months.add(self.through, 1), months.add(self.effective, -1))
        charges = (
            revenue.bank_charge(self.book, Place(holder, place.pool, month)).value
            for month in self.book.months_of(place.party, ahead)
            for holder in self.shares.holders(place.at(month))
        )
        if amount := sum(charges, Fraction()):
            message = (
                f"{POOLS[place.pool].bank} takes no account of {dollars(amount)} of bank "
                f"charges still to be billed before {self.effective}"
            )
            yield Finding("info", "still_to_be_billed", message, place, amount)
