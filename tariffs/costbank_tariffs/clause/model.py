"""A clause, once its text has been read."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from fractions import Fraction
from functools import cached_property
from graphlib import TopologicalSorter
from typing import Literal, NamedTuple

from costbank_tariffs.clause.formula import Call, Node, Number, Reference, height, nodes
from costbank_tariffs.figures import About, Unit
from costbank_tariffs.statement import Severity

Kind = Literal["input", "line", "bank", "rate", "check"]
Path = tuple[str, ...]
"""The keys that lead to a value in the file."""


class Mistake(NamedTuple):
    line: int
    message: str
    is_warning: bool = False

    def __str__(self) -> str:
        return f"line {self.line}: {self.message}"


@dataclass(eq=False)
class Item:
    """An input, a line, a bank, a rate or a check. Each kind uses only some of the fields."""

    kind: Kind
    name: str
    per_party: bool = False
    label: str = ""
    unit_name: str = "$"
    decimals: int | None = None
    cite: str = ""
    account: str = ""
    formula: Node | None = None
    """For an input its `otherwise`, for a bank its adds less its subtracts, for a check `when`."""
    written: str = ""
    before_opening: Fraction | None = None
    # Of an input
    event: str = ""
    pool: str | None = None
    component: str | None = None
    accounts: list[str] | None = None
    resources: list[str] | None = None
    kinds: list[str] = field(default_factory=list)
    monthly: bool = False
    # Of a bank
    adds: list[str] = field(default_factory=list)
    subtracts: list[str] = field(default_factory=list)
    liability_account: str = ""
    # Of a check
    message: str = ""
    severity: Severity = "warning"

    @property
    def is_running(self) -> bool:
        """Whether it may rest on its own past."""
        return self.kind == "bank" or self.before_opening is not None

    @property
    def is_given(self) -> bool:
        """Whether it is an input that needs no other name, and so can be read for any month."""
        return self.kind == "input" and isinstance(self.formula, Number | None)

    @property
    def accrues(self) -> bool:
        """Whether it is a collection that is worked out until accounting records it."""
        return self.event == "collection" and not self.is_given

    @property
    def path(self) -> Path:
        key = {"input": "otherwise", "check": "when", "bank": "adds"}.get(self.kind, "formula")
        return f"{self.kind}s", self.name, key

    @cached_property
    def key(self) -> object:
        """Under which its values are kept. Banks carry over by name from one text to the next."""
        return self.name if self.kind == "bank" else self

    @cached_property
    def unit(self) -> Unit:
        return Unit(self.unit_name, 2 if self.unit_name in ("$", "$/month") else 0, 12)

    @cached_property
    def about(self) -> About:
        return About(self.label, self.cite, self.written, self.decimals)

    @cached_property
    def height(self) -> int:
        return height(self.formula) if self.formula else 0

    @cached_property
    def references(self) -> list[Reference]:
        """What its formula reads. `YTD` counts as the twelve months that it may cover."""
        found = list(nodes(self.formula)) if self.formula else []
        to_date = {n.args[0] for n in found if isinstance(n, Call) and n.op == "YTD"}
        return [
            Reference(each.name, each.at, -11) if each in to_date else each
            for each in found
            if isinstance(each, Reference)
        ]


@dataclass(eq=False)
class Clause:
    title: str = ""
    year_starts: int = 1
    through: list[int] = field(default_factory=lambda: list(range(1, 13)))
    effective: int = 1
    due: int | None = None
    items: dict[str, Item] = field(default_factory=dict)
    checks: list[Item] = field(default_factory=list)
    bill: list[str] = field(default_factory=list)

    def of(self, *kinds: Kind) -> list[Item]:
        return [item for item in self.items.values() if item.kind in kinds]

    def reading(self, event: str) -> list[Item]:
        return [item for item in self.items.values() if item.event == event]

    def sources(self, item: Item) -> Iterator[tuple[Reference, Item]]:
        """What computing an item computes in turn. A rate is read as in force, not computed."""
        for reference in item.references:
            if (source := self.items.get(reference.name)) and source.kind != "rate":
                yield reference, source

    @cached_property
    def reach(self) -> dict[Item, int]:
        """For each item, how many months back it can be asked for from any one month.

        A chain of references ends at a running item, whose values are carried forward.
        """
        everything = [*self.items.values(), *self.checks]
        users: dict[Item, list[Item]] = {item: [] for item in everything}
        for item in everything:
            for _, source in self.sources(item) if not item.is_running else ():
                users[source].append(item)
        reach = {item: int(item.kind == "bank") for item in everything}
        for item in (each for each in everything if each.is_running):
            for reference, source in self.sources(item):
                reach[source] = max(reach[source], -reference.first)
        for item in TopologicalSorter(users).static_order():
            for reference, source in self.sources(item) if not item.is_running else ():
                reach[source] = max(reach[source], reach[item] - reference.first)
        return reach

    @cached_property
    def ahead(self) -> dict[str, int]:
        """For each kind of event, how many months ahead a balance, bill or check may read it."""
        wanted = [item for item in self.items.values() if item.is_running or item.name in self.bill]
        ahead: dict[str, int] = {}
        for item in self.resting_on([*wanted, *self.checks]):
            for reference, source in self.sources(item):
                ahead[source.event] = max(ahead.get(source.event, 0), reference.last)
        return ahead

    def resting_on(self, tops: Iterable[Item]) -> list[Item]:
        """These items, and all that computing them computes."""
        found = dict.fromkeys(tops)
        for item in (queue := list(found)):
            for _, source in self.sources(item):
                if source not in found:
                    found[source] = None
                    queue.append(source)
        return queue
