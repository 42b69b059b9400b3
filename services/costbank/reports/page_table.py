"""A page's table as data. `table.html` shows it, and `downloads.py` writes it as a file."""

from dataclasses import dataclass, field
from typing import NamedTuple

from costbank_tariffs.figures import printed
from costbank_tariffs.records import Line


class Span(NamedTuple):
    """Words in an element of their own: a link if `href` is given. `style` is a CSS class."""

    text: str
    style: str = ""
    href: str = ""
    tag: str = "span"


class Amount(NamedTuple):
    """A plain decimal, with its figure's note and the address of its explanation."""

    value: str
    note: str = ""
    href: str = ""

    @property
    def text(self) -> str:
        return printed(self.value)


class PageOnly(NamedTuple):
    """Markup that a download leaves out, such as a form."""

    html: str


Part = str | Span | Amount | PageOnly


class Cell:
    """`scope` is `row` or `col` for a header. The class `n` in `style` is for numbers."""

    def __init__(
        self, *parts: Part | None, style: str = "", css: str = "", scope: str = ""
    ) -> None:
        self.parts = [part for part in parts if part]
        self.style = style
        self.css = css
        self.scope = scope

    @property
    def text(self) -> str:
        """Its words alone, on one line."""
        kept = (part for part in self.parts if not isinstance(part, PageOnly))
        words = "".join(part if isinstance(part, str) else part.text for part in kept)
        return " ".join(words.split())


@dataclass
class PageTable:
    """With a `label` it scrolls sideways, in a region of that name."""

    label: str = ""
    style: str = "small"
    is_narrow: bool = False
    rows: list[list[Cell]] = field(default_factory=list)
    """The first is the header."""
    totals: set[int] = field(default_factory=set)
    """Which of the rows are totals."""

    def row(self, *cells: Cell | Part, is_total: bool = False) -> None:
        """Start a row."""
        if is_total:
            self.totals.add(len(self.rows))
        self.rows.append([])
        self.add(*cells)

    def add(self, *cells: Cell | Part) -> None:
        """Go on with the last row."""
        scope = "col" if len(self.rows) == 1 else ""
        self.rows[-1] += (c if isinstance(c, Cell) else Cell(c, scope=scope) for c in cells)


def number_column(title: str, style: str = "") -> Cell:
    """The header of a column of numbers."""
    return Cell(title, style=f"n {style}".strip(), scope="col")


def row_header(*parts: Part | None, style: str = "", css: str = "") -> Cell:
    return Cell(*parts, style=style, css=css, scope="row")


def number_cell(value: str = "", note: str = "", href: str = "", style: str = "") -> Cell:
    """Blank if there is no value."""
    return Cell(Amount(value, note, href) if value else None, style=f"n {style}".strip())


def line_cell(line: Line | None, href: str = "", style: str = "") -> Cell:
    """A figure with its note. Blank if there is none."""
    return number_cell(line.value, line.note, href, style) if line else number_cell(style=style)
