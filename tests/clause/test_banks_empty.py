"""With costs at the base and level sales, the clauses that we offer bring their banks to zero.

All figures are invented.
"""

import re
from decimal import Decimal
from pathlib import Path
from typing import NamedTuple

import pytest

from costbank.demo import starters
from costbank_events import months
from costbank_tariffs.clause.reading import read
from tests.clause.support import adopted, opening, worksheet
from tests.clause.test_cookbook import RECIPES
from tests.support import ROOT, adjustment, cost, party, sales, setting

SOLD, BASE, AMOUNT = 100_000, Decimal("0.06"), 120_000
# A rate has five decimals, and may stand for a year and earn interest.
ROUNDING = Decimal("0.000005") * 13 * SOLD
PARAMETERS = {
    **dict.fromkeys(("base", "forecast_price", "forecast_rate", "gas_rate"), BASE),
    **dict.fromkeys(("forecast_kwh", "forecast_therms"), 12 * SOLD),
    "forecast_cost": 12 * SOLD * BASE,
    "interest_rate": Decimal("0.09"),
    "earned": Decimal("0.09"),
    "revenue": 500_000,
}


def toml_in(page):
    return re.search(r"```toml.*?\n(.*?)```", page, re.S)[1]


def recipe(title, *more, rate=""):
    """A whole clause around a recipe. `rate` names the line of it that is filed."""
    lines = toml_in(RECIPES[title]).replace(f"lines.{rate} =", f"rates.{rate} =")
    around = [
        'inputs.cost = { event = "cost" }',
        'inputs.kwh = { event = "sales" }',
        f'lines.above = {{ formula = "cost - kwh * {BASE} [$/kWh]" }}',
    ]
    return "\n".join(['title = "Recipe"', "language = 2", lines, *around, *more])


DEFERRAL = 'lines.deferral = { formula = "above" }'


class Offered(NamedTuple):
    text: str
    months: int
    """How long after the last disturbance its banks may take to empty."""


OFFERED = {
    "monthly-fuel-factor": Offered(starters.text("monthly-fuel-factor"), 2),
    "deadband-sharing": Offered(starters.text("deadband-sharing"), 11 + 4 + 12),
    "yearly-forecast": Offered(starters.text("yearly-forecast"), 11 + 3 + 12),
    "purchased-gas": Offered(starters.text("purchased-gas"), 11 + 2 + 12),
    "quarterly": Offered(toml_in((ROOT / "docs" / "tariffs" / "clause.md").read_text()), 2 + 1 + 3),
    "lag": Offered(recipe("The whole balance, with a lag", DEFERRAL), 2),
    "true-up": Offered(
        recipe(
            "A forecast and a true-up",
            "filing.effective = 1",
            'inputs.forecast_cost = { event = "parameter", otherwise = "0" }',
            f'inputs.forecast_kwh = {{ event = "parameter", unit = "kWh", otherwise = "{SOLD}" }}',
            'lines.billed = { formula = "ROUND(kwh * rate, 2)" }',
            'banks.balance = { adds = ["above"], subtracts = ["billed"] }',
            rate="rate",
        ),
        1,
    ),
    "vintages": Offered(recipe("Vintages", DEFERRAL), 12 + 10),
    "cap": Offered(
        recipe(
            "An earnings test, and a cap on recovery",
            'inputs.earned = { event = "parameter", unit = "%" }',
            'inputs.revenue = { event = "parameter" }',
            'lines.variance = { formula = "above" }',
        ),
        4,
    ),
}
SOURCES = ("brought forward", "disallowance", "cost spike", "cost dip", "cut rate")


def level(clause, span):
    """A book's events, with costs at the base."""
    account = next(filter(None, (each.accounts for each in clause.reading("cost"))), [None])[0]
    required = [item for item in clause.reading("parameter") if not item.formula]
    # A forecast lapses, so it is set for each year.
    years = [
        m
        for m in months.span(span[0], months.add(span[-1], 12))
        if months.number(m) == clause.year_starts
    ]
    settings = [
        (month, item.name)
        for item in (*required, *clause.of("rate"))
        for month in {span[0], *(years if item.lasts else ())}
    ]
    return [
        party("homes", month=span[0]),
        *(setting(m, name, PARAMETERS[name]) for m, name in sorted(settings) if name in PARAMETERS),
        *(cost(month, SOLD * BASE, pool=None, account=account) for month in span),
        *(sales(month, SOLD, "homes", None) for month in span),
    ], account


