"""The ledger's side of the feed: making its records, copying them, and how far each has gone."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import orjson

from costbank.usecases.recording.copies import Copier
from costbank.usecases.recording.intake import is_mirror
from costbank_events.codec import STRUCTURED
from costbank_events.errors import Fault
from costbank_ledger.dismissals import Dismissal, Dismissals
from costbank_ledger.imports import Imports
from costbank_ledger.ledger import Ledger
from costbank_ledger.log import Log
from costbank_ledger.offsets import Offsets

_LEDGER, _ROOT, _DISMISSAL = "costbank-ledger", "costbank-root", "costbank-dismissal"
# Counted like a book, under a name that no book can have.
_DISMISSALS = "(dismissals)"
_IMPORT, _IMPORTS = "costbank-import", "(imports)"
_EVENTS_AT_ONCE = 10_000

Headers = list[tuple[str, bytes]]


class Foreign(Exception):
    """The feed belongs to another ledger."""


class Stretch(NamedTuple):
    """A book's next records, through position `last`."""

    book: str
    last: int
    batches: list[Any]


def _fed(ledger: Ledger, book: str) -> int:
    return int(ledger.state(f"fed:{book}") or 0)


def backlog(ledger: Ledger) -> int:
    """How many events are not known to be on the feed."""
    return sum(Log(ledger, book).size() - _fed(ledger, book) for book in ledger.books())


def start(ledger: Ledger, topic: str, topic_id: str, held: range) -> int:
    """Where to read from. A feed that was replaced is read, and sent, again from its start."""
    offsets = Offsets(ledger, topic)
    with ledger.writing():
        stored = offsets.next().get(0, -1)
        if offsets.topic_id() != topic_id or not held.start <= stored <= held.stop:
            offsets.forget()
            offsets.advance(topic_id, {0: held.start})
            ledger.set_state("feed_owner", "")
            for book in (*ledger.books(), _DISMISSALS, _IMPORTS):
                ledger.set_state(f"fed:{book}", "0")
        return offsets.next()[0]


def _header(record: Any, name: str) -> str:
    return next(((v or b"").decode(errors="replace") for k, v in record.headers if k == name), "")


def copy(ledger: Ledger, topic: str, records: Sequence[Any]) -> int:
    """Gives how many events were new. The first ledger to publish owns the feed."""
    with ledger.writing():
        copier = Copier(ledger)
        senders = [_header(record, _LEDGER) for record in records]
        owner = ledger.state("feed_owner") or next(filter(None, senders), "")
        if owner and is_mirror(ledger) and not ledger.books():
            ledger.set_state("ledger_id", owner)
        if owner not in ("", ledger.state("ledger_id")):
            raise Foreign
        seen: dict[str, int] = {}
        for record in (
            r for r, sender in zip(records, senders, strict=True) if sender == owner != ""
        ):
            if _header(record, _DISMISSAL):
                Dismissals(ledger).add(Dismissal(**orjson.loads(record.value)))
                continue
            if _header(record, _IMPORT):
                Imports(ledger).add(record.value.decode())
                continue
            event = copier.take(record.value or b"")
            book, position = event["data"]["book"], event["position"]
            seen[book] = max(position, seen.get(book, 0))
            root = _header(record, _ROOT)
            if root and copier.root(book, position) not in (None, bytes.fromhex(root)):
                raise Fault(f"{book}: the root at position {position} differs from the original's")
        copier.flush()
        ledger.set_state("feed_owner", owner)
        for book, position in seen.items():
            ledger.set_state(f"fed:{book}", str(max(position, _fed(ledger, book))))
        Offsets(ledger, topic).advance("", {0: records[-1].offset + 1})
    return copier.copied


def unsent(ledger: Ledger, producer: Any) -> list[Stretch]:
    """Dismissals go first, so that no copy holds a later event without knowing of them."""
    stretches = []
    with ledger.reading():
        sender = (_LEDGER, ledger.state("ledger_id").encode())
        if dismissals := Dismissals(ledger).after(_fed(ledger, _DISMISSALS)):
            marked = [sender, (_DISMISSAL, b"true")]
            values = ((orjson.dumps(each._asdict()), marked) for each in dismissals.values())
            stretches.append(_stretch(producer, _DISMISSALS, max(dismissals), values))
        if imports := dict(Imports(ledger).after(_fed(ledger, _IMPORTS), -1)):
            values = ((each.encode(), [sender, (_IMPORT, b"true")]) for each in imports.values())
            stretches.append(_stretch(producer, _IMPORTS, max(imports), values))
        for book in ledger.books():
            log, fed, head = Log(ledger, book), _fed(ledger, book), None
            for head in log.heads(after=fed):
                if head.size >= fed + _EVENTS_AT_ONCE:
                    break
            if head:
                records = _events(log, fed + 1, head.size, head.root, sender)
                stretches.append(_stretch(producer, book, head.size, records))
    return stretches


def _events(
    log: Log, first: int, last: int, root: bytes, sender: tuple[str, bytes]
) -> Iterator[tuple[bytes, Headers]]:
    headers = [("content-type", STRUCTURED.encode()), sender]
    for position, body in enumerate(log.bodies(first, last), first):
        yield body, headers if position < last else [*headers, (_ROOT, root.hex().encode())]


def _stretch(
    producer: Any, book: str, last: int, records: Iterable[tuple[bytes, Headers]]
) -> Stretch:
    key, batches = book.encode(), [producer.create_batch()]
    for value, headers in records:
        while not batches[-1].append(timestamp=None, key=key, value=value, headers=headers):
            batches.append(producer.create_batch())
    return Stretch(book, last, batches)


def mark_sent(ledger: Ledger, topic: str, stretch: Stretch, offset: int) -> None:
    with ledger.writing():
        ledger.set_state("feed_owner", ledger.state("ledger_id"))
        ledger.set_state(f"fed:{stretch.book}", str(stretch.last))
        Offsets(ledger, topic).advance("", {0: offset})
