"""Someone who can write the file drops its triggers, and does their worst."""

import json
import re
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

from costbank_ledger.checkpoint import Checkpoint, Signer
from costbank_ledger.merkle import Tree, leaf_hash, root_of
from tests.support import REAL, cost

OURS = "book = 'aepco' AND position"


def tamper(script, *, heads_too=False):
    with closing(sqlite3.connect("costbank.db", isolation_level=None)) as db:
        db.create_function("leaf", 1, lambda body: leaf_hash(body.encode()))
        for (name,) in db.execute(
            "SELECT name FROM sqlite_schema WHERE type = 'trigger'"
        ).fetchall():
            db.execute(f"DROP TRIGGER {name}")
        db.executescript(script)
        if heads_too:
            tree = Tree()
            tree.extend(
                h for (h,) in db.execute(f"SELECT hash FROM events WHERE {OURS} ORDER BY position")
            )
            db.execute("DELETE FROM heads WHERE book = 'aepco'")
            db.execute("INSERT INTO heads VALUES ('aepco', ?, ?)", [tree.size, tree.peaks])


def edit(position, old, new):
    return f"UPDATE events SET body = replace(body, '{old}', '{new}') WHERE {OURS} = {position};"


REHASH = "UPDATE events SET hash = leaf(body);"
EDIT = edit(45, "748784.81", "748784.18")


@pytest.mark.parametrize(
    ("script", "located"),
    [
        (EDIT, "event 45 does not match its hash"),
        (EDIT + REHASH, "events 45 to 246 do not give the root"),
        (edit(45, "748784.81", "748784") + REHASH, "event 45 is not in canonical form"),
        (
            f"UPDATE events SET body = 'junk' WHERE {OURS} = 359",
            "event 359 does not match its hash",
        ),
        (f"DELETE FROM events WHERE {OURS} = 100", "event 100 is missing"),
        (
            f"UPDATE events SET id = 'other' WHERE {OURS} = 100",
            "event 100 is indexed under another",
        ),
        (
            f"INSERT INTO events SELECT book, 360, source, 'x', body, hash "
            f"FROM events WHERE {OURS} = 45",
            "event 360 was inserted",
        ),
        (
            f"UPDATE events SET position = -position WHERE {OURS} IN (50, 51);"
            f"UPDATE events SET position = 101 + position WHERE {OURS} < 0",
            "event 50 was recorded at position 51",
        ),
        (f"DELETE FROM events WHERE {OURS} > 357", "events 358 to 35[89] are missing"),
        (
            f"DELETE FROM events WHERE {OURS} > 357; DELETE FROM heads WHERE size > 357",
            "358 to 359 are missing",
        ),
        (
            "DELETE FROM events WHERE book = 'aepco'; DELETE FROM heads WHERE book = 'aepco'",
            "1 to 359 are missing",
        ),
        (
            "UPDATE totals SET cents = '1' WHERE month = '2014-02' AND party = 'mec'",
            "projection totals .*2014-02.*mec",
        ),
        (
            "UPDATE entries SET data = replace(data, '0.02931', '0.02913')",
            "projection entries .*0.02913",
        ),
        ("DROP TABLE totals", "projection totals is missing"),
        (edit(359, "-112113.07", "-112131.07"), "event 359"),
    ],
)
def test_tampering_is_caught_and_located(filed, script, located):
    tamper(script)
    result = filed("verify", status=1)
    assert re.search(f"aepco: .*{located}", result.err), result.err
    assert "aepco:" not in result.out


def test_a_filing_edited_with_all_its_hashes_does_not_replay(filed):
    tamper(edit(359, "-112113.07", "-112131.07") + REHASH, heads_too=True)
    assert "bank_charge (mec, base) is recorded as -112131.07" in filed("verify", status=1).err
    filed("replay aepco --through 2014-06", status=1)
    filed("audit aepco --through 2014-06", status=1)
    filed("document aepco --through 2014-06 -o filing.html", status=1)
    assert not list(Path().glob("*filing.html*"))


