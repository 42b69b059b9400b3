"""From files of any kind to checked events."""

import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any

from costbank.files.diagnostics import Diagnostics, Spot, Tally
from costbank.files.formats.delimited import marked_encoding
from costbank.files.formats.detect import grids_of
from costbank.files.formats.grid import HEADER_WITHIN, MAX_FILE_BYTES, BadRow
from costbank.files.formats.json_lines import json_texts
from costbank.files.recording.receipt import Receipt
from costbank.files.recording.row_ids import (
    Earlier,
    Export,
    OnChange,
    complaint,
    described,
    disagreement,
    left_behind,
    place_of,
    replacement,
)
from costbank.files.tables.duplicates import about_zeros
from costbank.files.tables.header import cropped, find_header, likeliest_header
from costbank.files.tables.mapping import Mapping
from costbank.files.tables.names import Directory
from costbank.files.tables.table import Table
from costbank.usecases.recording.intake import BATCH, Offer
from costbank_events.bulk import Decoder
from costbank_events.errors import Refusal, TooLarge, quoted
from costbank_events.event import Event, month_of
from costbank_events.models import BookOpened, PartyRegistered, PartyRenamed
from costbank_events.repeats import Repeat, Repeats, event_of, identity_of, runs, with_id
from costbank_projections.cells import SUMMED

_NAMING = (BookOpened.type, PartyRegistered.type, PartyRenamed.type)

Locate = Callable[[int, str], Spot]
"""From a row and a field to a place. An offer's origin is one of these, with the row."""
_Read = tuple[Event | Repeat, tuple[Locate, int]]


def spot_of(origin: Any, field: str = "") -> Spot:
    locate: Locate = origin[0]
    return locate(origin[1], field)


