"""`azisa-rs1`: the Arizona Independent Scheduling Administrator's Rate Schedule No. 1."""

from collections import defaultdict
from fractions import Fraction
from functools import partial
from typing import ClassVar

from costbank_events import models
from costbank_events.errors import Incomplete, InvalidEvent, NotInTariff
from costbank_tariffs.admission import Accepts, Data, check_party
from costbank_tariffs.azisa import charges, filing, loads
from costbank_tariffs.book import Book
from costbank_tariffs.docket import Rates
from costbank_tariffs.figures import Figure, Place, constant, total
from costbank_tariffs.receivables import receivable_billable, receivable_month
from costbank_tariffs.statement import Billable, Carried, Statement
from costbank_tariffs.tariff import Tariff


class AzIsa(Tariff):
    name = "azisa-rs1"
    title = "Rate Schedule No. 1"
    rules = 3
    pins_collections = True

    has_groups = True
    period_months = 1
    lead_months = 0
    headline = ("operating_cost_rate", "operating_cost", "repayment_rate")
    orderable = headline
    prices_own_month = True

    events: ClassVar = {
        models.CostRecorded.type: Accepts(
            "optional",
            ("revenue_requirement", "debt", "deficiency", "repayment"),
            kinds=["correction"],
        ),
        models.SalesRecorded.type: Accepts("required", None, kinds=["estimate"]),
        models.CollectionRecorded.type: Accepts("optional", (), ("fee", "remittance")),
        models.BankAdjusted.type: Accepts("required"),
    }
    template = """\
type,party,name,pool,amount,kwh,memo
party.registered,grid_co,Grid Company,,,,A transmission provider
party.registered,scheduler,Scheduler Inc.,,,,A scheduling coordinator
cost.recorded,,,revenue_requirement,?,,The month's revenue requirement (REV) in $
cost.recorded,,,debt,?,,The month's debt payments (DEBT) in $
cost.recorded,grid_co,,repayment,?,,The month's repayment of the provider's loan (TPREPAY) in $
sales.recorded,scheduler,,grid_co,,?,The coordinator's load on the provider's system in kWh
"""

    def admit(self, book: Book, event_type: str, data: Data) -> None:
        super().admit(book, event_type, data)
        if event_type == models.SalesRecorded.type:
            if "pool" not in data:
                raise NotInTariff("pool: a load needs its provider as the pool", field="pool")
            _check_provider(book, data, "pool")
        elif event_type == models.CostRecorded.type and data["pool"] != "repayment":
            if "party" in data:
                raise NotInTariff(f"party: {data['pool']} takes no party", field="party")
        elif data.get("component") != "fee" and event_type != models.ParameterSet.type:
            if "party" not in data:
                raise NotInTariff("party: this needs the provider as its party", field="party")
            _check_provider(book, data, "party")

    def month(self, book: Book, month: str, before: Carried) -> Statement:
        """What each provider owes: TPOC and TPREPAY as filed or ordered, less its remittances."""
        rates = book.docket.latest_rates(month)
        providers = loads.named_as_providers(book, month)
        if rates:
            providers |= {line.party for line in rates.filing.lines.values() if not line.pool}
        statement = receivable_month(
            book, month, before, providers, partial(_owed, rates), "remittance"
        )
        statement.findings += charges.about_unbilled(book, rates) if rates else []
        return statement

    def billable(self, book: Book, month: str) -> Billable:
        return receivable_billable(book, month, partial(_owed, _filed_rates(book, month)))

    def touches(self, book: Book, event_type: str, month: str) -> str:
        return month

    def missing(self, book: Book, through: str) -> list[str]:
        if through < book.opened:
            return [f"the book opened in {book.opened}"]
        return list(filing.missing(book, through, self.rules))

    def filing(self, book: Book, through: str) -> Statement:
        return filing.Computation(book, through, self.rules).statement

    def bill(self, book: Book, month: str, party: str) -> Statement:
        """What the month's filing makes each provider and each coordinator pay."""
        rates = _filed_rates(book, month)
        statement = Statement(month, findings=list(charges.about_unbilled(book, rates)))
        for payer in ([party] if party else book.serving(month)) if rates.start else []:
            lines = [c for c in charges.charges(rates, payer) if charges.is_billed(book, c.place)]
            if lines or party:
                statement.figures += [*lines, Place(payer, "", month).figure("total", total(lines))]
        return statement

    def charged(self, book: Book, month: str) -> dict[str, Fraction]:
        """What providers owe. Coordinators' payments fund that, and would count it twice."""
        owed = defaultdict[str, Fraction](Fraction)
        for figure in self.bill(book, month, "").figures:
            if figure.name in ("operating_cost", "repayment"):
                owed[figure.place.party] += figure.value
        return owed

    def rates_in_force(self, book: Book, month: str) -> list[Figure]:
        rates = book.docket.latest_rates(month)
        if not rates or not rates.start:
            return []
        return [
            rates.figure(
                Place(line.party, "", month), line.figure, charges.PER_MWH._replace(most=12)
            )
            for line in rates.filing.lines.values()
            if line.unit == charges.PER_MWH.name
        ]


class AzIsaRules2(AzIsa):
    rules = 2
    retired_in = 3
    pins_collections = False


class AzIsaRules1(AzIsaRules2):
    rules = 1
    retired_in = 2
    dates_parties = False


def _filed_rates(book: Book, month: str) -> Rates:
    if (rates := book.docket.latest_rates(month)) is None:
        raise Incomplete("an input is missing", [f"{month} is not filed, so it has no rates yet"])
    return rates


def _owed(rates: Rates | None, place: Place) -> list[Figure]:
    return [
        charges.charge(rates, place, name)
        if rates and rates.start
        else place.figure(name, constant(0), symbol=charges.BILLED[name])
        for name in ("operating_cost", "repayment")
    ]


def _check_provider(book: Book, data: Data, field: str) -> None:
    check_party(book, data, field, "provider")
    if group := book.parties[data[field]].group:
        raise InvalidEvent(
            f"{field}: {data[field]} is a member of {group}, not a provider", field=field
        )
