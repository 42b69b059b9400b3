import csv
import random
from decimal import Decimal

import pytest

from costbank_events import months
from costbank_events.errors import Incomplete, Refusal
from tests.support import (
    DATA,
    POOLS,
    REAL,
    SEEDS,
    adjustment,
    aepco,
    aepco_months,
    assert_figures,
    collection,
    cost,
    demand,
    envelope,
    reversal,
    sales,
    setting,
    values,
)

JAN, FEB = "2020-01", "2020-02"


@pytest.fixture
def books(books):
    """The group g, with its members x and y, and the rate party m."""
    books.add(*aepco("g", "m", members="xy"))
    return books


def costs_of(books, pool, month=JAN):
    return [books.balances(month)[who, pool, "cost"] for who in "xygm"]


def test_the_invented_history_comes_out_and_replays(cli):
    folder = DATA / "aepco-invented"
    for month in ("2020-12", "2021-06"):
        cli("import", folder / f"{month}.events.csv")
        assert_figures(
            cli.figures("file aepco --through", month), folder / f"{month}.filing.csv", 0
        )
    assert_figures(cli.figures("bill aepco --month 2021-06"), folder / "2021-06.bill.csv", 0)
    assert cli("verify --format json").json["books"][0]["filings"] == 2


def test_the_real_fixed_costs_split_into_the_printed_columns(cli):
    shares = {"carm": "0.114", "mec": "0.358", "ssvec": "0.317", "trico": "0.211"}
    rows = [
        r
        for r in csv.DictReader(REAL[1].read_text().splitlines())
        if (r["pool"], r["kind"]) == ("fixed", "actual")
    ]
    cli("import", REAL[0])
    cli.add(*(setting("2013-11", "capacity_share", s, p, book="aepco") for p, s in shares.items()))
    for month in months.span("2013-11", "2014-03"):
        printed = {row["party"]: Decimal(row["amount"]) for row in rows if row["month"] == month}
        cli.add(cost(month, sum(printed.values()), None, "fixed", book="aepco"))
        ours = cli.figures("balances aepco --month", month)
        assert all(abs(ours[p, "fixed", "cost"] - printed[p]) <= Decimal("0.01") for p in shares)


def test_a_system_cost_goes_by_actual_kwh_and_then_to_members(books):
    books.add(sales(JAN, 1, "x"), sales(JAN, 3, "y"), sales(JAN, 4, "m"), cost(JAN, 80))
    books.add(sales(JAN, 999, "m", kind="pro_forma"), cost(JAN, 999, kind="pro_forma"))
    assert costs_of(books, "base") == [10, 30, 40, 40]


def test_a_groups_cost_falls_back_on_twelve_months_kwh(books):
    books.add(sales(JAN, 1, "x"), sales(JAN, 3, "y"), sales(FEB, 0, "x"), cost(FEB, 40, "g"))
    assert costs_of(books, "base", FEB) == [10, 30, 40, 0]


def test_fixed_amounts_go_by_mean_demand_over_recorded_months(books):
    readings = [
        demand(JAN, 10, "x"),
        demand(FEB, 99, "x"),
        demand(FEB, 30, "x"),
        demand(FEB, 60, "y"),
    ]
    books.add(*readings, sales(FEB, 1, "x"), cost(FEB, 400, "g", "fixed"))
    assert costs_of(books, "fixed", FEB) == [100, 300, 400, 0]
    assert books.balances(FEB)["y", "fixed", "base_revenue"] == 750


def test_with_no_member_data_a_cost_stays_unapportioned_until_transferred(books):
    books.add(
        cost(JAN, 50, "g"),
        envelope("bank.transferred", month=JAN, party="g", to="x", pool="base", amount=20),
    )
    found = books.balances()
    assert [found["g", "base", n] for n in ("unapportioned", "balance")] == [30, 50]
    assert found["x", "base", "balance"] == 20


