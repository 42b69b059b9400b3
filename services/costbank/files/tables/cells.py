"""Reading single cells, by conventions that are decided for a whole column."""

import re
from collections.abc import Iterable, Mapping
from contextlib import suppress
from datetime import datetime
from decimal import Decimal
from functools import lru_cache
from typing import Final

from costbank.files.formats.grid import Broken, Cell, Number, text_of
from costbank.files.formats.numbers import MARKS, Written, read_number
from costbank.files.tables.dates import ORDERS, When, read_date
from costbank.files.tables.names import squeezed
from costbank_events.errors import Refusal, quoted
from costbank_events.remedies import Message, Remedy

FRACTIONS: Final = ("value", "power_factor", "discount", "tolerance")
"""Fields that may be written as a percentage."""

_ERROR = re.compile(r"#(N/A|REF!|DIV/0!|VALUE!|NAME\?|NUM!|NULL!|SPILL!|CALC!|##+)|Err:[0-9]{3}")
_FLAGS = dict.fromkeys(("true", "yes", "y", "1", "x"), True) | dict.fromkeys(
    ("false", "no", "n", "0"), False
)
# S and H are Soll and Haben, as SAP writes them.
SIDES = dict.fromkeys(("d", "dr", "db", "debit", "s"), 1) | dict.fromkeys(
    ("c", "cr", "credit", "h"), -1
)
_cached_date = lru_cache(maxsize=4096)(read_date)


def text(cell: Cell) -> str:
    if isinstance(cell, Broken):
        raise Refusal(cell.cause)
    if isinstance(cell, str) and cell[:1] in "#E" and _ERROR.fullmatch(cell):
        raise Refusal(f"the cell holds the error {cell}")
    return text_of(cell)


def code(cell: Cell) -> str:
    """An id or an account: text that a spreadsheet may have taken for something else."""
    written = text(cell)
    if isinstance(cell, datetime):
        raise Refusal(
            f"the code has been turned into the date {written}; format the column as text"
        )
    if ("E+" in written and re.fullmatch(r"[0-9][.,][0-9]+E\+[0-9]+", written)) or (
        isinstance(cell, Number) and cell.value >= 10**15
    ):
        raise Refusal(f"the code {written} has lost digits; format the column as text")
    return written


def flag(cell: Cell) -> bool:
    if (value := _FLAGS.get(squeezed(text(cell)))) is None:
        raise Refusal(f"{quoted(text(cell))} is neither yes nor no")
    return value


def side(cell: Cell) -> int:
    if (sign := SIDES.get(squeezed(text(cell)))) is None:
        raise Refusal(f"{quoted(text(cell))} is neither a debit (D, DR, S) nor a credit (C, CR, H)")
    return sign


def written_number(cell: Cell, field: str) -> Written:
    if isinstance(cell, Number):
        return Written(dict.fromkeys(MARKS, cell.value))
    return read_number(text(cell), percent=field in FRACTIONS)


def written_date(cell: Cell, system: int | None) -> dict[str, When]:
    if isinstance(cell, datetime):
        return dict.fromkeys(ORDERS, When(cell.year, cell.month, cell.day))
    return _cached_date(text(cell), system)


class Convention:
    """A choice for a whole column, such as its decimal mark. Its cells are the evidence."""

    def __init__(self, what: str, option: Remedy, choices: Iterable[str], given: str) -> None:
        self._what = what
        self._option = option
        self.possible = [given] if given else list(choices)
        self._witness = option(value="").strip()

    def observe(self, readings: Mapping[str, object], shown: str) -> None:
        left = [choice for choice in self.possible if choice in readings]
        if left and left != self.possible:
            self.possible, self._witness = left, shown

    def choose(self, readings: Mapping[str, object], shown: str) -> list[str]:
        """The choices under which the cell may be read."""
        left = [choice for choice in self.possible if choice in readings]
        if not left:
            raise Refusal(
                f"{quoted(shown)} does not have the {self._what} of {self._witness}, "
                f"which is {' or '.join(self.possible)}"
            )
        return left

    def ambiguous(self, shown: str, meanings: Mapping[str, object]) -> Refusal:
        options = Message(" or ").join(
            self._option(value=name) + f" ({value})" for name, value in meanings.items()
        )
        return Refusal(f"{quoted(shown)} is ambiguous, as is its column; settle it with " + options)


class Conventions:
    """A table's decimal marks and date orders, by field."""

    def __init__(self, decimal: str, date_order: str, date_system: int | None) -> None:
        self._given = decimal, date_order
        self.system = date_system
        self._marks: dict[str, Convention] = {}
        self._orders: dict[str, Convention] = {}
        self.currencies: set[str] = set()

    def mark(self, field: str) -> Convention:
        if field not in self._marks:
            self._marks[field] = Convention("decimal mark", Remedy.DECIMAL, MARKS, self._given[0])
        return self._marks[field]

    def _order(self, field: str) -> Convention:
        if field not in self._orders:
            self._orders[field] = Convention("order", Remedy.DATE_ORDER, ORDERS, self._given[1])
        return self._orders[field]

    def observe_numbers(self, field: str, numbered: Iterable[tuple[int, Cell]]) -> None:
        mark = self.mark(field)
        for row, cell in numbered:
            if len(mark.possible) == 1:
                return
            if type(cell) is str and cell and not cell.isdigit():
                with suppress(Refusal):  # reported when the row is read
                    readings = written_number(cell, field).values
                    mark.observe(readings, f"{quoted(cell)} in row {row}")

    def observe_dates(self, field: str, numbered: Iterable[tuple[int, Cell]]) -> None:
        seen: set[Cell] = set()
        for row, cell in numbered:
            if cell not in seen:
                seen.add(cell)
                with suppress(Refusal):
                    readings = written_date(cell, self.system)
                    self._order(field).observe(readings, f"{quoted(text_of(cell))} in row {row}")

    def is_date(self, cell: Cell) -> bool:
        with suppress(Refusal):
            return bool(written_date(cell, self.system or 1900))
        return False

    def number(self, field: str, cell: Cell, *, plain_csv: bool) -> tuple[Decimal, Written]:
        written, shown = written_number(cell, field), text_of(cell)
        mark = self.mark(field)
        self.currencies.add(written.currency)
        meanings = {name: written.values[name] for name in mark.choose(written.values, shown)}
        if len(set(meanings.values())) > 1:
            # One file has one locale, so its other columns may settle what this one cannot.
            others = {each.possible[0] for each in self._marks.values() if len(each.possible) == 1}
            # In costbank's own CSV, 123.456 kWh has its three decimals. No amount of money does.
            if not others and plain_csv and field != "amount" and "," not in shown:
                others = {"point"}
            # Where a dollar sign goes first, a comma before three digits separates thousands.
            if not others and re.search(r"\$.*,", shown):
                others = {"point"}
            if len(others) != 1:
                raise mark.ambiguous(shown, meanings)
            return meanings[others.pop()], written
        return next(iter(meanings.values())), written

    def date(self, field: str, cell: Cell) -> When:
        readings, shown = written_date(cell, self.system), text_of(cell)
        order = self._order(field)
        meanings = {name: readings[name] for name in order.choose(readings, shown)}
        if len({when.iso_month if field == "month" else when for when in meanings.values()}) > 1:
            raise order.ambiguous(shown, {n: w.iso_month for n, w in meanings.items()})
        return next(iter(meanings.values()))
