"""Asking the broker how far the events topic reaches, before a filing or a close."""

import asyncio

from costbank.kafka.cluster import OUTAGES, connect
from costbank.kafka.settings import KafkaSettings
from costbank.usecases.filing.unread import TopicEnds
from costbank_events.errors import Refusal

_SECONDS = 8


async def topic_ends(settings: KafkaSettings) -> TopicEnds:
    try:
        async with asyncio.timeout(_SECONDS), connect(settings) as cluster:
            if not (topic := await cluster.topic(settings.topic)):
                return TopicEnds(settings.topic)
            held = await cluster.offsets(settings.topic, topic)
            return TopicEnds(settings.topic, topic.id, {n: span.stop for n, span in held.items()})
    except (*OUTAGES, Refusal) as error:
        return TopicEnds(settings.topic, failure=str(error) or "it gave no answer")
