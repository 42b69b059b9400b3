"""An analyst's month in a browser. All names and figures are invented."""

import html
import io
import re
from pathlib import Path
from types import SimpleNamespace

import openpyxl
import pytest

from costbank.usecases.recording.messages import receive
from costbank_projections.read import open_ledger
from tests.clause.test_books import TEXT
from tests.support import cost
from tests.web.support import Person, hidden, token
from tools.service import Service

SETUP = "type,party,name\nparty.renamed,m,Mill\nparty.registered,n,North Farm\n"
MONTH = """type,month,party,account,amount,kwh
cost.recorded,{0},,501,{1},
sales.recorded,{0},m,,,1000
sales.recorded,{0},n,,,3000
"""


def test_a_month_from_a_new_clause_to_an_approved_filing(browser, cli):
    tokens = {
        role: cli("tokens create", role, "--role", role).out.strip()
        for role in ("preparer", "filer")
    }
    secret = cli("tokens create mill --role member --book b --party m").out.strip()
    with Service(Path("costbank.db")) as service:
        preparer, filer = (Person(browser, service.url, tokens[r]) for r in ("preparer", "filer"))
        (cookie,) = preparer.page.context.cookies()
        assert cookie["httpOnly"] and cookie["sameSite"] == "Lax"
        preparer.click("Open a book")
        preparer.page.get_by_label("Tariff").select_option("clause")
        preparer.page.get_by_text("Or write the clause yourself").click()
        preparer.fill(
            Utility="Invented Light",
            Book_id="b",
            First_month="2020-01",
        )
        preparer.page.get_by_role("textbox", name="Clause").fill(TEXT.replace("* pca", "* pac"))
        assert "Line 10 lines.charge.formula: unknown name 'pac'" in preparer.click("Check")
        preparer.page.get_by_role("textbox", name="Clause").fill(TEXT)
        preparer.fill(Classes="M")
        preparer.click("Continue")
        preparer.click("Open the book")
        preparer.preview(SETUP)
        preparer.click("Record")
        said = preparer.preview(MONTH.format("2020-01", "lots"))
        assert "'lots' is not a number" in said and "The rows at fault" in said
        assert "4,000.00" in preparer.preview(MONTH.format("2020-01", 4000))
        preparer.click("Record")
        preparer.click("Import")
        preparer.fill(Reason_for_undoing="A slipped digit")
        assert "3 reversed" in preparer.click("Undo")
        preparer.preview(MONTH.format("2020-01", 400))
        assert "0.05" in preparer.click("What if: see the rates and bills with this file")
        preparer.click("Back to the preview")
        preparer.click("Record")

        assert "It can be closed" in preparer.click("Close")
        assert "waits for a filer" in preparer.click("Prepare for approval")
        filer.page.reload()
        filer.click("b")
        filer.click("Close")
        assert "January 2020 is closed" in filer.click("Approve and close")
        for person in (preparer, filer):
            person.click("b")
        preparer.click("The draft")
        preparer.fill(Docket="E-20-1", Notes="The first filing.")
        preparer.click("Prepare for approval")
        filer.click("b")
        filer.click("The draft")
        assert "Prepared by token:preparer. Recorded by token:filer" in filer.click(
            "Approve and file"
        )
        with filer.page.expect_download() as download:
            filer.page.get_by_role("link", name="Download the document").click()
        document = Path(download.value.path()).read_text()
        assert all(
            part in document
            for part in (
                "Invented Light",
                "E-20-1",
                "The first filing.",
                "Signature",
                "review report",
            )
        )

        preparer.preview(MONTH.format("2020-02", 400))
        preparer.click("Record")
        member = Person(browser, service.url, secret)
        member.click("b")
        said = " ".join(member.click("Statement").split())
        assert "1,000 kWh 0.05 $/kWh 50.00" in said and "North Farm" not in said
        assert "1,000 × 0.05" in member.click("50.00")
        for path in ("statement?party=n", "import", "worksheet", "close"):
            assert member.page.goto(f"/books/b/{path}").status == 403
        member.page.goto("/")
        member.click("Sign out")
        member.page.goto("/books/b")
        assert "/login" in member.page.url
    filing = cli.log("b", "--type filing.submitted")[0]
    assert (filing["data"]["prepared_by"], filing["by"]) == ("token:preparer", "token:filer")
    cli("verify")


