"""Apache Kafka on loopback, from Maven's jars. It needs Java 17 and Maven.

`python -m tools.kafka [PORT]` runs one node until it is interrupted, with its data in `.kafka`.
"""

import hashlib
import os
import shutil
import signal
import socket
import subprocess
import sys
import time
from collections.abc import Mapping, Sequence
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any, Self

_POM = Path(__file__).with_name("pom.xml")
_COPY = "org.apache.maven.plugins:maven-dependency-plugin:3.11.0:copy-dependencies"
_CLUSTER_ID = "Y29zdGJhbmstbG9jYWwtMQ"
_START_SECONDS = 120
INNER_PROTOCOLS = "INNER:PLAINTEXT,CONTROLLER:PLAINTEXT"


class Unavailable(Exception):
    """Kafka cannot be run on this machine."""


def jars() -> Path:
    """The folder of Kafka's jars, fetched on first use."""
    cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "costbank"
    folder = cache / f"kafka-{hashlib.sha256(_POM.read_bytes()).hexdigest()[:12]}"
    for tool in ("java",) if folder.exists() else ("java", "mvn"):
        if not shutil.which(tool):
            raise Unavailable(f"Apache Kafka needs Java 17 and Maven, and {tool} is not installed")
    if not folder.exists():
        partial = folder.with_suffix(f".{os.getpid()}")
        command = ["mvn", "-q", "-B", "-f", str(_POM), _COPY, f"-DoutputDirectory={partial}"]
        if (done := subprocess.run(command, capture_output=True, text=True)).returncode:
            raise Unavailable(f"Maven could not fetch Kafka:\n{done.stdout[-2000:]}")
        partial.rename(folder)
    return folder


def java(*arguments: object) -> list[str]:
    options = ["-Xmx768m", "-XX:+UseSerialGC", "-Dlog4j2.level=WARN"]
    return ["java", *options, "-cp", str(jars() / "*"), *map(str, arguments)]


def free_ports(count: int) -> list[int]:
    with ExitStack() as stack:
        servers = [
            stack.enter_context(socket.create_server(("127.0.0.1", 0))) for _ in range(count)
        ]
        return [server.getsockname()[1] for server in servers]


class Cluster:
    """Nodes that are each broker and controller. `settings` override the node's properties."""

    def __init__(
        self,
        folder: Path,
        ports: Sequence[int],
        settings: Mapping[str, str] | None = None,
        format_options: Sequence[str] = (),
    ) -> None:
        self.ports = list(ports)
        self.servers = ",".join(f"127.0.0.1:{port}" for port in ports)
        self._folder = folder.resolve()
        self._format_options = format_options
        self._nodes: dict[int, subprocess.Popen[bytes]] = {}
        spare = [port for port in free_ports(3 * len(ports)) if port not in ports]
        voters = ",".join(f"{node}@127.0.0.1:{spare[node]}" for node in range(len(ports)))
        self._folder.mkdir(parents=True, exist_ok=True)
        for node, port in enumerate(ports):
            inner = f"CLIENT://127.0.0.1:{port},INNER://127.0.0.1:{spare[len(ports) + node]}"
            properties: dict[str, Any] = {
                "process.roles": "broker,controller",
                "node.id": node,
                "controller.quorum.voters": voters,
                "listeners": f"{inner},CONTROLLER://127.0.0.1:{spare[node]}",
                "advertised.listeners": inner,
                "listener.security.protocol.map": f"CLIENT:PLAINTEXT,{INNER_PROTOCOLS}",
                "inter.broker.listener.name": "INNER",
                "controller.listener.names": "CONTROLLER",
                "log.dirs": self._folder / f"data-{node}",
                "group.initial.rebalance.delay.ms": 0,
                "offsets.topic.num.partitions": 1,
                "offsets.topic.replication.factor": len(ports),
                "transaction.state.log.num.partitions": 1,
                "transaction.state.log.replication.factor": len(ports),
                "transaction.state.log.min.isr": 1,
                **(settings or {}),
            }
            self._config(node).write_text("".join(f"{k}={v}\n" for k, v in properties.items()))

    def _config(self, node: int) -> Path:
        return self._folder / f"node-{node}.properties"

    def __enter__(self) -> Self:
        try:
            self.start(*range(len(self.ports)))
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        for node in list(self._nodes):
            self.stop(node)

    def start(self, *nodes: int) -> None:
        for node in nodes:
            with (self._folder / f"node-{node}.log").open("ab") as log:
                if not (self._folder / f"data-{node}").exists():
                    arguments = ["-t", _CLUSTER_ID, "-c", self._config(node), *self._format_options]
                    command = java("kafka.tools.StorageTool", "format", *arguments)
                    subprocess.run(command, stdout=log, stderr=log, check=True)
                command = java("kafka.Kafka", self._config(node))
                self._nodes[node] = subprocess.Popen(command, stdout=log, stderr=log)
        for node in nodes:
            self._await(node)

    def _await(self, node: int) -> None:
        deadline = time.monotonic() + _START_SECONDS
        while time.monotonic() < deadline and self._nodes[node].poll() is None:
            with suppress(OSError), socket.create_connection(("127.0.0.1", self.ports[node]), 1):
                return
            time.sleep(0.1)
        log = (self._folder / f"node-{node}.log").read_text()
        raise Unavailable(f"Kafka did not start:\n{log[-2000:]}")

    def stop(self, node: int, how: signal.Signals = signal.SIGKILL) -> None:
        process = self._nodes.pop(node)
        process.send_signal(how)
        process.wait()

    def send_signal(self, node: int, how: signal.Signals) -> None:
        """Such as SIGSTOP to freeze a node, and SIGCONT."""
        self._nodes[node].send_signal(how)

    def wait(self) -> None:
        for process in self._nodes.values():
            process.wait()


if __name__ == "__main__":
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        with Cluster(Path(".kafka"), [int(sys.argv[1]) if sys.argv[1:] else 9092]) as cluster:
            print(
                f"Kafka is up; Ctrl-C stops it.\n  export COSTBANK_KAFKA={cluster.servers}",
                flush=True,
            )
            with suppress(KeyboardInterrupt):
                cluster.wait()
            cluster.stop(0, signal.SIGTERM)
    except Unavailable as error:
        sys.exit(str(error))
