"""A test's own topic, reached through librdkafka: a client that shares no code with ours."""

import json
from pathlib import Path

from confluent_kafka import Consumer, Producer, TopicPartition
from confluent_kafka.admin import AdminClient, NewTopic

from costbank_ledger.log import Log
from costbank_ledger.rejects import Rejects
from costbank_projections.read import open_ledger
from tools.service import Service, wait_until

LEDGER = Path("costbank.db")


class Topic:
    def __init__(self, servers, name):
        self.servers, self.name = servers, name
        self.env = {"COSTBANK_KAFKA": servers, "COSTBANK_TOPIC": name}
        self.settings = {"bootstrap.servers": servers, "log_level": 0}
        self.admin = AdminClient(self.settings)

    def create(self, partitions=1, **config):
        self.admin.create_topics([NewTopic(self.name, partitions, 1, config=config)])[
            self.name
        ].result()
        wait_until(lambda: self.name in self.admin.list_topics(timeout=30).topics)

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


def position(book="b", path=LEDGER):
    with open_ledger(Path(path)) as ledger:
        return Log(ledger, book).size()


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
