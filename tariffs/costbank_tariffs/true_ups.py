"""What closed months come to now, less what has been billed for them.

What is owed for a month is what it comes to now, less what was issued for it then, less what later
closes have already put right. So each change reaches the first open month once.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from fractions import Fraction
from functools import cached_property, partial
from typing import TYPE_CHECKING, Final

from costbank_events import months
from costbank_events.errors import Incomplete
from costbank_tariffs.changes import first_changed
from costbank_tariffs.figures import DOLLARS, Deferred, Figure, Place, total
from costbank_tariffs.records import Entry, Key, Line
from costbank_tariffs.statement import Billable, Finding, NothingDue, Statement
from costbank_tariffs.stored import Amount, Close

if TYPE_CHECKING:
    from costbank_tariffs.book import Book

CHANGE: Final = "change_in_"
_NOTE: Final = "for closed months"

Billed = dict[str, dict[Key, list[Figure]]]
"""By month and key, all that has been billed for it so far."""


def pinned(name: str, amount: Amount, entry: Entry) -> Figure:
    place = Place(amount.party, amount.pool, amount.period)
    return Figure(place, name, amount.value, note="as closed", entries=[entry])


def key_of(change: Figure) -> Key:
    """The key that a true-up corrects."""
    return change.place.party, change.place.pool, change.name.removeprefix(CHANGE)


def amounts_of(changes: Iterable[Figure]) -> list[Amount]:
    """True-ups, as they are stored."""
    return [Amount.of(each.place.month, key_of(each), each.value) for each in changes]


def pins_of(
    month: str, billable: Billable, true_ups: Iterable[Figure]
) -> tuple[list[Amount], list[Amount]]:
    """What a close stores as `collected`, and as `determinants`."""
    own = [Amount.of(month, key, each.value) for key, each in billable.amounts.items()]
    read = [
        Amount.of(f.place.month, (*f.place[:2], f.name), f.value) for f in billable.determinants
    ]
    return sorted([*own, *amounts_of(true_ups)]), sorted(read)


def _charged(lines: Sequence[Line]) -> set[Key]:
    """The lines that are in their bill's total. The others are quantities and rates."""
    totals = {line.party: line for line in lines if line.key[1:] == ("", "total")}
    money = {DOLLARS.name, "$/month", *(line.unit for line in totals.values())}
    charges = {x.key for x in lines if x.party and x.unit in money and x is not totals.get(x.party)}
    with_lines = {party for party, *_ in charges}
    # A bill may have no line but its total.
    return charges | {line.key for party, line in totals.items() if party not in with_lines}


def _check_inputs(book: Book, month: str) -> None:
    if missing := book.traits.missing_in(book, month):
        raise Incomplete("an input is missing", missing)


def bills_due(book: Book, month: str) -> Statement:
    """All of a month's bills. Raises `Incomplete` unless the month has every input."""
    _check_inputs(book, month)
    try:
        return book.traits.bill(book, month, "")
    except NothingDue:
        return Statement(month)


