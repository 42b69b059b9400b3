"""Asking the broker, before a filing or a close, what the ledger may not know of."""

import asyncio

from costbank.kafka.connection.cluster import OUTAGES, Cluster, connect, reason
from costbank.kafka.connection.settings import KafkaSettings
from costbank.kafka.feed.progress import feeds_read_by
from costbank.kafka.feed.standing import FeedGone, check_standing
from costbank.usecases.filing.unread import TopicEnds, topics_read_by
from costbank.usecases.recording.roles import role
from costbank_events.errors import Conflict, Refusal
from costbank_ledger.ledger import Ledger

_SECONDS = 8


async def topic_ends(settings: KafkaSettings, ledger: Ledger) -> TopicEnds:
    """How far the topics that a ledger reads reach. A failure is part of the answer."""
    try:
        async with asyncio.timeout(_SECONDS), connect(settings) as cluster:
            others = set(topics_read_by(ledger)) - {settings.topic}
            return (await _ends(cluster, settings.topic))._replace(
                others=[await _ends(cluster, name) for name in sorted(others)],
                not_the_writer=await _not_the_writer(cluster, ledger),
            )
    except (*OUTAGES, Refusal) as error:
        return TopicEnds(settings.topic, failure=reason(error, _SECONDS))


async def _ends(cluster: Cluster, name: str) -> TopicEnds:
    if not (topic := await cluster.topic(name)):
        return TopicEnds(name)
    held = await cluster.offsets(topic)
    return TopicEnds(name, topic.id, {number: span.stop for number, span in held.items()})


async def _not_the_writer(cluster: Cluster, ledger: Ledger) -> str:
    try:
        if not role(ledger) and feeds_read_by(ledger)[:1] == [cluster.settings.topic]:
            await check_standing(cluster, ledger)
    except Conflict as conflict:
        return "" if isinstance(conflict, FeedGone) else str(conflict)
    return ""
