"""Drafting a clause and its events from a workbook's formulas."""

import re
from collections import Counter
from decimal import Decimal
from functools import partial
from itertools import pairwise
from pathlib import Path
from typing import Final

from costbank.files.worksheets import guesses
from costbank.files.worksheets.banks import find_banks, find_kin, resting_on, turn_banks
from costbank.files.worksheets.draft import Draft, Entry, Literal
from costbank.files.worksheets.fitting import fit
from costbank.files.worksheets.formulas import SLOT, Formulas, Slot, Translator, read_formulas
from costbank.files.worksheets.layout import Layout, Series, plain_label
from costbank.files.worksheets.patterns import Row, find_pattern, is_typed, reads, row_of
from costbank.files.worksheets.rates import find_rates
from costbank_events import months
from costbank_events.errors import Refusal, TooLarge

MAX_ROWS: Final = 250
MAX_MONTHS: Final = 360


def draft_of(path: Path, layout: Layout) -> Draft:
    span = sorted({month for series in layout.series for month in series.values})
    if len(layout.series) > MAX_ROWS or months.between(span[0], span[-1]) >= MAX_MONTHS:
        raise TooLarge(
            f"{path} has {len(layout.series):,} rows of months, from {span[0]} to {span[-1]}. A "
            f"draft takes up to {MAX_ROWS} rows and {MAX_MONTHS} months"
        )
    formulas = read_formulas(path, layout)
    if not any(spot in formulas.texts for each in layout.series for spot in each.spots.values()):
        raise Refusal(
            f"{path} has no formulas under its months. `costbank mapping` imports its values"
        )
    if not any(each.spots[m] in formulas.texts for each in layout.series for m in each.numbers):
        values = (value for each in layout.series for value in each.values.values())
        causes = (each.cause for each in values if not isinstance(each, Decimal))
        raise Refusal(f"{path}: {next(causes, 'no formula under its months gives a number')}")
    return _Drafter(path, layout, formulas).draft


def _span_in_use(layout: Layout, formulas: Formulas) -> list[str]:
    """Formulas are often filled in ahead of the figures, and so are forecasts."""
    typed = Counter(
        month
        for series in layout.series
        # A number that is typed over a formula is not one of its month's inputs.
        if 2 * sum(spot in formulas.texts for spot in series.spots.values()) <= len(series.spots)
        for month, value in series.numbers.items()
        if value and series.spots[month] not in formulas.texts
    )
    filled = {month for series in layout.series for month in series.numbers}
    last = max(
        (m for m, count in typed.items() if 2 * count > max(typed.values())), default=max(filled)
    )
    return months.span(min(filled), last)


