"""What an act would do, in dollars, before it is recorded. All figures here are invented."""

import sqlite3
from contextlib import closing
from decimal import Decimal
from pathlib import Path

import pytest

from tests.support import cost, sales, setting
from tests.usecases.test_collected import (
    BALANCE,
    MONTHLY,
    PCA,
    QUARTERLY,
    TOTAL,
    TRUE_UP,
    billed_at_three_cents,
    ordering,
    paid,
    rider,
)

ACTS = {
    "filing": "file b --through 2024-02",
    "order": "order b --through 2024-01 --reference A --suspend",
    "withdrawal": "withdraw b --through 2024-01 --reason mistake",
    "close": "close b --month 2024-05",
}


@pytest.fixture
def billed(books, cli):
    billed_at_three_cents(books, cli)
    return books


@pytest.fixture
def half_year(books):
    """The first quarter defers $90,000, which makes 3 cents from May. It is not filed yet."""
    books.add(*rider("2024-07", QUARTERLY, dear=3))
    return books


def stored():
    with closing(sqlite3.connect("costbank.db")) as db:
        return list(db.iterdump())


def adopting(text, month="2024-01"):
    Path("new.toml").write_text(text)
    return f"clause adopt new.toml --book b --month {month}"


def effect(cli, command):
    """The rate before and after; then the change in a month, in all, in true-ups, and in banks."""
    found = cli(command, "--format json").json["effect"]
    rates = [Decimal(each[side] or 0) for each in found["rates"] for side in ("was", "now")]
    repriced = sum(map(Decimal, found["repriced"].values()))
    closed = (Decimal(found[name]) for name in ("true_up", "prior_period"))
    return [
        *map(str, map(Decimal.normalize, rates)),
        Decimal(found["monthly"] or 0),
        repriced,
        *closed,
    ]


@pytest.mark.parametrize("kind", [*ACTS, "adoption"])
def test_a_draft_shows_what_the_act_then_does_and_records_nothing(billed, cli, kind):
    command = ACTS.get(kind) or adopting(MONTHLY.replace("0.05", "0.051"))
    before, shown = stored(), "roll_forward" if kind == "close" else "effect"
    said = "Draft filing" if kind == "filing" else "Nothing was recorded"
    assert said in cli(command, "--draft").out
    draft = cli(command, "--draft --format json").json
    assert stored() == before and "root" not in draft
    assert cli(command, "--format json").json[shown] == draft[shown]
    assert stored() != before


def test_a_filing_says_what_its_rate_changes(billed, cli):
    # February ends at zero. March and April are closed, so the rate ends with them.
    assert effect(cli, ACTS["filing"]) == ["0.03", "0", -30_000, 2 * -30_000, 0, 0]


def test_an_order_says_what_it_reprices_and_what_it_refunds(billed, cli):
    command = ordering("0.01")
    assert effect(cli, f"{command} --draft") == ["0.03", "0.01", -20_000, -100_000, -60_000, 0]
    printed = cli(command)
    assert "(60,000.00)" in printed.out and "--already-billed" in printed.err


def test_an_order_that_puts_off_the_start_says_what_it_refunds(billed, cli):
    command = ordering("0.01") + " --in-force-from 2024-06"
    # The filed rate was then never in force, so three closed months give it back.
    assert effect(cli, command)[-2:] == [-90_000, 0]


def test_a_withdrawal_says_what_it_refunds(billed, cli):
    assert effect(cli, ACTS["withdrawal"]) == ["0.03", "0", -30_000, -150_000, -90_000, 0]
    assert billed.bill("2024-05")[TRUE_UP] == -90_000


def test_a_corrected_clause_says_what_it_does_to_the_closed_balance(billed, cli):
    # A tenth of a cent more of base is $1,000 less deferred in each of four closed months.
    assert effect(cli, adopting(MONTHLY.replace("0.05", "0.051"))) == [0, 0, 0, -4_000]
    assert billed.balances("2024-04")[BALANCE] == -64_000


def test_a_corrected_clause_that_would_drop_a_filed_rate_says_so(books, cli):
    books.add(*rider("2024-02"))
    books.file("2024-01")
    for how in ("--draft", ""):
        told = cli(adopting(MONTHLY.replace("pca", "PCA")), how).err
        assert "the rate pca was in force" in told and "fall by $30,000.00" in told


def test_closing_before_a_filing_that_is_due_is_warned_of_by_both(half_year, cli):
    assert cli.findings("close b --month 2024-06")["filing_due"] == "60000.00"
    filed = cli("file b --through 2024-03 --format json").json
    (late,) = (each for each in filed["findings"] if each["code"] == "starts_late")
    assert (filed["in_force_from"], late["amount"]) == ("2024-07", "60000.00")
    assert "--already-billed" in late["message"]


@pytest.mark.parametrize(("credit", "told"), [(0, "$60,000.00 more"), (180_000, "$60,000.00 less")])
def test_a_late_start_says_which_way_the_closed_months_would_go(half_year, cli, credit, told):
    half_year.add(cost("2024-03", -credit, pool=None))
    cli("close b --month 2024-06")
    assert f"would come to {told}." in cli("file b --through 2024-03").err


@pytest.mark.parametrize(
    "commands",
    [
        ["file", "close"],
        ["close", "file --already-billed"],
        ["close", "file", "order --reference A --already-billed"],
    ],
    ids=", ".join,
)
def test_the_order_of_typing_makes_no_difference_to_rates_already_billed(half_year, cli, commands):
    for each in commands:
        cli(each, "b", "--month 2024-06" if each == "close" else "--through 2024-03")
    assert half_year.balances("2024-06")[BALANCE] == 90_000 - 2 * 30_000
    assert TRUE_UP not in (july := half_year.bill("2024-07")) and july[TOTAL] == 30_000
    assert half_year.file("2024-06")[PCA] == Decimal("0.01")
    cli("close b --month 2024-07")
    assert cli.figures("balances b --as-closed")[BALANCE] == 0
    cli("verify")


