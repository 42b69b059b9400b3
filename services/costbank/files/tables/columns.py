"""The rows under a header, read once and held by column."""

import pickle
from array import array
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import lru_cache
from itertools import chain, islice, repeat, zip_longest
from typing import Any, Final, Generic, TypeVar

from costbank.files.formats.grid import Cell, Rows, text_of
from costbank.files.tables.header import Header

T = TypeVar("T")
_PART: Final = 4096


def parts_of(items: Iterable[T], size: int = _PART) -> Iterator[list[T]]:
    rest = iter(items)
    while part := list(islice(rest, size)):
        yield part


def each_once(read: Callable[..., T], *columns: Iterable[Any]) -> Iterator[T]:
    """As `map`, but cells that recur, as most do, are read only once."""
    return map(lru_cache(20_000)(read), *columns)


class Column(Generic[T]):
    """Packed, so that a table takes about as much memory as its file."""

    def __init__(self, cells: Iterable[T] = ()) -> None:
        self._parts = [pickle.dumps(part) for part in parts_of(cells)]
        self._unpacked: tuple[int, Sequence[T]] = (-1, ())

    def add(self, part: Sequence[T]) -> None:
        self._parts.append(pickle.dumps(part))

    def __iter__(self) -> Iterator[T]:
        return chain.from_iterable(map(pickle.loads, self._parts))

    def __getitem__(self, index: int) -> T:
        part, at = divmod(index, _PART)
        if self._unpacked[0] != part:
            self._unpacked = part, pickle.loads(self._parts[part])
        return self._unpacked[1][at]

    def having(self, *words: bytes) -> Iterator[tuple[int, T]]:
        """Each cell that holds one of these lower-case words, and others near it, by index."""
        for number, packed in enumerate(self._parts):
            if any(map(packed.lower().__contains__, words)):
                yield from enumerate(pickle.loads(packed), number * _PART)


class Body:
    """Without the empty rows, and those that repeat the header. A row is known by its index."""

    def __init__(self, header: Header) -> None:
        self.numbers = array("q")
        """Each row's number in the file."""
        self.long: set[int] = set()
        """The rows with more cells than the header."""
        self.columns = [Column[Cell]() for _ in header.titles]
        for part in parts_of(_lines(header)):
            numbers, rows = zip(*part, strict=True)
            before, width = len(self.numbers), len(header.titles)
            self.long.update(at for at, row in enumerate(rows, before) if len(row) > width)
            columns = list(zip_longest(*rows, fillvalue=""))
            self.columns += (Column(repeat("", before)) for _ in columns[len(self.columns) :])
            for column, cells in zip_longest(self.columns, columns, fillvalue=None):
                assert column is not None
                column.add(cells or [""] * len(rows))
            self.numbers.extend(numbers)

    def __len__(self) -> int:
        return len(self.numbers)

    def cells(self, index: int) -> list[Cell]:
        return [column[index] for column in self.columns]

    def texts(self, index: int) -> list[str]:
        return [cell for cell in self.cells(index) if isinstance(cell, str) and cell]

    def joined(self, columns: list[int]) -> Column[Cell]:
        if len(columns) == 1:
            return self.columns[columns[0]]
        return Column(map(_joined, *(self.columns[each] for each in columns)))


def _lines(header: Header) -> Rows:
    first, titles = header.cells[0], list(filter(None, header.cells))
    for number, cells in header.grid.rows():
        if number <= header.row or not any(cells):
            continue
        if cells[0] != first or titles != [" ".join(text_of(c).split()) for c in cells if c]:
            for column, last in header.merged:
                # A figure may stand under any part of a merged title.
                if (filled := [c for c in cells[column : last + 1] if c != ""]) and not filled[1:]:
                    cells[column : last + 1] = [*filled, *[""] * (last - column)]
            yield number, cells


def _joined(*cells: Cell) -> Cell:
    parts = [cell for cell in cells if cell != ""]
    broken = [part for part in parts if not text_of(part)]
    return broken[0] if broken else " ".join(map(text_of, parts))