def test_a_recorded_collection_replaces_the_accrual_and_an_adjustment_adds_to_either(books):
    books.add(sales(JAN, 1000, "m"), collection(JAN, 1, "base", "m", kind="adjustment"))
    assert books.balances()["m", "base", "base_revenue"] == 31
    books.add(collection(JAN, 0, "base", "m"))
    assert books.balances()["m", "base", "base_revenue"] == 1


def test_a_groups_collection_stands_for_all_its_members(books):
    books.add(sales(JAN, 1000, "x"), sales(JAN, 3000, "y"), collection(JAN, 100, "base", "g"))
    assert [books.balances()[who, "base", "base_revenue"] for who in "xyg"] == [25, 75, 100]


def test_a_month_accrues_only_once_its_rate_party_has_sales(books):
    books.add(sales(JAN, 5, "m", kind="pro_forma"))
    assert books.balances()["m", "fixed", "base_revenue"] == 0
    books.add(sales(JAN, 0, "m", "other"))
    assert books.balances()["m", "fixed", "base_revenue"] == 1000


@pytest.mark.parametrize(
    ("events", "cause"),
    [
        ([cost(JAN, 5)], r"base cost of \$5.00 in 2020-01 has no basis"),
        ([cost(JAN, 5, None, "fixed")], r"capacity_share is not set \(g, 2020-01\)"),
    ],
)
def test_a_share_with_no_basis_is_refused_by_name(books, events, cause):
    books.add(*events)
    with pytest.raises(Incomplete, match=cause):
        books.balances()


def test_a_year_with_no_kwh_in_a_pool_is_a_zero_divisor_unless_stipulated(books):
    books.add(*aepco_months(JAN, "2020-12", "g"), *aepco_months(JAN, "2020-12"))
    books.add(sales(JAN, -12_000, "m", "other", kind="pro_forma"))
    with pytest.raises(Incomplete, match=r"the divisor kwh \(m, other\) is zero"):
        books.file("2020-12")
    books.add(setting("2021-04", "adjustor", "0.002", "m", "other"))
    assert books.file("2020-12")["m", "other", "adjustor"] == Decimal("0.002")


def test_a_filing_base_changes_that_filing_alone_and_no_bank(books):
    books.add(*aepco_months(JAN, "2021-06", "g"), *aepco_months(JAN, "2021-06"))
    books.add(setting("2021-04", "filing_base", 900, "m", "fixed"))
    assert books.file("2020-12")["m", "fixed", "adjustor"] == 100
    assert books.balances("2021-05")["m", "fixed", "base_revenue"] == 1000
    assert books.file("2021-06")["m", "fixed", "adjustor"] == 0


def classified(resource, pool, month=JAN, **more):
    return envelope("resource.classified", month=month, resource=resource, pool=pool, **more)


RESOURCES = [classified("ST2", "base"), classified("GT4", "other"), classified("SWTC", "excluded")]


@pytest.mark.parametrize(
    ("line", "where"),
    [
        ({"account": "501", "resource": "ST2"}, "base"),
        ({"account": "0555.10", "resource": "GT4"}, "other"),
        ({"account": "547", "resource": "ST2", "fixed": True}, "fixed"),
        ({"account": "565", "fixed": True}, "fixed"),
        ({"account": "447.20", "pool": "other"}, "other"),
        ({"account": "547", "resource": "ST2"}, "does not allow account 547 in the pool base"),
        ({"account": "547", "pool": "base"}, "does not allow account 547 in the pool base"),
        ({"account": "920"}, "does not allow account 920"),
        ({"account": "565", "resource": "SWTC", "fixed": True}, "the resource SWTC is excluded"),
    ],
)
def test_a_ledger_line_goes_to_its_pool_or_is_listed_with_the_reason(books, line, where):
    books.add(*RESOURCES, cost(JAN, 7, "m", **{"pool": None} | line))
    report = books.view().balances()
    moved = {pool: values(report.lines)["m", pool, "cost"] for pool in POOLS}
    assert moved == {pool: 7 * (pool == where) for pool in POOLS}
    assert [(f.amount, where in f.message) for f in report.findings] == (
        [] if where in POOLS else [(7, True)]
    )


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ({}, "needs a pool, or an account"),
        ({"account": "555"}, "needs a pool, a resource, or fixed"),
        ({"account": "555", "resource": "ST3"}, "the nearest known is 'ST2'"),
        ({"account": "555", "resource": "Griffith"}, "must name one of g"),
        ({"account": "fuel"}, "must start with a RUS number"),
    ],
)
def test_a_line_that_cannot_be_classified_is_refused(books, line, cause):
    books.add(*RESOURCES, classified("Griffith", "other", participants="g"))
    with pytest.raises(Refusal, match=cause):
        books.add(cost(JAN, 7, None, None, **line))


