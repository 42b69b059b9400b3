"""`aepco-ppfac`: Arizona Electric Power Cooperative's fuel and purchased power adjustor."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from decimal import Decimal
from fractions import Fraction
from itertools import product
from typing import ClassVar

from costbank_events import models
from costbank_events.errors import InvalidEvent, NotInTariff
from costbank_tariffs.admission import Accepts, Data, check_party
from costbank_tariffs.aepco import allowable, bill, exhibits, filing, revenue, service
from costbank_tariffs.aepco.banks import Banks
from costbank_tariffs.aepco.billable import Billing
from costbank_tariffs.aepco.collections import Collections
from costbank_tariffs.aepco.shares import Shares
from costbank_tariffs.aepco.sheet import (
    COMPONENTS,
    ENERGY_POOLS,
    POOLS,
    UNAPPORTIONED,
    UNAPPORTIONED_CHARGE,
)
from costbank_tariffs.book import Book
from costbank_tariffs.figures import DOLLARS, KWH, PER_MONTH, Figure, Place
from costbank_tariffs.parties import Service
from costbank_tariffs.records import Cell, Key, Line
from costbank_tariffs.statement import Billable, Carried, Statement
from costbank_tariffs.tariff import Tariff

_PASS_THROUGHS = ("taxes", "transmission", "ancillary", "minimum_capacity")
_BY_PARTY = Accepts("required")
_BY_POOL = Accepts("required", POOLS, signed=True)
_POOLS_UNIT = "$/kWh, or $/month in the fixed pool"


class Aepco(Tariff):
    name = "aepco-ppfac"
    title = "Fuel and purchased power adjustor"
    rules = 3
    pins_collections = True

    has_groups = True
    period_ends = (6, 12)
    due_months = 3
    lead_months = 4
    headline = ("adjustor", "bank_charge")
    orderable = (*headline, UNAPPORTIONED_CHARGE)

    events: ClassVar = {
        models.CostRecorded.type: Accepts("optional", [*POOLS, ""]),
        models.SalesRecorded.type: Accepts("required", ENERGY_POOLS),
        models.CollectionRecorded.type: Accepts("required", POOLS, COMPONENTS),
        models.DemandRecorded.type: _BY_PARTY,
        models.BankAdjusted.type: _BY_POOL,
        models.BankTransferred.type: _BY_POOL,
        models.ResourceClassified.type: Accepts("none", [*ENERGY_POOLS, "excluded"]),
        models.PowerFactorWaived.type: _BY_PARTY,
        models.PassThroughRecorded.type: Accepts("required", (), _PASS_THROUGHS),
    }
    parameters: ClassVar = {
        "base": replace(_BY_POOL, label="Base", unit=_POOLS_UNIT),
        "filing_base": replace(_BY_POOL, label="Base that a filing subtracts", unit=_POOLS_UNIT),
        "adjustor": replace(_BY_POOL, label="Adjustor in force", unit=_POOLS_UNIT),
        "bank_charge": replace(_BY_POOL, label="Bank charge in force", unit="$/month"),
        "fixed_charge": replace(_BY_PARTY, label="Fixed charge", unit="$/month"),
        "om_charge": replace(_BY_PARTY, label="O&M charge", unit="$/month"),
        "allocated_capacity": replace(_BY_PARTY, label="Allocated capacity", unit="kW"),
        "capacity_share": replace(_BY_PARTY, label="Share of the fixed costs that name no party"),
    }
    pool_titles: ClassVar = {
        "base": "Base Resources",
        "other": "Other Resources",
        "fixed": "fixed costs",
    }
    template = """\
