"""Who may prepare, approve and confirm, over HTTP and in the pages. All figures are invented."""

import html
import re
from decimal import Decimal
from itertools import count

import httpx
import pytest

from costbank.client import Client
from tests.support import Books, Cli, cost, setting
from tests.usecases.test_collected import rider
from tools.service import Service

ROLES = {"ann": "filer", "bob": "filer", "pat": "preparer", "erp": "producer", "aud": "auditor"}
ACTS = {
    "filing": ("filings", {"through": "2024-02"}),
    "order": ("filings/2024-01/orders", {"reference": "A", "suspend": True}),
    "withdrawal": ("filings/2024-01/withdrawal", {"reason": "A mistake"}),
    "close": ("closes", {"month": "2024-02"}),
}
TWO_CENTS = {"reference": "A", "rates": [{"figure": "pca", "value": "0.02"}]}
_numbers = count(1)


@pytest.fixture(scope="module")
def served(tmp_path_factory):
    """One service for all these tests, each of which has a book of its own."""
    path = tmp_path_factory.mktemp("approvals") / "costbank.db"
    with Books(path) as books:
        tokens = {
            name: Cli()("tokens create", name, "--role", role, "--ledger", path).out.strip()
            for name, role in ROLES.items()
        }
        with Service(path) as service, httpx.Client(timeout=120, trust_env=False) as http:
            yield books, path, service.url, http, tokens


class Office:
    """A book whose January is filed, at 3 cents from February."""

    def __init__(self, books, path, url, http, tokens):
        self.book, self.books, self.path = f"b{next(_numbers)}", books, path
        self.url, self.http, self.tokens = url, http, tokens
        books.add(*map(self.own, rider("2024-03")))
        books.file("2024-01", self.book)

    def own(self, event):
        return event | {"data": event["data"] | {"book": self.book}}

    def require_two(self):
        Cli()("approvals require", self.book, "--people 2 --ledger", self.path)

    def ask(self, who, method, address, **more):
        headers = {"Authorization": f"Bearer {self.tokens[who]}"}
        return self.http.request(method, self.url + address, headers=headers, **more)

    def get(self, route):
        return self.ask("aud", "GET", f"/v1/books/{self.book}/{route}")

    def post(self, who, route, body=None):
        return self.ask(who, "POST", f"/v1/books/{self.book}/{route}", json=body or {})

    def send(self, who, event):
        return self.ask(who, "POST", "/v1/events", json=self.own(event))

    def page(self, who, address):
        return self.ask(who, "GET", f"/books/{self.book}/{address}").text

    def form(self, who, address, button):
        """What pressing a page's button would send, and where; or None, if it has no such one."""
        for tag, body in re.findall(r"<form([^>]*)>(.*?)</form>", self.page(who, address), re.S):
            if pressed := re.search(rf"<button([^>]*)>{button}</button>", body):
                fields = re.findall(r'type="hidden" name="(\w+)" value="([^"]*)"', body)
                fields += re.findall(r'name="(\w+)" value="([^"]*)"', pressed[1])
                action = re.search(r'action="([^"]*)"', pressed[1] + tag)
                where = action[1] if action else f"/books/{self.book}/{address}"
                return html.unescape(where), dict(fields)
        return None

    def submit(self, who, form, **typed):
        return self.ask(who, "POST", form[0], data=form[1] | typed)

    @property
    def position(self):
        return self.books.view(book=self.book).position

    @property
    def february(self):
        return self.books.bill("2024-02", book=self.book)["homes", "", "total"]

    @property
    def waiting(self):
        return [(each["kind"], each["by"]) for each in self.get("approvals").json()["waiting"]]


@pytest.fixture
def office(served):
    return Office(*served)


@pytest.mark.parametrize("kind", ACTS)
def test_a_preparer_drafts_and_prepares_and_only_a_filer_records(office, kind):
    (route, body), position = ACTS[kind], office.position
    assert office.post("pat", route, body).status_code == 403
    assert office.post("pat", f"{route}?step=draft", body).json()["draft"] is True
    for who in ("aud", "erp"):
        assert office.post(who, f"{route}?step=prepare", body).status_code == 403
    assert office.waiting == []
    assert office.post("pat", f"{route}?step=prepare", body).status_code == 202
    assert office.post("pat", f"approvals/{kind}").status_code == 403
    assert office.waiting == [(kind, "token:pat")] and office.position == position
    approved = office.post("ann", f"approvals/{kind}")
    assert (approved.status_code, approved.json()["position"]) == (201, office.position)
    assert office.post("ann", f"approvals/{kind}").status_code == 404


@pytest.mark.parametrize("kind", ACTS)
def test_a_filer_cannot_approve_their_own_work_where_two_people_are_required(office, kind):
    office.require_two()
    (route, body), position = ACTS[kind], office.position
    assert office.post("ann", route, body).status_code == 403
    assert office.post("ann", route, body | {"prepared_by": "token:bob"}).status_code == 422
    assert office.post("ann", f"{route}?step=prepare", body).status_code == 202
    refused = office.post("ann", f"approvals/{kind}")
    assert refused.status_code == 403 and "token:ann prepared" in refused.json()["detail"]
    assert office.position == position
    assert office.post("bob", f"approvals/{kind}").json()["by"] == "token:bob"


