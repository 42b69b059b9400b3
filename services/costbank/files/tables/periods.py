"""Months that take two cells, such as a fiscal year and a period; and times of day."""

import re
from collections.abc import Iterable
from datetime import date, datetime, timedelta

from costbank.files.formats.grid import Broken, Cell, text_of
from costbank.files.tables import cells
from costbank.files.tables.cells import Conventions
from costbank.files.tables.dates import When
from costbank.files.tables.mapping import Mapping
from costbank_events import months
from costbank_events.errors import Refusal, quoted

HOUR_ENDING = re.compile(r"\bH\.?E\b|(?i:\b(hour|hr|interval|period)[ _]?end(ing|ed)?\b)")
_TIME_OF_DAY = re.compile(r"[-/.][0-9]+[T ]+([0-9]{1,2})(?::([0-9]{2})[0-9:.]*|$) ?(?:([AP])\.?M)?")
_CLOCK = re.compile(
    r"(.+?)(?:T|,? +)([0-9]{1,2})(?::([0-9]{2})(?::([0-9]{2}))?)? ?(?:([AP])\.?M\.?)?"
)


def with_year(
    month: Cell, year_cell: Cell, given: Cell, mapping: Mapping, conventions: Conventions
) -> Cell:
    """The month that a row's year gives together with its month, or else with its period."""
    if not given and not (month and year_cell):
        return month
    year, starts = text_of(year_cell), mapping.fiscal_year_starts or 1
    digits = re.fullmatch(r"(?:FY ?)?([0-9]{4}|[0-9]{2})", year, re.IGNORECASE)
    number = digits and int(digits[1]) + 2000 * (len(digits[1]) == 2)
    first = (
        number and f"{number - (starts > 1 and mapping.fiscal_year_named_by == 'end')}-{starts:02}"
    )
    if not month:
        period = re.fullmatch(r"P?0*(1[0-6]|[1-9])", text_of(given), re.IGNORECASE)
        if not mapping.fiscal_year_starts:
            return Broken(
                "a period needs the fiscal year's first month, as in fiscal_year_starts = 7"
            )
        if not (first and period and first < "2200"):
            return Broken(
                "a period must be a number from 1 to 16, with its fiscal year in the column `year`"
            )
        return months.add(first, min(int(period[1]), 12) - 1)  # the others adjust the last
    joined = f"{text_of(month)} {number if year.isdigit() and number else year}"
    # Beside a year, `Mar 15` is a day and not March 2015.
    is_day = conventions.is_date(joined) and not _is_a_month_next_to(month, number, mapping)
    if is_day or not conventions.is_date(month):
        if starts == 1 or not first:
            return joined
        if text_of(month).isdigit():
            return with_year("", year, month, mapping, conventions)
        when = _readings(f"{text_of(month)} {number}", conventions)
        return months.add(first, (when[0].month - starts) % 12) if when else joined
    is_in_year = (
        first <= each.iso_month < months.add(first, 12)
        for each in _readings(month, conventions)
        if first
    )
    if not first or mapping.as_is or any(is_in_year):
        return month
    return Broken(
        f"{quoted(text_of(month))} is not in the year {year}. If that is a fiscal year, give its "
        "first month in the mapping, as in fiscal_year_starts = 7; or leave it out, with "
        'ignore = ["Year"]'
    )


def _is_a_month_next_to(month: Cell, year: int | None, mapping: Mapping) -> bool:
    """As `Jul-14` is beside the fiscal year 2015."""
    short = re.fullmatch(r"[A-Za-z]{3,9}-([0-9]{2})", text_of(month))
    return bool(short and year and abs(2000 + int(short[1]) - year) == 1 and not mapping.as_is)


def fiscal(name: Cell, mapping: Mapping, conventions: Conventions) -> Cell:
    """The month of a period that is named for its fiscal year, as JUL-15 for July 2014."""
    for when in _readings(name, conventions):
        return with_year(months.NAMES[when.month - 1], str(when.year), "", mapping, conventions)
    return name


