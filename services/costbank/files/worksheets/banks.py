"""Making a bank of a row that carries itself forward."""

import re
from collections.abc import Callable
from decimal import Decimal

from costbank.files.worksheets.draft import Draft, Entry, clause_text
from costbank.files.worksheets.patterns import REFERENCE, Read, reads
from costbank.files.worksheets.rates import stand_in
from costbank_events import months
from costbank_tariffs.clause.reading import read as read_clause
from costbank_tariffs.clause.signs import Signs

Terms = list[tuple[int, str]]
"""What a formula adds (1) and subtracts (-1)."""


def resting_on(draft: Draft, text: str) -> set[int]:
    """The entries that computing a formula computes. Banks and rates are read, and not computed."""
    queue = list(dict.fromkeys(each.number for each in reads(text)))
    for number in queue:
        entry = draft.entries[number]
        if entry.kind not in ("bank", "rate") and entry.opening is None:
            queue += {each.number for each in reads(entry.text)} - set(queue)
    return set(queue)


def find_banks(draft: Draft, money: set[int], name_for: Callable[[str], str]) -> None:
    """A row that rests on its own past and is no money becomes a line with `before_opening`."""
    entries = draft.entries
    lagged = {r.number for each in entries.values() for r in reads(each.text) if r.first < 0}
    sums = {n: _as_balance(draft, n) for n in sorted(lagged) if entries[n].kind == "line"}
    for number in sorted(sums, key=lambda each: sums[each] is None):
        entry = entries[number]
        if number not in resting_on(draft, entry.text):
            continue
        _open(draft, number, sums[number])
        if number not in money:
            continue
        terms = [(1, f"{entry.text}-s{number}[-1]")]
        if found := sums[number]:
            terms, passed = found
            draft.carriers |= dict.fromkeys(passed, number)
        entry.kind, entry.text = "bank", ""
        for sign, text in terms:
            entry.terms.append((sign, _banked(draft, entry, text, name_for)))


def turn_banks(draft: Draft, name_for: Callable[[str], str]) -> None:
    """Of a sound draft. A balance with the other sign stays as a line, so no formula changes."""
    signs = Signs(clause := read_clause(clause_text(draft))[0])
    for number, entry in list(draft.entries.items()):
        if entry.kind == "bank" and signs.is_backwards(clause.items[entry.name]):
            label = f"Owed by customers: {entry.label}"
            bank = Entry("bank", name_for("owed by customers"), label, origin=entry.origin)
            bank.terms = [(-sign, term) for sign, term in entry.terms]
            bank.unit, bank.opening = entry.unit, -(entry.opening or Decimal())
            bank.notes.append(
                f"GUESS: {entry.name} is positive when customers are owed, since costs lower it or "
                "revenue raises it. A bank is positive when they owe, so this has the other sign."
            )
            draft.turned[number] = draft.add(bank)
            entry.kind, entry.text = "line", f"-s{draft.turned[number]}"
            entry.terms, entry.opening = [], None


def find_kin(draft: Draft) -> None:
    """What is added up is of one kind, so a row's total may say what the row does not."""
    sums = {
        number: [int(text[1:]) for _, text in terms]
        for number, entry in draft.entries.items()
        if entry.text and (terms := _terms(entry.text))
        if all(sign > 0 and re.fullmatch(r"s[0-9]+", text) for sign, text in terms)
    }
    for number, entry in draft.entries.items():
        for own in (totals := [number]):
            totals += (n for n, parts in sums.items() if own in parts and n not in totals)
        others = (part for total in totals[1:] for part in sums[total])
        entry.kin = [draft.entries[each].label for each in (*totals[1:], *others)]


def _split(text: str, at: str) -> list[str]:
    """At those signs that stand outside any bracket, each of which starts its part."""
    parts, depth, before = [""], 0, ""
    for letter in text:
        depth += (letter in "([") - (letter in ")]")
        if not depth and letter in at and before not in ("", "*", "/", "+", "-"):
            parts.append("")
        parts[-1], before = parts[-1] + letter, letter
    return parts


