"""Why a rate moved from one filing to the next: its change, split into causes.

The two calculations are walked side by side. At each step the change of the result is shared out
exactly among the changes of its operands, so the parts do not depend on any order.
"""

from collections import defaultdict
from collections.abc import Hashable, Iterator
from dataclasses import dataclass
from fractions import Fraction
from typing import Any, Final

from costbank.usecases.auditing.explain import Question, pick, statement_for
from costbank.usecases.querying.book_query import BookQuery
from costbank_events import models, months
from costbank_events.errors import Forbidden, NotFound, Refusal
from costbank_tariffs.book import Book
from costbank_tariffs.figures import LEANS, Figure, Place, Term, Unit, plain, recorded
from costbank_tariffs.statement import Statement

CAUSES: Final = {
    "costs": "Costs",
    "sales": "Sales",
    "bank": "The bank, and what earlier rates collect",
    "base": "A changed base",
    "order": "An order, or a rate that was set by hand",
    "other": "Other inputs and limits",
    "rounding": "Rounding",
}
_ONLY_IF_ANY = ("order", "other")
_USUAL_DECIMALS = 5
_CENT = Fraction(1, 100)

Parts = dict[str, Fraction]


def decimals_of(rate: Figure) -> int:
    """How many a rate is filed with."""
    term: Term = rate
    while term.op == "is":
        term = term.args[0]
    if term.op in LEANS:
        return max(0, int(term.args[1].value))
    return max(len(rate.text.partition(".")[2]), rate.unit.places or _USUAL_DECIMALS)


def _mixed(*weighted: tuple[Fraction | int, Parts]) -> Parts:
    mixed = defaultdict[str, Fraction](Fraction)
    for weight, parts in weighted:
        for cause, amount in parts.items():
            mixed[cause] += weight * amount
    return mixed


def _addends(term: Term, sign: int = 1) -> Iterator[tuple[int, Term]]:
    if isinstance(term, Figure) or term.op not in ("+", "-", "neg"):
        yield sign, term
        return
    for index, arg in enumerate(term.args):
        is_taken_off = term.op == "neg" or (term.op == "-" and index > 0)
        yield from _addends(arg, -sign if is_taken_off else sign)


def _shape(term: Term) -> Hashable:
    """What two steps have in common if they are the same step in two filings."""
    if isinstance(term, Figure):
        return term.name, *term.place[:2]
    return term.op, len(term.args), *(_shape(each) for each in term.inputs()[:1])


class _Split:
    def __init__(self, book: Book, *, opens_bank: bool) -> None:
        self._tariff, self._opens_bank = book.traits, opens_bank
        self._within: list[Figure] = []
        self._parts: dict[tuple[Term, Term], Parts] = {}
        self._causes: dict[Term, frozenset[str]] = {}

    def _cause(self, figure: Figure) -> str:
        """Of a figure that is not looked into; or ''."""
        tariff, name = self._tariff, figure.name
        # What a figure reads of its own past is what was carried into the month.
        is_running = any(
            _shape(each) == _shape(figure) and each.place.month > figure.place.month
            for each in self._within
        )
        if is_running or (name in tariff.balance_names and not self._opens_bank):
            return "bank"
        if figure.note == "stipulated":
            return "order"
        if figure.formula:
            return ""
        types = {t.cell.type for t in figure.totals} | {e.type for e in figure.entries}
        unit = figure.unit.name
        is_volume = unit in (tariff.sales_unit, "kWh", "MWh", "kW", "MW")
        if types == {models.ParameterSet.type} and name not in tariff.orderable:
            if "base" in f"{name} {figure.about.label if figure.about else ''}".lower():
                return "base"
            return "sales" if is_volume else "costs" if unit.startswith(("$", "¢")) else "other"
        if is_volume or types & {models.SalesRecorded.type, models.DemandRecorded.type}:
            return "sales"
        return "costs" if models.CostRecorded.type in types else "bank"

    def causes(self, term: Term) -> frozenset[str]:
        """Those of all that a step rests on."""
        if term not in self._causes:
            figure = [term] if isinstance(term, Figure) else []
            if figure and (cause := self._cause(figure[0])):
                return frozenset([cause] if recorded(*figure) else [])
            self._within += figure
            self._causes[term] = frozenset().union(*map(self.causes, term.args))
            del self._within[len(self._within) - len(figure) :]
        return self._causes[term]

    def _whole(self, amount: Fraction, *terms: Term) -> Parts:
        """A change that cannot be looked into, such as a party that only one filing has."""
        causes = frozenset().union(*map(self.causes, terms))
        if not causes and abs(amount) == _CENT:
            return {"rounding": amount}  # a cent that was moved by largest remainder
        if "order" in causes:
            return {"order": amount}
        is_new = len(terms) == 1 or len(causes) == 1
        return {next((each for each in CAUSES if is_new and each in causes), "other"): amount}

    def parts(self, new: Term, old: Term) -> Parts:
        """They add up to `new.value - old.value`."""
        if (new, old) not in self._parts:
            self._parts[new, old] = self._of_sums(new, old)
        return self._parts[new, old]

    def _of_sums(self, new: Term, old: Term) -> Parts:
        earlier = defaultdict[Hashable, list[Term]](list)
        for sign, term in _addends(old):
            earlier[sign, _shape(term)].append(term)
        paired, alone = [], []
        for sign, term in reversed(list(_addends(new))):
            if its := earlier[sign, _shape(term)]:
                paired.append((sign, self._of_step(term, its.pop())))
            else:
                alone.append((sign, term))
        left = [
            (-sign, term) for sign, term in _addends(old) if term in earlier[sign, _shape(term)]
        ]
        if not paired:
            return self._whole(new.value - old.value, new, old)
        return _mixed(*paired, *((sign, self._whole(t.value, t)) for sign, t in (*alone, *left)))

    def _of_step(self, new: Term, old: Term) -> Parts:
        change = new.value - old.value
        if isinstance(new, Figure) and isinstance(old, Figure):
            # A figure that is empty in one filing has the cause that it has in the other.
            if causes := [c for f in (*recorded(new, old), new, old) if (c := self._cause(f))]:
                return {"order" if "order" in causes else causes[0]: change}
            self._within.append(new)
            parts = self.parts(new.args[0], old.args[0])
            self._within.pop()
            return parts
        if not new.args:
            return {"other": change}
        (a1, a0), *rest = pairs = list(zip(new.args, old.args, strict=True))
        if new.op in LEANS:
            return _mixed((1, self.parts(a1, a0)), (1, {"rounding": change - a1.value + a0.value}))
        if new.op in ("*", "/"):
            # Each factor's change counts at the mean of the other's two values.
            ((b1, b0),) = rest
            mean = (a1.value + a0.value) / 2
            if new.op == "*":
                weights = (b1.value + b0.value) / 2, mean
            else:
                weights = (1 / b1.value + 1 / b0.value) / 2, -mean / (b1.value * b0.value)
            return _mixed((weights[0], self.parts(a1, a0)), (weights[1], self.parts(b1, b0)))
        # A limit or a test: the operand that it gave both times, or else the only one that moved.
        moved = [pair for pair in pairs if pair[0].value != pair[1].value]
        given = [(b1, b0) for b1, b0 in pairs if (b1.value, b0.value) == (new.value, old.value)]
        if given:
            return self.parts(*given[-1])
        if len(moved) == 1:
            ((b1, b0),) = moved
            return _mixed((change / (b1.value - b0.value), self.parts(b1, b0)))
        return self._whole(change, new, old)


