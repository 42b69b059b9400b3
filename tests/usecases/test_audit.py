import csv
import json
import re
from decimal import Decimal
from fractions import Fraction
from pathlib import Path

import pytest

from costbank.demo import DEMOS
from costbank.usecases.auditing.formula import worked_numbers
from costbank.usecases.filing import approvals, filings
from costbank_events import months
from costbank_ledger import writer
from costbank_tariffs.figures import KW, Place, constant, rounded
from tests.support import (
    AS_FILED,
    POOLS,
    aepco,
    aepco_months,
    collection,
    cost,
    demand,
    envelope,
    reversal,
    sales,
    setting,
)

REAL_AUDIT = "audit aepco --through 2014-06"


def findings(cli, command="audit b --through 2020-12"):
    """Apart from the note that every filing here earns, since one person makes it."""
    found = cli(command, "--format json").json["findings"]
    return [(f["code"], f["amount"]) for f in found if f["code"] != "one_person"]


def test_the_real_filings_four_changed_bases_come_first(filed):
    found = filed(REAL_AUDIT, "--format json").json["findings"]
    assert [(f["code"], f["party"], f["pool"], f["amount"]) for f in found[:4]] == [
        ("base_differs", "trico", "fixed", "250369.00"),
        ("base_differs", "carm", "fixed", "8277.00"),
        ("base_differs", "carm", "other", "46.28"),
        ("base_differs", "trico", "other", "26.26"),
    ]
    assert {f["code"] for f in found} >= {
        "negative_unit_cost",
        "pro_forma",
        "past_due",
        "accrued_revenue",
    }
    assert "$250,369.00 a month" in " ".join(filed(REAL_AUDIT).out.split())


def test_the_printed_filing_differs_by_rounding_only(filed):
    differences = filed(REAL_AUDIT, "--format json --against", AS_FILED).json["differences"]
    assert {each["status"] for each in differences} == {"rounding"}
    assert max(abs(Decimal(each["difference"])) for each in differences) == Decimal("0.06")


@pytest.mark.parametrize(
    ("old", "new", "figure"),
    [
        ("-112113.07", "-121113.07", "bank_charge"),
        ("0.02806", "0.02860", "unit_cost"),
        ("mec,base,kwh", "mec,base,mwh", "mwh"),
    ],
)
def test_a_wrong_printed_figure_exits_1_and_is_named(filed, old, new, figure):
    Path("printed.csv").write_text(AS_FILED.read_text().replace(old, new))
    differences = filed(REAL_AUDIT, "--format json --against printed.csv", status=1).json[
        "differences"
    ]
    assert [(d["party"], d["figure"]) for d in differences if d["status"] == "differs"] == [
        ("mec", figure)
    ]
    assert (
        figure
        in filed(REAL_AUDIT, "--against printed.csv", status=1).out.partition("Beyond rounding")[2]
    )


@pytest.fixture
def clean(books, monkeypatch):
    """A year with collections and control totals, on a clock that is not yet past its due date."""
    monkeypatch.setattr(writer, "timestamp", lambda: "2021-02-01T00:00:00.000000Z")
    billed = zip(POOLS, (300, 40, 1000), strict=True)
    collected = [
        collection(m, a, "base", "m", pool) for pool, a in billed for m in months.twelve("2020-12")
    ]
    declared = [
        envelope("total.declared", month=month, of="bank.transferred", amount=0)
        for month in months.twelve("2020-12")
    ]
    books.add(*aepco("m"), *aepco_months("2020-01", "2020-12"), *collected, *declared)
    return books


def test_a_clean_book_is_quiet(clean, cli):
    approvals.prepare(clean.ledger, "b", filings.Request("2020-12"), by="user:analyst")
    cli("approvals approve b filing")
    assert "No findings." in cli("audit b --through 2020-12").out


UNDONE = cost("2020-03", 9, "m")


