"""A seeded fault run: kill the service and the partition's leader while events stream in.

What the ledger must hold is worked out here as a plain sum of what Kafka acknowledged.
"""

import argparse
import json
import random
import tempfile
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

from confluent_kafka import Consumer, Producer, TopicPartition
from confluent_kafka.admin import AdminClient, NewTopic

from costbank.usecases.auditing.verify import verify
from costbank.usecases.querying.book_query import BookQuery
from costbank_ledger.log import Log
from costbank_ledger.rejects import Rejects
from costbank_projections.read import open_ledger
from tools import kafka
from tools.service import Service, wait_until

TOPIC = "faults"
BOOKS = ("north", "south", "west")
PARTIES = ("a", "b", "c", "d")
QUIET = {"log_level": 0}


def _event(id: str, kind: str, **data: str) -> bytes:
    envelope = {"specversion": "1.0", "id": id, "source": "faults", "type": f"costbank.{kind}"}
    return json.dumps(envelope | {"data": data}).encode()


def _messages(count: int, draw: random.Random) -> list[tuple[str, bytes | None, Any]]:
    """Each is a book, a value, and what it means: a cost, `None` for set-up, or `bad`."""
    messages: list[tuple[str, bytes | None, Any]] = []
    for book in BOOKS:
        opening = _event("open", "book.opened", book=book, tariff="aepco-ppfac", month="2020-01")
        messages.append((book, opening, None))
        for id in PARTIES:
            messages.append(
                (book, _event(id, "party.registered", book=book, party=id, name=id), None)
            )
    costs = []
    while len(messages) < count:
        book, roll = draw.choice(BOOKS), draw.random()
        if roll < 0.05 and costs:
            messages.append(draw.choice(costs))
        elif roll < 0.06 and costs:
            book, earlier, _ = draw.choice(costs)
            wrong = (
                earlier.replace(b'"base"', b'"other"'),
                earlier[:-9],
                earlier.replace(b"cost.", b"cots."),
                None,
            )
            messages.append((book, draw.choice(wrong), "bad"))
        else:
            id, party, cents = (
                f"{draw.getrandbits(64):x}",
                draw.choice(PARTIES),
                draw.randrange(1, 10**8),
            )
            fields = {"book": book, "month": "2020-01", "party": party, "pool": "base"}
            value = _event(id, "cost.recorded", amount=f"{cents // 100}.{cents % 100:02}", **fields)
            costs.append((book, value, (id, party, cents)))
            messages.append(costs[-1])
    return messages


def _read_all(servers: str, topic: str) -> list[Any]:
    consumer = Consumer(
        {"bootstrap.servers": servers, "group.id": "unused", "enable.auto.commit": False} | QUIET
    )
    try:
        end = consumer.get_watermark_offsets(TopicPartition(topic, 0), 60)[1]
        consumer.assign([TopicPartition(topic, 0, 0)])
        records: list[Any] = []
        wait_until(
            lambda: (
                records.extend(r for r in consumer.consume(10_000, 0.5) if not r.error())
                or len(records) >= end
            )
        )
        return records
    finally:
        consumer.close()


