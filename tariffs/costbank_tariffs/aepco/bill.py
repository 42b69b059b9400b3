"""The monthly bill, line by line."""

from collections import defaultdict

from costbank_events.errors import Incomplete
from costbank_events.models import PassThroughRecorded, PowerFactorWaived
from costbank_tariffs.aepco import revenue
from costbank_tariffs.aepco.billable import Billing
from costbank_tariffs.aepco.shares import Shares
from costbank_tariffs.aepco.sheet import ENERGY_POOLS, POOLS, UNAPPORTIONED_CHARGE
from costbank_tariffs.book import Book, amount_of, field_of
from costbank_tariffs.figures import (
    KW,
    PER_MONTH,
    RATIO,
    Figure,
    Place,
    Term,
    constant,
    greatest,
    recorded,
    rounded,
    total,
)
from costbank_tariffs.findings import about_unset_rates
from costbank_tariffs.statement import Finding, NothingDue, Statement

_ORDER = [
    *((name, "") for name in ("fixed_charge", "om_charge")),
    *((name, "") for name in ("demand_overrun", "overrun_energy", "power_factor")),
    *(
        (name, pool)
        for pool in POOLS
        for name in ("energy_charge", "adjustor_charge", "bank_charge")
        if pool in ENERGY_POOLS or name != "energy_charge"
    ),
]


def bill(book: Book, month: str, party: str) -> Statement:
    shares, statement = Shares(book), Statement(month)
    billable = Billing(shares)
    asked = [book.parties[party].group or party] if party else shares.members("", month)
    unsold = [each for each in asked if not shares.has_sales(each, month)]
    if not asked:
        raise NothingDue("nothing is billed", [f"no party is in service in {month}"])
    if unsold == asked:
        causes = [f"no sales are recorded ({each}, {month})" for each in asked]
        raise Incomplete("an input is missing", causes)
    for each in asked:
        place = Place(each, "", month)
        if each in unsold:
            message = "not billed, because no sales are recorded"
            statement.findings.append(Finding("warning", "not_billed", message, place))
        else:
            _RatePartyBill(billable, place, statement).write()
    for pool in POOLS:
        rates = [revenue.adjustor(book, Place(p, pool, month)) for p in shares.members("", month)]
        statement.findings += (f for f in about_unset_rates(rates) if f.place.party in asked)
    if party and book.parties[party].group:
        group = book.parties[party].group
        statement.figures = [figure for figure in statement.figures if figure.place.party == party]
        statement.findings = [f for f in statement.findings if f.place.party in (party, group)]
        if not statement.figures:
            cause = (
                f"{party} has no sales or demand of its own in {month}: {group} is billed as one"
            )
            raise Incomplete("an input is missing", [cause])
    return statement


