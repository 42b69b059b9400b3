"""Which copy of a ledger writes. Each service or command that starts to write says so on the feed.

The broker lets only the producer that started last commit. The claims say who was meant to: a
writer that finds another's claim after its own has been replaced, and never claims again.
"""

import json
import socket
from typing import Any
from uuid import uuid4

from costbank.usecases.recording.roles import READ_ONLY, role
from costbank_events.errors import Conflict
from costbank_ledger.ledger import Ledger, timestamp
from costbank_ledger.log import Log

Claim = dict[str, Any]
"""`epoch` counts the claims. `since` is when this copy became the writer, and `sizes` how many
events each of its books then had."""

# Commands and the service may prepare claims on one file at once, and any of them may arrive.
_REMEMBERED = 20


def where(claim: Claim) -> str:
    return f"on {claim['host']}, since {claim['since'][:19]}Z" if claim else "on an unknown host"


class WriterReplaced(Conflict):
    def __init__(self, claim: Claim) -> None:
        super().__init__(f"{READ_ONLY['fenced']}. The writer is {where(claim)}")
        self.claim = claim


def latest(ledger: Ledger) -> Claim:
    """The last claim that this ledger knows of. Empty if there is none."""
    return ledger.json_state("claim")


def _inode(ledger: Ledger) -> str:
    """Differs in a copy of the file, however it was made, and not for another path to it."""
    assert ledger.path
    return str(ledger.path.stat().st_ino)


def _own_ids(ledger: Ledger) -> list[str]:
    own = ledger.json_state("own_claims")
    return own["ids"] if own.get("file", "").partition(" ")[0] == _inode(ledger) else []


def is_writer(ledger: Ledger) -> bool:
    """Whether this very file made the latest claim that it knows of."""
    return not role(ledger) and latest(ledger).get("id") in _own_ids(ledger)


def may_claim_at_once(ledger: Ledger) -> bool:
    """If not, the writer must first be seen to be gone."""
    is_first = not latest(ledger) and not role(ledger)
    return is_first or is_writer(ledger) or bool(ledger.state("promoted"))


def is_news(ledger: Ledger, claim: Claim) -> bool:
    """Whether another copy has made it, after the latest that this one knows of."""
    known = latest(ledger) or {"epoch": 0}
    # Claims on another feed count on from the same epoch, so a later promotion may have a lower.
    is_later = claim["epoch"] > known["epoch"] or claim["since"] > known["since"]
    return is_later and claim["id"] not in _own_ids(ledger)


def replaces(ledger: Ledger, claim: Claim) -> bool:
    """Whether it ends this copy's time as the writer."""
    promoted = ledger.state("promoted")
    is_later = claim["since"] > promoted if promoted else is_writer(ledger)
    return is_later and is_news(ledger, claim) and role(ledger) not in ("mirror", "fenced")


def take(ledger: Ledger, claim: Claim) -> None:
    """A claim that is read from the feed."""
    if replaces(ledger, claim):
        raise WriterReplaced(claim)
    if claim["epoch"] > latest(ledger).get("epoch", 0):
        ledger.set_state("claim", json.dumps(claim))


def give_up(ledger: Ledger) -> str:
    """Take a read-only role, and give it. A copy that never was the writer becomes a mirror."""
    with ledger.writing():
        was_writer = is_writer(ledger) or ledger.state("promoted") or role(ledger) == "fenced"
        ledger.set_state("role", "fenced" if was_writer else "mirror")
        ledger.set_state("promoted", "")
        return role(ledger)


def prepare(ledger: Ledger) -> Claim:
    """Stored before it is sent, so that the ledger knows it again after a crash."""
    with ledger.writing():
        before, own = latest(ledger), _own_ids(ledger)
        kept = [before["id"]] if before.get("id") in own else []
        since = ledger.state("promoted") or (before["since"] if kept else timestamp())
        claim = {"id": uuid4().hex, "epoch": before.get("epoch", 0) + 1}
        ids = list(dict.fromkeys([claim["id"], *kept, *own]))[:_REMEMBERED]
        ledger.update_state("own_claims", file=_inode(ledger), ids=ids)
        sizes = {book: Log(ledger, book).size() for book in ledger.books()}
    sizes = before.get("sizes", {}) if since == before.get("since") else sizes
    return claim | {"host": socket.gethostname(), "since": since, "sizes": sizes}


def confirm(ledger: Ledger, claim: Claim) -> None:
    """Become the writer, once our claim is on the feed."""
    if claim["epoch"] >= latest(ledger).get("epoch", 0):
        ledger.set_state("claim", json.dumps(claim))
        ledger.set_state("promoted", "")
        ledger.set_state("role", "")
