"""Whether this copy of a ledger is the writer. Every write, however it comes, asks here.

The role is stored. The service and the commands keep it true by reading the feed.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Final

from costbank_events.errors import Conflict
from costbank_ledger.ledger import Ledger

READ_ONLY: Final = {
    "mirror": "this ledger is a read-only mirror; `costbank promote` makes it writable",
    "backup": (
        "this backup may be behind its feed. `costbank serve` lets it catch up; "
        "if Kafka is gone for good, `costbank promote` makes it writable as it is"
    ),
    "fenced": (
        "another copy of this ledger has become the writer, so this one is read-only. "
        "`costbank salvage` saves any events that only this one holds"
    ),
}


def role(ledger: Ledger) -> str:
    """One of `READ_ONLY`, or '' for a copy that takes writes."""
    return ledger.state("role")


def check_writer(ledger: Ledger, *also: str) -> None:
    """Refuse unless this copy is the writer, or has one of these roles."""
    if (own := role(ledger)) and own not in also:
        raise Conflict(READ_ONLY[own])


@contextmanager
def as_writer(ledger: Ledger, *also: str) -> Iterator[None]:
    """One write transaction, if `check_writer` allows it."""
    with ledger.writing():
        check_writer(ledger, *also)
        yield
