"""A clause's values when some are taken from elsewhere, such as an analyst's own workbook."""

from fractions import Fraction

from costbank_tariffs.clause.cells import (
    RESOURCE,
    Cell,
    Missing,
    Result,
    Value,
    index_of,
    place_of,
    result_of,
    value_of,
)
from costbank_tariffs.clause.collected import Counted
from costbank_tariffs.clause.inputs import Inputs
from costbank_tariffs.clause.model import Item
from costbank_tariffs.figures import Place
from costbank_tariffs.presentation import AS_FILED, OPENING, Given
from costbank_tariffs.records import Key


class Reworked(Counted):
    """If `always_filed`, each rate in force is what its formula gave, wherever that is known."""

    def __init__(self, inputs: Inputs, given: Given, *, always_filed: bool = False) -> None:
        super().__init__(inputs)
        self._given, self._always_filed = given, always_filed

    def value(self, key: Key, month: str) -> Fraction | None:
        """What its formula gives from the given values, whatever is given for itself."""
        (party, pool, figure), at = key, index_of(month)
        clause, (name, dot, part) = self.text_at(at), figure.partition(".")
        if name not in clause.items:
            return None
        cell = self.cell(clause, name, party or (RESOURCE + pool) * bool(pool), at)
        if dot + part == OPENING:
            found = self.of(self.cell(clause, name, party, at - 1))
        else:
            cell = self.as_filed(name, cell) if dot + part == AS_FILED else cell
            found = self.from_the_top(lambda: value_of(self._own(cell)))
        return None if isinstance(found, Missing) else found

    def _taken(self, cell: Cell) -> Fraction | None:
        party, pool, month = place_of(cell)
        figure = cell[1].name + AS_FILED * (cell[1].kind == "new rate")
        return self._given.get(((party, pool, figure), month))

    def _compute(self, cell: Cell) -> Result:
        taken = self._taken(cell)
        return self._own(cell) if taken is None else result_of(taken)

    def _own(self, cell: Cell) -> Result:
        clause, item, party, at = cell
        if item.kind == "new rate":
            assert item.formula
            return result_of(self.evaluate(item.formula, cell))  # even if one was stipulated
        if item.kind == "rate":
            last = at - clause.effective
            last -= next(back for back in range(12) if (last - back) % 12 + 1 in clause.through)
            filed = clause, item.as_filed, party, last
            if last >= self.opened and (self._always_filed or self._taken(filed) is not None):
                value = self.get(filed)
                if isinstance(value, Fraction):
                    return result_of(value)
        return super()._compute(cell)

    def in_cents(self, value: Value, item: Item, place: Place) -> Value:
        """A workbook need not round what it banks."""
        return value
