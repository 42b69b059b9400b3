"""The traps that language 2 refuses, and of which a text of language 1 is warned."""

import re
from decimal import Decimal
from pathlib import Path

import pytest

from costbank_tariffs.clause.reading import read
from tests.clause.support import opening, worksheet
from tests.support import adjustment, cost, party, sales, setting

HEAD = """title = "T"
language = 2
filing.effective = 1
inputs.fuel = { event = "cost" }
inputs.kwh = { event = "sales" }
inputs.kw = { event = "demand" }
inputs.price = { event = "parameter", unit = "$/MWh" }
inputs.base = { event = "parameter", unit = "cents per kwh" }
inputs.fee = { event = "parameter", unit = "$/kW-month" }
inputs.gas = { event = "parameter", unit = "Dth" }
inputs.share = { event = "parameter", unit = "%" }
inputs.meters = { event = "parameter", unit = "meters" }
inputs.term = { event = "parameter", unit = "months" }
"""


def mistakes(text):
    return [str(each) for each in read(text)[1] if not each.is_warning]


def line(formula, unit=None):
    stated = "" if unit is None else f', unit = "{unit}"'
    return f'{HEAD}lines.x = {{ formula = "{formula}"{stated} }}\n'


@pytest.mark.parametrize(
    ("formula", "unit"),
    [
        ("fuel / kwh", "$/kWh"),
        ("fuel / kwh * 100 - base", "cents/kWh"),
        ("fuel / kwh * 1000 + price", "$/MWh"),
        ("kwh / 1000", "MWh"),
        ("kwh * price / 1000", "$"),
        ("kwh * price", "mills"),
        ("kwh * price / 1000 [kWh/MWh] - fuel", "$"),
        ("kwh * base / 100 + kw * fee", "$"),
        ("ROUND(kwh * 0.06 [$/kWh], 2) - MAX(0, fuel - 500)", "$"),
        ("fuel / meters", "$/meter"),
        ("meters * 5 [$/meter] * (1 - share) * 90%", "$"),
        ("gas * 10", "therms"),
        ("fuel / term / kwh", "$/kWh"),
        ("MIN(term, 12 - MONTH())", "months"),
        ("IF(kwh > 0, fuel / fuel[-1], 1)", ""),
    ],
)
def test_a_lines_unit_follows_from_its_formula(formula, unit):
    assert not mistakes(line(formula)) and not mistakes(line(formula, unit))
    assert read(line(formula))[0].items["x"].unit_name == unit


@pytest.mark.parametrize(
    ("formula", "unit", "cause"),
    [
        ("fuel + kwh", None, "adds fuel ($) and kwh (kWh)"),
        ("fuel / kwh - price", None, "To turn $/MWh into $/kWh, divide it by 1000"),
        ("fuel - kwh * 0.06", None, "0.06 [$/kWh]"),
        ("fuel - kwh * base", None, "adds fuel ($) and cents"),
        ("fuel - kwh / 1000 * base / 100", None, "it adds"),
        ("kwh * price", "$", "divide it by 1000"),
        ("kwh * 1000", "MWh", "its formula gives"),
        ("kwh / 100 [kWh/MWh]", None, "there are 1000 kWh/MWh"),
        ("MAX(fuel, kwh)", None, "compares"),
        ("IF(fuel > kwh, 1, 0)", None, "compares"),
        ("IF(1, fuel, kwh)", None, "chooses between"),
        ("fuel + meters", None, "meters (meters)"),
        ("fuel + 5%", None, "a plain number"),
        ("term + share", None, "months"),
        ("fuel * share / 100", None, "0.0725 already"),
        ("ROUND(100 * (fuel / fuel), 2)", "%", "do not multiply by 100"),
        ("SUM(fuel[1:12 - MONTH()])", None, "x[rest_of_year]"),
        ("AVG(fuel[-2:0])", None, "write AVERAGE("),
        ("LAG(fuel, 1)", None, "x[-1]"),
        ("IFERROR(fuel / kwh, 0)", None, "test the divisor"),
        ("NEW(fuel)", None, "only a rate's formula"),
    ],
)
def test_what_does_not_fit_is_refused_at_its_line(formula, unit, cause):
    (said,) = mistakes(line(formula, unit))
    assert said.startswith("line 14: lines.x.formula") and cause in said


RATES = 'rates.a = { formula = "fuel / kwh" }\n'


