"""Which events would take the place of others, if they were appended after them."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import Final, NamedTuple

from costbank_events import models
from costbank_events.event import Event
from costbank_events.fields import instant
from costbank_projections.fold import reversed_by

# The fields that say what an event is about. Of two about one thing, the later holds.
_SUBJECTS: Final = {
    models.AccountSet.type: ("name",),
    models.BookDescribed.type: (),
    models.ClauseAdopted.type: (),
    models.DemandRecorded.type: ("party", "month"),
    models.IntervalRecorded.type: ("party", "start"),
    models.ParameterSet.type: ("name",),
    models.PartyRegistered.type: ("party",),
    models.PartyRenamed.type: ("party",),
    models.PartyWithdrawn.type: ("party",),
    models.PriceRecorded.type: ("date", "pool"),
    models.ResourceClassified.type: ("resource",),
    models.TypicalBillSet.type: (),
    models.TotalDeclared.type: ("source", "month", "of"),
}
# These hold from their month on, so they also end what was said for an earlier month.
_ONWARD: Final = (
    models.ParameterSet.type,
    models.ResourceClassified.type,
    models.ClauseAdopted.type,
)
_NOT_SHOWN: Final = ("book", "memo", "text", "figures", "rates", "root")


class _Said(NamedTuple):
    subject: tuple[object, ...]
    month: str = ""
    party: str = ""
    pool: str = ""


def described(event: Event) -> str:
    shown = (f"{name} {value}" for name, value in event["data"].items() if name not in _NOT_SHOWN)
    kind = event["type"].removeprefix(models.PREFIX)
    fields = "" if event["type"] in models.OWN_TYPES else f" ({', '.join(shown)})"
    return f"{kind} {event['id']}{fields}"


def _said_by(event: Event) -> Iterator[_Said]:
    kind, data = event["type"], event["data"]
    if kind in _SUBJECTS:
        fields = data | {"source": event["source"]}
        fields |= {"start": instant(data["start"])} if "start" in data else {}
        about = [fields[name] for name in _SUBJECTS[kind]]
        # Joining and leaving undo each other.
        kind = models.PartyRegistered.type if kind == models.PartyWithdrawn.type else kind
        said = _Said((data["book"], kind, *about), data["month"] if kind in _ONWARD else "")
        if kind == models.ParameterSet.type:
            said = said._replace(party=data.get("party", ""), pool=data.get("pool", ""))
        yield said
    elif kind == models.EventReversed.type:
        yield _Said((data["book"], kind, *reversed_by(event)))
    elif kind in models.DOCKET_TYPES:
        # A setting takes the place of a filed or an ordered rate too.
        for line in data.get("figures") or data.get("rates") or ():
            subject = (data["book"], models.ParameterSet.type, line["figure"])
            yield _Said(subject, data.get("effective", ""), line["party"], line["pool"])


class Overrides:
    """What some events say, to hold others against."""

    def __init__(self, standing: Iterable[Event]) -> None:
        self._standing: dict[object, list[tuple[_Said, str]]] = defaultdict(list)
        self._held_back: set[tuple[str, str, str]] = set()
        for event in standing:
            for said in _said_by(event):
                self._standing[said.subject].append((said, described(event)))

    def of(self, event: Event) -> str:
        """Why an event must not simply follow them, or ''."""
        is_reversal = event["type"] == models.EventReversed.type
        if is_reversal and (event["data"]["book"], *reversed_by(event)) in self._held_back:
            return "the event that it reverses is held back"
        for ours in _said_by(event):
            for theirs, which in reversed(self._standing.get(ours.subject, [])):
                # A setting for no party or pool is for all of them.
                pairs = (ours.party, theirs.party), (ours.pool, theirs.pool)
                if theirs.month <= ours.month and all(a == b or not (a and b) for a, b in pairs):
                    return f"it would {'repeat' if is_reversal else 'override'} {which}"
        return ""

    def hold_back(self, event: Event) -> None:
        self._held_back.add((event["data"]["book"], event["source"], event["id"]))
