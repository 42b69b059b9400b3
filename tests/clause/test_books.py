"""A clause's book through its life: missing inputs, amendments, parties and orders."""

from decimal import Decimal
from pathlib import Path

import pytest

from costbank_events import months
from costbank_events.errors import Refusal
from tests.clause.support import adopted, opening, worksheet
from tests.support import adjustment, collection, cost, party, sales, setting, withdrawal

TEXT = """
title = "Invented"
filing = { effective = 1 }
bill = { lines = ["charge"] }
[inputs]
fuel = { event = "cost", accounts = ["501"], label = "Fuel <b>burnt</b>", cite = "Sheet 4" }
kwh = { event = "sales", per = "party" }
billed = { event = "collection", component = "pca", per = "party", otherwise = "charge" }
[lines]
charge = { per = "party", formula = "ROUND(kwh * pca, 2)" }
recovered = { formula = "TOTAL(billed)" }
[banks]
balance = { adds = ["fuel"], subtracts = ["recovered"] }
[rates]
pca = { formula = "ROUND(50% * balance / TOTAL(kwh), 5)", unit = "$/kWh" }
"""


def month_of(month, *parties, fuel=100):
    return [
        cost(month, fuel, pool=None, account="501.1"),
        *(sales(month, 1000, p, None) for p in parties or "m"),
    ]


@pytest.fixture
def book(books):
    books.add(*opening(TEXT), party("m"), *month_of("2020-01"))
    return books


def test_after_an_amendment_old_filings_replay_and_a_bundle_verifies_elsewhere(
    book, cli, monkeypatch
):
    assert book.file("2020-01")["", "", "pca"] == Decimal("0.05")
    book.add(adopted(TEXT.replace("50%", "100%"), "2020-01"), *month_of("2020-02"))
    assert book.file("2020-02")["", "", "pca"] == Decimal("0.15")
    assert cli.figures("replay b --through 2020-01")["", "", "pca"] == Decimal("0.05")
    assert cli.figures("replay b --through 2020-01 --restated")["", "", "pca"] == Decimal("0.1")
    assert (
        "ROUND(50% * balance / TOTAL(kwh), 5)"
        in cli("explain b --through 2020-01 --figure pca").out
    )
    key = cli("keygen utility").out.strip().splitlines()[-1]
    cli("bundle b --through 2020-01 -o b.jsonl")
    Path("auditor").mkdir()
    monkeypatch.chdir("auditor")
    cli("verify --bundle ../b.jsonl --key", key)


def test_balances_stop_where_an_input_is_missing_and_say_which(book, cli):
    book.add(sales("2020-02", 1000, "m", None))
    answer = cli("balances b")
    assert "January 2020" in answer.out and "fuel is not recorded (2020-02)" in answer.err
    assert "fuel is not recorded" in cli.refused("file b --through 2020-02")
    assert worksheet(cli, "b")["2020-02", "", "balance"] is None


@pytest.mark.parametrize(
    ("was", "now", "command", "cause"),
    [
        ("TOTAL(billed)", "TOTAL(billed) + fuel / 3", "file b --through", "recovered"),
        ("ROUND(kwh * pca, 2)", "kwh * pca + fuel / 3", "bill b --month", "charge"),
    ],
)
def test_a_fraction_of_a_cent_reaches_no_bank_and_no_bill(books, cli, was, now, command, cause):
    books.add(*opening(TEXT.replace(was, now)), party("m"), *month_of("2020-01"))
    assert f"{cause} is not whole cents" in cli.refused(command, "2020-01")


def test_a_charge_in_dollars_a_month_is_trued_up(books, cli):
    text = TEXT.replace('["charge"]', '["charge", "meter"]').replace(
        "[banks]", 'meter = { per = "party", formula = "fee", unit = "$/month" }\n[banks]'
    )
    text = text.replace("[lines]", 'fee = { event = "parameter", unit = "$/month" }\n[lines]')
    books.add(*opening(text), party("m"), setting("2020-01", "fee", 5), *month_of("2020-01"))
    cli("close b --month 2020-01")
    books.add(setting("2020-01", "fee", 8), *month_of("2020-02"))
    bill = books.bill("2020-02")
    assert [bill["m", "", name] for name in ("meter", "true_up", "total")] == [8, 3, 11]


def test_a_zero_divisor_is_named_unless_the_rate_is_stipulated(books):
    books.add(*opening(TEXT), party("m"), month_of("2020-01")[0], sales("2020-01", 0, "m", None))
    with pytest.raises(Refusal, match=r"pca: the divisor .* is zero"):
        books.file("2020-01")
    books.add(setting("2020-02", "pca", "0.01"))
    assert books.file("2020-01")["", "", "pca"] == Decimal("0.01")


@pytest.mark.parametrize(
    ("event", "cause"),
    [
        (setting("2020-01", "pac", 1), "pca"),
        (collection("2020-01", 1, "other", "m", None), "component"),
        (collection("2020-01", 1, "pca", None, None), "party"),
        (adjustment("2020-01", 1, pool="balanse"), "balance"),
        (
            adopted(TEXT.replace("balance", "bank"), "2020-02"),
            "drops the bank balance, which holds $100.00",
        ),
        (adopted(TEXT.replace('"sales",', '"sales", pool = "firm",')), "unreadable"),
    ],
)
def test_what_the_clause_could_not_read_is_refused(book, cli, event, cause):
    assert cause in cli.add(event, status=2).err


