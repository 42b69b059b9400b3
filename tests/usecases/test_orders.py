"""What is filed, what is ordered and what is billed. All figures here are invented."""

from decimal import Decimal
from pathlib import Path

import pytest

from tests.support import aepco, aepco_months, cost, sales, setting

ORDER = "order b --through 2020-12 --reference D-1"
AUDIT = "audit b --through 2020-12"


@pytest.fixture
def sold(books):
    """Sales run through June 2021. The filing through 2020 is due in force from April."""
    books.add(*aepco("m"), *aepco_months("2020-01", "2021-06"))
    return books


def charged(books):
    """The bank charge in the bills of March to July."""
    books.add(
        *(each | {"id": f"july-{n}"} for n, each in enumerate(aepco_months("2021-07", "2021-07")))
    )
    return [books.bill(f"2021-0{n}")["m", "base", "bank_charge"] for n in range(3, 8)]


def rates(*rows):
    Path("rates.csv").write_text("\n".join(["party,pool,figure,value", *rows]))
    return "--rates rates.csv"


def test_a_late_filing_says_what_it_reprices(sold, cli):
    for draft in ("--draft", ""):
        # Three months of the bank charge's 200 and the adjustor's 100.
        assert "rise by $900.00" in cli("file b --through 2020-12", draft).err
    assert cli.findings(AUDIT)["repriced"] == "900.00"
    assert charged(sold) == [0, 200, 200, 200, 200]


def test_a_filer_may_say_when_the_rates_were_first_billed(sold, cli):
    result = cli("file b --through 2020-12 --in-force-from 2021-06")
    assert "In force from June 2021" in result.out and "repriced" not in result.err
    assert "repriced" not in cli.findings(AUDIT)
    assert charged(sold) == [0, 0, 0, 200, 200]
    cli("verify")


@pytest.mark.parametrize(
    ("month", "cause"),
    [("2020-12", "cannot be"), ("2102-04", "three years"), ("April", "not a month")],
)
def test_a_month_in_force_that_cannot_be_is_refused(sold, cli, month, cause):
    position = sold.view().position
    assert cause in cli.refused("file b --through 2020-12 --in-force-from", month)
    assert sold.view().position == position


def test_each_order_replaces_the_one_before_and_the_filing_still_replays(sold, cli):
    filed = sold.file("2020-12")
    for decision, expected in (
        ("--suspend", [0, 0, 0, 0, 0]),
        ("--in-force-from 2021-06", [0, 0, 0, 200, 200]),
        (rates("m,base,bank_charge,150"), [0, 150, 150, 150, 150]),
        ("--rates rates.csv --in-force-from 2021-05", [0, 0, 150, 150, 150]),
        ("", [0, 200, 200, 200, 200]),
    ):
        cli(ORDER, decision)
        assert charged(sold) == expected, decision
        assert cli.figures("replay b --through 2020-12") == filed
    cli("verify")


def test_an_order_says_what_it_reprices_and_is_explained(sold, cli):
    cli("file b --through 2020-12 --in-force-from 2021-04")
    assert "fall by $150.00" in cli(ORDER, rates("M,Base,Bank charge,150.00")).err
    assert cli.findings(AUDIT)["repriced"] == "-150.00"
    explained = cli("explain b --bill --month 2021-05 --figure BBC --party m").out
    assert "[ordered]" in explained and "D-1" in explained


def test_the_next_filing_counts_what_the_order_had_billed(sold, cli):
    sold.file("2020-12")
    cli(ORDER, "--in-force-from 2021-06")
    assert sold.file("2021-06")["m", "base", "balance"] == 1800 - 100 - 200


def test_an_order_holds_over_an_earlier_setting_and_gives_way_to_a_later_one(sold, cli):
    sold.add(setting("2021-04", "bank_charge", 70, "m", "base"))
    sold.file("2020-12")
    cli(ORDER, rates("m,base,bank_charge,150"))
    sold.add(setting("2021-06", "bank_charge", 9, "m", "base"))
    assert charged(sold) == [0, 150, 150, 9, 9]


