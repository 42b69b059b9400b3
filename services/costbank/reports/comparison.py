"""A comparison with an analyst's own worksheet, and the report of a draft, as text."""

from collections.abc import Iterator, Mapping, Sequence
from fractions import Fraction
from typing import Any, Final

from costbank.reports.text import inert, number, table
from costbank_tariffs.figures import dollars

Json = Mapping[str, Any]

DIFFERENCE_COLUMNS: Final = (
    *("cell", "label", "month", "party", "pool", "figure", "unit"),
    *("in_file", "expected", "difference", "in_book", "note"),
)
_LISTED: Final = 40
_BALANCES: Final = {
    "in_file": "In the workbook",
    "odd_cells": "  less what the odd cells moved it by",
    "other": "  less rounding and other differences",
    "by_formula": "Had every cell and rate followed its formula",
    "value": "In the draft, with the rates that were billed",
}


def _count(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def _some(
    title: str, rows: Sequence[Sequence[object]], columns: Sequence[str], *numbers: int
) -> str:
    more = f"\nand {len(rows) - _LISTED:,} more; --format json lists all" if rows[_LISTED:] else ""
    return f"{title}\n{table(columns, rows[:_LISTED], numbers)}{more}" if rows else ""


def _figure(each: Json) -> str:
    return ", ".join(filter(None, (each["figure"], each["party"], each["pool"])))


def _amounts(each: Json) -> list[str]:
    return [number(each[name]) for name in ("in_file", "expected", "difference")]


def _differences(title: str, found: Sequence[Json]) -> str:
    rows = [[e["cell"], e["label"], e["month"], *_amounts(e), e["note"]] for e in found]
    columns = ["Cell", "Row", "Month", "In the file", "Expected", "Difference"]
    columns += ["Note"] * any(each["note"] for each in found)
    return _some(title, [row[: len(columns)] for row in rows], columns, 3, 4, 5)


def _verdict(result: Json) -> str:
    compared, differing = result["compared"], result["differing"]
    first, rows = len(result["first_differences"]), len(result["matched"])
    left = sum("not compared" in each["note"] for each in result["matched"])
    said = f"Compared {_count(compared, 'cell')} in {_count(rows, 'row')}: "
    if first:
        said += f"{differing:,} differ, of which no earlier one explains {first:,}."
    elif differing:
        said += f"all agree, {differing:,} of them but for earlier rounding."
    else:
        said += "all agree."
    said += f" Some months of {_count(left, 'row')} could not be compared." * bool(left)
    unmatched = len(result["unmatched"])
    return said + f" {_count(unmatched, 'row')} did not match." * bool(unmatched)


def comparison(result: Json) -> Iterator[str]:
    matched = [
        [
            each["cells"],
            each["label"],
            _figure(each),
            each["compared"],
            each["differing"],
            each["note"],
        ]
        for each in result["matched"]
    ]
    yield _some("Matched", matched, ["Cells", "Row", "Figure", "Compared", "Differ", "Note"], 3, 4)
    unmatched = [[each["cells"], each["label"]] for each in result["unmatched"]]
    title = "Not matched. To compare a row, give a name in the clause the row's label."
    yield _some(title, unmatched, ["Cells", "Row"])
    if absent := result["not_in_file"]:
        yield f"Not in the file: {', '.join(absent[:_LISTED])}" + ", ..." * bool(absent[_LISTED:])
    title = (
        "First differences. Expected is what the book's formula gives from the file's other cells."
    )
    yield _differences(title, result["first_differences"])
    yield _verdict(result) + " Inputs and rates in force are taken as recorded."


def _break(each: Json) -> str:
    said = f"{each['cell']}, {each['label']}, {each['month']}: {each['how']}."
    if not each["difference"]:
        return said
    shown, right, error = (text.strip() for text in _amounts(each))
    if not Fraction(each["difference"]):
        return f"{said} Its value is the same."
    said += f"\n    It shows {shown}; its row's formula gives {right}. The difference is {error}."
    kept = "\n    The events keep it, as the rate that was billed, so it counts as agreeing."
    said += kept * bool(each["is_kept"])
    for effect in each["effects"]:
        first, last = (dollars(Fraction(effect[name])) for name in ("amount", "last_amount"))
        said += f"\n    That moves {effect['bank']} by {first} in {effect['month']}"
        said += f", and by {last} in {effect['last_month']}" * (
            effect["month"] != effect["last_month"]
        )
        said += "."
    return said + "\n    It has moved no balance so far." * (not each["effects"])


def _list(title: str, lines: Sequence[str]) -> str:
    shown = ["\n".join(map(inert, line.split("\n    "))).replace("\n", "\n    ") for line in lines]
    more = [f"and {len(lines) - _LISTED:,} more; --format json lists all"] * bool(lines[_LISTED:])
    return "\n  ".join([title, *shown[:_LISTED], *more]) if lines else ""


def _balance(each: Json) -> str:
    title = f"{each['bank']} in {each['month']}"
    if each["value"] and each["value"] == each["in_file"] == each["by_formula"]:
        return f"{title}: {number(each['value']).strip()}, as in the workbook."
    rows = [[words, number(each[name]) or "not known"] for name, words in _BALANCES.items()]
    return _some(title, rows, ["Balance", "$"], 1)


def draft(report: Json) -> Iterator[str]:
    counts = ", ".join(_count(report[f"{k}s"], k) for k in ("input", "line", "bank", "rate"))
    yield f"Drafted {counts}, with events through {report['through']}."
    guesses: dict[str, list[str]] = {}
    for each in report["guesses"]:
        guesses.setdefault(each["name"], []).append(each["note"])
    said = [
        f"{name}: " * bool(name) + "; ".join(n.removesuffix(".") for n in notes)
        for name, notes in guesses.items()
    ]
    yield _list("Guesses, each marked in the clause:", said)
    left = [f"{each['name']}: {each['note']}" for each in report["not_translated"]]
    yield _list("Not translated, and left as inputs:", left)
    yield _list(
        "Cells that break their row's pattern:", [_break(each) for each in report["breaks"]]
    )
    if "not_checked" in report:
        yield f"The draft was NOT checked against the workbook: {report['not_checked']}"
        return
    named = {each["cell"] for each in report["breaks"]}
    others = [e for e in report["comparison"]["first_differences"] if e["cell"] not in named]
    yield _differences("Other cells that the draft does not reproduce:", others)
    given = f" Of the cells, {report['given']:,} are inputs or billed rates, and were only copied."
    yield _verdict(report["comparison"]) + given
    yield from map(_balance, report["balances"])
