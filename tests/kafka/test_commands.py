"""A command's write is on the feed when it returns, or the command says that it is not."""

import json
import shutil
import signal
import socket
import sqlite3
import subprocess
from contextlib import closing
from pathlib import Path

import pytest

from costbank.files.recording import importing
from costbank.kafka import commands as link
from costbank_ledger.changes import Changes
from costbank_projections.read import open_ledger
from tests.kafka.support import position, reaches, roots
from tests.kafka.test_consuming import OPENING, costs
from tests.support import aepco_months, envelope, party
from tools.service import COSTBANK, bearer

ACK = {"COSTBANK_ACK": "feed"}
FILE = "file b --through 2020-12"
CLAUSE = Path(link.__file__).parents[1] / "demo" / "clauses" / "monthly-fuel-factor.toml"
WRITES = {
    "import": "more.jsonl",
    "imports undo": "a",
    "reverse": "b --position 9 --reason twice",
    "close": "b --month 2020-01",
    "file": "b --through 2020-12 --prepare",
    "order": "b --through 2020-12 --reference 1",
    "withdraw": "b --through 2020-12 --reason early",
    "approvals approve": "b filing",
    "approvals confirm": "b --position 9",
    "approvals require": "b --people 2",
    "clause adopt": f"{CLAUSE} --book c --month 2020-01",
    "rejects retry": "",
    "rejects dismiss": "1 --reason junk",
    "resume": "",
    "tokens create": "job --role filer",
    "tokens revoke": "job",
    "demo": "",
}


@pytest.fixture
def topic(topic, cli):
    """With a book that could be filed, and a backup. The service is stopped."""
    cli.add(*OPENING, *aepco_months("2020-01", "2020-12"))
    with topic.writer():
        cli("backup b.db")
    return topic


@pytest.fixture
def nowhere():
    """An address on loopback that takes no connection."""
    with socket.socket() as held:
        held.bind(("127.0.0.1", 0))
        yield f"127.0.0.1:{held.getsockname()[1]}"


def contents(path="costbank.db"):
    with closing(sqlite3.connect(path)) as db:
        tables = ("events", "tokens", "mappings", "preparations", "dismissals")
        return [sorted(db.execute(f"SELECT * FROM {table}")) for table in tables]


def test_no_command_writes_to_a_replaced_writer(topic, cli):
    shutil.copy("costbank.db", "before.db")
    assert "not_the_writer" not in cli.findings(FILE, "--draft")
    cli("promote --ledger b.db")
    assert "not_the_writer" in cli.findings(FILE, "--draft")
    before = contents()
    for command, words in WRITES.items():
        shutil.copyfile("before.db", "costbank.db")  # which does not yet know
        said = cli.refused("--ledger costbank.db", command, words)
        assert "has become the writer" in said and contents() == before, command
    cli(FILE, "--ledger b.db")


def test_it_then_knows_so_without_kafka_and_a_mere_copy_is_not_the_writer(topic, cli, monkeypatch):
    shutil.copy("costbank.db", "copy.db")
    assert "unset COSTBANK_KAFKA" in cli.refused(FILE, "--ledger copy.db")
    cli("promote --ledger copy.db")
    cli(FILE, "--ledger copy.db")
    cli.refused(FILE)
    monkeypatch.delenv("COSTBANK_KAFKA")
    assert "has become the writer" in cli.refused(FILE)


def test_a_promotion_during_an_import_takes_it_back(topic, cli, monkeypatch):
    size, import_files = position(), importing.import_files

    def late(ledger, job):
        subprocess.run([*COSTBANK, "promote", "--ledger", "b.db"], check=True)
        return import_files(ledger, job)

    monkeypatch.setattr(importing, "import_files", late)
    assert "has become the writer" in cli.add(*costs(1), status=2).err
    assert position() == size


