"""The general ledger accounts that a book's journal posts to."""

import os
from typing import Final

from costbank_events.models import CLOSE_REQUESTED, MONTH_CLOSED, AccountSet
from costbank_tariffs.book import Book
from costbank_tariffs.stored import Accounts, format_of

USUAL: Final = Accounts("182.3", "557", "186", "", "426.5")
"""Those of the RUS and FERC charts."""
USUAL_IN_FORMAT_2: Final = Accounts(*USUAL[:3])


def chosen(
    deferred: str | None = "",
    expense: str | None = "",
    adjustment: str | None = "",
    liability: str | None = "",
    write_off: str | None = "",
) -> Accounts:
    """Those that a caller names, or else its environment."""
    setting = os.environ.get
    adjustment = adjustment or setting("COSTBANK_ADJUSTMENT_ACCOUNT", "")
    return Accounts(
        deferred or setting("COSTBANK_DEFERRED_ACCOUNT", ""),
        expense or setting("COSTBANK_EXPENSE_ACCOUNT", ""),
        adjustment,
        liability or "",
        # Named by itself, the adjustment account takes write-offs too.
        write_off or adjustment,
    )


def over(earlier: Accounts, named: Accounts) -> Accounts:
    return Accounts._make(new or old for old, new in zip(earlier, named, strict=True))


def accounts_of(book: Book) -> Accounts:
    """Each as the book's events or closes last named it, or else the usual one."""
    named = [
        (e.position, {e.data["name"]: e.data["account"]}) for e in book.entries(AccountSet.type)
    ]
    asked = (each for each in book.entries(CLOSE_REQUESTED) if format_of(each.data) > 2)
    named += ((each.position, each.data.get("accounts", {})) for each in asked)
    # A close of format 2 named all its accounts, whoever chose them.
    for entry in [each for each in book.entries(MONTH_CLOSED) if format_of(each.data) < 3][-1:]:
        pinned = dict(entry.data["accounts"])
        if pinned["adjustment"] != USUAL.adjustment:
            pinned["write_off"] = pinned["adjustment"]
        named.append((entry.position, pinned))
    accounts = USUAL
    for _, its in sorted(named, key=lambda each: each[0]):
        accounts = accounts._replace(**its)
    return accounts
