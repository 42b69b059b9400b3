"""Short proofs, for someone who may not see the whole book: RFC 6962 inclusion and consistency."""

from typing import Any

from costbank.usecases.querying.report import Witness
from costbank_events.errors import Fault, NotFound, Refusal
from costbank_ledger import merkle
from costbank_ledger.log import Log


def _proof(log: Log, size: int, spans: list[merkle.Span], **claim: object) -> dict[str, Any]:
    return {
        "book": log.book,
        "position": size,
        "root": log.root_over((0, size)).hex(),
        **claim,
        "path": [log.root_over(span).hex() for span in spans],
    }


def _check_range(position: int, size: int) -> None:
    if not 1 <= position <= size:
        raise NotFound(f"the proof is for positions 1 to {size}, not {position}")


def prove_event(log: Log, size: int, position: int) -> dict[str, Any]:
    """That an event is in the book as of `size`."""
    _check_range(position, size)
    (body,) = log.bodies(position, position)
    spans = merkle.inclusion_spans(position - 1, size)
    return _proof(log, size, spans, proves="inclusion", of=position, event=body.decode())


def prove_history(log: Log, size: int, position: int) -> dict[str, Any]:
    """That the book as of `size` begins with the book as of `position`."""
    _check_range(position, size)
    spans = merkle.consistency_spans(position, size)
    old_root = log.root_over((0, position)).hex()
    return _proof(log, size, spans, proves="consistency", of=position, old_root=old_root)


def check_proof(proof: Any, witness: Witness) -> str:
    """What a proof shows to someone who holds `witness`. A proof's own roots are not trusted."""
    try:
        size, of, root = int(proof["position"]), int(proof["of"]), bytes.fromhex(proof["root"])
        path = [bytes.fromhex(node) for node in proof["path"]]
        ends = [Witness(size, root.hex())]
        if proof["proves"] == "inclusion":
            leaf = merkle.leaf_hash(proof["event"].encode())
            holds = merkle.includes(root, size, leaf, of - 1, path)
            claim = f"event {of} is in the book at position {size}: {proof['event']}"
        else:
            old_root = bytes.fromhex(proof["old_root"])
            ends.append(Witness(of, old_root.hex()))
            holds = merkle.extends(root, size, old_root, of, path)
            claim = (
                f"the book at position {size} (root {root.hex()}) begins with "
                f"the book at position {of} (root {old_root.hex()})"
            )
    except (KeyError, TypeError, ValueError, AttributeError):
        raise Refusal("this is not a costbank proof") from None
    if witness not in ends:
        raise Fault(f"the proof is not about position {witness.position} with that root")
    if not holds:
        raise Fault("the proof does not hold")
    return claim
