"""Telling that a row is like an earlier one but for its amount, id and free text.

Most rows of a long export are. What was worked out for the earlier row then holds for it too.
"""

import re
from collections.abc import Callable, Sized
from operator import itemgetter
from typing import Any

from costbank.files.formats.grid import Cell, Number
from costbank.files.tables.amounts import Amounts
from costbank.files.tables.header import Header
from costbank.files.tables.mapping import Mapping
from costbank.files.tables.qualifiers import word_in
from costbank.files.tables.rows import LABELLED, Row, Sorter
from costbank_events.models import CollectionRecorded, CostRecorded

_IN_CENTS = re.compile(r"(-(?!0\.00)|)(0|[1-9][0-9]{0,14})\.[0-9]{2}").fullmatch
# In lower case, which is several times quicker to search than ignoring the case.
_ODD_WITHIN = re.compile(rf"{LABELLED.pattern}|e\+[0-9]|\n").search
_ODD_START = re.compile(r"#|err:|[0-9.)]*$").match
MOST_LOOKS = 50_000
_UNLIKE = (None, "")


def _is_odd(text: str) -> object:
    """It may be a total's label, an error, a number that has lost digits, or spilled cents."""
    return _ODD_WITHIN(text := text.lower()) or _ODD_START(text)


class Likeness:
    def __init__(self, header: Header, mapping: Mapping, amounts: Amounts) -> None:
        roles = header.roles
        self.id_column, self.memo_column, self._amount = (
            roles.get(r, [None])[0] for r in ("id", "memo", "amount")
        )
        self._width = len(header.titles)
        is_plain = not (
            header.across
            or amounts.has_indicator
            or mapping.fill_down
            or mapping.skip
            or mapping.scale
            or mapping.flip_sign
            or "id" in mapping.constants
            or mapping.block
            or mapping.range
            or mapping.account_headings
            or "" in mapping.columns.values()
            or mapping.decimal == "comma"
            or any(len(roles.get(role, [])) > 1 for role in ("id", "memo", "amount"))
        )
        self._others = header.unused if mapping.is_for_foreign_layout else []
        free = {self.id_column, self.memo_column, self._amount, *self._others}
        fixed = [column for column in range(self._width) if column not in free]
        self._fixed: Callable[[list[Cell]], Any] = itemgetter(*fixed) if fixed else lambda _: "all"
        if not is_plain or self._amount is None:
            self._width = -1

    def of(self, cells: list[Any]) -> tuple[object, str]:
        """What the row has in common with others, or None; and its amount as the contract spells
        it."""
        if len(cells) != self._width:
            return _UNLIKE
        amount = cells[self._amount]  # type: ignore[index]
        if type(amount) is Number:
            whole, _, cents = amount.text.partition(".")
            amount = f"{whole}.{cents:0<2}" if not amount.text.startswith("0") else ""
        if type(amount) is not str or not _IN_CENTS(amount):
            return _UNLIKE
        if self.id_column is not None:
            id = cells[self.id_column]
            if type(id) is not str or not id or (not id.isdigit() and _is_odd(id)):
                return _UNLIKE
        memo = "" if self.memo_column is None else cells[self.memo_column]
        if type(memo) is not str or (memo and _is_odd(memo)):
            return _UNLIKE
        if not self._others:  # the same as below, and quicker
            return (self._fixed(cells), not memo, amount[0] == "-"), amount
        for column in self._others:
            if type(text := cells[column]) is str and LABELLED.search(text):
                return _UNLIKE
        words = [word_in(cells[column]) for column in self._others]
        return (self._fixed(cells), not memo, amount[0] == "-", *words), amount

    def stands_for_others(self, row: Row, sorter: Sorter, known: Sized) -> bool:
        is_summed = row.type in (CostRecorded.type, CollectionRecorded.type)
        has_one_amount = not row.own.keys() & {"debit", "credit"}
        return (
            row.kind == "record"
            and is_summed
            and has_one_amount
            and sorter.named_above
            and len(known) < MOST_LOOKS
        )
