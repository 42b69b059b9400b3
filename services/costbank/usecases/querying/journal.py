"""A month's deferrals as journal entries for the general ledger."""

import os
from collections.abc import Iterator
from typing import Any, NamedTuple

from costbank.usecases.querying.book_query import BookQuery
from costbank.usecases.querying.report import finding_json
from costbank_tariffs.figures import DOLLARS, plain


class Accounts(NamedTuple):
    deferred: str
    """The balance sheet account that carries the banks."""
    expense: str
    """The income account against which a month's over- or under-collection is deferred."""
    adjustment: str
    """The other side of write-offs and transfers."""

    @classmethod
    def chosen(
        cls, deferred: str | None = "", expense: str | None = "", adjustment: str | None = ""
    ) -> "Accounts":
        """As given; or else as the environment sets them; or else the usual RUS accounts."""
        setting = os.environ.get
        return cls(
            deferred or setting("COSTBANK_DEFERRED_ACCOUNT") or "182.3",
            expense or setting("COSTBANK_EXPENSE_ACCOUNT") or "557",
            adjustment or setting("COSTBANK_ADJUSTMENT_ACCOUNT") or "186",
        )


class Posting(NamedTuple):
    month: str
    entry: int
    account: str
    party: str
    pool: str
    debit: str
    credit: str
    description: str


def journal(query: BookQuery, month: str, accounts: Accounts) -> dict[str, Any]:
    """The month's postings, with the findings of the balances that they move."""
    report = query.balances(month)
    postings = _postings(query, report.month, accounts)
    return {
        "book": report.book,
        "position": report.position,
        "month": report.month,
        "postings": [each._asdict() | {"position": report.position} for each in postings],
        "findings": list(map(finding_json, report.findings)),
    }


def _postings(query: BookQuery, month: str, accounts: Accounts) -> Iterator[Posting]:
    """Two postings for each movement. Those to the deferred account add up to the banks' change."""
    number = 0
    for bank in query.bank_month(month).banks:
        whose = query.book.parties[bank.party].name if bank.party else query.book.name
        for amount, other, what in (
            (bank.deferral, accounts.expense, "deferral"),
            (bank.adjustments, accounts.adjustment, "adjustments and transfers"),
        ):
            if not amount:
                continue
            number += 1
            size = plain(abs(amount), DOLLARS)
            debited, credited = (accounts.deferred, other)[:: 1 if amount > 0 else -1]
            text = f"{whose}: {bank.symbol or bank.figure} {what}"
            for account, sides in ((debited, (size, "")), (credited, ("", size))):
                yield Posting(month, number, account, bank.party, bank.pool, *sides, text)
