"""What a file's columns hold, for someone who is writing its mapping."""

import re
from collections.abc import Callable, Iterator
from contextlib import ExitStack, suppress
from itertools import compress, islice
from pathlib import Path
from typing import Any

from costbank.files.formats.detect import grids_of
from costbank.files.formats.grid import HEADER_WITHIN, Cell, Grid, text_of
from costbank.files.formats.numbers import is_number
from costbank.files.tables import cautions, doubts
from costbank.files.tables.amounts import Amounts, shown
from costbank.files.tables.cells import written_date
from costbank.files.tables.header import Header, cropped, find_header, likeliest_header
from costbank.files.tables.mapping import Mapping, toml
from costbank.files.tables.rows import BARE, CARRIED, LABELLED, RECORD, UNDATED, Rows
from costbank.files.tables.totals import Totals
from costbank_events.errors import Refusal

_MOST_VALUES = 200
_CELLS_LOOKED_AT = 500


def _month_of(cell: Cell) -> str:
    """The month that a cell plainly gives, or ''."""
    with suppress(Refusal):
        found = {when.iso_month for when in written_date(cell, None).values()}
        return found.pop() if len(found) == 1 else ""
    return ""


def _header(ways: list[Grid], mapping: Mapping) -> Header | None:
    """With no mapping, the row with months across; or the likeliest, with what sets it apart."""
    if header := mapping.is_for_foreign_layout and find_header(ways, mapping):
        return header
    likeliest = likeliest_header(ways, mapping)
    for grid in ways:
        with suppress(Refusal):
            for number, cells in islice(
                grid.rows(), likeliest.row + 2 if likeliest else HEADER_WITHIN
            ):
                has_figures = any(is_number(cell) and not _month_of(cell) for cell in cells)
                if len({_month_of(cell) for cell in cells} - {""}) > 1 and not has_figures:
                    titles = list(map(text_of, cells))
                    return Header(grid, number, titles, cells=titles)
    for height in () if mapping.header_rows or not likeliest else (1, 2, 3):
        header = likeliest_header(ways, mapping.model_copy(update={"header_rows": height}))
        titles = list(filter(None, header.titles)) if header else []
        if len(titles) == len(set(titles)):
            return header
    return likeliest


def sample_of(path: Path, settings: dict[str, Any], notify: Callable[[str], None]) -> "Sample":
    mapping = Mapping.model_validate(settings | {"ignore": ["?"]})
    with ExitStack() as cleanup:
        sheets = grids_of(path, mapping.encoding, mapping.sheet, cleanup, notify)
        found = (_header([cropped(way, mapping) for way in ways], mapping) for ways in sheets)
        if not (headers := list(filter(None, found))):
            raise Refusal(f"{path}: no row near the top looks like a header")
        header = max(headers, key=lambda each: sum(1 for _ in each.grid.rows()))
        sheet = header.grid.sheet if sheets[1:] else mapping.sheet
        settings = settings | {"sheet": sheet, "header_rows": header.height}
        return Sample(Rows(header, mapping), settings, [each.grid.sheet for each in headers])


