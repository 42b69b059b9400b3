"""RFC 6962 Merkle trees, in memory that grows with the logarithm of their size."""

from collections.abc import Iterable, Sequence
from hashlib import sha256

Span = tuple[int, int]
"""The leaves from one index up to, and without, another."""


def leaf_hash(body: bytes) -> bytes:
    return sha256(b"\x00" + body).digest()


def node_hash(left: bytes, right: bytes) -> bytes:
    return sha256(b"\x01" + left + right).digest()


class Tree:
    """Holds only the peaks: the roots of the perfect subtrees, one for each 1 bit of the size."""

    def __init__(self, size: int = 0, peaks: bytes = b"") -> None:
        self.size = size
        self._peaks = [peaks[at : at + 32] for at in range(0, len(peaks), 32)]

    def extend(self, leaves: Iterable[bytes]) -> None:
        peaks, size = self._peaks, self.size
        for node in leaves:
            carry = size
            while carry & 1:
                node = sha256(b"\x01" + peaks.pop() + node).digest()  # node_hash, inlined
                carry >>= 1
            peaks.append(node)
            size += 1
        self.size = size

    @property
    def peaks(self) -> bytes:
        return b"".join(self._peaks)

    @property
    def root(self) -> bytes:
        if not self._peaks:
            return sha256().digest()
        root = self._peaks[-1]
        for peak in reversed(self._peaks[:-1]):
            root = node_hash(peak, root)
        return root


def root_of(leaves: Iterable[bytes]) -> bytes:
    tree = Tree()
    tree.extend(leaves)
    return tree.root


def _descend(last: int, size: int, *, to_leaf: bool) -> tuple[Span, list[Span]]:
    """Walk down towards leaf `last`. Gives where the walk ended, and the siblings from there up."""
    low, high = 0, size
    siblings = []
    while high - low > 1 and (to_leaf or high != last + 1):
        middle = low + (1 << (high - low - 1).bit_length() - 1)
        if last < middle:
            siblings.append((middle, high))
            high = middle
        else:
            siblings.append((low, middle))
            low = middle
    return (low, high), siblings[::-1]


def inclusion_spans(index: int, size: int) -> list[Span]:
    """The subtrees whose roots prove that leaf `index` is in a tree of `size` leaves."""
    return _descend(index, size, to_leaf=True)[1]


def consistency_spans(old_size: int, size: int) -> list[Span]:
    """The subtrees whose roots prove that a tree begins with its first `old_size` leaves."""
    start, siblings = _descend(old_size - 1, size, to_leaf=False)
    # A subtree that starts at leaf 0 is the old tree itself, whose root the checker holds.
    return [start, *siblings] if start[0] else siblings


def includes(root: bytes, size: int, leaf: bytes, index: int, proof: Sequence[bytes]) -> bool:
    if not 0 <= index < size or any(len(node) != 32 for node in (leaf, *proof)):
        return False
    spans = inclusion_spans(index, size)
    if len(spans) != len(proof):
        return False
    for (low, _), sibling in zip(spans, proof, strict=True):
        leaf = node_hash(leaf, sibling) if low > index else node_hash(sibling, leaf)
    return leaf == root


def extends(root: bytes, size: int, old_root: bytes, old_size: int, proof: Sequence[bytes]) -> bool:
    if not 0 < old_size <= size or any(len(node) != 32 for node in proof):
        return False
    start, spans = _descend(old_size - 1, size, to_leaf=False)
    nodes = list(proof) if start[0] else [old_root, *proof]
    if len(nodes) != len(spans) + 1:
        return False
    old = new = nodes[0]
    for (low, _), sibling in zip(spans, nodes[1:], strict=True):
        if low >= old_size:
            new = node_hash(new, sibling)
        else:
            old, new = node_hash(sibling, old), node_hash(sibling, new)
    return (old, new) == (old_root, root)
