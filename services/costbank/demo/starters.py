"""The starter clauses, each with invented events."""

import tomllib
from pathlib import Path

from costbank_events.errors import Refusal, quoted, unknown

FOLDER = Path(__file__).parent / "clauses"
WORKBOOK = Path(__file__).parent / "larkmoor-pca.xlsx"
NAMES = sorted(path.stem for path in FOLDER.glob("*.toml"))


def _read(name: str, suffix: str) -> str:
    if name not in NAMES:
        raise Refusal(f"{unknown('example', name, NAMES)}. There are {', '.join(NAMES)}")
    return (FOLDER / f"{name}{suffix}").read_text("utf-8")


def text(name: str) -> str:
    """A starter's clause file."""
    return _read(name, ".toml")


def events(name: str, book: str) -> str:
    """As CSV, for that book."""
    if not book.replace("-", "").replace("_", "").replace(".", "").isalnum():
        raise Refusal(f"{quoted(book)} cannot be a book's id")
    header, *rows = _read(name, ".csv").splitlines(keepends=True)
    return "".join([f"book,{header}", *(f"{book},{row}" for row in rows)])


def listed() -> list[dict[str, str]]:
    """Each starter's name and title."""
    return [{"name": name, "title": tomllib.loads(text(name))["title"]} for name in NAMES]
