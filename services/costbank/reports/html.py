"""HTML from templates. Everything that is put into one is escaped."""

from collections.abc import Iterator
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined

from costbank.reports import layout, text
from costbank.reports.tables import origin_of
from costbank.usecases.filing.documents import Document
from costbank.usecases.querying.events import describe
from costbank_events import months
from costbank_events.event import month_of
from costbank_tariffs.figures import DOLLARS, plain, printed
from costbank_tariffs.statement import Table

_COLUMNS_ON_PAPER = 6


def _fitted(table: Table) -> Iterator[Table]:
    """A table too wide for a sheet of paper, in parts."""
    for start in range(0, len(table.columns) if table.rows else 0, _COLUMNS_ON_PAPER):
        part = slice(start, start + _COLUMNS_ON_PAPER)
        rows = [row._replace(cells=row.cells[part]) for row in table.rows]
        yield Table(table.title, table.columns[part], rows)


_templates = Environment(
    loader=PackageLoader("costbank.reports"),
    autoescape=True,
    undefined=StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)
_templates.filters |= {
    "printed": printed,
    "dollars": lambda amount: plain(amount, DOLLARS),
    "month": months.title,
    "grouped": "{:,}".format,
    "words": layout.words,
    "label": layout.label,
    "heading": layout.heading,
    "lower_first": lambda text: text[:1].lower() + text[1:],
    "standing": layout.standing,
    "grids": layout.grids,
    "fitted": _fitted,
    "origin_of": origin_of,
    "describe": describe,
    "month_of": month_of,
}
_templates.globals["MARKS"] = text.MARKS


def render(template: str, **values: Any) -> str:
    return _templates.get_template(template).render(values)


def filing_html(document: Document) -> str:
    return render("document.html", report=document.report, pages=document.statement.pages)
