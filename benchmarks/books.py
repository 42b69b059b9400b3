"""Invented books of any size, for the benchmarks of queries."""

import random
import sys
from collections.abc import Iterator
from datetime import timedelta
from itertools import count, groupby, product
from pathlib import Path

from benchmarks.speed import timed
from costbank import demo
from costbank.usecases.filing import closing, filings
from costbank.usecases.recording.intake import intake
from costbank_events import months
from costbank_events.event import check
from costbank_projections.read import open_ledger
from costbank_tariffs.srp.hours import hours_of
from costbank_tariffs.stored import Accounts

POOLS = ("base", "other", "fixed")
LAST = "2025-12"
_ids = count(1)


def event(kind: str, book: str = "b", /, **data: object) -> dict:
    envelope = {"specversion": "1.0", "id": f"e{next(_ids)}", "source": "bench"}
    return envelope | {"type": f"costbank.{kind}", "data": {"book": book, **data}}


def add(ledger, events) -> None:
    with intake(ledger) as session:
        session.offer([(check(each), None) for each in events])


def aepco(path: Path, members: int, years: int) -> None:
    """Half of the members are in one group. There is a filing every six months."""
    draw, span = random.Random(1), months.span(months.add(LAST, 1 - 12 * years), LAST)
    alone, grouped = ([f"{x}{n}" for n in range(members // 2)] for x in "mg")
    setup = [event("book.opened", tariff="aepco-ppfac", month=span[0])]
    for party in ("group", *alone):
        setup.append(event("party.registered", party=party, name=party))
        rates = [
            ("base", pool, value) for pool, value in zip(POOLS, ("0.03", "0.04", 1000), strict=True)
        ]
        rates += [(name, None, 900) for name in ("fixed_charge", "om_charge", "allocated_capacity")]
        setup += [
            event("parameter.set", month=span[0], party=party, name=name, pool=pool, value=value)
            for name, pool, value in rates
        ]
    setup += [event("party.registered", party=each, name=each, group="group") for each in grouped]

    def month_of(month: str) -> Iterator[dict]:
        for party in ("group", *alone):
            for pool in POOLS:
                amount = draw.randrange(20_000, 40_000)
                yield event("cost.recorded", month=month, party=party, pool=pool, amount=amount)
        for party in (*alone, *grouped):
            yield event("demand.recorded", month=month, party=party, kw=draw.randrange(500, 900))
            for pool in POOLS[:2]:
                kwh = draw.randrange(500_000, 1_000_000)
                yield event("sales.recorded", month=month, party=party, pool=pool, kwh=kwh)

    with open_ledger(path, create=True) as ledger:
        add(ledger, setup)
        for index, month in enumerate(span):
            add(ledger, month_of(month))
            if index >= 11 and month[5:] in ("06", "12"):
                filings.file(ledger, "b", filings.Request(month))


def usage(years: int, parties: int) -> Iterator[tuple[str, str, int, int]]:
    """Each month and party, with its cost and its kWh. They begin a year before the book does."""
    draw, span = random.Random(1), months.span(months.add(LAST, -11 - 12 * years), LAST)
    for month, n in product(span, range(parties)):
        yield month, f"m{n}", draw.randrange(20_000, 40_000), draw.randrange(500_000, 1_000_000)


def opening(text: str, years: int, parties: int) -> list[dict]:
    opened = months.add(LAST, 1 - 12 * years)
    return [
        event("book.opened", tariff="clause", month=opened),
        event("clause.adopted", month=opened, text=text),
        *(event("party.registered", party=f"m{n}", name=f"m{n}") for n in range(parties)),
    ]


def clause(path: Path, years: int, parties: int) -> None:
    """100 lines for each party: windows, years to date, and a bank with interest."""
    text = """title = "Invented"
        filing = { through = [12], effective = 1 }
        inputs.cost = { event = "cost", per = "party" }
        inputs.kwh = { event = "sales", per = "party" }
        banks.balance = { per = "party", adds = ["x98", "interest"] }
        rates.rate = { per = "party", formula = "ROUND(balance / kwh, 5)" }
        lines.interest = { per = "party", formula = "ROUND(balance[-1] * 0.1%, 2)" }
        lines.x0 = { per = "party", formula = "cost - ROUND(kwh * 0.04, 2)" }
        """
    for n in range(1, 99):
        more = ["SUM(cost[-11:0]) / 1200", "YTD(kwh) * 0.001%", "kwh[-1] / 7000", "MAX(0, x0) / 90"]
        text += (
            f'lines.x{n} = {{ per = "party", formula = "ROUND(x{n - 1} + {more[n % 4]}, 2)" }}\n'
        )
    events = opening(text, years, parties)
    for month, party, cost, kwh in usage(years, parties):
        events.append(event("cost.recorded", month=month, party=party, amount=cost))
        events.append(event("sales.recorded", month=month, party=party, kwh=kwh))
    with open_ledger(path, create=True) as ledger:
        add(ledger, events)


def monthly(path: Path, years: int) -> None:
    """The starter clause for a monthly fuel factor. Each month but the last is filed and closed."""
    text = (Path(demo.__file__).with_name("clauses") / "monthly-fuel-factor.toml").read_text()
    opened, accounts = months.add(LAST, 1 - 12 * years), Accounts("182.3", "557", "557.9")
    base = event("parameter.set", month=opened, name="base", value="0.038")
    with open_ledger(path, create=True) as ledger:
        add(ledger, [*opening(text, years, 4), base])
        for month, rows in groupby(usage(years, 4), lambda row: row[0]):
            if month < opened:
                continue
            events = []
            for _, party, cost, kwh in rows:
                events.append(event("cost.recorded", month=month, account="501", amount=cost))
                events.append(event("sales.recorded", month=month, party=party, kwh=kwh))
            add(ledger, events)
            if month < LAST:
                filings.file(ledger, "b", filings.Request(month))
                closing.close(ledger, "b", closing.Request(month, accounts))


def srp_year(path: Path) -> None:
    """SRP's real study, and a year of invented hours for ten invented customers."""
    draw, customers = random.Random(1), [f"c{n}" for n in range(10)]
    with open_ledger(path, create=True) as ledger:
        list(demo.load(ledger, "srp"))
        add(ledger, (event("party.registered", "srp", party=c, name=c) for c in customers))
        for month in months.span("2019-05", "2020-04"):
            hours = hours_of(month)
            prices = [
                event(
                    "price.recorded",
                    "srp",
                    date=(hours[0] + timedelta(day)).date(),
                    pool=pool,
                    price=draw.randrange(20, 60),
                    volume=1,
                )
                for day in range(len(hours) // 24)
                for pool in ("on_peak", "off_peak")
            ]
            readings = [
                event(
                    "interval.recorded",
                    "srp",
                    party=c,
                    start=hour,
                    scheduled_mw=100,
                    actual_mw=draw.randrange(85, 115),
                )
                for hour in hours
                for c in customers
            ]
            add(ledger, [*prices, *readings])


def built(kept: Path, kind: str, *size: int) -> Path:
    """A book in the folder `kept`. If it is not yet there, a process of its own makes it."""
    path = kept / f"{kind}{'-'.join(map(str, size))}.db"
    if not path.exists():
        timed(sys.executable, "-m", "benchmarks.books", kind, path, *size)
    return path


if __name__ == "__main__":
    kind, target, *size = sys.argv[1:]
    makers = {"aepco": aepco, "clause": clause, "monthly": monthly, "srp": srp_year}
    makers[kind](Path(target), *map(int, size))
