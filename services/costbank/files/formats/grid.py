"""What every kind of table file is read into: numbered rows of cells."""

import unicodedata
from collections.abc import Callable, Iterator, Mapping
from datetime import datetime
from decimal import Decimal
from typing import Final, NamedTuple

from costbank_events.errors import Refusal

MAX_FILE_BYTES: Final = 2 * 2**30
MAX_LINE_CHARACTERS: Final = 2**20
MAX_COLUMNS: Final = 1000
MAX_WORKBOOK_BYTES: Final = 512 * 2**20
"""Of a workbook once unpacked."""
MAX_CELLS: Final = 30_000_000
"""In the rectangle that a sheet's cells span, all of which is held in memory."""
HEADER_WITHIN: Final = 100
"""The header must be among this many first rows."""


class Number(NamedTuple):
    """A workbook's numeric cell."""

    value: Decimal
    text: str
    """As the workbook shows it, for a code such as the account 0555.10."""


class DayAndMonth(datetime):
    """A workbook's date that is shown with no year. `Mar-14`, typed for a month, becomes one."""


class Broken(NamedTuple):
    """A workbook's cell that holds no usable value."""

    cause: str


Cell = str | Number | datetime | Broken
Rows = Iterator[tuple[int, list[Cell]]]


class Grid(NamedTuple):
    name: str
    rows: Callable[[], Rows]
    """Reads from the top each time. Text is trimmed, and an empty cell is ''."""
    delimiter: str = ""
    date_system: int | None = None
    sheet: str = ""
    merged: Mapping[int, list[tuple[int, int]]] = {}
    """By row, the first and last column of each cell that is merged sideways."""


class BadRow(Refusal):
    """A file cannot be read from this row on."""

    def __init__(self, row: int, message: str) -> None:
        super().__init__(message)
        self.row = row


def trim(text: str) -> str:
    """Without the differences that no reader sees, which would make a row look changed."""
    if not text.isascii():
        text = unicodedata.normalize("NFC", text).replace("\xa0", " ")
    return text.strip().strip("\ufeff\u200b\u200e\u200f\x1a").strip()


def text_of(cell: Cell) -> str:
    if isinstance(cell, str):
        return cell
    if isinstance(cell, datetime):
        return cell.isoformat().removesuffix("T00:00:00")
    return cell.text if isinstance(cell, Number) else ""


def column_number(letters: str) -> int:
    """From 0, for A."""
    return sum((ord(each) - 64) * 26**power for power, each in enumerate(reversed(letters))) - 1
