"""Reading a workbook's formulas, and putting each into the words of a clause. None is ever run."""

import re
import warnings
from collections.abc import Iterator
from contextlib import closing
from decimal import Decimal
from pathlib import Path
from typing import Any, Final, NamedTuple

import openpyxl
from openpyxl.formula import Tokenizer
from openpyxl.formula.tokenizer import Token, TokenizerError
from openpyxl.utils.cell import range_boundaries

from costbank.files.worksheets.layout import Cells, Layout, Series, Spot, number_in
from costbank_events import months
from costbank_events.errors import Refusal
from costbank_tariffs.clause import formula, limits

SLOT: Final = "#"
_SAME: Final = ("SUM", "MIN", "MAX", "AVERAGE", "ABS", "IF", "AND", "OR", "NOT")
_ROUNDINGS: Final = ("ROUND", "ROUNDDOWN", "ROUNDUP")
_CELL: Final = r"\$?[A-Za-z]{1,3}\$?[0-9]{1,7}"
_MOST_CELLS: Final = 2000
_MOST_STEPS: Final = 2000
_DEEPEST: Final = 8


class Formulas(NamedTuple):
    texts: dict[Spot, str]
    formats: dict[Spot, str]
    names: dict[str, str]
    """What each defined name stands for, by the name in capitals."""


def read_formulas(path: Path, layout: Layout) -> Formulas:
    """Of the cells for which `layout` has saved values."""
    found = Formulas({}, {}, {})
    try:
        # Given a file and not a path, the library does not mind what the name ends with.
        with path.open("rb") as file, warnings.catch_warnings(action="ignore"):
            book = openpyxl.load_workbook(file, read_only=True, keep_links=False)
            with closing(book):
                for name, cells in layout.sheets.items():
                    _read_sheet(book[name], cells, found)
                    local = book[name].defined_names
                    found.names.update(
                        {f"{name}!{n}".upper(): d.attr_text for n, d in local.items()}
                    )
                found.names.update({n.upper(): d.attr_text for n, d in book.defined_names.items()})
    except MemoryError:
        raise
    except Exception as error:  # the library has no one error for a file that it cannot read
        raise Refusal(
            f"{path}: its formulas cannot be read ({error}). Save it as .xlsx, with no password"
        ) from None
    return found


def _read_sheet(sheet: Any, cells: Cells, found: Formulas) -> None:
    rows, columns = (max((at[n] for at in cells), default=0) + 1 for n in (0, 1))
    for row in sheet.iter_rows(max_row=rows, max_col=columns):
        for cell in (each for each in row if each.value is not None):
            spot = Spot(sheet.title, cell.row - 1, cell.column - 1)
            found.formats[spot] = cell.number_format
            if cell.data_type == "f":
                found.texts[spot] = cell.value if isinstance(cell.value, str) else "={array}"


class Slot(NamedTuple):
    """A number in a formula: written there, or taken from an assumption's cell."""

    value: Decimal
    spot: Spot | None = None
    label: str = ""


class Shape(NamedTuple):
    """A formula as any month would have it, such as `ROUND(s3*#,2)+s7[-1]`.

    `s3` is the fourth series, and each `#` is one of `slots`.
    """

    text: str
    slots: tuple[Slot, ...] = ()
    year_starts: int = 0
    """If it sums the year so far."""


class Untranslatable(Exception):
    pass


