"""Turning a table's rows into events."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from decimal import Decimal
from fractions import Fraction
from functools import partial
from typing import Any, TypeVar

from costbank.files.diagnostics import Diagnostics, Spot, Tally
from costbank.files.formats.grid import Cell, text_of
from costbank.files.formats.numbers import is_number
from costbank.files.tables import cells
from costbank.files.tables.amounts import SIDES, is_word
from costbank.files.tables.duplicates import Duplicates
from costbank.files.tables.header import Header
from costbank.files.tables.likeness import MOST_LOOKS
from costbank.files.tables.mapping import ATTRIBUTES, FIELDS, Across, Mapping
from costbank.files.tables.names import Directory, word
from costbank.files.tables.periods import instant
from costbank.files.tables.rows import DATES, NOT_DATA, NUMBERS, Row
from costbank.files.tables.survey import AS_IS, Survey, id_hash
from costbank.files.tables.totals import Match, Totals
from costbank_events import models
from costbank_events.errors import Refusal, quoted
from costbank_events.event import Event, check
from costbank_events.repeats import Repeat, Shapes

_WHY = {
    "heading": "headings or notes",
    "balance": "opening or closing balances",
    "skipped": "skipped by the mapping",
    "outside": "outside the mapping's block or range",
}


_E = TypeVar("_E")
Record = tuple[_E, int, Callable[[int, str], Spot], int]
"""An event, its row, what gives the place of a field, and the row's day of the month or 0.

