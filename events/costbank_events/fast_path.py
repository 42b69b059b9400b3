"""A quick proof that a cost, a sale or a collection is valid.

The schema is derived from the models and runs in pydantic-core, calling back into Python only to
respell a number. It can only say yes. Any other event is judged by its model, which also words
the refusal.
"""

from decimal import Decimal
from typing import Any, Literal, get_args, get_origin

from pydantic.fields import FieldInfo
from pydantic_core import SchemaValidator, ValidationError, core_schema

from costbank_events.fields import LABEL, Canonical, instant
from costbank_events.models import CollectionRecorded, CostRecorded, EventData, SalesRecorded

_BULK: tuple[type[EventData], ...] = (CostRecorded, SalesRecorded, CollectionRecorded)
_DEFAULT_KIND = {model.type: model.model_fields["kind"].default for model in _BULK}


def _matching(pattern: str) -> core_schema.CoreSchema:
    return core_schema.str_schema(pattern=pattern, strict=True)


def _marked(mark: Canonical) -> core_schema.CoreSchema:
    if (read := mark.respell) is None:
        return _matching(mark.pattern)

    def respell(value: object) -> str:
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
        extra_behavior="forbid",
    )


_VALIDATOR = SchemaValidator(
    core_schema.tagged_union_schema({model.type: _envelope(model) for model in _BULK}, "type")
)


def from_json(raw: bytes) -> Any:
    try:
        event = _VALIDATOR.validate_json(raw)
    except ValidationError:
        return None
    # The parser lets a repeated key win in silence. Its quotation marks give it away.
    data = event["data"]
    if raw.count(b'"') != 4 * (len(event) + len(data)) - 2 - 2 * ("fixed" in data):
        return None
    return _tidy(event) if len(event) > 5 or "kind" in data else event


def from_object(envelope: object) -> Any:
    try:
        return _tidy(_VALIDATOR.validate_python(envelope))
    except ValidationError:
        return None


def _tidy(event: dict[str, Any]) -> Any:
    data = event["data"]
    if "kind" in data and data["kind"] == _DEFAULT_KIND[event["type"]]:
        del data["kind"]
    event.pop("datacontenttype", None)
    if "time" in event:
        try:
            instant(event["time"])
        except ValueError:
            return None
    return event
