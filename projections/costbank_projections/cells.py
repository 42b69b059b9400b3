"""Which events are summed, and into which cell."""

from collections.abc import Mapping
from typing import Any, Final

from costbank_events.models import MODELS

# The types whose amounts add up, each with the kind that it has when it names none.
SUMMED: Final = {
    name: model.summed_as for name, model in MODELS.items() if model.summed_as is not None
}


# A cell as a bare tuple. It is equal to its Cell, and several times quicker to make.
CellKey = tuple[str, str, str, str, str, str, str, str, str, bool, bool]


def cell_of(event_type: str, data: Mapping[str, Any]) -> CellKey | None:
    """The cell into which an event is summed, or None if it is an entry."""
    if event_type not in SUMMED:
        return None
    get = data.get
    return (
        event_type,
        data["month"],
        get("party", ""),
        get("pool", ""),
        get("kind") or SUMMED[event_type],
        get("component", ""),
        get("to", ""),
        get("account", ""),
        get("resource", ""),
        get("fixed", False),
        "kwh" in data,
    )
