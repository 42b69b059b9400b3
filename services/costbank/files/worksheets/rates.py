"""Telling which of a workbook's rows is the rate as it is filed, and which as it is billed."""

import re
from collections import Counter
from collections.abc import Callable
from decimal import Decimal
from itertools import pairwise

from costbank.files.worksheets.draft import Draft, Entry
from costbank.files.worksheets.patterns import REFERENCE, Read, Row, how_it_breaks, reads
from costbank_events import months

_LONGEST_LAG = 12


def find_rates(draft: Draft, prices: list[int], name_for: Callable[[str], str]) -> None:
    """`prices` are the rows that look like one. A rate's formula is then the name of its row."""
    entries = draft.entries
    found = _read_later(draft, prices) or _typed_later(draft, prices)
    found = found or _from_earlier_months(draft, prices, name_for)
    if not found:
        draft.notes.append(
            "GUESS: no row is a rate that is billed in a later month, so none is filed."
        )
        return
    draft.effective = Counter(lag for lag, _ in found.values()).most_common(1)[0][0]
    for number, (lag, billed) in found.items():
        if lag != draft.effective:
            continue
        filed = entries[number]
        shown = entries[billed] if billed is not None else filed
        rate = Entry("rate", name_for(_bare(shown)), f"Rate: {shown.label}")
        rate.text = f"s{number}"
        calendar = filed.row.calendar if filed.row else []
        draft.through = calendar or _filed_after(draft, number, billed)
        when = ", ".join(months.NAMES[each - 1] for each in draft.through) or "every month"
        rate.notes.append(
            f"GUESS: {filed.name} is the rate that is filed, after {when}, and it is first billed "
            f"{lag} month{'s' * (lag > 1)} later. The events give the rates that were in force."
        )
        own = draft.add(rate)
        rate.values = _in_force(draft, number, entries[billed] if billed is not None else None)
        if billed is not None:
            entries[billed] = _as_in_force(entries[billed], own)
        for entry in (each for each in entries.values() if each is not rate):
            entry.text = re.sub(rf"\bs{number}\[-{lag}\]", f"s{own}", entry.text)


def _filed_after(draft: Draft, number: int, billed: int | None) -> list[int]:
    """A row may work a rate out each month, and yet only some be billed. [] if all are."""
    if billed is None or not (row := draft.entries[billed].row):
        return []
    read = ((m, each) for m, shape in row.shapes.items() for each in reads(shape.text))
    taken = sorted({months.add(m, each.last) for m, each in read if each.number == number})
    if not (row.text or taken):
        taken = [months.add(month, -draft.effective) for month in _changes(row.series.numbers)]
    steps = Counter(months.between(*pair) for pair in pairwise(taken))
    is_held = bool(taken) and months.between(taken[0], draft.span[-1]) > draft.effective
    step = steps.most_common(1)[0][0] if steps else 12 if is_held else 1
    if step == 1 or 12 % step:
        return []
    ((phase, _),) = Counter(months.number(month) % step for month in taken).most_common(1)
    return [each for each in range(1, 13) if each % step == phase]


def _changes(values: dict[str, Decimal]) -> dict[str, Decimal]:
    return {m: new for (_, old), (m, new) in pairwise(sorted(values.items())) if new != old}


def _bare(entry: Entry) -> str:
    """Its name without the words that say when, or else with `rate` after it."""
    bare = re.sub(r"_(as_)?(billed|filed|applied|in_force|in_effect|for_next_\w+)$", "", entry.name)
    return bare if bare != entry.name else f"{bare} rate"


def _as_in_force(entry: Entry, rate: int) -> Entry:
    return Entry("line", entry.name, entry.label, entry.row, entry.origin, f"s{rate}")


def _in_force(draft: Draft, number: int, billed: Entry | None) -> dict[str, Decimal]:
    filed = draft.entries[number]
    saved = filed.row.series.numbers if filed.row else {}
    due = {
        months.add(month, draft.effective): value
        for month, value in saved.items()
        if month < draft.span[-1] and (not draft.through or months.number(month) in draft.through)
    }
    if billed and billed.row:
        unfiled = months.add(draft.span[-1], draft.effective)
        own = {m: value for m, value in billed.row.series.numbers.items() if m < unfiled}
        return {month: value for month, value in due.items() if month > draft.span[-1]} | own
    # In the first months, a formula that has no earlier rate to read has a number in its place.
    for entry in draft.entries.values():
        for month in entry.row.starts if entry.row else ():
            if entry.row and (value := stand_in(entry.row, month, number)) is not None:
                due.setdefault(month, value)
    return due


