"""Closed months as they were issued, and what has changed in them since.

A change reaches the first open month once: what is owed for a closed month is what it comes to now,
less what was issued for it then, less what later closes have already put right.
"""

from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from fractions import Fraction
from functools import cached_property, partial
from typing import Any, NamedTuple

from costbank_events.errors import Incomplete
from costbank_events.models import MONTH_CLOSED
from costbank_ledger.ledger import Ledger
from costbank_projections.balances import Balances
from costbank_projections.bank_month import BankMonth
from costbank_projections.changes import first_changed
from costbank_tariffs.book import Book
from costbank_tariffs.docket import Key
from costbank_tariffs.figures import DOLLARS, Deferred, Figure, Place, plain, total
from costbank_tariffs.records import Entry, Line
from costbank_tariffs.statement import BankPart, Finding, NothingDue, Statement
from costbank_tariffs.tariff import Tariff

ADJUSTMENTS = "(adjustments)"
_TRUE_UP = "for closed months"


class Move(NamedTuple):
    """One journal entry, before it is given accounts. A positive amount debits the bank."""

    period: str
    party: str
    pool: str
    figure: str
    kind: str
    account: str
    """The bank's own account, if it has one."""
    other_account: str
    amount: str
    description: str


class Close(NamedTuple):
    entry: Entry
    data: dict[str, Any]
    """With its bills and its journal."""


def close_of(book: Book, month: str) -> Close | None:
    for entry in book.entries(MONTH_CLOSED, month, month):
        return Close(entry, book.source.whole(entry))
    return None


def _charged(lines: Sequence[Line]) -> set[Key]:
    """The lines that are in their bill's total. The others are quantities and rates."""
    totals = {line.party: line for line in lines if line.key[1:] == ("", "total")}
    money = {DOLLARS.name, "$/month", *(line.unit for line in totals.values())}
    charges = {x.key for x in lines if x.party and x.unit in money and x is not totals.get(x.party)}
    # A bill may have no line but its total.
    return charges | {
        line.key for party, line in totals.items() if all(k[0] != party for k in charges)
    }


def bills_due(tariff: Tariff, book: Book, month: str) -> Statement:
    """All of a month's bills. Raises `Incomplete` unless the month has every input."""
    if missing := tariff.missing_in(book, month):
        raise Incomplete("an input is missing", missing)
    try:
        return tariff.bill(book, month, "")
    except NothingDue:
        return Statement(month)


