"""A page's table as a CSV file or an Excel workbook."""

import io
import re
from typing import Final

from costbank.reports.page_table import Cell, PageTable
from costbank.reports.text import write_csv

XLSX: Final = "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet"


def _number(cell: Cell) -> str:
    """As a plain decimal, if the cell shows a number and nothing else. Otherwise ''."""
    text = cell.text
    if "n" in cell.style.split() and re.fullmatch(r"\(?[0-9][0-9,]*(\.[0-9]+)?\)?", text):
        return "-" * text.startswith("(") + re.sub("[(),]", "", text)
    return ""


def as_csv(table: PageTable) -> bytes:
    header, *rows = ([_number(cell) or cell.text for cell in row] for row in table.rows)
    write_csv(text := io.StringIO(), header, rows)
    return text.getvalue().encode("utf-8-sig")


def as_workbook(table: PageTable) -> bytes:
    import xlsxwriter  # slow to import

    with xlsxwriter.Workbook(out := io.BytesIO()) as book:
        sheet, bold = book.add_worksheet(), book.add_format({"bold": True})
        for row, cells in enumerate(table.rows):
            for column, cell in enumerate(cells):
                if number := _number(cell):
                    digits = "#,##0" + re.sub("[0-9]", "0", "".join(number.partition(".")[1:]))
                    shape = book.add_format({"num_format": f"{digits}_);({digits})"})
                    sheet.write_number(row, column, float(number), shape)
                else:
                    sheet.write_string(row, column, cell.text, None if row else bold)
        sheet.autofit()
    return out.getvalue()
