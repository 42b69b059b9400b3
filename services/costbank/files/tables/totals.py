"""Deciding which rows only repeat others, and checking the totals that a table states."""

import re
from array import array
from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import cached_property
from itertools import pairwise
from operator import mul
from typing import NamedTuple

from costbank.files.formats.grid import Cell
from costbank.files.formats.numbers import read_number
from costbank.files.tables import sums
from costbank.files.tables.amounts import SIDES, Amounts, field_of, shown
from costbank.files.tables.columns import each_once
from costbank.files.tables.rows import (
    BALANCE,
    BARE,
    CARRIED,
    HEADING,
    LABELLED,
    OUTSIDE,
    RECORD,
    SKIPPED,
    TOTAL,
    UNDATED,
    Rows,
)
from costbank_events.errors import Refusal, quoted

_SECTIONS_KEPT = 200
_STATED = re.compile(
    r"(?i)\btotal\b[a-z $():=]{0,30}?([-($]{0,2}[0-9][0-9,.]*[.,][0-9]{2,3}\)?|[0-9]{5,})( |$)"
)


class Doubt(NamedTuple):
    """A reason to ask. Rows are known by their index, and columns by their number."""

    cause: str
    row: int | None = None
    column: int | None = None


class Gap(NamedTuple):
    """A stated total, and the sum that comes nearest to it, in thousandths."""

    stated: int
    added: int
    parts: int
    has_decimals: bool

    @property
    def size(self) -> int:
        return abs(self.stated - self.added)

    @property
    def is_rounding(self) -> bool:
        """Each printed part may hide half a cent, or half a unit if none shows decimals."""
        if self.has_decimals or self.added % 1000:
            return self.size <= 5 * (self.parts + 1)
        return self.size <= min(500 * (self.parts + 1), abs(self.added) // 1000)


class _Running:
    """The sum and the count of some amounts: so far, and where each section began."""

    def __init__(self, sizes: "array[int]") -> None:
        self._sizes, self._reached, self._now = sizes, 0, (0, 0)
        self._starts = [self._now]

    def reach(self, index: int) -> None:
        part, self._reached = self._sizes[self._reached : index], index
        self._now = self._now[0] + sum(part), self._now[1] + len(part) - part.count(0)

    def close_section(self) -> None:
        self._reached += 1
        self._starts[1:] = [*self._starts[1:][-_SECTIONS_KEPT:], self._now]

    def spans(self) -> Iterator[tuple[int, int]]:
        """A total row may close the last section, or several, or the whole table."""
        return ((self._now[0] - added, self._now[1] - parts) for added, parts in self._starts)


class Totals:
    """Leaves each row of `rows` with the kind that it has in the end."""

    def __init__(self, rows: Rows, amounts: Amounts, signs: Sequence[int]) -> None:
        """`signs` has 0 for each row that its values skip, and -1 for each that they negate."""
        self._rows, self._amounts, self._signs = rows, amounts, signs
        self._mapping, self._kinds = rows.mapping, rows.kinds
        self.doubts: list[Doubt] = []
        self.rounded: list[Doubt] = []
        self.checked = 0
        self.overruled = [i for i in rows.where(TOTAL, CARRIED) if self._is_overruled(i)]
        """Rows that say that they are totals or balances, and are taken all the same."""
        for index in self.overruled:
            self._kinds[index] = RECORD
        self._found, self.suspects = self._by_arithmetic()
        self._check_rows()
        self._check_balances()

    def _is_overruled(self, index: int) -> bool:
        has_date = self._rows.has_own_date[index] or self._kinds[index] == CARRIED
        return self._mapping.as_is and bool(has_date)

    def _traits(self) -> list[sums.Traits]:
        rows = self._rows

        def traits(kind: int, month: str, event_type: str, party: Cell, *has: bool) -> sums.Traits:
            shape = sum(bit << place for place, bit in enumerate(has))
            return sums.Traits(RECORD if kind >= SKIPPED else kind, shape, event_type, month, party)

        texts = (map(bool, its) for c, its in enumerate(rows.columns) if c not in rows.numeric)
        return list(
            each_once(traits, self._kinds, rows.months, rows.types, rows.field("party"), *texts)
        )

    def _by_arithmetic(self) -> tuple[dict[int, sums.Match], dict[int, sums.Match]]:
        """The totals, and the rows that seem to be. A total may count skipped rows, or not."""
        amounts, signs, traits = self._amounts, self._signs, self._traits()
        found: dict[int, sums.Match] = {}
        suspects: dict[int, sums.Match] = {}
        is_counted = self._rows.mask(*range(CARRIED))
        for weights in self._weights:
            values = array("q", map(mul, amounts.values, map(mul, weights, is_counted)))
            its = sums.Sums(values, amounts.grains, traits, is_told=self._mapping.subtotals)
            for ours, theirs in ((found, its.totals), (suspects, its.suspects)):
                for index, match in theirs.items():
                    parts = signs[min(match.far_end, index + 1) : max(match.far_end + 1, index)]
                    # A row that stands for skipped ones repeats nothing that is taken.
                    if self._kinds[index] >= UNDATED or (signs[index] and any(parts)):
                        ours[index] = match
        if self._mapping.as_is and not self._mapping.subtotals:
            found = {i: match for i, match in found.items() if self._kinds[i] >= UNDATED}
        suspects = {index: match for index, match in suspects.items() if index not in found}
        self._ask(suspects, [] if suspects else its.summing_block())
        return found, suspects

    @cached_property
    def _weights(self) -> list[Sequence[int]]:
        """The ways in which a total may count the rows. The last is as they are taken."""
        marked = self._rows.mask(UNDATED, TOTAL)
        signs = array(
            "b", (1 if is_marked else s for s, is_marked in zip(self._signs, marked, strict=True))
        )
        ways = [array("b", [1]) * len(signs), array("b", map(abs, signs)), signs]
        return [way for number, way in enumerate(ways) if way not in ways[number + 1 :]]

    def _ask(self, suspects: dict[int, sums.Match], blocks: Sequence[Sequence[int]]) -> None:
        numbers = self._rows.numbers
        for index, match in sorted(suspects.items())[:20]:
            near = index + (1 if match.far_end > index else -1)
            first, last = sorted((numbers[match.far_end], numbers[near]))
            what = (
                f"is the sum of rows {first} to {last}, and may be the total of them"
                if match.parts > 1
                else f"equals row {first}, and may be the total of it"
            )
            remedy = "If the table has subtotals, set subtotals = true in a mapping"
            self.doubts.append(Doubt(f"this row {what}. {remedy}", index))
        if blocks:
            whole, *parts = (f"{numbers[each[0]]} to {numbers[each[-1]]}" for each in blocks)
            heading = self._rows.headings().get(numbers[blocks[0][0]] - 1)
            line = f'block = "{heading}"' if heading else f'range = "{whole.replace(" to ", ":")}"'
            cause = (
                f"rows {whole} add up to the same as rows {' and '.join(parts)}, so together they "
                f"count twice. Pick one block in a mapping, as with {line}"
            )
            self.doubts.append(Doubt(cause, blocks[0][0]))

    @cached_property
    def _series(self) -> dict[int | str, list[_Running]]:
        """What a total may sum: a column, or the table's `net`, `debits` or `credits`."""
        amounts, is_counted = self._amounts, self._rows.mask(*range(CARRIED))
        sizes: dict[int | str, array[int]] = {"net": amounts.values}
        sizes.update(amounts.sizes.items())
        if amounts.has_indicator:
            sizes["debits"] = array("q", (max(each, 0) for each in amounts.values))
            sizes["credits"] = array("q", (min(each, 0) for each in amounts.values))
        return {
            name: [
                _Running(array("q", map(mul, its, map(mul, weights, is_counted))))
                for weights in self._weights
            ]
            for name, its in sizes.items()
        }

    def _gaps(self, index: int) -> dict[int, Gap]:
        """For each number in a row that may be a total."""
        amounts, found = self._amounts, {}
        stated = {c: str(its[index]) for c, its in amounts.read.items() if its[index]}
        sides = [c for c in stated if amounts.roles[c] in SIDES and amounts.sizes[c][index]]
        for column, text in stated.items():
            size, role = amounts.sizes[column][index], amounts.roles[column]
            if role in SIDES and sides and not size:
                continue
            ways: list[tuple[int, int | str]] = [(size, column)]
            ways += [(size, "net")] * (sides == [column])
            if role == "amount" and amounts.has_indicator:
                ways += [(-size, "net"), (abs(size), "debits"), (-abs(size), "credits")]
            gaps = (
                Gap(value, *span, "." in text)
                for value, name in ways
                for running in self._series[name]
                for span in running.spans()
            )
            found[column] = min(gaps, key=lambda gap: (gap.size, -gap.parts))
        return found

    def _check_rows(self) -> None:
        rows, amounts = self._rows, self._amounts
        if (total := rows.header.total) is not None:
            across = [amounts.sizes[column] for column in rows.header.across]
            for index, text in enumerate(amounts.read[total]):
                if text and type(text) is str:
                    added = sum(each[index] for each in across)
                    gap = Gap(amounts.sizes[total][index], added, len(across), "." in text)
                    self._check(gap, index, total)
        if not (asked := {*rows.where(BARE, LABELLED, UNDATED, TOTAL), *self._found}):
            return
        running = [each for its in self._series.values() for each in its]
        for index in sorted({*asked, *rows.where(CARRIED, HEADING, BALANCE)}):
            for each in running:
                each.reach(index)
            if index in asked:
                self._kinds[index] = TOTAL if self._is_total(index) else RECORD
            if self._kinds[index] != RECORD:
                for each in running:
                    each.close_section()

    def _is_total(self, index: int) -> bool:
        """`Sums` matches whole rows exactly. This checks each column, and allows for rounding."""
        if any(isinstance(its[index], Refusal) for its in self._amounts.read.values()):
            return False  # so that the cell is reported
        gaps, kind = self._gaps(index), self._kinds[index]
        adds_up = all(each.is_rounding for each in gaps.values())
        if match := self._found.get(index):
            has_columns = sum(bool(each.stated) for each in gaps.values()) > 1
            if not (adds_up or (has_columns and match.far_end < index)):
                self.checked += 1
                return True
        elif kind != TOTAL:
            parts = max((each.parts for each in gaps.values() if each.size), default=0)
            is_stated = any(each.stated for each in gaps.values())
            if not (adds_up and parts > 1 and is_stated) or self._mapping.as_is:
                return False
        elif not adds_up and self._mapping.as_is and self._rows.has_date[index]:
            self.overruled.append(index)
            return False
        for column, gap in gaps.items():
            self._check(gap, index, column)
        return True

    def _check(self, gap: Gap, index: int, column: int) -> None:
        self.checked += 1
        field = field_of(self._amounts.roles[column])
        stated, added, size = (shown(each, field) for each in (gap.stated, gap.added, gap.size))
        if not gap.is_rounding:
            cause = f"the total is {stated}, but its parts add up to {added}"
            self.doubts.append(Doubt(cause, index, column))
        elif gap.size:
            self.rounded.append(Doubt(f"by {size}", index, column))

    def _check_balances(self) -> None:
        """A row with a date and an amount is a balance if the rows between lead to the next one."""
        rows, values = self._rows, self._amounts.values
        if not (carried := rows.where(CARRIED)):
            return
        is_taken = rows.mask(RECORD)
        moves = [array("q", map(mul, values, map(mul, way, is_taken))) for way in self._weights]
        tied = {
            index
            for start, end in pairwise([-1, *carried])
            for opening in ((0, values[start]) if start >= 0 else (0,))
            if any(opening + sum(its[start + 1 : end]) == values[end] for its in moves)
            for index in ((start, end) if opening else (end,))
        }
        for index in carried:
            if index in tied or not (values[index] and self._signs[index]):
                self._kinds[index] = BALANCE
            else:
                cause = (
                    "this row has a date and an amount, but may be a balance. If so, leave it out "
                    f"with skip or range in a mapping: {quoted(' '.join(rows.texts(index)))}"
                )
                self.doubts.append(Doubt(cause, index))

    def stated_apart(self) -> Iterator[str]:
        """What is wrong with a total that stands above the header, or in a footer's text."""
        rows, amounts = self._rows, self._amounts
        last = rows.numbers[rows.kinds.rfind(RECORD)] if RECORD in rows.kinds else 0
        footer = (text for number, text in rows.headings().items() if number > last)
        notes = [each for each in (*rows.header.notes, *footer) if _STATED.search(each)]
        if not notes or OUTSIDE in rows.kinds or not any(amounts.values):
            return
        is_taken = rows.mask(RECORD)
        added = {
            abs(sum(size for size in map(mul, its, map(mul, way, is_taken)) if keeps(size)))
            for its in (amounts.values, *amounts.sizes.values())
            for way in self._weights
            for keeps in (bool, (0).__lt__, (0).__gt__)
        }
        net = sum(map(mul, amounts.values, map(mul, self._weights[-1], is_taken)))
        skip = self._mapping.skip if isinstance(self._mapping.skip, list) else []
        for note in (each for each in notes if not any(p.search(each) for p in skip)):
            with suppress(Refusal):
                texts = [found[1] for found in _STATED.finditer(note)]
                stated = [abs(v) * 1000 for t in texts for v in read_number(t).values.values()]
                self.checked += 1
                if added.isdisjoint(stated):
                    yield (
                        f"the file says {quoted(note)}, but its rows add up to "
                        f"{shown(net, amounts.main)}. If that is a total of something else, name "
                        "it under skip in a mapping"
                    )
