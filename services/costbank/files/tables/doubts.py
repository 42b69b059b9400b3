"""Signs that a table would be misread. Each is a question, which `--as-is` answers."""

import re
from collections.abc import Iterator
from contextlib import suppress
from datetime import datetime
from decimal import Decimal
from itertools import compress, groupby, islice, pairwise

from costbank.files.formats.grid import Cell, DayAndMonth, text_of
from costbank.files.tables import cells
from costbank.files.tables.amounts import Amounts, field_of
from costbank.files.tables.mapping import DATES
from costbank.files.tables.rows import HEADING, RECORD, SKIPPED, TOTAL, Rows
from costbank.files.tables.totals import Doubt
from costbank_events.errors import Refusal, quoted
from costbank_events.models import BankAdjusted
from costbank_events.remedies import Remedy

# As a word of its own, "thousand" may be part of a name.
_NO_NAME = r"(s\b|\b(?! +(?!dollars|usd|of|kwh|kilo)[a-z]))"
_SCALES = {
    rf"thousand{_NO_NAME}|\$ ?000(\b|s)|[('’]0{{3}}'?s?\b|\b000'?s\b|\$ ?k\b|\bk ?(\$|usd)": "1000",
    rf"million{_NO_NAME}|\$ ?mm?\b|\bmm? ?(\$|usd)": "1000000",
}
_ENERGY = {
    r"\bmwh|(?<![0-9] )\bmw\b|megawatt": "1000",
    r"\bgwh|gigawatt": "1000000",
    r"\bwh\b|\bwatt": "0.001",
}
_UNITS = {
    "amount": {r"\bcents\b|¢": "0.01"},
    **dict.fromkeys(("kwh", "overrun_kwh"), _ENERGY),
    **dict.fromkeys(("kw", "overrun_kw"), {r"\bmw\b|megawatt": "1000"}),  # noqa: RUF024
    **dict.fromkeys(("mw", "scheduled_mw", "actual_mw"), {r"\bkwh?\b": "0.001"}),  # noqa: RUF024
}
RUNNING = re.compile(r"\bytd\b|year.to.date|cumulative|running", re.IGNORECASE)
_BALANCE = re.compile(
    r"\bbal(ances?)?\b\W*($|[0-9]|as (of|at)|brought|carried|forward)|\bytd\b|year.to.date"
    r"|\b(beg|open|start|prior|prev|end|clos)\w*\.?( \w+)? bal(ances?)?\b",
    re.IGNORECASE,
)
_NOT_ACTUAL = re.compile(r"\b(budget(ed)?|forecast|(prior|last) year)\b", re.IGNORECASE)
_ROWS_COMPARED = 30
_NEARLY = 50
"""A total that is out by less than one part in this many was meant to be one."""


def scale_in(text: str, field: str) -> str:
    """What a text that gives another unit than the field's asks to multiply by, or ''."""
    patterns = _SCALES | _UNITS[field] if field in _UNITS else {}
    return next((by for each, by in patterns.items() if re.search(each, text, re.IGNORECASE)), "")


def other_units(rows: Rows) -> Iterator[tuple[int, str, str]]:
    """Each column, what is said of its unit, and the scale for that."""
    first, last = rows.kinds.find(RECORD), rows.kinds.rfind(RECORD)
    headings = rows.where(HEADING)
    footnotes = [" ".join(rows.texts(at)) for at in headings if at > last]
    for column, role in rows.numeric.items():
        field, title = field_of(role), rows.header.titles[column].replace("_", " ")
        own = [title, *(text_of(rows.columns[column][at]) for at in headings if at < first)]
        has_unit = field != "amount" and re.search(rf"(?i)\b{field.rpartition('_')[2]}\b", title)
        # A title or a footnote counts only if it says so in so many words.
        notes = () if has_unit else (*rows.header.notes, *footnotes)
        general = (each for each in notes if re.search(r"(?i)\bin\b|\(|of dollars", each))
        if said := next((each for each in (*own, *general) if scale_in(each, field)), ""):
            yield column, said, scale_in(said, field)


