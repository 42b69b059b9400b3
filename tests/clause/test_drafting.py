"""From an analyst's workbook to a clause that is checked against it."""

import shutil
import tomllib
import zipfile
from decimal import Decimal
from pathlib import Path

import openpyxl
import pytest
import xlsxwriter

from costbank.demo.starters import WORKBOOK
from tests.clause import workbooks
from tests.clause.workbooks import across, down, spoiled, untidy, yearly
from tests.support import DATA, cost, sales

CLEAN, PLANTED = WORKBOOK, DATA / "workbooks" / "larkmoor-pca.xlsx"


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    if not shutil.which("soffice"):
        pytest.skip("LibreOffice is not installed")
    books = {
        "down": down(),
        "yearly": yearly(),
        "untidy": untidy(),
        "down-spoiled": spoiled(down(), "Tracker", F12=0.5, E20="=C19*D20/100", G25=1000),
        "yearly-spoiled": spoiled(yearly(), "ECA 2025", D9=None, H13="=ROUND(H5/H7-50,2)"),
        "across": across(),
        "owed": across(sign="-"),
        "across-spoiled": spoiled(across(), "PCA", H9=41000, M12=5000),
        "owed-spoiled": spoiled(across(sign="-"), "PCA", H9=41000, M12=-5000),
        "thousands": across(scale=1000, suffix=" (000s)"),
        "thousands-unsaid": across(scale=1000),
        "dollars-in-thousands": spoiled(across(), "PCA", A4="Power cost ($000)"),
        "quarterly": across(step=3),
        "quarterly-typed": across(step=3, is_typed=True),
        "half-yearly": across(step=6),
        "text": spoiled(across(), "PCA", F6="50,000"),
        "billed": spoiled(across(), "PCA", J8=0.002),
        "circular": spoiled(
            yearly(), "ECA 2024", A15="Loop", **{f"{c}15": f"={c}15*0+{c}5" for c in "BCDEFGHIJKLM"}
        ),
    }
    return workbooks.saved(tmp_path_factory.mktemp("workbooks"), books)


def drafted(cli, path):
    report = cli("clause draft", path, "--book b -o out --format json").json
    cli("clause adopt out/clause.toml --book b --month", report["month"])
    cli("import out/events.csv")
    return report


def test_the_clean_workbook_drafts_adopts_imports_and_reconciles_with_no_edit(cli):
    report = drafted(cli, CLEAN)
    assert (report["breaks"], report["not_translated"]) == ([], [])
    result = cli("worksheet b --format json --against", CLEAN).json
    assert (result["compared"], result["differing"], result["unmatched"]) == (494, 0, [])
    filed = cli.figures("file b --through 2025-12")
    assert filed["", "", "ending_balance"] == Decimal("61122.19")
    assert filed["", "", "pca_factor"] == Decimal("0.00966")
    # The next month needs only its costs and sales.
    suppliers = ("tallgrass_power_agency_amount", "otter_gorge_hydro_pool_amount")
    cli.add(*(cost("2026-01", 1000, pool=None, resource=each) for each in suppliers))
    cli.add(sales("2026-01", 100_000, "customers", None))
    assert cli.figures("bill b")["customers", "", "total"] == 966
    assert "exists" in cli.refused("clause draft", CLEAN, "--book b -o out")


