import asyncio
import json
import subprocess
from decimal import Decimal

import pytest
from aiokafka import AIOKafkaProducer
from aiokafka.record.default_records import _DefaultRecordBatchBuilderPy
from confluent_kafka.admin import NewPartitions

from costbank import AsyncProducer, NotDelivered, Producer
from costbank_events import CostRecorded
from costbank_ledger.offsets import Offsets
from costbank_projections.read import open_ledger
from tests.kafka.support import LEDGER, position, reaches, rejects
from tests.support import AS_FILED, DATA, REAL, aepco, assert_figures, cost, party, reversal
from tools import kafka
from tools.service import clean_environment, wait_until

OPENING = aepco("m")
OPEN = len(OPENING)
CODECS = ("none", "gzip", "snappy", "lz4", "zstd")


def costs(count, **more):
    return [cost("2020-01", 1, "m", **more) for _ in range(count)]


def test_the_real_year_through_kafka_gives_the_printed_filing_and_twice_changes_nothing(topic, cli):
    with topic.serve() as service:
        cli("publish", *REAL)
        reaches(service, 357, "aepco")
        cli("file aepco --through 2013-12")
        assert_figures(cli.figures("file aepco --through 2014-06"), AS_FILED, "0.06")
        cli("publish --binary", *REAL)
        service.until(lambda: service.metric("costbank_events_duplicate_total") == 357)
        with Producer(source="import") as producer:
            changed = {"month": "2013-07", "party": "carm", "pool": "base", "amount": Decimal(1)}
            producer.send(CostRecorded(book="aepco", **changed), id="aepco-costs-001")
        assert "amount was '748784.81' and is now '1.00'" in service.until(rejects)[0].reason
        assert service.metric("costbank_position") == 359
        assert service.metric("costbank_events_accepted_total") == 357
    assert service.process.returncode == 0


def test_publish_sends_nothing_from_files_with_a_problem(topic, cli, tmp_path):
    (tmp_path / "bad.csv").write_text(REAL[1].read_text().replace("748784.81", "lots"))
    assert "bad.csv, row 2, column 'amount'" in cli.refused("publish", REAL[0], "bad.csv")
    assert topic.name not in topic.admin.list_topics(timeout=30).topics


def test_publish_gives_the_events_that_import_would_for_a_changed_export(topic, cli):
    folder = DATA / "spreadsheets"
    mapping = ("--mapping", folder / "gl.toml")
    with topic.serve() as service:
        cli("publish", REAL[0])
        reaches(service, 44, "aepco")
        cli("publish", folder / "gl-export.csv", *mapping)
        reaches(service, 49, "aepco")
        assert "changed or gone" in cli.refused("publish", folder / "gl-export-again.csv", *mapping)
        cli("publish --replace", folder / "gl-export-again.csv", *mapping)
        reaches(service, 52, "aepco")
    assert (
        cli("import --format json", folder / "gl-export-again.csv", *mapping).json["accepted"] == 0
    )
    assert cli.figures("balances aepco --month 2014-03")["mec", "base", "cost"] == Decimal(
        "7428.10"
    )


def test_a_producer_says_so_when_no_broker_answers():
    async def send():
        async with AsyncProducer(f"127.0.0.1:{kafka.free_ports(1)[0]}", source="gl") as producer:
            await producer.send(CostRecorded(book="b", month="2020-01", amount=1), id="1")

    with pytest.raises(NotDelivered, match="acknowledged 0 events"):
        asyncio.run(send())


def test_each_bad_message_costs_one_reject_and_one_dead_letter(topic):
    topic.create()
    data = json.dumps(costs(1)[0]["data"])
    binary = {"ce_specversion": "1.0", "ce_source": "s", "ce_type": "costbank.cost.recorded"}
    bad = [
        (None, None, "empty"),
        (b"{broken", None, "not JSON"),
        (b"\xff\xfe", None, "not UTF-8"),
        (b"[" * 30_000, None, "nested too deeply"),
        (costs(1, memo="x" * 70_000)[0], None, "the limit is 65,536"),
        (b"x" * 990_000, None, "the limit is 65,536"),
        (costs(1)[0] | {"type": "costbank.gift.recorded"}, None, "unknown type"),
        (costs(1)[0] | {"type": "costbank.filing.submitted"}, None, "only costbank itself"),
        (data, binary | {"ce_id": None}, "is null"),
        (data, binary | {"ce_id": b"\xff"}, "is not UTF-8"),
    ]
    topic.send(*OPENING)
    for value, headers, _ in bad:
        topic.send(value, headers=headers)
        topic.send(
            *costs(1), headers={"trace": None, "other": b"\xff", "reply_to": f"{topic.name}.reply"}
        )
    with topic.serve() as service:
        reaches(service, OPEN + len(bad))
        letters = topic.read(".dead-letter", len(bad))
        assert service.metric("costbank_events_rejected_total") == len(bad)
    for reject, letter, (value, _, cause) in zip(rejects(), letters, bad, strict=True):
        assert cause in reject.reason
        assert dict(letter.headers())["costbank-reason"].decode() == reject.reason
        if isinstance(value, bytes):
            assert reject.message.value == value and value.startswith(letter.value())
    assert f"{topic.name}.reply" not in topic.admin.list_topics(timeout=30).topics


