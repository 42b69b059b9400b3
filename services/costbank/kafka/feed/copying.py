"""Taking the feed's records into a ledger."""

from collections.abc import Sequence

import orjson

from costbank.kafka.feed import claims, progress
from costbank.kafka.feed.records import DISMISSAL, EPOCH, ROOT, Record
from costbank.usecases.recording.copies import Copier
from costbank.usecases.recording.roles import role
from costbank_events.errors import Fault, Refusal
from costbank_ledger.changes import Change, Changes
from costbank_ledger.dismissals import Dismissal, Dismissals
from costbank_ledger.imports import Imports
from costbank_ledger.ledger import Ledger
from costbank_ledger.offsets import Offsets
from costbank_ledger.rejects import Rejects


class ForeignFeed(Refusal):
    def __init__(self, feed: str) -> None:
        super().__init__(
            f"{feed} is the feed of another ledger than this one. Check COSTBANK_LEDGER and "
            "COSTBANK_TOPIC"
        )


def copy(ledger: Ledger, feed: str, records: Sequence[Record]) -> int:
    """Gives how many events were new. All before a record that cannot be taken is kept."""
    reading = _Reading(ledger, feed)
    try:
        return reading.take(records)
    except (Fault, claims.WriterReplaced):
        if reading.taken:
            _Reading(ledger, feed).take(records[: reading.taken])
        raise


def copy_tokens(ledger: Ledger, changes: Sequence[Record]) -> None:
    own = (each for each in changes if each.sender == ledger.state("ledger_id"))
    with ledger.writing():
        for change in (Change(**orjson.loads(each.value)) for each in own):
            if change.table == "tokens":
                Changes(ledger).take(change)


class _Reading:
    def __init__(self, ledger: Ledger, feed: str) -> None:
        self._ledger = ledger
        self._feed = feed
        self._copier = Copier(ledger)
        self._seen: dict[str, int] = {}
        self.taken = 0

    def take(self, records: Sequence[Record]) -> int:
        ledger = self._ledger
        with ledger.writing():
            owner, is_transactional = ledger.state("feed_owner"), progress.is_transactional(ledger)
            for record in records:
                sender = record.sender
                owner = owner or (self._first_sender(sender) if sender else "")
                # The broker cannot fence a writer that uses no transactions.
                if sender == owner and (EPOCH in record.headers or not is_transactional):
                    is_transactional |= EPOCH in record.headers
                    self._record(record)
                self.taken += 1
            self._copier.flush()
            ledger.set_state("feed_owner", owner)
            ledger.set_state("feed_claimed", "true" * is_transactional)
            for book, position in self._seen.items():
                ledger.set_state(f"fed:{book}", str(max(position, progress.fed(ledger, book))))
            progress.reached(ledger, self._feed, records[-1].offset + 1)
        return self._copier.copied

    def _first_sender(self, sender: str) -> str:
        """The first ledger to publish owns the feed."""
        if role(self._ledger) == "mirror" and not self._ledger.books():
            self._ledger.set_state("ledger_id", sender)
        if sender != self._ledger.state("ledger_id"):
            raise ForeignFeed(self._feed)
        return sender

    def _record(self, record: Record) -> None:
        ledger, value = self._ledger, record.value
        if record.is_event:
            event = self._copier.take(value)
            book, position = event["data"]["book"], event["position"]
            self._seen[book] = max(position, self._seen.get(book, 0))
            root = record.headers.get(ROOT)
            if root and self._copier.root(book, position) not in (None, bytes.fromhex(root)):
                raise Fault(f"{book}: the root at position {position} differs from the original's")
        elif DISMISSAL in record.headers:
            Dismissals(ledger).add(Dismissal(**orjson.loads(value)))
        elif record.note == "claim":
            claims.take(ledger, orjson.loads(value))
        elif record.note == "change":
            Changes(ledger).take(Change(**orjson.loads(value)))
        elif record.note == "import":
            Imports(ledger).add(value.decode())
        elif record.note == "reject":
            Rejects(ledger).copy(orjson.loads(value))
        elif record.note == "offsets":
            theirs = orjson.loads(value)
            Offsets(ledger, theirs["topic"]).copy(theirs)
