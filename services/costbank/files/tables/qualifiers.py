"""Columns that are not read, but that say how an amount is meant: its side, unit or currency."""

import json
from collections.abc import Iterator
from typing import Final

from costbank.files.formats.grid import Cell
from costbank.files.tables import cells
from costbank.files.tables.amounts import Amounts
from costbank.files.tables.header import Header
from costbank.files.tables.mapping import Mapping
from costbank.files.tables.rows import Row
from costbank.files.tables.signs import Sign, size_of
from costbank_events.errors import quoted

_ENERGY = {"kwh": 1, "mwh": 1000, "gwh": 1_000_000}
_CURRENCIES = {"usd", "cad", "mxn", "eur", "gbp", "jpy", "chf", "aud", "inr", "cny"}
WORDS: Final = frozenset({*cells.SIDES, *_ENERGY, *_CURRENCIES})
_OTHER = "?"


def word_in(cell: Cell) -> str:
    """One of `WORDS`; or else only whether the cell is empty."""
    if type(cell) is str and (word := cell.lower()) in WORDS:
        return word
    return "" if cell == "" else _OTHER


class Qualifiers:
    def __init__(self, header: Header, amounts: Amounts, mapping: Mapping) -> None:
        self._header, self._amounts, self._mapping = header, amounts, mapping
        read = {*amounts.roles, *(c for its in header.roles.values() for c in its)}
        untitled = [c for c, title in enumerate(header.titles) if not title and c not in read]
        self._words: dict[int, set[str]] = {c: set() for c in (*header.unused, *untitled)}
        self._has_negatives = False

    def observe(self, row: Row) -> None:
        for column, words in self._words.items():
            words.add(word_in(row.cells[column]))
        if self._words and not self._has_negatives:
            self._has_negatives = (size_of(row.own.get("amount", "")) or 0) < 0

    def signs(self) -> Iterator[Sign]:
        for column, words in self._words.items():
            title, said = json.dumps(self._header.titles[column], ensure_ascii=False), words - {""}
            otherwise = f"; or ignore = [{title}] if it does not bear on them" * (title != '""')
            if said and (cause := self._cause(title, said, has_gaps="" in words)):
                yield column, cause + otherwise

    def _cause(self, title: str, said: set[str], *, has_gaps: bool) -> str:
        roles = self._header.roles
        if said <= cells.SIDES.keys() and "amount" in roles:
            credits = {word for word in said if cells.SIDES[word] < 0}
            # A lone C beside some rows may mean that they have cleared.
            is_mixed = said - credits or (has_gaps and any(word[1:] for word in credits))
            if credits and is_mixed and not (self._has_negatives or self._amounts.has_indicator):
                first = "Mark the debits too, and set" if has_gaps else "Set"
                return (
                    f"it marks credits, and the amounts have no signs. {first} indicator = "
                    f"{title} under [columns]"
                )
        if said <= _ENERGY.keys() and "kwh" in roles and "kwh" not in self._mapping.scale:
            if len(said) > 1:
                return "it gives several units for the sales. Import each unit's rows on their own"
            if (scale := _ENERGY[min(said)]) > 1:
                return f"it says that the sales are not in kWh. Set scale = {{ kwh = {scale} }}"
        if said <= _CURRENCIES and len(said) > 1 and not self._is_in_one_currency():
            listed = " and ".join(quoted(word.upper()) for word in sorted(said))
            return f"the amounts are in {listed}. Convert them to one currency"
        return ""

    def _is_in_one_currency(self) -> bool:
        titles = (self._header.titles[c].lower() for c in self._amounts.roles)
        marks = ("$", "local", " lc", "base", "home", *_CURRENCIES)
        return all(any(mark in title for mark in marks) for title in titles)
