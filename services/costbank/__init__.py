"""costbank: an event-sourced ledger for electric utilities' cost adjustment clauses."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from costbank.kafka.producer import AsyncProducer, NotDelivered, Producer

__all__ = ["AsyncProducer", "NotDelivered", "Producer"]


def __getattr__(name: str) -> object:
    # Imported on first use, so that the command line starts without Kafka's client.
    if name not in __all__:
        raise AttributeError(f"module 'costbank' has no attribute {name!r}")
    from costbank.kafka import producer

    return getattr(producer, name)
