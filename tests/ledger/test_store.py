import gzip
import shutil
import sqlite3
import sys
from contextlib import closing, nullcontext
from pathlib import Path

import pytest
from sqlite_utils import Migrations

from costbank_events.errors import Fault
from costbank_events.event import check
from costbank_ledger import writer
from costbank_ledger.checkpoint import Signer, Verifier
from costbank_ledger.ledger import Ledger, read_only_uri
from tests.support import DATA, REAL, aepco, cost, party


@pytest.mark.parametrize(
    "sql",
    [
        "UPDATE events SET body = 'x'",
        "DELETE FROM events",
        "REPLACE INTO events SELECT book, position, 's', 'new', body, hash FROM events",
        "REPLACE INTO events SELECT book, position + 99, source, id, body, hash FROM events",
        "REPLACE INTO events (rowid, book, position, source, id, body, hash) "
        "VALUES (1, 'z', 1, 's', 'i', 'x', x'00')",
        "UPDATE heads SET size = 99",
        "DELETE FROM heads",
        "REPLACE INTO heads SELECT * FROM heads",
    ],
)
def test_the_database_itself_refuses_to_change_history(books, sql):
    books.add(*aepco("m"))
    with (
        closing(sqlite3.connect("costbank.db")) as other,
        pytest.raises(sqlite3.IntegrityError, match="append-only"),
    ):
        other.execute(sql)


@pytest.mark.parametrize("nested", [False, True])
def test_an_insert_that_fails_takes_its_transaction_with_it(books, nested):
    books.add(*aepco("m"))
    before = books.view().position
    books.ledger.conn.execute(
        "CREATE TRIGGER trap BEFORE INSERT ON events WHEN NEW.position = 400 "
        "BEGIN SELECT RAISE(ABORT, 'trap'); END"
    )
    with (
        pytest.raises(sqlite3.IntegrityError, match="trap"),
        books.ledger.writing(),
        books.ledger.writing() if nested else nullcontext(),
    ):
        appender = writer.Writer(books.view().log)
        for _ in range(1000):
            appender.append(check(cost("2020-01", 1, "m")))
        appender.flush()
    assert books.view().position == before == books.ledger.db.table("events").count


def test_commits_are_durable(books):
    books.add(*aepco("m"))
    assert books.ledger.value("PRAGMA journal_mode") == "wal"
    assert books.ledger.value("PRAGMA synchronous") == 2


def test_a_clock_set_back_does_not_reorder_history(books, monkeypatch):
    books.add(*aepco("m"))
    monkeypatch.setattr(writer, "timestamp", lambda: "1999-01-01T00:00:00.000000Z")
    books.add(cost("2020-01", 1, "m"))
    log = books.view().log
    assert log.at(log.size())["recorded"] == log.at(1)["recorded"]


def test_a_newer_format_is_refused_untouched(filed):
    with closing(sqlite3.connect("costbank.db")) as other:
        other.execute("PRAGMA user_version = 99")
    assert "has format 99" in filed.refused("balances aepco")


def test_a_file_that_is_not_a_ledger_is_left_alone(cli):
    with closing(sqlite3.connect("costbank.db")) as other:
        other.execute("CREATE TABLE theirs (x)")
    before = Path("costbank.db").read_bytes()
    assert "is not a costbank ledger" in cli.refused("import", REAL[0])
    assert Path("costbank.db").read_bytes() == before


def test_reading_creates_no_ledger(cli):
    assert "there is no ledger" in cli.refused("balances aepco")
    assert not Path("costbank.db").exists()


def test_a_migration_that_fails_leaves_the_ledger_as_it_was(filed):
    later = Migrations("later")

    @later()
    def half_done(db):
        db.execute("CREATE TABLE half (x)")
        raise RuntimeError

    with pytest.raises(RuntimeError):
        Ledger(Path("costbank.db"), extras=[later])
    with Ledger(Path("costbank.db")) as ledger:
        assert not ledger.db.table("half").exists()


