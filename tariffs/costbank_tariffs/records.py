"""The forms in which a tariff sees events: summed into totals, or one by one as entries."""

from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import Any, NamedTuple


class Cell(NamedTuple):
    """All that a tariff can tell apart in summed events. An absent text is ''."""

    type: str
    month: str
    party: str = ""
    pool: str = ""
    kind: str = ""
    component: str = ""
    to: str = ""
    account: str = ""
    resource: str = ""
    fixed: bool = False
    has_kwh: bool = False


class Total(NamedTuple):
    """The sum of a cell's events, all of which lie from position `first` through `last`."""

    cell: Cell
    cents: int
    watt_hours: int
    events: int
    first: int
    last: int


class Entry(NamedTuple):
    """An event that is not summed and has not been reversed."""

    position: int
    type: str
    month: str
    data: dict[str, Any]


class Party(NamedTuple):
    id: str
    name: str
    group: str


class Line(NamedTuple):
    """A figure as it is filed and published: a value without its workings."""

    party: str
    pool: str
    figure: str
    value: str
    unit: str = ""
    symbol: str = ""
    note: str = ""

    @property
    def key(self) -> tuple[str, str, str]:
        return self.party, self.pool, self.figure


@dataclass(frozen=True)
class Filing:
    """One revision of a filing, as its `filing.submitted` event records it."""

    entry: Entry
    through: str
    revision: int
    position: int
    root: str
    rules: int
    effective: str
    in_force_from: str
    """Later than `effective` for an amendment that came after sales at the rates it replaces."""

    @classmethod
    def of(cls, entry: Entry) -> "Filing":
        names = ("through", "revision", "position", "root", "rules", "effective", "in_force_from")
        return cls(entry, *(entry.data[name] for name in names))

    @cached_property
    def lines(self) -> dict[tuple[str, str, str], Line]:
        lines = (Line(**figure) for figure in self.entry.data["figures"])
        return {line.key: line for line in lines}

    def value(self, figure: str, party: str = "", pool: str = "") -> Fraction | None:
        line = self.lines.get((party, pool, figure))
        return Fraction(line.value) if line else None
