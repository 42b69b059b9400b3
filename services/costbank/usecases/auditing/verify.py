"""Checking a ledger against itself and against roots held elsewhere; making projections again."""

import gc
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import zip_longest
from typing import Any, NamedTuple

from costbank.usecases.auditing import schema
from costbank.usecases.filing import filings, orders
from costbank.usecases.filing.records import check_same_event, recorded_docket
from costbank.usecases.filing.replay import as_filed, check_as_filed
from costbank_events.errors import Fault, Refusal
from costbank_events.models import (
    FILING_ORDERED,
    FILING_REQUESTED,
    FILING_SUBMITTED,
    OWN_TYPES,
)
from costbank_ledger.ledger import Ledger
from costbank_ledger.log import Log
from costbank_projections import tables
from costbank_projections.balances import kept_position
from costbank_projections.read import keep_balances, open_ledger
from costbank_projections.records import Records
from costbank_projections.refold import Refold
from costbank_tariffs.docket import Docket
from costbank_tariffs.records import Entry
from costbank_tariffs.registry import tariff_named

_DIFFERENCES_NAMED = 5


class Witness(NamedTuple):
    """A position and a root that were written down outside the ledger."""

    position: int
    root: str


@dataclass
class Verdict:
    book: str
    position: int = 0
    root: str = ""
    filings: int = 0
    faults: list[str] = field(default_factory=list)

    def as_json(self) -> dict[str, Any]:
        return {"ok": not self.faults, **vars(self)}


def all_books(ledger: Ledger) -> list[str]:
    """Every book that has left a trace in any table."""
    names: set[str] = set()
    for table in ("events", "heads", *tables.NAMES):
        if ledger.db.table(table).exists():
            names.update(
                name for (name,) in ledger.conn.execute(f"SELECT DISTINCT book FROM {table}")
            )
    return sorted(names)


def verify(ledger: Ledger, book: str, witnesses: Sequence[Witness] = ()) -> Verdict:
    """Hash every event again, replay every filing, and compare the projections with the events."""
    log, verdict = Log(ledger, book), Verdict(book)
    with open_ledger(None) as scratch, scratch.writing():
        try:
            checked = verify_events(Refold(log, scratch), verdict, witnesses)
            records = Records(log, verdict.position, scratch)
            own = [entry for each in OWN_TYPES for entry in records.entries(each, "", "9999")]
            if stray := [entry.position for entry in own if entry.position not in checked]:
                raise Fault(
                    f"{book}: event {min(stray)} is of a type that only costbank writes, but was "
                    "not written by costbank, and was not replayed"
                )
        except Fault as fault:
            verdict.faults.append(str(fault))
        else:
            verdict.faults += _projection_faults(ledger, scratch, book, verdict.position)
        verdict.faults += schema.faults(ledger, scratch)
    return verdict


def verify_events(refold: Refold, verdict: Verdict, witnesses: Sequence[Witness]) -> set[int]:
    """Gives the positions of the events of costbank's own that it computed again."""
    log, size = refold.log, refold.log.size()
    try:
        docket = recorded_docket(log, size)
    except (Fault, KeyError, TypeError):
        refold.advance(size)  # says which event is damaged, if a hash shows it
        raise Fault(f"{log.book}: a filing is damaged and cannot be read") from None
    stops: list[tuple[int, Entry | Witness | None]] = [(e.position - 1, e) for e in docket.entries]
    if log.ledger.db.table("bank_progress").exists() and (
        kept := kept_position(log.ledger, log.book)
    ):
        stops.append((kept, None))
    stops += [(witness.position, witness) for witness in witnesses]
    for position, stop in sorted(stops, key=lambda each: each[0]):
        refold.advance(min(position, size))
        if stop is None:
            refold.keep_balances()
            continue
        if isinstance(stop, Witness):
            verdict.faults += _witness_faults(refold, stop)
            continue
        verdict.filings += stop.type == FILING_SUBMITTED
        gc.collect()  # the last filing's figures, which refer to each other
        try:
            _check_docket_event(refold, docket, stop)
        except Fault as fault:
            verdict.faults.append(str(fault))
        except (Refusal, KeyError, TypeError, ValueError) as cause:
            verdict.faults.append(
                f"{log.book}: event {stop.position} could not have been recorded: {cause}"
            )
    refold.advance(size)
    verdict.position, verdict.root = size, refold.tree.root.hex()
    query = "SELECT min(position) FROM events WHERE book = ? AND position NOT BETWEEN 1 AND ?"
    if (stray := log.ledger.value(query, log.book, size)) is not None:
        raise Fault(f"{log.book}: event {stray} was inserted: the book ends at position {size}")
    return {entry.position for entry in docket.entries}


