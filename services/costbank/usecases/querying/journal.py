"""A month's deferrals as journal entries for the general ledger."""

import os
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from costbank.usecases.querying.book_query import BookQuery
from costbank.usecases.querying.issued import ADJUSTMENTS, Move, close_of
from costbank.usecases.querying.report import finding_json
from costbank_tariffs.statement import Finding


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
            deferred or setting("COSTBANK_DEFERRED_ACCOUNT") or USUAL.deferred,
            expense or setting("COSTBANK_EXPENSE_ACCOUNT") or USUAL.expense,
            adjustment or setting("COSTBANK_ADJUSTMENT_ACCOUNT") or USUAL.adjustment,
        )


USUAL = Accounts("182.3", "557", "186")


class Posting(NamedTuple):
    month: str
    entry: int
    account: str
    party: str
    pool: str
    debit: str
    credit: str
    description: str
    period: str
    """The month that it is for: an earlier one, if it is a prior-period entry."""


def journal(
    query: BookQuery, month: str, accounts: Accounts, *, restated: bool = False
) -> dict[str, Any]:
    """A closed month as issued, unless `restated`. Any other as now known."""
    book, month = query.book, query.month(month)
    facts: dict[str, Any] = {"book": book.name, "position": query.position, "month": month}
    findings = []
    if not restated and (close := close_of(book, month)):
        moves = [Move(**move) for move in close.data["journal"]]
        pinned = Accounts(**close.data["accounts"])
        if accounts not in (pinned, USUAL):
            message = f"the month was closed with the accounts {', '.join(pinned)}, and keeps them"
            findings.append(Finding("warning", "accounts_as_issued", message))
        # The position too, so that the same file comes out for ever.
        accounts, facts = pinned, facts | {"position": close.data["position"], "issued": True}
    else:
        moves, findings = query.open_months.moves(month), query.balances(month).findings
        if month == book.first_open and not restated:
            moves += query.open_months.prior_period_moves()
    postings = [
        p._asdict() | {"position": facts["position"]} for p in _postings(month, moves, accounts)
    ]
    return facts | {"postings": postings, "findings": list(map(finding_json, findings))}


def _postings(month: str, moves: Sequence[Move], accounts: Accounts) -> Iterator[Posting]:
    """Two for each entry. Those to the deferred account add up to the banks' change."""
    for number, move in enumerate(moves, 1):
        size = move.amount.removeprefix("-")
        usual = accounts.adjustment if move.kind == ADJUSTMENTS else accounts.expense
        both = move.account or accounts.deferred, move.other_account or usual
        debited, credited = both[:: 1 if size == move.amount else -1]
        text = move.description + f", prior period {move.period}" * (move.period != month)
        for account, sides in ((debited, (size, "")), (credited, ("", size))):
            yield Posting(month, number, account, move.party, move.pool, *sides, text, move.period)
