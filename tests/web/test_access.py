import html
import re
from pathlib import Path

import pytest

from costbank.web.app import API, PAGES
from tests.support import DATA, cost, reversal

ROUTES = [
    (method, route.path)
    for module in (*API, *PAGES)
    for route in module.router.routes
    for method in route.methods
]
VALUES = {"book": "coop", "through": "2021-06", "month": "2021-06", "number": "1", "id": "0"}
VALUES["kind"] = "close"
QUERIES = [
    "",
    "?as_of=450",
    "?restated=true",
    "?party=anzaa",
    *(f"?party={who}" for who in ("anza", "duncan", "carm", "mec")),
    *(f"?figure=BBC&through=2021-06&party={who}" for who in ("anza", "mec", "")),
    "?figure=total&bill=true&month=2021-06&party=anza",
    "?figure=FBA&month=2021-06&party=anza&step=7",
]


def token(cli, role, *options):
    return {
        "Authorization": "Bearer "
        + cli("tokens create", role, "--role", role, *options).out.strip()
    }


def test_a_foreign_page_can_neither_post_nor_read_by_a_rebound_name(http):
    event = cost("2014-07", 1, "mec", book="aepco")
    for headers in (
        {"Origin": "https://evil.example"},
        {"Origin": "null"},
        {"Sec-Fetch-Site": "cross-site"},
    ):
        assert http.post("/v1/events", json=event, headers=headers).status_code == 403
    assert (
        http.post("/v1/events", json=event, headers={"Content-Type": "text/plain"}).status_code
        == 415
    )
    for path in ("/", "/v1/books", "/metrics", "/healthz", "/openapi.json"):
        for host in ("evil.example", "127.0.0.1.evil.example:80", "localhost.evil.example"):
            assert http.get(path, headers={"Host": host}).status_code == 403
        assert http.get(path, headers={"Host": "localhost:1"}).status_code == 200
    assert (
        "access-control-allow-origin"
        not in http.get("/v1/books", headers={"Origin": "https://evil.example"}).headers
    )
    assert http.get("/v1/books/aepco").json()["position"] == 359


def test_beyond_loopback_it_refuses_to_start_without_tokens(filed):
    assert "needs tokens" in filed.refused("serve --host 0.0.0.0 --port 0")


def test_each_role_does_its_own_job_and_tokens_are_stored_hashed(http, cli):
    tokens = {role: token(cli, role) for role in ("producer", "filer", "auditor")}
    jobs = (
        lambda who: http.post("/v1/events", json=[], headers=who),
        lambda who: http.post("/v1/books/aepco/filings", json={"through": "2014-06"}, headers=who),
        lambda who: http.get("/v1/books/aepco/balances", headers=who),
    )
    assert {role: [job(who).status_code for job in jobs] for role, who in tokens.items()} == {
        "producer": [200, 403, 403],
        "filer": [200, 409, 200],
        "auditor": [403, 403, 200],
    }
    secret = tokens["auditor"]["Authorization"].split()[1]
    assert http.get("/", auth=("", secret)).status_code == 200
    assert not any(secret.encode() in path.read_bytes() for path in Path().iterdir())
    for role in tokens:
        cli("tokens revoke", role)
    assert [http.get("/", headers=who).status_code for who in (tokens["auditor"], {})] == [401, 401]


def test_a_filer_posts_an_event_as_a_preparer_does(http, cli):
    for amount, role in enumerate(("preparer", "filer"), 1):
        event = cost("2014-07", amount, "mec", book="aepco")
        assert http.post("/v1/events", json=event, headers=token(cli, role)).status_code == 201


@pytest.mark.parametrize(
    "address",
    [
        "enter?type=cost.recorded",
        "close?month=2014-06",
        "close/prepare?month=2014-06",
        "drafts/2014-06/prepare?amend=true&in_force_from=2014-11",
        "drafts/2014-06/file?amend=true",
        "undo?as_of=300",
    ],
)
def test_a_form_takes_its_pages_parameters_and_warns_only_of_others(http, address):
    answer = http.post(f"/books/aepco/{address}", data={})
    assert answer.status_code < 500 and "costbank-warning" not in answer.headers
    assert "query parameter" not in answer.text
    misspelt = http.post(f"/books/aepco/{address}&mnth=1", data={})
    assert misspelt.text.count("unknown query parameter") == 1


@pytest.fixture
def coop(http, cli):
    """The invented history, in which Anza's figures rest on every other member's."""
    for month in ("2020-12", "2021-06"):
        text = (DATA / "aepco-invented" / f"{month}.events.csv").read_text()
        Path("in.csv").write_text(text.replace(",aepco,", ",coop,"))
        cli("import in.csv")
        cli("file coop --through", month)
    cli.add(
        late := cost("2021-03", "77777.77", "duncan", book="coop", memo="duncan's"), reversal(late)
    )
    cli.add(cost("2021-03", "88888.88", "carm", book="coop"))
    cli("keygen coop.example")
    return cli


def every_request(http, headers, positions):
    for method, template in ROUTES:
        for position in positions if "{position}" in template else [0]:
            path = template.format(position=position, **VALUES)
            for query in QUERIES if method == "GET" else [""]:
                yield path, http.request(method, path + query, headers=headers, json={})


def test_with_no_token_every_route_but_health_says_401(http, coop):
    token(coop, "auditor")
    assert len(ROUTES) > 30
    for path, answer in every_request(http, {}, [38]):
        assert answer.status_code == (200 if path == "/healthz" else 401), path


def test_a_member_finds_nothing_of_another_on_any_route(http, coop):
    auditor = token(coop, "auditor")
    member = token(coop, "member", "--book coop --party anza")
    figures = [
        figure
        for path in ("history", "filings/2021-06", "bills/2021-06")
        for figure in http.get(f"/v1/books/coop/{path}", headers=auditor).json()["figures"]
    ]
    figures += [
        {"party": e["data"].get("party"), "value": e["data"].get(n, "")}
        for e in coop.log("coop")
        for n in ("amount", "kwh")
    ]
    own, theirs = (
        {f["value"].lstrip("-") for f in figures if (f["party"] == "anza") == mine}
        for mine in (True, False)
    )
    public = {
        f["value"].lstrip("-")
        for f in figures
        if (f["party"], f.get("figure")) in (("carm", "adjustor"), ("carm", "prior_adjustor"))
    } | {"0.02958", "0.03904"}  # CARM's bases, which the tariff's sheet prints
    secrets = {value for value in theirs - own - public if len(value) > 6}
    answered = set()
    for path, answer in every_request(http, member, [38, 40, 342, 501, 502]):
        assert answer.status_code < 500, path
        text = html.unescape(
            re.sub(r"<style>.*?</style>|<input[^>]*>|href=\"[^\"]*\"", "", answer.text, flags=re.S)
        ).lower()
        # That Anza is in CARM is Anza's own fact, from its own registration.
        text = re.sub(r'group(":"|: |</dt><dd>)carm', "", text)
        # An explanation shows the rates of CARM that Anza is billed at.
        text = text.replace("carm", "") if path.endswith("explain") else text
        assert not re.search("duncan|graham|mohave|\\bmec\\b|ssvec|trico|carm|empire", text), (
            answer.url
        )
        assert not secrets & set(re.findall(r"[0-9.]+", re.sub(r"(?<=\d),(?=\d{3})", "", text))), (
            answer.url
        )
        if answer.status_code == 200 and "anza" in text:
            answered.add(path)
    assert len(secrets) > 1000 and len(answered) >= 17
    assert http.get("/v1/books/aepco/balances", headers=member).status_code == 403
