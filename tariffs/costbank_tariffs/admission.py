"""Checking an event against what its book's tariff declares."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from decimal import Decimal
from typing import Any, Literal

from costbank_events.errors import InvalidEvent, NotInTariff, quoted, unknown
from costbank_tariffs.book import Book

Data = Mapping[str, Any]


@dataclass(frozen=True)
class Accepts:
    """What a tariff takes in the events of one type, or in the settings of one parameter."""

    party: Literal["required", "optional", "none"] = "none"
    pools: Collection[str] | None = ()
    """With '' among them, the pool may be left out. With None, the tariff checks it itself."""
    components: Collection[str] = ()
    kinds: Collection[str] = ()
    """Those allowed besides the default, if the tariff does not take them all."""
    words: Collection[str] = ()
    """For a parameter whose value is a word, not a number."""
    signed: bool = False
    """Whether a parameter may be negative."""
    label: str = ""
    unit: str = ""
    """A parameter's, for a form."""

    def check(self, book: Book, data: Data, what: str) -> None:
        if "party" in data:
            if self.party == "none":
                raise NotInTariff(f"party: {what} takes no party", field="party")
            check_party(book, data, "party")
        elif self.party == "required":
            raise NotInTariff(f"party: {what} needs a party", field="party")
        if self.pools is not None:
            _check_among(data, "pool", self.pools or [""], what)
        if self.components and data.get("component") == "true_up":
            raise NotInTariff(
                "component: record a true-up with the month that billed it, under its own "
                f"component: {', '.join(self.components)}",
                field="component",
            )
        if self.components:
            _check_among(data, "component", self.components, what)
        if self.kinds and "kind" in data and data["kind"] not in self.kinds:
            raise NotInTariff(f"kind: {what} cannot be {data['kind']}", field="kind")
        if "value" in data:
            self._check_value(data["value"], what)

    def _check_value(self, value: str, what: str) -> None:
        if self.words:
            rule = "" if value in self.words else " or ".join(self.words)
        elif value[0].isalpha():
            rule = "a number"
        else:
            rule = "zero or more" if Decimal(value) < 0 and not self.signed else ""
        if rule:
            raise NotInTariff(f"value: {what} must be {rule}, not {quoted(value)}", field="value")


def check_party(book: Book, data: Data, field: str, what: str = "party") -> None:
    if data[field] not in book.parties:
        message = unknown(what, data[field], book.parties)
        redacted = f"unknown {what} {quoted(data[field])}"
        raise InvalidEvent(message, field=field, awaits=f"party {data[field]}", redacted=redacted)


def _check_among(data: Data, field: str, allowed: Collection[str], what: str) -> None:
    given = data.get(field, "")
    if given in allowed:
        return
    named = [each for each in allowed if each]
    if not given:
        message = f"{field}: {what} needs a {field}: {', '.join(named)}"
    else:
        message = unknown(field, given, named) if named else f"{field}: {what} takes no {field}"
    raise NotInTariff(message, field=field)
