import random
from decimal import Decimal

import pytest

from costbank_events import months
from costbank_events.errors import Incomplete
from tests.support import (
    DEMO,
    SEEDS,
    assert_figures,
    collection,
    cost,
    demand,
    envelope,
    party,
    sales,
    setting,
    values,
)

JAN = "2020-01"


def at_base(year, **more):
    """Twelve months whose cost is exactly what the base rate recovers."""
    return [
        event
        for month in months.twelve(f"{year}-12")
        for event in (sales(month, 10_000, "home", None), cost(month, 700, None, "energy", **more))
    ]


@pytest.fixture
def books(books):
    books.add(
        envelope("book.opened", tariff="empire-pca", month=JAN),
        party("home"),
        setting(JAN, "base", "0.07", "home"),
        setting(JAN, "estimated_kwh", 120_000),
        *(
            setting(JAN, "demand_base", n, pool=s)
            for n, s in enumerate(("dec_feb", "mar_may", "jun_aug", "sep_nov"), 30)
        ),
    )
    return books


@pytest.mark.parametrize("through", ["2016-12", "2017-12"])
def test_the_invented_history_comes_out_and_replays(filed, through):
    assert_figures(
        filed.figures("replay empire --through", through),
        DEMO / "empire" / f"{through}.filing.csv",
        0,
    )


def refunds(books):
    books.add(envelope("bank.adjusted", month=JAN, amount=1200))
    for year in (2020, 2021, 2022):
        books.add(*at_base(year))
        yield books.file(f"{year}-12")["", "", "recovery_factor"] * 120_000 / 1200


def test_bal_as_written_swings_and_the_audit_sizes_the_gap(books, cli):
    assert [round(share, 2) for share in refunds(books)] == [1, Decimal("-0.92"), Decimal("0.76")]
    (gap,) = [
        f
        for f in cli("audit b --through 2021-12 --format json").json["findings"]
        if f["code"] == "bal_gap"
    ]
    assert (gap["severity"], gap["amount"]) == ("serious", "-1200.00")


def test_reconciled_recovers_the_opening_balance_once(books):
    books.add(setting(JAN, "bal_method", "reconciled"))
    assert [round(share, 2) for share in refunds(books)] == [1, Decimal("0.08"), Decimal("-0.08")]


def test_the_method_in_force_in_december_governs_every_year(books):
    list(refunds(books))
    books.add(*at_base(2023), setting("2023-12", "bal_method", "reconciled"))
    filing = books.file("2023-12")
    assert filing["", "", "balance"] == filing["", "", "lifetime_balance"]


def test_january_is_billed_at_the_old_pca(books):
    list(refunds(books))
    assert [books.bill(month)["home", "", "pca_charge"] for month in ("2021-01", "2021-02")] == [
        0,
        100,
    ]


def test_the_pdca_follows_the_season_and_demand_revenue_is_recovered(books):
    books.add(
        setting(JAN, "wholesale_demand_rate", "32.5"),
        sales(JAN, 0, "home", None),
        demand(JAN, 10, "home"),
    )
    rates = [books.balances(f"2020-{n:02}")["", "", "demand_adjustment"] for n in (2, 3, 6, 9, 12)]
    assert rates == [Decimal(each) for each in ("2.5", "1.5", "0.5", "-0.5", "2.5")]
    assert books.bill(JAN)["home", "", "pdca_charge"] == 25
    assert books.balances(JAN)["", "", "recovered"] == 325
    books.add(collection(JAN, 20, "adjustor", "home", "demand"))
    assert books.balances(JAN)["", "", "recovered"] == 320


def test_a_collection_with_no_class_stands_for_all(books):
    books.add(sales(JAN, 1000, "home", None), collection(JAN, 65, "base", None, None))
    assert books.balances()["", "", "recovered"] == 65


def test_energy_bought_is_repriced_in_a_and_not_in_ppb(books):
    books.add(*at_base(2020, kwh=11_000))
    with pytest.raises(Incomplete, match="wholesale_energy_rate is not set"):
        books.file("2020-12")
    books.add(setting("2021-02", "wholesale_energy_rate", "0.08"))
    filing = books.file("2020-12")
    assert filing["home", "", "cost"] == 12 * 880
    assert filing["", "", "billed_cost"] == 12 * 700
    assert filing["home", "", "pca"] == Decimal("0.018")


def test_a_classs_repriced_cost_is_not_rounded_month_by_month(books):
    for month in months.twelve("2020-12"):
        books.add(sales(month, 10_001, "home", None), cost(month, 1, "home", "energy", kwh=10_001))
    books.add(setting("2021-02", "wholesale_energy_rate", "0.071245"))
    assert books.file("2020-12")["home", "", "unit_cost"] == Decimal("0.07125")


