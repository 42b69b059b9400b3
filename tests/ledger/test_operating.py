"""A wrong clock, a full disk, a terminal, and an upgrade that is killed."""

import os
import pty
import resource
import shutil
import signal
import sqlite3
import subprocess
import sys
from contextlib import closing
from itertools import count
from pathlib import Path

import pytest

from costbank_ledger import writer
from tests.support import DATA, aepco, cost
from tools.service import COSTBANK, clean_environment


def test_a_clock_that_was_ahead_is_warned_of_by_later_writes_and_by_verify(books, cli, monkeypatch):
    with monkeypatch.context() as ahead:
        ahead.setattr(writer, "timestamp", lambda: "2199-01-01T00:00:00.000000Z")
        books.add(*aepco("m"))
    assert "is stamped 2199-01-01" in cli.add(cost("2020-01", 1, "m")).err
    assert "is stamped 2199-01-01" in cli("verify").err


def run_with_no_room(*arguments):
    def limit():
        resource.setrlimit(resource.RLIMIT_FSIZE, (40_000 * (arguments[0] == "backup"),) * 2)

    return subprocess.run([*COSTBANK, *arguments], preexec_fn=limit, capture_output=True, text=True)


def test_a_key_or_a_backup_that_cannot_be_written_is_named_and_leaves_nothing(filed):
    assert "the key costbank.key could not be written" in run_with_no_room("keygen", "a").stderr
    assert "the backup copy.db could not be written" in run_with_no_room("backup", "copy.db").stderr
    assert [path.name for path in Path().iterdir()] == ["costbank.db"]


@pytest.mark.parametrize("form", ["csv", "json"])
def test_control_characters_do_not_reach_a_terminal(books, cli, form):
    memo = "\x1b[2J\x07\x9b\u202e"
    books.add(*aepco("m"), cost("2020-01", 1, "m", memo=memo))
    command = ["log", "b", "--after", "8", "--format", form]
    screen, terminal = pty.openpty()
    subprocess.run([*COSTBANK, *command], stdout=terminal, check=True, env=clean_environment())
    shown = os.read(screen, 10_000).decode()
    for descriptor in (screen, terminal):
        os.close(descriptor)
    assert "202e" in shown and not set(memo[0] + memo[-3:]) & set(shown)
    assert "\x9b\u202e" in cli(*command).out


# Kills its own process just before the Nth statement that the migration runs.
KILLED = """
import os, signal, sqlite3, sys
from pathlib import Path
from costbank_projections.read import open_ledger
connect, left = sqlite3.connect, int(sys.argv[1])
def traced(*args, **options):
    def count(_):
        global left
        left -= conn.in_transaction
        if not left:
            os.kill(os.getpid(), signal.SIGKILL)
    conn = connect(*args, **options)
    conn.set_trace_callback(count)
    return conn
sqlite3.connect = traced
open_ledger(Path("costbank.db"))
"""


def stored():
    with closing(sqlite3.connect("costbank.db")) as db:
        rows = [db.execute(f"SELECT * FROM {table}").fetchall() for table in ("events", "heads")]
        return db.execute("PRAGMA user_version").fetchone()[0], rows, list(db.iterdump())


@pytest.mark.slow
def test_the_upgrade_from_format_1_is_all_or_nothing_wherever_it_is_killed(cli):
    shutil.copy(DATA / "format-1" / "ledger.sqlite", "costbank.db")
    before = stored()
    for step in count():
        statement = 8 + 6 * step if step < 8 else 2**step // 3
        status = subprocess.run([sys.executable, "-c", KILLED, str(statement)]).returncode
        if status != -signal.SIGKILL:
            break
        assert stored() == before
    assert (status, before[0], stored()[:2]) == (0, 1, (3, before[1])) and step > 10
    roots = {v["book"]: v["root"][:12] for v in cli("verify --format json").json["books"]}
    assert roots == {
        "aepco": "ac93749905fc",
        "azisa": "3f9d31141849",
        "empire": "4d39525e2fb5",
        "srp": "debd8625c57f",
    }
    with closing(sqlite3.connect("costbank.db")) as db:
        assert db.execute("SELECT count(DISTINCT book) FROM balances").fetchone() == (4,)


def test_a_ledger_of_format_1_that_cannot_be_written_is_read_all_the_same(cli, monkeypatch):
    shutil.copy(DATA / "format-1" / "ledger.sqlite", "costbank.db")
    before, connect = Path("costbank.db").read_bytes(), sqlite3.connect

    # The tests may run as root, whom a file's mode does not stop.
    def read_only(path, **options):
        return (
            connect(f"file:{path}?mode=ro", uri=True, **options)
            if path
            else connect(path, **options)
        )

    monkeypatch.setattr(sqlite3, "connect", read_only)
    cli("verify")
    assert cli.figures("balances aepco")
    assert "readonly" in cli.add(cost("2014-07", 1, "mec", book="aepco"), status=2).err
    assert Path("costbank.db").read_bytes() == before
