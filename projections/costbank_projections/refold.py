"""Folding a book again from its events alone, checking every one on the way."""

from collections.abc import Iterator
from contextlib import closing, contextmanager
from itertools import pairwise
from typing import Final

from costbank_events.errors import Fault
from costbank_ledger.ledger import Ledger
from costbank_ledger.log import Log
from costbank_ledger.merkle import Tree
from costbank_projections import balances, parallel
from costbank_projections.fold import SNAPSHOT_EVERY, Block, Projector
from costbank_projections.progress import PROGRESS
from costbank_projections.read import book_of, open_ledger
from costbank_projections.records import Records
from costbank_tariffs.book import Book
from costbank_tariffs.stored import Close

# A snapshot is taken only where a block ends.
_BLOCK: Final = SNAPSHOT_EVERY // 10


class Refold:
    """Folds `log` into the empty projections of `into`, which may be a scratch ledger."""

    def __init__(self, log: Log, into: Ledger) -> None:
        self.log = log
        self.tree = Tree()
        self.into = into
        self._projector = Projector(into, log.book, log.find)
        self._last_head = 0
        self._closes: dict[int, Close] = {}

    def advance(self, position: int) -> None:
        """Fold on through `position`. Raises a `Fault` that locates the first damage."""
        if (done := self.tree.size) < position:
            ends = [done, *range(done - done % _BLOCK + _BLOCK, position, _BLOCK), position]
            spans = [(before + 1, last) for before, last in pairwise(ends)]
            with closing(parallel.checked(self.log, spans)) as blocks:
                for block in blocks:
                    self._extend_tree(block)
                    self._projector.merge(block)
                    if report := PROGRESS.get():
                        report(block.last)
        self._projector.flush()

    def book(self) -> Book:
        """As far as it is folded. It reads `into`, so use it before any further sum is folded."""
        log, size = self.log, self.tree.size
        records = Records(log, size, self.into, self._closes)
        return book_of(log.book, size, records)

    def keep_balances(self) -> None:
        """Compute every month's balances as far as the book is folded, and store them in `into`."""
        balances.store(self.into, balances.Balances(self.into, self.book()).update())

    def _extend_tree(self, block: Block) -> None:
        before = self.tree.size
        for head in self.log.heads(after=before):
            if head.size > block.last:
                break
            self.tree.extend(block.hashes[self.tree.size - before : head.size - before])
            if self.tree.peaks != head.peaks:
                raise Fault(
                    f"{self.log.book}: events {self._last_head + 1} to {head.size} do not give the "
                    "root that was stored with them: one was changed together with its hash"
                )
            self._last_head = head.size
        self.tree.extend(block.hashes[self.tree.size - before :])


@contextmanager
def refolding(log: Log) -> Iterator[Refold]:
    with open_ledger(None) as scratch, scratch.writing():
        yield Refold(log, scratch)
