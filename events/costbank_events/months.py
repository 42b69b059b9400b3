"""Months are `YYYY-MM` strings, which sort in calendar order."""

import re

from costbank_events.errors import Refusal, quoted

PATTERN = r"^(19|20|21)[0-9]{2}-(0[1-9]|1[0-2])$"


def check(text: str) -> str:
    if not re.fullmatch(PATTERN, text):
        raise Refusal(f"{quoted(text)} is not a month written as YYYY-MM, from 1900 to 2199")
    return text


def number(month: str) -> int:
    """1 for January, up to 12 for December."""
    return int(month[5:])


def add(month: str, count: int) -> str:
    year, index = divmod(int(month[:4]) * 12 + number(month) - 1 + count, 12)
    return f"{year:04}-{index + 1:02}"


def span(first: str, last: str) -> list[str]:
    """Every month from `first` through `last`."""
    count = (int(last[:4]) - int(first[:4])) * 12 + number(last) - number(first) + 1
    return [add(first, step) for step in range(count)]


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
