"""What the service must never pass over, and how an operator gets it going again."""

import resource
import signal
import sqlite3
from contextlib import closing
from pathlib import Path
from uuid import uuid4

import pytest
from confluent_kafka import TopicPartition

from costbank.runtime import status as health
from tests.kafka.support import Topic, position, reaches, rejects
from tests.kafka.test_consuming import OPEN, OPENING, costs


@pytest.fixture
def topic(topic):
    """With the opening events already in the ledger."""
    topic.create(2)
    topic.send(*OPENING)
    with topic.serve() as service:
        reaches(service, OPEN)
    return topic


def test_a_recreated_topic_stops_it_even_when_refilled_past_the_old_offsets(topic, cli):
    topic.delete()
    assert "was deleted" in topic.last_words()
    topic.create(2)
    topic.send(*costs(OPEN + 5))
    assert "was recreated" in topic.last_words()
    assert position() == OPEN
    cli("resume")
    with topic.serve() as service:
        reaches(service, 2 * OPEN + 5)
    assert "the topic was replaced" in cli.refused("file b --through 2020-06")


def test_a_topic_recreated_under_a_running_service_stops_it(topic):
    with topic.serve() as service:
        service.until(lambda: service.logged("consuming"))
        service.process.send_signal(signal.SIGSTOP)
        try:
            topic.delete()
            topic.create(2)
            topic.send(*costs(OPEN + 5))
        finally:
            service.process.send_signal(signal.SIGCONT)
        assert "was recreated" in service.stopped()
    assert position() == OPEN


def test_records_that_expired_unread_stop_it(topic, cli):
    topic.send(*costs(5))
    for done in topic.admin.delete_records([TopicPartition(topic.name, 0, OPEN + 3)]).values():
        done.result()
    words = topic.last_words()
    assert (
        f"offsets {OPEN} to {OPEN + 2}" in words
        and "expired unread" in words
        and "costbank resume" in words
    )
    cli("resume")
    with topic.serve() as service:
        reaches(service, OPEN + 2)
    assert "never read" in rejects()[0].reason


def test_a_missing_codec_stops_it_and_loses_nothing_on_other_partitions(topic, cli):
    Path("without").mkdir()
    Path("without/cramjam.py").write_text("raise ImportError")
    crippled = {"env": {"PYTHONPATH": str(Path("without").resolve())}}
    topic.send(*costs(20), partition=0)
    topic.send(*costs(20), partition=1, **{"compression.type": "zstd", "linger.ms": 100})
    assert "cannot be read" in topic.last_words(**crippled)
    with topic.serve() as service:
        reaches(service, OPEN + 40)
    topic.send(*costs(20), partition=1, **{"compression.type": "zstd", "linger.ms": 100})
    topic.send(*costs(1), partition=1)
    assert "--skip" in topic.last_words(**crippled)
    cli("resume --skip 1:40")
    with topic.serve(**crippled) as service:
        reaches(service, OPEN + 41)
    assert "offsets 20 to 39 of partition 1" in rejects()[0].reason


def test_a_disk_that_takes_no_more_stops_it_and_loses_nothing(topic, cli):
    topic.send(*costs(3000))
    words = topic.last_words(
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (400_000,) * 2)
    )
    assert "free some space" in words
    with topic.serve() as service:
        reaches(service, OPEN + 3000)
    cli("verify")


def test_a_batch_that_fails_after_its_events_were_written_is_neither_lost_nor_doubled(topic):
    def run(sql):
        with closing(sqlite3.connect("costbank.db", isolation_level=None)) as other:
            other.execute(sql)

    topic.send(*costs(30), b"junk", *costs(30))
    run("CREATE TRIGGER trap BEFORE INSERT ON rejects BEGIN SELECT RAISE(ABORT, 'trap'); END")
    assert "trap" in topic.last_words()
    run("DROP TRIGGER trap")
    with topic.serve() as service:
        reaches(service, OPEN + 60)
        assert service.metric("costbank_events_duplicate_total") == 0
    assert len(rejects()) == 1


def test_a_compacted_topic_is_refused(broker):
    compacted = Topic(broker, f"costbank-test-{uuid4().hex}")
    compacted.create(**{"cleanup.policy": "compact"})
    assert "is compacted" in compacted.last_words()


def test_health_measures_progress_and_not_the_connection(monkeypatch):
    status = health.Status(has_broker=True)
    assert status.health == "waiting_for_broker"
    status.state, later = "ok", health.monotonic() + 31
    assert status.health == "ok"
    monkeypatch.setattr(health, "monotonic", lambda: later)
    assert status.health == "stalled"
    status.progress()
    assert status.health == "ok"
