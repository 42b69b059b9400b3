"""JSON Schemas and AsyncAPI, generated from the models.

`python -m costbank_events.schemas FOLDER` writes them.
"""

import json
import sys
from pathlib import Path
from typing import Any

from costbank_events.codec import STRUCTURED
from costbank_events.fields import LABEL
from costbank_events.models import MODELS, PREFIX, EventData


def json_schema(model: type[EventData]) -> dict[str, Any]:
    """A structured CloudEvent of one type."""
    data = model.model_json_schema()
    if "kwh" in data["properties"]:
        data["properties"]["quantity"] = data["properties"]["kwh"] | {"title": "Quantity"}
        if "kwh" in data["required"]:
            data["required"].remove("kwh")
            data["oneOf"] = [{"required": [name]} for name in ("kwh", "quantity")]
    label = {"type": "string", "pattern": LABEL}
    return {
        "title": data.pop("title"),
        "description": data.pop("description"),
        "type": "object",
        "required": ["specversion", "id", "source", "type", "data"],
        "properties": {
            "specversion": {"const": "1.0"},
            "id": label,
            "source": label,
            "type": {"const": model.type},
            "time": {"type": "string", "format": "date-time"},
            "data": data,
        },
    }


def by_name() -> dict[str, Any]:
    return {model.__name__: json_schema(model) for model in MODELS.values()}


def any_event(base: str) -> dict[str, Any]:
    """One of the schemas of `by_name`, where they stand under `base`."""
    return {"oneOf": [{"$ref": base + model.__name__} for model in MODELS.values()]}


def _file_of(model: type[EventData]) -> str:
    return f"schemas/{model.type.removeprefix(PREFIX)}.json"


def asyncapi() -> dict[str, Any]:
    messages = {
        model.__name__: {
            "name": model.type,
            "payload": {"$ref": _file_of(model)},
            "bindings": {"kafka": {"key": {"type": "string", "description": "The book."}}},
        }
        for model in MODELS.values()
    }
    channels = {
        "events": ("", "receive", "Producers' events: CloudEvents 1.0, structured or binary."),
        "deadLetter": (".dead-letter", "send", "A copy of each rejected message, with its reason."),
        "accepted": (".accepted", "send", "Each stored event, in order, for mirrors."),
    }
    return {
        "asyncapi": "3.0.0",
        "info": {"title": "costbank", "version": "1"},
        "defaultContentType": STRUCTURED,
        "channels": {
            name: {"address": f"costbank.events{suffix}", "description": description}
            | ({} if suffix else {"messages": messages})
            for name, (suffix, _, description) in channels.items()
        },
        "operations": {
            name: {"action": action, "channel": {"$ref": f"#/channels/{name}"}}
            for name, (_, action, _) in channels.items()
        },
    }


def files() -> dict[str, str]:
    draft = {"$schema": "http://json-schema.org/draft-07/schema#"}
    documents = {_file_of(model): draft | json_schema(model) for model in MODELS.values()}
    documents["asyncapi.json"] = asyncapi()
    return {name: json.dumps(document, indent=2) + "\n" for name, document in documents.items()}


if __name__ == "__main__":
    for name, text in files().items():
        path = Path(sys.argv[1], name)
        path.parent.mkdir(exist_ok=True)
        path.write_text(text, "utf-8", newline="\n")
