"""Who is a provider, and whose load is on which system."""

from functools import cache
from typing import Final

from costbank_events.models import CostRecorded, PartyWithdrawn, SalesRecorded
from costbank_tariffs.book import Book
from costbank_tariffs.figures import MWH, Figure, Place, recorded

# The one provider whose TPRL is its members' loads, wherever they are (section 2.12).
AEPCO: Final = "aepco"


def named_as_providers(book: Book, month: str) -> set[str]:
    """Those that have a load on their system, members with a load, or a repayment in a month."""
    sold = [each.cell for each in book.totals(SalesRecorded.type, month)]
    return (
        {cell.pool for cell in sold}
        | {book.parties[cell.party].group for cell in sold}
        | {each.cell.party for each in book.totals(CostRecorded.type, month)}
    ) - {""}


class Loads:
    def __init__(self, book: Book, month: str, rules: int) -> None:
        """For the filing of one month."""
        self.book = book
        self._month = month
        self._rules = rules
        self.of = cache(self._of)
        self.gone = book.parties.keys() - book.serving(month)
        if rules == 1:
            self.gone |= {e.data["party"] for e in book.entries(PartyWithdrawn.type, last=month)}
        so_far = [m for m in book.months_with(SalesRecorded.type, CostRecorded.type) if m <= month]
        named = {party for each in so_far for party in named_as_providers(book, each)}
        self.providers = [party for party in book.parties if party in named - self.gone]

    def _of(self, month: str) -> dict[Place, Figure]:
        """SCL, by coordinator and, as the pool, provider. Recorded in kWh, and given in MWh."""
        order = {party: index for index, party in enumerate(self.book.parties)}
        sold = self.book.totals(SalesRecorded.type, month)
        places = {Place(each.cell.party, each.cell.pool) for each in sold}
        return {
            place: place.figure("load", kwh / 1000, MWH, "SCL", kwh.note)
            for place in sorted(places, key=lambda at: (order[at.pool], order[at.party]))
            for kwh in recorded(self.book.sales(place.at(month)))
        }

    def counted_for(self, load: Place) -> str:
        """The provider in whose TPRL a load is, or ''. A member's is in its own provider's."""
        group = self.book.parties[load.party].group
        if group and group not in self.gone:
            return group
        # Rules 1 took any provider with a member for AEPCO, and so dropped its other loads.
        has_members = self.book.members(load.pool)
        is_aepco = has_members and (self._rules == 1 or load.pool.lower() == AEPCO)
        return "" if is_aepco else load.pool

    def retail(self, provider: str) -> list[Figure]:
        """The parts of a TPRL."""
        found = self.of(self._month).items()
        return [load for place, load in found if self.counted_for(place) == provider]