def test_both_planted_cells_are_named_with_their_effect_in_dollars(cli):
    typed, short = drafted(cli, PLANTED)["breaks"]
    assert (typed["cell"], typed["expected"], typed["difference"]) == (
        "PCA!J29",
        "44228.86",
        "-19228.86",
    )
    assert (short["cell"], short["expected"]) == ("PCA!S39", "1306981.66")
    assert "typed over" in typed["how"] and "one month short" in short["how"]
    # With half a month's interest at 4.5% a year.
    assert typed["effects"][0]["amount"] == "19264.92"
    kwh = openpyxl.load_workbook(PLANTED, data_only=True)["PCA"]["T23"].value
    uncollected = kwh * (Decimal("0.00516") + Decimal("0.015")) * (1 + Decimal("0.045") / 24)
    assert abs(Decimal(short["effects"][0]["amount"]) - uncollected) < Decimal("0.02")
    said = cli("worksheet b --against", PLANTED, status=1).out
    assert "PCA!J29" in said and "PCA!S39" in said and "no earlier one explains 2." in said


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "bank", "cell", "effective", "untranslated"),
    [
        ("down", "balance", ("Tracker", "G28"), 1, []),
        ("yearly", "closing_balance", ("ECA 2025", "M12"), 2, []),
        ("untidy", "deferred_balance", ("Gas's PGA", "V10"), 2, ["storage_fee"]),
    ],
)
def test_other_shapes_reconcile(cli, made, name, bank, cell, effective, untranslated):
    report = drafted(cli, path := made / f"{name}.xlsx")
    assert [each["name"] for each in report["not_translated"]] == untranslated
    assert (report["breaks"], report["banks"], report["rates"]) == ([], 1, 1)
    text = Path("out/clause.toml").read_text()
    assert f"effective = {effective}" in text and 'unit = "?"' not in text and "[bill]" in text
    result = cli("worksheet b --format json --against", path).json
    assert result["compared"] > 130 and not result["unmatched"]
    theirs = openpyxl.load_workbook(path, data_only=True)[cell[0]][cell[1]].value
    ours = cli.figures("file b --draft --through", report["through"])["", "", bank]
    assert abs(float(ours) - theirs) < 0.05


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "cells"),
    [
        (
            "down-spoiled",
            {"Tracker!F12": "typed", "Tracker!E20": "another month", "Tracker!G25": "typed"},
        ),
        ("yearly-spoiled", {"'ECA 2025'!D9": "empty", "'ECA 2025'!H13": "the number 50"}),
    ],
)
def test_each_cell_that_breaks_its_row_is_named(cli, made, name, cells):
    breaks = {each["cell"]: each for each in drafted(cli, made / f"{name}.xlsx")["breaks"]}
    assert list(breaks) == list(cells)
    assert all(
        how in breaks[cell]["how"] and breaks[cell]["effects"] for cell, how in cells.items()
    )


@pytest.mark.slow
def test_what_is_no_sound_formula_is_left_as_an_input_and_no_result_is_made_up(cli, made):
    (left,) = drafted(cli, made / "circular.xlsx")["not_translated"]
    assert left["name"] == "loop" and "B15" in left["note"]
    assert "open the workbook and save it" in cli.refused(
        "clause draft", made / "bare/down.xlsx", "--book b -o no"
    )
    assert not Path("no").exists()


@pytest.mark.slow
@pytest.mark.parametrize("name", ["owed", "thousands", "thousands-unsaid"])
def test_another_sign_or_scale_gives_the_same_book(cli, made, name):
    report = drafted(cli, path := made / f"{name}.xlsx")
    notes = " ".join(each["note"] for each in report["guesses"])
    assert ("has the other sign" in notes, "MWh" in notes) == (name == "owed", name != "owed")
    assert "bought" not in notes and not cli("clause check out/clause.toml").err.count("Check the")
    assert '"?"' not in Path("out/clause.toml").read_text()
    assert not cli("worksheet b --format json --against", path).json["differing"]
    sheet = openpyxl.load_workbook(made / "across.xlsx", data_only=True)["PCA"]
    filed = cli.figures("file b --draft --through 2025-12")
    bank = "owed_by_customers" if name == "owed" else "balance"
    assert float(filed["", "", bank]) == pytest.approx(sheet["Y12"].value)
    assert float(filed["", "", "new_rate"]) == pytest.approx(sheet["Y13"].value)


