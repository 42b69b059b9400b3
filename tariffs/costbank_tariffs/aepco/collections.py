"""What counts as collected: what accounting recorded or, failing that, what was billable."""

from collections import defaultdict
from itertools import chain
from typing import NamedTuple

from costbank_tariffs.aepco.billable import Billable
from costbank_tariffs.figures import Figure, Place, recorded, total
from costbank_tariffs.findings import Collected

Parts = dict[str, list[Figure]]
"""By holder, the figures that add up to its amount."""


class Revenue(NamedTuple):
    parts: list[Figure]
    note: str = ""


class Collections:
    """A place given to these methods is a rate party's; their results are by holder."""

    def __init__(self, billable: Billable, rules: int) -> None:
        self.book, self.shares, self.billable = billable.book, billable.shares, billable
        self._rules = rules
        self.collected: dict[str, list[Collected]] = defaultdict(list)

    def of(self, place: Place, component: str) -> dict[str, Revenue]:
        holders = self.shares.holders(place)
        due = self._due(place, component)
        billed = self._recorded(place, component, "billed", due)
        adjusted = self._recorded(place, component, "adjustment", due)
        # A collection recorded for the rate party stands for all its members.
        as_one = bool(self.book.collections(place, component, "billed").totals)
        for holder, true_ups in self._recorded(place, component, "true_up", due).items():
            # Revenue that is accrued has its true-ups in it already.
            if as_one or holder in billed:
                billed.setdefault(holder, []).extend(true_ups)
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
            revenue[holder] = Revenue([*parts, *adjusted.get(holder, [])], note)
        return revenue

    def settlement(self, holder: Place, component: str) -> Revenue:
        """What a party that is not in service paid. Nothing accrues for it."""
        kinds = ("billed", "adjustment", "true_up")
        return Revenue(recorded(*(self.book.collections(holder, component, k) for k in kinds)))

    def _due(self, place: Place, component: str) -> Parts:
        due = {who: recorded(each) for who, each in self.billable.of(place, component).items()}
        is_sold = self.shares.has_sales(place.party, place.month)
        if is_sold and (place.pool, component) == ("other", "base"):
            for holder, charge in self.billable.overrun_energy(place.party, place.month).items():
                due.setdefault(holder, []).append(charge)
        return due

    def _recorded(self, place: Place, component: str, kind: str, due: Parts) -> Parts:
        members = self.shares.members(place.party, place.month)
        is_bank_charge = bool(members) and (component, kind) == ("bank", "billed")
        parts: Parts = {}
        whole = self.book.collections(place, component, kind)
        is_passed_on = is_bank_charge and not whole.totals
        passed_on = self.billable.own_charge_shares(place) if is_passed_on else {}
        if whole.totals:
            # Rules 1 left all of it in the group's own bank if the members had no kWh or demand.
            if is_bank_charge and (self._rules > 1 or self.shares.weights(place)):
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
