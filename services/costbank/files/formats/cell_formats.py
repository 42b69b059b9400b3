"""What a workbook shows that python-calamine does not tell: errors, and formats that change a
cell's meaning. It gives an error, or a formula with no result, as an empty cell."""

import io
import re
import zipfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, suppress
from functools import partial
from pathlib import Path
from posixpath import basename
from xml.etree import ElementTree

import xlrd

from costbank.files.formats.grid import MAX_CELLS, MAX_WORKBOOK_BYTES, Broken, column_number
from costbank_events.errors import TooLarge

CellFormats = dict[int, dict[int, str | Broken]]
"""By row from 1 and column from 0: a number format that matters, or what is wrong with the cell."""

# Real sheets pack about twenty to one.
_MAX_PACKING = 200
_NO_RESULT = Broken("the formula has no result; open the workbook and save it")
_BUILT_IN = {"2": "0.00", "16": "d-mmm"}
_CELL = re.compile(rb"<(?:\w+:)?c ([^>]*?)(?<!/)>(.*?)</(?:\w+:)?c>", re.DOTALL)
_FILLED = re.compile(rb'<(?:\w+:)?c [^>]*?r="([A-Z]+)([0-9]+)"[^>]*(?<!/)>')


def cell_formats_of(
    path: Path, cleanup: ExitStack, notify: Callable[[str], None]
) -> tuple[int | None, Callable[[str], CellFormats]]:
    """The workbook's date system if it is known, and a way to get a sheet's formats by name."""
    with path.open("rb") as file:
        is_zip = file.read(2) == b"PK"
    if not is_zip:
        return _xls(path)
    archive = cleanup.enter_context(zipfile.ZipFile(path))
    unpacked = unpacked_size(path)
    if unpacked > min(MAX_WORKBOOK_BYTES, max(2**24, _MAX_PACKING * path.stat().st_size)):
        raise TooLarge(
            f"the workbook unpacks to {unpacked:,} bytes; the limit is {MAX_WORKBOOK_BYTES:,}, "
            f"and {_MAX_PACKING} times its packed size"
        )
    parts = {basename(name.replace("\\", "/")).lower(): name for name in archive.namelist()}
    if "content.xml" in parts:
        return None, partial(_ods_sheet, archive)
    if "workbook.bin" in parts:
        notify(
            f"{path}: in .xlsb, errors read as empty cells and formats are not read; .xlsx is safer"
        )
        return None, lambda _: {}
    return _xlsx(archive, parts)


def unpacked_size(path: Path) -> int:
    """As a packed workbook states it, without unpacking it; or else the file's."""
    with suppress(zipfile.BadZipFile), zipfile.ZipFile(path) as archive:
        return sum(member.file_size for member in archive.infolist())
    return path.stat().st_size


def _shape(number_format: str) -> str:
    """A format's part for positive numbers, if it pads a code, marks a credit or hides a year."""
    shape = re.sub(r'["\\]|\[[^]]*]', "", number_format.partition(";")[0])
    matters = r"(?i).*\bcr\b.*|0+([-. /]0+)+|00+|(d+[-/. ]+m+|m+[-/. ]+d+)\.?"
    return shape if re.fullmatch(matters, shape) else ""


def _check_size(rows: int, columns: int) -> None:
    if rows * columns > MAX_CELLS:
        raise TooLarge(
            f"a sheet spans {rows:,} rows and {columns:,} columns; the limit is {MAX_CELLS:,} cells"
        )


def _xlsx(
    archive: zipfile.ZipFile, parts: dict[str, str]
) -> tuple[int, Callable[[str], CellFormats]]:
    def xml(name: str) -> ElementTree.Element:
        return ElementTree.fromstring(archive.read(parts[name]) if name in parts else "<none/>")

    book, styles = xml("workbook.xml"), xml("styles.xml")
    formats = _BUILT_IN | {
        each.get("numFmtId", ""): each.get("formatCode", "")
        for each in styles.iterfind("{*}numFmts/*")
    }
    shapes = {
        str(index).encode(): shape
        for index, each in enumerate(styles.iterfind("{*}cellXfs/*"))
        if (shape := _shape(formats.get(each.get("numFmtId", ""), "")))
    }
    targets = {
        each.get("Id"): basename(each.get("Target", "")) for each in xml("workbook.xml.rels")
    }
    sheets = {
        each.get("name"): next(targets[v] for k, v in each.items() if k.endswith("}id"))
        for each in book.iterfind("{*}sheets/*")
    }
    settings = {name: value for each in book for name, value in each.items()}
    # A program that cannot compute saves nothing, or saves 0 and asks Excel to compute on opening.
    is_asked = settings.get("fullCalcOnLoad") in ("1", "true")

    def formats_for(name: str) -> CellFormats:
        return _xlsx_sheet(_blocks(archive, parts[sheets[name].lower()]), shapes, is_asked)

    return 1904 if settings.get("date1904") in ("1", "true") else 1900, formats_for


def _blocks(archive: zipfile.ZipFile, name: str) -> Iterator[bytes]:
    """A sheet's XML, in pieces that end with a row."""
    rest = b""
    with archive.open(name) as xml:
        while block := xml.read(2**20):
            whole, end, rest = (rest + block).rpartition(b"row>")
            yield whole + end


