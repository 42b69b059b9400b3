"""Running one statement on another core while Python prepares the next."""

import sqlite3
from collections.abc import Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from threading import Event


class BackgroundStatement:
    """At most one statement is under way, and `settle` must precede any other use of the
    connection. So statements run in the order given, and none fails unseen."""

    def __init__(self, conn: sqlite3.Connection) -> None:
        self._conn = conn
        self._thread = ThreadPoolExecutor(1, "sqlite")
        self._running: Future[None] | None = None

    def execute(self, sql: str, args: Sequence[object]) -> None:
        self.settle()
        started = Event()

        def run() -> None:
            started.set()
            self._conn.execute(sql, args).close()

        self._running = self._thread.submit(run)
        # Waiting hands the interpreter to that thread, which hands it back on entering SQLite.
        started.wait()

    def settle(self) -> None:
        """Wait for the statement, and raise what it raised."""
        if self._running:
            error = self._running.exception()
            self._running = None
            if error:
                raise error

    def close(self) -> None:
        self._thread.shutdown()