def about_columns(rows: Rows, taken: list[int]) -> Iterator[Doubt]:
    mapping, header = rows.mapping, rows.header
    has_factors = any(type(a) is Decimal for its in mapping.values.values() for a in its.values())
    for column, said, scale in other_units(rows):
        if (field := field_of(rows.numeric[column])) not in mapping.scale and not has_factors:
            cause = (
                f"{quoted(said)} gives another unit than that of {field}. Set scale = "
                f"{{ {field} = {scale} }} in the mapping. If the figures need no scaling, set "
                f"scale = {{ {field} = 1 }}"
            ) + ". For a quarter hour's MW it is 250" * bool(
                re.search(r"\bMW\b", said) and field == "kwh"
            )
            yield Doubt(cause, column=column)
    for column, role in rows.numeric.items():
        if field_of(role) not in ("amount", "kwh", "quantity"):
            continue
        if RUNNING.search(header.titles[column].replace("_", " ")):
            cause = "the title says that these are running totals. Map each row's own amounts"
            yield Doubt(cause, column=column)
        elif role == field_of(role) and (others := moves_by(rows, column, header.unused, taken)):
            by = " and ".join(map(header.title, others))
            cause = f"this is a running balance: from row to row it moves by {by}. Map that instead"
            yield Doubt(cause, column=column)
        elif others := _parts_of(rows, column, taken):
            cause = (
                "it repeats a sum on each of that sum's lines. Map the lines' own amounts, under "
            )
            yield Doubt(cause + header.title(others[0]), column=column)
        elif role == field_of(role) and growth(rows, column, taken[:40], 8) > 4:
            cause = "this seems to be a running balance, as it grows in every row. Map each row's "
            yield Doubt(cause + "own amounts", column=column)
    if mapping.signed_credits and "credit" in header.roles:
        column = header.roles["credit"][0]
        sizes = [size for at in taken[:1000] if (size := size_of(rows.columns[column][at]))]
        if sizes and 2 * sum(size > 0 for size in sizes) >= len(sizes):
            cause = "most credits are positive, against signed_credits. Use negatives_reverse = "
            yield Doubt(cause + "true instead", column=column)
    for role in rows.own.keys() & DATES:
        column = header.roles[role][0]
        yield from (Doubt(cause, column=column) for cause in _about_dates(rows, role, column))


def size_of(cell: Cell) -> Decimal | None:
    with suppress(Refusal):
        values = cells.written_number(cell, "").values
        return values.get("point", min(values.values()))
    return None


def moves_by(rows: Rows, column: int, others: list[int], taken: list[int]) -> list[int]:
    """If a column is a running balance, the columns that hold its steps."""
    pairs = list(pairwise(taken[:_ROWS_COMPARED]))
    steps: dict[int, list[int]] = {}
    for before, at in pairs:
        old, new = size_of(rows.columns[column][before]), size_of(rows.columns[column][at])
        for other in others if old and new and old != new else ():
            if abs(size_of(rows.columns[other][at]) or 0) == abs((new or 0) - (old or 0)):
                steps.setdefault(at, []).append(other)
    is_running = len(steps) >= max(min(2, len(pairs)), 0.6 * len(pairs), 1)
    return sorted({other for its in steps.values() for other in its}) if is_running else []


def _parts_of(rows: Rows, column: int, taken: list[int]) -> list[int]:
    """The unread columns that add up to a figure which this one has on several rows running."""
    cells = rows.columns
    runs = [list(run) for _, run in groupby(taken[:200], lambda at: cells[column][at])]
    runs = [run for run in runs if run[1:] and size_of(cells[column][run[0]])]
    return [
        other
        for other in (*rows.header.unused, *rows.header.ignored)
        if runs
        and all(
            sum(size_of(cells[other][at]) or 0 for at in run) == size_of(cells[column][run[0]])
            for run in runs
        )
    ]


def growth(rows: Rows, column: int, taken: list[int], least: int) -> Decimal:
    """How many times a column's first value its last is, if it rises unevenly from date to date."""
    with suppress(Refusal, KeyError):
        dated = sorted(
            (rows.conventions.date("month", rows.fields["month"][at]), at) for at in taken
        )
        sizes = [size_of(rows.columns[column][at]) or Decimal() for _, at in dated]
        steps = [after - before for before, after in pairwise(sizes)]
        is_rising = len(taken) >= least and len(dict(dated)) > 2 and min(*steps, sizes[0]) > 0
        if is_rising and (steps != sorted(steps) or least < 8) and len(set(steps)) > len(steps) / 2:
            return sizes[-1] / sizes[0]
    return Decimal()