def test_rebuild_mends_a_projection_but_never_hides_damage_to_events(filed):
    before = filed.figures("balances aepco")
    tamper("DROP TABLE totals")
    filed("rebuild")
    assert filed.figures("balances aepco") == before
    assert not filed("verify").err
    tamper(EDIT)
    assert "event 45" in filed("rebuild", status=1).err
    tamper(
        f"DELETE FROM events WHERE {OURS} > 44;DELETE FROM heads WHERE book = 'aepco' AND size > 44"
    )
    assert "have seen 359 events" in filed("rebuild", status=1).err


def printed_on_the_filing(cli):
    filing = cli("replay aepco --through 2014-06 --format json").json
    return f"--position {filing['position']} --root {filing['root']}"


def test_a_history_rewritten_whole_is_caught_only_by_an_outside_root(filed):
    witness = printed_on_the_filing(filed)
    filed.add(cost("2014-07", 1, "mec", book="aepco"))
    assert "It begins with the history at position 359" in filed("verify aepco", witness).out
    Path("costbank.db").unlink()
    Path("costs.csv").write_text(REAL[1].read_text().replace("748784.81", "748784.18"))
    filed("import", REAL[0], "costs.csv", *REAL[2:])
    assert "it once had 359: it was cut" in filed("verify", witness, status=1).err
    for through in ("2013-12", "2014-06"):
        filed("file aepco --through", through)
    filed("verify")
    assert "does not begin with that history" in filed("verify", witness, status=1).err


@pytest.fixture
def bundled(filed):
    """The ledger is gone. What is left is a bundle, its key, and what the docket says."""
    filed.add(cost("2014-07", 1, "mec", book="aepco"))
    witness, key = printed_on_the_filing(filed), filed("keygen aepco.example").out.strip()
    filed("bundle aepco --through 2014-06 -o b.jsonl")
    Path("costbank.db").unlink()
    return f"verify --bundle b.jsonl --key {key} {witness}"


def test_a_bundle_verifies_with_no_ledger_and_unpacks_read_only(cli, bundled):
    assert "359 events and 2 filings check out" in cli(bundled).out
    assert not Path("costbank.db").exists()
    cli(bundled, "--unpack costbank.db")
    assert "(112,113.07)" in cli("explain aepco --through 2014-06 --figure BBC --party mec").out
    assert "read-only" in cli.refused("import", REAL[0])
    assert Path("costbank.key").stat().st_mode & 0o777 == 0o600


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda text: text.replace("748784.81", "748784.18"), "but the signed checkpoint"),
        (lambda text: text[: text.rindex("\n", 0, -1) + 1], "358 events"),
        (lambda text: text.replace("\\n359\\n", "\\n358\\n"), "signature is wrong"),
        (
            lambda text: "".join(text.splitlines(True)[:9] + text.splitlines(True)[10:]),
            "event 9 is missing",
        ),
        (lambda text: text[:-40], "line 360"),
    ],
)
def test_a_changed_bundle_fails(cli, bundled, change, cause):
    Path("b.jsonl").write_text(change(Path("b.jsonl").read_text()))
    assert cause in cli(bundled, status=1).err


def test_another_key_does_not_open_a_bundle(cli, bundled):
    other = Signer("aepco.example").verifier
    assert "no signature by" in cli(f"verify --bundle b.jsonl --key {other}", status=1).err


def test_a_false_figure_signed_by_the_utility_itself_fails(cli, bundled):
    signer = Signer.parse(Path("costbank.key").read_text())
    bodies = Path("b.jsonl").read_bytes().replace(b"-112113.07", b"-12113.07").splitlines()[1:]
    note = signer.sign(str(Checkpoint("aepco.example/aepco", 359, root_of(map(leaf_hash, bodies)))))
    header = json.dumps({"costbank_bundle": 1, "checkpoint": note}).encode()
    Path("b.jsonl").write_bytes(b"\n".join([header, *bodies]))
    assert "computes as -112113.07" in cli(bundled, status=1).err


