"""Reading the feed: a topic of what the ledger accepted, in order, as the stored bytes.

Mirrors follow it. The ledger's own service reads it before it takes anything else, which is
how a restored backup gets back the very events, times and filings that it lacks. Positions
make it safe to send an event twice, and impossible to miss one.
"""

import asyncio
from collections.abc import Sequence
from itertools import count
from time import time
from typing import Any

import structlog

from costbank.kafka.connection.cluster import Cluster, Topic, until_first_ends
from costbank.kafka.connection.retention import Compacted, check_retention
from costbank.kafka.feed import copying, progress
from costbank.kafka.feed.records import Reader
from costbank.runtime.status import Status
from costbank.runtime.writer_thread import WriterThread
from costbank.usecases.recording.book_writer import Outcome
from costbank.usecases.recording.roles import role
from costbank_events.errors import Fault
from costbank_ledger.ledger import Ledger

log = structlog.get_logger()

_CHECK_SECONDS = 10


def _follows_as(ledger: Ledger) -> str:
    """The role of a copy that nobody has asked to become the writer as it is."""
    return "" if ledger.state("promoted") else role(ledger)


def missing(gap: str) -> str:
    return f"{gap}. Events, filings and revocations of tokens may be missing from this copy"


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
        self.topic = Topic(self.name, "", {})
        self.next = 0
        self.gap = ""
        """Why this copy may lack what the feed once held."""

    async def held(self, *, committed: bool = False) -> range:
        """The offsets that the topic holds."""
        await self._cluster.check_unchanged(self.topic)
        return (await self._cluster.offsets(self.topic, committed=committed))[0]

    async def open(self) -> None:
        """Find where to read from. A mirror or a backup stops at a gap that stays open."""
        writer, cluster = self._writer, self._cluster
        topic, own = await cluster.topic(self.name), await writer.do(_follows_as)
        found = (topic.id, (await cluster.offsets(topic))[0]) if topic else ("", None)
        self.gap = await writer.do(progress.gap, self.name, *found)
        if own == "backup" and not await writer.do(progress.feeds_read_by):
            self.gap = f"this backup has never read the feed {self.name}; see COSTBANK_TOPIC"
        if not (self.gap and own == "backup"):
            self.topic = await cluster.ensure_topic(self.name, outgoing=True)
            held = await self.held()
            self.next = await writer.do(progress.start, self.name, self.topic.id, held)
            if own == "mirror":  # a writer fills a new feed from the start
                self.gap = progress.expired(self.name, self.next, held)
            self.next = max(self.next, held.start)
        if self.gap and own in ("mirror", "backup"):
            raise Fault(
                f"{missing(self.gap)}. Start from a newer backup, or have the writer fill a new "
                "feed. To go on from this copy as it is, run `costbank promote`"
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

    async def pass_markers(self, end: int) -> bool:
        """Go on towards an offset, over what holds nothing. False if a record is in the way."""
        while self.next < end:
            records, after = await self._cluster.fetch(self.topic, 0, self.next)
            if records and records[0].offset < end:
                return False
            if after <= self.next:
                break
            self.next = min(after, end)
        return True

    async def catch_up(self, *, committed: bool = True) -> None:
        """Copy what the ledger lacks. Without `committed`, an open transaction is waited for."""
        start, end = self.next, (await self.held(committed=committed)).stop
        if not await self.pass_markers(end) or self.next < end:
            await self._read(end)
        elif self.next > start:
            await self._writer.do(progress.reached, self.name, self.next)

    async def follow(self) -> None:
        """For as long as the session lasts, as a mirror."""
        log.info("following the feed", topic=self.name, offset=self.next)
        self._status.enter("ok")
        await self._read(None)

    async def follow_tokens(self) -> None:
        """As a fenced writer, which takes no more events, and must still learn of revocations."""
        from costbank.kafka.connection.subscription import Subscription  # slow to import

        if not (topic := await self._cluster.topic(self.name)):
            return
        reader, held = Reader(), (await self._cluster.offsets(topic))[0]
        start = await self._writer.do(progress.read_up_to, self.name, topic.id, held) or 0

        async def handle(fetched: Sequence[Any]) -> None:
            if changes := [each for each in reader.whole(fetched) if each.note == "change"]:
                await self._writer.do(copying.copy_tokens, changes)

        async def idle(_: dict[int, int]) -> None:
            await self._cluster.check_unchanged(topic)

        await Subscription(self._cluster, topic, {0: max(start, held.start)}, handle, idle).run()

    async def _read(self, end: int | None) -> None:
        from costbank.kafka.connection.subscription import Subscription  # slow to import

        status, reader = self._status, Reader()

        def move_to(offset: int) -> None:
            self.next = offset
            status.progress()
            if end is not None and offset >= end:
                subscription.end()

        async def handle(fetched: Sequence[Any]) -> None:
            await self._cluster.check_unchanged(self.topic)
            if records := list(reader.whole(fetched)):
                copied = await self._writer.do(copying.copy, self.name, records)
                status.count("feed", Outcome(accepted=copied))
            status.heard = max(status.heard, min(time(), fetched[-1].timestamp / 1000))
            move_to(fetched[-1].offset + 1)

        async def idle(positions: dict[int, int]) -> None:
            if positions[0] > self.next:
                if not reader.parts:
                    await self._writer.do(progress.reached, self.name, positions[0])
                move_to(positions[0])

        subscription = Subscription(self._cluster, self.topic, {0: self.next}, handle, idle)
        status.lag = {0: (await self.held(committed=True)).stop - self.next}
        try:
            await until_first_ends(subscription.run(), self._watch(is_mirror=end is None))
        except Fault as fault:
            if self.gap or await self._writer.do(Ledger.state, "feed_incomplete"):
                cause = self.gap or f"the feed {self.name} has lost records"
                raise Fault(
                    f"{cause}, so this copy cannot catch up: {fault}. `costbank salvage` saves "
                    "what only this copy holds; then start from a backup of the writer"
                ) from None
            raise Fault(
                f"this ledger and its feed {self.name} have diverged: {fault}. Two copies have "
                "taken events on their own, or the feed has lost records. `costbank salvage` saves "
                "what only this ledger holds, and with --from-feed what only the feed holds. Then "
                "choose which ledger to keep"
            ) from None

    async def _watch(self, *, is_mirror: bool) -> None:
        for second in count(1):
            await asyncio.sleep(1)
            end = (await self.held(committed=True)).stop
            self._status.lag = {0: max(0, end - self.next)}
            if end <= self.next:
                self._status.progress()
            if is_mirror and not second % _CHECK_SECONDS:
                await self.check_whole()
