"""From an analyst's workbook to a clause that is checked against it."""

import shutil
import zipfile
from decimal import Decimal
from pathlib import Path

import openpyxl
import pytest

from tests.clause import workbooks
from tests.clause.workbooks import down, spoiled, untidy, yearly
from tests.support import DATA, cost, sales

CLEAN, PLANTED = (DATA / "workbooks" / f"larkmoor-pca{end}.xlsx" for end in ("-clean", ""))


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
