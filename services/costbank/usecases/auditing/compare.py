"""Comparing a filing's figures with a table of printed ones."""

from collections.abc import Iterable
from fractions import Fraction
from typing import Any, Literal, NamedTuple

from costbank.usecases.filing.replay import difference
from costbank_tariffs.figures import DOLLARS, PER_MONTH
from costbank_tariffs.records import Line

_ROUNDING = Fraction("0.10")


class Printed(NamedTuple):
    line: Line
    tolerance: Fraction | None = None


class Comparison(NamedTuple):
    line: Line
    """Ours; with the value '' if we have no such figure."""
    printed: str
    difference: str
    status: Literal["same", "rounding", "differs"]

    def as_json(self) -> dict[str, Any]:
        return {**self.line._asdict(), **dict(zip(self._fields[1:], self[1:], strict=True))}


def compare(ours: Iterable[Line], table: Iterable[Printed]) -> list[Comparison]:
    """Dollars may differ by ten cents and all else by nothing, unless a row says otherwise."""
    by_key = {line.key: line for line in ours}
    results = []
    for theirs, tolerance in table:
        line = by_key.get(theirs.key)
        if line is None:
            results.append(Comparison(theirs._replace(value=""), theirs.value, "", "differs"))
            continue
        if tolerance is None:
            tolerance = _ROUNDING if line.unit in (DOLLARS.name, PER_MONTH.name) else Fraction()
        gap = difference(line.value, theirs.value)
        size = abs(Fraction(gap))
        results.append(
            Comparison(
                line,
                theirs.value,
                gap,
                "same" if not size else "rounding" if size <= tolerance else "differs",
            )
        )
    return results