class Translator:
    def __init__(self, layout: Layout, formulas: Formulas) -> None:
        self._layout, self._formulas = layout, formulas
        self._places = {
            spot: (number, month)
            for number, series in enumerate(layout.series)
            for month, spot in series.spots.items()
        }
        self._month, self._year_starts, self._steps = "", 0, 0
        self._slots: list[Slot] = []

    def shape(self, series: Series, month: str) -> Shape:
        """Raises `Untranslatable`, with the cause."""
        spot = series.spots[month]
        if spot not in self._formulas.texts:
            value = series.values.get(month, Decimal())
            if not isinstance(value, Decimal):
                raise Untranslatable(value.cause)
            return Shape(SLOT, (Slot(value),))
        self._month, self._slots, self._year_starts, self._steps = month, [], 0, 0
        text = self._formula(spot, 0).removeprefix("+")
        try:
            if re.search("date|last_day", text):
                raise formula.FormulaError("it computes with a date", 0)
            formula.parse(text.replace(SLOT, "1"), limits.LANGUAGE)
        except formula.FormulaError as error:
            raise Untranslatable(str(error)) from None
        return Shape(text, tuple(self._slots), self._year_starts)

    def _formula(self, spot: Spot, depth: int) -> str:
        try:
            items = Tokenizer(self._formulas.texts[spot]).items
        except (TokenizerError, IndexError):
            raise Untranslatable("it cannot be read") from None
        tokens = iter(each for each in items if each.type != Token.WSPACE)
        return self._arguments(tokens, spot.sheet, depth, "")[0]

    def _arguments(self, tokens: Iterator[Token], sheet: str, depth: int, within: str) -> list[str]:
        """Up to the bracket that closes `within`."""
        args = [""]
        for token in tokens:
            self._steps += 1
            if self._steps > _MOST_STEPS or depth > limits.NESTING:
                raise Untranslatable("it is too long, or rests on itself")
            if token.subtype == Token.CLOSE:
                break
            if token.type == Token.SEP:
                args.append("")
            elif token.type in (Token.FUNC, Token.PAREN):
                name = token.value[:-1].upper().removeprefix("_XLFN.")
                args[-1] += self._call(name, tokens, sheet, depth + 1)
            elif token.type == Token.OPERAND:
                is_places = within in _ROUNDINGS and len(args) > 1
                args[-1] += self._operand(token, sheet, depth, within, is_places)
            elif token.type == Token.ARRAY or token.value in ("^", "&"):
                raise Untranslatable(f"a clause has no {token.value.replace('{', 'arrays')}")
            else:
                args[-1] += token.value
        return args

    def _call(self, name: str, tokens: Iterator[Token], sheet: str, depth: int) -> str:
        if name == "IFERROR":
            # A value that cannot be computed is missing, so what stands in for it is dropped.
            first = self._arguments(iter(_first_argument(tokens)), sheet, depth, "")
            return f"({first[0]})"
        if name not in ("", *_SAME, *_ROUNDINGS, "TRUNC", "EOMONTH", "MONTH", "DAY"):
            raise Untranslatable(f"a clause has no {name[:30]}")
        slots = len(self._slots)
        args = self._arguments(tokens, sheet, depth, name)
        if name in _SAME or name in _ROUNDINGS or not name:
            args += ["0"] * (name == "IF" and len(args) == 2)
            return f"{name}({','.join(each or '0' for each in args)})"
        if name == "TRUNC":
            return f"ROUNDDOWN({args[0]},{(*args, '0')[1]})"
        if (
            name == "EOMONTH"
            and args[0] == "date"
            and [s.value for s in self._slots[slots:]] == [0]
        ):
            del self._slots[slots:]
            return "last_day"
        if (name, *args) in (("MONTH", "date"), ("DAY", "last_day")):
            return "MONTH()" if name == "MONTH" else "DAYS()"
        raise Untranslatable("it computes with a date")

    def _operand(self, token: Token, sheet: str, depth: int, within: str, is_places: bool) -> str:
        if token.subtype == Token.NUMBER:
            number = Decimal(token.value)
            return f"{number:f}" if is_places else self._slot(Slot(number))
        if token.subtype == Token.LOGICAL:
            return str(int(token.value.upper() == "TRUE"))
        if token.value == '""':
            return "0"
        if token.subtype != Token.RANGE:
            raise Untranslatable(f"it holds {token.value[:40]}")
        name, names = token.value, self._formulas.names
        meant = names.get(f"{sheet}!{name}".upper()) or names.get(name.upper())
        where = re.fullmatch(rf"(?:'?([^\[\]]+?)'?!)?({_CELL})(?::({_CELL}))?", meant or name)
        if not where:
            raise Untranslatable(f"{name[:60]} is no cell or range of this workbook")
        sheet = (where[1] or sheet).replace("''", "'")
        if sheet not in self._layout.sheets:
            raise Untranslatable(f"the sheet {sheet} is hidden or gone")
        left, top, right, bottom = range_boundaries(f"{where[2]}:{where[3] or where[2]}".upper())
        if (right - left + 1) * (bottom - top + 1) > _MOST_CELLS:
            raise Untranslatable(f"the range {name[:60]} is too large")
        spots = [
            Spot(sheet, r - 1, c - 1)
            for r in range(top, bottom + 1)
            for c in range(left, right + 1)
        ]
        # Whether it is held still along the months.
        pattern = r".*\$[0-9]" if sheet in self._layout.down else r"\$"
        first, last = (bool(re.match(pattern, each or "")) for each in (where[2], where[3]))
        if len(spots) == 1 and not (where[3] and first and not last):
            return self._one(spots[0], depth, is_fixed=first, name=name if meant else "")
        if within not in formula.OVER_WINDOWS:
            raise Untranslatable(f"the range {name[:60]} is in no SUM, MIN, MAX or AVERAGE")
        return ",".join(self._range(spots, depth, is_from_start=first and not last)) or "0"

    def _slot(self, slot: Slot) -> str:
        self._slots.append(slot)
        return SLOT

    def _one(self, spot: Spot, depth: int, *, is_fixed: bool = False, name: str = "") -> str:
        layout, is_formula = self._layout, spot in self._formulas.texts
        if spot in layout.headers:
            if layout.headers[spot] != self._month:
                raise Untranslatable("it reads another month's date")
            return "date"
        if spot in self._places:
            number, month = self._places[spot]
            is_single = len(layout.series[number].values) == 1
            if not (is_fixed and (is_single or (month != self._month and not is_formula))):
                away = months.between(self._month, month)
                return f"s{number}[{away}]" if away else f"s{number}"
        cell = layout.sheets[spot.sheet].get(spot[1:])
        if is_formula and depth < _DEEPEST:
            slots = len(self._slots)
            try:
                return f"({self._formula(spot, depth + 1)})"
            except Untranslatable:
                del self._slots[slots:]
                if not is_fixed:
                    raise
        if cell is None:
            return "0"
        if not isinstance(value := number_in(cell), Decimal):
            raise Untranslatable(f"{spot} holds no number")
        return self._slot(Slot(value, spot, self._label(spot) or name))

    def _label(self, spot: Spot) -> str:
        """The nearest text to a cell's left, or else the one above it."""
        cells = self._layout.sheets[spot.sheet]
        near = [
            *((spot.row, c) for c in range(spot.column - 1, -1, -1)),
            (spot.row - 1, spot.column),
        ]
        texts = (cell for at in near if isinstance(cell := cells.get(at), str))
        return " ".join(next((each for each in texts if number_in(each) is None), "").split())

    def _range(self, spots: list[Spot], depth: int, *, is_from_start: bool) -> Iterator[str]:
        by_series: dict[int, list[str]] = {}
        for spot in spots:
            if spot in self._places:
                by_series.setdefault(self._places[spot][0], []).append(self._places[spot][1])
            elif number_in(self._layout.sheets[spot.sheet].get(spot[1:])) is not None:
                yield self._one(spot, depth)
        for number, span in by_series.items():
            first, last = (months.between(self._month, each(span)) for each in (min, max))
            if last - first + 1 != len(span):
                raise Untranslatable("a range leaves out some months")
            if is_from_start and not last and first > -12:
                self._year_starts = months.number(min(span))
                yield f"s{number}[year_so_far]"
            elif first < last:
                yield f"s{number}[{first}:{last}]"
            else:
                yield f"s{number}[{first}]" if first else f"s{number}"


def _first_argument(tokens: Iterator[Token]) -> list[Token]:
    """Takes all of a function's arguments."""
    first, depth, is_past = [], 0, False
    for token in tokens:
        depth += (token.subtype == Token.OPEN) - (token.subtype == Token.CLOSE)
        if depth < 0:
            break
        is_past |= not depth and token.type == Token.SEP
        first += [] if is_past else [token]
    return first
