"""Why the consumer is built as it is: what the libraries' defaults do on Apache Kafka.

The other tests in this folder put costbank through the same mishaps. If one of these fails after
an upgrade, the library has changed, and some of our care may no longer be needed.
"""

import ast
import asyncio
import subprocess
import sys
from collections import Counter
from pathlib import Path

import pytest
from aiokafka import AIOKafkaConsumer, TopicPartition

from costbank import kafka
from costbank.kafka.connection import internals
from costbank.kafka.connection.cluster import connect
from costbank.kafka.connection.settings import KafkaSettings
from tests.kafka.test_consuming import Key, send_raw
from tools.service import wait_until

SCRIPT = Path(__file__).with_name("stock_consumer.py")


def handled_up_to_29(topic, policy, mishap):
    """Runs the stock consumer, again if it dies, until it has handled the last message."""
    Path("handled.txt").touch()
    command = [sys.executable, SCRIPT, topic.servers, topic.name, policy, mishap]
    if mishap.startswith("die"):
        assert subprocess.run(command, timeout=120).returncode == -9
    with subprocess.Popen(command) as consumer:
        try:
            wait_until(lambda: "29\n" in Path("handled.txt").read_text())
        finally:
            consumer.kill()
    return Counter(map(int, Path("handled.txt").read_text().split()))


@pytest.mark.parametrize(
    ("policy", "mishap", "times_handled"),
    [
        ("default", "raise", 0),
        ("ACK", "raise", 0),
        ("REJECT_ON_ERROR", "raise", 0),
        ("default", "die_before_writing", 0),
        ("NACK_ON_ERROR", "die_after_writing", 2),
    ],
)
def test_every_ack_policy_loses_or_doubles_a_batch(topic, policy, mishap, times_handled):
    topic.create()
    topic.send(*map(str, range(30)))
    handled = handled_up_to_29(topic, policy, mishap)
    assert (handled[0], handled[29]) == (times_handled, 1)


@pytest.mark.parametrize(
    ("value", "headers"), [("5", {"trace": None}), ("5", {"trace": b"\xff"}), ("{broken", None)]
)
def test_one_odd_message_costs_the_stock_parser_its_whole_batch(topic, value, headers):
    topic.create()
    topic.send(*map(str, range(5)))
    topic.send(value, headers=headers)
    topic.send(*map(str, range(6, 30)))
    assert handled_up_to_29(topic, "default", "none")[4] == 0


def test_a_header_key_that_is_not_utf_8_sticks_the_stock_client(topic):
    topic.create()
    topic.send("good")
    send_raw(topic, 0, [b"bad"], [(Key(b"\xff"), b"")])

    async def read():
        async with AIOKafkaConsumer(bootstrap_servers=topic.servers) as consumer:
            consumer.assign([partition := TopicPartition(topic.name, 0)])
            consumer.seek(partition, 0)
            for _ in range(3):
                with pytest.raises(UnicodeDecodeError):
                    await consumer.getmany(timeout_ms=30_000)
            return await consumer.position(partition)

    async def read_leniently():
        async with connect(KafkaSettings.load()) as cluster:
            return await cluster.fetch(await cluster.topic(topic.name), 0, 0)

    assert asyncio.run(read()) == 0
    (good, bad), after = asyncio.run(read_leniently())
    assert (good.value, bad.headers[0][0], after) == (b"good", "\\xff", 2)


@pytest.mark.parametrize("is_guarded", [False, True])
def test_the_stock_client_has_the_broker_create_a_topic_that_it_asks_about(topic, is_guarded):
    async def ask():
        async with AIOKafkaConsumer(bootstrap_servers=topic.servers) as consumer:
            client = internals.client_of(consumer)
            if is_guarded:
                internals.never_create_topics(client)
            await client.add_topic(topic.name)
            # Asked for later, so once it is there the first would be too.
            topic.create(suffix=".later")

    asyncio.run(ask())
    assert (topic.name in topic.admin.list_topics(timeout=30).topics) != is_guarded


def test_only_one_module_uses_the_libraries_private_names():
    def private_names(path):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Attribute) and getattr(node.value, "id", "") != "self":
                yield node.attr
            elif isinstance(node, ast.ImportFrom):
                yield from (*node.module.split("."), *(each.name for each in node.names))

    using = {
        path.name
        for path in Path(kafka.__file__).parent.rglob("*.py")
        for name in private_names(path)
        if name.startswith("_") and not name.endswith("__") and name not in ("_replace", "_asdict")
    }
    assert using == {"internals.py"}
