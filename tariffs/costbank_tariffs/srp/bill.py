"""A transmission customer's monthly bill. Each line is rounded once."""

from collections.abc import Iterator
from datetime import datetime
from functools import cached_property

from costbank_events import months
from costbank_events.errors import Incomplete
from costbank_events.models import (
    DemandRecorded,
    IntervalRecorded,
    ReservationRecorded,
    SelfSupplyRecorded,
)
from costbank_tariffs.book import Book, field_of
from costbank_tariffs.figures import (
    DOLLARS,
    KW,
    RATIO,
    Figure,
    Place,
    Term,
    Unit,
    constant,
    greatest,
    rounded,
    total,
)
from costbank_tariffs.records import Entry
from costbank_tariffs.srp.hours import Index, hours_of, label, start_of
from costbank_tariffs.srp.imbalance import imbalance
from costbank_tariffs.srp.reservations import span_of, terms_in
from costbank_tariffs.srp.study import PEAK_SERVICES, RESERVES, price_unit
from costbank_tariffs.statement import Finding, Statement

MW = Unit("MW", 0, 6)
MWH = Unit("MWh", 0, 6)
_ON_CAPACITY = ("scheduling", "reactive")
ELECTIVE = ("imbalance", *RESERVES, "scheduling", "reactive", "losses", "network")


def _of(entries: list[Entry], party: str) -> list[Entry]:
    return [entry for entry in entries if entry.data["party"] == party]


def bills(book: Book, month: str, party: str = "") -> dict[str, "Bill"]:
    """The bills that are due in a month: one customer's, or all."""
    # Read past the book, which would keep every month's hours.
    hours = book.source.entries(IntervalRecorded.type, month, month)
    customers = [each for each in book.serving(month) if party in ("", each)]
    made = (Bill(book, Place(each, "", month), _of(hours, each)) for each in customers)
    return {bill.place.party: bill for bill in made if bill.is_due}


