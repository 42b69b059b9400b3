"""Marking each imported event with its import, its file and its row."""

from collections.abc import Sequence
from contextlib import suppress
from hashlib import file_digest
from itertools import count
from pathlib import Path

from costbank.files.diagnostics import Diagnostics, Spot
from costbank.usecases.recording.intake import Offer
from costbank_ledger.imports import Manifest, id_of


class Provenance:
    def __init__(self, paths: Sequence[Path]) -> None:
        self._names: dict[Path, str] = {}
        self._states: dict[Path, tuple[int, int]] = {}
        digests: dict[str, str] = {}
        for path in dict.fromkeys(paths):
            stem = path.name.encode(errors="backslashreplace").decode()
            names = (stem if n == 1 else f"{stem} ({n})" for n in count(1))
            self._names[path] = name = next(each for each in names if each not in digests)
            # A file that cannot be read is reported by whoever reads it.
            with suppress(OSError):
                if path.is_file():
                    self._states[path] = _state(path)
                    with path.open("rb") as file:
                        digests[name] = file_digest(file, "sha256").hexdigest()
        self.digests = digests
        self.manifest = self.id = ""

    def name(self, report: str, columns: Sequence[str]) -> None:
        """Before any event is marked."""
        self.manifest = Manifest(self.digests, report, columns).salted()
        self.id = id_of(self.manifest)

    def mark(self, batch: list[Offer], path: Path, sheet: str) -> None:
        id, name = self.id, self._names[path]
        for event, (_, row) in batch:
            event["import"], event["file"] = id, name
            if row:
                event["row"] = row
            if sheet:
                event["sheet"] = sheet

    def check_unchanged(self, diagnostics: Diagnostics) -> None:
        for path, state in self._states.items():
            if not path.exists() or _state(path) != state:
                diagnostics.problem(Spot(str(path)), "the file changed while it was being read")


def _state(path: Path) -> tuple[int, int]:
    status = path.stat()
    return status.st_size, status.st_mtime_ns
