"""Finding filings and orders among the events themselves, and saying where a filing stands."""

from collections.abc import Collection, Iterator
from typing import Any

from costbank.usecases.querying.book_query import BookQuery
from costbank.usecases.querying.report import Report, facts_for
from costbank_events import months
from costbank_events.errors import Fault, NotFound
from costbank_events.event import Event
from costbank_events.models import DOCKET_TYPES, OWN_SOURCE, PartyRegistered, PartyRenamed
from costbank_ledger.log import Log
from costbank_projections.records import Records
from costbank_tariffs.docket import Docket, Filing
from costbank_tariffs.records import Entry

_NAMING = (PartyRegistered.type, PartyRenamed.type)
# What the ledger adds to any event, which nothing else gives.
_STAMPED = ("position", "recorded", "by", "salt")


def own_event(event_type: str, id: str, root: str, data: dict[str, Any]) -> Event:
    """`root` is the book's so far. No producer can have taken this id: that would change it."""
    id = f"{id}:{root[:16]}"
    return Event(specversion="1.0", id=id, source=OWN_SOURCE, type=event_type, data=data)


def check_same_event(which: str, stored: Event, expected: Event) -> None:
    """Every field of an event that costbank wrote must be what the events before it give."""
    ours, theirs = (
        dict(_flat("", {k: v for k, v in event.items() if k not in _STAMPED}))
        for event in (expected, stored)
    )
    differences = [
        f"{name.removeprefix('data.')} is recorded as {theirs.get(name, 'absent')} and "
        f"computes as {ours.get(name, 'absent')}"
        for name in sorted(ours.keys() | theirs.keys())
        if ours.get(name) != theirs.get(name)
    ]
    if differences:
        raise Fault(f"{which} does not replay: {'; '.join(differences[:10])}")


def _flat(path: str, value: Any) -> Iterator[tuple[str, str]]:
    if value and isinstance(value, dict | list):
        for key, part in value.items() if isinstance(value, dict) else enumerate(value):
            yield from _flat(f"{path}.{key!s}".removeprefix("."), part)
    else:
        yield path, repr(value)


def entry_of(event: Event, position: int = 0) -> Entry:
    return Entry(position or event["position"], event["type"], "", event["data"])


def recorded_docket(log: Log, position: int) -> Docket:
    """A book's filings and orders up to a position, read from events and not from a projection."""
    entries = (
        entry_of(event)._replace(data={k: v for k, v in event["data"].items() if k != "figures"})
        for event in log.starting_with(OWN_SOURCE, "filing:")
        if event["type"] in DOCKET_TYPES and event["position"] <= position
    )
    return Docket(entries, lambda entry: log.at(entry.position)["data"])


def find_filing(docket: Docket, book: str, through: str, revision: int | None = None) -> Filing:
    """One revision of a filing, withdrawn or not; the latest by default."""
    revisions = docket.of_period(months.check(through))
    if not revisions:
        filed = ", ".join(dict.fromkeys(filing.through for filing in docket.filings[-12:]))
        others = f"it has filings through {filed}" if filed else "it has none yet"
        raise NotFound(f"{book} has no filing through {through}; {others}")
    if revision is not None and not 1 <= revision <= len(revisions):
        raise NotFound(f"the filing through {through} has revisions 1 to {len(revisions)}")
    return revisions[-1 if revision is None else revision - 1]


def facts_of(filing: Filing, docket: Docket) -> dict[str, Any]:
    """What the filing recorded, and what has become of it since.

    `in_force_from` is as filed. `rates_from` is after any order, and '' if they are not in force.
    """
    names = ("tariff", "rules", "revision", "root", "effective", "in_force_from")
    facts = {name: filing.entry.data[name] for name in names}
    rates, withdrawal = docket.rates_of(filing), docket.withdrawal_of(filing)
    facts |= {
        name: filing.request[name]
        for name in ("reason", "unread", "docket", "notes", "prepared_by")
        if name in filing.request
    }
    facts |= {"status": "filed", "rates_from": rates.start if rates else ""}
    if withdrawal:
        return facts | {"status": "withdrawn", "reason": withdrawal.data["reason"]}
    if rates and (order := rates.order):
        status = "suspended" if order.suspends else "ordered"
        changed = order.entry.data.get("rates", [])
        facts |= {"status": status, "reference": order.reference, "ordered": changed}
    if not facts["rates_from"] and facts["status"] != "suspended":
        facts["status"] = "replaced"
    return facts


def names_at(log: Log, position: int) -> dict[str, str]:
    """Each party's name as it was then, even if that renaming has since been reversed."""
    named = (e for each in _NAMING for e in Records(log, position).entries(each, "", "9999"))
    return {entry.data["party"]: entry.data["name"] for entry in sorted(named)}


def as_recorded(query: BookQuery, through: str, revision: int | None = None) -> Report:
    """A filing's figures as its event holds them, with nothing computed."""
    book = query.book
    filing = find_filing(book.docket, book.name, through, revision)
    names = names_at(query.log, filing.position)
    lines, facts = list(filing.lines.values()), facts_of(filing, book.docket)
    facts["by"] = query.log.recorder(filing.entry.position)
    return Report("filing", book.name, filing.position, through, lines, [], names, facts).described(
        query.tariff
    )


def listed(query: BookQuery, own: Collection[str] | None = None) -> dict[str, Any]:
    """Every revision of every filing, as someone may see them who may see only `own`."""
    docket = query.book.docket
    filings = [
        {
            "through": each.through,
            "position": each.position,
            "by": query.log.recorder(each.entry.position),
            **facts_for(own, facts_of(each, docket)),
        }
        for each in docket.revisions
    ]
    return {"book": query.book.name, "position": query.position, "filings": filings}
