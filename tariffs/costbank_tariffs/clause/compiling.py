"""Turning a formula's tree into a function, once for each text."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence
from fractions import Fraction
from functools import lru_cache, reduce
from typing import TYPE_CHECKING

from costbank_events.errors import Incomplete
from costbank_tariffs.clause import limits
from costbank_tariffs.clause.cells import (
    Cell,
    Missing,
    Ratio,
    Result,
    Value,
    calendar_value,
    place_of,
    result_of,
)
from costbank_tariffs.clause.formula import OVER_WINDOWS, Call, Node, Number, Reference
from costbank_tariffs.figures import LEANS, OPERATIONS, to_places

if TYPE_CHECKING:
    from costbank_tariffs.clause.values import Values

Compiled = Callable[["Values", Cell], Result]

_BITS = (10**limits.FRACTION_DIGITS).bit_length()
_WHOLE_BITS = (10**limits.WHOLE_DIGITS).bit_length()
_SMALL = 2**_WHOLE_BITS
"""A ratio of smaller numbers is within the limits."""


@lru_cache(maxsize=8192)
def compiled(node: Node) -> Compiled:
    """What computes a formula in a cell's place."""
    return _compile(node)


def added(parts: Sequence[Value], cell: Cell) -> Result:
    """The sum, as a formula would have it: missing if any part is, and within the limits."""
    return _sum(list(map(result_of, parts)), cell)


def _compile(node: Node) -> Compiled:
    if isinstance(node, Number):
        number = result_of(node.value)
        return lambda values, cell: number
    if isinstance(node, Reference):
        name, away = node.name, node.first
        return lambda values, cell: values.named(name, away, cell)
    op = node.op
    if op in ("TOTAL", "SHARE"):
        return lambda values, cell: result_of(values.across(node, cell))
    if op in ("NEW", "STARTS"):
        (rate,) = node.args
        assert isinstance(rate, Reference)
        if op == "NEW":
            return lambda values, cell: result_of(values.get(values.as_filed(rate.name, cell)))
        return lambda values, cell: values.starts(rate.name, cell)
    if op == "IN_FORCE":
        return _compile(node.args[0])
    if not node.args:
        return lambda values, cell: (calendar_value(op, cell[3]), 1)
    parts = [_compile(arg) for arg in node.args]
    if op == "+" and len(parts) == 2:
        left, right = parts
        return lambda values, cell: _sum((left(values, cell), right(values, cell)), cell)
    if op == "+":
        return lambda values, cell: _sum([part(values, cell) for part in parts], cell)
    if op in ("SUM", "YTD") and len(parts) == 1 and isinstance(only := node.args[0], Reference):
        return _once(
            (op, only.name, only.first, only.last, only.is_window, only.year), _over(node, parts)
        )
    if op in OVER_WINDOWS or op == "YTD":
        return _over(node, parts)
    if op == "IF":
        return _choice(*parts)
    if op in ("*", "/"):
        return _product(node, *parts)
    return _rounding(op, *parts) if op.lower() in LEANS else _other(op, parts)


