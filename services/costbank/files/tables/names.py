"""Names in any case or spacing, and a party by its id, its name or an alias."""

import re
import unicodedata
from collections.abc import Iterable, Mapping
from contextlib import suppress
from functools import lru_cache

from costbank_events.errors import Refusal, quoted, unknown
from costbank_events.models import MODELS, PREFIX, PartyRegistered, PartyRenamed
from costbank_ledger.ledger import Ledger
from costbank_ledger.log import Log
from costbank_projections.read import live_book
from costbank_projections.records import Records
from costbank_tariffs.registry import TARIFFS, tariff_of


@lru_cache(maxsize=4096)
def squeezed(text: str) -> str:
    """Letters and digits only, in lower case."""
    return re.sub(r"[\W_]+", "", unicodedata.normalize("NFKC", text).casefold())


def _spellings(names: Iterable[str]) -> dict[str, str]:
    return {squeezed(name): name for name in names if name}


_DECLARED = [a for t in TARIFFS for a in (*t.events.values(), *t.parameters.values())]
_VOCABULARY = {
    "type": _spellings(MODELS) | {squeezed(name.removeprefix(PREFIX)): name for name in MODELS},
    "of": _spellings(name.removeprefix(PREFIX) for name in MODELS),
    "tariff": _spellings(tariff.name for tariff in TARIFFS),
    "kind": _spellings(
        [
            "actual",
            "correction",
            "pro_forma",
            "estimate",
            "billed",
            "adjustment",
            "true_up",
            "brought_forward",
        ]
    ),
    "term": _spellings(["yearly", "monthly", "weekly", "daily", "hourly"]),
    "pool": _spellings(pool for each in _DECLARED for pool in each.pools or ()),
    "component": _spellings(component for each in _DECLARED for component in each.components),
    "parameter": _spellings(name for tariff in TARIFFS for name in tariff.parameters),
    "value": _spellings(word for each in _DECLARED for word in each.words),
}


def word(what: str, text: str) -> str:
    """The contract's spelling of a word. One that it lacks is left for it to refuse by name."""
    return _VOCABULARY[what].get(squeezed(text), text)


class Directory:
    """The books and parties that the ledger holds, and those that the files register."""

    def __init__(self, ledger: Ledger, aliases: Mapping[str, str]) -> None:
        self._aliases = {squeezed(alias): party for alias, party in aliases.items()}
        self._books: dict[str, dict[str, list[str]]] = {}
        """By book and party, every name that it has had: old reports keep the old ones."""
        self._words: dict[str, dict[str, dict[str, str]]] = {}
        for book in ledger.books():
            self._books[book] = {}
            log = Log(ledger, book)
            records = Records(log, log.size())
            with suppress(Refusal):
                own = tariff_of(live_book(log, log.size())).presentation.vocabulary().items()
                self._words[book] = {
                    what: _spellings(w) | dict(zip(w, w, strict=True)) for what, w in own
                }
            for event_type in (PartyRegistered.type, PartyRenamed.type):
                for *_, data in records.entries(event_type, "", "9999"):
                    self.learn(book, data["party"], data["name"])

    def learn(self, book: str, party: str = "", name: str = "") -> None:
        parties = self._books.setdefault(self.book(book), {})
        if party:
            parties.setdefault(party, []).append(name)

    def book(self, text: str) -> str:
        if text in self._books:
            return text
        alike = [book for book in self._books if book.lower() == text.lower()]
        return alike[0] if len(alike) == 1 else text

    def party(self, book: str, text: str) -> str:
        parties = self._books.get(book, {})
        if text in parties:
            return text
        key = squeezed(text)
        if key in self._aliases:
            return self._aliases[key]
        found = [party for party, names in parties.items() if key in map(squeezed, [party, *names])]
        if len(found) > 1:
            raise Refusal(f"{quoted(text)} could be {' or '.join(found)}; write the party's id")
        if not found and not re.fullmatch(r"[\w.-]+", text, re.ASCII):
            known = (each for party, names in parties.items() for each in (party, *names))
            raise Refusal(unknown("party", text, known) + ". A mapping can give it an alias")
        return found[0] if found and key else text

    def word(self, book: str, what: str, text: str) -> str:
        """As the book's own tariff spells it, or else as the contract does."""
        if own := self._words.get(book, {}).get(what):
            return own.get(text) or own.get(squeezed(text), text)
        return word(what, text)

    def pool(self, book: str, text: str) -> str:
        """A tariff's pool, or a party that stands as one."""
        pools = self._words.get(book, {}).get("pool") or _VOCABULARY["pool"]
        if text in pools or (text not in self._books.get(book, {}) and squeezed(text) in pools):
            return self.word(book, "pool", text)
        try:
            return self.party(book, text)
        except Refusal:
            return text
