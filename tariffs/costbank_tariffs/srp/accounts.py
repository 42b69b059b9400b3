"""What each customer owes, month by month: its bills, less its payments."""

from functools import partial

from costbank_events import months
from costbank_events.errors import Incomplete
from costbank_tariffs.book import Book
from costbank_tariffs.figures import Deferred, Figure, Place, Term, constant
from costbank_tariffs.presentation import Presentation
from costbank_tariffs.receivables import receivable_month
from costbank_tariffs.srp.bill import bills
from costbank_tariffs.statement import Carried, Finding, Statement

_UNBILLED = "(unbilled)"


def statement(book: Book, month: str, before: Carried, party: str = "") -> Statement:
    """With a `party`, no other is billed, so only that party's figures are right."""
    due = bills(book, month, party)
    # A month that could not be billed is missing from every later balance too.
    unbilled = {key: figure for key, figure in before.items() if key[0] == _UNBILLED}
    doubts: list[Finding] = []

    def charges(place: Place) -> list[Figure]:
        if place.party not in due:
            return [place.figure("billed", constant(0))]
        written = Statement(month)
        try:
            amount = due.pop(place.party).write(written).value
        except Incomplete as error:
            note = f"not in the balance, as it cannot be billed yet: {error.problems[0]}"
            unbilled[_UNBILLED, place.party, month] = place.figure("", constant(0), note=note)
            return [place.figure("billed", constant(0), note="not billed yet")]
        doubts.extend(each for each in written.findings if each.severity == "warning")
        # A bill has a figure for every hour, which a year of balances cannot keep.
        return [Deferred(place, "billed", amount, lambda: _total_of(book, place))]

    statement = receivable_month(book, month, before, set(due), charges, "payment")
    statement.carried |= unbilled
    statement.findings += doubts
    statement.findings += (
        Finding("warning", "not_billed", each.note, each.place) for each in unbilled.values()
    )
    if not statement.figures:
        statement.findings.append(Finding("info", "no_customers", "no customer has service yet"))
    return statement


def _total_of(book: Book, place: Place) -> Figure:
    return bills(book, place.month, place.party)[place.party].write(Statement(place.month))


class Explaining(Presentation):
    """Bills an earlier month's hours only when they are looked into, and only for that customer."""

    def explainable(self, book: Book, month: str) -> Statement:
        return _resumed(book, month, "")


def _resumed(book: Book, month: str, party: str) -> Statement:
    start, kept = book.head_start.carried_into(month)
    before: Carried = {
        key: each
        if key[0] == _UNBILLED
        else Deferred(each.place, each.name, each.value, partial(_formula, book, each.place))
        for key, each in kept.items()
    }
    for earlier in months.span(start or book.opened, month)[:-1]:
        before = statement(book, earlier, before, party).carried
    return statement(book, month, before, party)


def _formula(book: Book, balance: Place) -> Term:
    return _resumed(book, balance.month, balance.party).carried[balance.party,].args[0]
