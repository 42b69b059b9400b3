"""costbank: an event-sourced ledger for electric utilities' cost adjustment clauses."""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from costbank.client import Client, Figure, Filing, Finding, Forecast, Projected, Rows
    from costbank.kafka.producer import AsyncProducer, NotDelivered, Producer

__all__ = [
    "AsyncProducer",
    "Client",
    "Figure",
    "Filing",
    "Finding",
    "Forecast",
    "NotDelivered",
    "Producer",
    "Projected",
    "Rows",
]


def __getattr__(name: str) -> object:
    # Imported on first use, so that the command line starts quickly.
    if name not in __all__:
        raise AttributeError(f"module 'costbank' has no attribute {name!r}")
    is_for_sending = name in ("AsyncProducer", "NotDelivered", "Producer")
    return getattr(
        import_module("costbank.kafka.producer" if is_for_sending else "costbank.client"), name
    )
