"""Invented books that the release of format 2 wrote, some with a wrong balance, in today's code.

That release worked out what a closed month collected from the rates and readings as later known.
"""

import json
import shutil
import subprocess
import sys
from decimal import Decimal
from typing import NamedTuple

import pytest

from tests.support import (
    adjustment,
    aepco,
    aepco_months,
    collection,
    cost,
    envelope,
    party,
    sales,
    setting,
    table_of,
)
from tools import released
from tools.service import clean_environment

pytestmark = pytest.mark.slow

RUN_COMMANDS = """
import contextlib, io, json, os, sys
from costbank.cli import main

printed = {}
for folder, commands in json.load(sys.stdin).items():
    os.chdir(folder)
    for command in commands:
        sys.argv, out = ["costbank", *command.split()], io.TextIOWrapper(io.BytesIO(), "utf-8")
        with contextlib.redirect_stdout(out):
            try:
                main()
            except SystemExit as exit:
                assert not exit.code, (folder, command)
        out.flush()
        printed.setdefault(folder, {})[command] = out.buffer.getvalue().decode()
json.dump(printed, sys.stdout)
"""

NO_BILL = """
title = "Power cost adjustment with interest (invented)"

[filing]
effective = 1

[inputs]
cost = { event = "cost" }
kwh = { event = "sales", per = "party" }

[lines]
excess = { formula = "cost - ROUND(TOTAL(kwh) * 0.05, 2)" }
charge = { per = "party", formula = "ROUND(kwh * pca, 2)" }
collected = { formula = "TOTAL(charge)" }
interest = { formula = "ROUND(balance[-1] * 1%, 2)" }

[banks]
balance = { adds = ["excess", "interest"], subtracts = ["collected"] }

[rates]
pca = { unit = "$/kWh", formula = "ROUND(balance / TOTAL(kwh), 5)" }
"""
WITH_BILL = NO_BILL + '[bill]\nlines = ["kwh", "pca", "charge"]\n'


class Order(NamedTuple):
    through: str
    rates: tuple = ()


class Case(NamedTuple):
    """A step is a command, an order, or a list of events. Months are numbered within 2020."""

    steps: list
    first_open: int
    balance: str
    """At the end of the first open month."""
    correction: str = "0"
    """What the issued journals lack."""
    opening: str = "0"
    """As the general ledger took it over."""
    figure: str = "balance"
    has_bill: bool = True


def month(number):
    return f"2020-{number:02}"


def close(number):
    return f"close b --month {month(number)} --format json"


def file(number):
    return f"file b --through {month(number)} --format json"


def clause(last, text=WITH_BILL):
    """January defers $30,000, which makes a rate of 3 cents. Later months cost just the base."""
    events = [
        envelope("book.opened", tariff="clause", month=month(1)),
        envelope("clause.adopted", month=month(1), text=text),
        party("homes"),
        cost(month(1), 30_000, pool=None),
    ]
    for each in map(month, range(1, last + 1)):
        events += [cost(each, 50_000, pool=None), sales(each, 1_000_000, "homes", None)]
    return events


def brought_forward(when, amount):
    return [adjustment(when, amount, kind="brought_forward")]


def empire(*steps, **expected):
    """It opens with $50,000. Each of three months costs $85,000, and earns $70,000 + $10,000."""
    events = [
        envelope("book.opened", tariff="empire-pca", month=month(1)),
        party("homes"),
        setting(month(1), "base", "0.07", "homes"),
        setting(month(1), "pca", "0.01", "homes"),
        *brought_forward(month(1), 50_000),
    ]
    for each in map(month, (1, 2, 3)):
        events += [cost(each, 85_000, pool="energy"), sales(each, 1_000_000, "homes", None)]
    return Case([events, *steps], 3, opening="50000", figure="lifetime_balance", **expected)


def paid(number, amount, **more):
    return [collection(month(number), amount, "adjustor", "homes", None, **more)]


def reading(*steps, january=(), **expected):
    """January's comes 20,000 kWh higher: $1,400 of base, and a true-up of $200 in February.

    Were all accrued, March would end at 50,000 + 3 × 5,000 − 1,400 − 200 = 63,400.
    """
    late = [sales(month(1), 20_000, "homes", None)]
    return empire(*january, close(1), late, *steps, close(2), **expected)


