"""What a producer's token may do, what it may learn, and what is recorded of it."""

import json
import os
import re
import resource
import stat
from pathlib import Path

import httpx
import pytest

from costbank_ledger.merkle import leaf_hash
from tests.support import cost, envelope, party, setting
from tests.web.test_access import token
from tools.service import Service


def july(amount=1, who="mec", **more):
    return cost("2014-07", amount, who, **{"book": "aepco", "source": "gl"} | more)


def reverses(id, source, **more):
    return envelope(
        "event.reversed", book="aepco", source="gl", reverses=id, reverses_source=source, **more
    )


def test_a_token_posts_only_within_its_books_sources_and_types(service, http, cli):
    cli.add(setting("2014-07", "om_charge", 1, "mec", book="aepco", source="gl", id="rate"))
    limits = "--book aepco --source gl --source ap --type cost.recorded --type event.reversed"
    who = token(cli, "producer", limits)
    for event in (
        july(book="empire"),
        july(source="rates"),
        setting("2014-10", "adjustor", 1, "mec", "base", book="aepco", source="gl"),
        reverses("aepco-costs-001", "import"),
        reverses("no-such-event", "import"),
        reverses("rate", "gl"),
    ):
        assert http.post("/v1/events", json=[july(), event], headers=who).status_code == 403
    assert http.post("/v1/events", json=[july(id="1"), reverses("1", "gl")], headers=who).is_success
    assert [event["by"] for event in cli.log("aepco", "--after 360")] == ["token:producer"] * 2
    assert len(service.logged("refused")) == 6
    assert [line["by"] for line in service.logged("written")] == ["token:producer"]


def test_the_source_costbank_is_reserved(http, cli):
    assert "reserved" in http.post("/v1/events", json=july(source="costbank")).text
    assert "reserved" in cli.add(july(source="Costbank"), status=2).err
    assert "reserved" in cli.refused("tokens create t --role producer --source costbank")


def test_a_producer_learns_no_stored_value(http, cli):
    (stored,) = cli.log("aepco", "--type cost.recorded --month 2014-06 --party mec --pool base")[:1]
    who = token(cli, "producer")
    probes = [
        july(id=stored["id"], source="import"),
        july(who="mex"),
        july(book="aepko"),
        party("MEC", book="aepco"),
        setting("2014-07", "base", 1, "anza", "base", book="aepco"),
        cost("2014-06", 10**9, "trico", book="aepco"),
        cost("2104-06", 1, "trico", book="aepco"),
    ]
    answers = [http.post("/v1/events", json=probe, headers=who).json() for probe in probes]
    assert "another month, amount" in answers[0]["detail"]
    assert "many times the usual" in answers[-2]["warnings"][0]
    said = json.dumps(
        [*answers[:-2], answers[-1], answers[-2]["warnings"][0].replace("2014-06", "")]
    )
    assert not re.search(rf"{stored['data']['amount']}|2014-06|\bmec\b|carm|\$|aepco'", said), said


def test_a_members_proof_does_not_confirm_a_guess_at_its_neighbour(http, cli):
    cli.add(july(5, "ssvec"), july(7), july(12_345, "trico"))
    member = token(cli, "member", "--book aepco --party mec")
    proof = http.get("/v1/books/aepco/events/361/proof", headers=member).json()
    own, neighbour = json.loads(proof["event"]), cli.log("aepco", "--after 361")[0]

    def hashed(event):
        return leaf_hash(json.dumps(event, sort_keys=True, separators=",:").encode()).hex()

    assert proof["path"][0] == hashed(neighbour)
    guessable = {name: value for name, value in neighbour.items() if name != "salt"}
    assert proof["path"][0] not in (hashed(guessable), hashed(guessable | {"salt": own["salt"]}))
    assert len({event["salt"] for event in cli.log("aepco")}) == 362


def test_filings_closes_and_reversals_say_who_and_why(http, cli):
    who, book = token(cli, "filer"), "/v1/books/aepco"
    for path, body in (
        ("filings", {"through": "2014-06", "amend": True}),
        ("closes", {"month": "2013-11"}),
        ("events/45/reversal", {}),
    ):
        assert http.post(f"{book}/{path}", json=body | {"reason": "Board"}, headers=who).is_success
    new = cli.log("aepco", "--after 359")
    assert {e["by"] for e in new} == {"token:filer"} and json.dumps(new).count("Board") == 3
    assert "token:filer: Board" in http.get("/books/aepco/filings/2014-06", headers=who).text
    assert "token:filer" in http.get("/books/aepco/events/363", headers=who).text
    assert http.get(f"{book}/closes/2013-11/replay", headers=who).json()["matches"]
    assert http.get(f"{book}/closes/2013-12/checklist", headers=who).json()["ready"]


@pytest.mark.parametrize(
    "body",
    [b"[" + b"0," * 8_000_000 + b"0]", b"[[" + b"0," * 8_000_000 + b"0]]"],
    ids=["items", "one item"],
)
def test_a_huge_batch_is_refused_before_it_is_held(service, http, body):
    answer = http.post("/v1/events", content=body, headers={"content-type": "application/json"})
    status = Path(f"/proc/{service.process.pid}/status").read_text()
    assert answer.status_code == 413 and int(re.search(r"VmHWM:\s*(\d+)", status)[1]) < 200_000


def test_a_full_disk_is_unhealthy_until_there_is_room(filed):
    limit = resource.RLIMIT_FSIZE
    with Service(Path("costbank.db")) as service:

        def post():
            events = [july(memo="x" * 60_000) for _ in range(10)]
            return httpx.post(f"{service.url}/v1/events", json=events, trust_env=False).status_code

        assert post() == 201
        unlimited = resource.prlimit(service.process.pid, limit, (100_000, resource.RLIM_INFINITY))
        assert (post(), service.health()["status"], service.metric("costbank_healthy")) == (
            503,
            "cannot_write",
            0,
        )
        resource.prlimit(service.process.pid, limit, unlimited)
        service.until(lambda: service.health()["status"] == "ok")
        assert post() == 201


def test_ledgers_backups_and_bundles_are_their_owners_alone(cli):
    old = os.umask(0o022)
    try:
        cli("demo --ledger costbank.db")
        key = cli("keygen a.example").out.strip()
        cli("backup copy.db")
        cli("bundle aepco --through 2014-06 -o b.jsonl")
        cli("verify --bundle b.jsonl --unpack audit.db --key", key)
    finally:
        os.umask(old)
    assert {stat.S_IMODE(path.stat().st_mode) for path in Path().iterdir()} == {0o600}
    assert "setup.csv sha256:" in cli("imports list --ledger audit.db").out
