"""A ledger file: opening it, its transactions, and its few facts about itself."""

import json
import os
import sqlite3
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any, Literal, Self
from urllib.parse import quote
from uuid import uuid4

from sqlite_utils import Database, Migrations

from costbank_events.errors import NotFound, Refusal
from costbank_ledger.schema import APPLICATION_ID, FORMAT, migrations

# Long enough to wait out another process's import of millions of events.
_BUSY_SECONDS = 600
_CLOCK_SLACK = timedelta(seconds=1)
_CACHE_KIB = 32_000

IfOlder = Literal["migrate", "copy", "leave"]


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


def _log_of(path: Path) -> Path:
    return Path(f"{path.resolve()}-wal")


def _stamp(path: Path) -> tuple[int, ...]:
    """Empty if the file is absent or empty, as a log is that only readers have opened."""
    try:
        found = path.stat()
    except FileNotFoundError:
        return ()
    return (found.st_ino, found.st_size, found.st_mtime_ns) if found.st_size else ()


def read_only_uri(path: Path | str) -> str:
    """SQLite refuses what `Path.as_uri` gives for a file on a Windows share."""
    return f"file:{quote(os.fsencode(path), safe='')}?mode=ro"


def _connect(path: Path | str, **options: Any) -> sqlite3.Connection:
    conn: sqlite3.Connection = sqlite3.connect(
        path, timeout=_BUSY_SECONDS, isolation_level=None, check_same_thread=False, **options
    )
    conn.create_function("exact_sum", 2, lambda a, b: str(int(a) + int(b)))
    return conn


class Ledger:
    """One connection to one ledger. With no path, a scratch ledger that vanishes on closing."""

    def __init__(
        self,
        path: Path | None,
        *,
        create: bool = False,
        extras: Sequence[Migrations] = (),
        migrated: Callable[["Ledger"], None] | None = None,
        if_older: IfOlder = "migrate",
    ) -> None:
        """`migrated` is called in the transaction of any migration, at its end.

        A file of an older format is migrated; or read through a migrated copy; or left in its
        format, in which it is good only for `back_up`.
        """
        if path is not None and not path.exists():
            if not create:
                raise NotFound(f"there is no ledger at {path}; `costbank import` starts one")
            create_private(path)
        self.path = path
        self.before_commit: Callable[[], None] = lambda: None
        """Called last in each write transaction. If it raises, nothing is written."""
        self._found_at = path and path.absolute()  # the caller may change its folder
        self._extras, self._migrated = extras, migrated
        # While a copy stands in for an older file, the file's version when it was copied.
        self._copied: tuple[object, ...] = ()
        has_log = path is not None and bool(_stamp(_log_of(path)))
        self._use(_connect(path or ""))
        try:
            self._check(create=create or path is None)
            if not self._is_older():
                return
            if if_older == "migrate":
                self._migrate_if_writable()
                return
            if has_log:
                self._reopen_read_only()
            if if_older == "copy":
                self._read_through_a_copy()
        except BaseException:
            self.__exit__()
            raise

    def _use(self, conn: sqlite3.Connection) -> None:
        self.conn = conn
        self.db = Database(conn, execute_plugins=False)

    def _reopen_read_only(self) -> None:
        """The last connection to close would move a killed writer's log into the file."""
        assert self.path
        with closing(self.conn):
            self._use(_connect(read_only_uri(self.path.resolve()), uri=True))
            self._check(create=False)

    def _migrate_if_writable(self) -> None:
        try:
            self._migrate()
        except sqlite3.OperationalError as error:
            if not is_read_only(error):
                raise
            self._read_through_a_copy()

    def _read_through_a_copy(self) -> None:
        """Migrate a copy of the file, and let nothing write to it, since that would be lost."""
        # Asked first, so that a write during the copying leads to another copy.
        version = self._version()
        self.work_on_a_copy()
        self._migrate()
        self.conn.execute("PRAGMA query_only = 1")
        self._copied = version

    def _version(self) -> tuple[object, ...]:
        """It changes when the file does. The counts make up for a coarse clock."""
        assert self.path
        stamps = _stamp(self.path), _stamp(_log_of(self.path))
        events = self.db.table("events").exists() and self.value("SELECT max(rowid) FROM events")
        return *stamps, events, self.value("PRAGMA schema_version")

    def _file(self, if_older: IfOlder = "leave") -> "Ledger":
        path = self._found_at
        return Ledger(path, extras=self._extras, migrated=self._migrated, if_older=if_older)

    def _follow_the_file(self) -> None:
        """Copy it again if it has changed; or go back to it, if it has been migrated."""
        with self._file() as file:
            if file._version() == self._copied:
                return
        fresh = self._file("copy")
        self.__exit__()
        self.conn, self.db, self._copied = fresh.conn, fresh.db, fresh._copied

    def work_on_a_copy(self) -> None:
        """From now on, use a copy that vanishes on closing. The file is left as it is."""
        if self._copied:
            self.conn.execute("PRAGMA query_only = 0")  # it is a copy already
            return
        with closing(self.conn) as original:
            self._use(_connect(""))
            original.backup(self.conn)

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

    def _is_older(self) -> bool:
        return any(each.pending(self.db) for each in (migrations, *self._extras))

    def _migrate(self) -> None:
        with self.writing():
            for each in (migrations, *self._extras):
                each.apply(self.db)
            if self._migrated:
                self._migrated(self)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.conn.close()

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
        if self._copied and not self.conn.in_transaction:
            self._follow_the_file()
        with self.db.atomic():
            yield

    @contextmanager
    def writing(self) -> Iterator[None]:
        """One durable transaction. The lock is taken first, so what is read stays true."""
        if self.conn.in_transaction:
            with self.db.atomic():
                yield
            return
        if self.path is not None:
            self.conn.execute("PRAGMA journal_mode = WAL")
            self.conn.execute("PRAGMA journal_size_limit = 67108864")
        self.conn.execute("BEGIN IMMEDIATE")
        try:
            yield
            self.before_commit()
            self.db.commit()
        except BaseException:
            self.db.rollback()
            raise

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
        """Copy one consistent moment to a new file, in the file's format, while others write."""
        if self._copied:
            with self._file() as file:
                return file.back_up(target)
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