def _sum(parts: Sequence[Result], cell: Cell) -> Result:
    top, bottom = 0, 1
    for part in parts:
        if not isinstance(part, tuple):
            return Missing.among(parts) or part
        above, below = part
        if not top:
            top, bottom = part
            continue
        if not above:
            continue
        if below == bottom:
            top += above
        elif bottom % below:
            top, bottom = top * below + above * bottom, bottom * below
        else:
            top += above * (bottom // below)
        if abs(top) >= _SMALL or bottom >= _SMALL:
            if missing := Missing.among(parts):
                return missing
            top, bottom = _limited(top, bottom, cell)
    return top, bottom


def _once(what: Hashable, compute: Compiled) -> Compiled:
    """Lines that sum the same window share the sum. Only a party's latest is kept."""

    def once(values: Values, cell: Cell) -> Result:
        clause, _, party, at = cell
        kept = values.sums.get(key := (what, clause, party))
        if not kept or kept[0] != at:
            kept = values.sums[key] = at, compute(values, cell)
        return kept[1]

    return once


def _over(call: Call, parts: list[Compiled]) -> Compiled:
    op, args = call.op, list(zip(call.args, parts, strict=True))

    def outer(one: Result, other: Result) -> Result:
        if isinstance(one, tuple) and isinstance(other, tuple):
            return one if (one[0] * other[1] > other[0] * one[1]) == (op == "MAX") else other
        return _lacking(one, other)

    def over(values: Values, cell: Cell) -> Result:
        found: list[Result] = []
        for arg, part in args:
            if isinstance(arg, Reference) and (arg.is_window or op == "YTD"):
                found += values.window(arg, cell, op == "YTD")
            else:
                found.append(part(values, cell))
        if op in ("SUM", "YTD"):
            return _sum(found, cell)
        if not found:
            return Missing(f"{cell[1].name}: {op} has no month in service ({place_of(cell)})")
        if op == "AVERAGE":
            whole = _sum(found, cell)
            return whole if isinstance(whole, Missing) else (whole[0], whole[1] * len(found))
        best = reduce(outer, found)
        return _limited(best[0], best[1], cell) if isinstance(best, tuple) else best

    return over


def _choice(test: Compiled, then: Compiled, otherwise: Compiled) -> Compiled:
    def choice(values: Values, cell: Cell) -> Result:
        if isinstance(found := test(values, cell), Missing):
            return found
        return (then if found[0] else otherwise)(values, cell)

    return choice


def _product(call: Call, left: Compiled, right: Compiled) -> Compiled:
    divides = call.op == "/"
    what = call.args[1].name if isinstance(call.args[1], Reference) else "in its formula"

    def product(values: Values, cell: Cell) -> Result:
        one, other = left(values, cell), right(values, cell)
        if divides and isinstance(other, tuple):
            if other[0]:
                other = (other[1], other[0]) if other[0] > 0 else (-other[1], -other[0])
            else:
                other = Missing(f"{cell[1].name}: the divisor {what} is zero ({place_of(cell)})")
        if not (isinstance(one, tuple) and isinstance(other, tuple)):
            return _lacking(one, other)
        return _limited(one[0] * other[0], one[1] * other[1], cell)

    return product


def _rounding(op: str, amount: Compiled, decimals: Compiled) -> Compiled:
    lean = LEANS[op.lower()]

    def rounding(values: Values, cell: Cell) -> Result:
        value, places = amount(values, cell), decimals(values, cell)
        if not (isinstance(value, tuple) and isinstance(places, tuple)):
            return _lacking(value, places)
        whole, rest = divmod(places[0], places[1])
        if rest or abs(whole) > limits.DECIMALS:
            cause = f"{op} cannot round to {Fraction(*places)} places"
            return Missing(f"{cell[1].name}: {cause} ({place_of(cell)})")
        top, bottom = to_places(lean, value[0], value[1], whole)
        return _limited(top, bottom, cell)

    return rounding


def _other(op: str, parts: list[Compiled]) -> Compiled:
    operation = OPERATIONS[op.lower()]

    def other(values: Values, cell: Cell) -> Result:
        found = [part(values, cell) for part in parts]
        known = (Fraction(*each) for each in found if not isinstance(each, Missing))
        return Missing.among(found) or _limited(*operation(*known).as_integer_ratio(), cell)

    return other


def _lacking(*parts: Result) -> Missing:
    return Missing(parts=[each for each in parts if isinstance(each, Missing)])


def _limited(top: int, bottom: int, cell: Cell) -> Ratio:
    if abs(top) < _SMALL and bottom < _SMALL:
        return top, bottom
    top, bottom = Fraction(top, bottom).as_integer_ratio()
    if bottom.bit_length() > _BITS or top.bit_length() - bottom.bit_length() > _WHOLE_BITS:
        cause = (
            f"{cell[1].name} is past the limit of {limits.WHOLE_DIGITS} digits before the point, "
            f"or {limits.FRACTION_DIGITS:,} digits as an exact fraction. "
            f"ROUND it ({place_of(cell)})"
        )
        raise Incomplete("a value has too many digits", [cause])
    return top, bottom