@dataclass
class Change:
    """One rate in two filings. `was` and `now` are as ordered, where an order changed them."""

    rate: Figure
    was: Fraction
    now: Fraction
    exact: Parts

    def parts(self, places: int) -> dict[str, str]:
        """To so many decimals. What that drops goes to `rounding`, so they still add up."""
        unit = Unit("", places, places)
        shown = {
            cause: Fraction(plain(self.exact.get(cause, Fraction()), unit)) for cause in CAUSES
        }
        shown["rounding"] += self.now - self.was - sum(shown.values())
        return {
            c: plain(v, Unit("", places, 12))
            for c, v in shown.items()
            if v or c not in _ONLY_IF_ANY
        }


def filing_before(book: Book, through: str) -> str:
    return max((each.through for each in book.filings if each.through < through), default="")


def change_of(
    book: Book, rate: Figure, new: Statement, old: Statement, revision: int | None = None
) -> Change | None:
    """None if the earlier filing has no such rate."""
    if not (earlier := old.get(rate.name, *rate.place[:2])):
        return None
    split = _Split(book, opens_bank=False)
    # A monthly rate that reads nothing but the bank has the month's costs and sales inside it.
    if months.between(old.month, new.month) == 1 and "costs" not in split.causes(rate):
        split = _Split(book, opens_bank=True)

    def ordered(figure: Figure, through: str, revision: int | None) -> Fraction:
        rates = book.docket.latest_rates(through)
        is_its = rates and revision in (None, rates.filing.revision)
        its = rates.ordered(Place(*figure.place[:2]), figure.name) if rates and is_its else None
        return its.value if its else Fraction(figure.text)

    was, now = ordered(earlier, old.month, None), ordered(rate, new.month, revision)
    by_order = now - Fraction(rate.text) - was + Fraction(earlier.text)
    return Change(rate, was, now, _mixed((1, split.parts(rate, earlier)), (1, {"order": by_order})))


def explain_change(query: BookQuery, question: Question) -> dict[str, Any]:
    """Each of its `figures` is one part."""
    book = query.book
    if query.own is not None:
        raise Forbidden("a change's causes are not shown to a member's token")
    if question.kind != "filing":
        raise Refusal(
            "a change is from one filing to the next, so give the later one's period (through)"
        )
    new, position = statement_for(query, question)
    if not (last := filing_before(book, question.month)):
        raise NotFound(
            f"{book.name} has no filing before the one through {question.month} to compare it with"
        )
    rate = pick(new.figures, question)
    old = statement_for(query, Question("filing", last, ""))[0]
    if not (change := change_of(book, rate, new, old, question.revision)):
        raise NotFound(f"the filing through {last} has no {rate}")
    places = decimals_of(rate)
    unit, (party, pool, _) = Unit("", places, 12), rate.place
    return {
        "book": book.name,
        "position": position,
        "through": question.month,
        "since": last,
        "party": party,
        "pool": pool,
        "rate": rate.name,
        "unit": rate.unit.name,
        "was": plain(change.was, unit),
        "now": plain(change.now, unit),
        "change": plain(change.now - change.was, unit),
        "figures": [
            {
                "party": party,
                "pool": pool,
                "figure": cause,
                "value": value,
                "unit": rate.unit.name,
                "label": CAUSES[cause],
            }
            for cause, value in change.parts(places + 2 * (rate.unit.places != 2)).items()
        ],
    }
