"""Reading CSV and TSV, in the encodings in which spreadsheets save them."""

import csv
import re
from collections import deque
from collections.abc import Callable, Generator, Iterator
from contextlib import closing
from functools import partial
from itertools import count
from pathlib import Path
from typing import Any

from costbank.files.formats.grid import MAX_COLUMNS, MAX_LINE_CHARACTERS, BadRow, Grid, Rows, trim
from costbank_events.encodings import marked_encoding
from costbank_events.errors import Refusal, quoted
from costbank_events.remedies import Remedy

# What text in another code page looks like when it is read as Windows-1252.
_GARBLED = re.compile(
    r"[À-ÿ]{3}|[ÂÃ][^\x00-\x7f]|â€|\ufffd|[^\W\d_][\xa1-\xac\xaf-\xb3\xb5-\xbf‚ƒ„†‡ˆ‰‹˜›¤][^\W\d_]"  # noqa: RUF001
)


def _lines(path: Path, encoding: str, errors: str = "strict") -> Generator[str, None, None]:
    with path.open(encoding=encoding, errors=errors) as file:
        for number, line in enumerate(iter(partial(file.readline, MAX_LINE_CHARACTERS), ""), 1):
            if len(line) == MAX_LINE_CHARACTERS:
                raise BadRow(number, f"a line is over {MAX_LINE_CHARACTERS:,} characters")
            if "\x00" in line:
                raise BadRow(number, "this is not a text file: it holds NUL bytes")
            yield line


def _encoding(path: Path, given: str, notify: Callable[[str], None]) -> str:
    with path.open("rb") as file:
        declared = marked_encoding(file.read(1024)) or given
    try:
        with path.open(encoding=declared or "utf-8") as file:
            while text := file.read(2**16):
                if "\x00" in text:
                    deque(_lines(path, declared or "utf-8"), 0)  # refuses it, naming the line
        return declared or "utf-8"
    except LookupError:
        raise Refusal(f"unknown encoding {quoted(given)}") from None
    except UnicodeError:
        example = ""
    undecodable = f"the text is not {declared}; name its encoding with " + Remedy.ENCODING()
    for number, line in enumerate(_lines(path, declared or "cp1252", "replace"), 1):
        if declared and "\ufffd" in line:
            raise BadRow(number, undecodable)
        if not declared and (garbled := _GARBLED.search(line)):
            raise BadRow(
                number,
                f"the text is neither UTF-8 nor, to judge by {quoted(garbled[0])}, Windows-1252; "
                "name its code page, for example with " + Remedy.CODE_PAGE(value="cp1251"),
            )
        if not example and (word := re.search(r"\w*[^\x00-\x7f]\w*", line)):
            example = f"line {number} has {quoted(word[0])}"
    if declared:
        raise Refusal(undecodable)
    remedy = Remedy.ENCODING() + " names another code page"
    notify(f"{path}: read as Windows-1252, so {example}; " + remedy)
    return "cp1252"


def _unwrapped(cell: str) -> str:
    """Exports write ="0555" to keep a spreadsheet from reading a code as a number."""
    text = trim(cell)
    return text[2:-1] if text[:2] == '="' and re.fullmatch(r'="[^"]*"', text) else text


def _check_not_swallowed(number: int, cells: list[str], delimiter: str) -> None:
    """Two stray quotation marks, as for inches, make the rows between them one cell."""
    for cell in cells:
        delimiters = len(re.findall(re.escape(delimiter) + "(?! )", cell))
        if "\n" in cell and delimiters >= max(2, len(cells) - 1):
            raise BadRow(number, "a quotation mark here has taken in the rows that follow")


def _rows(path: Path, encoding: str, delimiter: str) -> Rows:
    # A `BadRow` that is kept would otherwise keep the file open, and Windows could not delete it.
    with closing(_lines(path, encoding)) as source:
        yield from _parsed(source, delimiter)


def _parsed(source: Iterator[str], delimiter: str) -> Rows:
    csv.field_size_limit(MAX_LINE_CHARACTERS)
    taken: list[str] = []  # the lines of the row in hand
    padded = re.compile(rf'(?<=") +(?=[{delimiter}]|$)')

    def lines() -> Iterator[str]:
        for line in source:
            taken.append(line)
            yield line

    read = partial(csv.reader, delimiter=delimiter, strict=True, skipinitialspace=True)
    rows = read(lines())
    for number in count(1):
        cells: list[Any]
        try:
            cells = next(rows)
        except StopIteration:
            return
        except csv.Error as error:
            cause = f"a quotation mark is out of place or never closed ({error})"
            if len(taken) > 1 or "expected after" not in str(error):
                raise BadRow(number, cause) from None
            try:
                cells = next(read([padded.sub("", taken[0])]))
            except csv.Error:
                # Programs that write tabs or bars seldom quote, so there the mark may be just text.
                if delimiter not in "\t|":
                    raise BadRow(number, cause) from None
                cells = taken[0].split(delimiter)
        if len(taken) > 1:
            _check_not_swallowed(number, cells, delimiter)
        line = "".join(taken)
        taken.clear()
        is_plain = line.isascii() and "=" not in line and "\x1a" not in line  # as most lines are
        cells = list(map(str.strip if is_plain else _unwrapped, cells)) or [""]
        if len(cells) > MAX_COLUMNS and any(cells[MAX_COLUMNS:]):
            raise BadRow(number, f"a row has over {MAX_COLUMNS:,} columns")
        yield number, cells


def delimited_grids(path: Path, encoding: str, notify: Callable[[str], None]) -> list[Grid]:
    """The file under each delimiter. The one that gives a header is the right one."""
    encoding = _encoding(path, encoding, notify)
    return [Grid(str(path), partial(_rows, path, encoding, each), each) for each in ",;\t|"]
