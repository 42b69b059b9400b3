"""A table's numeric columns: their signs, their sides and their rounding."""

import re
from array import array
from collections.abc import Iterator, Sequence
from decimal import ROUND_HALF_UP, Context, Decimal
from itertools import compress, count
from math import gcd
from typing import Any, Final

from costbank.files.formats.grid import Cell, Number, text_of
from costbank.files.formats.numbers import is_number
from costbank.files.tables import cells
from costbank.files.tables.columns import Column
from costbank.files.tables.rows import HEADING, Rows
from costbank_events.errors import Refusal
from costbank_events.models import MODELS
from costbank_projections.cells import SUMMED

SIDES: Final = ("debit", "credit")

Read = str | Refusal
"""A cell's number with a point and no separators, and negative if it is a credit; or ''."""

_EXACT = Context(prec=200, rounding=ROUND_HALF_UP)
_STEPS = {
    "amount": (Decimal("0.01"), "to the cent"),
    "kwh": (Decimal("0.001"), "to 0.001 kWh"),
    "quantity": (Decimal("0.001"), "to three decimals"),
}
_NO_SIZES = ("amount", "price", "count", *cells.FRACTIONS)
_WHOLE = re.compile(r"-?[0-9]{1,40}").fullmatch
_WITH_POINT = re.compile(r"-?\$?([0-9]{1,20}|[1-9][0-9]{0,2}(,[0-9]{3}){1,6})(\.[0-9]{1,20})?")


def field_of(role: str) -> str:
    return "amount" if role in SIDES else role


def is_word(cell: Cell) -> bool:
    return isinstance(cell, str) and bool(re.fullmatch(r"[A-Za-z][A-Za-z _-]*", cell))


def _thousandths(read: Read) -> int:
    size = int(Decimal(read).scaleb(3)) if read and type(read) is str else 0
    return size if abs(size) < 2**56 else 0


def shown(thousandths: int, field: str = "amount") -> str:
    text = f"{Decimal(thousandths).scaleb(-3):,f}"
    return text.removesuffix("0") if field == "amount" else text.rstrip("0").rstrip(".")


