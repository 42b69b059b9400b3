"""Holding a ledger's tables, indexes, views and triggers against those of a new ledger.

Hashes cover what the rows hold. They cannot show that two columns have swapped names, or that a
table has lost the constraint that keeps a second row out.
"""

from collections.abc import Iterator

from costbank_events.errors import Fault
from costbank_ledger.ledger import Ledger
from costbank_projections import tables
from costbank_projections.read import open_ledger

Schema = dict[tuple[str, str], tuple[str, str]]
"""By kind and name, the table that an object belongs to and the SQL that made it."""


def _schema(ledger: Ledger) -> Schema:
    query = """SELECT type, name, tbl_name, sql FROM sqlite_schema
               WHERE sql IS NOT NULL AND tbl_name != '_sqlite_migrations'"""
    return {(kind, name): (table, sql) for kind, name, table, sql in ledger.conn.execute(query)}


def faults(ledger: Ledger, fresh: Ledger) -> Iterator[str]:
    """A user's own tables, views and indexes are no fault. A missing guard is only a warning."""
    found, right = _schema(ledger), _schema(fresh)
    ours = {table for table, _ in right.values()}
    for (kind, name), (table, sql) in right.items():
        is_lost = (kind, name) not in found
        if found.get((kind, name)) != (table, sql) and not (is_lost and kind == "trigger"):
            is_mendable = kind != "table" or name in tables.NAMES
            remedy = "run `costbank rebuild`" if is_mendable else "restore a backup"
            what = "is missing" if is_lost else "is not as costbank made it"
            yield f"the ledger's {kind} {name} {what}; {remedy}"
    for kind, name in found.keys() - right.keys():
        if kind == "trigger" and found[kind, name][0].lower() in ours:
            yield f"the ledger has a trigger that costbank did not make, {name!r}; drop it"


def missing_guards(ledger: Ledger) -> list[str]:
    """The triggers that keep events append-only, and that this ledger lacks."""
    with open_ledger(None) as fresh:
        return [name for kind, name in _schema(fresh).keys() - _schema(ledger) if kind == "trigger"]


def restore(ledger: Ledger) -> None:
    """Put back all that holds no data. Raises a `Fault` for whatever is then still wrong."""
    with open_ledger(None) as fresh:
        found = _schema(ledger)
        for (kind, name), made in _schema(fresh).items():
            if kind != "table" and found.get((kind, name)) != made:
                ledger.conn.execute(f"DROP {kind} IF EXISTS {name}")
                ledger.conn.execute(made[1])
        if left := list(faults(ledger, fresh)):
            raise Fault("\n".join(left))
