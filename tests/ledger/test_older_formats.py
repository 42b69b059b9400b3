"""Reading a ledger of an older format leaves it as it is."""

import gzip
import json
import shutil
import sqlite3
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import pytest

from costbank import Client
from costbank_events.errors import Refusal
from costbank_ledger.schema import FORMAT
from costbank_projections.read import open_ledger
from tests.support import DATA, cost
from tools import released
from tools.service import clean_environment

FILE = Path("costbank.db")


@pytest.fixture(autouse=True)
def old(in_a_clean_folder):
    """The bytes of a ledger of format 1, with one more cost to import beside it."""
    shutil.copy(DATA / "format-1" / "ledger.sqlite", FILE)
    Path("late.jsonl").write_text(json.dumps(cost("2014-06", 700, "mec", book="aepco")))
    return FILE.read_bytes()


def format_of(path):
    with closing(sqlite3.connect(path)) as db:
        return db.execute("PRAGMA user_version").fetchone()[0]


@pytest.mark.parametrize(
    "command",
    [
        "books",
        "parties aepco",
        "balances aepco",
        "balances aepco --as-of 340",
        "balances aepco --with late.jsonl",
        "history aepco",
        "rates aepco",
        "bill aepco",
        "journal aepco",
        "log aepco",
        "filings aepco",
        "file aepco --through 2014-06 --draft --amend",
        "close aepco --month 2014-06 --draft",
        "document aepco --through 2014-06 -o filing.html",
        "replay aepco --through 2014-06",
        "explain aepco --through 2014-06 --figure adjustor --party mec --pool base",
        "audit aepco --through 2014-06",
        "bundle aepco --through 2014-06 -o bundle.jsonl",
        "verify",
        "template --book aepco --month 2014-07 --monthly",
        "import late.jsonl --dry-run",
        "publish late.jsonl --dry-run",
        "imports list",
        "rejects list",
        "tokens list",
        "backup copy.db",
    ],
)
def test_a_command_that_only_reads_changes_no_byte(cli, old, command):
    cli("keygen a.example")
    cli(command)
    assert FILE.read_bytes() == old and not list(Path().glob("costbank.db-*"))


def test_every_released_format_is_read_unchanged(cli):
    for packed in DATA.glob("format-*/ledger.sqlite.gz"):
        FILE.write_bytes(stored := gzip.decompress(packed.read_bytes()))
        cli("verify")
        assert FILE.read_bytes() == stored


@pytest.mark.parametrize(
    "command", ["import late.jsonl", "rebuild", "tokens create a --role filer"]
)
def test_a_command_that_writes_migrates_and_the_answers_stay(cli, command):
    before = cli.figures("balances aepco --month 2014-05")
    cli(command)
    assert format_of(FILE) == FORMAT and cli.figures("balances aepco --month 2014-05") == before


def test_a_backup_stays_in_the_older_format(cli):
    cli("backup copy.db")
    with open_ledger(FILE, to_read=True) as ledger:
        ledger.back_up(Path("other.db"))
    assert format_of("copy.db") == format_of("other.db") == 1
    assert cli("verify --ledger copy.db").out == cli("verify").out


def test_nothing_can_be_written_to_the_copy_and_lost():
    with open_ledger(FILE, to_read=True) as ledger, pytest.raises(sqlite3.OperationalError):
        ledger.set_state("role", "mirror")


def test_a_killed_writers_log_is_read_and_stays_out_of_the_file(cli, old):
    killed = """import os, sqlite3
db = sqlite3.connect("costbank.db", isolation_level=None)
db.execute("INSERT INTO tokens VALUES ('logged', 'h', 'auditor', '', '', '', '')")
os._exit(0)"""
    subprocess.run([sys.executable, "-c", killed], check=True)
    cli("backup copy.db")
    assert (
        "logged" in cli("tokens list").out and "logged" in cli("tokens list --ledger copy.db").out
    )
    assert FILE.read_bytes() == old


def test_a_client_sees_an_older_costbanks_writes_and_then_the_migrated_file(cli, old, tmp_path):
    try:
        env = clean_environment() | released.environment(tmp_path / "released")
    except released.Unavailable as reason:
        pytest.skip(str(reason))
    with Client(FILE) as client:
        first = client.balances("aepco").position
        assert FILE.read_bytes() == old
        subprocess.run(
            [sys.executable, "-m", "costbank", "import", "late.jsonl"], env=env, check=True
        )
        assert (client.balances("aepco").position, format_of(FILE)) == (first + 1, 1)
        for count in (2, 3):
            cli.add(cost("2014-06", count, "mec", book="aepco"))
            assert client.balances("aepco").position == first + count


def test_a_reader_copies_once_and_then_not_at_all_after_the_migration(cli):
    with open_ledger(FILE, to_read=True) as ledger:
        copy = ledger.conn
        with ledger.reading():
            assert ledger.conn is copy
        cli("rebuild")
        with ledger.reading():
            assert ledger.value("SELECT file FROM pragma_database_list") == str(FILE.resolve())


def test_a_client_keeps_its_file_when_the_program_changes_its_folder(monkeypatch):
    Path("elsewhere").mkdir()
    with Client(FILE) as client:
        monkeypatch.chdir("elsewhere")
        assert client.balances("aepco")


def test_a_client_refuses_each_time_once_a_newer_costbank_has_migrated_the_file():
    with Client(FILE) as client:
        with closing(sqlite3.connect(FILE)) as db:
            db.execute(f"PRAGMA user_version = {FORMAT + 1}")
        for _ in range(2):
            with pytest.raises(Refusal, match="upgrade"):
                client.balances("aepco")
