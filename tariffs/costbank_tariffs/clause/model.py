"""A clause, once its text has been read."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import cached_property
from graphlib import TopologicalSorter
from typing import Literal, NamedTuple, Protocol

from costbank_tariffs.clause.formula import Call, Node, Number, Reference, height, nodes
from costbank_tariffs.clause.units import DOLLARS, is_percent, measure_of
from costbank_tariffs.figures import RATIO, About, Unit, plain
from costbank_tariffs.statement import Severity

Kind = Literal["input", "line", "bank", "rate", "check", "new rate"]
Path = tuple[str, ...]
"""The keys that lead to a value in the file."""


class Mistake(NamedTuple):
    line: int
    message: str
    is_warning: bool = False

    def __str__(self) -> str:
        return f"line {self.line}: {self.message}"


class Say(Protocol):
    """Reports a mistake. `before` is the key's value up to the place meant."""

    def __call__(
        self, path: Path, message: str, before: str = "", *, is_warning: bool = False
    ) -> None: ...


@dataclass(eq=False)
class Item:
    """An input, a line, a bank, a rate or a check. Each kind uses only some of the fields."""

    kind: Kind
    name: str
    language: int = 1
    per: str = ""
    """`party`, `resource`, or '' for one value for the book."""
    label: str = ""
    unit_name: str = "$"
    states_unit: bool = True
    """If not, its unit follows from its formula."""
    decimals: int | None = None
    cite: str = ""
    account: str = ""
    formula: Node | None = None
    """For an input its `otherwise`, for a bank its adds less its subtracts, for a check `when`."""
    written: str = ""
    written_at: Path = ()
    """If its formula stands under another item's key."""
    before_opening: Fraction | None = None
    # Of an input
    event: str = ""
    pool: str | None = None
    component: str | None = None
    accounts: list[str] | None = None
    resources: list[str] | None = None
    kinds: list[str] = field(default_factory=list)
    # Of an input or a rate
    least: Fraction | None = None
    most: Fraction | None = None
    lasts: int | Literal["year"] | None = None
    """For how many months a setting holds; or to the end of the clause's year."""
    # Of a rate
    until: Node | None = None
    # Of a bank
    adds: list[str] = field(default_factory=list)
    subtracts: list[str] = field(default_factory=list)
    liability_account: str = ""
    # Of a check
    message: str = ""
    severity: Severity = "warning"

    @property
    def per_party(self) -> bool:
        return self.per == "party"

    @property
    def monthly(self) -> bool:
        return self.lasts == 1

    @cached_property
    def as_filed(self) -> "Item":
        """Of a rate: what a filing through a month would make it."""
        return replace(self, kind="new rate")

    @property
    def ended(self) -> str:
        """Of a rate with `until`: the name of the line that says whether that has come."""
        return f"{self.name}_ended"

    def out_of_range(self, value: Fraction) -> str:
        """How a value breaks `min` or `max`, or ''."""
        if self.least is not None and value < self.least:
            return f"{self.spelled(value)}, below its min of {self.spelled(self.least)}"
        if self.most is not None and value > self.most:
            return f"{self.spelled(value)}, above its max of {self.spelled(self.most)}"
        return ""

    def spelled(self, value: Fraction) -> str:
        """With its unit, for a sentence."""
        if self.language > 1 and is_percent(self.unit_name):
            return f"{plain(value * 100, RATIO)}%"
        whole, point, decimals = plain(abs(value), self.unit).partition(".")
        return f"{'-' * (value < 0)}{int(whole):,}{point}{decimals} {self.unit_name}".strip()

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
        return self.written_at or (f"{self.kind}s", self.name, key)

    @cached_property
    def key(self) -> object:
        """Under which its values are kept. Banks carry over by name from one text to the next."""
        return self.name if self.kind == "bank" else self

    @cached_property
    def unit(self) -> Unit:
        if self.language > 1 and is_percent(self.unit_name):
            return RATIO  # 0.0725 % would be read as a hundredth of what it is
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
    language: int = 1
    year_starts: int = 1
    through: list[int] = field(default_factory=lambda: list(range(1, 13)))
    effective: int = 1
    due: int | None = None
    items: dict[str, Item] = field(default_factory=dict)
    checks: list[Item] = field(default_factory=list)
    bill: list[str] = field(default_factory=list)

    def of(self, *kinds: Kind) -> list[Item]:
        return [item for item in self.items.values() if item.kind in kinds]

    def reading(self, *events: str) -> list[Item]:
        return [item for item in self.items.values() if item.event in events]

    def is_charge(self, item: Item) -> bool:
        """Whether a bill's line is money, and so in its total. Any other is only shown."""
        if self.language > 1:
            money = (measure_of(each.unit_name) for each in self.reading("cost", "collection"))
            return any(map(measure_of(item.unit_name).fits, (DOLLARS, *money)))
        quantities = {each.unit_name for each in self.reading("sales", "demand")}
        is_rate = "/" in item.unit_name.removesuffix("/month")
        return not is_rate and item.unit_name not in (*(quantities - {"$"}), "", "%", "kWh", "kW")

    def is_over_resources(self, total: Call) -> bool:
        """Whether a `TOTAL` is over resources, and not over parties."""
        waiting = list(total.args) if self.language > 1 else []
        for node in waiting:
            if isinstance(node, Call) and node.op != "TOTAL":
                waiting += node.args
        named = (self.items.get(each.name) for each in waiting if isinstance(each, Reference))
        return any(item and item.per == "resource" for item in named)

    @cached_property
    def in_order(self) -> list[Item]:
        """Each item after those that it reads, but for running ones and rates."""
        graph = {
            item: [source for _, source in self.sources(item) if not source.is_running]
            for item in self.items.values()
        }
        return list(TopologicalSorter(graph).static_order())

    @cached_property
    def foreseeable(self) -> set[Item]:
        """What can be read for a later month: in language 2, also what rests only on such."""
        found = {item for item in self.items.values() if item.is_given}
        for item in self.in_order if self.language > 1 else ():
            is_plain = item.kind in ("input", "line") and not (item.is_running or item.accrues)
            if is_plain and all(self.items.get(each.name) in found for each in item.references):
                found.add(item)
        return found

    @cached_property
    def reach_ahead(self) -> dict[Item, int]:
        """For each item, how many months ahead a balance, bill, check or rate may read it."""
        return self._ahead_of([*self.items.values(), *self.checks])

    def _ahead_of(self, tops: list[Item]) -> dict[Item, int]:
        ahead = dict.fromkeys(self.resting_on(tops), 0)
        for item in (each for each in (*self.checks, *reversed(self.in_order)) if each in ahead):
            for reference, source in self.sources(item):
                ahead[source] = max(ahead[source], ahead[item] + reference.last)
        return ahead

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
        for item, months in self._ahead_of([*wanted, *self.checks]).items():
            ahead[item.event] = max(ahead.get(item.event, 0), months)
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
