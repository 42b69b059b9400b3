"""Turning a table's rows into events."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from decimal import Decimal
from fractions import Fraction
from functools import partial
from typing import Any, NamedTuple

from costbank.files.diagnostics import Diagnostics, Spot
from costbank.files.formats.grid import Cell, text_of
from costbank.files.tables import cells
from costbank.files.tables.amounts import SIDES, Amounts, is_word
from costbank.files.tables.header import Header
from costbank.files.tables.mapping import ATTRIBUTES, FIELDS, ROLES, Across, Mapping
from costbank.files.tables.names import Directory, word
from costbank.files.tables.rows import DATES, NUMBERS, Row, rows_of
from costbank.files.tables.totals import Match, Totals
from costbank_events import models
from costbank_events.errors import Refusal, quoted, unknown
from costbank_events.event import Event, check


class Record(NamedTuple):
    event: Event
    """If the table has no ids, its id is a placeholder."""
    row: int
    locate: Callable[[int, str], Spot]
    """From its row and a field to a place."""
    day: int
    """The day of the month that the row gave, or 0."""


class Table:
    """Read twice: `survey` decides each column's conventions, and `records` applies them."""

    def __init__(
        self, header: Header, mapping: Mapping, names: Directory, diagnostics: Diagnostics
    ) -> None:
        self.header = header
        self.name = header.grid.name
        self.has_ids = False
        self._mapping = mapping
        self._names = names
        self._diagnostics = diagnostics
        system = mapping.date_system or header.grid.date_system
        self._conventions = cells.Conventions(mapping.decimal, mapping.date_order, system)
        self._amounts = Amounts(header, mapping, self._conventions)
        self._totals = Totals(self._amounts, diagnostics)
        self._kinds: set[str] = set()
        self._ids: set[tuple[str, str, str]] = set()
        self._listed: dict[str, list[int]] = {}

    def spot(self, row: int, role: str = "") -> Spot:
        """The column that gave a field, as far as one did."""
        stand_ins = {"amount": SIDES, "month": ("date",)}.get(role, ())
        columns = [c for each in (role, *stand_ins) for c in self.header.roles.get(each, [])]
        return self._at(columns[0], row) if columns else Spot(self.name, row)

    def _at(self, column: int, row: int, _field: str = "") -> Spot:
        return Spot(self.name, row, self.header.title(column))

    def survey(self) -> bool:
        """Gives whether the header is sound."""
        header, mapping, used = self.header, self._mapping, set[int]()
        for row in rows_of(header, mapping, self._conventions):
            self._kinds.add(row.kind)
            if row.kind != "heading":
                self._amounts.observe(row)
            if row.kind in ("record", "doubtful"):
                self._observe(row)
                used.update(column for column in header.unused if row.cells[column] != "")
        faults = list(header.faults)
        if not mapping.is_for_foreign_layout:
            faults += [unknown("column", header.titles[column], ROLES) for column in sorted(used)]
        elif titles := ", ".join(header.title(column) for column in sorted(used)):
            self._notify(f"not read, as the mapping has no use for {titles}")
        for role in ("type", "book"):
            if role not in header.roles and role not in mapping.constants:
                faults.append(f"there is no column {role}; add one, or use --set {role}=...")
        for fault in faults:
            self._diagnostics.problem(Spot(self.name, header.row), fault)
        if foreign := self._conventions.currencies - {"", "$", "US$", "USD"}:
            self._notify(f"amounts marked {min(foreign)} are taken as they stand")
        return not faults

    def _notify(self, text: str) -> None:
        self._diagnostics.notify(f"{self.name}: {text}")

    def _observe(self, row: Row) -> None:
        fields = row.fields
        self.has_ids |= "id" in fields
        for role in DATES:
            if role in fields:
                self._conventions.observe_date(role, fields[role], row.number)
        if row.type in (
            models.BookOpened.type,
            models.PartyRegistered.type,
            models.PartyRenamed.type,
        ):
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
        for row in rows_of(self.header, self._mapping, self._conventions):
            if row.kind == "heading":
                self._listed.setdefault("passed over as headings, balances or notes", []).append(
                    row.number
                )
            elif self._fits(row):
                yield from self._read(row)
        self._totals.report(self.name)
        for what, rows in self._listed.items():
            self._notify(
                f"rows {what}: {', '.join(map(str, rows[:20]))}{', ...' if rows[20:] else ''}"
            )
        for rounding in self._amounts.roundings():
            self._notify(rounding)

    def _fits(self, row: Row) -> bool:
        """Whether every cell is under its own title."""
        titles = self.header.titles
        untitled = (
            c for c, cell in enumerate(row.cells) if cell and not (c < len(titles) and titles[c])
        )
        stray = next(untitled, self._amounts.split_at(row))
        if stray is None or row.kind == "total":
            return True
        cause = (
            f"{quoted(text_of(row.cells[stray]))} is under no title, or is part of the cell "
            "before it: a cell that holds the delimiter needs quotation marks"
        )
        self._diagnostics.problem(self._at(stray, row.number), cause)
        return False

    def _read(self, row: Row) -> Iterator[Record]:
        header, problems = self.header, self._diagnostics.count
        numbers: dict[int, Decimal] = {}
        for column in self._amounts.roles:
            try:
                if (number := self._amounts.signed(row, column)) is not None:
                    numbers[column] = number
            except Refusal as refusal:
                self._diagnostics.problem(self._at(column, row.number), refusal)
        if self._diagnostics.count == problems and header.total in numbers:
            parts = [Fraction(numbers[column]) for column in header.across if column in numbers]
            across = Match(numbers[header.total], sum(parts, Fraction()), len(parts))
            self._totals.check(across, self._at(header.total, row.number))
        if row.kind != "record" and self._is_total(row, numbers):
            return
        if self._kinds & {"total", "doubtful"}:
            self._totals.add(numbers)
        # After a bad number the other cells are still read, so that all is reported in one go.
        fields, day = self._fields(row)
        try:
            fields |= self._amounts.by_field(numbers)
        except Refusal as refusal:
            self._diagnostics.problem(self.spot(row.number, refusal.field), refusal)
        if self._diagnostics.count > problems:
            return
        if self._mapping.across:
            yield from self._across(self._mapping.across, row, fields, numbers, day)
        else:
            yield from self._record(fields, row.number, self.spot, day)

    def _is_total(self, row: Row, numbers: dict[int, Decimal]) -> bool:
        matches = self._totals.matches(numbers)
        if row.kind == "doubtful":
            adds_up = any(numbers.values()) and all(m.is_rounding for m in matches.values())
            if not adds_up or (max(m.parts for m in matches.values()) < 2 and not row.says_total):
                if row.says_total:
                    self._listed.setdefault(
                        "imported, as they total nothing above them", []
                    ).append(row.number)
                return False
            if max(match.parts for match in matches.values()) < 2:
                cause = "this may be the total of the row above, or its own; reword or remove it"
                self._diagnostics.problem(self.spot(row.number), cause)
            self._listed.setdefault("taken for totals, as they sum those above", []).append(
                row.number
            )
        for column, match in matches.items():
            self._totals.check(match, self._at(column, row.number))
        self._totals.close_section()
        return True

    def _across(
        self,
        across: Across,
        row: Row,
        fields: dict[str, Any],
        numbers: dict[int, Decimal],
        day: int,
    ) -> Iterator[Record]:
        for column, label in self.header.across.items():
            if column in numbers:
                try:
                    own = {
                        across.field: self._value(across.field, label, fields.get("book", ""), "")
                    }
                except Refusal as refusal:
                    self._diagnostics.problem(self._at(column, row.number), refusal)
                    continue
                own[across.value] = self._amounts.spelled(across.value, numbers[column])
                if "id" in fields:
                    own["id"] = f"{fields['id']} {own[across.field]}"
                yield from self._record(fields | own, row.number, partial(self._at, column), day)

    def _fields(self, row: Row) -> tuple[dict[str, Any], int]:
        """All but the numbers in the table's own columns, and the day of the month."""
        fields: dict[str, Any] = {}
        event_type = row.type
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
                elif role == "value" and is_word(cell):
                    fields[role] = word("value", cells.text(cell))
                elif role in NUMBERS:
                    fields |= {role: cell} if role in self._mapping.constants else {}
                elif role not in ("indicator", "year"):
                    fields[role] = self._value(role, cell, book, event_type)
            except Refusal as refusal:
                self._diagnostics.problem(self.spot(row.number, role), refusal)
        return fields, day

    def _value(self, role: str, cell: Cell, book: str, event_type: str) -> Any:
        if role in ("id", "account", "reverses"):
            return cells.code(cell)
        if role in ("start", "end", "time"):
            return cells.instant(cell, self._mapping.utc_offset)
        if role == "month":
            return self._conventions.date(role, cell).iso_month
        if role == "fixed":
            return cells.flag(cell)
        text = cells.text(cell)
        if role in ("type", "tariff", "kind", "term", "component", "of"):
            return self._names.word(book, role, text)
        if role == "name" and event_type == models.ParameterSet.type:
            return self._names.word(book, "parameter", text)
        if role in ("to", "group") or (
            role == "party" and event_type != models.PartyRegistered.type
        ):
            return self._names.party(book, text)
        if role == "pool":
            return self._names.pool(book, text)
        return self._names.book(text) if role == "book" else text

    def _record(
        self, fields: dict[str, Any], row: int, locate: Callable[[int, str], Spot], day: int
    ) -> Iterator[Record]:
        envelope = {"specversion": "1.0", "source": "import", "id": None if self.has_ids else "-"}
        envelope |= {name: fields.pop(name) for name in ATTRIBUTES if name in fields}
        if (short := envelope.get("type")) and not short.startswith(models.PREFIX):
            envelope["type"] = models.PREFIX + short
        try:
            event = check({**{k: v for k, v in envelope.items() if v}, "data": fields})
            if self.has_ids and "total" in self._kinds:
                identity = (event["data"]["book"], event["source"], event["id"])
                if identity in self._ids:
                    raise Refusal(
                        "the id is on an earlier row too, so the totals count it twice", field="id"
                    )
                self._ids.add(identity)
        except Refusal as refusal:
            self._diagnostics.problem(locate(row, refusal.field), refusal)
        else:
            yield Record(event, row, locate, day)
