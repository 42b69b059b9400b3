from hashlib import sha256

from hypothesis import given
from hypothesis import strategies as st

from costbank_ledger import merkle
from costbank_ledger.log import Log
from tests.support import Books, aepco, cost


def naive_root(bodies):
    """RFC 6962, section 2.1, word for word."""
    if len(bodies) < 2:
        return sha256(b"".join(b"\0" + body for body in bodies)).digest()
    k = 1
    while 2 * k < len(bodies):
        k *= 2
    return sha256(b"\1" + naive_root(bodies[:k]) + naive_root(bodies[k:])).digest()


@given(st.lists(st.lists(st.binary(max_size=4), max_size=20), max_size=8))
def test_the_root_is_the_naive_trees_however_it_was_resumed(batches):
    tree = merkle.Tree()
    for batch in batches:
        tree = merkle.Tree(tree.size, tree.peaks)
        tree.extend(map(merkle.leaf_hash, batch))
    assert tree.root == naive_root([body for batch in batches for body in batch])


@given(st.lists(st.integers(1, 130), max_size=4))
def test_a_books_root_is_the_naive_root_of_its_stored_bytes(sizes):
    with Books() as books:
        books.add(*aepco("m"))
        for size in sizes:
            books.add(*(cost("2020-01", n, "m") for n in range(size)))
        log = Log(books.ledger, "b")
        assert log.head().root == naive_root(list(log.bodies(1, log.size())))


def test_every_proof_in_small_trees_holds_and_no_altered_one_does():
    bodies = [bytes([n]) for n in range(18)]
    for size in range(1, len(bodies) + 1):
        root = naive_root(bodies[:size])
        for n in range(size):
            leaf, old = merkle.leaf_hash(bodies[n]), naive_root(bodies[: n + 1])
            path = [naive_root(bodies[a:b]) for a, b in merkle.inclusion_spans(n, size)]
            assert merkle.includes(root, size, leaf, n, path)
            assert not merkle.includes(root, size, merkle.leaf_hash(b"other"), n, path)
            assert not merkle.includes(root, size, leaf, n + 1, path)
            assert not merkle.includes(root, size, leaf, n, [*path, root])
            path = [naive_root(bodies[a:b]) for a, b in merkle.consistency_spans(n + 1, size)]
            assert merkle.extends(root, size, old, n + 1, path)
            assert not merkle.extends(root, size, bytes(32), n + 1, path)
            assert not merkle.extends(bytes(32), size, old, n + 1, path)
