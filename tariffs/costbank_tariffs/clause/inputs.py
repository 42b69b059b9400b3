"""What the book holds for an input, a rate or a bank in one month."""

import re
from collections.abc import Collection, Sequence
from fractions import Fraction
from typing import Final

from costbank_events import models, months
from costbank_tariffs.book import Book
from costbank_tariffs.clause.cells import index_of, year_window
from costbank_tariffs.clause.model import Clause, Item
from costbank_tariffs.clause.texts import Texts
from costbank_tariffs.clause.units import measure_of
from costbank_tariffs.figures import Figure, Place, Term, total
from costbank_tariffs.records import Cell, Entry, Total

EVENTS: Final = {
    "cost": models.CostRecorded.type,
    "quantity": models.CostRecorded.type,
    "sales": models.SalesRecorded.type,
    "collection": models.CollectionRecorded.type,
    "demand": models.DemandRecorded.type,
    "parameter": models.ParameterSet.type,
}


def could_read(item: Item, cell: Cell) -> bool:
    """Whether an input takes such an event, but for its lists of accounts and resources."""
    # An estimate stands in for an actual.
    is_kind = cell.kind in item.kinds or (cell.kind == "estimate" and "actual" in item.kinds)
    return (
        item.pool in (None, cell.pool)
        and item.component in (None, cell.component)
        and (is_kind or not item.kinds)
        and bool(cell.party or not item.per_party)
        and bool(cell.account or item.accounts is None)
        and bool(cell.resource or (item.resources is None and item.per != "resource"))
        and (cell.has_kwh or item.event != "quantity")
    )


def reads(item: Item, cell: Cell) -> bool:
    return (
        could_read(item, cell)
        and (item.resources is None or cell.resource in item.resources)
        and (item.accounts is None or any(_is_under(cell.account, a) for a in item.accounts))
    )


def _is_under(account: str, parent: str) -> bool:
    """`555.10`, `0555-10` and `555 Purchased Power` are under `555`; `55510` is not."""
    return bool(re.match(rf"0*{re.escape(parent.lstrip('0'))}($|[-. :/])", account))


def has_lapsed(clause: Clause, item: Item, since: int, at: int) -> bool:
    if item.lasts == "year":
        return at not in year_window("this_year", since, clause.year_starts)
    return item.lasts is not None and at - since >= item.lasts


def pool_of(resource: str) -> str:
    """As a `parameter.set` names a resource. A pool has fewer characters to choose from."""
    return re.sub(r"[^A-Za-z0-9_.-]+", "_", resource)


def recorded_in(item: Item) -> str:
    """Energy is recorded in kWh and demand in kW, in whichever unit language 2 reads them."""
    is_reading = item.language > 1 and item.event in ("sales", "quantity", "demand")
    larger = {"MWh": "kWh", "MW": "kW"} if is_reading else {}
    return larger.get(measure_of(item.unit_name).name or "", item.unit_name)


def _in_its_unit(item: Item, recorded: Fraction) -> Fraction:
    return recorded if recorded_in(item) == item.unit_name else recorded / 1000


