"""The interface behind which every tariff stands."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from fractions import Fraction
from typing import ClassVar, NamedTuple

from costbank_events import months
from costbank_events.errors import NotInTariff, unknown
from costbank_events.models import PREFIX, ParameterSet
from costbank_tariffs.admission import Accepts, Data
from costbank_tariffs.book import Book
from costbank_tariffs.figures import Figure, Place, Unit
from costbank_tariffs.parties import Service, service_of
from costbank_tariffs.presentation import Presentation
from costbank_tariffs.records import Key, Line
from costbank_tariffs.statement import Billable, Carried, Statement


class Schedule(NamedTuple):
    """The dates of a filing through one month."""

    ends: Sequence[int]
    """The calendar months that may end a period."""
    ends_period: bool
    effective: str
    """The month in which its rates take effect."""
    due: str
    """The date by which it is due, or '' if the tariff names none."""

    @classmethod
    def of(cls, through: str, ends: Sequence[int], lead: int, due: int | None) -> "Schedule":
        date = "" if due is None else f"{months.add(through, due)}-01"
        return cls(ends, months.number(through) in ends, months.add(through, lead), date)


class Tariff(ABC):
    """One version of one tariff's rules. Every method is a pure function of the book.

    A tariff must define `month`, `missing`, `filing` and `bill`. The rest have defaults.
    """

    name: ClassVar[str]
    title: str
    rules: ClassVar[int]
    """The version. A change to any filed result is a new class with the next number."""

    events: ClassVar[Mapping[str, Accepts]]
    """By type. The book's opening, its parties, parameters and reversals need no mention."""
    parameters: ClassVar[Mapping[str, Accepts]] = {}
    pool_titles: ClassVar[Mapping[str, str]] = {}
    """For the pools whose ids do not say what they are."""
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
    pins_collections: ClassVar[bool] = False
    """Whether a close pins what its month collected. Such rules define `billable`."""
    retired_in: ClassVar[int | None] = None
    """The ledger format since which nothing is filed or closed under these rules."""

    balance_names: Sequence[str] = ("balance",)
    """The names of the figures that close a bank."""
    sales_unit: str = "kWh"
    needs_parties = True
    needs_collections = False
    """Whether any collection must be recorded, because the tariff cannot work it out."""
    brings_balances_forward: ClassVar[bool] = False
    """Whether adjustments dated before the opening make the opening balance."""

    def for_book(self, book: Book) -> "Tariff":
        """These rules as one book has them, for a tariff whose text is in the book."""
        return self

    @property
    def presentation(self) -> Presentation:
        return Presentation(self)

    # What the book may hold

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

    def service(self, book: Book) -> Service:
        """Each party's months in service."""
        return service_of(book.parties, book.source)

    def latest_month(self, book: Book, through: str, *, actual: bool = False) -> str:
        """The latest month up to `through` with sales, or ''. With `actual`, not estimated ones."""
        return book.latest_sales(through, "actual") if actual else book.latest_sales(through)

    # Balances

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

    def sums(self, lines: Sequence[Line]) -> set[Key]:
        """Which of a statement's figures are a group's sum, with its members' amounts in it."""
        return set()

    # Filings

    def schedule(self, through: str) -> Schedule:
        """The dates of filings, by the rules for that month."""
        return Schedule.of(through, self.period_ends, self.lead_months, self.due_months)

    def effective(self, through: str) -> str:
        return self.schedule(through).effective

    def next_period(self, book: Book) -> str:
        """The month through which the book's next filing runs."""
        start = months.add(book.filings[-1].through, 1) if book.filings else book.opened
        ahead = months.span(start, months.add(start, 59))
        return next(month for month in ahead if self.schedule(month).ends_period)

    @abstractmethod
    def missing(self, book: Book, through: str) -> list[str]:
        """The inputs that a filing needs and the book lacks."""

    @abstractmethod
    def filing(self, book: Book, through: str) -> Statement:
        """The filing for a period. `book` holds only the filings before it."""

    # Bills

    @abstractmethod
    def bill(self, book: Book, month: str, party: str) -> Statement:
        """The month's bill for one party, or for all if `party` is ''."""

    def billable(self, book: Book, month: str) -> Billable:
        """What the month's rates bring to the banks, as now known."""
        return Billable({})

    def missing_in(self, book: Book, month: str) -> list[str]:
        """The inputs that a month needs before it is closed, beyond those that its bills do."""
        return []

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


def unit_of(line: Line) -> Unit:
    """The unit of a filed figure, with at least the decimals that it was filed with."""
    return Unit(line.unit, len(line.value.partition(".")[2]), 12)
