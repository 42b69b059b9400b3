"""The interface behind which every tariff stands."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import ClassVar

from costbank_events import months
from costbank_events.errors import InvalidEvent, unknown
from costbank_events.models import PREFIX, ParameterSet
from costbank_tariffs.admission import Accepts, Data
from costbank_tariffs.book import Book
from costbank_tariffs.statement import Statement


class Tariff(ABC):
    """One version of one tariff's rules. Every method is a pure function of the book."""

    name: ClassVar[str]
    title: ClassVar[str]
    rules: ClassVar[int]
    """The version. A change to any filed result is a new class with the next number."""

    events: ClassVar[Mapping[str, Accepts]]
    """By type. Opening the book, setting parameters and reversing need no mention."""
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
    template: ClassVar[str]
    """CSV that opens a new book, with `?` where the user fills in a value."""

    @abstractmethod
    def balances(self, book: Book, through: str) -> list[Statement]:
        """One statement for each month, from the book's opening through that month."""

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
                raise InvalidEvent(message, field="name")
            self.parameters[data["name"]].check(book, data, f"the parameter {data['name']}")
            return
        short = event_type.removeprefix(PREFIX)
        if event_type not in self.events:
            raise InvalidEvent(f"type: {self.name} has no use for {short}", field="type")
        self.events[event_type].check(book, data, f"{short} in {self.name}")

    def latest_billed(self, book: Book) -> str:
        """The latest month with sales, or ''. An amendment leaves it and all before it alone."""
        return book.latest_sales()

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
