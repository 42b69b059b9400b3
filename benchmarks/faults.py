"""A seeded fault run: events by Kafka, HTTP and command, and filings, while things fail.

What the ledger must hold is worked out here as a plain sum of what was acknowledged.
"""

import argparse
import json
import random
import signal
import sqlite3
import subprocess
import sys
import tempfile
import time
from collections import Counter
from contextlib import ExitStack, closing, suppress
from itertools import count
from pathlib import Path
from threading import Thread
from typing import Any

import httpx
from confluent_kafka import Consumer, Producer, TopicPartition
from confluent_kafka.admin import AdminClient, NewTopic

from benchmarks import fault_data
from benchmarks.fault_data import BOOKS, WAYS, Sent
from costbank_events import months
from tools import kafka
from tools.service import COSTBANK, DIRECT, Service, bearer, clean_environment, wait_until

TOPIC = "faults"
QUIET = {"log_level": 0}
PATIENCE = 300
# Each kind of fault, and how many of every hundred it makes up.
FAULTS = {
    "kill_service": 47,
    "freeze_service": 14,
    "commands_while_down": 3,
    "commands_while_down_then_promote": 2,
    "revoke_then_promote": 2,
    "salvage": 1,
    "kill_mirror": 14,
    "freeze_broker": 5,
    "kill_broker": 3,
    "promote_beside_live_writer": 2,
    "promote_over_frozen_writer": 2,
    "promote_and_old_writer_returns": 2,
    "restore": 2,
    "restore_drill": 1,
}
ZEROS = (
    *(
        "lost",
        "doubled",
        "overridden",
        "revoked_tokens_that_work",
        "wrong_balances",
        "filings_or_closes_lost",
        "rejects_amiss",
    ),
    *("dead_letters_amiss", "verify_faults", "copies_that_differ"),
)


class Copy:
    """A ledger file and its service."""

    def __init__(self, run: "Run", *options: str, of: "Copy | None" = None) -> None:
        self.run, self.path = run, run.folder / f"ledger-{next(run.numbers)}.db"
        if of:
            of.command("backup", self.path)
        self.options = options

    def start(self) -> "Copy":
        self.service = Service(self.path, *self.options, env=self.run.env, token=self.run.token)
        self.run.cleanup.callback(self.service.kill)
        return self

    def attempt(self, *words: object, **settings: str) -> subprocess.CompletedProcess[str]:
        command = [*COSTBANK, *map(str, words), "--ledger", str(self.path)]
        env = clean_environment() | self.run.env | settings
        return subprocess.run(command, env=env, capture_output=True, text=True, timeout=PATIENCE)

    def command(self, *words: object, **settings: str) -> str:
        if (done := self.attempt(*words, **settings)).returncode:
            raise RuntimeError(f"costbank {words[0]}: {done.stderr}")
        return done.stdout

    def record(self, sent: list[Sent], **settings: str) -> None:
        file = self.run.folder / "events.jsonl"
        file.write_bytes(b"\n".join(each.value or b"" for each in sent))
        self.command("import", file, **settings)

    def takes(self, token: str) -> bool:
        return self.service.get("/metrics", headers=bearer(token)).status_code != 401

    def until_logged(self, event: str) -> None:
        self.service.until(lambda: self.service.logged(event), PATIENCE)

    def query(self, sql: str) -> list[Any]:
        with closing(sqlite3.connect(self.path, timeout=60)) as db:
            return db.execute(sql).fetchall()

    def roots(self) -> list[Any]:
        return self.query("SELECT book, max(size), peaks FROM heads GROUP BY book")

    def discard(self) -> None:
        self.service.kill()
        for path in self.run.folder.glob(f"{self.path.name}*"):
            path.unlink()


