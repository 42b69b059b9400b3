"""Closing a month, and what later changes to it become. All figures here are invented."""

import csv
import io
from decimal import Decimal
from pathlib import Path

import pytest

from costbank.demo import DEMOS
from tests.support import (
    adjustment,
    aepco,
    aepco_months,
    collection,
    cost,
    envelope,
    party,
    reversal,
    sales,
    withdrawal,
)
from tests.usecases.test_verify import REHASH, edit, tamper

TOTAL, TRUE_UP, BBA = ("m", "", "total"), ("m", "", "true_up"), ("m", "base", "balance")


@pytest.fixture
def closed(books, cli):
    """January and February are closed, and March is open. Each bill is $2,840 less FFB's 1,000."""
    books.add(*aepco("m"), *aepco_months("2020-01", "2020-04"))
    cli("close b --month 2020-02")
    return books


def postings(cli, *options):
    rows = csv.DictReader(io.StringIO(cli("journal b", *options).out))
    return [
        (row["period"], Decimal(row["debit"] or 0) - Decimal(row["credit"] or 0))
        for row in rows
        if row["account"] == "182.3"
    ]


def issued(cli, month):
    return [cli(what, "b --format csv --month", month).out for what in ("bill", "journal")]


def test_a_closed_month_never_changes_and_the_first_open_one_is_trued_up_once(closed, cli):
    before = issued(cli, "2020-01")
    closed.add(sales("2020-01", 1000, "m"), cost("2020-01", 500, "m"))
    closed.add(envelope("party.renamed", party="m", name="Other"))
    assert issued(cli, "2020-01") == before
    assert cli.figures("bill b --month 2020-01 --restated")[TOTAL] == 1840 + 30
    assert postings(cli, "--month 2020-01 --restated") == [("2020-01", 600)]
    assert closed.balances("2020-01")[BBA] == 600
    march = closed.bill("2020-03")
    assert (march[TRUE_UP], march[TOTAL]) == (30, 1870)
    assert postings(cli, "--month 2020-03") == [("2020-03", 100 - 30), ("2020-01", 500)]
    assert TRUE_UP not in closed.bill("2020-04")
    open_march = [rows.count("\n") for rows in issued(cli, "2020-03")]
    cli("close b --month 2020-03")
    assert closed.bill("2020-03") == march
    assert [rows.count("\n") for rows in issued(cli, "2020-03")] == open_march
    assert TRUE_UP not in closed.bill("2020-04")
    assert postings(cli, "--month 2020-04") == [("2020-04", 100)]
    cli("verify")


def test_a_correction_that_is_taken_back_after_its_true_up_is_refunded(closed, cli):
    closed.add(late := sales("2020-01", 1000, "m"))
    cli("close b --month 2020-03")
    closed.add(reversal(late))
    assert closed.bill("2020-04")[TRUE_UP] == -30


def test_a_true_up_is_explained_down_to_its_events_and_an_issued_bill_as_it_was(closed, cli):
    closed.add(sales("2020-01", 1000, "m", id="meter-7"))
    explained = cli("explain b --bill --month 2020-03 --figure true_up --party m --depth 0").out
    assert "meter-7" in explained and "= 330.00 − 300.00" in explained
    was = "explain b --bill --month 2020-01 --figure total --party m --depth 0"
    assert ["meter-7" in cli(was, how).out for how in ("", "--restated")] == [False, True]


@pytest.mark.parametrize("was_recorded", [False, True])
def test_a_true_up_recorded_as_collected_moves_the_bank_once(closed, was_recorded):
    closed.add(
        *([collection("2020-01", 300, "base", "m")] * was_recorded), sales("2020-01", 1000, "m")
    )
    closed.add(collection("2020-01", 30, "base", "m", kind="true_up"))
    assert closed.balances("2020-03")[BBA] == 300 - 30


