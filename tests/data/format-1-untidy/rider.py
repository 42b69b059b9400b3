from typing import ClassVar

from costbank_events.models import CostRecorded, SalesRecorded
from costbank_tariffs.admission import Accepts
from costbank_tariffs.book import amount_of, filed
from costbank_tariffs.figures import KWH, PER_KWH, Place, recorded, rounded, total
from costbank_tariffs.receivables import receivables
from costbank_tariffs.statement import Page, Row, Statement, table
from costbank_tariffs.tariff import Tariff


class Rider(Tariff):
    name, title, rules = "rider", "Storm cost rider", 1
    period_months, lead_months, headline = 1, 0, ("rate",)
    events: ClassVar = {CostRecorded.type: Accepts(), SalesRecorded.type: Accepts("required")}
    template = "type,amount\ncost.recorded,?\n"

    def missing(self, book, through):
        return [] if book.totals(CostRecorded.type, through) else [f"no cost ({through})"]

    def filing(self, book, through):
        month, statement = Place(month=through), Statement(through)
        cost = amount_of(month, "cost", book.totals(CostRecorded.type, through))
        sales = recorded(*(book.sales(month.of(party)) for party in book.parties))
        kwh = Place().figure("kwh", total(sales), KWH)
        rate = statement.add(Place().figure("rate", rounded(cost / kwh, 5), PER_KWH))
        statement.pages = [Page("Rider", self.title, [table("", [""], [Row("Rate", [rate])])])]
        return statement

    def _charges(self, book, place):
        return [
            place.figure("charge", rounded(book.sales(place) * filed(f, Place(), "rate", PER_KWH)))
            for f in book.latest_revisions()
            if f.through == place.month
        ]

    def bill(self, book, month, party):
        places = [Place(each, "", month) for each in ([party] if party else book.parties)]
        return Statement(month, [line for at in places for line in self._charges(book, at)])

    def balances(self, book, through):
        parties = list(book.parties)
        return receivables(book, through, parties, lambda at: self._charges(book, at), "payment")