class Reader:
    """Problems go to `diagnostics`, and reading goes on, so that all are reported in one go."""

    def __init__(
        self, mapping: Mapping, names: Directory, diagnostics: Diagnostics, book: str = ""
    ) -> None:
        self._book = book
        self._mapping = mapping
        self._names = names
        self._diagnostics = diagnostics
        self._row_ids: set[str] = set()
        self._padded: dict[tuple[str, str], dict[str, str]] = {}
        self.without_ids: list[str] = []
        self.receipt = Receipt()

    def batches(
        self, paths: Sequence[Path], earlier: Earlier, on_change: OnChange
    ) -> Iterator[tuple[tuple[Path, str], list[Offer] | Repeats]]:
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
                        for run in runs(batch):
                            self.receipt.count(run)
                            yield (path, sheet), run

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
            if re.match(r"<[!?]?[a-z-]+[^,;\t]*?[>\s]|MIME-Version", text, re.IGNORECASE):
                raise Refusal("this is HTML or XML, whatever its name; save it as .xlsx or CSV")
            if re.match(r"(\[\s*)?\{", text) or path.suffix.lower() in (".jsonl", ".ndjson"):
                return [path]
            return [table for table in self._tables(path, cleanup) if table.survey.run()]
        return []

    def _tables(self, path: Path, cleanup: ExitStack) -> list[Table]:
        sheets = grids_of(
            path, self._mapping.encoding, self._mapping.sheet, cleanup, self._diagnostics.notify
        )
        tables = []
        for ways in sheets:
            if header := find_header(
                [cropped(each, self._mapping) for each in ways], self._mapping
            ):
                mapping = self._mapping
                if self._book and "book" not in header.roles:
                    constants = {"book": self._book} | mapping.constants
                    mapping = mapping.model_copy(update={"constants": constants})
                tables.append(Table(header, mapping, self._names, self._diagnostics))
            elif len(sheets) > 1 and any(ways[0].rows()):
                self._diagnostics.notify(f"{ways[0].name}: not read, as it has no header of events")
        if not tables and self._mapping.is_for_foreign_layout:
            for header in filter(None, (likeliest_header(ways, self._mapping) for ways in sheets)):
                titles = ", ".join(map(quoted, filter(None, header.titles)))
                causes = (
                    "; ".join(header.faults) or "it has fewer than two of the mapping's columns"
                )
                raise BadRow(header.row, f"if this is the header ({titles}): {causes}")
        if not tables:
            found = next(
                filter(None, (likeliest_header(ways, self._mapping) for ways in sheets)), None
            )
            titles = ", ".join(map(quoted, filter(None, found.titles[:12]))) if found else ""
            raise Refusal(
                f"none of the first {HEADER_WITHIN} rows is a header that names the columns, such "
                "as type, book, month and amount; for another layout, give a --mapping, "
                "which `costbank mapping FILE` drafts"
                + (f". Row {found.row} has {titles}" if found else "")
            )
        # Without ids, a summary sheet could not be told from the detail that it repeats.
        if len(tables) > 1 and not all("id" in table.header.roles for table in tables):
            raise Refusal("several sheets hold rows without ids; choose one with --sheet")
        return tables

    def _rows(self, table: Table, earlier: Earlier, on_change: OnChange) -> Iterator[_Read]:
        export, problems, has_ids = Export(earlier), self._diagnostics.count, table.survey.has_ids
        self.without_ids += [] if has_ids else [table.name]
        self.receipt.tallies.append(table.tally)
        ids, twins, corrections = set[str](), list[Event](), Counter[object]()
        kinds: set[tuple[str, str, str, str]] = set()
        for given, row, locate, day in table.records():
            if not has_ids:
                is_held = export.identify(event := event_of(given), day)
                ids.add(event["id"])
                if not is_held:
                    corrections[place_of(event) if on_change == "correct" else ""] += 1
                elif on_change == "add":
                    twins.append(event)
                yield with_id(given, event["id"]), (locate, row)
                continue
            book, source, id = identity_of(given)
            if id.isdigit() and (other := self._with_other_zeros(book, source, id, earlier)):
                held = earlier.find(book, source, other)
                is_twin = held and month_of(held) == month_of(event_of(given))
                if is_twin and not earlier.find(book, source, id):
                    self._diagnostics.problem(locate(row, "id"), about_zeros(id, other))
            if on_change == "replace" and (event := event_of(given))["type"] in SUMMED:
                ids.add(id)
                kinds.add((book, source, event["type"], month_of(event)))
            yield given, (locate, row)
        # A row that could not be read would look as if it had gone.
        if self._diagnostics.count == problems and on_change == "add":
            self._about_twins(table, twins, bool(corrections))
        elif self._diagnostics.count == problems and kinds:
            if left := list(left_behind(earlier, kinds, ids | self._row_ids, table.scope)):
                cause = (
                    "--replace cannot reverse rows when the file has ids of its own, and the "
                    f"book holds {described(left)} that the file lacks. Undo the earlier import "
                    "first, or use `costbank reverse`"
                )
                self._diagnostics.problem(Spot(table.name), cause)
        elif self._diagnostics.count == problems:
            gone = self._to_reverse(table, list(export.gone(table.scope)), on_change, corrections)
            if gone:
                self._diagnostics.notify(f"{table.name}: this reverses {described(gone)}")
            yield from ((replacement(old), (table.spot, 0)) for old in gone)
        self._row_ids |= ids

    def _about_twins(self, table: Table, twins: list[Event], has_new_rows: bool) -> None:
        here = [each for each in twins if each["id"] in self._row_ids]
        if twins and (here or has_new_rows):
            self._diagnostics.notify(
                f"{table.name}: do the parts overlap? {described(twins)} came before, and will not "
                "count again. If they are further costs, give this part a source of its own, as "
                "with --set source=part-2"
            )

    def _to_reverse(
        self, table: Table, gone: list[Event], on_change: OnChange, corrections: Counter[object]
    ) -> list[Event]:
        problem = partial(self._diagnostics.problem, Spot(table.name))
        if on_change == "correct":
            gone = [old for old in gone if place_of(old) in corrections]
            if Counter(map(place_of, gone)) == corrections:
                return gone
            found = f"these could be meant: {described(gone)}" if gone else "there is none"
            problem(
                "--correct needs one earlier row of the same month, party, pool and "
                "account for each "
                f"new row, and {found}. Put those that stay in the file too, or use "
                "`costbank reverse`"
            )
        elif repeated := [old for old in gone if old["id"] in self._row_ids]:
            problem(disagreement(repeated[0]))
        elif on_change == "replace":
            return gone
        elif gone:
            problem(complaint(gone))
        return []

    def _with_other_zeros(self, book: str, source: str, id: str, earlier: Earlier) -> str:
        """A spreadsheet saves the id 000471 as 471, which would make an old row look new."""
        if (book, source) not in self._padded:
            padded = (each["id"] for each in earlier.starting_with(book, source, "0"))
            self._padded[book, source] = {each.lstrip("0"): each for each in padded}
        other = self._padded[book, source].get(bare := id.lstrip("0"), bare)
        return "" if other == id or self._mapping.as_is else other

    def _lines(self, path: Path) -> Iterator[_Read]:
        """JSON Lines are the wire contract, with no leniency but for the encoding."""

        def locate(number: int, _field: str = "") -> Spot:
            return Spot(str(path), number, unit="line")

        read = Decoder().read
        self.receipt.tallies.append(tally := Tally(str(path)))
        for number, line in enumerate(json_texts(path), 1):
            if not line.isspace():
                tally.read += 1
                try:
                    event = read(line)
                except Refusal as refusal:
                    self._diagnostics.problem(locate(number), refusal)
                    continue
                if not isinstance(event, tuple) and event["type"] in _NAMING:
                    data = event["data"]
                    self._names.learn(data["book"], data.get("party", ""), data.get("name", ""))
                yield event, (locate, number)
