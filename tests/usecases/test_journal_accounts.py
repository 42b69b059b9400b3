"""The accounts that a book's journal posts to, and that it ties. All figures here are invented."""

from collections import Counter
from decimal import Decimal
from pathlib import Path

import pytest

from costbank.demo import starters
from costbank_events import months
from costbank_tariffs.clause.reading import read
from tests.clause.support import opening
from tests.support import adjustment, cost, envelope, party, sales, setting
from tests.usecases.test_collected import BALANCE, LIFETIME, empire, rider


def named(**accounts):
    return [envelope("account.set", name=name, account=each) for name, each in accounts.items()]


def posted(cli, month, *options, period=None):
    """Each account's debits less its credits, where they differ."""
    sums = Counter()
    for row in cli("journal b --format json --month", month, *options).json["postings"]:
        if period in (None, row["period"]):
            sums[row["account"]] += Decimal(row["debit"] or 0) - Decimal(row["credit"] or 0)
    return {account: amount for account, amount in sums.items() if amount}


def test_a_disallowance_reaches_income(books, cli):
    books.add(*empire(80_000), adjustment("2024-01", -12_000))
    assert posted(cli, "2024-01") == {"426.5": 12_000, "182.3": -12_000}


def test_a_write_off_goes_to_its_own_account_or_else_to_the_books(books, cli):
    books.add(*empire(80_000), *named(write_off="426.3"), adjustment("2024-01", -12_000))
    books.add(adjustment("2024-01", -500, account="904"))
    expected = {"426.3": 12_000, "904": 500, "182.3": -12_500}
    assert posted(cli, "2024-01") == expected
    cli("close b --month 2024-01")
    assert posted(cli, "2024-01") == expected


def test_a_bank_that_passes_zero_empties_one_account_and_starts_the_other(books, cli):
    books.add(*empire(90_000, 45_000, 79_000, 110_000, brought_forward=0), *named(liability="254"))
    expected = {
        "2024-01": {"182.3": 10_000, "557": -10_000},
        "2024-02": {"182.3": -10_000, "254": -25_000, "557": 35_000},
        "2024-03": {"254": -1_000, "557": 1_000},
        "2024-04": {"254": 26_000, "182.3": 4_000, "557": -30_000},
    }
    assert {month: posted(cli, month) for month in expected} == expected
    cli("close b --month 2024-04")
    assert {month: posted(cli, month) for month in expected} == expected


def test_a_book_that_names_a_liability_account_late_has_its_balance_moved_there_once(books, cli):
    books.add(*empire(55_000, 79_000, 79_000, brought_forward=0))
    cli("close b --month 2024-01")
    books.add(*named(liability="254"))
    assert posted(cli, "2024-01") == {"182.3": -25_000, "557": 25_000}
    assert posted(cli, "2024-02") == {"182.3": 25_000, "254": -26_000, "557": 1_000}
    assert posted(cli, "2024-03") == {"254": -1_000, "557": 1_000}


def test_the_accounts_named_at_one_close_are_kept_for_the_next(books, cli):
    books.add(*empire(85_000, 85_000))
    cli("close b --month 2024-01 --deferred-account 182.35 --expense-account 555.9")
    assert "account_changed" not in cli.findings("close b --month 2024-02")
    assert posted(cli, "2024-02") == {"182.35": 5_000, "555.9": -5_000}


def test_a_new_deferred_account_is_warned_of_and_takes_the_whole_balance(books, cli):
    books.add(*empire(85_000, 85_000))
    cli("close b --month 2024-01")
    books.add(*named(deferred="182.35"))
    assert "account_changed" in cli.findings("close b --month 2024-02")
    assert posted(cli, "2024-02") == {"182.3": -45_000, "182.35": 50_000, "557": -5_000}
    assert posted(cli, "2024-01", "--deferred-account 9") == {"182.3": 5_000, "557": -5_000}
    cli("verify")


