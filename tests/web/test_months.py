"""Three months in a browser, under a sub-path. All names and figures are invented."""

import io
import re
import time
from decimal import Decimal as D
from pathlib import Path

import httpx
import pytest
from pypdf import PdfReader

from costbank import Client
from costbank.demo.starters import WORKBOOK
from tests.support import cost
from tests.web.support import Person, hidden, token
from tools.service import DIRECT, Service

CLASSES = ("Residential", "Small commercial", "Large power", "Irrigation")


def secrets(cli):
    return {
        role: cli("tokens create", role, "--role", role).out.strip()
        for role in ("preparer", "filer")
    }


def enter(person, coal, kwh="250,000"):
    person.fill(**{"Fuel: account 501": coal, "Fuel: account 547": "5,000"})
    person.fill(**{f"Sales: {name}": kwh for name in CLASSES})


def test_three_months_with_a_correction_and_an_order_take_six_clicks_each(browser, cli):
    tokens = secrets(cli)
    with Service(Path("costbank.db"), "--base-path", "/costbank/") as service:
        preparer, filer = (Person(browser, service.url, tokens[role]) for role in tokens)
        asked = []
        for person in (preparer, filer):
            person.page.on("request", lambda request: asked.append(request.url))
        preparer.click("Open a book")
        preparer.fill(Utility="Invented Light", Book_id="b", First_month="2024-01")
        preparer.fill(Classes="\n".join(CLASSES))
        preparer.click("Continue")
        start = {"Fuel factor in force": "0.002", "Unrecovered fuel cost, opening": "1,000"}
        preparer.fill(Fuel_cost_in_base_rates="2.8", **start)
        assert "above its max" in preparer.click("Open the book")
        preparer.fill(Fuel_cost_in_base_rates="0.028")
        assert "0.002 $/kWh" in preparer.click("Open the book")
        cli("approvals require b --people 2")

        def live(month, coal, *expected):
            for person in (preparer, filer):
                person.page.goto(f"{service.url}/books/b")
                person.clicks = 0
            preparer.click(f"Enter {month}")
            enter(preparer, coal)
            before, said = len(cli.log("b")), preparer.click("Preview")
            assert all(each in said for each in expected) and len(cli.log("b")) == before
            preparer.click("Record")
            assert not preparer.page.locator(".warning, .serious, .cautions").count()
            assert "waits for a filer" in preparer.click("Prepare for approval")
            filer.page.reload()
            filer.click(f"Review and approve {month}")
            assert f"{month} is closed" in filer.click("Approve")
            assert preparer.clicks + filer.clicks == 6

        # A million kWh a month: the base covers $28,000, and a factor of 0.002 collects $2,000.
        live("January 2024", "30,000", "6,000.00", "0.004 $/kWh")
        live("February 2024", "27,000", "8,000.00", "0.004 $/kWh")

        preparer.click("b")
        preparer.click("Correct February 2024")
        assert preparer.page.get_by_role("row", name="account 501").inner_text().count("30,000.00")
        for _ in range(2):
            enter(preparer, "27,500")
            said = preparer.click("Preview")
            if "already has these figures" not in said:
                preparer.click("Record")
                preparer.click("Correct its figures")
        assert "already has these figures" in said and "8,500.00" in said

        preparer.click("b")
        preparer.click("Through February 2024")
        preparer.page.get_by_text("Rates that the order changes").click()
        preparer.fill(Reference="D-24-1", Fuel_factor="0.003")
        preparer.click("Prepare the order")
        filer.click("b")
        filer.click("Waiting for a filer: order")
        filer.click("Approve the order")
        live("March 2024", "29,000", "10,500.00", "0.0075 $/kWh")
        board = filer.click("Page for the board")
        assert "rises by $4.50 a month" in board and "An order" in board
        assert len(PdfReader(io.BytesIO(filer.page.pdf())).pages) == 1
        preparer.click("b")
        assert "Each month" in preparer.click("Help")
        assert all(url.startswith(f"{service.url}/") for url in asked)
    assert cli.figures("balances b")["", "", "balance"] == D("10500")
    assert [each["data"]["prepared_by"] for each in cli.log("b", "--type filing.submitted")] == [
        "token:preparer"
    ] * 3
    cli("verify")