@pytest.mark.parametrize(
    "recorded", [{"billed": 330}, {"true_up": 30}, {"billed": 300, "true_up": 30}]
)
def test_a_true_up_recorded_in_the_month_that_billed_it_moves_the_bank_once(closed, cli, recorded):
    closed.add(sales("2020-01", 1000, "m"))
    closed.add(*(collection("2020-03", n, "base", "m", kind=kind) for kind, n in recorded.items()))
    assert closed.balances("2020-03")[BBA] == 300 - 30
    assert not {"true_up_twice", "collection_differs"} & {
        *cli.findings("close b --month 2020-03 --draft")
    }


def test_a_true_up_is_no_component(closed, cli):
    named = collection("2020-03", 30, "true_up", "m")
    assert "with the month that billed it" in cli.add(named, status=2).err


def test_a_party_withdrawn_from_a_closed_month_is_refunded(closed):
    closed.add(withdrawal("m", "2020-02"))
    assert closed.bill("2020-03") == {TRUE_UP: -1840, TOTAL: -1840}


def test_a_true_up_waits_while_its_month_lacks_an_input(books, cli):
    books.add(*aepco("m"), *(events := aepco_months("2020-01", "2020-02")))
    cli("close b --month 2020-01")
    books.add(reversal(events[0]))
    assert TRUE_UP not in books.bill("2020-02") and "true_up_waits" in cli.findings("bill b")
    assert "no sales are recorded (m, base, 2020-01)" in cli.refused("close b --month 2020-02")


def test_a_party_registered_after_a_close_does_not_hold_up_the_next(closed, cli):
    closed.add(party("n"), withdrawal("n", "2020-03"), adjustment("2020-03", 1, "n", "base"))
    cli("close b --month 2020-03")


def test_rates_start_no_earlier_than_the_first_open_month(books, cli):
    books.add(*aepco("m"), *aepco_months("2020-01", "2021-06"))
    cli("close b --month 2021-05")
    assert "In force from June 2021" in cli("file b --through 2020-12").out
    assert TRUE_UP not in books.bill("2021-06")
    cli("order b --through 2020-12 --reference D --in-force-from 2021-04")
    assert books.bill("2021-06")[TRUE_UP] == 2 * 300
    cli("verify")


def test_the_checklist_lists_what_is_wrong_and_only_the_serious_stops_a_close(closed, cli):
    closed.add(sales("2020-05", 10_000, "m", kind="estimate"), cost("2020-04", 40_000, "m"))
    position, draft = closed.view().position, "close b --month 2020-05 --draft"
    assert {
        "missing_input",
        "estimated_sales",
        "unusual_amount",
        "no_control_total",
    } <= cli.findings(draft).keys()
    assert "It cannot be closed" in cli(draft).out
    assert "no cost is recorded (m, base, 2020-05)" in cli.refused("close b --month 2020-05")
    assert closed.view().position == position
    closed.add(*aepco_months("2020-05", "2020-05")[1:])
    assert "Closed 2020-03 through 2020-05" in cli("close b --month 2020-05").out
    assert "never opened again" in cli.refused("close b --month 2020-04")


def test_a_journal_keeps_the_accounts_that_it_was_closed_with(closed, cli):
    cli("close b --month 2020-03 --deferred-account 254 --reason", ["Signed off"])
    assert ",254," in cli("journal b --month 2020-03").out
    assert "keeps them" in cli("journal b --month 2020-03 --deferred-account 1").err
    cli("close b --month 2020-04")
    assert ",254," in cli("journal b --month 2020-04").out
    assert ",182.3," in cli("journal b --month 2020-02").out
    cli("verify")


@pytest.mark.parametrize("tariff", ["aepco-ppfac", "empire-pca"])
def test_the_templates_opening_balance_is_not_journalled(cli, tariff):
    text = cli("template", tariff, "--book b --month 2025-01").out
    Path("start.csv").write_text(text.replace("?", "1"))
    cli("import start.csv")
    assert "adjustments" not in cli("journal b").out and "brought_forward" in text
    where = ("north", "base") if tariff == "aepco-ppfac" else ()
    cli.add(adjustment("2025-01", 7, *where))
    assert ",7.00," in cli("journal b").out


