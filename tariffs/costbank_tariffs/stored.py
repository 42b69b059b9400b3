"""What a filing, an order, a withdrawal and a close store, written out field by field.

These bytes are hashed, and `verify` makes them again, so a released form never changes. A new
field needs the next `FORMAT`, with the older forms left as they are. Each act since format 3
names its `format`. One that names none is of format 1 or 2, which have the same fields.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from functools import cached_property
from operator import itemgetter
from typing import Any, Final, NamedTuple

from costbank_tariffs.figures import DOLLARS, plain
from costbank_tariffs.records import Entry, Key, Line

Data = dict[str, Any]

FORMAT: Final = 3
LONG_LISTS: Final = (
    *("figures", "bills", "true_ups", "journal", "basis"),
    *("collected", "determinants", "balances", "billed"),
)
"""Projections do without these. They are read from the event when needed."""

# The fields of each kind of row, as stored.
_LINE: Final = ("party", "pool", "figure", "value", "unit", "symbol", "note")
_RATE: Final = ("party", "pool", "figure", "value")
_AMOUNT: Final = ("period", "party", "pool", "figure", "amount")
_MOVE: Final = (
    *("period", "party", "pool", "figure", "kind"),
    *("account", "other_account", "amount", "description"),
)
_BALANCE: Final = ("party", "pool", "figure", "opening", "closing", "held_in", "asset", "liability")
_ACCOUNTS_2: Final = ("deferred", "expense", "adjustment")
_ACCOUNTS_3: Final = (*_ACCOUNTS_2, "liability", "write_off")


def format_of(data: Mapping[str, Any]) -> int:
    return int(data.get("format", 2))


def _rows(fields: Sequence[str], rows: Iterable[object]) -> list[Data]:
    return [{name: getattr(row, name) for name in fields} for row in rows]


def _act(format: int, fields: Data, **optional: object) -> Data:
    """An optional field is stored only if it has a value."""
    given = {name: value for name, value in optional.items() if value}
    return fields | given | ({"format": format} if format > 2 else {})


class Amount(NamedTuple):
    """A figure of some month, exactly: dollars and cents, or else a fraction such as `1/3`."""

    period: str
    party: str
    pool: str
    figure: str
    amount: str

    @classmethod
    def of(cls, period: str, key: Key, value: Fraction) -> "Amount":
        return cls(period, *key, str(value) if value * 100 % 1 else plain(value, DOLLARS))

    @property
    def key(self) -> Key:
        return self.party, self.pool, self.figure

    @property
    def value(self) -> Fraction:
        return Fraction(self.amount)


class Billed(NamedTuple):
    """What a filer says that closed months were really billed, beyond what their closes hold."""

    bills: Sequence[Amount] = ()
    collected: Sequence[Amount] = ()

    @classmethod
    def of(cls, data: Data) -> "Billed":
        return cls(*([Amount(**row) for row in data["billed"][n]] for n in ("bills", "collected")))

    @property
    def data(self) -> Data:
        return {"bills": _rows(_AMOUNT, self.bills), "collected": _rows(_AMOUNT, self.collected)}


# Filings


def filing_request(
    format: int,
    *,
    book: str,
    through: str,
    revision: int,
    in_force_from: str,
    already_billed: bool,
    reason: str,
    unread: str,
    docket: str,
    notes: list[str],
    prepared_by: str,
) -> Data:
    """`filing.requested`: what only the filer can say."""
    return _act(
        format,
        {"book": book, "through": through, "revision": revision},
        in_force_from=in_force_from,
        already_billed=already_billed,
        reason=reason,
        unread=unread,
        docket=docket,
        notes=notes,
        prepared_by=prepared_by,
    )


def filing(
    format: int,
    *,
    book: str,
    through: str,
    revision: int,
    position: int,
    root: str,
    tariff: str,
    rules: int,
    effective: str,
    in_force_from: str,
    figures: Iterable[Line],
    prepared_by: str,
) -> Data:
    """`filing.submitted`. `position` and `root` are of the events before it."""
    fields: Data = {"book": book, "through": through, "revision": revision}
    fields |= {"position": position, "root": root, "tariff": tariff, "rules": rules}
    fields |= {"effective": effective, "in_force_from": in_force_from}
    return _act(format, fields | {"figures": _rows(_LINE, figures)}, prepared_by=prepared_by)


def already_billed(data: Data, billed: Billed) -> Data:
    """A filing or an order, with what its rates were already billed in closed months."""
    return data | {"already_billed": True, "billed": billed.data}


_FILING = itemgetter(
    "through", "revision", "position", "root", "rules", "effective", "in_force_from"
)


def _as_it_is(entry: Entry) -> Data:
    return entry.data


@dataclass
class Filing:
    """One revision of a filing, as its `filing.submitted` event records it."""

    entry: Entry
    through: str
    revision: int
    position: int
    root: str
    rules: int
    effective: str
    """The month in which the tariff has its rates start."""
    in_force_from: str
    """The month in which they start, unless an order says otherwise."""
    request: Data = field(default_factory=dict)
    """What the filer stated, in the `filing.requested` event just before."""
    whole: Callable[[Entry], Data] = _as_it_is

    @classmethod
    def of(cls, entry: Entry, request: Entry | None, whole: Callable[[Entry], Data]) -> "Filing":
        whole = _as_it_is if "figures" in entry.data else whole
        through, revision, position, root, rules, effective, start = _FILING(entry.data)
        said = request.data if request else {}
        return cls(entry, through, revision, position, root, rules, effective, start, said, whole)

    @cached_property
    def lines(self) -> dict[Key, Line]:
        lines = (Line(**figure) for figure in self.whole(self.entry)["figures"])
        return {line.key: line for line in lines}

    def value(self, figure: str, party: str = "", pool: str = "") -> Fraction | None:
        line = self.lines.get((party, pool, figure))
        return Fraction(line.value) if line else None


# Orders and withdrawals


def order(
    format: int,
    *,
    book: str,
    through: str,
    revision: int,
    reference: str,
    suspended: bool,
    in_force_from: str,
    rates: Iterable[Line],
    ends: list[int],
    prepared_by: str,
) -> Data:
    """`filing.ordered`. `ends` has the positions of the settings that it ends."""
    return _act(
        format,
        {"book": book, "through": through, "revision": revision, "reference": reference},
        suspended=suspended,
        in_force_from=in_force_from,
        rates=_rows(_RATE, rates),
        ends=format > 2 and ends,
        prepared_by=prepared_by,
    )


class Order(NamedTuple):
    entry: Entry
    through: str
    revision: int
    """The filing's latest revision when the order was recorded."""
    reference: str
    suspends: bool
    in_force_from: str
    rates: dict[Key, str]
    ends: Sequence[int]

    @classmethod
    def of(cls, entry: Entry) -> "Order":
        data = entry.data
        rates = {(r["party"], r["pool"], r["figure"]): r["value"] for r in data.get("rates", [])}
        decision = data.get("suspended", False), data.get("in_force_from", ""), rates
        which = data["through"], data["revision"], data["reference"]
        return cls(entry, *which, *decision, data.get("ends", ()))


