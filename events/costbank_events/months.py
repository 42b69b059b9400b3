"""Months are `YYYY-MM` strings, which sort in calendar order."""

import re
from collections.abc import Sequence
from functools import lru_cache

from costbank_events.errors import Refusal, quoted

PATTERN = r"^(19|20|21)[0-9]{2}-(0[1-9]|1[0-2])$"


def check(text: str) -> str:
    if not re.fullmatch(PATTERN, text):
        raise Refusal(f"{quoted(text)} is not a month written as YYYY-MM, from 1900 to 2199")
    return text


def number(month: str) -> int:
    """1 for January, up to 12 for December."""
    return int(month[5:])


@lru_cache(maxsize=50_000)
def add(month: str, count: int) -> str:
    year, index = divmod(int(month[:4]) * 12 + number(month) - 1 + count, 12)
    return f"{year:04}-{index + 1:02}"


def span(first: str, last: str) -> list[str]:
    """Every month from `first` through `last`."""
    return [add(first, step) for step in range(between(first, last) + 1)]


def between(earlier: str, later: str) -> int:
    """How many months `later` comes after `earlier`."""
    return (int(later[:4]) - int(earlier[:4])) * 12 + number(later) - number(earlier)


def listed(chosen: Sequence[str]) -> str:
    """Months in order, for a sentence: `2014-06`, or `2014-06 through 2014-09`."""
    if len(chosen) > 2 and between(chosen[0], chosen[-1]) == len(chosen) - 1:
        return f"{chosen[0]} through {chosen[-1]}"
    return ", ".join(chosen)


def twelve(last: str) -> list[str]:
    """The twelve months that end with `last`."""
    return span(add(last, -11), last)


NAMES = (
    "January",
    "February",
    "March",
    "April",
    "May",
    "June",
    "July",
    "August",
    "September",
    "October",
    "November",
    "December",
)


def title(month: str) -> str:
    """`June 2014`, whatever the machine's locale."""
    return f"{NAMES[number(month) - 1]} {month[:4]}"
