"""A table's rows as events. Each row is taken, passed over for a reason, or asked about."""

from array import array
from collections.abc import Callable, Iterator
from contextlib import suppress
from decimal import Decimal
from functools import cached_property, partial
from itertools import compress, count, product, repeat
from operator import and_
from typing import Any

from costbank.files.diagnostics import Diagnostics, Spot, Tally
from costbank.files.formats.grid import text_of
from costbank.files.formats.numbers import is_number
from costbank.files.tables import cautions, doubts, periods, values
from costbank.files.tables.amounts import SIDES, Amounts, Read
from costbank.files.tables.columns import each_once
from costbank.files.tables.duplicates import AS_IS, Duplicates
from costbank.files.tables.fields import Faults, Fields
from costbank.files.tables.mapping import DATES, FIELDS, NUMBERS, ROLES, toml
from costbank.files.tables.names import Directory
from costbank.files.tables.rows import BALANCE, HEADING, OUTSIDE, RECORD, SKIPPED, TOTAL, Rows
from costbank.files.tables.totals import Doubt, Totals
from costbank_events import models
from costbank_events.errors import Refusal, quoted, unknown
from costbank_events.event import Event, check
from costbank_events.remedies import Remedy

NAMING = (models.BookOpened.type, models.PartyRegistered.type, models.PartyRenamed.type)
_WHY = {
    TOTAL: "totals",
    HEADING: "headings or notes",
    BALANCE: "opening or closing balances",
    SKIPPED: "skipped by the mapping",
    OUTSIDE: "outside the mapping's block or range",
}

Locate = Callable[[int, str], Spot]
"""From a row and a field to a place."""
Record = tuple[Event, tuple[Locate, int], int]
"""An event, where it came from, and its row's day of the month or 0. If the table has no ids, the
event's id is a placeholder."""


def faults_of(rows: Rows) -> Iterator[str]:
    """Why a table's columns cannot be read with this mapping."""
    header, mapping = rows.header, rows.mapping
    yield from header.faults
    is_data = rows.mask(*range(TOTAL))
    for title, cells in ((header.titles[c], rows.columns[c]) for c in header.unused):
        if mapping.report:
            yield (
                f"the mapping does not have the column {quoted(title)}. Read it under [columns], "
                f"list its values under [values.{toml(title)}], or add it to ignore"
            )
        elif not mapping.is_for_foreign_layout and any(compress(cells, is_data)):
            remedy = "Rename it, or list it under ignore in a mapping"
            yield f"{unknown('column', title, ROLES)}. {remedy}"
    for role in sorted({"type", "book"} - rows.fields.keys(), reverse=True):
        remedy = Remedy.CONSTANT(name=role, value="...")
        yield f"there is no column {role}; add one, or use " + remedy
    if mapping.constants.get("type") == "sales.recorded" and "amount" in (
        *mapping.columns,
        mapping.across and mapping.across.value,
    ):
        yield "sales have no amount. " + (
            'Under [across], set value = "kwh"'
            if mapping.across
            else "Read that column as kwh, or take its line out of [columns] and ignore it"
        )
    accounts = header.roles.get("account", [])
    is_listed = "account" in mapping.values or {*accounts} & {*header.valued.values()}
    has_accounts = (accounts or mapping.account_headings) and models.CostRecorded.type in rows.types
    if mapping.report and has_accounts and not is_listed:
        title = toml(header.titles[accounts[0]]) if accounts else "account"
        yield (
            f'say which accounts are costs: under [values.{title}], as with "555*" = "keep" and '
            '"*" = "skip"'
        )


