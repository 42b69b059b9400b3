"""The feed: a topic of what the ledger accepted, in order, as the stored bytes.

Mirrors follow it. The ledger's own service reads it before it takes anything else, which is
how a restored backup gets back the very events, times and filings that it lacks. Positions
make it safe to send an event twice, and impossible to miss one.
"""

import asyncio
from collections.abc import Sequence
from typing import Any

import structlog

from costbank.kafka import feed_records
from costbank.kafka.cluster import Cluster, Topic
from costbank.kafka.consumer import Changed, watched
from costbank.kafka.settings import TIMEOUT
from costbank.kafka.subscription import Subscription, bounds
from costbank.status import Status
from costbank.usecases.recording.book_writer import Outcome
from costbank.writer_thread import WriterThread
from costbank_events.errors import Fault

log = structlog.get_logger()


class Feed:
    def __init__(self, cluster: Cluster, writer: WriterThread, status: Status) -> None:
        self._cluster = cluster
        self._writer = writer
        self._status = status
        self._name = cluster.settings.feed_topic
        self._topic = Topic("", [])
        self._next = 0
        self.is_ours = True

    async def read(self, *, for_ever: bool) -> None:
        """Copy what the ledger lacks: up to the feed's present end, or as a mirror."""
        settings = self._cluster.settings
        self._topic = topic = await self._cluster.ensure_topic(self._name, outgoing=True)
        held = (await bounds(settings, self._name, [0]))[0]
        self._next = await self._writer.do(feed_records.start, self._name, topic.id, held)
        if self._next == held.stop and not for_ever:
            return
        self._status.lag = {0: held.stop - self._next}

        async def handle(records: Sequence[Any]) -> None:
            await self.check_unchanged()
            copied = await self._writer.do(feed_records.copy, self._name, records)
            self._status.count("feed", Outcome(accepted=copied))
            await idle({0: records[-1].offset + 1})

        async def idle(positions: dict[int, int]) -> None:
            if positions[0] > self._next:
                self._status.progress()
            self._next = positions[0]
            if self._next >= held.stop and not for_ever:
                subscription.end()

        subscription = Subscription(settings, self._name, {0: self._next}, handle, idle)
        log.info("reading the feed", topic=self._name, offset=self._next, mirror=for_ever)
        self._status.connected, self._status.catching_up = True, not for_ever
        try:
            await watched(subscription.run(), self._watch(subscription))
        except feed_records.Foreign:
            if for_ever:
                raise Fault(
                    f"{self._name} is the feed of another ledger than this mirror's"
                ) from None
            self.is_ours = False
            log.warning(
                "the feed belongs to another ledger, so this one has no mirrors. "
                "For a copy with the same roots, serve a new file with --mirror",
                topic=self._name,
            )
        except Fault as fault:
            raise Fault(
                f"this ledger and its feed {self._name} have parted: {fault}. Two copies have "
                "taken events on their own, or the feed has lost records. First save the feed, by "
                "serving a new file with --mirror. Then choose which ledger to keep"
            ) from None

    async def check_unchanged(self) -> None:
        if await self._cluster.topic(self._name) != self._topic:
            raise Changed(f"the topic {self._name} has changed")

    async def _watch(self, subscription: Subscription) -> None:
        while True:
            await asyncio.sleep(1)
            await self.check_unchanged()
            end = (await subscription.end_offsets()).get(0, self._next)
            self._status.lag = {0: max(0, end - self._next)}
            if end <= self._next:
                self._status.progress()

    async def send(self, producer: Any) -> bool:
        """Publish some of what is not yet on the feed. Gives whether there was any."""
        if not self.is_ours:
            return False
        await self.check_unchanged()
        stretches = await self._writer.do(feed_records.unsent, producer)
        for stretch in stretches:
            offset = self._next
            async with asyncio.timeout(TIMEOUT * 3):
                receipts = [
                    await producer.send_batch(b, self._name, partition=0) for b in stretch.batches
                ]
                for batch, receipt in zip(
                    stretch.batches, await asyncio.gather(*receipts), strict=True
                ):
                    if receipt.offset != offset:
                        raise Changed(f"something else has written to {self._name}")
                    offset += batch.record_count()
            await self._writer.do(feed_records.mark_sent, self._name, stretch, offset)
            self._next = offset
        return bool(stretches)
