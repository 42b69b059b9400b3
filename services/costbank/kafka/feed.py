"""The feed: a topic of what the ledger accepted, in order, as the stored bytes.

Mirrors follow it. The ledger's own service reads it before it takes anything else, which is
how a restored backup gets back the very events, times and filings that it lacks. Positions
make it safe to send an event twice, and impossible to miss one.
"""

import asyncio
from collections.abc import Sequence
from typing import Any, NamedTuple

import structlog

from costbank.kafka.cluster import Cluster
from costbank.kafka.consumer import Changed, watched
from costbank.kafka.desk import Desk
from costbank.kafka.settings import TIMEOUT
from costbank.kafka.subscription import Subscription, bounds
from costbank.status import Status
from costbank.usecases.copies import Copier
from costbank.usecases.intake import is_mirror
from costbank.usecases.open_book import Outcome
from costbank_events.codec import STRUCTURED
from costbank_events.errors import Fault
from costbank_ledger.ledger import Ledger
from costbank_ledger.log import Log
from costbank_ledger.offsets import Offsets

log = structlog.get_logger()

_LEDGER, _ROOT = "costbank-ledger", "costbank-root"
_EVENTS_AT_ONCE = 10_000


class Foreign(Exception):
    """The feed belongs to another ledger."""


class _Stretch(NamedTuple):
    book: str
    last: int
    batches: list[Any]


def _start(ledger: Ledger, topic: str, topic_id: str, held: range) -> int:
    """Where to read from. A feed that was replaced is read, and sent, again from its start."""
    offsets = Offsets(ledger, topic)
    with ledger.writing():
        stored = offsets.next().get(0, -1)
        if offsets.topic_id() != topic_id or not held.start <= stored <= held.stop:
            offsets.forget()
            offsets.advance(topic_id, {0: held.start})
            ledger.set_state("feed_owner", "")
            for book in ledger.books():
                ledger.set_state(f"fed:{book}", "0")
        return offsets.next()[0]


def _copy(ledger: Ledger, topic: str, records: Sequence[Any]) -> int:
    with ledger.writing():
        copier = Copier(ledger)
        fed: dict[str, int] = {}
        # The first ledger to publish owns the feed, and any other's records are passed over.
        owner = ledger.state("feed_owner") or _header(records[0], _LEDGER)
        if is_mirror(ledger) and not ledger.books():
            ledger.set_state("ledger_id", owner)
        if not owner or owner != ledger.state("ledger_id"):
            raise Foreign
        for record in records:
            if _header(record, _LEDGER) == owner:
                event = copier.take(record.value or b"")
                book, position = event["data"]["book"], event["position"]
                fed[book] = max(position, fed.get(book) or int(ledger.state(f"fed:{book}") or 0))
                root = _header(record, _ROOT)
                if root and copier.root(book, position) not in (None, bytes.fromhex(root)):
                    raise Fault(
                        f"{book}: the root at position {position} differs from the original's"
                    )
        copier.flush()
        ledger.set_state("feed_owner", owner)
        for book, position in fed.items():
            ledger.set_state(f"fed:{book}", str(position))
        Offsets(ledger, topic).advance("", {0: records[-1].offset + 1})
    return copier.copied


def _header(record: Any, name: str) -> str:
    return next(((v or b"").decode(errors="replace") for k, v in record.headers if k == name), "")


def _unsent(ledger: Ledger, producer: Any) -> list[_Stretch]:
    """For each book, its next events as record batches. Each stretch ends with its root."""
    stretches = []
    with ledger.reading():
        headers = [
            ("content-type", STRUCTURED.encode()),
            (_LEDGER, ledger.state("ledger_id").encode()),
        ]
        for book in ledger.books():
            book_log, fed = Log(ledger, book), int(ledger.state(f"fed:{book}") or 0)
            head = None
            for head in book_log.heads(after=fed):
                if head.size >= fed + _EVENTS_AT_ONCE:
                    break
            if head is None:
                continue
            key, batches = book.encode(), [producer.create_batch()]
            closing = [*headers, (_ROOT, head.root.hex().encode())]
            for position, body in enumerate(book_log.bodies(fed + 1, head.size), fed + 1):
                these = closing if position == head.size else headers
                while not batches[-1].append(timestamp=None, key=key, value=body, headers=these):
                    batches.append(producer.create_batch())
            stretches.append(_Stretch(book, head.size, batches))
    return stretches


def _sent(ledger: Ledger, topic: str, stretch: _Stretch, offset: int) -> None:
    with ledger.writing():
        ledger.set_state("feed_owner", ledger.state("ledger_id"))
        ledger.set_state(f"fed:{stretch.book}", str(stretch.last))
        Offsets(ledger, topic).advance("", {0: offset})


class Feed:
    def __init__(self, cluster: Cluster, desk: Desk, status: Status) -> None:
        self._cluster = cluster
        self._desk = desk
        self._status = status
        self._name = cluster.settings.feed_topic
        self._next = 0
        self.is_ours = True

    async def read(self, *, for_ever: bool) -> None:
        """Copy what the ledger lacks: up to the feed's present end, or as a mirror."""
        settings = self._cluster.settings
        self._topic = topic = await self._cluster.ensure_topic(self._name, outgoing=True)
        held = (await bounds(settings, self._name, [0]))[0]
        self._next = await self._desk.do(_start, self._name, topic.id, held)
        if self._next == held.stop and not for_ever:
            return
        self._status.lag = {0: held.stop - self._next}

        async def handle(records: Sequence[Any]) -> None:
            await self.check_unchanged()
            copied = await self._desk.do(_copy, self._name, records)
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
        self._status.connected = True
        try:
            await watched(subscription.run(), self._watch(subscription))
        except Foreign:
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
                "taken events on their own, or the feed has lost records. Keep one ledger, delete "
                "the feed so that it is sent again, and start each mirror from a new file"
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
        stretches = await self._desk.do(_unsent, producer)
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
            await self._desk.do(_sent, self._name, stretch, offset)
            self._next = offset
        return bool(stretches)
