"""HTML from templates. Everything that is put into one is escaped."""

from collections.abc import Iterator
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined

from costbank.reports import chart, layout, page_table, remedies, text
from costbank.reports.tables import origin_of
from costbank.usecases.filing.documents import Document
from costbank.usecases.querying.events import describe
from costbank.usecases.querying.report import Report
from costbank_events import months
from costbank_events.event import month_of
from costbank_tariffs.figures import DOLLARS, plain, printed, to_decimals
from costbank_tariffs.statement import Table

_COLUMNS_ON_PAPER = 6
_ROWS_ON_PAPER = 30
_ROWS_IN_A_PART = 8


def _fitted(table: Table) -> Iterator[Table]:
    """A table too wide or too long for a sheet of paper, in parts."""
    for start in range(0, len(table.columns) if table.rows else 0, _COLUMNS_ON_PAPER):
        part = slice(start, start + _COLUMNS_ON_PAPER)
        rows = [row._replace(cells=row.cells[part]) for row in table.rows]
        step = len(rows) if len(rows) <= _ROWS_ON_PAPER else _ROWS_IN_A_PART
        for first in range(0, len(rows), step):
            yield Table(table.title, table.columns[part], rows[first : first + step])


def _sentence(text: str) -> str:
    """With a capital letter, unless it starts with the name of a file or a field."""
    return text[:1].upper() + text[1:] if text.partition(" ")[0].isalpha() else text


_templates = Environment(
    loader=PackageLoader("costbank.reports"),
    autoescape=True,
    undefined=StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
    extensions=["jinja2.ext.do"],
)
_templates.filters |= {
    "printed": printed,
    "to_decimals": to_decimals,
    "dollars": lambda amount: plain(amount, DOLLARS),
    "month": months.title,
    "grouped": "{:,}".format,
    "words": layout.words,
    "label": layout.label,
    "heading": layout.heading,
    "lower_first": lambda text: text[:1].lower() + text[1:],
    "standing": layout.standing,
    "grids": layout.grids,
    "effect_listings": layout.effect_listings,
    "impact_listings": layout.impact_listings,
    "typical_use": layout.typical_use,
    "trend_in_words": layout.trend_in_words,
    "roll_forward_listings": layout.roll_forward_listings,
    "authority_listing": layout.authority_listing,
    "fitted": _fitted,
    "origin_of": origin_of,
    "describe": describe,
    "cover_facts": layout.cover_facts,
    "rate_label": layout.rate_label,
    "rate_name": layout.rate_name,
    "rates_in_brief": layout.rates_in_brief,
    "leading_rates": layout.leading_rates,
    "zip": zip,
    "sentence": _sentence,
    "for_pages": remedies.for_pages,
    "css_text": lambda text: "".join(f"\\{ord(each):06x}" for each in text),
    "month_of": month_of,
}
_templates.globals |= {
    "COLOURS": chart.COLOURS,
    "MARKS": text.MARKS,
    "REVIEW_NOTE": layout.REVIEW_NOTE,
    "PageTable": page_table.PageTable,
    "Cell": page_table.Cell,
    "Span": page_table.Span,
    "PageOnly": page_table.PageOnly,
    "number_column": page_table.number_column,
    "row_header": page_table.row_header,
    "number_cell": page_table.number_cell,
    "line_cell": page_table.line_cell,
}


def render(template: str, **values: Any) -> str:
    return _templates.get_template(template).render(values)


def filing_html(document: Document) -> str:
    """The filing, ready to print."""
    pages, cover = document.statement.pages, document.cover
    return render("document.html", report=document.report, pages=pages, cover=cover)


def review_html(report: Report, described: dict[str, str]) -> str:
    """`report` is an audit's."""
    return render("review.html", report=report, utility=described.get("utility", report.book))
