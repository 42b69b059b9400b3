"""Figures that know how they came about.

A tariff writes its formulas with ordinary operators on figures. Each operation gives an exact
fraction and remembers its operands, so the explanation is the calculation itself.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from fractions import Fraction
from functools import lru_cache, partial
from math import floor, gcd
from operator import eq, ge, gt, le, lt, mul, ne, neg, sub, truediv
from typing import TYPE_CHECKING, NamedTuple

from costbank_events.errors import Incomplete

if TYPE_CHECKING:
    from costbank_tariffs.records import Entry, Total


class Unit(NamedTuple):
    name: str
    places: int
    """Decimals always shown."""
    most: int
    """Decimals shown at most. Showing never changes the value that formulas use."""


class About(NamedTuple):
    """How a clause that is written in a file describes one of its names."""

    label: str = ""
    cite: str = ""
    written: str = ""
    """The formula, as its author wrote it."""
    decimals: int | None = None
    """How many a table shows."""

    @property
    def brief(self) -> str:
        """Its label, without an explanation that follows a colon, or a unit in parentheses."""
        return re.sub(r": [a-z].*| \([^()]*/[^()]*\)$", "", self.label).removeprefix("Rate: ")


DOLLARS = Unit("$", 2, 2)
PER_MONTH = Unit("$/month", 2, 2)
PER_KWH = Unit("$/kWh", 5, 12)
PER_KW = Unit("$/kW", 2, 12)
KWH = Unit("kWh", 0, 3)
KW = Unit("kW", 0, 3)
MWH = Unit("MWh", 3, 6)
RATIO = Unit("", 0, 12)


def plain(value: Fraction, unit: Unit) -> str:
    """A plain decimal, such as `-1234.50`, rounded half away from zero."""
    return plain_ratio(value.as_integer_ratio(), unit)


def plain_ratio(ratio: tuple[int, int], unit: Unit) -> str:
    """`plain`, of a numerator and a denominator."""
    (top, bottom), (_, places, most) = ratio, unit
    scaled = (2 * abs(top) * 10**most + bottom) // (2 * bottom)
    digits = str(scaled).zfill(most + 1)
    point = len(digits) - most
    decimals = digits[point:].rstrip("0").ljust(places, "0")
    return f"{'-' if top < 0 < scaled else ''}{digits[:point]}{'.' if decimals else ''}{decimals}"


def to_decimals(decimal: str, places: int | None) -> str:
    return decimal if places is None else plain(Fraction(decimal), Unit("", places, places))


def printed(decimal: str) -> str:
    """A plain decimal as accountants print it, such as `(1,234.50)`."""
    whole, point, decimals = decimal.removeprefix("-").partition(".")
    text = f"{int(whole):,}{point}{decimals}"
    return f"({text})" if decimal.startswith("-") else text


def dollars(value: Fraction) -> str:
    """An amount for use in a sentence."""
    return f"{'-' if value < 0 else ''}${printed(plain(abs(value), DOLLARS))}"


class Term:
    """A step of a formula: an operation on `args`, or a constant if it has none."""

    __slots__ = ("args", "op", "value")

    def __init__(self, value: Fraction, op: str = "", args: Sequence[Term] = ()) -> None:
        self.value = value
        self.op = op
        self.args = args

    def __add__(self, other: Term | int) -> Term:
        return Term(self.value + _term(other).value, "+", (self, _term(other)))

    def __sub__(self, other: Term | int) -> Term:
        return Term(self.value - _term(other).value, "-", (self, _term(other)))

    def __neg__(self) -> Term:
        return Term(-self.value, "neg", (self,))

    def __mul__(self, other: Term | int) -> Term:
        return Term(self.value * _term(other).value, "*", (self, _term(other)))

    def __truediv__(self, other: Term | int) -> Term:
        divisor = _term(other)
        if not divisor.value:
            names = [divisor] if isinstance(divisor, Figure) else divisor.inputs()
            causes = [f"the divisor {figure} is zero" for figure in names]
            raise Incomplete("cannot divide", causes)
        return Term(self.value / divisor.value, "/", (self, divisor))

    def inputs(self) -> list[Figure]:
        """The figures that this step names directly, each once."""
        found: dict[Figure, None] = {}
        for arg in self.args:
            found.update(dict.fromkeys([arg] if isinstance(arg, Figure) else arg.inputs()))
        return list(found)


_fraction = lru_cache(maxsize=256)(Fraction)


def constant(value: int | str | Fraction) -> Term:
    return Term(_fraction(value))


def _term(value: Term | int) -> Term:
    return value if isinstance(value, Term) else constant(value)


def total(terms: Iterable[Term]) -> Term:
    parts = tuple(terms)
    if len(parts) < 2:
        return parts[0] if parts else constant(0)
    # Only the sum is reduced, since reducing takes most of a Fraction's time.
    top, bottom = 0, 1
    for part in parts:
        above, below = part.value.as_integer_ratio()
        if bottom % below:
            more = below // gcd(bottom, below)
            top, bottom = top * more, bottom * more
        top += above * (bottom // below)
    return Term(Fraction(top, bottom), "+", parts)


def rounded(term: Term, places: int = 2) -> Term:
    """Half away from zero; to the cent unless told otherwise."""
    value = Fraction(*to_places(LEANS["round"], *term.value.as_integer_ratio(), places))
    return Term(value, "round", (term, constant(places)))


def greatest(*terms: Term | int) -> Term:
    return operation("max", *map(_term, terms))


def least(*terms: Term | int) -> Term:
    return operation("min", *map(_term, terms))


LEANS = {"rounddown": 0, "round": 1, "roundup": 2}


def to_places(lean: int, top: int, bottom: int, places: int) -> tuple[int, int]:
    """Round a ratio away from zero if it is within `lean` half steps of the next step."""
    up, down = (10**places, 1) if places >= 0 else (1, 10**-places)
    bottom *= down
    whole, rest = divmod(abs(top) * up, bottom)
    if rest and 2 * (bottom - rest) <= bottom * lean:
        whole += 1
    return (-whole if top < 0 else whole) * down, up


def _round(lean: int, value: Fraction, places: Fraction) -> Fraction:
    return Fraction(*to_places(lean, *value.as_integer_ratio(), int(places)))


def _truth(test: Callable[[Fraction, Fraction], bool], *values: Fraction) -> Fraction:
    return Fraction(test(*values))


def _not_taken() -> Fraction:
    raise ArithmeticError("with these values the other branch is taken")


COMPARISONS = {"=": eq, "<>": ne, "<": lt, "<=": le, ">": gt, ">=": ge}
OPERATIONS: dict[str, Callable[..., Fraction]] = {
    "+": lambda *parts: sum(parts, Fraction()),
    "-": sub,
    "*": mul,
    "/": truediv,
    "max": lambda *parts: max(parts),
    "min": lambda *parts: min(parts),
    **{name: partial(_round, lean) for name, lean in LEANS.items()},
    "neg": neg,
    "abs": abs,
    **{sign: partial(_truth, test) for sign, test in COMPARISONS.items()},
    "and": lambda *parts: Fraction(all(parts)),
    "or": lambda *parts: Fraction(any(parts)),
    "not": lambda value: Fraction(not value),
    # An IF, with its test and the one branch that it took.
    "then": lambda test, taken: taken if test else _not_taken(),
    "else": lambda test, taken: _not_taken() if test else taken,
}


def operation(op: str, *args: Term) -> Term:
    return Term(OPERATIONS[op](*(arg.value for arg in args)), op, args)


def evaluate(term: Term, value_of: Callable[[Figure], Fraction]) -> Fraction:
    """A formula again, with other values for its figures."""
    if isinstance(term, Figure):
        return value_of(term)
    if not term.args:
        return term.value
    return OPERATIONS[term.op](*(evaluate(arg, value_of) for arg in term.args))


class Figure(Term):
    """A named value. It has a formula, or else it is read from totals or entries of the book."""

    __slots__ = ("about", "entries", "name", "note", "place", "symbol", "totals", "unit")

    def __init__(
        self,
        place: Place,
        name: str,
        value: Term | Fraction,
        unit: Unit = DOLLARS,
        symbol: str = "",
        note: str = "",
        *,
        totals: Sequence[Total] = (),
        entries: Sequence[Entry] = (),
    ) -> None:
        if isinstance(value, Term):
            super().__init__(value.value, "is", (value,))
        else:
            super().__init__(value)
        self.place = place
        self.name = name
        self.unit = unit
        self.symbol = symbol
        self.note = note
        self.totals = totals
        self.entries = entries
        self.about: About | None = None

    @property
    def formula(self) -> Term | None:
        return self.args[0] if self.args else None

    @property
    def text(self) -> str:
        return plain(self.value, self.unit)

    @property
    def shown(self) -> str:
        """`text`, to the decimals that a table shows."""
        return to_decimals(self.text, self.about.decimals if self.about else None)

    def __str__(self) -> str:
        return f"{self.name} ({self.place})" if str(self.place) else self.name


class Deferred(Figure):
    """A figure whose workings are too large to keep. They are made again when first asked for."""

    __slots__ = ("_work",)

    def __init__(self, place: Place, name: str, value: Fraction, work: Callable[[], Term]) -> None:
        super().__init__(place, name, value)
        self.op, self._work = "is", work
        del self.args

    def __getattr__(self, name: str) -> Sequence[Term]:
        if name != "args":
            raise AttributeError(name)
        self.args = (self._work(),)
        return self.args


class Place(NamedTuple):
    """Whose figure it is, in which pool and month. What does not apply is ''."""

    party: str = ""
    pool: str = ""
    month: str = ""

    def figure(
        self, name: str, formula: Term, unit: Unit = DOLLARS, symbol: str = "", note: str = ""
    ) -> Figure:
        return Figure(self, name, formula, unit, symbol, note)

    def of(self, party: str) -> Place:
        return Place(party, self.pool, self.month)

    def at(self, month: str) -> Place:
        return Place(self.party, self.pool, month)

    def __str__(self) -> str:
        return ", ".join(part for part in (self.party, self.pool, self.month) if part)


def recorded(*figures: Figure) -> list[Figure]:
    """Those that have a formula or events behind them. Keeps empty totals out of formulas."""
    return [figure for figure in figures if figure.args or figure.totals or figure.entries]


def largest_remainder(amount: Fraction, weights: Mapping[str, Fraction]) -> dict[str, Fraction]:
    """Split whole cents. Ties go to the party whose id sorts first.

    A credit is split as the same debit would be, so that the two cancel for every party.
    """
    each = 100 * abs(amount) / sum(weights.values())
    exact = {party: each * weights[party] for party in sorted(weights)}
    cents = {party: floor(value) for party, value in exact.items()}
    left_over = int(100 * abs(amount)) - sum(cents.values())
    for party in sorted(exact, key=lambda party: cents[party] - exact[party])[:left_over]:
        cents[party] += 1
    return {party: Fraction(-n if amount < 0 else n, 100) for party, n in cents.items()}


def apportion(amount: Figure, weights: Mapping[str, Figure], name: str) -> dict[str, Figure]:
    """`largest_remainder`, with the formula of each share."""
    whole = next(iter(weights.values()))
    basis = amount.place.figure(f"total_{whole.name}", total(weights.values()), whole.unit)
    parts = {party: amount * weights[party] / basis for party in sorted(weights)}
    exact = largest_remainder(amount.value, {party: w.value for party, w in weights.items()})
    shares = {}
    for party in weights:
        share, note = rounded(parts[party]), ""
        if odd_cent := exact[party] - share.value:
            step = constant(abs(odd_cent))
            share = share + step if odd_cent > 0 else share - step
            note = "a cent moved by largest remainder"
        shares[party] = amount.place.of(party).figure(name, share, amount.unit, note=note)
    return shares


def walk(figures: Iterable[Figure]) -> Iterator[Figure]:
    """The figures and all that they rest on, nearest first, each once."""
    queue = list(dict.fromkeys(figures))
    seen = set(queue)
    for figure in queue:
        yield figure
        for source in figure.inputs():
            if source not in seen:
                seen.add(source)
                queue.append(source)
