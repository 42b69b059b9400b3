"""Keeping the Kafka side running: one session after another, with back-off between them."""

import asyncio
import sqlite3
from contextlib import closing, suppress
from math import inf
from pathlib import Path
from time import monotonic

import structlog
from aiokafka import errors

from costbank.kafka.connection.cluster import (
    OUTAGES,
    Cluster,
    connect,
    reason,
    until_first_ends,
)
from costbank.kafka.connection.retention import UnknownBrokerError
from costbank.kafka.connection.settings import KafkaSettings
from costbank.kafka.feed import claims, progress
from costbank.kafka.feed.copying import ForeignFeed
from costbank.kafka.feed.follower import Feed, missing
from costbank.kafka.feed.publisher import Publisher, lack_of_transactions, publishing
from costbank.kafka.reading import group
from costbank.kafka.reading.consumer import Consumer
from costbank.kafka.reading.continuity import StoredOffsets
from costbank.kafka.reading.dead_letters import send_dead_letters
from costbank.kafka.service_lock import ServiceLock
from costbank.runtime.status import Status
from costbank.runtime.writer_thread import WriterThread
from costbank.usecases.recording.copies import caught_up
from costbank.usecases.recording.roles import READ_ONLY, role
from costbank_events.errors import Conflict, Fault
from costbank_ledger.ledger import Ledger

log = structlog.get_logger()

_FIRST_WAIT, _LONGEST_WAIT = 0.25, 4.0
_QUIET_SECONDS = 60
_ROUTINE_SECONDS = 10
_UNEXPLAINED_IN_A_MINUTE = 3


async def run(settings: KafkaSettings, path: Path, writer: WriterThread, status: Status) -> None:
    """Ends only by raising: with a `CostbankError` that gives the remedy."""
    with closing(ServiceLock(path)) as lock:
        try:
            await _Service(settings, writer, status, lock).run()
        except sqlite3.Error as error:
            raise Fault(
                f"the ledger cannot be written ({error}). If its disk is full, free some space; "
                "then start again. What was not committed is read again from Kafka"
            ) from None