def test_rates_that_closed_months_were_not_billed_at_are_billed_now(half_year, cli):
    cli("close b --month 2024-06")
    assert cli.findings("file b --through 2024-03 --in-force-from 2024-05")["true_up"] == "60000.00"
    assert [half_year.bill("2024-07")[key] for key in (TRUE_UP, TOTAL)] == [60_000, 90_000]
    assert [half_year.balances(m)[BALANCE] for m in ("2024-06", "2024-07")] == [90_000, 0]


def test_an_order_that_was_already_billed_is_a_prior_period_entry_and_no_refund(billed, cli):
    assert effect(cli, ordering("0.01") + " --already-billed")[-2:] == [0, 60_000]
    assert billed.bill("2024-05")[TOTAL] == 10_000
    closed = cli("close b --month 2024-05 --format json").json
    entries = closed["prior_period_entries"]
    assert [each["amount"] for each in entries] == ["20000.00"] * 3
    assert all("already billed" in each["cause"] for each in entries)
    assert closed["roll_forward"][0]["balance"] == "-10000.00"


@pytest.mark.parametrize(
    ("late", "true_up"),
    [(setting("2024-02", "pca", "0.05"), None), (sales("2024-03", 10_000, "homes", None), 100)],
)
def test_what_came_after_the_close_was_not_already_billed(billed, cli, late, true_up):
    billed.add(late)
    cli(ordering("0.01"), "--already-billed")
    assert billed.bill("2024-05").get(TRUE_UP) == true_up
    assert billed.balances("2024-03")["", "", "collected"] == 10_000
    cli("verify")


def test_an_order_that_was_already_billed_takes_back_an_earlier_orders_true_up(billed, cli):
    cli(ordering("0.01"))
    said = cli(ordering("0.02", reference="B"), "--already-billed").err
    assert "changes by $60,000.00" in said and "--already-billed" not in said
    assert TRUE_UP not in billed.bill("2024-05")


def test_a_rate_set_by_hand_over_an_order_and_closed_months_is_warned_of(billed, cli):
    cli(ordering("0.01"))
    said = cli.add(setting("2024-04", "pca", "0.02")).err
    assert "the place of an ordered rate" in said and "a true-up of -$50,000.00" in said


def test_a_true_up_that_is_kept_apart_is_held_against_the_billed_one(books, cli):
    recorded = 'inputs.paid = { event = "collection", component = "adjustor", per = "party", '
    text = MONTHLY.replace("TOTAL(charge)", "TOTAL(paid)") + recorded + 'otherwise = "charge" }'
    billed_at_three_cents(books, cli, text)
    books.add(sales("2024-03", 10_000, "homes", None), paid("2024-03", 30, kind="true_up"))
    assert cli.findings("close b --month 2024-05 --draft")["collection_differs"] == "-270.00"
    books.add(paid("2024-03", 270, kind="true_up"))
    assert "collection_differs" not in cli.findings("close b --month 2024-05 --draft")


def test_already_billed_is_refused_where_no_closed_month_has_the_rates(half_year, cli):
    cli("close b --month 2024-04")
    before = stored()
    assert "a month that is closed" in cli.refused("file b --through 2024-03 --already-billed")
    assert stored() == before


def test_a_period_withdrawn_and_filed_again_refunds_nothing(half_year, cli):
    half_year.file("2024-03")
    cli("close b --month 2024-06")
    cli("withdraw b --through 2024-03 --reason docket")
    assert cli("file b --through 2024-03 --format json").json["in_force_from"] == "2024-05"
    assert TRUE_UP not in (july := half_year.bill("2024-07")) and july[TOTAL] == 30_000


def test_a_close_past_the_last_record_needs_its_option(books, cli):
    optional = MONTHLY.replace('"cost" }', '"cost", otherwise = "0" }')
    books.add(*rider("2024-01", optional.replace('"party" }', '"party", otherwise = "1" }')))
    before = stored()
    refusal = cli.refused("close b --month 2025-01")
    assert "2024-02 through 2025-01" in refusal and "--past-last-record" in refusal
    assert cli("close b --month 2025-01 --draft --format json").json["ready"] is False
    assert stored() == before
    cli("close b --month 2024-01")
    closed = cli("close b --month 2024-03 --past-last-record --format json").json
    assert closed["months"] == ["2024-02", "2024-03"]
    cli("verify")


def test_the_same_order_twice_is_recorded_once_and_prints_the_same_root(billed, cli):
    first = cli(ordering("0.01"), "--format json").json
    position = billed.add(cost("2024-06", 1, pool=None)).positions["b"]
    again = cli(ordering("0.01"), "--format json").json
    assert [each["code"] for each in again["findings"]] == ["already_recorded"]
    assert billed.view().position == position
    assert (again["position"], again["root"]) == (first["position"], first["root"])


@pytest.mark.parametrize("command", ACTS.values(), ids=ACTS)
def test_no_act_is_recorded_in_a_file_whose_schema_was_altered(billed, cli, command):
    with closing(sqlite3.connect("costbank.db")) as db:
        db.execute("CREATE TRIGGER quiet BEFORE INSERT ON rejects BEGIN SELECT RAISE(IGNORE); END")
    before = stored()
    refusal = cli(command, status=1).err
    assert "quiet" in refusal and "costbank verify" in refusal
    assert stored() == before
