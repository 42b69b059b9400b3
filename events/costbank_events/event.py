"""An event as the rest of costbank handles it: a checked CloudEvent in canonical spelling."""

import re
from collections.abc import Mapping
from typing import Any, Final, NotRequired, TypedDict

import orjson
from pydantic import BaseModel, ConfigDict, ValidationError

from costbank_events.errors import InvalidEvent, TooLarge, quoted, unknown
from costbank_events.fields import Label, instant
from costbank_events.models import MODELS, OWN_SOURCE, OWN_TYPES, EventData
from costbank_events.validator import refusal, validator_of

MAX_EVENT_BYTES: Final = 64 * 1024
_UNBOUNDED = {"participants", "text"}
_CORE = {"specversion", "id", "source", "type", "data"}
_IS_ATTRIBUTE = re.compile("[a-z0-9]+").fullmatch
_IS_JSON = re.compile(r"(application|text)/(.+\+)?json\s*(;|$)").match


# `import` is one of Python's keywords, so these cannot be written as a class.
_Imported = TypedDict(
    "_Imported", {"import": str, "file": str, "sheet": str, "row": int}, total=False
)
IMPORTED: Final = tuple(_Imported.__annotations__)
"""Where an event came from, if from a file. The ledger adds these when it stores the event."""


class Event(_Imported):
    """Numbers in `data` are strings, and a field that has its default is left out."""

    specversion: str
    id: str
    source: str
    type: str
    data: dict[str, Any]
    time: NotRequired[str]
    # The ledger adds these when it stores the event.
    position: NotRequired[int]
    recorded: NotRequired[str]
    late: NotRequired[bool]
    held: NotRequired[bool]
    """On a setting that would displace an ordered rate. It counts only once a filer confirms it."""
    by: NotRequired[str]
    """Who recorded it. Events recorded in format 1 have neither this nor a salt."""
    salt: NotRequired[str]
    """Random, so that the event cannot be guessed from its hash."""


class Attributes(BaseModel):
    """What every CloudEvent must have beside its data."""

    model_config = ConfigDict(defer_build=True)

    specversion: Label
    id: Label
    source: Label
    type: Label


def new_event(data: EventData, *, id: str, source: str, time: str | None = None) -> Event:
    """Wrap `data` as a CloudEvent. `source` and `id` identify it in its book."""
    attributes = {"specversion": "1.0", "id": id, "source": source, "time": time}
    return check(attributes | {"type": data.type, "data": data.model_dump(mode="json")})


def canonical(event: Event) -> bytes:
    """JSON with sorted keys and no spaces."""
    return orjson.dumps(event, option=orjson.OPT_SORT_KEYS)


def month_of(event: Event) -> str:
    """The month to which an event applies, or '' if it names none."""
    data = event["data"]
    when: str = data.get("month") or data.get("start") or data.get("date") or ""
    return when[:7]


def subject(event: Event) -> tuple[str, ...]:
    """With its month, what a setting or a reading is about. A later one replaces it."""
    names = ("name", "party", "pool", "resource", "start", "date", "of")
    return (event["type"], *(event["data"].get(name, "") for name in names))


def check(envelope: object) -> Event:
    """Check a parsed CloudEvent against the contract, and spell it canonically."""
    return as_new(respelled(envelope))


def respelled(envelope: object) -> Event:
    """`check` without the rules that are for new events alone."""
    if type(envelope) is not dict and not isinstance(envelope, Mapping):
        raise InvalidEvent("a CloudEvent must be a JSON object")
    try:
        event: Event = validator_of(Attributes)(envelope)
    except ValidationError as error:
        raise refusal(error, Attributes) from None
    if event["specversion"] != "1.0":
        raise InvalidEvent("specversion: must be '1.0'", field="specversion")
    if (model := MODELS.get(event["type"])) is None:
        raise _unknown_type(event["type"])
    if not _CORE.issuperset(envelope):
        _check_extensions(envelope)
    data = envelope.get("data")
    if type(data) is not dict or None in data.values() or data.get("memo") == "":
        data = _without_blanks(data, model)
    try:
        event["data"] = data = validator_of(model)(data)
    except ValidationError as error:
        raise refusal(error, model) from None
    if data.get("reverses_source") == event["source"]:
        del data["reverses_source"]
    if (time := envelope.get("time")) is not None:
        try:
            instant(time)
        except ValueError as error:
            raise InvalidEvent(f"time: {error}, not {quoted(time)}", field="time") from None
        event["time"] = str(time)
    return event


def as_new(event: Event) -> Event:
    """The rules for new events, which events that are already stored need not meet."""
    if (source := event["source"])[0] in "cC " and source.strip().lower() == OWN_SOURCE:
        message = f"source: {OWN_SOURCE} is reserved for the events that costbank itself writes"
        raise InvalidEvent(message, field="source")
    # The limit is on the canonical spelling, which can be longer than what was sent.
    data = event["data"]
    # Every other field has a bound of its own, far below the limit.
    is_unbounded = not _UNBOUNDED.isdisjoint(data) or len(event.get("time", "")) > 64
    is_unbounded = is_unbounded or len(data.get("memo", "")) > 1000
    if is_unbounded and len(canonical(event)) > MAX_EVENT_BYTES:
        field = "memo" if "memo" in data else ""
        raise TooLarge(f"the event is over {MAX_EVENT_BYTES:,} bytes", field=field)
    return event


def _unknown_type(name: str) -> InvalidEvent:
    if name in OWN_TYPES:
        return InvalidEvent(f"type: only costbank itself writes {name}", field="type")
    return InvalidEvent(unknown("type", name, MODELS), field="type")


def _check_extensions(envelope: Mapping[str, Any]) -> None:
    for name in envelope.keys() - _CORE:
        if not _IS_ATTRIBUTE(name):
            raise InvalidEvent(f"{quoted(name)} is not a CloudEvents attribute that costbank reads")
    content_type = envelope.get("datacontenttype")
    if content_type and not _IS_JSON(str(content_type).lower()):
        raise InvalidEvent(f"the data must be JSON, not {quoted(content_type)}")


def _without_blanks(data: object, model: type[EventData]) -> dict[str, Any]:
    """A null field, or an empty memo, is the same as none."""
    if not isinstance(data, Mapping):
        raise InvalidEvent("data: must be a JSON object", field="data")
    return {
        name: value
        for name, value in data.items()
        if not ((value is None and name in model.model_fields) or (name, value) == ("memo", ""))
    }