@pytest.mark.slow
def test_thousands_that_have_no_unit_are_said_to_be_copied(cli, made):
    assert (
        "NOT multiplied"
        in cli("clause draft", made / "dollars-in-thousands.xlsx", "--book b -o o").out
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "through", "words"),
    [
        ("across", None, "after every month"),
        ("quarterly", [3, 6, 9, 12], "after March, June, September, December"),
        ("quarterly-typed", [3, 6, 9, 12], "after March, June, September, December"),
        ("half-yearly", [6, 12], "after June, December"),
    ],
)
def test_a_rate_is_filed_as_often_as_it_is_billed_anew(cli, made, name, through, words):
    said = cli("clause draft", made / f"{name}.xlsx", "--book b -o out").out
    assert words in said and "all agree" in said and "as in the workbook" in said
    assert tomllib.loads(Path("out/clause.toml").read_text())["filing"].get("through") == through


@pytest.mark.slow
@pytest.mark.parametrize("name", ["across-spoiled", "owed-spoiled"])
def test_the_odd_cells_lead_from_the_workbooks_balance_to_the_sound_one(cli, made, name):
    report = drafted(cli, made / f"{name}.xlsx")
    (balance,) = report["balances"]
    for key, book in (("in_file", name), ("by_formula", name.removesuffix("-spoiled"))):
        saved = openpyxl.load_workbook(made / f"{book}.xlsx", data_only=True)["PCA"]["Y12"].value
        assert float(balance[key]) == pytest.approx(saved)
    shown, odd, other, sound = (
        Decimal(balance[k]) for k in ("in_file", "odd_cells", "other", "by_formula")
    )
    assert shown - odd - other == sound and abs(other) < abs(odd) / 20
    for found in (report["breaks"], report["comparison"]["first_differences"]):
        assert [each["cell"] for each in found] == ["PCA!H9", "PCA!M12"]
    said = cli("clause draft", made / f"{name}.xlsx", "--book b -o again").out
    assert f"{abs(shown):,}" in said and "with the rates that were billed" in said


@pytest.mark.slow
def test_a_number_that_is_stored_as_text_is_named(cli, made):
    drafted(cli, made / "text.xlsx")
    result = cli("worksheet b --format json --against", made / "text.xlsx", status=1).json
    first = result["first_differences"][0]
    assert first["cell"] == "PCA!F6" and "stored as text" in first["note"]


@pytest.mark.slow
def test_a_typed_over_rate_is_kept_as_the_one_that_was_billed_and_that_is_said(cli, made):
    assert "The events keep it" in cli("clause draft", made / "billed.xlsx", "--book b -o o").out
    drafted(cli, made / "billed.xlsx")
    assert "taken as recorded" in cli("worksheet b --against", made / "billed.xlsx").out


def test_a_workbook_past_the_limits_or_with_nothing_to_draft_is_refused(cli):
    with zipfile.ZipFile("large.xlsx", "w", zipfile.ZIP_DEFLATED) as large:
        large.writestr("xl/worksheets/sheet1.xml", b" " * 40_000_000)
    book = openpyxl.Workbook()
    book.active.append(["Month", *workbooks.MONTHS[:2]])
    book.active.append(["Cost", 1, 2])
    book.save("values.xlsx")
    for number in range(300):
        book.active.append([f"Line {number}", 1, 2])
    book.save("long.xlsx")
    Path("a.csv").write_text("Item,Jan 2024,Feb 2024\nCost,1,2\n")
    Path("b.csv").write_text("Item,Amount\nCost,1\n")
    for name, cause in (
        ("large.xlsx", "the limit for a worksheet is 31,457,280"),
        ("long.xlsx", "up to 250 rows"),
        ("values.xlsx", "no formulas"),
        ("a.csv", "Save it as .xlsx"),
        ("b.csv", "no row or column of months"),
    ):
        assert cause in cli.refused("clause draft", name, "--book b -o out")


def test_a_workbook_whose_formulas_give_only_text_is_refused(cli):
    with xlsxwriter.Workbook("text.xlsx") as book:
        sheet = book.add_worksheet()
        sheet.write_row(0, 0, ["Month", "Jan 2024", "Feb 2024", "Mar 2024"])
        sheet.write_row(1, 0, ["Cost", 1, 2])
        sheet.write_formula(1, 3, '=IF(C2>0,"pending",0)', None, "pending")
    assert "gives a number" in cli.refused("clause draft text.xlsx --book b -o out")
