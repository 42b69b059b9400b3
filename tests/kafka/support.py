"""A test's own topic, reached through librdkafka: a client that shares no code with ours."""

import json
from contextlib import contextmanager
from pathlib import Path

from confluent_kafka import OFFSET_END, Consumer, Producer, TopicPartition
from confluent_kafka.admin import (
    AdminClient,
    AlterConfigOpType,
    ConfigEntry,
    ConfigResource,
    NewTopic,
    OffsetSpec,
)

from costbank_ledger.log import Log
from costbank_ledger.rejects import Rejects
from costbank_projections.read import open_ledger
from tools.service import Service, wait_until

LEDGER = Path("costbank.db")


class Topic:
    def __init__(self, servers, name, **settings):
        self.servers, self.name = servers, name
        self.env = {"COSTBANK_KAFKA": servers, "COSTBANK_TOPIC": name}
        self.settings = {"bootstrap.servers": servers, "log_level": 0} | settings
        self.admin = AdminClient(self.settings)

    def create(self, partitions=1, suffix="", **config):
        name = self.name + suffix
        self.admin.create_topics([NewTopic(name, partitions, 1, config=config)])[name].result()
        wait_until(lambda: name in self.admin.list_topics(timeout=30).topics)

    def config(self, suffix=""):
        resource = ConfigResource("topic", self.name + suffix)
        found = self.admin.describe_configs([resource])[resource].result()
        return {name: entry.value for name, entry in found.items()}

    def alter(self, config, suffix=""):
        how = {"incremental_operation": AlterConfigOpType.SET}
        entries = [ConfigEntry(name, value, **how) for name, value in config.items()]
        resource = ConfigResource("topic", self.name + suffix, incremental_configs=entries)
        self.admin.incremental_alter_configs([resource])[resource].result()
        wait_until(lambda: self.config(suffix).items() >= config.items())

    def expire(self, suffix=""):
        everything = TopicPartition(self.name + suffix, 0, OFFSET_END)
        for done in self.admin.delete_records([everything]).values():
            done.result()

    def end(self, suffix=""):
        asked = {TopicPartition(self.name + suffix, 0): OffsetSpec.latest()}
        return next(iter(self.admin.list_offsets(asked).values())).result().offset

    def offsets_held(self):
        consumer = Consumer(self.settings | {"group.id": "unused", "enable.partition.eof": True})
        consumer.assign([TopicPartition(self.name, 0, 0)])
        offsets = []
        while not (record := consumer.poll(30)).error():
            offsets.append(record.offset())
        consumer.close()
        return offsets

    def delete(self, suffix=""):
        name = self.name + suffix
        self.admin.delete_topics([name])[name].result()
        wait_until(lambda: name not in self.admin.list_topics(timeout=30).topics)

    def producer(self, **settings):
        return Producer(self.settings | {"enable.idempotence": True} | settings)

    def send(self, *values, partition=0, headers=None, **settings):
        producer, errors = self.producer(**settings), []
        for value in values:
            raw = json.dumps(value) if isinstance(value, dict) else value
            producer.produce(
                self.name, raw, "b", partition, lambda e, _: errors.append(e), headers=headers
            )
        assert producer.flush(60) == 0 and not any(errors)

    def read(self, suffix, count):
        consumer = Consumer(self.settings | {"group.id": "unused", "enable.auto.commit": False})
        consumer.assign([TopicPartition(self.name + suffix, 0, 0)])
        records = []
        wait_until(
            lambda: (
                records.extend(r for r in consumer.consume(count, 0.3) if not r.error())
                or len(records) >= count
            )
        )
        consumer.close()
        return records

    def serve(self, ledger=LEDGER, *options, env=None, **popen):
        return Service(Path(ledger), *options, env=self.env | (env or {}), **popen)

    @contextmanager
    def writer(self, *arguments, **options):
        """A service that has caught up, and that is stopped only once it has again."""
        with self.serve(*arguments, **options) as service:
            service.until(service.is_writing)
            yield service
            if service.process.poll() is None and service.health()["status"] != "fenced":
                service.until(service.is_writing)

    def last_words(self, *arguments, **options):
        with self.serve(*arguments, **options) as service:
            return service.stopped()


def position(book="b", path=LEDGER):
    with open_ledger(Path(path)) as ledger:
        return Log(ledger, book).size()


def feed_offset(path=LEDGER):
    with open_ledger(Path(path)) as ledger:
        return ledger.value("SELECT next FROM offsets WHERE topic GLOB '*.accepted'")


def roots(path=LEDGER):
    with open_ledger(Path(path)) as ledger:
        return {book: Log(ledger, book).head().root for book in ledger.books()}


def rejects(path=LEDGER, **options):
    with open_ledger(Path(path)) as ledger:
        return list(Rejects(ledger).listed(**options))


def reaches(service, size, book="b", path=LEDGER):
    assert service.url
    service.until(lambda: position(book, path) >= size)
    assert position(book, path) == size
