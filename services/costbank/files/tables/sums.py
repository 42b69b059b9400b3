"""Finding the rows and blocks of a table that sum others, whatever they are called.

Amounts can add up by chance, the more easily the rounder they are. So each match gets the chance
that it would arise in an ordinary table of this size. A row that looks like the others counts as
evidence only if that chance is small.
"""

from array import array
from collections import Counter
from collections.abc import Iterable, Sequence
from functools import cached_property
from itertools import combinations, groupby, islice, pairwise
from math import gcd, lgamma, log
from typing import Final, NamedTuple

RECORD, BARE, LABELLED, UNDATED, TOTAL, HEADING = range(6)
_UNLIKELY: Final = 0.003
_WORTH_NOTING = 0.02
_PARTS_LOOKED_AT = 200
_SUMS_KEPT = 50_000
_BLOCKS_COMPARED = 60
_CENT = 10

Traits = tuple[int, int, str, str]
"""A row's kind, a bit for each of its cells that is filled, its month, and its type of event."""


class Match(NamedTuple):
    """A row that equals the sum of a run of rows. Rows are known by their index."""

    far_end: int
    parts: int
    chance: float
    is_anchored: bool
    """The run ends at the table's edge, a heading or another total."""
    is_sparse: bool
    """The row lacks a cell that its parts have, and none of them has its shape."""


