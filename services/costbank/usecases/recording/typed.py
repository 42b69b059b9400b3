"""Figures that the month's form recorded. Each was a total, so what comes later may double it."""

from collections.abc import Iterable, Iterator
from typing import Final

from costbank_events.event import Event
from costbank_ledger.log import Log
from costbank_projections.cells import SUMMED, cell_of
from costbank_projections.read import reversals
from costbank_tariffs.book import Book
from costbank_tariffs.figures import Place
from costbank_tariffs.records import Cell
from costbank_tariffs.statement import Finding

SOURCE: Final = "pages"
PREFIX: Final = "month "
"""Of their ids, before the month."""
CHANGED: Final = "typed_then_changed"


def is_typed(event: Event) -> bool:
    return event["source"] == SOURCE and event["id"].startswith(PREFIX)


def standing(log: Log, position: int, month: str = "") -> list[tuple[Event, Cell]]:
    """The amounts that were typed by a position, and not reversed: for one month, or for all."""
    sent = [
        e
        for e in log.starting_with(SOURCE, PREFIX + month)
        if e["type"] in SUMMED and e["position"] <= position
    ]
    gone = dict(reversals(log, position)) if sent else {}
    cells = (
        (each, cell_of(each["type"], each["data"])) for each in sent if each["position"] not in gone
    )
    return [(each, Cell(*cell)) for each, cell in cells if cell]


def overlap(typed: Cell, other: Cell) -> bool:
    """Whether the other may be a part of the typed total. A blank field matches any."""
    pairs = (
        (getattr(typed, name), getattr(other, name))
        for name in ("party", "pool", "resource", "component")
    )
    is_apart = other.kind != typed.kind and other.kind in (
        "estimate",
        "pro_forma",
        "adjustment",
        "true_up",
    )
    is_under = not other.account or other.account.lstrip("0").startswith(typed.account.lstrip("0"))
    return (
        typed[:2] == other[:2]
        and is_under
        and not is_apart
        and all(a == b or "" in (a, b) for a, b in pairs)
    )


def changed_since(log: Log, book: Book, span: Iterable[str]) -> Iterator[Finding]:
    """Each typed total that another way in has since added to, or taken from."""
    for month in span:
        typed = standing(log, book.position, month)
        own = {event["position"] for event, _ in typed}
        for event, cell in typed:
            totals = (
                each for each in book.source.totals(cell.type, month) if overlap(cell, each.cell)
            )
            if any(each.last > event["position"] and each.last not in own for each in totals):
                what = cell.type.split(".")[1]
                message = (
                    f"the {what} was typed on the month's form (event {event['position']}), and "
                    "other events have changed it since. Check its total on that form"
                )
                yield Finding("warning", CHANGED, message, Place(cell.party, cell.pool, month))
