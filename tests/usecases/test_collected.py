"""What a closed month collected stays collected. All clauses and figures here are invented."""

from decimal import Decimal
from pathlib import Path

import pytest

from costbank.client import Client
from costbank_events import months
from costbank_events.errors import NotFound
from tests.clause.support import adopted, opening
from tests.support import (
    adjustment,
    aepco,
    aepco_months,
    collection,
    cost,
    demand,
    envelope,
    party,
    reversal,
    sales,
    setting,
)

NO_BILL = """
title = "Power cost adjustment (invented)"
filing = { effective = 1 }
inputs.cost = { event = "cost" }
inputs.kwh = { event = "sales", per = "party" }
lines.excess = { formula = "cost - ROUND(TOTAL(kwh) * 0.05, 2)" }
lines.charge = { per = "party", formula = "ROUND(kwh * pca, 2)" }
lines.collected = { formula = "TOTAL(charge)" }
banks.balance = { adds = ["excess"], subtracts = ["collected"] }
rates.pca = { unit = "$/kWh", formula = "ROUND(balance / TOTAL(kwh), 5)" }
"""
MONTHLY = NO_BILL + 'bill.lines = ["kwh", "pca", "charge"]\n'
QUARTERLY = MONTHLY.replace("effective = 1", "through = [3, 6, 9, 12], effective = 2").replace(
    "balance / TOTAL(kwh)", "balance / TOTAL(SUM(kwh[-2:0]))"
)
WITH_INTEREST = MONTHLY.replace('["excess"]', '["excess", "interest"]') + (
    'lines.interest = { formula = "ROUND(balance[-1] * 1%, 2)" }\n'
)
BALANCE, LIFETIME, PCA = ("", "", "balance"), ("", "", "lifetime_balance"), ("", "", "pca")
TOTAL, TRUE_UP = ("homes", "", "total"), ("homes", "", "true_up")


def rider(last, text=MONTHLY, dear=1):
    """Each month sells 1,000,000 kWh. The first `dear` defer $30,000, for a rate of 3 cents."""
    events = [*opening(text, "2024-01"), party("homes")]
    for number, month in enumerate(months.span("2024-01", last)):
        amount = 80_000 if number < dear else 50_000
        events += [cost(month, amount, pool=None), sales(month, 1_000_000, "homes", None)]
    return events


def empire(*costs, brought_forward=40_000):
    """From January, each month earns $60,000 of base and $20,000 of PCA."""
    events = [
        envelope("book.opened", tariff="empire-pca", month="2024-01"),
        party("homes"),
        setting("2024-01", "base", "0.06", "homes"),
        setting("2024-01", "pca", "0.02", "homes"),
    ]
    if brought_forward:
        events.append(adjustment("2024-01", brought_forward, kind="brought_forward"))
    for number, amount in enumerate(costs):
        month = months.add("2024-01", number)
        events += [cost(month, amount, pool="energy"), sales(month, 1_000_000, "homes", None)]
    return events


def ordering(rate, through="2024-01", reference="A", key=",,pca"):
    """The command for an order that changes one rate."""
    Path(f"{reference}.csv").write_text(f"party,pool,figure,value\n{key},{rate}\n")
    return f"order b --through {through} --reference {reference} --rates {reference}.csv"


def paid(month, amount, **more):
    return collection(month, amount, "adjustor", "homes", None, **more)


def billed_at_three_cents(books, cli, text=MONTHLY):
    """February to April are billed at the filed rate and closed. May and June are open."""
    books.add(*rider("2024-06", text))
    books.file("2024-01")
    cli("close b --month 2024-04")


@pytest.fixture
def reread(books, cli):
    """January is closed at 40,000, and then gains 250,000 kWh: $15,000 of base, $5,000 of PCA."""
    books.add(*empire(80_000, 80_000, 80_000))
    cli("close b --month 2024-01")
    books.add(sales("2024-01", 250_000, "homes", None))
    return books


def test_interest_runs_on_the_money_that_was_held_until_its_refund_is_billed(books, cli):
    billed_at_three_cents(books, cli, WITH_INTEREST)
    cli(ordering("0.01"))
    # Each adds 1% of the last. May bills 10,000 less a refund of 60,000.
    held = ["30000", "300", "-29697", "-59993.97", "-10593.91", "-20699.85"]
    for _ in ("May is open", "May is closed"):
        span = months.span("2024-01", "2024-06")
        assert [books.balances(month)[BALANCE] for month in span] == [*map(Decimal, held)]
        assert [books.bill(month)[TOTAL] for month in span[3:]] == [30_000, -50_000, 10_000]
        cli("close b --month", books.view().book.first_open)
    cli("verify")


