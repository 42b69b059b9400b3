"""Reading a whole topic from given offsets, through a FastStream batch subscriber.

It joins no consumer group: the ledger holds the offsets, and every partition is assigned here.
So there is no rebalance, and a second service can never take part of a book.

FastStream carries on after an error, by which time aiokafka has moved past records that nobody
saw. Here the first error of any kind ends the subscriber, and nothing after it is handled.
"""

import asyncio
from collections.abc import Awaitable, Callable, Sequence
from contextlib import suppress
from typing import Any

from aiokafka import AIOKafkaConsumer, ConsumerRecord, TopicPartition, errors
from faststream import AckPolicy, ExceptionMiddleware, kafka, security
from faststream.message import StreamMessage

from costbank.kafka.connection.cluster import OUTAGES, Cluster, Topic, running, until_first_ends
from costbank.kafka.connection.internals import client_of, never_create_topics
from costbank.kafka.connection.settings import TIMEOUT, KafkaSettings
from costbank_events.errors import Fault

_MAX_RECORDS = 10_000
_FETCH_BYTES = 4 * 2**20
# FastStream sleeps for as long again after a poll that gives nothing.
_POLL_MS = 50
_IDLE_SECONDS = 0.5

Handle = Callable[[Sequence[ConsumerRecord]], Awaitable[None]]
Idle = Callable[[dict[int, int]], Awaitable[None]]


class UnreadableRecords(Fault):
    """Records cannot be decoded, and reading them again would not help."""


class _Ending:
    """How one subscriber ends. It is its logger too, since only that hears of a failed fetch."""

    def __init__(self) -> None:
        self.future: asyncio.Future[None] = asyncio.get_running_loop().create_future()

    def _fail(self, error: BaseException) -> None:
        if not self.future.done():
            self.future.set_exception(error)

    async def after_handler(self, error: Exception) -> None:
        self._fail(error)

    def log(self, _level: int, _text: Any, /, *, exc_info: Any = None, **_: Any) -> None:
        if isinstance(exc_info, Exception):
            self._fail_to_fetch(exc_info)

    def after_task(self, task: "asyncio.Task[Any]") -> None:
        """FastStream logs an error of another kind only once an hour, and starts again."""
        if not task.cancelled() and (error := task.exception()):
            self._fail_to_fetch(error)

    def _fail_to_fetch(self, error: BaseException) -> None:
        is_damage = isinstance(error, errors.UnsupportedCodecError | errors.CorruptRecordException)
        # What is none of these is a codec's own failure on damaged bytes.
        if is_damage or not isinstance(error, (*OUTAGES, UnicodeDecodeError)):
            error = UnreadableRecords(f"{type(error).__name__}: {error}")
        self._fail(error)


class Subscription:
    """`handle` gets each record once, in batches. While none comes, `idle` gets the offsets before
    which all is handled."""

    def __init__(
        self, cluster: Cluster, topic: Topic, start: dict[int, int], handle: Handle, idle: Idle
    ) -> None:
        self._cluster, self._topic = cluster, topic
        self._next = dict(start)
        self._handle, self._idle = handle, idle
        self._turn = asyncio.Lock()
        self._is_idle = True
        self._is_done = asyncio.Event()

    def end(self) -> None:
        """Have `run` return."""
        self._is_done.set()

    async def run(self) -> None:
        """Until `end` is called or something fails."""
        while not self._is_done.is_set():
            with suppress(UnicodeDecodeError):
                await self._subscribe()
                return
            # A header's key is not UTF-8, and aiokafka would stay at that record for ever.
            for number, offset in self._next.items():
                await self._take((await self._cluster.fetch(self._topic, number, offset))[0])

    async def _subscribe(self) -> None:
        settings, ending = self._cluster.settings, _Ending()
        broker = kafka.KafkaBroker(
            settings.servers.split(","),
            client_id="costbank",
            request_timeout_ms=TIMEOUT * 1000,
            security=_security(settings),
            sasl_oauth_token_provider=settings.tokens,
            consumer_only=True,
            middlewares=[ExceptionMiddleware({Exception: ending.after_handler})],
            logger=ending,
            graceful_timeout=1,
        )
        subscriber = broker.subscriber(
            partitions=[kafka.TopicPartition(self._topic.name, number) for number in self._next],
            batch=True,
            max_records=_MAX_RECORDS,
            batch_timeout_ms=_POLL_MS,
            fetch_max_bytes=_FETCH_BYTES,
            max_partition_fetch_bytes=_FETCH_BYTES,
            isolation_level="read_committed",
            auto_offset_reset="none",
            ack_policy=AckPolicy.MANUAL,
            no_reply=True,
            parser=_as_they_are,
            decoder=_records_of,
        )

        @subscriber
        async def on_batch(records: Any) -> None:
            async with self._turn:
                if not (ending.future.done() or self._is_done.is_set()):
                    await self._take(records)

        try:
            async with running(broker):
                # Nothing is awaited before the seeks, so the subscriber has not yet fetched.
                consumer = subscriber.consumer
                assert consumer
                never_create_topics(client_of(consumer))
                for number, offset in self._next.items():
                    consumer.seek(TopicPartition(self._topic.name, number), offset)
                for task in subscriber.tasks:
                    task.add_done_callback(ending.after_task)
                await until_first_ends(ending.future, self._is_done.wait(), self._watch(consumer))
        finally:
            ending.future.cancel()

    async def _take(self, records: Sequence[ConsumerRecord]) -> None:
        if records:
            self._is_idle = False
            await self._handle(records)
            self._next |= {record.partition: record.offset + 1 for record in records}

    async def _watch(self, consumer: AIOKafkaConsumer) -> None:
        """Transactions' markers and aborted records take offsets, and deliver nothing."""
        while True:
            self._is_idle = True
            await asyncio.sleep(_IDLE_SECONDS)
            async with self._turn:
                if self._is_idle:
                    for number in self._next:
                        at = await consumer.position(TopicPartition(self._topic.name, number))
                        await self._pass_markers(number, at)
                    await self._idle(dict(self._next))

    async def _pass_markers(self, number: int, position: int) -> None:
        """The consumer's position is only a hint, since records may be on their way to us."""
        while (offset := self._next[number]) < position:
            records, after = await self._cluster.fetch(self._topic, number, offset)
            if records or after <= offset:
                return
            self._next[number] = after


def _security(settings: KafkaSettings) -> security.BaseSecurity:
    tls: dict[str, Any] = {"ssl_context": settings.tls, "use_ssl": settings.tls is not None}
    if not settings.protocol.startswith("SASL"):
        return security.BaseSecurity(**tls)
    if settings.tokens:
        return security.SASLOAuthBearer(**tls)
    mechanism = {
        "PLAIN": security.SASLPlaintext,
        "SCRAM-SHA-256": security.SASLScram256,
        "SCRAM-SHA-512": security.SASLScram512,
    }[settings.mechanism]
    return mechanism(settings.username, settings.password, **tls)


async def _as_they_are(records: Any) -> StreamMessage[Any]:
    """The stock parser fails the whole batch on one bad header, and the decoder on one bad body."""
    return StreamMessage(raw_message=records, body=b"")


async def _records_of(message: StreamMessage[Any]) -> Any:
    return message.raw_message
