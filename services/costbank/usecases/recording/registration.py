"""The rules for registering a party, for the first time or again."""

from typing import Any

from costbank_events.errors import Conflict, InvalidEvent
from costbank_tariffs.admission import check_party
from costbank_tariffs.book import Book
from costbank_tariffs.parties import NEVER, Party, how_to_date


def check_registration(book: Book, data: dict[str, Any]) -> None:
    # Spreadsheets name a party in any case, so two ids must differ by more than that.
    for party in book.spellings.get(data["party"].lower(), ()):
        _check_again(book, book.parties[party], data)
    if "group" in data:
        if not book.traits.has_groups:
            raise InvalidEvent(f"group: {book.tariff} has no groups", field="group")
        check_party(book, data, "group", "group")
        if book.parties[data["group"]].group:
            raise InvalidEvent(f"group: {data['group']} is itself a member", field="group")
        if data["group"] == data["party"] or book.members(data["party"]):
            raise InvalidEvent(f"group: {data['party']} is itself a group", field="group")


def _check_again(book: Book, party: Party, data: dict[str, Any]) -> None:
    """A party that was withdrawn may come back, or be put right."""
    if party.id != data["party"] or party.registrations[-1].end == NEVER:
        raise Conflict(
            f"party: {party.id} is already registered. party.renamed changes its name. "
            + how_to_date(party.id),
            field="party",
        )
    served = [each for each in party.registrations if each.end > max(each.first, book.opened)]
    if not served:
        return
    left = max(each.end for each in served)
    if data.get("month", "") < left:
        raise Conflict(
            f"month: {party.id} was in service until it was withdrawn from {left}, so it can come "
            f"back from then on. {how_to_date(party.id)}",
            field="month",
        )
    if data.get("group", "") != party.group:
        raise Conflict(
            f"group: {party.id} has months in service {_under(party.group)}, which cannot change. "
            "Register it under a new id, and transfer its balances",
            field="group",
        )


def _under(group: str) -> str:
    return f"in the group {group}" if group else "in no group"
