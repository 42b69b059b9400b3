"""Listing a book's events."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass
from itertools import islice

from costbank.usecases.querying.book_query import BookQuery
from costbank_events import months
from costbank_events.errors import NotFound, Refusal, unknown
from costbank_events.event import Event, month_of
from costbank_events.models import (
    FILING_SUBMITTED,
    MODELS,
    MONTH_CLOSED,
    OWN_TYPES,
    PREFIX,
    ClauseAdopted,
    EventReversed,
)
from costbank_ledger.log import Log
from costbank_projections.fold import target_of
from costbank_tariffs.records import Line

TYPES = [name.removeprefix(PREFIX) for name in (*MODELS, *OWN_TYPES)]
_REVERSAL = f'"type":"{EventReversed.type}"'


@dataclass(frozen=True)
class Filter:
    """A reversal passes if the event that it reverses does. What is '' passes all."""

    type: str = ""
    month: str = ""
    party: str = ""
    pool: str = ""
    late: bool = False


def find_events(query: BookQuery, wanted: Filter, after: int = 0) -> Iterator[Event]:
    """The events after a position that pass a filter, in order.

    A member gets only those that name its own parties and no other.
    """
    query.party_or_member(wanted.party)
    needles = []
    if wanted.type:
        short = wanted.type.removeprefix(PREFIX)
        if short not in TYPES:
            raise Refusal(unknown("type", short, TYPES))
        needles.append([f'"type":"{PREFIX}{short}"'])
    if wanted.late:
        needles.append(['"late":true'])
    if wanted.month:
        needles.append([f':"{months.check(wanted.month)}', _REVERSAL])
    for name in (wanted.party, wanted.pool):
        needles += [[f':"{name}"', _REVERSAL]] if name else []
    if query.own is not None:
        needles.append([*(f':"{party}"' for party in query.own), _REVERSAL])
    for event in query.log.events(min(after, query.position) + 1, query.position, needles):
        if _passes(subject_of(event, query.log), wanted, query.own):
            yield event


def page_of_events(
    query: BookQuery, wanted: Filter, after: int, limit: int
) -> tuple[list[Event], int | None]:
    """Some events, and the `after` for the next page if there is one."""
    found = list(islice(find_events(query, wanted, after), limit + 1))
    return found[:limit], found[limit - 1]["position"] if found[limit:] else None


def event_at(query: BookQuery, position: int) -> Event:
    own = query.own
    if 1 <= position <= query.position:
        event = query.log.at(position)
        if own is None or is_own(subject_of(event, query.log), own):
            return event
    raise NotFound(f"there is no event {position} to show")


def subject_of(event: Event, log: Log) -> Event:
    """The event itself, or the one that it reverses."""
    return target_of(event, log.find) if event["type"] == EventReversed.type else event


def parties_of(event: Event) -> set[str]:
    return {event["data"][field] for field in ("party", "to") if field in event["data"]}


def is_own(event: Event, own: Collection[str]) -> bool:
    named = parties_of(event)
    return bool(named) and named <= set(own)


def _passes(event: Event, wanted: Filter, own: Collection[str] | None) -> bool:
    return (
        wanted.month in ("", month_of(event))
        and wanted.party in ("", *parties_of(event))
        and wanted.pool in ("", event["data"].get("pool"))
        and (own is None or is_own(event, own))
    )


def describe(event: Event, without: Collection[str] = (), sold_in: str = "kWh") -> str:
    """An event's data on one line, for people. The memo is left to the caller."""
    data = event["data"]
    if event["type"] == FILING_SUBMITTED:
        return f"through {data['through']}, revision {data['revision']}"
    if event["type"] == MONTH_CLOSED:
        return f"from the events through {data['position']}"
    if event["type"] == ClauseAdopted.type:
        return f"a text of {len(data['text'].splitlines()):,} lines"
    if sold_in != "kWh":
        data = {
            sold_in if name == "kwh" and name not in without else name: v
            for name, v in data.items()
        }
    if "rates" in data:
        changed = (
            " ".join(filter(None, map(rate.get, Line._fields[:4]))) for rate in data["rates"]
        )
        data = data | {"rates": "; ".join(changed)}
    hidden = ("format", "billed", "book", "memo", "month", "party", "pool", *without)
    return ", ".join(f"{name}: {value}" for name, value in data.items() if name not in hidden)