@pytest.mark.parametrize(
    ("more", "cause"),
    [
        ('banks.b = { adds = ["kwh"] }', "the bank is in $, and kwh gives kWh"),
        ('inputs.c = { event = "cost", unit = "cents" }', "recorded in $"),
        ('inputs.c = { event = "cost", unit = "kWh" }', 'event = "quantity"'),
        ('inputs.c = { event = "parameter", unit = "%", max = 25 }', '"25%"'),
        ('inputs.c = { event = "sales", per = "resource" }', "can be per resource"),
        (
            'lines.c = { per = "party", formula = "kwh * base" }\nbill.lines = ["c"]',
            "convert it to $",
        ),
        ('lines.c = { per = "party", formula = "5" }\nbill.lines = ["c"]', "give c a unit"),
        (RATES + 'rates.b = { formula = "a * 2" }', "NEW(a), or the one in force, IN_FORCE(a)"),
        (RATES + 'lines.c = { formula = "a * 2" }\nrates.b = { formula = "c" }', "a, through c,"),
        ('rates.a = { formula = "NEW(b)" }\nrates.b = { formula = "NEW(a)" }', "rests on itself"),
        (
            'banks.b = {}\nlines.c = { formula = "b" }\nlines.d = { formula = "c[1]" }',
            "later month",
        ),
        (
            "".join(f'lines.a{n} = {{ formula = "a{n + 1}[240]" }}\n' for n in range(3))
            + 'lines.a3 = { formula = "fuel" }',
            "past the limit of 600",
        ),
    ],
)
def test_a_text_is_refused(more, cause):
    assert cause in " ".join(mistakes(HEAD + more))


@pytest.mark.parametrize(
    "more",
    [
        'inputs.a = { event = "quantity" }',
        'inputs.a = { event = "cost", min = 0 }',
        'inputs.a = { event = "parameter", lasts = 12 }',
        'lines.a = { formula = "IN_FORCE(1)" }',
        'lines.a = { formula = "SUM(a[next_year])" }',
    ],
)
def test_language_1_is_told_what_needs_language_2(more):
    assert "language = 2" in " ".join(mistakes(f'title = "T"\n{more}'))


def test_language_1_is_warned_of_units_that_it_spells_out():
    text = line("fuel + kwh").replace("language = 2", "")
    (said,) = (str(each) for each in read(text)[1] if "nothing uses" not in each.message)
    assert "adds fuel ($) and kwh (kWh)" in said and not mistakes(text)


def book(cli, text, *events, month="2024-01", language=2):
    cli.add(*opening(f'title = "T"\nlanguage = {language}\n{text}', month), party("home"))
    return cli.add(*events)


def test_a_bills_total_adds_only_dollars(cli):
    text = """
    inputs.mwh = { event = "sales", per = "party", unit = "MWh" }
    inputs.adder = { event = "parameter", unit = "$/MWh" }
    lines.meters = { per = "party", formula = "3", unit = "meters" }
    lines.charge = { per = "party", formula = "ROUND(mwh * adder, 2)" }
    bill.lines = ["mwh", "meters", "adder", "charge"]"""
    book(cli, text, setting("2024-01", "adder", 4), sales("2024-01", 1_250_000, "home", None))
    bill = cli.figures("bill b")
    assert (bill["home", "", "mwh"], bill["home", "", "total"]) == (1250, 5000)


INTEREST = """
inputs.rate = { event = "parameter", unit = "%" }
lines.interest = { formula = "ROUND(balance[-1] * rate / 12, 2)" }
banks.balance = { adds = ["interest"] }
"""


@pytest.mark.parametrize("dated", ["2023-06", "2023-12", "2024-01", "2024-03"])
def test_a_balance_brought_forward_is_the_opening_balance_however_it_is_dated(cli, dated):
    book(cli, INTEREST, setting("2024-01", "rate", "6%"))
    assert not cli.add(adjustment(dated, 240_000, kind="brought_forward")).err
    ours = worksheet(cli, "b --through 2024-03")
    assert ours["2024-01", "", "interest"] == 1200
    assert ours["2024-03", "", "balance"] == Decimal("243618.03")
    assert cli.figures("balances b --month 2024-01")["", "", "balance"] == 241_200
    cli("close b --month 2024-03 --past-last-record")
    assert "240000" not in cli("journal b --month 2024-03 --format csv").out
    cli("verify")


def test_a_percentage_means_the_same_wherever_it_is_typed(cli):
    book(cli, INTEREST, setting("2024-01", "rate", "7.25%"))
    Path("r.csv").write_text("book,type,month,name,value\nb,parameter.set,2024-02,rate,7.25%\n")
    cli("import r.csv")
    assert [each["data"]["value"] for each in cli.log("b")[-2:]] == ["0.0725"] * 2
    assert "write 7.25%" in cli.add(setting("2024-03", "rate", "7.25"), status=2).err
    assert "a hundredth" in cli.add(setting("2024-03", "rate", "0.0725%")).err


