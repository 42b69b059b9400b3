"""Which of a clause's values are revenue, and so stay as they were once their month is closed.

A collection's `otherwise` is. So is the part of a bank's term that comes from a rate or from a
charge on the bill: its value, less what it would be if those were zero.
"""

from collections.abc import Callable, Iterable
from functools import lru_cache
from typing import NamedTuple

from costbank_tariffs.clause.formula import Reference
from costbank_tariffs.clause.model import Clause, Item


class Source(NamedTuple):
    """How one item brings revenue."""

    bank: str
    """'' for a collection."""
    sign: int
    """1 if the item is revenue, and -1 if it has revenue taken off it."""
    is_billed: bool
    """Whether the bill charges each rate that it rests on."""


class Revenue(NamedTuple):
    charges: frozenset[Item]
    """The bill's lines that are money."""
    sources: dict[Item, Source]
    feedback: frozenset[Item]
    """The banks, and the running values that depend on what was collected."""


def _resting_on(
    clause: Clause, tops: Iterable[Item], passes: Callable[[Reference, Item], bool]
) -> list[Item]:
    queue = list(dict.fromkeys(tops))
    for item in queue:
        for reference in item.references if item.kind not in ("rate", "bank") else ():
            source = clause.items[reference.name]
            if source not in queue and passes(reference, source):
                queue.append(source)
    return queue


def _is_worked_out(reference: Reference, item: Item) -> bool:
    """False for what is carried from an earlier month."""
    return item.kind != "bank" and not (item.is_running and reference.last < 0)


@lru_cache(maxsize=32)
def revenue_of(clause: Clause) -> Revenue:
    def rates_under(tops: Iterable[Item]) -> set[Item]:
        return {each for each in _resting_on(clause, tops, lambda *_: True) if each.kind == "rate"}

    on_bill = (clause.items[name] for name in clause.bill)
    charges = frozenset(item for item in on_bill if clause.is_charge(item))
    charged = rates_under(charges)

    def source(item: Item, bank: str, sign: int) -> Source:
        return Source(bank, sign, bool(charges) and rates_under([item]) <= charged)

    terms: dict[Item, Source] = {}
    for bank in clause.of("bank"):
        for sign, names in ((1, bank.subtracts), (-1, bank.adds)):
            for item in map(clause.items.__getitem__, names):
                terms.setdefault(item, source(item, bank.name, sign))

    def is_own(reference: Reference, item: Item) -> bool:
        """False for what is pinned by itself, if it is revenue."""
        return _is_worked_out(reference, item) and not item.accrues and item not in terms

    sources = {item: source(item, "", 1) for item in clause.items.values() if item.accrues}
    for term, its in terms.items():
        beneath = _resting_on(clause, [term], is_own)
        if term.kind != "bank" and any(each.kind == "rate" or each in charges for each in beneath):
            sources.setdefault(term, its)
    feedback = {
        item
        for item in clause.items.values()
        if item.is_running or item.accrues
        for each in _resting_on(clause, [item], lambda *_: True)
        if each.kind == "bank" or each in sources
    }
    return Revenue(charges, sources, frozenset(feedback))
