"""What a clause can compute, and yet looks like a slip. No figure depends on these."""

import re
from collections.abc import Iterator
from contextlib import suppress
from fractions import Fraction
from statistics import median_low
from typing import Final

from costbank_events import models, months
from costbank_events.errors import Incomplete
from costbank_tariffs.clause.cells import Cell, Missing, Result, index_of, place_of, result_of
from costbank_tariffs.clause.formula import Call, nodes
from costbank_tariffs.clause.inputs import EVENTS, reads
from costbank_tariffs.clause.model import Item
from costbank_tariffs.clause.signs import Signs
from costbank_tariffs.clause.statements import Worksheet
from costbank_tariffs.clause.units import DOLLARS, is_percent, measure_of
from costbank_tariffs.clause.values import Values
from costbank_tariffs.figures import Place, dollars, walk
from costbank_tariffs.findings import how_to_reverse
from costbank_tariffs.plausibility import EITHER
from costbank_tariffs.records import Entry
from costbank_tariffs.statement import Finding

_FAR: Final = 10
_FAR_BELOW: Final = 50
_PARTIES_LOOKED_AT: Final = 50
_STEADY_WITHIN: Final = 4
_TIMES_THE_COSTS: Final = 3
_LEAST_PERCENT: Final = Fraction(1, 1000)
_MOST_INTEREST: Final = Fraction(3, 100)
"""In a month."""
_NUDGE: Final = 1000
_AMOUNTS: Final = [measure_of(name).kind for name in ("kWh", "therms")]


def about_events(sheet: Worksheet, event_type: str, month: str, after: int) -> Iterator[Finding]:
    """Of a month's events that came after a position."""
    clause = sheet.texts.at(month)
    if event_type == models.ParameterSet.type:
        yield from _about_settings(sheet, month, after)
    elif event_type == models.BankAdjusted.type:
        yield from _about_late_openings(sheet, month, after)
    for item in clause.reading("cost", "quantity", "sales", "collection", "demand"):
        if EVENTS[item.event] == event_type and (item.least, item.most) != (None, None):
            for place in map(place_of, sheet.cells(item, month)):
                recorded = sheet.inputs.recorded(item, place)
                if recorded and (wrong := item.out_of_range(recorded.value)):
                    message = f"{item.name} is now {wrong}, so the month cannot be computed"
                    yield Finding("warning", "out_of_range", message, place)


def about_filing(sheet: Worksheet, period: list[str], rates: list[Cell]) -> Iterator[Finding]:
    book, through = sheet.book, period[-1]
    clause = sheet.texts.at(through)
    yield from (Finding("warning", "wrong_sign", said) for _, said in Signs(clause).doubts())
    for bank in clause.of("bank"):
        yield from _about_interest(sheet, bank, through)
    if not book.filings:
        yield from _about_empty_openings(sheet)
    yield from _about_rates(sheet, period, rates)
    yield from _about_year_to_date(sheet, period)
    # The first filing answers for the history that it reads, too.
    span = period if book.filings else sorted({*months.twelve(through), *period})
    for month in span:
        yield from _about_settings(sheet, month, 0)
        yield from _about_late_openings(sheet, month, 0)
        yield from _about_quantities(sheet, month)
    for item, ahead in clause.reach_ahead.items():
        if item.kind == "input":
            later = months.span(months.add(through, 1), months.add(through, ahead))
            yield from dict.fromkeys(_about_odd_months(sheet, item, [*span, *later]))
            yield from _about_old_forecast(sheet, item, through, ahead)


class _Nudged(Values):
    """A bank's month, had it opened with so much more."""

    def __init__(self, values: Values, bank: Cell, more: int) -> None:
        super().__init__(values.inputs, values)
        self._values, self._nudged, self._more = values, bank, more

    def _compute(self, cell: Cell) -> Result:
        _, bank, party, at = self._nudged
        if cell[3] >= at:
            return super()._compute(cell)
        value = self._values.get(cell)
        is_opening = (cell[1].key, *cell[2:]) == (bank.key, party, at - 1)
        return result_of(
            value + self._more if is_opening and isinstance(value, Fraction) else value
        )


