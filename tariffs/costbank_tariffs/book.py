"""What a book knew at one position: everything that a tariff may compute from."""

from __future__ import annotations

from collections.abc import Callable, Collection, Sequence
from copy import copy
from fractions import Fraction
from functools import cached_property
from typing import TYPE_CHECKING

from costbank_events import months
from costbank_events.errors import Incomplete
from costbank_events.models import (
    DOCKET_TYPES,
    MONTH_CLOSED,
    BookDescribed,
    BookOpened,
    CollectionRecorded,
    CostRecorded,
    DemandRecorded,
    PassThroughRecorded,
    SalesRecorded,
)
from costbank_tariffs import parties
from costbank_tariffs.closes import Closes
from costbank_tariffs.docket import Docket, Rates
from costbank_tariffs.docket import filed as filed
from costbank_tariffs.figures import DOLLARS, KWH, Figure, Place, Unit
from costbank_tariffs.head_start import HeadStart
from costbank_tariffs.parties import Party, Service
from costbank_tariffs.records import Entry, Source, Total
from costbank_tariffs.stored import Filing
from costbank_tariffs.supposed import Supposed

if TYPE_CHECKING:
    from costbank_tariffs.tariff import Tariff

Settings = Callable[[str, Place, Collection[int]], Entry | None]
"""Finds a setting, as `Book.setting` does."""

# The totals that count only in their party's months. Payments and adjustments always count.
FOR_SERVICE = (CostRecorded.type, SalesRecorded.type, PassThroughRecorded.type)


def amount_of(place: Place, name: str, totals: Sequence[Total], symbol: str = "") -> Figure:
    cents = sum(each.cents for each in totals)
    return Figure(place, name, Fraction(cents, 100), DOLLARS, symbol, totals=totals)


def energy_of(place: Place, name: str, totals: Sequence[Total]) -> Figure:
    watt_hours = sum(each.watt_hours for each in totals)
    note = "estimated" if any(each.cell.kind == "estimate" for each in totals) else ""
    return Figure(place, name, Fraction(watt_hours, 1000), KWH, note=note, totals=totals)


def field_of(place: Place, entry: Entry, field: str, unit: Unit, name: str = "") -> Figure:
    return Figure(place, name or field, Fraction(entry.data[field]), unit, entries=[entry])


