"""Working out each line's unit from its formula, and refusing those that do not fit together.

A bare number fits whatever it is added to, and multiplies as a plain number. A power of ten may
also convert, as in `kwh / 1000`, so a formula can have several readings until one is chosen.
"""

from collections.abc import Sequence
from fractions import Fraction
from typing import Final, NamedTuple

from costbank_tariffs.clause.formula import Call, Node, Number, Reference
from costbank_tariffs.clause.model import Clause, Item, Say
from costbank_tariffs.clause.units import (
    DOLLARS,
    UNCHECKED,
    Measure,
    is_known,
    is_percent,
    measure_of,
)
from costbank_tariffs.figures import COMPARISONS

_CONVERSIONS: Final = {Fraction(10) ** power for power in range(-6, 7) if power}
_MOST_READINGS: Final = 16
_MOST_POWERS: Final = 12
_PLAIN: Final = Measure()


class _Bare(NamedTuple):
    """A number with no unit of its own."""

    value: Fraction | None = None


Found = list[Measure] | _Bare | None
"""None if it is not known, or not checked."""


class _Misfit(Exception):
    def __init__(self, message: str, at: int = 0) -> None:
        super().__init__(message)
        self.at = at


def check_units(clause: Clause, say: Say) -> None:
    """Also gives a unit to each line and rate that states none."""
    units, everything = _Units(clause), [*clause.items.values(), *clause.checks]
    open_ones = [item for item in clause.in_order if not item.states_unit]
    # A line may rest on its own past, or on a rate that rests on it, so once is not enough.
    while [item for item in open_ones if units.settle(item)]:
        pass
    for item in open_ones:
        found = units.known.get(item)
        item.unit_name = (found[0].name or "") if isinstance(found, list) else ""
    for item in everything:
        try:
            units.check(item)
        except _Misfit as misfit:
            say(
                item.path, str(misfit), "" if item.kind == "bank" else item.written[: misfit.at + 1]
            )
        if item.unit_name == UNCHECKED:
            say(item.path[:2], f"the unit of {item.name} is not checked", is_warning=True)
    for item in (clause.items[name] for name in clause.bill):
        measure = measure_of(item.unit_name)
        is_open = not (item.states_unit or isinstance(units.known.get(item), list))
        if item.unit_name == UNCHECKED or is_open:
            say(("bill", "lines"), f"give {item.name} a unit, since the total adds only dollars")
        elif measure.kind == DOLLARS.kind and measure.size != 1:
            say(("bill", "lines"), f"{item.name} is in {measure}; convert it to $ for the total")


def first_misfit(clause: Clause, item: Item) -> str:
    """For language 1, where only the units that a text spells out can be trusted."""
    try:
        if item.formula and item.kind != "bank":
            _Units(clause).of(item.formula)
    except _Misfit as misfit:
        return str(misfit).partition(". Check each")[0]
    return ""


