"""From files of any kind to checked events."""

import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from itertools import islice
from pathlib import Path
from typing import Any

from costbank.files.diagnostics import Diagnostics, Spot
from costbank.files.formats.delimited import marked_encoding
from costbank.files.formats.detect import grids_of
from costbank.files.formats.grid import HEADER_WITHIN, MAX_FILE_BYTES, BadRow
from costbank.files.formats.json_lines import utf8_lines
from costbank.files.recording.row_ids import (
    Earlier,
    Export,
    OnChange,
    complaint,
    disagreement,
    replacement,
)
from costbank.files.tables.header import find_header
from costbank.files.tables.mapping import Mapping
from costbank.files.tables.names import Directory
from costbank.files.tables.table import Table
from costbank.usecases.recording.intake import BATCH, Offer
from costbank_events import decode
from costbank_events.errors import Refusal, TooLarge
from costbank_events.models import BookOpened, PartyRegistered, PartyRenamed

_NAMING = (BookOpened.type, PartyRegistered.type, PartyRenamed.type)

Locate = Callable[[int, str], Spot]
"""From a row and a field to a place. An offer's origin is one of these, with the row."""


def spot_of(origin: Any, field: str = "") -> Spot:
    locate: Locate = origin[0]
    return locate(origin[1], field)


class Reader:
    """Problems go to `diagnostics`, and reading goes on, so that all are reported in one go."""

    def __init__(self, mapping: Mapping, names: Directory, diagnostics: Diagnostics) -> None:
        self._mapping = mapping
        self._names = names
        self._diagnostics = diagnostics
        self._row_ids: set[str] = set()
        self.without_ids: list[str] = []

    def batches(
        self, paths: Sequence[Path], earlier: Earlier, on_change: OnChange
    ) -> Iterator[tuple[tuple[Path, str], list[Offer]]]:
        """Each with its file and sheet. `earlier` must know a batch before the next is read."""
        with ExitStack() as cleanup:
            # All tables are surveyed first, so that any of them may register a party's name.
            sources = [(path, source) for path in paths for source in self._open(path, cleanup)]
            for path, source in sources:
                sheet = "" if isinstance(source, Path) else source.header.grid.sheet
                offers = (
                    self._lines(source)
                    if isinstance(source, Path)
                    else self._rows(source, earlier, on_change)
                )
                with self._reporting(str(source) if isinstance(source, Path) else source.name):
                    while batch := list(islice(offers, BATCH)):
                        yield (path, sheet), batch

    @contextmanager
    def _reporting(self, file: str) -> Iterator[None]:
        try:
            yield
        except BadRow as error:
            self._diagnostics.problem(Spot(file, error.row), error)
        except Refusal as refusal:
            self._diagnostics.problem(Spot(file), refusal)
        except OSError as error:
            self._diagnostics.problem(Spot(file), error.strerror or error)

    def _open(self, path: Path, cleanup: ExitStack) -> list[Path | Table]:
        with self._reporting(str(path)):
            size = path.stat().st_size
            if not path.is_file():
                raise Refusal("this is not a file")
            if size > MAX_FILE_BYTES:
                raise TooLarge(f"the file is {size:,} bytes; the limit is {MAX_FILE_BYTES:,}")
            with path.open("rb") as file:
                start = file.read(1024)
            text = start.decode(marked_encoding(start) or "utf-8", "ignore").lstrip()
            if not text and size < 1024:
                raise Refusal("the file is empty")
            if re.match(r"<(!doctype|html|table|\?xml)", text, re.IGNORECASE):
                raise Refusal("this is HTML or XML, whatever its name; save it as .xlsx or CSV")
            if text[:1] == "{" or path.suffix.lower() in (".jsonl", ".ndjson"):
                return [path]
            return [table for table in self._tables(path, cleanup) if table.survey()]
        return []

    def _tables(self, path: Path, cleanup: ExitStack) -> list[Table]:
        sheets = grids_of(
            path, self._mapping.encoding, self._mapping.sheet, cleanup, self._diagnostics.notify
        )
        tables = []
        for ways in sheets:
            if header := find_header(ways, self._mapping):
                tables.append(Table(header, self._mapping, self._names, self._diagnostics))
            elif len(sheets) > 1 and any(ways[0].rows()):
                self._diagnostics.notify(f"{ways[0].name}: not read, as it has no header of events")
        if not tables:
            raise Refusal(
                f"none of the first {HEADER_WITHIN} rows is a header that names the columns, such "
                "as type, book, month and amount; for another layout, give a --mapping"
            )
        # Without ids, a summary sheet could not be told from the detail that it repeats.
        if len(tables) > 1 and not all("id" in table.header.roles for table in tables):
            raise Refusal("several sheets hold rows without ids; choose one with --sheet")
        return tables

    def _rows(self, table: Table, earlier: Earlier, on_change: OnChange) -> Iterator[Offer]:
        export, problems = Export(earlier), self._diagnostics.count
        self.without_ids += [] if table.has_ids else [table.name]
        for event, row, locate, day in table.records():
            if not table.has_ids:
                export.identify(event, day)
                self._row_ids.add(event["id"])
            yield event, (locate, row)
        # A row that could not be read would look as if it had gone.
        if on_change != "add" and self._diagnostics.count == problems:
            for old in list(export.gone(table.scope)):
                if old["id"] in self._row_ids:
                    self._diagnostics.problem(Spot(table.name), disagreement(old))
                elif on_change == "replace":
                    yield replacement(old), (table.spot, 0)
                else:
                    self._diagnostics.problem(Spot(table.name), complaint(old))

    def _lines(self, path: Path) -> Iterator[Offer]:
        """JSON Lines are the wire contract, with no leniency but for the encoding."""

        def locate(number: int, _field: str = "") -> Spot:
            return Spot(str(path), number, unit="line")

        for number, line in enumerate(utf8_lines(path), 1):
            if not line.isspace():
                try:
                    event = decode(line)
                except Refusal as refusal:
                    self._diagnostics.problem(locate(number), refusal)
                    continue
                if event["type"] in _NAMING:
                    data = event["data"]
                    self._names.learn(data["book"], data.get("party", ""), data.get("name", ""))
                yield event, (locate, number)
