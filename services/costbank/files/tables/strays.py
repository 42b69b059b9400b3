"""Rows that look like events and sum nothing exactly, but whose words and place say otherwise."""

import re
from collections.abc import Iterator

from costbank.files.tables import sums
from costbank.files.tables.mapping import Mapping
from costbank.files.tables.rows import DATES, Row
from costbank_events.errors import quoted

_BALANCE = re.compile(
    r"\bbal(ances?)?\b\W*($|[0-9]|as (of|at)|brought|carried|forward)|\bytd\b|year.to.date"
    r"|\b(beg|open|start|prior|prev|end|clos)\w*\.?( \w+)? bal(ances?)?\b",
    re.IGNORECASE,
)
_NOT_ACTUAL = re.compile(r"\b(budget(ed)?|forecast|(prior|last) year)\b", re.IGNORECASE)
_NEARLY = 50
"""A total that is out by less than one part in this many was meant to be one."""
_MOST = 1000

Stray = tuple[int, str]
"""A row's number, and what it seems to be."""


class Strays:
    """Rows are known by their index in the table's `Sums`."""

    def __init__(self, mapping: Mapping) -> None:
        self._mapping = mapping
        self._balances: dict[int, str] = {}
        self._labelled: list[int] = []
        self._footer: list[int] = []
        self._is_after_total = False

    def observe(self, row: Row, index: int) -> None:
        if row.kind == "total":
            self._is_after_total = True
            return
        if self._is_after_total and self._mapping.fill_down:
            self._is_after_total = not row.own.keys() & {*self._mapping.fill_down, *DATES}
            self._footer = [*self._footer, index] if self._is_after_total else []
        if "type" in row.own:
            return
        if row.kind == "labelled" and len(self._labelled) < _MOST:
            self._labelled.append(index)
        texts = (text for text in row.texts if _BALANCE.search(text))
        if len(self._balances) < _MOST and (text := next(texts, "")):
            self._balances[index] = text

    def found(self, its: sums.Sums, headings: dict[int, str]) -> Iterator[Stray]:
        def is_event(index: int) -> bool:
            is_inside = 0 <= index < len(its.rows)
            return is_inside and its.traits[index][0] < sums.UNDATED and index not in its.totals

        def is_unexplained(index: int) -> bool:
            return is_event(index) and bool(its.values[index]) and index not in its.suspects

        skip = "If so, leave it out with skip or range in a mapping"
        balances = self._balances if 2 * len(self._balances) <= len(its.rows) else {}
        for index in filter(is_unexplained, balances):
            if not (is_event(index - 1) and is_event(index + 1)):
                yield (
                    its.rows[index],
                    f"{quoted(balances[index])} may be a balance or a total to date. {skip}",
                )
        for index in filter(is_unexplained, self._labelled):
            if index not in balances and not is_event(index + 1):
                first = next(i for i in range(index, -1, -1) if not is_event(i - 1))
                added, shape = sum(its.values[first:index]), its.traits[index][1]
                is_near = abs(its.values[index] - added) * _NEARLY < abs(added)
                is_sparse = all(each[1] & ~shape for each in its.traits[first:index])
                if index - first > 1 and (is_near or is_sparse):
                    rows = f"rows {its.rows[first]} to {its.rows[index - 1]}"
                    yield (
                        its.rows[index],
                        f"this seems to be the total of {rows}, but it does not equal their sum",
                    )
        for index in list(filter(is_unexplained, self._footer))[:20]:
            yield (
                its.rows[index],
                "it stands below the last total, and only fill_down makes it an event. It may be "
                f"a footnote. {skip}",
            )
        others = [row for row, text in headings.items() if _NOT_ACTUAL.search(text)]
        first_event = next((its.rows[i] for i in range(len(its.rows)) if is_event(i)), 0)
        for row in others[:20]:
            if row > first_event > 0 and is_event(its.rows.index(row) + 1):
                yield (
                    row,
                    f"the rows under {quoted(headings[row])} would be added to those above. Pick "
                    "one block in a mapping, with block or range",
                )
