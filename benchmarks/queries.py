"""How queries scale with a book's years and members. Prints the tables of docs/performance.md."""

import argparse
import asyncio
import json
import shutil
import subprocess
import sys
import tempfile
import time
from collections import Counter
from http.client import HTTPConnection
from pathlib import Path
from statistics import median
from urllib.parse import urlsplit

from benchmarks import books
from benchmarks.speed import table, timed
from tools import released
from tools.service import COSTBANK, Service, clean_environment

BALANCES = "/v1/books/b/balances"
_JSON = {"content-type": "application/json"}


class Caller:
    """One connection that is kept open, as a polling client has."""

    def __init__(self, service: Service) -> None:
        self._connection = HTTPConnection(urlsplit(service.url).netloc, timeout=300)
        self._used = 0.0

    def ask(self, path: str, body: object = None) -> float:
        if time.perf_counter() - self._used > 3:
            self._connection.close()  # the service closes one that is idle
        start = self._used = time.perf_counter()
        self._connection.request("POST" if body else "GET", path, body and json.dumps(body), _JSON)
        response = self._connection.getresponse()
        self.answer = response.read()
        assert response.status < 300, self.answer
        return time.perf_counter() - start

    def polled(self, path: str) -> float:
        return sum(self.ask(path) for _ in range(30)) / 30

    def post(self) -> float:
        cost = books.event("cost.recorded", month=books.LAST, party="m0", pool="base", amount="1")
        return self.ask("/v1/events", cost | {"id": f"post-{time.monotonic_ns()}"})

    def balance(self) -> float:
        figures = json.loads(self.answer)["figures"]
        return next(
            float(f["value"]) for f in figures if (f["party"], f["figure"]) == ("m0", "balance")
        )


def taking_turns(times: int, *jobs) -> list[float]:
    """Each job's median, in milliseconds, after one round to warm up."""
    rounds = [[job() for job in jobs] for _ in range(times + 1)][1:]
    return [1000 * median(column) for column in zip(*rounds, strict=True)]


def post_and_query(caller: Caller) -> float:
    before = caller.balance()
    seconds = caller.post() + caller.ask(BALANCES)
    assert round(caller.balance() - before, 2) == 1
    return seconds


async def flood(url: str, clients: int, seconds: float) -> None:
    """Run in a process of its own. Prints how many answers had each status."""
    address, statuses, end = urlsplit(url), Counter(), time.monotonic() + seconds

    async def client() -> None:
        reader, writer = await asyncio.open_connection(address.hostname, address.port)
        while time.monotonic() < end:
            writer.write(f"GET {BALANCES} HTTP/1.1\r\nHost: localhost\r\n\r\n".encode())
            head = (await reader.readuntil(b"\r\n\r\n")).decode().lower()
            await reader.readexactly(int(head.partition("content-length:")[2].split()[0]))
            statuses[head.split()[1]] += 1
            if " 503 " in head[:20]:
                await asyncio.sleep(1)  # as Retry-After asks

    await asyncio.gather(*(client() for _ in range(clients)))
    print(json.dumps(statuses))


def under_load(service: Service, clients: int) -> tuple[object, ...]:
    caller = Caller(service)

    def posts() -> float:
        return 1000 * median(time.sleep(0.05) or caller.post() for _ in range(60))

    idle = posts()
    command = [sys.executable, "-m", "benchmarks.queries", "--flood", service.url, str(clients)]
    with subprocess.Popen(command, stdout=subprocess.PIPE) as others:
        time.sleep(3)
        loaded = posts()
        statuses = json.load(others.stdout)
    counts = (statuses.get(status, 0) for status in ("200", "503"))
    return clients, f"{idle:.1f}", f"{loaded:.1f}", f"{loaded / idle:.1f}", *counts


