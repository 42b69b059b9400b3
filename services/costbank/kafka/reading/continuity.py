"""Finding out that Kafka has lost records of the events topic, and going on after that."""

import struct
from collections.abc import Iterator
from hashlib import sha256
from typing import Any, NamedTuple

from costbank.kafka.connection.cluster import Cluster, Topic, TopicChanged
from costbank.kafka.connection.retention import Compacted
from costbank.usecases.recording.roles import as_writer
from costbank_events.errors import Fault, Refusal
from costbank_ledger.ledger import Ledger, timestamp
from costbank_ledger.offsets import Offsets
from costbank_ledger.rejects import Message, Rejects

# Of a record batch: its first offset, length, format, last offset's distance and record count.
_BATCH = struct.Struct(">qi4xb6xi30xi")


class RecordsLost(Fault):
    """The service stops, and stays stopped until `resume`."""

    def __init__(self, kind: str, cause: str) -> None:
        remedy = (
            "Run `costbank resume`, which records the gap. Then have the producers send again "
            "whatever was not read"
        )
        super().__init__(f"{cause}. {remedy}")
        self.kind = kind


class StoredOffsets(NamedTuple):
    """What the ledger has stored of its reading."""

    topic_id: str
    next: dict[int, int]
    last: dict[int, tuple[int, str]]
    holes_before: dict[int, int]
    stop: dict[str, str]

    @classmethod
    def of(cls, ledger: Ledger, topic: str) -> "StoredOffsets":
        with ledger.reading():
            stored = Offsets(ledger, topic)
            return cls(
                stored.topic_id(),
                stored.next(),
                stored.last(),
                stored.holes_before(),
                stored.stop(),
            )


def digest_of(record: Any) -> tuple[int, str]:
    """A record's offset and hash, by which its topic is known again."""
    digest = sha256(b"%d %b" % (record.timestamp, record.value or b""))
    return record.offset, digest.hexdigest()[:32]


def listed(offsets: dict[int, int]) -> str:
    """Offsets by partition, for a message."""
    return ", ".join(f"partition {number} offset {offset}" for number, offset in offsets.items())


async def is_another_topic(
    cluster: Cluster, topic: Topic, read: StoredOffsets, held: dict[int, range]
) -> bool:
    """Whether the topic was recreated or cut short, even if it has since grown again."""
    if read.topic_id and topic.id and read.topic_id != topic.id:
        return True
    if any(number not in held or at > held[number].stop for number, at in read.next.items()):
        return True
    for number, (offset, digest) in read.last.items():
        at = offset
        found: list[tuple[int, str]] = []
        # After the last record that was read, there were only markers and aborted records.
        while held[number].start <= at < read.next[number] and not found[1:]:
            records, after = await cluster.fetch(topic, number, at)
            if after <= at:
                raise TopicChanged(f"partition {number} does not yet give offset {at}")
            found += [digest_of(each) for each in records if each.offset < read.next[number]]
            at = after
        if at != offset and found != [(offset, digest)]:
            return True
    return False


async def check_continuity(cluster: Cluster, read: StoredOffsets) -> tuple[Topic, dict[int, range]]:
    """The events topic and the offsets that it holds, unless records were lost."""
    name = cluster.settings.topic
    if read.next and not await cluster.topic(name):
        raise RecordsLost("deleted", f"the topic {name} was deleted, or this is another cluster")
    topic = await cluster.ensure_topic(name)
    held = await cluster.offsets(topic)
    if await is_another_topic(cluster, topic, read, held):
        raise RecordsLost(
            "replaced",
            f"the topic {name} was recreated or cut short: it is not the one that the ledger has "
            f"read up to {listed(read.next)}",
        )
    for number, offsets in held.items():
        if (first := read.next.get(number, 0)) < offsets.start:
            span = f"offsets {first} to {offsets.start - 1} of {name}, partition {number}"
            raise RecordsLost("expired", f"{span}, expired unread")
    return topic, held


def _batches(content: bytes) -> Iterator[tuple[int, int, int]]:
    """Each batch's first offset, its last, and how many records it still has."""
    at = 0
    while at + _BATCH.size <= len(content):
        first, length, version, distance, count = _BATCH.unpack_from(content, at)
        if version < 2:
            return
        yield first, first + distance, count
        at += 12 + length


async def check_no_holes(cluster: Cluster, topic: Topic, number: int, span: range) -> None:
    """Markers and aborted records skip offsets too. Only compaction takes them out of the log."""
    name, at = topic.name, span.start
    while at < span.stop:
        start, (content, _) = at, await cluster.fetch_bytes(topic, number, at)
        for first, last, count in _batches(content):
            is_thinned = count <= last - first and first >= span.start
            if at < span.stop and (first > at or is_thinned):
                cause = f"compaction has removed unread records of {name}, partition {number}"
                raise RecordsLost("compacted", f"{cause}, from about offset {at}")
            at = last + 1
        if at == start:
            return


class Present(NamedTuple):
    """The events topic as it is now."""

    topic: Topic
    held: dict[int, range]
    is_another: bool


async def present(cluster: Cluster, ledger: Ledger) -> Present:
    name = cluster.settings.topic
    topic = await cluster.ensure_topic(name)
    if "compact" in (await cluster.configuration(name)).get("cleanup.policy", ""):
        raise Refusal(str(Compacted(name)))
    held, read = await cluster.offsets(topic), StoredOffsets.of(ledger, name)
    return Present(topic, held, await is_another_topic(cluster, topic, read, held))


def resume(ledger: Ledger, now: Present, skip: dict[int, int]) -> list[str]:
    """End a stop, and move the stored offsets past what is lost. Gives the gaps recorded."""
    topic, held, name = now.topic, now.held, now.topic.name
    read = StoredOffsets.of(ledger, name)
    # A log that was seen cut short stays suspect, even if no later check can tell.
    is_replaced = now.is_another or read.stop.get("kind") == "replaced"
    with as_writer(ledger):
        offsets, gaps = Offsets(ledger, name), []
        stored = offsets.next()
        if is_replaced:
            gaps.append(f"the topic was replaced; all that followed {listed(stored)} is unread")
            offsets.forget()
            stored = {}
        for number, offset in skip.items():
            if number not in held or not stored.get(number, 0) < offset <= held[number].stop:
                raise Refusal(f"{number}:{offset} is not an offset of {name} that lies ahead")
        starts = {n: max(stored.get(n, 0), span.start, skip.get(n, 0)) for n, span in held.items()}
        was_compacted = read.stop.get("kind") == "compacted"
        for number, start in starts.items():
            if (first := stored.get(number, 0)) < start:
                gaps.append(f"offsets {first} to {start - 1} of partition {number} were never read")
            if was_compacted and start < held[number].stop:
                span = f"offsets {start} to {held[number].stop - 1} of partition {number}"
                gaps.append(f"{span} were compacted before they were read")
        offsets.advance(topic.id, starts)
        if gaps or read.stop:
            holes = (
                {n: span.stop for n, span in held.items()}
                if was_compacted
                else offsets.holes_before()
            )
            # What lies between the last record read and the new start was passed over on purpose.
            last = {n: each for n, each in offsets.last().items() if starts[n] == stored[n]}
            offsets.decide(stop={}, holes_before=holes, last=last)
        if gaps and (when := ledger.json_state("consumer").get("caught_up")):
            gaps = [f"{gap}; the ledger was last caught up at {when[:19]}Z" for gap in gaps]
        for gap in gaps:
            origin = f"{name}, {timestamp()}: {gap}"
            Rejects(ledger).add(Message(origin, None, None, ()), "", Refusal(gap))
    return gaps