def test_every_starter_with_a_bank_and_a_rate_is_tried():
    clauses = {name: read(starters.text(name))[0] for name in starters.NAMES}
    assert {name for name, c in clauses.items() if c.of("bank") and c.of("rate")} <= OFFERED.keys()


@pytest.mark.parametrize(
    ("name", "source", "opened", "bank"),
    [
        (name, source, opened, bank.name)
        for name, offered in OFFERED.items()
        for clause in [read(offered.text)[0]]
        for source in SOURCES
        if clause.of("rate") or source != "cut rate"
        for opened in ("2019-01", "2019-08")
        for bank in clause.of("bank")[: 1 if source.startswith("cost") else None]
    ],
)
@pytest.mark.slow
def test_a_bank_empties_and_never_passes_zero(books, cli, name, source, opened, bank):
    text, allowed = OFFERED[name]
    # The disturbance is far above a month's costs, so it and its rate are out of range.
    text = re.sub(r"^(min|max) = .*|, min = 0(?= })", "", text, flags=re.M)
    clause = read(text)[0]
    rates, banks = clause.of("rate"), [each.name for each in clause.of("bank")]
    ends = [m for m in months.span(opened, "2030-12") if months.number(m) in clause.through]
    disturbed = {
        "brought forward": opened,
        # The next filing is the first that can make up for the cut.
        "cut rate": months.add(ends[0], 1),
    }.get(source, months.add(opened, 2))
    empty = months.add(disturbed, allowed)
    span = months.span(opened, months.add(empty, allowed // 2 + 3))
    # A year's window reads the months before the opening too.
    events, account = level(clause, months.span("2019-01", span[-1]))
    sign = -1 if source in ("disallowance", "cost dip") else 1
    if source.startswith("cost"):
        events.append(cost(disturbed, sign * AMOUNT, pool=None, account=account))
    else:
        month = disturbed if source == "disallowance" else months.add(opened, -1)
        events.append(adjustment(month, sign * AMOUNT, pool=bank))
    books.add(*opening(text, opened), *events)

    for through in (month for month in ends if rates and month in span):
        filed = books.file(through)
        if source == "cut rate" and through == ends[0]:
            cut = round(filed["", "", rates[-1].name] / 3, 5)
            Path("cut.csv").write_text(f"party,pool,figure,value\n,,{rates[-1].name},{cut}\n")
            cli(f"order b --through {through} --reference cut --rates cut.csv")

    sheet = worksheet(cli, "b --through", span[-1])
    owed = [sign * sum(sheet[month, "", each] for each in banks) for month in span]
    # With no filing to wait for, a balance brought forward may be gone by the first month's end.
    assert max(owed) > AMOUNT / 4 or (source == "brought forward" and not rates)
    assert min(owed) >= -ROUNDING
    left = {(m, each): sheet[m, "", each] for m in span if m >= empty for each in banks}
    assert {key: value for key, value in left.items() if abs(value) > ROUNDING} == {}


@pytest.mark.parametrize(
    "text",
    [
        starters.text("deadband-sharing"),
        recipe("A deadband and a share", 'lines.variance = { formula = "above" }'),
    ],
    ids=["starter", "recipe"],
)
def test_an_amended_share_governs_only_its_own_months(books, cli, text):
    span = months.span("2024-01", "2024-03")
    above = [cost(month, 70_000, pool=None) for month in span]
    books.add(*opening(text, span[0]), *level(read(text)[0], span)[0], *above)
    books.add(adopted(text.replace("90%", "75%"), "2024-03"))
    sheet = worksheet(cli, "b")
    assert [sheet[month, "", "deferral"] for month in span[1:]] == [63_000, 52_500]