def _about_interest(sheet: Worksheet, bank: Item, through: str) -> Iterator[Finding]:
    """It is measured, since a text may work interest out in any way, and call it anything."""
    clause = sheet.texts.at(through)
    if bank not in clause.resting_on(term for _, term in clause.sources(bank)):
        return
    growths, last = list[Fraction](), index_of(through)
    for _, _, party, _ in sheet.cells(bank, through)[:1]:
        for at in (last, last - 1):
            # The month before is not carried into a filing, and takes all the book's to work out.
            if at < sheet.values.opened or (
                at < last and max(growths, default=0) <= _MOST_INTEREST
            ):
                break
            cell = sheet.values.cell(clause, bank.name, party, at)
            with suppress(Incomplete):
                low, high = (_Nudged(sheet.values, cell, more).of(cell) for more in (0, _NUDGE))
                if isinstance(low, Fraction) and isinstance(high, Fraction):
                    growths.append((high - low) / _NUDGE - 1)
    # One month alone may bring a whole year's interest.
    if growths and (min(growths) > _MOST_INTEREST or max(growths) > 12 * _MOST_INTEREST):
        message = (
            f"{bank.name} earns {float(max(growths)):.1%} of itself in one month. If that is "
            "interest, write a yearly rate as 7.25% and not 7.25, and divide it by 12"
        )
        yield Finding("warning", "unusual_interest", message)


def _about_empty_openings(sheet: Worksheet) -> Iterator[Finding]:
    clause = sheet.texts.at(opened := sheet.book.opened)
    for bank in clause.of("bank") if clause.language > 1 else ():
        cells = ((*cell[:3], cell[3] - 1) for cell in sheet.cells(bank, opened))
        empty = [
            c[2] for c in cells if not any(f.totals for f in walk([sheet.values.adjustments(c)]))
        ]
        if empty:
            whose = f" for {empty[0]}" * bank.per_party
            whose += f" and {len(empty) - 1:,} more" * bool(empty[1:])
            message = (
                f"{bank.name} opened at zero{whose}, because no opening balance was given. Give "
                "it with a bank.adjusted of the kind brought_forward, even if it is 0"
            )
            yield Finding("note", "no_opening_balance", message, Place(month=opened))


def _about_settings(sheet: Worksheet, month: str, after: int) -> Iterator[Finding]:
    items, before = sheet.texts.at(month).items, dict[tuple[str, Place], Entry]()
    for entry in sheet.book.entries(models.ParameterSet.type, month, month):
        name, text, place = entry.data["name"], entry.data["value"], entry.place
        earlier, before[name, place] = before.get((name, place)), entry
        if entry.position <= after or not (item := items.get(name)):
            continue
        is_amount = item.monthly and measure_of(item.unit_name).kind in _AMOUNTS
        if earlier and is_amount and Fraction(earlier.data["value"]) != Fraction(text):
            message = (
                f"{name} of {text} replaces {earlier.data['value']} (event {earlier.position}), "
                'and does not add to it. To add them, use event = "quantity", of language 2'
            )
            yield Finding("warning", "setting_replaced", message, place)
        # Language 1 takes a percentage as it is typed, and its formulas divide by 100.
        least = _LEAST_PERCENT if item.language > 1 else Fraction(1, 4)
        if (
            is_percent(item.unit_name)
            and 0 < abs(Fraction(text)) < least
            and _is_in_percent(sheet, item)
        ):
            message = (
                f"{name} is {item.spelled(Fraction(text))}, a hundredth of a usual percentage. "
                + (
                    ""
                    if item.language > 1
                    else "This text wants 7.25, and 7.25% is read as 0.0725. "
                )
                + how_to_reverse(sheet.book, entry.position, entry.position)
            )
            yield Finding("warning", "unusual_amount", message, place)


def _is_in_percent(sheet: Worksheet, item: Item) -> bool:
    """In language 1, only if a formula that reads it divides by 100."""
    readers = (each for c in sheet.texts.clauses for each in c.items.values() if each.formula)
    return item.language > 1 or any(
        any(reference.name == item.name for reference in each.references)
        and re.search(rf"/\s*(100|1200)\b|{item.name}\s*%", each.written)
        for each in readers
    )


