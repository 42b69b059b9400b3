"""A month's deferrals as journal entries for the general ledger."""

from collections.abc import Iterator
from fractions import Fraction
from typing import Any, NamedTuple

from costbank.usecases.querying import deferrals
from costbank.usecases.querying.accounts import accounts_of, over
from costbank.usecases.querying.book_query import BookQuery
from costbank.usecases.querying.deferrals import Deferrals, Entries
from costbank.usecases.querying.report import finding_json, printed_on
from costbank_tariffs.figures import DOLLARS, plain
from costbank_tariffs.statement import Finding
from costbank_tariffs.stored import Accounts, Balance, Move, bank_of

_UNNAMED = Accounts()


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
    query: BookQuery, month: str, named: Accounts = _UNNAMED, *, restated: bool = False
) -> dict[str, Any]:
    """A closed month as issued, unless `restated`. Any other as now known.

    `named` accounts take the place of the book's own, except in a month as issued.
    """
    book, month = query.book, query.month(month)
    facts: dict[str, Any] = {"book": book.name, "position": query.position, "month": month}
    findings = []
    if not restated and (close := book.closes.of(month)):
        entries = Entries(close.journal, close.balances if close.format > 2 else [])
        accounts = close.accounts
        pinned = accounts._replace(write_off=accounts.write_off or accounts.adjustment)
        if over(pinned, named) != pinned:
            listed = ", ".join(filter(None, accounts))
            message = f"the month was closed with the accounts {listed}, and keeps them"
            findings.append(Finding("warning", "accounts_as_issued", message))
        # The position too, so that the same file comes out for ever.
        facts |= {"position": printed_on(query.log, close.entry).position, "issued": True}
    else:
        accounts, findings = over(accounts_of(book), named), query.balances(month).findings
        entries = Deferrals(query.log.ledger, book).of(month, accounts, restated=restated)
    postings = [
        each._asdict() | {"position": facts["position"]}
        for each in _postings(month, entries, accounts)
    ]
    return facts | {"postings": postings, "findings": list(map(finding_json, findings))}


Sides = list[tuple[str, Fraction]]
"""An entry's accounts, each with its amount. A positive one is a debit."""


def _other_side(move: Move, accounts: Accounts) -> str:
    if move.kind in (deferrals.WRITE_OFFS, deferrals.OPENING_WRITE_OFFS):
        return move.other_account or accounts.write_off or accounts.adjustment
    is_deferral = move.kind not in (deferrals.TRANSFERS, deferrals.OPENING)
    return move.other_account or (accounts.expense if is_deferral else accounts.adjustment)


def _bank_side(bank: Balance, before: Fraction, amount: Fraction) -> Sides:
    """An entry that takes a bank through zero empties one account, and starts the other."""
    after = before + amount
    if bank.liability and before * after < 0:
        return [(bank.account_for(before), -before), (bank.account_for(after), after)]
    return [(bank.account_for(after or before), amount)]


def _entries(month: str, entries: Entries, accounts: Accounts) -> Iterator[tuple[Move, Sides]]:
    banks = {bank_of(*each[:3]): each for each in entries.balances}
    held = {key: Fraction(bank.opening) for key, bank in banks.items()}
    for key, bank in banks.items():
        if held[key] and bank.held_in != (account := bank.account_for(held[key])):
            whose = ", ".join(filter(None, bank[:3]))
            text = f"{whose}: moved from the account {bank.held_in} to {account}"
            move = Move(month, *bank[:3], "", "", "", bank.opening, text)
            yield move, [(account, held[key]), (bank.held_in, -held[key])]
    for move in entries.moves:
        key, amount = bank_of(*move[1:4]), Fraction(move.amount)
        sides = [(move.account or accounts.deferred, amount)]
        if key in banks:
            sides = _bank_side(banks[key], held[key], amount)
            held[key] += amount
        yield move, [*sides, (_other_side(move, accounts), -amount)]


def _postings(month: str, entries: Entries, accounts: Accounts) -> Iterator[Posting]:
    """Debits first. Those to the banks' accounts add up to the banks' change."""
    for number, (move, sides) in enumerate(_entries(month, entries, accounts), 1):
        text = move.description + f", prior period {move.period}" * (move.period != month)
        for account, amount in sorted(sides, key=lambda side: side[1] < 0):
            size = plain(abs(amount), DOLLARS)
            debit, credit = (size, "") if amount > 0 else ("", size)
            yield Posting(
                month, number, account, move.party, move.pool, debit, credit, text, move.period
            )