class Key(bytes):
    """Passes for a string where the client encodes a header's key."""

    def encode(self, _):
        return self


def send_raw(topic, partition, values, headers=(), codec=0):
    async def send():
        async with AIOKafkaProducer(bootstrap_servers=topic.servers) as producer:
            batch = producer.create_batch()
            batch._builder = _DefaultRecordBatchBuilderPy(2, codec, 0, -1, -1, -1, 10**6)
            for value in values:
                batch.append(timestamp=None, key=b"b", value=value, headers=list(headers))
            await (await producer.send_batch(batch, topic.name, partition=partition))

    asyncio.run(send())


def test_a_header_key_that_is_not_utf_8_loses_nothing_on_any_partition(topic):
    topic.create(3)
    topic.send(*OPENING)
    for partition in range(3):
        topic.send(*costs(5), partition=partition)
    send_raw(
        topic, 1, [b"junk", json.dumps(costs(1)[0]).encode()], [(Key(b"\xff\xfe"), b"v")], codec=1
    )
    topic.send(*costs(5), partition=1)
    with topic.serve() as service:
        reaches(service, OPEN + 21)
        service.until(lambda: service.health() == {"status": "ok", "lag": 0})
    assert [reject.message.value for reject in rejects()] == [b"junk"]


def test_an_event_that_came_too_early_is_accepted_when_its_cause_arrives(topic, cli):
    topic.create()
    first, second = cost("2020-01", 5, "n"), cost("2020-01", 7, "n")
    with topic.serve() as service:
        topic.send(reversal(first), first, second)
        assert service.url
        service.until(lambda: len(rejects()) == 3)
        topic.send(*OPENING)
        reaches(service, OPEN)
        assert ["unknown party" in each.reason for each in rejects()] == [False, True, True]
        cli.add(party("n"))
    assert [each.status for each in rejects(resolved_too=True)] == ["accepted"] * 3
    assert cli.figures("balances b")["n", "base", "balance"] == 7


def test_java_and_librdkafka_arrive_in_every_codec(topic, kafka_jars):
    topic.create()
    topic.send(*OPENING)
    for codec in CODECS:
        topic.send(*costs(50), **{"compression.type": codec, "linger.ms": 100})
        options = [
            "--bootstrap-server",
            topic.servers,
            "--topic",
            topic.name,
            "--compression-codec",
            codec,
        ]
        lines = "".join(json.dumps(event) + "\n" for event in costs(50))
        command = kafka.java("org.apache.kafka.tools.ConsoleProducer", *options)
        subprocess.run(
            command, input=lines, text=True, check=True, timeout=120, env=clean_environment()
        )
    with topic.serve() as service:
        reaches(service, OPEN + 100 * len(CODECS))
    assert not rejects()


def test_aborted_transactions_never_arrive_and_leave_no_lag(topic):
    topic.create()
    topic.send(*OPENING)
    producer = topic.producer(**{"transactional.id": topic.name})
    producer.init_transactions(60)
    with topic.serve() as service:
        for count, end in ((3, "abort"), (4, "commit"), (5, "abort")):
            producer.begin_transaction()
            for event in costs(count):
                producer.produce(topic.name, json.dumps(event), "b")
            producer.flush()
            getattr(producer, f"{end}_transaction")(60)
        reaches(service, OPEN + 4)
        with open_ledger(LEDGER) as ledger:
            service.until(lambda: Offsets(ledger, topic.name).next() == {0: OPEN + 12 + 3})
        service.until(lambda: service.health() == {"status": "ok", "lag": 0})
    assert position() == OPEN + 4


def test_a_new_partition_is_read(topic):
    topic.create()
    topic.send(*OPENING)
    with topic.serve() as service:
        reaches(service, OPEN)
        topic.admin.create_partitions([NewPartitions(topic.name, 2)])[topic.name].result()
        wait_until(
            lambda: len(topic.admin.list_topics(topic.name, 30).topics[topic.name].partitions) == 2
        )
        topic.send(*costs(2), partition=1)
        reaches(service, OPEN + 2)


def test_a_second_consumer_takes_the_whole_book_or_shares_the_ledger_without_doubling(topic):
    topic.create(4)
    topic.send(*OPENING)
    with topic.serve() as first:
        reaches(first, OPEN)
        topic.read(".accepted", OPEN)
        with topic.serve("other.db") as other, topic.serve() as twin:
            reaches(other, OPEN, path="other.db")
            twin.until(lambda: twin.logged("consuming"))
            for partition in range(4):
                topic.send(*costs(50), b"junk", partition=partition)
            for service, path in (
                (first, "costbank.db"),
                (twin, "costbank.db"),
                (other, "other.db"),
            ):
                reaches(service, OPEN + 200, path=path)
                service.until(lambda path=path: len(rejects(path)) >= 4)
            assert "the feed belongs to another ledger" in other.log
    assert len(rejects()) == len(rejects("other.db")) == 4
