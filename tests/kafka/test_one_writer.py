"""Only one copy of a ledger writes, and a copy that takes over knows all that the writer knew."""

import json
import shutil
import signal
import sqlite3
import time
from contextlib import closing
from pathlib import Path
from uuid import uuid4

import pytest

from tests.kafka.support import Topic, feed_offset, position, reaches, rejects, roots
from tests.kafka.test_consuming import OPEN, OPENING, costs
from tests.support import aepco_months
from tools import released

ACK = {"COSTBANK_ACK": "feed"}
FILE = "file b --through 2020-12"


@pytest.fixture
def topic(topic, cli):
    """With a book that could be filed, and a backup, both level with the feed."""
    cli.add(*OPENING, *aepco_months("2020-01", "2020-12"))
    with topic.writer():
        cli("backup b.db")
    return topic


def post(service):
    return service.post("/v1/events", costs(1)[0]).status_code


def follows(service, path="m.db", original="costbank.db"):
    service.until(lambda: service.url and roots(path) == roots(original))


@pytest.mark.parametrize("made_by", ["backup", "copying the file"])
def test_a_restore_drill_beside_the_writer_only_follows_it(topic, made_by):
    if made_by != "backup":
        shutil.copy("costbank.db", "b.db")
    with topic.serve() as writer, topic.serve("b.db") as drill:
        drill.until(lambda: drill.logged("following the feed"))
        topic.send(*costs(1))
        assert (post(writer), post(drill)) == (201, 409)
        writer.until(writer.is_writing)
        follows(drill, "b.db")
    with topic.serve("b.db") as drill:
        drill.until(lambda: drill.logged("following the feed"))


def test_an_old_writer_that_comes_back_is_fenced_and_what_only_it_holds_is_saved(topic, cli):
    cli.add(lone := costs(1)[0])
    cli(FILE)
    cli("promote --ledger b.db")
    with topic.serve() as old, topic.writer("b.db") as new:
        assert (post(old), post(new)) == (409, 201)
        assert old.health()["status"] == "fenced"
        assert "costbank salvage" in cli.add(*costs(1), status=2).err
        assert "filing.submitted 2020-12" in cli("salvage -o lone.jsonl").err
        assert json.loads(Path("lone.jsonl").read_text())["id"] == lone["id"]
        size = position(path="b.db")
        cli("publish lone.jsonl")
        reaches(new, size + 1, path="b.db")


def test_a_frozen_writer_that_wakes_after_a_promotion_confirms_nothing(topic, cli):
    with topic.serve(env=ACK) as old, topic.serve("m.db", "--mirror", env=ACK) as mirror:
        old.until(old.is_writing)
        assert mirror.url and post(old) == 201
        size = position()
        old.process.send_signal(signal.SIGSTOP)
        try:
            cli("promote --ledger m.db")
        finally:
            old.process.send_signal(signal.SIGCONT)
        assert position(path="m.db") == size
        assert post(old) in (409, 503)
        mirror.until(mirror.is_writing)
        assert post(mirror) == 201
        old.until(lambda: old.health()["status"] == "fenced")
    with topic.serve("next.db", "--mirror") as following:
        follows(following, "next.db", "m.db")


def test_a_promotion_without_the_broker_fences_the_old_writer_once_it_is_served(topic, cli):
    assert "does not know of this promotion" in cli("promote --ledger b.db --kafka", [""]).err
    with topic.writer() as old, topic.writer("b.db") as new:
        old.until(lambda: old.health()["status"] == "fenced")
        assert post(new) == 201


@pytest.mark.parametrize("mishap", ["expired", "deleted", "COSTBANK_TOPIC"])
def test_a_backup_without_its_feed_stays_read_only_until_it_is_promoted(topic, cli, mishap):
    with topic.writer() as writer:
        post(writer)
    env = {mishap: topic.name + "x"}
    if mishap == "expired":
        topic.expire(".accepted")
        with topic.serve() as writer:
            writer.until(lambda: writer.health().get("status") == "feed_incomplete")
            assert writer.metric("costbank_feed_backlog") == position()
        assert "has lost offsets 0" in topic.last_words("m.db", "--mirror")
    elif mishap == "deleted":
        topic.delete(".accepted")
    words = topic.last_words("b.db", env=env)
    assert mishap in words and "costbank promote" in words
    assert "behind its feed" in cli.refused(FILE, "--ledger b.db")
    assert "may be missing" in cli("promote --ledger b.db").err or mishap == "COSTBANK_TOPIC"
    cli(FILE, "--ledger b.db")


