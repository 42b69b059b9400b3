"""costbank, its peer and the floor, side by side in one run, as whole processes.

Prints the first table of docs/performance.md. Every timed result is checked against the plain sum.
"""

import argparse
import json
import sqlite3
import subprocess
import sys
import tempfile
import time
from contextlib import closing
from decimal import Decimal
from itertools import count
from pathlib import Path
from statistics import median
from typing import NamedTuple

import orjson

from benchmarks import data
from benchmarks.measure import peak
from costbank_events.codec import encode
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
        self,
        folder: Path,
        count: int,
        years: int = 1,
        *,
        random_ids: bool = False,
        mixed: bool = False,
        export: bool = False,
    ) -> None:
        self.folder = Path(tempfile.mkdtemp(dir=folder))
        self.count, self.costs = count, self.folder / "costs.jsonl"
        self.ledger = self.folder / "ledger.db"
        parties = data.MANY_PARTIES if mixed else data.PARTIES
        self.sold = data.write_setup(self.folder / "setup.jsonl", years, parties)
        if mixed:
            self.total, sold = data.write_mixed(self.costs, count, years)
            self.sold += sold
        elif export:
            self.total = data.write_export(self.costs, count)
        else:
            self.total = data.write_costs(self.costs, count, years, random_ids=random_ids)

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


def publish(case: Case, servers: str, topic: str, *, binary: bool = False) -> None:
    """Fill a topic before any clock starts."""
    from confluent_kafka import Producer

    producer = Producer({"bootstrap.servers": servers, "enable.idempotence": True, "log_level": 0})
    with case.costs.open("rb") as lines:
        for number, line in enumerate(lines, 1):
            value, headers = encode(orjson.loads(line), binary=binary)
            producer.produce(topic, value, "bench", headers=headers)
            if not number % 50_000:
                producer.flush(120)
    assert not producer.flush(120)


def through_kafka(case: Case, servers: str, topic: str) -> Run:
    """From the service's start until a full topic is committed."""
    case.start_again()
    goal, start = case.position() + case.count, time.perf_counter()
    with Service(case.ledger, "--kafka", servers, "--topic", topic) as service:
        service.until(lambda: time.sleep(0.1) or case.position() == goal, 1800)
        seconds = time.perf_counter() - start
        run = Run(seconds, peak(service.process.pid) * 1024 / 10**6)
    case.check(case.costbank("balances", "bench", "--format", "json").out)
    return run


def table(*rows: tuple[object, ...]) -> None:
    header, *body = ("| " + " | ".join(map(str, row)) + " |" for row in rows)
    print("\n".join([header, "|" + "---|" * len(rows[0]), *body]), end="\n\n", flush=True)


# Each row of the table, and what it is held against.
_AGAINST = {
    "`import`, sales mixed with costs": "the peer's mixed import",
    "`replay`, sales mixed with costs": "the peer's mixed replay",
    "`import`, JSON Lines with amounts as strings": "the peer's import",
    "`replay`": "the peer's replay",
    "`import`, JSON numbers, a time and an extension": "the peer's import",
    "`import`, CSV": "the peer's import",
    **{f"`import`, an export with a mapping {how}": "the peer's export" for how in data.MAPPINGS},
    "`import`, Excel": "our CSV",
    "Kafka, structured": "our JSON Lines",
    "Kafka, binary": "our JSON Lines",
}


def main(folder: Path, events: int, repeats: int) -> None:
    case, mixed, topics = Case(folder, events), Case(folder, events, 2, mixed=True), count()
    as_sdks_send, as_csv, as_excel = (
        write(case.costs) for write in (data.as_sdks_send, data.as_csv, data.as_excel)
    )

    export = Case(folder, events // 3, export=True)

    def imports(path: Path, *options: object, case: Case = case) -> Run:
        case.start_again()
        run = case.costbank("import", path, *options)
        case.check(case.costbank("balances", "bench", "--format", "json").out)
        return run

    def consumes(*, binary: bool) -> Run:
        publish(case, cluster.servers, topic := f"costs-{next(topics)}", binary=binary)
        return through_kafka(case, cluster.servers, topic)

    def in_turn() -> dict[str, Run]:
        """So that a noisy spell on the machine falls on all alike."""
        runs: dict[str, Run] = {}

        def note(titles: tuple[str, str], pair: tuple[Run, Run]) -> None:
            runs.update(zip(titles, pair, strict=True))

        note(
            ("`import`, sales mixed with costs", "`replay`, sales mixed with costs"),
            mixed.import_and_replay(),
        )
        note(("the peer's mixed import", "the peer's mixed replay"), mixed.other("peer"))
        note(("`import`, JSON Lines with amounts as strings", "`replay`"), case.import_and_replay())
        note(("the peer's import", "the peer's replay"), case.other("peer"))
        runs["our JSON Lines"] = runs["`import`, JSON Lines with amounts as strings"]
        runs["`import`, JSON numbers, a time and an extension"] = imports(as_sdks_send)
        runs["`import`, CSV"] = runs["our CSV"] = imports(as_csv)
        runs["the peer's export"] = export.other("peer")[0]
        for how, text in data.MAPPINGS.items():
            (mapping := folder / "mapping.toml").write_text(text)
            runs[f"`import`, an export with a mapping {how}"] = imports(
                export.folder / "export.csv", "--mapping", mapping, case=export
            )
        runs["`import`, Excel"] = imports(as_excel)
        runs["Kafka, structured"] = consumes(binary=False)
        runs["Kafka, binary"] = consumes(binary=True)
        note(("bare insert", "bare sum"), case.other("floor"))
        return runs

    with kafka.Cluster(folder / "kafka", kafka.free_ports(1)) as cluster:
        turns = [in_turn() for _ in range(repeats)]
    runs = {title: middle([turn[title] for turn in turns]) for title in turns[0]}
    table(
        (f"{events:,} events", "Seconds", "Peak MB", "Against", "Its seconds", "Times as fast"),
        *(
            (
                title,
                f"{runs[title].seconds:.1f}",
                f"{runs[title].megabytes:.0f}",
                other,
                f"{runs[other].seconds:.1f}",
                f"{runs[other].seconds / runs[title].seconds:.2f}",
            )
            for title, other in _AGAINST.items()
        ),
    )
    insert, add_up = runs["bare insert"].seconds, runs["bare sum"].seconds
    print(f"Bare SQLite: {insert:.1f} s to insert, {add_up:.1f} s to sum")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--events", type=int, default=300_000)
    parser.add_argument("--repeats", type=int, default=5)
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch), **vars(parser.parse_args()))
