"""Warnings about a table that is taken: what its mapping leaves unsaid, and may matter."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from itertools import compress

from costbank.files.formats.grid import Cell, text_of
from costbank.files.formats.numbers import is_number
from costbank.files.tables import doubts
from costbank.files.tables.amounts import Amounts, shown
from costbank.files.tables.cells import SIDES
from costbank.files.tables.mapping import toml
from costbank.files.tables.rows import Rows
from costbank_events.errors import quoted
from costbank_events.models import CostRecorded

FEW = 12
_GIVES_A_UNIT = re.compile(r"(?i)\bunits?$|\buom|measure|\bccy|currency|mult|factor$|scale|ratio")
_NAMES_A_SELLER = re.compile(r"(?i)^(vendor|supplier|payee|counterparty)( name)?$")
_OUR_UNITS = {"amount": {"usd", "$", "us$", "dollars", "us dollar"}, "kwh": {"kwh"}}

Sums = dict[str, tuple[int, int, int]]
"""For each value of a column: its rows' sum in thousandths, their count, and the first of them."""


def sums_by(cells: Iterable[Cell], sizes: Iterable[int], is_taken: bytes, most: int) -> Sums:
    """Empty if the column has more values than `most`."""
    found: Sums = {}
    for index, (cell, size) in compress(enumerate(zip(cells, sizes, strict=True)), is_taken):
        added, times, first = found.get(text := text_of(cell)) or (0, 0, index)
        found[text] = added + size, times + 1, first
        if len(found) > most:
            return {}
    return found


def matters(rows: Rows, column: int, found: Sums, field: str) -> bool:
    """Whether a column's few values divide the money, or give a unit or a factor."""
    values, size = list(filter(None, found)), sum(each[1] for each in found.values())
    if not values or all(map(rows.conventions.is_date, values)):
        return False
    title = rows.header.titles[column] if column < len(rows.header.titles) else ""
    others = [each for each in values if each.lower() not in {*_OUR_UNITS[field], "1", "1.0"}]
    if any(doubts.scale_in(each, field) and len(each) < 20 for each in others):
        return True
    if _GIVES_A_UNIT.search(title) and others and (field == "kwh" or "cur" in title.lower()):
        return True
    if _NAMES_A_SELLER.search(title):
        return False
    # Numbers of invoices and the like recur too, but less often.
    if all(re.search("[0-9]", each) and not re.search(" [A-Za-z]{4}", each) for each in values):
        is_figure = all(is_number(each) and re.search("[.,]", each) for each in values)
        return 1 < len(found) <= size / 3 and not is_figure
    return len(found) > 1 and (len(found) < size or any(" " not in each for each in found))


def about_table(
    rows: Rows, amounts: Amounts, signs: Sequence[int], is_taken: bytes
) -> Iterator[tuple[str, bool]]:
    """Each with whether the table is surely misread."""
    header, mapping, field = rows.header, rows.mapping, amounts.main
    flip = -1 if mapping.flip_sign else 1
    sizes = [flip * value * sign for value, sign in zip(amounts.values, signs, strict=True)]
    read = {*rows.numeric, *(c for its in header.roles.values() for c in its), *header.ignored}
    untitled = (c for c, title in enumerate(header.titles) if not title and c not in read)
    for column in (*header.unused, *untitled) if any(sizes) else ():
        found = sums_by(rows.columns[column], sizes, is_taken, FEW)
        scales = {doubts.scale_in(each, field) or "1" for each in found}
        if matters(rows, column, found, field) and scales != {str(mapping.scale.get(field))}:
            title, sides = toml(header.titles[column]), {SIDES.get(v.lower()) for v in found}
            is_unsigned = sides == {1, -1} and min(amounts.values) >= 0
            yield (
                f"the column {header.title(column)} is not read, so all its rows count alike: "
                f"{_listed(rows, found, field)}. In a mapping, [values.{title}] can skip, negate "
                f"or scale rows by their value, and ignore = [{title}] says that none need it",
                is_unsigned or (scales != {"1"} and all(v.lower().endswith("wh") for v in found)),
            )
    for each in (*_about_credits(rows, sizes, is_taken), *_about_columns(rows, is_taken)):
        yield each, False


