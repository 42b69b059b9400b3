"""The banks BBA, OBA and FBA, month by month:

closing = opening + cost - base revenue - adjustor revenue - bank charge
          + adjustments and transfers
"""

from collections.abc import Iterator
from typing import NamedTuple

from costbank_events.models import BankAdjusted, BankTransferred
from costbank_tariffs.aepco.revenue import Revenue
from costbank_tariffs.aepco.shares import BOOKED, Shares
from costbank_tariffs.aepco.sheet import COMPONENTS, POOLS, UNAPPORTIONED
from costbank_tariffs.book import Book, amount_of
from costbank_tariffs.figures import (
    Figure,
    Place,
    constant,
    recorded,
    total,
)
from costbank_tariffs.findings import about_collections
from costbank_tariffs.statement import Bank, Finding, Statement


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
        self.revenue = Revenue(self.shares)
        self.held: dict[Place, Movement] = {}
        """Each single bank. Under a group's id, its own bank of unapportioned amounts."""
        self.summed: dict[Place, Movement] = {}
        """Each rate party, with its members."""

    def run(self, through: str) -> None:
        before = ""
        for month in self.book.since_opened(through):
            for pool in POOLS:
                for party in self.shares.rate_parties:
                    self._move(Place(party, pool, month), before)
            before = month

    def _move(self, place: Place, before: str) -> None:
        holders = self.shares.holders(place.party)
        costs = self._costs(place)
        revenues = [self.revenue.of(place, component) for component in COMPONENTS]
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

    def findings(self, *span: str) -> Iterator[Finding]:
        yield from about_collections(
            each for month in span for each in self.revenue.collected[month]
        )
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
