"""Slips that leave a clause sound, and so draw a warning or a note."""

from pathlib import Path

import pytest

from costbank.demo import starters
from costbank_tariffs.clause.reading import read
from tests.clause.support import opening
from tests.support import DATA, DEMO, adjustment, cost, party, sales, setting

TEXT = """title = "T"
language = 2
filing.effective = 1
inputs.power = { event = "cost" }
inputs.kwh = { event = "sales" }
lines.excess = { formula = "power - ROUND(kwh * 0.068 [$/kWh], 2)" }
lines.collected = { formula = "ROUND(kwh * pca, 2)" }
lines.interest = { formula = "ROUND(balance[-1] * 7.25% / 12, 2)" }
banks.balance = { adds = ["excess", "interest"], subtracts = ["collected"] }
rates.pca = { unit = "$/kWh", formula = "ROUND(balance / kwh, 5)" }
"""
ADDED = {'], subtracts = ["collected"]': ', "collected"]'}
NEGATED = {"(balance /": "(-balance /"}
DRAFT = "file b --through 2025-02 --draft"


def book(cli, changes, brought=50_000, sold=10_000_000):
    text = TEXT
    for old, new in changes.items():
        assert old in text
        text = text.replace(old, new)
    Path("c.toml").write_text(text)
    events = [*opening(text, "2025-01"), party("all"), setting("2025-01", "pca", "0.004")]
    events += [] if brought is None else [adjustment("2025-01", brought, kind="brought_forward")]
    for month, kwh in (("2025-01", 10_000_000), ("2025-02", sold)):
        events += cost(month, 740_000, pool=None), sales(month, kwh, "all", None)
    return cli.add(*events)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({}, ""),
        (ADDED, "the bank balance rises when pca rises"),
        ({"kwh * pca": "-kwh * pca / (1 - 4%)"}, "the bank balance rises when pca rises"),
        (NEGATED, "the rate pca falls when balance rises"),
        ({"balance / kwh": "0.068 - power / kwh"}, "the rate pca falls when power rises"),
        ({"power - ROUND": "-power + ROUND"}, "the bank balance falls when power rises"),
        # A refund that is stated as a positive rate.
        (ADDED | NEGATED, ""),
        ({"power - ROUND": "power - IF(MONTH() = 2, power[-1], 0) - ROUND"}, ""),
    ],
)
def test_a_sign_that_runs_the_wrong_way_is_warned_of(cli, changes, words):
    book(cli, changes)
    for command in ("clause check c.toml", DRAFT):
        said = cli(command).err
        assert words in said and ("Check the signs" in said) == bool(words)
    cli("file b --through 2025-02")
    assert ("wrong_sign" in cli.findings("audit b --through 2025-02")) == bool(words)


def test_the_clauses_that_come_with_costbank_have_no_wrong_sign_until_a_bank_is_turned():
    for path in [*DEMO.glob("*clause*/*.toml"), *DATA.glob("clauses/*/clause.toml")]:
        text = path.read_text()
        turned = text.replace("\nadds", "\n@").replace("\nsubtracts", "\nadds")
        turned = turned.replace("\n@", "\nsubtracts")
        for each in (text, turned):
            assert any("Check the signs" in m.message for m in read(each)[1]) == (each != text)


@pytest.mark.parametrize(
    ("rate", "is_unusual"),
    [
        ("7.25% / 12", False),
        ("24% / 12", False),
        ("IF(MONTH() = 2, 7.25%, 0)", False),
        ("7.25 / 12", True),
        ("7.25%", True),
        ("IF(MONTH() = 2, 7.25 / 4, 0)", True),
    ],
)
def test_interest_that_no_lender_charges_is_warned_of(cli, rate, is_unusual):
    book(cli, {"7.25% / 12": rate})
    assert ("unusual_interest" in cli.findings(DRAFT)) == is_unusual


@pytest.mark.parametrize("brought", [None, 0, 50_000])
def test_the_first_filing_notes_a_bank_that_was_given_no_opening_balance(cli, brought):
    book(cli, {}, brought)
    assert ("no_opening_balance" in cli.findings(DRAFT)) == (brought is None)
    cli("file b --through 2025-01")
    assert "no_opening_balance" not in cli.findings(DRAFT)


@pytest.mark.parametrize("name", starters.NAMES)
def test_a_starter_draws_none_of_these(cli, name):
    Path("data.csv").write_text(starters.events(name, "b"))
    cli("clause adopt", starters.FOLDER / f"{name}.toml", "--book b --month 2024-01")
    cli("import data.csv")
    through = cli("books --format json").json["books"][0]["next_through"]
    found = cli.findings(f"audit b --through {through}")
    assert not found.keys() & {
        "wrong_sign",
        "unusual_interest",
        "no_opening_balance",
        "before_opening",
    }


def test_of_two_months_that_are_far_apart_neither_is_blamed(cli):
    for said in (book(cli, {}, sold=10_100).err, cli(DRAFT).err):
        assert "10,000,000 kWh in 2025-01" in said and "10,100 kWh in 2025-02" in said
        assert "either may be" in said and "reverse" not in said and "usual" not in said
