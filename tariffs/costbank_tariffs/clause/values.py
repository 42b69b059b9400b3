"""Computing a clause's values: each once, when it is first needed, with no deep recursion.

Only the numbers are kept, since a worksheet has hundreds of thousands. `workings.py` makes the
formula behind one again when it is to be explained.
"""

import calendar
from collections.abc import Iterator, Sequence
from fractions import Fraction
from functools import lru_cache

from costbank_events import models
from costbank_events.errors import Incomplete
from costbank_tariffs.clause import limits
from costbank_tariffs.clause.formula import OVER_WINDOWS, Call, Node, Number, Reference
from costbank_tariffs.clause.inputs import Inputs
from costbank_tariffs.clause.model import Clause, Item
from costbank_tariffs.figures import OPERATIONS, Place, largest_remainder

_ZERO = Fraction()
_FRAMES = 250
_BITS = (10**limits.FRACTION_DIGITS).bit_length()
_WHOLE_BITS = (10**limits.WHOLE_DIGITS).bit_length()


def index_of(month: str) -> int:
    return int(month[:4]) * 12 + int(month[5:]) - 1


@lru_cache(maxsize=8192)
def month_at(index: int) -> str:
    return f"{index // 12:04}-{index % 12 + 1:02}"


class Missing:
    """In place of a value: why it cannot be computed, or the missing values that it rests on."""

    __slots__ = ("first", "parts")

    def __init__(self, cause: str = "", parts: Sequence["Missing"] = ()) -> None:
        self.first: str = cause or parts[0].first
        self.parts = parts

    @staticmethod
    def among(values: Sequence["Value"]) -> "Missing | None":
        parts = [each for each in values if type(each) is Missing]
        return Missing(parts=parts) if parts[1:] else parts[0] if parts else None

    def causes(self) -> list[str]:
        seen, waiting = {self}, [self]
        while waiting:
            new = set(waiting.pop().parts) - seen
            seen |= new
            waiting += new
        return sorted({each.first for each in seen})


Value = Fraction | Missing
Cell = tuple[Clause, Item, str, int]
"""An item as one text defines it, for a party or for '', in a month."""


class _TooDeep(Exception):
    """Unwinds the stack, so that this cell is computed first from the top."""