class TrueUps:
    def __init__(self, book: Book, first: str = "") -> None:
        """`first` is the first month to look at; by default, the first that may have changed."""
        self._book, self._first = book, first
        self._held_up: dict[str, Incomplete] = {}

    @cached_property
    def changed(self) -> list[Close]:
        """The closed months that may have changed. The last close put all before it right."""
        book = self._book
        if not (last := book.closes.of(book.closed)):
            return []
        # The rules that came with format 3 changed no bill.
        basis = last.basis | ({"rules": book.traits.rules} if last.format < 3 else {})
        return self.since(self._first or first_changed(book, last.entry.position, basis))

    def since(self, first: str) -> list[Close]:
        span = months.span(first, self._book.closed) if first <= self._book.closed else []
        return [close for month in span if (close := self._book.closes.of(month))]

    @property
    def held_up(self) -> list[Incomplete]:
        """Why the true-up of some closed month cannot be worked out yet."""
        _ = self.on_bills, self.collected
        return list(self._held_up.values())

    @cached_property
    def _billable(self) -> dict[str, Billable]:
        book, found = self._book, {}
        for close in self.changed if book.closes.pins else ():
            try:
                _check_inputs(book, close.month)
                now = book.traits.billable(book, close.month)
                amounts = _unworked(close.month, now.amounts, self._amounts)
                found[close.month] = now._replace(amounts=amounts, determinants=())
            except Incomplete as error:
                self._held_up[close.month] = error
        return found

    @cached_property
    def on_bills(self) -> list[Figure]:
        """One for each line of a closed month's bills that is no longer what was billed for it."""
        billed: Billed = defaultdict(partial(defaultdict, list))
        for close in self.changed:
            charged = _charged(close.bills)
            lines = (x for x in close.bills if x.key in charged and x.note != _NOTE)
            _note(
                billed, "issued", (Amount(close.month, *x.key, x.value) for x in lines), close.entry
            )
            _note(billed, "trued_up", close.true_ups, close.entry)
        for entry, said in self._book.closes.already_billed:
            _note(billed, "already_billed", said.bills, entry)
        found: list[Figure] = []
        for close in (c for c in self.changed if _is_billed_here(c, self._billable.get(c.month))):
            try:
                now = _unworked(close.month, self._charges(close.month), self._charges)
                found += _changes(close.month, now, billed[close.month])
            except Incomplete as error:
                self._held_up[close.month] = error
        return found

    def _charges(self, month: str) -> dict[Key, Figure]:
        bills = bills_due(self._book, month)
        charged = _charged(bills.lines())
        return {key: f for f in bills.figures if (key := (*f.place[:2], f.name)) in charged}

    def _amounts(self, month: str) -> Mapping[Key, Figure]:
        return self._book.traits.billable(self._book, month).amounts

    def against(self, now: Mapping[str, Billable]) -> tuple[list[Figure], list[Figure]]:
        """The changes in what these months collected: those that a bill carries, and the rest."""
        billed: Billed = defaultdict(partial(defaultdict, list))
        closes = self.since(min(now)) if now else []
        for close in closes:
            _note(billed, "billed", close.collected, close.entry)
        for entry, said in self._book.closes.already_billed:
            _note(billed, "already_billed", said.collected, entry)
        carried: list[Figure] = []
        kept: list[Figure] = []
        for close in (each for each in closes if each.month in now):
            its = now[close.month]
            is_billed = _is_billed_here(close, its)
            for change in _changes(close.month, its.amounts, billed[close.month]):
                can_carry = is_billed and key_of(change) not in its.unbilled
                (carried if can_carry else kept).append(change)
        return carried, kept

    @cached_property
    def _collections(self) -> tuple[list[Figure], list[Figure]]:
        return self.against(self._billable)

    @property
    def collected(self) -> list[Figure]:
        """What the true-ups bring to the banks."""
        return self._collections[0]

    @property
    def kept(self) -> list[Figure]:
        """The changes that no bill can carry, so that the banks never count them."""
        return self._collections[1]

    def add_to(self, bills: Statement, payers: Collection[str] | None = None) -> None:
        """Put them on the first open month's bills: one line for each party, before its total."""
        by_party: dict[str, list[Figure]] = {}
        for change in self.on_bills:
            by_party.setdefault(change.place.party, []).append(change)
        for payer, changes in by_party.items():
            if payers is None or payer in payers:
                # A clause may have a true_up of its own.
                name = "closed_months_true_up" if bills.get("true_up", payer) else "true_up"
                line = Place(payer, "", bills.month).figure(name, total(changes), note=_NOTE)
                before = bills.get("total", payer)
                whole = line.place.figure(
                    "total", total([before.formula or before, line] if before else [line])
                )
                at = bills.figures.index(before) if before else len(bills.figures)
                bills.figures[at : at + 1] = [line, whole]
        for error in self.held_up:
            message = f"a closed month's true-up waits for an input: {error.problems[0]}"
            bills.findings.append(Finding("warning", "true_up_waits", message))


def _unworked(
    month: str, figures: Mapping[Key, Figure], work: Callable[[str], Mapping[Key, Figure]]
) -> dict[Key, Figure]:
    """Figures that are made again if they are explained: an hourly bill is too large to keep."""

    return {
        key: Deferred(
            Place(*key[:2], month), "restated", each.value, partial(lambda k: work(month)[k], key)
        )
        for key, each in figures.items()
    }


def _is_billed_here(close: Close, now: Billable | None) -> bool:
    """False if the month collected on bills that are not the book's own."""
    if now is None:
        return True
    return now.has_bill and bool(close.bills or not any(each.value for each in close.collected))


def _note(billed: Billed, name: str, amounts: Iterable[Amount], entry: Entry) -> None:
    for each in amounts:
        billed[each.period][each.key].append(pinned(name, each, entry))


def _changes(
    month: str,
    now: Mapping[Key, Figure],
    billed: Mapping[Key, list[Figure]],
) -> Iterator[Figure]:
    for key in {**now, **billed}:
        place = Place(*key[:2], month)
        restated = now.get(key) or Figure(place, "restated", Fraction())
        if (change := restated - total(billed.get(key, []))).value:
            yield place.figure(CHANGE + key[2], change)