class _Units:
    def __init__(self, clause: Clause) -> None:
        self._clause = clause
        self.known: dict[Item, Found] = {}

    def _of_item(self, item: Item) -> Found:
        if not item.states_unit:
            return self.known.get(item)
        if self._clause.language < 2:
            # There a unit is any text, and is $ unless the author thought of it.
            is_default = item.unit_name == "$" and item.event not in ("cost", "collection")
            return (
                [measure_of(item.unit_name)]
                if is_known(item.unit_name) and not is_default
                else None
            )
        return None if item.unit_name == UNCHECKED else [measure_of(item.unit_name)]

    def settle(self, item: Item) -> bool:
        """Whether more is now known of its unit."""
        before = self.known.get(item)
        if isinstance(before, list) or not item.formula:
            return False
        try:
            found = self.of(item.formula)
        except _Misfit:
            return False
        if isinstance(found, list):
            # The last reading is the most converted one.
            found = [next((each for each in reversed(found) if each.name is not None), found[0])]
        self.known[item] = _Bare() if isinstance(found, _Bare) else found or before
        return self.known[item] != before

    def check(self, item: Item) -> None:
        own = self._of_item(item)
        if item.unit_name == UNCHECKED:
            return
        self._check_recorded(item)
        if item.kind == "bank":
            assert isinstance(own, list)
            for name in (*item.adds, *item.subtracts):
                its = self._of_item(self._clause.items[name])
                if isinstance(its, list) and not its[0].fits(own[0]):
                    raise _Misfit(_cannot(f"the bank is in {own[0]}, and {name}", its[0], own[0]))
            return
        found = self.of(item.formula) if item.formula else None
        if is_percent(item.unit_name) and _is_by_100(item.formula, "*"):
            raise _Misfit("a percentage is a fraction, 7% being 0.07, so do not multiply by 100")
        if not (isinstance(found, list) and isinstance(own, list)):
            return
        if own[0].name is None:
            raise _Misfit(f"it gives {own[0]}, which is no unit. Convert what is in it")
        is_months = own[0].kind == measure_of("months").kind and found[0].fits(_PLAIN)
        if not is_months and not any(each.fits(own[0]) for each in found):
            raise _Misfit(_cannot(f"{item.name} is in {own[0]}, and its formula", found[0], own[0]))

    def _check_recorded(self, item: Item) -> None:
        measure = measure_of(item.unit_name)
        is_money = item.event in ("cost", "collection") or item.kind == "bank"
        if is_money and measure.kind == DOLLARS.kind and measure.size != 1:
            raise _Misfit(f"amounts are recorded in $. For {measure}, convert it in a line")
        if item.event in ("cost", "collection") and measure.words & {"kWh", "MWh", "therms", "Dth"}:
            raise _Misfit(f'a {item.event} is money. For what was bought, use event = "quantity"')

    def of(self, node: Node) -> Found:
        if isinstance(node, Number):
            if node.unit is None:
                return _Bare(node.value)
            measure = measure_of(node.unit)
            if not measure.powers and measure.size != 1 and node.value * measure.size != 1:
                raise _Misfit(f"there are {float(1 / measure.size):g} {node.unit}", node.at)
            return [measure]
        if isinstance(node, Reference):
            return self._of_item(self._clause.items[node.name])
        op, args = node.op, [self.of(arg) for arg in node.args]
        if op in ("*", "/"):
            return self._product(node, *args)
        if op in COMPARISONS:
            self._same(node, node.args, args, "compares")
        if op in (*COMPARISONS, "AND", "OR", "NOT", "STARTS") or not args:
            return _Bare()
        if op == "IF":
            return self._same(node, node.args[1:], args[1:], "chooses between")
        if op.startswith("ROUND") or op == "SHARE":
            return _Bare() if isinstance(args[0], _Bare) else args[0]
        return self._same(node, node.args, args, "compares" if op in ("MIN", "MAX") else "adds")

    def _same(self, call: Call, nodes: Sequence[Node], args: list[Found], verb: str) -> Found:
        measured = [
            (n, each) for n, each in zip(nodes, args, strict=True) if isinstance(each, list)
        ]
        if not measured:
            return None if None in args else _Bare()
        (first, readings), *others = measured
        for node, theirs in others:
            both = [each for each in readings if any(map(each.fits, theirs))]
            if not both:
                parts = f"{_called(first, readings[0])} and {_called(node, theirs[0])}"
                at = node.at or call.at
                raise _Misfit(f"it {verb} {parts}. {_remedy(theirs[0], readings[0])}", at)
            readings = both
        return readings

    def _product(self, call: Call, left: Found, right: Found) -> Found:
        power = -1 if call.op == "/" else 1
        if (
            self._clause.language > 1
            and _is_by_100(call, "/")
            and self._is_percentage(call.args[0])
        ):
            raise _Misfit("7.25% is 0.0725 already, so do not divide it by 100", call.at)
        if left is None or right is None:
            return None
        if self._clause.language < 2 and _Bare in (type(left), type(right)):
            return None  # the number may be a price
        if isinstance(left, _Bare) and isinstance(right, _Bare):
            return _Bare(left.value * right.value**power if left.value and right.value else None)
        ones, others = ([_PLAIN] if isinstance(each, _Bare) else each for each in (left, right))
        readings = [one.times(other, power) for one in ones for other in others]
        if sum(abs(n) for _, n in readings[0].powers) > _MOST_POWERS:
            raise _Misfit("it multiplies too many units together", call.at)
        for side, sign in ((left, 1), (right, power)):
            if isinstance(side, _Bare) and side.value in _CONVERSIONS:
                converted = [each._replace(size=each.size / side.value**sign) for each in readings]
                # Nobody means a thousandth of the kWh.
                is_sure = side.value == 1000 and any(
                    k in ("kWh", "kW") for k, _ in readings[0].kind
                )
                readings = converted if is_sure and converted[0].name else readings + converted
        return list(dict.fromkeys(readings))[:_MOST_READINGS]

    def _is_percentage(self, node: Node) -> bool:
        if isinstance(node, Call):
            return node.op == "*" and any(map(self._is_percentage, node.args))
        return isinstance(node, Reference) and is_percent(self._clause.items[node.name].unit_name)


def _is_by_100(node: Node | None, op: str) -> bool:
    if isinstance(node, Call) and node.op.startswith("ROUND"):
        node = node.args[0]
    if not isinstance(node, Call) or node.op != op:
        return False
    return any(isinstance(n, Number) and n.value == 100 for n in node.args[op == "/" :])


def _called(node: Node, measure: Measure) -> str:
    while isinstance(node, Call) and node.op in ("neg", "TOTAL", "SUM") and len(node.args) == 1:
        node = node.args[0]
    return f"{node.name} ({measure})" if isinstance(node, Reference) else str(measure)


def _cannot(subject: str, found: Measure, wanted: Measure) -> str:
    return f"{subject} gives {found}. {_remedy(found, wanted)}"


def _remedy(found: Measure, wanted: Measure) -> str:
    if found.kind != wanted.kind:
        return "Check each name's unit. A number may have one too, as in 0.06 [$/kWh]"
    factor = found.size / wanted.size
    step = f"multiply it by {factor}" if factor > 1 else f"divide it by {1 / factor}"
    return f"To turn {found} into {wanted}, {step}"