def run(folder: Path, events: int, kills: int, seed: int) -> dict[str, int]:
    draw, ledger = random.Random(seed), folder / "ledger.db"
    messages, acknowledged = _messages(events, draw), []
    with (
        kafka.Cluster(folder / "kafka", kafka.free_ports(3)) as cluster,
        ThreadPoolExecutor(1) as aside,
    ):
        settings = {"bootstrap.servers": cluster.servers} | QUIET
        admin = AdminClient(settings)
        wait_until(lambda: len(admin.list_topics(timeout=30).brokers) == 3)
        admin.create_topics([NewTopic(TOPIC, 3, 3, config={"min.insync.replicas": "2"})])[
            TOPIC
        ].result()
        producer = Producer(
            settings | {"enable.idempotence": True, "queue.buffering.max.messages": 0}
        )
        options = ("--kafka", cluster.servers, "--topic", TOPIC)

        def send(part: list[Any], seconds: float) -> None:
            for number, (book, value, meaning) in enumerate(part, 1):

                def note(error: Any, record: Any, book: str = book, meaning: Any = meaning) -> None:
                    if not error:
                        acknowledged.append((book, meaning, record.partition(), record.offset()))

                producer.produce(TOPIC, value, book, BOOKS.index(book), note)
                if not number % (len(part) // 10 + 1):
                    producer.poll(0)
                    time.sleep(seconds / 10)

        for turn in range(kills):
            part = messages[turn * len(messages) // kills : (turn + 1) * len(messages) // kills]
            with Service(ledger, *options) as service:
                service.until(lambda service=service: service.logged("consuming"), 180)
                sending = aside.submit(send, part, 1.0)
                time.sleep(draw.uniform(0.05, 1.0))
                if turn == kills // 2:
                    leader = admin.list_topics(TOPIC, 30).topics[TOPIC].partitions[0].leader
                    cluster.stop(leader)
                    # This service must ride out the election by itself before it is killed too.
                    sending.result()
                    producer.flush(180)
                    service.until(lambda: _has_read(ledger, acknowledged), 180)
                    cluster.start(leader)
                service.kill()
                sending.result()
        producer.flush(180)

        mirror = folder / "mirror.db"
        with (
            Service(ledger, *options) as service,
            Service(mirror, *options, "--mirror") as follower,
        ):
            service.until(lambda: _has_read(ledger, acknowledged), 300)
            follower.until(lambda: follower.url and _roots(mirror) == _roots(ledger), 300)
            with open_ledger(ledger) as opened:
                service.until(lambda: not Rejects(opened).outbox(1))
        letters = _read_all(cluster.servers, f"{TOPIC}.dead-letter")
    copied = {dict(letter.headers())["costbank-origin"].decode() for letter in letters}
    return {"sent": len(messages), "kills": kills} | _compare(ledger, acknowledged, copied)


def _has_read(path: Path, acknowledged: list[Any]) -> bool:
    ends = {partition: offset + 1 for _, _, partition, offset in acknowledged}
    with open_ledger(path) as ledger:
        query = "SELECT partition, next FROM offsets WHERE topic = ? AND next > 0"
        return dict(ledger.conn.execute(query, [TOPIC])) == ends


def _roots(path: Path) -> dict[str, bytes]:
    with open_ledger(path) as ledger:
        return {book: Log(ledger, book).head().root for book in ledger.books()}


def _compare(path: Path, acknowledged: list[Any], copied: set[str]) -> dict[str, int]:
    costs = {(book, *meaning) for book, meaning, *_ in acknowledged if isinstance(meaning, tuple)}
    bad = {
        f"{TOPIC}, partition {p}, offset {o}"
        for _, meaning, p, o in acknowledged
        if meaning == "bad"
    }
    owed = Counter[tuple[str, str]]()
    for book, _, party, cents in costs:
        owed[book, party] += cents
    with open_ledger(path) as ledger:
        held = Counter(
            ledger.conn.execute("SELECT book, id FROM events WHERE instr(body, 'cost.recorded')")
        )
        rejected = Counter(reject.message.origin for reject in Rejects(ledger).listed())
        banks = {
            (book, bank.balance.place.party): bank.balance.value * 100
            for book in BOOKS
            for bank in BookQuery(ledger, book).history()[-1].banks
            if bank.balance.place.pool == "base"
        }
        faults = [fault for book in BOOKS for fault in verify(ledger, book).faults]
    expected = Counter((book, id) for book, id, *_ in costs)
    return {
        "acknowledged": len(acknowledged),
        "distinct_costs": len(costs),
        "bad_messages": len(bad),
        "lost": (expected - held).total(),
        "doubled": (held - expected).total(),
        "wrong_balances": sum(banks[key] != cents for key, cents in owed.items()),
        "rejects_amiss": (rejected - Counter(bad)).total() + len(bad - set(rejected)),
        "dead_letters_amiss": len(bad ^ copied),
        "verify_faults": len(faults),
    }


ZEROS = (
    "lost",
    "doubled",
    "wrong_balances",
    "rejects_amiss",
    "dead_letters_amiss",
    "verify_faults",
)

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    for name, default in (("events", 200_000), ("kills", 24), ("seed", 1)):
        parser.add_argument(f"--{name}", type=int, default=default)
    with tempfile.TemporaryDirectory() as scratch:
        result = run(Path(scratch), **vars(parser.parse_args()))
    print(json.dumps(result, indent=2))
    raise SystemExit(any(result[name] for name in ZEROS))
