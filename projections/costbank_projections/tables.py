"""The projections' tables. A released migration never changes: a new shape adds another."""

from typing import Final

from sqlite_utils import Database, Migrations

from costbank_events.models import FILING_SUBMITTED, ParameterSet
from costbank_projections.views import VIEWS
from costbank_tariffs.records import Cell

LIVE: Final = 0
"""The `snapshot` of the totals that follow the book's head."""

CELL_COLUMNS: Final = ", ".join(f'"{name}"' for name in Cell._fields)
TOTAL_COLUMNS: Final = f"{CELL_COLUMNS}, cents, watt_hours, events, first, last"
# A query must spell these as the indexes do.
PARTY, NAME, POOL = (
    f"coalesce(json_extract(data, '$.{n}'), '')" for n in ("party", "name", "pool")
)

_SHAPES_1: Final = {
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
_SHAPES_2: Final = {
    "bank_months": "book TEXT, month TEXT, statement TEXT, carried TEXT, PRIMARY KEY (book, month)",
    # `cents` is text only for a balance that passes 64 bits.
    "bank_balances": """
        book TEXT, month TEXT, party TEXT, pool TEXT, figure TEXT, cents ANY,
        PRIMARY KEY (book, month, party, pool, figure)""",
    "bank_rates": """
        book TEXT, month TEXT, party TEXT, pool TEXT, figure TEXT, value TEXT, unit TEXT,
        PRIMARY KEY (book, month, party, pool, figure)""",
    "bank_progress": "book TEXT PRIMARY KEY, position INTEGER, basis TEXT",
}
_IMPORTED: Final = {
    "imported": """
        book TEXT, id TEXT, first INTEGER, last INTEGER, events INTEGER, PRIMARY KEY (book, id)"""
}
FOLDED: Final = (*_SHAPES_1, *_IMPORTED)
"""These move in the transaction that appends."""
BALANCES: Final = tuple(_SHAPES_2)
"""These are computed from those, and may be a moment behind."""
NAMES: Final = (*FOLDED, *BALANCES)

migrations = Migrations("projections")


@migrations()
def projections_1(db: Database) -> None:
    for name, shape in _SHAPES_1.items():
        db.table(name).drop(ignore=True)
        db.execute(f"CREATE TABLE {name} ({shape}) STRICT, WITHOUT ROWID")


@migrations()
def projections_2(db: Database) -> None:
    """It folds no event again, so `verify` still finds whatever was wrong with the old tables."""
    for name, shape in (_SHAPES_1 | _SHAPES_2 | _IMPORTED).items():
        db.execute(f"CREATE TABLE IF NOT EXISTS {name} ({shape}) STRICT, WITHOUT ROWID")
    db.execute(
        "UPDATE entries SET data = json_remove(data, '$.figures') WHERE type = ?",
        [FILING_SUBMITTED],
    )
    db.execute(f"CREATE INDEX entries_by_party ON entries (book, {PARTY}, type, month)")
    db.execute(
        f"""CREATE INDEX settings ON entries (book, {NAME}, {PARTY}, {POOL}, month, position)
            WHERE type = '{ParameterSet.type}'"""
    )
    db.execute(
        f"""CREATE INDEX totals_by_party ON totals (book, party, type, month)
            WHERE snapshot = {LIVE}"""
    )
    db.execute("CREATE INDEX entries_by_position ON entries (book, position)")
    db.execute("CREATE INDEX reversals_by_position ON reversals (book, position)")
    db.execute(f"CREATE INDEX totals_by_position ON totals (book, last) WHERE snapshot = {LIVE}")
    for name, query in VIEWS.items():
        db.execute(f"DROP VIEW IF EXISTS {name}")
        db.execute(f"CREATE VIEW {name} AS {query}")


@migrations()
def projections_3(db: Database) -> None:
    """Every tariff has new rules, so the kept balances are computed again."""
    for name in BALANCES:
        db.execute(f"DELETE FROM {name}")


def recreate(db: Database) -> None:
    """Empty tables of the present shape."""
    for name in NAMES:
        db.table(name).drop(ignore=True)
    projections_1(db)
    projections_2(db)
