"""The producer client, with which an accounting job sends its events."""

import asyncio
from collections.abc import Iterable
from contextlib import AsyncExitStack
from itertools import islice
from typing import Any, Self

from costbank.kafka.connection.cluster import OUTAGES, connect, reason, refuse_if_permanent
from costbank.kafka.connection.settings import TIMEOUT, KafkaSettings
from costbank_events import CostbankError, Event, EventData, encode, new_event

_IN_FLIGHT = 5000


class NotDelivered(CostbankError):
    """The broker did not acknowledge. Sending the same events again is safe."""

    code = "not_delivered"


class AsyncProducer:
    """Sends events to Kafka, keyed by book. A send returns once every in-sync replica has it.

    `servers` and `topic` default to `COSTBANK_KAFKA` and `COSTBANK_TOPIC`. `source` names the
    sending system, and with an event's id identifies it in its book.
    """

    def __init__(
        self,
        servers: str | None = None,
        *,
        source: str,
        topic: str | None = None,
        binary: bool = False,
    ) -> None:
        self._settings = KafkaSettings.load(servers, topic)
        self.topic = self._settings.topic
        self.made_topic = False
        """Whether the topic did not exist, in which case no service is reading it yet."""
        self._source = source
        self._binary = binary
        self._cleanup = AsyncExitStack()
        self._producer: Any = None

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.close()

    async def send(self, data: EventData, *, id: str, time: str | None = None) -> None:
        """Send one event, and wait until the broker has it."""
        await self.send_all([new_event(data, id=id, source=self._source, time=time)])

    async def send_all(self, events: Iterable[Event]) -> int:
        """Send events made by `new_event`, in order, many at a time. Gives their count."""
        pending, count = iter(events), 0
        while some := list(islice(pending, _IN_FLIGHT)):
            try:
                producer = await self._connected()
                async with asyncio.timeout(TIMEOUT * 3):
                    await asyncio.gather(*[await self._queue(producer, event) for event in some])
            except OUTAGES as error:
                await self.close()
                refuse_if_permanent(error, self._settings, self._settings.topic)
                raise NotDelivered(
                    f"Kafka at {self._settings.servers} acknowledged {count:,} events, and the "
                    f"rest are not confirmed ({reason(error)}). Sending them all again is safe"
                ) from error
            count += len(some)
        return count

    async def close(self) -> None:
        self._producer = None
        await self._cleanup.aclose()

    async def _connected(self) -> Any:
        if self._producer is None:
            async with connect(self._settings) as cluster:
                self.made_topic |= not await cluster.topic(self.topic)
                await cluster.ensure_topic(self._settings.topic)
            producer = cluster.producer(max_batch_size=2**18)
            self._producer = await self._cleanup.enter_async_context(producer)
        return self._producer

    async def _queue(self, producer: Any, event: Event) -> Any:
        value, headers = encode(event, binary=self._binary)
        key = event["data"]["book"].encode()
        return await producer.send(self._settings.topic, value, key=key, headers=headers)


class Producer:
    """`AsyncProducer` for programs with no event loop of their own."""

    def __init__(
        self,
        servers: str | None = None,
        *,
        source: str,
        topic: str | None = None,
        binary: bool = False,
    ) -> None:
        self._inner = AsyncProducer(servers, source=source, topic=topic, binary=binary)
        self._runner = asyncio.Runner()

    @property
    def topic(self) -> str:
        return self._inner.topic

    @property
    def made_topic(self) -> bool:
        """Whether the topic did not exist, and this producer created it."""
        return self._inner.made_topic

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def send(self, data: EventData, *, id: str, time: str | None = None) -> None:
        """Send one event, and wait until the broker has it."""
        self._runner.run(self._inner.send(data, id=id, time=time))

    def send_all(self, events: Iterable[Event]) -> int:
        """Send events made by `new_event`, in order, many at a time. Gives their count."""
        return self._runner.run(self._inner.send_all(events))

    def close(self) -> None:
        runner, self._runner = self._runner, asyncio.Runner()
        with runner:
            runner.run(self._inner.close())