@pytest.mark.parametrize("claim", ["--event 45 --as-of 359", "--since 359"])
def test_a_short_proof_holds_against_the_docket_and_only_as_made(filed, claim):
    witness = printed_on_the_filing(filed)
    filed.add(cost("2014-07", 1, "mec", book="aepco"))
    proof = filed("prove aepco", claim).json
    Path("proof.json").write_text(json.dumps(proof))
    assert filed("verify --proof proof.json", witness).out.startswith("Proved")
    filed("verify --proof proof.json --position 359 --root", "0" * 64, status=1)
    Path("proof.json").write_text(json.dumps(proof | {"path": proof["path"][::-1]}))
    assert "does not hold" in filed("verify --proof proof.json", witness, status=1).err


@pytest.mark.parametrize(
    ("old", "new", "field"),
    [
        ('"in_force_from":"2014-10"', '"in_force_from":"2014-05"', "in_force_from"),
        ('"effective":"2014-10"', '"effective":"2014-11"', "effective"),
        ('"revision":1', '"revision":2', "revision"),
        ('"tariff":"aepco-ppfac"', '"tariff":"empire-pca"', "tariff"),
        ('"rules":3', '"rules":2', "rules 2 were no longer"),
        ('"symbol":"BBC"', '"symbol":"OBC"', "symbol"),
        ('"unit":"$/kWh"', '"unit":"$/MWh"', "unit"),
        ('"note":""', '"note":"stipulated"', "note"),
        ('"position":358', '"memo":"Approved","position":358', "memo"),
        ('"position":359', '"late":true,"position":359', "late"),
    ],
)
def test_no_field_of_a_filing_can_be_changed_under_the_dockets_root(filed, old, new, field):
    witness = printed_on_the_filing(filed)
    tamper(edit(359, old, new) + REHASH, heads_too=True)
    filed("rebuild")
    assert field in filed("verify aepco", witness, status=1).err


def test_an_act_that_does_not_replay_names_its_first_ten_differences(filed):
    tamper(edit(359, '"note":""', '"note":"stipulated"') + REHASH, heads_too=True)
    filed("rebuild")
    assert filed("verify aepco", status=1).err.count("is recorded as") == 10


def test_the_month_that_a_filer_stated_is_under_the_dockets_root(filed):
    filed("file aepco --through 2014-06 --amend --in-force-from 2014-12")
    witness = printed_on_the_filing(filed)
    tamper(
        edit(360, "2014-12", "2014-11") + edit(361, "2014-12", "2014-11") + REHASH, heads_too=True
    )
    filed("rebuild")
    assert "does not begin with that history" in filed("verify aepco", witness, status=1).err


def test_an_order_that_could_not_have_been_recorded_is_caught(filed):
    filed("order aepco --through 2014-06 --reference D --in-force-from 2014-12")
    tamper(edit(360, "2014-12", "2014-02") + REHASH, heads_too=True)
    filed("rebuild")
    assert "event 360 could not have been recorded" in filed("verify", status=1).err


@pytest.mark.parametrize(
    ("script", "cause", "is_mendable"),
    [
        (
            "ALTER TABLE totals RENAME cents TO x; ALTER TABLE totals RENAME watt_hours TO cents;"
            "ALTER TABLE totals RENAME x TO watt_hours",
            "table totals is not as",
            True,
        ),
        ("DROP INDEX open_rejects", "index open_rejects is missing", True),
        (
            "CREATE TABLE old AS SELECT * FROM events; DROP TABLE events;"
            "CREATE TABLE events AS SELECT * FROM old",
            "table events is not as",
            False,
        ),
        (
            "CREATE TRIGGER skim AFTER INSERT ON TOTALS BEGIN DELETE FROM rejects; END",
            "a trigger that costbank did not make",
            True,
        ),
    ],
)
def test_a_changed_schema_is_a_fault(filed, script, cause, is_mendable):
    tamper(script)
    assert cause in filed("verify", status=1).err
    filed("rebuild", status=0 if is_mendable else 1)
    filed("verify", status=0 if is_mendable else 1)


def test_a_users_own_view_is_no_fault(filed):
    with closing(sqlite3.connect("costbank.db")) as db:
        db.execute("CREATE VIEW mine AS SELECT book FROM events")
    assert not filed("verify").err
