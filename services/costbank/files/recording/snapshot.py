"""An import as a report's snapshot of some months, held against what the report gave before.

A report is known by its name. One with none is known by its source, its constants and its columns.
"""

from collections import Counter, defaultdict
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field
from hashlib import blake2b
from itertools import count
from typing import Any, Literal, NamedTuple

import orjson

from costbank.files.recording import row_ids
from costbank.files.recording.earlier import Earlier, Origin
from costbank.files.tables.table import Record, Table
from costbank_events.event import Event, month_of, subject
from costbank_projections.cells import SUMMED

OnChange = Literal["refuse", "replace", "add", "correct"]
"""What to do when a month comes again without some of its earlier rows."""


@dataclass(frozen=True)
class Export:
    """What an import says of itself."""

    name: str = ""
    continues: Collection[str] = ()
    columns: Collection[str] = ()
    digests: Collection[str] = ()
    """Of its files."""
    on_change: OnChange = "refuse"
    months: tuple[str, str] | None = None
    """If given, the first and last of which it is the whole."""


class Held(NamedTuple):
    """An earlier row that may be the report's."""

    position: int
    id: str
    origin: Origin
    is_live: bool


def _content(event: Event) -> bytes:
    text = orjson.dumps([event["type"], event["data"]], option=orjson.OPT_SORT_KEYS)
    return blake2b(text, digest_size=16).digest()


def _amount(event: Event) -> object:
    return event["type"], event["data"].get("amount") or event["data"].get("kwh")


def _about(event: Event) -> tuple[str, ...]:
    """A file with no name that speaks of a subject in a month speaks of all of it."""
    return (month_of(event), *((event["type"],) if event["type"] in SUMMED else subject(event)))


@dataclass
class _Pass:
    """One table's way through the earlier rows. Several tables may have the same row."""

    table: Table
    matched: set[int] = field(default_factory=set)
    numbers: dict[tuple[str, str], int] = field(default_factory=dict)
    waiting: list[tuple[Record, bytes]] = field(default_factory=list)


