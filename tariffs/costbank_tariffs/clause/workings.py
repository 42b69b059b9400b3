"""A clause's values as figures, whose formulas are made only when someone looks into them."""

from fractions import Fraction
from functools import cache, partial

from costbank_tariffs.clause.cells import Cell, calendar_value, month_at, place_of
from costbank_tariffs.clause.formula import OVER_WINDOWS, Call, Node, Number, Reference
from costbank_tariffs.clause.values import Values
from costbank_tariffs.figures import (
    RATIO,
    Deferred,
    Figure,
    Place,
    Term,
    apportion,
    constant,
    operation,
    total,
    walk,
)


class Workings:
    """Ask only for what `values` can compute."""

    def __init__(self, values: Values) -> None:
        self.values, self.inputs = values, values.inputs
        self.figure = cache(self._figure)
        self.adjustments = cache(values.adjustments)
        self._total = cache(self._summed)
        self._shares = cache(self._apportioned)

    def _figure(self, cell: Cell) -> Figure:
        clause, item, party, at = cell
        place, value = place_of(cell), self.values.of(cell)
        assert isinstance(value, Fraction)
        is_idle = self.values.is_idle(party, at)
        figure: Figure
        if item.kind == "bank":
            figure = Deferred(place, item.name, value, partial(self._bank, cell))
        elif item.before_opening is not None and (is_idle or at < self.values.opened):
            figure = Figure(place, item.name, value, note="as before the opening")
        elif is_idle and not value:
            figure = Figure(place, item.name, value, note="not in service")
        elif item.kind == "rate":
            figure = self.inputs.rate(item, place)
            if figure.value != value:
                entries = [entry for each in walk([figure]) for entry in each.entries]
                figure = Figure(place, item.name, value, note="ended", entries=entries)
        elif item.kind == "new rate" and (given := self.inputs.stipulated(item, place, clause)):
            figure = given
        elif item.kind == "input":
            figure = self._input(cell, place, value)
        else:
            assert item.formula
            figure = Deferred(place, item.name, value, partial(self.term, item.formula, cell))
        figure.unit = item.unit
        is_as_written = (
            isinstance(figure, Deferred)
            and not item.is_given
            and (item.kind != "bank" or self.values.moves(cell))
        )
        figure.about = item.about if is_as_written else item.about._replace(written="")
        return figure

    def _input(self, cell: Cell, place: Place, value: Fraction) -> Figure:
        item = cell[1]
        found = self.inputs.recorded(item, place, cell[0])
        adjusted = self.inputs.adjustments_to(item, place)
        if not found and item.formula and not self.values.is_idle(*cell[2:]):
            own = value - adjusted.value if adjusted else value
            found = Deferred(place, item.name, own, partial(self.term, item.formula, cell))
            found.note = "accrued" if item.accrues else "nothing is recorded"
        if not adjusted:
            assert found
            return found
        adjusted.name += ".adjustments"
        note = found.note if found else ""
        return place.figure(item.name, total([found, adjusted] if found else [adjusted]), note=note)

    def opening(self, cell: Cell) -> Figure:
        clause, bank, party, at = cell
        return self.figure(self.values.cell(clause, bank.name, party, at - 1))

    def _bank(self, cell: Cell) -> Term:
        parts: list[Term] = [self.opening(cell)] if cell[3] >= self.values.opened else []
        for sign, source in self.values.moves(cell):
            parts.append(self.figure(source) if sign > 0 else -self.figure(source))
        return total([*parts, self.adjustments(cell)])

    def term(self, node: Node, cell: Cell) -> Term:
        if isinstance(node, Number):
            return constant(node.value)
        clause, item, party, at = cell
        if isinstance(node, Reference):
            (source,) = self.values.cells(node, cell)
            return self.figure(source)
        op, args = node.op, node.args
        if op in OVER_WINDOWS or op == "YTD":
            return self._over(node, cell)
        if op == "IN_FORCE":
            return self.term(args[0], cell)
        if op in ("NEW", "STARTS"):
            assert isinstance(args[0], Reference)
            if op == "NEW":
                return self.figure(self.values.as_filed(args[0].name, cell))
            return constant(self.values.evaluate(node, cell) == 1)
        if op == "IF":
            test = self.term(args[0], cell)
            taken = self.term(args[1 if test.value else 2], cell)
            return operation("then" if test.value else "else", test, taken)
        if op == "TOTAL":
            return self._total(node, (clause, item, "", at))
        if op == "SHARE":
            return self._shares(node, (clause, item, "", at)).get(party) or constant(0)
        if not args:
            return constant(calendar_value(op, at))
        return operation(op.lower(), *(self.term(arg, cell) for arg in args))

    def _summed(self, call: Call, cell: Cell) -> Term:
        clause, item, _, at = cell
        parties = self.values.summed_over(call, cell)
        parts = (self.term(call.args[0], (clause, item, party, at)) for party in parties)
        # A party that is not in service has no place in the sum unless it has a balance.
        return total(p for p in parts if not isinstance(p, Figure) or p.note != "not in service")

    def _over(self, call: Call, cell: Cell) -> Term:
        parts: list[Term] = []
        for arg in call.args:
            if isinstance(arg, Reference):
                parts += map(self.figure, self.values.cells(arg, cell, to_date=call.op == "YTD"))
            else:
                parts.append(self.term(arg, cell))
        if call.op in ("MIN", "MAX"):
            return operation(call.op.lower(), *parts)
        return total(parts) / len(parts) if call.op == "AVERAGE" else total(parts)

    def _apportioned(self, call: Call, cell: Cell) -> dict[str, Figure]:
        clause, item, _, at = cell
        place = Place(month=month_at(at))
        amount = place.figure(f"{item.name}.amount", self.term(call.args[0], cell), item.unit)
        if not amount.value:
            return {
                party: place.of(party).figure(f"{item.name}.share", amount)
                for party in self.values.serving(at)
            }
        weights = {
            party: place.of(party).figure(
                "weight", self.term(call.args[1], (clause, item, party, at)), RATIO
            )
            for party in self.values.serving(at)
        }
        return apportion(amount, weights, f"{item.name}.share")
