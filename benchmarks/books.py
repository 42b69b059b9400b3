"""Invented books of any size, for the benchmarks of queries."""

import random
from collections.abc import Iterator
from datetime import timedelta
from itertools import count, product
from pathlib import Path

from costbank import demo
from costbank.usecases.filing import filings
from costbank.usecases.recording.intake import intake
from costbank_events import months
from costbank_events.event import check
from costbank_projections.read import open_ledger
from costbank_tariffs.srp.hours import hours_of

POOLS = ("base", "other", "fixed")
LAST = "2025-12"
_ids = count(1)


def event(kind: str, book: str = "b", **data: object) -> dict:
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


def clause(path: Path, years: int) -> None:
    """100 lines for each of 20 parties: windows, years to date, and a bank with interest."""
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
    draw, span = random.Random(1), months.span(months.add(LAST, -11 - 12 * years), LAST)
    parties = [f"m{n}" for n in range(20)]
    events = [event("book.opened", tariff="clause", month=span[12])]
    events += [event("clause.adopted", month=span[12], text=text)]
    events += [event("party.registered", party=each, name=each) for each in parties]
    for month, party in product(span, parties):
        where = {"month": month, "party": party}
        events.append(event("cost.recorded", **where, amount=draw.randrange(20_000, 40_000)))
        events.append(event("sales.recorded", **where, kwh=draw.randrange(500_000, 1_000_000)))
    with open_ledger(path, create=True) as ledger:
        add(ledger, events)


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


if __name__ == "__main__":
    import sys

    kind, target, *size = sys.argv[1:]
    {"aepco": aepco, "clause": clause, "srp": srp_year}[kind](Path(target), *map(int, size))
