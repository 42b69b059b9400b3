"""Listing imports, and taking one back whole."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cache
from itertools import count
from typing import Any, cast

from costbank.files.recording import row_ids
from costbank.files.tables.columns import parts_of
from costbank.usecases.recording import typed
from costbank.usecases.recording.intake import BATCH, Offer, intake
from costbank.usecases.recording.reversals import MAX_REASON, checked_reason, reversal_of
from costbank_events.errors import Conflict, Forbidden, NotFound, quoted
from costbank_events.event import IMPORTED, Event, month_of, respelled, subject
from costbank_events.models import (
    IMPORT_UNDONE,
    OWN_SOURCE,
    BookOpened,
    ClauseAdopted,
    EventReversed,
    PartyRegistered,
    ReservationRecorded,
)
from costbank_ledger.imports import Imports
from costbank_ledger.ledger import Ledger
from costbank_ledger.log import Log
from costbank_projections.cells import SUMMED
from costbank_projections.fold import target_of
from costbank_projections.read import live_book


def listed(ledger: Ledger, book: str = "") -> dict[str, Any]:
    """One row for each import and book, oldest first."""
    query = """SELECT book, id, first, last, events FROM imported LEFT JOIN imports USING (id)
               WHERE ? IN ('', book) ORDER BY number, book"""
    rows = []
    for name, id, first, last, events in ledger.conn.execute(query, [book]).fetchall():
        log, (files, report, _) = Log(ledger, name), Imports(ledger).read(id)
        event = log.at(first)
        rows.append(
            {"import": id, "book": name, "recorded": event["recorded"], "by": event["by"]}
            | {"events": events, "first": first, "last": last, "undone": _is_undone(log, id)}
            | {"files": [{"name": each, "sha256": digest} for each, digest in files.items()]}
            | {"report": report}
        )
    return {"imports": rows}


def _is_undone(log: Log, id: str) -> bool:
    return log.find(OWN_SOURCE, f"import:{id}:undone") is not None


@dataclass
class Undone:
    id: str
    reversed: int = 0
    restored: int = 0
    """Events that the import had reversed, and that are recorded again."""
    staying: list[str] = field(default_factory=list)
    """The books that it opened and the parties that it registered, which cannot be reversed."""
    positions: dict[str, int] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    earliest: dict[str, str] = field(default_factory=dict)
    """By book, the first month of what was reversed."""


def undo(ledger: Ledger, which: str, reason: str, by: str = "", only: str = "") -> Undone:
    """`which` is an import's id, or enough of its start. It may change no book but `only`."""
    with intake(ledger, by=by) as session:
        query = "SELECT id, book, first, last FROM imported WHERE substr(id, 1, ?) = ?"
        spans = ledger.conn.execute(query, [len(which), which]).fetchall() if which else []
        if len({id for id, *_ in spans}) != 1:
            what = "several imports start" if spans else "no import starts"
            raise NotFound(f"{what} with {quoted(which)}; `costbank imports list` gives their ids")
        if only and any(book != only for _, book, *_ in spans):
            raise Forbidden(f"that import is not of the book {only} alone")
        undone = Undone(spans[0][0])
        memo = f"Import {undone.id} undone: {checked_reason(reason)}"[:MAX_REASON]
        for _, book, first, last in spans:
            log = Log(ledger, book)
            if _is_undone(log, undone.id):
                raise Conflict(f"the import {undone.id} is already undone")
            session.offer([(_notice(book, undone.id, checked_reason(reason)), None)])
            query = "SELECT id FROM imported WHERE book = ? AND first > ?"
            later = (id for (id,) in ledger.conn.execute(query, [book, last]).fetchall())
            if any(not _is_undone(log, each) for each in later):
                undone.warnings.append(
                    f"{book}: other files were imported after this one. If one of them has some of "
                    "the same rows, import it again, because those rows are now taken back"
                )
            opposites = _opposites(log, undone, first, last, memo)
            for batch in parts_of(opposites, BATCH):
                session.offer([(event, None) for event in batch])
            session.book(book).flush()
            its = live_book(log, log.size())
            since = sorted(
                {
                    c.month
                    for _, c in typed.standing(log, its.position)
                    if c.month >= undone.earliest.get(book, "9")
                }
            )
            undone.warnings += (
                f"{each.place}: {each.message}" for each in typed.changed_since(log, its, since)
            )
            if undone.earliest.get(book, "9") <= its.closed:
                undone.warnings.append(
                    f"{book}: this changes closed months. Their bills stay as issued, and the "
                    f"difference becomes a true-up or a prior-period entry in {its.first_open}"
                )
        if session.outcome.late:
            undone.warnings.append(
                "this changes months that are already filed. The filing stays as it is, and the "
                "difference counts in the next one"
            )
        if not undone.reversed + undone.restored:
            raise Conflict(f"nothing of the import {undone.id} is left to take back")
    undone.positions = session.outcome.positions
    undone.warnings += session.outcome.warnings
    return undone


