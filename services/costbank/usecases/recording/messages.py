"""Taking raw messages. One that cannot be accepted is set aside, and the rest flow on."""

import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, Protocol

from costbank.usecases.recording import actor
from costbank.usecases.recording.book_writer import Outcome
from costbank.usecases.recording.intake import BATCH, intake
from costbank.usecases.recording.roles import as_writer
from costbank.usecases.recording.warnings import Caution
from costbank_events.codec import Headers, decode, parse_json
from costbank_events.errors import Refusal
from costbank_events.event import MAX_EVENT_BYTES, Event
from costbank_ledger.dismissals import Dismissal, Dismissals, digest_of
from costbank_ledger.ledger import Ledger, timestamp
from costbank_ledger.log import Log
from costbank_ledger.offsets import Offsets
from costbank_ledger.rejects import FED_BYTES, Message, Reject, Rejects


class Record(Protocol):
    """A message at its place in a topic."""

    partition: int
    offset: int
    key: bytes | None
    value: bytes | None
    headers: Headers


@dataclass
class Received:
    outcome: Outcome
    rejected: list[tuple[str, str]]
    """The origin and the reason of each message set aside."""
    offsets: dict[int, int]


def receive(
    ledger: Ledger,
    topic: str,
    topic_id: str,
    records: Sequence[Record],
    last: dict[int, tuple[int, str]] | None = None,
) -> Received:
    """Take records, and store their offsets in the same transaction."""

    def origin_of(record: Record) -> str:
        return f"{topic}, partition {record.partition}, offset {record.offset}"

    refused: list[tuple[Record, Refusal]] = []
    with ledger.writing():
        offsets = Offsets(ledger, topic)
        # Read under the lock, since another process may consume into this file too.
        unread = offsets.next()
        dismissals = Dismissals(ledger)
        dismissed = dismissals.among(map(origin_of, records))
        known = Rejects(ledger).values_at(map(origin_of, records))
        arrivals: set[tuple[str, int]] = set()
        with intake(
            ledger,
            lambda _, record, why: refused.append((record, why)),
            by=actor.kafka(topic),
            keep=False,
        ) as session:
            for start in range(0, len(records), BATCH):
                offers: list[tuple[Event, Record]] = []
                for record in records[start : start + BATCH]:
                    if record.offset < unread.get(record.partition, 0):
                        continue
                    unread[record.partition] = record.offset + 1
                    if known and (origin_of(record), (record.value or b"")[:FED_BYTES]) in known:
                        continue  # the ledger that this one copies has set it aside
                    try:
                        if dismissed and (origin_of(record), digest_of(record.value)) in dismissed:
                            raise Refusal("rejected and dismissed before this copy was made")
                        offers.append((decode(record.value, record.headers), record))
                    except Refusal as refusal:
                        refused.append((record, refusal.with_traceback(None)))
                arrivals |= {(event["data"]["book"], each.partition) for event, each in offers}
                session.offer(offers)
        rejects, rejected = Rejects(ledger), []
        for record, why in sorted(refused, key=lambda each: (each[0].partition, each[0].offset)):
            message = Message(origin_of(record), record.key, record.value, record.headers)
            rejects.add(message, _book_named_by(message), why)
            rejected.append((message.origin, str(why)))
        for dismissal in dismissed.values():
            dismissals.add(dismissal)
        offsets.advance(topic_id, unread)
        offsets.note_last(last or {})
        session.outcome.cautions += _about_partitions(ledger, topic, arrivals)
    return Received(session.outcome, rejected, unread)


def _about_partitions(
    ledger: Ledger, topic: str, arrivals: set[tuple[str, int]]
) -> Iterator[Caution]:
    """Once for each further partition on which a book arrives."""
    seen = ledger.json_state(f"partitions:{topic}")
    for book, number in sorted(arrivals):
        if number not in seen.setdefault(book, []) and Log(ledger, book).size():
            seen[book].append(number)
            ledger.update_state(f"partitions:{topic}", **{book: seen[book]})
            if others := ", ".join(map(str, seen[book][:-1])):
                text = (
                    f"{book} has arrived on partition {number} of {topic}, and before on partition "
                    f"{others}. Kafka keeps no order between partitions, so an earlier reading or "
                    "setting may replace a later one. Use one partition, or the same partitioner "
                    "in every producer"
                )
                yield Caution(text, text)


def _book_named_by(message: Message) -> str:
    with suppress(Refusal, AttributeError, TypeError, KeyError):
        body: Any = parse_json((message.value or b"")[:MAX_EVENT_BYTES])
        book = body.get("data", body)["book"]
        return str(book) if re.fullmatch(r"[\w.-]{1,64}", book, re.ASCII) else ""
    return ""


def unresolved_for(ledger: Ledger, book: str) -> list[Reject]:
    """The open rejects that may be a book's: all but those that plainly name another open book."""
    books = set(ledger.books())
    found = []
    for reject in Rejects(ledger).listed():
        named = {reject.book, (reject.message.key or b"").decode(errors="replace")} & books
        if book in named or not named:
            found.append(reject._replace(message=reject.message._replace(value=None)))
    return found


def retry(ledger: Ledger, numbers: Iterable[int] = (), by: str = "") -> list[Reject]:
    """Offer those rejected messages again, or all that are open. Gives them as they now stand."""
    rejects = Rejects(ledger)
    with intake(ledger, by=by) as session:
        chosen = [_open(rejects, number).number for number in numbers]
        chosen = chosen or [reject.number for reject in rejects.listed()]
        for number in chosen:
            # An earlier one may have let this one in.
            reject = rejects.get(number)
            # A gap in a topic has no message to try, and keeps its reason.
            if reject.status == "open" and reject.message.value:
                session.retry(reject)
    return [rejects.get(number) for number in chosen]


def dismiss(ledger: Ledger, numbers: Iterable[int], reason: str, by: str = "") -> list[Reject]:
    """Give up on rejected messages. They are kept, with the reason."""
    if not reason.strip() or len(reason) > 2000:
        raise Refusal("a rejected message is dismissed with a reason of up to 2,000 characters")
    rejects = Rejects(ledger)
    resolution = f"{timestamp()} by {by or actor.local_user()}: {reason}"
    with as_writer(ledger):
        chosen = [_open(rejects, number).number for number in numbers]
        for number in chosen:
            origin, _, value, _ = rejects.get(number).message
            Dismissals(ledger).add(Dismissal(origin, digest_of(value), resolution))
    return [rejects.get(number) for number in chosen]


def _open(rejects: Rejects, number: int) -> Reject:
    reject = rejects.get(number)
    if reject.status != "open":
        raise Refusal(f"rejected message {number} is already {reject.status}")
    return reject


def reject_json(reject: Reject) -> dict[str, Any]:
    """Bytes that are not UTF-8 show as escapes; `value_hex` is exact."""

    def text(raw: bytes | None) -> str | None:
        return None if raw is None else raw.decode(errors="backslashreplace")

    message = reject.message
    return {
        "number": reject.number,
        "status": reject.status,
        "received": reject.received,
        "origin": message.origin,
        "book": reject.book,
        "reason": reject.reason,
        "resolution": reject.resolution,
        "key": text(message.key),
        "headers": [[name, text(value)] for name, value in message.headers],
        "value": text(message.value),
        "value_hex": None if message.value is None else message.value.hex(),
    }