class Run:
    """A writer, a mirror and their brokers under load, with a method for each kind of fault."""

    def __init__(self, folder: Path, cluster: kafka.Cluster, cleanup: ExitStack, seed: int) -> None:
        self.folder, self.cluster, self.cleanup = folder, cluster, cleanup
        self.draw, self.numbers = random.Random(seed), count()
        self.env = {
            "COSTBANK_KAFKA": cluster.servers,
            "COSTBANK_TOPIC": TOPIC,
            "COSTBANK_ACK": "feed",
        }
        self.settings = {"bootstrap.servers": cluster.servers} | QUIET
        self.admin = AdminClient(self.settings)
        wait_until(lambda: len(self.admin.list_topics(timeout=30).brokers) == 3)
        topic = NewTopic(TOPIC, 3, 3, config={"min.insync.replicas": "2", "retention.ms": "-1"})
        self.admin.create_topics([topic])[TOPIC].result()
        self.producer = Producer(
            self.settings | {"enable.idempotence": True, "queue.buffering.max.messages": 0}
        )
        self.acknowledged: list[tuple[Sent, str]] = []
        self.unconfirmed: list[Sent] = []
        self.pinned: list[tuple[str, int, str]] = []
        """The book, position and root of each filing and close that was confirmed."""
        self.markups: list[str] = []
        self.revoked: list[str] = []
        self.revoked_that_work: set[str] = set()
        self.writer = Copy(self)
        self.token = self.writer.command("tokens", "create", "run", "--role", "filer").strip()
        self.writer.start()
        self.writer.until_logged("consuming")
        self.mirror = Copy(self, "--mirror").start()

    # Traffic

    def send(self, part: list[Sent], seconds: float) -> None:
        """Posts go to whichever service was the writer when the turn began."""
        url, size = self.writer.service.url, len(part) // 10 + 1
        for start in range(0, len(part), size):
            for each in (each for each in part[start : start + size] if not each.by_http):

                def note(error: Any, record: Any, each: Sent = each) -> None:
                    if not error:
                        origin = (
                            f"{TOPIC}, partition {record.partition()}, offset {record.offset()}"
                        )
                        self.acknowledged.append((each, origin))

                self.producer.produce(TOPIC, each.value, each.book, BOOKS.index(each.book), note)
            self.producer.poll(0)
            self.post(url, [each for each in part[start : start + size] if each.by_http])
            time.sleep(seconds / 10)

    def post(self, url: str, batch: list[Sent]) -> None:
        body = b"[%b]" % b",".join(each.value or b"" for each in batch)
        with suppress(httpx.TransportError):
            headers = {"content-type": "application/json"} | bearer(self.token)
            options = {"headers": headers, "timeout": 3, **DIRECT}
            if httpx.post(f"{url}/v1/events", content=body, **options).is_success:
                self.acknowledged += [(each, "by_http") for each in batch]
                return
        self.unconfirmed += batch

    def post_again(self) -> None:
        """As a sender does with what got no answer. What was confirmed is never sent again."""
        waiting, self.unconfirmed = self.unconfirmed, []
        for start in range(0, len(waiting), 2000):
            self.post(self.writer.service.url, waiting[start : start + 2000])

    def pin(self, is_filing: bool) -> None:
        """File or close the next period of the small book."""
        service, book = self.writer.service, fault_data.FILED_BOOK
        with suppress(httpx.TransportError, RuntimeError):
            state = service.get(f"/v1/books/{book}").json()
            month = months.add(state["closed_through"] or months.add(fault_data.OPENED, -1), 1)
            route, asked = (
                ("filings", {"through": state["next_through"]})
                if is_filing
                else ("closes", {"month": month, "past_last_record": True})
            )
            if (answer := service.post(f"/v1/books/{book}/{route}", asked)).status_code == 201:
                self.pinned.append((route, answer.json()["position"], answer.json()["root"]))

    # Faults. Each ends with a writer and a mirror running.

    def kill_service(self) -> None:
        self.writer.service.kill()
        self.writer.start()

    def freeze_service(self) -> None:
        self.writer.service.process.send_signal(signal.SIGSTOP)
        time.sleep(self.draw.uniform(0.5, 3))
        self.writer.service.process.send_signal(signal.SIGCONT)

    def kill_mirror(self) -> None:
        self.mirror.service.kill()
        self.mirror.start()

    def _a_leader(self) -> int:
        name = self.draw.choice([TOPIC, f"{TOPIC}.accepted"])
        return max(0, self.admin.list_topics(timeout=60).topics[name].partitions[0].leader)

    def _until_in_sync(self) -> None:
        def in_sync() -> bool:
            topics = self.admin.list_topics(timeout=60).topics.values()
            return all(len(p.isrs) == 3 for each in topics for p in each.partitions.values())

        wait_until(in_sync, seconds=PATIENCE)

    def freeze_broker(self) -> None:
        self.cluster.send_signal(node := self._a_leader(), signal.SIGSTOP)
        time.sleep(self.draw.uniform(1, 11))
        self.cluster.send_signal(node, signal.SIGCONT)
        self._until_in_sync()

    def kill_broker(self) -> None:
        self.cluster.stop(node := self._a_leader())
        self.cluster.start(node)
        self._until_in_sync()

    def _promote(self) -> Copy:
        assert self.mirror.service.url
        self.mirror.command("promote")
        old, self.writer = self.writer, self.mirror
        self.writer.options = ()
        return old

    def _once_fenced(self, old: Copy) -> None:
        old.service.until(lambda: old.service.health().get("status") == "fenced", PATIENCE)
        self._replace(old)

    def _replace(self, old: Copy) -> None:
        old.discard()
        self.writer.until_logged("consuming")
        self.mirror = Copy(self, "--mirror", of=self.writer).start()

    def promote_beside_live_writer(self) -> None:
        self._once_fenced(self._promote())

    def promote_over_frozen_writer(self) -> None:
        self.writer.service.process.send_signal(signal.SIGSTOP)
        old = self._promote()
        old.service.process.send_signal(signal.SIGCONT)
        self._once_fenced(old)

    def promote_and_old_writer_returns(self) -> None:
        self.writer.service.kill()
        self._once_fenced(self._promote().start())

    def _new_token(self) -> tuple[str, str]:
        """One that the mirror has come to know."""
        name = f"job-{next(self.numbers)}"
        token = self.writer.command("tokens", "create", name, "--role", "auditor").strip()
        self.mirror.service.until(lambda: self.mirror.takes(token), PATIENCE)
        return name, token

    def _revoke(self, name: str, token: str) -> None:
        self.writer.command("tokens", "revoke", name)
        self.revoked.append(token)

    def _set_markup(self) -> None:
        self.writer.record([fault_data.markup(number := next(self.numbers))])
        self.markups.append(f"markup-{number}")

    def _commands(self) -> None:
        leaked, book = self._new_token(), fault_data.FILED_BOOK
        self.writer.service.kill()
        self.writer.record(costs := [fault_data.cost(self.draw) for _ in range(20)])
        self.acknowledged += [(each, "by_command") for each in costs]
        self._set_markup()
        self._revoke(*leaked)
        closes = f"book = '{book}' AND instr(body, 'costbank.month.closed')"
        month = months.add(
            fault_data.OPENED,
            self.writer.query(f"SELECT count(*) FROM events WHERE {closes}")[0][0],
        )
        asked = ("--month", month, "--past-last-record", "--ignore-unread", "--format", "json")
        closed = json.loads(self.writer.command("close", book, *asked))
        self.pinned.append(("closes", closed["position"], closed["root"]))

    def commands_while_down(self) -> None:
        self._commands()
        self.writer.start()

    def commands_while_down_then_promote(self) -> None:
        self._commands()
        old = self._promote()
        if not old.attempt("tokens", "create", "late", "--role", "filer").returncode:
            raise RuntimeError("a replaced writer has taken a write")
        self._replace(old)

    def revoke_then_promote(self) -> None:
        self._revoke(*self._new_token())
        self.writer.service.kill()
        self._replace(self._promote())

    def salvage(self) -> None:
        """The writer, cut off, takes costs and a setting that the new writer then corrects."""
        self.writer.service.kill()
        costs = [fault_data.cost(self.draw) for _ in range(20)]
        slip = fault_data.markup(next(self.numbers))
        self.writer.record([*costs, slip], COSTBANK_ACK="ledger", COSTBANK_KAFKA="")
        old = self._promote()
        self._set_markup()
        old.command("salvage", "-o", saved := self.folder / "saved.jsonl")
        self.writer.command("publish", saved)
        self.acknowledged += [(each, "salvaged") for each in costs]
        self._replace(old)

    def restore(self) -> None:
        """Replace the writer with a backup that is behind."""
        backup = Copy(self, of=self.writer)
        time.sleep(1)  # so that the backup is behind
        self.writer.discard()
        self.writer = backup.start()

    def restore_drill(self) -> None:
        """Start a backup beside the live writer, which it must only follow."""
        drill = Copy(self, of=self.writer).start()
        drill.until_logged("following the feed")
        drill.discard()

    def live(self, messages: list[Sent], faults: int) -> Counter[str]:
        """Send the messages amid that many faults. Gives how many there were of each kind."""
        kinds = [
            *FAULTS,
            *self.draw.choices(list(FAULTS), list(FAULTS.values()), k=faults - len(FAULTS)),
        ]
        self.draw.shuffle(kinds)
        self.send(fault_data.setup(), 0)
        self.settle()
        self.pin(is_filing=True)
        for turn, kind in enumerate(kinds):
            print(f"{turn + 1} of {faults}: {kind}", file=sys.stderr, flush=True)
            part = messages[turn * len(messages) // faults : (turn + 1) * len(messages) // faults]
            traffic = [Thread(target=self.send, args=(part, 1.0))]
            traffic += [] if turn % 4 else [Thread(target=self.pin, args=(turn % 16 == 0,))]
            for thread in traffic:
                thread.start()
            time.sleep(self.draw.uniform(0.1, 1.5 if turn % 4 else 4))
            getattr(self, kind)()
            for thread in traffic:
                thread.join()
            self.writer.until_logged("consuming")
            self.post_again()
            self.revoked_that_work |= set(filter(self.writer.takes, self.revoked[-1:]))
        self.settle()
        return Counter(kinds)

    def settle(self) -> None:
        self.producer.flush(PATIENCE)
        service = self.writer.service
        service.until(lambda: self.post_again() or not self.unconfirmed, PATIENCE)
        places = (origin.split() for _, origin in self.acknowledged if origin not in WAYS)
        ends = Counter({int(words[2][:-1]): int(words[4]) + 1 for words in places})
        read = f"SELECT partition, next FROM offsets WHERE topic = '{TOPIC}'"
        service.until(
            lambda: Counter(dict(self.writer.query(read))) >= ends and service.is_writing(),
            3 * PATIENCE,
        )

    def dead_letters(self) -> set[str]:
        self.writer.service.until(
            lambda: not self.writer.query("SELECT 1 FROM rejects WHERE NOT copied")
        )
        consumer = Consumer(self.settings | {"group.id": "unused", "enable.partition.eof": True})
        consumer.assign([TopicPartition(f"{TOPIC}.dead-letter", 0, 0)])
        origins = set()
        while not (letter := consumer.poll(PATIENCE)).error():
            origins.add(dict(letter.headers())["costbank-origin"].decode())
        consumer.close()
        return origins


def run(folder: Path, events: int, faults: int, seed: int) -> dict[str, Any]:
    with kafka.Cluster(folder / "kafka", kafka.free_ports(3)) as cluster, ExitStack() as cleanup:
        its = Run(folder, cluster, cleanup, seed)
        kinds = its.live(fault_data.messages(events, its.draw), faults)
        copies = [its.mirror, Copy(its, "--mirror").start()]
        for copy in copies:
            with suppress(TimeoutError):
                copy.service.until(
                    lambda c=copy: c.service.url and c.roots() == its.writer.roots(), 3 * PATIENCE
                )
        differing = sum(copy.roots() != its.writer.roots() for copy in copies)
        letters = its.dead_letters()
        for copy in (its.writer, *copies):
            its.revoked_that_work |= set(filter(copy.takes, its.revoked))
    compared = fault_data.compare(
        its.writer.path, its.acknowledged, its.pinned, letters, its.markups
    )
    tokens = {"revoked": len(its.revoked), "revoked_tokens_that_work": len(its.revoked_that_work)}
    return {"faults": dict(kinds), **compared, **tokens, "copies_that_differ": differing}


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    for name, default in (("events", 1_000_000), ("faults", 500), ("seed", 1)):
        parser.add_argument(f"--{name}", type=int, default=default)
    parser.add_argument("--folder", type=Path, help="Keep the ledgers and the logs here.")
    options = vars(parser.parse_args())
    with tempfile.TemporaryDirectory() as scratch:
        result = run(options.pop("folder") or Path(scratch), **options)
    print(json.dumps(result, indent=2))
    raise SystemExit(any(result[name] for name in ZEROS))
