"""A ledger file: opening it, its transactions, and its few facts about itself."""

import json
import os
import sqlite3
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any, Self
from uuid import uuid4

from sqlite_utils import Database, Migrations

from costbank_events.errors import NotFound, Refusal
from costbank_ledger.background import BackgroundStatement
from costbank_ledger.schema import APPLICATION_ID, FORMAT, migrations

# Long enough to wait out another process's import of millions of events.
_BUSY_SECONDS = 600
_CLOCK_SLACK = timedelta(seconds=1)
_CACHE_KIB = 32_000


def timestamp(moment: datetime | None = None) -> str:
    """A time in UTC, now by default, in a fixed width so that text order is time order."""
    moment = moment or datetime.now(UTC)
    return moment.astimezone(UTC).isoformat(timespec="microseconds").replace("+00:00", "Z")


def this_month() -> str:
    return timestamp()[:7]


def is_busy(error: sqlite3.Error) -> bool:
    """Whether it only means that another process holds the write lock."""
    return getattr(error, "sqlite_errorcode", 0) & 0xFF == sqlite3.SQLITE_BUSY


def is_read_only(error: sqlite3.Error) -> bool:
    code = getattr(error, "sqlite_errorcode", 0) & 0xFF
    return code in (sqlite3.SQLITE_READONLY, sqlite3.SQLITE_CANTOPEN)


def create_private(path: Path) -> None:
    """An empty file that its owner alone can read. SQLite gives its log the same mode."""
    os.close(os.open(path, os.O_WRONLY | os.O_CREAT, 0o600))


