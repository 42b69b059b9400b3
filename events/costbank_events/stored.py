"""The form in which a ledger stores an event, and the check that stored bytes have it."""

from collections.abc import Callable
from functools import cache
from typing import Any, Final

import orjson
from pydantic_core import SchemaValidator, core_schema

from costbank_events.errors import Fault, Refusal
from costbank_events.event import Attributes, Event, canonical, respelled
from costbank_events.fields import instant
from costbank_events.models import MODELS, OWN_TYPES, EventReversed, ParameterSet
from costbank_events.validator import schema_of

_required = core_schema.typed_dict_field


def _optional(schema: core_schema.CoreSchema) -> core_schema.TypedDictField:
    return core_schema.typed_dict_field(schema, required=False)


def _time(text: str) -> str:
    instant(text)
    return text


_INTEGER: Final = core_schema.int_schema(strict=True)
_TEXT: Final = core_schema.str_schema(strict=True)
_SOME_TEXT: Final = core_schema.str_schema(strict=True, min_length=1)
_TRUE: Final = core_schema.literal_schema([True])

_STAMPS: Final = {
    "position": _required(_INTEGER),
    "recorded": _required(_SOME_TEXT),
    "by": _optional(_SOME_TEXT),
    "salt": _optional(_SOME_TEXT),
    "late": _optional(_TRUE),
}
_ORIGIN: Final = {
    "import": _required(_TEXT),
    "file": _optional(_TEXT),
    "sheet": _optional(_TEXT),
    "row": _optional(_INTEGER),
}


@cache
def _validator(event_type: str, is_imported: bool) -> Callable[[object], Event]:
    fields = _STAMPS | (_ORIGIN if is_imported else {})
    if event_type in OWN_TYPES:  # they have no models; replaying them is their check
        schema = core_schema.typed_dict_schema(fields, extra_behavior="allow")
        return SchemaValidator(schema).validate_python
    fields |= schema_of(Attributes)["fields"] | {
        "specversion": _required(core_schema.literal_schema(["1.0"])),
        "data": _required(schema_of(MODELS[event_type])),
        "time": _optional(core_schema.no_info_plain_validator_function(_time)),
    }
    if event_type == ParameterSet.type:
        fields["held"] = _optional(_TRUE)
    return SchemaValidator(core_schema.typed_dict_schema(fields)).validate_python


def read_stored(body: bytes) -> Event:
    """The event in stored bytes, which must be exactly what the ledger would have written.

    Hashes show that bytes are unchanged, not that they were ever valid. An amount spelled
    `1000` would read as dollars and be folded as cents.
    """
    try:
        given = orjson.loads(body)
        event = _validator(given["type"], "import" in given)(given)
    except (KeyError, TypeError, ValueError):
        raise _fault_in(body) from None
    names_own_source = (
        event["type"] == EventReversed.type
        and event["data"].get("reverses_source") == event["source"]
    )
    if canonical(event) != body or ("by" in event) != ("salt" in event) or names_own_source:
        raise _fault_in(body)
    return event


def _fault_in(body: bytes) -> Fault:
    """Which kind of wrong some refused bytes are."""
    try:
        event: Any = orjson.loads(body)
        del event["position"], event["recorded"]
        if "import" in event:
            int(event.get("row", 0))
        if event["type"] not in OWN_TYPES:
            respelled(event)
    except (KeyError, TypeError, ValueError):
        return Fault("is not a stored event")
    except Refusal as refusal:
        return Fault(f"breaks the contract: {refusal}")
    return Fault("is not in canonical form")