@pytest.mark.parametrize(
    ("page", "prepare", "approve"),
    [
        ("drafts/2014-06?amend=true", "drafts/2014-06/prepare?amend=true", "drafts/2014-06/file"),
        ("close?month=2013-12", "close/prepare", "close"),
    ],
)
def test_what_is_approved_is_what_was_shown_and_a_preparer_cannot_approve(
    http, cli, page, prepare, approve
):
    preparer, filer = (token(cli, role) for role in ("preparer", "filer"))
    page, prepare, approve = (f"/books/aepco/{each}" for each in (page, prepare, approve))

    def prepared():
        form = hidden(http.get(page, headers=preparer))
        assert http.post(prepare, data=form, headers=preparer).status_code == 303
        return hidden(http.get(page, headers=filer))

    form = prepared()
    assert http.post(approve, data=form, headers=preparer).status_code == 403
    assert (
        http.post(
            approve, data=form, headers=filer | {"Origin": "https://other.example"}
        ).status_code
        == 403
    )
    cli.add(cost("2013-12", 60, "mec", book="aepco"))
    refused = http.post(approve, data=form, headers=filer)
    assert refused.status_code == 409 and "figures have changed" in refused.text
    assert http.post(approve, data=prepared(), headers=filer).status_code in (200, 303)
    assert cli.log("aepco")[-1]["data"]["prepared_by"] == "token:preparer"
    cli("verify aepco")


def upload(http, text, **options):
    return http.post(
        "/books/aepco/import",
        data=options,
        files={"file": ("../a b.csv", text)},
        follow_redirects=True,
    )


def test_an_import_is_recorded_only_as_previewed_and_its_mapping_is_kept(http, cli):
    mapping = (
        'columns.month = "When"\nconstants = { type = "cost.recorded", party = "mec", pool = '
        '"base" }'
    )
    first, second = (upload(http, "When,Amount\n2014-06,5", mapping=mapping) for _ in range(2))
    longer = upload(http, "When,Amount\n2014-06,5\n2014-06,7", mapping=mapping)
    assert "(672,673.42)" in first.text and "Preview of a b.csv" in first.text
    assert http.post(first.url, data=hidden(first) | {"keep_as": "GL"}).status_code == 200
    assert "was already recorded" in http.post(second.url, data=hidden(second)).text
    assert "figures have changed" in http.post(longer.url, data=hidden(longer)).text
    assert "already there" in upload(http, "When,Amount\n2014-06,5", kept="kept GL").text
    assert (
        "rows for the book empire"
        in upload(http, "type,book,party,name\nparty.registered,empire,x,X").text
    )
    assert (
        "cost.recorded,aepco,2014-07,mec,base" in http.get("/books/aepco/sheet?month=2014-07").text
    )


def test_an_event_is_entered_once_reversed_and_an_order_is_recorded(http, cli):
    path = "/books/aepco/enter?type=cost.recorded"
    form = hidden(http.get(path)) | {"month": "2014-06", "party": "mec", "pool": "base"}
    refused = http.post(path, data=form | {"amount": "1.234", "memo": "Kept"})
    assert refused.status_code == 422 and 'value="Kept"' in refused.text
    for _ in range(2):
        assert http.post(path, data=form | {"amount": "(1,000.50)"}).status_code == 200
    assert [each["data"]["amount"] for each in cli.log("aepco", "--after 359")] == ["-1000.50"]
    assert (
        "Reversed by"
        in http.post(
            "/books/aepco/events/360", data={"reason": "A test"}, follow_redirects=True
        ).text
    )
    order = {"reference": "D-1", "rate mec base bank_charge": "(100.00)"}
    assert http.post("/books/aepco/filings/2014-06/order", data=order).status_code == 200
    assert cli.figures("rates aepco --month 2014-10")["mec", "base", "bank_charge"] == -100


