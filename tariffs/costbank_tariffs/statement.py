"""What a tariff's calculations give back."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Literal, NamedTuple

from costbank_events.errors import Incomplete
from costbank_tariffs.figures import Figure, Place
from costbank_tariffs.records import Key, Line, Total

# In order of weight. An audit leaves out `info`, which only helps to read a result.
Severity = Literal["serious", "warning", "note", "info"]


class NothingDue(Incomplete):
    """A month has no bills, and lacks nothing."""


class Finding(NamedTuple):
    """Something that a filer or an auditor should know about a result."""

    severity: Severity
    code: str
    message: str
    place: Place = Place()
    amount: Fraction | None = None
    """Its size in dollars, where it has one."""


class BankPart(NamedTuple):
    """A part of a bank's deferral that has a journal entry of its own."""

    name: str
    label: str
    account: str
    amount: Fraction


class Bank(NamedTuple):
    """One running balance in one month. It moved by `deferral` plus `adjustments`."""

    balance: Figure
    deferral: Fraction
    adjustments: Fraction
    adjusted: Sequence[Total] = ()
    """The totals of `bank.adjusted`. The rest of the adjustments are transfers."""
    account: str = ""
    """Its own account in the general ledger, if the tariff names one."""
    parts: Sequence[BankPart] = ()
    liability_account: str = ""
    """Its own account for a balance that is over-collected."""


class Billable(NamedTuple):
    """What a month's rates bring to the banks, as now known. A close pins it."""

    amounts: Mapping[Key, Figure]
    """Under keys of the tariff's own choosing, which it also gives to `Closes.accrual`."""
    determinants: Sequence[Figure] = ()
    unbilled: Collection[Key] = ()
    """The amounts whose changes no bill can carry."""
    has_bill: bool = True


class Row(NamedTuple):
    label: str
    cells: Sequence[Figure | None]
    is_total: bool = False
    formula: str = ""
    """As a clause's author wrote it."""


class WorksheetValue(NamedTuple):
    month: str
    party: str
    pool: str
    figure: str
    value: str
    """'' if it is missing."""
    unit: str
    cause: str = ""


class Table(NamedTuple):
    title: str
    columns: Sequence[str]
    rows: Sequence[Row]


def table(title: str, columns: Sequence[str], rows: Sequence[Row]) -> Table:
    """A table of those rows that have a figure."""
    return Table(title, columns, [row for row in rows if any(row.cells)])


class Page(NamedTuple):
    """A page of a filing as a document."""

    tab: str
    """A short name, for a workbook's sheet."""
    title: str
    tables: Sequence[Table]


def line_of(figure: Figure) -> Line:
    party, pool = figure.place.party, figure.place.pool
    return Line(party, pool, figure.name, figure.text, figure.unit.name, figure.symbol, figure.note)


Carried = Mapping[tuple[str, ...], Figure]
"""What one month's balances hand on to the next, under keys of the tariff's own choosing."""


@dataclass
class Statement:
    """A month's balances, a filing or a bill."""

    month: str
    figures: list[Figure] = field(default_factory=list)
    findings: list[Finding] = field(default_factory=list)
    banks: list[Bank] = field(default_factory=list)
    """Of balances: each bank once, and no group's sum of them."""
    carried: dict[tuple[str, ...], Figure] = field(default_factory=dict)
    """Of balances: all that the next month needs of this one."""
    pages: list[Page] = field(default_factory=list)
    """Of a filing. They name no month in force: that is not the tariff's alone to say."""

    def add(self, figure: Figure) -> Figure:
        self.figures.append(figure)
        return figure

    def get(self, name: str, party: str = "", pool: str = "") -> Figure | None:
        for figure in self.figures:
            if (figure.name, figure.place.party, figure.place.pool) == (name, party, pool):
                return figure
        return None

    def lines(self) -> list[Line]:
        return [line_of(figure) for figure in self.figures]