class Amounts:
    def __init__(self, rows: Rows) -> None:
        self._rows, self._mapping, self.roles = rows, rows.mapping, rows.numeric
        self._fields = {column: field_of(role) for column, role in self.roles.items()}
        apart = (*rows.header.across, rows.header.total)
        self._own = ["" if column in apart else field for column, field in self._fields.items()]
        self._has_sizes = any(field not in _NO_SIZES for field in self._fields.values())
        self._adjusted = {*rows.mapping.scale, *["amount"] * rows.mapping.flip_sign}
        self._rounded: dict[str, tuple[int, Decimal]] = {}
        self.has_indicator = "indicator" in rows.fields
        self.has_faults = self.has_indicator
        """Whether any cell may have to be reported."""
        is_data = rows.mask(*range(HEADING))
        for column, field in self._fields.items():
            numbered = zip(rows.numbers, rows.columns[column], strict=True)
            rows.conventions.observe_numbers(field, compress(numbered, is_data))
        self.read = {column: Column(self._read(column, is_data)) for column in self.roles}
        self.sizes = {c: array("q", map(_thousandths, its)) for c, its in self.read.items()}
        """In thousandths, for arithmetic on rows."""
        self.main = "amount" if "amount" in self._fields.values() else "kwh"
        self.values, self.grains = self._of_rows()

    def _read(self, column: int, is_data: bytes) -> Iterator[Read]:
        rows, role = self._rows, self.roles[column]
        has_points = rows.conventions.mark(field_of(role)).possible == ["point"]
        is_plain = _WITH_POINT.fullmatch if has_points else _WHOLE
        has_sides = role == "credit" or (role == "amount" and self.has_indicator)
        marks = rows.field("indicator" if role == "amount" else "")
        for cell, is_read, mark, type_ in zip(
            rows.columns[column], is_data, marks, rows.types, strict=True
        ):
            try:
                if cell == "" or not is_read:
                    text = side = ""
                elif type(cell) is Number:
                    text, side = f"{cell.value:f}", ""
                elif type(cell) is str and is_plain(cell):
                    text, side = cell.replace(",", "").replace("$", ""), ""
                else:
                    text, side = self._number(role, cell, type_)
                yield self._signed(text, side, mark, role) if has_sides and text else text
            except Refusal as refusal:
                self.has_faults = True
                yield Refusal(str(refusal))

    def _number(self, role: str, cell: Cell, event_type: str) -> tuple[str, str]:
        """And the side that the cell gives in letters."""
        if role == "value" and is_word(cell):
            return "", ""
        field, plain_csv = field_of(role), self._rows.header.grid.delimiter == ","
        try:
            number, written = self._rows.conventions.number(field, cell, plain_csv=plain_csv)
        except Refusal as refusal:
            if is_word(cell) or cell == "N/A":
                remedy = f'If it means none, map it: no_value = ["{cell}"]'
                raise Refusal(f"{refusal}. {remedy}") from None
            raise
        if written.is_dash and (model := MODELS.get(event_type)):
            info = model.model_fields.get("kwh" if field == "quantity" else field)
            if not (info and info.is_required()):
                return "", ""
        return f"{number:f}", written.side

    def _signed(self, text: str, side: str, mark: Cell, role: str) -> str:
        if not text.strip("-0.") or (role == "amount" and mark == ""):
            return text
        is_credit = role == "credit" or cells.side(mark) < 0
        size = text.removeprefix("-")
        if is_credit and self._mapping.signed_credits:
            return text
        if size != text and not side and self._mapping.negatives_reverse:
            return size if is_credit else text
        if side != ("credit" if is_credit else "debit") and (size != text or side):
            raise Refusal(
                "the amount has a sign of its own as well as a side. In a mapping, set "
                "negatives_reverse = true if such a row takes an earlier one back, or "
                "signed_credits = true if all credits are written as negative numbers"
            )
        return "-" * is_credit + size

    def lacks_side(self, column: int, index: int) -> bool:
        is_marked = self.has_indicator and self.roles[column] == "amount"
        return bool(
            is_marked and self.sizes[column][index] and not self._rows.fields["indicator"][index]
        )

    def _of_rows(self) -> "tuple[array[int], array[int]]":
        """Each row's amount, or else its energy; and the greatest divisor of its cells."""
        rows, size = self._rows, len(self._rows)
        values, grains = array("q", bytes(8 * size)), array("q", bytes(8 * size))
        for fields in (("kwh", "quantity"), ("amount",)):
            own = (c for c in self.roles if self._fields[c] in fields and c != rows.header.total)
            if not (columns := [self.sizes[column] for column in own]):
                continue
            sums, divisors = map(sum, zip(*columns, strict=True)), map(gcd, *columns)
            for at, value, grain, type_ in zip(count(), sums, divisors, rows.types):
                if grain and (type_ in SUMMED or not type_) and abs(value) < 2**62:
                    values[at], grains[at] = value, grain
        return values, grains

    def spills(self) -> Iterator[tuple[int, int]]:
        """Each row and column into which an unquoted 1,234.50 seems to have spilled."""
        rows, header = self._rows, self._rows.header
        takers = {c: role for role in ("memo", *SIDES) for c in header.roles.get(role, [])}
        for column in self.roles if header.grid.delimiter == "," else ():
            if (after := column + 1) == len(rows.columns):
                continue
            cents = "?" * (takers.get(after) == "memo" and after + 1 == len(header.titles))
            starts = re.compile(r"\D*[1-9][0-9]{0,2}").fullmatch
            ends = re.compile(rf"[0-9]{{3}}(\.[0-9]{{2}}){cents}\)?").fullmatch
            left, right = rows.columns[column], rows.columns[after]
            pairs = enumerate(zip(map(text_of, left), map(text_of, right), strict=True))
            found = {at for at, pair in pairs if pair[0] and ends(pair[1]) and starts(pair[0])}
            others = (
                b
                for at, (a, b) in enumerate(zip(left, right, strict=True))
                if a and at not in found
            )
            is_own = after in self.roles or (found and any(map(is_number, others)))
            if is_own and (after not in takers or cents):
                found = set()
            for at in rows.long:
                pair = f"{left[at]}|{right[at]}"
                found |= (
                    {at} if re.fullmatch(r"\D*[0-9]+\|[0-9]{1,3}(\.[0-9]+)?\)?", pair) else set()
                )
            yield from ((at, after) for at in found)

    def by_field(self, read: Sequence[Any], factor: Decimal) -> dict[str, str]:
        """The row's own numbers, as the contract spells them. Debit and credit make one amount."""
        found: dict[str, str] = {}
        for field, text in zip(self._own, read, strict=True):
            if text and field in found:
                if "amount" in compress(self.roles.values(), read):
                    raise Refusal("the row has both an amount and a debit or credit", field=field)
                found[field] = f"{_EXACT.add(Decimal(found[field]), Decimal(text)):f}"
            elif text and field:
                found[field] = text
        for field, text in found.items():
            if factor != 1 or field in self._adjusted or text[-3:-2] != ".":
                found[field] = self.spelled(field, Decimal(text), factor)
        return found

    def spelled(self, field: str, number: Decimal, factor: Decimal) -> str:
        if factor != 1:
            # A unit is that of the energy, where a row has both energy and money.
            is_scaled = field not in _NO_SIZES or not self._has_sizes
            sign = Decimal(1).copy_sign(factor) if field == "amount" else 1
            number = _EXACT.multiply(number, factor if is_scaled else sign)
        if field in self._mapping.scale:
            number = _EXACT.multiply(number, self._mapping.scale[field])
        if field == "amount" and self._mapping.flip_sign:
            number = number.copy_negate()
        if field in _STEPS and number.adjusted() < 100:
            exact, number = number, _EXACT.quantize(number, _STEPS[field][0])
            if number != exact:
                times, net = self._rounded.get(field, (0, Decimal()))
                self._rounded[field] = times + 1, _EXACT.add(net, _EXACT.subtract(number, exact))
        return f"{number:f}"

    def roundings(self) -> list[str]:
        return [
            f"{times:,} rounded {_STEPS[field][1]}; net effect {net.normalize():+f}"
            for field, (times, net) in self._rounded.items()
        ]
