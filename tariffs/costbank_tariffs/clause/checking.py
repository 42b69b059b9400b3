"""Checking that a clause's names and formulas fit together."""

import re
from collections.abc import Callable
from graphlib import CycleError, TopologicalSorter
from typing import Protocol

from costbank_events.errors import unknown
from costbank_tariffs.clause import limits
from costbank_tariffs.clause.formula import FUNCTIONS, OVER_WINDOWS, Call, Node, Number, Reference
from costbank_tariffs.clause.model import Clause, Item, Path
from costbank_tariffs.clause.units import Units


class Say(Protocol):
    def __call__(
        self, path: Path, message: str, before: str = "", *, is_warning: bool = False
    ) -> None: ...


def check_names(clause: Clause, say: Say, *, is_whole: bool) -> None:
    """`is_whole` is false if some of the text could not be read, and so may use any name."""
    for item in (*clause.items.values(), *clause.checks):
        if item.kind == "bank":
            _check_bank(clause, item, say)
        elif item.formula:
            _Formula(clause, item, say).check(item.formula, has_party=item.per_party)
    _check_bill(clause, say)
    if not _has_circles(clause, say):
        for item, reach in clause.reach.items():
            if reach > limits.MONTHS_IN_ALL:
                message = f"windows upon windows reach {reach:,} months back to it, past the limit"
                say(item.path[:2], f"{message} of {limits.MONTHS_IN_ALL}")
                break
    used = {
        r.name
        for i in (*clause.items.values(), *clause.checks)
        for r in i.references
        if r.name != i.name
    }
    # Where nothing is filed, banked or billed, the lines are themselves the results.
    has_results = clause.of("bank", "rate") or clause.bill
    for item in clause.of("input", "line") if is_whole else ():
        if item.name not in {*used, *clause.bill} and (has_results or item.kind == "input"):
            say(item.path[:2], f"nothing uses {item.name}", is_warning=True)


def _unknown(clause: Clause, name: str) -> str:
    if name.upper() in FUNCTIONS:
        return f"unknown name {name!r}; the function is written {name.upper()}(...)"
    is_cell = re.fullmatch(r"[A-Z]{1,2}[0-9]+", name)
    return unknown("name", name, clause.items) + ". Name a line, not a cell" * bool(is_cell)


def _check_bank(clause: Clause, bank: Item, say: Say) -> None:
    for key in ("adds", "subtracts"):
        for name in getattr(bank, key):
            path, item = ("banks", bank.name, key), clause.items.get(name)
            if item is None:
                say(path, _unknown(clause, name))
            elif item.per_party and not bank.per_party:
                say(path, f"{name} is per party and the bank is not; list a line of TOTAL({name})")
            elif bank.per_party and not item.per_party:
                say(
                    path,
                    f"the bank is per party and {name} is not, so each party would get all of it; "
                    f"list a line of SHARE({name}, weight)",
                )


def is_charge(clause: Clause, item: Item) -> bool:
    """Whether a bill's line is money, and so in its total. A quantity or a rate is only shown."""
    quantities = {each.unit_name for each in (*clause.reading("sales"), *clause.reading("demand"))}
    is_rate = "/" in item.unit_name.removesuffix("/month")
    return not is_rate and item.unit_name not in (*(quantities - {"$"}), "", "%", "kWh", "kW")


def _check_bill(clause: Clause, say: Say) -> None:
    units = Units(clause)
    for name in clause.bill:
        if (item := clause.items.get(name)) is None:
            say(("bill", "lines"), _unknown(clause, name))
        elif is_charge(clause, item) and not item.per_party:
            say(("bill", "lines"), f'{name} is money on a party\'s bill, so it needs per = "party"')
        elif name == "total" and len(clause.bill) > 1:
            say(("bill", "lines"), "the bill adds its own total; leave this one out, or rename it")
        elif is_charge(clause, item) and (why := units.why_no_money(item)):
            # Only a warning, since a text that is already adopted must keep its results.
            message = (
                f"the bill's total adds {name} as money, but {why}. To show it without adding "
                'it, give it unit = "", or the unit of the sales, or one such as "$/kWh"'
            )
            say(item.path[:2], message, is_warning=True)


class _Formula:
    def __init__(self, clause: Clause, item: Item, say: Say) -> None:
        self._clause = clause
        self._item = item
        self._say = say

    def _wrong(self, at: int, message: str) -> None:
        self._say(self._item.path, message, self._item.written[: at + 1])

    def check(self, node: Node, *, has_party: bool, within: str = "") -> None:
        if isinstance(node, Reference):
            self._reference(node, has_party, within)
        elif isinstance(node, Call):
            self._call(node, has_party)

    def _call(self, call: Call, has_party: bool) -> None:
        first = call.args[0] if call.args else None
        if call.op == "YTD" and not (
            isinstance(first, Reference) and first.first == first.last == 0
        ):
            self._wrong(call.at, "YTD takes a name alone; make a line for what is in it")
        elif call.op == "SHARE" and not has_party:
            self._wrong(call.at, 'SHARE gives a party\'s part, so it needs per = "party" or TOTAL')
        elif (
            call.op.startswith("ROUND")
            and isinstance(places := call.args[1], Number)
            and (places.value.denominator > 1 or abs(places.value) > limits.DECIMALS)
        ):
            most = limits.DECIMALS
            self._wrong(
                call.at, f"{call.op} takes a whole number of places, from -{most} to {most}"
            )
        for index, arg in enumerate(call.args):
            is_amount = call.op == "SHARE" and not index
            in_party = (has_party or call.op in ("TOTAL", "SHARE")) and not is_amount
            self.check(arg, has_party=in_party, within=call.op)

    def _reference(self, reference: Reference, has_party: bool, within: str) -> None:
        name, at = reference.name, reference.at
        if (source := self._clause.items.get(name)) is None:
            self._wrong(at, _unknown(self._clause, name))
            return
        if reference.is_window and within not in (*OVER_WINDOWS, "YTD"):
            self._wrong(at, f"a window is many values: put it in {', '.join(OVER_WINDOWS)}")
        if source.per_party and not has_party:
            remedy = "" if self._item.per_party else f', or give {self._item.name} per = "party"'
            self._wrong(at, f"{name} is per party: use TOTAL({name}){remedy}")
        is_rate = source.kind == self._item.kind == "rate"
        if reference.last > 0 and not (source.is_given or is_rate):
            self._wrong(
                at,
                f"{name} cannot be read for a later month. Only an input can, if its `otherwise` "
                "is absent or a number; and a rate, in a rate's formula",
            )


def _has_circles(clause: Clause, say: Say) -> bool:
    def circles(counts: Callable[[Reference, Item], bool], remedy: str) -> bool:
        graph = {
            item: {source: None for each, source in clause.sources(item) if counts(each, source)}
            for item in clause.items.values()
        }
        found = False
        while True:
            try:
                TopologicalSorter(graph).prepare()
            except CycleError as error:
                path: list[Item] = error.args[1][::-1]
                circle = " -> ".join(item.name for item in path)
                say(path[0].path, f"{path[0].name} rests on itself: {circle}. {remedy}")
                del graph[path[0]][path[1]]
                found = True
            else:
                return found

    same_month = "Use the month before, as in balance[-1], for one of these"
    own_past = "A name may rest on its own past only through a bank, or a line with before_opening"
    return circles(lambda each, _: each.last >= 0, same_month) or circles(
        lambda _, source: not source.is_running, own_past
    )
