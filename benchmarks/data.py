"""Invented, seeded events for the speed benchmark."""

import csv
import json
import random
from collections.abc import Iterator, Sequence
from decimal import Decimal
from itertools import product
from pathlib import Path
from uuid import UUID

import orjson

PARTIES = ("carm", "mec", "ssvec", "trico")
POOLS = ("base", "other", "fixed")
BANKS = [(party, pool) for party in PARTIES for pool in POOLS]
THROUGH = "2024-12"
BASE = Decimal("0.03")
"""Every bank's base: in $/kWh, or in $/month for the fixed pool."""

MANY_PARTIES = tuple(f"member-{number}" for number in range(1, 13))
# 48 accounts, each in one pool.
_ACCOUNTS = [
    (f"{parent}.{index}{sub}", pool)
    for index, pool in enumerate(POOLS, 1)
    for parent, sub in product((447, 501, 555, 565), range(4))
]
_VENDORS = ("Peabody Coal", "El Paso Gas", "Western Area Power", "Peñasco Solar", 'BNSF "Rail"')


def _months(years: int) -> list[str]:
    return [f"{year}-{month:02}" for year in range(2025 - years, 2025) for month in range(1, 13)]


def _line(id: str, kind: str, **data: str) -> bytes:
    event = {"specversion": "1.0", "id": id, "source": "accounting/gl", "type": f"costbank.{kind}"}
    return orjson.dumps(event | {"data": {"book": "bench", **data}}) + b"\n"


def write_setup(path: Path, years: int, parties: Sequence[str] = PARTIES) -> Decimal:
    """The book, its members, their bases and their sales. Gives what the bases recover."""
    first, *_ = months = _months(years)
    rows = [("book.opened", {"tariff": "aepco-ppfac", "month": first})]
    rows += [("party.registered", {"party": party, "name": party}) for party in parties]
    for party, pool in product(parties, POOLS):
        bank = {"party": party, "pool": pool}
        rows.append(("parameter.set", bank | {"month": first, "name": "base", "value": f"{BASE}"}))
        if pool != "fixed":
            rows += [("sales.recorded", bank | {"month": m, "kwh": "1000000"}) for m in months]
    path.write_bytes(
        b"".join(_line(f"setup-{n}", kind, **data) for n, (kind, data) in enumerate(rows))
    )
    return len(parties) * len(months) * BASE * (2 * 1_000_000 + 1)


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


def write_mixed(path: Path, count: int, years: int) -> tuple[Decimal, Decimal]:
    """Costs on many accounts, with a sale in about every fourth line, in no order.

    Most have a memo of their own. Gives the sum of the costs, and what the sales recover.
    """
    draw, months, cents, kwh = random.Random(1), _months(years), 0, 0
    with path.open("wb") as file:
        for number in range(count):
            data = {"month": draw.choice(months), "party": draw.choice(MANY_PARTIES)}
            size = draw.randrange(1, 10**7)
            if draw.random() < 0.25:
                kind, memo = "sales.recorded", f"Meter {draw.randrange(10**5)}"
                data |= {"pool": draw.choice(POOLS[:2]), "kwh": str(size)}
                kwh += size
            else:
                kind, memo = "cost.recorded", f"{draw.choice(_VENDORS)}, invoice {number}"
                account, pool = draw.choice(_ACCOUNTS)
                size *= -1 if account.startswith("447") else 1
                data |= {"pool": pool, "account": account, "amount": str(Decimal(size).scaleb(-2))}
                cents += size
            data |= {"memo": memo} if draw.random() < 0.8 else {}
            file.write(_line(f"gl-{number}", kind, **data))
    return Decimal(cents) / 100, kwh * BASE


_READ = """date_order = "mdy"
columns = { month = "Date", party = "Member", account = "Account", memo = "Description", debit = "Debit", credit = "Credit" }
constants = { type = "cost.recorded", book = "bench", pool = "base" }
"""  # noqa: E501
MAPPINGS = {
    "that declares": f"""report = "general-ledger"
        ignore = ["Journal"]
        values.Status = {{ Posted = "keep", Void = "skip" }}
        values.Account = {{ "501*" = "keep", "555*" = "keep" }}
        {_READ}""",
    "that does not": _READ,
}


def write_export(path: Path, count: int) -> Decimal:
    """A general ledger's export beside `path`, and its costs as events in it. Gives their sum.

    It has US dates, quoted debit and credit columns, 40 accounts, a total and no ids.
    """
    draw, sides = random.Random(1), [Decimal(), Decimal()]
    accounts = [f"{parent}.{number}" for parent in (501, 555) for number in range(10, 30)]
    with path.open("wb") as events, path.with_name("export.csv").open("w", newline="") as file:
        rows = csv.writer(file)
        rows.writerow("Date,Journal,Status,Member,Account,Description,Debit,Credit".split(","))  # noqa: SIM905
        for number in range(count):
            month, day, party = 1 + 12 * number // count, draw.randint(1, 28), draw.choice(PARTIES)
            size, is_credit = Decimal(draw.randrange(1, 10**7)).scaleb(-2), draw.random() < 0.1
            account, memo = draw.choice(accounts), f"{draw.choice(_VENDORS)}, invoice {number}"
            sides[is_credit] += size
            cells = ["", f"{size:,}"] if is_credit else [f"{size:,}", ""]
            date = f"{month:02}/{day:02}/2024"
            rows.writerow([date, f"J-{number // 3}", "Posted", party, account, memo, *cells])
            data = {"month": f"2024-{month:02}", "party": party, "pool": "base", "memo": memo}
            amount = str(-size if is_credit else size)
            events.write(
                _line(f"gl-{number}", "cost.recorded", **data, account=account, amount=amount)
            )
        rows.writerow(["", "", "", "", "Total", "", *(f"{each:,}" for each in sides)])
    return sides[0] - sides[1]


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
