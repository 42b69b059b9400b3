"""Months and dates as people write them. A date is taken as written, in no time zone."""

import re
from contextlib import suppress
from datetime import date, timedelta
from decimal import Decimal
from typing import Final, NamedTuple

from costbank_events import months
from costbank_events.errors import Refusal, quoted
from costbank_events.remedies import Message, Remedy

ORDERS: Final = ("mdy", "dmy", "ymd", "my")
"""`my` is a month and a year run together, as in 62014."""
DATE_SYSTEMS: Final = {1900: date(1899, 12, 30), 1904: date(1904, 1, 1)}

_MONTHS = {
    spelling.lower(): number
    for number, name in enumerate(months.NAMES, 1)
    for spelling in (name, name[:3])
} | {"sept": 9}
_TIME = re.compile(
    r"(?:t|,? +(?:at )?)([0-9]{1,2}):([0-9]{2})(?::[0-9]{2}(?:[.,][0-9]+)?)?"
    r" ?(?:[ap]\.?m\.?)? ?(?:z|utc|gmt|[ecmp][sd]t|[+-][0-9]{2}(?::?[0-9]{2})?)?$"
)
_WITH_HOUR = re.compile(r"^([0-9]+[-/.][0-9a-z]+[-/.][0-9]+) (he ?)?([01]?[0-9]|2[0-5])$")
_WEEKDAY = re.compile(r"^(mon|tues?|wed(nes)?|thu(rs?)?|fri|sat(ur)?|sun)(day)?\.?,? ")


class When(NamedTuple):
    year: int
    month: int
    day: int = 0
    """0 if only a month was written."""

    @property
    def iso_month(self) -> str:
        return f"{self.year:04}-{self.month:02}"


def _when(year: str, month: str | int, day: str = "") -> When | None:
    if len(year) not in (2, 4) or len(day) > 2 or len(str(month)) > 2:
        return None
    full = int(year) + (0 if len(year) == 4 else 2000 if int(year) < 70 else 1900)
    try:
        date(full, int(month), int(day or 1))
    except ValueError:
        return None
    return When(full, int(month), int(day or 0)) if 1900 <= full <= 2199 else None


def from_serial(serial: Decimal, system: int | None) -> When:
    """A spreadsheet's count of days."""
    if not 10_000 <= serial < 100_000:
        raise Refusal(f"{serial} is not a month or a date")
    if system is None:
        raise Refusal(
            f"{serial} looks like a spreadsheet's date, and its two date systems are four years "
            "apart; say which with "
            + Message(" or ").join(Remedy.DATE_SYSTEM(value=each) for each in (1900, 1904))
        )
    day = DATE_SYSTEMS[system] + timedelta(days=int(serial))
    return When(day.year, day.month, day.day)


def read_date(text: str, system: int | None = None) -> dict[str, When]:
    """What `text` means under each order of day, month and year with which it is well formed."""
    rest = re.sub(r"\s+", " ", text.lower().replace("–", "-").replace("’", "'")).removeprefix("'")
    if re.fullmatch(r"[0-9]{5}([.,][0-9]+)?", rest):
        as_days = from_serial(Decimal(rest.replace(",", ".")), system)
        found = dict.fromkeys(ORDERS[:-1], as_days)
        if re.fullmatch(r"[1-9](199|20[0-9])[0-9]", rest):
            found["my"] = When(int(rest[1:]), int(rest[0]))
        return found
    if re.fullmatch(r"(0[1-9]|1[0-2])(199|20[0-9])[0-9]", rest):
        return dict.fromkeys(ORDERS, When(int(rest[2:]), int(rest[:2])))
    if (time := _TIME.search(rest)) and (int(time[1]), int(time[2])) <= (24, 0) and time[2] < "60":
        rest = rest[: time.start()]
    rest = _WITH_HOUR.sub(r"\1", rest)
    rest = re.sub(r"(?<=[0-9])(st|nd|rd|th)\b( of\b)?", "", _WEEKDAY.sub("", rest))
    rest = re.sub(r"^([0-9]{4}) ?m([0-9]{1,2})$", r"\1-\2", rest)
    rest = re.sub(r"^([0-9]{4})([0-9]{2})([0-9]{2})?(t?[0-9]{6}z?)?$", _dashed, rest)
    readings: dict[str, When | None] = {}
    if re.fullmatch(r"[a-z0-9][-a-z0-9/., '_]{0,40}", rest):
        readings = _readings(re.findall("[a-z]+|[0-9]+", rest), rest)
    if found := {order: when for order, when in readings.items() if when}:
        return found
    if re.fullmatch("[0-9]{6}", text):
        with suppress(Refusal):
            return read_date("-".join([text[:2], text[2:4], text[4:]]))
    raise Refusal(f"{quoted(text)} is not a month or a date that can be read in one way only")


def _dashed(match: re.Match[str]) -> str:
    whole = match[3] or not match[4]
    return "-".join(part for part in match.groups()[:3] if part) if whole else match[0]


def _readings(parts: list[str], text: str) -> dict[str, When | None]:
    when = None
    match [_MONTHS.get(part, part) if part.isalpha() else part for part in parts]:
        case _ if any(part.isalpha() and part not in _MONTHS for part in parts):
            pass
        case [int(month), str(year)]:
            when = _when(year, month)
        case [str(year), int(month)] if len(year) == 4:
            when = _when(year, month)
        case [int(month), str(day), str(year)]:
            when = _when(year, month, day)
        case [str(first), int(month), str(last)]:
            when = _when(first, month, last) if len(first) == 4 else _when(last, month, first)
        case [str(first), str(last)] if len(first) == 4:
            # A spreadsheet saves both 2014.1 and 2014.10 as the first.
            when = None if text == f"{first}.1" else _when(first, last)
        case [str(first), str(last)] if len(last) == 4:
            when = _when(last, first)
        case [str(first), str(middle), str(last)] if len(first) == 4:
            when = _when(first, middle, last)
        case [str(first), str(middle), str(last)]:
            year_first = _when(first, middle, last) if "-" in text else None
            return {
                "mdy": _when(last, first, middle),
                "dmy": _when(last, middle, first),
                "ymd": year_first,
            }
    return dict.fromkeys(ORDERS, when)
