"""What producers may say: one model for the data of each type of event."""

from decimal import Decimal
from typing import Any, ClassVar, Final, Literal, Self

from pydantic import BaseModel, ConfigDict, ValidationInfo, field_validator, model_validator

from costbank_events.fields import (
    Count,
    Day,
    Energy,
    Flag,
    Hour,
    Label,
    Memo,
    Money,
    Month,
    Name,
    Names,
    Number,
    Reading,
    Setting,
    Size,
    instant,
)

PREFIX: Final = "costbank."
# Only costbank itself writes these, under its own source, so they have no models here.
OWN_SOURCE: Final = "costbank"
FILING_REQUESTED: Final = "costbank.filing.requested"
FILING_SUBMITTED: Final = "costbank.filing.submitted"
FILING_ORDERED: Final = "costbank.filing.ordered"
FILING_WITHDRAWN: Final = "costbank.filing.withdrawn"
DOCKET_TYPES: Final = (FILING_REQUESTED, FILING_SUBMITTED, FILING_ORDERED, FILING_WITHDRAWN)
CLOSE_REQUESTED: Final = "costbank.close.requested"
MONTH_CLOSED: Final = "costbank.month.closed"
ACT_TYPES: Final = (*DOCKET_TYPES, CLOSE_REQUESTED, MONTH_CLOSED)
IMPORT_UNDONE: Final = "costbank.import.undone"
APPROVAL_SET: Final = "costbank.approval.set"
OWN_TYPES: Final = (*ACT_TYPES, IMPORT_UNDONE, APPROVAL_SET)
HELD_SETTING: Final = "costbank.parameter.held"
"""No event has this type. Projections keep a held `parameter.set` under it, out of all figures."""


class EventData(BaseModel):
    """The data of an event."""

    model_config = ConfigDict(extra="forbid", frozen=True, defer_build=True)
    type: ClassVar[str]
    summed_as: ClassVar[str | None] = None
    """Set if its amounts add up by month: the `kind` of one that names none, which may be ''."""

    book: Name
    memo: Memo | None = None


class BookOpened(EventData):
    """Opens a book under a tariff. Its balances move from `month` on."""

    type = "costbank.book.opened"
    tariff: Name
    month: Month


class BookDescribed(EventData):
    """Who files, for the covers of its papers. The latest one holds."""

    type = "costbank.book.described"
    utility: Label
    address: Label | None = None
    regulator: Label | None = None
    contact: Label | None = None


class AccountSet(EventData):
    """Names one of the general ledger accounts that the book's journal posts to."""

    type = "costbank.account.set"
    name: Literal["deferred", "liability", "expense", "adjustment", "write_off"]
    account: Label


class PartyRegistered(EventData):
    """Adds a member, a group, a rate class or a customer. `month` is its first in service."""

    type = "costbank.party.registered"
    party: Name
    name: Label
    group: Name | None = None
    month: Month | None = None


class PartyRenamed(EventData):
    """Gives a party a new name. Filings made before keep the old one."""

    type = "costbank.party.renamed"
    party: Name
    name: Label


class ParameterSet(EventData):
    """Sets a parameter from `month` until a later month's setting."""

    type = "costbank.parameter.set"
    month: Month
    name: Name
    value: Setting
    party: Name | None = None
    pool: Name | None = None


class _WithQuantity(EventData):
    """`quantity` is another name for `kwh`, for a book that counts in therms or gallons."""

    @model_validator(mode="before")
    @classmethod
    def _as_kwh(cls, data: Any) -> Any:
        if isinstance(data, dict) and "quantity" in data and data.get("kwh") is None:
            return {k: v for k, v in data.items() if k != "quantity"} | {"kwh": data["quantity"]}
        return data


class CostRecorded(_WithQuantity):
    """A cost: debits are positive, credits negative. `kwh` is the energy that it bought."""

    type = "costbank.cost.recorded"
    summed_as = "actual"
    month: Month
    amount: Money
    party: Name | None = None
    pool: Name | None = None
    kind: Literal["actual", "correction", "pro_forma"] = "actual"
    account: Label | None = None
    resource: Label | None = None
    fixed: Flag | None = None
    kwh: Energy | None = None


class SalesRecorded(_WithQuantity):
    """Energy sold. Estimates count until the party has an actual in that month and pool."""

    type = "costbank.sales.recorded"
    summed_as = "actual"
    month: Month
    party: Name
    kwh: Energy
    pool: Name | None = None
    kind: Literal["actual", "estimate", "pro_forma"] = "actual"


class CollectionRecorded(EventData):
    """What a customer was charged; a refund is negative."""

    type = "costbank.collection.recorded"
    summed_as = "billed"
    month: Month
    amount: Money
    component: Name
    party: Name | None = None
    pool: Name | None = None
    kind: Literal["billed", "adjustment", "true_up"] = "billed"


class DemandRecorded(EventData):
    """The month's peak. A later reading replaces it."""

    type = "costbank.demand.recorded"
    month: Month
    party: Name
    kw: Reading
    power_factor: Number | None = None
    overrun_kw: Reading | None = None
    overrun_kwh: Reading | None = None

    @field_validator("power_factor")
    @classmethod
    def _is_a_fraction(cls, value: Decimal | None) -> Decimal | None:
        if value is not None and not 0 < value <= 1:
            raise ValueError("must be above 0 and at most 1")
        return value