class Values:
    def __init__(self, inputs: Inputs) -> None:
        self.inputs, self.book, self.texts = inputs, inputs.book, inputs.texts
        self.opened = index_of(self.book.opened)
        self._known: dict[tuple[object, str], dict[int, Value]] = {}
        self._shared: dict[tuple[Node, int], dict[str, Value]] = {}
        self._text_at = lru_cache(maxsize=None)(lambda at: self.texts.at(month_at(at)))
        self.serving = lru_cache(maxsize=None)(
            lambda at: dict.fromkeys(self.book.serving(month_at(at)))
        )
        self._frames = 0

    def cell(
        self, clause: Clause, name: str, party: str, at: int, *, is_ahead: bool = False
    ) -> Cell:
        """What `clause` means by a name in a month: that month's text's, if it has the like."""
        item = clause.items[name]
        if not is_ahead and (then := self._text_at(at)) is not clause:
            theirs = then.items.get(name)
            # A bank starts with the text that brings it in, whatever had its name before.
            is_alike = theirs and (theirs.kind == "bank" or item.kind != "bank")
            if theirs and is_alike and theirs.per_party == item.per_party:
                clause, item = then, theirs
        return clause, item, party if item.per_party else "", at

    def _row(self, item: Item, party: str) -> dict[int, Value]:
        # Banks carry over by name from one text to the next.
        key = item.name if item.kind == "bank" else item, party
        return self._known.get(key) or self._known.setdefault(key, {})

    def know(self, cell: Cell, value: Value) -> None:
        self._row(*cell[1:3])[cell[3]] = value

    def of(self, cell: Cell) -> Value:
        return self._from_the_top(cell, None)

    def of_formula(self, cell: Cell, node: Node) -> Value:
        """A formula, or a part of one, in a cell's place."""
        return self._from_the_top(cell, node)

    def _from_the_top(self, cell: Cell, node: Node | None) -> Value:
        waiting = [cell]
        while True:
            self._frames = 0
            try:
                if len(waiting) == 1:
                    return self._evaluate(node, cell) if node else self._get(cell)
                self._get(waiting[-1])
                waiting.pop()
            except _TooDeep as deep:
                waiting.append(deep.args[0])

    def _get(self, cell: Cell) -> Value:
        _, item, party, at = cell
        row = self._row(item, party)
        if (value := row.get(at)) is None:
            if self._frames > _FRAMES:
                raise _TooDeep(cell)
            frames = 3 * item.height + 4
            self._frames += frames
            value = row[at] = self._compute(cell)
            self._frames -= frames
        return value

    def is_idle(self, party: str, at: int) -> bool:
        return bool(party) and party not in self.serving(at)

    def _compute(self, cell: Cell) -> Value:
        _, item, party, at = cell
        if item.kind == "bank":
            return self._bank(cell)
        is_idle = self.is_idle(party, at)
        if item.before_opening is not None and (is_idle or at < self.opened):
            return item.before_opening
        if is_idle and item.event != "collection":
            return _ZERO
        place = Place(party, "", month_at(at))
        if item.kind == "rate":
            return self.inputs.rate(item, place).value
        if item.kind != "input":
            assert item.formula
            return self._evaluate(item.formula, cell)
        value: Value = _ZERO
        if recorded := self.inputs.recorded(item, place):
            value = recorded.value
        elif not is_idle:
            value = self._evaluate(item.formula, cell) if item.formula else _absent(item, place)
        adjusted = self.inputs.adjustments_to(item, place)
        return value + adjusted.value if adjusted and isinstance(value, Fraction) else value

    def moves(self, cell: Cell) -> list[tuple[int, Cell]]:
        """What a bank adds (1) and subtracts (-1) in a month. Under a text without it, nothing."""
        clause, bank, party, at = cell
        if at < self.opened or clause is not self._text_at(at):
            return []
        listed = (
            (sign, name) for sign, names in ((1, bank.adds), (-1, bank.subtracts)) for name in names
        )
        return [(sign, self.cell(clause, name, party, at)) for sign, name in listed]

    def adjusted_in(self, at: int) -> list[str]:
        """The months whose adjustments a bank takes in: before the opening, all so far."""
        if at >= self.opened:
            return [month_at(at)]
        moved = self.book.months_with(models.BankAdjusted.type, models.BankTransferred.type)
        return [month for month in moved if month <= month_at(at)]

    def _bank(self, cell: Cell) -> Value:
        clause, bank, party, at = cell
        place = Place(party, "", month_at(at))
        parts: list[Value] = [self.inputs.adjustments(bank, place, self.adjusted_in(at)).value]
        if at >= self.opened:
            parts.append(self._get(self.cell(clause, bank.name, party, at - 1)))
        for sign, source in self.moves(cell):
            value = in_cents(self._get(source), source[1], place)
            parts.append(sign * value if isinstance(value, Fraction) else value)
        return self._apply("+", parts, cell)

    def cells(self, reference: Reference, cell: Cell, *, to_date: bool = False) -> Iterator[Cell]:
        """A reference's cells. A window leaves out the months in which its party is not served."""
        clause, _, party, at = cell
        first, last = at + reference.first, at + reference.last
        if to_date:
            first = max(self.opened, at - (at - clause.year_starts + 1) % 12)
        for month in range(first, last + 1):
            found = self.cell(clause, reference.name, party, month, is_ahead=month > at)
            counts = found[1].kind == "bank" or found[1].event == "collection"
            if counts or not ((reference.is_window or to_date) and self.is_idle(found[2], month)):
                yield found

    def summed_over(self, call: Call, at: int) -> list[str]:
        """Whom `TOTAL` is over. For a name alone that is everyone, so a leaver's balance counts."""
        (arg,) = call.args
        clause = self._text_at(at)
        is_name = isinstance(arg, Reference) and any(
            (item := each.items.get(arg.name)) and item.per_party
            for each in (clause, *self.texts.clauses)
        )
        return list(self.book.parties if is_name else self.serving(at))

    def _evaluate(self, node: Node, cell: Cell) -> Value:
        if type(node) is Number:
            return node.value
        clause, item, party, at = cell
        if type(node) is Reference:
            return self._get(
                self.cell(clause, node.name, party, at + node.first, is_ahead=node.first > 0)
            )
        assert type(node) is Call
        op, args = node.op, node.args
        if op in OVER_WINDOWS or op == "YTD":
            return self._over(node, cell)
        if op == "IF":
            test = self._evaluate(args[0], cell)
            return test if type(test) is Missing else self._evaluate(args[1 if test else 2], cell)
        if op in ("TOTAL", "SHARE"):
            if (node, at) not in self._shared:
                self._shared[node, at] = self._across(node, cell)
            found = self._shared[node, at]
            return found.get("", found.get(party, _ZERO))
        if not args:
            return Fraction(calendar_value(op, at))
        values = [self._evaluate(arg, cell) for arg in args]
        if op == "/" and type(values[1]) is Fraction and not values[1]:
            what = args[1].name if isinstance(args[1], Reference) else "in its formula"
            values[1] = Missing(f"{item.name}: the divisor {what} is zero ({_place(cell)})")
        return self._apply(op, values, cell)

    def _over(self, call: Call, cell: Cell) -> Value:
        values: list[Value] = []
        for arg in call.args:
            if isinstance(arg, Reference):
                values += [self._get(c) for c in self.cells(arg, cell, to_date=call.op == "YTD")]
            else:
                values.append(self._evaluate(arg, cell))
        if not values and call.op not in ("SUM", "YTD"):
            return Missing(f"{cell[1].name}: {call.op} has no month in service ({_place(cell)})")
        result = self._apply(call.op if call.op in ("MIN", "MAX") else "+", values, cell)
        return result / len(values) if call.op == "AVERAGE" and type(result) is Fraction else result

    def _across(self, call: Call, cell: Cell) -> dict[str, Value]:
        """By party; or under '', one value for all."""
        clause, item, _, at = cell
        parties = self.summed_over(call, at) if call.op == "TOTAL" else list(self.serving(at))
        values = [self._evaluate(call.args[-1], (clause, item, party, at)) for party in parties]
        whole = self._apply("+", values, cell)
        if call.op == "TOTAL":
            return {"": whole}
        amount, where = self._evaluate(call.args[0], cell), month_at(at)
        if missing := Missing.among([amount, whole]):
            return {"": missing}
        assert isinstance(amount, Fraction)
        if amount * 100 % 1:
            return {
                "": Missing(f"{item.name}: SHARE's amount is not whole cents; ROUND it ({where})")
            }
        if amount and not whole:
            return {
                "": Missing(
                    f"{item.name}: SHARE's divisor, the sum of the weights, is zero ({where})"
                )
            }
        weights = {p: v for p, v in zip(parties, values, strict=True) if isinstance(v, Fraction)}
        return dict(largest_remainder(amount, weights)) if amount else {}

    def _apply(self, op: str, values: Sequence[Value], cell: Cell) -> Value:
        for each in values:
            if type(each) is Missing:
                return Missing.among(values) or each
        if op[:5] == "ROUND" and (places := values[1]) not in _PLACES:
            return Missing(f"{cell[1].name}: {op} cannot round to {places} places ({_place(cell)})")
        if op != "+":
            return _within_limits(OPERATIONS[op.lower()](*values), cell)
        result = _ZERO
        for each in values:
            assert type(each) is Fraction
            result = _within_limits(result + each, cell) if result and each else result or each
        return result


