"""Keeping the Kafka side running: one session after another, with back-off between them."""

import asyncio
import sqlite3
from collections.abc import Callable
from contextlib import closing, suppress
from pathlib import Path
from time import monotonic

import structlog
from aiokafka import errors

from costbank.kafka.connection.cluster import (
    OUTAGES,
    Cluster,
    TopicChanged,
    connect,
    reason,
    until_first_ends,
)
from costbank.kafka.connection.retention import UnknownBrokerError
from costbank.kafka.connection.settings import KafkaSettings
from costbank.kafka.feed import claims
from costbank.kafka.feed.feed_records import ForeignFeed
from costbank.kafka.feed.follower import Feed
from costbank.kafka.feed.publisher import Publisher, publishing
from costbank.kafka.reading import group
from costbank.kafka.reading.consumer import Consumer
from costbank.kafka.reading.continuity import StoredOffsets
from costbank.kafka.reading.dead_letters import send_dead_letters
from costbank.runtime.status import Status
from costbank.runtime.writer_thread import WriterThread
from costbank.usecases.recording.copies import caught_up
from costbank.usecases.recording.intake import is_fenced, is_mirror
from costbank_events.errors import Conflict, Fault
from costbank_ledger.ledger import Ledger, create_private, is_busy

log = structlog.get_logger()

_FIRST_WAIT, _LONGEST_WAIT = 0.25, 4.0
_QUIET_SECONDS = 60
_UNEXPLAINED_IN_A_MINUTE = 3
# A timeout of the transaction is reported as fencing too. Only the feed tells the two apart.
_START_AGAIN = (
    TopicChanged,
    errors.OffsetOutOfRangeError,
    errors.ProducerFenced,
    errors.InvalidProducerEpoch,
)


async def run(settings: KafkaSettings, path: Path, writer: WriterThread, status: Status) -> None:
    """Ends only by raising: with a `CostbankError` that gives the remedy."""
    create_private(lock_file := path.with_name(f"{path.name}-service"))
    with closing(sqlite3.connect(lock_file, timeout=0, isolation_level=None)) as lock:
        try:
            await _Service(settings, writer, status, lock).run()
        except sqlite3.Error as error:
            raise Fault(
                f"the ledger cannot be written ({error}). If its disk is full, free some space; "
                "then start again. What was not committed is read again from Kafka"
            ) from None