def _about_columns(rows: Rows, is_taken: bytes) -> Iterator[str]:
    header, mapping = rows.header, rows.mapping
    taken = list(compress(range(min(len(rows), 500)), is_taken))
    for column in (c for c, role in rows.numeric.items() if role in ("kwh", "quantity", "amount")):
        if taken and _only_rises(rows, column, taken):
            yield (
                f"the column {header.title(column)} grows from each date to the next, as a running "
                "total or a meter's register does. If it is one, map each row's own amount instead"
            )
    yield from _about_years(rows)
    if foreign := rows.conventions.currencies - {"", "$", "US$", "USD"}:
        yield f"amounts marked {min(foreign)} are taken as they stand"
    if "party" in rows.own and "type" not in rows.own and "party" not in mapping.fill_down:
        named = set(map(bool, compress(rows.own["party"], is_taken)))
        if len(named) > 1 and CostRecorded.type in rows.types and not mapping.report:
            yield (
                "rows with no party are costs of the whole system. If an empty cell means the "
                'party above, set fill_down = ["party"] in the mapping'
            )


def _only_rises(rows: Rows, column: int, taken: list[int]) -> bool:
    """For each party, or each meter. A register rises by little each time, and shows it sooner."""
    is_energy = rows.numeric[column] != "amount"
    is_register = re.search(r"(?i)regist|read|dial|index", rows.header.titles[column])
    others = (rows.columns[c] for c in range(len(rows.columns)) if c not in rows.numeric)
    for names in (rows.fields.get("party"), *(others if is_energy else ())):
        series: dict[Cell, list[int]] = {}
        for index in taken:
            series.setdefault(names[index] if names else "", []).append(index)
        least = 4 if is_register or len(series) > 1 else 5
        if all(
            doubts.growth(rows, column, its[:40], 8)
            or 0
            < doubts.growth(rows, column, its[:40], least)
            < (99 if is_register else 1.1 * is_energy)
            for its in series.values()
        ):
            return True
    return False


def _listed(rows: Rows, found: Sums, field: str) -> str:
    return "; ".join(
        f"{quoted(value) if value else 'empty'} {shown(added, field)} "
        + (f"in {times:,} rows" if times > 1 else f"in row {rows.numbers[first]}")
        for value, (added, times, first) in found.items()
    )


def _about_credits(rows: Rows, sizes: list[int], is_taken: bytes) -> Iterator[str]:
    """A month's costs seldom come to nothing or less."""
    if "type" in rows.own or CostRecorded.type not in rows.types:
        return
    costs = list(compress(sizes, is_taken))
    if min(costs, default=0) >= 0:
        return
    if max(costs) <= 0:
        yield from ["every cost is negative. If they are charges, set flip_sign = true"] * (
            len(costs) > 2
        )
        return
    net = Counter[str]()
    for month, size in zip(compress(rows.months, is_taken), costs, strict=True):
        net[month] += size
    for month in sorted(each for each in net if net[each] <= 0)[:3]:
        is_then = bytes(ok and its == month for ok, its in zip(is_taken, rows.months, strict=True))
        size, index = min(compress(zip(sizes, range(len(rows)), strict=True), is_then))
        accounts = sums_by(rows.field("account"), sizes, is_then, FEW)
        yield (
            f"credits cancel the costs of {month or 'the table'}, which come to {shown(net[month])}"
            + f": by account, {_listed(rows, accounts, 'amount')}" * (len(accounts) > 1)
            + f". The largest is {shown(size)}, in row {rows.numbers[index]}. If the file has both "
            "sides of a journal, or an entry that closes the year, skip those rows under [values] "
            "in a mapping"
        )


def _about_years(rows: Rows) -> Iterator[str]:
    header, mapping = rows.header, rows.mapping
    titles = " ".join(header.titles[column] for column in header.roles.get("year", []))
    if re.search(r"(?i)fiscal|\bfy\b", titles) and not mapping.fiscal_year_starts:
        yield (
            "the fiscal year is taken to start in January. If it does not, give its first month "
            "in the mapping, as in fiscal_year_starts = 7"
        )
    if rows.fields.keys() & {"year", "period"} or mapping.period_names or rows.has_fiscal_names:
        return
    remedy = 'If JUL-15 means July of the fiscal year 2015, set period_names = "fiscal"'
    if behind := rows.year_behind():
        yield (
            f"the dates under {header.title(behind[0])} are a year from the months that are read. "
            f"{remedy} and fiscal_year_starts in the mapping"
        )
    elif (mapping.fiscal_year_starts or 1) > 1:
        yield f"with no year and period, fiscal_year_starts changes nothing. {remedy}"