def _notice(book: str, id: str, reason: str) -> Event:
    data = {"book": book, "import": id, "reason": reason}
    return Event(
        specversion="1.0",
        id=f"import:{id}:undone",
        source=OWN_SOURCE,
        type=IMPORT_UNDONE,
        data=data,
    )


def _opposites(log: Log, undone: Undone, first: int, last: int, memo: str) -> Iterator[Event]:
    taken: set[str] = set()

    @cache
    def newest(event_type: str) -> dict[tuple[str, ...], int]:
        """For each thing that such events set, the position of the one that will still hold."""
        return {
            (month_of(each), *subject(each)): each["position"]
            for each in log.events(1, log.size(), [[f'"type":"{event_type}"']])
            if each.get("import") != undone.id and not row_ids.is_reversed(log, each)
        }

    for start in range(first, last + 1, BATCH):
        for event in list(log.events(start, min(start + BATCH - 1, last))):
            if event.get("import") != undone.id or row_ids.is_reversed(log, event):
                continue
            if event["type"] in (BookOpened.type, PartyRegistered.type, ClauseAdopted.type):
                undone.staying.append(
                    event["data"].get("party") or f"the {event['type'].split('.')[1]} {log.book}"
                )
            elif event["type"] != EventReversed.type:
                undone.reversed += 1
                if month := month_of(event):
                    undone.earliest[log.book] = min(month, undone.earliest.get(log.book, month))
                # Both ids free the row, so that the file can be imported again once it is mended.
                if row_ids.is_row(event["id"]):
                    yield reversal_of(event, memo, row_ids.REPLACED + event["id"], event["source"])
                else:
                    yield reversal_of(event, memo, f"{row_ids.UNDONE}{event['position']}")
            elif not _is_undone(log, (target := target_of(event, log.find)).get("import", "")):
                about = (month_of(target), *subject(target))
                is_setting = target["type"] not in (*SUMMED, ReservationRecorded.type)
                if is_setting and (at := newest(target["type"]).get(about, 0)) > target["position"]:
                    undone.warnings.append(
                        f"{log.book}: event {target['position']} is not put back, because event "
                        f"{at} has replaced it since"
                    )
                    continue
                undone.restored += 1
                yield _again(log, target, taken)


def _again(log: Log, target: Event, taken: set[str]) -> Event:
    """A reversed event once more, under the id that importing its row again would give it."""
    stem, _, last = target["id"].rpartition(":")
    is_row = row_ids.is_row(target["id"])
    ids = (f"{stem}:{int(last) + n}" if is_row else f"{target['id']}~{n + 1}" for n in count(1))
    id = next(each for each in ids if each not in taken and not log.find(target["source"], each))
    taken.add(id)
    stored = dict(target)
    event = respelled(
        {k: stored[k] for k in ("specversion", "source", "type", "data")} | {"id": id}
    )
    return cast(Event, event | {name: stored[name] for name in IMPORTED if name in stored})


class FreedIds:
    """Gives a row whose id was spent by an undone import the next of `ID~2`, `ID~3` and so on."""

    def __init__(self, ledger: Ledger) -> None:
        self._ledger = ledger
        imports = ledger.conn.execute("SELECT book, id FROM imported").fetchall()
        self._undone = {(book, id) for book, id in imports if _is_undone(Log(ledger, book), id)}
        self._books = {book for book, _ in self._undone}

    def renewed(self, batch: list[Offer]) -> list[Offer]:
        if not self._books:
            return batch
        for event, _ in batch:
            data = event["data"]
            if data["book"] in self._books and not row_ids.is_row(event["id"]):
                log = Log(self._ledger, data["book"])
                event["id"] = self._current(log, event["source"], event["id"])
                if "reverses" in data:
                    data["reverses"] = self._target(log, event)
        return batch

    def _target(self, log: Log, reversal: Event) -> str:
        """The id under which the event that a reversal names now stands."""
        given, source = str(reversal["data"]["reverses"]), reversal["source"]
        if not (same := log.find(source, reversal["id"])):
            return self._current(log, reversal["data"].get("reverses_source", source), given)
        recorded = str(same["data"].get("reverses", ""))
        return recorded if recorded.startswith(f"{given[:240]}~") else given

    def _was_reversed_by_its_own_import(self, log: Log, event: Event) -> bool:
        """And that import is undone, which left no mark on this event."""
        if (log.book, id := event.get("import")) not in self._undone:
            return False
        query = "SELECT position FROM reversals WHERE book = ? AND target = ?"
        position = log.ledger.value(query, log.book, event["position"])
        return bool(position and log.at(position).get("import") == id)

    def _current(self, log: Log, source: str, given: str) -> str:
        id = given
        for number in count(2):
            following = f"{given[:240]}~{number}"
            if not (earlier := log.find(source, id)) or not (
                log.find(OWN_SOURCE, f"{row_ids.UNDONE}{earlier['position']}")
                or (
                    "reverses" in earlier["data"]
                    and (log.book, earlier.get("import")) in self._undone
                )
                or (row_ids.is_reversed(log, earlier) and log.find(source, following))
                or self._was_reversed_by_its_own_import(log, earlier)
            ):
                break
            id = following
        return id
