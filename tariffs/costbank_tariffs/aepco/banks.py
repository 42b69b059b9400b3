"""The banks BBA, OBA and FBA, month by month:

closing = opening + cost - base revenue - adjustor revenue - bank charge
          + adjustments and transfers
"""

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

from costbank_events.models import BankAdjusted, BankTransferred, CollectionRecorded
from costbank_tariffs.aepco.billable import Billing
from costbank_tariffs.aepco.collections import Collections
from costbank_tariffs.aepco.shares import BOOKED, Shares
from costbank_tariffs.aepco.sheet import COMPONENTS, POOLS, UNAPPORTIONED
from costbank_tariffs.book import Book, amount_of
from costbank_tariffs.figures import Figure, Place, constant, recorded, total
from costbank_tariffs.findings import (
    Collected,
    about_balance_outside_service,
    about_collections,
    about_outside_service,
)
from costbank_tariffs.statement import Bank, Carried, Finding, Statement


class Movement(NamedTuple):
    """One bank's month, or the sum of a group's."""

    opening: Figure
    cost: Figure
    base_revenue: Figure
    adjustor_revenue: Figure
    bank_revenue: Figure
    adjustments: Figure
    balance: Figure


Moves = dict[Place, Movement]


class Banks:
    """A place given to these methods is a rate party's; their results are by holder."""

    def __init__(self, book: Book, rules: int) -> None:
        self.book = book
        self.shares = Shares(book)
        self.billable = Billing(self.shares)
        self.collections = Collections(self.billable, rules)
        self.held: Moves = {}
        """Each single bank. Under a group's id, its own bank of unapportioned amounts."""
        self.summed: Moves = {}
        """Each rate party, with its members."""

    def run(self, through: str) -> None:
        carried: Carried = {}
        for month in self.book.since_opened(through):
            work = partial(self._moved, month, carried)
            carried, held, summed, collected = self.book.head_start.once(month, "banks", work)
            self.held |= held
            self.summed |= summed
            self.collections.collected[month] = collected

    def _moved(self, month: str, before: Carried) -> tuple[Carried, Moves, Moves, list[Collected]]:
        closing = self.move(month, before)
        places = [Place(holder, pool, month) for holder, pool in closing]
        held, summed = (
            {at: its[at] for at in places if at in its} for its in (self.held, self.summed)
        )
        return closing, held, summed, self.collections.collected[month]

    def move(self, month: str, before: Carried) -> dict[tuple[str, ...], Figure]:
        """Gives each bank's closing balance, by holder and pool."""
        closing: dict[tuple[str, ...], Figure] = {}
        for pool in POOLS:
            for party in self.book.members(""):
                place = Place(party, pool, month)
                for holder in self._move(place, before):
                    closing[holder, pool] = self.held[place.of(holder)].balance
        return closing

    def _has_bank(self, holder: Place, before: Carried) -> bool:
        """Outside its months a party has a bank only while there is money in it, or moving it."""
        if self.collections.is_billed(holder):
            return True
        brought = before.get((holder.party, holder.pool))
        return bool(
            (brought and brought.value)
            or self._adjustments(holder, "").inputs()
            or self.book.select(CollectionRecorded.type, holder)
        )

    def _move(self, place: Place, before: Carried) -> list[str]:
        book = self.book
        members = [m for m in book.members(place.party) if self._has_bank(place.of(m), before)]
        if not members and not self._has_bank(place, before):
            return []
        holders = [*members, place.party]
        is_served = book.in_service(place.party, place.month)
        costs = self._costs(place) if is_served else {}
        revenues = {c: self.collections.of(place, c) for c in COMPONENTS}
        for holder in holders:
            at = place.of(holder)
            own = bool(members) and holder == place.party
            prefix = f"{UNAPPORTIONED}_" if own else ""
            opening = at.figure(f"{prefix}opening", before.get((holder, at.pool)) or constant(0))
            cost = at.figure(f"{prefix}cost", total(costs.get(holder, [])))
            base, adjustor, bank = (
                at.figure(f"{prefix}{component}_revenue", total(parts), note=note)
                for component, revenue in revenues.items()
                for parts, note in [
                    revenue.get(holder) or self.collections.settlement(at, component)
                ]
            )
            adjustments = self._adjustments(at, f"{prefix}adjustments")
            closing = opening + cost - base - adjustor - bank + adjustments
            name, symbol = (UNAPPORTIONED, "") if own else ("balance", POOLS[place.pool].bank)
            balance = at.figure(name, closing, symbol=symbol)
            self.held[at] = Movement(opening, cost, base, adjustor, bank, adjustments, balance)
        self.summed[place] = self._sum(place, holders) if members else self.held[place]
        return holders

    def members(self, group: Place) -> list[Place]:
        """The members that have a bank in the group's pool and month."""
        return [at for at in map(group.of, self.book.members(group.party)) if at in self.held]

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
        parts: dict[str, list[Figure]] = {h: [] for h in self.shares.holders(place)}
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
            each for month in span for each in self.collections.collected[month]
        )
        for month in span:
            yield from self.book.head_start.once(month, "findings", partial(self._about, month))

    def _about(self, month: str) -> list[Finding]:
        return [*self.shares.findings(month), *about_outside_service(self.book, month)]

    def statement(self, month: str, before: Carried) -> Statement:
        carried = self.move(month, before)
        statement = Statement(month, findings=list(self.findings(month)), carried=carried)
        for pool in POOLS:
            for party in self.book.members(""):
                if (place := Place(party, pool, month)) in self.summed:
                    self._show(place, statement)
        return statement

    def _show(self, place: Place, statement: Statement) -> None:
        members = self.members(place)
        statement.figures += self._shown(self.summed[place])
        if members:
            statement.figures.append(self.held[place].balance)
        for member in members:
            statement.figures += self._shown(self.held[member])
        for holder in (*members, place):
            bank = self.held[holder]
            moved, adjusted = bank.balance.value - bank.opening.value, bank.adjustments.value
            totals = self.book.select(BankAdjusted.type, holder)
            statement.banks.append(Bank(bank.balance, moved - adjusted, adjusted, totals))
            if not self.book.in_service(holder.party, holder.month):
                statement.findings += about_balance_outside_service(bank.balance)

    def _shown(self, bank: Movement) -> list[Figure]:
        """Outside a party's months: only its balance, and whatever settled some of it."""
        if self.book.in_service(bank.balance.place.party, bank.balance.place.month):
            return list(bank)
        return [*(figure for figure in bank[1:-1] if figure.value), bank.balance]