class Book:
    """It reads from its source only what is asked, so one month costs the same in any year."""

    head_start = HeadStart()
    """No other view of the book has it, since it may hold for this one alone."""

    def __init__(
        self, name: str, position: int, source: Source, traits: Callable[[Book], Tariff]
    ) -> None:
        self.name = name
        self.position = position
        self.source = source
        self._traits = traits
        self._entries: dict[tuple[str, str, str], list[Entry]] = {}
        self._settings: dict[tuple[str, str, str, str], list[Entry]] = {}
        self._months: dict[str, list[str]] = {}
        self._totals: dict[tuple[str, str], list[Total]] = {}
        self._by_place: dict[tuple[str, str], dict[tuple[str, str], list[Total]]] = {}
        self._demands: dict[str, dict[str, Entry]] = {}
        opening = self.entries(BookOpened.type)[0]
        self.tariff: str = opening.data["tariff"]
        self.opened = opening.month
        self.memo: str = opening.data.get("memo", "")
        self.acts = self._all(DOCKET_TYPES)
        """Every event of the docket, even in a view of the book that leaves some out."""
        self.docket = Docket(self.acts, source.whole)
        self._rates_month = ""
        self.parties: dict[str, Party] = {}
        self.spellings: dict[str, list[str]] = {}
        """The parties' ids, by their lower case."""
        for entry in self._all(parties.TYPES):
            self.take_party(entry)

    def _all(self, event_types: Sequence[str]) -> list[Entry]:
        found = (entry for each in event_types for entry in self.entries(each))
        return sorted(found, key=lambda entry: entry.position)

    @cached_property
    def traits(self) -> Tariff:
        """The rules by which it is read: its tariff's newest, unless it is `under` others."""
        return self._traits(self)

    def _view(self, **changes: object) -> Book:
        other = copy(self)
        other.__dict__.pop("closes", None)
        other.__dict__.pop("head_start", None)
        other.__dict__.update(changes)
        return other

    def under(self, tariff: Tariff) -> Book:
        return self._view(traits=tariff, _traits=tariff.for_book)

    def plus(
        self, *entries: Entry, totals: Sequence[Total] = (), gone: Sequence[Entry] = ()
    ) -> Book:
        """This book as it would be with these entries and totals next, and without those `gone`."""
        ends = [*(each.position for each in entries), *(each.last for each in totals)]
        position, source = max([self.position + 1, *ends]), self.source
        if not isinstance(source, Supposed):
            source = Supposed(source, self.position)
        return Book(self.name, position, source.plus(position, entries, totals, gone), self._traits)

    def shared_with(self, recorded: int) -> int:
        """For comparing it with the book at a recorded position. Its supposed events are not
        those that were recorded at their positions, so it gives the last position before them."""
        return (
            min(recorded, self.source.position) if isinstance(self.source, Supposed) else recorded
        )

    def with_head_start(self, head_start: HeadStart) -> Book:
        return self._view(head_start=head_start)

    def at_rates_of(self, month: str) -> Book:
        """This book as if every month were billed at the rates that are in force in one."""
        return self._view(_rates_month=month)

    def rated_in(self, month: str) -> str:
        """The month whose rates a month is billed at."""
        return self._rates_month or month

    # Filings

    @property
    def filings(self) -> list[Filing]:
        """Every revision of every filing that has not been withdrawn, oldest first."""
        return self.docket.filings

    def latest_revisions(self) -> list[Filing]:
        return list({filing.through: filing for filing in self.filings}.values())

    def before(self, through: str) -> Book:
        """This book as if the filing through that month, and all later ones, were absent."""
        return self.with_docket(self.docket.before(through))

    def with_docket(self, docket: Docket) -> Book:
        return self._view(docket=docket)

    # Parties

    def take_party(self, entry: Entry) -> None:
        """Take in the next registration, renaming or withdrawal."""
        earlier = (f.through for f in self.docket.revisions if f.position < entry.position)
        if (party := entry.data["party"]) not in self.parties:
            self.spellings.setdefault(party.lower(), []).append(party)
        parties.take(self.parties, entry, max([self._closed_before(entry), *earlier]))
        self.__dict__.pop("service", None)
        self.__dict__.pop("_members", None)

    def _closed_before(self, entry: Entry) -> str:
        first = self.entries(MONTH_CLOSED, self.opened, self.opened)
        if not first or first[0].position > entry.position:
            return ""
        return max(e.month for e in self.entries(MONTH_CLOSED) if e.position < entry.position)

    @cached_property
    def closed(self) -> str:
        """The last month that is closed, or ''."""
        return max(self.source.months(MONTH_CLOSED), default="")

    @cached_property
    def closes(self) -> Closes:
        return Closes(self)

    @property
    def first_open(self) -> str:
        return months.add(self.closed, 1) if self.closed else self.opened

    @cached_property
    def service(self) -> Service:
        return self.traits.service(self)

    def with_service(self, service: Service) -> Book:
        return self._view(service=service, _totals={}, _by_place={}, _demands={})

    def in_service(self, party: str, month: str) -> bool:
        return any(first <= month < end for first, end in self.service[party])

    def serving(self, month: str) -> list[str]:
        """The parties in service in a month."""
        return [party for party in self.parties if self.in_service(party, month)]

    def months_of(self, party: str, span: Sequence[str]) -> list[str]:
        """Those of these months in which a party is in service."""
        return [month for month in span if self.in_service(party, month)]

    def members(self, group: str) -> list[str]:
        """A group's members, in service or not; for '', the parties that are in no group."""
        return list(self._members.get(group, ()))

    @cached_property
    def _members(self) -> dict[str, list[str]]:
        return parties.by_group(self.parties)

    # Entries

    def entries(self, event_type: str, first: str = "", last: str = "9999") -> list[Entry]:
        key = (event_type, first, last)
        if key not in self._entries:
            self._entries[key] = self.source.entries(*key)
        return self._entries[key]

    @property
    def described(self) -> dict[str, str]:
        """The utility's name, and whatever else its latest `book.described` gives."""
        latest = self.entries(BookDescribed.type)[-1:]
        return {k: v for each in latest for k, v in each.data.items() if k not in ("book", "memo")}

    def demand(self, party: str, month: str) -> Entry | None:
        if month not in self._demands:
            self._demands[month] = {
                entry.data["party"]: entry
                for entry in self.entries(DemandRecorded.type, month, month)
                if self.in_service(entry.data["party"], month)
            }
        return self._demands[month].get(party)

    def setting(self, name: str, place: Place, ended: Collection[int] = ()) -> Entry | None:
        """The `parameter.set` in force in the place's month, but for those at these positions."""
        key = (name, place.party, place.pool, place.month[:4])
        if key not in self._settings:
            self._settings[key] = self.source.settings(*key)
        found = [each for each in self._settings[key] if each.month <= place.month]
        standing = [each for each in found if each.position not in ended]
        if standing or not found:
            return standing[-1] if standing else None
        return self.setting(name, place.at(months.add(found[0].month, -1)), ended)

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

    def authority(
        self, name: str, place: Place, filed_as: str = "", settings: Settings | None = None
    ) -> tuple[Rates, str] | Entry | None:
        """What gives a rate in the place's month: a filing, with the rate's name in it; a setting;
        or nothing.

        The setting or filing for the latest month holds. For the same month the setting does,
        because it is stipulated.
        """
        place, find = place.at(self.rated_in(place.month)), settings or self.setting
        spans = self.service[place.party] if place.party else []
        joined = max((span.first for span in spans if span.first <= place.month), default="")
        for rates in self.docket.in_force(place.month):
            if rates.filing.effective < joined:
                break
            for figure in (filed_as, name):
                if (key := (place.party, place.pool, figure)) in rates.filing.lines:
                    setting = find(name, place, rates.ended)
                    return (
                        setting if setting and rates.give_way_to(setting, key) else (rates, figure)
                    )
        return find(name, place, ())

    def rate(
        self,
        name: str,
        place: Place,
        unit: Unit,
        filed_as: str = "",
        settings: Settings | None = None,
    ) -> Figure:
        """A rate that filings and orders revise: zero until first set or filed."""
        found = self.authority(name, place, filed_as, settings)
        if isinstance(found, Entry):
            return field_of(place.at(found.month), found, "value", unit, name)
        if found:
            rates, figure = found
            return rates.figure(place.at(rates.start), figure, unit)
        return Figure(place, name, Fraction(), unit, note="zero until first set or filed")

    # Totals

    def totals(self, event_type: str, month: str) -> list[Total]:
        """Without the costs and sales of a party that was not in service."""
        if (event_type, month) not in self._totals:
            self._totals[event_type, month] = [
                each for each in self.source.totals(event_type, month) if self.counts(each)
            ]
        return self._totals[event_type, month]

    def counts(self, total: Total) -> bool:
        cell = total.cell
        return (
            cell.type not in FOR_SERVICE
            or not cell.party
            or self.in_service(cell.party, cell.month)
        )

    def months_with(self, *event_types: str) -> list[str]:
        for each in event_types:
            if each not in self._months:
                self._months[each] = self.source.months(each)
        return sorted({month for each in event_types for month in self._months[each]})

    def select(self, event_type: str, place: Place, *kinds: str) -> list[Total]:
        """The totals of exactly this party, pool and month; of any kind if none is named."""
        if (key := (event_type, place.month)) not in self._by_place:
            self._by_place[key] = {}
            for each in self.totals(*key):
                self._by_place[key].setdefault((each.cell.party, each.cell.pool), []).append(each)
        found = self._by_place[key].get((place.party, place.pool), [])
        return [each for each in found if not kinds or each.cell.kind in kinds]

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

    def latest_sales(self, through: str = "9999", *kinds: str) -> str:
        """The latest month, up to `through`, with sales of these kinds or any but pro forma."""
        kinds = kinds or ("actual", "estimate")
        for month in reversed(self.months_with(SalesRecorded.type)):
            if month <= through and any(
                each.cell.kind in kinds for each in self.totals(SalesRecorded.type, month)
            ):
                return month
        return ""

    def latest_activity(self) -> str:
        moved = self.months_with(CostRecorded.type, SalesRecorded.type, CollectionRecorded.type)
        return max([self.opened, *moved, *(filing.effective for filing in self.filings)])

    def since_opened(self, through: str) -> list[str]:
        return months.span(self.opened, through)
