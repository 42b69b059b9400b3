"""A quick proof that a cost, a sale or a collection is valid.

The schema is derived from the models and runs in pydantic-core, calling back into Python only to
respell a number. It can only say yes. Any other event is judged by its model, which also words
the refusal.
"""

import re
from decimal import Decimal
from functools import lru_cache
from typing import Any, Literal, get_args, get_origin

from pydantic.fields import FieldInfo
from pydantic_core import SchemaValidator, ValidationError, core_schema

from costbank_events.fields import LABEL, Canonical, is_instant
from costbank_events.models import CollectionRecorded, CostRecorded, EventData, SalesRecorded

_BULK: tuple[type[EventData], ...] = (CostRecorded, SalesRecorded, CollectionRecorded)
_KEPT = frozenset({"specversion", "id", "source", "type", "data", "time"})
_IS_ATTRIBUTE = re.compile("[a-z0-9]+").fullmatch
_NUMBER = re.compile(rb" ?(-?(?:0|[1-9][0-9]*)(?:\.[0-9]+)?)(?=[,} ])").match
_DEFAULT_KIND = {model.type: model.model_fields["kind"].default for model in _BULK}


def _matching(pattern: str) -> core_schema.CoreSchema:
    return core_schema.str_schema(pattern=pattern, strict=True)


def _marked(mark: Canonical) -> core_schema.CoreSchema:
    if (read := mark.respell) is None:
        return _matching(mark.pattern)

    is_canonical = re.compile(mark.pattern).fullmatch

    def respell(value: object) -> str:
        # JSON numbers drop the last zero of an amount such as 12.50.
        if type(value) is str and value[-2:-1] == "." and is_canonical(value + "0"):
            return value + "0"
        if not isinstance(value, str | Decimal):
            raise ValueError("a JSON number must be parsed from its digits first")
        return f"{read(value):f}"

    choices = [_matching(mark.pattern), core_schema.no_info_plain_validator_function(respell)]
    return core_schema.union_schema([*choices], mode="left_to_right")


def _field(field: FieldInfo) -> core_schema.TypedDictField:
    schema: core_schema.CoreSchema
    if get_origin(field.annotation) is Literal:
        schema = core_schema.literal_schema(list(get_args(field.annotation)))
    else:
        marks = field.metadata or get_args(get_args(field.annotation)[0])
        mark = next((each for each in marks if isinstance(each, Canonical)), None)
        schema = _marked(mark) if mark else core_schema.bool_schema(strict=True)
    return core_schema.typed_dict_field(schema, required=field.is_required())


def _envelope(model: type[EventData]) -> core_schema.CoreSchema:
    data = {name: _field(field) for name, field in model.model_fields.items()}
    required = {
        "data": core_schema.typed_dict_schema(data, extra_behavior="forbid"),
        "id": _matching(LABEL),
        "source": _matching(LABEL),
        "specversion": core_schema.literal_schema(["1.0"]),
        "type": core_schema.literal_schema([model.type]),
    }
    optional = {
        "time": _matching(LABEL),
        "datacontenttype": core_schema.literal_schema(["application/json"]),
    }
    return core_schema.typed_dict_schema(
        {
            name: core_schema.typed_dict_field(schema, required=name in required)
            for name, schema in (required | optional).items()
        },
        extra_behavior="allow",
    )


_VALIDATOR = SchemaValidator(
    core_schema.tagged_union_schema({model.type: _envelope(model) for model in _BULK}, "type")
)
_validate_json = _VALIDATOR.validate_json


def from_json(raw: bytes) -> Any:
    # The parser would read a number as a float, so its digits are put in quotation marks.
    if raw.find(b'"amount":"') < 0:
        for key in (b'"amount":', b'"kwh":'):
            if (at := raw.find(key)) > 0 and (number := _NUMBER(raw, at := at + len(key))):
                raw = b'%b"%b"%b' % (raw[:at], number[1], raw[number.end() :])
    try:
        event = _validate_json(raw)
    except ValidationError:
        return None
    # The parser lets a repeated key win in silence. Its quotation marks give it away.
    data = event["data"]
    spare = raw.count(b'"') + 2 - 4 * (len(event) + len(data)) + 2 * ("fixed" in data)
    if len(event) == 5 and "kind" not in data:
        return None if spare else event
    dropped = _dropped(tuple(event))
    for name in dropped or ():
        if type(value := event[name]) is not str:
            if isinstance(value, list | dict):
                return None
            spare += 2
    return None if spare else _tidy(event, dropped)


def from_object(envelope: object) -> Any:
    try:
        event = _VALIDATOR.validate_python(envelope)
    except ValidationError:
        return None
    return _tidy(event, _dropped(tuple(event)))


@lru_cache(maxsize=32)
def _dropped(names: tuple[str, ...]) -> list[str] | None:
    """The attributes that are not stored. None if one of them has no valid name."""
    dropped = [name for name in names if name not in _KEPT]
    return dropped if all(map(_IS_ATTRIBUTE, dropped)) else None


def _tidy(event: dict[str, Any], dropped: list[str] | None) -> Any:
    if dropped is None or ("time" in event and not is_instant(event["time"])):
        return None
    for name in dropped:
        del event[name]
    data = event["data"]
    if "kind" in data and data["kind"] == _DEFAULT_KIND[event["type"]]:
        del data["kind"]
    return event