def test_a_mid_year_change_uses_last_years_kwh_at_base(books):
    rates = [
        setting(m, "wholesale_energy_rate", r)
        for m, r in ((JAN, "0.05"), ("2020-10", "0.06"), ("2020-11", "0.06"))
    ]
    books.add(*at_base(2020), *rates, setting(JAN, "cost_method", "mid_year"))
    with pytest.raises(Incomplete, match=r"\(home, 2019-10\), which mid_year needs"):
        books.file("2020-12")
    books.add(*(sales(month, 5000, "home", None) for month in months.span("2019-10", "2019-12")))
    report = books.draft("2020-12")
    assert values(report.lines)["home", "", "cost"] == 9 * 700 + 3 * 350
    assert "mid_year" in [finding.code for finding in report.findings]


def test_mid_year_looks_back_twelve_months_or_to_this_year_for_a_new_class(books):
    books.add(party("shop", month="2020-11"), setting("2020-11", "base", "0.1", "shop"))
    books.add(*at_base(2020), setting(JAN, "cost_method", "mid_year"))
    books.add(*(setting(m, "wholesale_energy_rate", r) for m, r in ((JAN, 1), ("2020-11", 2))))
    earlier = {"2019-10": 1, "2019-11": 100, "2019-12": 2000}
    books.add(*(sales(month, kwh, "home", None) for month, kwh in earlier.items()))
    books.add(sales("2020-11", 30, "shop", None), sales("2020-12", 400, "shop", None))
    filing = values(books.draft("2020-12").lines)
    assert filing["home", "", "cost"] == 10 * 700 + 7 + 140
    assert filing["shop", "", "cost"] == 3 + 40


def test_mid_year_compares_a_new_rate_with_that_of_the_month_before(books):
    rates = ((JAN, "0.05"), ("2020-10", "0.06"), ("2020-11", "0.05"))
    books.add(*at_base(2020), *(setting(m, "wholesale_energy_rate", r) for m, r in rates))
    books.add(setting(JAN, "cost_method", "mid_year"))
    books.add(*(sales(month, 5000, "home", None) for month in months.span("2019-10", "2019-12")))
    assert values(books.draft("2020-12").lines)["home", "", "cost"] == 10 * 700 + 2 * 350


def test_stipulated_rates_stand(books):
    books.add(*at_base(2020), setting("2021-02", "recovery_factor", "0.003"))
    assert values(books.draft("2020-12").lines)["home", "", "pca"] == Decimal("0.003")
    books.add(setting("2021-02", "pca", "-0.001", "home"))
    assert books.file("2020-12")["home", "", "pca"] == Decimal("-0.001")


def test_a_zero_estimate_is_refused_by_name(books):
    books.add(*at_base(2020), setting("2021-02", "estimated_kwh", 0))
    with pytest.raises(Incomplete, match="the divisor estimated_kwh is zero"):
        books.file("2020-12")


@pytest.mark.parametrize("seed", range(3 * len(SEEDS)))
@pytest.mark.slow
def test_over_many_years_reconciled_equals_the_lifetime_balance(books, seed):
    draw, spent = random.Random(seed), Decimal()
    books.add(
        setting(JAN, "bal_method", "reconciled"),
        party("shop"),
        setting(JAN, "base", "0.04198", "shop"),
    )
    for month in months.span(JAN, "2027-12"):
        paid, late, adjusted = (Decimal(draw.randrange(-9999, 200_000)) / 100 for _ in range(3))
        spent += paid + late + adjusted
        books.add(
            *(sales(month, draw.randrange(1, 20_000), who, None) for who in ("home", "shop")),
            cost(month, paid, None, "energy"),
            cost(draw.choice(months.span(JAN, month)), late, "shop", "energy", kind="correction"),
            envelope("bank.adjusted", month=month, amount=adjusted),
        )
        if month.endswith("12"):
            filing = books.file(month)
            year = [
                t
                for m in months.twelve(month)
                for t in books.view().book.totals("costbank.cost.recorded", m)
            ]
            assert (
                filing["home", "", "cost"] + filing["shop", "", "cost"]
                == Decimal(sum(t.cents for t in year)) / 100
            )
    history = {report.month: values(report.lines) for report in books.view().bank_history()}
    assert all(
        each["", "", "balance"] == each["", "", "lifetime_balance"] for each in history.values()
    )
    recovered = sum(
        each["", "", "recovered"] for month, each in history.items() if month.endswith("12")
    )
    assert filing["", "", "balance"] == spent - recovered
