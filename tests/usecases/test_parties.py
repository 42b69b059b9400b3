"""Parties join, leave, come back and are renamed. All figures here are invented."""

from decimal import Decimal
from pathlib import Path

import pytest

from costbank_events import months
from costbank_events.errors import Conflict, Incomplete
from tests.support import (
    POOLS,
    adjustment,
    aepco,
    aepco_months,
    aepco_rates,
    collection,
    cost,
    demand,
    envelope,
    party,
    reversal,
    sales,
    setting,
    withdrawal,
)


@pytest.fixture
def year(books):
    books.add(*aepco("m"), *aepco_months("2020-01", "2020-12"))
    return books


def of(figures, who):
    return {(pool, name): value for (party, pool, name), value in figures.items() if party == who}


def joins(who, first, last, **more):
    return [party(who, **more), *aepco_rates(who, first), *aepco_months(first, last, who)]


def test_a_joiner_needs_no_earlier_inputs_and_its_mean_is_over_its_own_months(year):
    year.add(*joins("n", "2020-10", "2020-12", month="2020-10"))
    filed = of(year.file("2020-12"), "n")
    assert [filed["fixed", name] for name in ("unit_cost", "adjustor", "balance")] == [1000, 0, 0]
    assert filed["base", "balance"] == 300
    assert not of(year.balances("2020-09"), "n")


def test_a_joiner_with_no_first_month_is_told_how_to_get_one(year):
    year.add(*joins("n", "2020-10", "2020-12"))
    with pytest.raises(Incomplete, match=r"if n joined later.* register it again"):
        year.file("2020-12")
    year.add(withdrawal("n", "1900-01"), party("n", month="2020-10"))
    assert year.file("2020-12")["n", "fixed", "unit_cost"] == 1000


def test_zeros_entered_for_the_months_before_a_joiner_refund_nothing(year, cli):
    zeros = [
        event
        for month in months.span("2020-01", "2020-09")
        for event in (
            *(cost(month, 0, "n", pool) for pool in POOLS),
            *(sales(month, 0, "n", pool) for pool in POOLS[:2]),
        )
    ]
    year.add(*joins("n", "2020-10", "2020-12"), *aepco_rates("n", "2020-01"), *zeros)
    filed = of(year.file("2020-12"), "n")
    assert (filed["fixed", "balance"], filed["fixed", "adjustor"]) == (0, 0)
    assert "first_month_assumed" in cli.findings("audit b --through 2020-12")


@pytest.mark.parametrize("month", [None, "2013-01", "2014-03", "2014-08"])
@pytest.mark.parametrize(
    ("book", "through", "group"),
    [
        ("aepco", "2014-06", None),
        ("aepco", "2014-06", "mec"),
        ("empire", "2017-12", None),
        ("azisa", "2001-02", "aps"),
        ("srp", "2019-04", None),
    ],
)
def test_a_registration_never_disturbs_a_filed_period(filed, book, through, group, month):
    before = filed.figures(f"replay {book} --through {through}")
    filed.add(party("new", group, book=book, month=month))
    assert filed.figures(f"replay {book} --through {through} --restated") == before
    assert filed.figures(f"file {book} --through {through} --amend") == before


def test_a_registration_alone_holds_up_no_balance(books):
    books.add(*aepco("m"), setting("2020-01", "capacity_share", 1, "m"))
    books.add(*aepco_months("2020-01", "2020-01"), cost("2020-01", 70, None, "fixed"), party("n"))
    assert books.balances()["m", "fixed", "balance"] == 70


@pytest.mark.parametrize("group", [None, "m"])
@pytest.mark.parametrize(("first", "end"), [(None, "2020-07"), ("2020-03", "2020-03")])
def test_a_mistaken_registration_leaves_no_trace(year, cli, group, first, end):
    questions = ["file b --through 2020-12 --draft", "balances b --month 2020-05", "bill b"]
    before = [cli.figures(question) for question in questions]
    year.add(party("typo", group, month=first), withdrawal("typo", end))
    assert [cli.figures(question) for question in questions] == before


def test_a_leaver_is_billed_nothing_and_keeps_its_balance_until_it_is_settled(year, cli):
    year.add(*joins("n", "2020-01", "2020-03"), withdrawal("n", "2020-04"))
    assert of(year.file("2020-12"), "n") == {("base", "balance"): 300}
    assert of(year.balances("2020-12"), "n") == {("base", "balance"): 300}
    assert cli.findings("balances b")["unsettled_balance"] == "300.00"
    assert not of(year.bill("2020-12"), "n") and not year.bill("2020-12", "n")
    transfer = {"month": "2021-02", "party": "n", "to": "m", "pool": "base", "amount": 200}
    year.add(collection("2021-01", 100, "bank", "n"), envelope("bank.transferred", **transfer))
    assert year.balances("2021-01")["n", "base", "balance"] == 200
    assert year.balances("2021-02")["m", "base", "balance"] == 1200 + 200
    assert not of(year.balances("2021-03"), "n")


