"""Telling a workbook from delimited text, by content and not by name."""

from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path

from costbank.files.formats.delimited import delimited_grids
from costbank.files.formats.grid import Grid

_ZIP, _OLE = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"


def grids_of(
    path: Path, encoding: str, sheet: str, cleanup: ExitStack, notify: Callable[[str], None]
) -> list[list[Grid]]:
    """The tables in a file, each as the ways in which it might be read."""
    with path.open("rb") as file:
        is_workbook = file.read(4) in (_ZIP, _OLE)
    if not is_workbook:
        return [delimited_grids(path, encoding, notify)]
    from costbank.files.formats.workbook import workbook_grids  # slow to import

    return [[grid] for grid in workbook_grids(path, sheet, cleanup, notify)]
