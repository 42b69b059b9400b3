"""Reading a whole topic from given offsets, through a FastStream batch subscriber.

It joins no consumer group: the ledger holds the offsets, and every partition is assigned here.
So there is no rebalance, and a second service can never take part of a book.

FastStream logs an error in fetching or handling and carries on, by which time aiokafka has
moved past records that nobody saw. Here the first error of any kind ends the subscription,
and the caller starts again from the ledger's offsets.
"""

import asyncio
from collections.abc import Awaitable, Callable, Sequence
from functools import partial
from typing import Any

from aiokafka import AIOKafkaConsumer, ConsumerRecord, TopicPartition, errors
from faststream import AckPolicy, kafka
from faststream.message import StreamMessage

from costbank.kafka.connection.cluster import never_creating, running
from costbank.kafka.connection.lenient_fetch import fetch_leniently
from costbank.kafka.connection.settings import KafkaSettings
from costbank_events.errors import Fault

_MAX_RECORDS = 10_000
_FETCH_BYTES = 4 * 2**20
_POLL_MS = 500

Handle = Callable[[Sequence[ConsumerRecord]], Awaitable[None]]
Idle = Callable[[dict[int, int]], Awaitable[None]]


class UnreadableRecords(Fault):
    """Records cannot be decoded, and reading them again would not help."""


class Subscription:
    """`handle` gets each batch. `idle` gets the positions whenever all before them is handled."""

    def __init__(
        self, settings: KafkaSettings, topic: str, start: dict[int, int], handle: Handle, idle: Idle
    ) -> None:
        self._settings = settings
        self._start = {TopicPartition(topic, number): offset for number, offset in start.items()}
        self._handle = handle
        self._idle = idle
        self._ended: asyncio.Future[None] = asyncio.get_running_loop().create_future()
        self._consumer: AIOKafkaConsumer | None = None

    def end(self, error: BaseException | None = None) -> None:
        """Have `run` return, or raise `error`."""
        if not self._ended.done():
            self._ended.set_exception(error) if error else self._ended.set_result(None)

    async def run(self) -> None:
        """Until `end` is called or something fails."""
        broker = kafka.KafkaBroker(
            self._settings.servers, consumer_only=True, logger=None, graceful_timeout=1
        )
        subscriber = broker.subscriber(
            partitions=[kafka.TopicPartition(*each) for each in self._start],
            batch=True,
            max_records=_MAX_RECORDS,
            batch_timeout_ms=1,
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
            try:
                await self._handle(records)
            except Exception as error:
                self.end(error)

        await broker.connect()
        broker.config.broker_config.builder = partial(_Consumer, self)
        try:
            async with running(broker):
                await self._ended
        finally:
            self.end()

    async def poll(self, consumer: AIOKafkaConsumer, fetch: Any) -> Any:
        """Stands in for the consumer's `getmany`, so that no error goes unseen."""
        try:
            if self._consumer is None:
                self._consumer = consumer
                for partition, offset in self._start.items():
                    consumer.seek(partition, offset)
            while not self._ended.done():
                if batches := await self._fetch(consumer, fetch):
                    return batches
                await self._idle({p.partition: await consumer.position(p) for p in self._start})
        except Exception as error:
            self.end(error)
        raise errors.ConsumerStoppedError

    async def _fetch(self, consumer: AIOKafkaConsumer, fetch: Any) -> Any:
        before = {partition: await consumer.position(partition) for partition in self._start}
        try:
            return await fetch(timeout_ms=_POLL_MS)
        except UnicodeDecodeError:
            batches = {}
            for partition, offset in before.items():
                client = consumer._client
                send = partial(client.send, client.cluster.leader_for_partition(partition))
                batches[partition], after = await fetch_leniently(send, partition, offset)
                consumer.seek(partition, after)
            return {partition: records for partition, records in batches.items() if records}
        except (errors.UnsupportedCodecError, errors.CorruptRecordException) as error:
            raise UnreadableRecords(str(error)) from None
        except errors.KafkaError:
            raise
        except Exception as error:  # a codec's own failure on damaged bytes
            raise UnreadableRecords(f"{type(error).__name__}: {error}") from None

    @property
    def client_options(self) -> dict[str, Any]:
        return self._settings.client_options()


class _Consumer(AIOKafkaConsumer):  # type: ignore[misc]
    def __init__(self, subscription: Subscription, **options: Any) -> None:
        super().__init__(**options | subscription.client_options)
        never_creating(self._client)
        self._reader = subscription

    async def getmany(self, *, timeout_ms: int, max_records: int) -> Any:
        return await self._reader.poll(self, partial(super().getmany, max_records=max_records))


async def _as_they_are(records: Any) -> StreamMessage[Any]:
    """The stock parser fails the whole batch on one bad header, and the decoder on one bad body."""
    return StreamMessage(raw_message=records, body=b"")


async def _records_of(message: StreamMessage[Any]) -> Any:
    return message.raw_message
