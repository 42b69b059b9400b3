"""From which month a book's figures can differ from what they were at another position."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from costbank_events import models
from costbank_tariffs import parties
from costbank_tariffs.parties import NEVER

if TYPE_CHECKING:
    from costbank_tariffs.book import Book

Basis = dict[str, Any]

# A party's events count through the basis. The others move no figure.
_NO_MONTHS = {
    *parties.TYPES,
    # A close pins its month as it stands.
    *(models.CLOSE_REQUESTED, models.MONTH_CLOSED),
    *(models.IMPORT_UNDONE, models.APPROVAL_SET, models.HELD_SETTING),
    *(models.TotalDeclared.type, models.BookDescribed.type, models.AccountSet.type),
    models.TypicalBillSet.type,
}


def basis_of(book: Book) -> Basis:
    """What can change a month's figures through an event that is dated in another."""
    spans = {
        # Findings name the event that withdrew a party.
        p.id: [
            p.group,
            *map(list, book.service[p.id]),
            [f"{each.end} {each.ended_at}" for each in p.registrations if each.ended_at],
        ]
        for p in book.parties.values()
    }
    return {"rules": book.traits.rules, "parties": spans}


def first_changed(book: Book, position: int, then: Basis) -> str:
    """`then` is the book's basis at that other position. Gives `NEVER` if no month can differ."""
    tariff = book.traits
    if then.get("rules") != tariff.rules:
        return book.opened
    if position == book.position:
        return NEVER
    changes = book.source.changes(min(position, book.position))
    touched = [tariff.touches(book, *each) for each in changes if each[0] not in _NO_MONTHS]
    if (redated := _first_redated(then["parties"], basis_of(book)["parties"])) != NEVER:
        touched.append(redated and tariff.touches(book, parties.TYPES[0], redated))
    return max(book.opened, min(touched, default=NEVER))


def _first_redated(then: dict[str, list[Any]], now: dict[str, list[Any]]) -> str:
    first = NEVER
    for party in then.keys() | now.keys():
        both = [basis.get(party, []) for basis in (then, now)]
        if all(both) and both[0][0] != both[1][0]:
            return ""  # it is in another group
        edges = ({edge for span in its[1:] for edge in span} for its in both)
        first = min([first, *set.symmetric_difference(*edges)])
    return first[: len(NEVER)]
