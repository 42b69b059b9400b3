"""The price study: Tables 1 to 3 and Exhibits A to G. Only the prices are rounded."""

from collections.abc import Iterator
from typing import Final, NamedTuple

from costbank_events import months
from costbank_events.errors import Incomplete
from costbank_events.models import DemandRecorded
from costbank_tariffs.book import Book, field_of
from costbank_tariffs.figures import (
    DOLLARS,
    KW,
    MWH,
    RATIO,
    Figure,
    Place,
    Term,
    Unit,
    rounded,
    total,
)
from costbank_tariffs.statement import Finding, Statement

RESERVES: Final = ("regulation", "spinning", "supplemental")
PLANT_SERVICES: Final = ("reactive", *RESERVES)
PLANT_COSTS: Final = (
    *("net_plant", "net_common_plant", "om_demand", "om_fuel", "om_energy"),
    *("property_tax", "depreciation", "admin_general"),
)
# Each service that is priced on the system peak, and the cost that it recovers.
PEAK_SERVICES: Final = {
    "scheduling": "scheduling",
    "reactive": "reactive",
    "firm": "transmission",
    "non_firm": "transmission",
}


class Delivery(NamedTuple):
    per_year: int
    unit: str


TERMS: Final = {
    "yearly": Delivery(1, "$/kW-year"),
    "monthly": Delivery(12, "$/kW-month"),
    "weekly": Delivery(52, "$/kW-week"),
    "daily": Delivery(52 * 6, "$/kW-day"),
    "sunday": Delivery(52 * 7, "$/kW-day"),
    "hourly_on_peak": Delivery(52 * 6 * 16, "$/MWh"),
    "hourly_off_peak": Delivery(8760, "$/MWh"),
}
PER_MWH: Final = Unit("$/MWh", 2, 6)
_NO_PEAKS = "no peaks are recorded for a June to September before the study"


def price_unit(service: str, term: str) -> Unit:
    is_fine = service in ("scheduling", "reactive") and term in ("daily", "sunday")
    return Unit(TERMS[term].unit, *(3, 3) if is_fine else (2, 2)) if term in TERMS else PER_MWH


def plants(book: Book, month: str) -> list[str]:
    def has(name: str, party: str, pool: str = "") -> bool:
        return bool(book.setting(name, Place(party, pool, month)))

    return [
        party
        for party in book.serving(month)
        if any(has(name, party) for name in PLANT_COSTS)
        or any(has("service_share", party, service) for service in PLANT_SERVICES)
    ]


def summer(book: Book, through: str) -> tuple[list[str], list[str]]:
    """The latest June to September that has peaks, and the parties that have them."""
    peaks = [
        entry
        for entry in book.entries(DemandRecorded.type, last=through)
        if book.in_service(entry.data["party"], entry.month)
        and 6 <= months.number(entry.month) <= 9
        and f"{entry.month[:4]}-09" <= through
    ]
    if not peaks:
        return [], []
    year = max(entry.month for entry in peaks)[:4]
    parties = {entry.data["party"] for entry in peaks if entry.month.startswith(year)}
    return months.span(f"{year}-06", f"{year}-09"), [p for p in book.parties if p in parties]


def missing(book: Book, through: str, effective: str) -> Iterator[str]:
    whole = Place(month=effective)
    for name in ("annual_sales_mwh", "loss_factor", "rate_of_return", "committed_capital_factor"):
        yield from book.unset(name, whole)
    for pool in ("scheduling", "transmission"):
        yield from book.unset("annual_cost", Place("", pool, effective))
    for pool in RESERVES:
        yield from book.unset("reserve_requirement", Place("", pool, effective))
    if not plants(book, effective):
        yield f"no plant has its costs set for {effective}"
    for plant in plants(book, effective):
        for name in PLANT_COSTS:
            yield from book.unset(name, whole.of(plant))
        for service in PLANT_SERVICES:
            yield from book.unset("service_share", Place(plant, service, effective))
    span, parties = summer(book, through)
    if not span:
        yield _NO_PEAKS
    for month in span:
        yield from (
            f"no peak is recorded ({p}, {month})"
            for p in parties
            if book.in_service(p, month) and not book.demand(p, month)
        )