class _RatePartyBill:
    def __init__(self, billable: Billing, place: Place, statement: Statement) -> None:
        self.billable, self.book, self.shares = billable, billable.book, billable.shares
        self.place = place
        self.statement = statement
        self.members = self.shares.members(place.party, place.month)
        self.as_one = not self.shares.weights(place)
        self.parts: dict[str, dict[tuple[str, str], list[Term]]] = defaultdict(dict)
        self.notes: dict[tuple[str, str], str] = {}

    def write(self) -> None:
        self._check_basis()
        self.statement.findings += self.shares.about_demands(self.place)
        fixed_charge = self._monthly("fixed_charge")
        self._spread("fixed_charge", fixed_charge)
        om_shares = self._spread("om_charge", self._monthly("om_charge"))
        self._demand_overrun(fixed_charge)
        self._power_factor(om_shares)
        self._put("overrun_energy", "", self.billable.overrun_energy(self.place.party, self.month))
        for pool in POOLS:
            self._pool(Place(self.place.party, pool, self.month))
        self._pass_throughs()
        for payer in self.shares.holders(self.place):
            if payer in self.parts:
                self._total(payer)

    @property
    def month(self) -> str:
        return self.place.month

    def _check_basis(self) -> None:
        sales = [
            self.shares.own_kwh(Place(member, pool, self.month))
            for member in self.members
            for pool in ENERGY_POOLS
        ]
        if self.as_one and recorded(*sales):
            cause = (
                f"the Demand Ratio Share of {self.place.party} has no basis: its members have "
                f"sales in {self.month}, but no demand in the twelve months through it"
            )
            raise Incomplete("an input is missing", [cause])

    def _put(self, name: str, pool: str, amounts: dict[str, Figure]) -> None:
        for holder, amount in amounts.items():
            payer = self.place.party if self.as_one else holder
            self.parts[payer].setdefault((name, pool), []).append(amount)

    def _spread(self, name: str, amount: Figure) -> dict[str, Figure]:
        shares = self.shares.spread(amount, f"share_of_{name}")
        self._put(name, "", shares)
        return shares

    def _monthly(self, name: str) -> Figure:
        charge = self.book.parameter(name, self.place, PER_MONTH)
        return self.place.figure(f"{name}_due", charge, PER_MONTH)

    def _demand_overrun(self, fixed_charge: Figure) -> None:
        """Fixed Charge × doaf, where doaf = mbdkW / AC - 1, and never negative."""
        reading = self.book.demand(self.place.party, self.month)
        if reading is None:
            message = "no peak demand is recorded, so no demand overrun is billed"
            self.statement.findings.append(Finding("warning", "no_demand", message, self.place))
            return
        field = "overrun_kw" if "overrun_kw" in reading.data else "kw"
        capacity = self.book.parameter("allocated_capacity", self.place, KW, "AC")
        excess = greatest(0, field_of(self.place, reading, field, KW) / capacity - 1)
        factor = self.place.figure("demand_overrun_factor", excess, RATIO, "doaf")
        overrun = self.place.figure("demand_overrun_due", rounded(fixed_charge * factor))
        self._spread("demand_overrun", overrun)

    def _power_factor(self, om_shares: dict[str, Figure]) -> None:
        """pfakW × O&M Charge / mean demand, where pfakW = mkW / mpf × 0.95 - mkW."""
        waivers = self.book.entries(PowerFactorWaived.type, self.month, self.month)
        waived = {entry.data["party"] for entry in waivers}
        means = self.shares.mean_demands(self.place.party, self.month)
        for payer, om_charge in om_shares.items():
            place, reading = self.place.of(payer), self.book.demand(payer, self.month)
            if not reading or "power_factor" not in reading.data:
                continue
            if waived & {payer, self.place.party}:
                self.notes[payer, "power_factor"] = "waived"
                continue
            kw = field_of(place, reading, "kw", KW)
            measured = field_of(place, reading, "power_factor", RATIO, "measured_power_factor")
            shortfall = greatest(0, kw / measured * constant("0.95") - kw)
            adjustment = place.figure("power_factor_kw", shortfall, KW, "pfakW")
            if adjustment.value:
                # A group that is billed as one has no members' demands, only its own.
                summed = self.shares.mean_demand(place) if self.as_one else total(means.values())
                demand = self.place.figure("summed_mean_demand", summed, KW)
                charge = place.figure("power_factor_due", rounded(adjustment * om_charge / demand))
                self._put("power_factor", "", {payer: charge})

    def _pool(self, place: Place) -> None:
        if place.pool in ENERGY_POOLS:
            self._put("energy_charge", place.pool, self.billable.of(place, "base"))
            if not recorded(self.shares.kwh(place)):
                message = "no sales are recorded, so no energy is billed"
                self.statement.findings.append(Finding("warning", "no_sales", message, place))
        self._put("adjustor_charge", place.pool, self.billable.of(place, "adjustor"))
        charges = dict(self.billable.of(place, "bank"))
        if not self.as_one:
            del charges[place.party]
            self._put(UNAPPORTIONED_CHARGE, place.pool, self.billable.own_charge_shares(place))
        self._put("bank_charge", place.pool, charges)

    def _pass_throughs(self) -> None:
        holders = self.shares.holders(self.place)
        for each in self.book.totals(PassThroughRecorded.type, self.month):
            if each.cell.party in holders:
                name = each.cell.component
                self._spread(name, amount_of(self.place.of(each.cell.party), name, [each]))

    def _total(self, payer: str) -> None:
        parts = self.parts[payer]
        lines = [
            Place(payer, pool).figure(
                name,
                total(parts.get((name, pool), [])),
                symbol=POOLS[pool].bank_charge if name == "bank_charge" else "",
                note=self.notes.get((payer, name), ""),
            )
            for name, pool in dict.fromkeys([*_ORDER, *parts])
        ]
        self.statement.figures += [*lines, Place(payer).figure("total", total(lines))]
