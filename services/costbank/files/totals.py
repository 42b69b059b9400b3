"""Checking a table's totals against the rows and columns that they sum."""

from collections import Counter
from decimal import Decimal
from fractions import Fraction

from costbank.files.remarks import Remarks, Spot

_HALF_A_CENT = Fraction(1, 200)


class Totals:
    """Sums are kept as fractions, since decimal arithmetic rounds past its precision."""

    def __init__(self, remarks: Remarks) -> None:
        self._remarks = remarks
        self._sums: dict[int, Fraction] = {}
        self._counts: Counter[int] = Counter()
        # The running sums at the top and at each total row: where a section may have begun.
        self._starts: list[tuple[dict[int, Fraction], Counter[int]]] = [({}, Counter())]
        self._rounded: list[str] = []
        self.checked = 0

    def add(self, numbers: dict[int, Decimal]) -> None:
        for column, number in numbers.items():
            self._sums[column] = self._sums.get(column, 0) + Fraction(number)
            self._counts[column] += 1

    def check_row(self, stated: dict[int, Decimal], spots: dict[int, Spot]) -> None:
        """A total row may close the last section, or several, or the whole table."""
        for column, number in stated.items():
            so_far, count = self._sums.get(column, Fraction()), self._counts[column]
            spans = [(so_far - s.get(column, 0), count - c[column]) for s, c in self._starts]
            spans = [span for span in spans if span[1]] or spans
            if not number:
                spans.append((so_far - self._starts[-1][0].get(column, 0), 0))
            self._check(
                number, *min(spans, key=lambda s: abs(s[0] - Fraction(number))), spots[column]
            )
        self._starts[1:] = [*self._starts[1:][-200:], (dict(self._sums), self._counts.copy())]

    def check_across(self, stated: Decimal, parts: list[Decimal], spot: Spot) -> None:
        self._check(stated, sum(map(Fraction, parts), Fraction()), len(parts), spot)

    def _check(self, stated: Decimal, added: Fraction, count: int, spot: Spot) -> None:
        self.checked += 1
        gap = Fraction(stated) - added
        if not gap:
            return
        # Each printed part may hide half a cent, or half a unit if the total shows no decimals.
        whole = added.denominator == 1 and int(stated.as_tuple().exponent) >= 0
        slack = (
            min(Fraction(count + 1, 2), abs(added) / 1000) if whole else _HALF_A_CENT * (count + 1)
        )
        shown = [f"{Decimal(each.numerator) / each.denominator:,f}" for each in (added, abs(gap))]
        if abs(gap) <= slack:
            self._rounded.append(f"row {spot.row}, column {spot.column}, by {shown[1]}")
        else:
            cause = f"the total is {stated:,f}, but its {count} parts add up to {shown[0]}"
            self._remarks.problem(spot, cause)

    def report(self, file: str) -> None:
        if self.checked:
            text = f"{file}: {self.checked:,} totals were checked and not imported"
            if self._rounded:
                text += f"; {len(self._rounded):,} are off by rounding: "
                text += "; ".join(self._rounded[:20])
            self._remarks.notify(text)