class OpenMonths:
    """`ledger` holds the projections of `book`."""

    def __init__(self, ledger: Ledger, tariff: Tariff, book: Book) -> None:
        self._ledger = ledger
        self._tariff = tariff
        self._book = book
        self.held_up: list[Incomplete] = []
        """Why the true-up of some closed month cannot be worked out yet."""

    @cached_property
    def _changed(self) -> list[Close]:
        """The closed months that may have changed. The last close put all before it right."""
        book = self._book
        if not (last := close_of(book, book.closed) if book.closed else None):
            return []
        since = last.entry.position, last.data["basis"]
        first = first_changed(self._ledger, self._tariff, book, *since)
        entries = book.source.entries(MONTH_CLOSED, first, book.closed)
        return [Close(entry, book.source.whole(entry)) for entry in entries]

    @cached_property
    def true_ups(self) -> list[Figure]:
        """One for each line of a closed month's bills that is no longer what was billed for it."""
        billed: dict[str, dict[Key, list[Figure]]] = defaultdict(partial(defaultdict, list))

        def note(close: Close, name: str, period: str, key: Key, amount: str) -> None:
            figure = Figure(Place(*key[:2], period), name, Fraction(amount), entries=[close.entry])
            billed[period][key].append(figure)

        for close in self._changed:
            lines = [Line(**line) for line in close.data["bills"]]
            charged = _charged(lines)
            for line in (each for each in lines if each.key in charged and each.note != _TRUE_UP):
                note(close, "issued", close.entry.month, line.key, line.value)
            for part in close.data["true_ups"]:
                key = (part["party"], part["pool"], part["figure"])
                note(close, "trued_up", part["period"], key, part["amount"])
        return [
            f for c in self._changed for f in self._changes(c.entry.month, billed[c.entry.month])
        ]

    def _charges(self, month: str) -> dict[Key, Figure]:
        bills = bills_due(self._tariff, self._book, month)
        charged = _charged(bills.lines())
        return {key: f for f in bills.figures if (key := (*f.place[:2], f.name)) in charged}

    def _changes(self, month: str, billed: dict[Key, list[Figure]]) -> Iterator[Figure]:
        try:
            now = {key: figure.value for key, figure in self._charges(month).items()}
        except Incomplete as error:
            self.held_up.append(error)
            return
        for key in now | billed:
            place = Place(*key[:2], month)
            restated = Figure(place, "restated", Fraction())
            if key in now:
                # Made again if it is explained, since an hourly bill is too large to keep.
                work = partial(lambda key: self._charges(month)[key], key)
                restated = Deferred(place, "restated", now[key], work)
            if (change := restated - total(billed.get(key, []))).value:
                yield place.figure(f"change_in_{key[2]}", change)

    def true_up_parts(self) -> list[dict[str, str]]:
        return [
            {"period": each.place.month, "party": each.place.party, "pool": each.place.pool}
            | {"figure": each.name.removeprefix("change_in_"), "amount": each.text}
            for each in self.true_ups
        ]

    def add_true_ups(self, bills: Statement, payers: Collection[str] | None = None) -> None:
        """Put them on the first open month's bills: one line for each party, before its total."""
        by_party: dict[str, list[Figure]] = {}
        for change in self.true_ups:
            by_party.setdefault(change.place.party, []).append(change)
        for payer, changes in by_party.items():
            if payers is None or payer in payers:
                # A clause may have a true_up of its own.
                name = "closed_months_true_up" if bills.get("true_up", payer) else "true_up"
                line = Place(payer, "", bills.month).figure(name, total(changes), note=_TRUE_UP)
                before = bills.get("total", payer)
                whole = line.place.figure(
                    "total", total([before.formula or before, line] if before else [line])
                )
                at = bills.figures.index(before) if before else len(bills.figures)
                bills.figures[at : at + 1] = [line, whole]
        for error in self.held_up:
            message = f"a closed month's true-up waits for an input: {error.problems[0]}"
            bills.findings.append(Finding("warning", "true_up_waits", message))

    def bank_months(self, first: str, last: str) -> Iterator[BankMonth]:
        return Balances(self._ledger, self._book, self._tariff).months(first, last)

    def moves(self, month: str) -> list[Move]:
        """A month's own journal entries, as now known."""
        (kept,) = self.bank_months(month, month)
        return list(self._moves(kept))

    def _moves(self, kept: BankMonth) -> Iterator[Move]:
        book = self._book
        for bank in kept.banks:
            whose = book.parties[bank.party].name if bank.party else book.name
            adjusted = bank.adjustments - bank.brought_forward
            for kind, what, account, amount in (
                *(bank.parts or [BankPart("deferral", "deferral", "", bank.deferral)]),
                BankPart(ADJUSTMENTS, "adjustments and transfers", "", adjusted),
            ):
                if amount:
                    text = f"{whose}: {bank.symbol or bank.figure}{',' * bool(bank.parts)} {what}"
                    accounts = bank.account, account
                    yield Move(kept.month, *bank[:3], kind, *accounts, plain(amount, DOLLARS), text)

    def prior_period_moves(self) -> list[Move]:
        """What the closed months' entries now come to, less what has been posted for them."""
        if not self._changed:
            return []
        first = self._changed[0].entry.month
        now = [m for kept in self.bank_months(first, self._book.closed) for m in self._moves(kept)]
        posted = [Move(**move) for close in self._changed for move in close.data["journal"]]
        owed: dict[tuple[str, ...], Fraction] = defaultdict(Fraction)
        latest: dict[tuple[str, ...], Move] = {}
        for sign, moves in ((-1, posted), (1, now)):
            for move in (each for each in moves if each.period >= first):
                owed[move[:7]] += sign * Fraction(move.amount)
                latest[move[:7]] = move
        return [
            latest[key]._replace(amount=plain(amount, DOLLARS))
            for key, amount in sorted(owed.items())
            if amount
        ]