def stand_in(row: Row, month: str, number: int) -> Decimal | None:
    """What a first month's cell has where its row's pattern reads an earlier month of a series."""
    shape, parts = row.shapes.get(month), re.split(rf"\bs{number}\[-[0-9]+\]", row.text)
    if not shape or len(parts) < 2:
        return None
    if shape.text == "#".join(parts):
        return shape.slots[parts[0].count("#")].value
    return Decimal() if shape.text == "0".join(parts) else None


Found = dict[int, tuple[int, int | None]]
"""By the row that is filed: after how many months it is billed, and the row that shows that."""


def _read_later(draft: Draft, prices: list[int]) -> Found:
    found: Found = {}
    computed = [number for number in prices if draft.entries[number].text]
    for number, entry in draft.entries.items():
        if entry.row and (source := _repeated(entry.row, computed)):
            found[source.number] = -source.first, number
    for number, entry in draft.entries.items():
        for read in reads(entry.text) if number not in prices else ():
            if read.number in computed and read.first == read.last < 0:
                found.setdefault(read.number, (-read.first, None))
    return found


def _repeated(row: Row, prices: list[int]) -> Read | None:
    """The price of which a row gives the latest value, in whichever month that was set."""
    alone = {m: reads(s.text)[0] for m, s in row.shapes.items() if REFERENCE.fullmatch(s.text)}
    earlier = [
        r for r in alone.values() if r.last < 0 and r.number in prices and r.number != row.number
    ]
    if not earlier:
        return None
    source = Counter(each.number for each in earlier).most_common(1)[0][0]
    fitting = {
        m for m, read in alone.items() if read.last < 0 and read.number in (source, row.number)
    }
    later = [month for month in sorted([*row.shapes, *row.untranslated]) if month >= min(fitting)]
    if 2 * len(fitting) < len(later):
        return None
    if not REFERENCE.fullmatch(row.text):  # so it is not one plain lag, with its own breaks
        row.breaks = {m: how_it_breaks(row, m, "") for m in later if m not in fitting}
    lags = Counter(each for each in earlier if each.number == source)
    is_plain = REFERENCE.fullmatch(row.text) and reads(row.text)[0].number == source
    return lags.most_common(1)[0][0] if is_plain else max(lags)


def _typed_later(draft: Draft, prices: list[int]) -> Found:
    """The billed rate is typed in, and mostly changes to what a row gave some months before."""
    entries, found = draft.entries, Found()
    rows = {n: row.series.numbers for n in prices if (row := entries[n].row)}
    for billed in (n for n in rows if not entries[n].text):
        for filed in (n for n in rows if entries[n].text):
            row, changes = entries[filed].row, _changes(rows[billed])
            given = {m: v for m, v in rows[filed].items() if v and row and m not in row.starts}
            for lag in range(_LONGEST_LAG, 0, -1):
                pairs = [(v, changes.get(months.add(m, lag))) for m, v in given.items()]
                same = [abs(a - b) <= abs(a) / 200 for a, b in pairs if b is not None]
                if len(set(given.values())) > 1 and 2 * sum(same) > len(same) > 1:
                    found[filed] = lag, billed
    return found


def _from_earlier_months(draft: Draft, prices: list[int], name_for: Callable[[str], str]) -> Found:
    """A price that is worked out from earlier months alone was known, and filed, in the last."""
    entries, found = draft.entries, Found()
    for number in prices:
        entry = entries[number]
        users = (e for n, e in entries.items() if n not in prices)
        is_billed = any(Read(number, 0, 0) in reads(each.text) for each in users)
        lasts = [r.last for r in reads(entry.text) if entries[r.number].row]
        if is_billed and lasts and max(lasts) < 0 and "year_so_far" not in entry.text:
            lag = -max(lasts)

            def later(reference: re.Match[str], lag: int = lag) -> str:
                its, first, last = Read.of(reference)
                span = f"{first + lag}:{last + lag}" if first < last else first + lag
                return f"s{its}[{span}]" if span else f"s{its}"

            label = f"{entry.label}, as filed"
            filed = Entry("line", name_for(label), label, origin=entry.origin)
            filed.text = REFERENCE.sub(later, entry.text)
            found[draft.add(filed)] = lag, number
    return found
