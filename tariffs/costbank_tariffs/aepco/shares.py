"""Apportioning: system costs to rate parties, and a group's amounts to its members."""

from collections.abc import Iterator
from fractions import Fraction
from functools import cache

from costbank_events import months
from costbank_events.errors import Incomplete
from costbank_tariffs.aepco.allowable import Costs
from costbank_tariffs.aepco.sheet import ENERGY_POOLS
from costbank_tariffs.book import Book, field_of
from costbank_tariffs.figures import (
    KW,
    KWH,
    RATIO,
    Figure,
    Place,
    apportion,
    dollars,
    plain,
    recorded,
    total,
)
from costbank_tariffs.statement import Finding

BOOKED = ("actual", "correction")


class Shares:
    """A place given to these methods is a rate party's, unless it says otherwise."""

    def __init__(self, book: Book) -> None:
        self.book = book
        self.costs = Costs(book)
        # Each figure is made once, so that explanations and workbooks show it once.
        self.own_kwh = cache(book.sales)
        self.members = cache(self._members)
        self.kwh = cache(self._kwh)
        self.mean_demands = cache(self._mean_demands)
        self.weights = cache(self._weights)
        self.system_shares = cache(self._system_shares)
        self.cost_parts = cache(self._cost_parts)

    def _members(self, group: str, month: str) -> list[str]:
        """A group's members in service; for '', the rate parties in service."""
        return [each for each in self.book.members(group) if self.book.in_service(each, month)]

    def holders(self, place: Place) -> list[str]:
        """Whose banks a rate party's month moves: its members in service, and its own."""
        return [*self.members(place.party, place.month), place.party]

    def _kwh(self, place: Place) -> Figure:
        """A rate party's sales, its members' included."""
        parts = recorded(*(self.own_kwh(place.of(each)) for each in self.holders(place)))
        if parts in ([], [self.own_kwh(place)]):
            return self.own_kwh(place)
        return place.figure("group_kwh", total(parts), KWH)

    def has_sales(self, rate_party: str, month: str) -> bool:
        return bool(recorded(*(self.kwh(Place(rate_party, pool, month)) for pool in ENERGY_POOLS)))

    def mean_demand(self, place: Place) -> Figure:
        """One party's mean over its recorded months among the last twelve."""
        peaks = [
            field_of(place.at(month), reading, "kw", KW)
            for month in months.twelve(place.month)
            if (reading := self.book.demand(place.party, month))
        ]
        mean = total(peaks) / len(peaks) if peaks else Fraction()
        return Figure(place, "mean_demand", mean, KW)

    def _mean_demands(self, rate_party: str, month: str) -> dict[str, Figure]:
        members = self.members(rate_party, month) or [rate_party]
        return {member: self.mean_demand(Place(member, "", month)) for member in members}

    def _weights(self, place: Place) -> dict[str, Figure]:
        """The basis on which a group's amounts go to its members; empty if there is none.

        Energy pools go by kWh. All else goes by Demand Ratio Share.
        """
        members = self.members(place.party, place.month)
        if not members:
            return {}
        if place.pool not in ENERGY_POOLS:
            means = self.mean_demands(place.party, place.month)
            return means if any(mean.value for mean in means.values()) else {}
        # kWh recorded against the group keep their share of the cost beside their revenue.
        places = [place.of(holder) for holder in self.holders(place)]
        weights = {each.party: self.own_kwh(each) for each in places}
        if not sum(weight.value for weight in weights.values()):
            year = months.twelve(place.month)
            for each in places:
                sales = recorded(*(self.own_kwh(each.at(month)) for month in year))
                weights[each.party] = each.figure("twelve_month_kwh", total(sales), KWH)
        weights = {party: weight for party, weight in weights.items() if weight.value}
        usable = sum(weight.value for weight in weights.values()) and set(weights) & set(members)
        return weights if usable else {}

    def spread(self, amount: Figure, name: str) -> dict[str, Figure]:
        """A rate party's amount by holder. With no member data it stays with the rate party."""
        weights = self.weights(amount.place)
        return apportion(amount, weights, name) if weights else {amount.place.party: amount}

    def _system_shares(self, pool: str, month: str, name: str, *kinds: str) -> dict[str, Figure]:
        """The month's cost that names no party, by rate party."""
        cost = self.costs.recorded(Place("", pool, month), f"system_{name}", *kinds)
        if not cost.value:
            return {}
        places = [Place(party, pool, month) for party in self.members("", month)]
        if pool in ENERGY_POOLS:
            weights, basis = {place.party: self.kwh(place) for place in places}, "kWh"
        else:
            weights, basis = self._capacity_shares(month), "capacity_share"
        if not sum(weight.value for weight in weights.values()):
            cause = (
                f"the system's {pool} cost of {dollars(cost.value)} in {month} has no basis to be "
                f"shared on: the rate parties' {basis} add up to zero"
            )
            raise Incomplete("an input is missing", [cause])
        return apportion(cost, weights, f"share_of_system_{name}")

    def _capacity_shares(self, month: str) -> dict[str, Figure]:
        everyone = (Place(party, "", month) for party in self.members("", month))
        # A party that is only registered so far must not hold up the others' balances.
        places = [
            place
            for place in everyone
            if self.book.setting("capacity_share", place)
            or self.book.setting("base", Place(place.party, "fixed", month))
            or self.has_sales(place.party, month)
        ]
        if unset := [cause for each in places for cause in self.book.unset("capacity_share", each)]:
            raise Incomplete("an input is missing", unset)
        return {each.party: self.book.parameter("capacity_share", each, RATIO) for each in places}

    def _cost_parts(
        self, place: Place, name: str, *kinds: str
    ) -> tuple[list[Figure], list[Figure]]:
        """The costs of the rate party as a whole, and those recorded against single members."""
        own = recorded(self.costs.recorded(place, f"recorded_{name}", *kinds))
        share = self.system_shares(place.pool, place.month, name, *kinds).get(place.party)
        direct = (
            self.costs.recorded(place.of(member), f"recorded_{name}", *kinds)
            for member in self.members(place.party, place.month)
        )
        return [*own, *([share] if share else [])], recorded(*direct)

    def findings(self, month: str) -> Iterator[Finding]:
        yield from self.costs.exclusions(month)
        if self.system_shares("fixed", month, "cost", *BOOKED):
            whole = total(self._capacity_shares(month).values()).value
            if whole != 1:
                message = (
                    f"the capacity shares add up to {plain(whole, RATIO)}, not 1; "
                    "the system's fixed cost is shared in proportion to them"
                )
                yield Finding("warning", "capacity_shares", message, Place("", "fixed", month))
        for party in self.members("", month):
            for pool in ENERGY_POOLS:
                yield from self._about_system_cost(Place(party, pool, month))
                yield from self._about_members(Place(party, pool, month))
            yield from self.about_demands(Place(party, "", month))

    def _about_system_cost(self, place: Place) -> Iterator[Finding]:
        shares = self.system_shares(place.pool, place.month, "cost", *BOOKED)
        if shares and not recorded(self.kwh(place)):
            cost = total(shares.values()).value
            message = (
                f"no sales are recorded yet, so the others bear all of the system's cost of "
                f"{dollars(cost)}. It is shared again when they come"
            )
            yield Finding("warning", "sales_missing", message, place, cost)

    def about_demands(self, group: Place) -> Iterator[Finding]:
        members = self.members(group.party, group.month)
        unread = [member for member in members if not self.book.demand(member, group.month)]
        for member in unread if len(unread) < len(members) else []:
            if self.mean_demands(group.party, group.month)[member].value:
                message = (
                    "the member has no demand reading, and still bears a share by its earlier "
                    "ones. If it has left, record party.withdrawn"
                )
                yield Finding("warning", "member_demand_missing", message, group.of(member))

    def _about_members(self, group: Place) -> Iterator[Finding]:
        members = [group.of(member) for member in self.members(group.party, group.month)]
        reporting = [member for member in members if recorded(self.own_kwh(member))]
        if reporting and self.own_kwh(group).value:
            message = "sales are recorded for both the group and its members, and both count"
            yield Finding("warning", "group_and_member_sales", message, group)
        for member in members if reporting else []:
            before = self.own_kwh(member.at(months.add(group.month, -1)))
            if member not in reporting and before.value:
                message = "the member had sales the month before, and has none recorded"
                yield Finding("warning", "member_sales_missing", message, member)
