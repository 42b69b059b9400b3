"""Consuming producers' events into the ledger, and refusing to pass over any."""

import asyncio
from collections import Counter
from collections.abc import Sequence
from time import monotonic
from typing import Any

import structlog
from aiokafka import errors

from costbank.kafka.connection.cluster import Cluster, Topic, until_first_ends
from costbank.kafka.connection.retention import Compacted, check_retention
from costbank.kafka.connection.subscription import Subscription, UnreadableRecords
from costbank.kafka.reading.continuity import (
    RecordsLost,
    StoredOffsets,
    check_continuity,
    check_no_holes,
    digest_of,
    listed,
)
from costbank.runtime.status import Status
from costbank.runtime.writer_thread import WriterThread
from costbank.usecases.recording import actor
from costbank.usecases.recording.messages import receive
from costbank_events.errors import Fault
from costbank_ledger.ledger import Ledger, timestamp
from costbank_ledger.offsets import Offsets

log = structlog.get_logger()

# Each takes half a second. They are counted, and not timed, since the ledger may keep us waiting.
_EMPTY_POLLS = 240
_LOG_SECONDS = 10
_NOTE_SECONDS = 10
_SETTLE_SECONDS = 2


def _advance(ledger: Ledger, topic: str, topic_id: str, positions: dict[int, int]) -> None:
    with ledger.writing():
        Offsets(ledger, topic).advance(topic_id, positions)


def _store_stop(ledger: Ledger, topic: str, lost: RecordsLost) -> None:
    with ledger.writing():
        offsets = Offsets(ledger, topic)
        # The first cause stands, since `resume` records the gap by its kind.
        if not offsets.stop():
            offsets.decide(stop={"kind": lost.kind, "message": str(lost)})


def _note(ledger: Ledger, topic: str, ends: dict[int, int], is_caught_up: bool) -> None:
    """For a filing that cannot ask the broker itself."""
    with ledger.writing():
        when = {"caught_up": timestamp()} if is_caught_up else {}
        ledger.update_state("consumer", topic=topic, ends=ends, **when)


