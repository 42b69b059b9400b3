"""Queries over HTTP: the same as everywhere else, and no threat to ingest."""

import os
import signal
import sqlite3
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from pathlib import Path

import httpx
import pytest

from costbank import Client
from costbank_events import Refusal
from tests.support import cost

AEPCO = "/v1/books/aepco"


def test_http_and_the_command_line_give_the_same_json_and_csv(http, cli):
    for path, command in (
        ("/v1/books?", "books"),
        (f"{AEPCO}?", "parties aepco"),
        (f"{AEPCO}/balances?party=carm&pool=base&", "balances aepco --party carm --pool base"),
        (f"{AEPCO}/history?party=mec&from=2014-03&", "history aepco --party mec --from 2014-03"),
        (f"{AEPCO}/rates?month=2014-10&", "rates aepco --month 2014-10"),
        (f"{AEPCO}/bills/2014-06?", "bill aepco --month 2014-06"),
        (f"{AEPCO}/journal?deferred_account=186.1&", "journal aepco --deferred-account 186.1"),
        (f"{AEPCO}/filings?", "filings aepco"),
        (f"{AEPCO}/drafts/2014-06?", "file aepco --through 2014-06 --draft"),
        (f"{AEPCO}/filings/2014-06/replay?", "replay aepco --through 2014-06"),
        (f"{AEPCO}/filings/2014-06/audit?", "audit aepco --through 2014-06"),
    ):
        assert http.get(path).json() == cli(command, "--format json").json, path
        assert http.get(f"{path}format=csv").text == cli(command, "--format csv").out, path
    listed = http.get(f"{AEPCO}/events?limit=1000", headers={"Accept": "text/csv"})
    assert listed.text == cli("log aepco --format csv").out


def test_an_unknown_parameter_is_warned_of(http):
    answer = http.get(f"{AEPCO}/balances?asof=100")
    assert answer.json()["warnings"] == [answer.headers["costbank-warning"]]
    assert "the nearest known is 'as_of'" in answer.headers["costbank-warning"]
    assert "warnings" not in http.get(f"{AEPCO}/balances?as_of=358&format=json").json()
    assert "costbank-warning" in http.get(f"{AEPCO}/balances?format=csv&%0D%0A%C3%A9=1").headers
    assert "unknown query parameter" in http.get("/books/aepco?asof=100").text


def test_a_query_sees_each_post_at_once_and_the_views_within_moments(service, http):
    def in_the_view():
        query = """SELECT cents, position FROM balances
                   WHERE book = 'aepco' AND party = 'mec' AND pool = 'base' AND month = '2014-06'"""
        with closing(sqlite3.connect("costbank.db")) as db:
            return db.execute(query).fetchone()

    with Client(service.url) as client:
        for number in range(1, 6):
            http.post("/v1/events", json=cost("2014-02", "0.01", "mec", book="aepco"))
            balance = client.balances("aepco", party="mec", pool="base")[-1].value
            assert balance * 100 == -67267842 + number
    service.until(lambda: in_the_view() == (-67267842 + 5, 364))


def test_the_client_gives_the_same_of_a_service_as_of_its_file(service, cli):
    token = cli("tokens create a --role auditor").out.strip()
    with Client("costbank.db") as local, Client(service.url, token=token) as remote:
        for ask in (
            lambda c: c.balances("aepco", "2014-03", as_of=358),
            lambda c: c.history("aepco", party="mec", first="2014-02", last="2014-04"),
            lambda c: c.bills("aepco", "2014-06", party="mec"),
            lambda c: c.rates("empire", "2018-02"),
            lambda c: c.filings("azisa"),
            lambda c: c.filing("srp", "2019-04", revision=1),
        ):
            assert ask(local) == ask(remote) != [] and vars(ask(local)) == vars(ask(remote))
    with pytest.raises(Refusal, match="a token is needed"):
        Client(service.url).balances("aepco")


def workers_of(service):
    pid = service.process.pid
    return [int(each) for each in Path(f"/proc/{pid}/task/{pid}/children").read_text().split()]


def test_excess_queries_get_503_posts_go_on_and_a_dead_worker_says_what_to_check(service, http):
    def file(_):
        body = {"through": "2014-06", "amend": True}
        return httpx.post(f"{service.url}{AEPCO}/filings", json=body, timeout=90, trust_env=False)

    # Two workers are made, and then held still, so that whatever they are given stays with them.
    with ThreadPoolExecutor(40) as senders:
        list(senders.map(file, range(2)))
        workers = workers_of(service)
        for worker in workers:
            os.kill(worker, signal.SIGSTOP)
        answers = [senders.submit(file, n) for n in range(30)]
        refused = service.until(lambda: [a.result() for a in answers if a.done()][11:])
        assert (refused[0].status_code, refused[0].headers["retry-after"]) == (503, "1")
        assert http.post("/v1/events", json=cost("2014-07", 1, "mec", book="aepco")).is_success
        for worker in workers:
            os.kill(worker, signal.SIGKILL)
    died = [answer.result() for answer in answers if answer.result().status_code == 500]
    assert died and all("Check the book's filings" in each.json()["detail"] for each in died)
