import subprocess
from decimal import Decimal
from pathlib import Path

import openpyxl
import pytest
from pypdf import PdfReader

from costbank.demo import DEMOS
from costbank_events import months
from costbank_tariffs.figures import printed
from tests.support import (
    DATA,
    aepco,
    aepco_months,
    collection,
    cost,
    demand,
    envelope,
    party,
    sales,
    setting,
)

FILINGS = [(book, demo["steps"][-1]["through"]) for book, demo in DEMOS.items()]


def recalculated(workbook):
    """openpyxl saves no results, so every figure that comes back is LibreOffice's own."""
    workbook.save("bare.xlsx")
    # Beside the test's folder, so that LibreOffice makes it once for each process of tests.
    profile = f"-env:UserInstallation={Path('../libreoffice').resolve().as_uri()}"
    command = [
        "soffice",
        profile,
        "--headless",
        "--convert-to",
        "xlsx",
        "--outdir",
        "out",
        "bare.xlsx",
    ]
    subprocess.run(command, check=True, capture_output=True, timeout=300)
    return openpyxl.load_workbook("out/bare.xlsx", data_only=True)


def figures_in(workbook):
    rows = workbook["Figures"].iter_rows(min_row=6, values_only=True)
    return {(row[0] or "", row[1] or "", row[3]): Decimal(str(row[4])) for row in rows}


def assert_recalculates(cli, book, through, places=None):
    """To `places` decimals, for figures that have more digits than a spreadsheet holds."""
    cli(f"document {book} --through {through} -o filing.xlsx")
    ours = cli.figures(f"replay {book} --through {through}")
    theirs = figures_in(recalculated(openpyxl.load_workbook("filing.xlsx")))
    if places:
        assert theirs.keys() == ours.keys()
        assert max(abs(theirs[key] - ours[key]) for key in ours) < Decimal(10) ** -places
        return
    assert {key: value.quantize(ours[key]) for key, value in theirs.items()} == ours


@pytest.mark.parametrize(("book", "through"), FILINGS)
@pytest.mark.usefixtures("libreoffice")
def test_libreoffice_computes_the_ledgers_figures(filed, book, through):
    assert_recalculates(filed, book, through)


@pytest.mark.usefixtures("libreoffice")
def test_libreoffice_also_computes_apportioned_banks_to_the_cent(cli):
    for month in ("2020-12", "2021-06"):
        cli("import", DATA / "aepco-invented" / f"{month}.events.csv")
        cli("file aepco --through", month)
    assert_recalculates(cli, "aepco", "2021-06")


@pytest.mark.usefixtures("libreoffice")
def test_libreoffice_rounds_a_half_cent_of_a_difference_as_the_ledger_does(filed):
    changes = [
        demand("2017-01", "49547.5", "large_on_peak", book="empire"),
        setting("2017-01", "wholesale_demand_rate", "31.83", book="empire"),
    ]
    filed.add(*changes)
    filed("file empire --through 2017-12 --amend")
    assert_recalculates(filed, "empire", "2017-12")


@pytest.mark.usefixtures("libreoffice")
def test_the_formulas_are_live_and_a_memo_is_not(books, cli):
    books.add(
        *aepco("m"), *aepco_months("2020-01", "2020-12"), cost("2020-01", 0, "m", memo="=1+1")
    )
    books.add(setting("2020-01", "base", "0.03", "m", "base", memo="=2+2"))
    books.file("2020-12")
    cli("document b --through 2020-12 -o filing.xlsx")
    workbook = openpyxl.load_workbook("filing.xlsx")
    for row in workbook["Inputs"].iter_rows(min_row=6):
        if [cell.value for cell in row[1:4]] == ["base", "2020-05", "recorded_cost"]:
            row[4].value += 600
    result = recalculated(workbook)
    assert figures_in(result)["m", "base", "bank_charge"] == 300
    assert {"=1+1", "=2+2"} <= {cell for sheet in result for row in sheet.values for cell in row}


