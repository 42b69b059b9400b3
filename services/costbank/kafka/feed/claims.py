"""Which copy of a ledger writes. Each service that starts to write says so on the feed.

The broker lets only the producer that started last commit. The claims say who was meant to: a
writer that finds another's claim after its own has been replaced, and never claims again.
"""

import socket
from typing import Any
from uuid import uuid4

from costbank.usecases.recording.intake import is_fenced, is_mirror, is_restored
from costbank_ledger.ledger import Ledger, timestamp

Claim = dict[str, Any]
"""`epoch` counts the claims. `since` is when this copy became the writer."""


class WriterReplaced(Exception):
    """Another copy has become the writer."""


def latest(ledger: Ledger) -> Claim:
    """The last claim that this ledger knows of. Empty if there is none."""
    return ledger.json_state("claim")


def _file(ledger: Ledger) -> str:
    """Differs in any copy of the file, however it was made."""
    assert ledger.path
    return f"{ledger.path.stat().st_ino} {ledger.path.resolve()}"


def is_own(ledger: Ledger, claim: Claim) -> bool:
    """Whether this very file made the claim."""
    own = ledger.json_state("own_claims")
    return own.get("file") == _file(ledger) and claim.get("id") in own["ids"]


def is_writer(ledger: Ledger) -> bool:
    """Whether this very file made the latest claim that it knows of."""
    return not ledger.state("role") and is_own(ledger, latest(ledger))


def may_claim_at_once(ledger: Ledger) -> bool:
    """If not, the writer must first be seen to be gone."""
    is_first = not latest(ledger) and not is_restored(ledger)
    return is_first or is_writer(ledger) or bool(ledger.state("promoted"))


def take(ledger: Ledger, claim: Claim) -> None:
    """A claim that is read from the feed."""
    if claim["epoch"] <= latest(ledger).get("epoch", 0):
        return
    promoted = ledger.state("promoted")
    is_later = claim["since"] > promoted if promoted else is_writer(ledger)
    if is_later and not is_own(ledger, claim) and not (is_mirror(ledger) or is_fenced(ledger)):
        raise WriterReplaced(claim)
    ledger.update_state("claim", **claim)


def give_up(ledger: Ledger, role: str) -> None:
    """Stop being the writer, and take a read-only role."""
    with ledger.writing():
        ledger.set_state("role", role)
        ledger.set_state("promoted", "")


def prepare(ledger: Ledger) -> Claim:
    """Stored before it is sent, so that the ledger knows it again after a crash."""
    with ledger.writing():
        before = latest(ledger)
        is_same = is_own(ledger, before)
        claim = {
            "id": uuid4().hex,
            "epoch": before.get("epoch", 0) + 1,
            "host": socket.gethostname(),
        }
        claim["since"] = ledger.state("promoted") or (before["since"] if is_same else timestamp())
        ids = [claim["id"], *([before["id"]] if is_same else [])]
        ledger.update_state("own_claims", file=_file(ledger), ids=ids)
    return claim


def confirm(ledger: Ledger, claim: Claim) -> None:
    """Become the writer, once our claim is on the feed."""
    ledger.update_state("claim", **claim)
    ledger.set_state("promoted", "")
    ledger.set_state("role", "")
