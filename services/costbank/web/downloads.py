"""Every table of a page as CSV or Excel. They are made from the page itself, so the two agree."""

import html
import io
import re
from collections.abc import Mapping
from html.parser import HTMLParser
from itertools import count

from costbank.reports.text import write_csv
from costbank.web.site import with_query
from costbank_events.errors import NotFound

XLSX = "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet"


def with_links(page: str, params: Mapping[str, str]) -> str:
    numbers = count(1)

    def links(end: re.Match[str]) -> str:
        number = next(numbers)
        csv, excel = (
            html.escape(with_query("", {**params, "table": number, "download": form}))
            for form in ("csv", "xlsx")
        )
        return (
            f'{end[0]}<p class="downloads">Download as <a href="{csv}" aria-label="Table {number} '
            f'as CSV">CSV</a> or <a href="{excel}" aria-label="Table {number} as '
            'Excel">Excel</a></p>'
        )

    return re.sub(r"</table>(\s*</div>)?", links, page)


class _Tables(HTMLParser):
    def __init__(self) -> None:
        super().__init__()
        self.tables: list[list[list[str]]] = []
        self.numbers: set[tuple[int, int, int]] = set()
        self._text: list[str] | None = None
        self._is_number = self._is_aside = False

    def handle_starttag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        if tag == "table":
            self.tables.append([])
        elif tag == "tr":
            self.tables[-1].append([])
        elif tag in ("td", "th"):
            self._text, self._is_number = [], "n" in (dict(attrs).get("class") or "").split()
        self._is_aside |= tag in ("sup", "form")

    def handle_data(self, data: str) -> None:
        if self._text is not None and not self._is_aside:
            self._text.append(data)

    def handle_endtag(self, tag: str) -> None:
        self._is_aside &= tag not in ("sup", "form")
        if tag in ("td", "th") and self._text is not None:
            text, self._text, rows = " ".join("".join(self._text).split()), None, self.tables[-1]
            if self._is_number and re.fullmatch(r"\(?[0-9][0-9,]*(\.[0-9]+)?\)?", text):
                text = "-" * text.startswith("(") + re.sub("[(),]", "", text)
                self.numbers.add((len(self.tables), len(rows) - 1, len(rows[-1])))
            rows[-1].append(text)


def table_of(page: str, number: int, form: str) -> bytes:
    (parser := _Tables()).feed(page)
    if not 1 <= number <= len(parser.tables):
        raise NotFound(f"this page has no table {number}")
    rows = parser.tables[number - 1]
    if form == "csv":
        write_csv(text := io.StringIO(), rows[0], rows[1:])
        return text.getvalue().encode("utf-8-sig")
    import xlsxwriter  # slow to import

    with xlsxwriter.Workbook(out := io.BytesIO()) as book:
        sheet, bold = book.add_worksheet(), book.add_format({"bold": True})
        for row, cells in enumerate(rows):
            for column, cell in enumerate(cells):
                if (number, row, column) in parser.numbers:
                    digits = "#,##0" + re.sub("[0-9]", "0", "".join(cell.partition(".")[1:]))
                    shape = book.add_format({"num_format": f"{digits}_);({digits})"})
                    sheet.write_number(row, column, float(cell), shape)
                else:
                    sheet.write_string(row, column, cell, None if row else bold)
        sheet.autofit()
    return out.getvalue()
