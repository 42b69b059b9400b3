"""Events that are valid, and probably wrong. All figures here are invented."""

import json
import re
from pathlib import Path

import pytest

from costbank_events import months
from costbank_events.event import MAX_EVENT_BYTES
from costbank_ledger.ledger import this_month
from tests.support import (
    adjustment,
    aepco,
    aepco_months,
    collection,
    cost,
    demand,
    party,
    sales,
    setting,
    withdrawal,
)


@pytest.fixture
def year(books):
    peaks = [demand(month, 90, "m") for month in months.twelve("2020-12")]
    paid = [collection(month, 300, "base", "m") for month in months.twelve("2020-12")]
    assert not books.add(*aepco("m"), *aepco_months("2020-01", "2020-12"), *peaks, *paid).warnings
    return books


@pytest.mark.parametrize(
    ("event", "code"),
    [
        (sales("2102-07", 9000, "m"), "far_month"),
        (sales("2021-12", 9000, "m", kind="estimate"), "far_month"),
        (cost("2002-07", 400, "m"), "far_month"),
        (demand("2024-07", 90, "m"), "far_month"),
        (adjustment("2022-03", 5, "m", "base"), "far_month"),
        (setting("2102-04", "base", 1, "m", "base"), "far_month"),
        (withdrawal("m", "2102-01"), "far_month"),
        (cost("2020-12", 3600, "m"), "unusual_amount"),
        (cost("2020-12", -40_000, "m"), "unusual_amount"),
        (sales("2020-12", 10**7, "m"), "unusual_amount"),
        (collection("2020-12", 30_000, "base", "m"), "unusual_amount"),
        (demand("2020-12", 90_000, "m"), "unusual_amount"),
    ],
)
def test_a_likely_mistake_is_accepted_warned_of_and_a_finding_until_reversed(
    year, cli, event, code
):
    result = cli.add(event)
    assert "1 event added" in result.out and result.err.count("Warning: b, m") == 1
    assert cli("balances b --format json").json["month"] == "2020-12"
    questions = ("balances b", "file b --through 2020-12 --draft", "audit b --through 2020-12")
    assert all(code in cli.findings(question) for question in questions)
    cli("reverse b --reason typo --position", year.view().position)
    assert not any(code in cli.findings(question) for question in questions)


@pytest.mark.parametrize(
    ("amounts", "is_unusual"),
    [
        ([400], False),
        ([400, 4000], True),
        ([400, 410, 4100], True),
        ([400, 1900], False),
        # Two months that differ so much leave the larger as the measure.
        ([400, 40, 1900], False),
        ([40, None, None, 900], False),
    ],
)
def test_an_amount_is_judged_from_a_books_second_month(books, cli, amounts, is_unusual):
    span = months.twelve("2020-12")
    *earlier, last = (cost(m, a, "m") for m, a in zip(span, amounts, strict=False) if a)
    books.add(*aepco("m"), *earlier)
    said, is_pair = cli.add(last).err, len(earlier) == 1
    assert ("times the usual" in said, "reverse" in said) == (is_unusual and not is_pair,) * 2
    both = "in 2020-02 is 10 times the $400.00 in 2020-01. With only two months"
    assert (both in said, "times" in said) == (is_unusual and is_pair, is_unusual)


def test_a_peak_is_judged_from_a_books_second_month(books, cli):
    books.add(*aepco("m"), demand("2020-01", 90, "m"))
    assert "10 times the 90 kW in 2020-01" in cli.add(demand("2020-02", 900, "m")).err


def test_the_warning_names_a_command_that_works(year, cli):
    before = year.balances()
    (command,) = re.findall("costbank (reverse .*)", cli.add(sales("2102-07", 9000, "m")).err)
    assert "Reversed by event" in cli(command).out
    assert "already reversed" in cli.refused(command)
    assert year.balances() == before


def test_the_next_months_and_plans_are_no_mistake(year):
    plans = [setting("2022-04", "base", "0.05", "m", "base"), party("n", month="2022-01")]
    history = aepco_months("2018-01", "2019-12")
    assert not year.add(*aepco_months("2021-01", "2021-02"), *plans, *history).warnings


def test_actuals_for_a_month_still_to_come_are_warned_of_and_estimates_are_not(books):
    now = this_month()
    books.add(*aepco("m", month=now))
    ahead = [months.add(now, step) for step in range(6)]
    assert not books.add(*(sales(month, 5, "m", kind="estimate") for month in ahead)).warnings
    assert "which is still to come" in books.add(sales(ahead[-1], 5, "m")).warnings[0]


def test_the_real_years_spot_purchases_raise_no_alarm(filed):
    assert "unusual_amount" not in filed.findings("audit aepco --through 2014-06")


def test_an_event_that_only_its_canonical_spelling_makes_too_large_is_refused(year, cli):
    event = cost("2020-01", "1200", "m", memo="")
    event["data"]["memo"] = "x" * (MAX_EVENT_BYTES - 1 - len(json.dumps(event, separators=",:")))
    Path("one.jsonl").write_text(json.dumps(event, separators=",:"))
    assert "over 65,536 bytes" in cli.refused("import one.jsonl")


def test_a_system_cost_shared_before_all_sales_are_in_is_warned_of(books, cli):
    books.add(*aepco("m", "n"), sales("2020-01", 100, "m"), cost("2020-01", 60))
    for command in ("balances b", "journal b"):
        assert "(n, base, 2020-01): no sales are recorded yet" in cli(command).err


def test_the_audit_finds_estimates_and_a_rate_set_by_hand(books, cli):
    events = aepco_months("2020-01", "2020-12")
    events[-5]["data"]["kind"] = "estimate"
    books.add(*aepco("m"), *events, setting("2020-08", "adjustor", "0.05", "m", "base"))
    books.file("2020-12")
    found = cli.findings("audit b --through 2020-12")
    assert found["stipulated_rate"] == "2500.00" and "estimated_sales" in found
    cli("document b --through 2020-12 -o filing.html")
    assert 'title="estimated"' in Path("filing.html").read_text()
