"""`azisa-rs1`: the Arizona Independent Scheduling Administrator's Rate Schedule No. 1."""

from typing import ClassVar

from costbank_events import models
from costbank_events.errors import Incomplete, InvalidEvent
from costbank_tariffs.admission import Accepts, Data, check_party
from costbank_tariffs.azisa import filing, loads
from costbank_tariffs.book import Book, filed
from costbank_tariffs.figures import Figure, Place, constant, total
from costbank_tariffs.receivables import payers, receivables
from costbank_tariffs.statement import Statement
from costbank_tariffs.tariff import Tariff

_BILLED = {"operating_cost": "TPOC", "repayment": "TPREPAY", "payment": "SCMP", "true_up": ""}


class AzIsa(Tariff):
    name = "azisa-rs1"
    title = "Rate Schedule No. 1"
    rules = 1

    has_groups = True
    period_months = 1
    lead_months = 0
    headline = ("operating_cost_rate", "operating_cost", "repayment_rate")

    events: ClassVar = {
        models.CostRecorded.type: Accepts(
            "optional",
            ("revenue_requirement", "debt", "deficiency", "repayment"),
            kinds=["correction"],
        ),
        models.SalesRecorded.type: Accepts("required", None, kinds=["estimate"]),
        models.CollectionRecorded.type: Accepts("optional", (), ("fee", "remittance")),
        models.BankAdjusted.type: Accepts("required"),
        models.PartyWithdrawn.type: Accepts("required"),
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
                raise InvalidEvent("pool: a load needs its provider as the pool", field="pool")
            _check_provider(book, data, "pool")
        elif event_type == models.CostRecorded.type and data["pool"] != "repayment":
            if "party" in data:
                raise InvalidEvent(f"party: {data['pool']} takes no party", field="party")
        elif data.get("component") != "fee" and event_type != models.ParameterSet.type:
            if "party" not in data:
                raise InvalidEvent("party: this needs the provider as its party", field="party")
            _check_provider(book, data, "party")

    def balances(self, book: Book, through: str) -> list[Statement]:
        """What each provider owes: TPOC and TPREPAY as filed, less its remittances."""
        filings = {each.through: each for each in book.latest_revisions()}

        def charges(place: Place) -> list[Figure]:
            month = filings.get(place.month)
            return [
                place.figure(
                    name, filed(month, place, name) if month else constant(0), symbol=_BILLED[name]
                )
                for name in ("operating_cost", "repayment")
            ]

        known = {*loads.providers(book, through), *payers(book, "remittance")}
        known |= {
            line.party for f in filings.values() for line in f.lines.values() if not line.pool
        }
        return receivables(
            book, through, [p for p in book.parties if p in known], charges, "remittance"
        )

    def missing(self, book: Book, through: str) -> list[str]:
        if through < book.opened:
            return [f"the book opened in {book.opened}"]
        return list(filing.missing(book, through))

    def filing(self, book: Book, through: str) -> Statement:
        return filing.Computation(book, through).statement

    def bill(self, book: Book, month: str, party: str) -> Statement:
        """What the month's filing makes each provider and each coordinator pay."""
        record = next((each for each in book.latest_revisions() if each.through == month), None)
        if record is None:
            raise Incomplete(
                "an input is missing", [f"{month} is not filed, so it has no rates yet"]
            )
        statement = Statement(month)
        for payer in [party] if party else book.parties:
            lines = [
                place.figure(
                    line.figure, filed(record, place, line.figure), symbol=_BILLED[line.figure]
                )
                for line in record.lines.values()
                if line.party == payer and line.figure in _BILLED
                for place in [Place(payer, line.pool, month)]
            ]
            if lines or party:
                statement.figures += [*lines, Place(payer, "", month).figure("total", total(lines))]
        return statement


def _check_provider(book: Book, data: Data, field: str) -> None:
    check_party(book, data, field, "provider")
    if group := book.parties[data[field]].group:
        raise InvalidEvent(
            f"{field}: {data[field]} is a member of {group}, not a provider", field=field
        )
