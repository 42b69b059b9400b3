"""The manual's upgrade steps, from each released ledger format, with a mirror and under load."""

import subprocess
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress
from threading import Event

import httpx
import pytest

from tests.kafka.support import roots
from tests.kafka.test_consuming import OPENING, costs
from tests.support import aepco_months
from tools import released
from tools.service import COSTBANK, bearer, clean_environment

ACK = {"COSTBANK_ACK": "feed"}


@pytest.mark.parametrize(
    ("release", "order"),
    [
        (released.FORMAT_1, ("m.db", "w.db")),
        (released.FORMAT_2, ("m.db", "w.db")),
        (released.FORMAT_2, ("w.db", "m.db")),
    ],
    ids=["format 1", "format 2", "format 2, the writer first"],
)
def test_an_upgrade_loses_no_event_and_no_revocation(
    topic, cli, tmp_path, monkeypatch, release, order
):
    try:
        old = released.environment(tmp_path / "released", release) | ACK
    except released.Unavailable as reason:
        pytest.skip(str(reason))
    monkeypatch.setenv("COSTBANK_ACK", "feed")

    def as_released(words):
        env = clean_environment() | topic.env | old
        done = subprocess.run([*COSTBANK, *words.split()], env=env, capture_output=True, text=True)
        assert not done.returncode, done.stderr
        return done.stdout.strip()

    def serve(path, env):
        options = ["--mirror"] * (path == "m.db")
        running[path] = stack.enter_context(topic.serve(path, *options, env=env, token=token))
        running[path].until(lambda: running[path].health().get("status") == "ok")

    def load():
        acknowledged = []
        while not is_over.wait(0.1):
            by_kafka, by_http = costs(2)
            topic.send(by_kafka)
            acknowledged.append(by_kafka["id"])
            with suppress(httpx.TransportError, RuntimeError):
                if running["w.db"].post("/v1/events", by_http).is_success:
                    acknowledged.append(by_http["id"])
        return acknowledged

    running, is_over = {}, Event()
    token = as_released("tokens create a --role producer --ledger w.db")
    leaked = as_released("tokens create b --role auditor --ledger w.db")
    topic.create()
    topic.send(*OPENING, *aepco_months("2020-01", "2020-12"))
    with ExitStack() as stack, ThreadPoolExecutor() as pool:
        serve("w.db", old)
        running["w.db"].until(
            lambda: "b" in as_released("books --format csv --ledger w.db").partition("\n")[2]
        )
        as_released("file b --through 2020-12 --ledger w.db")
        as_released("backup m.db --ledger w.db")
        serve("m.db", old)
        as_released("tokens revoke b --ledger w.db")
        loading = pool.submit(load)
        try:
            for path in order:
                as_released(f"backup {path}.before --ledger {path}")
                running[path].__exit__()
                serve(path, ACK)
                cli("verify --ledger", path)
                assert running["w.db"].post("/v1/events", costs(1)).status_code == 201
                running["m.db"].until(lambda: running["m.db"].health()["lag"] == 0)
            running["w.db"].kill()
            cli("promote --ledger m.db")
        finally:
            is_over.set()
        acknowledged, new = loading.result(), running["m.db"]
        new.until(lambda: {e["id"] for e in cli.log("b", "--ledger m.db")} >= set(acknowledged))
        assert len(acknowledged) > 20
        assert new.get("/metrics", headers=bearer(leaked)).status_code == 401
        with topic.serve("next.db", "--mirror") as following:
            following.until(lambda: following.url and roots("next.db") == roots("m.db"))
    assert "1 filing" in cli("verify --ledger m.db").out