def test_a_sign_in_ends_and_signing_in_again_keeps_the_form(browser, filed):
    secret = secrets(filed)["preparer"]
    with Service(Path("costbank.db")) as service:
        person = Person(browser, service.url, secret)
        (cookie,) = person.page.context.cookies()
        assert secret not in cookie["value"]
        person.page.goto("/books/empire/month?month=2018-01")
        person.fill(Sales="1,234")
        person.page.context.clear_cookies()
        assert "Nothing was recorded" in person.click("Preview")
        person.fill(Token=secret)
        assert "Nothing was recorded" in person.click("Sign in")
        assert person.page.get_by_label("Sales").first.input_value() == "1,234"
        (cookie,) = person.page.context.cookies()
        headers = {"Cookie": f"{cookie['name']}={cookie['value']}"}
        assert service.get("/v1/books", headers=headers).status_code == 200
        person.click("Sign out")
        assert service.get("/v1/books", headers=headers).status_code == 401
    with (
        Service(Path("costbank.db"), "--idle-minutes", "0.001") as service,
        httpx.Client(base_url=service.url, **DIRECT) as http,
    ):
        assert http.post("/login", data={"token": secret}).status_code == 303
        time.sleep(0.1)
        assert http.get("/v1/books").status_code == 401


def test_the_form_corrects_figures_that_came_another_way_and_never_doubles(http, cli):
    path = "/books/aepco/month?month=2014-06"
    page = http.get(path).text
    name, was = re.search(
        r'Cost: Mohave[^<]*Base Resources.*?name="(.*?)" value="(.*?)"', page, re.S
    ).groups()
    before = cli.figures("balances aepco")["mec", "base", "balance"]

    def send(more, meanwhile=()):
        typed = {name: str(D(was.replace(",", "")) + more)}
        shown = hidden(http.post(path, data=typed))
        assert all(http.post("/v1/events", json=each).is_success for each in meanwhile)
        return [http.post(path, data=typed | shown | {"step": "record"}).status_code for _ in "12"]

    for more in (100, 30):
        assert send(more) == [303, 303]
        assert cli.figures("balances aepco")["mec", "base", "balance"] == before + more
    assert send(50, [cost("2014-06", 7, "mec", book="aepco")]) == [200, 200]
    assert cli.figures("balances aepco")["mec", "base", "balance"] == before + 37
    assert "Cost: Mohave" in http.post(path, data={name: "lots"}).text.partition("</div>\n<h1")[0]


def test_a_file_does_not_double_a_typed_month_in_silence(http, cli):
    path = "/books/aepco/month?month=2014-07"
    name = re.search(r'Cost: Mohave[^<]*Base Resources.*?name="(.*?)"', http.get(path).text, re.S)[
        1
    ]

    def typed(amount):
        shown = hidden(http.post(path, data={name: amount}))
        assert http.post(path, data={name: amount, "step": "record"} | shown).status_code == 303

    def booked():
        return cli.figures("balances aepco --month 2014-07")["mec", "base", "cost"]

    typed("5000")
    Path("a.csv").write_text(
        "type,book,month,party,pool,amount\ncost.recorded,aepco,2014-07,mec,base,5000"
    )
    assert "typed on the month's form" in cli.refused("import a.csv")
    id = cli("import a.csv --replace --format json").json["import"]
    assert booked() == 5000
    typed("4900")
    cli("import a.csv")
    assert booked() == 4900
    cli("imports undo", id, "--reason wrong")
    assert booked() == 4900
    id = cli("import a.csv --add --format json").json["import"]
    typed("9000")
    assert "Check its total" in cli("imports undo", id, "--reason wrong").err
    typed("4800")
    assert booked() == 4800 and "typed_then_changed" not in cli.findings(
        "close aepco --month 2014-07 --draft"
    )
    cli.add(cost("2014-07", 4800, "mec", book="aepco") | {"id": "x"}, status=2)
    assert http.post("/v1/events", json=cost("2014-07", 4800, "mec", book="aepco")).is_success
    assert "typed_then_changed" in cli.findings("close aepco --month 2014-07 --draft")


def test_a_book_opens_from_a_workbook(browser, cli):
    secret = secrets(cli)["preparer"]
    path = WORKBOOK
    with Service(Path("costbank.db")) as service:
        person = Person(browser, service.url, secret)
        person.click("Open a book")
        person.fill(Book_id="b")
        person.page.get_by_label("Or your own workbook").set_input_files(path)
        assert "agree" in person.click("Continue")
        assert "Where the bank is heading" in person.click("Open the book")
    cli("worksheet b --against", path)


def test_buttons_stay_at_the_latest_position_and_parameters_have_labels(http):
    position = http.get("/v1/books/empire").json()["position"]
    assert "Record the order" in http.get(f"/books/empire/filings/2017-12?as_of={position}").text
    assert "Record the order" not in http.get(f"/books/empire/events?as_of={position - 1}").text
    page = http.get("/books/empire/enter?type=parameter.set").text
    assert "Demand base rate, $/kW" in page and "December to February" in page
    assert "Posted in" in http.get("/books/aepco/close?month=2013-11").text