def test_language_1_keeps_its_results_and_is_warned(cli):
    text = INTEREST.replace("rate / 12", "rate / 100 / 12")
    text += 'lines.so_far = { formula = "YTD(interest)" }\nfiling.effective = 12\n'
    text += 'inputs.plan = { event = "parameter" }\nrates.r = { formula = "so_far + plan[12]" }'
    events = setting("2024-07", "rate", "6%"), setting("2024-07", "plan", 1)
    events += (adjustment("2024-07", 240_000, kind="brought_forward"),)
    said = book(cli, text, *events, month="2024-07", language=1).err
    assert "7.25% is read as 0.0725" in said and "earns no interest" in said
    assert worksheet(cli, "b --through 2024-07")["2024-07", "", "interest"] == 0
    found = cli.findings("file b --through 2024-07 --draft")
    assert found.keys() >= {"year_to_date", "old_forecast", "brought_forward"}


BOUGHT = """
filing.effective = 1
inputs.power = { event = "cost", min = 0 }
inputs.bought = { event = "quantity", accounts = ["555"] }
rates.pca = { formula = "ROUND(power / bought - 0.06, 5)", max = 0.05 }
"""


def invoice(month, amount, resource, **kwh):
    return cost(month, amount, pool=None, account="555", resource=resource, **kwh)


def test_suppliers_quantities_add_up_and_one_that_is_left_out_is_noticed(cli):
    north, south = (
        invoice("2024-01", 42000, "North", kwh="600000"),
        invoice("2024-01", 24000, "South", quantity="400000"),
    )
    book(cli, BOUGHT, north, south, invoice("2024-02", 42000, "North", kwh="600000"))
    assert cli.figures("file b --through 2024-01")["", "", "pca"] == Decimal("0.006")
    cli.add(invoice("2024-02", 12000, "South"))
    assert "quantity_missing" in cli.findings("file b --through 2024-02 --draft")


def test_min_and_max_hold_for_settings_sums_and_new_rates(cli):
    book(cli, BOUGHT, invoice("2024-01", 66000, "North", kwh="1000"))
    assert "above its max of 0.05 $/kWh" in cli.refused("file b --through 2024-01")
    assert "above its max" in cli.add(setting("2024-02", "pca", "0.6"), status=2).err
    cli.add(setting("2024-02", "pca", "0.04"))
    assert cli.figures("file b --through 2024-01")["", "", "pca"] == Decimal("0.04")
    assert "below its min" in cli.add(invoice("2024-02", -5, "North", kwh="1")).err
    assert "below its min" in cli.refused("file b --through 2024-02")


@pytest.mark.parametrize("language", [1, 2])
@pytest.mark.parametrize(
    ("base", "in_force", "words"),
    [
        ("0.028", "0.002", []),
        ("2.8", "0.002", ["far from", "would refund"]),
        ("2.8", "0", ["would refund"]),
    ],
)
def test_with_no_limits_an_absurd_rate_is_still_warned_of(cli, language, base, in_force, words):
    text = """filing.effective = 1
    inputs.fuel = { event = "cost" }
    inputs.kwh = { event = "sales" }
    inputs.base = { event = "parameter", unit = "$/kWh" }
    rates.factor = { formula = "ROUND(fuel / kwh - base, 5)", unit = "$/kWh" }"""
    events = [setting("2024-01", "base", base), setting("2024-01", "factor", in_force)]
    events += cost("2024-01", 33000, pool=None), sales("2024-01", 10**6, "home", None)
    book(cli, text, *events, language=language)
    said = cli("file b --through 2024-01 --draft").err
    assert re.findall("far from|would refund", said) == words


@pytest.mark.parametrize(
    ("lasts", "known"), [('"year"', ["05", "06"]), ("3", ["05", "06", "07"]), ("1", ["05"])]
)
def test_a_parameter_lapses(cli, lasts, known):
    text = f'year_starts = 7\ninputs.plan = {{ event = "parameter", lasts = {lasts} }}'
    book(cli, text, setting("2024-05", "plan", 9))
    ours = worksheet(cli, "b --through 2024-12")
    assert [month[5:] for (month, *_), value in ours.items() if value] == known


def test_the_years_windows_reach_into_history_and_ahead(cli):
    years = ("year_so_far", "rest_of_year", "this_year", "next_year", "last_year")
    text = 'year_starts = 4\ninputs.n = { event = "parameter", monthly = true }\n'
    text += "".join(f'lines.{each} = {{ formula = "SUM(n[{each}])" }}\n' for each in years)
    events = [setting(f"{2023 + n // 12}-{n % 12 + 1:02}", "n", n) for n in range(3, 39)]
    book(cli, text + 'lines.ytd = { formula = "YTD(n)" }', *events, month="2024-07")
    ours = worksheet(cli, "b --through 2024-07")
    spans = (
        range(15, 19),
        range(19, 27),
        range(15, 27),
        range(27, 39),
        range(3, 15),
        range(15, 19),
    )
    assert [ours["2024-07", "", each] for each in (*years, "ytd")] == list(map(sum, spans))


