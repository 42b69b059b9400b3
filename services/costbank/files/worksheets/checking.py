"""Trying a draft in a scratch ledger, and holding it against the workbook that it came from."""

from collections.abc import Callable, Iterator
from decimal import Decimal
from fractions import Fraction
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, Final, NamedTuple

from costbank.files.recording.importing import Job, import_files
from costbank.files.worksheets.comparing import compare
from costbank.files.worksheets.draft import Draft, Entry, clause_text, events_text
from costbank.files.worksheets.drafting import draft_of
from costbank.files.worksheets.layout import read_layout
from costbank.usecases.querying.book_query import BookQuery
from costbank.usecases.recording.clauses import adopt
from costbank_events.errors import Refusal
from costbank_projections.read import open_ledger
from costbank_tariffs.book import Book
from costbank_tariffs.clause.inputs import Inputs
from costbank_tariffs.clause.reworking import Reworked
from costbank_tariffs.clause.texts import Texts
from costbank_tariffs.figures import DOLLARS, RATIO, plain
from costbank_tariffs.records import Key

_MOST_EFFECTS: Final = 100


class Drafted(NamedTuple):
    clause: str
    events: str
    report: dict[str, Any]


def drafted(path: Path, book: str, notify: Callable[[str], None]) -> Drafted:
    draft = draft_of(path, layout := read_layout(path, notify))
    clause, events = clause_text(draft), events_text(draft, book)
    report: dict[str, Any] = {"book": book, "month": draft.opened, "through": draft.span[-1]}
    report |= {f"{kind}s": len(draft.of(kind)) for kind in ("input", "line", "bank", "rate")}
    remarks = [("", note) for note in draft.notes] + list(draft.remarks())
    for key, mark in (("guesses", "GUESS: "), ("not_translated", "NOT TRANSLATED: ")):
        marked = [(name, note) for name, note in remarks if note.startswith(mark)]
        report[key] = [{"name": name, "note": note.removeprefix(mark)} for name, note in marked]
    with open_ledger(None) as ledger, TemporaryDirectory() as folder:
        (file := Path(folder, "events.csv")).write_text(events, "utf-8", newline="")
        adopt(ledger, book, draft.opened, clause)
        try:
            import_files(ledger, Job([file]))
            query = BookQuery(ledger, book)
            report["comparison"] = compare(query, layout, last=draft.span[-1]).as_json()
            given = {
                e.name for e in draft.entries.values() if e.kind == "input" or _is_billed(draft, e)
            }
            matched = report["comparison"]["matched"]
            report["given"] = sum(each["compared"] for each in matched if each["figure"] in given)
        except Refusal as refusal:
            report["not_checked"] = str(refusal).replace(str(file), file.name)
        effects = _Effects(draft, BookQuery(ledger, book).book)
        report["breaks"] = list(effects.of_breaks())
        report["balances"] = list(effects.balances(report["breaks"]))
    return Drafted(clause, events, report)


def _key(entry: Entry) -> Key:
    return "", "", entry.name


def _is_billed(draft: Draft, entry: Entry) -> bool:
    """Whether it shows a rate in force, which the events give as the workbook has it."""
    return any(entry.text == f"s{n}" for n, each in draft.entries.items() if each.kind == "rate")