class Table:
    def __init__(self, rows: Rows, names: Directory, diagnostics: Diagnostics) -> None:
        self.rows, self.header, self.mapping = rows, rows.header, rows.mapping
        self.name = rows.header.grid.name
        self.tally = Tally(self.name)
        self._names, self._diagnostics = names, diagnostics
        self._amounts, self._fields = Amounts(rows), Fields(rows, names)
        self._verdicts = list(values.verdicts(rows))
        self._signs = array("b", each_once(lambda v: (v[0] > 0) - (v[0] < 0), self._verdicts))
        self.has_ids = any(compress(rows.field("id"), rows.mask(*range(TOTAL))))
        has_own = rows.own.keys() >= {"type", "id"} and not self.mapping.is_for_foreign_layout
        self.is_plain = has_own and not any(rows.kinds) and all(rows.own["id"])
        """In our own columns, with a type and an id in each row. Such a table is no report."""
        self._account_for_rows()
        for index in compress(count(), map(NAMING.__contains__, rows.types)):
            said = (rows.fields.get(role) for role in ("book", "party", "name"))
            names.learn(*(text_of(its[index]) if its else "" for its in said))

    def spot(self, row: int, role: str = "") -> Spot:
        """The column that gave a field, as far as one did."""
        stand_ins = {"amount": SIDES, "month": ("date", "period")}.get(role, ())
        columns = [c for each in (role, *stand_ins) for c in self.header.roles.get(each, [])]
        return self._at(columns[0], row) if columns else Spot(self.name, row)

    def _at(self, column: int | None, row: int, _field: str = "") -> Spot:
        return Spot(self.name, row, "" if column is None else self.header.title(column))

    def _notify(self, text: str) -> None:
        self._diagnostics.notify(f"{self.name}: " + text)

    def _ask(self, doubt: Doubt) -> None:
        row = 0 if doubt.row is None else self.rows.numbers[doubt.row]
        self._diagnostics.problem(self._at(doubt.column, row), doubt.cause + "; " + AS_IS)

    def _account_for_rows(self) -> None:
        rows, tally = self.rows, self.tally
        totals = None if self.is_plain else Totals(rows, self._amounts, self._signs)
        self._is_taken = bytes(map(and_, rows.mask(RECORD), map(bool, self._signs)))
        misfits = {each.row: each for each in self._misfits()}
        if misfits:
            self._is_taken = bytes(ok and at not in misfits for at, ok in enumerate(self._is_taken))
        for each in misfits.values():
            self._ask(each)
        tally.read, tally.unread = len(rows), [self.header.titles[c] for c in self.header.unused]
        for index in compress(count(), (not each for each in self._is_taken)):
            why = _WHY.get(rows.kinds[index]) or f"{_WHY[SKIPPED]}, for {self._verdicts[index].why}"
            tally.pass_over(why, rows.numbers[index])
        if totals:
            self._weigh(totals)
            for cause, is_sure in cautions.about_table(
                rows, self._amounts, self._signs, self._is_taken
            ):
                if is_sure and not self.mapping.as_is:
                    self._ask(Doubt(cause))
                else:
                    self._notify(cause)

    def _weigh(self, totals: Totals) -> None:
        rows, taken = self.rows, list(compress(count(), self._is_taken))
        for index in sorted(i for i in rows.labelled if self._is_taken[i]):
            self.tally.note("although it says total", rows.numbers[index])
        if self.mapping.as_is:
            seeming = sorted({*totals.overruled, *(each.row or 0 for each in totals.doubts)})
            if listed := ", ".join(str(rows.numbers[index]) for index in seeming[:20]):
                self._notify(
                    f"the file is taken as it is, in spite of what rows {listed} seem to be"
                )
        else:
            explained = {*totals.suspects, *(at for at, sign in enumerate(self._signs) if not sign)}
            found = doubts.about_rows(rows, self._amounts, explained)
            for each in (*totals.doubts, *found, *doubts.about_columns(rows, taken)):
                self._ask(each)
        for cause in totals.stated_apart():
            if self.mapping.report and not self.mapping.as_is:
                self._ask(Doubt(cause))
            else:
                self._notify(cause)
        self.tally.totals_checked = totals.checked
        if totals.rounded:
            gaps = "; ".join(
                f"row {rows.numbers[row or 0]}, column {self.header.title(column or 0)}, {by}"
                for by, row, column in totals.rounded[:20]
            ) + "; and more" * (len(totals.rounded) > 20)
            checked = f"totals checked and not imported: {totals.checked:,}"
            self._notify(f"{checked}. Off by rounding: {gaps}")

    def _misfits(self) -> Iterator[Doubt]:
        """The rows with a cell that is not under its own title."""
        rows, header, titles = self.rows, self.header, sorted(filter(None, self.header.cells))
        for index in rows.where(HEADING):
            if sorted(rows.texts(index)) == titles:
                cause = "this is the header again, in another order. Import each part with a range"
                yield Doubt(f"{cause} in the mapping", index)
        read = {c for its in (*header.roles.values(), header.valued.values()) for c in its}
        is_sheet, strays = not header.grid.delimiter, dict[int, int]()
        for column, cells in enumerate(rows.columns):
            if column not in read and not any(header.titles[column : column + 1]):
                for index, cell in compress(enumerate(cells), self._is_taken):
                    if cell and (self.mapping.as_is or (is_sheet and not is_number(cell))):
                        note = "with text under no title, which is not read"
                        self.tally.note(note, rows.numbers[index])
                    elif cell and column not in header.ignored:
                        strays.setdefault(index, column)
        for index, column in () if self.mapping.as_is else self._amounts.spills():
            strays |= {index: column} if self._is_taken[index] and index not in strays else {}
        remedy = (
            ". Give its column one, or leave it out with a range in the mapping"
            if is_sheet
            else ", or is part of the cell before it: a cell that holds the delimiter needs "
            "quotation marks"
        )
        for index, column in strays.items():
            cell = quoted(text_of(rows.columns[column][index]))
            yield Doubt(f"{cell} is under no title{remedy}", index, column)

    def scope(self, book: str) -> dict[str, Any]:
        """The constants of the mapping, as the events hold them."""
        constants = {r: str(v) for r, v in self.mapping.constants.items() if r in FIELDS}
        scope = {}
        for role in constants.keys() - {"memo", *NUMBERS, *DATES}:
            with suppress(Refusal):
                scope[role] = self._fields.value(role, constants[role], book, "")
        return scope

    @cached_property
    def _books(self) -> list[str]:
        return list(
            each_once(lambda cell: self._names.book(text_of(cell)), self.rows.field("book"))
        )

    @cached_property
    def covers(self) -> set[tuple[str, str, str]]:
        """The book, the source and the month of each row, even one that its values skip."""
        rows, found = self.rows, set()
        if (named := self.mapping.constants.get("book")) and RECORD not in rows.kinds:
            source = str(self.mapping.constants.get("source", self._fields.source))
            found.add((self._names.book(str(named)), source, ""))
        fields = (rows.field(role) for role in ("source", "month", "date", "start", "year"))
        for book, given, month, day, start, year, event_type in set(
            compress(zip(self._books, *fields, rows.types, strict=True), rows.mask(RECORD))
        ):
            with suppress(Refusal):
                whens = [self._fields.when(month, day, event_type)[0]]
                if (across := self.mapping.across) and across.field in DATES:
                    whens = [
                        self._across(label, year, book) for label in self.header.across.values()
                    ]
                start = self._fields.value("start", start, book, event_type)
                books = [book]
                if across and across.field == "book":
                    books = list(map(self._names.book, self.header.across.values()))
                source = text_of(given) or self._fields.source
                found.update(product(books, [source], ([*w.values(), start][0][:7] for w in whens)))
        return found

    def records(self) -> Iterator[Record]:
        rows, amounts, fields, spot = self.rows, self._amounts, self._fields, self.spot
        duplicates, is_across = Duplicates(rows, is_plain=self.is_plain), self.mapping.across
        numbers = (
            zip(*amounts.read.values(), strict=True) if amounts.read else repeat((), len(rows))
        )
        table = zip(count(), rows.numbers, self._verdicts, numbers, *fields.of_rows(self._books))
        for index, row, verdict, read, shared, when, id, memo in compress(table, self._is_taken):
            is_odd = verdict.unknown or fields.has_faults or amounts.has_faults
            if is_odd and self._report(index, read, (shared, when, id, memo)):
                continue
            data = {**shared[1], **when[0], "memo": memo} if memo else shared[1] | when[0]
            id = id if self.has_ids else "-"
            try:
                data |= amounts.by_field(read, verdict.factor)
            except Refusal as refusal:
                self._diagnostics.problem(spot(row, refusal.field), refusal)
                continue
            parts = self._parts(index, data, id, read) if is_across else ((data, id, spot),)
            for its, its_id, locate in parts:
                try:
                    event = check({**shared[0], "data": its, **({"id": its_id} if id else {})})
                    duplicates.check(event, row)
                except Refusal as refusal:
                    self._diagnostics.problem(locate(row, refusal.field), refusal)
                else:
                    yield event, (locate, row), when[1]
        for rounding in amounts.roundings():
            self._notify(rounding)

    def _report(self, index: int, read: tuple[Read, ...], given: tuple[object, ...]) -> bool:
        """All that is wrong with a row's cells, in one go. Gives whether anything is."""
        row, unknown = self.rows.numbers[index], self._verdicts[index].unknown
        found = [(Spot(self.name, row, quoted(title)), cause) for title, cause in unknown]
        for faults in (each for each in given if isinstance(each, Faults)):
            found += ((self.spot(row, each.field), str(each)) for each in faults)
        for column, each in zip(self._amounts.read, read, strict=True):
            if isinstance(each, Refusal):
                found.append((self._at(column, row), str(each)))
            elif self._amounts.lacks_side(column, index):
                found.append((self._at(column, row), "it is marked neither a debit nor a credit"))
        for spot, cause in found:
            self._diagnostics.problem(spot, cause)
        return bool(found)

    def _parts(
        self, index: int, data: dict[str, Any], id: str, read: tuple[Read, ...]
    ) -> Iterator[tuple[dict[str, Any], str, Locate]]:
        """An event for each of the columns across that has a number."""
        across = self.mapping.across
        assert across
        numbers, years = dict(zip(self._amounts.read, read, strict=True)), self.rows.own.get("year")
        for column, label in ((c, its) for c, its in self.header.across.items() if numbers[c]):
            try:
                own = self._across(label, years[index] if years else "", data.get("book", ""))
            except Refusal as refusal:
                self._diagnostics.problem(self._at(column, self.rows.numbers[index]), refusal)
                continue
            number, factor = Decimal(str(numbers[column])), self._verdicts[index].factor
            own[across.value] = self._amounts.spelled(across.value, number, factor)
            yield data | own, f"{id} {own[across.field]}", partial(self._at, column)

    @cached_property
    def _has_years(self) -> bool:
        return len(set(compress(self.rows.own.get("year", ()), self._is_taken))) > 1

    def _across(self, label: str, year: Any, book: str) -> dict[str, Any]:
        assert self.mapping.across
        if (field := self.mapping.across.field) not in DATES:
            return {field: self._fields.value(field, label, book, "")}
        conventions = self.rows.conventions
        is_dated = conventions.is_date(label) and not self._has_years
        month = label if is_dated else periods.with_year(label, year, "", self.mapping, conventions)
        return self._fields.when(month, "", models.PriceRecorded.type * (field == "date"))[0]
