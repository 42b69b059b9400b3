"""Reading the feed: a topic of what the ledger accepted, in order, as the stored bytes.

Mirrors follow it. The ledger's own service reads it before it takes anything else, which is
how a restored backup gets back the very events, times and filings that it lacks. Positions
make it safe to send an event twice, and impossible to miss one.
"""

import asyncio
from collections.abc import Sequence
from itertools import count
from typing import Any

import structlog

from costbank.kafka.connection.cluster import Cluster, Topic, until_first_ends
from costbank.kafka.connection.retention import Compacted, check_retention
from costbank.kafka.connection.subscription import Subscription
from costbank.kafka.feed import feed_records
from costbank.kafka.reading.continuity import StoredOffsets
from costbank.runtime.status import Status
from costbank.runtime.writer_thread import WriterThread
from costbank.usecases.recording.book_writer import Outcome
from costbank_events.errors import Fault
from costbank_ledger.ledger import Ledger

log = structlog.get_logger()

_CHECK_SECONDS = 10


def _role(ledger: Ledger) -> str:
    return "promoted" if ledger.state("promoted") else ledger.state("role")


def _mark_incomplete(ledger: Ledger) -> None:
    with ledger.writing():
        ledger.set_state("feed_incomplete", "true")


class Feed:
    """The feed topic, and how far this ledger has read it."""

    def __init__(self, cluster: Cluster, writer: WriterThread, status: Status) -> None:
        self._cluster = cluster
        self._writer = writer
        self._status = status
        self.name = cluster.settings.feed_topic
        self.topic = Topic("", {})
        self.next = 0
        self.may_have_missed_claims = False

    async def held(self, *, committed: bool = False) -> range:
        """The offsets that the topic holds."""
        await self._cluster.check_unchanged(self.name, self.topic)
        return (await self._cluster.offsets(self.name, self.topic, committed=committed))[0]

    async def open(self) -> None:
        """Find where to read from, and refuse a feed that this copy cannot catch up from."""
        role, cluster = await self._writer.do(_role), self._cluster
        if role == "backup":
            await self._check_is_the_backups()
        self.topic = await cluster.ensure_topic(self.name, outgoing=True)
        held = await self.held()
        self.next = await self._writer.do(feed_records.start, self.name, self.topic.id, held)
        # The offset after a transaction's last record is its marker, and holds nothing.
        if (self.next and self.next + 1) < held.start:
            if role == "mirror":
                raise Fault(
                    f"the feed {self.name} has lost offsets {self.next} to {held.start - 1}, which "
                    "this mirror needs. Delete the feed, so that the writer sends it again; or "
                    "start the mirror from a newer backup"
                )
            self.may_have_missed_claims = role != "promoted" and bool(self.next)
        self.next = max(self.next, held.start)
        await self.check_whole()

    async def _check_is_the_backups(self) -> None:
        stored = await self._writer.do(StoredOffsets.of, self.name)
        topic, at = await self._cluster.topic(self.name), stored.next.get(0)
        if at is None:
            cause = f"it has never read a feed named {self.name}; is COSTBANK_TOPIC right?"
        elif not topic or topic.id != stored.topic_id:
            cause = f"its feed {self.name} was deleted, or this is another cluster."
        elif (held := (await self._cluster.offsets(self.name, topic))[0]).stop < at:
            cause = f"its feed {self.name} was cut short."
        elif (at and at + 1) < held.start:
            cause = f"offsets {at} to {held.start - 1} of its feed {self.name} have expired."
        else:
            return
        raise Fault(
            f"this backup cannot catch up: {cause} What was recorded after the backup may be "
            "missing. To go on from the backup as it is, run `costbank promote`"
        )

    async def check_whole(self) -> None:
        """Note it if the feed has lost its start, and refuse one that is compacted."""
        held = await self.held()
        try:
            await check_retention(self._cluster, self.name, self._status)
        except Compacted as compacted:
            if held.stop:
                await self._writer.do(_mark_incomplete)
            raise Fault(
                f"{compacted}. Or delete the feed, so that its writer sends it again"
            ) from None
        if held.start:
            await self._writer.do(_mark_incomplete)
        self._status.feed_incomplete = bool(await self._writer.do(Ledger.state, "feed_incomplete"))
        if self._status.feed_incomplete:
            self._status.warn_once(
                "the feed has expired or was compacted, so no new mirror or older backup can catch "
                "up from it. Delete it, and the writer sends it again with unlimited retention",
                topic=self.name,
            )

    async def read(self, end: int | None) -> None:
        """Copy what the ledger lacks: up to an offset, or with none for ever, as a mirror."""
        if end is not None and self.next >= end:
            return

        async def handle(records: Sequence[Any]) -> None:
            await self._cluster.check_unchanged(self.name, self.topic)
            copied = await self._writer.do(feed_records.copy, self.name, records)
            self._status.count("feed", Outcome(accepted=copied))
            await idle({0: records[-1].offset + 1})

        async def idle(positions: dict[int, int]) -> None:
            if positions[0] > self.next:
                self._status.progress()
            self.next = positions[0]
            if end is not None and self.next >= end:
                subscription.end()

        settings = self._cluster.settings
        subscription = Subscription(settings, self.name, {0: self.next}, handle, idle)
        self._status.lag = {0: (await self.held(committed=True)).stop - self.next}
        if end is None:
            log.info("following the feed", topic=self.name, offset=self.next)
            self._status.connected = True
        try:
            await until_first_ends(subscription.run(), self._watch())
        except Fault as fault:
            if await self._writer.do(Ledger.state, "feed_incomplete"):
                raise Fault(f"the feed {self.name} has lost records: {fault}") from None
            raise Fault(
                f"this ledger and its feed {self.name} have diverged: {fault}. Two copies "
                "have taken "
                "events on their own, or the feed has lost records. `costbank salvage` saves what "
                "only this ledger holds, and with --from-feed what only the feed holds. Then "
                "choose which ledger to keep"
            ) from None

    async def _watch(self) -> None:
        for second in count(1):
            await asyncio.sleep(1)
            end = (await self.held(committed=True)).stop
            self._status.lag = {0: max(0, end - self.next)}
            if end <= self.next:
                self._status.progress()
            if not second % _CHECK_SECONDS:
                await self.check_whole()
