"""What `clause check` says of a file."""

from pathlib import Path

import pytest

from tests.clause.support import opening
from tests.support import DATA, DEMO

HEAD = """title = "T"
[inputs]
fuel = { event = "cost" }
kwh = { event = "sales", per = "party" }
[lines]
"""


def said(cli, text, status=2):
    Path("c.toml").write_bytes(text if isinstance(text, bytes) else text.encode())
    return cli("clause check c.toml", status=status).err


@pytest.mark.parametrize(
    ("formula", "cause"),
    [
        ("feul * 2", "the nearest known is 'fuel'"),
        ("RUOND(fuel, 2)", "ROUND"),
        ("ROUND(fuel)", "takes 2 arguments"),
        ("fuel ^ 2", "no powers"),
        ("fuel * (1 + ", "the formula ends"),
        ("MAX(0, fuel - 100,000)", "thousands separator"),
        ("kwh * 2", "TOTAL(kwh)"),
        ("fuel[-2:0] + 1", "a window is many values"),
        ("SUM(fuel[0:-2])", "fuel[-2:0]"),
        ("x[-1] + fuel", "x -> x"),
        ("x[1]", "later month"),
        ("B12 + 1", "not a cell"),
        ("SHARE(fuel, kwh)", 'per = "party"'),
        ("__import__('os')", "unknown function"),
        ("(" * 200 + "fuel" + ")" * 200, "limit of 50"),
        ("MAX(1, " * 400 + "fuel" + ")" * 400, "limit of 50"),
        ("fuel" + " * 2" * 200, "limit of 50"),
        ("SUM(fuel[-9999:0])", "limit of 240"),
        ("9" * 40, "limit of 30"),
    ],
)
def test_a_mistake_is_given_with_its_line_and_its_remedy(cli, formula, cause):
    (line,) = [
        each
        for each in said(cli, f'{HEAD}x = {{ formula = "{formula}" }}').splitlines()
        if cause in each
    ]
    assert "c.toml, line 6: lines.x.formula" in line


def test_all_mistakes_come_at_once(cli):
    text = (
        HEAD
        + 'a = { formula = "feul" }\nb = { formla = "1" }\n'
        + '[lines.c]\nformula = """\nfuel\n+ d"""\n'
        '[banks.e]\nadds = ["kwh"]'
    )
    message = said(cli, text)
    assert "5 mistakes" in message and all(f"line {n}:" in message for n in (6, 7, 11, 13))


def test_a_name_that_nothing_uses_is_a_warning(cli):
    assert "line 4: inputs.kwh: nothing uses kwh" in said(cli, HEAD + 'x = { formula = "fuel" }', 0)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_file_from_windows_with_a_pasted_formula_works(cli, encoding):
    text = HEAD + 'x = { label = "Coût", formula = "=round(fuel × 2 – Total(kwh), 2)" }\n'
    assert not said(cli, text.replace("\n", "\r\n").encode(encoding), 0)
    cli("clause adopt c.toml --book b --month 2020-01")
    assert "Coût" in cli("worksheet b").out


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (HEAD + "x = { formula = “fuel” }", "line 6: curly quotation marks"),
        (HEAD + "[lines.x]\nformula = fuel + 1", "line 7: this is not TOML"),
        (HEAD + "#" * 60_000, "limit of 50,000"),
        (HEAD + "#" * 600_000, "limit of 50,000"),
        ("a = " + "[" * 5000, "limit"),
        (b"PK\x03\x04\0\0\x81", "not plain text"),
        (
            HEAD + 'x = { formula = "x[-1] * x[-1] + 1", before_opening = 2 }',
            "line 6: within 24 months, x is past the limit",
        ),
        (HEAD + 'x = { formula = "x[-1] * x[-1]", before_opening = 0.7 }', "1,000 digits"),
    ],
    ids=range(8),
)
def test_a_text_that_cannot_be_used_is_refused_and_opens_no_book(cli, text, cause):
    assert cause in said(cli, text)
    assert cause in cli.refused("clause adopt c.toml --book b --month 2020-01")
    assert not Path("costbank.db").exists()


def test_a_text_sent_as_an_event_is_checked_too(cli):
    assert "line 6" in cli.add(*opening(HEAD + 'x = { formula = "feul" }'), status=2).err


def billing(shown, charge):
    """A clause whose bill has the line `shown`, on line 8, and a charge."""
    return f"""title = "T"
[inputs]
kwh = {{ event = "sales", per = "party" }}
price = {{ event = "parameter", unit = "$/kWh" }}
tax = {{ event = "parameter", unit = "" }}
[lines]
base = {{ per = "party", formula = "kwh * price * tax" }}
shown = {{ per = "party", {shown} }}
block = {{ per = "party", formula = "MAX(0, shown - 500)" }}
charge = {{ per = "party", formula = "{charge} + base + 0 * block" }}
[bill]
lines = ["kwh", "price", "shown", "charge"]
"""


@pytest.mark.parametrize(
    ("shown", "charge", "why"),
    [
        ('formula = "kwh / 1000", unit = "MWh"', "shown * 4", "its unit, MWh,"),
        ('formula = "kwh / 1000", unit = "MCF"', "shown * 4", "its unit, MCF,"),
        ('formula = "kwh", unit = "kWh/month"', "shown * 4", "its unit, kWh/month,"),
        ('formula = "price", unit = "$ per kWh"', "shown * 4", "its unit, $ per kWh,"),
        ('formula = "kwh * 1.04"', "ROUND(shown * price, 2)", "multiplies it by price"),
        ('formula = "kwh * 1.04"', "(price + 0.01) * 2 * shown / (1 - tax)", "by price"),
        ('formula = "kwh * 1.04"', "block * price", "part of block"),
        ('formula = "price * 1.04"', "kwh * shown", "multiplies it by kwh"),
    ],
)
def test_a_bill_whose_total_adds_what_is_no_money_is_warned_of(cli, shown, charge, why):
    warning = said(cli, billing(shown, charge), 0)
    assert "line 8: lines.shown: the bill's total adds shown" in warning and why in warning
    assert warning.count("Warning") == 1
    assert warning in cli("clause adopt c.toml --book b --month 2020-01").err


@pytest.mark.parametrize(
    ("shown", "charge"),
    [
        ('formula = "kwh * 0.05"', "shown * tax"),
        ('formula = "kwh * 0.05"', "shown * 5%"),
        ('formula = "kwh * 0.05"', "shown * kwh / TOTAL(kwh)"),
        ('formula = "kwh * 0.05"', "shown * (price / price[-1])"),
        ('formula = "kwh * 0.05"', "IF(shown > 9, kwh, 0) * price"),
        ('formula = "kwh * 1.04", unit = "kWh"', "shown * price"),
        ('formula = "kwh / 1000", unit = ""', "shown * price"),
        *((f'formula = "9", unit = "{u}"', "0") for u in ("$/month", "€", "C$", "EUR", "dollars")),
    ],
)
def test_money_on_a_bill_and_what_it_only_shows_draw_no_warning(cli, shown, charge):
    assert not said(cli, billing(shown, charge), 0)


def test_no_clause_that_comes_with_costbank_draws_a_warning(cli):
    paths = [*DEMO.glob("*clause*/*.toml"), *DATA.glob("clauses/*/clause.toml")]
    assert len(paths) > 7
    assert not [path for path in paths if "the bill's total" in cli("clause check", path).err]
