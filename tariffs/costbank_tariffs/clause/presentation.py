"""How a clause's inputs are asked for, and its figures shown: as its own text says."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from fractions import Fraction

from costbank_events import models, months
from costbank_tariffs.book import Book
from costbank_tariffs.clause import doubts, sheets
from costbank_tariffs.clause.cells import index_of
from costbank_tariffs.clause.inputs import EVENTS, Inputs, has_lapsed, reads
from costbank_tariffs.clause.reworking import Reworked
from costbank_tariffs.clause.statements import Worksheet
from costbank_tariffs.clause.texts import Texts
from costbank_tariffs.figures import RATIO, About, Place, plain
from costbank_tariffs.forms import Field
from costbank_tariffs.presentation import AS_FILED, OPENING, Given, Presentation, Reworking
from costbank_tariffs.records import Cell, Entry
from costbank_tariffs.statement import Finding, Statement, WorksheetValue
from costbank_tariffs.tariff import Tariff


class ClausePresentation(Presentation):
    def __init__(self, tariff: Tariff, texts: Texts) -> None:
        super().__init__(tariff)
        self.texts = texts

    def vocabulary(self) -> dict[str, list[str]]:
        items = [item for clause in self.texts.clauses for item in clause.items.values()]
        return {
            "parameter": [item.name for item in items],
            "pool": [*(item.pool for item in items if item.pool), *self.tariff.balance_names],
            "component": [item.component for item in items if item.component],
        }

    def labels(self, month: str) -> Mapping[str, About]:
        if not self.texts.clauses:
            return {}
        items = [*self.texts.banks(month), *self.texts.at(month).items.values()]
        labels = {item.name: item.about._replace(label=item.label or item.name) for item in items}
        for bank in self.texts.banks(month):
            for part, text in (
                ("opening", "opening"),
                ("adjustments", "adjustments and transfers"),
            ):
                label = f"{labels[bank.name].label}: {text}"
                labels[f"{bank.name}.{part}"] = About(label, decimals=bank.decimals)
        return labels

    def explainable(self, book: Book, month: str) -> Statement:
        sheet = Worksheet(book, self.texts)
        cells = [c for c in sheet.all_cells(month) if isinstance(sheet.values.of(c), Fraction)]
        statement = (
            Statement(month) if sheet.lacking(sheet.bank_cells(month)) else sheet.statement(month)
        )
        statement.figures = [
            *dict.fromkeys([*statement.figures, *map(sheet.workings.figure, cells)])
        ]
        return statement

    def worksheet(self, book: Book, span: Sequence[str]) -> Iterator[WorksheetValue]:
        sheet = Worksheet(book, self.texts)
        return (value for month in span for value in sheet.shown(month))

    def comparable(self, book: Book, span: Sequence[str]) -> Iterator[WorksheetValue]:
        sheet, own = Worksheet(book, self.texts), Reworked(Inputs(book, self.texts), {})
        latest = self.tariff.latest_month(book, "9999")
        for each in (value for month in span for value in sheet.shown(month)):
            item = self.texts.at(each.month).items.get(each.figure)
            if "" < latest < each.month and each.value and not (item and item.is_given):
                # Its rates would be those of today, whatever is filed meanwhile.
                yield each._replace(value="", cause=f"the book's latest month is {latest}")
                continue
            yield each
            if part := {"rate": AS_FILED, "bank": OPENING}.get(item.kind if item else "", ""):
                value = own.value((each.party, each.pool, each.figure + part), each.month)
                text = "" if value is None else plain(value, RATIO)
                yield each._replace(figure=each.figure + part, value=text, cause="")

    def reworking(self, book: Book, given: Given) -> Reworking:
        return Reworked(Inputs(book, self.texts), given).value

    def cautions(self, book: Book, event_type: str, month: str, after: int) -> Iterator[Finding]:
        sheet = Worksheet(book, self.texts)
        if month and self.texts.clauses:
            yield from doubts.about_events(sheet, event_type, month, after)
        if event_type == models.CostRecorded.type:
            yield from (each._replace(severity="warning") for each in sheet.unread(month, after))
        elif event_type == models.ClauseAdopted.type:
            yield from sheet.dropped_rates(month)
            if self.texts.at(max(month, book.opened)) is not self.texts.at(month):
                message = (
                    f"this text governs no month of the book, which opened in {book.opened} under "
                    "a text for a later month. If the month is a mistake, adopt it again"
                )
                yield Finding("warning", "far_month", message, Place(month=month))

    def lacked(self, book: Book, month: str, earlier: Sequence[Cell]) -> dict[Cell, bool]:
        clause, inputs, found = self.texts.at(month), Inputs(book, self.texts), dict[Cell, bool]()
        results = [
            *clause.of("bank", "rate"),
            *clause.checks,
            *map(clause.items.__getitem__, clause.bill),
        ]
        for item in (i for i in clause.resting_on(results) if i.kind == "input" and not i.formula):
            its = [c for c in earlier if c.type == EVENTS[item.event] and reads(item, c)]
            absent = {
                party
                for party in {cell.party if item.per_party else "" for cell in its}
                if not inputs.recorded(item, Place(party, "", month))
            }
            for cell in (cell for cell in its if absent & {"", cell.party}):
                found[cell] = found.get(cell, False) or item.event != "quantity"
        return found

    def setting(self, book: Book, name: str, place: Place) -> Entry | None:
        clause, entry = self.texts.at(place.month), book.setting(name, place)
        if entry and (item := clause.items.get(name)):
            since, at = index_of(entry.month), index_of(place.month)
            return None if has_lapsed(clause, item, since, at) else entry
        return entry

    def lapsing(self, month: str) -> Iterator[tuple[str, str]]:
        clause = self.texts.at(month)
        is_filed = self.tariff.schedule(month).ends_period
        for item in (
            each for each in clause.reading("parameter") if each.lasts and not each.formula
        ):
            ahead = clause.reach_ahead.get(item, 0)
            ahead = ahead if is_filed else min(ahead, clause.ahead.get("parameter", 0))
            yield from ((item.name, each) for each in months.span(month, months.add(month, ahead)))

    def cells_of(self, name: str, month: str) -> tuple[Callable[[Cell], bool], bool] | None:
        item = self.texts.at(month).items.get(name)
        if not item or item.event in ("", "parameter"):
            return None
        return lambda c: c.type == EVENTS[item.event] and reads(item, c), item.event == "cost"

    def checks(self, month: str) -> list[str]:
        return [check.name for check in self.texts.at(month).checks]

    def parameters(self, month: str) -> dict[str, tuple[str, str]]:
        items = self.texts.at(month).items.values() if self.texts.clauses else ()
        settable = (each for each in items if each.event == "parameter" or each.kind == "rate")
        return {each.name: (each.label or each.name, each.unit_name) for each in settable}

    def setup_fields(self, book: Book) -> Iterator[Field]:
        return sheets.setup_fields(Inputs(book, self.texts))

    def monthly_fields(self, book: Book, month: str) -> Iterator[Field]:
        inputs = Inputs(book, self.texts)
        yield from sheets.monthly_fields(inputs, month)
        # A forecast is asked for in the month that first needs it, for the month that is read.
        due = {
            name: then
            for name, then in reversed(list(self.lapsing(month)))
            if not self.texts.at(month).items[name].monthly or then != month
            if not all(
                self.setting(book, name, Place(p, "", then))
                or self.setting(book, name, Place(month=then))
                for p in book.serving(then) or [""]
            )
        }
        for name, then in reversed(due.items()):
            yield from sheets.fields_of(inputs, self.texts.at(month).items[name], then)

    def setup_rows(self, book: Book, month: str) -> list[dict[str, str]]:
        return list(sheets.setup(Inputs(book, self.texts), max(month, book.opened)))

    def monthly_rows(self, book: Book, month: str) -> list[dict[str, str]]:
        return list(sheets.monthly(self.texts.at(month), month, book.serving(month)))