@pytest.mark.parametrize("is_behind", [True, False])
def test_a_mirror_promoted_after_its_feed_expired_is_told_only_of_a_real_gap(topic, cli, is_behind):
    with topic.writer() as writer:
        with topic.serve("m.db", "--mirror") as mirror:
            mirror.until(lambda: mirror.url and feed_offset("m.db") == topic.end(".accepted"))
            # An idle writer is heard all the same.
            since = time.time()
            mirror.until(lambda: mirror.metric("costbank_writer_heard_timestamp_seconds") > since)
            if not is_behind:
                writer.kill()
                mirror.until(lambda: feed_offset("m.db") == topic.end(".accepted"))
        assert not is_behind or post(writer) == 201
    topic.expire(".accepted")
    if is_behind:
        cli("keygen signer --ledger m.db")
    said = cli("promote --ledger m.db").err
    assert ("expired unread" in said, "signing key" in said) == (is_behind, not is_behind)


def test_a_promoted_mirror_has_the_writers_offsets_rejects_and_gaps(topic, cli):
    topic.send(*costs(1))
    topic.expire()
    assert "expired unread" in topic.last_words()
    with topic.serve("b.db", "--mirror") as mirror:
        mirror.until(lambda: mirror.logged("following the feed") and mirror.health()["lag"] == 0)
    cli("promote --ledger b.db")
    assert "has stopped reading" in cli.refused(FILE, "--ledger b.db")
    cli("resume --ledger b.db")
    topic.send(b"junk", *costs(1))
    with topic.writer("b.db") as writer, topic.serve("m.db", "--mirror") as mirror:
        mirror.until(lambda: mirror.url and len(rejects("m.db")) == 2)
        follows(mirror, original="b.db")
        topic.expire()
        writer.kill()
        cli("promote --ledger m.db")
        mirror.until(mirror.is_writing)
    assert [each[1:] for each in rejects("m.db")] == [each[1:] for each in rejects("b.db")]
    assert "never read" in cli.refused(FILE, "--ledger m.db")


def test_a_new_mirror_keeps_all_before_a_fork_and_both_branches_are_saved(topic, cli, monkeypatch):
    """As two writers of format 1 could leave a feed."""
    monkeypatch.delenv("COSTBANK_KAFKA")
    topic.delete(".accepted")
    topic.create(suffix=".accepted")
    size = position()
    shutil.copy("costbank.db", "fork.db")
    cli.add(*costs(1, id="one"))
    Path("two.jsonl").write_text(json.dumps(costs(1, id="two")[0]))
    cli("import two.jsonl --ledger fork.db")
    producer = topic.producer()
    for path, after in (("costbank.db", 0), ("fork.db", size)):
        with closing(sqlite3.connect(path)) as db:
            for (body,) in db.execute("SELECT body FROM events WHERE position > ?", [after]):
                producer.produce(
                    topic.name + ".accepted", body, "b", headers={"costbank-ledger": "x"}
                )
    producer.flush()
    assert "have diverged" in topic.last_words("m.db", "--mirror")
    assert roots("m.db") == roots()
    cli("salvage --from-feed --ledger m.db -o other.jsonl --kafka", topic.servers)
    assert json.loads(Path("other.jsonl").read_text())["id"] == "two"


def test_it_takes_over_the_topics_of_the_first_release(broker, cli, tmp_path):
    topic = Topic(broker, f"costbank-test-{uuid4().hex}")
    try:
        old = released.environment(tmp_path / "released")
    except released.Unavailable as reason:
        pytest.skip(str(reason))
    topic.create()
    topic.send(*OPENING, b"junk", *costs(5))
    with topic.serve(env=old) as service:
        service.until(lambda: service.health() and service.metric("costbank_position") == OPEN + 5)
        service.until(service.is_writing)
    topic.send(*costs(3))
    with topic.writer(env=ACK) as writer, topic.serve("m.db", "--mirror") as mirror:
        assert post(writer) == 201 and position() == OPEN + 9
        follows(mirror)
        mirror.until(lambda: len(rejects("m.db")) == len(rejects()) == 1)
    cli("verify --ledger m.db")


def test_a_promotion_on_a_mistyped_topic_is_refused(topic, cli):
    assert f"give --topic {topic.name}." in cli.refused("promote --ledger b.db --topic typo")
    assert "behind its feed" in cli.refused(FILE, "--ledger b.db")
    assert "does not know" in cli("promote --ledger b.db --topic typo --kafka", [""]).err


def test_a_start_on_a_mistyped_topic_does_not_hide_the_real_one_s_unread_events(topic, cli):
    topic.send(*costs(1))
    assert "unread_events" in cli.findings("close b --month 2020-01 --draft")
    slips = {"COSTBANK_TOPIC": topic.name + "x", "COSTBANK_ACKS": "feed"}
    with topic.writer(env=slips) as service:
        assert f"last read {topic.name}," in service.log and "COSTBANK_ACK meant" in service.log
        assert service.metric("costbank_writable") == 1 and post(service) == 201
    assert f"{topic.name}, which it read before, has up to 1 unread event." in cli.refused(FILE)
    with topic.writer(), topic.serve("m.db", "--mirror") as mirror:
        cli(FILE)
        follows(mirror)
    assert "did not exist" in cli("publish more.jsonl --topic", topic.name + "y").err
