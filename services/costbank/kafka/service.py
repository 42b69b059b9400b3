"""Keeping the Kafka side running: one session after another, with back-off between them."""

import asyncio
import sqlite3
from time import monotonic

import structlog
from aiokafka import errors

from costbank.kafka.cluster import MAX_MESSAGE_BYTES, OUTAGES, Cluster, connect, reason
from costbank.kafka.consumer import Changed, Consumer, watched
from costbank.kafka.dead_letters import send_dead_letters
from costbank.kafka.feed import Feed
from costbank.kafka.settings import KafkaSettings
from costbank.status import Status
from costbank.usecases.recording.copies import caught_up
from costbank.usecases.recording.intake import is_mirror
from costbank.writer_thread import WriterThread
from costbank_events.errors import Fault

log = structlog.get_logger()

_FIRST_WAIT, _LONGEST_WAIT = 0.25, 8.0
_QUIET_SECONDS = 60
_OUTBOX_SECONDS = 0.2


async def run(settings: KafkaSettings, writer: WriterThread, status: Status) -> None:
    """Ends only by raising: with a `CostbankError` that gives the remedy."""
    wait, complained = _FIRST_WAIT, -float(_QUIET_SECONDS)
    while True:
        try:
            async with connect(settings) as cluster:
                await _session(cluster, writer, status)
        except (Changed, errors.OffsetOutOfRangeError) as change:
            log.info("starting again from the stored offsets", reason=str(change))
        except (errors.MessageSizeTooLargeError, errors.RecordListTooLargeError) as error:
            raise Fault(
                f"the broker refuses a message for {settings.feed_topic} or "
                f"{settings.dead_letter_topic} ({error}); raise its max.message.bytes"
            ) from None
        except OUTAGES as error:
            if status.connected or monotonic() - complained > _QUIET_SECONDS:
                complained = monotonic()
                log.warning(
                    "waiting for the broker", servers=settings.servers, reason=reason(error)
                )
        except sqlite3.Error as error:
            raise Fault(
                f"the ledger cannot be written ({error}). If its disk is full, free some space; "
                "then start again. What was not committed is read again from Kafka"
            ) from None
        wait = _FIRST_WAIT if status.connected else min(2 * wait, _LONGEST_WAIT)
        status.connected = False
        await asyncio.sleep(wait)


async def _session(cluster: Cluster, writer: WriterThread, status: Status) -> None:
    feed = Feed(cluster, writer, status)
    if await writer.do(is_mirror):
        await watched(feed.read(for_ever=True), _until_promoted(writer))
        return
    await feed.read(for_ever=False)
    await writer.do(caught_up)
    status.catching_up = False
    await watched(Consumer(cluster, writer, status).run(), _send_outboxes(cluster, writer, feed))


async def _until_promoted(writer: WriterThread) -> None:
    while await writer.do(is_mirror):
        await asyncio.sleep(1)
    log.info("this mirror has been promoted")


async def _send_outboxes(cluster: Cluster, writer: WriterThread, feed: Feed) -> None:
    topic = cluster.settings.dead_letter_topic
    await cluster.ensure_topic(topic, outgoing=True)
    sizes = {"max_batch_size": 900_000, "max_request_size": MAX_MESSAGE_BYTES}
    async with cluster.producer(**sizes) as producer:
        while True:
            sent = [await feed.send(producer), await send_dead_letters(writer, producer, topic)]
            if not any(sent):
                await asyncio.sleep(_OUTBOX_SECONDS)
