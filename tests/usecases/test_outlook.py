"""The outlook, the effect on bills, and the causes of a change. All figures here are invented."""

import csv
import io
import json
import random
import sqlite3
from contextlib import closing
from decimal import Decimal as D
from pathlib import Path

import pytest

from costbank.demo import starters
from costbank_events import months
from tests.clause.support import opening
from tests.support import (
    SEEDS,
    adjustment,
    aepco,
    aepco_months,
    cost,
    demand,
    envelope,
    party,
    reversal,
    sales,
    setting,
    withdrawal,
)

QUARTERLY = """
title = "Invented"
language = 2
[filing]
through = [3, 6, 9, 12]
effective = 1
[inputs]
fuel = { event = "cost" }
kwh = { event = "sales", per = "party" }
base = { event = "parameter", unit = "$/kWh" }
[lines]
sold = { formula = "TOTAL(kwh)" }
excess = { formula = "fuel - ROUND(sold * base, 2)" }
charge = { per = "party", formula = "ROUND(kwh * pca, 2)" }
billed = { formula = "TOTAL(charge)" }
[banks.balance]
adds = ["excess"]
subtracts = ["billed"]
[rates.pca]
formula = "ROUND((SUM(fuel[-2:0]) + balance) / SUM(sold[-2:0]) - base, 5)"
unit = "$/kWh"
[bill]
lines = ["charge"]
[checks.trigger]
when = "balance > 2000"
message = "The bank is over its limit"
"""


def month_of(month, fuel=3000, kwh=60_000):
    return [
        cost(month, fuel, pool=None),
        sales(month, kwh, "homes", None),
        sales(month, 40_000, "mill", None),
    ]


@pytest.fixture
def year(cli):
    """A year in which the base covers the cost exactly, all filed."""
    first = [
        party("homes"),
        party("mill"),
        setting("2020-01", "base", "0.03"),
        setting("2020-01", "pca", 0),
    ]
    cli.add(
        *opening(QUARTERLY), *first, *(e for m in months.twelve("2020-12") for e in month_of(m))
    )
    for through in ("03", "06", "09", "12"):
        cli(f"file b --through 2020-{through}")
    return cli


def written(name, events):
    Path(name).write_text("".join(json.dumps(each) + "\n" for each in events))
    return name


def outlook(cli, *options):
    rows = csv.DictReader(io.StringIO(cli("outlook b", *options, "--format csv").out))
    return {(r["month"], r["party"], r["pool"], r["figure"]): D(r["value"]) for r in rows}


def path_of(figures, name="balance"):
    return [value for key, value in figures.items() if key[3] == name]


def aepco_book(draw):
    def month(m):
        for who in ("m1", "m2", "solo", *["late"] * (m >= "2021-08")):
            yield from (sales(m, draw(10_000), who), sales(m, draw(1_000), who, "other"))
            yield demand(m, draw(50), who)
        for who in ("g", "solo"):
            yield from (
                cost(m, draw(n), who, pool)
                for pool, n in (("base", 700), ("other", 90), ("fixed", 1100))
            )
        if m == "2021-08":
            yield party("late", "g", month=m)

    return aepco("g", "solo", members=("m1", "m2")), month


def empire_book(draw):
    first = [
        envelope("book.opened", tariff="empire-pca", month="2020-01"),
        party("homes"),
        party("mill"),
    ]
    first += [setting("2020-01", "base", "0.06", who) for who in ("homes", "mill")]

    def month(m):
        yield from (cost(m, draw(7000), pool="energy"), sales(m, draw(60_000), "homes", None))
        if m < "2022-06":
            yield sales(m, draw(40_000), "mill", None)
        if m == "2022-06":
            yield withdrawal("mill", m)
        if m.endswith("-12"):
            yield setting(months.add(m, 2), "estimated_kwh", draw(1_200_000))

    return first, month


