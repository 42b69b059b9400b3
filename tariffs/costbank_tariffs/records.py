"""The forms in which a tariff sees events: summed into totals, or one by one as entries."""

from collections.abc import Collection
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol

from costbank_tariffs.figures import Place

if TYPE_CHECKING:
    from costbank_tariffs.stored import Close

Key = tuple[str, str, str]
"""A party, a pool and a figure's name."""


class Cell(NamedTuple):
    """All that a tariff can tell apart in summed events. An absent text is ''."""

    type: str
    month: str
    party: str = ""
    pool: str = ""
    kind: str = ""
    component: str = ""
    to: str = ""
    account: str = ""
    resource: str = ""
    fixed: bool = False
    has_kwh: bool = False


class Total(NamedTuple):
    """The sum of a cell's events, all of which lie from position `first` through `last`."""

    cell: Cell
    cents: int
    watt_hours: int
    events: int
    first: int
    last: int


class Entry(NamedTuple):
    """An event that is not summed and has not been reversed."""

    position: int
    type: str
    month: str
    data: dict[str, Any]

    @property
    def place(self) -> Place:
        return Place(self.data.get("party", ""), self.data.get("pool", ""), self.month)


class Line(NamedTuple):
    """A figure as it is filed and published: a value without its workings."""

    party: str
    pool: str
    figure: str
    value: str
    unit: str = ""
    symbol: str = ""
    note: str = ""

    @property
    def key(self) -> Key:
        return self.party, self.pool, self.figure


class Source(Protocol):
    """A book's records as of one position. They are asked for as a calculation needs them."""

    def totals(self, event_type: str, month: str) -> list[Total]:
        """In the order of their cells."""

    def series(self, event_type: str, party: str, first: str, last: str) -> list[Total]:
        """One party's totals from `first` through `last`, in the order of their cells."""

    def months(self, event_type: str) -> list[str]:
        """The months that have a total or an entry of a type, in order."""

    def entries(self, event_type: str, first: str, last: str) -> list[Entry]:
        """Those whose month lies from `first` through `last`, in order of position."""

    def settings(self, name: str, party: str, pool: str, year: str) -> list[Entry]:
        """A parameter's last setting before a year, and those of the year, in order of month."""

    def first_month(self, party: str, event_types: Collection[str]) -> str:
        """The first month in which such an event names the party, zeros aside; or ''."""

    def whole(self, entry: Entry) -> dict[str, Any]:
        """An entry's data with the long lists that entries leave out, such as filed figures."""

    def close(self, entry: Entry) -> "Close":
        """What a `month.closed` pinned, with whatever its format lacks worked out."""

    def changes(self, position: int) -> list[tuple[str, str]]:
        """Each type of event recorded after a position, with the first month that they bear on."""
