import sqlite3
from decimal import Decimal
from types import SimpleNamespace

import pytest

from costbank.usecases.filing.replay import replay
from costbank.usecases.recording import messages
from costbank_events.errors import Conflict, Incomplete, Refusal
from costbank_tariffs import registry
from costbank_tariffs.aepco import Aepco
from costbank_tariffs.figures import Place, constant
from tests.support import (
    AS_FILED,
    REAL,
    aepco,
    aepco_months,
    assert_figures,
    collection,
    cost,
    reversal,
    setting,
)

CHARGE, REVENUE = ("m", "base", "bank_charge"), ("m", "base", "bank_revenue")


@pytest.fixture
def year(books):
    books.add(*aepco("m"), *aepco_months("2020-01", "2020-12"))
    return books


def test_the_real_year_gives_the_printed_filing_in_any_order_of_files(cli):
    cli("import", *sorted(REAL))
    cli("file aepco --through 2013-12")
    assert_figures(cli.figures("file aepco --through 2014-06"), AS_FILED, "0.06")
    assert cli("import --format json", *REAL).json["accepted"] == 0


def test_a_late_cost_moves_what_is_known_now_and_not_the_filing(filed):
    replayed, balances = "replay aepco --through 2014-06", "balances aepco"
    as_filed, before = filed.figures(replayed), filed.figures(balances)
    filed.add(cost("2014-02", "1200.00", "mec", book="aepco", id="late-1"))
    key = ("mec", "base", "balance")
    assert filed.figures(replayed) == as_filed
    assert filed.figures(replayed, "--restated")[key] == as_filed[key] + 1200
    assert filed.figures(balances)[key] == before[key] + 1200
    assert filed.figures(balances, "--as-of 359") == before
    restated = filed(replayed, "--restated --format json").json
    assert [event["id"] for event in restated["late_events"]] == ["late-1"]
    moved = {f["figure"]: f["difference"] for f in restated["figures"] if Decimal(f["difference"])}
    assert moved["bank_charge"] == "200.00"
    assert "late-1" in filed(replayed, "--restated").out


def test_a_late_cost_leaves_the_filed_rates_and_reaches_the_next_filing(year):
    assert year.file("2020-12")[CHARGE] == 200
    year.add(cost("2020-06", 600, "m"), *aepco_months("2021-01", "2021-06"))
    assert year.balances("2021-04")[REVENUE] == 200
    # 18 months of 100 and the late 600, less three months of the adjustor's 100 and of 200.
    assert year.file("2021-06")["m", "base", "balance"] == 1800 + 600 - 3 * 100 - 3 * 200


def test_a_filing_lists_all_that_is_missing_and_writes_nothing(books):
    events = aepco_months("2020-01", "2020-12")
    books.add(*aepco("m"), *events, reversal(events[0]), reversal(events[-1]))
    before = books.view().position
    with pytest.raises(Incomplete) as refusal:
        books.file("2020-12")
    assert refusal.value.problems == [
        "no sales are recorded (m, base, 2020-01)",
        "no cost is recorded (m, fixed, 2020-12)",
    ]
    assert books.view().position == before
    books.add(events[0] | {"id": "again"}, cost("2020-12", 0, "m", "fixed"))
    assert books.file("2020-12")["m", "fixed", "cost"] == 11_000


def test_filings_go_in_order_once_each(year):
    year.add(*aepco_months("2021-01", "2021-12"))
    with pytest.raises(Refusal, match="runs through June or December"):
        year.file("2020-11")
    year.file("2020-12")
    for through, cause in (
        ("2020-12", "already filed"),
        ("2020-06", "in order"),
        ("2021-12", "2021-06"),
    ):
        with pytest.raises(Conflict, match=cause):
            year.file(through)
    year.file("2021-06")
    with pytest.raises(Conflict, match="only the latest"):
        year.file("2020-12", amend=True)


def test_a_draft_records_nothing(year, cli):
    position = year.view().position
    assert cli.figures("file b --through 2020-12 --draft")[CHARGE] == 200
    assert year.view().position == position


def test_an_amendment_never_reprices_a_month_that_has_sales(year, cli):
    year.file("2020-12")
    year.add(*aepco_months("2021-01", "2021-05"), cost("2020-06", 600, "m"))
    assert year.file("2020-12", amend=True)[CHARGE] == 300
    year.add(*aepco_months("2021-06", "2021-06"))
    assert [year.balances(f"2021-0{n}")[REVENUE] for n in (3, 4, 5, 6)] == [0, 200, 200, 300]
    assert [cli.figures(f"replay b --through 2020-12 --revision {n}")[CHARGE] for n in (1, 2)] == [
        200,
        300,
    ]


def test_an_order_for_the_effective_month_overrides_the_filed_rate(year):
    year.file("2020-12")
    year.add(
        setting("2021-04", "bank_charge", 50, "m", "base"), *aepco_months("2021-01", "2021-04")
    )
    assert year.balances()[REVENUE] == 50


def test_a_filing_warns_of_collections_that_may_be_only_a_part(year, cli):
    year.add(collection("2020-03", 120, "base", "m"), collection("2020-04", 300, "base", "m"))
    warnings = cli("file b --through 2020-12").err
    assert "2020-03" in warnings and "$120.00" in warnings and "2020-04" not in warnings


@pytest.mark.parametrize(
    ("key", "blocks"), [(b"b", True), (None, True), (b"typo", True), (b"c", False)]
)
def test_a_rejected_message_that_may_be_the_books_holds_up_its_filing(year, cli, key, blocks):
    opening = aepco()[0]
    year.add(opening | {"data": opening["data"] | {"book": "c"}})
    record = SimpleNamespace(partition=0, offset=0, key=key, value=b"{broken", headers=())
    messages.receive(year.ledger, "t", "", [record])
    if blocks:
        assert "rejected message 1 is unresolved" in cli.refused("file b --through 2020-12")
        cli("rebuild")
        cli("rejects retry 1", status=1)
        cli("rejects dismiss 1 --reason noise")
    cli("file b --through 2020-12")
    assert cli("rejects list --all --format json").json["rejects"][0]["value"] == "{broken"


def test_filing_and_replay_never_trust_the_projections(year):
    with sqlite3.connect("costbank.db") as other:
        other.execute("UPDATE totals SET cents = '999' WHERE cents != '0'")
    assert year.file("2020-12")[CHARGE] == 200
    year.ledger.conn.executescript("DROP TABLE totals; DROP TABLE entries")
    log = year.view().log
    assert not replay(log, log.size(), "2020-12").changes


class Changed(Aepco):
    def filing(self, book, through):
        statement = super().filing(book, through)
        statement.figures[0] = Place("m", "base").figure("cost", constant(1))
        return statement


def test_a_filing_replays_by_the_rules_that_it_was_filed_under(year, cli, monkeypatch):
    year.file("2020-12")
    monkeypatch.setattr(
        registry, "TARIFFS", [Aepco(), type("Next", (Changed,), {"rules": Aepco.rules + 1})()]
    )
    assert cli.figures("replay b --through 2020-12")["m", "base", "cost"] == 4800
    assert year.file("2020-12", amend=True)["m", "base", "cost"] == 1


def test_replay_exits_1_if_the_rules_changed_under_it(year, cli, monkeypatch):
    year.file("2020-12")
    monkeypatch.setattr(registry, "TARIFFS", [Changed()])
    assert (
        "recorded as 4800.00 and computes as 1.00"
        in cli("replay b --through 2020-12", status=1).err
    )