def test_delayed_rates_start_over_an_interim_setting(sold, cli):
    sold.file("2020-12")
    sold.add(setting("2021-04", "bank_charge", 70, "m", "base"))
    cli(ORDER, "--in-force-from 2021-06")
    assert charged(sold) == [0, 70, 70, 200, 200]


def test_an_amendment_does_not_lift_a_suspension(sold, cli):
    sold.file("2020-12")
    cli(ORDER, "--suspend")
    sold.add(cost("2020-06", 600, "m"))
    assert "holds over this amendment" in cli("file b --through 2020-12 --amend").err
    assert charged(sold) == [0] * 5
    cli(ORDER)
    assert charged(sold) == [0, 0, 0, 0, 300]


def test_a_suspension_does_not_bring_back_a_revision_that_never_started(books, cli):
    books.add(*aepco("m"), *aepco_months("2020-01", "2020-12"))
    books.file("2020-12")
    books.file("2020-12", amend=True)
    cli(ORDER, "--suspend")
    books.add(*aepco_months("2021-01", "2021-06"))
    assert charged(books) == [0] * 5


@pytest.mark.parametrize(
    ("book", "row", "cause"),
    [
        ("aepco", "mec,base,balance,1", "not a rate that an order can change"),
        ("aepco", "mex,base,adjustor,0.001", "nearest known is 'mec, base'"),
        ("aepco", "carm,base,bank_charge,1", "a group's sum"),
        ("aepco", "mec,fixed,adjustor,1.0005", "whole cents"),
        ("aepco", "mec,base,adjustor,0.001\nmec,base,adjustor,0.002", "twice"),
        ("aepco", "mec,base,adjustor,", "no value"),
    ],
)
def test_a_wrong_ordered_rate_is_refused_by_name(filed, book, row, cause):
    assert cause in filed.refused(f"order {book} --through 2014-06 --reference D", rates(row))
    assert len(filed.log(book)) == 359


@pytest.mark.parametrize("how", ["order", "setting"])
def test_empires_pca_follows_a_changed_r(filed, how):
    figures = filed.figures("replay empire --through 2017-12")
    r, pca = figures["", "", "recovery_factor"], figures["residential_1ph", "", "pca"]
    filed.add(sales("2018-02", 1000, "residential_1ph", None, book="empire"))
    if how == "order":
        filed("order empire --through 2017-12 --reference B-7", rates(",,recovery_factor,0.005"))
    else:
        filed.add(setting("2018-02", "recovery_factor", "0.005", book="empire"))
    bill = filed.figures("bill empire --month 2018-02 --party residential_1ph")
    assert bill["residential_1ph", "", "total"] == (pca - r + Decimal("0.005")) * 1000
    expected = figures["", "", "balance"] - (
        Decimal("0.005") * figures["", "", "estimated_kwh"]
    ).quantize(Decimal("0.01"), "ROUND_HALF_UP")
    assert filed.figures("balances empire --month 2018-01")["", "", "carryover"] == expected


def test_az_isas_charges_follow_an_ordered_ocr_and_wait_out_a_suspension(filed):
    order, figures = (
        "order azisa --through 2001-02 --reference F",
        filed.figures("replay azisa --through 2001-02"),
    )
    filed(order, rates(",,operating_cost_rate,0.02"))
    tpoc = round(figures["aps", "", "retail_load"] * Decimal("0.02"), 2)
    assert filed.figures("bill azisa --month 2001-02")["aps", "", "operating_cost"] == tpoc
    assert filed.figures("balances azisa --month 2001-02")["aps", "", "operating_cost"] == tpoc
    filed(order, "--suspend")
    assert not filed.figures("bill azisa --month 2001-02")
    assert "suspended" in filed.findings("balances azisa --month 2001-02")
    assert "prices its own month" in filed.refused(order, "--in-force-from 2001-03")


