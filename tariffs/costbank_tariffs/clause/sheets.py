"""The rows that a clause needs filled in: once to set its book up, and then each month."""

from collections.abc import Iterator, Sequence

from costbank_events import months
from costbank_events.models import PREFIX
from costbank_tariffs.clause.inputs import EVENTS
from costbank_tariffs.clause.model import Clause, Item

Row = dict[str, str]


def _memo(item: Item, what: str = "") -> str:
    return f"{what}{item.label or item.name}" + f", in {item.unit_name}" * bool(item.unit_name)


def setup(clause: Clause, month: str, parties: Sequence[str]) -> Iterator[Row]:
    if not parties and _needs_parties(clause):
        parties = ["residential"]
        yield {"type": "party.registered", "party": parties[0], "name": "Residential"}
    for item in clause.reading("parameter"):
        if not item.monthly and not item.formula:
            yield from _rows(item, months.add(month, -clause.reach[item]), parties)
    for rate in clause.of("rate"):
        for party in parties if rate.per_party else [""]:
            row = {"type": "parameter.set", "month": month, "party": party, "name": rate.name}
            yield row | {"value": "?", "memo": _memo(rate, "In force at the opening: ")}
    for bank in clause.of("bank"):
        for party in parties if bank.per_party else [""]:
            where = {"month": months.add(month, -1), "party": party, "pool": bank.name}
            yield {
                "type": "bank.adjusted",
                **where,
                "amount": "?",
                "memo": _memo(bank, "Brought forward: "),
            }


def monthly(clause: Clause, month: str, parties: Sequence[str]) -> Iterator[Row]:
    """The inputs that have no `otherwise`, and are not set once for many months."""
    for item in clause.of("input"):
        if not item.formula and (item.event != "parameter" or item.monthly):
            yield from _rows(item, month, parties)


def _rows(item: Item, month: str, parties: Sequence[str]) -> Iterator[Row]:
    row = {"type": EVENTS[item.event].removeprefix(PREFIX), "month": month, "pool": item.pool or ""}
    if item.event == "parameter":
        row |= {"name": item.name, "value": "?"}
    elif item.event == "sales":
        row["kwh" if item.unit_name == "kWh" else "quantity"] = "?"
    else:
        row["kw" if item.event == "demand" else "amount"] = "?"
    if item.event == "collection":
        row["component"] = item.component or "billed"
    row["kind"] = item.kinds[0] if item.kinds and "actual" not in item.kinds else ""
    row["account"], row["resource"] = (
        (each or [""])[0] for each in (item.accounts, item.resources)
    )
    needs_party = item.per_party or item.event in ("sales", "demand")
    for party in parties if needs_party else [""]:
        yield row | {"party": party, "memo": _memo(item)}


def _needs_parties(clause: Clause) -> bool:
    return any(
        item.per_party or item.event in ("sales", "demand") for item in clause.items.values()
    )
