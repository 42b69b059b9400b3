"""Mending a draft until it is a sound clause: first by other guesses at units, then by leaving
units unchecked, and last by taking a row's saved values in place of its formula."""

import re
from collections.abc import Iterator, Mapping
from typing import Final

from costbank.files.worksheets.banks import resting_on
from costbank.files.worksheets.draft import LITERAL, Draft, Entry, Literal, clause_text
from costbank_events.errors import Refusal
from costbank_tariffs.clause.reading import read
from costbank_tariffs.clause.trial import checked
from costbank_tariffs.clause.units import UNCHECKED, measure_of

_UNITS: Final = ("$/kWh", "", "$", "kWh", "$/MWh", "cents/kWh", "$/therm", "$/Dth", "$/kW")
_MOST_BYTES_TRIED: Final = 3_000_000


def _mistakes(draft: Draft) -> dict[str, str]:
    """By the name that each is about."""
    found = (each.message for each in checked(clause_text(draft))[1] if not each.is_warning)
    return {(re.findall(r"^\w+\.(\w+)", each) or [""])[0]: each for each in reversed(list(found))}


def fit(draft: Draft, stated: Mapping[int, str]) -> None:
    """`stated` has the units that rows' labels give."""
    _try_units(draft, _try_thousands(draft, stated))
    while mistakes := _mistakes(draft):
        by_name = {each.name: each for each in draft.entries.values()}
        name, message = next(reversed(mistakes.items()))
        entry = by_name.get(name)
        if entry and entry.unit != UNCHECKED and not entry.is_typed and _is_of_units(draft, entry):
            continue
        if not (entry and entry.row and entry.text):
            raise Refusal(f"the workbook gives no sound clause: {message}")
        entry.kind, entry.text, entry.opening, entry.is_monthly = "input", "", None, True
        entry.values, entry.unit = entry.row.series.numbers, UNCHECKED
        cause = message.partition(": ")[2]
        entry.notes.append(
            f"NOT TRANSLATED: {entry.origin}: {cause}. The saved values are its events."
        )
    # The bill is only a guess, so it stays only if it is sound.
    for conversion in ("", " / 100", " / 1000", " * 10", " * 1000", None):
        draft.bill = conversion
        if not _mistakes(draft):
            break


def _is_of_units(draft: Draft, entry: Entry) -> bool:
    """Whether leaving its unit unchecked mends it. If so, it is left so."""
    before, entry.unit = entry.unit, UNCHECKED
    if entry.name in _mistakes(draft):
        entry.unit = before
    return entry.unit == UNCHECKED


def _misfits(draft: Draft, stated: Mapping[int, str]) -> tuple[list[Entry], int]:
    """The entries whose units do not fit or are not as their labels say, and the text's size."""
    clause, mistakes = read(text := clause_text(draft))
    wrong = {
        name
        for each in mistakes
        if not each.is_warning
        for name in re.findall(r"^\w+\.(\w+)", each.message)
    }
    found = []
    for number, entry in draft.entries.items():
        item = clause.items.get(entry.name)
        is_unlike = (
            item
            and number in stated
            and not measure_of(item.unit_name).fits(measure_of(stated[number]))
        )
        found += [entry] * (2 * (entry.name in wrong) + bool(is_unlike))
    return found, len(text)


def _try_thousands(draft: Draft, stated: Mapping[int, str]) -> Mapping[int, str]:
    """A sheet may say only in its title that kWh are in thousands. Gives the units that hold."""
    energy = [each for each in draft.of("input") if each.unit == "kWh"]
    larger = {number: "MWh" if unit == "kWh" else unit for number, unit in stated.items()}
    before = len(_misfits(draft, stated)[0])
    for each in energy:
        each.unit = "MWh"
    is_better = bool(energy) and len(_misfits(draft, larger)[0]) < before
    for each in energy:
        each.unit = "MWh" if is_better else "kWh"
        each.notes += ["GUESS: its kWh are thousands, as the formulas take them."] * is_better
    return larger if is_better else stated


def _try_units(draft: Draft, stated: Mapping[int, str]) -> None:
    misfits, size = _misfits(draft, stated)
    tries, is_better = _MOST_BYTES_TRIED // size, True
    while misfits and is_better:
        is_better = False
        for guess in _open_guesses(draft, misfits):
            for unit in (each for each in _UNITS if each != guess.unit):
                before, guess.unit, tries = guess.unit, unit, tries - 1
                if tries >= 0 and len(now := _misfits(draft, stated)[0]) < len(misfits):
                    misfits, is_better = now, True
                else:
                    guess.unit = before


def _open_guesses(draft: Draft, misfits: list[Entry]) -> Iterator[Entry | Literal]:
    texts = " ".join(f"{e.text} {' '.join(f's{n}' for _, n in e.terms)}" for e in misfits)
    beneath = [draft.entries[number] for number in sorted(resting_on(draft, texts))]
    yield from (each for each in beneath if each.kind == "input" and not each.is_unit_stated)
    for text in dict.fromkeys(each.text for each in (*misfits, *beneath)):
        literals = (draft.literals[int(number)] for number in LITERAL.findall(text))
        yield from (each for each in literals if each.value not in (0, 1, 2, 12, 100, 1000))
