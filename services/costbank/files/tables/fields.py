"""What a cell means as an event's field."""

from collections.abc import Callable, Iterable
from datetime import date, timedelta
from functools import cached_property, partial
from typing import Any

from costbank.files.formats.grid import Cell
from costbank.files.tables import cells, periods
from costbank.files.tables.amounts import is_word
from costbank.files.tables.columns import each_once
from costbank.files.tables.mapping import ATTRIBUTES, DATES, NUMBERS
from costbank.files.tables.names import Directory, word
from costbank.files.tables.rows import Rows
from costbank_events import models
from costbank_events.errors import Refusal


class Faults(list[Refusal]):
    """In place of what some cells would have given."""


class Fields:
    def __init__(self, rows: Rows, names: Directory) -> None:
        self._rows, self._names = rows, names
        self._mapping, self._conventions = rows.mapping, rows.conventions
        self.source = rows.mapping.report or "import"
        """Of the rows that give none."""
        self.has_faults = False
        """So far."""

    def of_rows(self, books: list[str]) -> list[Iterable[Any]]:
        """For each row: its attributes and the fields that recur; `when`; its id; and its memo."""
        rows = self._rows
        apart = {*DATES, "id", "memo", "indicator", "year", "period"}
        roles = sorted(rows.fields.keys() - apart - ((rows.own.keys() & NUMBERS) - {"value"}))
        shared = partial(self._shared, roles)
        return [
            each_once(shared, books, rows.types, *(rows.fields[role] for role in roles)),
            each_once(partial(self._try, "", self.when), *map(rows.field, DATES), rows.types),
            self._texts("id", cells.code),
            self._texts("memo", cells.text),
        ]

    def _try(self, role: str, read: Callable[..., Any], *given: object) -> Any:
        try:
            return read(*given)
        except Refusal as refusal:
            self.has_faults = True
            return Faults([Refusal(str(refusal), field=role or refusal.field)])

    def _texts(self, role: str, read: Callable[[Cell], str]) -> Iterable[Any]:
        column = self._rows.fields.get(role)
        is_text = self._rows.header.grid.delimiter
        if not column or (is_text and not any(column.having(b"#", b"err:", b"e+"))):
            return self._rows.field(role)
        return map(partial(self._try, role, read), column)

    def _shared(self, roles: list[str], book: str, event_type: str, *given: Cell) -> Any:
        values = {
            role: self._try(role, self.value, role, cell, book, event_type)
            for role, cell in zip(roles, given, strict=True)
        }
        if faults := [each for its in values.values() if isinstance(its, Faults) for each in its]:
            return Faults(faults)
        data = {role: value for role, value in values.items() if value != ""}
        attributes = {"specversion": "1.0", "source": self.source}
        attributes |= {name: data.pop(name) for name in ATTRIBUTES if name in data}
        if not attributes.get("type", models.PREFIX).startswith(models.PREFIX):
            attributes["type"] = models.PREFIX + attributes["type"]
        return attributes, data

    def _title(self, role: str) -> str:
        header = self._rows.header
        return " ".join(header.titles[each] for each in header.roles.get(role, []))

    def value(self, role: str, cell: Cell, book: str, event_type: str) -> Any:
        """'' for none, as for a number in a column, which `Amounts` reads."""
        if role in ("account", "reverses"):
            return cells.code(cell)
        if cell == "" or role == "source":
            return cells.text(cell)
        if role in NUMBERS:
            is_choice = role == "value" and is_word(cell)
            own = cell if role in self._mapping.constants else ""
            return word("value", cells.text(cell)) if is_choice else own
        if role in ("start", "end", "time"):
            return periods.instant(role, cell, self._title(role), self._mapping, self._conventions)
        if role == "fixed":
            return cells.flag(cell)
        text = cells.text(cell)
        if role in ("type", "tariff", "kind", "term", "component", "of"):
            return self._names.word(book, role, text)
        if role == "name" and event_type == models.ParameterSet.type:
            return self._names.word(book, "parameter", text)
        is_new = event_type == models.PartyRegistered.type
        if role in ("to", "group") or (role == "party" and not is_new):
            return self._names.party(book, text)
        if role == "pool":
            return self._names.pool(book, text)
        return self._names.book(text) if role == "book" else text

    def when(self, month: Cell, day: Cell, event_type: str) -> tuple[dict[str, str], int]:
        """The row's month or date as a field, and its day of the month or 0."""
        name = "date" if event_type == models.PriceRecorded.type else "month"
        role, cell = ("date", day) if day and (name == "date" or not month) else ("month", month)
        if cell == "":
            return {}, 0
        try:
            when = self._conventions.date(role, cell)
            if name == "month" and when.day == 1 and self._ends_the_day_before(role, cell):
                last = date(*when) - timedelta(days=1)
                return {name: f"{last:%Y-%m}"}, last.day
        except Refusal as refusal:
            raise Refusal(str(refusal), field=role) from None
        return {name: when.iso_month + f"-{when.day:02}" * (name == "date")}, when.day

    @cached_property
    def _has_times(self) -> bool:
        return periods.has_times(self._rows.fields.get("month") or self._rows.field("date"))

    def _ends_the_day_before(self, role: str, cell: Cell) -> bool:
        hours = self._mapping.hours
        if hours == "beginning" or not periods.is_midnight(cell):
            return False
        if hours:
            # In a workbook, a date with no time is one at midnight.
            return isinstance(cell, str) or self._has_times
        if self._has_times and periods.HOUR_ENDING.search(self._title(role)):
            return True
        if self._has_times and self._mapping.report:
            raise Refusal(
                "this midnight is in the month before if it ends its interval. Set hours = "
                '"ending" or "beginning" in the mapping'
            )
        return False
