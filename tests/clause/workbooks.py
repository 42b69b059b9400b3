"""Invented workbooks in the shapes that analysts make. LibreOffice computes and saves them."""

import random
import re
import subprocess
from datetime import date

from openpyxl import Workbook
from openpyxl.utils import get_column_letter as letter
from openpyxl.workbook.defined_name import DefinedName

MONTHS = [date(2024 + n // 12, n % 12 + 1, 1) for n in range(24)]
OPENING = "'Set up'!$B$4"


def invented(seed, size, places=2):
    draw = random.Random(seed)
    return [round(size * draw.uniform(0.85, 1.15), places) for _ in MONTHS]


def fill(rows, address, count=24):
    """`rows` maps a label to its values, or to a function of the month's index that gives a cell.

    In a formula, `{3}` is the fourth row in the same month and `{3-1}` in the month before.
    """
    for number, what in enumerate(rows.values()):
        for index in range(count):
            cell = what[index] if isinstance(what, list) else what(index)
            sheet, place = address(number, index)

            def named(found, index=index, sheet=sheet):
                its, at = address(int(found[1]), index + int(found[2] or 0))
                return at if its is sheet else f"'{its.title}'!{at}"

            sheet[place] = (
                re.sub(r"\{(\d+)(-\d+)?\}", named, cell) if isinstance(cell, str) else cell
            )


def down():
    """Months down, named assumptions on another sheet, a quarterly rate in cents, no rounding."""
    book = Workbook()
    sheet, inputs = book.active, book.create_sheet("Set up")
    sheet.title = "Tracker"
    assumptions = {"Base cost ($/kWh)": 0.05, "Interest, yearly": 0.06, "Opening": -20000}
    for row, (label, value) in enumerate(assumptions.items(), 2):
        inputs.cell(row, 1, label)
        inputs.cell(row, 2, value).number_format = "0.00%" if "Int" in label else "General"
    book.defined_names["BASE"] = DefinedName("BASE", attr_text="'Set up'!$B$2")
    new = "=ROUND({5}/SUM({1-2}:{1})*100,3)"
    rows = {
        "Wholesale power bill": invented(1, 56000),
        "kWh sold": invented(2, 1_000_000, 0),
        "Surcharge billed (cents/kWh)": lambda n: f"={{6-{n % 3 + 1}}}" if n > 2 else 0.25,
        "Surcharge revenue": lambda n: "={1}*{2}/100",
        "Interest": lambda n: f"={'{5-1}' if n else OPENING}*'Set up'!$B$3/12",
        "Balance": lambda n: f"={'{5-1}' if n else OPENING}+{{0}}-{{1}}*BASE-{{3}}+{{4}}",
        "New surcharge (cents/kWh)": lambda n: new if n % 3 == 2 else None,
    }
    sheet["A1"] = "Invented Rural Electric"
    for column, label in enumerate(["Month", *rows], 1):
        sheet.cell(4, column, label)
    for row, month in enumerate(MONTHS, 5):
        sheet.cell(row, 1, month)
    fill(rows, lambda row, month: (sheet, f"{letter(row + 2)}{month + 5}"))
    sheet["A29"], sheet["B29"] = "Total", "=SUM(B5:B28)"
    return book


def yearly():
    """A sheet a year with its own base, MWh, a sum for the year so far, and a typed billed rate."""
    book = Workbook()
    book.remove(book.active)
    sheets = [book.create_sheet(f"ECA {year}") for year in (2024, 2025)]
    cost, sold = invented(3, 450000), invented(4, 8000, 0)
    rates = [
        round(c / s - (50 if n < 12 else 52), 2)
        for n, (c, s) in enumerate(zip(cost, sold, strict=True))
    ]
    rows = {
        "Fuel cost ($)": cost,
        "Refunds ($)": [-1500.25 if n == 7 else None for n in range(24)],
        "Sales (MWh)": sold,
        "Factor billed ($/MWh)": [4.0, 4.0, *rates[:-2]],
        "Under-recovery": lambda n: "=ROUND({0}+{1}-{2}*($B$2+{3}),2)",
        "Year to date": lambda n: "=SUM($B9:{4})",
        "Opening balance": lambda n: "={7-1}" if n else 12345.67,
        "Closing balance": lambda n: "={6}+{4}",
        "Factor computed ($/MWh)": lambda n: "=ROUND({0}/{2}-$B$2,2)",
    }
    for sheet, base in zip(sheets, (50, 52), strict=True):
        sheet["A2"], sheet["B2"] = "Base ($/MWh)", base
        for column, month in enumerate(MONTHS[:12], 2):
            sheet.cell(4, column, f"{month:%b}")
        for row, label in enumerate(rows, 5):
            sheet.cell(row, 1, label)
    fill(rows, lambda row, month: (sheets[month // 12], f"{letter(month % 12 + 2)}{row + 5}"))
    return book


def untidy():
    """Numbers in formulas, a lookup, an opening column, months still to come, and odd labels."""
    book = Workbook()
    sheet, table = book.active, book.create_sheet("Tables")
    sheet.title = "Gas's PGA"
    for month in range(1, 13):
        table.append([month, 900 + 100 * (month % 4)])
    rows = {
        '=cmd "Gas" cost\n[x]': [*invented(5, 30000)[:20], *[None] * 4],
        "Therms sold": [*invented(6, 50000, 0)[:20], *[None] * 4],
        "Storage fee": lambda n: f"=VLOOKUP(MONTH({letter(n + 3)}3),Tables!$A$1:$B$12,2,FALSE)",
        "Factor": lambda n: "=IFERROR(ROUND({6-2}/{1-2}/6,4),0)" if n > 1 else 0.02,
        "In base rates": lambda n: f"=ROUND({{1}}*{0.55 if n < 10 else 0.58},2)",
        "Collected": lambda n: "=ROUND({1}*{3},2)",
        "Deferred balance": lambda n: "=ROUND({6-1}*(1+0.004)+{0}+{2}-{4}-{5},2)",
    }
    sheet["B3"], sheet["B10"] = "Opening", 8000
    for column, month in enumerate(MONTHS, 3):
        sheet.cell(3, column, month)
    for row, label in enumerate(rows, 4):
        sheet.cell(row, 1, label).data_type = "s"
    fill(rows, lambda row, month: (sheet, f"{letter(month + 3)}{row + 4}"))
    return book


def across(*, sign="+", scale=1, suffix="", step=1, is_typed=False):
    """With `sign` -, a positive balance is owed to customers. Every `step`th rate is billed."""
    book = Workbook()
    sheet = book.active
    sheet.title = "PCA"
    sheet["A1"], sheet["B1"] = "Base ($/kWh)", 0.05
    cost, homes = invented(7, 56000), invented(8, 1_000_000, 0)
    pumps = [50_000 * (4 <= n % 12 <= 8) for n in range(24)]
    rates = [round(c / (h + p) - 0.05, 5) for c, h, p in zip(cost, homes, pumps, strict=True)]
    kwh = "{3}" if scale == 1 else f"({{3}}*{scale})"
    rows = {
        "Power cost": cost,
        f"Residential kWh{suffix}": [each / scale for each in homes],
        f"Irrigation kWh{suffix}": [each / scale for each in pumps],
        f"Total kWh{suffix}": lambda n: "=SUM({1}:{2})",
        "Billed ($/kWh)": [rates[n - n % step - 1] if n >= step else 0.004 for n in range(24)]
        if is_typed
        else lambda n: 0.004 if not n else "={4-1}" if n % step else "={9-1}",
        "Revenue": lambda n: f"=ROUND({kwh}*($B$1+{{4}}),2)",
        "Deferred amount": lambda n: "={0}-{5}" if sign == "+" else "={5}-{0}",
        "Interest amount": lambda n: f"=ROUND({'{8-1}' if n else f'{sign}9000'}*0.004,2)",
        "Balance": lambda n: f"={'{8-1}' if n else f'{sign}9000'}+{{6}}+{{7}}",
        "New rate ($/kWh)": lambda n: (
            f"=ROUND({{0}}/{kwh}-$B$1" + (",5)" if is_typed else f"{sign}{{8}}/{kwh}/6,5)")
        ),
    }
    for column, month in enumerate(MONTHS, 2):
        sheet.cell(3, column, month)
    for row, label in enumerate(rows, 4):
        sheet.cell(row, 1, label)
    fill(rows, lambda row, month: (sheet, f"{letter(month + 2)}{row + 4}"))
    return book


def spoiled(book, sheet, **cells):
    for cell, value in cells.items():
        book[sheet][cell] = value
    return book


def saved(folder, books):
    (folder / "bare").mkdir()
    for name, book in books.items():
        book.save(folder / "bare" / f"{name}.xlsx")
    profile = f"-env:UserInstallation={(folder / 'profile').as_uri()}"
    command = ["soffice", profile, "--headless", "--convert-to", "xlsx", "--outdir", folder]
    subprocess.run([*command, *(folder / "bare").iterdir()], check=True, capture_output=True)
    return folder