type,party,name,group,pool,value,amount,kwh,kw,kind,account,memo
party.registered,north,North Cooperative,,,,,,,,,A member with rates of its own
parameter.set,north,base,,base,?,,,,,,Base Resources fuel base in $/kWh
parameter.set,north,base,,other,?,,,,,,Other Resources fuel base in $/kWh
parameter.set,north,base,,fixed,?,,,,,,Fixed power costs base in $/month
parameter.set,north,fixed_charge,,,?,,,,,,Fixed charge in $/month
parameter.set,north,om_charge,,,?,,,,,,O&M charge in $/month
parameter.set,north,allocated_capacity,,,?,,,,,,Allocated capacity in kW
parameter.set,north,capacity_share,,,?,,,,,,Share of the fixed costs that name no party
account.set,,deferred,,,,,,,,182.3,The account of an under-collected balance
account.set,,liability,,,,,,,,254,The account of an over-collected balance
bank.adjusted,north,,,base,,?,,,brought_forward,,Opening BBA in $: negative if over-collected
bank.adjusted,north,,,other,,?,,,brought_forward,,Opening OBA in $
bank.adjusted,north,,,fixed,,?,,,brought_forward,,Opening FBA in $
cost.recorded,north,,,base,,?,,,,,The month's Base Resources cost in $
cost.recorded,north,,,other,,?,,,,,The month's Other Resources cost in $
cost.recorded,north,,,fixed,,?,,,,,The month's fixed power costs in $
sales.recorded,north,,,base,,,?,,,,The month's Base Resources kWh
sales.recorded,north,,,other,,,?,,,,The month's Other Resources kWh
demand.recorded,north,,,,,,,?,,,The month's peak in kW
"""

    def admit(self, book: Book, event_type: str, data: Data) -> None:
        super().admit(book, event_type, data)
        if event_type == models.CostRecorded.type:
            given = {name: data[name] for name in Cell._fields if name in data}
            allowable.classify(book, Cell(event_type, **given))
        elif event_type == models.BankTransferred.type:
            check_party(book, data, "to")
        elif event_type == models.ResourceClassified.type:
            for party in data.get("participants", "").split():
                check_party(book, {"participants": party}, "participants")
        elif event_type == models.ParameterSet.type:
            _check_parameter(book, data)

    def service(self, book: Book) -> Service:
        return service.service(book)

    def month(self, book: Book, month: str, before: Carried) -> Statement:
        return Banks(book, self.rules).statement(month, before)

    def touches(self, book: Book, event_type: str, month: str) -> str:
        return month

    def missing(self, book: Book, through: str) -> list[str]:
        return list(filing.missing(book, through, self.effective(through)))

    def missing_in(self, book: Book, month: str) -> list[str]:
        shares = Shares(book)
        places = (Place(p, pool, month) for p in shares.members("", month) for pool in POOLS)
        return [cause for place in places for cause in filing.absent(shares, place)]

    def filing(self, book: Book, through: str) -> Statement:
        computation = filing.Computation(book, through, self.effective(through), self.rules)
        computation.statement.pages = list(exhibits.pages(computation))
        return computation.statement

    def bill(self, book: Book, month: str, party: str) -> Statement:
        return bill.bill(book, month, party)

    def billable(self, book: Book, month: str) -> Billable:
        return Collections(Billing(Shares(book)), self.rules).billable(month)

    def charged(self, book: Book, month: str) -> dict[str, Fraction]:
        billable, charged = Billing(Shares(book)), defaultdict[str, Fraction](Fraction)
        for party, pool, component in product(
            billable.shares.members("", month), POOLS, ("adjustor", "bank")
        ):
            for payer, amount in billable.of(Place(party, pool, month), component).items():
                charged[payer] += amount.value
        return charged

    def rates_in_force(self, book: Book, month: str) -> list[Figure]:
        rates = []
        for party, pool in product(book.serving(month), POOLS):
            place, sheet = Place(party, pool, month), POOLS[pool]
            if not book.parties[party].group:
                adjustor = revenue.adjustor(book, place)
                rates.append(place.figure("adjustor", adjustor, sheet.unit, sheet.adjustor))
            is_group = any(book.in_service(member, month) for member in book.members(party))
            name, charge = (
                UNAPPORTIONED_CHARGE if is_group else "bank_charge",
                revenue.bank_charge(book, place),
            )
            rates.append(place.figure(name, charge, PER_MONTH, sheet.bank_charge))
        return rates

    def sums(self, lines: Sequence[Line]) -> set[Key]:
        groups = {(line.party, line.pool) for line in lines if line.figure == UNAPPORTIONED}
        return {
            line.key
            for line in lines
            if (line.party, line.pool) in groups
            and line.figure != UNAPPORTIONED
            and (line.unit in (DOLLARS.name, KWH.name) or line.figure == "bank_charge")
        }


class AepcoRules2(Aepco):
    rules = 2
    retired_in = 3
    pins_collections = False


class AepcoRules1(AepcoRules2):
    rules = 1
    retired_in = 2
    dates_parties = False


def _check_parameter(book: Book, data: Data) -> None:
    name, group = data["name"], book.parties[data["party"]].group
    if group and name != "bank_charge":
        message = f"party: {name} is set for the group {group}, not for its member {data['party']}"
        raise InvalidEvent(message, field="party")
    in_dollars = name.endswith("_charge") or data.get("pool") == "fixed"
    if in_dollars and Decimal(data["value"]) * 100 % 1:
        raise NotInTariff(f"value: {name} must be whole cents, not {data['value']}", field="value")
