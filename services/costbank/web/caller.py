"""Who is asking, and what they may see. It travels to the worker, so it knows no web framework."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import lru_cache
from pathlib import Path
from typing import Any

from costbank.tokens import Grant
from costbank.usecases.querying.book_query import BookQuery
from costbank.usecases.recording import actor
from costbank.workers import shared_ledger
from costbank_events.errors import Forbidden, Refusal
from costbank_ledger.ledger import Ledger, this_month
from costbank_ledger.log import log_of
from costbank_tariffs.parties import Party


@dataclass(frozen=True)
class Caller:
    path: Path
    grant: Grant
    wants_csv: bool = False
    warnings: tuple[str, ...] = ()
    """About the request itself, to be repeated in the answer."""
    key: Path = Path()
    uploads: Path = Path()
    """The folder in which files wait between their preview and their import."""
    failure: Refusal | None = None
    entered: Mapping[str, str] = field(default_factory=dict)
    """After a form was refused: why, and what was in it, so that the page shows it again."""

    @property
    def may_record(self) -> bool:
        return self.grant.role in ("preparer", "filer", "local")

    @property
    def may_file(self) -> bool:
        return self.grant.role in ("filer", "local")

    @property
    def is_member(self) -> bool:
        return self.grant.role == "member"

    @property
    def by(self) -> str:
        return actor.token(self.grant.name) if self.grant.name else actor.LOOPBACK

    @property
    def ledger(self) -> Ledger:
        return shared_ledger(self.path)

    @contextmanager
    def query(self, book: str, as_of: str = "") -> Iterator[BookQuery]:
        with self.ledger.reading():
            yield BookQuery(self.ledger, book, as_of) if as_of else _at_head(self.ledger, book)

    def books(self) -> list[dict[str, Any]]:
        with self.ledger.reading():
            names = [self.grant.book] if self.is_member else self.ledger.books()
            return [BookQuery(self.ledger, name).summary() for name in names]

    def own(self, query: BookQuery) -> frozenset[str] | None:
        """The parties whose figures a member may see: itself, and its members if it is a group."""
        if not self.is_member:
            return None
        return frozenset([self.grant.party, *query.book.members(self.grant.party)])

    def parties(self, query: BookQuery) -> list[Party]:
        own = self.own(query)
        return [party for party in query.book.parties.values() if own is None or party.id in own]

    def party(self, query: BookQuery, party: str) -> str:
        """The party asked about. For a member it is itself by default, and never another."""
        own = self.own(query)
        if own is not None and party and party not in own:
            raise Forbidden("a member's token shows its own figures only")
        return query.party(party or self.grant.party)


def _at_head(ledger: Ledger, book: str) -> BookQuery:
    return _read_so_far(ledger, book, log_of(ledger, book).size(), this_month())


@lru_cache(maxsize=4)
def _read_so_far(ledger: Ledger, book: str, _position: int, _today: str) -> BookQuery:
    """What a query has read of a book's parties and months holds until the book's next event."""
    return BookQuery(ledger, book)