def withdrawal(
    format: int, *, book: str, through: str, revision: int, reason: str, prepared_by: str
) -> Data:
    """`filing.withdrawn`."""
    fields: Data = {"book": book, "through": through, "revision": revision, "reason": reason}
    return _act(format, fields, prepared_by=prepared_by)


# Closes


class Accounts(NamedTuple):
    """A book's accounts in the general ledger. One that is '' is not named."""

    deferred: str = ""
    """Carries the banks: all of them, or with a `liability` those that are under-collected."""
    expense: str = ""
    """The income account against which a month's over- or under-collection is deferred."""
    adjustment: str = ""
    """The other side of transfers, and of corrections to an opening balance."""
    liability: str = ""
    """Carries the banks that are over-collected."""
    write_off: str = ""
    """The other side of write-offs and disallowances."""

    def data(self, format: int) -> Data:
        (row,) = _rows(_ACCOUNTS_3 if format > 2 else _ACCOUNTS_2, [self])
        return {name: account for name, account in row.items() if account}


class Move(NamedTuple):
    """One journal entry, before it is given accounts. A positive amount debits the bank."""

    period: str
    party: str
    pool: str
    figure: str
    kind: str
    account: str
    """The bank's own account, if it has one."""
    other_account: str
    amount: str
    description: str


