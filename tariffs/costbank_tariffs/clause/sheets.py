"""The rows that a clause needs filled in: once to set its book up, and then each month."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import product

from costbank_events import months
from costbank_events.errors import Refusal
from costbank_events.models import PREFIX
from costbank_tariffs.clause.inputs import EVENTS, Inputs, pool_of, reads, recorded_in
from costbank_tariffs.clause.model import Clause, Item
from costbank_tariffs.clause.units import is_percent
from costbank_tariffs.figures import About, Place
from costbank_tariffs.forms import Field, row_of
from costbank_tariffs.records import Cell

SheetRow = dict[str, str]


def _memo(item: Item, what: str = "") -> str:
    return f"{what}{item.label or item.name}" + f", in {recorded_in(item)}" * bool(item.unit_name)


def setup(inputs: Inputs, month: str) -> Iterator[SheetRow]:
    """What the month's text needs once, and the book still lacks."""
    book, clause = inputs.book, inputs.texts.at(month)
    parties = book.serving(month)
    if not parties and _needs_parties(clause):
        parties = ["residential"]
        yield {"type": "party.registered", "party": parties[0], "name": "Residential"}
    for item in (
        each for each in clause.reading("parameter") if not (each.monthly or each.formula)
    ):
        for row in _rows(item, months.add(month, -clause.reach[item]), parties):
            if not inputs.setting(item.name, Place(row["party"], "", month)):
                yield row
    for item in clause.of("rate", "bank"):
        for party in parties if item.per_party else [""]:
            place = Place(party, "", month)
            if item.kind == "rate" and not inputs.rate(item, place).entries:
                row = {"type": "parameter.set", "month": month, "party": party, "name": item.name}
                yield row | {"value": "?", "memo": _memo(item, "In force at first: ")}
            before = place.at(months.add(month, -1))
            is_new = item.kind == "bank" and month == book.opened
            if is_new and not (inputs.adjusted(item, before) or inputs.opening(item, place)):
                row = {"type": "bank.adjusted", "month": before.month, "party": party}
                yield row | {
                    "pool": item.name,
                    "amount": "?",
                    "memo": _memo(item, "Brought forward: "),
                }


def monthly(clause: Clause, month: str, parties: Sequence[str]) -> Iterator[SheetRow]:
    """The inputs that have no `otherwise`, and are not set once for many months."""
    if not parties and _needs_parties(clause):
        raise Refusal(f"no party is in service in {month}. Import the book's set-up first")
    for item in clause.of("input"):
        if not item.formula and (item.event != "parameter" or item.monthly):
            yield from _rows(item, month, parties)


def setup_fields(inputs: Inputs) -> Iterator[Field]:
    items = inputs.texts.at(inputs.book.opened).items
    for row in (each for each in setup(inputs, inputs.book.opened) if "?" in each.values()):
        item = items[row.get("name") or row["pool"]]
        what = {"rate": " in force", "bank": ", opening balance"}.get(item.kind, "")
        yield _field(item, row)._replace(label=About(_label(item)).brief + what)


def monthly_fields(inputs: Inputs, month: str) -> Iterator[Field]:
    for item in inputs.texts.at(month).of("input"):
        if item.event != "parameter" or item.monthly:
            yield from fields_of(inputs, item, month)


def fields_of(inputs: Inputs, item: Item, month: str) -> Iterator[Field]:
    """One for each party, account and resource that an input reads."""
    known = inputs.resources(month) if item.per == "resource" else [""]
    accounts = item.accounts or [""]
    for row, account, resource in product(
        _rows(item, month, inputs.book.serving(month)), accounts, item.resources or known
    ):
        if item.event == "parameter":
            yield _field(item, row | {"pool": pool_of(resource)})
            continue
        # An account that is under a listed one belongs to that one's field.
        own = replace(
            item,
            accounts=[account] if account else None,
            resources=[resource] if resource else None,
        )
        field = _field(item, row | {"account": account, "resource": resource})
        yield field._replace(reads=partial(_adds_to, own, row["party"]))


def _adds_to(item: Item, party: str, cell: Cell) -> bool:
    is_apart = cell.kind in ("estimate", "adjustment", "true_up") and cell.kind not in item.kinds
    return reads(item, cell) and party in ("", cell.party) and not is_apart


def _label(item: Item) -> str:
    return item.label or item.name.replace("_", " ").capitalize()


def _field(item: Item, row: SheetRow) -> Field:
    numbers = ("value", "kwh", "quantity", "kw", "amount")
    number = next(name for name in numbers if row.get(name) == "?").replace("quantity", "kwh")
    data = row_of(**{name: value for name, value in row.items() if name not in (*numbers, "memo")})
    is_fraction = item.language > 1 and is_percent(item.unit_name)
    is_optional = item.kind == "input" and item.formula is not None
    return Field(data, number, _label(item), recorded_in(item), is_optional, None, is_fraction)


def _rows(item: Item, month: str, parties: Sequence[str]) -> Iterator[SheetRow]:
    row = {"type": EVENTS[item.event].removeprefix(PREFIX), "month": month, "pool": item.pool or ""}
    if item.event == "parameter":
        row |= {"name": item.name, "value": "?"}
    elif item.event in ("sales", "quantity"):
        row["kwh" if recorded_in(item) == "kWh" else "quantity"] = "?"
        row |= {"amount": "0"} if item.event == "quantity" else {}
    else:
        row["kw" if item.event == "demand" else "amount"] = "?"
    if item.event == "collection":
        row["component"] = item.component or "billed"
    row["kind"] = item.kinds[0] if item.kinds and "actual" not in item.kinds else ""
    row["account"], row["resource"] = (
        (each or [""])[0] for each in (item.accounts, item.resources)
    )
    row["resource"] = row["resource"] or "?" * (
        item.per == "resource" and item.event != "parameter"
    )
    needs_party = item.per_party or item.event in ("sales", "demand")
    for party in parties if needs_party else [""]:
        yield row | {"party": party, "memo": _memo(item)}


def _needs_parties(clause: Clause) -> bool:
    return any(
        item.per_party or item.event in ("sales", "demand") for item in clause.items.values()
    )
