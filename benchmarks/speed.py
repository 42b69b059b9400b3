"""costbank, its peer and the floor, side by side in one run, as whole processes.

Prints the tables of docs/performance.md. Every timed result is checked against the plain sum.
"""

import argparse
import json
import sqlite3
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import closing
from decimal import Decimal
from pathlib import Path
from statistics import median
from typing import NamedTuple

from benchmarks import data
from tools import kafka
from tools.service import COSTBANK, Service, clean_environment

FILING = ("bench", "--through", data.THROUGH)


class Run(NamedTuple):
    seconds: float
    megabytes: float = 0
    out: str = ""


def timed(*command: object) -> Run:
    with tempfile.NamedTemporaryFile("r") as report:
        measured = [sys.executable, "-S", Path(__file__).with_name("measure.py"), report.name]
        arguments = list(map(str, [*measured, *command]))
        done = subprocess.run(arguments, capture_output=True, text=True, env=clean_environment())
        assert not done.returncode, done.stderr
        seconds, kilobytes = map(float, report.read().split())
    return Run(seconds, kilobytes * 1024 / 10**6, done.stdout)


def middle(runs: list[Run]) -> Run:
    return Run(median(run.seconds for run in runs), max(run.megabytes for run in runs))


class Case:
    """One set of events, and a ledger for it."""

    def __init__(
        self, folder: Path, count: int, years: int = 1, *, random_ids: bool = False
    ) -> None:
        self.folder = Path(tempfile.mkdtemp(dir=folder))
        self.count, self.costs = count, self.folder / "costs.jsonl"
        self.ledger = self.folder / "ledger.db"
        self.total = data.write_costs(self.costs, count, years, random_ids=random_ids)
        data.write_setup(self.folder / "setup.jsonl", years)
        self.sold = 8 * 12 * years * 30_000 + 4 * 12 * years * Decimal("0.03")

    def costbank(self, *arguments: object) -> Run:
        return timed(*COSTBANK, *arguments, "--ledger", self.ledger)

    def start_again(self) -> None:
        for path in self.folder.glob("*.db*"):
            path.unlink()
        self.costbank("import", self.folder / "setup.jsonl")

    def check(self, figures_json: str) -> None:
        figures = json.loads(figures_json)["figures"]
        assert (
            sum(Decimal(f["value"]) for f in figures if f["figure"] == "balance")
            == self.total - self.sold
        )

    def import_and_replay(self) -> tuple[Run, Run]:
        self.start_again()
        imported = self.costbank("import", self.costs)
        self.costbank("file", *FILING)
        replayed = self.costbank("replay", *FILING, "--format", "json")
        self.check(replayed.out)
        return imported, replayed

    def other(self, module: str) -> tuple[Run, Run]:
        database = self.folder / f"{module}.sqlite"
        command = (sys.executable, "-m", f"benchmarks.{module}")
        imported, replayed = (
            timed(*command, job, self.costs, database) for job in ("import", "replay")
        )
        assert Decimal(replayed.out) == self.total
        database.unlink()
        return imported, replayed

    def upkeep(self) -> dict[str, Run]:
        self.costbank("keygen", "bench.example")
        bundle = ("bundle", *FILING, "-o", self.folder / "bundle.jsonl")
        return {job[0]: self.costbank(*job) for job in (("verify",), ("rebuild",), bundle)}

    def position(self) -> int:
        with closing(sqlite3.connect(self.ledger)) as db:
            return db.execute("SELECT max(size) FROM heads").fetchone()[0]


def publish(case: Case, servers: str, topic: str) -> None:
    """Fill a topic before any clock starts."""
    from confluent_kafka import Producer

    producer = Producer({"bootstrap.servers": servers, "enable.idempotence": True, "log_level": 0})
    with case.costs.open("rb") as lines:
        for number, line in enumerate(lines, 1):
            producer.produce(topic, line, "bench")
            if not number % 50_000:
                producer.flush(120)
    assert not producer.flush(120)


def through_kafka(case: Case, servers: str, topic: str) -> Run:
    """From the service's start until a full topic is committed."""
    case.start_again()
    goal, start = case.position() + case.count, time.perf_counter()
    with Service(case.ledger, "--kafka", servers, "--topic", topic) as service:
        service.until(lambda: time.sleep(0.1) or case.position() == goal, 1800)
        run = Run(time.perf_counter() - start)
    case.check(case.costbank("balances", "bench", "--format", "json").out)
    return run


def http_balances(case: Case, servers: str, topic: str | None) -> float:
    """The median time of a query, idle or while the service takes another book from Kafka."""
    import httpx

    options = ("--kafka", servers, "--topic", topic) if topic else ()
    with (
        Service(case.ledger, *options) as service,
        httpx.Client(base_url=service.url, trust_env=False) as http,
    ):
        if topic:
            service.until(lambda: service.metric("costbank_events_accepted_total"), 600)
        times = []
        for _ in range(40):
            start = time.perf_counter()
            answer = http.get("/v1/books/bench/balances")
            times.append(time.perf_counter() - start)
        case.check(answer.text)
        assert not topic or service.health()["lag"], "ingest ended before the queries did"
    return median(times)


