"""Which files each import read, and of which report.

An event names its import by a hash of this record, so the root covers the files' SHA-256 too. The
event does not hold them itself: a member could use one to test guesses at the file's other rows.
"""

from collections.abc import Iterable, Mapping, Sequence
from hashlib import sha256
from secrets import token_urlsafe
from typing import NamedTuple

import orjson

from costbank_events.errors import Fault
from costbank_ledger.ledger import Ledger


class Manifest(NamedTuple):
    files: Mapping[str, str]
    """Each file's SHA-256, by its name."""
    report: str = ""
    columns: Sequence[str] = ()
    """The titles that a mapping read, by which two reports with no names are told apart."""

    def salted(self) -> str:
        """As it is stored."""
        said = {"report": self.report, "columns": self.columns}
        manifest = {"files": self.files, "salt": token_urlsafe(15)}
        manifest |= {name: value for name, value in said.items() if value}
        return orjson.dumps(manifest, option=orjson.OPT_SORT_KEYS).decode()


def id_of(manifest: str) -> str:
    return sha256(manifest.encode()).hexdigest()[:20]


class Imports:
    def __init__(self, ledger: Ledger) -> None:
        self._ledger = ledger

    def add(self, manifest: str) -> None:
        insert = "INSERT INTO imports VALUES (NULL, ?, ?) ON CONFLICT DO NOTHING"
        self._ledger.conn.execute(insert, [id_of(manifest), manifest])

    def manifest(self, id: str) -> str:
        manifest: str = self._ledger.value("SELECT manifest FROM imports WHERE id = ?", id) or ""
        if id_of(manifest) != id:
            raise Fault(f"the record of the files of import {id} is missing, or was changed")
        return manifest

    def read(self, id: str) -> Manifest:
        stored = orjson.loads(self.manifest(id))
        return Manifest(stored["files"], stored.get("report", ""), stored.get("columns", ()))

    def after(self, number: int) -> Iterable[tuple[int, str]]:
        query = "SELECT number, manifest FROM imports WHERE number > ? ORDER BY number"
        return self._ledger.conn.execute(query, [number]).fetchall()