class Sums:
    """A table's rows, each as a few numbers. Amounts are in thousandths."""

    def __init__(self) -> None:
        self.rows, self.values, self.grains = array("q"), array("q"), array("q")
        self.keys = array("q")
        """A hash of what the row is about."""
        self.traits: list[Traits] = []
        self.totals: dict[int, Match] = {}
        """Rows that are totals for certain."""
        self.suspects: dict[int, Match] = {}
        """Rows that could be events, but seem to be totals."""
        self._found: dict[int, Match] = {}

    def add(self, row: int, value: int, grain: int, key: int, traits: Traits) -> None:
        self.rows.append(row)
        self.values.append(value)
        self.grains.append(grain)
        self.keys.append(key)
        self.traits.append(traits)

    @cached_property
    def _times(self) -> Counter[int]:
        step = len(self.values) // 100_000 + 1
        return Counter(self.values[::step])

    def _is_leaf(self, index: int) -> bool:
        return self.traits[index][0] < UNDATED and index not in self._found

    def judge(self, *, is_told: bool) -> None:
        """`is_told` says that the table has subtotals, so that every match counts."""
        count = len(self.values)
        for turn, order in enumerate([range(count), range(count - 1, -1, -1)] * 2):
            before = len(self._found)
            self._scan(order, is_told)
            if turn and before == len(self._found):
                break
        unsure: dict[int, Match] = {}
        for index, match in self._found.items():
            kind = self.traits[index][0]
            is_sure = kind >= UNDATED or (
                kind == LABELLED and match.is_anchored and match.parts > 1
            )
            (self.totals if is_sure or is_told else unsure)[index] = match
        self._judge_by_shape(unsure)
        if self._is_beyond_chance(m for i, m in unsure.items() if i not in self.totals):
            self.suspects |= {i: m for i, m in unsure.items() if i not in self.totals}

    def _scan(self, order: range, is_told: bool) -> None:
        """Each row against the runs of rows that come just before it in `order`."""
        values, traits, found, total = self.values, self.traits, self._found, 0
        # For each running sum, where it was last reached.
        anchors = {0: order.start - order.step}
        reached = dict(anchors)
        for index in order:
            value, kind = values[index], traits[index][0]
            if value and total - value in reached and index not in found:
                start = reached[total - value]
                run = range(index - order.step, start, -order.step)
                self._consider(index, run, total - value in anchors, is_told)
            if kind >= UNDATED or index in found:
                anchors[total] = index
            else:
                total += value
            reached[total] = index
            if not index % 1024 and len(reached) > _SUMS_KEPT + len(anchors):
                reached = anchors | dict(
                    islice(reached.items(), len(reached) - _SUMS_KEPT // 10, None)
                )

    def _consider(self, index: int, run: range, is_anchored: bool, is_told: bool) -> None:
        value, (kind, shape, _, type) = self.values[index], self.traits[index]
        leaves = (each for each in run if self.values[each] and self._is_leaf(each))
        parts = list(islice(leaves, _PARTS_LOOKED_AT))
        amounts, shapes = (
            [self.values[each] for each in parts],
            {self.traits[each][1] for each in parts},
        )
        is_sparse = shape not in shapes and any(each & ~shape for each in shapes)
        is_marked = kind >= LABELLED or is_sparse
        # An amount that is posted, reversed and posted again sums to itself.
        if not parts or (value in amounts and not is_marked):
            return
        if type and kind < UNDATED and all(self.traits[each][3] != type for each in parts):
            return  # a cost is not the total of some sales
        chance = gcd(*(self.grains[each] for each in parts)) / max(abs(value), *map(abs, amounts))
        if min(amounts) < 0 < max(amounts):
            chance *= len(run)
        if not is_marked and chance < _WORTH_NOTING:
            chance = max(chance, (self._times[value] - 1) / self._times.total())
        if kind == TOTAL and not is_anchored:
            return  # it must sum a whole section, or rows have been taken for what they are not
        if kind >= UNDATED or chance < _WORTH_NOTING or (is_anchored and (is_marked or is_told)):
            self._found[index] = Match(run[-1], len(parts), chance, is_anchored, is_sparse)

    def _judge_by_shape(self, unsure: dict[int, Match]) -> None:
        """Rows of a shape of their own are all totals, or none are."""
        of_shape = (
            Counter(
                traits[:2] for traits, value in zip(self.traits, self.values, strict=True) if value
            )
            if unsure or self.totals
            else Counter()
        )
        marked = sorted(
            (self.traits[i][:2], i)
            for i, match in self._found.items()
            if self.traits[i][0] == LABELLED or (match.is_sparse and self.traits[i][0] < LABELLED)
        )
        for (kind, shape), pairs in groupby(marked, lambda pair: pair[0]):
            its = {index: self._found[index] for _, index in pairs}
            is_all, is_most = (len(its) * times >= of_shape[kind, shape] for times in (1, 2))
            sums = [i for i, match in its.items() if match.parts > 1 and match.is_anchored]
            is_below = all(
                match.far_end < index and match.is_anchored for index, match in its.items()
            )
            if sums and is_all and (kind == LABELLED or (kind == BARE and is_below)):
                self.totals |= its
            elif kind == LABELLED or (sums and is_most):
                self.suspects |= {i: match for i, match in its.items() if i not in self.totals}

    def _is_beyond_chance(self, matches: Iterable[Match]) -> bool:
        edges = 1 + sum(traits[0] >= UNDATED for traits in self.traits) if self._found else 0
        # How many such matches an ordinary table would have.
        expected = sorted(
            4 * m.chance * (edges if m.is_anchored else len(self.values)) for m in matches
        )
        return any(
            k * log(each) - lgamma(k + 1) < log(_UNLIKELY / k) for k, each in enumerate(expected, 1)
        )

    # Blocks

    @cached_property
    def _blocks(self) -> list[range]:
        """Ask for it after `judge`."""
        ends = {index for index, traits in enumerate(self.traits) if traits[0] >= UNDATED}
        edges = [-1, *sorted(ends | self.totals.keys()), len(self.rows)]
        return [range(end + 1, stop) for end, stop in pairwise(edges) if end + 1 < stop]

    def summing_block(self) -> tuple[range, list[range]] | None:
        """The rows of a block that sums other blocks, and the rows of those."""
        blocks = self._blocks
        found = self._among(blocks) if 1 < len(blocks) <= _BLOCKS_COMPARED else None
        found = found or self._halves()
        if not found:
            return None
        whole, *parts = (range(self.rows[each[0]], self.rows[each[-1]] + 1) for each in found)
        return whole, parts

    def _among(self, blocks: list[range]) -> Sequence[Sequence[int]] | None:
        sums = [sum(self.values[i] for i in block) for block in blocks]
        grains = [gcd(*(self.grains[i] for i in block)) for block in blocks]
        keys = [{self.keys[i] for i in block} for block in blocks]
        months = [{self.traits[i][2] for i in block} for block in blocks]
        count = len(blocks)
        runs = [range(a, b) for a in range(count) for b in range(a + 1, count + 1)]
        choices = [
            *(tuple(run) for run in runs),
            *(p for p in combinations(range(count), 2) if p[1] > p[0] + 1),
        ]
        for parts in choices:
            added, grain = sum(sums[each] for each in parts), gcd(*(grains[each] for each in parts))
            for whole in (each for each in range(count) if sums[each] and each not in parts):
                # Printed parts may each hide half a cent.
                slack = _CENT * min(len(blocks[whole]), 30) * (grain == _CENT)
                if abs(added - sums[whole]) > slack or not all(sums[each] for each in parts):
                    continue
                chance = (
                    (grain + 2 * abs(added - sums[whole])) / abs(sums[whole]) * count * len(choices)
                )
                is_alike = all(keys[each] <= keys[whole] for each in parts)
                is_wide = len(blocks[whole]) > 1 or grains[whole] < abs(sums[whole])
                is_restated = bool(parts[1:]) and is_alike and is_wide
                same_months = all(months[whole] & months[each] for each in parts)
                is_lone_repeat = (
                    not parts[1:] and len(blocks[whole]) == len(blocks[parts[0]]) and not is_alike
                )
                if same_months and not is_lone_repeat and (is_restated or chance < _UNLIKELY):
                    return [blocks[each] for each in (whole, *parts)]
        return None

    def _halves(self) -> Sequence[Sequence[int]] | None:
        """With nothing between them, a summary and its detail each make half of the table."""
        rows, values = array("q"), array("q")
        for block in self._blocks:
            rows.extend(block)
            values += self.values[block.start : block.stop]
        whole, so_far = sum(values), 0
        for count, value in enumerate(values if whole and not whole % 2 else (), 1):
            if (so_far := so_far + value) * 2 == whole and 1 < count < len(rows) - 1:
                chance = (
                    4
                    * gcd(*self.grains)
                    / max(map(abs, values))
                    * (1 if min(values) >= 0 else len(rows))
                )
                halves = [rows[count:], rows[:count]]
                first, second = ({self.traits[index][2] for index in half} for half in halves)
                is_repeat = sorted(values[:count]) == sorted(values[count:])
                if chance < _UNLIKELY and first & second and not is_repeat:
                    return sorted(halves, key=len)
        return None
