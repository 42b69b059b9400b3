"""A filing as an Excel workbook in which every computed figure is a live formula."""

import io
import re
from collections.abc import Iterator, Sequence
from itertools import count
from typing import Any

import xlsxwriter
from xlsxwriter.utility import quote_sheetname, xl_rowcol_to_cell

from costbank.reports import tables
from costbank.reports.layout import REVIEW_NOTE, cover_facts, heading, rate_label, standing, words
from costbank.usecases.auditing.explain import source_events
from costbank.usecases.auditing.formula import written
from costbank.usecases.filing.documents import Document
from costbank_tariffs.figures import OPERATIONS, Figure, Term, walk
from costbank_tariffs.statement import Page

_MAX_EVENTS = 20_000
# Excel takes 8,192 characters in a formula, and a reference to another sheet has up to 45.
_MAX_REFERENCES = 120
_FIRST_ROW = 4
_COLUMNS = ("Party", "Pool", "Month", "Figure", "Value", "Unit", "Note")
_VALUE = _COLUMNS.index("Value")


def workbook(document: Document) -> bytes:
    """A filing as an .xlsx file with live formulas."""
    out = io.BytesIO()
    with xlsxwriter.Workbook(out) as book:
        _Workbook(book, document).write()
    return out.getvalue()


class _Workbook:
    """A figure is computed in one cell, its home. Anywhere else it refers to that cell."""

    def __init__(self, book: Any, document: Document) -> None:
        self._book = book
        self._document = document
        self._formats: dict[str, Any] = {}
        self._homes: dict[Figure, tuple[Any, int, int]] = {}
        self._formulas: dict[Figure, Term] = {}
        self._cells: list[tuple[Any, int, int, Figure, bool]] = []

    def write(self) -> None:
        statement = self._document.statement
        for page in statement.pages:
            self._page(page)
        everything = list(walk([*statement.figures, *(cell[3] for cell in self._cells)]))
        for figure in everything:
            if figure.formula:
                self._formulas[figure] = _shortened(figure, figure.formula, everything)[0]
        inputs = sorted((f for f in everything if not f.formula), key=_in_order)
        workings = [f for f in everything if f.formula and f not in self._homes]
        self._cover()
        self._list("Figures", "Every filed figure", statement.figures, are_home=False)
        self._list("Workings", "The steps between", sorted(workings, key=_in_order))
        self._list("Inputs", "Parameters and monthly totals, from the ledger", inputs)
        self._events(inputs)
        for cell in self._cells:
            self._figure(*cell)

    def _format(self, **properties: Any) -> Any:
        key = repr(properties)
        if key not in self._formats:
            self._formats[key] = self._book.add_format(properties)
        return self._formats[key]

    def _sheet(self, tab: str, title: str, widths: Sequence[int]) -> Any:
        taken = {sheet.name.lower() for sheet in self._book.worksheets()}
        base = re.sub(r"[\[\]:*?/\\']", " ", tab)
        names = (base[:31] if n == 1 else f"{base[:26]} {n}" for n in count(1))
        sheet = self._book.add_worksheet(next(name for name in names if name.lower() not in taken))
        report = self._document.report
        filer = self._document.cover.described.get("utility", report.book)
        sheet.write_string(0, 0, title, self._format(bold=True, font_size=13))
        sheet.write_string(1, 0, ". ".join([f"{filer}: {heading(report)}", *standing(report)]))
        witness = f"Position {report.position}, root {report.facts['root']}"
        sheet.write_string(2, 0, witness, self._format(font_size=9, font_color="#555555"))
        for column, width in enumerate(widths):
            sheet.set_column(column, column, width)
        sheet.hide_gridlines(2)
        sheet.set_landscape()
        sheet.fit_to_pages(1, 0)
        return sheet

    def _header(self, sheet: Any, row: int, titles: Sequence[str], numbers: Sequence[int]) -> None:
        for column, title in enumerate(titles):
            align = "right" if column in numbers else "left"
            style = self._format(bold=True, bottom=1, text_wrap=True, align=align)
            sheet.write_string(row, column, title, style)

    def _page(self, page: Page) -> None:
        width = max(len(table.columns) for table in page.tables)
        sheet, row = self._sheet(page.tab, page.title, [58] + [21] * max(2, width)), _FIRST_ROW
        for table in page.tables:
            if not table.rows:
                continue
            self._header(sheet, row, [table.title, *table.columns], range(1, width + 1))
            for row, line in enumerate(table.rows, row + 1):  # noqa: B020
                sheet.write_string(row, 0, line.label, self._format(bold=line.is_total))
                if line.formula:
                    sheet.write_string(
                        row, width + 1, line.formula[:32_000], self._format(indent=1)
                    )
                for column, figure in enumerate(line.cells, 1):
                    if figure:
                        self._cells.append((sheet, row, column, figure, line.is_total))
                        # A later page works out what an earlier one only states.
                        self._homes |= {figure: (sheet, row, column)} if figure.formula else {}
            row += 2

    def _list(
        self, tab: str, title: str, figures: Sequence[Figure], *, are_home: bool = True
    ) -> None:
        sheet = self._sheet(tab, title, [18, 14, 10, 34, 20, 10, 50])
        self._header(sheet, _FIRST_ROW, _COLUMNS, [_VALUE])
        sheet.freeze_panes(_FIRST_ROW + 1, 0)
        for row, figure in enumerate(figures, _FIRST_ROW + 1):
            place = figure.place
            memos = [entry.data.get("memo", "") for entry in figure.entries]
            note = "; ".join(filter(None, [figure.note, *memos]))
            cells = (place.party, place.pool, place.month, figure.name, "", figure.unit.name, note)
            for column, cell in enumerate(cells):
                if cell:
                    sheet.write_string(row, column, cell[:32_000])
            self._cells.append((sheet, row, _VALUE, figure, False))
            if are_home:
                self._homes[figure] = (sheet, row, _VALUE)

    def _figure(self, sheet: Any, row: int, column: int, figure: Figure, is_total: bool) -> None:
        def address(other: Figure) -> str:
            home, *cell = self._homes[other]
            return ("" if home is sheet else f"{quote_sheetname(home.name)}!") + str(
                xl_rowcol_to_cell(*cell)
            )

        style = {"num_format": _number_format(figure.shown), "bold": is_total}
        if self._homes[figure] != (sheet, row, column):
            formula = address(figure)
        elif figure.formula:
            formula = written(self._formulas[figure], address, spreadsheet=True)
            if _is_exact_sum(figure, places := min(figure.unit.most, 9)):
                # Binary noise in a sum would tip a later rounding that falls on a half.
                formula = f"ROUND({formula},{places})"
        else:
            blue = self._format(**style, font_color="#0000CC")
            sheet.write_number(row, column, float(figure.value), blue)
            return
        sheet.write_formula(row, column, f"={formula}", self._format(**style), float(figure.value))

    def _cover(self) -> None:
        """The workbook opens at it, though it comes after the exhibits."""
        report, cover = self._document.report, self._document.cover
        utility, wrapped = cover.described.get("utility", report.book), self._format(text_wrap=True)
        sheet = self._sheet("Cover", f"{utility}: {cover.title}", [72, 20, 20])
        sheet.activate()
        notes = (f"Note: {note}" for note in report.facts.get("notes", []))
        texts = [
            *(f"{name}: {value}" for name, value in cover_facts(report, cover)),
            *notes,
            REVIEW_NOTE,
        ]
        for row, said in enumerate(texts, _FIRST_ROW):
            sheet.write_string(row, 0, said, wrapped)
        self._header(
            sheet, top := _FIRST_ROW + len(texts) + 1, ["Rate", "In force", "Asked"], [1, 2]
        )
        for row, (asked, before) in enumerate(cover.rates, top + 1):
            sheet.write_string(row, 0, rate_label(asked, report), wrapped)
            if before:
                style = self._format(num_format=_number_format(before.value))
                sheet.write_number(row, 1, float(before.value), style)
            figure = self._document.statement.get(asked.figure, asked.party, asked.pool)
            assert figure
            self._cells.append((sheet, row, 2, figure, True))

    def _events(self, inputs: list[Figure]) -> None:
        report = self._document.report
        limit = max(1, _MAX_EVENTS // max(1, len(inputs)))
        sources = source_events(self._document.log, report.position, inputs, limit).values()
        events = {event["position"]: event for each in sources for event in each.events}
        title = "The events behind the inputs"
        if any(each.count > limit for each in sources):
            title += f": the first {limit:,} of each. The audit bundle has them all"
        sheet = self._sheet("Events", title, [10, 24, 10, 16, 12, 46, 18, 24, 50, 20, 40])
        self._header(sheet, _FIRST_ROW, [words(name) for name in tables.EVENT_COLUMNS], [0])
        sheet.freeze_panes(_FIRST_ROW + 1, 0)
        for row, position in enumerate(sorted(events), _FIRST_ROW + 1):
            sheet.write_number(row, 0, position)
            for column, cell in enumerate(
                tables.event_row(events[position], self._document.sold_in)[1:], 1
            ):
                sheet.write_string(row, column, str(cell)[:32_000], self._format(indent=1))


def _shortened(figure: Figure, term: Term, steps: list[Figure]) -> tuple[Term, int]:
    """A formula that fits a cell, and its count of references. Its parts are added to `steps`."""
    if isinstance(term, Figure) or not term.args:
        return term, 1
    parts = [_shortened(figure, arg, steps) for arg in term.args]

    def step(part: Term) -> tuple[Term, int]:
        unit = figure.unit._replace(most=12)
        steps.append(figure.place.figure(f"part_of_{figure.name}", part, unit))
        return steps[-1], 1

    while sum(size for _, size in parts) > _MAX_REFERENCES:
        if any(size > 1 for _, size in parts):
            parts = [step(part) if size > 1 else (part, 1) for part, size in parts]
        else:  # only sums, maxima and minima take so many, and they can be taken in runs
            args = [part for part, _ in parts]
            runs = (args[at : at + _MAX_REFERENCES] for at in range(0, len(args), _MAX_REFERENCES))
            parts = [
                step(Term(OPERATIONS[term.op](*(a.value for a in run)), term.op, run))
                for run in runs
            ]
    args = [part for part, _ in parts]
    shortened = term if args == list(term.args) else Term(term.value, term.op, args)
    return shortened, sum(size for _, size in parts)


def _in_order(figure: Figure) -> tuple[str, ...]:
    return figure.place.month, figure.place.pool, figure.place.party


def _is_exact_sum(figure: Figure, places: int) -> bool:
    def parts(term: Any) -> Iterator[Any]:
        if term.op in ("+", "-", "neg"):
            for arg in term.args:
                yield from parts(arg)
        else:
            yield term

    terms = list(parts(figure.formula))
    return len(terms) > 1 and all((term.value * 10**places).denominator == 1 for term in terms)


def _number_format(shown: str) -> str:
    places = len(shown.partition(".")[2])
    digits = "#,##0" + ("." + "0" * places if places else "")
    return f"{digits}_);({digits})"