def _about_dates(rows: Rows, role: str, column: int) -> Iterator[str]:
    """Dates that a spreadsheet may have taken for others."""
    seen = dict.fromkeys(compress(rows.own[role], rows.mask(RECORD)))
    texts = [cell for cell in seen if isinstance(cell, str)]
    short = [text for text in texts if re.fullmatch(r"[A-Za-z]{3,9}\.?[- ][0-9]{2}", text)]
    numbers = sorted({int(text[-2:]) for text in short})
    has_gaps = any(later - earlier > 2 for earlier, later in pairwise(numbers))
    says_date = re.search(r"(?i)\bda(te|y)\b", rows.header.titles[column])
    may_be_days = has_gaps or (says_date and any(" " in text for text in short))
    if may_be_days and numbers[-1] <= 31 and not (rows.mapping.date_order or "year" in rows.fields):
        yield (
            f"{quoted(short[0])} and the like may be days with no year. If they are, give the "
            "year, as with "
            + Remedy.CONSTANT(name="year", value=2014)
            + "; if they are months, "
            + Remedy.DATE_ORDER(value="my")
        )
    days = {cell.day for cell in seen if isinstance(cell, DayAndMonth)}
    if days and max(days) - min(days) < 2 and 1 not in days:
        yield (
            "these dates are shown with no year. A month typed as Mar-14 becomes March 14 of the "
            "year in which it was typed. Type the months again as 2014-03"
        )
    real = {(cell.month, cell.day) for cell in seen if isinstance(cell, datetime)}
    if all(day <= 12 for _, day in real) and any(month != day for month, day in real):
        starts = (re.match(r"([0-9]{1,2})[-/.]([0-9]{1,2})[-/.].*", text) for text in texts)
        for left in islice((s[0] for s in starts if s and max(map(int, s.groups())) > 12), 1):
            yield (
                f"the column mixes dates and text such as {quoted(left)}. The spreadsheet has "
                "probably swapped day and month in the others. Import the original text file"
            )


def about_rows(rows: Rows, amounts: Amounts, explained: set[int]) -> Iterator[Doubt]:
    """Rows that sum nothing exactly, but whose words and place are not those of an event."""
    kinds, values = rows.kinds, amounts.values
    skip = "If so, leave it out with skip or range in a mapping"

    def is_event(index: int) -> bool:
        return 0 <= index < len(kinds) and kinds[index] in (RECORD, SKIPPED)

    def is_asked(index: int) -> bool:
        is_taken = kinds[index] == RECORD and index not in explained and values[index]
        return bool(is_taken) and "type" not in rows.own and rows.types[index] != BankAdjusted.type

    balances = rows.saying(_BALANCE, b"bal", b"ytd", b"date")
    balances = balances if 2 * len(balances) <= len(rows) else {}
    for index in filter(is_asked, sorted(balances)):
        if not (is_event(index - 1) and is_event(index + 1)):
            cause = f"{quoted(balances[index])} may be a balance or a total to date. {skip}"
            yield Doubt(cause, index)
    for index in filter(is_asked, sorted(rows.labelled - balances.keys())):
        if not is_event(index + 1):
            first = next(at for at in range(index, -1, -1) if not is_event(at - 1))
            added = sum(values[first:index])
            is_near = abs(values[index] - added) * _NEARLY < abs(added)
            lacking = (its for its in rows.own.values() if its[index] == "")
            is_sparse = any(all(its[at] != "" for at in range(first, index)) for its in lacking)
            if index - first > 1 and (is_near or is_sparse):
                span = f"rows {rows.numbers[first]} to {rows.numbers[index - 1]}"
                cause = f"this seems to be the total of {span}, but it does not equal their sum"
                yield Doubt(cause, index)
    if rows.mapping.fill_down and TOTAL in kinds:
        own = [rows.own[role] for role in rows.own.keys() & {*rows.mapping.fill_down, *DATES}]
        below = range(kinds.rfind(TOTAL) + 1, len(rows))
        if not any(its[at] for at in filter(is_event, below) for its in own):
            cause = "it stands below the last total, and only fill_down makes it an event. It may "
            yield from (
                Doubt(f"{cause}be a footnote. {skip}", at) for at in filter(is_asked, below)
            )
    for index in rows.where(HEADING):
        heading = " ".join(rows.texts(index))
        if 0 <= kinds.find(RECORD) < index and _NOT_ACTUAL.search(heading) and is_event(index + 1):
            cause = f"the rows under {quoted(heading)} would be added to those above. Pick one "
            yield Doubt(cause + "block in a mapping, with block or range", index)
