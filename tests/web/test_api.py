import getpass
import json
import sqlite3
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from pathlib import Path

import httpx

from costbank.files.recording.importing import Job
from costbank.files.recording.publishing import checked
from tests.kafka.support import reaches
from tests.support import REAL, aepco, aepco_months, cost
from tools.service import Service, clean_environment

AEPCO = "/v1/books/aepco"


def july(amount, party="mec", **more):
    return cost("2014-07", amount, party, book="aepco", **more)


def test_posting_answers_by_what_became_of_the_event(http):
    def post(body, **options):
        return http.post("/v1/events", json=body, **options)

    assert post(july("1.00", id="x")).status_code == 201
    again = post(july(1, id="x"))
    assert (again.status_code, again.json()["duplicates"]) == (200, 1)
    for body, status, field in (
        (july(2, id="x"), 409, "amount"),
        (july(2, "mce"), 422, "party"),
        (july("2.001"), 422, "amount"),
        (july(2, memo="x" * 70_000), 413, ""),
        ([july(2, memo="x" * 70_000)], 413, "memo"),
        ([july(2) | {"time": f"2014-01-01T00:00:00.{'0' * 70_000}Z"}], 413, ""),
        ([{}] * 10_001, 413, ""),
    ):
        answer = post(body)
        assert (answer.status_code, answer.json()["errors"][0]["field"]) == (status, field)
        assert answer.headers["content-type"] == "application/problem+json"
    as_json = {"content-type": "application/json"}
    assert http.post("/v1/events", content=b" " * (17 * 2**20), headers=as_json).status_code == 413
    assert http.get(AEPCO).json()["position"] == 360


def test_a_batch_is_taken_whole_or_not_at_all(http):
    answer = http.post("/v1/events", json=[july(1), july(2, "mce"), july("x")])
    assert [error["index"] for error in answer.json()["errors"]] == [1, 2]
    assert http.get(AEPCO).json()["position"] == 359
    assert http.post("/v1/events", json=[july(1), july(2)]).json()["positions"] == {"aepco": 361}


def test_posts_that_wait_for_anothers_lock_hold_up_no_query(service, http):
    with closing(sqlite3.connect("costbank.db")) as other, ThreadPoolExecutor(45) as senders:
        other.execute("PRAGMA journal_mode = WAL")
        other.execute("BEGIN IMMEDIATE")
        posts = [senders.submit(http.post, "/v1/events", json=july(1)) for _ in range(45)]
        for _ in range(20):
            assert service.get(f"{AEPCO}/balances").json()["position"] == 359
        other.rollback()
        assert {post.result().status_code for post in posts} == {201}
    assert http.get(AEPCO).json()["position"] == 359 + 45


def test_binary_mode_is_the_same_event(http):
    event = july(1, id="é 1")
    headers = {f"ce-{name}": value for name, value in event.items() if name != "data"} | {
        "ce-id": "%C3%A9%201"
    }
    assert http.post("/v1/events", json=event["data"], headers=headers).status_code == 201
    assert http.post("/v1/events", json=event).status_code == 200


def test_queries_give_the_command_lines_json(http, cli):
    filing, through = f"{AEPCO}/filings/2014-06", "aepco --through 2014-06"
    for url, command in (
        (f"{AEPCO}/balances", "balances aepco"),
        (f"{AEPCO}/balances?month=2014-02&as_of=357", "balances aepco --month 2014-02 --as-of 357"),
        (f"{AEPCO}/bills/2014-06?party=mec", "bill aepco --month 2014-06 --party mec"),
        (f"{AEPCO}/drafts/2014-06?as_of=358", f"file {through} --draft --as-of 358"),
        (f"{filing}/replay?restated=true", f"replay {through} --restated"),
        (f"{filing}/audit", f"audit {through}"),
        (
            f"{AEPCO}/explain?through=2014-06&figure=BF&party=mec",
            f"explain {through} --figure BF --party mec",
        ),
        ("/v1/books", "books"),
        ("/v1/rejects", "rejects list"),
    ):
        assert http.get(url).json() == cli(command, "--format json").json, url
    assert (
        http.get(filing).json()["figures"]
        == cli(f"file {through} --draft --format json").json["figures"]
    )
    history = http.get(f"{AEPCO}/history?party=mec&pool=base").json()["figures"]
    assert [f["value"] for f in history if f["figure"] == "balance"][7:] == ["-672678.42"]


def test_events_are_filtered_and_paged_by_position(http, cli):
    found, after = [], 0
    while after is not None:
        page = http.get(
            f"{AEPCO}/events", params={"party": "mec", "limit": 25, "after": after}
        ).json()
        found, after = found + page["events"], page["next"]
    assert found == [event for event in cli.log("aepco") if event["data"].get("party") == "mec"]
    assert (
        len(http.get(f"{AEPCO}/events?type=cost.recorded&month=2014-03&pool=base").json()["events"])
        == 4
    )


