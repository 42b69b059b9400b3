"""Invented, seeded events for the speed benchmark."""

import csv
import json
import random
from collections.abc import Iterator
from decimal import Decimal
from pathlib import Path
from uuid import UUID

import orjson

PARTIES = ("carm", "mec", "ssvec", "trico")
POOLS = ("base", "other", "fixed")
BANKS = [(party, pool) for party in PARTIES for pool in POOLS]
THROUGH = "2024-12"


def _months(years: int) -> list[str]:
    return [f"{year}-{month:02}" for year in range(2025 - years, 2025) for month in range(1, 13)]


def _line(id: str, kind: str, **data: str) -> bytes:
    event = {"specversion": "1.0", "id": id, "source": "accounting/gl", "type": f"costbank.{kind}"}
    return orjson.dumps(event | {"data": {"book": "bench", **data}}) + b"\n"


def write_setup(path: Path, years: int) -> None:
    """The book, its members, their bases and their sales."""
    first, *_ = months = _months(years)
    rows = [("book.opened", {"tariff": "aepco-ppfac", "month": first})]
    rows += [("party.registered", {"party": party, "name": party}) for party in PARTIES]
    for party, pool in BANKS:
        bank = {"party": party, "pool": pool}
        rows.append(("parameter.set", bank | {"month": first, "name": "base", "value": "0.03"}))
        if pool != "fixed":
            rows += [("sales.recorded", bank | {"month": m, "kwh": "1000000"}) for m in months]
    path.write_bytes(
        b"".join(_line(f"setup-{n}", kind, **data) for n, (kind, data) in enumerate(rows))
    )


def write_costs(path: Path, count: int, years: int, *, random_ids: bool = False) -> Decimal:
    """Costs in no order of month, party or pool. Gives their sum."""
    draw, months, total = random.Random(1), _months(years), 0
    with path.open("wb") as file:
        for number in range(count):
            id = str(UUID(int=draw.getrandbits(128))) if random_ids else f"gl-{number}"
            (party, pool), cents = draw.choice(BANKS), draw.randrange(1, 10**7)
            amount, total = f"{cents // 100}.{cents % 100:02}", total + cents
            month = draw.choice(months)
            file.write(
                _line(id, "cost.recorded", month=month, party=party, pool=pool, amount=amount)
            )
    return Decimal(total) / 100


def _events(path: Path) -> Iterator[dict]:
    with path.open("rb") as lines:
        yield from map(orjson.loads, lines)


def _rows(path: Path) -> Iterator[list[str]]:
    yield ["id", "source", "type", "book", "month", "party", "pool", "amount"]
    for event in _events(path):
        yield [event["id"], event["source"], "cost.recorded", *event["data"].values()]


def as_sdks_send(costs: Path) -> Path:
    """The same costs with amounts as JSON numbers, a time and an extension attribute."""
    more = {"time": "2024-12-31T17:00:00.123456+00:00", "partitionkey": "bench"}
    with (path := costs.with_name("sdk.jsonl")).open("w") as file:
        for event in _events(costs):
            event["data"]["amount"] = float(event["data"]["amount"])
            print(json.dumps(event | more), file=file)
    return path


def as_csv(costs: Path) -> Path:
    with (path := costs.with_suffix(".csv")).open("w", newline="") as file:
        csv.writer(file).writerows(_rows(costs))
    return path


def as_excel(costs: Path) -> Path:
    import xlsxwriter

    with xlsxwriter.Workbook(path := costs.with_suffix(".xlsx")) as workbook:
        sheet = workbook.add_worksheet()
        for number, (*texts, amount) in enumerate(_rows(costs)):
            sheet.write_row(number, 0, [*texts, float(amount) if number else amount])
    return path
