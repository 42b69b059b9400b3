"""The floor: a bare `executemany` of the lines, and a bare scan and sum. Used like the peer."""

import sqlite3
import sys
from decimal import Decimal
from itertools import islice

import orjson

if __name__ == "__main__":
    job, file, database = sys.argv[1:]
    db = sqlite3.connect(database)
    db.executescript("PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL")
    if job == "import":
        db.execute("CREATE TABLE events (body BLOB)")
        with open(file, "rb") as lines:  # noqa: PTH123
            while batch := list(islice(lines, 1000)):
                with db:
                    db.executemany("INSERT INTO events VALUES (?)", zip(batch))
    else:
        rows = db.execute("SELECT body FROM events")
        print(sum(Decimal(orjson.loads(body)["data"]["amount"]) for (body,) in rows))
