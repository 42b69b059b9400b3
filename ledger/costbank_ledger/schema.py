"""The ledger's format. A released migration never changes: a new format adds another."""

from typing import Final
from uuid import uuid4

from sqlite_utils import Database, Migrations

APPLICATION_ID: Final = int.from_bytes(b"CBNK")
FORMAT: Final = 3

migrations = Migrations("ledger")


def _append_only(db: Database, table: str, *keys: tuple[str, ...]) -> None:
    refuse = f"BEGIN SELECT RAISE(ABORT, '{table} are append-only'); END"
    db.execute(f"CREATE TRIGGER {table}_no_update BEFORE UPDATE ON {table} {refuse}")
    db.execute(f"CREATE TRIGGER {table}_no_delete BEFORE DELETE ON {table} {refuse}")
    # INSERT OR REPLACE deletes without firing the delete trigger, so inserts are guarded too.
    matches = (" AND ".join(f"{column} = NEW.{column}" for column in key) for key in keys)
    taken = " OR ".join(f"EXISTS (SELECT 1 FROM {table} WHERE {match})" for match in matches)
    # Before an insert, a rowid that SQLite is to choose reads -1. That saves one look-up.
    if db.table(table).use_rowid:
        taken += f" OR (NEW.rowid != -1 AND EXISTS (SELECT 1 FROM {table} WHERE rowid = NEW.rowid))"
    db.execute(f"CREATE TRIGGER {table}_no_replace BEFORE INSERT ON {table} WHEN {taken} {refuse}")


@migrations()
def format_1(db: Database) -> None:
    db.execute(
        """CREATE TABLE events (
            book TEXT NOT NULL,
            position INTEGER NOT NULL,
            source TEXT NOT NULL,
            id TEXT NOT NULL,
            body TEXT NOT NULL, -- the hashed bytes; the other columns only index them
            hash BLOB NOT NULL,
            UNIQUE (position, book), -- keys that differ in their first column compare faster
            UNIQUE (id, source, book)
        ) STRICT"""
    )
    _append_only(db, "events", ("book", "position"), ("book", "source", "id"))
    db.execute(
        """CREATE TABLE heads ( -- the book's Merkle tree after each append
            book TEXT NOT NULL,
            size INTEGER NOT NULL,
            peaks BLOB NOT NULL,
            PRIMARY KEY (book, size)
        ) STRICT, WITHOUT ROWID"""
    )
    _append_only(db, "heads", ("book", "size"))
    db.execute(
        """CREATE TABLE rejects (
            number INTEGER PRIMARY KEY,
            received TEXT NOT NULL,
            origin TEXT NOT NULL,
            key BLOB,
            value BLOB,
            headers TEXT NOT NULL,
            book TEXT NOT NULL,
            reason TEXT NOT NULL,
            awaits TEXT NOT NULL,
            status TEXT NOT NULL,
            resolution TEXT NOT NULL,
            copied INTEGER NOT NULL -- 0 while it waits in the dead-letter outbox
        ) STRICT"""
    )
    db.execute("CREATE INDEX open_rejects ON rejects (book, awaits) WHERE status = 'open'")
    db.execute("CREATE INDEX open_origins ON rejects (origin) WHERE status = 'open'")
    db.execute("CREATE INDEX outbox ON rejects (number) WHERE copied = 0")
    db.execute(
        """CREATE TABLE dismissals ( -- this ledger's, and those of the ledger that it copies
            number INTEGER PRIMARY KEY,
            origin TEXT NOT NULL,
            digest TEXT NOT NULL,
            resolution TEXT NOT NULL,
            UNIQUE (origin, digest)
        ) STRICT"""
    )
    db.execute(
        """CREATE TABLE offsets (
            topic TEXT NOT NULL,
            partition INTEGER NOT NULL,
            topic_id TEXT NOT NULL,
            next INTEGER NOT NULL,
            PRIMARY KEY (topic, partition)
        ) STRICT"""
    )
    db.execute(
        """CREATE TABLE tokens (
            name TEXT PRIMARY KEY,
            hash TEXT NOT NULL UNIQUE,
            role TEXT NOT NULL,
            book TEXT NOT NULL,
            party TEXT NOT NULL,
            created TEXT NOT NULL,
            revoked TEXT NOT NULL
        ) STRICT"""
    )
    db.execute("CREATE TABLE state (name TEXT PRIMARY KEY, value TEXT NOT NULL) STRICT")
    db.table("state").insert({"name": "ledger_id", "value": str(uuid4())})
    db.execute(f"PRAGMA application_id = {APPLICATION_ID}")
    db.execute("PRAGMA user_version = 1")