def test_a_later_input_moves_a_kept_balance_through_a_line_that_is_read_ahead(cli):
    text = """inputs.plan = { event = "cost", otherwise = "0" }
    lines.soon = { formula = "plan[2]" }
    lines.moved = { formula = "soon[1]" }
    banks.balance = { adds = ["moved"] }"""
    book(cli, text, *(cost(f"2024-0{n}", 1, pool=None) for n in range(1, 6)))
    cli.add(cost("2024-05", 1, pool=None))
    assert cli.figures("balances b --month 2024-02")["", "", "balance"] == 3
    cli("verify")


RIDER = """
filing = { through = [12], effective = 1 }
inputs.kwh = { event = "sales", per = "party" }
lines.charge = { per = "party", formula = "ROUND(kwh * rider, 2)" }
lines.recovered = { formula = "TOTAL(charge)" }
banks.storm = { subtracts = ["recovered"] }
rates.rider = { unit = "$/kWh", formula = "ROUND(storm / TOTAL(SUM(kwh[-11:0])), 5)", %s }
bill.lines = ["kwh", "rider", "charge"]
"""


@pytest.mark.parametrize("end", ['until = "storm <= 0"', "lasts = 3"])
def test_a_rider_ends_by_itself_and_starts_again_only_when_it_is_set(cli, end):
    book(cli, RIDER % end, setting("2024-01", "rider", "0.004"), adjustment("2023-12", 12000))
    for month in (f"2024-0{n}" for n in range(1, 9)):
        cli.add(sales(month, 10**6, "home", None))
        if month == "2024-05":
            cli.add(adjustment(month, 1000))
        if month == "2024-07":
            cli.add(setting(month, "rider", "0.0005"))
        cli("close b --month", month)
    months = [f"--month 2024-0{n}" for n in range(3, 9)]
    assert [cli.figures("bill b", m)["home", "", "total"] for m in months] == [
        4000,
        0,
        0,
        0,
        500,
        500,
    ]
    assert cli.figures("rates b --month 2024-06")["", "", "rider"] == 0
    assert cli.figures("balances b")["", "", "storm"] == 0
    cli("verify")


def test_a_plants_figures_are_filed_explained_and_replayed(cli):
    text = """inputs.fuel = { event = "cost", per = "resource" }
    inputs.cap = { event = "parameter", per = "resource" }
    lines.capped = { per = "resource", formula = "MIN(fuel, cap)" }
    lines.allowed = { formula = "TOTAL(capped)" }
    banks.balance = { adds = ["allowed"] }"""
    plants = (("Ridge 1", 52000), ("creek", 30000), ("mesa", 12000))
    events = [cost("2024-01", amount, pool=None, resource=name) for name, amount in plants]
    events += setting("2024-01", "cap", 35000), setting("2024-01", "cap", 45000, pool="Ridge_1")
    book(cli, text, *events, setting("2024-01", "cap", 10000, pool="mesa"))
    assert "needs one" in cli.add(cost("2024-01", 1, pool=None), status=2).err
    filed = cli.figures("file b --through 2024-01")
    assert (filed["", "Ridge 1", "capped"], filed["", "", "balance"]) == (45000, 85000)
    assert "Ridge 1" in cli("explain b --through 2024-01 --figure allowed").out
    cli("document b --through 2024-01 -o f.xlsx")
    cli("worksheet b --against f.xlsx")
    cli("verify")


def test_the_printed_filing_has_every_operand(cli):
    text = """filing = { through = [3], effective = 2 }
    inputs.power = { event = "cost" }
    inputs.kwh = { event = "sales", per = "party" }
    banks.balance = { adds = ["power"] }
    rates.pca = { formula = "ROUND(balance / TOTAL(SUM(kwh[-2:0])) - pca[1], 5)" }"""
    events = [setting("2024-01", "pca", "0.00077"), adjustment("2024-03", "55.55")]
    for month, kwh in (("2024-01", 1011200), ("2024-02", 922300), ("2024-03", 870400)):
        events += cost(month, 1111, pool=None), sales(month, kwh, "home", None)
    book(cli, text, *events)
    cli("document b --through 2024-03 --draft -o f.html")
    page = Path("f.html").read_text().partition("Computation for")[2].partition("Month by Month")[0]
    for operand in ("1,011,200", "922,300", "870,400", "0.00077", "2,222.00", "55.55", "3,388.55"):
        assert operand in page