class Bill:
    def __init__(self, book: Book, place: Place, hours: list[Entry]) -> None:
        self.book = book
        self.place = place
        self._intervals = {datetime.fromisoformat(entry.data["start"]): entry for entry in hours}
        self._reservations = self._in_month(ReservationRecorded.type)

    def _in_month(self, event_type: str) -> list[Entry]:
        begun = _of(self.book.entries(event_type, last=self.place.month), self.place.party)
        return [entry for entry in begun if span_of(entry.data)[1] > start_of(self.place.month)]

    def _takes(self, service: str, *, unless_excluded: bool) -> bool:
        default = "elected" if unless_excluded else "excluded"
        at = Place(self.place.party, service, self.place.month)
        return self.book.choice("service", at, default) == "elected"

    @property
    def is_due(self) -> bool:
        is_network = self._takes("network", unless_excluded=False)
        return bool(self._intervals or self._reservations or is_network)

    def write(self, statement: Statement) -> Figure:
        """Add the lines to a statement. Gives their total."""
        charges: dict[str, Figure] = {}
        for service, amount, note in self._charges():
            at = Place(self.place.party, service, self.place.month)
            charges[service] = at.figure("charge", rounded(amount), note=note)
        transmission = [
            charges[each] for each in ("firm", "non_firm", "network") if each in charges
        ]
        if transmission and self.book.setting("cost_adjustment_factor", self.place.of("")):
            factor = self.book.parameter("cost_adjustment_factor", self.place.of(""), RATIO, "TCAF")
            at = Place(self.place.party, "cost_adjustment", self.place.month)
            charges[at.pool] = at.figure("charge", rounded(total(transmission) * factor))
        statement.figures += charges.values()
        statement.findings += self._findings(charges)
        return statement.add(self.place.figure("total", total(charges.values())))

    def _findings(self, charges: dict[str, Figure]) -> Iterator[Finding]:
        if "imbalance" in charges or "losses" in charges:
            yield from self._index.findings(self.place)
        if "losses" in charges and len(self._reservations) > 1:
            message = "losses are billed on all the month's scheduled energy, not by reservation"
            yield Finding("note", "losses_by_month", message, self.place)
        for service in _ON_CAPACITY if "network" in charges else ():
            at = Place(self.place.party, service, self.place.month)
            if self._takes(service, unless_excluded=False):
                message = (
                    "for network service this is the monthly price × the kW at the system peak"
                )
                yield Finding("note", "network_ancillary", message, at)
            elif self._takes(service, unless_excluded=True):
                message = "not billed on network load until the parameter service elects it"
                yield Finding("warning", "not_elected", message, at)

    def _charges(self) -> Iterator[tuple[str, Term, str]]:
        if self._intervals and self._takes("imbalance", unless_excluded=True):
            method = self.book.choice("imbalance_method", self.place.of(""), "portion")
            yield "imbalance", self._imbalance(method), method
        for service in RESERVES:
            if self._intervals and self._takes(service, unless_excluded=True):
                yield service, self._reserve(service), ""
        for service in ("firm", "non_firm", "scheduling", "reactive"):
            if service in ("firm", "non_firm"):
                reserved = [each for each in self._reservations if each.data["pool"] == service]
            else:
                reserved = self._reservations if self._takes(service, unless_excluded=True) else []
            parts = [self._reserved(each, service) for each in reserved]
            if service in _ON_CAPACITY and all(
                self._takes(each, unless_excluded=False) for each in ("network", service)
            ):
                price = self._filed("monthly", service, price_unit(service, "monthly"))
                parts.append(self._discounted(self._peaks[self.place.party] * price, service))
            if parts:
                yield service, total(parts), ""
        if self._takes("losses", unless_excluded=False):
            yield "losses", self._losses(), ""
        if self._takes("network", unless_excluded=False):
            yield "network", self._network(), ""

    @cached_property
    def _readings(self) -> dict[datetime, tuple[Figure, Figure]]:
        """Each hour's scheduled and actual MW."""
        if absent := [hour for hour in hours_of(self.place.month) if hour not in self._intervals]:
            causes = [f"no reading ({self.place.party}, {hour.isoformat()})" for hour in absent]
            raise Incomplete(f"{len(absent)} hours are missing, named by their start", causes)
        return {
            hour: (
                field_of(self.place.at(label(hour)), entry, "scheduled_mw", MW),
                field_of(self.place.at(label(hour)), entry, "actual_mw", MW),
            )
            for hour, entry in sorted(self._intervals.items())
        }

    @cached_property
    def _index(self) -> Index:
        return Index(self.book, self.place.month)

    def _by_day(self, name: str, hourly: dict[datetime, Term], unit: Unit = DOLLARS) -> Term:
        """A sum of hours with a figure for each hour and day, so that it can be explored."""
        days: dict[str, list[Figure]] = {}
        for hour, term in hourly.items():
            figure = self.place.at(label(hour)).figure(f"hourly_{name}", term, unit)
            days.setdefault(hour.date().isoformat(), []).append(figure)
        return total(
            self.place.at(d).figure(f"daily_{name}", total(h), unit) for d, h in days.items()
        )

    def _filed(self, name: str, service: str, unit: Unit) -> Figure:
        for rates in self.book.docket.in_force(self.book.rated_in(self.place.month)):
            return rates.figure(
                Place("", service, rates.start),
                name,
                unit if unit == DOLLARS else unit._replace(most=12),
            )
        raise Incomplete(
            "an input is missing", [f"no filed prices are in force in {self.place.month}"]
        )

    def _imbalance(self, method: str) -> Term:
        hourly = {
            hour: imbalance(scheduled, actual, self._index.price(hour), method)
            for hour, (scheduled, actual) in self._readings.items()
        }
        return self._by_day("imbalance", hourly)

    def _reserve(self, service: str) -> Term:
        month = self.place.month
        share = self.book.parameter("reserve_requirement", Place("", service, month), RATIO)
        supplies = [
            (*span_of(entry.data), field_of(self.place, entry, "mw", MW, "self_supplied_mw"))
            for entry in self._in_month(SelfSupplyRecorded.type)
            if entry.data["pool"] == service
        ]
        hourly = {}
        for hour, (_, actual) in self._readings.items():
            own = [mw for start, end, mw in supplies if start <= hour < end]
            hourly[hour] = greatest(0, actual * share - total(own)) if own else actual * share
        bought = self.place.figure(f"{service}_mwh", self._by_day(service, hourly, MWH), MWH)
        price = self._filed("hourly", service, price_unit(service, "hourly"))
        return self._discounted(bought * price, service)

    def _reserved(self, reservation: Entry, service: str) -> Term:
        data, place = reservation.data, self.place.at(reservation.data["start"][:16])
        mw = field_of(place, reservation, "mw", MW, "reserved_mw")
        parts = []
        for term, count in terms_in(data, self.place.month, service).items():
            price = self._filed(term, service, price_unit(service, term))
            charge = mw * price * count if term.startswith("hourly") else mw * 1000 * price * count
            parts.append(charge / 12 if term == "yearly" else charge)
        if PEAK_SERVICES[service] == "transmission" and "discount" in data:
            return total(parts) * (constant(1) - field_of(place, reservation, "discount", RATIO))
        return self._discounted(total(parts), service)

    def _discounted(self, charge: Term, service: str) -> Term:
        """The filed price is a cap."""
        own = Place(self.place.party, service, self.place.month)
        if self.book.setting("discount", own):
            return charge * (constant(1) - self.book.parameter("discount", own, RATIO))
        return charge

    def _losses(self) -> Term:
        factor = self.book.parameter("loss_factor", self.place.of(""), RATIO)
        hourly = {
            hour: factor * scheduled * self._index.price(hour)
            for hour, (scheduled, _) in self._readings.items()
        }
        return self._by_day("losses", hourly)

    @cached_property
    def _peaks(self) -> dict[str, Figure]:
        """Every party's load at the month's system peak."""
        book, month = self.book, self.place.month
        peaks = {
            party: field_of(self.place.of(party), reading, "kw", KW)
            for party in book.parties
            if (reading := book.demand(party, month))
        }
        # Whoever had a peak within the year must be in the total, or the share is too large.
        earlier = {
            e.data["party"]
            for e in book.entries(DemandRecorded.type, months.add(month, -12), month)
        }
        if absent := [
            p for p in book.serving(month) if p in earlier | {self.place.party} and p not in peaks
        ]:
            raise Incomplete(
                "an input is missing", [f"no peak is recorded ({p}, {month})" for p in absent]
            )
        return peaks

    def _network(self) -> Term:
        """The customer's share of the load at the system peak, of a twelfth of the year's cost."""
        peaks = self._peaks
        system = self.place.of("").figure("transmission_load", total(peaks.values()), KW)
        requirement = self._filed("revenue_requirement", "transmission", DOLLARS)
        return peaks[self.place.party] / system * requirement / 12
