"""A clause's values once months are closed: banks count revenue in the month that billed it.

`Counted` gives the values as the banks have them. `Billing` gives one month's as its rates make
them billable now, which is what bills and true-ups are made of.
"""

from fractions import Fraction
from functools import cache, cached_property, partial

from costbank_tariffs.clause.cells import (
    Cell,
    Missing,
    Result,
    Value,
    month_at,
    result_of,
    value_of,
)
from costbank_tariffs.clause.compiling import added
from costbank_tariffs.clause.inputs import Inputs
from costbank_tariffs.clause.model import Item
from costbank_tariffs.clause.revenue import Source, revenue_of
from costbank_tariffs.clause.values import Values
from costbank_tariffs.clause.workings import Workings
from costbank_tariffs.closes import Accrual
from costbank_tariffs.figures import Deferred, Figure, Place, Term, total
from costbank_tariffs.records import Key


class Billing(Values):
    """If `unpriced`, every rate and charge is zero.

    A closed month's bill keeps the balances that it read. A later change in those is still in the
    bank, so a true-up for it would collect it twice.
    """

    def __init__(self, banks: "Counted", at: int, *, unpriced: bool, as_closed: bool) -> None:
        super().__init__(banks.inputs, banks)
        self.banks, self.at, self.unpriced = banks, at, unpriced
        self.pinned = self.book.closes.determinants(month_at(at)) if as_closed else {}
        self.read: dict[Cell, Value] = {}
        """The balances that it has read so far."""

    @cached_property
    def workings(self) -> Workings:
        return _BillingWorkings(self)

    def is_zeroed(self, cell: Cell) -> bool:
        return self.unpriced and (cell[1].kind == "rate" or cell[1] in revenue_of(cell[0]).charges)

    def is_borrowed(self, cell: Cell) -> bool:
        clause, item, _, at = cell
        is_collection = item.accrues and item.name not in clause.bill
        return item.kind == "bank" or is_collection or (item.is_running and at < self.at)

    def as_closed(self, cell: Cell) -> Figure | None:
        return self.pinned.get((Place(cell[2], "", month_at(cell[3])), cell[1].name))

    def _compute(self, cell: Cell) -> Result:
        if self.is_zeroed(cell):
            return 0, 1
        if not self.is_borrowed(cell):
            return super()._compute(cell)
        pinned = self.as_closed(cell)
        value = pinned.value if pinned else self.banks.get(cell)
        if cell[1] in revenue_of(cell[0]).feedback:
            self.read[cell] = value
        return result_of(value)