class _Service:
    def __init__(
        self, settings: KafkaSettings, writer: WriterThread, status: Status, lock: ServiceLock
    ) -> None:
        self._settings = settings
        self._writer = writer
        self._status = status
        self._lock = lock
        self._failed = self._complained = -inf
        self._lack = ""
        """Why the broker's transactions did not work when they were last tried."""

    async def run(self) -> None:
        status, wait = self._status, _FIRST_WAIT
        unexplained: list[float] = []
        while True:
            is_fenced = await self._writer.do(role) == "fenced"
            if is_fenced != (status.state == "fenced"):
                status.enter("fenced" if is_fenced else "catching_up")
                if is_fenced:
                    log.error(f"fenced: {READ_ONLY['fenced']}")
            failure = None
            try:
                async with connect(self._settings) as cluster:
                    await self._session(cluster)
            except claims.WriterReplaced as replaced:
                await self._give_way(replaced.claim)
            except Conflict:
                # Another process has changed the ledger's role.
                if not await self._writer.do(role):
                    raise
            except UnknownBrokerError as error:
                unexplained = [at for at in unexplained if monotonic() - at < 60] + [monotonic()]
                if len(unexplained) >= _UNEXPLAINED_IN_A_MINUTE:
                    raise Fault(f"{error.args[0]}. The broker's log gives the cause") from None
            except OUTAGES as error:
                failure = error
            wait = _FIRST_WAIT if status.state == "ok" else min(2 * wait, _LONGEST_WAIT)
            if status.state == "ok":
                status.enter("reconnecting")
            if failure and not is_fenced:
                await self._note_failure(failure)
            await asyncio.sleep(wait)

    async def _note_failure(self, error: Exception) -> None:
        """One alone is routine: a new leader, say, or a transactional id that has lapsed."""
        status, before, self._failed = self._status, self._failed, monotonic()
        if self._failed - before > _ROUTINE_SECONDS and not isinstance(error, TimeoutError):
            log.info("starting again from the stored offsets", reason=reason(error))
            return
        if status.state == "reconnecting" or self._failed - self._complained > _QUIET_SECONDS:
            self._complained, servers = self._failed, self._settings.servers
            log.warning("waiting for the broker", servers=servers, reason=reason(error))
        # A copied file takes no write until the feed has said whether it may.
        is_in_doubt = not await self._writer.do(role) and not await self._writer.do(
            claims.may_claim_at_once
        )
        status.enter("catching_up" if is_in_doubt else "waiting_for_broker")

    async def _while_role(self, name: str) -> None:
        while await self._writer.do(role) == name:
            await asyncio.sleep(0.5)

    async def _give_way(self, claim: claims.Claim) -> None:
        is_mirror = await self._writer.do(claims.give_up) == "mirror"
        log.warning(
            "another copy is the writer"
            + ", so this one is now a read-only mirror. `costbank promote` makes it the writer"
            * is_mirror,
            host=claim.get("host"),
            since=claim.get("since"),
        )

    async def _session(self, cluster: Cluster) -> None:
        writer, status = self._writer, self._status
        feed, consumer = Feed(cluster, writer, status), Consumer(cluster, writer, status)
        own = await writer.do(role)
        try:
            if own == "mirror":
                await self._follow(cluster, feed)
            elif own == "fenced":
                await until_first_ends(feed.follow_tokens(), self._while_role(own))
            elif self._lock.take():
                await self._write(cluster, feed, consumer)
            elif not own:
                await until_first_ends(consumer.run(), self._until_locked())
        except ForeignFeed as foreign:
            if status.acks_from_feed or own == "mirror":
                raise Fault(str(foreign)) from None
            status.warn_once(
                "the feed belongs to another ledger, so this one has no mirrors. "
                "For a copy with the same roots, serve a new file with --mirror",
                topic=feed.name,
            )
            await writer.do(caught_up)
            name = f"{self._settings.group}-{(await writer.do(Ledger.state, 'ledger_id'))[:8]}"
            commits = group.commit_offsets(cluster, name, status)
            await until_first_ends(
                consumer.run(), send_dead_letters(cluster, writer, status), commits
            )

    async def _until_locked(self) -> None:
        while not self._lock.take():
            await asyncio.sleep(1)

    async def _follow(self, cluster: Cluster, feed: Feed) -> None:
        await feed.open()
        await feed.check_whole()
        if not (await feed.held()).stop:
            self._status.warn_once(
                "no writer has used this feed yet. Is COSTBANK_TOPIC right?", topic=feed.name
            )
        listening = group.listen_for_writer(cluster, self._status)
        await until_first_ends(feed.follow(), listening, self._while_role("mirror"))
        log.info("this mirror has been promoted")

    async def _write(self, cluster: Cluster, feed: Feed, consumer: Consumer) -> None:
        writer, status = self._writer, self._status
        await self._check_topic(cluster)
        # A copy must not take a write of its own before it has all that the feed holds.
        if not await writer.do(claims.is_writer):
            status.enter("catching_up")
        await feed.open()
        await feed.check_whole()
        await feed.catch_up()
        lack = await self._lack_of_transactions(cluster)
        is_in_doubt = feed.gap and not await writer.do(Ledger.state, "promoted")
        after = None
        if is_in_doubt or not await writer.do(claims.may_claim_at_once):
            after = await self._outwait_the_writer(cluster, feed)
        if feed.gap:
            log.warning(f"{missing(feed.gap)}, if another has been the writer meanwhile")
        status.offsets = (await writer.do(StoredOffsets.of, self._settings.topic)).next

        async def as_writer() -> None:
            claiming = publishing(cluster, writer, feed, transactions=not lack, after=after)
            async with claiming as publisher:
                await writer.do(caught_up)
                letters = send_dead_letters(cluster, writer, status)
                await until_first_ends(
                    _consume(consumer, publisher), publisher.run(status), letters
                )

        jobs = [as_writer(), group.commit_offsets(cluster, self._settings.group, status)]
        await until_first_ends(*jobs, *([self._until_transactions(cluster)] if lack else []))

    async def _check_topic(self, cluster: Cluster) -> None:
        """On another topic's feed a write would be confirmed, and no mirror would get it."""
        read = await self._writer.do(progress.feeds_read_by)
        is_other = self._status.acks_from_feed and read and read[0] != self._settings.topic
        is_meant = self._settings.topic in read or not await self._writer.do(claims.is_writer)
        if is_other and not is_meant and await cluster.topic(f"{read[0]}.accepted"):
            raise Fault(
                f"this ledger's feed is {read[0]}.accepted, and COSTBANK_TOPIC is "
                f"{self._settings.topic}. If it is to move there, serve it once with "
                "COSTBANK_ACK=ledger, and then start new mirrors"
            )

    async def _outwait_the_writer(self, cluster: Cluster, feed: Feed) -> claims.Claim:
        """Gives the claim of the writer that is gone."""
        self._status.enter("catching_up")
        last, is_alive = await self._writer.do(claims.latest), False
        log.info("checking that the writer is gone", seconds=group.WATCH_SECONDS)
        # A broker that is too small for transactions may be too small for groups.
        with suppress(*([errors.CoordinatorNotAvailableError] if self._lack else [])):
            is_alive = await group.is_writer_alive(cluster)
        await feed.catch_up()
        if (found := await self._writer.do(claims.latest)) != last or is_alive:
            raise claims.WriterReplaced(found)
        log.warning("no writer was seen, so this copy takes over and fences the old one")
        return last

    async def _lack_of_transactions(self, cluster: Cluster) -> str:
        if await self._writer.do(progress.is_transactional):
            self._lack = ""
        elif not self._lack and (lack := await lack_of_transactions(cluster)):
            self._lack = lack
            self._status.warn_once(
                "running without Kafka's transactions. One writer is safe so, but Kafka cannot "
                "fence it, so do not promote a mirror or start a backup while it may be running",
                cause=lack,
            )
        return self._lack

    async def _until_transactions(self, cluster: Cluster) -> None:
        while self._lack:
            await asyncio.sleep(_ROUTINE_SECONDS)
            self._lack = await lack_of_transactions(cluster)
        log.info("the broker's transactions work now, and are used from here on")


async def _consume(consumer: Consumer, publisher: Publisher) -> None:
    try:
        await consumer.run()
    except Fault:
        # Mirrors should know of the stop, and hold all that came before it.
        with suppress(asyncio.CancelledError):
            await publisher.drained()
        raise
