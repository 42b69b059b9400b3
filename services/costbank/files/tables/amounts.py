"""A table's numeric columns: their signs, their sides and their rounding."""

import re
from decimal import ROUND_HALF_UP, Context, Decimal
from typing import Final

from costbank.files.formats.grid import Cell, text_of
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
        self._rounded: dict[str, tuple[int, Decimal]] = {}

    def observe(self, row: Row) -> None:
        for column, role in self.roles.items():
            if row.cells[column] != "":
                self._conventions.observe_number(field_of(role), row.cells[column], row.number)

    def split_at(self, row: Row) -> int | None:
        """The column into which an unquoted 1,234.50 seems to have spilled."""
        header, texts = self._header, [*map(text_of, row.cells), ""]
        is_long = len(row.cells) > len(header.titles)
        takers = {column for role in ("memo", *SIDES) for column in header.roles.get(role, [])}
        for column in self.roles if header.grid.delimiter == "," else []:
            if is_long:
                rest = r"[0-9]{1,3}(\.[0-9]+)?\)?"
            elif column + 1 in takers:
                rest = r"[0-9]{3}\.[0-9]{2}\)?"
            else:
                continue
            if re.fullmatch(r"\D*[0-9]+", texts[column]) and re.fullmatch(rest, texts[column + 1]):
                return column + 1
        return None

    def signed(self, row: Row, column: int) -> Decimal | None:
        """A cell's value, with a credit negative; None if it gives none."""
        role, cell = self.roles[column], row.cells[column]
        if cell == "" or (role == "value" and is_word(cell)):
            return None
        field, plain_csv = field_of(role), self._header.grid.delimiter == ","
        number, written = self._conventions.number(field, cell, plain_csv=plain_csv)
        is_total = row.kind == "total"
        if written.is_dash and not is_total and (model := MODELS.get(row.type)):
            info = model.model_fields.get("kwh" if field == "quantity" else field)
            if not (info and info.is_required()):
                return None
        sign = -1 if role == "credit" else 1
        if role == "amount" and self.has_indicator and not is_total:
            if row.kind == "doubtful" and "indicator" not in row.fields:
                raise Refusal("this may be a total: it has no indicator of debit or credit")
            sign = cells.side(row.fields.get("indicator", "")) if number else 1
        elif role != "credit":
            return number
        if sign < 0 and self._mapping.signed_credits:
            return number
        if written.side != ("credit" if sign < 0 else "debit") and (number < 0 or written.side):
            raise Refusal(
                f"{quoted(text_of(cell))} has a sign of its own as well as a side; if this file "
                "writes credits as negative numbers, set signed_credits = true in a mapping"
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
