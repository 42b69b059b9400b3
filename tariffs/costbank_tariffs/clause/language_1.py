"""Warnings for a text of language 1. It keeps its results, so its traps cannot be refused."""

import re
import unicodedata
from collections.abc import Iterator
from typing import Final

from costbank_tariffs.clause.formula import OVER_WINDOWS, Call, Node, Reference, nodes
from costbank_tariffs.clause.model import Clause, Item, Say
from costbank_tariffs.clause.unit_checking import first_misfit

# A clause in any other currency makes it known by giving it to a cost or a collection.
_CURRENCY: Final = re.compile(
    r"USD|CAD|MXN|EUR|GBP|CHF|SEK|NOK|DKK|PLN|CZK|AUD|NZD|JPY|CNY|KRW|INR|PKR|PHP|IDR|THB|BRL|ZAR"
    r"|KES|NGN|(\w+ )?(dollar|euro|peso|rupee|franc|shilling)s?|yen|yuan|rand|kr|Rs",
    re.IGNORECASE,
)
_SAME_UNIT: Final = ("+", "neg", "ABS", "TOTAL", "YTD", *OVER_WINDOWS)


def warn_of_traps(clause: Clause, say: Say) -> None:
    units = _Units(clause)
    for item in map(clause.items.__getitem__, clause.bill):
        if clause.is_charge(item) and item.per_party and (why := units.why_no_money(item)):
            message = (
                f"the bill's total adds {item.name} as money, but {why}. To show it without adding "
                'it, give it unit = "", or the unit of the sales, or one such as "$/kWh"'
            )
            say(item.path[:2], message, is_warning=True)
    for item in (*clause.items.values(), *clause.checks):
        if misfit := first_misfit(clause, item):
            say(item.path, f"{misfit}. With language = 2, this is refused", is_warning=True)


class _Units:
    def __init__(self, clause: Clause) -> None:
        self._clause = clause
        self._own = {i.unit_name for event in ("cost", "collection") for i in clause.reading(event)}
        sold = {i.unit_name for event in ("sales", "demand") for i in clause.reading(event)}
        self._quantities = {*sold, "kWh", "MWh", "kW", "MW"} - {"$", ""}
        self._multiplied = self._find_multiplied()

    def why_no_money(self, item: Item) -> str:
        """'' unless it is evident. `kwh * 0.05` may well be a charge."""
        if not self._is_currency(re.sub("(/| per )month$", "", item.unit_name)):
            return f"its unit, {item.unit_name}, is not a known currency"
        return self._multiplied.get(item, "")

    def _is_currency(self, unit: str) -> bool:
        # A sign may have a country's letters beside it, as in US$.
        is_sign = (
            len(unit) <= 4
            and "/" not in unit
            and any(unicodedata.category(each) == "Sc" for each in unit)
        )
        return is_sign or unit in self._own or bool(_CURRENCY.fullmatch(unit))

    def _has_measure(self, item: Item) -> bool:
        """Whether it is a quantity or a price."""
        if item.unit_name in self._quantities:
            return True
        above, *below = (part.strip() for part in re.split("/| per ", item.unit_name))
        is_money = self._is_currency(above) or above.lower() in ("c", "cents", "mills")
        return is_money and bool(below) and not self._is_currency(below[0])

    def _find_multiplied(self) -> dict[Item, str]:
        """Money is multiplied by neither a price nor a quantity. For each name that is, where."""
        found: dict[Item, str] = {}
        for user in self._clause.items.values():
            for factors in self._products(user):
                telling = [next(filter(self._has_measure, each), None) for each in factors]
                for index, factor in enumerate(factors):
                    if other := next(filter(None, telling[:index] + telling[index + 1 :]), None):
                        why = f"{user.name} multiplies it by {other.name}, in {other.unit_name}"
                        for item in factor:
                            found.setdefault(item, why)
        # What adds up to a quantity is a quantity too.
        for item in (queue := list(found)):
            for part in self._parts(item.formula) if item.kind == "line" and item.formula else ():
                if part not in found:
                    found[part] = f"it is part of {item.name}, which is a quantity or a price"
                    queue.append(part)
        return found

    def _products(self, item: Item) -> Iterator[list[list[Item]]]:
        """Each product's factors, unless a divisor may cancel a unit, as in `cost * kwh / all`."""
        calls = [n for n in nodes(item.formula) if _is_product(n)] if item.formula else []
        inner = {arg for call in calls if isinstance(call, Call) for arg in call.args}
        for call in (each for each in calls if each not in inner):
            factors, divisors = _factors(call)
            named = (n for each in divisors for n in nodes(each) if isinstance(n, Reference))
            if all(i.unit_name in ("", "%") for each in named for i in self._parts(each)):
                yield [list(self._parts(each)) for each in factors]

    def _parts(self, node: Node) -> Iterator[Item]:
        """The names that must have the same unit as the whole."""
        if isinstance(node, Reference) and node.name in self._clause.items:
            yield self._clause.items[node.name]
        elif isinstance(node, Call):
            args = node.args if node.op in _SAME_UNIT else ()
            if node.op == "IF" or node.op.startswith("ROUND"):
                args = node.args[1:] if node.op == "IF" else node.args[:1]
            for arg in args:
                yield from self._parts(arg)


def _is_product(node: Node) -> bool:
    return isinstance(node, Call) and node.op in ("*", "/")


def _factors(node: Node) -> tuple[list[Node], list[Node]]:
    """What is multiplied, and what divides."""
    if not isinstance(node, Call) or not _is_product(node):
        return [node], []
    (above, below), right = _factors(node.args[0]), node.args[1]
    more, fewer = _factors(right) if node.op == "*" else ([], [right])
    return above + more, below + fewer