def test_a_rejected_message_is_shown_on_its_book_and_dismissed(http):
    record = SimpleNamespace(partition=0, offset=0, key=b"aepco", value=b"<b>junk", headers=())
    with open_ledger(Path("costbank.db")) as ledger:
        receive(ledger, "t", "", [record])
    assert (
        "1 to resolve" in http.get("/books/aepco").text
        and "&lt;b&gt;junk" in http.get("/rejects").text
    )
    assert "still refused" in http.post("/rejects", data={"number": 1, "retry": "true"}).text
    assert (
        "none to resolve"
        in http.post("/rejects", data={"number": 1, "reason": "Junk"}, follow_redirects=True).text
    )


def test_a_pages_table_downloads_with_plain_numbers(http):
    links = re.findall(r'href="(\?table=1&amp;download=\w+)"', http.get("/books/aepco").text)
    as_csv, as_excel = (http.get(f"/books/aepco{html.unescape(link)}").content for link in links)
    assert (
        as_csv.startswith(b"\xef\xbb\xbf") and b"Mohave Electric Cooperative,-672678.42," in as_csv
    )
    *_, total = openpyxl.load_workbook(io.BytesIO(as_excel)).active.values
    assert total[:2] == ("Total", pytest.approx(-2430486.32, abs=0.06))


def test_signing_in_goes_only_to_this_site_and_off_loopback_the_cookie_needs_tls(http, cli):
    secret = token(cli, "auditor")["Authorization"].split()[1]
    assert http.post("/login", data={"token": "wrong"}).status_code == 403
    answer = http.post(
        "/login",
        data={"token": secret, "next": "//other.example"},
        headers={"Host": "ledger.example"},
    )
    assert answer.headers["location"] == "/" and "Secure" in answer.headers["set-cookie"]


def test_a_typed_figure_is_not_counted_twice_in_silence(http, cli):
    def enter(id, **more):
        fields = {"month": "2014-06", "party": "mec", "pool": "base", "amount": "777", "id": id}
        return http.post("/books/aepco/enter?type=cost.recorded", data=fields | more)

    before = len(cli.log("aepco"))
    said = enter("a").text
    assert "replaces nothing" in said and "already filed" in said
    assert "already sent" in enter("a").text
    assert "already has this figure" in enter("b").text
    assert len(cli.log("aepco")) == before + 1
    assert enter("b", again="true").status_code == 200
    assert len(cli.log("aepco")) == before + 2


def test_an_undo_says_that_it_reaches_closed_and_filed_months(filed):
    Path("a.csv").write_text(
        "type,book,month,party,pool,amount\ncost.recorded,aepco,2013-11,mec,base,5"
    )
    id = filed("import a.csv --format json").json["import"]
    filed("close aepco --month 2013-11")
    said = filed("imports undo", id, "--reason wrong").err
    assert "changes closed months" in said and "already filed" in said


def test_a_book_with_no_party_cannot_be_closed(http):
    opening = {"book": "new", "month": "2020-01", "tariff": "aepco-ppfac"}
    assert "or clear its text" in http.post("/open", data=opening | {"text": TEXT}).text
    http.post("/open", data=opening)
    assert "Set up the book" in http.get("/books/new").text
    assert "no party is registered" in http.get("/books/new/month-end").text


def test_a_refusal_on_a_page_names_the_page_s_controls_and_no_options(browser, filed):
    token = filed("tokens create p --role preparer").out.strip()
    header = "type,month,party,pool,amount\n"
    with Service(Path("costbank.db")) as service:
        person = Person(browser, service.url, token)
        person.click("aepco")
        person.preview(header + "cost.recorded,2014-07,mec,base,5.00")
        person.click("Record")
        for text, advice in {
            header + "cost.recorded,2014-07,mec,base,6.00": "“This file replaces the month”",
            header + "cost.recorded,01/02/2015,mec,base,6.00": 'date_order = "dmy"',
            "month,amount\n2014-08,1.00": 'type = "..." under [constants]',
            "Posted,Sum\n2014-08,1.00": "“Draft a mapping”",
        }.items():
            said = person.preview(text)
            assert advice in said and "--" not in said