class _Service:
    def __init__(
        self,
        settings: KafkaSettings,
        writer: WriterThread,
        status: Status,
        lock: sqlite3.Connection,
    ) -> None:
        self._settings = settings
        self._writer = writer
        self._status = status
        self._lock = lock

    async def run(self) -> None:
        status, wait, complained = self._status, _FIRST_WAIT, -float(_QUIET_SECONDS)
        unexplained: list[float] = []
        while True:
            await self._while_fenced()
            try:
                async with connect(self._settings) as cluster:
                    await self._session(cluster)
            except _START_AGAIN as change:
                log.info("starting again from the stored offsets", reason=str(change))
            except claims.WriterReplaced as replaced:
                await self._give_way(replaced.args[0])
            except Conflict:
                # Another process has changed the ledger's role.
                if not await self._writer.do(Ledger.state, "role"):
                    raise
            except UnknownBrokerError as error:
                unexplained = [at for at in unexplained if monotonic() - at < 60] + [monotonic()]
                if len(unexplained) >= _UNEXPLAINED_IN_A_MINUTE:
                    raise Fault(f"{error.args[0]}. The broker's log gives the cause") from None
            except OUTAGES as error:
                status.feed_checked.set()
                if status.connected or monotonic() - complained > _QUIET_SECONDS:
                    complained, servers = monotonic(), self._settings.servers
                    log.warning("waiting for the broker", servers=servers, reason=reason(error))
            wait = _FIRST_WAIT if status.connected else min(2 * wait, _LONGEST_WAIT)
            status.connected = False
            await asyncio.sleep(wait)

    async def _while(self, holds: Callable[[Ledger], bool]) -> None:
        while await self._writer.do(holds):
            await asyncio.sleep(0.5)

    async def _while_fenced(self) -> None:
        if await self._writer.do(is_fenced):
            self._status.fenced, self._status.catching_up = True, False
            self._status.feed_checked.set()
            log.error(
                "fenced: another copy has become the writer, so this one takes no more events. "
                "`costbank salvage` saves any that only this one holds"
            )
            await self._while(is_fenced)
            self._status.fenced = False

    async def _give_way(self, claim: claims.Claim) -> None:
        def was_writable(ledger: Ledger) -> bool:
            return claims.is_writer(ledger) or bool(ledger.state("promoted"))

        role = "fenced" if await self._writer.do(was_writable) else "mirror"
        await self._writer.do(claims.give_up, role)
        log.warning(
            "another copy is the writer"
            + ", so this one is now a read-only mirror. `costbank promote` makes it the writer"
            * (role == "mirror"),
            host=claim.get("host"),
            since=claim.get("since"),
        )

    def _has_lock(self, _: object = None) -> bool:
        """Of several services on one file, one writes the feed. The others would only fence it."""
        try:
            if not self._lock.in_transaction:
                self._lock.execute("BEGIN EXCLUSIVE")
        except sqlite3.OperationalError as error:
            if not is_busy(error):
                raise
        return self._lock.in_transaction

    async def _session(self, cluster: Cluster) -> None:
        writer, status = self._writer, self._status
        feed, consumer = Feed(cluster, writer, status), Consumer(cluster, writer, status)
        try:
            if await writer.do(is_mirror):
                self._ready()
                await feed.open()
                if not (await feed.held()).stop:
                    status.warn_once(
                        "no writer has used this feed yet. Is COSTBANK_TOPIC right?",
                        topic=feed.name,
                    )
                await until_first_ends(feed.read(None), self._while(is_mirror))
                log.info("this mirror has been promoted")
            elif self._has_lock():
                await self._write(cluster, feed, consumer)
            elif not await writer.do(Ledger.state, "role"):
                self._ready()
                await until_first_ends(consumer.run(), self._until_locked())
        except ForeignFeed:
            if status.acks_from_feed or await writer.do(is_mirror):
                raise Fault(
                    f"{feed.name} is the feed of another ledger than this one. Check "
                    "COSTBANK_LEDGER and COSTBANK_TOPIC"
                ) from None
            status.warn_once(
                "the feed belongs to another ledger, so this one has no mirrors. "
                "For a copy with the same roots, serve a new file with --mirror",
                topic=feed.name,
            )
            await writer.do(caught_up)
            self._ready()
            own = f"{self._settings.group}-{(await writer.do(Ledger.state, 'ledger_id'))[:8]}"
            commits = group.commit_offsets(cluster, own, status)
            await until_first_ends(
                consumer.run(), send_dead_letters(cluster, writer, status), commits
            )

    def _ready(self) -> None:
        self._status.catching_up = False
        self._status.feed_checked.set()

    async def _until_locked(self) -> None:
        while not self._has_lock():
            await asyncio.sleep(1)

    async def _write(self, cluster: Cluster, feed: Feed, consumer: Consumer) -> None:
        writer, status = self._writer, self._status
        # A copy must not take a write of its own before it has all that the feed holds.
        status.catching_up = not await writer.do(claims.is_writer)
        try:
            await feed.open()
            await feed.read((await feed.held(committed=True)).stop)
            after = None
            if feed.may_have_missed_claims or not await writer.do(claims.may_claim_at_once):
                after = await writer.do(claims.latest)
                log.info("checking that the writer is gone", seconds=group.WATCH_SECONDS)
                is_alive = await group.is_writer_alive(cluster)
                await feed.read((await feed.held(committed=True)).stop)
                if is_alive or after != await writer.do(claims.latest):
                    raise claims.WriterReplaced(await writer.do(claims.latest))
                log.warning("no writer was seen, so this copy takes over and fences the old one")
        except OUTAGES:
            status.catching_up = not await writer.do(claims.may_claim_at_once)
            raise
        status.offsets = (await writer.do(StoredOffsets.of, self._settings.topic)).next

        async def as_writer() -> None:
            async with publishing(cluster, writer, feed, after) as publisher:
                await writer.do(caught_up)
                self._ready()
                letters = send_dead_letters(cluster, writer, status)
                await until_first_ends(
                    _consume(consumer, publisher), publisher.run(status), letters
                )

        await until_first_ends(
            as_writer(), group.commit_offsets(cluster, self._settings.group, status)
        )


async def _consume(consumer: Consumer, publisher: Publisher) -> None:
    try:
        await consumer.run()
    except Fault:
        # Mirrors should know of the stop, and hold all that came before it.
        with suppress(asyncio.CancelledError):
            await publisher.drained()
        raise
