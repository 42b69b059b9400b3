"""From files of any kind to checked events."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

from costbank.files.diagnostics import Diagnostics, Spot, Tally
from costbank.files.formats.detect import grids_of
from costbank.files.formats.grid import HEADER_WITHIN, MAX_FILE_BYTES, BadRow
from costbank.files.formats.json_lines import json_texts
from costbank.files.recording import row_ids
from costbank.files.recording.earlier import Earlier
from costbank.files.recording.receipt import Receipt
from costbank.files.recording.settling import Settlement, overlap
from costbank.files.recording.snapshot import Export, Snapshot
from costbank.files.tables.columns import parts_of
from costbank.files.tables.header import Header, cropped, find_header, likeliest_header
from costbank.files.tables.mapping import Mapping
from costbank.files.tables.names import Directory, squeezed
from costbank.files.tables.rows import Rows
from costbank.files.tables.table import NAMING, Locate, Record, Table, faults_of
from costbank.usecases.recording.intake import BATCH, Offer
from costbank_events.codec import decode
from costbank_events.encodings import marked_encoding
from costbank_events.errors import Refusal, TooLarge, quoted
from costbank_events.event import Event, month_of
from costbank_events.remedies import Remedy
from costbank_ledger.ledger import Ledger
from costbank_ledger.log import Log


def spot_of(origin: Any, field: str = "") -> Spot:
    locate: Locate = origin[0]
    return locate(origin[1], field)


def _is_json(path: Path) -> bool:
    """Refuses what is neither that nor a table."""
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
    return bool(re.match(r"(\[\s*)?\{", text)) or path.suffix.lower() in (".jsonl", ".ndjson")


class Reader:
    """Problems go to `diagnostics`, and reading goes on, so that all are reported in one go."""

    def __init__(
        self, ledger: Ledger, mapping: Mapping, diagnostics: Diagnostics, book: str = ""
    ) -> None:
        self._ledger, self._book = ledger, book
        self._mapping, self._diagnostics = mapping, diagnostics
        self._names = Directory(ledger, mapping.aliases)
        self._sources: list[tuple[Path, Table | None]] = []
        self._snapshots: dict[str, Snapshot] = {}
        self._made_ids: dict[tuple[str, str, str], set[str]] = {}
        self._rows = Counter[str]()
        self.tables: list[Table] = []
        self.receipt = Receipt()

    def open(self, paths: Sequence[Path]) -> None:
        """All tables are read first, so that any of them may register a party's name."""
        for path in paths:
            with self._reporting(str(path)), ExitStack() as cleanup:
                tables = [None] if _is_json(path) else self._tables(path, cleanup)
                self._sources += [(path, table) for table in tables]
                self.tables += filter(None, tables)

    @property
    def columns(self) -> list[str]:
        """The titles that the mapping reads."""
        headers = (table.header for table in self.tables if self._mapping.is_for_foreign_layout)
        read = ((its, each) for its in headers for each in its.roles.values())
        return sorted({squeezed(its.titles[column]) for its, each in read for column in each})

    def batches(self, report: Export) -> Iterator[tuple[tuple[Path, str], list[Offer]]]:
        """Each with its file and sheet. The last are the reversals of earlier rows."""
        report = replace(report, continues=self._mapping.continues, columns=self.columns)
        # Before anything of another book is read, since the sender may have no right to it.
        if not all(self._is_own(each[0], Spot(t.name)) for t in self.tables for each in t.covers):
            return
        for book in sorted({each[0] for table in self.tables for each in table.covers}):
            self._snapshots[book] = Snapshot(Earlier(Log(self._ledger, book)), report, self.tables)
        for path, table in self._sources:
            with self._reporting(table.name if table else str(path)):
                for batch in (
                    self._offers(table, report) if table else parts_of(self._lines(path), BATCH)
                ):
                    self.receipt.count(batch)
                    yield (path, table.header.grid.sheet if table else ""), batch
        # A row that could not be read would look as if it had gone.
        for book, snapshot in self._snapshots.items() if not self._diagnostics.count else ():
            if not snapshot.is_plain:
                settled, table = Settlement(snapshot, self._diagnostics), self.tables[0]
                self.receipt.changes += [
                    {"report": report.name} | settled.as_json(self._rows[book])
                ]
                path = next(path for path, its in self._sources if its is table)
                gone = () if self._diagnostics.count else settled.reversed
                offers = ((row_ids.replacement(old), (table.spot, 0)) for old in gone)
                for batch in parts_of(offers, BATCH):
                    self.receipt.count(batch)
                    yield (path, table.header.grid.sheet), batch

    def _is_own(self, book: str, spot: Spot) -> bool:
        if is_other := self._book not in ("", book):
            self._diagnostics.problem(spot, f"it has rows for the book {book}")
        return not is_other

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

    def _tables(self, path: Path, cleanup: ExitStack) -> list[Table]:
        sheets = grids_of(
            path, self._mapping.encoding, self._mapping.sheet, cleanup, self._diagnostics.notify
        )
        headers = []
        for ways in sheets:
            if header := find_header([cropped(way, self._mapping) for way in ways], self._mapping):
                headers.append(header)
            elif len(sheets) > 1 and any(ways[0].rows()):
                self._diagnostics.notify(f"{ways[0].name}: not read, as it has no header of events")
        if not headers:
            likeliest = (likeliest_header(ways, self._mapping) for ways in sheets)
            found = next(filter(None, likeliest), None)
            if found and self._mapping.is_for_foreign_layout:
                titles = ", ".join(map(quoted, filter(None, found.titles)))
                causes = "; ".join(found.faults) or "it has fewer than two of the mapping's columns"
                raise BadRow(found.row, f"if this is the header ({titles}): {causes}")
            titles = ", ".join(map(quoted, filter(None, found.titles[:12]))) if found else ""
            raise Refusal(
                f"none of the first {HEADER_WITHIN} rows is a header that names the columns, such "
                "as type, book, month and amount; for another layout, "
                + Remedy.DRAFT_MAPPING()
                + (f". Row {found.row} has {titles}" if found else "")
            )
        # Without ids, a summary sheet could not be told from the detail that it repeats.
        if headers[1:] and self._mapping.sheet != "*" and not all("id" in h.roles for h in headers):
            raise Refusal(
                "several sheets hold rows without ids; choose one, or * for all, with "
                + Remedy.SHEET()
            )
        return list(filter(None, map(self._table, headers)))

    def _table(self, header: Header) -> Table | None:
        mapping = self._mapping
        if self._book and "book" not in header.roles:
            constants = {"book": self._book} | mapping.constants
            mapping = mapping.model_copy(update={"constants": constants})
        faults = list(faults_of(rows := Rows(header, mapping)))
        for fault in faults:
            self._diagnostics.problem(Spot(header.grid.name, header.row), fault)
        return None if faults else Table(rows, self._names, self._diagnostics)

    def _offers(self, table: Table, report: Export) -> Iterator[list[Offer]]:
        self.receipt.tallies.append(table.tally)
        for snapshot in self._snapshots.values():
            snapshot.start(table)
        made: dict[tuple[str, str, str], dict[str, Event]] = {}
        for batch in self._identified(table):
            for event, *_ in batch if self.tables[1:] and not table.has_ids else ():
                key = event["data"]["book"], event["source"], month_of(event)
                made.setdefault(key, {})[event["id"]] = event
            yield [(event, origin) for event, origin, _ in batch]
        for key, rows in made.items():
            before = self._made_ids.setdefault(key, set())
            if report.on_change != "add" and key[2] and before - rows.keys():
                self._diagnostics.problem(
                    Spot(table.name),
                    f"another file of this import has rows of {key[2]} that this one lacks. Use "
                    + Remedy.ADD()
                    + " if they are parts of the month; if one replaces the other, import it alone",
                )
            elif report.on_change == "add" and (twice := before & rows.keys()):
                self._diagnostics.notify(f"{table.name}: " + overlap([rows[id] for id in twice]))
            before.update(rows)

    def _identified(self, table: Table) -> Iterator[list[Record]]:
        for records in parts_of(table.records(), BATCH):
            by_book: dict[str, list[Record]] = {}
            for record in records:
                by_book.setdefault(record[0]["data"]["book"], []).append(record)
            for book, its in by_book.items():
                self._rows[book] += len(its)
                yield list(self._snapshots[book].identify(its))
        for snapshot in self._snapshots.values():
            yield from parts_of(snapshot.finish(), BATCH)

    def _lines(self, path: Path) -> Iterator[Offer]:
        """JSON Lines are the wire contract, with no leniency but for the encoding."""

        def locate(number: int, _field: str = "") -> Spot:
            return Spot(str(path), number, unit="line")

        self.receipt.tallies.append(tally := Tally(str(path)))
        for number, line in enumerate(json_texts(path), 1):
            if not line.isspace():
                tally.read += 1
                try:
                    event = decode(line)
                except Refusal as refusal:
                    self._diagnostics.problem(locate(number), refusal)
                    continue
                if not self._is_own(event["data"]["book"], locate(number)):
                    continue
                if event["type"] in NAMING:
                    data = event["data"]
                    self._names.learn(data["book"], data.get("party", ""), data.get("name", ""))
                yield event, (locate, number)
