"""Who is asking, and running a use case as them. This is for workers, so it knows no framework."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import lru_cache, partial
from pathlib import Path
from typing import Any, Concatenate, ParamSpec, TypeVar

from costbank.runtime.workers import shared_ledger
from costbank.usecases.access.tokens import Grant
from costbank.usecases.querying.book_query import BookQuery
from costbank.usecases.recording import actor
from costbank_ledger.ledger import Ledger, this_month
from costbank_ledger.log import log_of

P = ParamSpec("P")
T = TypeVar("T")


@dataclass(frozen=True)
class Caller:
    """Someone who was let in, and the ledger that they are asking."""

    path: Path
    grant: Grant
    wants_csv: bool = False
    warnings: tuple[str, ...] = ()
    """About the request itself, to be repeated in the answer."""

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
        """As an event names whoever recorded it."""
        return actor.token(self.grant.name) if self.grant.name else actor.LOOPBACK

    @property
    def ledger(self) -> Ledger:
        """The worker's own connection."""
        return shared_ledger(self.path)

    @contextmanager
    def query(self, book: str, as_of: str = "") -> Iterator[BookQuery]:
        """The book as this caller may see it."""
        with self.ledger.reading():
            query = BookQuery(self.ledger, book, as_of) if as_of else _at_head(self.ledger, book)
            yield query.seen_by(self.grant.party) if self.is_member else query


Job = Callable[[Caller], T]
"""Work for a worker process. It is pickled, so it holds no lambda or nested function."""


def asking(
    book: str,
    as_of: str,
    use_case: Callable[Concatenate[BookQuery, P], T],
    *args: P.args,
    **kwargs: P.kwargs,
) -> Job[T]:
    """A use case that asks one book, as the caller may see it."""
    return partial(_ask, book, as_of, use_case, args, kwargs)


def reading(
    use_case: Callable[Concatenate[Ledger, P], T], *args: P.args, **kwargs: P.kwargs
) -> Job[T]:
    """A use case that reads the whole ledger."""
    return partial(_read, use_case, args, kwargs)


def recording(
    use_case: Callable[Concatenate[Ledger, P], T], *args: P.args, **kwargs: P.kwargs
) -> Job[T]:
    """A use case that writes. It is given the caller as `by`."""
    return partial(_record, use_case, args, kwargs)


def _ask(
    book: str, as_of: str, use_case: Callable[..., T], args: Any, kwargs: Any, caller: Caller
) -> T:
    with caller.query(book, as_of) as query:
        return use_case(query, *args, **kwargs)


def _read(use_case: Callable[..., T], args: Any, kwargs: Any, caller: Caller) -> T:
    with caller.ledger.reading():
        return use_case(caller.ledger, *args, **kwargs)


def _record(use_case: Callable[..., T], args: Any, kwargs: Any, caller: Caller) -> T:
    return use_case(caller.ledger, *args, **kwargs, by=caller.by)


def _at_head(ledger: Ledger, book: str) -> BookQuery:
    return _read_so_far(ledger, book, log_of(ledger, book).size(), this_month())


@lru_cache(maxsize=4)
def _read_so_far(ledger: Ledger, book: str, _position: int, _today: str) -> BookQuery:
    """What a query has read of a book's parties and months holds until the book's next event."""
    return BookQuery(ledger, book)