def bank_of(party: str, pool: str, figure: str) -> tuple[str, str]:
    """What tells one bank from another. A group's own bank changes its figure's name."""
    return party, pool or figure


class Balance(NamedTuple):
    """One bank at a close. The month's journal takes it from `opening` to `closing`."""

    party: str
    pool: str
    figure: str
    opening: str
    closing: str
    held_in: str
    """The account in which the opening balance lay."""
    asset: str
    liability: str

    def account_for(self, balance: Fraction) -> str:
        return self.liability if balance < 0 and self.liability else self.asset


def close_request(
    format: int,
    *,
    book: str,
    month: str,
    accounts: Accounts,
    past_last_record: bool,
    reason: str,
    unread: str,
    prepared_by: str,
) -> Data:
    """`close.requested`: what only whoever closes can say."""
    return _act(
        format,
        {"book": book, "month": month},
        accounts=accounts.data(format),
        past_last_record=past_last_record,
        reason=reason,
        unread=unread,
        prepared_by=prepared_by,
    )


def close(
    format: int,
    *,
    book: str,
    month: str,
    position: int,
    root: str,
    tariff: str,
    rules: int,
    basis: Data,
    accounts: Accounts,
    bills: Iterable[Line],
    true_ups: Iterable[Amount],
    journal: Iterable[Move],
    balances: Iterable[Balance],
    collected: Iterable[Amount] | None,
    determinants: Iterable[Amount],
    prepared_by: str,
) -> Data:
    """`month.closed`. `position` and `root` are of the events before it."""
    fields: Data = {"book": book, "month": month, "position": position, "root": root}
    fields |= {"tariff": tariff, "rules": rules, "basis": basis, "accounts": accounts.data(format)}
    fields |= {"bills": _rows(_LINE, bills), "true_ups": _rows(_AMOUNT, true_ups)}
    fields |= {"journal": _rows(_MOVE, journal)}
    if format > 2:
        fields["balances"] = _rows(_BALANCE, balances)
    if collected is not None:
        fields["collected"] = _rows(_AMOUNT, collected)
        fields["determinants"] = _rows(_AMOUNT, determinants)
    return _act(format, fields, prepared_by=prepared_by)


class Close:
    """A closed month, as its `month.closed` event records it."""

    def __init__(self, entry: Entry, data: Data) -> None:
        self.entry, self.data = entry, data
        self.month, self.format = entry.month, format_of(data)
        self.position: int = data["position"]
        """Of the events from which it was computed."""
        self.rules: int = data["rules"]
        self.basis: Data = data["basis"]
        self.accounts = Accounts(**data["accounts"])

    @cached_property
    def bills(self) -> list[Line]:
        return [Line(**row) for row in self.data["bills"]]

    @cached_property
    def true_ups(self) -> list[Amount]:
        """The changes in earlier months' bill lines that its bills carry."""
        return [Amount(**row) for row in self.data["true_ups"]]

    @cached_property
    def journal(self) -> list[Move]:
        return [Move(**row) for row in self.data["journal"]]

    @cached_property
    def balances(self) -> list[Balance]:
        return [Balance(**row) for row in self.data["balances"]]

    @cached_property
    def collected(self) -> list[Amount]:
        """What its bills brought to the banks: for itself, and as true-ups of earlier periods."""
        return [Amount(**row) for row in self.data["collected"]]

    @cached_property
    def determinants(self) -> list[Amount]:
        """What its billing read that a later fact must not restate, such as a bank's balance."""
        return [Amount(**row) for row in self.data["determinants"]]