def table(*rows: tuple[object, ...]) -> None:
    header, *body = ("| " + " | ".join(map(str, row)) + " |" for row in rows)
    print("\n".join([header, "|" + "---|" * len(rows[0]), *body]), end="\n\n", flush=True)


def repeated(times: int, work: Callable[[], tuple[Run, ...]]) -> list[Run]:
    return [middle(list(runs)) for runs in zip(*(work() for _ in range(times)), strict=True)]


def scaling(folder: Path, count: int) -> Iterator[tuple[object, ...]]:
    for title, shape in (
        ("Random ids", {"random_ids": True}),
        ("Ten years of months", {"years": 10}),
    ):
        small, large = (
            list(Case(folder, n, **shape).import_and_replay()) for n in (count // 10, count)
        )
        yield from growth(title, small, large)


def growth(title: str, small: list[Run], large: list[Run]) -> Iterator[tuple[object, ...]]:
    for job, a, b in zip(("import", "replay"), small, large, strict=False):
        sizes = f"{a.megabytes:.0f}, {b.megabytes:.0f}"
        yield (
            title,
            f"`{job}`",
            f"{a.seconds:.1f}",
            f"{b.seconds:.1f}",
            f"{b.seconds / a.seconds:.1f}",
            sizes,
        )


def main(folder: Path, events: int, repeats: int) -> None:
    tiny, small, large = (Case(folder, events // share) for share in (100, 10, 1))
    # The three take turns, so that a noisy spell on the machine falls on all alike.
    runs = repeated(
        repeats, lambda: (*large.import_and_replay(), *large.other("peer"), *large.other("floor"))
    )
    table(
        (f"{events:,} events", "costbank, s", "Peer, s", "Floor, s", "Our rate over the peer's"),
        *(
            (
                job,
                *(f"{run.seconds:.1f}" for run in runs[n::2]),
                f"{runs[n + 2].seconds / runs[n].seconds:.2f}",
            )
            for n, job in enumerate(("`import`", "`replay`"))
        ),
    )
    smaller = repeated(repeats, small.import_and_replay)
    columns = (f"{small.count:,}, s", f"{events:,}, s", "Times as long", "Peak MB")
    table(
        ("Events", "Command", *columns),
        *growth("Ids in order", smaller, runs),
        *scaling(folder, events),
    )
    few, many = small.upkeep(), large.upkeep()
    table(
        ("Command", *columns),
        *((f"`{job}`", *next(growth("", [few[job]], [many[job]]))[2:]) for job in few),
    )

    tiny.import_and_replay()
    cli = repeated(9, lambda: tuple(case.costbank("balances", "bench") for case in (tiny, large)))
    starts = repeated(
        9,
        lambda: (
            timed(sys.executable, "-c", "import faststream.kafka"),
            timed(*COSTBANK, "--help"),
        ),
    )
    with kafka.Cluster(folder / "kafka", kafka.free_ports(1)) as cluster:
        queries = {
            "idle": [http_balances(case, "", None) for case in (tiny, large)],
            "during ingest": [],
        }
        second = Case(folder, events)
        for path in (second.costs, second.folder / "setup.jsonl"):
            path.write_bytes(path.read_bytes().replace(b'"bench"', b'"second"'))
        for case, topic in ((tiny, "tiny"), (large, "large")):
            case.costbank("import", second.folder / "setup.jsonl")
            publish(second, cluster.servers, topic)
            queries["during ingest"].append(http_balances(case, cluster.servers, topic))

        def both(topic: str) -> tuple[Run, Run]:
            publish(large, cluster.servers, topic)
            large.start_again()
            return large.costbank("import", large.costs), through_kafka(
                large, cluster.servers, topic
            )

        topics = iter(range(repeats))
        imported, consumed = repeated(repeats, lambda: both(f"costs-{next(topics)}"))
    pairs = [
        ("`balances`", f"{tiny.count:,} and {events:,} events", cli[0].seconds, cli[1].seconds),
        *((f"`balances` over HTTP, {when}", "the same", *times) for when, times in queries.items()),
        (
            "Start-up",
            "`import faststream.kafka` and `costbank --help`",
            starts[0].seconds,
            starts[1].seconds,
        ),
        ("Ingest", "Kafka and `import`", consumed.seconds, imported.seconds),
    ]
    table(
        ("What", "Compared", "First, s", "Second, s", "Second over first"),
        *((what, which, f"{a:.3g}", f"{b:.3g}", f"{b / a:.2f}") for what, which, a, b in pairs),
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--events", type=int, default=1_000_000)
    parser.add_argument("--repeats", type=int, default=3)
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch), **vars(parser.parse_args()))
