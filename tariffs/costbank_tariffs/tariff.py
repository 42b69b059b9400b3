"""The interface behind which every tariff stands."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from fractions import Fraction
from typing import ClassVar

from costbank_events import months
from costbank_events.errors import NotInTariff, Refusal, unknown
from costbank_events.models import PREFIX, ParameterSet
from costbank_tariffs.admission import Accepts, Data
from costbank_tariffs.book import Book
from costbank_tariffs.docket import Filing, Key
from costbank_tariffs.figures import DOLLARS, PER_MONTH, Figure, Place, Unit
from costbank_tariffs.parties import Service, service_of
from costbank_tariffs.records import Line
from costbank_tariffs.statement import Carried, Statement


class Tariff(ABC):
    """One version of one tariff's rules. Every method is a pure function of the book."""

    name: ClassVar[str]
    title: ClassVar[str]
    rules: ClassVar[int]
    """The version. A change to any filed result is a new class with the next number."""

    events: ClassVar[Mapping[str, Accepts]]
    """By type. The book's opening, its parties, parameters and reversals need no mention."""
    parameters: ClassVar[Mapping[str, Accepts]] = {}
    has_groups: ClassVar[bool] = False

    period_ends: ClassVar[Sequence[int]] = range(1, 13)
    """The calendar months through which a filing may run."""
    files_every_period: ClassVar[bool] = True
    period_months: ClassVar[int] = 12
    """How many months' costs a filing looks at."""
    lead_months: ClassVar[int]
    """From a period's last month to the month in which its rates take effect."""
    due_months: ClassVar[int | None] = None
    """From a period's last month to the month on whose first day its filing is due."""
    headline: ClassVar[Sequence[str]]
    """The names of the figures that a filing exists to set."""
    orderable: ClassVar[Sequence[str]] = ()
    """The filed figures that an order may change. Bills must read them from the docket's rates."""
    template: ClassVar[str]
    """CSV that opens a new book, with `?` where the user fills in a value."""
    prices_own_month: ClassVar[bool] = False
    """Whether a filing bills the month that it is for, and not later ones."""
    dates_parties: ClassVar[bool] = True
    """False for rules from before parties had months in service."""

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
        ahead = months.span(start, months.add(start, 11))
        return next(month for month in ahead if months.number(month) in self.period_ends)


def unit_of(line: Line) -> Unit:
    """The unit of a filed figure, with at least the decimals that it was filed with."""
    return Unit(line.unit, len(line.value.partition(".")[2]), 12)