def _about_late_openings(sheet: Worksheet, month: str, after: int) -> Iterator[Finding]:
    book, clause = sheet.book, sheet.texts.at(month)
    for each in book.totals(models.BankAdjusted.type, month) if month >= book.opened else ():
        bank = sheet.inputs.bank_of(each.cell)
        if each.cell.kind != "brought_forward" or each.last <= after or not bank:
            continue
        references = (r for item in clause.of("input", "line") for r in item.references)
        is_read = any(r.name == bank.name and r.first < 0 for r in references)
        if is_read and not sheet.inputs.is_opening(bank, each.cell):
            message = (
                f"the balance brought forward moves {bank.name} in this month, so it is not in the "
                "month's opening balance and earns no interest in it. If it should, date it a "
                "month earlier"
            )
            place, amount = Place(each.cell.party, "", month), Fraction(each.cents, 100)
            yield Finding("warning", "brought_forward", message, place, amount)


def _about_quantities(sheet: Worksheet, month: str) -> Iterator[Finding]:
    """An invoice that came without its kWh leaves the sum short, and not missing."""
    for item in sheet.texts.at(month).reading("quantity"):
        now, before = (
            [t.cell for t in sheet.book.totals(EVENTS["quantity"], then)]
            for then in (month, months.add(month, -1))
        )
        billed = {(cell.account, cell.resource) for cell in now}
        had, has = (
            {(c.account, c.resource) for c in its if reads(item, c)} for its in (before, now)
        )
        for names in sorted((had - has) & billed) if has else ():
            message = (
                f"{' '.join(filter(None, names)) or 'a cost'} added to {item.name} the month "
                "before, and now has a cost with no quantity"
            )
            yield Finding("warning", "quantity_missing", message, Place(month=month))


def _about_year_to_date(sheet: Worksheet, period: list[str]) -> Iterator[Finding]:
    opened, clause = sheet.book.opened, sheet.texts.at(period[-1])
    into_year = (months.number(opened) - clause.year_starts) % 12
    if into_year and period[0] < months.add(opened, 12 - into_year):
        for item in (each for each in clause.items.values() if each.formula):
            assert item.formula
            if any(isinstance(node, Call) and node.op == "YTD" for node in nodes(item.formula)):
                message = (
                    f"YTD in {item.name} starts at the book's opening, {opened}, and leaves out "
                    "the year's earlier months. With language = 2 it reads them"
                )
                yield Finding("warning", "year_to_date", message)


def _about_old_forecast(
    sheet: Worksheet, item: Item, through: str, ahead: int
) -> Iterator[Finding]:
    if item.event == "parameter" and ahead and not item.lasts:
        for cell in sheet.cells(item, through)[:1]:
            place = place_of(cell).at(months.add(through, ahead))
            entry = sheet.inputs.setting(item.name, place, own_first=True)
            if entry and months.between(entry.month, place.month) >= 12:
                message = (
                    f"{item.name} is read ahead for {place.month}, and was last set for "
                    f'{entry.month}. If it is a forecast, set the new one. With lasts = "year", of '
                    "language 2, an old one is not used"
                )
                yield Finding("warning", "old_forecast", message, place)


def _about_odd_months(sheet: Worksheet, item: Item, span: list[str]) -> Iterator[Finding]:
    """A month of the other sign than the rest, or far smaller; for a parameter, or larger.

    A sum that is too large is found for every tariff. One that is too small cannot be, before the
    month is known to be whole.
    """
    if item.event == "collection":
        return
    around = months.span(months.add(span[0], -12), span[-1])
    for cell in sheet.cells(item, min(span[-1], max(span[0], sheet.book.opened)))[
        :_PARTIES_LOOKED_AT
    ]:
        found = ((m, sheet.inputs.recorded(item, place_of(cell).at(m), cell[0])) for m in around)
        # A setting counts once, in its own month.
        series = {
            month: figure.value
            for month, figure in found
            if figure and figure.value
            if item.event != "parameter" or figure.entries[0].month == month
        }
        for month in (each for each in span if each in series):
            others = [value for then, value in series.items() if then != month]
            usual = median_low(others) if others else Fraction()
            if not usual:
                continue
            ratio, (low, *_, high) = (
                series[month] / usual,
                sorted(e / usual for e in [usual, *others]),
            )
            # A series with seasons is held against its extremes. A wilder one shows nothing.
            if low < 1 / _FAR or high > _FAR:
                continue
            if low >= 1 / _STEADY_WITHIN and high <= _STEADY_WITHIN:
                low = high = Fraction(1)
            is_large = ratio > _FAR * high and item.event in ("parameter", "quantity")
            if is_large or (ratio < low / _FAR and (ratio > 0 or others[1:])):
                said = f"{item.spelled(series[month])}, and in other months about "
                said += item.spelled(usual)
                if not others[1:]:
                    said = " and ".join(f"{item.spelled(v)} in {m}" for m, v in series.items())
                    said += f". {EITHER}"
                place = place_of(cell).at(month if others[1:] else max(series))
                yield Finding("warning", "unusual_amount", f"{item.name} is {said}", place)


