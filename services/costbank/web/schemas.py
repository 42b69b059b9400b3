"""The API's request and response bodies, for validation and for OpenAPI."""

from pydantic import BaseModel, ConfigDict, Field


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
    ignore_unread: bool = False


class CloseRequest(_Body):
    month: str
    reason: str = ""
    ignore_unread: bool = False
    deferred_account: str = ""
    expense_account: str = ""
    adjustment_account: str = ""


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


class Reason(_Body):
    reason: str


class Dismissal(BaseModel):
    reason: str = Field(min_length=1)