def test_a_classification_is_dated(books):
    line = {"account": "555", "resource": "WAPA"}
    books.add(first := classified("WAPA", "base"), classified("WAPA", "other", FEB))
    books.add(cost(JAN, 1, "m", None, **line), cost(FEB, 2, "m", None, **line))
    assert [books.balances(FEB)["m", pool, "balance"] for pool in POOLS] == [1, 2, 0]
    books.add(reversal(first))
    with pytest.raises(Incomplete, match="can no longer be classified"):
        books.balances(FEB)


def test_the_bills_overrun_power_factor_and_pass_throughs(books):
    reading = demand(JAN, 200, "m", power_factor="0.76", overrun_kw=150, overrun_kwh=50)
    taxes = envelope("pass_through.recorded", month=JAN, party="m", component="taxes", amount=11)
    books.add(sales(JAN, 100, "m"), reading, taxes)
    bill = books.bill(JAN, "m")
    # 600 × (150/100 - 1); 50 × 0.04; (200 / 0.76 × 0.95 - 200) × 900 / 200
    assert [bill["m", "", n] for n in ("demand_overrun", "overrun_energy", "power_factor")] == [
        300,
        2,
        225,
    ]
    assert bill["m", "", "total"] == 600 + 900 + 300 + 2 + 225 + 3 + 11
    assert books.balances()["m", "other", "base_revenue"] == 2
    books.add(envelope("power_factor.waived", month=JAN, party="m"))
    assert books.bill(JAN, "m")["m", "", "power_factor"] == 0


@pytest.mark.parametrize(("waived", "charged"), [("x", [0, 225]), ("g", [0, 0]), ("m", [225, 225])])
def test_a_groups_power_factor_waiver_covers_its_members(books, waived, charged):
    books.add(sales(JAN, 9, "x"), envelope("power_factor.waived", month=JAN, party=waived))
    books.add(*(demand(JAN, 200, who, power_factor="0.475") for who in "xy"))
    bill = books.bill(JAN, "g")
    # (200 / 0.475 × 0.95 - 200) × each one's 450 of the O&M charge / 400
    assert [bill[who, "", "power_factor"] for who in "xy"] == charged


def test_a_groups_own_bank_charge_is_billed_by_demand_ratio_share(books):
    books.add(sales(JAN, 9, "x"), demand(JAN, 1, "x"), demand(JAN, 3, "y"))
    books.add(
        setting(JAN, "bank_charge", 40, "g", "base"), setting(JAN, "bank_charge", 5, "x", "base")
    )
    bill = books.bill(JAN, "g")
    assert [bill[who, "base", "unapportioned_bank_charge"] for who in "xy"] == [10, 30]
    assert bill["x", "base", "bank_charge"] == 5
    assert books.balances()["g", "base", "unapportioned"] == -40


@pytest.mark.parametrize("recorded", [[("g", 45)], [("x", 15), ("y", 30)], [("x", 15)]])
def test_bank_charges_recorded_as_billed_move_each_bank_as_if_accrued(books, recorded):
    books.add(sales(JAN, 9, "x"), demand(JAN, 1, "x"), demand(JAN, 3, "y"))
    books.add(
        setting(JAN, "bank_charge", 40, "g", "base"), setting(JAN, "bank_charge", 5, "x", "base")
    )
    accrued = books.balances()
    books.add(*(collection(JAN, amount, "bank", who) for who, amount in recorded))
    assert books.balances() == accrued
    assert "collection_differs" not in [f.code for f in books.view().balances().findings]