def test_an_approval_is_of_the_preparation_and_the_figures_that_were_seen(office):
    def prepare():
        return office.post("pat", "filings?step=prepare", {"through": "2024-02"}).json()["prepared"]

    first = prepare()
    office.send("erp", cost("2024-02", 30_000, pool=None))
    changed = office.post("ann", "approvals/filing", {"prepared": first})
    assert changed.status_code == 409 and "figures have changed" in changed.json()["detail"]
    second = prepare()
    assert office.post("ann", "approvals/filing", {"prepared": first}).status_code == 409
    assert office.post("ann", "approvals/filing", {"prepared": second}).status_code == 201


@pytest.mark.parametrize(
    ("address", "prepare", "approve_at", "approve", "typed"),
    [
        ("drafts/2024-02", "Prepare for approval", "drafts/2024-02", "Approve and file", {}),
        ("close?month=2024-02", "Prepare for approval", None, "Approve and close", {}),
        (
            "filings/2024-01",
            "Prepare the order",
            "approvals",
            "Approve the order",
            {"reference": "A"},
        ),
        (
            "filings/2024-01",
            "Prepare the withdrawal",
            "approvals",
            "Approve the withdrawal",
            {"reason": "A"},
        ),
    ],
    ids=["filing", "close", "order", "withdrawal"],
)
def test_the_pages_let_only_a_second_filer_approve(
    office, address, prepare, approve_at, approve, typed
):
    office.require_two()
    position, approve_at = office.position, approve_at or address
    where, fields = form = office.form("ann", address, prepare)
    unprepared = where.replace("close/prepare", "close").replace("/prepare", "/file"), fields
    assert office.submit("ann", unprepared, **typed, step="").status_code == 403
    assert office.submit("ann", form, **typed).status_code == 303
    assert office.form("ann", approve_at, approve) is None
    assert "waits for another filer" in office.page("ann", approve_at)
    approval = office.form("bob", approve_at, approve)
    assert [office.submit(who, approval).status_code for who in ("ann", "pat")] == [403, 403]
    assert office.position == position
    assert office.submit("bob", approval).status_code in (200, 303)
    assert office.position > position and office.waiting == []
    assert office.submit("bob", approval).status_code == 409


@pytest.mark.parametrize(
    ("address", "approve"),
    [("drafts/2024-02", "Approve and file"), ("close?month=2024-02", "Approve and close")],
)
def test_a_page_says_when_the_figures_have_changed_since_they_were_prepared(
    office, address, approve
):
    office.submit("pat", office.form("pat", address, "Prepare for approval"))
    approval = office.form("ann", address, approve)
    office.send("erp", cost("2024-02", 30_000, pool=None))
    position = office.position
    assert office.submit("ann", approval).status_code == 409 and office.position == position
    assert "figures have changed" in office.page("ann", address)
    assert office.form("ann", address, approve) is None


def test_an_orders_form_sent_again_does_not_undo_a_later_order(office):
    form = office.form("ann", "filings/2024-01", "Record the order")
    assert office.submit("ann", form, reference="7").status_code == 200
    office.post("bob", "filings/2024-01/orders", TWO_CENTS)
    assert office.submit("ann", form, reference="7").status_code == 409
    assert office.february == 20_000


@pytest.mark.parametrize(("who", "door"), [("erp", "api"), ("pat", "page")])
def test_a_setting_over_an_order_is_accepted_and_waits_for_a_filer(office, who, door):
    office.post("ann", "filings/2024-01/orders", TWO_CENTS)
    sent = office.send(who, setting("2024-02", "pca", "0.05"))
    (warning,) = sent.json()["warnings"]
    assert sent.status_code == 201 and re.search("displace an ordered rate.*filer", warning)
    route = f"events/{office.position}/confirmation"
    form = office.form("ann", "approvals", "Confirm the setting")
    assert office.post(who, route).status_code == office.submit(who, form).status_code == 403
    assert office.february == 20_000 and office.waiting == [("setting", f"token:{who}")]
    confirmed = office.post("ann", route) if door == "api" else office.submit("ann", form)
    assert confirmed.status_code == (201 if door == "api" else 303)
    assert office.february == 50_000 and office.waiting == []


def test_the_service_gives_balances_as_closed(office):
    office.post("ann", "closes", {"month": "2024-01"})
    office.send("erp", cost("2024-01", 500, pool=None))
    with Client(office.url, token=office.tokens["aud"]) as client:
        for as_closed, balance in ((False, 30_500), (True, 30_000)):
            rows = client.balances(office.book, "2024-01", as_closed=as_closed)
            assert [each.value for each in rows if each.figure == "balance"] == [Decimal(balance)]
    assert office.get("balances?as_closed=true").json()["month"] == "2024-01"
    assert office.get("balances?as_closed=true&month=2024-02").status_code == 404
