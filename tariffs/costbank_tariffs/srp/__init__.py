"""`srp-oatt`: Salt River Project's transmission and ancillary service prices."""

from decimal import Decimal
from typing import ClassVar

from costbank_events import models, months
from costbank_events.errors import Incomplete, InvalidEvent
from costbank_tariffs.admission import Accepts, Data
from costbank_tariffs.book import Book
from costbank_tariffs.figures import Figure, Place, constant
from costbank_tariffs.receivables import payers, receivables
from costbank_tariffs.srp import exhibits, reservations, study
from costbank_tariffs.srp.bill import ELECTIVE, Bill
from costbank_tariffs.srp.study import PLANT_COSTS, PLANT_SERVICES, RESERVES, TERMS
from costbank_tariffs.statement import Finding, Statement
from costbank_tariffs.tariff import Tariff

_FRACTIONS = ("discount", "service_share", "reserve_requirement", "loss_factor", "rate_of_return")
_USAGE = (models.IntervalRecorded.type, models.ReservationRecorded.type)


class Srp(Tariff):
    name = "srp-oatt"
    title = "Transmission and ancillary service prices"
    rules = 1

    files_every_period = False
    lead_months = 1
    headline = (*TERMS, "hourly")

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
        "discount": Accepts("required", ("scheduling", "reactive")),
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

    def admit(self, book: Book, event_type: str, data: Data) -> None:
        super().admit(book, event_type, data)
        if event_type == models.ReservationRecorded.type:
            reservations.check_term(data)
        elif data.get("name") in _FRACTIONS and Decimal(data["value"]) > 1:
            message = f"value: {data['name']} is a fraction from 0 to 1, not {data['value']}"
            raise InvalidEvent(message, field="value")

    def latest_billed(self, book: Book) -> str:
        """The latest month known to have begun. A reservation may be booked far ahead."""
        measured = (
            models.IntervalRecorded.type,
            models.DemandRecorded.type,
            models.PriceRecorded.type,
        )
        begun = [entry.month for each in measured for entry in book.entries(each, book.opened)]
        begun += book.months_with(models.CollectionRecorded.type)
        return max(
            begun or [e.month for e in book.entries(models.ReservationRecorded.type)], default=""
        )

    def next_period(self, book: Book) -> str:
        """A study has no calendar. The next is for the newest inputs, or else a year on."""
        if not book.filings:
            return months.add(book.opened, -1)
        settings = book.entries(models.ParameterSet.type, months.add(book.filings[-1].effective, 1))
        inputs = [e.month for e in settings if e.data["name"] in ("annual_cost", *PLANT_COSTS)]
        return months.add(max(inputs), -1) if inputs else months.add(book.filings[-1].through, 12)

    def balances(self, book: Book, through: str) -> list[Statement]:
        """What each customer owes: its bills, less its payments."""

        def charges(place: Place) -> list[Figure]:
            bill = Bill(book, place)
            try:
                amount = bill.write(Statement(place.month)) if bill.is_due else constant(0)
            except Incomplete as error:
                message = f"not in the balance, as it cannot be billed yet: {error.problems[0]}"
                unbilled.append(Finding("warning", "not_billed", message, place))
                return [place.figure("billed", constant(0), note="not billed yet")]
            return [place.figure("billed", amount)]

        unbilled: list[Finding] = []
        known = payers(book, "payment") | {
            entry.data["party"]
            for event_type in (*_USAGE, models.ParameterSet.type)
            for entry in book.entries(event_type, last=through)
            if entry.data.get("name", "service") == "service"
        }
        statements = receivables(
            book, through, [p for p in book.parties if p in known], charges, "payment"
        )
        for statement in statements:
            statement.findings += [each for each in unbilled if each.place.month <= statement.month]
            if not known:
                statement.findings.append(
                    Finding("info", "no_customers", "no customer has service yet")
                )
        return statements

    def missing(self, book: Book, through: str) -> list[str]:
        return list(study.missing(book, through, self.effective(through)))

    def filing(self, book: Book, through: str) -> Statement:
        computed = study.Study(book, through, self.effective(through))
        computed.statement.pages = list(exhibits.pages(computed))
        return computed.statement

    def bill(self, book: Book, month: str, party: str) -> Statement:
        statement, place = Statement(month), Place(party, "", month)
        bills = (Bill(book, place.of(each)) for each in ([party] if party else book.parties))
        for bill in (each for each in bills if each.is_due):
            bill.write(statement)
        if not statement.figures:
            cause = f"no hourly reading, reservation or network service is recorded ({place})"
            raise Incomplete("an input is missing", [cause])
        if method := next((f.note for f in statement.figures if f.place.pool == "imbalance"), ""):
            message = f"imbalance is priced by the method {method}"
            statement.findings.append(Finding("info", "imbalance_method", message))
        return statement
