"""Small ways to build a book and to run the command line."""

import csv
import io
import json
import os
import sys
import tempfile
from contextlib import redirect_stderr, redirect_stdout
from decimal import Decimal
from itertools import count
from pathlib import Path
from typing import NamedTuple
from unittest.mock import patch

from costbank.cli import main
from costbank.demo import FOLDER as DEMO
from costbank.usecases.filing import filings
from costbank.usecases.querying.book_query import BookQuery
from costbank.usecases.recording.intake import intake
from costbank_events import months
from costbank_events.event import check
from costbank_projections.read import open_ledger

ROOT = Path(__file__).parent.parent
DATA = ROOT / "tests" / "data"
REAL = [DEMO / "aepco" / f"{name}.csv" for name in ("setup", "costs", "sales", "transfers")]
AS_FILED = DEMO / "aepco" / "as-filed.csv"
POOLS = ("base", "other", "fixed")

SEEDS = range(int(os.environ.get("COSTBANK_TEST_SEEDS", "1")))
"""For the long random tests."""

_ids = count(1)


def envelope(event_type, id=None, source="test", book="b", **data):
    data = {name: str(v) if isinstance(v, Decimal) else v for name, v in data.items()}
    return {
        "specversion": "1.0",
        "id": id or f"e{next(_ids)}",
        "source": source,
        "type": f"costbank.{event_type}",
        "data": {"book": book, **data},
    }


def cost(month, amount, party=None, pool="base", **more):
    return envelope("cost.recorded", month=month, amount=amount, party=party, pool=pool, **more)


def sales(month, kwh, party, pool="base", **more):
    return envelope("sales.recorded", month=month, kwh=kwh, party=party, pool=pool, **more)


def collection(month, amount, component, party=None, pool="base", **more):
    fields = {"month": month, "amount": amount, "party": party, "pool": pool}
    return envelope("collection.recorded", component=component, **fields, **more)


def demand(month, kw, party, **more):
    return envelope("demand.recorded", month=month, kw=kw, party=party, **more)


def setting(month, name, value, party=None, pool=None, **more):
    fields = {"month": month, "name": name, "value": value, "party": party, "pool": pool}
    return envelope("parameter.set", **fields, **more)


def party(id, group=None, name=None, **more):
    return envelope("party.registered", party=id, name=name or id.title(), group=group, **more)


def withdrawal(id, month, **more):
    return envelope("party.withdrawn", party=id, month=month, **more)


def adjustment(month, amount, party=None, pool=None, **more):
    return envelope("bank.adjusted", month=month, amount=amount, party=party, pool=pool, **more)


def reversal(of):
    return envelope("event.reversed", reverses=of["id"], book=of["data"]["book"])


def aepco(*rate_parties, members=(), month="2020-01"):
    """A book whose bases are 3 and 4 cents and $1,000. `members` are the first party's."""
    events = [envelope("book.opened", tariff="aepco-ppfac", month=month)]
    for each in rate_parties:
        events += [party(each), *aepco_rates(each, month)]
    return events + [party(member, rate_parties[0]) for member in members]


def aepco_rates(who, month):
    bases = zip(POOLS, ("0.03", "0.04", "1000"), strict=True)
    charges = (("fixed_charge", 600), ("om_charge", 900), ("allocated_capacity", 100))
    return [
        *(setting(month, "base", base, who, pool) for pool, base in bases),
        *(setting(month, name, value, who) for name, value in charges),
    ]


def aepco_months(first, last, who="m"):
    """Months that each under-collect $100 in the base pool, and nothing in the others."""
    return [
        event
        for month in months.span(first, last)
        for event in (
            sales(month, 10_000, who),
            sales(month, 1_000, who, "other"),
            cost(month, 400, who),
            cost(month, 40, who, "other"),
            cost(month, 1000, who, "fixed"),
        )
    ]


def values(lines):
    return {line.key: Decimal(line.value) for line in lines}


def table_of(text):
    """A table of figures, by party, pool and figure."""
    rows = csv.DictReader(io.StringIO(text))
    return {(row["party"], row["pool"], row["figure"]): Decimal(row["value"]) for row in rows}


def assert_figures(ours, expected_file, dollars):
    """Dollar figures within a tolerance, and every other exactly."""
    expected = table_of(expected_file.read_text())
    assert expected
    for (who, pool, figure), value in expected.items():
        is_rate = figure in ("unit_cost", "adjustor", "prior_adjustor", "adjustor_change")
        is_exact = figure == "kwh" or (is_rate and pool != "fixed")
        gap = abs(ours[who, pool, figure] - value)
        assert gap <= (0 if is_exact else Decimal(dollars)), (who, pool, figure)


class Books:
    """A ledger on disk, with one book `b` unless events say otherwise."""

    def __init__(self, path=None):
        self._folder = tempfile.TemporaryDirectory()
        self.ledger = open_ledger(path or Path(self._folder.name, "ledger.db"), create=True)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.ledger.conn.close()
        self._folder.cleanup()

    def add(self, *envelopes):
        with intake(self.ledger) as session:
            session.offer([(check(each), None) for each in envelopes])
        return session.outcome

    def view(self, as_of="", book="b"):
        return BookQuery(self.ledger, book, str(as_of))

    def balances(self, month="", as_of="", book="b"):
        return values(self.view(as_of, book).balances(month).lines)

    def bill(self, month, party="", book="b"):
        return values(self.view(book=book).bill(month, party).lines)

    def draft(self, through, book="b"):
        return filings.draft(self.view(book=book), filings.Request(through))[0]

    def file(self, through, book="b", **options):
        return values(filings.file(self.ledger, book, filings.Request(through, **options)).lines)


class Result(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out)


class Cli:
    """Runs the real entry point in this process, and checks its exit status."""

    def __call__(self, *arguments, status=0):
        out, err = (io.TextIOWrapper(io.BytesIO(), "utf-8", write_through=True) for _ in range(2))
        words = [word for a in arguments for word in (a.split() if isinstance(a, str) else [a])]
        argv = ["costbank", *(word[0] if isinstance(word, list) else str(word) for word in words)]
        code = 0
        with (
            patch.object(sys, "argv", argv),
            patch.dict(os.environ),
            redirect_stdout(out),
            redirect_stderr(err),
        ):
            try:
                main()
            except SystemExit as exit:
                code = exit.code
        result = Result(code, *(each.buffer.getvalue().decode() for each in (out, err)))
        assert status in (None, result.status), result.err or result.out
        assert "costbank: unexpected" not in result.err, result.err
        return result

    def refused(self, *arguments):
        return self(*arguments, status=2).err

    def figures(self, *arguments):
        return table_of(self(*arguments, "--format csv").out)

    def findings(self, *arguments):
        """Each finding's size, by its code."""
        found = self(*arguments, "--format json").json["findings"]
        return {each["code"]: each["amount"] for each in found}

    def log(self, book, *options):
        return [json.loads(line) for line in self("log", book, *options).out.split("\n")[:-1]]

    def add(self, *envelopes, status=0):
        Path("more.jsonl").write_text("".join(json.dumps(each) + "\n" for each in envelopes))
        return self("import more.jsonl", status=status)
