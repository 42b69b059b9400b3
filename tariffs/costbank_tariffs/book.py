"""What a book knew at one position: everything that a tariff may compute from."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from copy import copy
from fractions import Fraction
from functools import cached_property

from costbank_events import months
from costbank_events.errors import Incomplete
from costbank_events.models import (
    FILING_SUBMITTED,
    BookOpened,
    CollectionRecorded,
    CostRecorded,
    DemandRecorded,
    ParameterSet,
    PartyRegistered,
    SalesRecorded,
)
from costbank_tariffs.figures import DOLLARS, KWH, Figure, Place, Unit
from costbank_tariffs.records import Entry, Filing, Party, Total

# Gives the entries of a type whose month lies from a first through a last, in order of position.
EntrySource = Callable[[str, str, str], list[Entry]]


def amount_of(place: Place, name: str, totals: Sequence[Total], symbol: str = "") -> Figure:
    cents = sum(each.cents for each in totals)
    return Figure(place, name, Fraction(cents, 100), DOLLARS, symbol, totals=totals)


def energy_of(place: Place, name: str, totals: Sequence[Total]) -> Figure:
    watt_hours = sum(each.watt_hours for each in totals)
    note = "estimated" if any(each.cell.kind == "estimate" for each in totals) else ""
    return Figure(place, name, Fraction(watt_hours, 1000), KWH, note=note, totals=totals)


def field_of(place: Place, entry: Entry, field: str, unit: Unit, name: str = "") -> Figure:
    return Figure(place, name or field, Fraction(entry.data[field]), unit, entries=[entry])


def filed(filing: Filing, place: Place, name: str, unit: Unit = DOLLARS) -> Figure:
    """A figure of an earlier filing; zero if that filing has no such figure."""
    value = filing.value(name, place.party, place.pool) or Fraction()
    note = f"filed through {filing.through}"
    return Figure(place, name, value, unit, note=note, entries=[filing.entry])


class Book:
    def __init__(
        self, name: str, position: int, totals: Iterable[Total], entries: EntrySource
    ) -> None:
        self.name = name
        self.position = position
        self._source = entries
        self._entries: dict[tuple[str, str, str], list[Entry]] = {}
        self._totals: dict[tuple[str, str], list[Total]] = defaultdict(list)
        for each in sorted(totals):
            self._totals[each.cell.type, each.cell.month].append(each)
        opening = self.entries(BookOpened.type)[0]
        self.tariff: str = opening.data["tariff"]
        self.opened = opening.month
        self.memo: str = opening.data.get("memo", "")
        self.parties = {
            data["party"]: Party(data["party"], data["name"], data.get("group", ""))
            for *_, data in self.entries(PartyRegistered.type)
        }

    @cached_property
    def filings(self) -> list[Filing]:
        """Every revision of every filing, oldest first."""
        return [Filing.of(entry) for entry in self.entries(FILING_SUBMITTED)]

    def before(self, through: str) -> Book:
        """This book as if the filing through that month, and all later ones, were absent."""
        earlier = copy(self)
        earlier.filings = [filing for filing in self.filings if filing.through < through]
        return earlier

    def latest_revisions(self) -> list[Filing]:
        return list({filing.through: filing for filing in self.filings}.values())

    def members(self, group: str) -> list[str]:
        """A group's members; for '', the parties that are in no group."""
        return [party.id for party in self.parties.values() if party.group == group]

    # Entries

    def entries(self, event_type: str, first: str = "", last: str = "9999") -> list[Entry]:
        key = (event_type, first, last)
        if key not in self._entries:
            self._entries[key] = self._source(*key)
        return self._entries[key]

    @cached_property
    def _demands(self) -> dict[tuple[str, str], Entry]:
        return {(e.data["party"], e.month): e for e in self.entries(DemandRecorded.type)}

    def demand(self, party: str, month: str) -> Entry | None:
        return self._demands.get((party, month))

    @cached_property
    def _settings(self) -> dict[tuple[str, str, str], list[Entry]]:
        settings = defaultdict(list)
        for entry in sorted(self.entries(ParameterSet.type), key=lambda e: (e.month, e.position)):
            data = entry.data
            settings[data["name"], data.get("party", ""), data.get("pool", "")].append(entry)
        return settings

    def setting(self, name: str, place: Place) -> Entry | None:
        """The `parameter.set` in force in the place's month."""
        history = self._settings.get((name, place.party, place.pool), [])
        return next((entry for entry in reversed(history) if entry.month <= place.month), None)

    def choice(self, name: str, place: Place, default: str) -> str:
        """A parameter whose value is a word, and for which the tariff has a default."""
        entry = self.setting(name, place)
        return str(entry.data["value"]) if entry else default

    def unset(self, name: str, place: Place) -> list[str]:
        """The complaint that a parameter is missing, or nothing if it is in force."""
        return [] if self.setting(name, place) else [f"the parameter {name} is not set ({place})"]

    def parameter(self, name: str, place: Place, unit: Unit, symbol: str = "") -> Figure:
        entry = self.setting(name, place)
        if entry is None:
            raise Incomplete("an input is missing", self.unset(name, place))
        value = Fraction(entry.data["value"])
        return Figure(place.at(entry.month), name, value, unit, symbol, entries=[entry])

    def set_for(self, name: str, place: Place, unit: Unit) -> Figure | None:
        """A parameter that is set for exactly the place's month."""
        entry = self.setting(name, place)
        return self.parameter(name, place, unit) if entry and entry.month == place.month else None

    def rate(self, name: str, place: Place, unit: Unit, filed_as: str = "") -> Figure:
        """A rate that filings revise: zero until first set or filed.

        The setting or filing for the latest month holds. For the same month the setting
        does, because it is stipulated.
        """
        entry = self.setting(name, place)
        for filing in reversed(self.filings):
            if entry and entry.month >= filing.effective:
                break
            if filing.in_force_from <= place.month:
                for figure in (filed_as, name):
                    if (place.party, place.pool, figure) in filing.lines:
                        return filed(filing, place.at(filing.in_force_from), figure, unit)
        if entry:
            return self.parameter(name, place, unit)
        return Figure(place, name, Fraction(), unit, note="zero until first set or filed")

    # Totals

    def totals(self, event_type: str, month: str) -> list[Total]:
        return self._totals.get((event_type, month), [])

    def months_with(self, *event_types: str) -> list[str]:
        return sorted({month for event_type, month in self._totals if event_type in event_types})

    def select(self, event_type: str, place: Place, *kinds: str) -> list[Total]:
        """The totals of exactly this party, pool and month; of any kind if none is named."""
        return [
            each
            for each in self.totals(event_type, place.month)
            if each.cell.party == place.party
            and each.cell.pool == place.pool
            and (not kinds or each.cell.kind in kinds)
        ]

    def sales(self, place: Place) -> Figure:
        """Actual kWh, or estimated until there is an actual."""
        actual = self.select(SalesRecorded.type, place, "actual")
        return energy_of(place, "kwh", actual or self.select(SalesRecorded.type, place, "estimate"))

    def pro_forma_sales(self, place: Place) -> Figure:
        pro_forma = self.select(SalesRecorded.type, place, "pro_forma")
        return energy_of(place, "pro_forma_kwh", pro_forma)

    def collections(self, place: Place, component: str, kind: str) -> Figure:
        found = self.select(CollectionRecorded.type, place, kind)
        totals = [each for each in found if each.cell.component == component]
        return amount_of(place, f"{component}_{kind}", totals)

    def latest_sales(self) -> str:
        """The latest month with sales that are not pro forma, or ''."""
        for month in reversed(self.months_with(SalesRecorded.type)):
            if any(t.cell.kind != "pro_forma" for t in self.totals(SalesRecorded.type, month)):
                return month
        return ""

    def latest_activity(self) -> str:
        moved = self.months_with(CostRecorded.type, SalesRecorded.type, CollectionRecorded.type)
        return max([self.opened, *moved, *(filing.effective for filing in self.filings)])

    def since_opened(self, through: str) -> list[str]:
        return months.span(self.opened, through)
