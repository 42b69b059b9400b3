"""`empire-pca`: Empire Electric Association's power cost adjustment."""

from typing import ClassVar

from costbank_events import models, months
from costbank_events.errors import Incomplete
from costbank_tariffs.admission import Accepts
from costbank_tariffs.book import Book
from costbank_tariffs.empire import filing, recovery
from costbank_tariffs.figures import Figure, Place, total
from costbank_tariffs.statement import Billable, Carried, Finding, NothingDue, Statement
from costbank_tariffs.tariff import Tariff


class Empire(Tariff):
    name = "empire-pca"
    title = "Power cost adjustment"
    rules = 3
    pins_collections = True

    period_ends = (12,)
    lead_months = 2
    due_months = 2
    headline = orderable = ("recovery_factor", "pca")

    events: ClassVar = {
        models.CostRecorded.type: Accepts("optional", ("energy", "demand")),
        models.SalesRecorded.type: Accepts("required"),
        models.CollectionRecorded.type: Accepts(
            "optional", ("", "energy", "demand"), ("base", "adjustor")
        ),
        models.DemandRecorded.type: Accepts("required"),
        models.BankAdjusted.type: Accepts(),
    }
    parameters: ClassVar = {
        "base": Accepts("required", label="Base rate", unit="$/kWh"),
        "pca": Accepts("required", signed=True, label="PCA in force", unit="$/kWh"),
        "demand_base": Accepts(pools=recovery.SEASONS, label="Demand base rate", unit="$/kW"),
        "wholesale_demand_rate": Accepts(label="The supplier's demand rate", unit="$/kW"),
        "wholesale_energy_rate": Accepts(label="The supplier's energy rate", unit="$/kWh"),
        "estimated_kwh": Accepts(label="Estimated sales for a year (S)", unit="kWh"),
        "recovery_factor": Accepts(
            signed=True, label="Recovery factor (R), if set by hand", unit="$/kWh"
        ),
        "bal_method": Accepts(words=recovery.METHODS, label="How BAL is carried over"),
        "cost_method": Accepts(
            words=("standard", "mid_year"), label="How a class's cost (A) is found"
        ),
    }
    pool_titles: ClassVar = {
        "dec_feb": "December to February",
        "mar_may": "March to May",
        "jun_aug": "June to August",
        "sep_nov": "September to November",
    }
    template = """\
type,party,name,pool,value,amount,kwh,kw,kind,account,memo
party.registered,residential,Residential,,,,,,,,A rate class
parameter.set,residential,base,,?,,,,,,The class's base rate in $/kWh
party.registered,large_power,Large Power,,,,,,,,A class that also pays for demand
parameter.set,large_power,base,,?,,,,,,The class's base rate in $/kWh
parameter.set,,demand_base,dec_feb,?,,,,,,Demand base rate in $/kW
parameter.set,,demand_base,mar_may,?,,,,,,Demand base rate in $/kW
parameter.set,,demand_base,jun_aug,?,,,,,,Demand base rate in $/kW
parameter.set,,demand_base,sep_nov,?,,,,,,Demand base rate in $/kW
parameter.set,,wholesale_demand_rate,,?,,,,,,The supplier's demand rate in $/kW
parameter.set,,estimated_kwh,,?,,,,,,Estimated sales for a year (S)
account.set,,deferred,,,,,,,182.3,The account of an under-collected balance
account.set,,liability,,,,,,,254,The account of an over-collected balance
bank.adjusted,,,,,?,,,brought_forward,,Opening BAL in $: negative if over-collected
cost.recorded,,,energy,,?,,,,,The month's purchased power cost in $ apart from the next row
cost.recorded,,,demand,,?,,,,,The month's demand cost of the classes that pay for demand
sales.recorded,residential,,,,,?,,,,The month's kWh
sales.recorded,large_power,,,,,?,,,,The month's kWh
demand.recorded,large_power,,,,,,?,,,The month's billing demand in kW
"""

    def month(self, book: Book, month: str, before: Carried) -> Statement:
        method = recovery.method_in(book, month)
        return recovery.Recovery(book, self.rules).month(month, before, method)

    def touches(self, book: Book, event_type: str, month: str) -> str:
        # January's BAL takes off the R × S that is set for February.
        return months.add(month, -1) if event_type == models.ParameterSet.type else month

    def missing(self, book: Book, through: str) -> list[str]:
        return list(filing.missing(book, through, self.effective(through)))

    def missing_in(self, book: Book, month: str) -> list[str]:
        return list(filing.missing_in(book, month))

    def filing(self, book: Book, through: str) -> Statement:
        return filing.Computation(book, through, self.effective(through), self.rules).statement

    def bill(self, book: Book, month: str, party: str) -> Statement:
        """Each class's PCA and PDCA amounts. Its other charges are in its own rate schedule."""
        statement = Statement(month)
        if not book.serving(month):
            raise NothingDue("nothing is billed", [f"no class is in service in {month}"])
        for each in [party] if party else book.serving(month):
            place = Place(each, "", month)
            charges = recovery.billable(book, place, self.rules)
            if ("energy", "adjustor") in charges:
                statement.figures += [book.sales(place), recovery.pca(book, place, self.rules)]
            else:
                message = "no sales are recorded, so no PCA is billed"
                statement.findings.append(Finding("warning", "no_sales", message, place))
            if lines := [
                line for (_, component), line in charges.items() if component == "adjustor"
            ]:
                statement.figures += [*lines, place.figure("total", total(lines))]
        if not statement.figures:
            raise Incomplete(
                "an input is missing", [f"no sales are recorded ({Place(party, '', month)})"]
            )
        unset = recovery.about_classes_with_no_pca(book, month, self.rules)
        statement.findings += (each for each in unset if party in ("", each.place.party))
        if recovery.has_pdca(book, month):
            statement.figures.insert(0, recovery.pdca(book, month))
        return statement

    def billable(self, book: Book, month: str) -> Billable:
        return Billable(
            {
                (party, *key): charge
                for party in book.serving(month)
                for key, charge in recovery.billable(
                    book, Place(party, "", month), self.rules
                ).items()
            }
        )

    def rates_in_force(self, book: Book, month: str) -> list[Figure]:
        rates = [recovery.pca(book, Place(p, "", month), self.rules) for p in book.serving(month)]
        return [*rates, recovery.pdca(book, month)] if recovery.has_pdca(book, month) else rates


class EmpireRules2(Empire):
    rules = 2
    retired_in = 3
    pins_collections = False


class EmpireRules1(EmpireRules2):
    rules = 1
    retired_in = 2
    dates_parties = False
