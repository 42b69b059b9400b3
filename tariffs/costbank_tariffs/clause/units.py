"""Units: reading one from its name, multiplying them, and naming the result."""

import re
from collections import Counter
from fractions import Fraction
from functools import lru_cache
from itertools import product
from math import prod
from typing import Final, NamedTuple

UNCHECKED: Final = "?"

# Each unit's kind, and its size in the first unit of that kind.
_KNOWN: Final = {
    "$": ("$", Fraction(1)),
    "cents": ("$", Fraction(1, 100)),
    "mills": ("$", Fraction(1, 1000)),
    "kWh": ("kWh", Fraction(1)),
    "MWh": ("kWh", Fraction(1000)),
    "therms": ("therms", Fraction(1)),
    "Dth": ("therms", Fraction(10)),
    "kW": ("kW", Fraction(1)),
    "MW": ("kW", Fraction(1000)),
    "months": ("months", Fraction(1)),
}
_SPELLED: Final = {name.casefold().removesuffix("s"): name for name in _KNOWN} | {
    **dict.fromkeys(("usd", "dollar"), "$"),
    **dict.fromkeys(("¢", "c"), "cents"),
    **dict.fromkeys(("dekatherm", "mmbtu"), "Dth"),
    "mo": "months",
    **dict.fromkeys(("", "1", "%", "percent"), ""),
}


class Measure(NamedTuple):
    powers: frozenset[tuple[str, int]] = frozenset()
    """Of each kind. A word that is not known is a count, and a kind of its own."""
    size: Fraction = Fraction(1)
    words: frozenset[str] = frozenset()
    """The units that it was made from, by which it is named."""

    @property
    def kind(self) -> frozenset[tuple[str, int]]:
        """Every value is a month's, so dollars a month are dollars. Months alone are months."""
        if self.powers == {("months", 1)}:
            return self.powers
        return frozenset(each for each in self.powers if each[0] != "months")

    def fits(self, other: "Measure") -> bool:
        return (self.kind, self.size) == (other.kind, other.size)

    def times(self, other: "Measure", power: int = 1) -> "Measure":
        powers = Counter(dict(self.powers))
        powers.update({kind: power * its for kind, its in other.powers})
        kept = frozenset(each for each in powers.items() if each[1])
        return Measure(kept, self.size * other.size**power, self.words | other.words)

    @property
    def name(self) -> str | None:
        """None if its size is that of no unit."""
        kinds = sorted(self.kind)
        choices = [[u for u, its in _KNOWN.items() if its[0] == k] or [k] for k, _ in kinds]
        fitting = [
            units
            for units in product(*choices)
            if prod(_size(u) ** n for u, (_, n) in zip(units, kinds, strict=True)) == self.size
        ]
        if not fitting:
            return None
        best = max(fitting, key=lambda units: (len(self.words.intersection(units)), "$" in units))
        powers = [(unit, power) for unit, (_, power) in zip(best, kinds, strict=True)]
        above = "*".join(_plural(unit) for unit, power in powers for _ in range(power))
        below = "-".join(unit.removesuffix("s") for unit, n in powers for _ in range(-n))
        return f"{above or 1}/{below}" if below else above

    def __str__(self) -> str:
        if (name := self.name) is None:
            return f"units of {float(self.size):g} {self._replace(size=Fraction(1)).name}".strip()
        return name or "a plain number"


def _size(unit: str) -> Fraction:
    return _KNOWN[unit][1] if unit in _KNOWN else Fraction(1)


def _plural(unit: str) -> str:
    return f"{unit}s" if unit.islower() and unit not in _KNOWN else unit


@lru_cache(maxsize=1024)
def measure_of(name: str) -> Measure:
    """Of a name such as `$/kW-month`, `cents per kWh` or `customers`."""
    measure = Measure()
    for index, part in enumerate(re.split(r"/|\bper\b", name)):
        for word in (each.strip() for each in re.split("[*·×-]", part)):
            if unit := _SPELLED.get(word.casefold().removesuffix("s"), word.removesuffix("s")):
                kind = _KNOWN[unit][0] if unit in _KNOWN else unit
                one = Measure(frozenset({(kind, 1)}), _size(unit), frozenset({unit}))
                measure = measure.times(one, -1 if index else 1)
    return measure


def is_known(name: str) -> bool:
    """Whether it is made of known units, and has no count in it."""
    words = measure_of(name).words
    return bool(words) and words <= _KNOWN.keys()


def is_percent(name: str) -> bool:
    return name.casefold().startswith(("%", "percent"))


DOLLARS: Final = measure_of("$")
