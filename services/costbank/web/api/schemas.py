"""The API's request and response bodies, for validation and for OpenAPI.

A docstring here would appear in `/openapi.json`. `act` gives the act that a body asks for.
"""

from typing import Any

from pydantic import BaseModel, ConfigDict, Field

from costbank.usecases.filing import closing, filings
from costbank.usecases.filing.orders import Decision
from costbank.usecases.forecasting import level
from costbank.usecases.querying.accounts import chosen
from costbank_tariffs.records import Line
from costbank_tariffs.stored import Accounts


class Figure(BaseModel):
    model_config = ConfigDict(extra="allow")
    party: str
    pool: str
    figure: str
    value: str = Field(description="A plain decimal.")


class Figures(BaseModel):
    model_config = ConfigDict(extra="allow")
    book: str
    position: int
    figures: list[Figure]


class _Body(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True)


class FilingRequest(_Body):
    through: str
    amend: bool = False
    in_force_from: str = ""
    docket: str = ""
    notes: list[str] = []
    reason: str = ""
    already_billed: bool = False
    ignore_unread: bool = False

    def act(self) -> filings.Request:
        return filings.Request(**self.model_dump())


class CloseRequest(_Body):
    month: str
    reason: str = ""
    ignore_unread: bool = False
    deferred_account: str = ""
    expense_account: str = ""
    adjustment_account: str = ""
    liability_account: str = ""
    write_off_account: str = ""
    past_last_record: bool = False

    def act(self) -> closing.Request:
        accounts = chosen(*(getattr(self, f"{name}_account") for name in Accounts._fields))
        said = self.reason, self.past_last_record
        return closing.Request(self.month, accounts, *said, ignore_unread=self.ignore_unread)


class OrderedRate(_Body):
    party: str = ""
    pool: str = ""
    figure: str
    value: str = Field(description="A plain decimal.")


class Order(_Body):
    reference: str
    suspend: bool = False
    in_force_from: str = ""
    rates: list[OrderedRate] = []
    already_billed: bool = False

    def act(self, through: str) -> Decision:
        rates = [Line(**rate.model_dump()) for rate in self.rates]
        how = self.suspend, self.in_force_from, rates, self.already_billed
        return Decision(through, self.reference, *how)


class Target(_Body):
    balance: str = Field(description="A plain decimal.")
    by: str = ""
    rate: str = ""
    bank: str = ""


class Outlook(_Body):
    to: str
    events: list[dict[str, Any]] = Field([], description="Of months to come. None is recorded.")
    scale: list[str] = Field([], description="Such as cost=+10%.")
    rates: dict[str, list[OrderedRate]] = Field({}, description="For the next filing, by case.")
    target: Target | None = None
    party: str = ""
    pool: str = ""

    def arguments(self) -> tuple[Any, ...]:
        rates = {name: [Line(**r.model_dump()) for r in its] for name, its in self.rates.items()}
        place = {"party": self.party, "pool": self.pool}
        target = self.target and level.Target(**self.target.model_dump(), **place)
        return self.to, self.events, self.scale, rates, target, self.party, self.pool


class Approval(_Body):
    prepared: str = Field("", description="If given, the time of the preparation that is meant.")
    ignore_unread: bool = False


class Reason(_Body):
    reason: str


class Dismissal(BaseModel):
    reason: str = Field(min_length=1)
