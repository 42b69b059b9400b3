"""Each recipe of the cookbook gives the table that is printed under it."""

import re
from decimal import Decimal

import pytest

from costbank_tariffs.clause.reading import read
from tests.clause.support import opening, worksheet
from tests.support import ROOT, cost, party, setting

PAGE = (ROOT / "docs" / "cookbook.md").read_text()
RECIPES = dict(re.findall(r"^### (.*?)\n(.*?)(?=^##)", PAGE, re.M | re.S))


@pytest.mark.parametrize("title", RECIPES)
def test_a_recipe_gives_its_table(books, cli, title):
    lines = re.search(r"```toml\n(.*?)```", RECIPES[title], re.S)[1]
    table = r"^\| `(\w+)`(?: (for|at) `(\w+)`)?(, in \S+|, a number)? \|(.*)\|"
    expected, events = {}, []
    for name, how, who, unit, row in re.findall(table, RECIPES[title], re.M):
        cells = {f"2024-{n:02}": Decimal(c) for n, c in enumerate(row.split("|"), 1) if c.strip()}
        if re.search(rf"(lines|banks|rates)\.{name} = ", lines):
            expected |= {(month, who, name): value for month, value in cells.items()}
            continue
        if f"inputs.{name} = " not in lines:
            unit = "" if unit == ", a number" else unit.removeprefix(", in ") or "$"
            per = ', per = "party"' * bool(who)
            lines += (
                f'inputs.{name} = {{ event = "parameter", monthly = true, unit = "{unit}"{per} }}\n'
            )
        place = {"party" if how == "for" else "pool": who or None}
        for month, value in cells.items():
            is_cost = f'{name} = {{ event = "cost"' in lines
            events.append(
                cost(month, value, pool=None, resource=who)
                if is_cost
                else setting(month, name, value, **place)
            )
    text = f'title = "Recipe"\nlanguage = 2\n{lines}'
    assert not [each for each in read(text)[1] if "Check the signs" in each.message]
    books.add(*opening(text, "2024-01"), party("home"), party("farm"), *events)
    for month in sorted({key[0] for key in expected}) if "rates." in lines else ():
        if "through" not in lines or month == "2024-01":
            books.file(month)
    ours = worksheet(cli, "b --through 2024-06")
    assert expected and {key: ours[key] for key in expected} == expected
