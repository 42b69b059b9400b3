"""Sorting a table's rows: records, totals, and the headings and repeats that hold no data."""

import re
from collections.abc import Iterator
from typing import Final, Literal, NamedTuple

from costbank.files.formats.grid import Cell, text_of
from costbank.files.tables.cells import Conventions
from costbank.files.tables.header import Header
from costbank.files.tables.mapping import Mapping
from costbank.files.tables.names import word
from costbank_events.models import MODELS, BankAdjusted, TotalDeclared

NUMBERS: Final = (
    *("amount", "debit", "credit", "kwh", "kw", "power_factor", "overrun_kw", "overrun_kwh"),
    *(
        "value",
        "scheduled_mw",
        "actual_mw",
        "price",
        "volume",
        "mw",
        "discount",
        "count",
        "quantity",
    ),
)
DATES: Final = ("month", "date")

_TOTAL = re.compile(r"^\W*(grand|sub)?[- ]?totals?\b|\b(sub-?)?totals?\W*$", re.IGNORECASE)
_BARE_TOTAL = re.compile(r"\W*(grand|sub)?[- ]?totals?\W*", re.IGNORECASE)
_BALANCE = re.compile(
    r"((beginning|opening|ending|closing) balance|balance (brought |carried )?forward"
    r"|net (activity|change))\W*",
    re.IGNORECASE,
)

# A doubtful row could be a record or a total. Whether it is the sum of those above decides.
Kind = Literal["record", "total", "doubtful", "heading"]


class Row(NamedTuple):
    number: int
    kind: Kind
    type: str
    cells: list[Cell]
    fields: dict[str, Cell]
    """The cells that are not empty, by role, with the mapping's constants."""

    @property
    def says_total(self) -> bool:
        return any(isinstance(cell, str) and _TOTAL.search(cell) for cell in self.cells)


def rows_of(header: Header, mapping: Mapping, conventions: Conventions) -> Iterator[Row]:
    constants: dict[str, Cell] = {role: str(value) for role, value in mapping.constants.items()}
    above: dict[str, Cell] = {}
    named_above = False
    for number, cells in header.grid.rows():
        if number <= header.row or not any(cells) or _repeats(header, cells):
            continue
        cells += [""] * (len(header.titles) - len(cells))
        own = {
            role: cell for role, at in header.roles.items() if (cell := _joined(cells, at)) != ""
        }
        fields = constants | above | own
        if "year" in fields and "month" in fields:
            fields["month"] = _with_year(fields["month"], fields["year"], conventions)
            own |= {"month": fields["month"]} if "month" in own else {}
        row = Row(number, "record", word("type", text_of(fields.get("type", ""))), cells, fields)
        kind = _kind(row, own, header, mapping, conventions)
        # A bare number under rows that say whose they are is how many sheets end.
        is_named = any(role not in (*NUMBERS, *DATES, "indicator") for role in own)
        if kind == "record" and named_above and not is_named:
            kind = "doubtful"
        named_above = is_named
        if kind != "total":
            above |= {role: own[role] for role in mapping.fill_down if role in own}
        yield row if kind == "record" else row._replace(kind=kind)


def _repeats(header: Header, cells: list[Cell]) -> bool:
    if text_of(cells[0]) != header.titles[0]:
        return False
    return [" ".join(text_of(c).split()) for c in cells if c] == list(filter(None, header.titles))


def _joined(cells: list[Cell], columns: list[int]) -> Cell:
    if len(columns) == 1:
        return cells[columns[0]]
    parts = [cells[column] for column in columns if cells[column] != ""]
    broken = [part for part in parts if not text_of(part)]
    return broken[0] if broken else " ".join(map(text_of, parts))


def _with_year(month: Cell, year: Cell, conventions: Conventions) -> Cell:
    """Beside a year, `Mar 15` is a day and not March 2015. A full date keeps its own year."""
    joined = f"{text_of(month)} {text_of(year)}"
    return month if conventions.is_date(month) and not conventions.is_date(joined) else joined


def _kind(
    row: Row, own: dict[str, Cell], header: Header, mapping: Mapping, conventions: Conventions
) -> Kind:
    texts = [cell for cell in row.cells if isinstance(cell, str) and cell]
    if any(pattern.search(text) for pattern in mapping.skip for text in texts):
        return "heading"
    if row.type == TotalDeclared.type:
        return "record"
    if "id" in own and row.type in MODELS and not _TOTAL.search(text_of(own["id"])):
        return "record"
    is_dated = "start" in own or any(conventions.is_date(own[r]) for r in DATES if r in own)
    model = MODELS.get(row.type)
    needs_numbers = model and any(name in NUMBERS for name in model.model_fields)
    if any(role in own for role in NUMBERS) or any(row.cells[c] for c in header.across):
        if needs_numbers and row.type != BankAdjusted.type and any(map(_BALANCE.fullmatch, texts)):
            return "heading"
        if not row.says_total:
            return "record"
        # "Total Petroleum" may be a supplier, if the row is otherwise like a record.
        is_like_record = (is_dated or "party" in own) and not _TOTAL.search(
            text_of(own.get("account", ""))
        )
        return (
            "doubtful" if is_like_record and not any(map(_BARE_TOTAL.fullmatch, texts)) else "total"
        )
    # A whole row in one cell has been saved with the wrong delimiter, and is no heading.
    is_misread = any(re.search(r"([,;\t|].*){3}[0-9]", text[:500]) for text in texts)
    is_heading = needs_numbers and "type" not in own and not is_dated and not is_misread
    return "heading" if is_heading else "record"
