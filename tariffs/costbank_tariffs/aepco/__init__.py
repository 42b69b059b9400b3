"""`aepco-ppfac`: Arizona Electric Power Cooperative's fuel and purchased power adjustor."""

from decimal import Decimal
from typing import ClassVar

from costbank_events import models
from costbank_events.errors import InvalidEvent
from costbank_tariffs.admission import Accepts, Data, check_party
from costbank_tariffs.aepco import allowable, bill, exhibits, filing
from costbank_tariffs.aepco.banks import Banks
from costbank_tariffs.aepco.sheet import COMPONENTS, ENERGY_POOLS, POOLS
from costbank_tariffs.book import Book
from costbank_tariffs.records import Cell
from costbank_tariffs.statement import Statement
from costbank_tariffs.tariff import Tariff

_PASS_THROUGHS = ("taxes", "transmission", "ancillary", "minimum_capacity")
_BY_PARTY = Accepts("required")
_BY_POOL = Accepts("required", POOLS, signed=True)


class Aepco(Tariff):
    name = "aepco-ppfac"
    title = "Fuel and purchased power adjustor"
    rules = 1

    has_groups = True
    period_ends = (6, 12)
    due_months = 3
    lead_months = 4
    headline = ("adjustor", "bank_charge")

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
        "base": _BY_POOL,
        "filing_base": _BY_POOL,
        "adjustor": _BY_POOL,
        "bank_charge": _BY_POOL,
        "fixed_charge": _BY_PARTY,
        "om_charge": _BY_PARTY,
        "allocated_capacity": _BY_PARTY,
        "capacity_share": _BY_PARTY,
    }
    template = """\
type,party,name,group,pool,value,amount,kwh,kw,memo
party.registered,north,North Cooperative,,,,,,,A member with rates of its own
parameter.set,north,base,,base,?,,,,Base Resources fuel base in $/kWh
parameter.set,north,base,,other,?,,,,Other Resources fuel base in $/kWh
parameter.set,north,base,,fixed,?,,,,Fixed power costs base in $/month
parameter.set,north,fixed_charge,,,?,,,,Fixed charge in $/month
parameter.set,north,om_charge,,,?,,,,O&M charge in $/month
parameter.set,north,allocated_capacity,,,?,,,,Allocated capacity in kW
parameter.set,north,capacity_share,,,?,,,,Share of fixed costs that name no party: all add up to 1
bank.adjusted,north,,,base,,?,,,Opening BBA in $: negative if over-collected
bank.adjusted,north,,,other,,?,,,Opening OBA in $
bank.adjusted,north,,,fixed,,?,,,Opening FBA in $
cost.recorded,north,,,base,,?,,,The month's Base Resources cost in $
cost.recorded,north,,,other,,?,,,The month's Other Resources cost in $
cost.recorded,north,,,fixed,,?,,,The month's fixed power costs in $
sales.recorded,north,,,base,,,?,,The month's Base Resources kWh
sales.recorded,north,,,other,,,?,,The month's Other Resources kWh
demand.recorded,north,,,,,,,?,The month's peak in kW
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

    def balances(self, book: Book, through: str) -> list[Statement]:
        banks = Banks(book)
        banks.run(through)
        return [banks.statement(month) for month in book.since_opened(through)]

    def missing(self, book: Book, through: str) -> list[str]:
        return list(filing.missing(book, through, self.effective(through)))

    def filing(self, book: Book, through: str) -> Statement:
        computation = filing.Computation(book, through, self.effective(through))
        computation.statement.pages = list(exhibits.pages(computation))
        return computation.statement

    def bill(self, book: Book, month: str, party: str) -> Statement:
        return bill.bill(book, month, party)


def _check_parameter(book: Book, data: Data) -> None:
    name, group = data["name"], book.parties[data["party"]].group
    if group and name != "bank_charge":
        message = f"party: {name} is set for the group {group}, not for its member {data['party']}"
        raise InvalidEvent(message, field="party")
    in_dollars = name.endswith("_charge") or data.get("pool") == "fixed"
    if in_dollars and Decimal(data["value"]) * 100 % 1:
        raise InvalidEvent(f"value: {name} must be whole cents, not {data['value']}", field="value")