def _check_docket_event(refold: Refold, docket: Docket, entry: Entry) -> None:
    """Make the event again, from the events before it and what its author alone could say."""
    log, data, root = refold.log, entry.data, refold.tree.root.hex()
    if entry.type == FILING_SUBMITTED:
        (filing,) = (each for each in docket.revisions if each.entry is entry)
        check_as_filed(log.book, filing, as_filed(refold, filing)[1])
        return
    book = refold.book()
    if entry.type == FILING_REQUESTED:
        if not any(each.request is data for each in docket.revisions):
            raise Refusal("it is a request that no filing follows")
        expected = filings.request_event(book, filings.Request.of(data), root)
    elif entry.type == FILING_ORDERED:
        tariff = tariff_named(book.tariff)
        expected = orders.order_event(tariff, book, root, orders.Decision.of(data))
    else:
        expected = orders.withdrawal_event(book, root, data["through"], data["reason"])
    check_same_event(f"{log.book}: event {entry.position}", log.at(entry.position), expected)


def _witness_faults(refold: Refold, witness: Witness) -> Iterator[str]:
    book, size, root = refold.log.book, refold.tree.size, refold.tree.root.hex()
    if size < witness.position:
        yield f"{book}: the book has {size} events, but it once had {witness.position}: it was cut"
    elif root != witness.root:
        yield (
            f"{book}: events 1 to {size} give the root {root}, not {witness.root}: "
            "the book does not begin with that history"
        )


def _projection_faults(ledger: Ledger, fresh: Ledger, book: str, size: int) -> Iterator[str]:
    if not ledger.db.table("progress").exists():
        yield f"{book}: the projections are missing; run `costbank rebuild`"
        return
    reached = ledger.value("SELECT position FROM progress WHERE book = ?", book) or 0
    if reached > size:
        yield (
            f"{book}: events {size + 1} to {reached} are missing: the projections have seen them, "
            "but the book's tail was cut"
        )
        return
    for name in tables.NAMES:
        table = fresh.db.table(name)
        if not ledger.db.table(name).exists():
            yield f"{book}: the projection {name} is missing; run `costbank rebuild`"
            continue
        order = ", ".join(f'"{column}"' for column in table.pks)
        query = f"SELECT * FROM {name} WHERE book = ? ORDER BY {order}"
        rows = zip_longest(ledger.conn.execute(query, [book]), fresh.conn.execute(query, [book]))
        for stored, right in rows:
            if stored != right:
                yield (
                    f"{book}: the projection {name} holds {_shown(stored)} where the events give "
                    f"{_shown(right)}; run `costbank rebuild`"
                )
                break


def _shown(row: tuple[Any, ...] | None) -> str:
    return "nothing" if row is None else ascii([cell for cell in row[1:] if cell != ""])[:300]


def file_faults(ledger: Ledger) -> list[str]:
    """What SQLite itself finds wrong, such as an index that hides an event."""
    rows = ledger.conn.execute(f"PRAGMA integrity_check({_DIFFERENCES_NAMED})")
    return [f"the ledger file is damaged: {text}" for (text,) in rows if text != "ok"]


def rebuild(ledger: Ledger) -> dict[str, int]:
    """Make the projections again from the events alone. Gives each book's position."""
    with ledger.writing():
        # The projections may be the only sign that a tail was cut, so they are asked first.
        if ledger.db.table("progress").exists():
            for book, reached in ledger.conn.execute(
                "SELECT book, position FROM progress"
            ).fetchall():
                if reached > (size := Log(ledger, book).size()):
                    raise Fault(
                        f"{book}: the projections have seen {reached} events and the ledger holds "
                        f"{size}. Restore a backup; or, if the ledger is right, drop the table "
                        "`progress` and rebuild"
                    )
        tables.recreate(ledger.db)
        schema.restore(ledger)
        positions = {book: Log(ledger, book).size() for book in ledger.books()}
        for book, size in positions.items():
            Refold(Log(ledger, book), ledger).advance(size)
            keep_balances(Log(ledger, book))
    return positions
