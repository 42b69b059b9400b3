"""The banks BBA, OBA and FBA, month by month:

closing = opening + cost - base revenue - adjustor revenue - bank charge
          + adjustments and transfers
"""

from collections.abc import Iterator
from fractions import Fraction
from functools import cache
from typing import NamedTuple

from costbank_events.models import BankAdjusted, BankTransferred
from costbank_tariffs.aepco.shares import BOOKED, Shares
from costbank_tariffs.aepco.sheet import COMPONENTS, POOLS
from costbank_tariffs.book import Book, amount_of, field_of
from costbank_tariffs.figures import (
    KWH,
    PER_KWH,
    PER_MONTH,
    Figure,
    Place,
    constant,
    recorded,
    rounded,
    total,
)
from costbank_tariffs.findings import Collected, about_collections
from costbank_tariffs.statement import Bank, Finding, Statement

UNAPPORTIONED = "unapportioned"
UNAPPORTIONED_CHARGE = "unapportioned_bank_charge"


class Movement(NamedTuple):
    """One bank's month, or the sum of a group's."""

    opening: Figure
    cost: Figure
    base_revenue: Figure
    adjustor_revenue: Figure
    bank_revenue: Figure
    adjustments: Figure
    balance: Figure


class Banks:
    """A place given to these methods is a rate party's; their results are by holder."""

    def __init__(self, book: Book) -> None:
        self.book = book
        self.shares = Shares(book)
        self.billable = cache(self._billable)
        self.overrun_energy = cache(self._overrun_energy)
        self.collected: dict[str, list[Collected]] = {}
        self.held: dict[Place, Movement] = {}
        """Each single bank. Under a group's id, its own bank of unapportioned amounts."""
        self.summed: dict[Place, Movement] = {}
        """Each rate party, with its members."""

    def run(self, through: str) -> None:
        before = ""
        for month in self.book.since_opened(through):
            self.collected[month] = []
            for pool in POOLS:
                for party in self.shares.rate_parties:
                    self._move(Place(party, pool, month), before)
            before = month

    # What the tariff makes billable

    def _billable(self, place: Place, component: str) -> dict[str, Figure]:
        if not self.shares.has_sales(place.party, place.month):
            return {}
        holders = [place.of(holder) for holder in self.shares.holders(place.party)]
        if component == "bank":
            return {each.party: self.bank_charge(each) for each in holders}
        name = f"billable_{component}"
        if place.pool == "fixed":
            return self.shares.spread(self._rate(place, component), name)
        sales = recorded(*(self.shares.own_kwh(each) for each in holders))
        if not sales:
            return {}
        rate = self._rate(place, component)
        return {kwh.place.party: kwh.place.figure(name, rounded(kwh * rate)) for kwh in sales}

    def _rate(self, place: Place, component: str) -> Figure:
        pool = POOLS[place.pool]
        if component == "base":
            rate = self.book.parameter("base", place, pool.unit, pool.base)
        else:
            rate = self.book.rate("adjustor", place, pool.unit)
            rate.symbol = pool.adjustor
        # The rate is its month's, but an apportioned amount must be this month's.
        return place.figure(f"{component}_due", rate, pool.unit) if place.pool == "fixed" else rate

    def bank_charge(self, holder: Place) -> Figure:
        is_group = bool(self.book.members(holder.party))
        charge = self.book.rate("bank_charge", holder, PER_MONTH, UNAPPORTIONED_CHARGE * is_group)
        charge.symbol = POOLS[holder.pool].bank_charge
        return charge

    def _overrun_energy(self, rate_party: str, month: str) -> dict[str, Figure]:
        """Overrun kWh at the other pool's base. A group's goes by Demand Ratio Share."""
        parts: dict[str, list[Figure]] = {}
        for holder in self.shares.holders(rate_party):
            reading = self.book.demand(holder, month)
            if reading and Fraction(reading.data.get("overrun_kwh", 0)):
                place = Place(holder, "", month)
                base = self.book.parameter("base", Place(rate_party, "other", month), PER_KWH)
                charge = rounded(field_of(place, reading, "overrun_kwh", KWH) * base)
                priced = place.figure("overrun_energy_charge", charge)
                for party, share in self.shares.spread(priced, "share_of_overrun_energy").items():
                    parts.setdefault(party, []).append(share)
        return {
            party: Place(party, "", month).figure("overrun_energy", total(shares))
            for party, shares in parts.items()
        }

    # The month's movement

    def _move(self, place: Place, before: str) -> None:
        holders = self.shares.holders(place.party)
        costs = self._costs(place)
        revenues = [self._revenue(place, component) for component in COMPONENTS]
        for holder in holders:
            at = place.of(holder)
            own = len(holders) > 1 and holder == place.party
            prefix = f"{UNAPPORTIONED}_" if own else ""
            brought = self.held[at.at(before)].balance if before else constant(0)
            opening = at.figure(f"{prefix}opening", brought)
            cost = at.figure(f"{prefix}cost", total(costs[holder]))
            base, adjustor, bank = (
                at.figure(f"{prefix}{component}_revenue", total(parts), note=note)
                for component, (parts, note) in zip(
                    COMPONENTS, (revenue[holder] for revenue in revenues), strict=True
                )
            )
            adjustments = self._adjustments(at, f"{prefix}adjustments")
            closing = opening + cost - base - adjustor - bank + adjustments
            name, symbol = (UNAPPORTIONED, "") if own else ("balance", POOLS[place.pool].bank)
            balance = at.figure(name, closing, symbol=symbol)
            self.held[at] = Movement(opening, cost, base, adjustor, bank, adjustments, balance)
        self.summed[place] = self.held[place] if len(holders) == 1 else self._sum(place, holders)

    def _sum(self, group: Place, holders: list[str]) -> Movement:
        columns = zip(*(self.held[group.of(holder)] for holder in holders), strict=True)
        sums = (
            group.figure(
                parts[0].name,
                total(parts),
                symbol=parts[0].symbol,
                note=max(part.note for part in parts),
            )
            for parts in columns
        )
        return Movement(*sums)

    def _costs(self, place: Place) -> dict[str, list[Figure]]:
        common, direct = self.shares.cost_parts(place, "cost", *BOOKED)
        parts: dict[str, list[Figure]] = {h: [] for h in self.shares.holders(place.party)}
        if common and self.shares.weights(place):
            whole = place.figure("group_cost", total(common))
            direct = [*self.shares.spread(whole, "share_of_group_cost").values(), *direct]
        else:
            direct = [*common, *direct]
        for part in direct:
            parts[part.place.party].append(part)
        return parts

    def _revenue(self, place: Place, component: str) -> dict[str, tuple[list[Figure], str]]:
        """What accounting recorded or, where it recorded nothing, what was billable."""
        holders = self.shares.holders(place.party)
        due = {h: [f] for h, f in self.billable(place, component).items() if recorded(f)}
        if (place.pool, component) == ("other", "base") and self.shares.has_sales(
            place.party, place.month
        ):
            for holder, charge in self.overrun_energy(place.party, place.month).items():
                due.setdefault(holder, []).append(charge)
        billed = self._collections(place, component, "billed")
        adjusted = self._collections(place, component, "adjustment")
        # A collection recorded for the rate party stands for all its members.
        as_one = bool(self.book.collections(place, component, "billed").totals)
        for together in [holders] if as_one else [[holder] for holder in holders]:
            owed, paid, extra = (
                total(part for holder in together for part in source.get(holder, [])).value
                for source in (due, billed, adjusted)
            )
            on_record = as_one or together[0] in billed
            self.collected[place.month].append(
                Collected(
                    place.of(together[-1]), component, owed, paid if on_record else None, extra
                )
            )
        revenue = {}
        for holder in holders:
            accrues = not as_one and holder not in billed
            parts = (due if accrues else billed).get(holder, [])
            note = "accrued" if accrues and any(part.value for part in parts) else ""
            revenue[holder] = [*parts, *adjusted.get(holder, [])], note
        return revenue

    def _collections(self, place: Place, component: str, kind: str) -> dict[str, list[Figure]]:
        parts: dict[str, list[Figure]] = {}
        for holder in self.shares.holders(place.party):
            for amount in recorded(self.book.collections(place.of(holder), component, kind)):
                for party, part in self.shares.spread(amount, f"share_of_{amount.name}").items():
                    parts.setdefault(party, []).append(part)
        return parts

    def _adjustments(self, holder: Place, name: str) -> Figure:
        transfers = self.book.totals(BankTransferred.type, holder.month)
        received = [t for t in transfers if (t.cell.to, t.cell.pool) == (holder.party, holder.pool)]
        added = total(
            recorded(
                amount_of(holder, "adjusted", self.book.select(BankAdjusted.type, holder)),
                amount_of(holder, "transferred_in", received),
            )
        )
        sent = amount_of(holder, "transferred_out", self.book.select(BankTransferred.type, holder))
        return holder.figure(name, added - sent if sent.totals else added)

    # Results

    def findings(self, *span: str) -> Iterator[Finding]:
        yield from about_collections(each for month in span for each in self.collected[month])
        for month in span:
            yield from self.shares.findings(month)

    def statement(self, month: str) -> Statement:
        statement = Statement(month, findings=list(self.findings(month)))
        for pool in POOLS:
            for party in self.shares.rate_parties:
                place = Place(party, pool, month)
                statement.figures += self.summed[place]
                members = self.book.members(party)
                statement.figures += [self.held[place].balance] if members else []
                for member in members:
                    statement.figures += self.held[place.of(member)]
                for holder in self.shares.holders(party):
                    bank = self.held[place.of(holder)]
                    moved = bank.balance.value - bank.opening.value
                    adjusted = bank.adjustments.value
                    statement.banks.append(Bank(bank.balance, moved - adjusted, adjusted))
        return statement
