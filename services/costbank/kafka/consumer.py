"""Consuming producers' events into the ledger, and refusing to pass over any."""

import asyncio
from collections.abc import Sequence
from time import monotonic
from typing import Any

import structlog

from costbank.kafka.cluster import Cluster, Topic
from costbank.kafka.subscription import Subscription, Unreadable, bounds
from costbank.status import Status
from costbank.usecases.recording import actor
from costbank.usecases.recording.messages import receive
from costbank.writer_thread import WriterThread
from costbank_events.errors import Fault, Refusal
from costbank_ledger.ledger import Ledger, timestamp
from costbank_ledger.offsets import Offsets
from costbank_ledger.rejects import Message, Rejects

log = structlog.get_logger()

_STUCK_SECONDS = 120
_LOG_SECONDS = 10
_RESUME = "then run `costbank resume`, which records the gap and reads on"


class Changed(ConnectionError):
    """The topic is no longer as it was when reading began. A new session finds out how."""


def _stored(ledger: Ledger, topic: str) -> tuple[str, dict[int, int]]:
    offsets = Offsets(ledger, topic)
    with ledger.reading():
        return offsets.topic_id(), offsets.next()


def _advance(ledger: Ledger, topic: str, topic_id: str, positions: dict[int, int]) -> None:
    with ledger.writing():
        Offsets(ledger, topic).advance(topic_id, positions)


def _is_another(
    topic: Topic, topic_id: str, stored: dict[int, int], held: dict[int, range]
) -> bool:
    if topic_id and topic.id and topic_id != topic.id:
        return True
    return any(
        number not in held or offset > held[number].stop for number, offset in stored.items()
    )


class Consumer:
    """One session: it lasts until the broker is lost or the topic changes."""

    def __init__(self, cluster: Cluster, writer: WriterThread, status: Status) -> None:
        self._cluster = cluster
        self._writer = writer
        self._status = status
        self._name = cluster.settings.topic
        self._topic = Topic("", [])
        self._read: dict[int, int] = {}
        self._ends: dict[int, int] = {}
        self._moved = monotonic()
        self._logged = 0.0
        self._is_idle = False

    async def run(self) -> None:
        await self._check_continuity()
        settings = self._cluster.settings
        subscription = Subscription(settings, self._name, self._read, self._handle, self._idle)
        log.info("consuming", topic=self._name, offsets=self._read)
        self._status.connected = True
        self._status.progress()
        try:
            await watched(subscription.run(), self._watch(subscription))
        except Unreadable as error:
            raise Fault(
                f"a partition of {self._name} cannot be read ({error}). The ledger has read up to "
                f"{_listed(self._read)}. Install the missing codec, or repair the partition. If "
                "its records are lost, `costbank resume --skip PARTITION:OFFSET` records the gap"
            ) from None

    async def _check_continuity(self) -> None:
        cluster, name = self._cluster, self._name
        topic_id, stored = await self._writer.do(_stored, name)
        gone = f"Have the producers send again whatever was not read, {_RESUME}"
        if stored and not await cluster.topic(name):
            raise Fault(f"the topic {name} was deleted, or this is another cluster. {gone}")
        self._topic = topic = await cluster.ensure_topic(name)
        if await cluster.is_compacted(name):
            raise Fault(
                f"the topic {name} is compacted, so Kafka drops all but the last event of each "
                "book. Set its cleanup.policy to delete"
            )
        held = await bounds(cluster.settings, name, topic.partitions)
        if _is_another(topic, topic_id, stored, held):
            raise Fault(
                f"the topic {name} was recreated or cut short: it is not the one that the ledger "
                f"has read up to {_listed(stored)}. {gone}"
            )
        self._read = {number: stored.get(number, 0) for number in held}
        for number, offsets in held.items():
            if self._read[number] < offsets.start:
                raise Fault(
                    f"offsets {self._read[number]} to {offsets.start - 1} of {name}, partition "
                    f"{number}, expired unread. {gone}"
                )
        self._ends = {number: offsets.stop for number, offsets in held.items()}
        self._note_lag()
        if self._read != stored:
            await self._writer.do(_advance, name, topic.id, self._read)

    async def _check_unchanged(self) -> None:
        if await self._cluster.topic(self._name) != self._topic:
            raise Changed(f"the topic {self._name} has changed")

    async def _handle(self, records: Sequence[Any]) -> None:
        self._is_idle = False
        # Asked after the fetch, so the records are known to come from the topic of the offsets.
        await self._check_unchanged()
        received = await self._writer.do(receive, self._name, self._topic.id, records)
        self._read = received.offsets
        self._moved = monotonic()
        self._status.count("kafka", received.outcome, len(received.rejected))
        self._status.progress()
        self._note_lag()
        if (outcome := received.outcome).accepted:
            log.info(
                "written",
                by=actor.kafka(self._name),
                events=outcome.accepted,
                positions=outcome.positions,
            )
        for origin, reason in received.rejected:
            log.warning("rejected", origin=origin, reason=reason)
        if self._moved - self._logged > _LOG_SECONDS:
            self._logged = self._moved
            counts = {what: n for (what, door), n in self._status.counts.items() if door == "kafka"}
            log.info("progress", **counts, lag=sum(self._status.lag.values()))

    async def _idle(self, positions: dict[int, int]) -> None:
        """Transaction markers and aborted records move the position and deliver nothing."""
        self._is_idle = True
        if any(offset > self._read[number] for number, offset in positions.items()):
            await self._check_unchanged()
            await self._writer.do(_advance, self._name, self._topic.id, positions)
            self._read, self._moved = positions, monotonic()
            self._note_lag()

    def _note_lag(self) -> None:
        self._status.lag = {n: max(0, end - self._read[n]) for n, end in self._ends.items()}

    async def _watch(self, subscription: Subscription) -> None:
        while True:
            await asyncio.sleep(1)
            await self._check_unchanged()
            self._ends |= await subscription.end_offsets()
            self._note_lag()
            if not any(self._status.lag.values()):
                self._moved = monotonic()
                self._status.progress()
            elif self._is_idle and monotonic() - self._moved > _STUCK_SECONDS:
                raise Unreadable(f"the broker has delivered nothing for {_STUCK_SECONDS} seconds")