def test_aepcos_workbook_has_the_real_filings_pages_each_with_its_root(filed):
    filed("document aepco --through 2014-06 -o filing.xlsx")
    root = filed("replay aepco --through 2014-06 --format json").json["root"]
    workbook = openpyxl.load_workbook("filing.xlsx")
    titles = [sheet["A1"].value.split()[0] for sheet in workbook][:18]
    assert titles == ["Exhibit"] * 2 + ["Computation"] * 12 + ["Summary"] * 4
    assert {sheet["A3"].value for sheet in workbook} == {f"Position 359, root {root}"}
    assert workbook["mec base"]["B21"].value == "=ROUND('Summary base'!B70/6,2)"
    assert workbook["Summary base"]["A70"].value == "Mohave Electric Cooperative"


def test_the_cover_gives_the_day_on_which_the_filing_was_recorded(filed):
    filed("document aepco --through 2014-06 -o filing.html")
    day = filed.log("aepco")[-1]["recorded"].partition("T")[0]
    assert f">{day}<" in Path("filing.html").read_text()


def assert_prints_whole(browser, cli, book, through):
    cli(f"document {book} --through {through} -o filing.html")
    page = browser.new_page(viewport={"width": 720, "height": 960})  # 7.5 by 10 inches
    page.goto(Path("filing.html").resolve().as_uri())
    page.emulate_media(media="print")
    overflowing = """[...document.querySelectorAll('html, td, th')]
        .filter(e => e.scrollWidth > e.clientWidth + 1).length"""
    assert page.evaluate(overflowing) == 0
    tables = page.eval_on_selector_all(
        "section > table",
        "ts => ts.map(t => [...t.querySelectorAll('td span')].map(s => s.textContent))",
    )
    page.pdf(path="filing.pdf", prefer_css_page_size=True)
    page.close()
    sheets = [" ".join(sheet.extract_text().split()) for sheet in PdfReader("filing.pdf").pages]
    for numbers in tables:
        assert any(all(number in sheet for number in numbers) for sheet in sheets), numbers
    return sheets


@pytest.mark.parametrize(("book", "through"), FILINGS)
def test_the_html_prints_with_each_table_whole_on_one_sheet(filed, browser, book, through):
    sheets = assert_prints_whole(browser, filed, book, through)
    filing = filed(f"replay {book} --through {through} --format json").json
    assert all(filing["root"] in sheet.replace(" ", "") for sheet in sheets)
    assert all(f"{book} Position " in sheet for sheet in sheets)
    assert all(printed(figure["value"]) in " ".join(sheets) for figure in filing["figures"])


def test_a_filing_of_many_members_with_long_names_prints_whole(books, cli, browser):
    members = [f"m{n}" for n in range(14)]
    opening = aepco(*members)
    named = [
        party(m, name=f"<b>{m}</b> Sulphur Springs Valley Electric Cooperative") for m in members
    ]
    books.add(opening[0], *named, *(e for e in opening[1:] if "party.reg" not in e["type"]))
    books.add(*(event for m in members for event in aepco_months("2020-01", "2020-12", m)))
    books.file("2020-12")
    assert "<b>m13</b>" in " ".join(assert_prints_whole(browser, cli, "b", "2020-12"))


@pytest.mark.usefixtures("libreoffice")
def test_a_sum_too_long_for_one_cell_is_taken_in_parts(books, cli):
    books.add(envelope("book.opened", tariff="azisa-rs1", month="2020-01"), party("p"))
    fees = (collection(months.add("2020-01", -n), n, "fee", None, None) for n in range(1, 900))
    costs = [cost("2020-01", 10**6, None, pool) for pool in ("revenue_requirement", "debt")]
    books.add(*fees, *costs, sales("2020-01", 1000, "p", "p"))
    books.file("2020-01")
    assert_recalculates(cli, "b", "2020-01")
    cells = (c for s in openpyxl.load_workbook("filing.xlsx") for row in s.values for c in row)
    assert max(len(str(cell)) for cell in cells) < 8192