class Sample:
    """Columns are known by their titles."""

    def __init__(self, rows: Rows, settings: dict[str, Any], sheets: list[str]) -> None:
        self.rows, self.settings = rows, settings
        self.sheets = sheets
        """Those that have a table."""
        self.titles = list(dict.fromkeys(filter(None, rows.header.titles)))
        amounts = Amounts(rows)
        self._amounts, self.main = amounts, amounts.main
        Totals(rows, amounts, [1] * len(rows))
        self._is_data = rows.mask(RECORD, BARE, LABELLED, UNDATED, CARRIED)
        if not any(amounts.values):
            # With no amounts to go by, a row of data is one that fills about as many cells as most.
            table = zip(*rows.columns, strict=True)
            widths = [sum(map(bool, cells)) * any(map(is_number, cells)) for cells in table]
            least = sorted(widths)[len(widths) // 2] * 0.6 if widths else 0
            self._is_data = bytes(
                bool(w) and (w >= least or rows.has_own_date[at]) and at not in rows.labelled
                for at, w in enumerate(widths)
            )
        self.sizes = list(compress(amounts.values, self._is_data))
        self._cells = {
            title: list(islice(filter(None, self._data(title)), _CELLS_LOOKED_AT))
            for title in self.titles
        }
        self.examples = {t: text_of(its[0])[:40] if its else "" for t, its in self._cells.items()}
        months = {t: month for t in self.titles if (month := _month_of(t)) and self.are_numbers(t)}
        self.across = months if len(months) > 1 else {}

    def column(self, title: str) -> int:
        return self.rows.header.titles.index(title)

    def _data(self, title: str) -> Iterator[Cell]:
        return compress(self.rows.columns[self.column(title)], self._is_data)

    def seen(self, title: str) -> set[str]:
        return set(map(text_of, self._cells[title]))

    def _are(self, title: str, fits: Callable[[Cell], object]) -> bool:
        cells = self._cells[title]
        return bool(cells) and sum(bool(fits(cell)) for cell in cells) > 0.6 * len(cells)

    def are_dates(self, title: str) -> bool:
        return self._are(title, self.rows.conventions.is_date)

    def are_numbers(self, title: str) -> bool:
        return self._are(title, is_number)

    def are_whole(self, titles: list[str]) -> bool:
        return all(
            self._are(t, lambda cell: re.fullmatch("P?[0-9]+", text_of(cell))) for t in titles
        )

    def are_cents(self, title: str) -> bool:
        """Some cells may lack them, as a spreadsheet drops the last zeros."""
        return any(re.search(r"[$€£]|[.,][0-9]{2}\D*$", each) for each in self.seen(title))

    def months(self, title: str) -> tuple[object, ...]:
        """Equal for two columns of dates that give each row the same month."""
        cells = filter(self.rows.conventions.is_date, self._data(title))
        return tuple(next(iter(written_date(cell, 1900).values()))[:2] for cell in cells)

    def has_gaps(self, role: str) -> bool:
        filled = [bool(cell) for cell in compress(self.rows.own.get(role, ()), self._is_data)]
        return bool(filled) and (filled[0] or role == "account") and not all(filled)

    def ambiguities(self) -> Iterator[tuple[str, list[str]]]:
        """The settings that the cells leave open, each with its choices."""
        refusals = [
            each for its in self._amounts.read.values() for each in its if type(each) is Refusal
        ]
        for cell in set(compress(self.rows.field("month"), self._is_data)) - {""}:
            try:
                self.rows.conventions.date("month", cell)
            except Refusal as refusal:
                refusals.append(refusal)
        found: dict[str, dict[str, None]] = {}
        for remedy, given in (offer for each in refusals for offer in each.remedies):
            found.setdefault(remedy.lower(), {})[given["value"]] = None
        return ((setting, list(choices)) for setting, choices in found.items())

    def sums(self, title: str) -> cautions.Sums:
        """By value; empty if there are too many to list."""
        cells = (
            self.rows.columns[self.column(title)]
            if title in self.titles
            else self.rows.field(title)
        )
        return cautions.sums_by(cells, self._amounts.values, self._is_data, _MOST_VALUES)

    def shown(self, sums: tuple[int, int, int]) -> str:
        added = f"{shown(sums[0], self.main)} in " * any(self.sizes)
        return f"{added}{sums[1]:,} row{'s' * (sums[1] > 1)}"

    def described(self, title: str, *, is_summed: bool) -> str:
        if is_summed and self.are_numbers(title):
            return (
                f"{toml(title)}, in all {sum(doubts.size_of(c) or 0 for c in self._data(title)):,}"
            )
        return f"{toml(title)}, such as {toml(self.examples[title])}"
