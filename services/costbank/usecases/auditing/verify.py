"""Checking a ledger against itself and against roots held elsewhere; making projections again."""

import gc
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial
from itertools import zip_longest
from operator import itemgetter
from typing import Any, NamedTuple

from costbank.usecases.filing import acts, closing, filings, orders
from costbank.usecases.filing.one_pass import OnePass
from costbank.usecases.filing.records import recorded_docket
from costbank.usecases.filing.replay import as_filed, check_as_filed
from costbank.usecases.querying.report import Witness
from costbank_events.errors import Fault, Refusal, quoted
from costbank_events.event import Event
from costbank_events.models import (
    ACT_TYPES,
    FILING_ORDERED,
    FILING_REQUESTED,
    FILING_SUBMITTED,
    FILING_WITHDRAWN,
    MONTH_CLOSED,
)
from costbank_ledger.imports import Imports
from costbank_ledger.ledger import Ledger, clock_warning, timestamp
from costbank_ledger.log import Log
from costbank_projections import schema, tables
from costbank_projections.balances import kept_position
from costbank_projections.read import keep_balances
from costbank_projections.records import Records
from costbank_projections.refold import Refold, refolding
from costbank_tariffs.docket import Docket
from costbank_tariffs.records import Entry
from costbank_tariffs.stored import format_of

_DIFFERENCES_NAMED = 5


class Confirmed(NamedTuple):
    """The act that printed a position and a root."""

    event: int
    act: str
    is_bound: bool
    """False if the root covers only the events before the act, as those before format 3 do."""


@dataclass
class Verdict:
    book: str
    position: int = 0
    root: str = ""
    filings: int = 0
    closes: int = 0
    confirmed: list[Confirmed] = field(default_factory=list)
    faults: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def as_json(self) -> dict[str, Any]:
        confirmed = [each._asdict() for each in self.confirmed]
        return {"ok": not self.faults, **vars(self), "confirmed": confirmed}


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
    """Hash every event again, replay every filing and close, and check the projections."""
    log, verdict = Log(ledger, book), Verdict(book)
    with refolding(log) as refold:
        try:
            stale = _verify_events(refold, verdict, witnesses)
        except Fault as fault:
            verdict.faults.append(str(fault))
        else:
            found = list(_projection_faults(ledger, refold.into, book, verdict.position))
            verdict.faults += found or stale
            verdict.faults += _import_faults(ledger, refold.into, book)
            if verdict.position:
                warning = clock_warning(book, log.at(verdict.position)["recorded"], timestamp())
                verdict.warnings += [warning] if warning else []
        verdict.faults += schema.faults(ledger, refold.into)
    return verdict


def _verify_events(refold: Refold, verdict: Verdict, witnesses: Sequence[Witness]) -> list[str]:
    """Gives what is wrong with the kept balances, which are checked at their own position."""
    log, size = refold.log, refold.log.size()
    try:
        docket, closes = recorded_docket(log, size), closing.recorded_closes(log, size)
    except (Fault, KeyError, TypeError):
        refold.advance(size)  # says which event is damaged, if a hash shows it
        raise Fault(f"{log.book}: a filing or a close is damaged and cannot be read") from None
    verdict.filings = len(docket.revisions)
    verdict.closes = sum(kind == MONTH_CLOSED for _, kind, _ in closes)
    stale: list[str] = []
    has_kept = log.ledger.db.table("bank_progress").exists()
    kept = kept_position(log.ledger, log.book) if has_kept else 0

    def check_kept() -> None:
        if 0 < kept <= size:
            refold.keep_balances()
        stale.extend(_differences(log.ledger, refold.into, log.book, tables.BALANCES))

    # Each check, with the position up to which the book is folded first.
    checks: list[tuple[int, Callable[[], object]]] = [(kept, check_kept)]
    checks += [(w.position, partial(_check_witness, refold, w, verdict)) for w in witnesses]
    checks += _docket_checks(refold, docket)
    checks += [(at - 1, partial(closing.check_event, refold, at, m)) for at, _, m in closes]
    checks = sorted(checks, key=itemgetter(0))[::-1]
    while checks:
        position, check = checks.pop()  # so that what the filings share is freed after the last
        refold.advance(min(position, size))
        try:
            check()
        except Fault as fault:
            verdict.faults.append(str(fault))
        except (Refusal, KeyError, TypeError, ValueError) as cause:
            verdict.faults.append(
                f"{log.book}: event {position + 1} could not have been recorded: {cause}"
            )
        gc.collect(1)  # its figures, which refer to each other. Older objects are left unscanned
    refold.advance(size)
    verdict.position, verdict.root = size, refold.tree.root.hex()
    query = "SELECT min(position) FROM events WHERE book = ? AND position NOT BETWEEN 1 AND ?"
    if (stray := log.ledger.value(query, log.book, size)) is not None:
        raise Fault(f"{log.book}: event {stray} was inserted: the book ends at position {size}")
    checked = {*(entry.position for entry in docket.entries), *(at for at, *_ in closes)}
    records = Records(log, size, refold.into)
    for event_type in ACT_TYPES:
        for entry in records.entries(event_type, "", "9999"):
            if entry.position not in checked:
                raise Fault(
                    f"{log.book}: event {entry.position} is of a type that only costbank writes, "
                    "but was not written by costbank, and was not replayed"
                )
    return stale