_PLACES = range(-limits.DECIMALS, limits.DECIMALS + 1)


def calendar_value(function: str, at: int) -> int:
    year, month = at // 12, at % 12 + 1
    if function == "DAYS_IN_YEAR":
        return 365 + calendar.isleap(year)
    return month if function == "MONTH" else calendar.monthrange(year, month)[1]


def _place(cell: Cell) -> Place:
    return Place(cell[2], "", month_at(cell[3]))


def _absent(item: Item, place: Place) -> Missing:
    what = "set" if item.event == "parameter" else "recorded"
    return Missing(f"{item.name} is not {what} ({place})")


def in_cents(value: Value, item: Item, place: Place) -> Value:
    if isinstance(value, Fraction) and 100 % value.denominator:
        return Missing(f"{item.name} is not whole cents; round it with ROUND(..., 2) ({place})")
    return value


def _within_limits(value: Fraction, cell: Cell) -> Fraction:
    above, below = value.numerator.bit_length(), value.denominator.bit_length()
    if below > _BITS or above - below > _WHOLE_BITS:
        cause = (
            f"{cell[1].name} is past the limit of {limits.WHOLE_DIGITS} digits before the point, "
            f"or {limits.FRACTION_DIGITS:,} digits as an exact fraction. ROUND it ({_place(cell)})"
        )
        raise Incomplete("a value has too many digits", [cause])
    return value
