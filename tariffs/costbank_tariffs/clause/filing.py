"""A clause's filing: the new rates, the banks, and what they rest on in the period's last month."""

from collections.abc import Iterator
from fractions import Fraction

from costbank_events import months
from costbank_events.errors import Incomplete
from costbank_tariffs import findings
from costbank_tariffs.clause import doubts
from costbank_tariffs.clause.cells import Cell, place_of
from costbank_tariffs.clause.pages import Pages
from costbank_tariffs.clause.statements import Worksheet
from costbank_tariffs.figures import Figure, Place, Term
from costbank_tariffs.statement import Finding, Statement


class Computation:
    def __init__(self, sheet: Worksheet, through: str, effective: str, period: list[str]) -> None:
        self.sheet, self.book, self.values = sheet, sheet.book, sheet.values
        self.through, self.effective, self.period = through, effective, period
        self.clause = sheet.texts.at(through)
        start, carried = self.book.head_start.carried_into(period[0])
        start = start or self.book.opened
        # A missing value is carried with only the first of its causes, and a refusal lists all.
        sheet.resume(start, {key: figure for key, figure in carried.items() if not figure.note})
        self._banks = sheet.bank_cells(through)
        self._rates = [
            self.values.as_filed(rate.name, cell)
            for rate in self.clause.of("rate")
            for cell in sheet.cells(rate, through)
            if not cell[2] or self.book.in_service(cell[2], effective)
        ]

    def missing(self) -> list[str]:
        return self.sheet.lacking([*self._rates, *self._banks])

    def statement(self) -> Statement:
        if causes := self.missing():
            raise Incomplete("an input is missing", causes)
        statement = Statement(self.through)
        rates = [self._rate(cell, statement) for cell in self._rates]
        banks = list(map(self.sheet.workings.figure, self._banks))
        beneath = self._beneath([*rates, *banks])
        statement.figures = [*beneath, *banks, *rates]
        statement.findings += self._findings()
        statement.findings += doubts.about_filing(self.sheet, self.period, self._rates)
        pages = Pages(self.sheet, self.through)
        statement.pages = [
            pages.rates(rates),
            pages.computation(statement.figures),
            pages.operands(statement.figures),
            pages.banks(self.period),
        ]
        statement.pages = [page for page in statement.pages if any(t.rows for t in page.tables)]
        return statement

    def _rate(self, cell: Cell, statement: Statement) -> Figure:
        item, rate = cell[1], self.sheet.workings.figure(cell)
        if rate.note == "stipulated":
            assert item.formula
            value = self.values.of_formula(cell, item.formula)
            computed = None
            if isinstance(value, Fraction):
                computed = Figure(place_of(cell), item.name, value, item.unit)
            statement.findings.append(findings.stipulated(rate, computed))
        return rate

    def _beneath(self, tops: list[Figure]) -> list[Figure]:
        """The inputs and lines of the last month that these rest on, in the clause's order."""
        queue: list[Term] = list(tops)
        seen = set(queue)
        for term in queue:
            for arg in term.args:
                if arg not in seen and (
                    not isinstance(arg, Figure) or arg.place.month == self.through
                ):
                    seen.add(arg)
                    queue.append(arg)
        used = {(each.name, each.place[:2]) for each in seen if isinstance(each, Figure)}
        return [
            self.sheet.workings.figure(cell)
            for item in self.clause.of("input", "line")
            for cell in self.sheet.cells(item, self.through)
            if (item.name, place_of(cell)[:2]) in used
        ]

    def _findings(self) -> Iterator[Finding]:
        book, year = self.book, months.twelve(self.through)
        said = set()
        for month in self.period:
            found = self.sheet.findings(month) if month >= book.opened else self.sheet.unread(month)
            for each in (each for each in found if each.code != "accrued_revenue"):
                if each.code != "rate_never_set" or each.message not in said:
                    said.add(each.message)
                    yield each
        banked = [month for month in self.period if month >= book.opened]
        collected = (each for month in banked for each in self.sheet.collected(month))
        yield from (f for f in findings.about_collections(collected) if f.code == "accrued_revenue")
        yield from findings.about_estimates(book, year)
        for cell in self._banks:
            if self.values.is_idle(*cell[2:]):
                yield from findings.about_balance_outside_service(self.sheet.workings.figure(cell))
        for party in book.serving(self.effective):
            if not book.in_service(party, self.through) and any(c[2] for c in self._rates):
                message = "the party was not yet in service, so the filing sets no rates for it"
                yield Finding("note", "no_rates", message, Place(party))
