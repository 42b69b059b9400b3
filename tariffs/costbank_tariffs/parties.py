"""A book's parties, and the months in which each is in service."""

from collections.abc import Mapping, Sequence
from typing import Final, NamedTuple

from costbank_events import models, months
from costbank_tariffs.records import Entry, Source

NEVER: Final = "9999-12"
TYPES: Final = (models.PartyRegistered.type, models.PartyRenamed.type, models.PartyWithdrawn.type)
# What shows that a party was served in a month. A balance or a parameter does not.
USAGE: Final = (
    models.CostRecorded.type,
    models.SalesRecorded.type,
    models.DemandRecorded.type,
    models.IntervalRecorded.type,
    models.ReservationRecorded.type,
)
_ANYTHING = [each for each in models.MODELS if each not in TYPES]


class Span(NamedTuple):
    """The months from `first` up to, and without, `end`."""

    first: str = ""
    end: str = NEVER


class Registration(NamedTuple):
    """One registration, with the withdrawal that ended it."""

    position: int
    first: str
    """As stated, or ''."""
    filed: str
    """The last month that had been filed or closed when the party was registered, or ''."""
    end: str = NEVER
    ended_at: int = 0


class Party(NamedTuple):
    id: str
    name: str
    group: str
    registrations: tuple[Registration, ...] = ()


Service = Mapping[str, Sequence[Span]]
"""By party, its months in service. A party that never served has none."""


def take(parties: dict[str, Party], entry: Entry, filed: str) -> None:
    """Bring `parties` up to date with their next event."""
    data = entry.data
    party = parties.get(data["party"]) or Party(data["party"], "", "")
    if entry.type == models.PartyRenamed.type:
        party = party._replace(name=data["name"])
    elif entry.type == models.PartyWithdrawn.type:
        ended = (
            each._replace(end=entry.month, ended_at=entry.position)
            if entry.month < each.end
            else each
            for each in party.registrations
        )
        party = party._replace(registrations=tuple(ended))
    else:
        registrations = (*party.registrations, Registration(entry.position, entry.month, filed))
        party = Party(party.id, data["name"], data.get("group", ""), registrations)
    parties[party.id] = party


def by_group(parties: Mapping[str, Party]) -> dict[str, list[str]]:
    members: dict[str, list[str]] = {}
    for party in parties.values():
        members.setdefault(party.group, []).append(party.id)
    return members


def service_of(parties: Mapping[str, Party], source: Source) -> dict[str, list[Span]]:
    """Each party's months in service, by its registrations and withdrawals."""
    members = by_group(parties)

    def first_month(party: str, event_types: Sequence[str]) -> str:
        found = (source.first_month(each, event_types) for each in [party, *members.get(party, [])])
        return min(filter(None, found), default=NEVER)

    def span(party: str, registration: Registration) -> Span:
        _, first, filed, end, _ = registration
        if not first and end != NEVER and first_month(party, _ANYTHING) == NEVER:
            return Span(end, end)  # withdrawn with nothing ever recorded: it was a mistake
        if first <= filed != "":
            # Months already filed or closed take the party in only once its usage is recorded.
            first = max(first, min(months.add(filed, 1), first_month(party, USAGE)))
        return Span(first, end)

    spans = {p.id: [span(p.id, each) for each in p.registrations] for p in parties.values()}
    return {party: [s for s in its if s.first < s.end] for party, its in spans.items()}


def undated(parties: Mapping[str, Party], service: Service, position: int) -> Service:
    """As rules 1 read a book: whoever was registered by `position` had always been in service.

    A withdrawal that came after `position` counts, so that such a filing can be restated.
    """
    return {
        party.id: service[party.id]
        if len(party.registrations) > 1 or first.position > position
        else [Span("", first.end if first.ended_at > position else NEVER)]
        for party in parties.values()
        for first in party.registrations[:1]
    }


def overlap(one: Sequence[Span], other: Sequence[Span]) -> list[Span]:
    shared = (Span(max(a.first, b.first), min(a.end, b.end)) for a in one for b in other)
    return [span for span in shared if span.first < span.end]


def how_to_date(party: str) -> str:
    """The way back from a registration with no first month, or a wrong one."""
    return (
        f"To change {party}'s first month, withdraw it from that month (party.withdrawn; from "
        "1900-01 if none was given) and register it again with the right `month`"
    )
