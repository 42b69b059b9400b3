"""What counts as collected: what accounting recorded or, failing that, what was billed."""

from collections import defaultdict
from fractions import Fraction
from functools import partial
from itertools import chain, product
from typing import NamedTuple

from costbank_tariffs.aepco.billable import Billing
from costbank_tariffs.aepco.sheet import COMPONENTS, POOLS, UNAPPORTIONED_CHARGE
from costbank_tariffs.closes import Accrual
from costbank_tariffs.figures import RATIO, Figure, Place, apportion, recorded, total
from costbank_tariffs.findings import Collected
from costbank_tariffs.statement import Billable

Parts = dict[str, list[Figure]]
"""By holder, the figures that add up to its amount."""


class Revenue(NamedTuple):
    parts: list[Figure]
    note: str = ""


class Collections:
    """A place given to these methods is a rate party's; their results are by holder."""

    def __init__(self, billing: Billing, rules: int) -> None:
        self.book, self.shares, self.billing = billing.book, billing.shares, billing
        self._rules = rules
        self.collected: dict[str, list[Collected]] = defaultdict(list)

    def billable(self, month: str) -> Billable:
        """With the weights by which a group's collections go to its members."""
        amounts, weights = {}, []
        for party in self.shares.members("", month):
            for pool, component in product(POOLS, COMPONENTS):
                place = Place(party, pool, month)
                due = self._due(place, component)
                for at in map(place.of, self.shares.holders(place)):
                    figure = at.figure(f"{component}_due", total(due.get(at.party, [])))
                    amounts[at.party, pool, component] = figure
            for place in (Place(party, pool, month) for pool in ("", *POOLS)):
                shared_by = self.shares.weights(place).items()
                weights += [place.of(who).figure("weight", w, RATIO) for who, w in shared_by]
        return Billable(amounts, weights)

    def is_billed(self, holder: Place) -> bool:
        """Whether it is in service; or else a close pinned its bill, or it has a true-up."""
        return self.book.in_service(holder.party, holder.month) or (
            holder[:2] in self.book.closes.names(holder.month)
        )

    def of(self, place: Place, component: str) -> dict[str, Revenue]:
        members = [m for m in self.book.members(place.party) if self.is_billed(place.of(m))]
        if not members and not self.is_billed(place):
            return {}
        holders, billable = [*members, place.party], self._due(place, component)
        due = {h: self._accrual(place.of(h), component, billable.get(h, [])) for h in holders}
        billed = self._recorded(place, component, "billed", due)
        adjusted = self._recorded(place, component, "adjustment", due)
        # A collection recorded for the rate party stands for all its members.
        as_one = bool(self.book.collections(place, component, "billed").totals)
        for holder, true_ups in self._recorded(place, component, "true_up", due).items():
            # In a month that is accrued, the true-up is counted by the month that bills it.
            if as_one or holder in billed:
                billed.setdefault(holder, []).extend(true_ups)
        for together in [holders] if as_one else [[holder] for holder in holders]:
            paid, extra = (
                total(part for holder in together for part in source.get(holder, [])).value
                for source in (billed, adjusted)
            )
            owed = sum((due[holder].expected for holder in together), Fraction())
            on_record = paid if as_one or together[0] in billed else None
            self.collected[place.month].append(
                Collected(place.of(together[-1]), component, owed, on_record, extra)
            )
        revenue = {}
        for holder in holders:
            accrues = not as_one and holder not in billed
            parts = due[holder].billed if accrues else billed.get(holder, [])
            note = "accrued" if accrues and any(part.value for part in parts) else ""
            revenue[holder] = Revenue([*parts, *due[holder].apart, *adjusted.get(holder, [])], note)
        return revenue

    def settlement(self, holder: Place, component: str) -> Revenue:
        """What a party that is not billed paid. Nothing accrues for it."""
        kinds = ("billed", "adjustment", "true_up")
        return Revenue(recorded(*(self.book.collections(holder, component, k) for k in kinds)))

    def _due(self, place: Place, component: str) -> Parts:
        due = {who: recorded(each) for who, each in self.billing.of(place, component).items()}
        is_sold = self.shares.has_sales(place.party, place.month)
        if is_sold and (place.pool, component) == ("other", "base"):
            for holder, charge in self.billing.overrun_energy(place.party, place.month).items():
                due.setdefault(holder, []).append(charge)
        return due

    def _accrual(self, holder: Place, component: str, billable: list[Figure]) -> Accrual:
        # FFB is a part of the fixed charge, and has no line of its own.
        is_on_bill = (holder.pool, component) != ("fixed", "base")
        key, is_recorded = (*holder[:2], component), partial(self._is_recorded, holder, component)
        return self.book.closes.accrual(
            holder.month, [key], billable, is_recorded, is_on_bill=is_on_bill
        )

    def _is_recorded(self, holder: Place, component: str, month: str, kind: str) -> bool:
        payers = filter(None, (holder.party, self.book.parties[holder.party].group))
        places = (Place(payer, holder.pool, month) for payer in payers)
        return any(self.book.collections(place, component, kind).totals for place in places)

    def _weights(self, place: Place) -> dict[str, Figure]:
        """A closed month's are pinned, so that no later reading moves what was collected."""
        if not self.book.closes.is_pinned(place.month):
            return self.shares.weights(place)
        pinned = self.book.closes.determinants(place.month)
        holders = map(place.of, [*self.book.members(place.party), place.party])
        weights = {at.party: pinned[at, "weight"] for at in holders if (at, "weight") in pinned}
        for each in weights.values():
            each.unit = RATIO
        return weights

    def _spread(self, amount: Figure, name: str) -> dict[str, Figure]:
        weights = self._weights(amount.place)
        return apportion(amount, weights, name) if weights else {amount.place.party: amount}

    def _recorded(self, place: Place, component: str, kind: str, due: dict[str, Accrual]) -> Parts:
        members = [holder for holder in due if holder != place.party]
        is_bank_charge = bool(members) and (component, kind) == ("bank", "billed")
        parts: Parts = {}
        whole = self.book.collections(place, component, kind)
        is_passed_on = is_bank_charge and not whole.totals
        passed_on = self._passed_on(place, due[place.party]) if is_passed_on else {}
        if whole.totals:
            # Rules 1 left all of it in the group's own bank if the members had no kWh or demand.
            if is_bank_charge and (self._rules > 1 or self.shares.weights(place)):
                # Bank charges follow no kWh or demand. Each bank gets its own, and shares the rest.
                parts = {holder: each.billed for holder, each in due.items()}
            elif members and kind == "billed":
                parts = {h: list(each.true_ups) for h, each in due.items() if each.true_ups}
            if parts:
                rest = whole - total(chain(*parts.values()))
                whole = place.figure(f"{component}_billed_beyond_due", rest)
            for holder, part in self._spread(whole, f"share_of_{whole.name}").items():
                parts.setdefault(holder, []).append(part)
        for member in map(place.of, members):
            for amount in recorded(self.book.collections(member, component, kind)):
                # A member's bill carries its share of the group's own charge, which accrues there.
                share = passed_on.get(member.party)
                own = member.figure("own_bank_billed", amount - share) if share else amount
                parts.setdefault(member.party, []).append(own)
        return parts

    def _passed_on(self, place: Place, own: Accrual) -> dict[str, Figure]:
        """A group's own bank charge, as its members' bills carry it."""
        whole = Place(place.party, "", place.month)
        due = whole.figure(f"{place.pool}_{UNAPPORTIONED_CHARGE}", total(own.billed))
        is_passed_on = due.value and self._weights(whole)
        return self._spread(due, f"share_of_{UNAPPORTIONED_CHARGE}") if is_passed_on else {}
