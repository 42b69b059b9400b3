"""Computing a clause's values: each once, when it is first needed, with no deep recursion.

Only the numbers are kept, since a worksheet has hundreds of thousands. `workings.py` makes the
formula behind one again when it is to be explained.
"""

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterator
from fractions import Fraction
from functools import lru_cache, partial

from costbank_events import models
from costbank_tariffs.clause import compiling
from costbank_tariffs.clause.cells import (
    RESOURCE,
    Cell,
    Missing,
    Result,
    Value,
    index_of,
    month_at,
    place_of,
    result_of,
    value_of,
    year_window,
)
from costbank_tariffs.clause.formula import Call, Node, Reference
from costbank_tariffs.clause.inputs import Inputs, has_lapsed
from costbank_tariffs.clause.model import Clause, Item
from costbank_tariffs.figures import Figure, Place, largest_remainder

_ZERO = Fraction()
_FRAMES = 250


class _TooDeep(Exception):
    """Unwinds the stack, so that one cell is computed first from the top."""


class Values:
    """The numbers of one book's clause."""

    def __init__(self, inputs: Inputs, beside: "Values | None" = None) -> None:
        """Values that are made `beside` others may call on them, so the two share one stack."""
        self.inputs, self.book, self.texts = inputs, inputs.book, inputs.texts
        self.opened = index_of(self.book.opened)
        self._known: dict[tuple[object, str], dict[int, Result]] = defaultdict(dict)
        self._shared: dict[tuple[Node, int], dict[str, Value]] = {}
        self.sums: dict[Hashable, tuple[int, Result]] = {}
        self.text_at = lru_cache(maxsize=None)(lambda at: self.texts.at(month_at(at)))
        self.serving = lru_cache(maxsize=None)(
            lambda at: dict.fromkeys(self.book.serving(month_at(at)))
        )
        self.resources = lru_cache(maxsize=None)(
            lambda at: dict.fromkeys(RESOURCE + each for each in inputs.resources(month_at(at)))
        )
        self._is_unbroken = lru_cache(maxsize=4096)(self._unbroken)
        self._frames: list[int] = beside._frames if beside else [0]

    def cell(
        self, clause: Clause, name: str, party: str, at: int, *, is_ahead: bool = False
    ) -> Cell:
        """What `clause` means by a name in a month: that month's text's, if it has the like."""
        item = clause.items[name]
        if not is_ahead and (then := self.text_at(at)) is not clause:
            theirs = then.items.get(name)
            # A bank starts with the text that brings it in, whatever had its name before.
            is_alike = theirs and (theirs.kind == "bank" or item.kind != "bank")
            if theirs and is_alike and theirs.per == item.per:
                clause, item = then, theirs
        return clause, item, party if item.per else "", at

    def as_filed(self, name: str, cell: Cell) -> Cell:
        """A rate as a filing through the cell's month would set it."""
        clause, _, party, at = cell
        return clause, (rate := clause.items[name]).as_filed, party if rate.per else "", at

    def starts(self, name: str, cell: Cell) -> Result:
        """1 if a filing, an order or a setting gives a rate anew from the cell's month."""
        place = place_of(self.cell(cell[0], name, cell[2], cell[3]))
        return int(self.inputs.rate_since(name, place) == place.month), 1

    def has_ended(self, cell: Cell) -> bool:
        """Of a rate. While the month before cannot be computed, it is not known to have."""
        clause, rate, party, at = cell
        place = place_of(cell)
        if not (rate.lasts or rate.until) or not (
            since := self.inputs.rate_since(rate.name, place)
        ):
            return False
        if has_lapsed(clause, rate, index_of(since), at):
            return True
        if not rate.until or since == place.month:
            return False
        return self.get(self.cell(clause, rate.ended, party, at - 1)) == 1

    def know(self, cell: Cell, value: Value) -> None:
        self._known[cell[1].key, cell[2]][cell[3]] = result_of(value)

    def of(self, cell: Cell) -> Value:
        return value_of(self.result_of(cell))

    def result_of(self, cell: Cell) -> Result:
        try:
            self._frames[0] = 0
            return self._result(cell)
        except _TooDeep:
            return result_of(self.from_the_top(partial(self.get, cell)))

    def of_formula(self, cell: Cell, node: Node) -> Value:
        """A formula, or a part of one, in a cell's place."""
        return self.from_the_top(partial(self.evaluate, node, cell))

    def from_the_top(self, work: Callable[[], Value]) -> Value:
        waiting = [work]
        while True:
            self._frames[0] = 0
            try:
                value = waiting[-1]()
            except _TooDeep as deep:
                waiting.append(deep.args[0])
            else:
                if waiting.pop() is work:
                    return value

    def get(self, cell: Cell) -> Value:
        """`of`, from within a computation."""
        return value_of(self._result(cell))

    def _result(self, cell: Cell) -> Result:
        _, item, party, at = cell
        row = self._known[item.key, party]
        if (result := row.get(at)) is None:
            frames = self._frames
            if (depth := frames[0]) > _FRAMES:
                raise _TooDeep(partial(self.get, cell))
            frames[0] = depth + 3 * item.height + 4
            result = row[at] = self._compute(cell)
            frames[0] = depth
        return result

    def named(self, name: str, away: int, cell: Cell) -> Result:
        """A name as a formula in a cell reads it, so many months away."""
        clause, _, party, at = cell
        item, at = clause.items[name], at + away
        known = self._known[item.key, party if item.per else ""].get(at)
        if known and self.text_at(at) is clause:
            return known
        return self._result(self.cell(clause, name, party, at, is_ahead=away > 0))

    def is_idle(self, party: str, at: int) -> bool:
        if party.startswith(RESOURCE):
            return party not in self.resources(at)
        return bool(party) and party not in self.serving(at)

    def _compute(self, cell: Cell) -> Result:
        clause, item, party, at = cell
        if item.kind == "bank":
            return self._bank(cell)
        is_idle = party != "" and self.is_idle(party, at)
        if item.before_opening is not None and (is_idle or at < self.opened):
            return result_of(item.before_opening)
        if is_idle and item.event != "collection":
            return 0, 1
        if item.kind in ("line", "check"):
            assert item.formula
            return compiling.compiled(item.formula)(self, cell)
        place = place_of(cell)
        if item.kind == "rate":
            return (
                (0, 1) if self.has_ended(cell) else result_of(self.inputs.rate(item, place).value)
            )
        if item.kind == "new rate":
            return result_of(self._new_rate(cell))
        value: Value = _ZERO
        if recorded := self.inputs.recorded(item, place, clause):
            value = recorded.value
            if wrong := item.out_of_range(value):
                return Missing(f"{item.name} is {wrong} ({place})")
        elif not is_idle:
            value = self.evaluate(item.formula, cell) if item.formula else self._absent(cell)
        adjusted = self.inputs.adjustments_to(item, place)
        return result_of(
            value + adjusted.value if adjusted and isinstance(value, Fraction) else value
        )

    def _new_rate(self, cell: Cell) -> Value:
        clause, rate, _, _ = cell
        if stipulated := self.inputs.stipulated(rate, place_of(cell), clause):
            return stipulated.value
        assert rate.formula
        value = self.evaluate(rate.formula, cell)
        if isinstance(value, Fraction) and (wrong := rate.out_of_range(value)):
            return Missing(
                f"the new {rate.name} would be {wrong}. Check what it rests on; to cap it, use MIN "
                f"and MAX in its formula ({place_of(cell)})"
            )
        return value

    def _absent(self, cell: Cell) -> Missing:
        item, place = cell[1], place_of(cell)
        if item.event != "parameter":
            return Missing(f"{item.name} is not recorded ({place})")
        lapsed = not item.monthly and self.inputs.setting(item.name, place, own_first=True)
        since = f": its setting from {lapsed.month} has lapsed" if lapsed else ""
        return Missing(f"{item.name} is not set{since} ({place})")

    def in_cents(self, value: Value, item: Item, place: Place) -> Value:
        if isinstance(value, Fraction) and 100 % value.denominator:
            cause = f"{item.name} is not whole cents; round it with ROUND(..., 2)"
            return Missing(f"{cause} ({place})")
        return value

    def moves(self, cell: Cell) -> list[tuple[int, Cell]]:
        """What a bank adds (1) and subtracts (-1) in a month. Under a text without it, nothing."""
        clause, bank, party, at = cell
        if at < self.opened or clause is not self.text_at(at):
            return []
        listed = (
            (sign, name) for sign, names in ((1, bank.adds), (-1, bank.subtracts)) for name in names
        )
        return [(sign, self.cell(clause, name, party, at)) for sign, name in listed]

    def adjustments(self, cell: Cell) -> Figure:
        """What adjusts a bank in a month; or before the opening, all that has so far."""
        _, bank, _, at = cell
        place = place_of(cell)
        if at >= self.opened:
            return self.inputs.adjustments(bank, place, [place.month])
        moved = self.book.months_with(models.BankAdjusted.type, models.BankTransferred.type)
        later = [month for month in moved if month > place.month] if at == self.opened - 1 else []
        return self.inputs.adjustments(bank, place, [m for m in moved if m <= place.month], later)

    def _bank(self, cell: Cell) -> Result:
        clause, bank, party, at = cell
        place = place_of(cell)
        parts: list[Value] = [self.adjustments(cell).value]
        if at >= self.opened:
            parts.append(self.get(self.cell(clause, bank.name, party, at - 1)))
        for sign, source in self.moves(cell):
            value = self.in_cents(self.get(source), source[1], place)
            parts.append(sign * value if isinstance(value, Fraction) else value)
        return compiling.added(parts, cell)

    def cells(self, reference: Reference, cell: Cell, *, to_date: bool = False) -> Iterator[Cell]:
        """A reference's cells. A window leaves out the months in which its party is not served."""
        clause, _, party, at = cell
        for month in self._months(reference, cell, to_date):
            found = self.cell(clause, reference.name, party, month, is_ahead=month > at)
            counts = found[1].kind == "bank" or found[1].event == "collection"
            if counts or not ((reference.is_window or to_date) and self.is_idle(found[2], month)):
                yield found

    def _months(self, reference: Reference, cell: Cell, to_date: bool) -> range:
        at = cell[3]
        if reference.year:
            return year_window(reference.year, at, cell[0].year_starts)
        if to_date:  # of language 1
            return range(
                max(self.opened, year_window("year_so_far", at, cell[0].year_starts)[0]), at + 1
            )
        return range(at + reference.first, at + reference.last + 1)

    def window(self, reference: Reference, cell: Cell, to_date: bool) -> list[Result]:
        """The values of `cells`."""
        clause, item = cell[0], cell[0].items[reference.name]
        party, span = cell[2] if item.per else "", self._months(reference, cell, to_date)
        if not self._is_unbroken(clause, party, span):
            return [self._result(each) for each in self.cells(reference, cell, to_date=to_date)]
        row = self._known[item.key, party]
        return [row.get(at) or self._result((clause, item, party, at)) for at in span]

    def _unbroken(self, clause: Clause, party: str, span: range) -> bool:
        return all(self.text_at(at) is clause and not self.is_idle(party, at) for at in span)

    def summed_over(self, call: Call, cell: Cell) -> list[str]:
        """Whom `TOTAL` is over. For a name alone that is everyone, so a leaver's balance counts."""
        (arg,), at = call.args, cell[3]
        if cell[0].is_over_resources(call):
            return list(self.resources(at))
        clause = self.text_at(at)
        is_name = isinstance(arg, Reference) and any(
            (item := each.items.get(arg.name)) and item.per_party
            for each in (clause, *self.texts.clauses)
        )
        return list(self.book.parties if is_name else self.serving(at))

    def evaluate(self, node: Node, cell: Cell) -> Value:
        """`of_formula`, from within a computation."""
        return value_of(compiling.compiled(node)(self, cell))

    def across(self, call: Call, cell: Cell) -> Value:
        """`TOTAL` or `SHARE`, which is worked out once for all parties."""
        if (key := (call, cell[3])) not in self._shared:
            self._shared[key] = self._across(call, cell)
        return self._shared[key].get("", self._shared[key].get(cell[2], _ZERO))

    def _across(self, call: Call, cell: Cell) -> dict[str, Value]:
        """By party; or under '', one value for all."""
        clause, item, _, at = cell
        parties = self.summed_over(call, cell) if call.op == "TOTAL" else list(self.serving(at))
        values = [self.evaluate(call.args[-1], (clause, item, party, at)) for party in parties]
        whole = value_of(compiling.added(values, cell))
        if call.op == "TOTAL":
            return {"": whole}
        amount, where = self.evaluate(call.args[0], cell), month_at(at)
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
