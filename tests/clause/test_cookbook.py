"""Each recipe of the cookbook gives the table that is printed under it."""

import re
from decimal import Decimal

import pytest

from tests.clause.support import opening, worksheet
from tests.support import ROOT, party, setting

PAGE = (ROOT / "docs" / "cookbook.md").read_text()
RECIPES = dict(re.findall(r"^### (.*?)\n(.*?)(?=^##)", PAGE, re.M | re.S))


@pytest.mark.parametrize("title", RECIPES)
def test_a_recipe_gives_its_table(books, cli, title):
    lines = re.search(r"```toml\n(.*?)```", RECIPES[title], re.S)[1]
    rows = re.findall(r"^\| `(\w+)`(?: for `(\w+)`)? \|(.*)\|", RECIPES[title], re.M)
    cells = {
        (f"2024-{number:02}", who, name): Decimal(cell)
        for name, who, row in rows
        for number, cell in enumerate(row.split("|"), 1)
        if cell.strip()
    }
    given = {key: cells.pop(key) for key in list(cells) if f".{key[2]} = " not in lines}
    for name, per in {name: ', per = "party"' * bool(who) for _, who, name in given}.items():
        lines += f'inputs.{name} = {{ event = "parameter", monthly = true{per} }}\n'
    books.add(*opening(f'title = "Recipe"\n{lines}', "2024-01"), party("home"), party("farm"))
    books.add(*(setting(m, name, value, who or None) for (m, who, name), value in given.items()))
    for month in sorted({key[0] for key in cells}) if "rates." in lines else ():
        books.file(month)
    ours = worksheet(cli, "b --through 2024-06")
    assert cells and {key: ours[key] for key in cells} == cells
