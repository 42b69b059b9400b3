"""Holding up a filing or a close while Kafka has events that the ledger has not read."""

import time
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

from costbank_events.errors import Incomplete
from costbank_events.remedies import Remedy
from costbank_ledger.ledger import Ledger
from costbank_ledger.offsets import Offsets
from costbank_tariffs.statement import Finding

_WAIT_SECONDS = 10


class TopicEnds(NamedTuple):
    """What the broker said of the events topic just now."""

    topic: str
    topic_id: str = ""
    ends: Mapping[int, int] = {}
    """By partition. They count records behind an open transaction too."""
    failure: str = ""
    others: Sequence["TopicEnds"] = ()
    """Of the topics that the ledger read before, since its service may have been misdirected."""
    not_the_writer: str = ""
    """For a draft: why this copy could not record it."""


class Unread(NamedTuple):
    cause: str = ""
    """Why the ledger may lack events that Kafka has acknowledged, or ''."""
    findings: tuple[Finding, ...] = ()
    may_pass: bool = False


def topics_read_by(ledger: Ledger) -> list[str]:
    query = "SELECT DISTINCT topic FROM offsets WHERE topic NOT LIKE '%.accepted'"
    return [name for (name,) in ledger.conn.execute(query)]


def topic_read_by(ledger: Ledger) -> str:
    """The events topic that its service last read, or ''."""
    return str(
        ledger.json_state("consumer").get("topic") or min(topics_read_by(ledger), default="")
    )


def _look(ledger: Ledger, asked: TopicEnds | None) -> Unread:
    noted, findings = ledger.json_state("consumer"), tuple[Finding, ...]()
    stops = ledger.conn.execute("SELECT substr(name, 7) FROM state WHERE name GLOB 'topic:*'")
    topic = topic_read_by(ledger) or (asked.topic if asked else "")
    for name in [name for (name,) in stops.fetchall() if name == topic or not topic]:
        if stop := Offsets(ledger, name).stop():
            return Unread(f"the service has stopped reading Kafka: {stop['message']}")
    if not topic:
        return Unread()
    if asked is None or asked.failure:
        why = asked.failure if asked else "COSTBANK_KAFKA is not set"
        when = f"at {noted['caught_up'][:19]}Z" if "caught_up" in noted else "at no known time"
        message = f"Kafka could not be asked for unread events ({why}); last caught up {when}"
        findings = (Finding("warning", "kafka_not_asked", message),)
        ends = {int(number): end for number, end in noted.get("ends", {}).items()}
        asked = TopicEnds(
            topic, Offsets(ledger, topic).topic_id(), ends or Offsets(ledger, topic).next()
        )
    offsets = Offsets(ledger, asked.topic)
    read = offsets.next()
    if read and (offsets.topic_id() != asked.topic_id or not read.keys() <= asked.ends.keys()):
        return Unread(
            f"the Kafka topic {asked.topic} is not the one that the ledger has read", findings
        )
    if count := _count(read, asked):
        cause = (
            f"Kafka's topic {asked.topic} has up to {count:,} unread event{'s' * (count > 1)}: the "
            "service is stopped or behind, or a producer's transaction is still open"
        )
        return Unread(cause, findings, may_pass=True)
    for other in asked.others:
        stored = Offsets(ledger, other.topic)
        if stored.topic_id() == other.topic_id and (count := _count(stored.next(), other)):
            cause = (
                f"the service now reads {asked.topic}, but {other.topic}, which it read before, "
                f"has up to {count:,} unread event{'s' * (count > 1)}. Check COSTBANK_TOPIC"
            )
            return Unread(cause, findings)
    return Unread("", findings)


def _count(read: Mapping[int, int], asked: TopicEnds) -> int:
    return sum(max(0, end - read.get(number, 0)) for number, end in asked.ends.items())


def settle(
    ledger: Ledger, asked: TopicEnds | None, *, ignore: bool, heading: str, also: Sequence[str]
) -> Unread:
    """Wait briefly for the service to read on. If it has not, refuse, or `ignore` it."""
    deadline = time.monotonic() + _WAIT_SECONDS
    while (unread := _look(ledger, asked)).may_pass and time.monotonic() < deadline:
        time.sleep(0.1)
    if unread.cause and not ignore:
        raise Incomplete(
            heading,
            [
                f"{unread.cause}. To go on without the unread events, " + Remedy.IGNORE_UNREAD(),
                *also,
            ],
        )
    return unread


def for_a_draft(ledger: Ledger, asked: TopicEnds | None) -> Iterator[Finding]:
    """If the broker was not asked, from what the service last stored."""
    if asked and asked.not_the_writer:
        yield Finding("warning", "not_the_writer", asked.not_the_writer)
    if cause := _look(ledger, asked).cause:
        yield Finding("warning", "unread_events", cause)


def recorded(cause: str) -> Iterator[Finding]:
    if cause:
        yield Finding("warning", "unread_events", f"made with --ignore-unread, although {cause}")
