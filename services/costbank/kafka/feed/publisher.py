"""Writing the feed, in transactions under the one transactional id that all copies share.

Starting a producer fences every earlier one. Ours then reads the feed to its end before it sends.
So whatever it commits follows directly on what it has read, and the feed cannot fork.

A feed on which transactions have never worked is written without them, and nothing is fenced.
"""

import asyncio
from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager, suppress
from time import monotonic
from typing import Any

from costbank.kafka.connection.cluster import (
    MAX_MESSAGE_BYTES,
    OUTAGES,
    Cluster,
    TopicChanged,
    lasting_cause,
)
from costbank.kafka.connection.retention import sending_to
from costbank.kafka.connection.settings import TIMEOUT
from costbank.kafka.feed import claims, outbox, progress
from costbank.kafka.feed.follower import Feed
from costbank.kafka.feed.outbox import Outgoing
from costbank.kafka.feed.records import parts_of
from costbank.runtime.status import Status
from costbank.runtime.writer_thread import WriterThread
from costbank_ledger.ledger import Ledger

_IDLE_SECONDS = 0.2
_LOOK_SECONDS = 1
_CHECK_SECONDS = 10
_TRY_SECONDS = 10
_USUAL_LIMIT = 1_000_000
_BESIDES_THE_VALUE = 1000
_NOT_STARTED = (
    "the broker does not start transactions. Its transaction.state.log.replication.factor and "
    "transaction.state.log.min.isr must be no more than the number of brokers that are up"
)


async def lack_of_transactions(cluster: Cluster) -> str:
    """Why they do not work, or ''. Trying fences whoever is using them."""
    settings = cluster.settings
    try:
        producer = cluster.producer(transactional_id=settings.transactional_id)
        async with asyncio.timeout(_TRY_SECONDS), producer:
            return ""
    except TimeoutError:
        await cluster.topic(settings.feed_topic)  # or the broker itself is away
        return _NOT_STARTED
    except OUTAGES as error:
        if cause := lasting_cause(error, settings):
            return cause
        raise


@asynccontextmanager
async def publishing(
    cluster: Cluster,
    writer: WriterThread,
    feed: Feed,
    *,
    transactions: bool,
    after: claims.Claim | None = None,
) -> AsyncIterator["Publisher"]:
    """Become the writer. With `after`, only if that is still the latest claim."""
    stated = (await cluster.configuration(feed.name)).get("max.message.bytes", _USUAL_LIMIT)
    limit = min(int(stated), MAX_MESSAGE_BYTES)
    options: dict[str, Any] = {"max_batch_size": min(limit, _USUAL_LIMIT) * 9 // 10}
    options |= {"transactional_id": cluster.settings.transactional_id} if transactions else {}
    async with AsyncExitStack() as stack:
        try:
            starting = cluster.producer(max_request_size=MAX_MESSAGE_BYTES, **options)
            producer = await stack.enter_async_context(starting)
        except TimeoutError:
            raise TimeoutError(_NOT_STARTED * transactions) from None
        await feed.catch_up(committed=False)
        if after is not None and (found := await writer.do(claims.latest)) != after:
            raise claims.WriterReplaced(found)
        if not transactions and await writer.do(progress.is_transactional):
            raise TopicChanged(f"transactions are now used on {feed.name}")
        publisher = Publisher(cluster, writer, feed, producer, limit, transactions)
        await publisher.send(await writer.do(outbox.claiming, transactions))
        yield publisher


class Publisher:
    """Puts what the ledger accepts on the feed."""

    def __init__(
        self,
        cluster: Cluster,
        writer: WriterThread,
        feed: Feed,
        producer: Any,
        limit: int,
        transactions: bool,
    ) -> None:
        self._cluster = cluster
        self._writer = writer
        self._feed = feed
        self._producer = producer
        self._most_bytes = max(limit - _BESIDES_THE_VALUE, _BESIDES_THE_VALUE)
        self._transactions = transactions
        self._idle = asyncio.Event()

    def _batches(self, _: Ledger, outgoing: Outgoing) -> list[Any]:
        batches, most = [self._producer.create_batch()], self._most_bytes
        for whole in outgoing.records:
            for key, value, given, _at in (
                parts_of(whole, most) if len(whole.value) > most else [whole]
            ):
                headers = [(name, text.encode()) for name, text in given.items()]
                record = {
                    "timestamp": None,
                    "key": key.encode(),
                    "value": value,
                    "headers": headers,
                }
                while not batches[-1].append(**record):
                    batches.append(self._producer.create_batch())
        return batches

    async def send(self, outgoing: Outgoing) -> None:
        producer, feed = self._producer, self._feed
        batches = await self._writer.do(self._batches, outgoing)
        await self._cluster.check_unchanged(feed.topic)
        with sending_to(feed.name, self._cluster.settings):
            async with asyncio.timeout(TIMEOUT * 2):
                if self._transactions:
                    await producer.begin_transaction()
                receipts = [await producer.send_batch(b, feed.name, partition=0) for b in batches]
                for batch, receipt in zip(batches, await asyncio.gather(*receipts), strict=True):
                    if not await feed.pass_markers(receipt.offset):
                        raise TopicChanged(f"something else has written to {feed.name}")
                    feed.next = receipt.offset + batch.record_count()
                if self._transactions:
                    await producer.commit_transaction()
        await self._writer.do(outbox.mark_sent, feed.name, outgoing, feed.next)

    async def send_next(self) -> bool:
        """One transaction of what is unsent. False if nothing is."""
        topic = self._cluster.settings.topic
        outgoing = await self._writer.do(outbox.unsent, topic, self._transactions)
        if outgoing.records:
            await self.send(outgoing)
        return bool(outgoing.records)

    async def run(self, status: Status) -> None:
        """Send all that is unsent, for as long as the session lasts."""
        look, checked = 0.0, monotonic()
        while True:
            status.written.clear()
            if await self.send_next():
                look = monotonic() + _IDLE_SECONDS / 2
            else:
                self._idle.set()
                with suppress(TimeoutError):
                    await asyncio.wait_for(status.written.wait(), _IDLE_SECONDS)
            if monotonic() > look:
                look = monotonic() + _LOOK_SECONDS
                # An idle writer learns only in this way that another has taken over.
                await self._feed.catch_up()
            if monotonic() - checked > _CHECK_SECONDS:
                checked = monotonic()
                await self._feed.check_whole()

    async def drained(self) -> None:
        """Wait a little for `run` to send what is in the ledger now."""
        with suppress(*OUTAGES):
            for _ in range(2):
                self._idle.clear()
                await asyncio.wait_for(self._idle.wait(), TIMEOUT / 2)
