"""Reading workbooks: .xlsx, .xlsm, .xlsb, .xls and .ods. python-calamine gives the values."""

import re
from collections import defaultdict
from collections.abc import Callable
from contextlib import ExitStack
from datetime import date, datetime, time
from decimal import Decimal
from functools import partial
from pathlib import Path
from typing import Any

from python_calamine import CalamineSheet, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from costbank.files.formats.cell_formats import CellFormats, cell_formats_of
from costbank.files.formats.grid import (
    MAX_COLUMNS,
    Broken,
    Cell,
    DayAndMonth,
    Grid,
    Number,
    Rows,
    trim,
)
from costbank.files.formats.numbers import from_float, is_number
from costbank_events.errors import Refusal, TooLarge, unknown

_MERGED = Broken("a number is merged over several rows, and may count once or for each; unmerge it")


def workbook_grids(
    path: Path, wanted: str, cleanup: ExitStack, notify: Callable[[str], None]
) -> list[Grid]:
    """The visible sheets, or the one that is `wanted`."""
    grids = []
    try:
        system, formats_for = cell_formats_of(path, cleanup, notify)
        # Given a file and not a path, the library does not mind what the name ends with.
        with path.open("rb") as file, CalamineWorkbook.from_filelike(file) as book:
            names = [
                each.name
                for each in book.sheets_metadata
                if (each.typ, each.visible) == (SheetTypeEnum.WorkSheet, SheetVisibleEnum.Visible)
            ]
            if wanted not in ("", "*", *names):
                raise Refusal(unknown("sheet", wanted, names))
            for name in [wanted] if wanted in names else names:
                formats = formats_for(name)  # first, as it refuses a sheet too large to be loaded
                sheet, wide = book.get_sheet_by_name(name), defaultdict[int, list[Any]](list)
                for (_, left), (row, right) in sheet.merged_cell_ranges or ():
                    wide[row + 1] += [(left, right)] * (left < right)
                rows = partial(_rows, sheet, formats)
                grids.append(Grid(f"{path}, sheet {name}", rows, "", system, name, wide))
    except (Refusal, MemoryError, KeyboardInterrupt):
        raise
    except BaseException as error:  # on a damaged file the library may panic, which is no Exception
        raise Refusal(
            f"this is not a workbook that can be read ({error}); "
            "save it as .xlsx or CSV, with no password"
        ) from None
    return grids


def _rows(sheet: CalamineSheet, formats: CellFormats) -> Rows:
    if not sheet.start:
        yield from ((row, _with_formats([], its)) for row, its in sorted(formats.items()))
        return
    merged: dict[int, list[tuple[int, int]]] = {}
    for (first, column), (last, _) in sheet.merged_cell_ranges or ():
        merged.setdefault(first + 1, []).append((column, last + 1))
    spanning: dict[int, tuple[int, Cell]] = {}
    margin: list[Cell] = [""] * sheet.start[1]
    plain: set[Any] = {""}  # a sample of the texts that need no cleaning
    number = 0
    values: list[Any]
    for number, values in enumerate(sheet.iter_rows(), 1):
        cells: list[Any] = margin + [each if each in plain else _cell(each) for each in values]
        if not number % 64 and len(plain) < 20_000:
            plain.update(each for each in cells if type(each) is str and _cell(each) == each)
        if number in formats:
            _with_formats(cells, formats[number])
        if len(cells) > MAX_COLUMNS and any(cells[MAX_COLUMNS:]):
            raise TooLarge(f"a sheet has over {MAX_COLUMNS:,} columns")
        if not any(cells):
            continue
        # A cell merged downwards, such as a member's name, stands for each of its rows.
        for column, (last, cell) in spanning.items() if spanning else ():
            if number <= last:
                cells[column] = cell
        for column, last in merged.get(number, ()):
            if column < len(cells):
                spanning[column] = last, _MERGED if is_number(cells[column]) else cells[column]
        yield number, cells
    yield from (
        (row, _with_formats([], its)) for row, its in sorted(formats.items()) if row > number
    )


def _cell(value: Any) -> Cell:
    if type(value) is float and "." in (text := repr(value))[-3:]:  # as most amounts are
        return Number(Decimal(text), text.removesuffix(".0"))
    if type(value) is str:
        if value.isascii() and "_" not in value and value.isprintable():
            return value.strip()
        return trim(value.replace("_x000D_", "").replace("\r\n", "\n"))
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, int | float):
        try:
            number = from_float(float(value))
        except Refusal as refusal:
            return Broken(str(refusal))
        return Number(number, f"{number.normalize():f}")
    if isinstance(value, date):
        return value if isinstance(value, datetime) else datetime.combine(value, time())
    return str(value)


def _with_formats(cells: list[Cell], formats: dict[int, str | Broken]) -> list[Cell]:
    for column, cell_format in formats.items():
        cells += [""] * (column + 1 - len(cells))
        if isinstance(cell_format, Broken):
            cells[column] = cell_format
        elif isinstance(cell := cells[column], Number):
            cells[column] = _as_shown(cell.value, cell.text, cell_format)
        elif isinstance(cell, datetime):
            cells[column] = DayAndMonth.combine(cell.date(), cell.time())
    return cells


def _as_shown(number: Decimal, text: str, shape: str) -> Number:
    if re.search(r"\bcr\b", shape, re.IGNORECASE):
        # Some ledgers mark a credit in the format alone.
        return Number(-number, f"{text} CR") if number > 0 else Number(number, text)
    if padded := re.fullmatch(r"(0+)(?:\.(0+))?", shape):
        whole, _, fraction = text.partition(".")
        fraction = fraction.ljust(len(padded[2] or ""), "0")
        text = whole.zfill(len(padded[1])) + (f".{fraction}" if fraction else "")
    elif text.isdigit() and "0" in shape:
        # A code such as 000-00-000. Digits beyond the format's go to its first part.
        digits = text.zfill(shape.count("0"))
        spare = len(digits) - shape.count("0")
        rest = iter(digits[spare:])
        text = digits[:spare] + "".join(next(rest) if each == "0" else each for each in shape)
    return Number(number, text)
