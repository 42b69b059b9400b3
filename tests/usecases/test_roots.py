"""The root that is printed for an act commits to that act. All figures here are invented."""

import gzip
from pathlib import Path

import pytest

from tests.support import DATA, cost
from tests.usecases.test_collected import rider

FILING = "the filing through 2024-01, revision 1"
# An act, another in its place, and the name of the first.
ACTS = {
    "filing": (
        "file b --through 2024-02 --docket A",
        "file b --through 2024-02 --docket B",
        "the filing through 2024-02, revision 1",
    ),
    "close": (
        "close b --month 2024-02 --expense-account 555.1",
        "close b --month 2024-02 --expense-account 555.2",
        "the close of 2024-02",
    ),
    "order": (
        "order b --through 2024-01 --reference A",
        "order b --through 2024-01 --reference A --suspend",
        f"the order 'A' on {FILING}",
    ),
    "withdrawal": (
        "withdraw b --through 2024-01 --reason A",
        "withdraw b --through 2024-01 --reason B",
        f"the withdrawal of {FILING}",
    ),
}


@pytest.fixture
def copied(books, cli):
    """January is filed, and `other.db` is a copy that can be written to."""
    books.add(*rider("2024-02"))
    books.file("2024-01")
    books.ledger.conn.execute("VACUUM INTO 'other.db'")
    return books


def printed(cli, *command):
    answer = cli(*command, "--format json").json
    return f"--position {answer['position']} --root {answer['root']}"


def confirmed(cli, *command):
    (book,) = cli("verify", *command, "--format json").json["books"]
    return [(each["act"], each["is_bound"]) for each in book["confirmed"]]


def bundled(cli, through, *ledger):
    """The options that verify a new bundle."""
    cli("bundle b --output b.jsonl --signing-key k --through", through, *ledger)
    return "--bundle b.jsonl --key", cli("keygen --signing-key k").out.strip()


@pytest.mark.parametrize(("act", "other", "name"), ACTS.values(), ids=ACTS)
def test_a_printed_root_confirms_its_own_act_and_no_other(copied, cli, act, other, name):
    witness = printed(cli, act)
    copied.add(cost("2024-03", 1, pool=None))
    assert confirmed(cli, "b", witness) == [(name, True)]
    verified = cli("verify b", witness)
    assert f"That root confirms {name}" in verified.out and not verified.err
    assert "it was cut" in cli("verify b --ledger other.db", witness, status=1).err
    cli(other, "--ledger other.db")
    assert "does not begin with" in cli("verify b --ledger other.db", witness, status=1).err


def test_every_later_view_of_an_act_prints_the_root_that_it_printed(copied, cli):
    filing, close = (printed(cli, ACTS[kind][0]) for kind in ("filing", "close"))
    copied.add(cost("2024-03", 1, pool=None))
    assert printed(cli, "replay b --through 2024-02") == filing
    listed = cli("filings b --format json").json["filings"][-1]
    assert f"--position {listed['position']} --root {listed['root']}" == filing
    for view in ("replay", "bill", "balances --as-closed"):
        assert printed(cli, view, "b --month 2024-02") == close


def test_the_bundle_of_another_filing_fails_against_the_dockets_root(copied, cli):
    cli("keygen town.example --signing-key k")
    witness = printed(cli, "file b --through 2024-02")
    assert confirmed(cli, *bundled(cli, "2024-02"), witness) == [(ACTS["filing"][2], True)]
    Path("b.jsonl").unlink()
    Path("late.csv").write_text("type,book,month,amount\ncost.recorded,b,2024-02,20000\n")
    cli("import late.csv --ledger other.db")
    cli("file b --through 2024-02 --ledger other.db")
    cli("verify", *bundled(cli, "2024-02", "--ledger other.db"), witness, status=1)


def test_an_earlier_acts_root_is_said_not_to_confirm_a_bundles_filing(copied, cli):
    cli("keygen town.example --signing-key k")
    witness = printed(cli, "replay b --through 2024-01")
    copied.file("2024-02")
    verified = cli("verify", *bundled(cli, "2024-02"), witness)
    assert f"confirms {FILING}" in verified.out and "of an earlier act" in verified.err


def test_a_root_that_no_act_printed_confirms_none(copied, cli):
    witness = "--position 3 --root " + cli("prove b --event 1 --as-of 3").json["root"]
    assert confirmed(cli, "b", witness) == []
    assert "no filing, close or order printed this root" in cli("verify b", witness).err


def test_a_root_that_format_2_printed_verifies_and_is_said_not_to_bind(cli):
    folder = DATA / "format-2"
    Path("costbank.db").write_bytes(gzip.decompress((folder / "ledger.sqlite.gz").read_bytes()))
    (data,) = (e["data"] for e in cli.log("town") if e["type"] == "costbank.filing.submitted")
    witness = f"--position {data['position']} --root {data['root']}"
    assert printed(cli, "replay town --through 2026-03") == witness
    bundle = "--bundle", folder / "town.bundle.jsonl", "--key", folder / "key.txt"
    for where in (["town"], bundle):
        name = "the filing through 2026-03, revision 1"
        assert (name, False) in confirmed(cli, *where, witness)
        verified = cli("verify", *where, witness)
        assert "cannot bind it" in verified.err and f"confirms {name}" not in verified.out
