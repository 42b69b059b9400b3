"""The ledger's side of the feed: making its records, copying them, and how far each has gone.

Besides events, the feed carries notes: all else that a copy needs in order to take over.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, Final

import orjson

from costbank.kafka.feed import claims
from costbank.usecases.recording.copies import Copier
from costbank.usecases.recording.intake import is_mirror
from costbank_events.codec import STRUCTURED
from costbank_events.errors import Fault
from costbank_ledger.dismissals import Dismissal, Dismissals
from costbank_ledger.imports import Imports
from costbank_ledger.ledger import Ledger
from costbank_ledger.log import Log
from costbank_ledger.offsets import Offsets
from costbank_ledger.rejects import Rejects

LEDGER: Final = "costbank-ledger"
_ROOT, _DISMISSAL, _EPOCH = "costbank-root", "costbank-dismissal", "costbank-epoch"
# A note does not have the header LEDGER, so a reader that knows no notes passes over it.
_NOTE, _NOTE_OF = "costbank-note", "costbank-note-of"
# Counted like books, under names that no book can have.
_DISMISSALS, _IMPORTS = "(dismissals)", "(imports)"
_EVENTS_AT_ONCE = 5_000
_REJECTS_AT_ONCE = 500

Headers = list[tuple[str, bytes]]


class ForeignFeed(Exception):
    """The feed belongs to another ledger."""


def _fed(ledger: Ledger, book: str) -> int:
    return int(ledger.state(f"fed:{book}") or 0)


def backlog(ledger: Ledger) -> int:
    """How many events are not known to be on the feed."""
    is_whole = not ledger.state("feed_incomplete")
    return sum(Log(ledger, book).size() - is_whole * _fed(ledger, book) for book in ledger.books())


def heads(ledger: Ledger) -> dict[str, int]:
    """How far the feed must get in order to hold all that has been written so far."""
    sizes = {book: Log(ledger, book).size() for book in ledger.books()}
    return sizes | {_DISMISSALS: ledger.value("SELECT max(number) FROM dismissals") or 0}


def holds(ledger: Ledger, heads: dict[str, int]) -> bool:
    """Whether the feed has got as far as `heads`."""
    return all(_fed(ledger, book) >= size for book, size in heads.items())


def start(ledger: Ledger, topic: str, topic_id: str, held: range) -> int:
    """Where to read from. A feed that was replaced is read, and sent, again from its start."""
    offsets = Offsets(ledger, topic)
    with ledger.writing():
        stored = offsets.next().get(0)
        if stored is None or offsets.topic_id() != topic_id or stored > held.stop:
            offsets.forget()
            offsets.advance(topic_id, {0: 0})
            for name in ("feed_owner", "feed_claimed", "feed_incomplete", "fed_offsets"):
                ledger.set_state(name, "")
            for book in (*ledger.books(), _DISMISSALS, _IMPORTS):
                ledger.set_state(f"fed:{book}", "0")
            ledger.conn.execute("UPDATE rejects SET fed = 0 WHERE fed")
        return offsets.next()[0]


def headers_of(record: Any) -> dict[str, str]:
    return {name: (value or b"").decode(errors="replace") for name, value in record.headers}


def is_event(headers: dict[str, str]) -> bool:
    return LEDGER in headers and _DISMISSAL not in headers


def is_claim(ledger: Ledger, headers: dict[str, str]) -> bool:
    """By any copy of this ledger."""
    return (headers.get(_NOTE), headers.get(_NOTE_OF)) == ("claim", ledger.state("ledger_id"))


def copy(ledger: Ledger, topic: str, records: Sequence[Any]) -> int:
    """Gives how many events were new. All before a record that cannot be taken is kept."""
    reading = _Reading(ledger)
    try:
        return reading.take(topic, records)
    except (Fault, claims.WriterReplaced):
        if reading.taken:
            _Reading(ledger).take(topic, records[: reading.taken])
        raise


class _Reading:
    def __init__(self, ledger: Ledger) -> None:
        self._ledger = ledger
        self._copier = Copier(ledger)
        self._seen: dict[str, int] = {}
        self.taken = 0

    def take(self, topic: str, records: Sequence[Any]) -> int:
        ledger = self._ledger
        with ledger.writing():
            owner, is_claimed = ledger.state("feed_owner"), bool(ledger.state("feed_claimed"))
            for record in records:
                headers = headers_of(record)
                sender = headers.get(LEDGER) or headers.get(_NOTE_OF)
                owner = owner or (self._first_sender(sender) if sender else "")
                # The broker cannot fence a writer of format 1, which uses no transactions.
                if sender == owner and (_EPOCH in headers or not is_claimed):
                    is_claimed |= _EPOCH in headers
                    self._record(headers, record.value or b"")
                self.taken += 1
            self._copier.flush()
            ledger.set_state("feed_owner", owner)
            ledger.set_state("feed_claimed", "true" * is_claimed)
            for book, position in self._seen.items():
                ledger.set_state(f"fed:{book}", str(max(position, _fed(ledger, book))))
            Offsets(ledger, topic).advance("", {0: records[-1].offset + 1})
        return self._copier.copied

    def _first_sender(self, sender: str) -> str:
        """The first ledger to publish owns the feed."""
        if is_mirror(self._ledger) and not self._ledger.books():
            self._ledger.set_state("ledger_id", sender)
        if sender != self._ledger.state("ledger_id"):
            raise ForeignFeed
        return sender

    def _record(self, headers: dict[str, str], value: bytes) -> None:
        ledger, note = self._ledger, headers.get(_NOTE)
        if is_event(headers):
            event = self._copier.take(value)
            book, position = event["data"]["book"], event["position"]
            self._seen[book] = max(position, self._seen.get(book, 0))
            root = headers.get(_ROOT)
            if root and self._copier.root(book, position) not in (None, bytes.fromhex(root)):
                raise Fault(f"{book}: the root at position {position} differs from the original's")
        elif _DISMISSAL in headers:
            Dismissals(ledger).add(Dismissal(**orjson.loads(value)))
        elif note == "claim":
            claims.take(ledger, orjson.loads(value))
        elif note == "import":
            Imports(ledger).add(value.decode())
        elif note == "reject":
            Rejects(ledger).copy(orjson.loads(value))
        elif note == "offsets":
            theirs = orjson.loads(value)
            Offsets(ledger, theirs["topic"]).copy(theirs)


@dataclass
class FeedTransaction:
    """The records of one transaction, and what to store once it has committed."""

    ledger_id: bytes
    epoch: int
    records: list[tuple[bytes, bytes, Headers]] = field(default_factory=list)
    state: dict[str, str] = field(default_factory=dict)
    rejects: dict[int, int] = field(default_factory=dict)
    claim: claims.Claim | None = None

    def headers(self, *more: tuple[str, bytes]) -> Headers:
        return [*more, (_EPOCH, b"%d" % self.epoch)]

    def note(self, kind: str, value: bytes) -> None:
        """Add a record that is not an event."""
        headers = self.headers((_NOTE, kind.encode()), (_NOTE_OF, self.ledger_id))
        self.records.append((f"({kind})".encode(), value, headers))


def claiming(ledger: Ledger) -> FeedTransaction:
    """The transaction with which a service starts to write."""
    claim = claims.prepare(ledger)
    outgoing = FeedTransaction(ledger.state("ledger_id").encode(), claim["epoch"], claim=claim)
    outgoing.note("claim", orjson.dumps(claim))
    return outgoing


def unsent(ledger: Ledger, events_topic: str) -> FeedTransaction:
    """Dismissals go first, so that no copy holds a later event without knowing of them. Offsets go
    last, and only with all that was read up to them."""
    with ledger.reading():
        out = FeedTransaction(ledger.state("ledger_id").encode(), claims.latest(ledger)["epoch"])
        for number, each in Dismissals(ledger).after(_fed(ledger, _DISMISSALS)).items():
            marked = out.headers((LEDGER, out.ledger_id), (_DISMISSAL, b"true"))
            out.records.append((_DISMISSALS.encode(), orjson.dumps(each._asdict()), marked))
            out.state[f"fed:{_DISMISSALS}"] = str(number)
        for number, manifest in Imports(ledger).after(_fed(ledger, _IMPORTS), -1):
            out.note("import", manifest.encode())
            out.state[f"fed:{_IMPORTS}"] = str(number)
        is_all = all([_add_events(Log(ledger, book), out) for book in ledger.books()])  # noqa: C419
        for number, reject in Rejects(ledger).unfed(_REJECTS_AT_ONCE).items() if is_all else ():
            out.note("reject", orjson.dumps(reject))
            out.rejects[number] = reject["changes"]
        offsets = orjson.dumps(Offsets(ledger, events_topic).as_json())
        if (
            is_all
            and len(out.rejects) < _REJECTS_AT_ONCE
            and offsets.decode() != ledger.state("fed_offsets")
        ):
            out.note("offsets", offsets)
            out.state["fed_offsets"] = offsets.decode()
    return out


def _add_events(log: Log, out: FeedTransaction) -> bool:
    """A book's next events, up to the end of an append. Gives whether those are all."""
    fed, head = _fed(log.ledger, log.book), None
    for head in log.heads(after=fed):
        if head.size >= fed + _EVENTS_AT_ONCE:
            break
    if head:
        out.records += _events(log, fed + 1, head.size, head.root, out)
        out.state[f"fed:{log.book}"] = str(head.size)
    return not head or head.size == log.size()


def _events(
    log: Log, first: int, last: int, root: bytes, out: FeedTransaction
) -> Iterator[tuple[bytes, bytes, Headers]]:
    key = log.book.encode()
    headers = out.headers(("content-type", STRUCTURED.encode()), (LEDGER, out.ledger_id))
    for position, body in enumerate(log.bodies(first, last), first):
        yield key, body, headers if position < last else [*headers, (_ROOT, root.hex().encode())]


def mark_sent(ledger: Ledger, topic: str, sent: FeedTransaction, offset: int) -> None:
    """Store that a transaction has committed."""
    with ledger.writing():
        for name, value in sent.state.items():
            ledger.set_state(name, value)
        if sent.claim:
            claims.confirm(ledger, sent.claim)
            ledger.set_state("feed_owner", ledger.state("ledger_id"))
            ledger.set_state("feed_claimed", "true")
        Rejects(ledger).mark_fed(sent.rejects)
        Offsets(ledger, topic).advance("", {0: offset})