def test_a_cost_in_another_account_is_kept_and_reported(book, cli):
    book.add(cost("2020-01", 7, pool=None, account="5011"))
    assert book.balances()["", "", "balance"] == 100
    assert cli.findings("balances b")["excluded_cost"] == "7.00"


def test_a_balance_brought_forward_is_in_the_bank_and_not_in_the_journal(book, cli):
    assert not book.add(adjustment("2019-12", 40)).warnings
    assert book.balances()["", "", "balance"] == 140
    assert {p["debit"] or p["credit"] for p in cli("journal b --format json").json["postings"]} == {
        "100.00"
    }


def test_parties_dates_orders_and_closes_work_as_under_any_tariff(book, cli):
    book.file("2020-01")
    Path("o.csv").write_text("party,pool,figure,value\n,,pca,0.02\n")
    cli("order b --through 2020-01 --reference D --rates o.csv")
    book.add(party("n", month="2020-02"), *month_of("2020-02", "m", "n"))
    cli("close b --month 2020-02")
    book.add(withdrawal("n", "2020-03"), sales("2020-02", 500, "m", None), *month_of("2020-03"))
    assert book.bill("2020-03") == {
        ("m", "", "charge"): 20,
        ("m", "", "true_up"): 10,
        ("m", "", "total"): 30,
    }
    assert book.balances()["", "", "balance"] == 300 - 50 - 20
    cli("verify")


def test_a_document_has_the_labels_as_text_and_the_formulas_as_written(book, cli):
    book.file("2020-01")
    cli("document b --through 2020-01 -o f.html")
    page = Path("f.html").read_text()
    assert (
        "Fuel &lt;b&gt;burnt" in page
        and "Sheet 4" in page
        and "ROUND(50% * balance / TOTAL(kwh), 5)" in page
    )


def test_adopting_the_same_text_again_records_nothing(cli):
    Path("c.toml").write_text(TEXT)
    for _ in range(2):
        said = cli("clause adopt c.toml --book b --month 2020-01").out
    assert "already" in said and len(cli.log("b")) == 2


def test_a_long_chain_over_many_years_meets_no_recursion_limit(books, cli):
    chain = "".join(f'x{n} = {{ formula = "x{n - 1} + 1" }}\n' for n in range(1, 1200))
    books.add(
        *opening(
            f'title = "T"\n[lines]\nx0 = {{ formula = "x1199[-1]", before_opening = 0 }}\n{chain}'
        )
    )
    last = months.add("2020-01", 23)
    assert worksheet(cli, f"b --from {last} --through {last}")[last, "", "x1199"] == 1199 * 25


def test_a_rate_that_is_renamed_away_is_warned_of(book, cli):
    book.file("2020-01")
    renamed = TEXT.replace("* pca", "* fca").replace("\npca", "\nfca")
    assert "pca was in force" in book.add(adopted(renamed, "2020-02")).warnings[0]
    book.add(*month_of("2020-02"))
    assert "rate_dropped" in cli.findings("close b --month 2020-02 --draft")


def test_a_later_texts_bank_takes_no_adjustment_that_the_journal_would_miss(book, cli):
    book.add(adopted(TEXT.replace("[rates]", "leaks = {}\n[rates]"), "2020-03"))
    assert "later text" in cli.add(adjustment("2020-02", 5, pool="leaks"), status=2).err


def test_a_text_for_a_mistyped_year_and_a_mistyped_account_are_warned_of_at_once(book):
    assert "governs no month" in book.add(adopted(TEXT + "#", "2019-08")).warnings[0]
    assert "excluded" in book.add(cost("2020-01", 7, pool=None, account="510")).warnings[0]


def test_a_party_that_lacks_a_rate_that_others_have_is_named_until_it_has_one(books, cli):
    text = TEXT.replace("pca = { formula", 'pca = { per = "party", formula')
    books.add(*opening(text), party("m"), party("n"), *month_of("2020-01", "m", "n"))

    def named():
        found = cli("balances b --format json").json["findings"]
        return [each["party"] for each in found if each["code"] == "no_rates"]

    books.add(setting("2020-01", "pca", "0.02", "m"))
    assert named() == ["n"]
    books.add(setting("2020-01", "pca", "0.02", "n"))
    assert named() == []


def test_lines_that_sum_one_name_each_get_their_own_window_party_and_month(books, cli):
    sums = {"a": "SUM(kwh[-1:0])", "b": "SUM(kwh[-2:0])", "c": "YTD(kwh)", "d": "SUM(kwh)"}
    sums |= {"e": "SUM(kwh[-1:0])", "f": "TOTAL(SUM(kwh[-1:0]))"}
    text = 'title = "Invented"\ninputs.kwh = { event = "sales", per = "party" }\n' + "".join(
        f'lines.{name} = {{ per = "party", formula = "{each}" }}\n' for name, each in sums.items()
    )
    span = months.span("2020-01", "2020-04")
    books.add(*opening(text), party("m"), party("n"))
    for who, kwh in (("m", 1), ("n", 2)):
        books.add(*(sales(month, kwh * 10**n, who, None) for n, month in enumerate(span)))
    sheet = worksheet(cli, "b")
    assert [sheet["2020-04", "n", name] for name in sums] == [2200, 2220, 2222, 2000, 2200, 3300]