def aepco_order(*steps, **expected):
    """Each month defers $100, so September ends at 900, and October at 900 + 100 − 200 = 800.

    The order cuts the adjustor from $100 a month to $50, and the bank charge from $100 to $40.
    November refunds 110, and ends at 800 + 100 − 90 + 110 = 920. December adds 100 − 90.
    """
    events = [*aepco("m"), *aepco_months("2019-07", month(12))]
    order = Order(month(6), ("m,base,adjustor,0.005", "m,base,bank_charge,40.00"))
    return Case([events, file(6), close(10), order, *steps, close(11)], 12, **expected)


def azisa_month(number):
    return [
        sales(month(number), 1_000_000, "coordinator", "aps"),
        cost(month(number), 1000, pool="revenue_requirement"),
        cost(month(number), 0, pool="debt"),
    ]


ONE_CENT = Order(month(1), (",,pca,0.01",))
CASES = {
    # February: 30,000 + 300 − 30,000. March: 300 + 3 − 30,000. April: −29,697 − 296.97 − 30,000.
    "a clause with nothing wrong": Case([clause(4), file(1), close(3)], 4, "-59993.97"),
    # May: −59,993.97 − 599.94 − 10,000 + a refund of 60,000.
    "a refund that is still to be billed": Case(
        [clause(5), file(1), close(4), ONE_CENT], 5, "-10593.91"
    ),
    # June: −10,593.91 − 105.94 − 10,000. The release had May at −9,385.89.
    "a refund that erased interest": Case(
        [clause(6), file(1), close(4), ONE_CENT, close(5)], 6, "-20699.85", "-1208.02"
    ),
    # April: −29,697 − 296.97 − 10,000, which the release had at 608.03. May: − 399.94 − 10,000.
    "a refund that no bill carried": Case(
        [clause(5, NO_BILL), file(1), close(3), ONE_CENT, close(4)],
        5,
        "-50393.91",
        "-40602.00",
        has_bill=False,
    ),
    # The setting holds on. February: 30,000 + 300 − 50,000. March: −19,700 − 197 − 50,000.
    "an approval after a setting": Case(
        [clause(3), file(1), [setting(month(2), "pca", "0.05")], Order(month(1)), close(2)],
        3,
        "-69897.00",
    ),
    # January: 32,500 + 325 + 30,000. February: + 628.25. March: 63,453.25 + 634.53.
    "a clause's opening balance corrected": Case(
        [
            clause(3),
            brought_forward("2019-12", 40_000),
            close(1),
            brought_forward("2019-12", -7500),
            close(2),
        ],
        3,
        "64087.78",
        "-7500",
        opening="40000",
    ),
    "Empire with nothing wrong": empire(close(2), balance="65000"),
    "Empire's opening balance corrected": empire(
        close(1), brought_forward(month(1), -7500), close(2), balance="57500", correction="-7500"
    ),
    "a true-up accrued": reading(balance="63400"),
    "a true-up recorded with its month": reading(
        paid(2, "10200.37"), january=[paid(1, "10000.12")], balance="63399.51"
    ),
    "a true-up counted twice": reading(paid(2, "10200.37"), balance="63399.63", correction="200"),
    "a true-up never counted": reading(
        january=[paid(1, "10000.12")], balance="63399.88", correction="-200"
    ),
    "the kind true_up, between recorded months": reading(
        paid(1, 200, kind="true_up"),
        paid(2, "10000.37"),
        january=[paid(1, "10000.12")],
        balance="63399.51",
    ),
    "the kind true_up, for an accrued month": reading(
        paid(1, 200, kind="true_up"), paid(2, "10000.37"), balance="63399.63"
    ),
    "the kind true_up, billed in an accrued month": reading(
        paid(1, 200, kind="true_up"), january=[paid(1, "10000.12")], balance="63399.88"
    ),
    "AEPCO's refund accrued": aepco_order(balance="930"),
    # November's bank charge is 40 − 60, and two cents are lost in rounding.
    "AEPCO's refund counted twice": aepco_order(
        [collection(month(11), "-20.02", "bank", "m")], balance="930.02", correction="-60"
    ),
    # The provider owes 900 + 1,000 + 1,000, and has paid 1,000.
    "Az ISA with an order": Case(
        [
            [envelope("book.opened", tariff="azisa-rs1", month=month(1))],
            [party("aps"), party("coordinator"), *azisa_month(1), *azisa_month(2), *azisa_month(3)],
            file(1),
            close(1),
            Order(month(1), ("aps,,operating_cost,900.00",)),
            [collection(month(2), 1000, "remittance", "aps", None)],
            file(2),
            close(2),
            file(3),
        ],
        3,
        "1900",
    ),
}


