"""The event contract: a model for each type of event, and the CloudEvents codec."""

from costbank_events.codec import decode, encode
from costbank_events.errors import CostbankError, Refusal
from costbank_events.event import Event, new_event
from costbank_events.models import (
    BankAdjusted,
    BankTransferred,
    BookOpened,
    CollectionRecorded,
    CostRecorded,
    DemandRecorded,
    EventData,
    EventReversed,
    IntervalRecorded,
    ParameterSet,
    PartyRegistered,
    PartyWithdrawn,
    PassThroughRecorded,
    PowerFactorWaived,
    PriceRecorded,
    ReservationRecorded,
    ResourceClassified,
    SalesRecorded,
    SelfSupplyRecorded,
)

__all__ = [
    "BankAdjusted",
    "BankTransferred",
    "BookOpened",
    "CollectionRecorded",
    "CostRecorded",
    "CostbankError",
    "DemandRecorded",
    "Event",
    "EventData",
    "EventReversed",
    "IntervalRecorded",
    "ParameterSet",
    "PartyRegistered",
    "PartyWithdrawn",
    "PassThroughRecorded",
    "PowerFactorWaived",
    "PriceRecorded",
    "Refusal",
    "ReservationRecorded",
    "ResourceClassified",
    "SalesRecorded",
    "SelfSupplyRecorded",
    "decode",
    "encode",
    "new_event",
]