class Counted(Values):
    def __init__(self, inputs: Inputs) -> None:
        super().__init__(inputs)
        self.billing = cache(self._billing)
        self._earlier_keys = cache(self._renamed)
        self._pinned_names = cache(self._names)

    def _billing(self, at: int, unpriced: bool, as_closed: bool = True) -> Billing:
        return Billing(self, at, unpriced=unpriced, as_closed=as_closed)

    @cached_property
    def workings(self) -> Workings:
        return _CountedWorkings(self)

    def billable(self, cell: Cell) -> Value:
        """The revenue that a source's cell brings, as now known."""
        clause, item, party, at = cell
        if item.accrues:
            assert item.formula
            is_idle = self.is_idle(party, at)
            return Fraction() if is_idle else self.billing(at, False).evaluate(item.formula, cell)
        priced, unpriced = (self.billing(at, each).get(cell) for each in (False, True))
        if isinstance(priced, Fraction) and isinstance(unpriced, Fraction):
            return revenue_of(clause).sources[item].sign * (priced - unpriced)
        return Missing.among([priced, unpriced]) or priced

    def billable_figure(self, cell: Cell) -> Figure | Missing:
        clause, item, party, at = cell
        value = self.from_the_top(partial(self.billable, cell))

        def work() -> Term:
            priced, unpriced = (self.billing(at, each).workings for each in (False, True))
            if item.accrues:
                assert item.formula
                return total([] if self.is_idle(party, at) else [priced.term(item.formula, cell)])
            whole, rest = priced.figure(cell), unpriced.figure(cell)
            term = whole - rest if rest.value else whole
            return term if revenue_of(clause).sources[item].sign > 0 else -term

        place = Place(party, "", month_at(at))
        if isinstance(value, Missing):
            return value
        return Deferred(place, f"{item.name}.billable", value, work)

    def _renamed(self, at: int) -> dict[Key, list[Key]]:
        """For a source, what another text pinned under a name that this month's does not have."""
        month, sources = month_at(at), revenue_of(self.text_at(at)).sources
        names = self.book.closes.names(month)
        known = {(its.bank, item.name, item.per_party) for item, its in sources.items()}
        pinned = {name for listed in names.values() for name in listed}
        found: dict[Key, list[Key]] = {}

        def likeness(key: Key, item: Item) -> tuple[bool, ...]:
            is_alike = sources[item].bank == key[1], item.per_party == bool(key[0])
            return item.name == key[2], is_alike[0], item.name not in pinned, is_alike[1]

        for key in ((*place, name) for place, listed in names.items() for name in listed):
            if sources and (key[1], key[2], bool(key[0])) not in known:
                item = max(sources, key=partial(likeness, key))
                party = key[0] or next(iter(self.serving(at)), "") if item.per_party else ""
                found.setdefault((party, sources[item].bank, item.name), []).append(key)
        return found

    def source_of(self, cell: Cell) -> Source | None:
        """None unless a close or a true-up can make the cell differ from its formula."""
        clause, item, _, at = cell
        closes, month = self.book.closes, month_at(at)
        source = closes.pins and clause is self.text_at(at) and revenue_of(clause).sources.get(item)
        if not source or not (closes.names(month) or closes.is_pinned(month)):
            return None
        # A corrected text may have made revenue of it. Nothing was pinned, and no bill will be.
        return source if source.is_billed or item.name in self._pinned_names(at) else None

    def _names(self, at: int) -> set[str]:
        pinned = self.book.closes.names(month_at(at)).values()
        return {name for its in pinned for name in its} | {key[2] for key in self._earlier_keys(at)}

    def accrual(self, cell: Cell, source: Source, billable: list[Figure]) -> Accrual:
        _, item, party, at = cell
        key = (party, source.bank, item.name)
        keys = [key, *self._earlier_keys(at).get(key, ())]

        def is_recorded(month: str, kind: str) -> bool:
            return item.accrues and self.inputs.is_recorded(item, party, month, kind)

        return self.book.closes.accrual(month_at(at), keys, billable, is_recorded)

    def as_written(self, cell: Cell) -> Value:
        """What the cell's own formula gives."""
        return self.from_the_top(lambda: value_of(Values._compute(self, cell)))

    def _compute(self, cell: Cell) -> Result:
        if not (self.book.closes.pins and (source := self.source_of(cell))):
            return Values._compute(self, cell)
        _, item, party, at = cell
        place, accrual = Place(party, "", month_at(at)), self.accrual(cell, source, [])
        apart = total(accrual.apart).value
        if item.accrues and self.inputs.recorded(item, place):
            return added([value_of(super()._compute(cell)), apart], cell)
        revenue = total(accrual.billed).value + apart
        if not self.book.closes.is_pinned(place.month):
            if isinstance(own := self.billable(cell), Missing):
                return own
            revenue += own
        rest: Value = Fraction()
        if not item.accrues:
            rest = self.billing(at, True, False).get(cell)
        elif adjusted := self.inputs.adjustments_to(item, place):
            rest = adjusted.value
        return added([rest, source.sign * revenue], cell)


class _BillingWorkings(Workings):
    values: Billing

    def _figure(self, cell: Cell) -> Figure:
        values, (_, item, party, at) = self.values, cell
        if values.is_zeroed(cell):
            place = Place(party, "", month_at(at))
            return Figure(place, item.name, Fraction(), item.unit, note="left out")
        if not values.is_borrowed(cell):
            return super()._figure(cell)
        if (pinned := values.as_closed(cell)) and pinned.value != values.banks.of(cell):
            pinned.unit, pinned.about = item.unit, item.about._replace(written="")
            return pinned
        return values.banks.workings.figure(cell)


class _CountedWorkings(Workings):
    values: Counted

    def _figure(self, cell: Cell) -> Figure:
        values, (_, item, party, at) = self.values, cell
        source = values.source_of(cell)
        if not source or values.as_written(cell) == values.of(cell):
            return super()._figure(cell)
        place, note = Place(party, "", month_at(at)), ""
        accrual, rest = values.accrual(cell, source, []), []
        revenue: list[Figure] = list(accrual.apart)
        if item.accrues and (recorded := self.inputs.recorded(item, place)):
            revenue.insert(0, recorded)
        else:
            is_closed = values.book.closes.is_pinned(place.month)
            own = None if is_closed else values.billable_figure(cell)
            revenue[:0] = [*([own] if isinstance(own, Figure) else []), *accrual.billed]
            note = "accrued" * item.accrues
        if adjusted := self.inputs.adjustments_to(item, place):
            adjusted.name += ".adjustments"
            rest.append(adjusted)
        elif (
            not item.accrues
            and (other := values.billing(at, True, False).workings.figure(cell)).value
        ):
            rest.append(place.figure(f"{item.name}.apart_from_revenue", other, item.unit))
        signed = (each if source.sign > 0 else -each for each in revenue)
        figure = place.figure(item.name, total([*rest, *signed]), item.unit, note=note)
        figure.about = item.about._replace(written="")
        return figure