def command_for(step, path):
    if isinstance(step, str):
        return step
    if isinstance(step, list):
        path = path.with_suffix(".jsonl")
        path.write_text("".join(json.dumps(each) + "\n" for each in step))
        return f"import {path.name}"
    path = path.with_suffix(".csv")
    path.write_text("\n".join(["party,pool,figure,value", *step.rates]))
    rates = f"--rates {path.name}" if step.rates else ""
    return f"order b --through {step.through} --reference Invented {rates}"


def papers(case):
    kinds = ("journal", "bill") if case.has_bill else ("journal",)
    closed = map(month, range(1, case.first_open))
    return [f"{kind} b --month {each} --format csv" for each in closed for kind in kinds]


def prices(case):
    """The rates in force, and the next bill."""
    rates = [f"rates b --month {month(n)} --format csv" for n in range(1, case.first_open + 1)]
    return rates + [f"bill b --month {month(case.first_open)} --format csv"] * case.has_bill


@pytest.fixture(scope="module")
def written(tmp_path_factory):
    """By case, its folder, and what each command printed."""
    try:
        code = released.environment(tmp_path_factory.mktemp("released"), released.FORMAT_2)
    except released.Unavailable as reason:
        pytest.skip(str(reason))
    folders = {name: tmp_path_factory.mktemp("book") for name in CASES}
    commands = {
        str(folders[name]): [
            *(command_for(step, folders[name] / str(n)) for n, step in enumerate(case.steps)),
            *papers(case),
            *prices(case),
        ]
        for name, case in CASES.items()
    }
    run = subprocess.run(
        [sys.executable, "-c", RUN_COMMANDS],
        input=json.dumps(commands),
        env=clean_environment() | code,
        capture_output=True,
        text=True,
    )
    assert run.returncode == 0, run.stderr
    printed = json.loads(run.stdout)
    return {name: (folder, printed[str(folder)]) for name, folder in folders.items()}


@pytest.fixture(params=CASES)
def old(request, written):
    folder, printed = written[request.param]
    shutil.copy(folder / "costbank.db", "costbank.db")
    return CASES[request.param], printed


def check_what_was_issued(cli, case, printed):
    assert cli("verify b --format json").json["ok"]
    for command in (each for each in printed if each.startswith(("file", "close"))):
        act = json.loads(printed[command])
        cli(f"verify b --position {act['position']} --root {act['root']}")
        cli("replay", *command.split()[1:])
    for command in papers(case):
        assert cli(command).out == printed[command]


def to_the_bank(cli, number, *, prior_only=False):
    postings = cli(f"journal b --month {month(number)} --format json").json["postings"]
    return sum(
        Decimal(row["debit"] or 0) - Decimal(row["credit"] or 0)
        for row in postings
        if row["account"] in ("182.3", "254") and not (prior_only and row["period"] == row["month"])
    )


def check_the_money(cli, case):
    figures = cli.figures(f"balances b --month {month(case.first_open)}")
    balance = sum(value for key, value in figures.items() if key[2] == case.figure)
    assert balance == Decimal(case.balance)
    journals = sum(to_the_bank(cli, number) for number in range(1, case.first_open + 1))
    assert Decimal(case.opening) + journals == balance
    assert to_the_bank(cli, case.first_open, prior_only=True) == Decimal(case.correction)


def test_what_was_issued_and_the_rates_in_force_stay_as_they_were(cli, old):
    case, printed = old
    check_what_was_issued(cli, case, printed)
    for command in prices(case):
        assert cli.figures(command.removesuffix("--format csv")) == table_of(printed[command])


def test_the_first_open_month_puts_the_balance_right_and_closes(cli, old):
    case, printed = old
    check_the_money(cli, case)
    cli(close(case.first_open))
    check_the_money(cli, case)
    check_what_was_issued(cli, case, printed)
    cli(f"replay b --month {month(case.first_open)}")
