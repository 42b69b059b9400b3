"""What a ledger has yet to put on the feed."""

from dataclasses import dataclass, field

import orjson

from costbank.kafka.feed import claims, progress
from costbank.kafka.feed.progress import CHANGES, DISMISSALS, IMPORTS, PINGS, fed
from costbank.kafka.feed.records import DISMISSAL, EPOCH, LEDGER, NOTE, NOTE_OF, ROOT, Record
from costbank_events.codec import STRUCTURED
from costbank_ledger.changes import Changes
from costbank_ledger.dismissals import Dismissals
from costbank_ledger.imports import Imports
from costbank_ledger.ledger import Ledger
from costbank_ledger.log import Log
from costbank_ledger.offsets import Offsets
from costbank_ledger.rejects import Rejects

_EVENTS_AT_ONCE = 5_000
_REJECTS_AT_ONCE = 500


@dataclass
class Outgoing:
    """The records of one transaction, and what to store once it has committed."""

    ledger_id: str
    epoch: dict[str, str]
    """As a header. Empty if the broker has no transactions."""
    records: list[Record] = field(default_factory=list)
    state: dict[str, str] = field(default_factory=dict)
    rejects: dict[int, int] = field(default_factory=dict)
    claim: claims.Claim | None = None

    def note(self, kind: str, value: bytes) -> None:
        """Add a record that is not an event."""
        headers = {NOTE: kind, NOTE_OF: self.ledger_id} | self.epoch
        self.records.append(Record(f"({kind})", value, headers))


def _outgoing(ledger: Ledger, claim: claims.Claim, is_transactional: bool) -> Outgoing:
    epoch = {EPOCH: str(claim["epoch"])} if is_transactional else {}
    return Outgoing(ledger.state("ledger_id"), epoch)


def claiming(ledger: Ledger, is_transactional: bool) -> Outgoing:
    """The transaction with which a service or a command starts to write."""
    claim = claims.prepare(ledger)
    out = _outgoing(ledger, claim, is_transactional)
    out.claim = claim
    out.state = {"feed_owner": out.ledger_id} | ({"feed_claimed": "true"} if out.epoch else {})
    out.note("claim", orjson.dumps(claim))
    return out


def unsent(ledger: Ledger, events_topic: str, is_transactional: bool) -> Outgoing:
    """Dismissals and changes go first, so that no copy holds a later event without knowing of
    them. Offsets go last, and only with all that was read up to them."""
    with ledger.reading():
        out = _outgoing(ledger, claims.latest(ledger), is_transactional)
        for number, each in Dismissals(ledger).after(fed(ledger, DISMISSALS)).items():
            marked = {LEDGER: out.ledger_id, DISMISSAL: "true"} | out.epoch
            out.records.append(Record(DISMISSALS, orjson.dumps(each._asdict()), marked))
            out.state[f"fed:{DISMISSALS}"] = str(number)
        for number, change in Changes(ledger).after(fed(ledger, CHANGES)).items():
            out.note("change", orjson.dumps(change._asdict()))
            out.state[f"fed:{CHANGES}"] = str(number)
        for number, manifest in Imports(ledger).after(fed(ledger, IMPORTS)):
            out.note("import", manifest.encode())
            out.state[f"fed:{IMPORTS}"] = str(number)
        is_all = all([_add_events(Log(ledger, book), out) for book in ledger.books()])  # noqa: C419
        for number, reject in Rejects(ledger).unfed(_REJECTS_AT_ONCE).items() if is_all else ():
            out.note("reject", orjson.dumps(reject))
            out.rejects[number] = reject["changes"]
        offsets = orjson.dumps(Offsets(ledger, events_topic).as_json())
        is_all &= len(out.rejects) < _REJECTS_AT_ONCE
        if is_all and offsets.decode() != ledger.state("fed_offsets"):
            out.note("offsets", offsets)
            out.state["fed_offsets"] = offsets.decode()
        if (pings := progress.pings(ledger)) > fed(ledger, PINGS):
            out.note("ping", b"{}")
            out.state[f"fed:{PINGS}"] = str(pings)
    return out


def _add_events(log: Log, out: Outgoing) -> bool:
    """A book's next events, up to the end of an append. Gives whether those are all."""
    sent, head = fed(log.ledger, log.book), None
    for head in log.heads(after=sent):
        if head.size >= sent + _EVENTS_AT_ONCE:
            break
    if not head:
        return True
    headers = {"content-type": STRUCTURED, LEDGER: out.ledger_id} | out.epoch
    out.records += (Record(log.book, body, headers) for body in log.bodies(sent + 1, head.size))
    out.records[-1] = out.records[-1]._replace(headers=headers | {ROOT: head.root.hex()})
    out.state[f"fed:{log.book}"] = str(head.size)
    return head.size == log.size()


def mark_sent(ledger: Ledger, feed: str, sent: Outgoing, offset: int) -> None:
    """Store that a transaction has committed."""
    with ledger.writing():
        for name, value in sent.state.items():
            ledger.set_state(name, value)
        if sent.claim:
            claims.confirm(ledger, sent.claim)
        Rejects(ledger).mark_fed(sent.rejects)
        progress.reached(ledger, feed, offset)
