"""Finding the rows and blocks of a table that sum others, whatever they are called.

Amounts can add up by chance, the more easily the rounder they are. So each match gets the chance
that it would arise in an ordinary table of this size. A row that looks like the others counts as
evidence only if that chance is small.
"""

from array import array
from collections import Counter
from collections.abc import Iterable, Sequence
from functools import cached_property, reduce
from itertools import combinations, groupby, islice, pairwise
from math import gcd, lgamma, log, prod
from operator import and_
from typing import Final, NamedTuple

from costbank.files.tables.rows import BARE, LABELLED, TOTAL, UNDATED

_UNLIKELY: Final = 0.003
_WORTH_NOTING = 0.02
_PARTS_LOOKED_AT = 200
_SUMS_KEPT = 50_000
_BLOCKS_COMPARED = 60
_CENT = 10


class Traits(NamedTuple):
    kind: int
    shape: int
    """A bit for each of its cells that is filled, but for the numbers."""
    type: str
    month: str
    party: object


class Match(NamedTuple):
    """A row that equals the sum of a run of rows. Rows are known by their index."""

    far_end: int
    parts: int
    chance: float
    is_anchored: bool
    """The run ends at the table's edge, a heading or another total."""
    is_sparse: bool
    """The row lacks a cell that its parts have, and none of them has its shape."""


def _is_no_accident(matches: Iterable[Match]) -> bool:
    """For rows that say "total": the word alone settles nothing, since a name may have it."""
    sums = [each for each in matches if each.parts > 1 and each.is_anchored]
    return any(each.is_sparse for each in sums) or prod(each.chance for each in sums) < _UNLIKELY


class Sums:
    """A table's rows, each as a few numbers. Amounts are in thousandths."""

    def __init__(
        self, values: "array[int]", grains: "array[int]", traits: list[Traits], *, is_told: bool
    ) -> None:
        """`is_told` says that the table has subtotals, so that every match counts."""
        self.values, self.grains, self.traits = values, grains, traits
        self.totals: dict[int, Match] = {}
        """Rows that are totals for certain."""
        self.suspects: dict[int, Match] = {}
        """Rows that could be events, but seem to be totals."""
        self._found: dict[int, Match] = {}
        self._judge(is_told)

    @cached_property
    def _times(self) -> Counter[int]:
        step = len(self.values) // 100_000 + 1
        return Counter(self.values[::step])

    def _is_leaf(self, index: int) -> bool:
        return self.traits[index][0] < UNDATED and index not in self._found

    def _judge(self, is_told: bool) -> None:
        count = len(self.values)
        for turn, order in enumerate([range(count), range(count - 1, -1, -1)] * 2):
            before = len(self._found)
            self._scan(order, is_told)
            if turn and before == len(self._found):
                break
        unsure: dict[int, Match] = {}
        for index, match in self._found.items():
            kind = self.traits[index][0]
            is_sure = kind >= UNDATED or (kind == LABELLED and _is_no_accident([match]))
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
        value, (kind, shape, type, *_) = self.values[index], self.traits[index]
        leaves = (each for each in run if self.values[each] and self._is_leaf(each))
        parts = list(islice(leaves, _PARTS_LOOKED_AT))
        amounts, shapes = (
            [self.values[each] for each in parts],
            {self.traits[each][1] for each in parts},
        )
        is_sparse = shape not in shapes and bool(reduce(and_, shapes, -1) & ~shape)
        is_marked = kind >= LABELLED or is_sparse
        # In a journal, most rows cancel in pairs, so that its running sum comes back by itself.
        if (
            kind < LABELLED
            and 2 * len({*amounts} & {-each for each in amounts}) > len({*amounts}) > 4
        ):
            return
        # An amount that is posted, reversed and posted again sums to itself.
        is_repeat = value in amounts and (not is_marked or (kind < LABELLED and len(parts) > 1))
        if not parts or is_repeat:
            return
        if type and kind < UNDATED and all(self.traits[each].type != type for each in parts):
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
            is_sure = (
                _is_no_accident(its.values()) if kind == LABELLED else kind == BARE and is_below
            )
            if sums and is_all and is_sure:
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
        ends = {index for index, traits in enumerate(self.traits) if traits[0] >= UNDATED}
        edges = [-1, *sorted(ends | self.totals.keys()), len(self.values)]
        return [range(end + 1, stop) for end, stop in pairwise(edges) if end + 1 < stop]

    def summing_block(self) -> Sequence[Sequence[int]]:
        """The rows of a block that sums other blocks, and then the rows of each of those."""
        blocks = self._blocks
        found = self._among(blocks) if 1 < len(blocks) <= _BLOCKS_COMPARED else None
        return found or self._halves() or []

    def _among(self, blocks: list[range]) -> Sequence[Sequence[int]] | None:
        sums = [sum(self.values[i] for i in block) for block in blocks]
        grains = [gcd(*(self.grains[i] for i in block)) for block in blocks]
        keys = [{self.traits[i][2:] for i in block} for block in blocks]
        months = [{self.traits[i].month for i in block} for block in blocks]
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
                first, second = ({self.traits[i].month for i in half} for half in halves)
                ours, theirs = ({self.traits[i].party for i in half} for half in halves)
                is_shared = first & second and (ours & theirs or "" in ours | theirs)
                is_repeat = sorted(values[:count]) == sorted(values[count:])
                if chance < _UNLIKELY and is_shared and not is_repeat:
                    return sorted(halves, key=len)
        return None
