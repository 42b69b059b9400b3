"""How the banks move in a month, as entries for the general ledger.

The balance pinned at one close, plus the next month's entries, is the balance pinned at the next.
Whatever has changed a closed month's balance is a prior-period entry of the first open month.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from fractions import Fraction
from typing import Final, NamedTuple

from costbank_events import months
from costbank_events.models import BankAdjusted
from costbank_ledger.ledger import Ledger
from costbank_projections.balances import Balances
from costbank_projections.bank_month import BankMonth, BankMove
from costbank_tariffs import stored
from costbank_tariffs.book import Book
from costbank_tariffs.changes import first_changed
from costbank_tariffs.figures import DOLLARS, plain
from costbank_tariffs.statement import BankPart
from costbank_tariffs.stored import Accounts, Balance, Move, bank_of

# The kinds of entry that are no deferral. Closes store these names.
WRITE_OFFS: Final = "(adjustments)"
TRANSFERS: Final = "(transfers)"
OPENING: Final = "(opening)"
OPENING_WRITE_OFFS: Final = "(opening adjustments)"


class Entries(NamedTuple):
    moves: list[Move]
    balances: list[Balance]


def sums_of(moves: Iterable[Move]) -> dict[tuple[str, str], Fraction]:
    """By bank."""
    sums: dict[tuple[str, str], Fraction] = defaultdict(Fraction)
    for move in moves:
        sums[bank_of(move.party, move.pool, move.figure)] += Fraction(move.amount)
    return sums


class Deferrals:
    """`projections` are those of `book`. `format` is of the close that is being made."""

    def __init__(self, projections: Ledger, book: Book, format: int = stored.FORMAT) -> None:
        self._book, self._format = book, format
        self._balances = Balances(projections, book)

    def _banks(self, month: str) -> dict[tuple[str, str], BankMove]:
        (kept,) = self._balances.months(month, month)
        return {bank_of(*bank[:3]): bank for bank in kept.banks}

    def of(self, month: str, accounts: Accounts, *, restated: bool = False) -> Entries:
        """As now known. Unless `restated`, the first open month's has the prior-period entries."""
        book = self._book
        (kept,) = self._balances.months(month, month)
        moves, banks = list(self._moves(kept)), {bank_of(*b[:3]): b for b in kept.banks}
        last = book.closes.of(book.closed) if month == book.first_open and not restated else None
        prior = self._restatements(last) if last else []
        if self._format < 3:
            return Entries([*moves, *prior], [])
        if book.closed and month > book.opened and any(b.brought_forward for b in kept.banks):
            # The general ledger holds only the balance with which a bank starts.
            for bank in (
                b for key, b in self._banks(months.add(month, -1)).items() if key in banks
            ):
                amount = banks[bank_of(*bank[:3])].brought_forward
                moves += self._move(month, bank, OPENING, "balance brought forward", "", amount)
        pinned = {bank_of(*each[:3]): each for each in last.balances} if last else {}
        moves += [*prior, *(self._opening_corrections(last, prior) if last else ())]
        moved = sums_of(moves)
        # A bank that is gone has entries that empty it.
        for move in moves:
            banks.setdefault(bank_of(*move[1:4]), BankMove.empty(*move[1:4]))
        return Entries(
            moves,
            [_balance(bank, pinned.get(key), moved[key], accounts) for key, bank in banks.items()],
        )

    def _move(
        self, month: str, bank: BankMove, kind: str, what: str, account: str, amount: Fraction
    ) -> Iterator[Move]:
        if amount:
            whose = self._book.parties[bank.party].name if bank.party else self._book.name
            text = f"{whose}: {bank.symbol or bank.figure}{',' * bool(bank.parts)} {what}"
            yield Move(month, *bank[:3], kind, bank.account, account, plain(amount, DOLLARS), text)

    def _moves(self, kept: BankMonth) -> Iterator[Move]:
        close = self._book.closes.of(kept.month) if kept.month <= self._book.closed else None
        for bank in kept.banks:
            write_offs = dict(bank.write_offs)
            transfers = bank.adjustments - bank.brought_forward - sum(write_offs.values())
            what = "write-off or disallowance"
            if (close.format if close else self._format) < 3:
                # Such a month was posted with one entry for both, and is corrected in the same way.
                write_offs[""] = write_offs.get("", Fraction()) + transfers
                transfers, what = Fraction(), "adjustments and transfers"
            for part in (
                *(bank.parts or [BankPart("deferral", "deferral", "", bank.deferral)]),
                *(BankPart(WRITE_OFFS, what, *each) for each in write_offs.items()),
                BankPart(TRANSFERS, "transfers", "", transfers),
            ):
                yield from self._move(kept.month, bank, *part)

    def _restatements(self, last: stored.Close) -> list[Move]:
        """What the closed months' entries now come to, less what has been posted for them."""
        book = self._book
        first = first_changed(book, last.entry.position, last.basis)
        if not (closes := book.closes.pending.since(first)):
            return []
        now = [m for kept in self._balances.months(first, book.closed) for m in self._moves(kept)]
        posted = (move for close in closes for move in close.journal if move.period >= first)
        owed: dict[tuple[str, ...], Fraction] = defaultdict(Fraction)
        latest: dict[tuple[str, ...], Move] = {}
        for sign, moves in ((-1, posted), (1, now)):
            for move in (each for each in moves if each.kind not in (OPENING, OPENING_WRITE_OFFS)):
                # Since format 3, a bank that changes its account is moved by one entry of its own.
                key = (move if self._format < 3 else move._replace(account=""))[:7]
                owed[key] += sign * Fraction(move.amount)
                latest[key] = move
        return [
            latest[key]._replace(amount=plain(amount, DOLLARS))
            for key, amount in sorted(owed.items())
            if amount
        ]

    def _opening_corrections(self, last: stored.Close, prior: list[Move]) -> Iterator[Move]:
        """What no month's entries explain: the balance that the book began with has changed."""
        book, moved = self._book, sums_of(prior)
        banks, pinned = self._banks(last.month), {bank_of(*b[:3]): b for b in last.balances}
        write_offs = [
            each.cell
            for month in book.months_with(BankAdjusted.type)
            for each in (book.totals(BankAdjusted.type, month) if month < book.opened else ())
            if each.last > last.entry.position and each.cell.kind != "brought_forward"
        ]
        for key in {**banks, **pinned}:
            bank = banks.get(key) or BankMove.empty(*pinned[key][:3])
            was = Fraction(pinned[key].closing) if key in pinned else 0
            own = [cell.account for cell in write_offs if cell.party == bank.party]
            kind, account = (OPENING_WRITE_OFFS, own[-1]) if own else (OPENING, "")
            amount = bank.balance - was - moved[key]
            yield from self._move(book.opened, bank, kind, "opening balance", account, amount)


def _balance(
    bank: BankMove, pinned: Balance | None, moved: Fraction, accounts: Accounts
) -> Balance:
    asset = bank.account or accounts.deferred
    liability = bank.liability_account or ("" if bank.account else accounts.liability)
    if pinned and bank == BankMove.empty(*bank[:3]):
        asset, liability = pinned.asset, pinned.liability
    opening = bank.balance - moved
    row = Balance(
        *bank[:3], plain(opening, DOLLARS), plain(bank.balance, DOLLARS), "", asset, liability
    )
    return row._replace(held_in=(pinned or row).account_for(opening))