def test_filing_is_a_post_and_its_downloads_are_real(http, cli):
    filings = "/v1/books/b/filings"
    http.post("/v1/events", json=[*aepco("m"), *aepco_months("2020-01", "2020-11")])
    lacking = http.post(filings, json={"through": "2020-12"})
    assert (lacking.status_code, len(lacking.json()["errors"])) == (422, 5)
    http.post("/v1/events", json=aepco_months("2020-12", "2020-12"))
    assert [http.post(filings, json={"through": "2020-12"}).status_code for _ in "12"] == [201, 409]
    assert http.get(f"{filings}/2020-12/bundle").status_code == 404
    key = cli("keygen b.example").out.strip()
    Path("b.jsonl").write_bytes(http.get(f"{filings}/2020-12/bundle").content)
    cli("verify --bundle b.jsonl --key", key)
    assert http.get(f"{filings}/2020-12/workbook").content[:2] == b"PK"
    assert "Exhibit A" in http.get(f"{filings}/2020-12/document").text


def test_http_the_command_line_and_kafka_give_the_same_ledger(topic, cli):
    cli("import", *REAL)
    with checked(Job(REAL), None) as spool, Service(Path("http.db")) as service:
        httpx.post(f"{service.url}/v1/events", json=list(spool), trust_env=False).raise_for_status()
    with topic.serve("kafka.db") as service:
        cli("publish", *REAL)
        reaches(service, 357, "aepco", "kafka.db")
    logs = [cli.log("aepco", "--ledger", name) for name in ("costbank.db", "http.db", "kafka.db")]
    said = [
        [[e[k] for k in ("position", "source", "id", "type", "data")] for e in log] for log in logs
    ]
    assert said[0] == said[1] == said[2]
    assert [{event["by"] for event in log} for log in logs] == [
        {f"user:{getpass.getuser()}"},
        {"http:loopback"},
        {f"kafka:{topic.name}"},
    ]


def test_schemathesis_finds_no_server_error(service, http, cli):
    cli("keygen a.example")
    # Half of the runs name real things, so that the fuzzing gets past "not found".
    real = {"path.book": "aepco", "path.through": "2014-06", "path.month": "2014-06"}
    named = "[parameters]\n" + "".join(f'"{k}" = {json.dumps(v)}\n' for k, v in real.items())
    # A route that names none of them would get the same requests twice.
    for config, paths in (("", "^/"), (named, r"\{(book|through|month)\}")):
        Path("schemathesis.toml").write_text(config)
        options = [
            "--checks",
            "not_a_server_error",
            "--max-examples",
            "15",
            "--request-timeout",
            "300",  # a worker gives way to every other process, and speed is not the question
            "--seed",
            "7",
            "--phases",
            "coverage,fuzzing",
            "--include-path-regex",
            paths,
        ]
        command = [
            Path(sys.executable).with_name("schemathesis"),
            "run",
            f"{service.url}/openapi.json",
            *options,
        ]
        done = subprocess.run(
            command,
            capture_output=True,
            text=True,
            timeout=900,
            env=clean_environment() | {"NO_PROXY": "127.0.0.1"},
        )
        assert done.returncode == 0, done.stdout[-4000:]
    assert '"level": "error"' not in service.log
    cli("verify")


def test_a_filing_is_dated_ordered_and_withdrawn_by_posts(http):
    filings = "/v1/books/aepco/filings"
    asked = {"through": "2014-06", "amend": True, "in_force_from": "2014-12"}
    assert http.post(filings, json=asked).json()["in_force_from"] == "2014-12"
    rate = {"party": "mec", "pool": "base", "figure": "adjustor", "value": "0.001"}
    order = {"reference": "Decision 1", "in_force_from": "2015-01", "rates": [rate]}
    ordered = http.post(f"{filings}/2014-06/orders", json=order)
    assert ordered.status_code == 201 and ordered.json()["month"] == "2015-01"
    assert any(
        (rate | {"value": "0.00100"}).items() <= f.items() for f in ordered.json()["figures"]
    )
    assert http.post(f"{filings}/2014-06/orders", json=order | {"suspend": True}).status_code == 422
    assert http.post(f"{filings}/2013-12/withdrawal", json={"reason": "x"}).status_code == 409
    assert http.post(f"{filings}/2014-06/withdrawal", json={"reason": "x"}).status_code == 201
    listed = http.get(filings).json()["filings"]
    assert [each["status"] for each in listed] == ["filed", "withdrawn", "withdrawn"]
    assert "was withdrawn" in http.get("/books/aepco/filings/2014-06").text


def test_a_posted_mistake_is_warned_of_in_the_answer_and_the_log(service, http):
    answer = http.post("/v1/events", json=cost("2104-07", 1, "mec", book="aepco"))
    assert answer.status_code == 201 and "dated 2104-07" in answer.json()["warnings"][0]
    assert service.logged("accepted, but it looks like a mistake")
