"""A first mapping for a file, and the mappings that ship for accounting systems' reports."""

import json
import re
from collections.abc import Callable
from contextlib import ExitStack, suppress
from itertools import islice
from pathlib import Path

from costbank.files.formats.detect import grids_of
from costbank.files.formats.grid import HEADER_WITHIN, Cell, Grid, text_of
from costbank.files.formats.numbers import is_number
from costbank.files.tables.cells import written_date
from costbank.files.tables.header import Header, likeliest_header
from costbank.files.tables.mapping import Mapping
from costbank.files.tables.signs import RUNNING
from costbank_events.errors import Refusal, unknown

SYSTEMS = {"quickbooks": "QuickBooks", "sage": "Sage", "sap": "SAP", "erpnext": "ERPNext"}
_SHIPPED = Path(__file__).with_name("mappings")
# Only guesses, which the user checks. The first title that fits is taken.
_GUESSES = {
    "month": r"\b(date|month|posted)\b",
    "year": r"^(fiscal )?(year|yr)$|^fy$",
    "period": r"\bperiod\b",
    "indicator": r"^(dr?|debit) ?/ ?(cr?|credit)\b|^s/h$",
    "party": r"\b(member|party|customer|class|co-?op|cooperative)\b",
    "account": r"\b(account|acct|g/?l)\b",
    "debit": r"\bdebit",
    "credit": r"\bcredit",
    "kwh": r"\b[kmg]wh\b",
    "amount": r"\b(amount|amt|costs?)\b|\$",
    "memo": r"\b(memo|description|text|remarks?|narration)\b",
}


def shipped(system: str) -> str:
    if system.lower() not in SYSTEMS:
        raise Refusal(f"{unknown('system', system, SYSTEMS)}. There are {', '.join(SYSTEMS)}")
    return (_SHIPPED / f"{system.lower()}.toml").read_text("utf-8")


def _toml(text: str) -> str:
    return json.dumps(text, ensure_ascii=not text.isprintable())


def _month_of(cell: Cell) -> str:
    """The month that a cell plainly gives, or ''."""
    with suppress(Refusal):
        found = {when.iso_month for when in written_date(cell, None).values()}
        return found.pop() if len(found) == 1 else ""
    return ""


def _months_across(ways: list[Grid]) -> Header | None:
    for grid in ways:
        with suppress(Refusal):
            for number, cells in islice(grid.rows(), HEADER_WITHIN):
                if sum(bool(_month_of(cell)) for cell in cells) > 1:
                    return Header(grid, number, list(map(text_of, cells)))
    return None


def draft(path: Path, sheet: str, encoding: str, notify: Callable[[str], None]) -> str:
    with ExitStack() as cleanup:
        sheets = grids_of(path, encoding, sheet, cleanup, notify)
        header = next(
            filter(
                None, (likeliest_header(ways, Mapping()) or _months_across(ways) for ways in sheets)
            ),
            None,
        )
        if not header:
            raise Refusal(f"{path}: no row near the top looks like a header")
        return "\n".join(_lines(header, is_one_of_several=len(sheets) > 1 or bool(sheet))) + "\n"


def _lines(header: Header, *, is_one_of_several: bool) -> list[str]:
    rows = [cells for number, cells in islice(header.grid.rows(), 200) if number > header.row]
    examples = {
        title: next((cells[at] for cells in rows if at < len(cells) and cells[at] != ""), "")
        for at, title in enumerate(header.titles)
        if title
    }
    guessed: dict[str, str] = {}
    for field, pattern in _GUESSES.items():
        fitting = (
            t
            for t in examples
            if re.search(pattern, t, re.IGNORECASE)
            and t not in guessed.values()
            and not RUNNING.search(t)
        )
        if not (field == "amount" and "debit" in guessed) and (title := next(fitting, "")):
            guessed[field] = title
    if "month" in guessed:
        guessed.pop("period", None)
        if not is_number(examples[guessed["month"]]) or _month_of(examples[guessed["month"]]):
            guessed.pop("year", None)
    elif "period" in guessed and "year" not in guessed:
        guessed = {"month": guessed.pop("period")} | guessed
    across = {} if "month" in guessed else {t: month for t in examples if (month := _month_of(t))}
    others = [title for title in examples if title not in (*guessed.values(), *across)]
    lines = [
        f"# A draft, from the header in row {header.row}. Check each line, and fill in each ?.",
        "# Then try it with: costbank import FILE --mapping THIS-FILE --dry-run",
        "",
        "# Settings go here, above the first [table]. docs/file-formats.md lists them all.",
        *(
            [f"sheet = {_toml(header.grid.sheet)}"]
            if is_one_of_several and header.grid.sheet
            else []
        ),
        *(
            ['fiscal_year_starts = "?"  # the month of period 1; 7 is July']
            if "period" in guessed
            else []
        ),
        '# fill_down = ["party"]     # if an empty cell means "as above"',
        '# block = "Actual costs"    # if the sheet has several tables, each under a heading',
        "# scale = { kwh = 1000 }    # if the figures are MWh, or thousands",
        "",
        "[columns]",
        *(
            f"{field} = {_toml(t)}  # such as {_toml(text_of(examples[t])[:40])}"
            for field, t in guessed.items()
        ),
        *(
            f"# ? = {_toml(t)}  # not read; such as {_toml(text_of(examples[t])[:40])}"
            for t in others
        ),
        "",
        "[constants]",
        f'type = "{"sales" if "kwh" in guessed else "cost"}.recorded"',
        'book = "?"',
        *([] if "party" in guessed else ['# party = "?"  # if every row is for one party']),
        '# pool = "base"',
        '# source = "general-ledger"  # one for each export that recurs',
    ]
    if len(across) > 1:
        lines += [
            "",
            "[across]",
            'field = "month"',
            *(f"total = {_toml(t)}" for t in others if t.lower() == "total"),
            "",
            "[across.columns]",
        ]
        lines += (f'{_toml(title)} = "{month}"' for title, month in across.items())
    elif (
        "party" not in guessed and len(numeric := [t for t in others if is_number(examples[t])]) > 1
    ):
        lines += [
            "",
            "# If each of these columns is a party, give their ids:",
            "# [across.columns]",
        ]
        lines += (f'# {_toml(title)} = "?"' for title in numeric)
    return lines
