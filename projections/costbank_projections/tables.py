"""The projections' tables. A change to their shape needs a migration that rebuilds them."""

from typing import Final

from sqlite_utils import Database, Migrations

from costbank_tariffs.records import Cell

LIVE: Final = 0
"""The `snapshot` of the totals that follow the book's head."""

CELL_COLUMNS: Final = ", ".join(f'"{name}"' for name in Cell._fields)
TOTAL_COLUMNS: Final = f"{CELL_COLUMNS}, cents, watt_hours, events, first, last"

_SHAPES: Final = {
    # Sums are text because a sum of valid amounts can pass 64 bits.
    "totals": f"""
        book TEXT, snapshot INTEGER, type TEXT, month TEXT, party TEXT, pool TEXT, kind TEXT,
        component TEXT, "to" TEXT, account TEXT, resource TEXT, fixed INTEGER, has_kwh INTEGER,
        cents TEXT, watt_hours TEXT, events INTEGER, first INTEGER, last INTEGER,
        PRIMARY KEY (book, snapshot, {CELL_COLUMNS})""",
    "entries": """
        book TEXT, type TEXT, month TEXT, position INTEGER, data TEXT,
        PRIMARY KEY (book, type, month, position)""",
    "reversals": "book TEXT, target INTEGER, position INTEGER, PRIMARY KEY (book, target)",
    "progress": "book TEXT PRIMARY KEY, position INTEGER",
}
NAMES: Final = tuple(_SHAPES)

migrations = Migrations("projections")


@migrations(name="projections_1")
def recreate(db: Database) -> None:
    for name, shape in _SHAPES.items():
        db.table(name).drop(ignore=True)
        db.execute(f"CREATE TABLE {name} ({shape}) STRICT, WITHOUT ROWID")