def _terms(text: str, sign: int = 1) -> Terms:
    if len(parts := _split(text, "+-")) > 1 and len(_split(text, "<>=")) == 1:
        return [term for part in parts for term in _terms(part, sign)]
    if text[0] in "+-" and len(_split(text, "<>=")) == 1:
        return _terms(text[1:], -sign if text[0] == "-" else sign)
    inside = re.fullmatch(r"(?:SUM)?\((.*)\)", text)
    if inside and len(_split(text, "*/<>=")) == 1 and ":" not in text and "year" not in text:
        return [t for arg in _split(inside[1], ",") for t in _terms(arg.removeprefix(","), sign)]
    return [(sign, text)]


def _as_balance(draft: Draft, number: int) -> tuple[Terms, list[int]] | None:
    """If a row is its own last value plus other things: those, and the rows that sum them."""
    own = (1, f"s{number}[-1]")

    def opened(text: str, sign: int, path: list[int]) -> tuple[Terms, list[int]]:
        terms, passed = Terms(), list[int]()
        for its, part in _terms(text, sign):
            read = reads(part)[0] if REFERENCE.fullmatch(part) else None
            if (
                read
                and read == Read(read.number, 0, 0)
                and read.number not in path
                and len(path) < 6
            ):
                inner = draft.entries[read.number]
                if inner.kind == "line":
                    more, through = opened(inner.text, its, [*path, read.number])
                    if own in more:
                        terms, passed = terms + more, [*passed, read.number, *through]
                        continue
            terms.append((its, part))
        return terms, passed

    text = draft.entries[number].text
    rounded = re.fullmatch(r"ROUND\((.*),2\)", text)
    is_rounded = rounded and len(_split(text, "+-*/")) == 1
    terms, passed = opened(rounded[1] if rounded and is_rounded else text, 1, [number])
    if terms.count(own) != 1:
        return None
    return [each for each in terms if each != own and each[1] != "0"], passed


def _open(draft: Draft, number: int, balance: tuple[Terms, list[int]] | None) -> None:
    """Its value in the month before the book opens."""
    entry, month = draft.entries[number], draft.opened
    assert entry.row
    saved = entry.row.series.numbers
    found = [saved.get(months.add(month, -1))]
    found += (stand_in(e.row, month, number) for e in draft.entries.values() if e.row)
    if balance and month in saved:
        rows = (
            draft.entries[reads(t)[0].number].row if re.fullmatch(r"s\d+", t) else None
            for _, t in balance[0]
        )
        moves = [
            row and sign * row.series.numbers.get(month, Decimal())
            for (sign, _), row in zip(balance[0], rows, strict=True)
        ]
        found += [] if None in moves else [saved[month] - sum(each or 0 for each in moves)]
    entry.opening = next((each for each in found if each is not None), None)
    if entry.opening is None:
        entry.opening = saved.get(month, Decimal()) if entry.row.calendar else Decimal()
        entry.notes.append(f"GUESS: it was {entry.opening:f} before {month}.")


def _is_in_cents(draft: Draft, text: str, depth: int = 0) -> bool:
    for _, part in _terms(text):
        is_alone = len(_split(part, "*/")) == 1
        if is_alone and re.fullmatch(r"ROUND\w*\(.*,(-[0-9]+|[012])\)", part):
            continue
        entry = draft.entries[reads(part)[0].number] if REFERENCE.fullmatch(part) else None
        if not entry or depth > 6:
            return False
        is_recorded = entry.kind == "bank" or entry.event in ("cost", "collection")
        if not (
            is_recorded or (entry.kind == "line" and _is_in_cents(draft, entry.text, depth + 1))
        ):
            return False
    return True


def _banked(draft: Draft, bank: Entry, text: str, name_for: Callable[[str], str]) -> int:
    """The entry that a bank adds or subtracts for a term. It must be whole cents."""
    number = reads(text)[0].number if re.fullmatch(r"s[0-9]+", text) else None
    is_new = number is not None and number not in (each for _, each in bank.terms)
    if number is not None and is_new and _is_in_cents(draft, text):
        return number
    if number is None or not is_new or draft.entries[number].kind != "line":
        label = f"{bank.label}: change"
        number = draft.add(Entry("line", name_for(label), label, origin=bank.origin, text=text))
    entry = draft.entries[number]
    if not _is_in_cents(draft, entry.text):
        entry.text = f"ROUND({entry.text},2)"
        entry.notes.append("It is rounded here, since a bank holds whole cents.")
    return number
