"""Allowable costs: which pool a general-ledger line belongs to, if any."""

import re
from collections import defaultdict
from collections.abc import Iterator
from fractions import Fraction
from typing import Final, NamedTuple

from costbank_events.errors import Incomplete, InvalidEvent, NotInTariff, quoted, unknown
from costbank_events.models import CostRecorded, ResourceClassified
from costbank_tariffs.book import Book, amount_of
from costbank_tariffs.figures import Figure, Place, dollars
from costbank_tariffs.records import Cell, Entry, Total
from costbank_tariffs.statement import Finding

ACCOUNTS: Final = {
    "501": ("base", "other", "fixed"),  # fuel, steam
    "547": ("other", "fixed"),  # fuel, other generation
    "555": ("base", "other", "fixed"),  # purchased power
    "565": ("base", "other", "fixed"),  # wheeling
    "447": ("base", "other", "fixed"),  # non-tariff sales, as credits
}


class Excluded(NamedTuple):
    reason: str


def classify(book: Book, cell: Cell) -> str | Excluded:
    """The pool of a cost, or why the tariff does not allow it."""
    if cell.fixed and cell.pool not in ("", "fixed"):
        raise NotInTariff(f"fixed: a fixed cost cannot be in the pool {cell.pool}", field="fixed")
    if not cell.pool and not cell.account:
        raise NotInTariff("pool: a cost needs a pool, or an account to classify", field="pool")
    account = _parent(cell.account)
    if account and account not in ACCOUNTS:
        return Excluded(f"the tariff does not allow account {account}")
    resource = _resource(book, cell)
    if resource and resource.data["pool"] == "excluded":
        return Excluded(f"the resource {cell.resource} is excluded")
    pool = cell.pool or ("fixed" if cell.fixed else resource.data["pool"] if resource else "")
    if not pool:
        message = f"resource: a cost in account {account} needs a pool, a resource, or fixed"
        raise InvalidEvent(message, field="resource")
    if account and pool not in ACCOUNTS[account]:
        return Excluded(f"the tariff does not allow account {account} in the pool {pool}")
    if resource and "participants" in resource.data:
        participants = resource.data["participants"].split()
        group = book.parties[cell.party].group if cell.party else ""
        if cell.party not in participants and group not in participants:
            message = f"party: a cost of {cell.resource} must name one of {', '.join(participants)}"
            raise InvalidEvent(message, field="party")
    return pool


def _parent(account: str) -> str:
    """`555` for `555.10`, `0555-10` or `555 Purchased Power`."""
    if not account:
        return ""
    if number := re.match(r"0*([0-9]+)($|[-. :/])", account):
        return number[1]
    message = f"account: must start with a RUS number, such as 555.10, not {quoted(account)}"
    raise NotInTariff(message, field="account")


def _resource(book: Book, cell: Cell) -> Entry | None:
    """The classification in force. A cost that states its pool can do without one."""
    if not cell.resource:
        return None
    known = book.entries(ResourceClassified.type)
    its_own = [entry for entry in known if entry.data["resource"] == cell.resource]
    if in_force := [entry for entry in its_own if entry.month <= cell.month]:
        return max(in_force, key=lambda entry: (entry.month, entry.position))
    if cell.pool:
        return None
    if its_own:
        message = f"resource: {quoted(cell.resource)} is not classified for {cell.month}"
    else:
        message = unknown("resource", cell.resource, {entry.data["resource"] for entry in known})
    raise InvalidEvent(message, field="resource", awaits=f"resource {cell.resource}")


class Costs:
    """The book's costs, sorted into pools a month at a time."""

    def __init__(self, book: Book) -> None:
        self._book = book
        self._months: dict[str, dict[str | Excluded, list[Total]]] = {}

    def _sorted(self, month: str) -> dict[str | Excluded, list[Total]]:
        if month not in self._months:
            pools: dict[str | Excluded, list[Total]] = defaultdict(list)
            for each in self._book.totals(CostRecorded.type, month):
                try:
                    pools[classify(self._book, each.cell)].append(each)
                except InvalidEvent as error:
                    # It was classified when it came; its resource has been changed since.
                    cause = f"a cost of {month} can no longer be classified: {error}"
                    raise Incomplete("an input is missing", [cause]) from None
            self._months[month] = pools
        return self._months[month]

    def recorded(self, place: Place, name: str, *kinds: str) -> Figure:
        """The costs recorded against exactly this party, or against none."""
        in_pool = self._sorted(place.month).get(place.pool, [])
        totals = [t for t in in_pool if t.cell.party == place.party and t.cell.kind in kinds]
        return amount_of(place, name, totals)

    def exclusions(self, month: str) -> Iterator[Finding]:
        for why, totals in self._sorted(month).items():
            if isinstance(why, Excluded):
                for party in dict.fromkeys(each.cell.party for each in totals):
                    amount = Fraction(sum(t.cents for t in totals if t.cell.party == party), 100)
                    message = f"cost of {dollars(amount)} is excluded: {why.reason}"
                    yield Finding("note", "excluded_cost", message, Place(party, "", month), amount)
