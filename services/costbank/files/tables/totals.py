"""Checking a table's totals against the rows and columns that they sum."""

from collections import Counter
from decimal import Decimal
from fractions import Fraction
from typing import NamedTuple

from costbank.files.diagnostics import Diagnostics, Spot
from costbank.files.tables.amounts import SIDES, Amounts

_HALF_A_CENT = Fraction(1, 200)
_SECTIONS_KEPT = 200

Series = int | str
"""What a total may sum: a column, or the table's `net`, `debits` or `credits`."""


class Match(NamedTuple):
    """A stated total, and the sum that comes nearest to it."""

    stated: Decimal
    added: Fraction
    parts: int

    @property
    def gap(self) -> Fraction:
        return abs(Fraction(self.stated) - self.added)

    @property
    def is_rounding(self) -> bool:
        """Each printed part may hide half a cent, or half a unit if none shows decimals."""
        if self.added.denominator == 1 and int(self.stated.as_tuple().exponent) >= 0:
            return self.gap <= min(Fraction(self.parts + 1, 2), abs(self.added) / 1000)
        return self.gap <= _HALF_A_CENT * (self.parts + 1)


class Totals:
    def __init__(self, amounts: Amounts, diagnostics: Diagnostics) -> None:
        self._amounts = amounts
        self._diagnostics = diagnostics
        self._sums: dict[Series, Fraction] = {}
        self._counts: Counter[Series] = Counter()
        # The running sums at the top and at each total row: where a section may have begun.
        self._starts: list[tuple[dict[Series, Fraction], Counter[Series]]] = [({}, Counter())]
        self._rounded: list[str] = []
        self._checked = 0

    def add(self, numbers: dict[int, Decimal]) -> None:
        for column, number in numbers.items():
            value = Fraction(number)
            terms: dict[Series, Fraction] = {column: value}
            if self._amounts.roles[column] in ("amount", *SIDES):
                terms |= {"net": value, "debits" if value > 0 else "credits": abs(value)}
            for series, term in terms.items():
                self._sums[series] = self._sums.get(series, 0) + term
                self._counts[series] += 1

    def matches(self, stated: dict[int, Decimal]) -> dict[int, Match]:
        """A total row may close the last section, or several, or the whole table."""
        roles = self._amounts.roles
        sides = [column for column in stated if roles[column] in SIDES and stated[column]]
        found = {}
        for column, number in stated.items():
            if roles[column] in SIDES and sides and not number:
                continue
            ways: list[tuple[Decimal, Series]] = [(number, column)]
            if sides == [column]:
                ways.append((number, "net"))
            elif roles[column] == "amount" and self._amounts.has_indicator:
                ways += [(-number, "net"), (abs(number), "debits"), (abs(number), "credits")]
            candidates = [
                Match(value, *span) for value, series in ways for span in self._spans(series)
            ]
            found[column] = min(candidates, key=lambda match: (match.gap, -match.parts))
        return found

    def _spans(self, series: Series) -> list[tuple[Fraction, int]]:
        so_far, count = self._sums.get(series, Fraction()), self._counts[series]
        return [
            (so_far - sums.get(series, 0), count - counts[series]) for sums, counts in self._starts
        ]

    def close_section(self) -> None:
        self._starts[1:] = [
            *self._starts[1:][-_SECTIONS_KEPT:],
            (dict(self._sums), self._counts.copy()),
        ]

    def count_one(self) -> None:
        """For a total that was checked elsewhere."""
        self._checked += 1

    def check(self, match: Match, spot: Spot) -> None:
        self._checked += 1
        added, gap = (
            f"{Decimal(n.numerator) / n.denominator:,f}" for n in (match.added, match.gap)
        )
        if not match.is_rounding:
            cause = f"the total is {match.stated:,f}, but its parts add up to {added}"
            self._diagnostics.problem(spot, cause)
        elif match.gap:
            self._rounded.append(f"row {spot.row}, column {spot.column}, by {gap}")

    def report(self, file: str) -> None:
        if self._checked:
            text = f"{file}: totals checked and not imported: {self._checked:,}"
            if self._rounded:
                text += f". Off by rounding: {'; '.join(self._rounded[:20])}"
            self._diagnostics.notify(text + ("; and more" if self._rounded[20:] else ""))
