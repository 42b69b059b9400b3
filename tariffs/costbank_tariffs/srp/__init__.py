"""`srp-oatt`: Salt River Project's transmission and ancillary service prices."""

from decimal import Decimal
from typing import ClassVar

from costbank_events import models, months
from costbank_events.errors import NotInTariff
from costbank_tariffs.admission import Accepts, Data
from costbank_tariffs.book import Book
from costbank_tariffs.figures import Place
from costbank_tariffs.presentation import Presentation
from costbank_tariffs.srp import accounts, exhibits, reservations, study
from costbank_tariffs.srp.bill import ELECTIVE, bills
from costbank_tariffs.srp.study import PLANT_COSTS, PLANT_SERVICES, RESERVES, TERMS
from costbank_tariffs.statement import Billable, Carried, Finding, NothingDue, Statement
from costbank_tariffs.tariff import Tariff

_FRACTIONS = ("discount", "service_share", "reserve_requirement", "loss_factor", "rate_of_return")
_MEASURED = (
    models.IntervalRecorded.type,
    models.DemandRecorded.type,
    models.PriceRecorded.type,
    models.CollectionRecorded.type,
)


class Srp(Tariff):
    name = "srp-oatt"
    title = "Transmission and ancillary service prices"
    rules = 3
    pins_collections = True

    files_every_period = False
    lead_months = 1
    headline = orderable = (*TERMS, "hourly")

    events: ClassVar = {
        models.DemandRecorded.type: Accepts("required"),
        models.IntervalRecorded.type: Accepts("required"),
        models.PriceRecorded.type: Accepts(pools=("on_peak", "off_peak")),
        models.ReservationRecorded.type: Accepts("required", ("firm", "non_firm")),
        models.SelfSupplyRecorded.type: Accepts("required", RESERVES),
        models.CollectionRecorded.type: Accepts("required", (), ["payment"]),
        models.BankAdjusted.type: Accepts("required"),
    }
    parameters: ClassVar = {
        "annual_cost": Accepts(pools=("scheduling", "transmission", *PLANT_SERVICES)),
        "annual_sales_mwh": Accepts(),
        "loss_factor": Accepts(),
        "rate_of_return": Accepts(),
        "committed_capital_factor": Accepts(),
        "reserve_requirement": Accepts(pools=RESERVES),
        **dict.fromkeys(PLANT_COSTS, Accepts("required", signed=True)),
        "service_share": Accepts("required", PLANT_SERVICES),
        "service": Accepts("required", ELECTIVE, words=("elected", "excluded")),
        "discount": Accepts("required", ("scheduling", "reactive", *RESERVES)),
        "imbalance_method": Accepts(words=("portion", "whole")),
        "cost_adjustment_factor": Accepts(signed=True),
    }
    template = "\n".join(
        [
            "type,month,party,name,pool,value,kw,memo",
            "party.registered,,retail,Retail load,,,,Those whose peaks make the system peak",
            "party.registered,,plant_one,Plant One,,,,A plant that supplies ancillary services",
            "parameter.set,,,annual_cost,scheduling,?,,Yearly cost in $",
            "parameter.set,,,annual_cost,transmission,?,,Yearly cost in $",
            "parameter.set,,,annual_sales_mwh,,?,,Yearly sales in MWh",
            "parameter.set,,,loss_factor,,?,,A fraction such as 0.0324",
            "parameter.set,,,rate_of_return,,?,,A fraction",
            "parameter.set,,,committed_capital_factor,,?,,1 if all capital is committed",
            *(f"parameter.set,,,reserve_requirement,{s},?,,A fraction of load" for s in RESERVES),
            *(f"parameter.set,,plant_one,{name},,?,,In $" for name in PLANT_COSTS),
            *(f"parameter.set,,plant_one,service_share,{s},?,,A fraction" for s in PLANT_SERVICES),
            *(f"demand.recorded,{m:02},retail,,,,?,Last summer's peak in kW" for m in range(6, 10)),
        ]
    )

    @property
    def presentation(self) -> Presentation:
        return accounts.Explaining(self) if type(self).month is Srp.month else Presentation(self)

    def admit(self, book: Book, event_type: str, data: Data) -> None:
        super().admit(book, event_type, data)
        if event_type == models.ReservationRecorded.type:
            reservations.check_term(data)
        elif data.get("name") in _FRACTIONS and Decimal(data["value"]) > 1:
            message = f"value: {data['name']} is a fraction from 0 to 1, not {data['value']}"
            raise NotInTariff(message, field="value")

    def latest_month(self, book: Book, through: str, *, actual: bool = False) -> str:
        """The latest month known to have begun. A reservation may be booked far ahead."""
        begun = [month for month in book.months_with(*_MEASURED) if book.opened <= month <= through]
        reserved = [m for m in book.months_with(models.ReservationRecorded.type) if m <= through]
        return max(begun or reserved, default="")

    def next_period(self, book: Book) -> str:
        """A study has no calendar. The next is for the newest inputs, or else a year on."""
        if not book.filings:
            return months.add(book.opened, -1)
        settings = book.entries(models.ParameterSet.type, months.add(book.filings[-1].effective, 1))
        inputs = [e.month for e in settings if e.data["name"] in ("annual_cost", *PLANT_COSTS)]
        return months.add(max(inputs), -1) if inputs else months.add(book.filings[-1].through, 12)

    def month(self, book: Book, month: str, before: Carried) -> Statement:
        """What each customer owes: its bills, less its payments."""
        return accounts.statement(book, month, before)

    def billable(self, book: Book, month: str) -> Billable:
        due = bills(book, month)
        return Billable(
            {(p, "", "billed"): bill.write(Statement(month)) for p, bill in due.items()}
        )

    def touches(self, book: Book, event_type: str, month: str) -> str:
        return month

    def missing(self, book: Book, through: str) -> list[str]:
        return list(study.missing(book, through, self.effective(through)))

    def filing(self, book: Book, through: str) -> Statement:
        computed = study.Study(book, through, self.effective(through))
        computed.statement.pages = list(exhibits.pages(computed))
        return computed.statement

    def bill(self, book: Book, month: str, party: str) -> Statement:
        statement, place = Statement(month), Place(party, "", month)
        for bill in bills(book, month, party).values():
            bill.write(statement)
        if not statement.figures:
            cause = f"no hourly reading, reservation or network service is recorded ({place})"
            raise NothingDue("an input is missing", [cause])
        if method := next((f.note for f in statement.figures if f.place.pool == "imbalance"), ""):
            message = f"imbalance is priced by the method {method}"
            statement.findings.append(Finding("info", "imbalance_method", message))
        return statement


class SrpRules2(Srp):
    rules = 2
    retired_in = 3
    pins_collections = False


class SrpRules1(SrpRules2):
    rules = 1
    retired_in = 2
    dates_parties = False

    def latest_month(self, book: Book, through: str, *, actual: bool = False) -> str:
        """A payment counts even if it is dated before the opening."""
        paid = book.months_with(models.CollectionRecorded.type)
        if paid and max(book.months_with(*_MEASURED)) < book.opened:
            return max(paid)
        return super().latest_month(book, through)
