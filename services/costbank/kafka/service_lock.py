"""The lock that a service holds while it writes its ledger's feed.

Of several services on one file, one does. The others, and commands, would only fence it.
"""

import sqlite3
from contextlib import closing
from pathlib import Path

from costbank_ledger.ledger import create_private, is_busy


def _file_of(ledger: Path) -> Path:
    return Path(f"{ledger.resolve()}-service")


def _can(lock: sqlite3.Connection, statement: str) -> bool:
    try:
        lock.execute(statement)
    except sqlite3.OperationalError as error:
        if not is_busy(error):
            raise
        return False
    return True


class ServiceLock:
    def __init__(self, ledger: Path) -> None:
        create_private(_file_of(ledger))
        # Long enough to wait out a command that is only looking.
        self._lock = sqlite3.connect(_file_of(ledger), timeout=0.2, isolation_level=None)

    def take(self) -> bool:
        return self._lock.in_transaction or _can(self._lock, "BEGIN EXCLUSIVE")

    def close(self) -> None:
        self._lock.close()


def is_served(ledger: Path) -> bool:
    if not _file_of(ledger).exists():
        return False
    with closing(sqlite3.connect(_file_of(ledger), timeout=0)) as lock:
        return not _can(lock, "SELECT count(*) FROM sqlite_schema")