@migrations()
def format_2(db: Database) -> None:
    """It touches no event, so every book keeps its bytes and its roots."""
    # JSON: the books, sources and types to which a producer's token is limited.
    db.execute("ALTER TABLE tokens ADD COLUMN scope TEXT NOT NULL DEFAULT '{}'")
    db.execute(
        """CREATE TABLE imports ( -- this ledger's, and those of the ledger that it copies
            number INTEGER PRIMARY KEY,
            id TEXT NOT NULL UNIQUE, -- a hash of the manifest, which its events carry
            manifest TEXT NOT NULL
        ) STRICT"""
    )
    db.execute(
        """CREATE TABLE mappings ( -- kept from the import page
            book TEXT NOT NULL,
            name TEXT NOT NULL,
            text TEXT NOT NULL,
            PRIMARY KEY (book, name)
        ) STRICT"""
    )
    db.execute(
        """CREATE TABLE preparations ( -- filings and closes that wait for approval
            book TEXT NOT NULL,
            kind TEXT NOT NULL,
            month TEXT NOT NULL,
            request TEXT NOT NULL,
            prepared TEXT NOT NULL,
            PRIMARY KEY (book, kind)
        ) STRICT"""
    )
    # A rejected message goes on the feed again whenever `changes` has passed `fed`.
    db.execute("ALTER TABLE rejects ADD COLUMN changes INTEGER NOT NULL DEFAULT 1")
    db.execute("ALTER TABLE rejects ADD COLUMN fed INTEGER NOT NULL DEFAULT 0")
    db.execute("CREATE INDEX unfed_rejects ON rejects (number) WHERE changes > fed")
    db.execute("CREATE INDEX origins ON rejects (origin)")
    db.execute("PRAGMA user_version = 2")


@migrations()
def format_3(db: Database) -> None:
    """It touches no event. Its number keeps earlier releases from misreading the new ones."""
    # The writer and a mirror may each have made a token of one name, and both go on working.
    tokens = db.execute("SELECT * FROM tokens").fetchall()
    db.execute("DROP TABLE tokens")
    db.execute(
        """CREATE TABLE tokens (
            name TEXT NOT NULL,
            hash TEXT PRIMARY KEY,
            role TEXT NOT NULL,
            book TEXT NOT NULL,
            party TEXT NOT NULL,
            created TEXT NOT NULL,
            revoked TEXT NOT NULL,
            scope TEXT NOT NULL DEFAULT '{}',
            expires TEXT NOT NULL DEFAULT '' -- the last day on which it works, in UTC
        ) STRICT"""
    )
    db.conn.executemany("INSERT INTO tokens VALUES (?, ?, ?, ?, ?, ?, ?, ?, '')", tokens)
    db.execute("CREATE INDEX token_names ON tokens (name)")
    db.execute(
        """CREATE TABLE changes ( -- the last change to each token, mapping and preparation
            number INTEGER PRIMARY KEY AUTOINCREMENT,
            subject TEXT NOT NULL UNIQUE, -- JSON: the table's name, and then the row's key
            changed TEXT NOT NULL
        ) STRICT"""
    )
    db.execute(
        """INSERT INTO changes (subject, changed)
           SELECT json_array('tokens', hash), revoked FROM tokens
           UNION ALL SELECT json_array('mappings', book, name), '' FROM mappings
           UNION ALL SELECT json_array('preparations', book, kind), prepared FROM preparations"""
    )
    db.execute("PRAGMA user_version = 3")
