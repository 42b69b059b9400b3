"""Reading Excel workbooks: .xlsx and .xlsm through openpyxl, .xls through xlrd."""

import io
import pickle
import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import ExitStack
from datetime import date, datetime, time
from decimal import Decimal
from functools import partial
from itertools import islice, repeat
from pathlib import Path
from tempfile import TemporaryFile
from typing import IO, Any

import openpyxl
import xlrd
from openpyxl.utils.cell import range_boundaries

from costbank.files.formats.grid import (
    MAX_COLUMNS,
    MAX_WORKBOOK_BYTES,
    Broken,
    Cell,
    Grid,
    Number,
    Rows,
    trim,
)
from costbank.files.formats.numbers import from_float, read_number
from costbank_events.errors import Refusal, TooLarge

_MAX_ROWS = 2**20
# Real sheets pack about twenty to one.
_MAX_PACKING = 200
_MERGED = Broken("a number is merged over several rows, and may count once or for each; unmerge it")
Merges = dict[int, list[tuple[int, int]]]
"""For each row on which cells merged downwards begin: their columns and last rows."""


def workbook_grids(path: Path, cleanup: ExitStack) -> dict[str, Grid]:
    """The visible sheets by name. Each is read once and spooled, as parsing it is slow."""
    grids = {}
    try:
        sheets = _xlsx(path, cleanup) if zipfile.is_zipfile(path) else _xls(path)
        for name, system, rows in sheets:
            spool = cleanup.enter_context(TemporaryFile())  # noqa: SIM115
            while chunk := list(islice(rows, 1000)):
                pickle.dump(chunk, spool)
            grids[name] = Grid(f"{path}, sheet {name}", partial(_unspool, spool), "", system, name)
    except (Refusal, MemoryError):
        raise
    except Exception as error:  # the libraries fail in many ways on a damaged file
        raise Refusal(
            f"this is not a workbook that can be read ({error}); "
            "save it as .xlsx or CSV, with no password"
        ) from None
    return grids


def _unspool(spool: IO[bytes]) -> Rows:
    spool.seek(0)
    while spool.read(1):
        spool.seek(-1, io.SEEK_CUR)
        yield from pickle.load(spool)


def _cell(value: Any, number_format: str) -> Cell:
    if value is None:
        return ""
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, int | float):
        return _number(from_float(float(value)), number_format)
    if isinstance(value, date):
        return value if isinstance(value, datetime) else datetime.combine(value, time())
    return trim(str(value).replace("_x000D_", "").replace("\r\n", "\n"))


def _number(number: Decimal, number_format: str) -> Number:
    text, shape = f"{number.normalize():f}", re.sub(r'["\\]', "", number_format)
    if number > 0 and re.search(r"\bcr\b", shape.partition(";")[0], re.IGNORECASE):
        return Number(-number, f"{text} CR")  # some ledgers mark a credit in the format alone
    if padded := re.fullmatch(r"(0+)(?:\.(0+))?", number_format):
        whole, _, fraction = text.partition(".")
        fraction = fraction.ljust(len(padded[2] or ""), "0")
        text = whole.zfill(len(padded[1])) + (f".{fraction}" if fraction else "")
    elif (parted := re.fullmatch(r"(0+)([-.])(0+)", shape)) and text.isdigit():
        digits, tail = text.zfill(len(shape) - 1), len(parted[3])
        text = digits[:-tail] + parted[2] + digits[-tail:]
    return Number(number, text)


def _filled(rows: Iterator[list[Cell]], merges: Merges) -> Rows:
    """A cell merged downwards, such as a member's name, stands for each of its rows."""
    spanning: dict[int, tuple[int, Cell]] = {}
    for number, cells in enumerate(rows, 1):
        if number > _MAX_ROWS or any(cells[MAX_COLUMNS:]):
            raise TooLarge(f"a sheet has over {_MAX_ROWS:,} rows or {MAX_COLUMNS:,} columns")
        del cells[MAX_COLUMNS:]
        if not any(cells):
            continue
        for column, (last, cell) in spanning.items():
            if number <= last:
                cells += [""] * (column + 1 - len(cells))
                cells[column] = cell
        for column, last in merges.get(number, []):
            if column < len(cells):
                spanning[column] = last, _MERGED if _is_number(cells[column]) else cells[column]
        yield number, cells


def _is_number(cell: Cell) -> bool:
    try:
        return isinstance(cell, Number) or bool(isinstance(cell, str) and read_number(cell))
    except Refusal:
        return False


