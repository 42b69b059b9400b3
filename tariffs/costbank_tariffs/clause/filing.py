"""A clause's filing: the new rates, the banks, and what they rest on in the period's last month."""

from collections.abc import Iterator
from fractions import Fraction
from functools import partial

from costbank_events import months
from costbank_events.errors import Incomplete
from costbank_tariffs import findings
from costbank_tariffs.clause.cells import Cell, Missing, Value, index_of
from costbank_tariffs.clause.statements import Worksheet
from costbank_tariffs.figures import Deferred, Figure, Place, Term
from costbank_tariffs.statement import Finding, Page, Row, Statement, table

_MONTHS_ACROSS = 6
_MONTHS_SHOWN = 12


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
            cell
            for rate in self.clause.of("rate")
            for cell in sheet.cells(rate, through)
            if not cell[2] or self.book.in_service(cell[2], effective)
        ]

    def _stipulated(self, cell: Cell) -> Figure | None:
        item, place = cell[1], Place(cell[2], "", self.effective)
        entry = self.sheet.inputs.setting(item.name, place)
        if not entry or entry.month != self.effective:
            return None
        value = Fraction(entry.data["value"])
        return Figure(place, item.name, value, item.unit, note="stipulated", entries=[entry])

    def _computed(self, cell: Cell) -> Value:
        assert cell[1].formula
        return self.values.of_formula(cell, cell[1].formula)

    def missing(self) -> list[str]:
        rates = [self._computed(cell) for cell in self._rates if not self._stipulated(cell)]
        missing = Missing.among([*rates, *map(self.values.of, self._banks)])
        return missing.causes() if missing else []

    def statement(self) -> Statement:
        if causes := self.missing():
            raise Incomplete("an input is missing", causes)
        statement = Statement(self.through)
        rates = [self._rate(cell, statement) for cell in self._rates]
        banks = list(map(self.sheet.workings.figure, self._banks))
        beneath = self._beneath([*rates, *banks])
        statement.figures = [*beneath, *banks, *rates]
        statement.findings += self._findings()
        statement.pages = [self._rates_page(rates), self._computation(statement), self._months()]
        statement.pages = [page for page in statement.pages if any(t.rows for t in page.tables)]
        return statement

    def _rate(self, cell: Cell, statement: Statement) -> Figure:
        item, value = cell[1], self._computed(cell)
        assert item.formula
        computed = None
        if isinstance(value, Fraction):
            work = partial(self.sheet.workings.term, item.formula, cell)
            computed = Deferred(Place(cell[2], "", self.through), item.name, value, work)
            computed.unit, computed.about = item.unit, item.about
        if given := self._stipulated(cell):
            given.about = item.about._replace(written="")
            statement.findings.append(findings.stipulated(given, computed))
        rate = given or computed
        assert rate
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
        used = {(each.name, each.place.party) for each in seen if isinstance(each, Figure)}
        return [
            self.sheet.workings.figure(cell)
            for item in self.clause.of("input", "line")
            for cell in self.sheet.cells(item, self.through)
            if (item.name, cell[2]) in used
        ]

    def _findings(self) -> Iterator[Finding]:
        book, year = self.book, months.twelve(self.through)
        for month in self.period:
            found = self.sheet.findings(month) if month >= book.opened else self.sheet.unread(month)
            yield from (each for each in found if each.code != "accrued_revenue")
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

    # Pages

    def _row(
        self, figures: list[Figure | None], *, is_total: bool = False, worked: bool = False
    ) -> Row:
        first = next(filter(None, figures))
        about, party = first.about, first.place.party
        assert about
        label = about.label or first.name
        label += f": {self.book.parties[party].name}" if party else ""
        label += f", {first.unit.name}" if first.unit.name else ""
        label += f" ({about.cite})" if about.cite else ""
        formula = (
            f"{first.name} = {' '.join(about.written.split())}" if about.written else first.name
        )
        is_first = party in ("", next(iter(self.values.serving(index_of(self.through))), ""))
        return Row(label, figures, is_total, formula if worked and is_first else "")

    def _rates_page(self, rates: list[Figure]) -> Page:
        rows = [self._row([rate], is_total=True) for rate in rates]
        return Page("Rates", self.clause.title, [table("Rate", [""], rows)])

    def _computation(self, statement: Statement) -> Page:
        rows = [
            self._row(
                [f],
                is_total=self.clause.items.get(f.name) not in self.clause.of("input", "line"),
                worked=True,
            )
            for f in statement.figures
        ]
        title = f"Computation for {months.title(self.through)}"
        return Page("Computation", title, [table("", [""], rows)])

    def _months(self) -> Page:
        """The banks and what moves them, month by month through the period."""
        span = [m for m in self.period[-_MONTHS_SHOWN:] if m >= self.book.opened]
        tables = []
        for start in range(0, len(span) if len(span) > 1 else 0, _MONTHS_ACROSS):
            part = span[start : start + _MONTHS_ACROSS]
            grid: dict[tuple[str, str], list[Figure | None]] = {}
            totals = set()
            for column, month in enumerate(part):
                for bank in self.sheet.bank_cells(month):
                    for cell in (*(source for _, source in self.values.moves(bank)), bank):
                        row = grid.setdefault((cell[1].name, cell[2]), [None] * len(part))
                        row[column] = self.sheet.workings.figure(cell)
                    totals.add((bank[1].name, bank[2]))
            rows = [self._row(row, is_total=key in totals) for key, row in grid.items()]
            tables.append(table("", [f"{months.title(m)[:3]} {m[:4]}" for m in part], rows))
        return Page("Months", "The Banks, Month by Month", tables)