def is_a_year_off(name: Cell, day: Cell, conventions: Conventions) -> bool:
    """Whether a period's name has the month of a date, in the next year or the last."""
    return any(
        not period.day
        and when.day
        and (abs(period.year - when.year), period.month) == (1, when.month)
        for period in _readings(name, conventions)
        for when in _readings(day, conventions)
    )


def is_midnight(cell: Cell) -> bool | None:
    """None if it has no time of day."""
    if isinstance(cell, datetime):
        return not (cell.hour or cell.minute)
    if not (parts := _TIME_OF_DAY.search(text_of(cell).upper())):
        return None
    return int(parts[1]) == 12 * (parts[3] == "A") and parts[3] != "P" and not int(parts[2] or 0)


def _readings(cell: Cell, conventions: Conventions) -> list[When]:
    return (
        list(cells.written_date(cell, conventions.system or 1900).values())
        if conventions.is_date(cell)
        else []
    )


def day_and_clock(cell: Cell) -> re.Match[str] | None:
    """The parts of a time such as `5/13/2019 2:00 PM`, or of a date and an hour's number."""
    return _CLOCK.fullmatch(cell.upper()) if isinstance(cell, str) else None


def has_times(column: Iterable[Cell]) -> bool:
    """Whether it has other times of day than midnight."""
    return any(is_midnight(cell) is False for cell in set(column))


def day_of(cell: Cell) -> Cell:
    return parts[1] if (parts := day_and_clock(cell)) else cell


def instant(role: str, cell: Cell, title: str, mapping: Mapping, conventions: Conventions) -> str:
    is_ending = role == "start" and mapping.hours == "ending"
    is_titled_ending = role == "start" and not mapping.hours and HOUR_ENDING.search(title)
    if isinstance(cell, datetime):
        # A fraction of a day seldom lands on the second exactly.
        moment = (cell + timedelta(milliseconds=500)).replace(microsecond=0)
    elif parts := day_and_clock(cell):
        day, hour = conventions.date(role, parts[1]), int(parts[2])
        if is_numbered := not (parts[3] or parts[5]):
            is_ending, is_titled_ending = is_ending or bool(is_titled_ending), None
        if is_numbered and not (is_ending or mapping.hours) and (len(parts[2]) < 2 or hour > 23):
            raise Refusal(
                'say how hours are numbered: hours = "ending" for 1 to 24, or "beginning" '
                "for 0 to 23"
            )
        least, most = (
            (1, 12)
            if parts[5]
            else (is_numbered and is_ending, 23 + (is_ending or not is_numbered))
        )
        if is_numbered and hour == most + 1:
            raise Refusal(
                "this day has an extra hour, as when clocks go back. Write each time with its "
                "offset, such as 2019-11-03T01:00-08:00"
            )
        if not day.day or not least <= hour <= most or int(parts[3] or 0) > 59:
            raise Refusal(f"{quoted(parts[0])} is not a day and a time")
        hour = hour % 12 + 12 * (parts[5] == "P") if parts[5] else hour
        clock = timedelta(hours=hour, minutes=int(parts[3] or 0), seconds=int(parts[4] or 0))
        moment = datetime.combine(date(*day), datetime.min.time()) + clock
    elif re.fullmatch(r"[0-9]{1,2}[-/.]\w+[-/.][0-9]+", cells.text(cell)):
        moment = datetime.combine(date(*conventions.date(role, cell)), datetime.min.time())
    else:
        try:
            moment = datetime.fromisoformat(cells.text(cell).upper())
        except ValueError:
            raise Refusal(
                f"{quoted(cells.text(cell))} is not a time such as 2019-05-01T00:00-07:00"
            ) from None
    if is_titled_ending and not mapping.as_is:
        raise Refusal(
            'the title says that these times end their hours. Set hours = "ending" in the mapping; '
            'or hours = "beginning" if they start them'
        )
    if not moment.tzinfo and not mapping.utc_offset:
        raise Refusal("the time has no offset from UTC; add one, or set utc_offset in a mapping")
    moment -= timedelta(hours=is_ending)
    return moment.isoformat() + ("" if moment.tzinfo else mapping.utc_offset)
