"""What the tariff makes billable, and what counts as collected."""

from collections import defaultdict
from fractions import Fraction
from functools import cache
from itertools import chain

from costbank_tariffs.aepco.shares import Shares
from costbank_tariffs.aepco.sheet import POOLS, UNAPPORTIONED_CHARGE
from costbank_tariffs.book import field_of
from costbank_tariffs.figures import (
    KWH,
    PER_KWH,
    PER_MONTH,
    Figure,
    Place,
    recorded,
    rounded,
    total,
)
from costbank_tariffs.findings import Collected

Parts = dict[str, list[Figure]]
"""By holder, the figures that add up to its amount."""


class Revenue:
    """A place given to these methods is a rate party's; their results are by holder."""

    def __init__(self, shares: Shares) -> None:
        self.book = shares.book
        self.shares = shares
        self.billable = cache(self._billable)
        self.overrun_energy = cache(self._overrun_energy)
        self.collected: dict[str, list[Collected]] = defaultdict(list)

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

    def own_charge_shares(self, place: Place) -> dict[str, Figure]:
        """A group's own bank charge, as it is billed to its members: by Demand Ratio Share."""
        whole, own = (
            Place(place.party, "", place.month),
            self.billable(place, "bank").get(place.party),
        )
        if not (own and own.value and self.shares.weights(whole)):
            return {}
        due = whole.figure(f"{place.pool}_{UNAPPORTIONED_CHARGE}", own)
        return self.shares.spread(due, f"share_of_{UNAPPORTIONED_CHARGE}")

    def of(self, place: Place, component: str) -> dict[str, tuple[list[Figure], str]]:
        """What accounting recorded or, failing that, what was billable; and a note."""
        holders = self.shares.holders(place.party)
        due = self._due(place, component)
        billed = self._collections(place, component, "billed", due)
        adjusted = self._collections(place, component, "adjustment", due)
        # A collection recorded for the rate party stands for all its members.
        as_one = bool(self.book.collections(place, component, "billed").totals)
        for together in [holders] if as_one else [[holder] for holder in holders]:
            owed, paid, extra = (
                total(part for holder in together for part in source.get(holder, [])).value
                for source in (due, billed, adjusted)
            )
            on_record = paid if as_one or together[0] in billed else None
            self.collected[place.month].append(
                Collected(place.of(together[-1]), component, owed, on_record, extra)
            )
        revenue = {}
        for holder in holders:
            accrues = not as_one and holder not in billed
            parts = (due if accrues else billed).get(holder, [])
            note = "accrued" if accrues and any(part.value for part in parts) else ""
            revenue[holder] = [*parts, *adjusted.get(holder, [])], note
        return revenue

    def _due(self, place: Place, component: str) -> Parts:
        due = {holder: recorded(each) for holder, each in self.billable(place, component).items()}
        is_sold = self.shares.has_sales(place.party, place.month)
        if is_sold and (place.pool, component) == ("other", "base"):
            for holder, charge in self.overrun_energy(place.party, place.month).items():
                due.setdefault(holder, []).append(charge)
        return due

    def _collections(self, place: Place, component: str, kind: str, due: Parts) -> Parts:
        members = self.book.members(place.party)
        is_bank_charge = bool(members) and (component, kind) == ("bank", "billed")
        parts: Parts = {}
        whole = self.book.collections(place, component, kind)
        passed_on = self.own_charge_shares(place) if is_bank_charge and not whole.totals else {}
        if whole.totals:
            if is_bank_charge and self.shares.weights(place):
                # Bank charges follow no kWh or demand. Each bank gets its own, and shares the rest.
                parts = {holder: list(charges) for holder, charges in due.items()}
                whole = place.figure("bank_billed_beyond_due", whole - total(chain(*due.values())))
            for holder, part in self.shares.spread(whole, f"share_of_{whole.name}").items():
                parts.setdefault(holder, []).append(part)
        for member in map(place.of, members):
            for amount in recorded(self.book.collections(member, component, kind)):
                # A member's bill carries its share of the group's own charge, which accrues there.
                share = passed_on.get(member.party)
                own = member.figure("own_bank_billed", amount - share) if share else amount
                parts.setdefault(member.party, []).append(own)
        return parts
