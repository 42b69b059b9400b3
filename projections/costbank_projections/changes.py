"""From which month a book's figures can differ from what they were at another position."""

from typing import Any

from costbank_events.models import DOCKET_TYPES, OWN_TYPES, BookDescribed, TotalDeclared
from costbank_ledger.ledger import Ledger
from costbank_projections.tables import LIVE
from costbank_tariffs import parties
from costbank_tariffs.book import Book
from costbank_tariffs.parties import NEVER
from costbank_tariffs.tariff import Tariff

Basis = dict[str, Any]

# A party's events count through the basis. The others move no figure.
_NO_MONTHS = {*parties.TYPES, *OWN_TYPES, TotalDeclared.type, BookDescribed.type} - {*DOCKET_TYPES}
_CHANGES = f"""
    SELECT type, min(month) FROM totals INDEXED BY totals_by_position
    WHERE book = ?1 AND snapshot = {LIVE} AND last > ?2 GROUP BY type
    UNION ALL
    SELECT type, min(coalesce(json_extract(data, '$.through'), month)) FROM (
        SELECT * FROM entries INDEXED BY entries_by_position WHERE book = ?1 AND position > ?2
        UNION ALL
        SELECT entries.* FROM reversals INDEXED BY reversals_by_position
        CROSS JOIN entries INDEXED BY entries_by_position
        ON entries.book = ?1 AND entries.position = target
        WHERE reversals.book = ?1 AND reversals.position > ?2
    ) GROUP BY type"""


def basis_of(tariff: Tariff, book: Book) -> Basis:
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
    return {"rules": tariff.rules, "parties": spans}


def first_changed(ledger: Ledger, tariff: Tariff, book: Book, position: int, then: Basis) -> str:
    """`then` is the book's basis at that other position. Gives `NEVER` if no month can differ."""
    if then.get("rules") != tariff.rules:
        return book.opened
    if position == book.position:
        return NEVER
    changes = ledger.conn.execute(_CHANGES, [book.name, min(position, book.position)]).fetchall()
    touched = [tariff.touches(book, *each) for each in changes if each[0] not in _NO_MONTHS]
    if (redated := _first_redated(then["parties"], basis_of(tariff, book)["parties"])) != NEVER:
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