def test_an_option_outranks_the_environment_which_outranks_the_book(books, cli, monkeypatch):
    books.add(*empire(85_000), *named(deferred="182.31", expense="555.1"))
    assert posted(cli, "2024-01") == {"182.31": 5_000, "555.1": -5_000}
    monkeypatch.setenv("COSTBANK_EXPENSE_ACCOUNT", "555.2")
    assert posted(cli, "2024-01") == {"182.31": 5_000, "555.2": -5_000}
    assert posted(cli, "2024-01", "--expense-account 555.3") == {"182.31": 5_000, "555.3": -5_000}
    cli("close b --month 2024-01 --expense-account 555.3")
    assert posted(cli, "2024-01") == {"182.31": 5_000, "555.3": -5_000}
    cli("verify")


def test_an_account_of_no_known_kind_is_refused_by_name(books, cli):
    books.add(*empire())
    assert "liability" in cli.add(*named(liabilty="254"), status=2).err


def test_a_corrected_opening_balance_is_an_entry_of_the_first_open_month_once(books, cli):
    books.add(*empire(80_000, 80_000, 80_000))
    cli("close b --month 2024-01")
    books.add(adjustment("2024-01", -7_500, kind="brought_forward"))
    (entry,) = cli("close b --month 2024-02 --format json").json["prior_period_entries"]
    assert entry["cause"].startswith("bank.adjusted of -$7,500.00")
    assert posted(cli, "2024-02", period="2024-01") == {"182.3": -7_500, "186": 7_500}
    assert posted(cli, "2024-01") == posted(cli, "2024-03") == {}
    assert books.balances("2024-03")[LIFETIME] == 32_500


def test_a_disallowance_from_before_the_opening_reaches_income_after_a_close(books, cli):
    books.add(*rider("2024-02", dear=2))
    cli("close b --month 2024-01")
    books.add(adjustment("2023-11", -12_000))
    assert posted(cli, "2024-02") == {"182.3": 18_000, "557": -30_000, "426.5": 12_000}
    assert books.balances("2024-02")[BALANCE] == 48_000


@pytest.mark.parametrize(("tariff", "banks"), [("aepco-ppfac", 3), ("empire-pca", 1)])
@pytest.mark.parametrize(("balance", "account"), [(9_000, "182.3"), (-9_000, "254")])
def test_a_filled_in_template_posts_a_balance_by_its_sign(cli, tariff, banks, balance, account):
    text = cli("template", tariff, "--book b --month 2024-01").out
    text = text.replace("?,,,brought_forward", f"{balance},,,brought_forward").replace("?", "1")
    Path("filled.csv").write_text(text)
    cli("import filled.csv")
    accounts = [each["data"] for each in cli.log("b") if each["type"] == "costbank.account.set"]
    assert {x["name"]: x["account"] for x in accounts} == {"deferred": "182.3", "liability": "254"}
    pool = {"party": "north", "pool": "base"} if banks > 1 else {}
    cli.add(adjustment("2024-01", -100, **pool))
    journal = posted(cli, "2024-01")
    assert journal.keys() & {"182.3", "254"} == {account} and journal["426.5"] == 100


@pytest.mark.parametrize("name", starters.NAMES)
def test_a_starters_bank_names_an_account_for_each_sign(name):
    for bank in read(starters.text(name))[0].of("bank"):
        # A provision for refunds is only ever a liability.
        assert bank.account == "229" or bank.liability_account.startswith("254")


def test_the_fuel_starter_owes_a_disallowance_as_a_liability_and_refunds_it(books, cli):
    span = months.span("2024-01", "2024-05")
    books.add(*opening(starters.text("monthly-fuel-factor"), span[0]), party("homes"))
    books.add(setting(span[0], "base", "0.03"), adjustment("2024-02", -20_000))
    for month in span:
        books.add(cost(month, 30_000, pool=None, account="501"))
        books.add(sales(month, 1_000_000, "homes", None))
    factors = [books.file(month)["", "", "factor"] for month in span]
    assert factors == [0, Decimal("-0.02"), 0, 0, 0]
    assert posted(cli, "2024-02") == {"426.5": 20_000, "254": -20_000}
    assert posted(cli, "2024-04") == {"254": 20_000, "440": -20_000}
    assert books.balances("2024-05")[BALANCE] == 0
