"""Tracing an import, and taking it back. All figures here are invented."""

import re
import sqlite3
from contextlib import closing
from hashlib import sha256
from pathlib import Path

import pytest

from tests.support import aepco

BASE = ("m", "base", "cost")


@pytest.fixture
def cli(books, cli):
    books.add(*aepco("m"))
    return cli


def bring(cli, amounts, *options, ids=False, name="in.csv"):
    rows = [
        f"{f'gl-{n},' * ids}cost.recorded,b,2020-01,m,base,{a}\n" for n, a in enumerate(amounts)
    ]
    Path(name).write_text("id," * ids + "type,book,month,party,pool,amount\n" + "".join(rows))
    return cli("import --format json", name, *options).json.get("import")


def held(cli):
    return cli.figures("balances b")[BASE]


def test_an_event_is_traced_to_its_file_its_sha256_and_its_row(cli):
    id = bring(cli, [1, 2])
    event = cli.log("b")[-1]
    assert (event["import"], event["file"], event["row"]) == (id, "in.csv", 3)
    digest = sha256(Path("in.csv").read_bytes()).hexdigest()
    (listed,) = cli("imports list --format json").json["imports"]
    assert (listed["files"], listed["events"]) == ([{"name": "in.csv", "sha256": digest}], 2)
    assert digest not in cli("log b").out
    assert f"in.csv, row 3, import {id}" in cli("explain b --figure cost --party m --pool base").out
    assert bring(cli, [1, 2]) is None
    with closing(sqlite3.connect("costbank.db")) as db, db:
        db.execute("UPDATE imports SET manifest = replace(manifest, ?, ?)", [digest, "0" * 64])
    assert "was changed" in cli("verify", status=1).err


@pytest.mark.parametrize("ids", [False, True])
def test_a_file_is_undone_mended_and_imported_again(cli, ids):
    for amounts in ([10, 10, 300], [10, 10, 30]):
        id = bring(cli, amounts, ids=ids)
        assert held(cli) == sum(amounts)
        assert "3 reversed" in cli("imports undo --reason typo", id[:6]).out
        assert held(cli) == 0 and "already undone" in cli.refused("imports undo", id)
    bring(cli, [10, 10, 3], ids=ids)
    assert bring(cli, [10, 10, 3], ids=ids) is None and held(cli) == 23
    assert [i["undone"] for i in cli("imports list --format json").json["imports"]] == [
        True,
        True,
        False,
    ]
    cli("verify")


def test_undoing_a_replacement_puts_back_what_it_replaced(cli):
    first = bring(cli, [10, 10, 20])
    cli("imports undo", bring(cli, [20, 7], "--replace"))
    assert held(cli) == 40 and bring(cli, [10, 10, 20]) is None
    cli("imports undo", first)
    assert held(cli) == 0


def test_an_event_that_was_reversed_by_itself_stays_so_and_the_import_says_it(cli):
    bring(cli, [5], ids=True)
    cli("reverse b --reason wrong --position", len(cli.log("b")))
    assert "are reversed, and stay so" in cli("import in.csv").err and held(cli) == 0


def test_what_cannot_be_undone_is_named(cli):
    Path("p.csv").write_text(
        "type,book,party,name,month,value\nparty.registered,b,n,N,,\nparameter.set,b,n,om_charge,2020-01,5"
    )
    (id,) = re.findall("import ([0-9a-f]+)", cli("import p.csv").out)
    assert "These stay: n." in cli("imports undo", id).err
    assert "no import starts" in cli.refused("imports undo zz")


def typed(cli, text, *options):
    Path("t.csv").write_text(text)
    return cli("import t.csv --format json", *options).json.get("import")


def test_an_undo_never_puts_an_old_rate_back_over_a_newer_one(cli):
    row = "type,book,month,party,pool,name,source,value\nparameter.set,b,2020-01,m,base,adjustor,"
    typed(cli, row + "a,0.02")
    second = typed(cli, row + "a,0.03", "--replace")
    typed(cli, row + "other,0.05")
    assert "not put back" in cli("imports undo", second).err
    assert str(cli.figures("rates b")["m", "base", "adjustor"]) == "0.05000"


def test_a_reversal_that_was_undone_can_be_imported_again(cli):
    bring(cli, [100], ids=True)
    reversing = "id,type,book,reverses\nr,event.reversed,b,gl-0"
    cli("imports undo", typed(cli, reversing))
    assert bring(cli, [100], ids=True) is None and held(cli) == 100
    assert typed(cli, reversing) and not typed(cli, reversing)
    assert held(cli) == 0


def test_a_file_that_reverses_its_own_row_is_undone_and_imported_again(cli):
    costs = [f"gl-{n},cost.recorded,b,,2020-01,m,base,{n}" for n in (5, 7)]
    header = "id,type,book,reverses,month,party,pool,amount"
    text = "\n".join([header, *costs, "r,event.reversed,b,gl-5"])
    for _ in range(2):
        cli("imports undo", typed(cli, text))
        assert held(cli) == 0
    assert typed(cli, text) and not typed(cli, text)
    assert held(cli) == 7