class Study:
    """`inputs` keeps the parameters and peaks by name and place, for the tables."""

    def __init__(self, book: Book, through: str, effective: str) -> None:
        self.book = book
        self.effective = effective
        self.statement = Statement(through)
        self.inputs: dict[tuple[str, Place], Figure] = {}
        self.plants = plants(book, effective)
        self.summer, self.loads = summer(book, through)
        if not self.summer:
            raise Incomplete("an input is missing", [_NO_PEAKS])
        peak, load = self._table_1(), self._table_2()
        demand_costs = [self._table_3(Place(plant)) for plant in self.plants]
        costs = {
            service: self._revenue_requirement(service, demand_costs)
            for service in ("scheduling", *PLANT_SERVICES, "transmission")
        }
        for service, cost in PEAK_SERVICES.items():
            self._prices_on_peak(Place("", service), costs[cost] / peak)
        for service in RESERVES:
            place = Place("", service)
            reserve = self._input("reserve_requirement", place, RATIO)
            price = rounded(costs[service] * 1000 / (load * reserve * 8760))
            self.statement.add(place.figure("hourly", price, PER_MWH))
        if months.add(self.summer[-1], 12) <= through:
            message = f"the latest peaks on record are those of {self.summer[0][:4]}"
            self.statement.findings.append(Finding("warning", "stale_peaks", message))

    def _input(self, name: str, place: Place, unit: Unit = DOLLARS) -> Figure:
        if (name, place) not in self.inputs:
            self.inputs[name, place] = self.book.parameter(name, place.at(self.effective), unit)
        return self.inputs[name, place]

    def _table_1(self) -> Figure:
        monthly = []
        for month in self.summer:
            peaks = []
            for place in (Place(party, "", month) for party in self.loads):
                if reading := self.book.demand(place.party, month):
                    peaks.append(
                        self.inputs.setdefault(("kw", place), field_of(place, reading, "kw", KW))
                    )
            whole = Place(month=month)
            monthly.append(
                self.inputs.setdefault(("kw", whole), whole.figure("peak", total(peaks), KW))
            )
        return self.statement.add(Place().figure("system_peak", total(monthly) / 4, KW))

    def _table_2(self) -> Figure:
        sales = self._input("annual_sales_mwh", Place(), MWH._replace(places=0))
        load = sales * (self._input("loss_factor", Place(), RATIO) + 1) / 8760 * 1000
        return self.statement.add(Place().figure("average_hourly_load", load, KW))

    def _table_3(self, plant: Place) -> Figure:
        add = self.statement.add
        cost = {name: self._input(name, plant) for name in PLANT_COSTS}
        factor = self._input("committed_capital_factor", Place(), RATIO)
        rate = self._input("rate_of_return", Place(), RATIO)
        invested = cost["net_plant"] + cost["net_common_plant"]
        capital = add(plant.figure("capital_cost", invested * factor * rate))
        fixed = (
            cost[name] for name in ("om_demand", "property_tax", "depreciation", "admin_general")
        )
        demand = add(plant.figure("demand_cost", total([capital, *fixed])))
        add(plant.figure("annual_cost", demand + cost["om_fuel"] + cost["om_energy"]))
        return demand

    def _revenue_requirement(self, service: str, demand_costs: list[Figure]) -> Figure:
        add, whole, parts = self.statement.add, Place("", service), []
        for demand in demand_costs if service in PLANT_SERVICES else []:
            place = whole.of(demand.place.party)
            share = self._input("service_share", place, RATIO)
            parts.append(add(place.figure("revenue_requirement", demand * share)))
        if service not in PLANT_SERVICES or self.book.setting(
            "annual_cost", whole.at(self.effective)
        ):
            parts.append(self._input("annual_cost", whole))
        return add(whole.figure("revenue_requirement", total(parts)))

    def _prices_on_peak(self, place: Place, yearly: Term) -> None:
        for name, term in TERMS.items():
            if (place.pool, name) != ("non_firm", "yearly"):
                unit = price_unit(place.pool, name)
                per_term = (yearly * 1000 if name.startswith("hourly") else yearly) / term.per_year
                self.statement.add(place.figure(name, rounded(per_term, unit.places), unit))
