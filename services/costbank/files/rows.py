"""Sorting a table's rows: records, totals, and the headings and repeats that hold no data."""

import re
from collections.abc import Iterator
from typing import Final, Literal, NamedTuple

from costbank.files.cells import Conventions
from costbank.files.grid import Cell, text_of
from costbank.files.header import Header
from costbank.files.mapping import Mapping
from costbank.files.names import word
from costbank_events.models import MODELS

NUMBERS: Final = (
    *("amount", "debit", "credit", "kwh", "kw", "power_factor", "overrun_kw", "overrun_kwh"),
    *("value", "scheduled_mw", "actual_mw", "price", "volume", "mw", "discount"),
)
DATES: Final = ("month", "date")

_TOTAL = re.compile(r"^\W*(grand|sub)?[- ]?totals?\b|\b(sub-?)?totals?\W*$", re.IGNORECASE)
_BARE_TOTAL = re.compile(r"\W*(grand|sub)?[- ]?totals?\W*", re.IGNORECASE)


class Row(NamedTuple):
    number: int
    kind: Literal["record", "total", "heading"]
    cells: list[Cell]
    fields: dict[str, Cell]
    """The cells that are not empty, by role, with the mapping's constants."""


def rows_of(header: Header, mapping: Mapping, conventions: Conventions) -> Iterator[Row]:
    constants: dict[str, Cell] = {role: str(value) for role, value in mapping.constants.items()}
    above: dict[str, Cell] = {}
    width = len(header.titles)
    for number, cells in header.grid.rows():
        if number <= header.row or not any(cells):
            continue
        if text_of(cells[0]) == header.titles[0] and _repeats(header, cells):
            continue
        cells += [""] * (width - len(cells))
        own: dict[str, Cell] = {}
        for role, columns in header.roles.items():
            if len(columns) > 1:
                parts = [cells[column] for column in columns if cells[column] != ""]
                broken = [part for part in parts if not text_of(part)]
                cell = broken[0] if broken else " ".join(map(text_of, parts))
            else:
                cell = cells[columns[0]]
            if cell != "":
                own[role] = cell
        if "year" in own and "month" in own and not conventions.is_date(own["month"]):
            own["month"] = f"{text_of(own['month'])} {text_of(own['year'])}"
        kind = _kind(header, mapping, conventions, cells, own)
        if kind != "total":
            above |= {role: own[role] for role in mapping.fill_down if role in own}
        yield Row(number, kind, cells, constants | above | own)


def _repeats(header: Header, cells: list[Cell]) -> bool:
    return [" ".join(text_of(cell).split()) for cell in cells if cell] == [
        t for t in header.titles if t
    ]


def _kind(
    header: Header,
    mapping: Mapping,
    conventions: Conventions,
    cells: list[Cell],
    own: dict[str, Cell],
) -> Literal["record", "total", "heading"]:
    texts = [cell for cell in cells if isinstance(cell, str) and cell]
    if any(pattern.search(text) for pattern in mapping.skip for text in texts):
        return "heading"
    is_typed = "type" in own and word("type", text_of(own["type"])) in MODELS
    if is_typed and "id" in own and not _BARE_TOTAL.fullmatch(text_of(own["id"])):
        return "record"
    is_dated = "start" in own or any(conventions.is_date(own[r]) for r in DATES if r in own)
    has_numbers = any(role in own for role in NUMBERS) or any(cells[c] for c in header.across)
    if has_numbers:
        # A dated row whose memo is "Total Petroleum" is a cost, not a total.
        label = _BARE_TOTAL.fullmatch if is_dated else _TOTAL.search
        if any(map(label, texts)):
            return "total"
        account = text_of(own.get("account", ""))
        return "total" if _TOTAL.match(account) else "record"
    model = MODELS.get(word("type", str(mapping.constants.get("type", ""))))
    needs_numbers = model and any(name in NUMBERS for name in model.model_fields)
    # A whole row in one cell has been saved with the wrong delimiter, and is no heading.
    is_misread = any(re.search(r"([,;\t|].*){3}[0-9]", text[:500]) for text in texts)
    return "heading" if needs_numbers and not is_dated and not is_misread else "record"