def _xlsx_sheet(
    blocks: Iterator[bytes], shapes: dict[bytes, str], may_be_uncomputed: bool
) -> CellFormats:
    found: CellFormats = {}
    marks = [b't="e"', b"<f", b":f>", b":f ", *(b's="%b"' % each for each in shapes)]
    rows = columns = 0
    zeros, is_computed = list[tuple[int, int]](), False
    for block in blocks:
        # Unless a cell lies further right than any before, only the last rows need a look.
        is_wider = re.search(b' r="(?:[A-Z][A-Z]|[%c-Z])' % (65 + min(columns, 25)), block)
        if filled := (not is_wider and _FILLED.findall(block[-4096:])) or _FILLED.findall(block):
            rows = max(rows, int(filled[-1][1]))
            columns = max(columns, *(column_number(c.decode()) + 1 for c in set(dict(filled))))
            _check_size(rows, columns)
        for given, content in _CELL.findall(block) if any(each in block for each in marks) else ():
            attributes = dict(re.findall(rb'(\w+)="([^"]*)"', given))
            saved = re.search(rb"<(?:\w+:)?v>([^<]*)", content)
            kind, value = attributes.get(b"t", b"n"), saved[1] if saved else b""
            cell_format: str | Broken = shapes.get(attributes.get(b"s", b"0"), "")
            is_formula = kind == b"n" and re.search(rb"<(\w+:)?f[ >/]", content)
            is_computed |= bool(is_formula and value not in (b"", b"0"))
            if kind == b"e":
                cell_format = Broken(f"the cell holds the error {value.decode(errors='replace')}")
            elif is_formula and not value:
                cell_format = _NO_RESULT
            is_in_doubt = is_formula and value == b"0" and may_be_uncomputed
            if (cell_format or is_in_doubt) and (
                place := re.fullmatch(r"([A-Z]+)([0-9]+)", attributes.get(b"r", b"").decode())
            ):
                row, column = int(place[2]), column_number(place[1])
                zeros += [(row, column)] * bool(is_in_doubt)
                found.setdefault(row, {}).update({column: cell_format} if cell_format else {})
    # If any other formula has a result, a zero is one too.
    for row, column in () if is_computed else zeros:
        found[row][column] = _NO_RESULT
    return found


def _xls(path: Path) -> tuple[int, Callable[[str], CellFormats]]:
    if path.stat().st_size > MAX_WORKBOOK_BYTES:
        raise TooLarge(f"the workbook is over {MAX_WORKBOOK_BYTES:,} bytes")
    options = {"logfile": io.StringIO(), "ragged_rows": True, "ignore_workbook_corruption": True}
    try:
        book = xlrd.open_workbook(file_contents=path.read_bytes(), formatting_info=True, **options)
    except Exception:  # its reader of styles is the stricter one
        book = xlrd.open_workbook(file_contents=path.read_bytes(), **options)
    shapes = {
        index: _shape(getattr(book.format_map.get(each.format_key), "format_str", "") or "")
        for index, each in enumerate(book.xf_list)
    }

    def formats_for(name: str) -> CellFormats:
        found: CellFormats = {}
        for row, cells in enumerate(book.sheet_by_name(name).get_rows(), 1):
            for column, cell in enumerate(cells):
                cell_format: str | Broken = (
                    shapes.get(cell.xf_index, "") if cell.value != "" else ""
                )
                if cell.ctype == xlrd.XL_CELL_ERROR:
                    cell_format = Broken(
                        f"the cell holds the error {xlrd.error_text_from_code[cell.value]}"
                    )
                if cell_format:
                    found.setdefault(row, {})[column] = cell_format
        return found

    return 1904 if book.datemode else 1900, formats_for


def _ods_sheet(archive: zipfile.ZipFile, name: str) -> CellFormats:
    """Each cell has its text as it is shown, from which its format can be told."""
    found: CellFormats = {}
    row, columns, is_wanted = 1, 0, False
    with archive.open("content.xml") as xml:
        for moment, element in ElementTree.iterparse(xml, ("start", "end")):
            tag, said = element.tag.rpartition("}")[2], _attributes(element)
            if (moment, tag) == ("start", "table"):
                row, is_wanted = 1, said.get("name") == name
            elif (moment, tag) == ("end", "table-row"):
                repeats, column = int(said.get("number-rows-repeated", 1)), 0
                for cell in element if is_wanted else ():
                    its, shown = (
                        _attributes(cell),
                        "".join(t for p in cell.iterfind("{*}p") for t in p.itertext()),
                    )
                    width = int(its.get("number-columns-repeated", 1))
                    if shown or "formula" in its:
                        _check_size(row + repeats, columns := max(columns, column + width))
                        if cell_format := _ods_format(its, shown):
                            for each in range(row, row + repeats):
                                found.setdefault(each, {}).update(
                                    dict.fromkeys(range(column, column + width), cell_format)
                                )
                    column += width
                row += repeats
                element.clear()
    return found


def _attributes(element: ElementTree.Element) -> dict[str, str]:
    return {name.rpartition("}")[2]: value for name, value in element.items()}


def _ods_format(said: dict[str, str], shown: str) -> str | Broken:
    if said.get("value-type") == "error":
        return Broken(f"the cell holds the error {shown}")
    if "formula" in said and "value-type" not in said and not len(shown):
        return _NO_RESULT if "string-value" not in said and "style-name" not in said else ""
    if said.get("value-type") == "date":
        return "d-mmm" * bool(re.fullmatch(r"[0-9]{1,2}[-. ]+[A-Za-z]+", shown))
    is_positive = (
        said.get("value-type") in ("float", "currency") and said.get("value", "-")[0] != "-"
    )
    return _shape(re.sub("[0-9]", "0", shown)) if is_positive else ""
