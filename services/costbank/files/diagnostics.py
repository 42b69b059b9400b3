"""What reading files has to say: every problem, and notices of what was decided."""

from collections.abc import Callable, Collection
from typing import NamedTuple

from costbank_events.errors import Problems
from costbank_events.remedies import Message

_CAUSES_LISTED = 200
_ROWS_LISTED = 8


class Spot(NamedTuple):
    """A place in a file."""

    file: str
    row: int = 0
    column: str = ""
    unit: str = "row"


class FileProblems(Problems):
    rows: Collection[int] = ()
    """The numbers of the rows that are named."""


class Diagnostics:
    def __init__(self, notify: Callable[[str], None]) -> None:
        self.notify = notify
        self.count = 0
        self._rows: dict[tuple[Spot, str], list[int]] = {}
        self._counts: dict[tuple[Spot, str], int] = {}

    def problem(self, spot: Spot, cause: object) -> None:
        """Rows with the same cause are reported together."""
        self.count += 1
        key = (spot._replace(row=0), str(cause))
        if key in self._rows or len(self._rows) < _CAUSES_LISTED:
            self._counts[key] = self._counts.get(key, 0) + 1
            rows = self._rows.setdefault(key, [])
            rows += [spot.row] if spot.row and len(rows) < _ROWS_LISTED else []

    def raise_any(self, consequence: str) -> None:
        if not self.count:
            return
        lines: list[str] = []
        for key, rows in sorted(self._rows.items(), key=lambda item: (item[0][0].file, item[1])):
            spot, cause = key
            parts = [spot.file]
            if rows:
                more = self._counts[key] - len(rows)
                numbers = ", ".join(map(str, sorted(rows))) + (
                    f" and {more:,} more" if more else ""
                )
                parts.append(f"{spot.unit}{'s' if len(rows) > 1 else ''} {numbers}")
            parts += [f"column {spot.column}"] if spot.column else []
            lines.append(Message(", ").join(parts) + ": " + cause)
        if unlisted := self.count - sum(self._counts.values()):
            lines.append(f"and {unlisted:,} more problems")
        plural = "s" if self.count > 1 else ""
        problems = FileProblems(f"{consequence}, because of {self.count:,} problem{plural}", lines)
        problems.rows = {row for rows in self._rows.values() for row in rows}
        raise problems


class Tally:
    """What became of one table's rows, or of one file's lines."""

    def __init__(self, name: str) -> None:
        self.name = name
        self.read = 0
        self.passed_over: dict[str, list[int]] = {}
        self.noted: dict[str, list[int]] = {}
        self.unread: list[str] = []
        """The titles of the columns that the mapping does not speak of."""
        self.totals_checked = 0

    def pass_over(self, why: str, row: int) -> None:
        self.passed_over.setdefault(why, []).append(row)

    def note(self, what: str, row: int) -> None:
        """Of a row that is taken."""
        self.noted.setdefault(what, []).append(row)

    @property
    def taken(self) -> int:
        return self.read - sum(map(len, self.passed_over.values()))