class BankAdjusted(EventData):
    """A write-off or a disallowance; or an opening balance, which is `brought_forward`.

    `account` is the other side of its journal entry, if that is not the book's write-off account.
    """

    type = "costbank.bank.adjusted"
    summed_as = ""
    month: Month
    amount: Money
    party: Name | None = None
    pool: Name | None = None
    kind: Literal["adjustment", "brought_forward"] = "adjustment"
    account: Label | None = None


class BankTransferred(EventData):
    """Takes `amount` off one party's balance and adds it to another's."""

    type = "costbank.bank.transferred"
    summed_as = ""
    month: Month
    party: Name
    to: Name
    amount: Money
    pool: Name | None = None

    @field_validator("to")
    @classmethod
    def _is_another_party(cls, value: str, info: ValidationInfo) -> str:
        if value == info.data.get("party"):
            raise ValueError("must differ from party")
        return value


class EventReversed(EventData):
    """Cancels an earlier event, once, in that event's own month."""

    type = "costbank.event.reversed"
    reverses: Label
    reverses_source: Label | None = None


class ResourceClassified(EventData):
    """From `month` on, a resource's costs are `base`, `other` or `excluded`."""

    type = "costbank.resource.classified"
    month: Month
    resource: Label
    pool: Name
    participants: Names | None = None


class PowerFactorWaived(EventData):
    """Waives a party's power factor charge for one month."""

    type = "costbank.power_factor.waived"
    month: Month
    party: Name


class PassThroughRecorded(EventData):
    """An amount that goes on a party's bill as it is, and moves no bank."""

    type = "costbank.pass_through.recorded"
    summed_as = ""
    month: Month
    party: Name
    component: Name
    amount: Money


class PartyWithdrawn(EventData):
    """Ends a party's service. `month` is the first in which it is no longer served."""

    type = "costbank.party.withdrawn"
    month: Month
    party: Name


class IntervalRecorded(EventData):
    """One hour's schedule and load. A later reading replaces it."""

    type = "costbank.interval.recorded"
    party: Name
    start: Hour
    scheduled_mw: Size
    actual_mw: Size


class PriceRecorded(EventData):
    """One day's index price, in $/MWh. A later report replaces it."""

    type = "costbank.price.recorded"
    date: Day
    pool: Name
    price: Number
    volume: Size


class _Capacity(EventData):
    party: Name
    pool: Name
    start: Hour
    end: Hour
    mw: Size

    @field_validator("end")
    @classmethod
    def _is_after_start(cls, value: Hour, info: ValidationInfo) -> Hour:
        if "start" in info.data and value <= instant(info.data["start"]):
            raise ValueError("must be after start")
        return value


class ReservationRecorded(_Capacity):
    """Point-to-point capacity from `start` up to `end`. `discount` is a fraction of the price."""

    type = "costbank.reservation.recorded"
    term: Literal["yearly", "monthly", "weekly", "daily", "hourly"]
    discount: Size | None = None

    @field_validator("discount")
    @classmethod
    def _is_a_fraction(cls, value: Decimal | None) -> Decimal | None:
        if value is not None and value > 1:
            raise ValueError("must be from 0 to 1")
        return value


class SelfSupplyRecorded(_Capacity):
    """Reserve that a customer supplies itself in each hour from `start` up to `end`."""

    type = "costbank.self_supply.recorded"


class TotalDeclared(_WithQuantity):
    """What a sender's own books say that its source sent for a month. A later one replaces it."""

    type = "costbank.total.declared"
    month: Month
    of: Literal[
        "cost.recorded",
        "sales.recorded",
        "collection.recorded",
        "pass_through.recorded",
        "bank.adjusted",
        "bank.transferred",
    ]
    amount: Money | None = None
    kwh: Energy | None = None
    count: Count | None = None

    @field_validator("of", mode="before")
    @classmethod
    def _without_prefix(cls, value: object) -> object:
        return value.removeprefix(PREFIX) if isinstance(value, str) else value

    @model_validator(mode="after")
    def _has_a_sum(self) -> Self:
        if self.of == "sales.recorded" and (self.kwh is None or self.amount is not None):
            raise ValueError("a total of sales has kwh, and no amount")
        if self.of != "sales.recorded" and self.amount is None and self.kwh is None:
            raise ValueError(f"a total of {self.of} needs an amount")
        if self.kwh is not None and self.of not in ("sales.recorded", "cost.recorded"):
            raise ValueError(f"a total of {self.of} has no kwh")
        return self


class TypicalBillSet(_WithQuantity):
    """A month's use on which a change of rates is shown. `amount` is the rest of such a bill."""

    type = "costbank.typical_bill.set"
    kwh: Reading
    party: Name | None = None
    amount: Money | None = None


class ClauseAdopted(EventData):
    """The text of a clause, which governs from `month` until a later month's text."""

    type = "costbank.clause.adopted"
    month: Month
    text: Memo


MODELS: Final[dict[str, type[EventData]]] = {
    model.type: model
    for model in (
        BookOpened,
        PartyRegistered,
        PartyRenamed,
        ParameterSet,
        CostRecorded,
        SalesRecorded,
        CollectionRecorded,
        DemandRecorded,
        BankAdjusted,
        BankTransferred,
        EventReversed,
        ResourceClassified,
        PowerFactorWaived,
        PassThroughRecorded,
        PartyWithdrawn,
        IntervalRecorded,
        PriceRecorded,
        ReservationRecorded,
        SelfSupplyRecorded,
        TotalDeclared,
        ClauseAdopted,
        BookDescribed,
        AccountSet,
        TypicalBillSet,
    )
}