def over_http(folder: Path, short: Path, long: Path) -> None:
    old = released.environment(folder / "released")
    demo = folder / "demo.db"
    subprocess.run(
        [*COSTBANK, "demo", "--ledger", demo],
        env=clean_environment() | old,
        capture_output=True,
        check=True,
    )
    with Service(short) as two, Service(long) as twenty, Service(demo, env=old) as first_release:
        young, aged, before = map(Caller, (two, twenty, first_release))
        young.ask(BALANCES)
        was, now = taking_turns(
            5, lambda: before.polled("/v1/books/aepco/balances"), lambda: aged.polled(BALANCES)
        )
        early, late = taking_turns(100, lambda: post_and_query(young), lambda: post_and_query(aged))
        table(
            ("What", "Compared", "First, ms", "Second, ms", "Ratio"),
            (
                "A post and then `balances`",
                "20 years and 2",
                f"{late:.1f}",
                f"{early:.1f}",
                f"{late / early:.2f}",
            ),
            (
                "`balances`",
                "The first release on the demo, and 20 years",
                f"{was:.1f}",
                f"{now:.1f}",
                f"{was / now:.1f}",
            ),
        )
        table(
            (
                "Clients querying",
                "A post when idle, ms",
                "Under load, ms",
                "Ratio",
                "Answered",
                "503",
            ),
            *(under_load(twenty, clients) for clients in (48, 200)),
        )


def memory(folder: Path, ledgers: dict[str, Path]) -> None:
    def commands(book: str, through: str, month: str, party: str) -> dict[str, list[object]]:
        filing, bank = [book, "--through", through], ["--figure", "balance", "--party", party]
        bank += ["--pool", "base"] if book == "b" else []
        return {
            "balances": ["balances", book],
            "history": ["history", book, "--format", "json"],
            "bill": ["bill", book, "--month", month],
            "explain": ["explain", book, *bank],
            "file --draft": ["file", *filing, "--draft"],
            "audit": ["audit", *filing],
            "document, workbook": ["document", *filing, "-o", folder / "f.xlsx"],
            "verify": ["verify"],
            "rebuild": ["rebuild"],
        }

    aepco, srp = (
        commands("b", books.LAST, books.LAST, "g0"),
        commands("srp", "2019-04", "2020-04", "c0"),
    )
    runs = {
        name: [
            timed(*COSTBANK, *(srp if "SRP" in title else aepco)[name], "--ledger", path)
            for title, path in ledgers.items()
        ]
        for name in aepco
    }
    table(
        ("Seconds, and peak MB", *ledgers),
        *(
            (f"`{name}`", *(f"{r.seconds:.1f}, {r.megabytes:.0f}" for r in row))
            for name, row in runs.items()
        ),
    )


def of_a_clause(short: Path, long: Path) -> None:
    rows = []
    for years, path in ((2, short), (20, long)):
        run = timed(*COSTBANK, "worksheet", "b", "--format", "csv", "--ledger", path)
        values = years * 12 * 20 * 104
        per_value = f"{1e6 * run.seconds / values:.0f}"
        rows.append((years, f"{values:,}", f"{run.seconds:.1f}", per_value, f"{run.megabytes:.0f}"))
    with Service(short) as two, Service(long) as twenty:
        young, aged = Caller(two), Caller(twenty)
        times = taking_turns(20, *(lambda c=c: c.post() + c.ask(BALANCES) for c in (young, aged)))
    titles = ("Years", "Values", "`worksheet`, s", "Each value, µs", "Peak MB")
    table(
        (*titles, "A post and then `balances`, ms"),
        *((*row, f"{ms:.0f}") for row, ms in zip(rows, times, strict=True)),
    )


def main(folder: Path, kept: Path, parts: list[str]) -> None:
    def ledger(kind: str, *size: int) -> Path:
        path = books.built(kept, kind, *size)
        return Path(shutil.copy(path, folder / f"copy-{time.monotonic_ns()}.db"))

    if "http" in parts:
        over_http(folder, ledger("aepco", 6, 2), ledger("aepco", 6, 20))
    if "clause" in parts:
        of_a_clause(ledger("clause", 2, 20), ledger("clause", 20, 20))
    if "memory" in parts:
        ledgers = {
            "60 members, 2 years": ledger("aepco", 60, 2),
            "6 members, 20 years": ledger("aepco", 6, 20),
            "SRP, 10 customers, 1 year": ledger("srp"),
        }
        memory(folder, ledgers)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=["http", "clause", "memory"])
    parser.add_argument("--books", type=Path, help="Keep the invented books in this folder.")
    parser.add_argument("--flood", nargs=2, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.flood:
        asyncio.run(flood(options.flood[0], int(options.flood[1]), 10))
    else:
        with tempfile.TemporaryDirectory() as temporary:
            main(Path(temporary), options.books or Path(temporary), options.parts)
