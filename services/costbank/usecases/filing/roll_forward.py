"""What a controller signs: how each bank gets from the last close to this one."""

from collections.abc import Sequence
from fractions import Fraction
from typing import Any

from costbank.usecases.querying import deferrals
from costbank.usecases.querying.events import subject_of
from costbank_events.event import Event, month_of
from costbank_events.models import ACT_TYPES, PREFIX, TotalDeclared
from costbank_ledger.log import Log
from costbank_projections.cells import SUMMED
from costbank_tariffs.book import Book
from costbank_tariffs.figures import DOLLARS, dollars, plain
from costbank_tariffs.stored import Close, Move, bank_of

_CAUSES_NAMED = 3
_EARLIER = "a change in an earlier month's balance"


def roll_forward(log: Log, book: Book, closes: Sequence[Close]) -> dict[str, Any]:
    """`closes` come next in `book`."""
    last = book.closes.of(book.closed)
    opening = {bank_of(*each[:3]): each for each in last.balances} if last else {}
    prior = [move for move in closes[0].journal if move.period < closes[0].month]
    own = deferrals.sums_of(m for close in closes for m in close.journal if m.period == close.month)
    restated = deferrals.sums_of(prior)
    closing = {bank_of(*each[:3]): each for each in closes[-1].balances}
    seen = {bank_of(*each[:3]): each for close in closes for each in close.balances}
    banks = []
    for key, bank in seen.items():
        was, now = (Fraction(its[key].closing if key in its else 0) for its in (opening, closing))
        amounts = {
            "last_closed": was,
            "brought_forward": now - was - own[key] - restated[key],
            "entries": own[key],
            "prior_period": restated[key],
            "balance": now,
        }
        row = {name: plain(amount, DOLLARS) for name, amount in amounts.items()}
        banks.append({"party": bank.party, "pool": bank.pool, "figure": bank.figure, **row})
    events = _since(log, book, last) if last and prior else []
    entries = [
        {"period": each.period, "party": each.party, "pool": each.pool, "amount": each.amount}
        | {"description": each.description, "cause": _cause(book, each, events, last, prior)}
        for each in prior
    ]
    return {"roll_forward": banks, "prior_period_entries": entries}


def _since(log: Log, book: Book, last: Close) -> list[tuple[Event, Event]]:
    """The events since a close that bear on closed months, each with the one that it is about."""
    found = []
    for event in log.events(last.entry.position + 1, book.position):
        about = subject_of(event, log)
        if about["type"] in ACT_TYPES:
            found += [(event, about)] if "billed" in about["data"] else []
        elif "" < month_of(about) <= last.month and about["type"] != TotalDeclared.type:
            found.append((event, about))
    return found


def _cause(
    book: Book, move: Move, events: list[tuple[Event, Event]], last: Close | None, prior: list[Move]
) -> str:
    is_opening = move.kind in (deferrals.OPENING, deferrals.OPENING_WRITE_OFFS)

    def bears(about: Event) -> bool:
        data, month = about["data"], month_of(about)
        if is_opening:
            return "brought_forward" in data.values() or "" < month < book.opened
        # A sum is of its own month. A setting or a text holds until the next.
        is_then = month == move.period if about["type"] in SUMMED else month <= move.period
        return is_then and not (move.pool and data.get("pool", move.pool) != move.pool)

    causes = [_named(*each) for each in events if bears(each[1])]
    if more := len(causes[_CAUSES_NAMED:]):
        causes[_CAUSES_NAMED:] = [f"{more:,} more events"]
    bank = bank_of(*move[1:4])
    if causes:
        # Interest, for one, follows from the balance, whatever else its month has.
        follows = any(each.period < move.period and bank_of(*each[1:4]) == bank for each in prior)
        return "; ".join(causes) + f"; or {_EARLIER}" * follows
    if last and last.format < 3:
        return "the rules of format 3, by which a true-up counts in the month that bills it"
    return _EARLIER


def _named(event: Event, about: Event) -> str:
    data, what = about["data"], about["type"].removeprefix(PREFIX)
    what += f" of {dollars(Fraction(data['amount']))}" if "amount" in data else ""
    what += ", already billed" * ("billed" in data)
    return f"{'the reversal of ' * (event is not about)}{what} (event {event['position']})"