def test_a_refund_that_no_bill_can_carry_stays_in_the_bank_and_the_user_is_told(books, cli):
    books.add(*rider("2024-04", NO_BILL, dear=3), cost("2024-04", 15_000, pool=None))
    books.file("2024-01")
    cli("close b --month 2024-03")
    told = cli.findings(ordering("0.015"))
    assert told["not_trued_up"] == "-30000.00" and "true_up" not in told
    # 90,000 deferred, less 2 × 30,000 collected. April defers 15,000 and collects as much.
    assert [books.balances(month)[BALANCE] for month in ("2024-03", "2024-04")] == [30_000] * 2
    assert cli.findings("close b --month 2024-04")["not_trued_up"] == "-30000.00"
    assert books.balances("2024-04")[BALANCE] == 30_000


def test_an_order_that_is_replaced_before_the_next_close_leaves_no_true_up(books, cli):
    billed_at_three_cents(books, cli)
    cli(ordering("0.01"))
    cli("order b --through 2024-01 --reference B")
    assert TRUE_UP not in books.bill("2024-05")
    assert books.balances("2024-05")[BALANCE] == 30_000 - 4 * 30_000


def test_a_true_up_moves_the_bank_in_the_month_that_bills_it(reread):
    assert [reread.bill("2024-02")[key] for key in (TRUE_UP, TOTAL)] == [5_000, 25_000]
    # Base rates are on another bill, whose $15,000 reaches the bank in February too.
    span = months.span("2024-01", "2024-03")
    assert [reread.balances(month)[LIFETIME] for month in span] == [40_000, 20_000, 20_000]


@pytest.mark.parametrize("is_closed_first", [False, True])
def test_a_collection_with_the_true_up_in_it_counts_once_though_it_is_cents_off(
    reread, cli, is_closed_first
):
    if is_closed_first:
        cli("close b --month 2024-02")
    reread.add(paid("2024-02", "25000.37"))
    # 40,000 + 160,000 of cost − 135,000 of base − 20,000 − 25,000.37.
    assert reread.balances("2024-02")[LIFETIME] == Decimal("19999.63")
    told = cli.findings("close b --month 2024-03")
    assert "true_up_twice" not in told and told.get("collection_differs", "0.37") == "0.37"
    assert reread.balances("2024-03")[LIFETIME] == Decimal("19999.63")
    assert TRUE_UP not in reread.bill("2024-03")


@pytest.mark.parametrize("february", [[], ["20000.37"]], ids=["accrued", "recorded"])
def test_a_collection_of_the_kind_true_up_counts_once_in_the_month_that_bills_it(reread, february):
    reread.add(paid("2024-01", 5_000, kind="true_up"), *(paid("2024-02", x) for x in february))
    assert reread.balances("2024-01")[LIFETIME] == 40_000
    assert reread.balances("2024-02")[LIFETIME] == 40_000 - Decimal(*february or [20_000])


@pytest.mark.parametrize("recorded", [[], ["x"], ["x", "y"], ["g"]], ids=str)
def test_a_groups_bank_counts_its_members_true_ups_once(books, cli, recorded):
    books.add(*aepco("g", members=("x", "y")))
    for month in ("2020-01", "2020-02"):
        books.add(cost(month, 700, "g"), cost(month, 80, "g", "other"))
        books.add(cost(month, 1000, "g", "fixed"))
        for who in "xy":
            books.add(sales(month, 10_000, who), sales(month, 1_000, who, "other"))
            books.add(demand(month, 10, who))
    cli("close b --month 2020-01")
    books.add(sales("2020-01", 1_000, "x"), sales("2020-01", 2_000, "y"))
    bills = books.bill("2020-02")
    assert [bills[who, "", "true_up"] for who in "xy"] == [30, 60]
    amounts = {"x": 330, "y": 360, "g": 690}
    books.add(*(collection("2020-02", amounts[who], "base", who) for who in recorded))
    # Each month defers 700 − 600, and February also collects the 90.
    banks = [books.balances(month)["g", "base", "balance"] for month in ("2020-01", "2020-02")]
    assert banks == [100, 110]