def test_a_withdrawn_filing_was_never_in_force_and_can_be_filed_again(sold, cli):
    first = sold.file("2020-12")
    sold.file("2020-12", amend=True)
    cli(ORDER, rates("m,base,bank_charge,150"))
    cli("withdraw b --through 2020-12 --reason mistake")
    assert charged(sold) == [0] * 5
    assert cli.figures("replay b --through 2020-12 --revision 1") == first
    assert cli("replay b --through 2020-12 --format json").json["status"] == "withdrawn"
    assert "was withdrawn" in cli.refused(ORDER)
    sold.add(cost("2020-06", 600, "m"))
    assert cli("file b --through 2020-12 --format json").json["revision"] == 3
    assert charged(sold) == [0, 300, 300, 300, 300]
    cli("verify")


def test_only_the_latest_filing_is_withdrawn_and_only_with_a_reason(filed):
    assert "only the latest" in filed.refused("withdraw aepco --through 2013-12 --reason x")
    assert "give a reason" in filed.refused("withdraw aepco --through 2014-06 --reason", [" "])


def test_a_study_for_a_mistyped_year_names_its_way_back(filed):
    assert "costbank withdraw srp --through 2029-04" in filed("file srp --through 2029-04").err
    assert "costbank withdraw" in filed.refused("file srp --through 2020-04")
    filed("withdraw srp --through 2029-04 --reason typo")
    assert filed("file srp --through 2020-04 --format json").json["in_force_from"] == "2020-05"


@pytest.mark.parametrize(
    ("event", "start"),
    [
        (sales("2021-09", 9000, "m"), "October 2021"),
        (sales("2021-09", 9000, "m", kind="estimate"), "July 2021"),
        (sales("2022-09", 9000, "m"), "July 2021"),
        (sales("2102-07", 9000, "m"), "July 2021"),
    ],
)
def test_draft_record_and_document_give_one_month_in_force(sold, cli, event, start):
    sold.file("2020-12")
    sold.add(event)
    cli("document b --through 2020-12 --draft --amend -o draft.html")
    for draft in ("--draft", ""):
        assert f"In force from {start}" in cli("file b --through 2020-12 --amend", draft).out
    cli("document b --through 2020-12 -o filed.html")
    for page in (Path(name).read_text() for name in ("draft.html", "filed.html")):
        assert f"in force from {start}" in page and "April 2021" not in page


def test_an_order_that_is_overtaken_or_far_from_the_filing_is_warned_of(sold, cli):
    sold.file("2020-12")
    sold.file("2021-06")
    assert "never billed" in cli(ORDER, "--in-force-from 2021-11").err
    assert "many times the filed 0.01000" in cli(ORDER, rates("m,base,adjustor,1.0")).err
    cli(ORDER, "--in-force-from 2021-06")
    cli("document b --through 2020-12 -o filing.html")
    assert "in force from June 2021. The order D-1" in Path("filing.html").read_text()


def test_an_r_that_is_put_off_past_its_year_is_not_taken_off_bal(filed):
    balance = filed.figures("replay empire --through 2017-12")["", "", "balance"]
    filed("order empire --through 2017-12 --reference B --in-force-from 2019-01")
    assert filed.figures("balances empire --month 2018-01")["", "", "carryover"] == balance


def test_suspending_an_az_isa_month_reprices_it_once(filed):
    figures = filed.figures("replay azisa --through 2001-02")
    owed = sum(v for (_, _, name), v in figures.items() if name in ("operating_cost", "repayment"))
    order = "order azisa --through 2001-02 --reference F --suspend"
    assert Decimal(filed.findings(order)["repriced"]) == -owed


def test_a_suspended_months_change_in_load_is_not_trued_up(filed):
    def true_up():
        draft = filed.figures("file azisa --through 2001-02 --amend --draft")
        return draft["sc_one", "aps", "true_up"]

    assert true_up()
    filed("order azisa --through 2001-01 --reference F --suspend")
    assert not true_up()
