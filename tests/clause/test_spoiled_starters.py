"""Each starter's data or text is spoiled in the usual ways. How many are caught before filing?"""

import csv
import io
import random
import re
from decimal import Decimal
from pathlib import Path

import pytest

from costbank.demo import starters
from tests.support import SEEDS

THROUGH = {"deadband-sharing": "2024-12", "yearly-forecast": "2024-09", "purchased-gas": "2024-08"}
FACTORS = [Decimal(each) for each in ("100", "1000", "0.01", "0.001", "-1")]
OTHER_UNITS = {
    "$/kWh": "$/MWh",
    "kWh": "therms",
    "therms": "Dth",
    "$/therm": "cents/therm",
    "%": "$",
}
FIELDS = ("amount", "kwh", "quantity", "value")


def scaled(row, field, factor):
    text = row[field].removesuffix("%")
    value = round(Decimal(text) * factor, 9 if field == "value" else 2)
    return row | {field: f"{value:f}" + row[field].removeprefix(text)}


def spoilings(text, rows, through, draw):
    """Each with the text and the rows that it leaves."""
    series = {}
    for index, row in enumerate(rows):
        # A forecast counts though it is for a later month.
        if row["month"] <= through or row["type"] == "parameter.set":
            for field in (f for f in FIELDS if row.get(f, "0").strip("0.%")):
                series.setdefault((row["type"], row.get("name"), field), []).append(index)
    for (kind, name, field), indexes in series.items():
        for factor in FACTORS:
            at = draw.choice([i for i in indexes if rows[i]["month"] <= through] or indexes)
            what = f"{name or kind} {field} of {rows[at]['month']} times {factor}"
            yield what, text, [*rows[:at], scaled(rows[at], field, factor), *rows[at + 1 :]]
    for rate in re.findall(r"\[rates\.(\w+)]", text):
        yield f"{rate} never set", text, [row for row in rows if row.get("name") != rate]
    for unit in re.finditer(r'unit = "(.*?)"', text):
        other = text[: unit.start(1)] + OTHER_UNITS[unit[1]] + text[unit.end(1) :]
        yield f"{unit[1]} as {OTHER_UNITS[unit[1]]} at {unit.start()}", other, rows


def heard(cli, number, text, rows, through):
    """All that was said on the way to a draft, without its numbers; and the draft's figures."""
    out = io.StringIO()
    writer = csv.DictWriter(out, list(rows[0]))
    writer.writeheader()
    writer.writerows(rows)
    Path("c.toml").write_text(text)
    Path("d.csv").write_text(out.getvalue())
    said = set()
    for command in (
        "clause adopt c.toml --book b --month 2024-01",
        "import d.csv",
        f"file b --draft --format csv --through {through}",
    ):
        done = cli(command, f"--ledger {number}.db", status=None)
        said |= set(re.sub(r"-?\$?[0-9][0-9,.]*", "#", done.err).splitlines())
        if done.status:
            return said, None
    return said, done.out


@pytest.mark.slow
@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("name", starters.NAMES)
def test_a_spoiled_starter_is_caught_before_it_is_filed(cli, record_property, name, seed):
    text, through = starters.text(name), THROUGH.get(name, "2024-06")
    rows = list(csv.DictReader(io.StringIO(starters.events(name, "b"))))
    usual, right = heard(cli, "sound", text, rows, through)
    assert right and not any("unusual" in each or "never" in each for each in usual)
    spoiled = list(spoilings(text, rows, through, random.Random(seed)))
    results = {
        what: heard(cli, number, *its, through) for number, (what, *its) in enumerate(spoiled)
    }
    silent = {what: filing for what, (said, filing) in results.items() if not said - usual}
    caught = f"{name}: {len(results) - len(silent)} of {len(results)} caught"
    record_property("caught", caught)
    print(caught)
    # A month of history that no formula reads may be spoiled in silence, since it changes nothing.
    assert len(results) > 10 and [what for what in silent if silent[what] != right] == [], caught
