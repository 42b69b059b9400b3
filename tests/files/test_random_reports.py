"""Random reports are read to their true sum or refused, and plain tables are seldom held up.

`pytest -s` prints both rates. `COSTBANK_TEST_SEEDS=10` tries ten times as many tables.
"""

import csv
import subprocess
from collections import Counter
from decimal import Decimal
from itertools import count
from pathlib import Path
from random import Random

import pytest
import xlsxwriter

from costbank.files.recording.importing import Job
from costbank.files.recording.publishing import checked
from costbank.files.tables.mapping import Mapping
from costbank_events import Refusal
from tests.files.support import COSTS
from tests.support import REAL, SEEDS
from tools import released
from tools.service import COSTBANK, clean_environment

pytestmark = pytest.mark.slow

TIMES = len(SEEDS)
MAPPING = Mapping(constants={"type": "cost.recorded", "book": "b"})
PARTIES = ("mec", "trico", "ssvec")
LABELS = ("Total", "Subtotal {}", "Total {}", "{} total", "Summe", "Group {}", "")


def amounts(random, *, may_be_round):
    """A way to draw one table's amounts."""
    step = random.choice([1, 1, 100, *([500, 10_000] * may_be_round)])
    most, credits = (
        random.choice([10**5, 10**7, 10**9][not may_be_round :]),
        random.choice([0, 0, 0.2]),
    )
    return lambda: (
        Decimal(random.randint(1, most // step) * step * (-1 if random.random() < credits else 1))
        / 100
    )


def report(random):
    """Its rows, and their true sum."""
    draw, levels = amounts(random, may_be_round=False), random.randint(1, 3)
    styles = [
        [random.choice(LABELS), *(random.random() < 0.5 for _ in range(3))]
        for _ in range(levels + 1)
    ]

    def group(level, party):
        if not level:
            return [["2014-03", party, random.choice(["Coal", "Gas"]), amount := draw()]], amount
        parts = [
            group(level - 1, random.choice(PARTIES) if level > 1 else party)
            for _ in range(random.randint(2 if level == levels else 1, 4))
        ]
        rows, whole = [row for part in parts for row in part[0]], sum(part[1] for part in parts)
        label, is_above, has_month, has_party = styles[level]
        if level == 1 and len(parts) == 1 and has_party:
            return rows, whole  # its total could not be told from the same cost twice
        own = ["2014-03" * has_month, party * has_party, label.format("Fuel"), whole]
        return [own, *rows] if is_above else [*rows, own], whole

    return group(levels, "mec")


def plain(random):
    draw, blanks = amounts(random, may_be_round=True), random.choice([0, 0, 0.1])
    rows = [
        [
            f"2014-0{random.randint(3, 4)}",
            *(x * (random.random() > blanks) for x in (random.choice(PARTIES), "Coal")),
            draw(),
        ]
        for _ in range(random.choice([3, 5, 10, 30, 100, 300]))
    ]
    return rows, sum(row[3] for row in rows)


def saved(random, rows, path):
    ids = count(1) if random.random() < 0.3 else None
    rows = [
        ["month", "party", "memo", "amount", *["id"] * bool(ids)],
        *([*row, *([f"{path}-{next(ids)}"] if ids else [])] for row in rows),
    ]
    if random.random() < 0.25:
        with xlsxwriter.Workbook(path) as book:
            sheet = book.add_worksheet()
            for number, row in enumerate(rows):
                sheet.write_row(number, 0, row)
    else:
        with Path(path).open("w", newline="") as file:
            csv.writer(file).writerows(
                [f"{c:.2f}" if isinstance(c, Decimal) else c for c in row] for row in rows
            )
    return Path(path)


def outcomes(make, tables):
    found = Counter()
    for seed in range(tables * TIMES):
        rows, right = make(random := Random(seed))
        try:
            with checked(Job([saved(random, rows, "table")], MAPPING), None) as events:
                assert sum(Decimal(each["data"]["amount"]) for each in events) == right, (
                    seed,
                    rows,
                )
            found["read"] += 1
        except Refusal:
            found["refused"] += 1
    print(make.__name__, dict(found))
    return found


def test_a_report_is_read_to_its_true_sum_or_refused():
    assert outcomes(report, 600)["read"] > 150 * TIMES


def test_fewer_than_one_plain_table_in_a_hundred_is_held_up():
    found = outcomes(plain, 600)
    assert found["refused"] < found.total() / 100


def test_what_the_first_release_imported_adds_nothing_when_it_is_imported_again(cli, tmp_path):
    try:
        env = clean_environment() | released.environment(tmp_path / "released")
    except released.Unavailable as reason:
        pytest.skip(str(reason))
    files = []
    for seed in range(30):
        rows = [
            [f"{2014 + seed}{row[0][4:]}", row[1] or "mec", *row[2:]]
            for row in plain(Random(seed))[0]
        ]
        files.append(saved(Random(seed + 1), rows, f"table-{seed}"))
    for arguments in ([REAL[0]], [*files, *COSTS.split()]):
        subprocess.run([*COSTBANK, "import", *arguments], env=env, check=True, capture_output=True)
    again = cli("import --format json", *files, COSTS).json
    assert again["accepted"] == 0 and again["duplicates"] > 1000