class Inputs:
    def __init__(self, book: Book, texts: Texts) -> None:
        self.book = book
        self.texts = texts
        self._by_party: dict[tuple[str, str, str], dict[str, list[Total]]] = {}
        self._first_months: dict[str, str] | None = None

    def resources(self, month: str) -> list[str]:
        """Those for which an input per resource has read anything, up to that month."""
        if self._first_months is None:
            self._first_months = {}
            items = [i for c in self.texts.clauses for i in c.reading("cost", "quantity")]
            for then in self.book.months_with(EVENTS["cost"]):
                for cell in (each.cell for each in self.book.totals(EVENTS["cost"], then)):
                    if any(item.per == "resource" and reads(item, cell) for item in items):
                        self._first_months.setdefault(cell.resource, then)
        return sorted(name for name, first in self._first_months.items() if first <= month)

    def _totals(self, event_type: str, place: Place) -> list[Total]:
        return (
            self._naming(event_type, place)
            if place.party
            else self.book.totals(event_type, place.month)
        )

    def _naming(self, event_type: str, place: Place, side: str = "party") -> list[Total]:
        if (key := (event_type, place.month, side)) not in self._by_party:
            self._by_party[key] = {}
            for each in self.book.totals(event_type, place.month):
                self._by_party[key].setdefault(getattr(each.cell, side), []).append(each)
        return self._by_party[key].get(place.party, [])

    def recorded(self, item: Item, place: Place, clause: Clause | None = None) -> Figure | None:
        """None if nothing is recorded. For a collection, only what was billed."""
        if item.event == "parameter":
            entry = self.setting(item.name, place, own_first=True)
            clause, at = clause or self.texts.at(place.month), index_of(place.month)
            if entry and not has_lapsed(clause, item, index_of(entry.month), at):
                return self._figure(item, place, Fraction(entry.data["value"]), entries=[entry])
            return None
        if item.event == "demand":
            parties = [place.party] if place.party else self.book.parties
            readings = [r for party in parties if (r := self.book.demand(party, place.month))]
            kw = sum((Fraction(each.data["kw"]) for each in readings), Fraction())
            kw = _in_its_unit(item, kw)
            return self._figure(item, place, kw, entries=readings) if readings else None
        totals = [t for t in self._totals(EVENTS[item.event], place) if reads(item, t.cell)]
        if item.event == "sales" and "estimate" not in item.kinds:
            actual = {t.cell[2:4] for t in totals if t.cell.kind == "actual"}
            totals = [t for t in totals if t.cell.kind != "estimate" or t.cell[2:4] not in actual]
        elif item.event == "collection":
            # A true-up adds to what was billed. If that is accrued, the month that bills it has it.
            is_billed = any(t.cell.kind == "billed" for t in totals)
            totals = [t for t in totals if is_billed and t.cell.kind != "adjustment"]
        if not totals:
            return None
        # A plant that is idle in a month has cost nothing, if the others' costs have come.
        own = [t for t in totals if t.cell.resource == place.pool] if place.pool else totals
        return self._sum(item, place, own)

    def adjustments_to(self, item: Item, place: Place) -> Figure | None:
        """A collection's own adjustments, which add to what was billed or accrued."""
        found = self._totals(EVENTS["collection"], place) if item.event == "collection" else ()
        totals = [t for t in found if t.cell.kind == "adjustment" and reads(item, t.cell)]
        return self._sum(item, place, totals) if totals else None

    def _sum(self, item: Item, place: Place, totals: list[Total]) -> Figure:
        if item.event in ("sales", "quantity"):
            value = _in_its_unit(item, Fraction(sum(each.watt_hours for each in totals), 1000))
        else:
            value = Fraction(sum(each.cents for each in totals), 100)
        figure = self._figure(item, place, value, totals=totals)
        figure.note = "estimated" if any(t.cell.kind == "estimate" for t in totals) else ""
        return figure

    @staticmethod
    def _figure(
        item: Item,
        place: Place,
        value: Fraction,
        totals: list[Total] | None = None,
        entries: list[Entry] | None = None,
    ) -> Figure:
        return Figure(
            place, item.name, value, item.unit, totals=totals or (), entries=entries or ()
        )

    def setting(
        self, name: str, place: Place, ended: Collection[int] = (), *, own_first: bool = False
    ) -> Entry | None:
        """A party's own setting or the one for all: its own if it has one, or else the later."""
        its = place._replace(pool=pool_of(place.pool)) if place.pool else place
        own = self.book.setting(name, its, ended)
        if not (place.party or place.pool) or (own and own_first):
            return own
        general = self.book.setting(name, Place(month=place.month), ended)
        return own if own and (not general or own.month >= general.month) else general

    def rate(self, item: Item, place: Place) -> Figure:
        """As in force: zero until it is first set, filed or ordered."""
        figure = self.book.rate(item.name, place, item.unit, settings=self.setting)
        figure.place = place
        return figure

    def rate_since(self, name: str, place: Place) -> str:
        """The month from which what gives a rate has been in force, or ''."""
        found = self.book.authority(name, place, settings=self.setting)
        return found.month if isinstance(found, Entry) else found[0].start if found else ""

    def stipulated(self, rate: Item, place: Place, clause: Clause) -> Figure | None:
        """A rate that is set for exactly the first month of the filing through the place's."""
        place = place.at(months.add(place.month, clause.effective))
        if not (entry := self.setting(rate.name, place)) or entry.month != place.month:
            return None
        value = Fraction(entry.data["value"])
        return Figure(place, rate.name, value, rate.unit, note="stipulated", entries=[entry])

    def is_recorded(self, item: Item, party: str, month: str, kind: str) -> bool:
        """Whether accounting recorded a collection of a kind."""
        found = self._totals(EVENTS["collection"], Place(party, "", month))
        return any(each.cell.kind == kind and reads(item, each.cell) for each in found)

    def bank_of(self, cell: Cell) -> Item | None:
        """The bank that an adjustment or a transfer names. With one bank, it need name none."""
        own = self.texts.at(cell.month).of("bank")
        if not cell.pool:
            return own[0] if len(own) == 1 else None
        later = (bank for clause in self.texts.since(cell.month) for bank in clause.of("bank"))
        named = [b for b in (*self.texts.banks(cell.month), *later) if b.name == cell.pool]
        return next(
            (b for b in named if b.per_party == bool(cell.party)), named[0] if named else None
        )

    def adjusted(self, bank: Item, place: Place) -> list[Total]:
        """Those that count in the place's month."""
        found = self._moving(models.BankAdjusted.type, bank, place, "party")
        return [each for each in found if not self.is_opening(bank, each.cell)]

    def is_opening(self, bank: Item, cell: Cell) -> bool:
        """Whether it is dated after the opening, and is the opening balance all the same."""
        opened = self.book.opened
        if cell.kind != "brought_forward" or cell.month < opened:
            return False
        first = self.texts.at(opened)
        is_there = not cell.party or self.book.in_service(cell.party, opened)
        return first.language > 1 and is_there and bank.name in (b.name for b in first.of("bank"))

    def opening(self, bank: Item, place: Place) -> list[Total]:
        found = self._moving(models.BankAdjusted.type, bank, place, "party")
        return [each for each in found if self.is_opening(bank, each.cell)]

    def _moving(self, event_type: str, bank: Item, place: Place, side: str) -> list[Total]:
        return [
            each
            for each in self._naming(event_type, place, side)
            if (named := self.bank_of(each.cell)) and named.name == bank.name
        ]

    def adjustments(
        self, bank: Item, place: Place, span: list[str], later: Sequence[str] = ()
    ) -> Figure:
        """Adjustments and transfers in `span`, and an opening balance that is dated `later`."""
        parts: list[Term] = []
        for at in map(place.at, later):
            if totals := self.opening(bank, at):
                amount = Fraction(sum(each.cents for each in totals), 100)
                parts.append(Figure(at, "brought_forward", amount, bank.unit, totals=totals))
        for at in map(place.at, span):
            for name, totals in (
                ("adjusted", self.adjusted(bank, at)),
                ("transferred_in", self._moving(models.BankTransferred.type, bank, at, "to")),
                ("transferred_out", self._moving(models.BankTransferred.type, bank, at, "party")),
            ):
                if totals:
                    amount = Fraction(sum(each.cents for each in totals), 100)
                    figure = Figure(at, name, amount, bank.unit, totals=totals)
                    parts.append(-figure if name == "transferred_out" else figure)
        return place.figure(f"{bank.name}.adjustments", total(parts), bank.unit)
