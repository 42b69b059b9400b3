"""Checking files for `publish`. Nothing is sent until all of them have been read."""

import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager, nullcontext
from typing import Any

import orjson

from costbank.files.diagnostics import Diagnostics
from costbank.files.recording.importing import Job
from costbank.files.recording.reader import Reader, spot_of
from costbank.usecases.recording.book_writer import check_same
from costbank_events.errors import Refusal
from costbank_events.event import Event, canonical
from costbank_ledger.ledger import Ledger
from costbank_projections.read import open_ledger


class Spool:
    """Checked events on disk, in order."""

    def __init__(self, conn: sqlite3.Connection) -> None:
        self._conn = conn
        self.receipt: dict[str, Any] = {}
        conn.execute("CREATE TABLE spool (book, source, id, body, UNIQUE (book, source, id))")

    def add(self, event: Event) -> None:
        identity = [event["data"]["book"], event["source"], event["id"]]
        insert = "INSERT INTO spool VALUES (?, ?, ?, ?) ON CONFLICT DO NOTHING"
        if not self._conn.execute(insert, [*identity, canonical(event)]).rowcount:
            query = "SELECT body FROM spool WHERE book = ? AND source = ? AND id = ?"
            check_same(event, orjson.loads(self._conn.execute(query, identity).fetchone()[0]))

    def __iter__(self) -> Iterator[Event]:
        rows = self._conn.execute("SELECT body FROM spool ORDER BY rowid")
        return (orjson.loads(body) for (body,) in rows)


@contextmanager
def checked(job: Job, ledger: Ledger | None) -> Iterator[Spool]:
    """The files' events. A ledger, if there is one, gives parties' names and earlier exports."""
    if job.on_change in ("replace", "correct") and not ledger:
        raise Refusal(
            f"--{job.on_change} needs the ledger or a mirror of it, to see the earlier rows"
        )
    diagnostics, read = Diagnostics(job.notify), 0
    with (
        closing(sqlite3.connect("")) as conn,
        nullcontext(ledger) if ledger else open_ledger(None) as known,
    ):
        spool, reader = Spool(conn), Reader(known, job.mapping, diagnostics)
        reader.open(job.paths)
        for _, batch in reader.batches(job.export()):
            for event, origin in batch:
                try:
                    spool.add(event)
                except Refusal as refusal:
                    diagnostics.problem(spot_of(origin, refusal.field), refusal)
            read += len(batch)
            job.progress(read)
        for table in (each.name for each in reader.tables if not (ledger or each.has_ids)):
            job.notify(
                f"{table}: the rows have no ids, and with no ledger here to compare them with, a "
                "row changed since an earlier export would count twice; --ledger names one"
            )
        reader.receipt.check_total(job.expected_total, diagnostics)
        diagnostics.raise_any("nothing was published")
        spool.receipt = reader.receipt.as_json()
        yield spool