def test_all_that_commands_did_while_the_service_was_down_survives_a_failover(
    topic, cli, monkeypatch
):
    own = cli("tokens create job --role auditor --ledger b.db")
    assert "on this backup alone" in own.err
    monkeypatch.setenv("COSTBANK_ACK", "feed")
    with open_ledger(Path("costbank.db")) as ledger, ledger.writing():
        Changes(ledger).put("mappings", {"book": "b", "name": "gl", "text": "report = 'gl'"})
    kept, leaked = (cli(f"tokens create {n} --role filer").out.strip() for n in ("job", "leaked"))
    done = [
        cli.add(*costs(1)),
        cli(FILE, "--prepare"),
        cli("approvals approve b filing"),
        cli("close b --month 2020-01 --prepare"),
        cli("tokens revoke leaked"),
    ]
    assert not any("alone" in each.err for each in done)
    cli("promote --ledger b.db")
    events, tokens, *others = contents("b.db")
    assert [events, [each for each in tokens if each[2] == "filer"], *others] == contents()
    assert [
        each["kind"] for each in cli("approvals list b --format json --ledger b.db").json["waiting"]
    ] == ["close"]
    with topic.writer("b.db", token=kept) as new, topic.serve("m.db", "--mirror") as mirror:
        mirror.until(lambda: mirror.url and contents("m.db") == contents("b.db"))
        for service in (new, mirror):
            asked = (bearer(each) for each in (own.out.strip(), kept, leaked, "none"))
            answers = [service.get("/metrics", headers=each).status_code for each in asked]
            assert answers == [200, 200, 401, 401]
        cli("tokens revoke job --ledger b.db")
        mirror.until(lambda: contents("m.db") == contents("b.db"))
        assert mirror.get("/metrics", headers=bearer(own.out.strip())).status_code == 401
        new.kill()


def test_a_write_that_cannot_reach_the_feed_is_refused_or_said_to_be_alone(
    topic, cli, monkeypatch, nowhere
):
    assert "on this copy alone" in cli.add(*costs(1)).err
    with topic.writer():
        monkeypatch.setattr(link, "_GLANCE_SECONDS", 60)
        assert not cli.add(*costs(1)).err
    size = position()
    monkeypatch.setenv("COSTBANK_ACK", "feed")
    # The broker answers, and takes nothing.
    topic.alter({"max.message.bytes": "80"}, ".accepted")
    assert "max.message.bytes" in cli.add(*costs(1), status=2).err
    for servers, cause in ((nowhere, "no broker answers"), ("", "COSTBANK_KAFKA is not set")):
        monkeypatch.setenv("COSTBANK_KAFKA", servers)
        said = cli.add(*costs(1), status=2).err
        assert "nothing was written" in said and cause in said
    assert position() == size
    monkeypatch.setenv("COSTBANK_KAFKA", nowhere)
    assert not cli("import more.jsonl --ledger never-fed.db", status=2).err.count("feed")
    monkeypatch.setenv("COSTBANK_ACK", "ledger")
    assert "no broker answers" in cli.add(*costs(1)).err


def test_a_command_sends_the_feed_itself_beside_a_frozen_service(topic, cli, monkeypatch):
    monkeypatch.setenv("COSTBANK_ACK", "feed")
    with topic.writer(env=ACK) as service, topic.serve("m.db", "--mirror") as mirror:
        cli.add(*costs(1))
        assert not service.logged("starting again from the stored offsets")
        with open_ledger(Path("costbank.db")) as ledger, ledger.writing():
            service.process.send_signal(signal.SIGSTOP)  # at a moment when it holds no lock
        try:
            monkeypatch.setattr(link, "_SERVICE_SECONDS", 0.5)
            cli.add(*costs(1))
            reaches(mirror, position(), path="m.db")
        finally:
            service.process.send_signal(signal.SIGCONT)
        assert service.post("/v1/events", costs(1)[0]).status_code == 201
        mirror.until(lambda: roots("m.db") == roots())