class _Drafter:
    def __init__(self, path: Path, layout: Layout, formulas: Formulas) -> None:
        self._layout, self._formulas = layout, formulas
        self._name_for = partial(guesses.name_for, taken={"total"})
        span, translator = _span_in_use(layout, formulas), Translator(layout, formulas)
        rows = [row_of(n, series, span, translator) for n, series in enumerate(layout.series)]
        begins = {row.number: self._begins(row, span) for row in rows}
        for row in rows:
            find_pattern(row, begins)
        self.draft = draft = Draft(self._title(path), path.name, span, span[0])
        self._parameters: dict[str, int] = {}
        read = {r.number for row in rows for s in row.shapes.values() for r in reads(s.text)}
        # A lone number under the months is an assumption.
        rows = [r for r in rows if r.number in read or r.text or len(r.series.values) > 1]
        labels = Counter(plain_label(row.series.label) for row in rows)
        for row in rows:
            draft.entries[row.number] = self._entry(row, labels[plain_label(row.series.label)] > 1)
        for row in (each for each in rows if each.text):
            draft.entries[row.number].text = self._with_slots(row)
        find_kin(draft)
        starts = Counter(
            s.year_starts for row in rows for s in row.shapes.values() if s.year_starts
        )
        draft.year_starts = starts.most_common(1)[0][0] if starts else 1
        found = {row.number: (self._unit(row.series), row.series.numbers.values()) for row in rows}
        find_rates(draft, [n for n, its in found.items() if guesses.is_price(*its)], self._name_for)
        draft.opened = self._opening_month(begins)
        find_banks(draft, {n for n, its in found.items() if its[0].unit == "$"}, self._name_for)
        self._give_first_months()
        fit(draft, {n: its[0].unit for n, its in found.items() if its[0].is_stated})
        turn_banks(draft, self._name_for)

    def _begins(self, row: Row, span: list[str]) -> str:
        """A row of typed values is zero where it is empty. One of formulas has not yet begun."""
        own = [month for month in span if month in row.series.values] or span
        if all(map(is_typed, row.shapes.values())):
            others = (m for s in self._layout.series if len(s.values) > 1 for m in s.values)
            return own[0] if 2 * len(own) > len(span) else min(others, default=span[0])
        return own[0]

    def _title(self, path: Path) -> str:
        sheet = next(iter(self._layout.headers), None)
        cells = self._layout.sheets[sheet.sheet] if sheet else {}
        alone = (cells.get((row, 0)) for row in range(2) if (row, 1) not in cells)
        texts = [cell for cell in alone if isinstance(cell, str)]
        is_title = sheet and sheet.row > 1 and texts
        return " ".join(": ".join(texts).split())[:200] if is_title else path.stem

    def _unit(self, series: Series) -> guesses.Guess:
        spot = series.spots[max(series.values)]
        number_format = self._formulas.formats.get(spot, "")
        return guesses.unit_of(series.label, series.section, number_format, series.numbers.values())

    def _entry(self, row: Row, is_namesake: bool) -> Entry:
        series = row.series
        label = (
            f"{series.section}: {series.label}" if is_namesake and series.section else series.label
        )
        label = label or f"Row at {series.where}"
        unit = self._unit(series)
        words = (
            f"{series.label} {unit.unit.replace('$', 'amount')}"
            if is_namesake and not row.text
            else series.label
        )
        entry = Entry("line", self._name_for(words or label), label[:200], row, series.where)
        if row.text:
            written = (self._formulas.texts.get(spot, "") for spot in series.spots.values())
            if any("IFERROR(" in each.upper() for each in written):
                entry.notes.append("IFERROR is left out: what cannot be computed is missing.")
            return entry
        entry.kind, (entry.unit, entry.is_unit_stated) = "input", unit
        span = self.draft.span
        entry.values = {month: value for month, value in series.numbers.items() if month >= span[0]}
        changes = sum(a != b for a, b in pairwise(v for _, v in sorted(entry.values.items())))
        entry.is_monthly = 3 * changes > len(entry.values) or unit.unit in ("$", "kWh", "MWh")
        formulas = [m for m, shape in row.shapes.items() if reads(shape.text)]
        entry.is_typed = 2 * len([*formulas, *row.untranslated]) < len(row.series.values)
        if odd := sorted([*formulas, *row.untranslated]):
            cause = row.untranslated.get(odd[0], "its row repeats no one formula")
            more = f", and {len(odd) - 1} more" if odd[1:] else ""
            entry.notes.append(
                f"NOT TRANSLATED: {series.spots[odd[0]]}{more}: {cause}. The saved values are its "
                "events."
            )
        if any(
            month not in entry.values for month in span if month >= min(entry.values, default="")
        ) or 2 * len(entry.values) <= len(span):
            entry.text, entry.is_monthly = "0", True
            entry.notes.append("GUESS: an empty cell is zero, as the workbook takes it.")
        return entry

    def _with_slots(self, row: Row) -> str:
        slots = iter(row.slots)
        return re.sub(SLOT, lambda _: self._slot(row, next(slots)), row.text)

    def _slot(self, row: Row, changes: dict[str, Slot]) -> str:
        draft, first = self.draft, next(iter(changes.values()))
        if len(changes) == 1 and not first.spot:
            draft.literals.append(Literal(first.value))
            return f"k{len(draft.literals) - 1}"
        values = {month: slot.value for month, slot in changes.items()}
        values[draft.span[0]] = values.pop(min(values))
        label = first.label or f"Number in {row.series.label}"
        key = repr((plain_label(label), sorted(values.items())))
        if key not in self._parameters:
            number_format = self._formulas.formats.get(first.spot, "") if first.spot else ""
            entry = Entry("input", self._name_for(label), label[:200], values=values)
            entry.unit, entry.is_unit_stated = guesses.unit_of(
                first.label, "", number_format, values.values()
            )
            entry.origin = str(first.spot or row.series.where)
            if not first.spot:
                entry.notes.append(
                    f"GUESS: a parameter, since it changes in {months.listed(sorted(values)[1:])}."
                )
            self._parameters[key] = max(len(self._layout.series), max(draft.entries) + 1)
            draft.entries[self._parameters[key]] = entry
        return f"s{self._parameters[key]}"

    def _opening_month(self, begins: dict[int, str]) -> str:
        """The first in which a row that carries itself forward moves. Before it is history."""
        draft, firsts = self.draft, []
        for number, entry in draft.entries.items():
            is_carried = entry.kind == "line" and number in resting_on(draft, entry.text)
            if entry.row and is_carried and entry.row.text and not entry.row.calendar:
                first = begins[number]
                is_only_opening = first in entry.row.starts and any(
                    begins.get(each.number, "") > first for each in reads(entry.row.text)
                )
                firsts.append(months.add(first, is_only_opening))
        return max(firsts, default=draft.span[0])

    def _give_first_months(self) -> None:
        """A bank cannot start without what a line's formula cannot give for the first months."""
        draft = self.draft
        terms = " ".join(f"s{number}" for bank in draft.of("bank") for _, number in bank.terms)
        for entry in (draft.entries[number] for number in sorted(resting_on(draft, terms))):
            if entry.kind != "line" or entry.opening is not None or not entry.row:
                continue
            starts = (month for month in entry.row.starts if month >= draft.opened)
            if first := [month for month in starts if self._lacks_history(entry, month)]:
                entry.kind, entry.is_monthly = "input", True
                entry.unit, entry.is_unit_stated = self._unit(entry.row.series)
                entry.values = {m: entry.row.series.numbers.get(m, Decimal()) for m in first}
                when = months.listed(first)
                entry.notes.append(f"Its saved values stand in {when}, before its formula can.")

    def _lacks_history(self, entry: Entry, month: str) -> bool:
        for number, first, _ in reads(entry.text):
            source = self.draft.entries[number]
            is_given = source.kind == "bank" or source.opening is not None or source.text == "0"
            if (
                source.row
                and not is_given
                and months.add(month, first) < min(source.row.series.values)
            ):
                return True
        return False
