"""The interface behind which every tariff stands."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Mapping, Sequence
from fractions import Fraction
from typing import ClassVar

from costbank_events import months
from costbank_events.errors import NotInTariff, Refusal, unknown
from costbank_events.models import PREFIX, CostRecorded, ParameterSet, SalesRecorded
from costbank_tariffs.admission import Accepts, Data
from costbank_tariffs.book import Book
from costbank_tariffs.docket import Filing, Key
from costbank_tariffs.figures import DOLLARS, PER_MONTH, About, Figure, Place, Unit
from costbank_tariffs.parties import Service, service_of
from costbank_tariffs.records import Line
from costbank_tariffs.statement import Carried, Finding, Statement, WorksheetValue


class Tariff(ABC):
    """One version of one tariff's rules. Every method is a pure function of the book."""

    name: ClassVar[str]
    title: str
    rules: ClassVar[int]
    """The version. A change to any filed result is a new class with the next number."""

    events: ClassVar[Mapping[str, Accepts]]
    """By type. The book's opening, its parties, parameters and reversals need no mention."""
    parameters: ClassVar[Mapping[str, Accepts]] = {}
    has_groups: ClassVar[bool] = False

    period_ends: Sequence[int] = range(1, 13)
    """The calendar months through which a filing may run."""
    files_every_period: ClassVar[bool] = True
    period_months: int = 12
    """How many months' costs a filing looks at."""
    lead_months: int
    """From a period's last month to the month in which its rates take effect."""
    due_months: ClassVar[int | None] = None
    """From a period's last month to the month on whose first day its filing is due."""
    headline: Sequence[str]
    """The names of the figures that a filing exists to set."""
    orderable: Sequence[str] = ()
    """The filed figures that an order may change. Bills must read them from the docket's rates."""
    template: ClassVar[str]
    """CSV that opens a new book, with `?` where the user fills in a value."""
    prices_own_month: ClassVar[bool] = False
    """Whether a filing bills the month that it is for, and not later ones."""
    dates_parties: ClassVar[bool] = True
    """False for rules from before parties had months in service."""

    balance_names: Sequence[str] = ("balance",)
    """The names of the figures that close a bank."""
    sales_unit: str = "kWh"
    needs_parties = True
    brings_balances_forward: ClassVar[bool] = False
    """Whether adjustments dated before the opening make the opening balance."""

    def for_book(self, book: Book) -> "Tariff":
        """These rules as one book has them, for a tariff whose text is in the book."""
        return self

    def labels(self, month: str) -> Mapping[str, About]:
        """By a figure's name, how the tariff's own text describes it."""
        return {}

    def vocabulary(self) -> dict[str, list[str]]:
        """Its parameters, pools and components, so that a file may spell them in any case."""
        declared = (*self.events.values(), *self.parameters.values())
        return {
            "parameter": list(self.parameters),
            "pool": [pool for each in declared for pool in each.pools or ()],
            "component": [component for each in declared for component in each.components],
        }

    def explainable(self, book: Book, month: str) -> Statement:
        """A month's balances with every formula behind them, back to the book's opening."""
        return self.balances(book, month)[-1]

    def worksheet(self, book: Book, span: Sequence[str]) -> Iterator[WorksheetValue]:
        """Every named value of each month. By default, the figures of its balances."""
        return (
            WorksheetValue(statement.month, *line[:5])
            for statement in self.months(book, book.opened, span[-1], {})
            if statement.month in span
            for line in statement.lines()
        )

    def cautions(self, book: Book, event_type: str, month: str, after: int) -> Iterable[Finding]:
        """What to tell the sender of a month's events that came after a position."""
        return ()

    def setup_rows(self, book: Book, month: str) -> list[dict[str, str]]:
        """What an open book still needs set, for a tariff that has no fixed `template`."""
        return []

    def monthly_rows(self, book: Book, month: str) -> list[dict[str, str]]:
        """A blank sheet for a month. By default, the rows that the last month with sales had."""
        last = self.latest_month(book, months.add(month, -1))
        rows: dict[tuple[str, ...], dict[str, str]] = {}
        for model, field in ((CostRecorded, "amount"), (SalesRecorded, "kwh")):
            for cell in (
                t.cell for t in book.totals(model.type, last) if t.cell.kind != "pro_forma"
            ):
                row = {
                    name: getattr(cell, name) for name in ("party", "pool", "account", "resource")
                }
                row |= {"type": cell.type.removeprefix(PREFIX), "fixed": "true" * cell.fixed}
                rows[tuple(row.values())] = row | {field: "?"}
        for party in (each for each in book.parties if last and book.demand(each, last)):
            rows[party,] = {"type": "demand.recorded", "party": party, "kw": "?"}
        served = {"", *book.serving(month)}
        return [row | {"month": month} for row in rows.values() if row["party"] in served]

    def ends_of(self, through: str) -> Sequence[int]:
        """The calendar months that may end a period, by the rules for that month."""
        return self.period_ends

    def month(self, book: Book, month: str, before: Carried) -> Statement:
        """A month's balances, from the month's own records and what the month before carried.

        `before` is empty for the book's first month. A tariff defines this or `balances`.
        """
        return self.balances(book, month)[-1]

    def balances(self, book: Book, through: str) -> list[Statement]:
        """One statement for each month, from the book's opening through that month."""
        return list(self.months(book, book.opened, through, {}))

    def months(self, book: Book, first: str, last: str, before: Carried) -> Iterator[Statement]:
        """The statements from `first` through `last`, one at a time."""
        if type(self).month is Tariff.month:
            yield from (each for each in self.balances(book, last) if each.month >= first)
            return
        for month in months.span(first, last):
            statement = self.month(book, month, before)
            before = statement.carried
            yield statement

    def touches(self, book: Book, event_type: str, month: str) -> str:
        """The first month whose balances can change with an event for `month`.

        By default all, since `balances` may read any month. A tariff that defines `month` says
        more, and its balances are then computed again only from there.
        """
        return ""

    @abstractmethod
    def missing(self, book: Book, through: str) -> list[str]:
        """The inputs that a filing needs and the book lacks."""

    @abstractmethod
    def filing(self, book: Book, through: str) -> Statement:
        """The filing for a period. `book` holds only the filings before it."""

    @abstractmethod
    def bill(self, book: Book, month: str, party: str) -> Statement:
        """The month's bill for one party, or for all if `party` is ''."""

    def admit(self, book: Book, event_type: str, data: Data) -> None:
        """Refuse an event that this tariff cannot use.

        Of `book`, only the parties and the classified resources may be used. A summed event
        is asked about once for each cell, so the answer must not depend on its amount.
        """
        if event_type == ParameterSet.type:
            if data["name"] not in self.parameters:
                message = unknown("parameter", data["name"], self.parameters)
                raise NotInTariff(message, field="name")
            self.parameters[data["name"]].check(book, data, f"the parameter {data['name']}")
            return
        short = event_type.removeprefix(PREFIX)
        if event_type not in self.events:
            raise NotInTariff(f"type: {self.name} has no use for {short}", field="type")
        self.events[event_type].check(book, data, f"{short} in {self.name}")

    def missing_in(self, book: Book, month: str) -> list[str]:
        """The inputs that a month needs before it is closed, beyond those that its bills do."""
        return []

    def service(self, book: Book) -> Service:
        """Each party's months in service."""
        return service_of(book.parties, book.source)

    def latest_month(self, book: Book, through: str) -> str:
        """The latest month up to `through` with sales, estimated or actual; or ''."""
        return book.latest_sales(through)

    def latest_actual(self, book: Book, through: str) -> str:
        """The same for actual sales. An amendment leaves that month and all before it alone."""
        return book.latest_sales(through, "actual")

    def latest_billed(self, book: Book) -> str:
        """What `latest_actual` was for filings recorded in format 1, which `verify` checks."""
        return book.latest_sales()

    def charged(self, book: Book, month: str) -> dict[str, Fraction]:
        """By party, at least those of a month's charges that filed rates bear on."""
        figures = self.bill(book, month, "").figures
        return {each.place.party: each.value for each in figures if each.name == "total"}

    def rates_in_force(self, book: Book, month: str) -> list[Figure]:
        """The rates at which a month is billed. By default, the latest filing's headline."""
        return [
            rates.figure(Place(line.party, line.pool, month), line.figure, unit_of(line))
            for rates in book.docket.in_force(month)[:1]
            for line in rates.filing.lines.values()
            if line.figure in self.headline
        ]

    def sums(self, lines: Sequence[Line]) -> set[Key]:
        """Which of a statement's figures are a group's sum, with its members' amounts in it."""
        return set()

    def check_ordered(self, book: Book, filing: Filing, line: Line) -> None:
        """Refuse a value that an order gives for one of the `orderable` figures."""
        if line.unit in (DOLLARS.name, PER_MONTH.name) and Fraction(line.value) * 100 % 1:
            raise Refusal(f"must be whole cents, not {line.value}")

    def effective(self, through: str) -> str:
        return months.add(through, self.lead_months)

    def due(self, through: str) -> str:
        """The date by which a filing is due, or '' if the tariff names none."""
        return "" if self.due_months is None else f"{months.add(through, self.due_months)}-01"

    def next_period(self, book: Book) -> str:
        """The month through which the book's next filing runs."""
        start = months.add(book.filings[-1].through, 1) if book.filings else book.opened
        ahead = months.span(start, months.add(start, 59))
        return next(month for month in ahead if months.number(month) in self.ends_of(month))


def unit_of(line: Line) -> Unit:
    """The unit of a filed figure, with at least the decimals that it was filed with."""
    return Unit(line.unit, len(line.value.partition(".")[2]), 12)
