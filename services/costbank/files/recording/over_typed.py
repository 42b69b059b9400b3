"""A file for a month whose totals were typed on its form."""

from collections.abc import Iterator, Sequence

from costbank.files.diagnostics import Diagnostics, Spot
from costbank.files.recording import row_ids
from costbank.files.recording.reader import spot_of
from costbank.files.recording.snapshot import OnChange
from costbank.usecases.recording import typed
from costbank.usecases.recording.intake import Offer
from costbank_events.event import Event
from costbank_events.remedies import Remedy
from costbank_ledger.ledger import Ledger
from costbank_ledger.log import Log
from costbank_projections.cells import cell_of
from costbank_tariffs.records import Cell


class OverTyped:
    """Finds the typed figures of which an import's new rows may be a part."""

    def __init__(self, ledger: Ledger) -> None:
        self._typed: dict[tuple[str, str], list[tuple[Event, Cell]]] = {}
        for log in (Log(ledger, book) for book in ledger.books()):
            for event, cell in typed.standing(log, log.size()):
                self._typed.setdefault((log.book, cell.month), []).append((event, cell))
        self._met: dict[tuple[str, int], Offer] = {}

    def note(self, offered: Sequence[Offer]) -> None:
        """A row that the book took has its position. One that it already had has none."""
        for row, origin in offered if self._typed else ():
            data = row["data"]
            if "position" in row and (cell := cell_of(row["type"], data)):
                for event, its in self._typed.get((data["book"], data["month"]), ()):
                    if typed.overlap(its, Cell(*cell)):
                        self._met.setdefault((data["book"], event["position"]), (event, origin))

    def settled(self, mode: OnChange, diagnostics: Diagnostics) -> Iterator[Offer]:
        """The reversals of those that the file replaces."""
        for event, origin in self._met.values():
            said = f"figures of {event['data']['month']} were typed on the month's form"
            if mode == "refuse":
                diagnostics.problem(
                    Spot(spot_of(origin).file),
                    f"{said}, and these rows would count on top of them. To put the file in their "
                    "place, use "
                    + Remedy.REPLACE()
                    + ". If the rows are further ones, use "
                    + Remedy.ADD(),
                )
            elif mode != "add":
                yield row_ids.replacement(event), origin