If the table has no ids, the event's id is a placeholder.
"""


class Table:
    """Read twice: the survey decides how, and `records` does it."""

    def __init__(
        self, header: Header, mapping: Mapping, names: Directory, diagnostics: Diagnostics
    ) -> None:
        self.header = header
        self.name = header.grid.name
        self.survey = Survey(header, mapping, names, diagnostics)
        self.tally = Tally(self.name)
        self.shapes = Shapes(MOST_LOOKS)
        self._mapping = mapping
        self._names = names
        self._diagnostics = diagnostics
        self._conventions, self._amounts = self.survey.conventions, self.survey.amounts
        self._totals = Totals(self._amounts, diagnostics)
        self._duplicates = Duplicates(self.survey, mapping, diagnostics, self.spot)

    def spot(self, row: int, role: str = "") -> Spot:
        """The column that gave a field, as far as one did."""
        stand_ins = {"amount": SIDES, "month": ("date",)}.get(role, ())
        columns = [c for each in (role, *stand_ins) for c in self.header.roles.get(each, [])]
        return self._at(columns[0], row) if columns else Spot(self.name, row)

    def _at(self, column: int, row: int, _field: str = "") -> Spot:
        return Spot(self.name, row, self.header.title(column))

    def _notify(self, text: str) -> None:
        self._diagnostics.notify(f"{self.name}: {text}")

    def scope(self, book: str) -> dict[str, Any]:
        """The constants of the mapping, as the events hold them."""
        constants = {r: str(v) for r, v in self._mapping.constants.items() if r in FIELDS}
        scope = {}
        for role in constants.keys() - {"memo", *NUMBERS, *DATES}:
            with suppress(Refusal):
                scope[role] = self._value(role, constants[role], book, "")
        return scope

    def records(self) -> Iterator[Record[Event | Repeat]]:
        survey, sorter = self.survey, self.survey.sorter()
        like, known = survey.likeness.of, dict[object, tuple[Repeat, int]]()
        tally, totals, spot = self.tally, survey.totals, self.spot
        for number, cells_ in sorter.lines():
            tally.read += 1
            look, amount = like(cells_) if number not in totals else (None, "")
            if (model := known.get(look)) and (repeat := self._like(model[0], cells_, amount)):
                sorter.named_above = True
                yield repeat, number, spot, model[1]
                continue
            row = sorter.sort(number, cells_)
            if row.kind in NOT_DATA:
                self.tally.pass_over(_WHY[row.kind], number)
                if row.kind in ("heading", "balance"):
                    self._totals.close_section()
            elif self._fits(row):
                for event, _, locate, day in self._read(row):
                    given = self.shapes.as_repeat(event)
                    is_model = look and survey.likeness.stands_for_others(row, sorter, known)
                    if is_model and isinstance(given, tuple):
                        known[look] = given, day
                    yield given, number, locate, day
        self._totals.report(self.name)
        for rounding in self._amounts.roundings():
            self._notify(rounding)

    def _like(self, earlier: Repeat, cells_: list[Any], amount: str) -> Repeat | None:
        """The event of a row that is like an earlier one. None if it needs a closer look."""
        likeness, (shape, id, _, memo, time) = self.survey.likeness, earlier
        if likeness.id_column is not None:
            id = cells_[likeness.id_column]
            if len(id) > 256 or not id.isprintable() or id_hash(id) in self.survey.repeated_ids:
                return None
        if likeness.memo_column is not None and cells_[likeness.memo_column]:
            memo = cells_[likeness.memo_column]
            if len(memo) > 2000 or not memo.isprintable() or not shape.has_memo:
                return None
        if self.survey.has_totals:
            self._totals.add({self.header.roles["amount"][0]: Decimal(amount)})
        return shape, id, amount, memo, time

    def _fits(self, row: Row) -> bool:
        """Whether every cell is under its own title."""
        header, titles = self.header, self.header.titles
        mapped = [column for columns in header.roles.values() for column in columns]
        untitled = [
            c
            for c, cell in enumerate(row.cells)
            if cell and not (c < len(titles) and (titles[c] or c in mapped))
        ]
        if row.kind == "total" or row.number in self.survey.totals:
            return True
        if sorted(row.texts) == sorted(filter(None, header.cells)):
            cause = (
                "this is the header again, in another order. Import each part with a range in "
                "the mapping"
            )
            self._diagnostics.problem(Spot(self.name, row.number), cause)
            return False
        is_sheet = not header.grid.delimiter
        if untitled and (
            self._mapping.as_is or (is_sheet and not any(is_number(row.cells[c]) for c in untitled))
        ):
            self.tally.note("with text under no title, which is not read", row.number)
            return True
        stray = untitled[0] if untitled else self._amounts.split_at(row)
        if stray is None:
            return True
        cause = f"{quoted(text_of(row.cells[stray]))} is under no title" + (
            ". Give its column one, or leave it out with a range in the mapping"
            if is_sheet
            else ", or is part of the cell before it: a cell that holds the delimiter needs "
            "quotation marks"
        )
        self._diagnostics.problem(self._at(stray, row.number), f"{cause}; {AS_IS}")
        return False

    def _read(self, row: Row) -> Iterator[Record[Event]]:
        header, problems = self.header, self._diagnostics.count
        is_found = row.number in self.survey.totals and (
            row.kind in ("total", "undated") or not self._mapping.as_is
        )
        row = row._replace(kind="total") if is_found else row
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
        if row.kind != "record" and self._is_total(row, numbers, is_found=is_found):
            self.tally.pass_over("totals", row.number)
            return
        if self.survey.has_totals:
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
            records = self._across(self._mapping.across, row, fields, numbers, day)
        else:
            records = self._record(fields, row.number, self.spot, day)
        yield from (each for each in records if self._duplicates.allows(row, each[0]))

    def _is_total(self, row: Row, numbers: dict[int, Decimal], *, is_found: bool) -> bool:
        """The survey matches whole rows exactly. This checks each column, and allows for
        rounding."""
        matches = self._totals.matches(numbers)
        adds_up = all(each.is_rounding for each in matches.values())
        has_columns = sum(map(bool, numbers.values())) > 1
        if is_found and not (adds_up or (has_columns and self.survey.totals[row.number])):
            self._totals.count_one()
        elif row.kind == "total":
            for column, match in matches.items():
                self._totals.check(match, self._at(column, row.number))
        else:
            parts = max((each.parts for each in matches.values() if each.gap), default=0)
            if not (adds_up and parts > 1 and any(numbers.values())) or self._mapping.as_is:
                if row.kind == "labelled":
                    self.tally.note(
                        "although labelled total, since they are not the sum of other rows",
                        row.number,
                    )
                return False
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
    ) -> Iterator[Record[Event]]:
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
                elif role not in ("indicator", "year", "period"):
                    fields[role] = self._value(role, cell, book, event_type)
            except Refusal as refusal:
                self._diagnostics.problem(self.spot(row.number, role), refusal)
        return fields, day

    def _value(self, role: str, cell: Cell, book: str, event_type: str) -> Any:
        if role in ("id", "account", "reverses"):
            return cells.code(cell)
        if role in ("start", "end", "time"):
            title = " ".join(self.header.titles[each] for each in self.header.roles.get(role, []))
            return instant(role, cell, title, self._mapping, self._conventions)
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
    ) -> Iterator[Record[Event]]:
        envelope = {
            "specversion": "1.0",
            "source": "import",
            "id": None if self.survey.has_ids else "-",
        }
        envelope |= {name: fields.pop(name) for name in ATTRIBUTES if name in fields}
        if (short := envelope.get("type")) and not short.startswith(models.PREFIX):
            envelope["type"] = models.PREFIX + short
        try:
            event = check({**{k: v for k, v in envelope.items() if v}, "data": fields})
        except Refusal as refusal:
            self._diagnostics.problem(locate(row, refusal.field), refusal)
        else:
            yield event, row, locate, day
