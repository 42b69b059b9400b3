"""What was filed, what the regulator ordered, and so which rates are in force from when."""

from collections.abc import Callable, Iterable, Sequence
from fractions import Fraction
from functools import cached_property
from itertools import groupby
from operator import attrgetter
from typing import Any, NamedTuple

from costbank_events.models import (
    FILING_ORDERED,
    FILING_REQUESTED,
    FILING_SUBMITTED,
    FILING_WITHDRAWN,
)
from costbank_tariffs.figures import DOLLARS, Figure, Place, Unit
from costbank_tariffs.records import Entry, Key
from costbank_tariffs.stored import Filing, Order


def filed(filing: Filing, place: Place, name: str, unit: Unit = DOLLARS) -> Figure:
    """A figure of an earlier filing, as filed; zero if that filing has no such figure."""
    value = filing.value(name, place.party, place.pool) or Fraction()
    note = f"filed through {filing.through}"
    return Figure(place, name, value, unit, note=note, entries=[filing.entry])


class Rates(NamedTuple):
    """One revision's rates, as the order that governs it leaves them."""

    filing: Filing
    order: Order | None
    start: str
    """'' while they are suspended, or if an amendment replaced them before they started."""

    def ordered(self, place: Place, name: str, unit: Unit = DOLLARS) -> Figure | None:
        if not self.order or (key := (place.party, place.pool, name)) not in self.order.rates:
            return None
        value = Fraction(self.order.rates[key])
        return Figure(place, name, value, unit, note="ordered", entries=[self.order.entry])

    def figure(self, place: Place, name: str, unit: Unit = DOLLARS) -> Figure:
        """As ordered, or else as filed."""
        return self.ordered(place, name, unit) or filed(self.filing, place, name, unit)

    @property
    def ended(self) -> Sequence[int]:
        """The positions of the settings that its order has ended."""
        return self.order.ends if self.order else ()

    def give_way_to(self, setting: Entry, key: Key) -> bool:
        """Whether a rate that was set by hand holds over this filing's."""
        is_ordered = bool(self.order and self.order.in_force_from)
        is_dated = is_ordered or "in_force_from" in self.filing.request
        is_current = setting.month >= (self.start if is_dated else self.filing.effective)
        if self.order and key in self.order.rates and setting.month <= self.start:
            return is_current and setting.position > self.order.entry.position
        return is_current


class Docket:
    def __init__(self, entries: Iterable[Entry], whole: Callable[[Entry], dict[str, Any]]) -> None:
        self.entries = sorted(entries, key=lambda entry: entry.position)
        self._whole = whole
        self.revisions: list[Filing] = []
        """Every revision of every filing, withdrawn ones too, oldest first."""
        self.orders: list[Order] = []
        self._withdrawals: dict[int, Entry] = {}
        requests = {e.position: e for e in self.entries if e.type == FILING_REQUESTED}
        for entry in self.entries:
            if entry.type == FILING_SUBMITTED:
                self.revisions.append(Filing.of(entry, requests.get(entry.position - 1), whole))
            elif entry.type == FILING_ORDERED:
                self.orders.append(Order.of(entry))
            elif entry.type == FILING_WITHDRAWN:
                for filing in self.of_period(entry.data["through"]):
                    self._withdrawals.setdefault(filing.entry.position, entry)
        self.filings = [each for each in self.revisions if not self.withdrawal_of(each)]
        """The revisions that stand."""

    def as_of(self, position: int, through: str) -> "Docket":
        """Without the later events of the filing through a month."""
        kept = (e for e in self.entries if e.position <= position or e.data["through"] != through)
        return Docket(kept, self._whole)

    def before(self, through: str) -> "Docket":
        """As if the filing through that month, and all later ones, were absent."""
        entries = [each for each in self.entries if each.data["through"] < through]
        if len(entries) == len(self.entries):
            return self
        earlier = Docket(entries, self._whole)
        # The same objects, so that no filing's figures are read twice.
        earlier.filings = [filing for filing in self.filings if filing.through < through]
        return earlier

    def of_period(self, through: str) -> list[Filing]:
        return [filing for filing in self.revisions if filing.through == through]

    def withdrawal_of(self, filing: Filing) -> Entry | None:
        return self._withdrawals.get(filing.entry.position)

    @cached_property
    def rates(self) -> list[Rates]:
        """Of each revision that stands. Where two are in force, the later holds."""
        schedule: list[Rates] = []
        by_period: dict[str, list[Order]] = {}
        for each in self.orders:
            by_period.setdefault(each.through, []).insert(0, each)
        for through, standing in groupby(self.filings, attrgetter("through")):
            revisions = list(standing)
            for count, filing in enumerate(revisions, 1):
                order = None
                # A filer's amendment cannot undo what the regulator decided.
                for each in by_period.get(through, ()):
                    if revisions[0].revision <= each.revision <= filing.revision:
                        order = each
                        break
                start = _start(filing, order)
                for later in revisions[count:]:
                    start = "" if later.in_force_from <= start else start
                schedule.append(Rates(filing, order, start))
        return schedule

    def rates_of(self, filing: Filing) -> Rates | None:
        """None if the filing was withdrawn."""
        position = filing.entry.position
        return next((each for each in self.rates if each.filing.entry.position == position), None)

    def latest_rates(self, through: str) -> Rates | None:
        return next((r for r in reversed(self.rates) if r.filing.through == through), None)

    def in_force(self, month: str) -> list[Rates]:
        """Those that have started by a month, the latest first."""
        return [rates for rates in reversed(self.rates) if "" < rates.start <= month]


def _start(filing: Filing, order: Order | None) -> str:
    if order is None:
        return filing.in_force_from
    if order.suspends:
        return ""
    if order.in_force_from and order.revision == filing.revision:
        return order.in_force_from
    return max(order.in_force_from, filing.in_force_from)
