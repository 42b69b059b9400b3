"""Asking the broker, before a filing or a close, what the ledger may not know of."""

import asyncio
from functools import partial

import orjson
from aiokafka import TopicPartition

from costbank.kafka.connection.cluster import OUTAGES, Cluster, connect, reason
from costbank.kafka.connection.lenient_fetch import fetch_leniently
from costbank.kafka.connection.settings import KafkaSettings
from costbank.kafka.feed import claims, feed_records
from costbank.usecases.filing.unread import TopicEnds, topics_read_by
from costbank_events.errors import Refusal
from costbank_ledger.ledger import Ledger
from costbank_ledger.offsets import Offsets

_SECONDS = 8


async def topic_ends(settings: KafkaSettings, ledger: Ledger) -> TopicEnds:
    """How far the topics that a ledger reads reach. A failure is part of the answer."""
    try:
        async with asyncio.timeout(_SECONDS), connect(settings) as cluster:
            others = set(topics_read_by(ledger)) - {settings.topic}
            return (await _ends(cluster, settings.topic))._replace(
                others=[await _ends(cluster, name) for name in sorted(others)],
                replaced=await _replaced(cluster, ledger),
            )
    except (*OUTAGES, Refusal) as error:
        return TopicEnds(settings.topic, failure=reason(error, _SECONDS))


async def _ends(cluster: Cluster, name: str) -> TopicEnds:
    if not (topic := await cluster.topic(name)):
        return TopicEnds(name)
    held = await cluster.offsets(name, topic)
    return TopicEnds(name, topic.id, {number: span.stop for number, span in held.items()})


async def _replaced(cluster: Cluster, ledger: Ledger) -> str:
    """A ledger whose service is stopped does not learn of a promotion in any other way."""
    name = cluster.settings.feed_topic
    stored, topic = Offsets(ledger, name), await cluster.topic(name)
    if not topic or not stored.next() or stored.topic_id() != topic.id or ledger.state("promoted"):
        return ""
    held = (await cluster.offsets(name, topic, committed=True))[0]
    send, at = partial(cluster.send, topic.leaders[0][0]), max(stored.next()[0], held.start)
    while at < held.stop:
        records, after = await fetch_leniently(send, TopicPartition(name, 0), at)
        for record in records:
            if feed_records.is_claim(ledger, feed_records.headers_of(record)):
                claim = orjson.loads(record.value)
                is_later = claim["epoch"] > claims.latest(ledger).get("epoch", 0)
                if is_later and not claims.is_own(ledger, claim):
                    return f"on {claim['host']}, since {claim['since'][:19]}Z"
        at = after if after > at else held.stop
    return ""
