"""The peer: the `eventsourcing` library on SQLite, in its ordinary use.

One aggregate for each member and pool, saved 1,000 events at a time, and read back through the
notification log, which is its quickest ordinary way. It validates, deduplicates and hashes
nothing. Usage: `import FILE DATABASE`, or `replay FILE DATABASE`.
"""

import sys
from decimal import Decimal
from itertools import islice
from uuid import NAMESPACE_URL, UUID, uuid5

import orjson
from eventsourcing.application import Application
from eventsourcing.domain import Aggregate, event


class Bank(Aggregate):
    def __init__(self, party: str, pool: str) -> None:
        self.balance = self.kwh = Decimal()

    @staticmethod
    def create_id(party: str, pool: str) -> UUID:
        return uuid5(NAMESPACE_URL, f"/banks/{party}/{pool}")

    @event("CostRecorded")
    def record_cost(self, source: str, event_id: str, month: str, amount: Decimal) -> None:
        self.balance += amount

    @event("CostPosted")
    def post_cost(
        self, source: str, event_id: str, month: str, amount: Decimal, account: str, memo: str
    ) -> None:
        self.balance += amount

    @event("SaleRecorded")
    def record_sale(self, source: str, event_id: str, month: str, kwh: Decimal, memo: str) -> None:
        self.kwh += kwh


def record(banks: dict[tuple[str, str], Bank], line: dict) -> None:
    data = line["data"]
    key = data["party"], data["pool"]
    bank = banks.get(key) or banks.setdefault(key, Bank(*key))
    common = line["source"], line["id"], data["month"]
    if "kwh" in data:
        bank.record_sale(*common, Decimal(data["kwh"]), data.get("memo", ""))
    elif "account" in data:
        bank.post_cost(*common, Decimal(data["amount"]), data["account"], data.get("memo", ""))
    else:
        bank.record_cost(*common, Decimal(data["amount"]))


if __name__ == "__main__":
    job, file, database = sys.argv[1:]
    app = Application(env={"PERSISTENCE_MODULE": "eventsourcing.sqlite", "SQLITE_DBNAME": database})
    with app.factory.datastore.transaction(commit=False) as cursor:
        for pragma, expected in (("journal_mode", "wal"), ("synchronous", 2)):
            cursor.execute(f"PRAGMA {pragma}")
            assert cursor.fetchone()[0] == expected, "the peer must be as durable as we are"
    if job == "import":
        banks = {}
        with open(file, "rb") as lines:  # noqa: PTH123
            while batch := list(islice(lines, 1000)):
                for line in batch:
                    record(banks, orjson.loads(line))
                app.save(*banks.values())
    else:
        total, start = Decimal(), 1
        while notifications := app.recorder.select_notifications(start, 1000):
            for each in map(app.mapper.to_domain_event, notifications):
                total += getattr(each, "amount", 0)
            start = notifications[-1].id + 1
        print(total)
