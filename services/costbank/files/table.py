"""Turning a table's rows into events."""

import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from decimal import ROUND_HALF_UP, Context, Decimal
from typing import Any, NamedTuple

from costbank.files import cells
from costbank.files.grid import Cell, text_of
from costbank.files.header import Header
from costbank.files.mapping import ATTRIBUTES, FIELDS, ROLES, Mapping
from costbank.files.names import Directory, word
from costbank.files.remarks import Remarks, Spot
from costbank.files.rows import DATES, NUMBERS, Row, rows_of
from costbank.files.totals import Totals
from costbank_events import models
from costbank_events.errors import Refusal, quoted, unknown
from costbank_events.event import Event, check

_EXACT = Context(prec=200, rounding=ROUND_HALF_UP)
_STEPS = {"amount": Decimal("0.01"), "kwh": Decimal("0.001")}
_UNITS = {"amount": "amounts were rounded to the cent", "kwh": "kWh were rounded to 3 decimals"}
_SIDES = ("debit", "credit")


class Record(NamedTuple):
    event: Event
    """If the table has no ids, its id is a placeholder."""
    spot: Spot
    day: int
    """The day of the month that the row gave, or 0."""


class Table:
    """Read twice: `survey` decides each column's conventions, and `records` applies them."""

    def __init__(
        self, header: Header, mapping: Mapping, names: Directory, remarks: Remarks
    ) -> None:
        self.header = header
        self.name = header.grid.name
        self.has_ids = False
        self._mapping = mapping
        self._names = names
        self._remarks = remarks
        system = mapping.date_system or header.grid.date_system
        self._conventions = cells.Conventions(mapping.decimal, mapping.date_order, system)
        self._totals = Totals(remarks)
        self._has_totals = False
        self._rounded: dict[str, tuple[int, Decimal]] = {}
        self._numeric = {c: r for r in NUMBERS for c in header.roles.get(r, [])}
        if across := mapping.across:
            beside = [] if header.total is None else [header.total]
            self._numeric |= dict.fromkeys([*header.across, *beside], across.value)

    def spot(self, row: int, role: str = "") -> Spot:
        """The column that gave a field, as far as one did."""
        stand_ins = {"amount": _SIDES, "month": ("date",)}.get(role, ())
        columns = [c for each in (role, *stand_ins) for c in self.header.roles.get(each, [])]
        return Spot(self.name, row, self.header.title(columns[0]) if columns else "")

    def survey(self) -> bool:
        """Gives whether the header is sound."""
        header, used = self.header, set[int]()
        for row in rows_of(header, self._mapping, self._conventions):
            if row.kind == "heading":
                continue
            self._has_totals |= row.kind == "total"
            for column, role in self._numeric.items():
                if row.cells[column] != "":
                    self._conventions.observe_number(_field(role), row.cells[column], row.number)
            if row.kind == "record":
                self._observe(row)
                used.update(column for column in header.unused if row.cells[column] != "")
        faults = list(header.faults)
        if self._mapping.columns or self._mapping.across:
            if titles := ", ".join(header.title(column) for column in sorted(used)):
                self._remarks.notify(
                    f"{self.name}: not read, as the mapping has no use for {titles}"
                )
        else:
            faults += [unknown("column", header.titles[column], ROLES) for column in sorted(used)]
        for role in ("type", "book"):
            if role not in header.roles and role not in self._mapping.constants:
                faults.append(f"there is no column {role}; add one, or use --set {role}=...")
        for fault in faults:
            self._remarks.problem(Spot(self.name, header.row), fault)
        if foreign := self._conventions.currencies - {"", "$", "US$", "USD"}:
            self._remarks.notify(
                f"{self.name}: amounts marked {min(foreign)} are taken as they stand"
            )
        return not faults

    def _observe(self, row: Row) -> None:
        fields = row.fields
        self.has_ids |= "id" in fields
        for role in DATES:
            if role in fields:
                self._conventions.observe_date(role, fields[role], row.number)
        event_type = word("type", text_of(fields.get("type", "")))
        if event_type in (models.BookOpened.type, models.PartyRegistered.type):
            book, party, name = (text_of(fields.get(r, "")) for r in ("book", "party", "name"))
            self._names.learn(book, party, name)

    def scope(self, book: str) -> dict[str, Any]:
        """The constants of the mapping, as the events hold them."""
        constants = {r: str(v) for r, v in self._mapping.constants.items() if r in FIELDS}
        scope = {}
        for role in constants.keys() - {"memo", *NUMBERS, *DATES}:
            with suppress(Refusal):
                scope[role] = self._value(role, constants[role], book, "")
        return scope

    def records(self) -> Iterator[Record]:
        skipped = []
        for row in rows_of(self.header, self._mapping, self._conventions):
            if row.kind == "heading":
                skipped.append(row.number)
            elif self._fits(row):
                yield from self._read(row)
        self._totals.report(self.name)
        if skipped:
            listed = ", ".join(map(str, skipped[:10])) + (", ..." if skipped[10:] else "")
            self._remarks.notify(f"{self.name}: rows passed over as headings or notes: {listed}")
        for field, (count, net) in self._rounded.items():
            net_effect = f"{net.normalize():+f}"
            self._remarks.notify(f"{self.name}: {count:,} {_UNITS[field]}; net effect {net_effect}")

    def _fits(self, row: Row) -> bool:
        """Whether every cell is under a title. An unquoted 1,234.50 pushes cells to the right."""
        titles, cells_ = self.header.titles, row.cells
        stray = [c for c, cell in enumerate(cells_) if cell and not (c < len(titles) and titles[c])]
        if len(cells_) > len(titles) and self.header.grid.delimiter == ",":
            stray += [
                column + 1
                for column in self._numeric
                if cells_[column]
                and re.fullmatch(r"[0-9]{1,3}(\.[0-9]+)?\)?", str(cells_[column + 1]))
            ]
        if stray and row.kind == "record":
            cause = (
                f"{quoted(text_of(cells_[stray[0]]))} is under no title, or is part of the cell "
                "before it: a cell that holds the delimiter needs quotation marks"
            )
            self._remarks.problem(Spot(self.name, row.number, self.header.title(stray[0])), cause)
            return False
        return True

    def _read(self, row: Row) -> Iterator[Record]:
        header, problems = self.header, self._remarks.count
        event_type = word("type", text_of(row.fields.get("type", "")))

        def at(column: int) -> Spot:
            return Spot(self.name, row.number, header.title(column))

        numbers: dict[int, Decimal] = {}
        for column, role in self._numeric.items():
            try:
                if (number := self._number(row, role, row.cells[column], event_type)) is not None:
                    numbers[column] = number
            except Refusal as refusal:
                self._remarks.problem(at(column), refusal)
        if self._remarks.count > problems:
            # The row's other cells are still read, so that all is reported in one go.
            self._fields(row, event_type) if row.kind == "record" else None
            return
        if header.total in numbers:
            parts = [numbers[column] for column in header.across if column in numbers]
            self._totals.check_across(numbers[header.total], parts, at(header.total))
        if sides := [column for column in numbers if self._numeric[column] in _SIDES]:
            first = min(c for c, role in self._numeric.items() if role in _SIDES)
            numbers[first] = _sum([numbers.pop(column) for column in sides])
        if row.kind == "total":
            self._totals.check_row(numbers, {column: at(column) for column in numbers})
            return
        if self._has_totals:
            self._totals.add(numbers)

        fields, day = self._fields(row, event_type)
        for column, number in numbers.items():
            if column not in header.across and column != header.total:
                field = _field(self._numeric[column])
                if field in fields:
                    self._remarks.problem(at(column), f"the row gives its {field} twice")
                fields[field] = self._spelled(field, number)
        if self._remarks.count > problems:
            return
        if not (across := self._mapping.across):
            yield from self._record(fields, day, lambda role: self.spot(row.number, role))
            return
        for column, label in header.across.items():
            if column in numbers:
                spot = at(column)
                try:
                    own = {
                        across.field: self._value(across.field, label, fields.get("book", ""), "")
                    }
                except Refusal as refusal:
                    self._remarks.problem(spot, refusal)
                    continue
                own[across.value] = self._spelled(across.value, numbers[column])
                if "id" in fields:
                    own["id"] = f"{fields['id']} {own[across.field]}"
                yield from self._record(fields | own, day, lambda _, spot=spot: spot)  # type: ignore[misc]

    def _number(self, row: Row, role: str, cell: Cell, event_type: str) -> Decimal | None:
        """A numeric cell's signed value, or None if it gives none."""
        if cell == "" or (role == "value" and _is_word(cell)):
            return None
        field = _field(role)
        plain_csv = self.header.grid.delimiter == ","
        number, written = self._conventions.number(field, cell, plain_csv=plain_csv)
        if written.is_dash and row.kind == "record":
            model = models.MODELS.get(event_type)
            info = model.model_fields.get(field) if model else None
            if model and not (info and info.is_required()):
                return None
        sign = -1 if role == "credit" else 1
        if role == "amount" and "indicator" in self.header.roles and row.kind == "record":
            sign = cells.side(row.fields.get("indicator", "")) if number else 1
        elif role != "credit":
            return number
        if written.side != ("credit" if sign < 0 else "debit") and (number < 0 or written.side):
            raise Refusal(f"{quoted(text_of(cell))} has a sign of its own as well as a side")
        return number.copy_abs().copy_sign(sign)

    def _spelled(self, field: str, number: Decimal) -> str:
        if field == "amount" and self._mapping.flip_sign:
            number = number.copy_negate()
        if field in _STEPS and number.adjusted() < 100:
            exact, number = number, number.quantize(_STEPS[field], context=_EXACT)
            if number != exact:
                count, net = self._rounded.get(field, (0, Decimal()))
                self._rounded[field] = count + 1, _sum([net, number, exact.copy_negate()])
        return f"{number:f}"

    def _fields(self, row: Row, event_type: str) -> tuple[dict[str, Any], int]:
        """All but the numbers in the table's own columns, and the day of the month."""
        fields: dict[str, Any] = {}
        book, day = self._names.book(text_of(row.fields.get("book", ""))), 0
        for role, cell in row.fields.items():
            try:
                if role in DATES:
                    name = "date" if event_type == models.PriceRecorded.type else "month"
                    if role != name and name in row.fields:
                        continue
                    when = self._conventions.date(role, cell)
                    day = when.day
                    fields[name] = when.iso_month + (f"-{day:02}" if name == "date" else "")
                elif role == "value" and _is_word(cell):
                    fields[role] = word("value", cells.text(cell))
                elif role in NUMBERS:
                    fields |= {role: cell} if role in self._mapping.constants else {}
                elif role not in ("indicator", "year"):
                    fields[role] = self._value(role, cell, book, event_type)
            except Refusal as refusal:
                self._remarks.problem(self.spot(row.number, role), refusal)
        return fields, day

    def _value(self, role: str, cell: Cell, book: str, event_type: str) -> Any:
        if role in ("id", "account", "reverses"):
            return cells.code(cell)
        if role in ("start", "end", "time"):
            return cells.instant(cell, self._mapping.utc_offset)
        if role == "fixed":
            return cells.flag(cell)
        text = cells.text(cell)
        if role in ("type", "tariff", "kind", "term", "component"):
            return word(role, text)
        if role == "name" and event_type == models.ParameterSet.type:
            return word("parameter", text)
        if role in ("to", "group") or (
            role == "party" and event_type != models.PartyRegistered.type
        ):
            return self._names.party(book, text)
        if role == "pool":
            return self._names.pool(book, text)
        return self._names.book(text) if role == "book" else text

    def _record(
        self, fields: dict[str, Any], day: int, at: Callable[[str], Spot]
    ) -> Iterator[Record]:
        envelope = {"specversion": "1.0", "source": "import"} | (
            {} if self.has_ids else {"id": "-"}
        )
        envelope |= {name: fields.pop(name) for name in ATTRIBUTES if name in fields}
        if not envelope.get("type", models.PREFIX).startswith(models.PREFIX):
            envelope["type"] = models.PREFIX + envelope["type"]
        try:
            yield Record(check({**envelope, "data": fields}), at(""), day)
        except Refusal as refusal:
            self._remarks.problem(at(refusal.field), refusal)


def _field(role: str) -> str:
    return "amount" if role in _SIDES else role


def _is_word(cell: Cell) -> bool:
    return isinstance(cell, str) and bool(re.fullmatch(r"[A-Za-z][A-Za-z _-]*", cell))


def _sum(numbers: list[Decimal]) -> Decimal:
    total = numbers[0]
    for number in numbers[1:]:
        total = _EXACT.add(total, number)
    return total
