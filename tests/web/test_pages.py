import html
import re
from urllib.parse import urljoin

import pytest

from costbank.demo import DEMOS
from tests.support import aepco, aepco_months, cost, envelope, party

MARKUP = '"><img src=x onerror=alert(1)><b id=planted>'
AEPCO = "/books/aepco"


@pytest.fixture
def page(browser, service):
    opened = browser.new_page(base_url=service.url)
    requests = []
    opened.on("request", lambda request: requests.append(request.url))
    yield opened
    opened.close()
    assert all(url.startswith(service.url) for url in requests)


def test_from_the_front_page_to_mohaves_bbc_and_on_to_a_source_event(page):
    page.goto("/")
    page.get_by_role("link", name="aepco", exact=True).click()
    page.get_by_role("link", name="Through June 2014").click()
    assert "In force from October 2014" in page.inner_text("main")
    page.get_by_role("row", name="Bank charge (BBC)").get_by_role(
        "link", name="(112,113.07)"
    ).click()
    assert "Mohave Electric Cooperative" in page.inner_text("main")
    assert "round(BBA / 6, 2)" in page.inner_text(".formula")
    for figure in (
        "Balance (BBA)",
        "Under (over) collected",
        "Cost to date",
        "Cost Mohave Electric Cooperative, base, 2014-06",
    ):
        page.get_by_role("row", name=figure).get_by_role("link").focus()
        with page.expect_navigation():
            page.keyboard.press("Enter")
    page.get_by_role("row", name="cost.recorded").get_by_role("link").click()
    assert "2145868.71" in page.inner_text("main") and "aepco-costs-190" in page.inner_text("main")


def test_a_page_can_be_seen_as_of_an_earlier_position_and_its_links_stay_there(page, cli):
    cli.add(cost("2014-02", "1000.00", "mec", book="aepco"))
    page.goto(AEPCO)
    assert "(671,678.42)" in page.inner_text("main")
    page.get_by_role("link", name="Audit", exact=True).click()
    page.get_by_label("As of").fill("359")
    page.get_by_role("button", name="View").click()
    page.get_by_role("link", name="aepco", exact=True).click()
    page.get_by_role("link", name="Mohave Electric Cooperative").click()
    assert "(672,678.42)" in page.inner_text("main") and "position 359 of 360" in page.inner_text(
        ".past"
    )
    page.goto(f"{AEPCO}/filings/2014-06")
    assert page.get_by_role("row", name="(672,678.42) (671,678.42) 1,000.00").count() == 1


def test_markup_in_a_memo_or_a_name_stays_text_everywhere(page, cli):
    opening = [each for each in aepco("m") if "party.registered" not in each["type"]]
    odd = cost("2020-12", 1, "m", memo=MARKUP, id=MARKUP, source=MARKUP)
    excluded = [
        envelope("resource.classified", month="2020-01", resource=MARKUP, pool="excluded"),
        cost("2020-12", 1, "m", resource=MARKUP),
    ]
    cli.add(
        opening[0],
        party("m", name=MARKUP),
        odd,
        *excluded,
        *opening[1:],
        *aepco_months("2020-01", "2020-12"),
    )
    cli("file b --through 2020-12")
    paths = [
        "",
        "/banks?party=m",
        "/bills",
        "/events",
        "/events/3",
        "/filings/2020-12",
        "/drafts/2020-12",
        "/month?month=2020-12",
        "/month-end?month=2020-12",
        "/outlook",
    ]
    paths += [
        "/explain?month=2020-12&figure=cost&party=m&pool=base",
        f"/events?party={MARKUP}",
        f"?as_of={MARKUP}",
    ]
    papers = (f"/v1/books/b/filings/2020-12/{each}" for each in ("document", "board"))
    for path in [*(f"/books/b{path}" for path in paths), *papers]:
        page.goto(path)
        assert page.locator("#planted, img").count() == 0, path
        assert MARKUP in page.inner_text("body"), path


@pytest.mark.parametrize("book", DEMOS)
def test_every_tariffs_pages_fit_a_phone_and_each_figure_leads_to_its_explanation(page, http, book):
    page.set_viewport_size({"width": 375, "height": 700})
    through = DEMOS[book]["steps"][-1]["through"]
    followed = 0
    for path in (
        "",
        "/banks",
        "/bills",
        "/events",
        "/events/2",
        *("/month", "/month-end", "/outlook", "/audit"),
        f"/filings/{through}",
        f"/drafts/{through}",
    ):
        assert page.goto(f"/books/{book}{path}").ok
        assert page.evaluate("document.documentElement.scrollWidth") <= 375, path
        links = re.findall(r'<a href="([^"]*explain[^"]*)"><span[^>]*>([^<]*)<', page.content())
        for href, shown in links[:: max(1, len(links) // 8)]:
            explained = http.get(urljoin(page.url, html.unescape(href)))
            assert f'class="lead">{shown} ' in explained.text, href
            followed += 1
    assert followed > 15


def test_the_book_shows_what_its_next_filing_lacks_and_then_its_draft_rates(http, cli):
    cli.add(*aepco("m", month="2020-07"), *aepco_months("2020-01", "2020-11"))
    text = http.get("/books/b").text
    assert "2021-03-01" in text and "no sales are recorded (m, base, 2020-12)" in text
    cli.add(*aepco_months("2020-12", "2020-12"))
    text = http.get("/books/b").text
    assert "Draft rates from April 2021" in text and ">0.01000<" in text
