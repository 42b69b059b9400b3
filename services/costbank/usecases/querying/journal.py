"""A month's deferrals as journal entries for the general ledger."""

from collections.abc import Iterator
from typing import NamedTuple

from costbank.usecases.querying.book_query import BookQuery
from costbank.usecases.querying.report import Report
from costbank_tariffs.figures import DOLLARS, plain


class Accounts(NamedTuple):
    deferred: str
    """The balance sheet account that carries the banks."""
    expense: str
    """The income account against which a month's over- or under-collection is deferred."""
    adjustment: str
    """The other side of opening balances, write-offs and transfers."""


class Posting(NamedTuple):
    month: str
    entry: int
    account: str
    party: str
    pool: str
    debit: str
    credit: str
    description: str


def journal(query: BookQuery, month: str, accounts: Accounts) -> tuple[list[Posting], Report]:
    """The month's postings, and the balances that they move, whose findings bear on them too."""
    report = query.balances(month)
    return list(_postings(query, report.month, accounts)), report


def _postings(query: BookQuery, month: str, accounts: Accounts) -> Iterator[Posting]:
    """Two postings for each movement. Those to the deferred account add up to the banks' change."""
    statement, number = query.history(month)[-1], 0
    for bank in statement.banks:
        place = bank.balance.place
        whose = query.book.parties[place.party].name if place.party else query.book.name
        for amount, other, what in (
            (bank.deferral, accounts.expense, "deferral"),
            (bank.adjustments, accounts.adjustment, "adjustments and transfers"),
        ):
            if not amount:
                continue
            number += 1
            size = plain(abs(amount), DOLLARS)
            debited, credited = (accounts.deferred, other)[:: 1 if amount > 0 else -1]
            text = f"{whose}: {bank.balance.symbol or bank.balance.name} {what}"
            for account, sides in ((debited, (size, "")), (credited, ("", size))):
                yield Posting(
                    statement.month, number, account, place.party, place.pool, *sides, text
                )
