"""Writing the feed, in transactions under the one transactional id that all copies share.

Starting a producer fences every earlier one. Ours then reads the feed to its end before it sends.
So whatever it commits follows directly on what it has read, and the feed cannot fork.
"""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from time import monotonic
from typing import Any

from costbank.kafka.connection.cluster import MAX_MESSAGE_BYTES, OUTAGES, Cluster, TopicChanged
from costbank.kafka.connection.retention import sending_to
from costbank.kafka.connection.settings import TIMEOUT
from costbank.kafka.feed import claims, feed_records
from costbank.kafka.feed.feed_records import FeedTransaction
from costbank.kafka.feed.follower import Feed
from costbank.runtime.status import Status
from costbank.runtime.writer_thread import WriterThread
from costbank_ledger.ledger import Ledger

_IDLE_SECONDS = 0.2
_LOOK_SECONDS = 1
_CHECK_SECONDS = 10


@asynccontextmanager
async def publishing(
    cluster: Cluster, writer: WriterThread, feed: Feed, after: claims.Claim | None = None
) -> AsyncIterator["Publisher"]:
    """Become the writer. With `after`, only if that is still the latest claim."""
    options = {"max_batch_size": 900_000, "max_request_size": MAX_MESSAGE_BYTES}
    async with cluster.producer(
        transactional_id=cluster.settings.transactional_id, **options
    ) as producer:
        await feed.read((await feed.held()).stop)
        if after is not None and (found := await writer.do(claims.latest)) != after:
            raise claims.WriterReplaced(found)
        publisher = Publisher(cluster, writer, feed, producer)
        await publisher.send(await writer.do(feed_records.claiming))
        yield publisher


class Publisher:
    """Puts what the ledger accepts on the feed."""

    def __init__(self, cluster: Cluster, writer: WriterThread, feed: Feed, producer: Any) -> None:
        self._cluster = cluster
        self._writer = writer
        self._feed = feed
        self._producer = producer
        self._idle = asyncio.Event()

    def _batches(self, _: Ledger, outgoing: FeedTransaction) -> list[Any]:
        batches = [self._producer.create_batch()]
        for key, value, headers in outgoing.records:
            while not batches[-1].append(timestamp=None, key=key, value=value, headers=headers):
                batches.append(self._producer.create_batch())
        return batches

    async def send(self, outgoing: FeedTransaction) -> None:
        producer, feed = self._producer, self._feed
        batches = await self._writer.do(self._batches, outgoing)
        await self._cluster.check_unchanged(feed.name, feed.topic)
        offset = feed.next
        with sending_to(feed.name, self._cluster.settings):
            async with asyncio.timeout(TIMEOUT * 2):
                await producer.begin_transaction()
                receipts = [await producer.send_batch(b, feed.name, partition=0) for b in batches]
                for batch, receipt in zip(batches, await asyncio.gather(*receipts), strict=True):
                    if receipt.offset != offset:
                        raise TopicChanged(f"something else has written to {feed.name}")
                    offset += batch.record_count()
                await producer.commit_transaction()
        await self._writer.do(feed_records.mark_sent, feed.name, outgoing, offset)
        feed.next = offset + 1  # past the transaction's marker

    async def run(self, status: Status) -> None:
        """Send all that is unsent, for as long as the session lasts."""
        looked = checked = monotonic()
        while True:
            status.written.clear()
            outgoing = await self._writer.do(feed_records.unsent, self._cluster.settings.topic)
            if outgoing.records:
                await self.send(outgoing)
            else:
                self._idle.set()
                with suppress(TimeoutError):
                    await asyncio.wait_for(status.written.wait(), _IDLE_SECONDS)
            if monotonic() - looked > _LOOK_SECONDS:
                looked = monotonic()
                # An idle writer learns only in this way that another has taken over.
                if (await self._feed.held()).stop > self._feed.next:
                    raise TopicChanged(f"something else has written to {self._feed.name}")
            if monotonic() - checked > _CHECK_SECONDS:
                checked = monotonic()
                await self._feed.check_whole()

    async def drained(self) -> None:
        """Wait a little for `run` to send what is in the ledger now."""
        with suppress(*OUTAGES):
            for _ in range(2):
                self._idle.clear()
                await asyncio.wait_for(self._idle.wait(), TIMEOUT / 2)