def _import_faults(ledger: Ledger, fresh: Ledger, book: str) -> Iterator[str]:
    for (id,) in fresh.conn.execute("SELECT id FROM imported").fetchall():
        try:
            Imports(ledger).manifest(id)
        except Fault as fault:
            yield f"{book}: {fault}"


def _docket_checks(refold: Refold, docket: Docket) -> list[tuple[int, Callable[[], object]]]:
    check = partial(_check_docket_event, refold, docket, OnePass())
    return [(entry.position - 1, partial(check, entry)) for entry in docket.entries]


def _check_docket_event(refold: Refold, docket: Docket, one_pass: OnePass, entry: Entry) -> None:
    """Make the event again, from the events before it and what its author alone could say."""
    log, which = refold.log, f"{refold.log.book}: event {entry.position}"
    if entry.type == FILING_SUBMITTED:
        (filing,) = (each for each in docket.revisions if each.entry is entry)
        check_as_filed(log.book, filing, as_filed(refold, filing, one_pass)[1])
    elif entry.type != FILING_REQUESTED:
        kind = orders.Decision if entry.type == FILING_ORDERED else orders.Withdrawal
        acts.replay(refold, entry.position, kind, which)
    elif any(each.request is entry.data for each in docket.revisions):
        acts.replay(refold, entry.position, filings.Request, which)
    else:
        raise Refusal("it is a request that no filing follows")


def _act_of(event: Event) -> str:
    """How a paper names an act; or '' for any other event."""
    data = event["data"]
    if event["type"] == MONTH_CLOSED:
        return f"the close of {data['month']}"
    if event["type"] not in (FILING_SUBMITTED, FILING_ORDERED, FILING_WITHDRAWN):
        return ""
    filing = f"the filing through {data['through']}, revision {data['revision']}"
    if event["type"] == FILING_ORDERED:
        return f"the order {quoted(data['reference'])} on {filing}"
    return "the withdrawal of " * (event["type"] == FILING_WITHDRAWN) + filing


def _name_act(log: Log, witness: Witness, verdict: Verdict) -> None:
    if act := _act_of(log.at(witness.position)):
        verdict.confirmed.append(Confirmed(witness.position, act, True))
    # A root from before format 3 was printed on the next event. A newer act never prints it.
    for event in log.events(witness.position + 1, witness.position + 1):
        is_printed = not act or format_of(event["data"]) < 3
        if is_printed and "root" in event["data"] and (act := _act_of(event)):
            verdict.confirmed.append(Confirmed(event["position"], act, False))
            verdict.warnings.append(
                f"{log.book}: {act} follows these events and replays from them, but the root does "
                "not cover it, and so cannot bind it. Compare its figures with the paper's"
            )
    if not verdict.confirmed:
        verdict.warnings.append(
            f"{log.book}: no filing, close or order printed this root. If it is from such a paper, "
            "the book does not hold that act"
        )


def _check_witness(refold: Refold, witness: Witness, verdict: Verdict) -> None:
    book, size, root = refold.log.book, refold.tree.size, refold.tree.root.hex()
    if size < witness.position:
        raise Fault(
            f"{book}: the book has {size} events, but it once had {witness.position}: it was cut, "
            "unless that position is mistyped"
        )
    if root != witness.root:
        raise Fault(
            f"{book}: events 1 to {size} give the root {root}, not {witness.root}: "
            "the book does not begin with that history"
        )
    _name_act(refold.log, witness, verdict)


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
    yield from _differences(ledger, fresh, book, tables.FOLDED)


def _differences(ledger: Ledger, fresh: Ledger, book: str, names: Sequence[str]) -> Iterator[str]:
    for name in names:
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
