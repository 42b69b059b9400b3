"""Which of a book's texts governs which month."""

from bisect import bisect_right
from collections.abc import Mapping

from costbank_events.errors import Incomplete
from costbank_events.models import ClauseAdopted
from costbank_tariffs.book import Book
from costbank_tariffs.clause.model import Clause, Item
from costbank_tariffs.clause.reading import read


class Texts:
    """A text governs from its month until a later one's. The first also governs all before it."""

    def __init__(
        self, by_month: Mapping[str, Clause], replaced: Mapping[str, list[Clause]] | None = None
    ) -> None:
        self.replaced = replaced or {}
        """By month, the text that its latest correction replaced."""
        self.by_month = dict(sorted(by_month.items()))
        self._months = list(self.by_month)
        self.clauses = list(self.by_month.values())

    @classmethod
    def of(cls, book: Book) -> "Texts":
        texts: dict[str, list[str]] = {}
        for entry in book.entries(ClauseAdopted.type):
            texts.setdefault(entry.month, []).append(entry.data["text"])
        replaced = {m: [read(text)[0] for text in its[-2:-1]] for m, its in texts.items()}
        return cls({month: read(its[-1])[0] for month, its in texts.items()}, replaced)

    def _index(self, month: str) -> int:
        if not self.clauses:
            raise Incomplete(
                "an input is missing", ["no clause is adopted: `costbank clause adopt`"]
            )
        return max(0, bisect_right(self._months, month) - 1)

    def at(self, month: str) -> Clause:
        return self.clauses[self._index(month)]

    def since(self, month: str) -> list[Clause]:
        """The text of a month, and the later ones, whose windows may reach back into it."""
        return self.clauses[self._index(month) :]

    def banks(self, month: str) -> list[Item]:
        """The month's banks, and then those that only earlier texts had."""
        found: dict[tuple[str, bool], Item] = {}
        for clause in self.clauses[self._index(month) :: -1]:
            for bank in clause.of("bank"):
                found.setdefault((bank.name, bank.per_party), bank)
        return list(found.values())