@pytest.mark.parametrize(
    ("events", "expected"),
    [
        ([cost("2020-03", 11, "m"), cost("2020-03", 11, "m")], [("entered_twice", "11.00")]),
        ([cost("2020-03", 3600, "m")], [("unusual_amount", "4000.00"), ("outlier", "3600.00")]),
        (
            [sales("2020-03", 90_000, "m")],
            [("collection_differs", "-2700.00"), ("unusual_amount", None), ("outlier", None)],
        ),
        ([UNDONE, reversal(UNDONE)], [("reversed_event", "9.00")]),
        ([cost("2020-03", 8, "m", account="920")], [("excluded_cost", "8.00")]),
        (
            [cost("2020-03", -481, "m", "other", kind="pro_forma")],
            [("negative_unit_cost", "-1.00"), ("pro_forma", "-481.00")],
        ),
        ([setting("2021-04", "bank_charge", 1, "m", "base")], [("stipulated_rate", "-199.00")]),
        (
            [envelope("bank.adjusted", month="2019-12", party="m", pool="base", amount=5)],
            [("before_opening", "5.00")],
        ),
    ],
)
def test_each_finding_has_its_size(clean, cli, events, expected):
    clean.add(*events)
    clean.file("2020-12")
    assert findings(cli) == expected


def test_a_pro_forma_note_gives_the_cost_and_the_sales(clean):
    clean.add(
        cost("2020-03", 7, "m", kind="pro_forma"), sales("2020-03", 50, "m", kind="pro_forma")
    )
    (note,) = (each for each in clean.draft("2020-12").findings if each.code == "pro_forma")
    assert note.message.endswith("pro forma cost of $7.00 and sales of 50 kWh")


def test_late_events_are_found_after_the_filing_and_in_the_next(clean, cli):
    clean.file("2020-12")
    clean.add(cost("2020-05", 12, "m"), *aepco_months("2021-01", "2021-06"))
    assert findings(cli) == [("late_event", "12.00")]
    assert {("late_event", "12.00"), ("past_due", None)} <= set(
        findings(cli, "audit b --through 2021-06")
    )


def test_an_unapportioned_balance_is_found(filed):
    held = filed.figures("balances aepco --month 2013-12")["carm", "base", "unapportioned"]
    assert ("unapportioned_balance", str(held)) in findings(filed, "audit aepco --through 2013-12")


def test_an_explanation_is_short_by_default_and_reaches_the_events_on_request(filed):
    asked = "explain aepco --through 2014-06 --figure BBC --party mec"
    short = filed(asked).out
    assert "= round(BBA / 6, 2)" in short and "= round((672,678.42) / 6, 2)" in short
    assert len(short.splitlines()) < 20
    deep = filed(asked, "--depth 0").out
    assert (
        "aepco-costs-104" in deep and "Decision 74173" in deep and "filed through 2013-12" in deep
    )


@pytest.mark.parametrize("book", DEMOS)
def test_the_whole_explanation_of_every_tariff_ends_in_events_that_add_up(filed, book):
    through = DEMOS[book]["steps"][-1]["through"]
    steps = filed(
        f"explain {book} --through {through} {DEMOS[book]['explain']} --format json"
    ).json["steps"]
    leaves = [step for step in steps if step["events"] and "amount" in step["events"][0]["data"]]
    assert {number for step in steps for number in step["inputs"]} == {s["step"] for s in steps[1:]}
    assert (
        sum(step["event_count"] for step in steps) == sum(len(step["events"]) for step in steps) > 3
    )
    for step in leaves:
        assert sum(Decimal(event["data"]["amount"]) for event in step["events"]) == Decimal(
            step["value"]
        )


def test_balances_and_bills_are_explained_without_reversed_or_later_events(books, cli):
    kept, undone = cost("2020-01", 5, "m"), cost("2020-01", 7, "m")
    books.add(*aepco("m"), kept, undone, reversal(undone), sold := sales("2020-01", 100, "m"))
    position = books.view().position
    books.add(cost("2020-01", 1, "m"))

    def sources(options):
        steps = cli("explain b --month 2020-01 --party m --pool base --format json", options).json[
            "steps"
        ]
        return [event["id"] for step in steps for event in step["events"]]

    assert sources(f"--figure cost --as-of {position}") == [kept["id"]]
    assert sold["id"] in sources("--bill --figure energy_charge")