def test_a_party_that_leaves_before_the_rates_start_gets_none(year):
    year.add(*joins("n", "2020-01", "2020-12"), withdrawal("n", "2021-02"))
    names = {name for _, name in of(year.file("2020-12"), "n")}
    assert names == {"under_over_collected", "recovered", "balance"}


def test_a_member_that_has_left_takes_no_share(books, cli):
    books.add(*aepco("g", members="xy"), demand("2020-01", 5, "y"))
    books.add(demand("2020-02", 5, "x"), sales("2020-02", 1, "x"), cost("2020-02", 9, "g", "fixed"))
    assert books.bill("2020-02")["y", "", "fixed_charge"] == 300
    assert "member_demand_missing" in cli.findings("bill b --party y")
    books.add(withdrawal("y", "2020-02"))
    assert books.bill("2020-02")["x", "", "fixed_charge"] == 600
    assert books.balances()["x", "fixed", "cost"] == 9


def test_a_groups_members_leave_with_it_and_what_comes_for_them_is_flagged(books):
    books.add(*aepco("g", members="x"), withdrawal("g", "2020-02"))
    (warning,) = books.add(cost("2020-02", 50, "x")).warnings
    assert (
        "$50.00 (event 11) counts nowhere: g is withdrawn" in warning and "--position 10" in warning
    )
    assert not books.balances("2020-02")


def test_a_reversed_withdrawal_gives_the_months_back(year):
    before, mistake = year.balances(), withdrawal("m", "2020-06")
    (warning,) = year.add(mistake).warnings
    assert f"costbank reverse b --position {year.view().position}" in warning
    year.add(reversal(mistake))
    assert year.balances() == before


def test_a_party_that_comes_back_starts_without_its_old_rates(year):
    year.add(*joins("n", "2020-01", "2020-12"))
    assert year.file("2020-12")["n", "base", "bank_charge"] == 200
    year.add(withdrawal("n", "2021-05"))
    with pytest.raises(Conflict, match="withdrawn from 2021-05"):
        year.add(party("n", month="2021-04"))
    with pytest.raises(Conflict, match="new id"):
        year.add(party("n", "m", month="2021-08"))
    year.add(party("n", month="2021-08"), *aepco_months("2021-08", "2021-08", "n"))
    assert year.bill("2021-08", "n")["n", "base", "bank_charge"] == 0
    assert year.balances("2021-08")["n", "base", "balance"] == 1300


def test_an_earlier_filing_keeps_the_names_it_had(year, cli):
    year.file("2020-12")
    year.add(envelope("party.renamed", party="m", name="Mesa Power"))
    cli("document b --through 2020-12 -o old.html")
    cli("file b --through 2020-12 --amend")
    cli("document b --through 2020-12 -o new.html")
    assert ["Mesa Power" in Path(f"{n}.html").read_text() for n in ("old", "new")] == [False, True]
    rows = (
        f"cost.recorded,b,2021-01,{name},base,{n}\n"
        for n, name in enumerate(["M", "Mesa Power"], 1)
    )
    Path("in.csv").write_text("type,book,month,party,pool,amount\n" + "".join(rows))
    cli("import in.csv")
    assert year.balances("2021-01")["m", "base", "cost"] == 3


def test_an_empire_class_that_joins_is_priced_on_its_own_months(filed):
    events = [party("ev", month="2018-11"), setting("2018-11", "base", "0.05", "ev")]
    classes = filed.figures("file empire --through 2017-12 --draft")
    for month in months.twelve("2018-12"):
        events += [cost(month, 0, None, "energy")]
        events += [sales(month, 10, who, None) for who, _, name in classes if name == "pca"]
    events += [sales(m, 1000, "ev", None) for m in ("2018-11", "2018-12")]
    events += [cost("2018-12", 120, "ev", "energy")]
    filed.add(*(each | {"data": each["data"] | {"book": "empire"}} for each in events))
    draft = filed.figures("file empire --through 2018-12 --draft")
    assert draft["ev", "", "unit_cost"] == Decimal("0.06")


def test_an_srp_customer_that_leaves_pays_no_more_but_still_owes(filed):
    span = {"start": "2019-05-01T00:00:00-07:00", "end": "2020-05-01T00:00:00-07:00"}
    reserved = envelope(
        "reservation.recorded", book="srp", party="c", pool="firm", term="yearly", mw=1, **span
    )
    filed.add(party("c", book="srp"), reserved)
    assert "in 2019-07 counts nowhere" in filed.add(withdrawal("c", "2019-07", book="srp")).err
    assert "outside_service" in filed.findings("balances srp --month 2020-04")
    assert "outside_service" not in filed.findings("balances srp --month 2020-05")
    owed = filed.figures("balances srp --month 2019-06")["c", "", "balance"]
    assert filed.figures("balances srp --month 2019-09") == {("c", "", "balance"): owed} and owed
    filed.add(adjustment("2019-10", -owed, "c", book="srp"))
    assert not filed.figures("balances srp --month 2019-11")