def _xlsx(path: Path, cleanup: ExitStack) -> Iterator[tuple[str, int, Rows]]:
    archive = cleanup.enter_context(zipfile.ZipFile(path))
    unpacked = sum(member.file_size for member in archive.infolist())
    if unpacked > min(MAX_WORKBOOK_BYTES, max(2**24, _MAX_PACKING * path.stat().st_size)):
        raise TooLarge(
            f"the workbook unpacks to {unpacked:,} bytes; the limit is {MAX_WORKBOOK_BYTES:,}, "
            f"and {_MAX_PACKING} times its packed size"
        )

    def load(*, values: bool) -> Any:
        # Given a file and not a path, openpyxl does not mind what the name ends with.
        file = cleanup.enter_context(path.open("rb"))
        return openpyxl.load_workbook(file, read_only=True, data_only=values, keep_links=False)

    warnings.filterwarnings("ignore", module="openpyxl")
    book = load(values=True)
    # A program that cannot compute saves nothing, or saves 0 and asks Excel to compute on opening.
    settings = b"".join(archive.read(n) for n in archive.namelist() if n.endswith("/workbook.xml"))
    stand_ins: list[int | None] = [None, 0] if b'fullCalcOnLoad="1"' in settings else [None]
    for sheet in book.worksheets:
        if sheet.sheet_state == "visible":
            has_formulas, merges = _survey(archive, sheet._worksheet_path)
            formulas = load(values=False)[sheet.title] if has_formulas else None
            system = 1904 if book.epoch.year == 1904 else 1900
            yield sheet.title, system, _filled(_xlsx_rows(sheet, formulas, stand_ins), merges)


def _survey(archive: zipfile.ZipFile, name: str) -> tuple[bool, Merges]:
    """Two things that openpyxl does not tell while it streams."""
    has_formulas, tail = False, b""
    merges: Merges = {}
    with archive.open(name) as xml:
        while block := xml.read(2**20):
            text, tail = tail + block, block[-100:]
            has_formulas = has_formulas or bool(re.search(rb"<(\w+:)?f[ >/]", text))
            for ref in re.findall(rb'mergeCell ref="([A-Z]+[0-9]+:[A-Z]+[0-9]+)"', text):
                column, first, _, last = (int(n or 0) for n in range_boundaries(ref.decode()))
                if last > first and column <= MAX_COLUMNS:
                    merges.setdefault(first, []).append((column - 1, last))
    return has_formulas, merges


def _xlsx_rows(sheet: Any, formulas: Any, stand_ins: list[int | None]) -> Iterator[list[Cell]]:
    # The stated size of a sheet is often wrong, and openpyxl would stop reading there.
    for each in filter(None, (sheet, formulas)):
        each.reset_dimensions()
    twins = formulas.iter_rows() if formulas else repeat(())
    for row, twin in zip(sheet.iter_rows(), twins, strict=False):
        cells: list[Cell] = []
        for column, cell in enumerate(row):
            if cell.data_type == "e":
                cells.append(Broken(f"the cell holds the error {cell.value}"))
            elif (
                twin
                and (twin[column].data_type, cell.data_type) == ("f", "n")
                and cell.value in stand_ins
            ):
                cells.append(Broken("the formula has no result; open the workbook and save it"))
            else:
                cells.append("" if cell.value is None else _cell(cell.value, cell.number_format))
        yield cells


def _xls(path: Path) -> Iterator[tuple[str, int, Rows]]:
    if path.stat().st_size > MAX_WORKBOOK_BYTES:
        raise TooLarge(f"the workbook is over {MAX_WORKBOOK_BYTES:,} bytes")
    book = xlrd.open_workbook(path, formatting_info=True, logfile=io.StringIO(), ragged_rows=True)

    def read(cell: Any) -> Cell:
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return Broken(f"the cell holds the error {xlrd.error_text_from_code[cell.value]}")
        if cell.ctype == xlrd.XL_CELL_DATE:
            return _cell(xlrd.xldate_as_datetime(cell.value, book.datemode), "")
        value = bool(cell.value) if cell.ctype == xlrd.XL_CELL_BOOLEAN else cell.value
        return _cell(value, book.format_map[book.xf_list[cell.xf_index].format_key].format_str)

    for sheet in book.sheets():
        if not sheet.visibility:
            merges: Merges = {}
            for first, end, column, _ in sheet.merged_cells:
                merges.setdefault(first + 1, []).append((column, end))
            rows = ([read(cell) for cell in row] for row in sheet.get_rows())
            yield sheet.name, 1904 if book.datemode else 1900, _filled(rows, merges)