def test_a_figure_that_is_unclear_or_unknown_is_asked_about(filed):
    assert "say which party" in filed.refused("explain aepco --through 2014-06 --figure BBC")
    assert "'bank_charge'" in filed.refused("explain aepco --through 2014-06 --figure bank_chrge")


@pytest.mark.parametrize(
    ("book", "month", "figure"),
    [
        ("aepco", "2014-06", "balance"),
        ("empire", "2017-03", "lifetime_balance"),
        ("azisa", "2001-02", "balance"),
    ],
)
def test_the_journal_balances_and_moves_the_deferred_account_with_the_banks(
    filed, monkeypatch, book, month, figure
):
    monkeypatch.setenv("COSTBANK_DEFERRED_ACCOUNT", "0186.10")
    rows = list(csv.DictReader(filed("journal", book, "--month", month).out.splitlines()))
    signed = [
        (row["account"], Decimal(row["debit"] or 0) - Decimal(row["credit"] or 0)) for row in rows
    ]

    def held(when):
        found = filed.figures("balances", book, "--month", when)
        return sum(
            v
            for (who, _, name), v in found.items()
            if name == figure and who not in ("anza", "duncan", "graham")
        )

    assert sum(amount for _, amount in signed) == 0
    assert (
        sum(a for account, a in signed if account == "0186.10")
        == held(month) - held(months.add(month, -1))
        != 0
    )


def test_a_memo_stays_text_in_csv_and_on_a_terminal(filed):
    memo = "=1+1\x1b[2J"
    filed.add(cost("2014-07", -5, "mec", book="aepco", memo=memo, id="@x"))
    (row,) = csv.DictReader(filed("log aepco --after 359 --format csv").out.splitlines())
    assert (row["memo"], row["id"]) == (f"'{memo}", "'@x")
    assert "\x1b" not in filed("log aepco --after 359 --format table").out
    assert json.loads(filed("log aepco --after 359").out)["data"]["memo"] == memo


def worked_out(line):
    """A worked line's own arithmetic, as a reader with a calculator would do it."""

    def half_up(value, places):
        scaled = abs(value) * 10 ** int(places)
        return Fraction(int(scaled + Fraction(1, 2)), 10 ** int(places)) * (1 if value > 0 else -1)

    text = re.sub(r"(?<=\d),(?=\d{3})", "", line).replace("×", "*").replace("−", "-")
    text = re.sub(r"\(([\d.]+)\)", r"(-\1)", text)
    return eval(re.sub(r"([\d.]+)", r"F('\1')", text), {"F": Fraction, "round": half_up})


@pytest.mark.parametrize(
    "question",
    [
        "azisa --through 2001-02 --figure SCMP --party aps_standard",
        "srp --through 2019-04 --figure hourly --pool regulation",
        "empire --through 2017-12 --figure PCA --party residential_1ph",
        "b --month 2020-03 --bill --figure total --party x",
    ],
)
def test_each_worked_line_gives_the_result_shown(filed, question):
    peaks = [demand(f"2020-0{n}", kw, "x") for n, kw in enumerate((7000, 7000, 7001), 1)]
    large = setting("2020-01", "om_charge", 462_845, "g")
    filed.add(*aepco("g", members="xy"), *peaks, large, demand("2020-03", 5000, "y"))
    filed.add(sales("2020-03", 1, "x"))
    steps = [s for s in filed("explain", question, "--format json").json["steps"] if s["worked"]]
    assert steps
    for step in steps:
        places = len(step["value"].partition(".")[2])
        gap = abs(worked_out(step["worked"]) - Fraction(step["value"]))
        assert gap <= Fraction(1, 2 * 10**places), step


def test_a_result_on_an_exact_half_is_worked_with_fractions():
    third = Place().figure("third", constant(1) / 3, KW)
    result = Place().figure("half", rounded(third * constant("0.015")))
    assert result.text == "0.01" and worked_numbers(result) == {third: "(1 / 3)"}