def _about_rates(sheet: Worksheet, period: list[str], rates: list[Cell]) -> Iterator[Finding]:
    collects: dict[Item, Fraction] = {}
    for cell in rates:
        rate, new = cell[1], sheet.values.of(cell)
        assert isinstance(new, Fraction)
        collects[rate] = collects.get(rate, 0) + new * _sold(sheet, cell)
        if (rate.least, rate.most) == (None, None):
            yield from _about_distance(sheet, cell, new)
    if any(collects.values()) and (behind := _costs_behind(sheet, period)):
        for rate, monthly in collects.items():
            if abs(monthly) * len(period) > _TIMES_THE_COSTS * behind:
                message = (
                    f"the new rate {rate.name} would {'collect' if monthly > 0 else 'refund'} "
                    f"{dollars(abs(monthly))} a month, and the period's costs and the balance "
                    f"before it come to {dollars(behind)}. Check the units of what it rests on"
                )
                yield Finding("warning", "unusual_rate", message, amount=monthly)


def _about_distance(sheet: Worksheet, cell: Cell, new: Fraction) -> Iterator[Finding]:
    clause, rate, _, _ = cell
    place = place_of(cell)
    last = months.add(place.month, clause.effective - 1)
    old = sheet.inputs.rate(rate, place.at(last)).value
    if not (old and new) or 1 / _FAR_BELOW < abs(new / old) < _FAR:
        return
    # An adjustment swings about zero, so it is held against the year's largest.
    largest = max(abs(sheet.inputs.rate(rate, place.at(m)).value) for m in months.twelve(last))
    empties = any(each.kind == "bank" for each in clause.resting_on([rate]))
    if abs(new) >= _FAR * largest or (abs(new) < abs(old) and not empties):
        message = (
            f"the new rate {rate.name} is {rate.spelled(new)}, far from the {rate.spelled(old)} in "
            "force. Check the units of what it rests on"
        )
        yield Finding("warning", "unusual_rate", message, place)


def _sold(sheet: Worksheet, cell: Cell) -> Fraction:
    """The dollars that one unit of a rate collects on the month's sales; 0 if unknown."""
    clause, rate, _, _ = cell
    for sales in clause.reading("sales", "demand"):
        priced = measure_of(rate.unit_name).times(measure_of(sales.unit_name))
        if priced.kind == DOLLARS.kind:
            sold = sheet.inputs.recorded(sales, place_of(cell))
            return sold.value * priced.size if sold else Fraction()
    return Fraction()


def _costs_behind(sheet: Worksheet, period: list[str]) -> Fraction:
    book = sheet.book
    moving = (EVENTS["cost"], models.BankAdjusted.type)
    totals = [each for month in period for kind in moving for each in book.totals(kind, month)]
    if not any(each.cell.type == moving[0] for each in totals):
        return Fraction()
    clause, before = sheet.texts.at(period[0]), index_of(max(period[0], book.opened)) - 1
    opening = (
        sheet.values.of(sheet.values.cell(clause, bank.name, party, before))
        for bank in clause.of("bank")
        for party in (book.parties if bank.per_party else [""])
    )
    held = sum(abs(each) for each in opening if not isinstance(each, Missing))
    return Fraction(sum(abs(each.cents) for each in totals), 100) + held
