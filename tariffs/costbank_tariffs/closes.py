"""What closed months collected, and how a bank counts that.

A close pins what its month's rates brought in. If the month later comes to more or less, the
difference is a true-up, which a bank counts in the month whose bill carries it.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from fractions import Fraction
from functools import cache, cached_property
from typing import TYPE_CHECKING, NamedTuple

from costbank_events.models import MONTH_CLOSED
from costbank_tariffs.figures import Figure, Place, total
from costbank_tariffs.records import Entry, Key
from costbank_tariffs.stored import Billed, Close
from costbank_tariffs.true_ups import CHANGE, TrueUps, key_of, pinned

if TYPE_CHECKING:
    from costbank_tariffs.book import Book

IsRecorded = Callable[[str, str], bool]
"""Whether accounting recorded a collection in a month, of a kind."""


class Accrual(NamedTuple):
    """What a month's bill brings to a bank under one key."""

    own: Sequence[Figure]
    """For the month itself."""
    true_ups: Sequence[Figure] = ()
    """A collection that accounting records for the month stands for these and for `own`."""
    apart: Sequence[Figure] = ()
    """The true-ups that accounting leaves out of the month, since it records them as `true_up`."""
    expected: Fraction = Fraction()
    """What accounting's record of the month should come to."""

    @property
    def billed(self) -> list[Figure]:
        return [*self.own, *self.true_ups]


def _by_key(pairs: Iterable[tuple[Key, Figure]]) -> dict[Key, list[Figure]]:
    found: dict[Key, list[Figure]] = {}
    for key, figure in pairs:
        found.setdefault(key, []).append(figure)
    return found


class Closes:
    def __init__(self, book: Book) -> None:
        self._book = book
        self.pins = book.traits.pins_collections and bool(book.closed)
        """False if nothing is closed, and under rules from before a close pinned collections."""
        self.of = cache(self._of)
        self.issued = cache(self._issued)
        self.carried = cache(self._carried)
        self.determinants = cache(self._determinants)
        self.names = cache(self._names)

    def _of(self, month: str) -> Close | None:
        entries = self._book.entries(MONTH_CLOSED, month, month) if month else []
        return self._book.source.close(entries[0]) if entries else None

    @cached_property
    def pending(self) -> TrueUps:
        """Those for the first open month's bills."""
        return TrueUps(self._book)

    @cached_property
    def already_billed(self) -> list[tuple[Entry, Billed]]:
        """It stays so if its filing is withdrawn: the customers have paid it."""
        said = (each for each in self._book.acts if "already_billed" in each.data)
        whole = ((each, self._book.source.whole(each)) for each in said)
        return [(entry, Billed.of(data)) for entry, data in whole if "billed" in data]

    def is_pinned(self, month: str) -> bool:
        return self.pins and self._book.opened <= month <= self._book.closed

    def _issued(self, month: str) -> dict[Key, list[Figure]]:
        """What a closed month's bills brought in for the month itself."""
        if not (close := self.is_pinned(month) and self.of(month)):
            return {}
        since = ((entry, billed.collected) for entry, billed in self.already_billed)
        return _by_key(
            (each.key, pinned(f"{each.figure}_as_closed", each, entry))
            for entry, amounts in ((close.entry, close.collected), *since)
            for each in amounts
            if each.period == month
        )

    def _carried(self, month: str) -> dict[Key, list[Figure]]:
        """The true-ups on a month's bills. Each has the place of the month that it corrects."""
        if self.pins and month == self._book.first_open:
            return _by_key((key_of(each), each) for each in self.pending.collected)
        if not (close := self.is_pinned(month) and self.of(month)):
            return {}
        earlier = (each for each in close.collected if each.period != month)
        return _by_key((a.key, pinned(CHANGE + a.figure, a, close.entry)) for a in earlier)

    def _determinants(self, month: str) -> dict[tuple[Place, str], Figure]:
        if not (close := self.is_pinned(month) and self.of(month)):
            return {}
        figures = (pinned(each.figure, each, close.entry) for each in close.determinants)
        return {(each.place, each.name): each for each in figures}

    def accrual(
        self,
        month: str,
        keys: Sequence[Key],
        billable: Sequence[Figure],
        is_recorded: IsRecorded = lambda *_: False,
        *,
        is_on_bill: bool = True,
    ) -> Accrual:
        """`billable` is what the month comes to as now known.

        Without `is_on_bill`, it is billed under another schedule, so that what accounting
        recorded for a month is never trued up.
        """
        own = billable
        if self.is_pinned(month):
            issued = [each for key in keys for each in self.issued(month).get(key, ())]
            # While nothing has changed, the formula explains more than the pinned amount does.
            own = billable if total(issued).value == total(billable).value else issued
        within: list[Figure] = []
        apart: list[Figure] = []
        for each in (each for key in keys for each in self.carried(month).get(key, ())):
            is_apart = is_recorded(each.place.month, "true_up")
            # A `true_up` event adds to a recorded month, so there the bank already has it.
            if not (is_recorded(each.place.month, "billed") and (is_apart or not is_on_bill)):
                (apart if is_apart else within).append(each)
        is_restated = own is not billable and is_recorded(month, "true_up")
        expected = total([*(billable if is_restated else own), *within]).value
        return Accrual(own, within, apart, expected)

    def _names(self, month: str) -> dict[tuple[str, str], list[str]]:
        """By party and pool, the names under which a month has pinned amounts or true-ups."""
        found: dict[tuple[str, str], list[str]] = {}
        for party, pool, name in self.issued(month) | self.carried(month):
            found.setdefault((party, pool), []).append(name)
        return found