def test_a_fenced_service_learns_of_revocations(topic, cli, monkeypatch):
    monkeypatch.setenv("COSTBANK_ACK", "feed")
    kept, leaked = (cli(f"tokens create {name} --role filer").out.strip() for name in "ab")
    with topic.writer(token=kept) as old:
        cli("promote --ledger b.db")
        old.until(lambda: old.health()["status"] == "fenced")
        assert old.get("/metrics", headers=bearer(leaked)).status_code == 200
        cli("tokens revoke b --ledger b.db")
        old.until(lambda: old.get("/metrics", headers=bearer(leaked)).status_code == 401)
        assert (old.health()["status"], old.get("/metrics").status_code) == ("fenced", 200)


def test_a_mistyped_topic_confirms_nothing_and_undoes_no_promotion(topic, cli, monkeypatch):
    typo = {"COSTBANK_TOPIC": topic.name + "x"}
    assert "COSTBANK_TOPIC is" in topic.last_words(env=ACK | typo)
    for _ in range(2):
        with topic.writer(env=typo):
            pass
    monkeypatch.setenv("COSTBANK_ACK", "feed")
    assert "last used the topic" in cli.add(*costs(1), status=2).err
    cli("promote --ledger b.db")
    with topic.serve() as old:
        old.until(lambda: old.health().get("status") == "fenced")
    cli(FILE, "--ledger b.db")


def test_salvage_finds_what_expired_before_the_new_writer_read_it(topic, cli, monkeypatch):
    monkeypatch.setenv("COSTBANK_ACK", "feed")
    cli.add(lone := costs(1)[0])
    cli("tokens create job --role filer")
    cli("tokens revoke job")
    topic.expire(".accepted")
    assert "expired unread" in cli("promote --ledger b.db").err
    assert "revocation of the token job" in cli("salvage -o lost.jsonl").err
    assert json.loads(Path("lost.jsonl").read_text())["id"] == lone["id"]


def test_a_close_longer_than_the_topics_limit_goes_in_parts(topic, cli):
    topic.alter({"max.message.bytes": "2000"}, ".accepted")
    with topic.writer(env=ACK) as service, topic.serve("m.db", "--mirror") as mirror:
        cli(FILE)
        assert len(json.dumps(cli.log("b")[-1])) > 3000
        assert service.post("/v1/events", party("late")).status_code == 201
        mirror.until(lambda: mirror.url and roots("m.db") == roots())
    assert "Saved 0 events" in (saved := cli("salvage -o none.jsonl")).out and not saved.err


def test_salvage_holds_back_what_would_override_the_new_writers(topic, cli, monkeypatch):
    def described(id, utility):
        return envelope("book.described", id=id, book="b", utility=utility)

    def export(*amounts):
        Path("gl.csv").write_text("month,amount\n" + "".join(f"2020-03,{n}\n" for n in amounts))
        fields = "--set book=b --set type=cost.recorded --set party=m --set pool=base"
        return f"import gl.csv --report gl --replace {fields}"

    cli.add(described("slip", "Old name"), lone := costs(1)[0], *costs(1, id="taken"))
    cli(export(10, 20))
    cli("tokens create job --role filer")
    cli("tokens revoke job")
    cli("promote --ledger b.db")
    monkeypatch.setenv("COSTBANK_ACK", "feed")
    monkeypatch.setenv("COSTBANK_LEDGER", "b.db")
    (other,) = costs(1, id="taken")
    other["data"]["amount"] = "77"
    cli.add(described("mended", "New name"), other)
    cli(export(10))
    said = cli("salvage --ledger costbank.db -o lost.jsonl").err
    assert json.loads(Path("lost.jsonl").read_text())["id"] == lone["id"]
    assert len(Path("lost.held.jsonl").read_text().splitlines()) == 3
    for words in ("slip", "override book.described mended", "gl for 2020-03", "id is taken"):
        assert words in said
    assert "made again: the revocation of the token job" in said
