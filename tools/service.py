"""`costbank serve` as a process of its own, for tests and benchmarks."""

import json
import os
import ssl
import subprocess
import sys
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, Self, TypeVar

import httpx

T = TypeVar("T")
COSTBANK = [sys.executable, "-m", "costbank"]
DIRECT: dict[str, Any] = {"trust_env": False, "verify": ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)}
"""For httpx on loopback. It would load every certificate authority at each request, for 30 ms."""


def clean_environment() -> dict[str, str]:
    """Without the user's own settings, so that no test reaches their broker or ledger."""
    return {name: value for name, value in os.environ.items() if not name.startswith("COSTBANK_")}


def bearer(token: str) -> dict[str, str]:
    return {"authorization": f"Bearer {token}"}


def wait_until(condition: Callable[[], T], what: object = "", seconds: float = 90) -> T:
    """Gives the first true result of `condition`. `what` is for the message on a timeout."""
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        if time.monotonic() > deadline:
            raise TimeoutError(f"not after {seconds} seconds: {what() if callable(what) else what}")
        time.sleep(0.05)
    return result


class Service:
    """Listens on a free loopback port. Leaving the `with` block stops it."""

    def __init__(
        self,
        ledger: Path,
        *options: str,
        env: Mapping[str, str] | None = None,
        token: str = "",
        **popen: Any,
    ) -> None:
        self.headers = bearer(token) if token else {}
        self._log = ledger.with_suffix(f".{time.monotonic_ns()}.log")
        with self._log.open("wb") as log:
            self.process = subprocess.Popen(
                [*COSTBANK, "serve", "--ledger", str(ledger), "--port", "0", *options],
                stderr=log,
                env=clean_environment() | dict(env or {}),
                **popen,
            )

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.process.terminate()
        try:
            self.process.wait(30)
        finally:
            self.kill()

    def kill(self) -> None:
        self.process.kill()
        self.process.wait()

    @property
    def log(self) -> str:
        return self._log.read_text()

    def logged(self, event: str) -> list[dict[str, Any]]:
        """The lines of its log that are of that event."""
        lines = (json.loads(line) for line in self.log.splitlines(True) if line.endswith("}\n"))
        return [line for line in lines if line["event"] == event]

    def until(self, condition: Callable[[], T], seconds: float = 90) -> T:
        """Fails at once, with the log, if the service has ended."""

        def while_alive() -> T:
            if self.process.poll() is not None:
                raise RuntimeError(f"the service has ended:\n{self.log}")
            return condition()

        return wait_until(while_alive, lambda: self.log, seconds)

    @property
    def url(self) -> str:
        return str(self.until(lambda: self.logged("serving"))[0]["url"])

    def get(self, path: str, **options: Any) -> httpx.Response:
        options.setdefault("headers", self.headers)
        return httpx.get(self.url + path, timeout=60, **DIRECT, **options)

    def post(self, path: str, body: object) -> httpx.Response:
        return httpx.post(self.url + path, json=body, headers=self.headers, timeout=90, **DIRECT)

    def is_writing(self) -> bool:
        """Whether it is consuming, and has read all and put all on the feed."""
        is_well = self.health() == {"status": "ok", "lag": 0} and bool(self.logged("consuming"))
        return is_well and not self.metric("costbank_feed_backlog")

    def health(self) -> dict[str, Any]:
        """The body of `/healthz`, or {} if it does not answer."""
        with suppress(httpx.TransportError):
            return dict(self.get("/healthz").json())
        return {}

    def metric(self, name: str) -> float:
        """The sum of a metric over its labels."""
        lines = (line.split() for line in self.get("/metrics").text.splitlines())
        return sum(float(line[-1]) for line in lines if line[0].partition("{")[0] == name)

    def stopped(self) -> str:
        """Wait for it to end by itself, and with a failure. Gives its last words."""
        wait_until(lambda: self.process.poll() is not None, lambda: self.log)
        assert self.process.returncode in (1, 2), self.log
        return self.log.splitlines()[-1]