class Ledger:
    """One connection to one ledger. With no path, a scratch ledger that vanishes on closing."""

    def __init__(
        self,
        path: Path | None,
        *,
        create: bool = False,
        extras: Sequence[Migrations] = (),
        migrated: Callable[["Ledger"], None] | None = None,
    ) -> None:
        """`migrated` is called in the transaction of any migration, at its end."""
        if path is not None and not path.exists():
            if not create:
                raise NotFound(f"there is no ledger at {path}; `costbank import` starts one")
            create_private(path)
        self.path = path
        self._connect(path or "")
        try:
            self._check(create=create or path is None)
            try:
                self._migrate([migrations, *extras], migrated)
            except sqlite3.OperationalError as error:
                if not is_read_only(error):
                    raise
                # An older ledger on read-only media is migrated in a copy, and stays read-only.
                self.work_on_a_copy()
                self._migrate([migrations, *extras], migrated)
                self.conn.execute("PRAGMA query_only = 1")
        except BaseException:
            self._conn.close()
            raise

    def _connect(self, path: Path | str) -> None:
        self._conn = sqlite3.connect(
            path, timeout=_BUSY_SECONDS, isolation_level=None, check_same_thread=False
        )
        self._conn.create_function("exact_sum", 2, lambda a, b: str(int(a) + int(b)))
        self._background = BackgroundStatement(self._conn)
        self._db = Database(self._conn, execute_plugins=False)

    def work_on_a_copy(self) -> None:
        """From now on, use a copy that vanishes on closing. The file is left as it is."""
        with closing(self.conn) as original:
            self._connect("")
            original.backup(self._conn)

    @property
    def conn(self) -> sqlite3.Connection:
        """Ask for it at each use, and never keep it: asking waits for `execute_in_background`."""
        self._background.settle()
        return self._conn

    @property
    def db(self) -> Database:
        self._background.settle()
        return self._db

    def execute_in_background(self, sql: str, args: Sequence[object]) -> None:
        """Start a write within `writing`, and return. Its failure surfaces at the next use."""
        self._background.execute(sql, args)

    def _check(self, *, create: bool) -> None:
        with self.reading():
            is_ours = self.value("PRAGMA application_id") == APPLICATION_ID
            is_empty = not self.value("SELECT count(*) FROM sqlite_schema")
            found = self.value("PRAGMA user_version")
        if not is_ours and not (is_empty and create):
            raise Refusal(f"{self.path} is not a costbank ledger")
        if found > FORMAT:
            raise Refusal(
                f"{self.path} has format {found}, and this costbank reads up to {FORMAT}: upgrade"
            )
        self.conn.execute("PRAGMA synchronous = FULL")
        self.conn.execute(f"PRAGMA cache_size = -{_CACHE_KIB}")
        if is_empty:
            self.conn.execute("PRAGMA page_size = 8192")

    def _migrate(
        self, sets: Sequence[Migrations], migrated: Callable[["Ledger"], None] | None
    ) -> None:
        if any(each.pending(self.db) for each in sets):
            with self.writing():
                for each in sets:
                    each.apply(self.db)
                if migrated:
                    migrated(self)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._background.close()
        self._conn.close()

    def wait_briefly(self) -> None:
        """Give up on another process's lock after a second, for a caller that will try again."""
        self.conn.execute("PRAGMA busy_timeout = 1000")

    def value(self, sql: str, *args: object) -> Any:
        """The first column of a query's first row, or None."""
        row = self.conn.execute(sql, args).fetchone()
        return row[0] if row else None

    @contextmanager
    def reading(self) -> Iterator[None]:
        """Every query inside sees the same moment, whoever writes meanwhile."""
        with self.db.atomic(), self._settled():
            yield

    @contextmanager
    def writing(self) -> Iterator[None]:
        """One durable transaction. The lock is taken first, so what is read stays true."""
        if self.conn.in_transaction:
            with self.db.atomic(), self._settled():
                yield
            return
        if self.path is not None:
            self.conn.execute("PRAGMA journal_mode = WAL")
            self.conn.execute("PRAGMA journal_size_limit = 67108864")
        self.conn.execute("BEGIN IMMEDIATE")
        try:
            with self._settled():
                yield
            self.db.commit()
        except BaseException:
            self.db.rollback()
            raise

    @contextmanager
    def _settled(self) -> Iterator[None]:
        """No transaction ends, either way, with a statement still under way."""
        try:
            yield
        finally:
            self._background.settle()

    def state(self, name: str) -> str:
        return self.value("SELECT value FROM state WHERE name = ?", name) or ""

    def set_state(self, name: str, value: str) -> None:
        self.db.table("state").upsert({"name": name, "value": value}, pk="name")

    def json_state(self, name: str) -> dict[str, Any]:
        return dict(json.loads(self.state(name) or "{}"))

    def update_state(self, name: str, /, **changes: object) -> None:
        self.set_state(name, json.dumps(self.json_state(name) | changes, sort_keys=True))

    def books(self) -> list[str]:
        # Steps from book to book through the index, rather than reading every head.
        names: list[str] = []
        query = "SELECT min(book) FROM heads WHERE book > ?"
        while name := self.value(query, names[-1] if names else ""):
            names.append(name)
        return names

    def back_up(self, target: Path) -> None:
        """Copy one consistent moment to a new file, while others go on writing."""
        if target.exists():
            raise Refusal(f"{target} exists; a backup never overwrites")
        partial = target.with_name(f".{target.name}.{uuid4().hex}")
        try:
            create_private(partial)
            with closing(sqlite3.connect(partial)) as copy:
                self.conn.backup(copy)
                # A ledger that has read Kafka has a feed, which by then may hold more than this.
                with copy:
                    copy.execute(
                        """INSERT INTO state SELECT 'role', 'backup' FROM offsets WHERE true LIMIT 1
                           ON CONFLICT DO UPDATE SET value = 'backup' WHERE value = ''"""
                    )
                # One file with no log beside it, so that it opens from read-only media.
                copy.execute("PRAGMA journal_mode = DELETE")
            with partial.open("rb+") as written:
                os.fsync(written.fileno())
            partial.rename(target)
        except (sqlite3.Error, OSError) as error:
            cause = error.strerror if isinstance(error, OSError) else error
            raise Refusal(
                f"the backup {target} could not be written: {cause}. The ledger is unchanged"
            ) from None
        finally:
            partial.unlink(missing_ok=True)


def clock_warning(book: str, recorded: str, clock: str) -> str:
    """For a book whose last event is stamped later than the clock says it is; or else ''."""
    ahead = datetime.fromisoformat(recorded) - datetime.fromisoformat(clock)
    if ahead < _CLOCK_SLACK:
        return ""
    return (
        f"{book}: its last event is stamped {recorded[:19]}Z, but the clock says {clock[:19]}Z. "
        "One of the two is wrong. Stamps never go back, so until the clock passes it new events "
        "get that stamp, and --as-of a time leaves them out. Use --as-of a position"
    )