def starter_book(name):
    def made(draw):
        given = {
            "quarterly-interest": {"annual_percent": "0.07"},
            "purchased-gas": {"interest_rate": "0.05", "gas_rate": "0.05", "amortization_rate": 0},
            "yearly-forecast": {
                "interest_rate": "0.05",
                "forecast_rate": "0.05",
                "reconciliation_rate": 0,
            },
        }.get(name, {"base": "0.03"})
        first = [*opening(starters.text(name)), party("homes"), party("mill")]
        first += [setting("2019-01", *each) for each in given.items()]
        account = {"monthly-fuel-factor": "501", "purchased-gas": "804", "rolling-average": "555"}
        forecasts = {
            "purchased-gas": ("08", 3, {"forecast_price": "0.06", "forecast_therms": 12_000_000}),
            "yearly-forecast": ("09", 4, {"forecast_cost": 600_000, "forecast_kwh": 12_000_000}),
        }
        when, ahead, values = forecasts.get(name, ("", 0, {}))
        first += [setting("2020-01", *each) for each in values.items()]

        def month(m):
            bought = {"kwh": draw(1_050_000)} if name == "rolling-average" else {}
            yield cost(m, draw(50_000), pool=None, account=account.get(name), **bought)
            if name != "quarterly-interest":
                yield from (sales(m, draw(500_000), who, None) for who in ("homes", "mill"))
            if m[5:] == when:
                yield from (setting(months.add(m, ahead), *each) for each in values.items())

        if name == "rolling-average":
            first += [event for m in months.twelve("2019-12") for event in month(m)]
        return [
            e for e in first if name != "quarterly-interest" or not e["data"].get("party")
        ], month

    return made