class Snapshot:
    """Of one book."""

    def __init__(self, earlier: Earlier, report: Export, tables: list[Table]) -> None:
        self.earlier, self.report = earlier, report
        self.tables = tables
        book = earlier.log.book
        covers = {each[1:] for table in tables for each in table.covers if each[0] == book}
        self._sources = {source for source, _ in covers}
        self.months = {month for _, month in covers} - {""}
        self.span = min(self.months, default="9"), max(self.months, default="")
        if report.months:
            self.span = min(self.span[0], report.months[0]), max(self.span[1], report.months[1])
        self._summed = SUMMED.keys() & {each for table in tables for each in table.rows.types}
        self._scopes = [table.scope(book) for table in tables]
        self.names = {report.name, *report.continues} - {""}
        self.is_plain = all(each.is_plain for each in tables) and not self.names
        self.is_plain &= report.on_change in ("refuse", "add")
        self.matched: set[int] = set()
        self.repeated: set[Origin] = set()
        """Those of which the files have a row."""
        self.renamed: set[Origin] = set()
        """Those of which the files have a row under another id."""
        self.spoken: set[tuple[str, ...]] = set()
        self.rows = Counter[str]()
        """By month, all of the files'."""
        self.new: list[Record] = []
        """Those that have an earlier row to be compared with."""
        self.added = 0
        self.displaced: dict[int, tuple[Event, Record]] = {}
        """By position, each earlier row whose id a new one has, with that one."""
        self.has_earlier = report.on_change == "correct"
        self._compared: set[object] = set()
        """The months of the report's earlier rows, and a hash of every earlier row's amount."""
        self._used: set[tuple[str, str]] = set()
        self._held: dict[bytes, list[Held]] = defaultdict(list)
        for first, last in [self.span, *[("", "")] * any(not month for _, month in covers)]:
            for event in earlier.events(first, last):
                self._hold(event)

    def _hold(self, event: Event) -> None:
        id, state = event["id"], self.earlier.state(event)
        if event["type"] in self._summed and not self.is_plain:
            self.has_earlier = True
            self._compared.add(hash(_amount(event)))
        if id.startswith("row:"):
            self._used.add((event["source"], id))
        if state != "spent" and self.may_own(event) and not (self.is_plain and not id.isdigit()):
            self.has_earlier |= not self.is_plain
            self._compared.add(month_of(event))
            held = Held(event["position"], id, self.earlier.origin(event), state == "live")
            self._held[_content(event)].append(held)

    def may_own(self, event: Event) -> bool:
        origin = self.earlier.origin(event)
        if origin.report in self.names:
            return True
        is_from_file = origin.id or origin.source == "import" or row_ids.is_row(event["id"])
        is_nameless = not (self.report.name or origin.manifest.report)
        return bool(is_from_file and is_nameless and origin.source in self._sources)

    def is_named(self, origin: Origin) -> bool:
        """Whether it is this report's by its name alone."""
        return origin.manifest.report in self.names

    def has_our_columns(self, origin: Origin) -> bool:
        """A mapping may come to read more of a report, or less. Older imports have none listed."""
        ours, theirs = set(self.report.columns), set(origin.manifest.columns)
        return ours <= theirs or theirs <= ours

    def is_in_scope(self, event: Event, *, or_unsaid: bool = False) -> bool:
        """Whether it has the constants of the mapping."""
        data: dict[str, Any] = {"kind": SUMMED.get(event["type"]), "fixed": False} | event["data"]
        return any(
            all(
                data.get(name, value if or_unsaid else None) == value for name, value in its.items()
            )
            for its in self._scopes
        )

    def is_spoken_of(self, event: Event) -> bool:
        origin = self.earlier.origin(event)
        about = _about(event)[1:] if not self.rows[month_of(event)] else _about(event)
        return (
            self.is_named(origin)
            or ("" if origin.report in self.names else origin.source, *about) in self.spoken
        )

    def start(self, table: Table) -> None:
        self._pass = _Pass(table)

    def identify(self, records: list[Record]) -> Iterator[Record]:
        """Give each row its id. One that may yet prove to be an earlier row waits for `finish`."""
        new, has_ids = [], self._pass.table.has_ids
        for record in records:
            event = record[0]
            if not has_ids:
                event["id"] = row_ids.made_for(event, record[2])
            if self.has_earlier:
                about = _about(event)
                self.rows[about[0]] += 1
                if (event["source"], *about) not in self.spoken:
                    self.spoken |= {
                        (s, *each) for s in (event["source"], "") for each in (about, about[1:])
                    }
            if not self._held or not (held := self._held.get(content := _content(event))):
                new.append(record)
            elif same := self._with_same_id(event, held):
                self._match(event, same)
            elif self.is_plain:
                new.append(record)
            else:
                self._pass.waiting.append((record, content))
                continue
            yield record
        self._name(new)

    def _with_same_id(self, event: Event, held: list[Held]) -> Held | None:
        has_ids, matched = self._pass.table.has_ids, self._pass.matched
        stem = row_ids.stem_of(event["id"]) if has_ids else event["id"]
        for each in sorted(held, key=lambda each: not each.is_live) if held[1:] else held:
            is_free = has_ids or each.position not in matched
            if (
                is_free
                and each.origin.source == event["source"]
                and row_ids.stem_of(each.id) == stem
            ):
                return each
        return None

    def _match(self, event: Event, held: Held) -> None:
        """The book then takes it for the duplicate that it is."""
        event["id"], event["source"] = held.id, held.origin.source
        self._pass.matched.add(held.position)
        self.matched.add(held.position)
        self.repeated.add(held.origin)

    def finish(self) -> list[Record]:
        """A row with an earlier one's content is that row, if their ids cannot be compared."""
        new, has_ids = [], self._pass.table.has_ids
        for record, content in self._pass.waiting:
            event = record[0]
            for each in self._held[content] if self.report.on_change != "add" else ():
                is_comparable = each.origin.source == event["source"] and has_ids != row_ids.is_row(
                    each.id
                )
                is_ours = self.is_named(each.origin) and self.report.on_change != "correct"
                is_ours |= not is_comparable and self.has_our_columns(each.origin)
                if is_ours and each.is_live and each.position not in self._pass.matched:
                    self._match(event, each)
                    self.renamed.add(each.origin)
                    break
            else:
                new.append(record)
        self._name(new)
        return [record for record, _ in self._pass.waiting]

    def _name(self, new: list[Record]) -> None:
        """Give new rows ids that no earlier event has."""
        if not self._pass.table.has_ids:
            numbers, used = self._pass.numbers, self._used
            for event, *_ in new:
                source, stem = key = event["source"], event["id"]
                number = numbers.get(key, 0) + 1
                while (source, made := f"{stem}:{number}") in used:
                    number += 1
                numbers[key], event["id"] = number, made
        elif not self.is_plain:
            for source in {event["source"] for event, *_ in new}:
                own = [record for record in new if record[0]["source"] == source]
                taken = self.earlier.taken(source, [event["id"] for event, *_ in own])
                there = {
                    id(r)
                    for r in own
                    if r[0]["id"] in taken and self._is_there(r, taken[r[0]["id"]])
                }
                new = [record for record in new if id(record) not in there]
        self.added += len(new)
        displacing = {id(record) for _, record in self.displaced.values()}
        for record in new if self.has_earlier or displacing else ():
            is_compared = not self._compared.isdisjoint(
                (month_of(record[0]), hash(_amount(record[0])))
            )
            if is_compared or id(record) in displacing or self.report.on_change == "correct":
                self.new.append(record)

    def _is_there(self, record: Record, old: Event) -> bool:
        """For a row whose id an earlier event has. If it is another row, it gets a free id."""
        event, latest = record[0], old
        is_same = _content(old) == _content(event) and self.earlier.state(old) != "spent"
        if is_same and not (self.report.name and month_of(event)):
            self.matched.add(old["position"])
            return True
        if not (self.report.name or self.may_own(old)) or "reverses" in event["data"]:
            return False  # it is another sender's, and the book says what follows from that
        for number in count(2):
            id = f"{old['id'][:240]}~{number}"
            if not (later := self.earlier.taken(event["source"], [id])):
                break
            latest = later[id] if self.earlier.state(latest) != "live" else latest
        event["id"] = id
        if self.earlier.state(latest) == "live" and self.may_own(latest):
            self.displaced[latest["position"]] = latest, record
        return False
