"""Whole clauses against figures from elsewhere: printed ones, a separate calculator, a built-in."""

import re
from decimal import Decimal
from pathlib import Path
from random import Random

import pytest

from costbank.demo import starters
from costbank_events import months
from tests.clause.support import opening, worksheet, worksheet_of
from tests.support import DATA, DEMO, adjustment, cost, envelope, party, sales, setting, table_of


@pytest.mark.parametrize("folder", sorted((DATA / "clauses").iterdir()), ids=lambda p: p.name)
def test_an_example_comes_out_exactly(cli, folder):
    book, month = re.match(
        r"# book (\w+), month (\S+)", (folder / "clause.toml").read_text()
    ).groups()
    cli("clause adopt", folder / "clause.toml", f"--book {book} --month {month}")
    for events in sorted(folder.glob("*.events.csv")):
        cli("import", events)
        if (filing := folder / events.name.replace("events", "filing")).exists():
            filed = cli.figures(f"file {book} --through {events.name[:7]}")
            assert filed.items() >= table_of(filing.read_text()).items()
    expected = worksheet_of((folder / "worksheet.csv").read_text())
    assert worksheet(cli, book).items() >= expected.items()
    cli("verify")


def test_aepco_as_a_clause_gives_the_printed_adjustors_and_banks(filed):
    ours = filed.figures("replay aepco-clause --through 2014-06")
    printed = table_of((DEMO / "aepco-clause" / "as-filed.csv").read_text())
    assert len(printed) == 48
    for key, value in printed.items():
        assert abs(ours[key] - value) <= (
            0 if key[2] in ("BF", "OF", "BPC", "OPC") else Decimal("0.06")
        )
    built_in = filed.figures("replay aepco --through 2014-06")
    for who in ("mec", "ssvec", "trico"):
        assert ours[who, "", "FC"] == built_in[who, "fixed", "adjustor"]
        assert ours[who, "", "BBA"] == built_in[who, "base", "balance"]


EMPIRE = """
title = "Empire's reconciled method"
filing = { through = [12], effective = 2 }
[inputs]
energy = { event = "cost", pool = "energy" }
kwh = { event = "sales", per = "party" }
base = { event = "parameter", per = "party", unit = "$/kWh" }
estimated_kwh = { event = "parameter", unit = "kWh" }
[lines]
class_cost = { per = "party", formula = "SHARE(energy, kwh * base)" }
recovered = { formula = "TOTAL(ROUND(kwh * base, 2) + ROUND(kwh * pca, 2))" }
recovery_factor = { formula = "ROUND(balance / estimated_kwh[2], 5)", unit = "$/kWh" }
[banks]
balance = { adds = ["energy"], subtracts = ["recovered"] }
[rates.pca]
per = "party"
formula = "ROUND(SUM(class_cost[-11:0]) / SUM(kwh[-11:0]), 5) - base[2] + recovery_factor"
unit = "$/kWh"
"""


@pytest.mark.parametrize("seed", range(2))
def test_empires_reconciled_method_agrees_with_the_built_in_one(books, seed):
    random, classes = Random(seed), ("home", "farm", "mill")

    def both(make):
        books.add(*make("e"), *make("c"))

    books.add(
        *opening(EMPIRE, book="c"),
        envelope("book.opened", tariff="empire-pca", month="2020-01", book="e"),
    )
    books.add(setting("2020-01", "bal_method", "reconciled", book="e"))
    both(lambda book: [party(each, book=book) for each in classes])
    for year in range(2020, 2024):
        month, rates = (
            f"{year}-0{1 + (year > 2020)}",
            {c: f"0.0{random.randint(4000, 9000)}" for c in classes},
        )
        events = [setting(month, "base", rates[c], c) for c in classes]
        events += [setting(f"{year + 1}-02", "estimated_kwh", random.randint(10**7, 2 * 10**7))]
        events += [adjustment(f"{year}-05", Decimal(random.randint(-(10**6), 10**6)) / 100)]
        for month in months.twelve(f"{year}-12"):
            events += [cost(month, Decimal(random.randint(5 * 10**6, 10**7)) / 100, None, "energy")]
            events += [sales(month, random.randint(10**5, 10**6), c, None) for c in classes]
        both(lambda book, its=events: [e | {"data": e["data"] | {"book": book}} for e in its])
        ours, built_in = (books.file(f"{year}-12", book) for book in "ce")
        keys = [
            ("", "", "balance"),
            ("", "", "recovery_factor"),
            *((c, "", "pca") for c in classes),
        ]
        assert [ours[key] for key in keys] == [built_in[key] for key in keys]


def started(cli, name):
    Path("clause.toml").write_text(cli("clause example", name).out)
    Path("data.csv").write_text(cli("clause example", name, "--data --book b").out)
    assert not cli("clause adopt clause.toml --book b --month 2024-01").err
    assert not cli("import data.csv").err


@pytest.mark.parametrize("name", starters.NAMES)
def test_a_starter_goes_from_its_invented_data_to_a_filing_and_a_close(cli, name):
    started(cli, name)
    assert "(invented)" in re.search(rf"{name} .*", cli("clause example").out)[0]
    through = cli("books --format json").json["books"][0]["next_through"]
    assert any(cli.figures("file b --through", through).values())
    for command in ("replay", "audit", "document -o f.html", "document -o f.xlsx"):
        cli(command, "b --through", through)
    cli("close b --month", through)
    cli("verify")


def test_interest_compounds_only_at_a_quarters_end(cli):
    started(cli, "quarterly-interest")
    sheet, principal, accrued = worksheet(cli, "b"), 0, 0
    for month in months.twelve("2024-12"):
        if month[5:] in ("01", "04", "07", "10"):
            principal, accrued = principal + accrued, 0
        accrued += round(principal * sheet[month, "", "monthly_rate"], 2)
        principal += sheet[month, "", "over_collected"]
        assert sheet[month, "", "refund"] == principal + accrued


def test_a_gas_book_never_says_kwh(cli):
    started(cli, "purchased-gas")
    cli("file b --through 2024-08")
    cli("document b --through 2024-08 -o f.html")
    commands = (
        "worksheet b",
        "bill b",
        "log b --format table --type sales.recorded",
        "explain b --through 2024-08 --figure amortization_rate",
        "template --book b --month 2024-12 --monthly",
    )
    for text in (Path("f.html").read_text(), *(cli(each).out for each in commands)):
        assert "therms" in text and "kwh" not in text.lower()


def test_the_templates_filled_in_make_a_month_that_closes(cli):
    cli("clause adopt", starters.FOLDER / "purchased-gas.toml", "--book b --month 2024-01")
    for options in ("clause", "--monthly"):
        Path("t.csv").write_text(cli("template --book b --month 2024-01", options).out)
        assert "?" in cli.refused("import t.csv")
        text = re.sub(r"(interest_rate,[^?\n]*)\?", r"\g<1>2%", Path("t.csv").read_text())
        Path("t.csv").write_text(text.replace("?", "2"))
        cli("import t.csv")
    cli("close b --month 2024-01")
    assert cli.figures("bill b")["residential", "", "total"] == 8