def test_each_page_links_to_a_section_of_the_manual(http):
    pages = Path(__file__).parents[2].glob("services/costbank/reports/templates/*.html")
    links = {link for page in pages for link in re.findall('set help = "(.*?)"', page.read_text())}
    assert len(links) > 8
    for name, _, section in (link.partition("#") for link in links):
        assert f'id="{section}' in http.get(f"/manual/{name}").text, name
    assert http.get("/manual/%2e%2e/README.md").status_code == 404


@pytest.mark.parametrize("role", ["preparer", "filer", "auditor"])
def test_a_token_for_one_book_reaches_no_other(http, cli, role):
    own = {
        "Authorization": "Bearer " + cli("tokens create t --book empire --role", role).out.strip()
    }
    assert [b["book"] for b in http.get("/v1/books", headers=own).json()["books"]] == ["empire"]
    assert http.get("/books/empire", headers=own).status_code == 200
    for path in (
        "/books/aepco",
        "/v1/books/aepco/outlook?to=2015-01",
        "/v1/imports",
        "/rejects",
        "/metrics",
    ):
        assert http.get(path, headers=own).status_code == 403
    before, id = len(cli.log("aepco")), cli.log("aepco")[0]["import"]
    row = "type,book,id,month,party,pool,amount\ncost.recorded,aepco,x,2014-06,mec,base,1"
    for answer in (
        http.post("/v1/events", json=cost("2014-06", 1, "mec", book="aepco"), headers=own),
        http.post(
            "/open", data={"book": "new", "month": "2020-01", "tariff": "empire-pca"}, headers=own
        ),
        http.post("/books/empire/undo", data={"import": id, "reason": "x"}, headers=own),
    ):
        assert answer.status_code == 403
    shown = http.post(
        "/books/empire/import", files={"file": ("a.csv", row)}, headers=own, follow_redirects=True
    )
    assert shown.status_code == 403 or "rows for the book aepco" in shown.text
    assert len(cli.log("aepco")) == before


def test_a_token_works_through_its_last_day(http, cli, books):
    today = time.strftime("%Y-%m-%d", time.gmtime(time.time() + 600))
    own = {
        "Authorization": "Bearer "
        + cli("tokens create t --role auditor --expires", today).out.strip()
    }
    assert http.get("/v1/books", headers=own).status_code == 200
    with books.ledger.writing():
        books.ledger.conn.execute("UPDATE tokens SET expires = '2020-01-01'")
    assert http.get("/v1/books", headers=own).status_code == 401
    assert "is past" in cli.refused("tokens create u --role auditor --expires 2020-01-01")


def test_the_service_and_the_file_give_the_same_outlook_causes_and_board_page(
    service, http, cli, browser
):
    event = {
        "type": "costbank.cost.recorded",
        "data": {"month": "2014-07", "party": "mec", "pool": "base", "amount": "9"},
    }
    rates = {"flat": [{"party": "mec", "pool": "base", "figure": "bank_charge", "value": D(0)}]}
    target = {"balance": 0, "rate": "bank_charge"}
    answers = []
    for where in ("costbank.db", service.url):
        with Client(where) as client:
            ahead = client.outlook(
                "aepco",
                "2015-09",
                events=[event],
                scale=["cost=+1%"],
                rates=rates,
                target=target,
                party="mec",
                pool="base",
            )
            parts = client.change("aepco", "2014-06", "adjustor", party="mec", pool="base")
            answers.append((ahead, ahead.cases, parts, client.board("aepco", "2014-06")))
    assert answers[0] == answers[1]
    assert {row.case for row in ahead} == {"formula", "flat", "level"}
    assert abs(D(ahead.cases[2]["balances"]["2015-09"])) <= D("0.03")
    as_csv = http.get("/v1/books/aepco/outlook?to=2015-03&format=csv").text
    assert as_csv == cli("outlook aepco --to 2015-03 --format csv").out
    page = browser.new_page()
    page.set_content(answers[0][3])
    assert len(PdfReader(io.BytesIO(page.pdf())).pages) == 1
    member = {
        "Authorization": "Bearer "
        + cli("tokens create m --role member --book aepco --party mec").out.strip()
    }
    assert http.get("/v1/books/aepco/outlook?to=2015-03", headers=member).status_code == 403
    assert http.get("/v1/books/aepco/outlook?to=2015-03", headers=token(cli, "auditor")).is_success