def test_a_ledger_of_format_1_opens_replays_and_takes_its_events_as_duplicates(cli):
    shutil.copy(DATA / "format-1" / "ledger.sqlite", "costbank.db")
    verdicts = cli("verify --format json").json["books"]
    assert {v["book"]: v["filings"] for v in verdicts} == {
        "aepco": 3,
        "azisa": 2,
        "empire": 2,
        "srp": 1,
    }
    for book, through in (
        ("aepco", "2014-06"),
        ("azisa", "2001-02"),
        ("empire", "2017-12"),
        ("srp", "2019-04"),
    ):
        assert cli(f"replay {book} --through {through} --revision 1 --format json").json["matches"]
    assert cli("import --format json", *REAL).json["accepted"] == 0
    export = (
        DATA / "spreadsheets" / "gl-export-again.csv",
        "--mapping",
        DATA / "spreadsheets" / "gl.toml",
    )
    assert cli("import --format json", *export).json["accepted"] == 0
    assert len(cli("rejects list --format json").json["rejects"]) == 1


def test_a_bundle_of_format_1_verifies(cli):
    folder = DATA / "format-1"
    result = cli(
        "verify --format json --bundle", folder / "azisa.bundle.jsonl", "--key", folder / "key.txt"
    )
    assert result.json["books"][0]["filings"] == 2


def test_a_ledger_and_a_bundle_of_format_2_verify(cli):
    folder = DATA / "format-2"
    Path("costbank.db").write_bytes(gzip.decompress((folder / "ledger.sqlite.gz").read_bytes()))
    assert "1 filing check out, with 3 closed months" in cli("verify").out
    assert str(cli.figures("replay town --through 2026-03")["", "", "pca"]) == "0.00297"
    assert len(cli("imports list --format json").json["imports"]) == 4
    bundle = cli("verify --bundle", folder / "town.bundle.jsonl", "--key", folder / "key.txt")
    assert "1 filing check out" in bundle.out


def test_a_ledger_and_a_bundle_of_format_3_verify(cli):
    folder = DATA / "format-3"
    Path("costbank.db").write_bytes(gzip.decompress((folder / "ledger.sqlite.gz").read_bytes()))
    assert "4 filings check out, with 3 closed months" in cli("verify").out
    assert str(cli.figures("bill town --month 2024-03")["", "", "factor"]) == "0.00246"
    assert "true_up" in cli("bill town --month 2024-04 --format csv").out
    assert "2099-12-31" in cli("tokens list").out and "close" in cli("approvals list town").out
    bundle = cli("verify --bundle", folder / "town.bundle.jsonl", "--key", folder / "key.txt")
    assert "4 filings check out" in bundle.out


def test_a_note_opens_with_its_key_alone_and_only_as_signed():
    signer, other = Signer("a.example"), Signer("a.example")
    note = Signer.parse(signer.secret()).sign("text\n")
    cosigned = note + other.sign("text\n").split("\n\n")[1]
    assert Verifier.parse(str(signer.verifier)).open(cosigned) == "text\n"
    with pytest.raises(Fault, match="no signature by"):
        other.verifier.open(note)
    with pytest.raises(Fault, match="signature is wrong"):
        signer.verifier.open(note.replace("text", "next"))


def test_the_rules_of_format_1_still_replay_what_they_got_wrong(cli):
    packed = DATA / "format-1-untidy" / "ledger.sqlite.gz"
    Path("costbank.db").write_bytes(gzip.decompress(packed.read_bytes()))
    verdicts = cli("verify --format json").json["books"]
    assert {v["book"]: (v["filings"], v["root"][:16]) for v in verdicts} == {
        "aepco": (4, "a2d2d38118d4837d"),
        "azisa": (9, "c7d61a1f34e7b887"),
        "empire": (3, "3102c33eb942151b"),
    }
    cli("rebuild")
    for book, through in (("aepco", "2021-06"), ("azisa", "2020-07"), ("empire", "2022-12")):
        before = cli.figures(f"replay {book} --through {through} --restated")
        cli.add(party("new", book=book))
        assert cli.figures(f"replay {book} --through {through} --restated") == before
        assert cli(f"file {book} --through {through} --amend --format json").json["rules"] == 3
    cli("verify")


@pytest.mark.skipif(sys.platform == "win32", reason="these are only file names elsewhere")
@pytest.mark.parametrize("name", [r"\\server\share\costbank.db", r"C:\é 100%#?\costbank.db"])
def test_a_ledger_is_opened_to_read_under_a_path_as_windows_spells_it(tmp_path, monkeypatch, name):
    monkeypatch.chdir(tmp_path)
    with Ledger(Path(name), create=True):
        pass
    with closing(sqlite3.connect(read_only_uri(name), uri=True)) as conn:
        assert conn.execute("SELECT count(*) FROM events").fetchone() == (0,)
        with pytest.raises(sqlite3.OperationalError, match="readonly"):
            conn.execute("DELETE FROM state")