class Consumer:
    """One session: it lasts until the broker is lost or the topic changes."""

    def __init__(self, cluster: Cluster, writer: WriterThread, status: Status) -> None:
        self._cluster = cluster
        self._writer = writer
        self._status = status
        self._name = cluster.settings.topic
        self._topic = Topic(self._name, "", {})
        self._read: dict[int, int] = {}
        self._ends: dict[int, int] = {}
        self._readable: dict[int, range] = {}
        self._holes_before: dict[int, int] = {}
        self._empty_polls = 0
        self._logged = 0.0

    async def run(self) -> None:
        stored = await self._writer.do(StoredOffsets.of, self._name)
        try:
            if stored.stop:
                await check_continuity(self._cluster, stored)  # it may have more to say by now
                raise Fault(stored.stop["message"])
            await self._start(stored)
            await self._consume()
        except RecordsLost as lost:
            await self._writer.do(_store_stop, self._name, lost)
            raise
        except (
            UnreadableRecords,
            errors.UnsupportedCodecError,
            errors.CorruptRecordException,
        ) as error:
            raise Fault(
                f"a partition of {self._name} cannot be read ({error}). The ledger has read up to "
                f"{listed(self._read or stored.next)}. Install the missing codec, or repair the "
                "partition. If its records are lost, `costbank resume --skip PARTITION:OFFSET` "
                "records the gap"
            ) from None

    async def _start(self, stored: StoredOffsets) -> None:
        try:
            self._topic, held = await check_continuity(self._cluster, stored)
        except RecordsLost:
            # A broker that has just taken over may be behind for a moment, and a stop is lasting.
            await asyncio.sleep(_SETTLE_SECONDS)
            self._topic, held = await check_continuity(self._cluster, stored)
        self._read = {number: stored.next.get(number, 0) for number in held}
        self._ends = {number: offsets.stop for number, offsets in held.items()}
        self._holes_before = stored.holes_before
        self._note_lag()
        await self._check_retention()
        if self._read != stored.next:
            await self._writer.do(_advance, self._name, self._topic.id, self._read)

    async def _check_retention(self) -> None:
        try:
            await check_retention(self._cluster, self._name, self._status)
        except Compacted as compacted:
            if any(self._status.lag.values()):
                raise RecordsLost("compacted", str(compacted)) from None
            raise

    async def _consume(self) -> None:
        subscription = Subscription(
            self._cluster, self._topic, self._read, self._handle, self._idle
        )
        log.info("consuming", topic=self._name, offsets=self._read)
        self._status.enter("ok")
        await until_first_ends(subscription.run(), self._watch(), self._keep_notes())

    async def _check_reached(self, positions: dict[int, int], counts: Counter[int]) -> None:
        # Asked after the fetch, so the records are known to come from the topic of the offsets.
        await self._cluster.check_unchanged(self._topic)
        for number, end in positions.items():
            if end - self._read[number] > counts[number]:
                first = max(self._read[number], self._holes_before.get(number, 0))
                await check_no_holes(self._cluster, self._topic, number, range(first, end))

    async def _handle(self, records: Sequence[Any]) -> None:
        self._empty_polls = 0
        last = {record.partition: record for record in records}
        ends = {number: record.offset + 1 for number, record in last.items()}
        await self._check_reached(ends, Counter(record.partition for record in records))
        digests = {number: digest_of(record) for number, record in last.items()}
        received = await self._writer.do(receive, self._name, self._topic.id, records, digests)
        self._read = received.offsets
        self._status.count("kafka", received.outcome, len(received.rejected))
        self._status.progress()
        self._note_lag()
        if (outcome := received.outcome).accepted:
            by = actor.kafka(self._name)
            log.info("written", by=by, events=outcome.accepted, positions=outcome.positions)
        for origin, reason in received.rejected:
            log.warning("rejected", origin=origin, reason=reason)
        if monotonic() - self._logged > _LOG_SECONDS:
            self._logged = monotonic()
            counts = {
                what: n for (what, route), n in self._status.counts.items() if route == "kafka"
            }
            log.info("progress", **counts, lag=sum(self._status.lag.values()))

    async def _idle(self, positions: dict[int, int]) -> None:
        """Transaction markers and aborted records move the position and deliver nothing."""
        if any(offset > self._read[number] for number, offset in positions.items()):
            await self._check_reached(positions, Counter())
            await self._writer.do(_advance, self._name, self._topic.id, positions)
            self._read = {number: max(at, self._read[number]) for number, at in positions.items()}
            self._note_lag()
        is_due = any(span.stop > self._read[number] for number, span in self._readable.items())
        self._empty_polls = self._empty_polls + 1 if is_due else 0
        if self._empty_polls > _EMPTY_POLLS:
            raise UnreadableRecords(
                f"the broker has delivered nothing for {_EMPTY_POLLS // 2} seconds"
            )

    def _note_lag(self) -> None:
        self._status.offsets = self._read
        self._status.lag = {n: max(0, end - self._read[n]) for n, end in self._ends.items()}

    async def _watch(self) -> None:
        cluster = self._cluster
        while True:
            await asyncio.sleep(1)
            await cluster.check_unchanged(self._topic)
            # Lag counts what waits behind an open transaction too.
            held = await cluster.offsets(self._topic)
            self._ends = {number: offsets.stop for number, offsets in held.items()}
            self._note_lag()
            if any(self._status.lag.values()):
                self._readable = await cluster.offsets(self._topic, committed=True)
            else:
                self._status.progress()

    async def _keep_notes(self) -> None:
        while True:
            is_caught_up = not any(self._status.lag.values())
            await self._writer.do(_note, self._name, self._ends, is_caught_up)
            for _ in range(_NOTE_SECONDS):
                await asyncio.sleep(1)
                if is_caught_up == any(self._status.lag.values()):
                    break
            else:
                await self._check_retention()
