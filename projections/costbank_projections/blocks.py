"""Checking and summing a block of a book's stored events, apart from every other block."""

import sqlite3

from costbank_events.errors import Fault
from costbank_events.stored import read_stored
from costbank_ledger.log import ROWS_BETWEEN
from costbank_ledger.merkle import leaf_hash
from costbank_projections.cells import cell_of
from costbank_projections.fold import Block, Spans, Sums, trimmed


def checked_block(conn: sqlite3.Connection, book: str, first: int, last: int) -> Block:
    """Raises a `Fault` that locates the first damage."""
    rows = conn.execute(ROWS_BETWEEN, [book, max(1, first - 1), last])
    _, hashes, sums, entries, imported = block = Block(last, [], Sums(), [], Spans())
    expected, latest, is_attributed = first, "", False
    try:
        if first > 1 and (row := next(rows, None)):
            # Its own block checks it. Here it only says what the next event must follow.
            before = read_stored(row[3])
            latest, is_attributed = before["recorded"], "by" in before
        for position, source, id, body, stored_hash in rows:
            if position != expected:
                raise Fault("is missing")
            if leaf_hash(body) != stored_hash:
                raise Fault("does not match its hash: it was edited")
            event = read_stored(body)
            if event["position"] != position:
                raise Fault(f"was recorded at position {event['position']}: it was moved")
            data = event["data"]
            if event["id"] != id or event["source"] != source or data["book"] != book:
                raise Fault("is indexed under another book, source or id than its own")
            if event["recorded"] < latest:
                raise Fault("was recorded earlier than the event before it")
            if is_attributed and "by" not in event:
                raise Fault("does not say who recorded it, though the event before it does")
            latest, is_attributed = event["recorded"], "by" in event
            hashes.append(stored_hash)
            if cell := cell_of(event["type"], data):
                sums.add(cell, data, position)
            else:
                entries.append(trimmed(event))
            if "import" in event:
                imported.add(event["import"], position)
            expected += 1
    except Fault as fault:
        raise Fault(f"{book}: event {expected} {fault}") from None
    if expected <= last:
        raise Fault(f"{book}: events {expected} to {last} are missing")
    return block
