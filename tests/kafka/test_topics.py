"""What the service checks of its topics, and what a filing asks of them."""

import json
import sqlite3
import sys
import time
from contextlib import closing

import pytest
from confluent_kafka import Consumer, TopicPartition

from costbank.kafka.reading import consumer
from costbank.usecases.filing import unread
from tests.kafka.support import position, reaches, rejects, roots
from tests.kafka.test_consuming import OPENING, costs
from tests.support import aepco_months
from tools.service import wait_until

FILE, CLOSE = "file b --through 2020-12", "close b --month 2020-01"


@pytest.fixture
def topic(topic, cli, monkeypatch):
    monkeypatch.setattr(unread, "_WAIT_SECONDS", 1)
    cli.add(*OPENING, *aepco_months("2020-01", "2020-12"))
    return topic


def test_a_filing_and_a_close_refuse_while_events_are_unread(topic, cli, monkeypatch):
    with topic.writer():
        pass
    topic.send(*costs(1))
    assert all("unread event" in cli.refused(each) for each in (FILE, CLOSE))
    cli(FILE, "--ignore-unread")
    assert "unread_events" in cli.findings("audit b --through 2020-12")
    assert "unread event" in cli.log("b")[-2]["data"]["unread"]
    cli("verify")


def test_without_the_broker_a_filing_warns_with_the_time_last_caught_up(topic, cli, monkeypatch):
    with topic.writer():
        pass
    monkeypatch.delenv("COSTBANK_KAFKA")
    assert "last caught up at 20" in cli(FILE).err


def test_events_behind_an_open_transaction_are_lag_and_hold_up_a_filing(topic):
    with topic.writer() as service:
        size, producer = position(), topic.producer(**{"transactional.id": topic.name})
        producer.init_transactions(60)
        producer.begin_transaction()
        producer.produce(topic.name, json.dumps(costs(1)[0]), "b")
        producer.flush()
        topic.send(*costs(3))
        service.until(lambda: service.health()["lag"] == 4)
        answer = service.post("/v1/books/b/filings", {"through": "2020-12"})
        assert answer.status_code == 422 and "transaction" in answer.text
        producer.abort_transaction()
        assert (
            service.post("/v1/books/b/filings", {"through": "2020-12"}).json()["position"]
            == size + 3 + 1
        )


def test_waiting_for_an_imports_lock_is_not_taken_for_an_unreadable_topic(topic, tmp_path):
    (tmp_path / "sitecustomize.py").write_text(
        f"import {consumer.__name__} as c; c._EMPTY_POLLS = 4"
    )
    path = ":".join([str(tmp_path), *sys.path])
    with topic.writer(env={"PYTHONPATH": path}) as service:
        producer = topic.producer(**{"transactional.id": topic.name})
        producer.init_transactions(60)
        with closing(sqlite3.connect("costbank.db", isolation_level=None, timeout=60)) as lock:
            lock.execute("BEGIN IMMEDIATE")
            producer.begin_transaction()
            producer.produce(topic.name, json.dumps(costs(1)[0]), "b")
            producer.flush()
            producer.abort_transaction()
            time.sleep(6)
        service.until(service.is_writing)


@pytest.mark.parametrize("is_noticed", [True, False])
def test_compaction_is_a_gap_even_if_it_was_switched_off_again(topic, cli, is_noticed):
    with topic.writer():
        size = position()
    topic.send(*costs(10))
    topic.alter(
        {"cleanup.policy": "compact", "segment.ms": "500", "min.cleanable.dirty.ratio": "0.01"}
    )
    # Each send lets the broker start a new segment, and clean the ones before it.
    wait_until(lambda: topic.send(*costs(1)) or topic.offsets_held()[0])
    if is_noticed:
        assert "is compacted" in topic.last_words() and "is compacted" in cli.refused("resume")
    topic.alter({"cleanup.policy": "delete"})
    assert "compact" in topic.last_words()
    assert "offsets 0 to" in cli("resume").out
    with topic.writer():
        assert size < position() == size + len(topic.offsets_held())
    assert "were compacted" in cli.refused(FILE)


@pytest.mark.parametrize("suffix", [".accepted", ".dead-letter"])
def test_a_compacted_feed_or_dead_letter_topic_is_a_stop_that_names_it(topic, suffix):
    topic.create(suffix=suffix, **{"cleanup.policy": "compact"})
    assert f"{topic.name}{suffix} is compacted" in topic.last_words()


def test_a_lasting_refusal_of_a_dead_letter_is_a_stop_and_no_outage(topic):
    topic.create()
    topic.create(suffix=".dead-letter", **{"max.message.bytes": "200"})
    topic.send(b"junk" * 100)
    assert f"{topic.name}.dead-letter; raise its max.message.bytes" in topic.last_words()


def test_a_feed_that_is_deleted_under_a_mirror_comes_back_with_no_expiry(topic):
    with topic.writer() as writer, topic.serve("m.db", "--mirror") as mirror:
        mirror.until(lambda: mirror.url and roots("m.db") == roots())
        name = topic.name + ".accepted"
        topic.admin.delete_topics([name])[name].result()
        writer.until(lambda: writer.logged("consuming")[1:] and writer.is_writing())
        assert writer.post("/v1/events", costs(1)[0]).status_code == 201
        mirror.until(lambda: roots("m.db") == roots())
    assert topic.config(".accepted")["retention.ms"] == "-1"


def test_it_warns_of_expiry_and_of_a_second_partition_and_shows_its_lag_to_a_group(topic):
    topic.create(2)
    size = position()
    topic.send(*costs(3), partition=0)
    with topic.writer() as service:
        assert "retention.ms is 604800000" in service.log and "keeps no order" not in service.log
        topic.send(*costs(2), partition=1)
        reaches(service, size + 5)
        service.until(lambda: "keeps no order" in service.log)
        tool = Consumer(
            topic.settings | {"group.id": f"{topic.name}.ledger", "enable.auto.commit": False}
        )
        partitions = [TopicPartition(topic.name, n) for n in range(2)]
        service.until(lambda: [each.offset for each in tool.committed(partitions, 30)] == [3, 2])
        tool.close()
    assert not rejects()
