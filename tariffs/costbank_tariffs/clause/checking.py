"""Checking that a clause's names and formulas fit together."""

import re
from collections.abc import Callable, Iterator
from graphlib import CycleError, TopologicalSorter

from costbank_events.errors import unknown
from costbank_tariffs.clause import limits
from costbank_tariffs.clause.formula import (
    FUNCTIONS,
    OF_RATES,
    OVER_WINDOWS,
    Call,
    Node,
    Number,
    Reference,
    nodes,
)
from costbank_tariffs.clause.model import Clause, Item, Say
from costbank_tariffs.clause.signs import Signs
from costbank_tariffs.clause.units import measure_of


def check_names(clause: Clause, say: Say, *, is_whole: bool) -> None:
    """`is_whole` is false if some of the text could not be read, and so may use any name."""
    for item in (*clause.items.values(), *clause.checks):
        if item.kind == "bank":
            _check_bank(clause, item, say)
        elif item.formula:
            _Formula(clause, item, say).check(item.formula, per=item.per)
        is_kept = item.is_running or item.kind == "rate" or item.name in clause.bill
        is_by_party = item.event in ("sales", "collection", "demand")
        if item.per == "resource" and (is_kept or is_by_party):
            say(
                (*item.path[:2], "per"),
                "only costs, quantities, parameters, checks and plain lines can be per resource",
            )
    for name in (each for each in clause.bill if each not in clause.items):
        say(("bill", "lines"), _unknown(clause, name))
    has_circles = _has_circles(clause, say)
    if clause.language < 2 or not has_circles:
        _check_reading_ahead(clause, say)
    if not has_circles:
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
    } | {rate.ended for rate in clause.of("rate") if rate.until}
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
            elif item.per and item.per != bank.per:
                message = f"{name} is per {item.per} and the bank is not"
                say(path, f"{message}; list a line of TOTAL({name})")
            elif bank.per_party and not item.per_party:
                say(
                    path,
                    f"the bank is per party and {name} is not, so each party would get all of it; "
                    f"list a line of SHARE({name}, weight)",
                )


def _check_reading_ahead(clause: Clause, say: Say) -> None:
    for item in (*clause.items.values(), *clause.checks):
        for reference in (each for each in item.references if each.last > 0):
            source = clause.items.get(reference.name)
            if (
                source
                and source not in clause.foreseeable
                and not source.kind == item.kind == "rate"
            ):
                can = "an input can, if its `otherwise` is absent or a number"
                can += "; a line that rests on such inputs alone"
                can += ", with language = 2" * (clause.language < 2)
                message = f"{source.name} cannot be read for a later month. Only {can}"
                before = item.written[: reference.at + 1]
                say(item.path, f"{message}; and a rate, in a rate's formula", before)
    for item, ahead in clause.reach_ahead.items() if clause.language > 1 else ():
        if ahead > limits.MONTHS_IN_ALL:
            message = f"windows upon windows reach {ahead:,} months ahead to it, past the limit"
            say(item.path[:2], f"{message} of {limits.MONTHS_IN_ALL}")
            break


def check_results(clause: Clause, say: Say) -> None:
    """What can be checked only once every name has its unit."""
    for item in map(clause.items.__getitem__, clause.bill):
        if clause.is_charge(item) and not item.per_party:
            message = f'{item.name} is money on a party\'s bill, so it needs per = "party"'
            say(("bill", "lines"), message)
        elif item.name == "total" and len(clause.bill) > 1:
            say(("bill", "lines"), "the bill adds its own total; leave this one out, or rename it")
    for item, message in Signs(clause).doubts():
        say(item.path, message, is_warning=True)
    for rate in clause.of("rate"):
        for reference, other in _other_rates(clause, rate):
            name, before = reference.name, rate.written[: reference.at + 1]
            what = name if other.name == name else f"{other.name}, through {name},"
            if clause.language > 1:
                new = f"NEW({name})" if other.name == name else f"NEW({other.name}) here"
                message = (
                    f"say whether {what} is the rate that this filing sets, {new}, or the one in "
                    f"force, IN_FORCE({name})"
                )
                say(rate.path, message, before)
            elif reference.first == reference.last == 0:
                message = (
                    f"{rate.name} reads {what} as in force, and not as the same filing sets it. "
                    f"With language = 2, that is NEW({other.name})"
                )
                say(rate.path, message, before, is_warning=True)