def test_a_group_with_no_member_data_is_billed_as_one(filed):
    bill = filed.figures("bill aepco --month 2014-06 --party carm")
    assert bill["carm", "", "fixed_charge"] == 280_682
    assert (
        bill["carm", "base", "bank_charge"]
        == filed.figures("balances aepco")["carm", "base", "bank_revenue"]
    )
    assert "carm is billed as one" in filed.refused("bill aepco --month 2014-06 --party anza")


def test_a_bill_names_what_it_lacks(books):
    books.add(sales(JAN, 9, "x"), sales(JAN, 9, "m"), demand(JAN, 1, "m"))
    with pytest.raises(Incomplete, match="Demand Ratio Share of g has no basis"):
        books.bill(JAN, "x")
    books.add(setting(JAN, "allocated_capacity", 0, "m"))
    with pytest.raises(Incomplete, match=r"the divisor allocated_capacity \(m, 2020-01\) is zero"):
        books.bill(JAN, "m")


@pytest.mark.parametrize("seed", range(3 * len(SEEDS)))
@pytest.mark.slow
def test_over_many_years_money_is_conserved_and_bills_equal_accruals(books, seed):
    draw = random.Random(seed)
    put_in = dict.fromkeys(POOLS, Decimal())
    books.add(
        setting(JAN, "capacity_share", "0.37", "g"), setting(JAN, "capacity_share", "0.63", "m")
    )
    for month in months.span(JAN, "2025-12"):
        events = [
            sales(month, draw.randrange(1, 10**6), who, p) for who in "xym" for p in POOLS[:2]
        ]
        events += [demand(month, draw.randrange(1, 200), who) for who in "xygm"]
        for pool in POOLS:
            amounts = [Decimal(draw.randrange(-(10**6), 10**7)) / 100 for _ in range(4)]
            events += [
                cost(month, a, who, pool) for a, who in zip(amounts, (None, "g", "x"), strict=False)
            ]
            events.append(
                envelope(
                    "bank.adjusted",
                    month=month,
                    party=draw.choice("xygm"),
                    pool=pool,
                    amount=amounts[3],
                )
            )
            put_in[pool] += sum(amounts)
        books.add(*events)
        if month >= "2020-12" and month[5:] in ("06", "12"):
            filing = books.file(month)

    recovered = dict.fromkeys(POOLS, Decimal())
    for report in books.view().bank_history():
        banks, bill = values(report.lines), books.bill(report.month)
        for pool in POOLS:
            for who in "xym":
                assert bill[who, pool, "adjustor_charge"] == banks[who, pool, "adjustor_revenue"]
                assert bill[who, pool, "bank_charge"] == banks[who, pool, "bank_revenue"]
            names = ("bank_charge", "unapportioned_bank_charge")
            assert (
                sum(bill.get((w, pool, n), 0) for w in "xy" for n in names)
                == banks["g", pool, "bank_revenue"]
            )
            recovered[pool] += sum(
                banks[w, pool, f"{c}_revenue"] for w in "gm" for c in ("base", "adjustor", "bank")
            )
        assert bill["x", "", "fixed_charge"] + bill["y", "", "fixed_charge"] == 600
    for pool in POOLS:
        assert sum(filing[who, pool, "balance"] for who in "gm") == put_in[pool] - recovered[pool]
        parts = [filing[who, pool, "balance"] for who in "xy"] + [
            filing["g", pool, "unapportioned"]
        ]
        assert sum(parts) == filing["g", pool, "balance"] == banks["g", pool, "balance"]


def test_a_groups_bank_collection_reaches_members_that_have_no_kwh(books):
    books.add(adjustment("2020-01", 600, "x", "base"))
    books.add(setting("2020-01", "bank_charge", 100, "x", "base"), sales("2020-01", 0, "g"))
    accrued = books.balances()
    books.add(collection("2020-01", 100, "bank", "g"))
    assert books.balances() == accrued and accrued["x", "base", "balance"] == 500
