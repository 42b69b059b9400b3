"""A table's numeric columns: their signs, their sides and their rounding."""

import re
from collections import Counter
from contextlib import suppress
from decimal import ROUND_HALF_UP, Context, Decimal
from math import gcd
from typing import Final

from costbank.files.formats.grid import Cell, text_of
from costbank.files.formats.numbers import MARKS, is_number
from costbank.files.tables import cells
from costbank.files.tables.header import Header
from costbank.files.tables.mapping import Mapping
from costbank.files.tables.rows import NUMBERS, Row
from costbank_events.errors import Refusal, quoted
from costbank_events.models import MODELS

SIDES: Final = ("debit", "credit")

_EXACT = Context(prec=200, rounding=ROUND_HALF_UP)
_STEPS = {
    "amount": (Decimal("0.01"), "to the cent"),
    "kwh": (Decimal("0.001"), "to 0.001 kWh"),
    "quantity": (Decimal("0.001"), "to three decimals"),
}


def field_of(role: str) -> str:
    return "amount" if role in SIDES else role


def is_word(cell: Cell) -> bool:
    return isinstance(cell, str) and bool(re.fullmatch(r"[A-Za-z][A-Za-z _-]*", cell))


class Amounts:
    def __init__(self, header: Header, mapping: Mapping, conventions: cells.Conventions) -> None:
        self.roles = {column: role for role in NUMBERS for column in header.roles.get(role, [])}
        if across := mapping.across:
            beside = [] if header.total is None else [header.total]
            self.roles |= dict.fromkeys([*header.across, *beside], across.value)
        self.has_indicator = "indicator" in header.roles or "indicator" in mapping.constants
        self._header = header
        self._mapping = mapping
        self._conventions = conventions
        self.credits = Counter[int]()
        """How many cells of the credit column have each sign."""
        self._before_numbers: set[int] = set()
        """Columns that hold numbers of their own, next to one of ours."""
        self._rounded: dict[str, tuple[int, Decimal]] = {}

    def observe(self, row: Row) -> None:
        for column, role in self.roles.items():
            if row.cells[column] != "":
                self._conventions.observe_number(field_of(role), row.cells[column], row.number)
                if role == "credit" and row.kind == "record":
                    with suppress(Refusal):
                        value = min(cells.written_number(row.cells[column], "").values.values())
                        self.credits[(value > 0) - (value < 0)] += 1
        self.split_at(row)

    def split_at(self, row: Row) -> int | None:
        """The column into which an unquoted 1,234.50 seems to have spilled."""
        header = self._header
        if header.grid.delimiter != "," or self._mapping.as_is:
            return None
        is_long, texts = len(row.cells) > len(header.titles), [*map(text_of, row.cells), ""]
        takers = {column for role in ("memo", *SIDES) for column in header.roles.get(role, [])}
        for column in self.roles:
            rest = r"[0-9]{1,3}(\.[0-9]+)?\)?" if is_long else r"[0-9]{3}\.[0-9]{2}\)?"
            start = r"\D*[0-9]+" if is_long else r"\D*[1-9][0-9]{0,2}"
            has_numbers = (
                column + 1 in (*self.roles, *self._before_numbers) and column + 1 not in takers
            )
            if not (re.fullmatch(start, texts[column]) and re.fullmatch(rest, texts[column + 1])):
                if texts[column] and is_number(texts[column + 1]):
                    self._before_numbers.add(column + 1)
            elif is_long or not has_numbers:
                return column + 1
        return None

    def rough(self, row: Row) -> tuple[int, int, int]:
        """For arithmetic on rows, in thousandths: the row's amount or else its energy, read with
        decimal points and with decimal commas, and the greatest divisor of its cells."""
        for fields in (("amount",), ("kwh", "quantity")):
            sums, grain = [0, 0], 0
            for column, role in self.roles.items():
                if (
                    field_of(role) in fields
                    and column != self._header.total
                    and row.cells[column] != ""
                ):
                    with suppress(Refusal):  # reported when the row is read
                        values = cells.written_number(row.cells[column], "").values
                        both = [
                            int(values.get(mark, min(values.values())) * 1000) for mark in MARKS
                        ]
                        is_credit = role == "credit" or (
                            "indicator" in row.fields and cells.side(row.fields["indicator"]) < 0
                        )
                        sign = -1 if is_credit and not self._mapping.signed_credits else 1
                        sums = [total + sign * each for total, each in zip(sums, both, strict=True)]
                        grain = gcd(grain, *both)
            if grain:
                return (
                    (sums[0], sums[1], grain) if max(*map(abs, sums), grain) < 2**62 else (0, 0, 0)
                )
        return 0, 0, 0

    def signed(self, row: Row, column: int) -> Decimal | None:
        """A cell's value, with a credit negative; None if it gives none."""
        role, cell = self.roles[column], row.cells[column]
        if cell == "" or (role == "value" and is_word(cell)):
            return None
        field, plain_csv = field_of(role), self._header.grid.delimiter == ","
        try:
            number, written = self._conventions.number(field, cell, plain_csv=plain_csv)
        except Refusal as refusal:
            if is_word(cell) or cell == "N/A":
                raise Refusal(
                    f'{refusal}. If it means none, map it: no_value = ["{cell}"]'
                ) from None
            raise
        is_total = row.kind == "total"
        if written.is_dash and not is_total and (model := MODELS.get(row.type)):
            info = model.model_fields.get("kwh" if field == "quantity" else field)
            if not (info and info.is_required()):
                return None
        sign = -1 if role == "credit" else 1
        if role == "amount" and self.has_indicator and not is_total:
            if row.kind != "record" and "indicator" not in row.fields:
                raise Refusal("this may be a total: it has no indicator of debit or credit")
            sign = cells.side(row.fields.get("indicator", "")) if number else 1
        elif role != "credit":
            return number
        if sign < 0 and self._mapping.signed_credits:
            return number
        if number < 0 and not written.side and self._mapping.negatives_reverse:
            return number * sign
        if written.side != ("credit" if sign < 0 else "debit") and (number < 0 or written.side):
            raise Refusal(
                f"{quoted(text_of(cell))} has a sign of its own as well as a side. In a "
                "mapping, set "
                "negatives_reverse = true if such a row takes an earlier one back"
                + ", or signed_credits = true if all credits are written as negative numbers"
                * (not self.credits[1])
            )
        return number.copy_abs().copy_sign(sign)

    def by_field(self, numbers: dict[int, Decimal]) -> dict[str, str]:
        """The row's own numbers, as the contract spells them. Debit and credit make one amount."""
        found: dict[str, Decimal] = {}
        roles = {
            c: self.roles[c] for c in numbers if c not in (*self._header.across, self._header.total)
        }
        if "amount" in roles.values() and set(SIDES) & set(roles.values()):
            raise Refusal("the row has both an amount and a debit or credit", field="amount")
        for column, role in roles.items():
            field = field_of(role)
            found[field] = _EXACT.add(found.get(field, 0), numbers[column])
        return {field: self.spelled(field, number) for field, number in found.items()}

    def spelled(self, field: str, number: Decimal) -> str:
        if field in self._mapping.scale:
            number = _EXACT.multiply(number, self._mapping.scale[field])
        if field == "amount" and self._mapping.flip_sign:
            number = number.copy_negate()
        if field in _STEPS and number.adjusted() < 100:
            exact, number = number, number.quantize(_STEPS[field][0], context=_EXACT)
            if number != exact:
                count, net = self._rounded.get(field, (0, Decimal()))
                self._rounded[field] = count + 1, _EXACT.add(net, _EXACT.subtract(number, exact))
        return f"{number:f}"

    def roundings(self) -> list[str]:
        return [
            f"{count:,} rounded {_STEPS[field][1]}; net effect {net.normalize():+f}"
            for field, (count, net) in self._rounded.items()
        ]