@pytest.mark.parametrize("book", DEMOS)
def test_every_tariffs_months_close_and_replay(filed, book):
    month = filed(f"balances {book} --format json").json["month"]
    closed = filed(f"close {book} --month {month} --format json").json
    assert "come out the same" in filed(f"replay {book} --month {month}").err
    filed(f"verify {book} --position {closed['position']} --root {closed['root']}")


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ('"deferred":"182.3"', '"deferred":"1"'),
        ('"amount":"', '"amount":"1'),
        ('"value":"0.00"', '"value":"0.01"'),
    ],
)
def test_a_close_changed_with_all_its_hashes_does_not_verify(filed, old, new):
    filed("close aepco --month 2013-11")
    tamper(edit(360, old, new) + REHASH, heads_too=True)
    filed("rebuild")
    assert "the close of 2013-11 (event 360) does not replay" in filed("verify", status=1).err
    filed("replay aepco --month 2013-11", status=1)


def declared(month, **said):
    return envelope("total.declared", month=month, **{"of": "cost.recorded"} | said)


def test_a_month_is_neither_closed_nor_filed_while_a_declared_total_differs(books, cli):
    books.add(*aepco("m"), *aepco_months("2020-01", "2020-12"))
    books.add(declared("2020-02", amount=1465, count=4), cost("2020-02", 25, "m", source="other"))
    books.add(undone := cost("2020-02", 25, "m"), reversal(undone))
    for command in ("close b --month 2020-02", "file b --through 2020-12"):
        refusal = cli.refused(command)
        assert "the ledger holds $1,440.00: $25.00 short" in refusal and "1 events short" in refusal
    cli("close b --month 2020-01")
    books.add(cost("2020-02", 20, "m"), declared("2020-02", amount=1460))
    books.add(declared("2020-03", of="costbank.sales.recorded", kwh="11000.001"))
    cli("close b --month 2020-02")
    assert "0.001 kWh short" in cli.refused("close b --month 2020-03")
    books.add(declared("2020-03", of="sales.recorded", kwh=11_000))
    cli("file b --through 2020-12")
    assert "declared for 2020-01, 2020-04, 2020-05," in " ".join(
        cli("audit b --through 2020-12").out.split()
    )


@pytest.mark.parametrize(
    ("said", "cause"),
    [
        ({}, "needs an amount"),
        ({"of": "sales.recorded", "amount": 1}, "has kwh"),
        ({"amount": 1, "count": "1.5"}, "whole number"),
        ({"of": "book.opened", "amount": 1}, "of: must be"),
    ],
)
def test_a_total_that_declares_nothing_checkable_is_refused(closed, cli, said, cause):
    assert cause in cli.add(declared("2020-03", **said), status=2).err


@pytest.mark.parametrize(
    ("month", "recorded", "code"),
    [
        ("2020-01", {"billed": 30}, "collection_differs"),
        ("2020-01", {"adjustment": 30}, "true_up_twice"),
        ("2020-03", {"adjustment": 30}, "true_up_twice"),
        ("2020-03", {"billed": 330, "true_up": 30}, "collection_differs"),
    ],
)
def test_a_true_up_that_is_recorded_another_way_is_warned_of(closed, cli, month, recorded, code):
    closed.add(sales("2020-01", 1000, "m"))
    closed.add(*(collection(month, n, "base", "m", kind=kind) for kind, n in recorded.items()))
    assert code in cli.findings("close b --month 2020-03 --draft")


def test_a_what_if_leaves_an_issued_bill_alone_and_says_so(closed, cli):
    Path("w.csv").write_text("type,book,month,party,pool,kwh\nsales.recorded,b,2020-01,m,base,5")
    answer = cli("bill b --month 2020-01 --with w.csv")
    assert "1 event" in answer.out and "-1" not in answer.out and "--restated" in answer.err
