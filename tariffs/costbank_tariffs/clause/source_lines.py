"""On which line of a TOML text each key stands. The parser does not say."""

import re

from costbank_tariffs.clause.model import Path

_KEY = r"""(?:[\w-]+|"[^"\n]*"|'[^'\n]*')"""
_DOTTED = rf"{_KEY}(?:\s*\.\s*{_KEY})*"
_HEADER = re.compile(rf"\s*\[\[?\s*({_DOTTED})\s*\]")
_ASSIGNMENT = re.compile(rf"\s*({_DOTTED})\s*=\s*(.*)")


def _path(dotted: str) -> Path:
    return tuple(part.strip("\"'") for part in re.findall(_KEY, dotted))


class SourceLines:
    def __init__(self, text: str) -> None:
        self._lines: dict[Path, int] = {}
        self._starts_below: set[Path] = set()
        table: Path = ()
        open_quotes = ""
        for number, line in enumerate(text.split("\n"), 1):
            if open_quotes:
                open_quotes = "" if open_quotes in line else open_quotes
            elif header := _HEADER.match(line):
                self._note(table := _path(header[1]), number)
            elif assignment := _ASSIGNMENT.match(line):
                self._note(path := table + _path(assignment[1]), number)
                value = assignment[2].strip()
                if value[:3] in ('"""', "'''") and value.count(value[:3]) == 1:
                    open_quotes = value[:3]
                    self._starts_below |= {path} if len(value) == 3 else set()

    def _note(self, path: Path, number: int) -> None:
        for end in range(1, len(path) + 1):
            self._lines.setdefault(path[:end], number)

    def of(self, path: Path, before: str = "") -> int:
        """The key's line, or else its table's. `before` is its value up to the place meant."""
        if path in self._lines and before:
            return self._lines[path] + (path in self._starts_below) + before[:-1].count("\n")
        while path and path not in self._lines:
            path = path[:-1]
        return self._lines.get(path, 1)
