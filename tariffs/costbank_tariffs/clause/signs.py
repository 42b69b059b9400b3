"""Which way a bank or a rate moves when what it rests on rises, from the formulas alone."""

from collections.abc import Iterable, Iterator
from typing import Final, NamedTuple

from costbank_tariffs.clause.formula import Node, Number, Reference
from costbank_tariffs.clause.model import Clause, Item
from costbank_tariffs.figures import COMPARISONS

_PASSES: Final = 3
_TESTS: Final = (*COMPARISONS, "AND", "OR", "NOT", "STARTS")


class _Trend(NamedTuple):
    """Each sign is 1 or -1, or 0 if it may be either."""

    sign: int
    slopes: dict[Item, tuple[int, int]]
    """By cost, collection, rate and bank: how many months away it is read, and with which sign."""

    def times(self, sign: int, away: int = 0) -> "_Trend":
        slopes = {item: (far + away, its * sign) for item, (far, its) in self.slopes.items()}
        return _Trend(self.sign * sign, slopes)


def _agreed(signs: Iterable[int]) -> int:
    return found.pop() if len(found := set(signs)) == 1 else 0


def _joined(sign: int, parts: list[_Trend]) -> _Trend:
    """The nearest month decides, so that `x - x[-1]` rises with x."""
    slopes: dict[Item, tuple[int, int]] = {}
    for item, (far, its) in (each for part in parts for each in part.slopes.items()):
        near, other = slopes.get(item, (far, its))
        slopes[item] = (
            (far, its * (its == other)) if far == near else min((near, other), (far, its))
        )
    return _Trend(sign, slopes)


class Signs:
    """Of a sound clause. An input is taken to be positive, unless its `min` says otherwise."""

    def __init__(self, clause: Clause) -> None:
        self._clause, self._trends = clause, dict[Item, _Trend]()
        # A running line may be read before its turn.
        for item in clause.in_order * _PASSES:
            if item.formula and item.event not in ("cost", "collection"):
                self._trends[item] = self._of(item.formula)

    def _of(self, node: Node) -> _Trend:
        if isinstance(node, Number):
            return _Trend(-1 if node.value < 0 else 1, {})
        if isinstance(node, Reference):
            item = self._clause.items[node.name]
            trend = self._trends.get(item, _Trend(0, {}))
            if item.kind != "line":
                is_source = item.kind != "input" or item.event in ("cost", "collection")
                is_positive = item.kind == "input" and (item.least or 0) >= 0
                trend = _Trend(int(is_positive), {item: (0, 1)} if is_source else {})
            return trend.times(1, max(node.first, -node.last, 0))
        if node.op in _TESTS or not node.args:
            return _Trend(1, {})
        parts = [self._of(arg) for arg in node.args[node.op == "IF" :]]
        first, last = parts[0], parts[-1]
        if node.op in ("*", "/"):
            way = -1 if node.op == "/" else 1
            moves = [first.times(last.sign), last.times(way * first.sign)]
            return _joined(first.sign * last.sign, moves)
        if node.op in ("neg", "ABS"):
            return first.times(-1 if node.op == "neg" else first.sign)
        if node.op.startswith("ROUND") or node.op == "SHARE":
            return first
        # As in 1 - losses.
        is_rest = node.op == "+" and isinstance(one := node.args[0], Number) and one.value == 1
        return _joined(1 if is_rest else _agreed(each.sign for each in parts), parts)

    def _slopes(self, item: Item, *kinds: str) -> dict[Item, int]:
        slopes = self._trends[item].slopes.items()
        return {each: sign for each, (_, sign) in slopes if (each.event or each.kind) in kinds}

    def is_backwards(self, bank: Item) -> bool:
        """Whether it is positive when customers are owed."""
        cost = _agreed(self._slopes(bank, "cost").values())
        return cost < _agreed(self._slopes(bank, "rate", "collection").values())

    def _is_credit(self, rate: Item, bank: Item) -> bool:
        """A refund may be stated as a positive rate. It then empties its bank all the same."""
        if (rate.kind, bank.kind) != ("rate", "bank"):
            return False
        raises, follows = self._slopes(bank, "rate").get(rate), self._slopes(rate, "bank").get(bank)
        return (raises, follows) == (1, -1)

    def doubts(self) -> Iterator[tuple[Item, str]]:
        """Only where all of a kind pull the wrong way, since one cost may be a credit."""
        for item in self._clause.of("bank", "rate"):
            rules = [(self._slopes(item, "bank") or self._slopes(item, "cost"), -1)]
            if item.kind == "bank":
                revenue = self._slopes(item, "rate", "collection")
                rules = [(self._slopes(item, "cost"), -1), (revenue, 1)]
            for slopes, wrong in rules:
                odd = [
                    e for e in slopes if not (self._is_credit(e, item) or self._is_credit(item, e))
                ]
                if odd and _agreed(slopes.values()) == wrong:
                    message = (
                        f"the {item.kind} {item.name} {'rises' if wrong > 0 else 'falls'} when "
                        f"{odd[0].name} rises. Check the signs between them: a bank is positive "
                        "when customers owe, so costs raise it, revenue lowers it, and rates rise "
                        "with it"
                    )
                    yield item, message
