"""A rate party's billable revenue, divided among its members."""

from functools import cache

from costbank_tariffs.aepco import revenue
from costbank_tariffs.aepco.shares import Shares
from costbank_tariffs.aepco.sheet import UNAPPORTIONED_CHARGE
from costbank_tariffs.figures import Figure, Place, recorded, total

_RATES = {"base": revenue.base, "adjustor": revenue.adjustor}


class Billing:
    """A place given to these methods is a rate party's; their results are by holder."""

    def __init__(self, shares: Shares) -> None:
        self.book = shares.book
        self.shares = shares
        self.of = cache(self._of)
        self.overrun_energy = cache(self._overrun_energy)

    def _of(self, place: Place, component: str) -> dict[str, Figure]:
        if not self.shares.has_sales(place.party, place.month):
            return {}
        holders = [place.of(holder) for holder in self.shares.holders(place)]
        if component == "bank":
            return {each.party: revenue.bank_charge(self.book, each) for each in holders}
        name = f"billable_{component}"
        if place.pool == "fixed":
            rate = _RATES[component](self.book, place)
            return self.shares.spread(revenue.fixed_revenue(f"{component}_due", place, rate), name)
        sales = recorded(*(self.shares.own_kwh(each) for each in holders))
        if not sales:
            return {}
        rate = _RATES[component](self.book, place)
        return {kwh.place.party: revenue.energy_revenue(name, kwh, rate) for kwh in sales}

    def _overrun_energy(self, rate_party: str, month: str) -> dict[str, Figure]:
        """A group's goes by Demand Ratio Share."""
        whole = Place(rate_party, "", month)
        parts: dict[str, list[Figure]] = {}
        for holder in self.shares.holders(whole):
            if charge := revenue.overrun_energy(self.book, whole.of(holder), rate_party):
                for party, share in self.shares.spread(charge, "share_of_overrun_energy").items():
                    parts.setdefault(party, []).append(share)
        return {
            party: whole.of(party).figure("overrun_energy", total(shares))
            for party, shares in parts.items()
        }

    def own_charge_shares(self, place: Place) -> dict[str, Figure]:
        """A group's own bank charge, as it is billed to its members: by Demand Ratio Share."""
        whole = Place(place.party, "", place.month)
        own = self.of(place, "bank").get(place.party)
        if not (own and own.value and self.shares.weights(whole)):
            return {}
        due = whole.figure(f"{place.pool}_{UNAPPORTIONED_CHARGE}", own)
        return self.shares.spread(due, f"share_of_{UNAPPORTIONED_CHARGE}")
