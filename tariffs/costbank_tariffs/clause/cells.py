"""Where a clause's value belongs, and what stands in for one that cannot be computed."""

import calendar
from collections.abc import Sequence
from fractions import Fraction
from functools import lru_cache
from typing import Final

from costbank_tariffs.clause.model import Clause, Item
from costbank_tariffs.figures import Place


@lru_cache(maxsize=8192)
def index_of(month: str) -> int:
    """A month as a number, so that months can be counted. `month_at` turns it back."""
    return int(month[:4]) * 12 + int(month[5:]) - 1


@lru_cache(maxsize=8192)
def month_at(index: int) -> str:
    return f"{index // 12:04}-{index % 12 + 1:02}"


class Missing:
    """In place of a value: why it cannot be computed, or the missing values that it rests on."""

    __slots__ = ("first", "parts")

    def __init__(self, cause: str = "", parts: Sequence["Missing"] = ()) -> None:
        self.first: str = cause or parts[0].first
        self.parts = parts

    @staticmethod
    def among(values: Sequence[object]) -> "Missing | None":
        parts = [each for each in values if type(each) is Missing]
        return Missing(parts=parts) if parts[1:] else parts[0] if parts else None

    def causes(self) -> list[str]:
        seen, waiting = {self}, [self]
        while waiting:
            new = set(waiting.pop().parts) - seen
            seen |= new
            waiting += new
        return sorted({each.first for each in seen})


Value = Fraction | Missing
Ratio = tuple[int, int]
"""A numerator and a positive denominator. Unreduced, they are much quicker than a `Fraction`."""
Result = Ratio | Missing
Cell = tuple[Clause, Item, str, int]
"""An item as one text defines it, in a month: for a party, for a resource, or for ''."""
RESOURCE: Final = "@"
"""Before a resource's name in a cell. No party's id starts with it."""


def result_of(value: Value) -> Result:
    return value if isinstance(value, Missing) else value.as_integer_ratio()


def value_of(result: Result) -> Value:
    return Fraction(*result) if isinstance(result, tuple) else result


def calendar_value(function: str, at: int) -> int:
    year, month = at // 12, at % 12 + 1
    if function == "DAYS_IN_YEAR":
        return 365 + calendar.isleap(year)
    return month if function == "MONTH" else calendar.monthrange(year, month)[1]


def place_of(cell: Cell) -> Place:
    _, _, who, at = cell
    is_resource = who.startswith(RESOURCE)
    return Place("", who[1:], month_at(at)) if is_resource else Place(who, "", month_at(at))


def year_window(year: str, at: int, year_starts: int) -> range:
    """The months of one of `formula.YEARS`, as seen from a month."""
    start = at - (at - year_starts + 1) % 12
    if year in ("year_so_far", "rest_of_year"):
        return range(start, at + 1) if year == "year_so_far" else range(at + 1, start + 12)
    start += {"last_year": -12, "next_year": 12}.get(year, 0)
    return range(start, start + 12)