def test_an_order_on_aepcos_closed_month_is_refunded_by_the_next(books, cli):
    books.add(*aepco("m", month="2019-07"), *aepco_months("2019-07", "2020-11"))
    filed = books.file("2020-06")
    assert filed["m", "base", "adjustor"] == Decimal("0.01")
    cli("close b --month 2020-10")
    key = "m", "base", "balance"
    october, november = (books.balances(month)[key] for month in ("2020-10", "2020-11"))
    cli(ordering("0.004", "2020-06", key="m,base,adjustor"))
    assert books.bill("2020-11")["m", "", "true_up"] == -60
    assert books.balances("2020-10")[key] == october
    assert books.balances("2020-11")[key] == november + 60 + 60


def test_a_class_that_joins_empire_with_no_pca_is_named_until_it_has_one(books, cli):
    books.add(*empire(80_000, 112_000))
    cli("close b --month 2024-01")
    books.add(party("farms", month="2024-02"), setting("2024-02", "base", "0.06", "farms"))
    books.add(sales("2024-02", 400_000, "farms", None))

    def named(command):
        found = cli(command, "b --month 2024-02 --format json").json["findings"]
        return [each["party"] for each in found if each["code"] == "no_rates"]

    assert named("bill") == named("close --draft") == ["farms"]
    books.add(setting("2024-02", "pca", "0.02", "farms"))
    assert named("bill") == named("close --draft") == []
    assert books.bill("2024-02")["farms", "", "total"] == 8_000
    assert books.balances("2024-02")[LIFETIME] == 40_000


def test_a_clause_corrected_for_closed_months_is_trued_up_in_the_first_open_one(books, cli):
    billed_at_three_cents(books, cli)
    books.add(adopted(MONTHLY.replace("kwh * pca", "kwh * 1.04 * pca"), "2024-01"))
    assert books.balances("2024-04")[BALANCE] == -60_000
    assert [books.bill("2024-05")[key] for key in (TRUE_UP, TOTAL)] == [3 * 1_200, 34_800]
    assert books.balances("2024-05")[BALANCE] == -60_000 - 34_800


def test_a_quantity_on_a_bill_is_not_charged_as_dollars_unawares(cli):
    text = MONTHLY.replace("kwh * pca", "lossy * pca").replace('["kwh",', '["lossy",')
    Path("c.toml").write_text(text + 'lines.lossy = { per = "party", formula = "kwh * 1.04" }\n')
    assert "adds lossy as money" in cli("clause check c.toml").err
    cli.add(
        *rider("2024-01", Path("c.toml").read_text().replace('1.04" }', '1.04", unit = "kWh" }')),
        setting("2024-01", "pca", "0.01"),
    )
    assert cli.figures("bill b")[TOTAL] == 10_400


def test_balances_are_as_now_known_unless_asked_for_as_closed(reread, cli):
    reread.add(cost("2024-01", 27_500, pool="energy"))
    assert cli.figures("balances b --month 2024-01")[LIFETIME] == 67_500
    for month in ("", "--month 2024-01"):
        assert cli.figures("balances b --as-closed", month)[LIFETIME] == 40_000
    assert "closed only through 2024-01" in cli.refused("balances b --as-closed --month 2024-02")
    assert "has no closed month" in cli.refused("balances b --as-closed --as-of 5")
    with Client("costbank.db") as client:
        for as_closed, balance in ((False, 67_500), (True, 40_000)):
            rows = client.balances("b", "2024-01", as_closed=as_closed)
            assert [each.value for each in rows if each.figure == LIFETIME[2]] == [balance]
        with pytest.raises(NotFound):
            client.balances("b", "2024-02", as_closed=True)


def test_the_checklist_rolls_the_last_closed_balance_forward_and_names_each_cause(books, cli):
    books.add(*empire(80_000, 83_000), twice := cost("2024-01", 2_000, pool="energy"))
    cli("close b --month 2024-01")
    late = books.add(cost("2024-01", 27_500, pool="energy"), reversal(twice)).positions["b"]
    checklist = cli("close b --month 2024-02 --draft --format json").json
    (bank,) = checklist["roll_forward"]
    columns = ("last_closed", "brought_forward", "entries", "prior_period", "balance")
    assert [Decimal(bank[each]) for each in columns] == [42_000, 0, 3_000, 25_500, 70_500]
    (entry,) = checklist["prior_period_entries"]
    assert (entry["period"], entry["amount"]) == ("2024-01", "25500.00")
    assert entry["cause"] == (
        f"cost.recorded of $27,500.00 (event {late - 1}); "
        f"the reversal of cost.recorded of $2,000.00 (event {late})"
    )
    printed = cli("close b --month 2024-02").out
    assert all(each in printed for each in ("42,000.00", "25,500.00", "70,500.00", "$27,500.00"))
    assert cli.figures("balances b --as-closed")[LIFETIME] == 70_500
