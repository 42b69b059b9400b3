"""A book beside the spreadsheet that it is to replace."""

from pathlib import Path

import openpyxl
import pytest

from costbank.demo import DEMOS, starters
from tests.clause.support import opening
from tests.support import adjustment, cost, party, sales, setting

TEXT = """
title = "Invented"
language = 2
filing.effective = 1
inputs.power = { label = "Purchased power", event = "cost" }
inputs.kwh = { label = "Sales", event = "sales", per = "party" }
lines.collected = { label = "Collected", formula = "ROUND(TOTAL(kwh) * pca, 2)" }
lines.interest = { label = "Interest", formula = "ROUND(balance[-1] * 1%, 2)" }
banks.balance = { label = "Balance", adds = ["power", "interest"], subtracts = ["collected"] }
rates.pca = { label = "Adjustment", formula = "ROUND(balance / TOTAL(kwh), 5)" }
"""
THEIRS = """\
Our own worksheet
Line,Jan 2024,Feb 2024,Mar 2024
Purchased power ($),"1,000.00",900.00,800.00
Sales,"30,000","30,000","30,000"
Sales: Farm,"10,000","10,000","10,000"
Degree days,900,800,600
Beginning balance,"1,000.00","1,710.00","2,327.10"
Interest,10.00,17.10,23.271
Collected,300.00,300.00,300.00
Balance,"1,710.00","2,327.10","2,850.371"
Adjustment,0.057,0.07757,0.09501
"""


@pytest.fixture
def against(cli):
    cli.add(*opening(TEXT, "2024-01"), party("home"), party("farm", name="Farm"))
    cli.add(setting("2024-01", "pca", "0.01"), adjustment("2023-12", 1000))
    for month, amount in (("2024-01", 1000), ("2024-02", 900), ("2024-03", 800)):
        sold = (sales(month, kwh, who, None) for who, kwh in (("home", 20000), ("farm", 10000)))
        cli.add(cost(month, amount, pool=None), *sold)

    def compare(text, status):
        Path("theirs.csv").write_text(text)
        return cli("worksheet b --against theirs.csv --format json", status=status).json

    return compare


def cells(result):
    return [each["cell"] for each in result["first_differences"]]


def test_rows_are_matched_by_label_and_rounding_is_no_difference(against):
    result = against(THEIRS, 0)
    assert [(each["figure"], each["party"]) for each in result["matched"]] == [
        *[("power", ""), ("kwh", ""), ("kwh", "farm"), ("balance.opening", ""), ("interest", "")],
        *[("collected", ""), ("balance", ""), ("pca.as_filed", "")],
    ]
    assert (result["compared"], result["differing"]) == (24, 0)
    assert result["unmatched"] == [{"cells": "B6:D6", "label": "Degree days"}]


def test_only_the_differences_that_no_earlier_one_explains_are_first(against):
    # February's cost is a cent more, and all after it follows. March's interest is typed over.
    changes = {
        "900.00": "900.01",
        "2,327.10": "2,327.11",
        "23.271": "25.00",
        "2,850.371": "2,852.11",
    }
    text = THEIRS.replace("0.09501", "0.09507")
    for old, new in changes.items():
        text = text.replace(old, new)
    result = against(text, 1)
    assert cells(result) == ["C3", "D8"] and result["differing"] == 6
    assert [each["difference"] for each in result["first_differences"]] == ["0.01", "1.73"]


def test_months_down_with_semicolons_and_a_row_of_the_other_sign(against):
    text = "Month;Collected;Interest\n01/2024;-300,00;10,00\n02/2024;-300,00;17,10\n03/2024;;1,00\n"
    collected, interest = against(text, 1)["matched"]
    assert collected["note"] == "the whole row has the other sign"
    assert interest["differing"] == 1


def test_what_the_book_cannot_compute_is_said_and_never_taken_for_agreement(against, cli):
    result = against("Line,Mar 2024,Apr 2024\nPurchased power,800,700\n", 0)
    assert result["compared"] == 1 and "power is not recorded" in result["matched"][0]["note"]
    for text, cause in (
        ("Line,Apr 2024,May 2024\nPurchased power,1,2\n", "nothing was compared"),
        ("Line,Jan 2024,Feb 2024\nRain,1,2\n", "no row has the label"),
    ):
        Path("theirs.csv").write_text(text)
        assert cause in cli.refused("worksheet b --against theirs.csv")


def test_its_own_worksheet_reconciles(against, cli):
    assert against(cli("worksheet b --format csv").out, 0)["compared"] == 21


@pytest.mark.parametrize("book", DEMOS)
def test_the_workbook_of_a_demos_filing_reconciles(filed, book):
    through = DEMOS[book]["steps"][-1]["through"]
    filed("document", book, "--through", through, "-o f.xlsx")
    assert filed("worksheet", book, "--against f.xlsx --format json").json["compared"] > 10


@pytest.mark.parametrize(
    ("name", "through"),
    [
        ("monthly-fuel-factor", "2024-03"),
        ("yearly-forecast", "2024-09"),
        ("rolling-average", "2024-03"),
    ],
)
def test_the_workbook_of_a_clauses_filing_reconciles_until_a_figure_is_changed(cli, name, through):
    Path("data.csv").write_text(starters.events(name, "b"))
    cli("clause adopt", starters.FOLDER / f"{name}.toml", "--book b --month 2024-01")
    cli("import data.csv")
    cli("file b --through", through)
    cli("document b -o f.xlsx --through", through)
    assert cli("worksheet b --against f.xlsx --format json").json["differing"] == 0
    book = openpyxl.load_workbook("f.xlsx", data_only=True)
    row = next(row for row in book["Inputs"].iter_rows(min_row=6) if row[3].value == "kwh")
    row[4].value += 1
    book.save("f.xlsx")
    result = cli("worksheet b --against f.xlsx --format json", status=1).json
    assert f"Inputs!{row[4].coordinate}" in cells(result)