class _Effects:
    """Each is worked out with the one cell changed, and every rate following its formula.

    A balance has the workbook's sign here.
    """

    def __init__(self, draft: Draft, book: Book) -> None:
        self._draft, self._inputs = draft, Inputs(book, Texts.of(book))
        self._span = [month for month in draft.span if month >= draft.opened]
        saved = {
            (_key(entry), month): Fraction(entry.row.series.numbers.get(month, 0))
            for entry in draft.entries.values()
            if entry.row
            for month in (*entry.row.series.numbers, *entry.row.breaks)
        }
        # By each balance of the workbook: its bank, and the sign that it shows that with.
        self._banks = {each: (_key(each), 1) for each in draft.of("bank") if each.row}
        for row, bank in ((draft.entries[n], draft.entries[b]) for n, b in draft.turned.items()):
            self._banks[row] = _key(bank), -1
            saved |= {
                (_key(bank), m): -value for (key, m), value in saved.items() if key == _key(row)
            }
        self._saved = Reworked(self._inputs, saved, always_filed=True)
        self._sound = Reworked(self._inputs, {}, always_filed=True)

    def _value(self, values: Reworked, entry: Entry, month: str) -> Fraction | None:
        key, sign = self._banks.get(entry, (_key(entry), 1))
        value = values.value(key, month)
        return value and sign * value

    def balances(self, breaks: list[dict[str, Any]]) -> Iterator[dict[str, str]]:
        """From the workbook's to the book's `value`, which has the rates that were in force."""
        values, month = Reworked(self._inputs, {}), self._draft.span[-1]
        effects = [e for each in breaks for e in each["effects"] if e["last_month"] == month]
        for bank in self._banks:
            saved = bank.row.series.numbers.get(month) if bank.row else None
            shown = None if saved is None else Fraction(_text(Fraction(saved), is_money=True))
            sound, value = (self._value(each, bank, month) for each in (self._sound, values))
            odd = sum(
                (Fraction(e["last_amount"]) for e in effects if e["bank"] == bank.name), Fraction()
            )
            amounts = {"in_file": shown, "odd_cells": odd, "by_formula": sound, "value": value}
            amounts["other"] = None if shown is None or sound is None else shown - odd - sound
            texts = {name: _text(each, is_money=True) for name, each in amounts.items()}
            yield {"bank": bank.name, "month": month, **texts}

    def of_breaks(self) -> Iterator[dict[str, Any]]:
        entries = self._draft.entries
        found = sorted((m, n) for n, e in entries.items() if e.row for m in e.row.breaks)
        for count, (month, number) in enumerate(found):
            entry = entries[number]
            assert entry.row
            series, item = entry.row.series, self._inputs.texts.at(month).items[entry.name]
            saved = series.values.get(month, Decimal())
            shown = Fraction(saved) if isinstance(saved, Decimal) else None
            right = self._value(self._saved, entry, month)
            error = None if shown is None or right is None else shown - right
            amounts = {"in_file": shown, "expected": right, "difference": error}
            yield {
                "cell": str(series.spots[month]),
                "label": series.label,
                "month": month,
                "how": entry.row.breaks[month],
                "is_kept": _is_billed(self._draft, entry) and month in series.numbers,
                "unit": item.unit_name,
                **{k: _text(v, is_money=item.unit_name == "$") for k, v in amounts.items()},
                "effects": list(self._on_banks(number, month, error))
                if error and count < _MOST_EFFECTS
                else [],
            }

    def _on_banks(self, number: int, month: str, error: Fraction) -> Iterator[dict[str, str]]:
        entries = self._draft.entries
        given = {}
        # A bank's terms pass over the rows in which the workbook sums it up.
        for entry in (entries[n] for n in {number, self._draft.carriers.get(number, number)}):
            key, sign = self._banks.get(entry, (_key(entry), 1))
            if (sound := self._sound.value(key, month)) is not None:
                given[key, month] = sound + sign * error
        broken = Reworked(self._inputs, given, always_filed=True)
        for bank, (key, sign) in self._banks.items():
            moves = {}
            for then in (each for each in self._span if each >= month):
                ours, theirs = (each.value(key, then) for each in (self._sound, broken))
                theirs = given.get((key, then), theirs)
                if ours is not None and theirs is not None:
                    moves[then] = sign * (theirs - ours)
            if first := next(
                (then for then, move in moves.items() if abs(move) >= Fraction(1, 200)), ""
            ):
                yield {
                    "bank": bank.name,
                    "month": first,
                    "amount": _text(moves[first], is_money=True),
                    "last_month": max(moves),
                    "last_amount": _text(moves[max(moves)], is_money=True),
                }


def _text(value: Fraction | None, *, is_money: bool) -> str:
    return "" if value is None else plain(value, DOLLARS if is_money else RATIO)