def _other_rates(clause: Clause, rate: Item) -> Iterator[tuple[Reference, Item]]:
    """Where a rate reads another without saying how: itself, or in a line that is such a price."""
    for reference in _unqualified(rate):
        queue = [clause.items[reference.name]]
        for item in queue:
            if item.kind == "rate" and item is not rate:
                yield reference, item
                break
            is_price = measure_of(item.unit_name).kind == measure_of(rate.unit_name).kind
            if item.kind == "line" and is_price and "/" in item.unit_name:
                read = (clause.items[each.name] for each in _unqualified(item) if not each.first)
                queue += (each for each in dict.fromkeys(read) if each not in queue)


def _unqualified(item: Item) -> Iterator[Reference]:
    waiting = [item.formula] if item.formula else []
    for node in waiting:
        if isinstance(node, Reference):
            yield node
        elif isinstance(node, Call) and node.op not in OF_RATES:
            waiting += node.args


class _Formula:
    def __init__(self, clause: Clause, item: Item, say: Say) -> None:
        self._clause = clause
        self._item = item
        self._say = say

    def _wrong(self, at: int, message: str) -> None:
        self._say(self._item.path, message, self._item.written[: at + 1])

    def check(self, node: Node, *, per: str, within: str = "") -> None:
        if isinstance(node, Reference):
            self._reference(node, per, within)
        elif isinstance(node, Call):
            self._call(node, per)

    def _call(self, call: Call, per: str) -> None:
        first = call.args[0] if call.args else None
        is_name = isinstance(first, Reference) and not (
            first.first or first.last or first.is_window
        )
        if call.op == "YTD" and not (
            isinstance(first, Reference) and first.first == first.last == 0
        ):
            self._wrong(call.at, "YTD takes a name alone; make a line for what is in it")
        elif call.op == "NEW" and self._item.kind != "rate":
            self._wrong(call.at, "only a rate's formula can use NEW. Elsewhere a rate is in force")
        elif call.op == "NEW" and not (is_name and _newly_filed(self._clause, call)):
            self._wrong(call.at, "NEW takes a rate's name alone")
        elif call.op == "SHARE" and per != "party":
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
        if call.op in ("TOTAL", "SHARE"):
            is_apart = call.op == "TOTAL" and self._clause.is_over_resources(call)
            per = "resource" if is_apart else "party"
        for index, arg in enumerate(call.args):
            is_amount = call.op == "SHARE" and not index
            self.check(arg, per="" if is_amount else per, within=call.op)

    def _reference(self, reference: Reference, per: str, within: str) -> None:
        name, at = reference.name, reference.at
        if (source := self._clause.items.get(name)) is None:
            self._wrong(at, _unknown(self._clause, name))
            return
        if reference.is_window and within not in (*OVER_WINDOWS, "YTD"):
            self._wrong(at, f"a window is many values: put it in {', '.join(OVER_WINDOWS)}")
        if source.per and source.per != per:
            own = self._item
            remedy = "" if own.per or per else f', or give {own.name} per = "{source.per}"'
            self._wrong(at, f"{name} is per {source.per}: use TOTAL({name}){remedy}")


def _newly_filed(clause: Clause, top: Node | None) -> list[Item]:
    """The rates that a formula reads through NEW."""
    calls = (n for n in nodes(top) if isinstance(n, Call) and n.op == "NEW") if top else ()
    named = (clause.items.get(c.args[0].name) for c in calls if isinstance(c.args[0], Reference))
    return [item for item in named if item and item.kind == "rate"]


def _has_circles(clause: Clause, say: Say) -> bool:
    def circles(counts: Callable[[Reference, Item], bool], remedy: str) -> bool:
        graph = {
            item: {source: None for each, source in clause.sources(item) if counts(each, source)}
            | dict.fromkeys(_newly_filed(clause, item.formula))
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