async def watched(*jobs: Any) -> None:
    """Run coroutines until one of them ends, and end as it did."""
    tasks = [asyncio.ensure_future(job) for job in jobs]
    try:
        await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
        first = next(task for task in tasks if task.done())
    finally:
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)
    first.result()


def _listed(offsets: dict[int, int]) -> str:
    return ", ".join(f"partition {number} offset {offset}" for number, offset in offsets.items())


async def resume(cluster: Cluster, ledger: Ledger, skip: dict[int, int]) -> list[str]:
    """Move the stored offsets past what is lost. Each gap is kept as a rejected message."""
    name = cluster.settings.topic
    topic = await cluster.ensure_topic(name)
    held = await bounds(cluster.settings, name, topic.partitions)
    with ledger.writing():
        offsets, gaps = Offsets(ledger, name), []
        stored = offsets.next()
        if _is_another(topic, offsets.topic_id(), stored, held):
            gaps.append(f"the topic was replaced; all that followed {_listed(stored)} is unread")
            offsets.forget()
            stored = {}
        for number, offset in skip.items():
            if number not in held or not stored.get(number, 0) < offset <= held[number].stop:
                raise Refusal(f"{number}:{offset} is not an offset of {name} that lies ahead")
        starts = {n: max(stored.get(n, 0), span.start, skip.get(n, 0)) for n, span in held.items()}
        for number, start in starts.items():
            if (first := stored.get(number, 0)) < start:
                gaps.append(f"offsets {first} to {start - 1} of partition {number} were never read")
        offsets.advance(topic.id, starts)
        for gap in gaps:
            Rejects(ledger).add(
                Message(f"{name}, {timestamp()}: {gap}", None, None, ()), "", Refusal(gap)
            )
    return gaps
