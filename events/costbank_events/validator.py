"""Compiling a model into the validator that checks its fields and spells them canonically.

It has the model's own rules and errors, but gives a dict of JSON values in place of an instance.
Making each instance and dumping it again would take several times as long.
"""

from collections.abc import Callable
from functools import cache
from typing import Any, Final

from pydantic import BaseModel
from pydantic_core import (
    ErrorDetails,
    PydanticOmit,
    SchemaSerializer,
    SchemaValidator,
    ValidationError,
    core_schema,
)

from costbank_events.errors import InvalidEvent, quoted, unknown
from costbank_events.fields import Canonical

_AS_IT_IS: Final = "already canonical"
_MOST_CAUSES: Final = 10


@cache
def validator_of(model: type[BaseModel]) -> Callable[[object], Any]:
    """It raises a `ValidationError`, which `refusal` words."""
    return SchemaValidator(schema_of(model)).validate_python


def schema_of(model: type[BaseModel]) -> Any:
    """The same as a pydantic-core schema, for a larger one to include."""
    model.model_rebuild()
    return _as_dict(model.__pydantic_core_schema__, model)


def _as_dict(schema: Any, model: type[BaseModel]) -> Any:
    """A model's schema is its fields, wrapped in the model itself and in its own validators."""
    if schema["type"] == "model-fields":
        fields = {name: _field(field["schema"]) for name, field in schema["fields"].items()}
        return core_schema.typed_dict_schema(fields, extra_behavior=model.model_config.get("extra"))
    inner = _as_dict(schema["schema"], model)
    if schema["type"] == "model":
        return inner
    if schema["type"] == "function-before":
        return schema | {"schema": inner}

    def check_whole(fields: dict[str, Any]) -> dict[str, Any]:
        schema["function"]["function"](model.model_construct(**fields))
        return fields

    return core_schema.no_info_after_validator_function(check_whole, inner)


def _field(schema: Any) -> core_schema.TypedDictField:
    is_required, default = schema["type"] != "default", schema.get("default")
    while schema["type"] in ("default", "nullable"):
        schema = schema["schema"]
    dump = SchemaSerializer(schema).to_python

    def spell(value: object) -> object:
        if value == default:
            raise PydanticOmit
        return dump(value, mode="json")

    spelled: Any = core_schema.no_info_after_validator_function(spell, schema)
    if pattern := Canonical.pattern_of(schema):
        as_it_is = core_schema.str_schema(pattern=pattern, strict=True)
        spelled = core_schema.union_schema([(as_it_is, _AS_IT_IS), spelled], mode="left_to_right")
    return core_schema.typed_dict_field(spelled, required=is_required)


def refusal(error: ValidationError, model: type[BaseModel]) -> InvalidEvent:
    """Names each field that is wrong, and the rule that it breaks."""
    details = [each for each in error.errors() if each["loc"][1:] != (_AS_IT_IS,)]
    causes = dict(_cause(detail, model) for detail in details[:_MOST_CAUSES])
    return InvalidEvent("; ".join(causes.values()), field=next(iter(causes)))


def _cause(detail: ErrorDetails, model: type[BaseModel]) -> tuple[str, str]:
    name = str(detail["loc"][0]) if detail["loc"] else "data"
    if detail["type"] == "missing":
        return name, f"{name}: is required"
    if detail["type"] == "extra_forbidden":
        return name, unknown("field", name, model.model_fields)
    rule = detail["msg"].removeprefix("Value error, ").replace("Input should", "must")
    value = detail["input"]
    shown = "a list or an object" if isinstance(value, list | dict) else quoted(value)
    return name, f"{name}: {rule}, not {shown}" if detail["loc"] else rule