BOOKS = {"aepco": aepco_book, "empire": empire_book} | {n: starter_book(n) for n in starters.NAMES}


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("name", BOOKS)
def test_given_the_months_that_came_the_outlook_is_what_the_ledger_then_shows(
    cli, books, name, seed
):
    rng = random.Random(f"{name} {seed}")
    first, month = BOOKS[name](lambda size: rng.randint(size * 7 // 10, size * 13 // 10))
    present, last = months.add("2021-01", rng.randrange(5)), "2022-12"
    events = {m: list(month(m)) for m in months.span("2020-01", last)}
    books.add(*first)

    def live(span):
        for m in span:
            books.add(*events[m])
            tariff = books.view().tariff
            # AEPCO's first filing needs twelve months.
            if (
                tariff.headline
                and tariff.schedule(m).ends_period
                and (name, m) != ("aepco", "2020-06")
            ):
                books.file(m)

    live(months.span("2020-01", present))
    cli("close b --month", months.add(present, -rng.randrange(3)))
    late = next(e for e in events["2020-11"] if ".cost." in e["type"])
    ahead = months.span(months.add(present, 1), last)
    events[ahead[0]] += [
        reversal(late),
        late | {"id": "again", "data": late["data"] | {"amount": "777.77"}},
    ]
    written("ahead.jsonl", [event for m in ahead for event in events[m]])
    position = books.view().position
    answer = cli(f"outlook b --to {last} --with ahead.jsonl --format json").json
    assert not answer["assumed"] and books.view().position == position
    live(ahead)
    real = {
        (m, *line.key): D(line.value)
        for m in (present, *ahead)
        for report in (books.view().balances(m), books.view().rates(m))
        for line in report.lines
    }
    seen = {
        (f["month"], f["party"], f["pool"], f["figure"]): D(f["value"]) for f in answer["figures"]
    }
    assert seen == real and len(set(real.values())) > 12

    # Whatever the tariff, the causes of each rate's last change add up to it.
    filed = books.view().book.filings
    for line in (
        x for f in filed[-1:] for x in f.lines.values() if x.figure in books.view().tariff.headline
    ):
        if line.key in filed[-2].lines:
            which = ["--figure", line.figure, "--party", [line.party], "--pool", [line.pool]]
            parts = cli.figures("explain b --change --through", filed[-1].through, *which)
            assert sum(parts.values()) == D(line.value) - D(filed[-2].lines[line.key].value)
            assert abs(parts[*line.key[:2], "rounding"]) <= (
                D("0.1") if "month" in line.unit else D("0.00003")
            )


def test_what_is_not_given_is_as_a_year_before_and_is_marked(year):
    written(
        "part.jsonl", [cost("2021-02", 4000, pool=None), sales("2021-03", 10_000, "mill", None)]
    )
    answer = year("outlook b --to 2021-03 --with part.jsonl --format json").json
    assumed = [(e["month"][5:], e["type"][:4], e["party"], e["value"]) for e in answer["assumed"]]
    assert assumed == [
        ("01", "cost", "", "3000.00"),
        ("01", "sale", "homes", "60000"),
        ("01", "sale", "mill", "40000"),
        ("02", "sale", "homes", "60000"),
        ("02", "sale", "mill", "40000"),
        ("03", "cost", "", "3000.00"),
        ("03", "sale", "homes", "60000"),
    ]
    assert list(answer["cases"][0]["balances"].values()) == ["0.00", "0.00", "1000.00", "1900.00"]
    assert {f["month"]: f["assumed"] for f in answer["figures"]} == {
        "2020-12": False
    } | dict.fromkeys(months.span("2021-01", "2021-03"), True)


def test_with_nothing_to_go_on_it_names_what_is_missing(cli):
    cli.add(*aepco("m"), *aepco_months("2020-01", "2020-10"))
    said = cli.refused("outlook b --to 2022-03")
    assert "no cost is recorded (m, fixed, 2020-11, 2020-12)" in said and "--with FILE" in said


def test_a_scale_applies_once_to_each_month_to_come_and_trips_a_check_ahead(year):
    figures = outlook(year, "--to 2022-03 --scale cost=+10%")
    assert path_of(figures, "excess") == [0, *[300] * 15]
    assert figures["2021-04", "", "", "pca"] == D("0.006")
    assert path_of(outlook(year, "--to 2021-02 --scale base=-10%")) == [0, 300, 600]
    assert path_of(outlook(year, "--to 2021-02 --scale fuel=1% --scale sales=-50%")) == [
        0,
        1530,
        3060,
    ]
    said = year("outlook b --to 2021-03 --scale cost=+25%").err
    assert "Warning (2021-03): The bank is over its limit" in said
    for wrong, why in {"cost=10": "such as", "cots=+1%": "'cost'", "pca=+1%": "is a rate"}.items():
        assert why in year.refused("outlook b --to 2021-03 --scale", wrong)


def test_other_rates_give_what_ordering_them_would_and_stand_beside_the_formula(year):
    Path("low.csv").write_text("party,pool,figure,value\n,,pca,0.001\n")
    Path("high.csv").write_text("figure,value\npca,0.02\n")
    written(
        "ahead.jsonl", [e for m in months.span("2021-01", "2021-08") for e in month_of(m, 3300)]
    )
    asked = "--to 2021-08 --with ahead.jsonl --rates low.csv"
    figures = outlook(year, asked)
    formula, low, high = year("outlook b", asked, "--rates high.csv --format json").json["cases"]
    assert low["peak"] == {"month": "2021-06", "balance": "1500.00"}
    assert (formula["peak"]["balance"], high["peak"]["balance"]) == ("900.00", "-4200.00")
    assert [case["typical_bill"]["months"]["2021-04"] for case in (formula, low, high)] == [
        "6.00",
        "1.00",
        "20.00",
    ]
    year("import ahead.jsonl")
    year("file b --through 2021-03")
    year("order b --through 2021-03 --reference D-1 --rates low.csv")
    year("file b --through 2021-06")
    assert figures["2021-08", "", "", "balance"] == year.figures("balances b")["", "", "balance"]


def test_a_level_rate_reaches_its_target_through_every_filing(year):
    year.add(adjustment("2020-12", 9000))
    answer = year("outlook b --to 2021-12 --target 0 --format json").json
    assert answer["cases"][1]["level"]["value"] == "0.01000"  # nine months of 100,000 kWh
    figures = outlook(year, "--to 2021-12 --target -900 --by 2021-09")
    assert path_of(figures, "pca")[4:10] == [D("0.0165")] * 6 and path_of(figures)[9] == -900
    assert "does not move" in year.refused("outlook b --to 2021-12 --target 0 --by 2021-02")


def test_an_outlook_answers_while_a_writer_holds_the_ledger_and_names_a_bad_row(year):
    Path("ahead.csv").write_text("type,month,party,kwh\nsales.recorded,2021-01,mill,1\n")
    with closing(sqlite3.connect("costbank.db", isolation_level=None)) as writer:
        writer.execute("BEGIN IMMEDIATE")
        assert path_of(outlook(year, "--to 2021-01 --with ahead.csv")) == [0, D("1199.97")]
    Path("ahead.csv").write_text("type,month,party,kwh\nsales.recorded,2021-01,mall,1\n")
    assert "ahead.csv, row 2" in year.refused("outlook b --to 2021-01 --with ahead.csv")


def test_a_lapsed_forecast_is_assumed_too(cli):
    first, month = starter_book("yearly-forecast")(lambda size: size)
    cli.add(*first, *(e for m in months.twelve("2020-12") for e in month(m)))
    assumed = cli("outlook b --to 2022-03 --format json").json["assumed"]
    assert [(e["month"], e["name"]) for e in assumed if e["name"]] == [
        ("2022-01", "forecast_cost"),
        ("2022-01", "forecast_kwh"),
    ]


def test_a_cost_that_came_without_its_quantity_is_not_assumed_again(cli):
    first, month = starter_book("rolling-average")(lambda size: size)
    cli.add(*first, *(e for m in months.twelve("2020-12") for e in month(m)))
    written("ahead.jsonl", [cost("2021-01", 50_000, pool=None, account="555")])
    assert outlook(cli, "--to 2021-03 --with ahead.jsonl") == outlook(cli, "--to 2021-03")


def test_a_correction_or_a_first_invoice_is_not_taken_for_a_month_in_silence(year):
    written("c.jsonl", [cost("2021-02", 100, pool=None, kind="correction")])
    assert path_of(outlook(year, "--to 2021-03 --with c.jsonl")) == [0, 0, 100, 100]
    written("c.jsonl", [cost("2021-02", 100, pool=None)])
    assert "partly_given" in year.findings("outlook b --to 2021-03 --with c.jsonl")


def test_a_skipped_month_is_assumed_and_what_is_assumed_is_scaled(cli):
    cli.add(*aepco("m"), *aepco_months("2020-01", "2020-12"), *aepco_months("2021-02", "2021-02"))
    figures = outlook(cli, "--to 2021-02 --scale cost=+10%")
    assert figures["2021-02", "m", "base", "balance"] == 1440


def test_as_of_an_earlier_position_the_outlook_is_what_it_was(year):
    asked = "outlook b --to 2021-05 --format json"
    before = year(asked).json
    for count in range(20):
        year.add(cost("2020-12" if count else "2020-06", 7 + count, pool=None))
        assert year(asked, "--as-of", str(before["position"])).json == before


def test_a_what_if_says_that_it_makes_no_filing(year):
    written("ahead.jsonl", [e for m in months.span("2021-01", "2021-04") for e in month_of(m)])
    assert "filing_due" in year.findings("balances b --month 2021-04 --with ahead.jsonl")
    assert "filing_due" not in year.findings("balances b --month 2021-03 --with ahead.jsonl")


def test_a_filing_shows_its_effect_on_each_party_and_on_the_typical_bill(year):
    year.add(*(e for m in months.span("2021-01", "2021-03") for e in month_of(m, 3300)))
    year("file b --through 2021-03")
    year.add(*(e for m in months.span("2021-04", "2021-06") for e in month_of(m, 4050)))
    year.add(envelope("typical_bill.set", kwh=800, party="homes", amount="95.20"))
    effects = [
        year(f"{how} b --through 2021-06 --format json").json["effect"]
        for how in ("file --draft", "file", "replay")
    ]
    for effect in effects:
        rows = [
            [e[k] for k in ("party", "was", "now", "change", "percent")]
            for e in (*effect["parties"], *effect["typical_bills"])
        ]
        assert rows == [
            ["homes", "360.00", "1080.00", "720.00", "200.00"],
            ["mill", "240.00", "720.00", "480.00", "200.00"],
            ["homes", "100.00", "109.60", "9.60", "9.60"],
        ]
    year("document b --through 2021-06 -o filing.html")
    assert "109.60" in Path("filing.html").read_text()


@pytest.mark.parametrize(
    ("events", "expected"),
    [
        (
            [e for m in months.span("2021-01", "2021-03") for e in month_of(m, 3300)],
            {"costs": "0.003", "bank": "0.003"},
        ),
        (
            [
                *(e for m in months.span("2021-01", "2021-03") for e in month_of(m)),
                adjustment("2021-02", 600),
            ],
            {"bank": "0.002"},
        ),
        (
            [
                *(e for m in months.span("2021-01", "2021-03") for e in month_of(m, kwh=110_000)),
                setting("2021-01", "base", "0.02"),
            ],
            {"sales": "-0.01", "base": "0.01"},
        ),
    ],
)
def test_a_change_has_only_the_causes_that_changed(year, events, expected):
    year.add(*events)
    parts = year.figures("explain b --through 2021-03 --figure pca --change")
    assert {key[2]: value for key, value in parts.items() if value} == {
        k: D(v) for k, v in expected.items()
    }


def test_an_order_on_the_last_filing_is_a_cause_and_a_first_filing_has_none(year):
    Path("r.csv").write_text("figure,value\npca,0.004\n")
    year("order b --through 2020-12 --reference D-1 --rates r.csv")
    parts = year.figures("explain b --through 2020-12 --figure pca --change")
    assert {key[2]: value for key, value in parts.items() if value} == {"order": D("0.004")}
    assert "no filing before" in year.refused("explain b --through 2020-03 --figure pca --change")
