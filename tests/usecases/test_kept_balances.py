"""The stored balances, the SQL views over them, and answers to "what if"."""

import runpy
import sqlite3
from contextlib import closing
from decimal import Decimal
from pathlib import Path
from random import Random

import pandas
import pytest

from costbank import Client
from costbank.demo import DEMOS
from costbank.usecases.auditing.verify import verify
from costbank.usecases.recording.intake import intake
from costbank_events import Refusal, months
from costbank_events.event import check
from costbank_projections.read import keep_balances
from costbank_tariffs import registry
from costbank_tariffs.aepco import Aepco
from tests.support import (
    DATA,
    SEEDS,
    adjustment,
    aepco,
    aepco_months,
    cost,
    envelope,
    party,
    reversal,
    sales,
    withdrawal,
)
from tests.years import utilities


def sql(query, *args):
    with closing(sqlite3.connect("costbank.db")) as db:
        return db.execute(query, args).fetchall()


def add_without_keeping(books, *events):
    with intake(books.ledger, keep=False) as session:
        session.offer([(check(each), None) for each in events])


def outcome(work):
    try:
        return work()
    except Refusal as refusal:
        return str(refusal)


# With fewer than three seeds some kinds of filing and collection are never reached.
@pytest.mark.parametrize("seed", range(max(3, len(SEEDS))))
@pytest.mark.parametrize(
    "utility", [utilities.Aepco, utilities.Empire, utilities.AzIsa, utilities.Srp]
)
@pytest.mark.slow
def test_kept_balances_equal_recomputed_ones_after_any_order_of_events(books, utility, seed):
    random, span = Random(seed), months.span("2020-01", "2021-02")
    utility = utility(random)
    books.add(*utility.opening())
    everyone = [*utility.staying, *utility.leaving]
    events = [event for month in span for event in utility.month(month, everyone, {"x", "y"})]
    for make in (utility.late, utility.adjustment) * 6:
        events.append(make(random.choice(everyone[1:]), random.choice(span)))
    events += [withdrawal(who, random.choice(span)) for who in utility.leaving]
    random.shuffle(events)
    events += map(reversal, random.sample(events, 8))
    cuts = sorted(random.sample(range(1, len(events)), 14))
    for start, end in zip([0, *cuts], [*cuts, len(events)], strict=True):
        add_without_keeping(books, *events[start:end])
        if random.random() < 0.2:
            query = books.view()
            outcome(lambda: books.file(query.tariff.next_period(query.book)))  # noqa: B023
        if random.random() < 0.5:
            keep_balances(books.view().log)
        # At the head, where the kept months may be behind; and earlier, where they are ahead.
        for as_of in ("", random.randint(books.view().position // 2, books.view().position)):
            query = books.view(as_of)
            kept = outcome(lambda: [m.lines for m in query.bank_months(span[0], span[-1])])  # noqa: B023
            anew = outcome(lambda: [s.lines() for s in query.tariff.balances(query.book, span[-1])])  # noqa: B023
            assert kept == anew
        assert not verify(books.ledger, "b").faults


def test_only_the_months_from_the_earliest_one_touched_are_computed(books, monkeypatch):
    books.add(*aepco("m"), *aepco_months("2020-01", "2020-12"))
    computed, real = [], Aepco.month
    monkeypatch.setattr(Aepco, "month", lambda *args: computed.append(args[2]) or real(*args))
    books.add(cost("2020-10", 5, "m"), party("n", month="2020-12"))
    assert books.balances()["m", "base", "balance"] == 1205
    books.balances("2020-03", as_of=20 + 15)
    assert computed == ["2020-10", "2020-11", "2020-12"]


@pytest.mark.parametrize("book", DEMOS)
def test_a_plain_sum_of_the_view_is_the_books_balance(filed, book):
    answer = filed(f"balances {book} --format json").json
    banks = ("lifetime_balance",) if book == "empire" else ("balance", "unapportioned")
    banks = ("BBA", "OBA", "FBA") if book == "aepco-clause" else banks
    whole = sum(
        Decimal(f["value"]) for f in answer["figures"] if f["figure"] in banks and not f["is_sum"]
    )
    query = "SELECT coalesce(sum(cents), 0) FROM balances WHERE book = ? AND month = ?"
    assert sql(query, book, answer["month"]) == [(whole * 100,)]
    assert whole or book == "srp"


def test_the_views_are_current_when_a_command_returns(filed):
    mec = "book = 'aepco' AND party = 'mec' AND pool = 'base'"
    filed.add(cost("2014-02", "1200.01", "mec", book="aepco", id="late"))
    balance = sql(f"SELECT cents, position FROM balances WHERE {mec} AND month = '2014-06'")
    assert balance == [(-67267842 + 120001, 360)]
    assert sql("SELECT cents, amount, late, month FROM event_fields WHERE id = 'late'") == [
        (120001, "1200.01", 1, "2014-02")
    ]
    rate = f"SELECT min(month) FROM rates WHERE {mec} AND value = '-112113.07'"
    assert sql(rate) == [("2014-10",)]
    filed("order aepco --through 2014-06 --reference D --in-force-from 2015-01")
    assert sql(rate) == [("2015-01",)]
    stands = f"SELECT stands FROM filed_figures WHERE {mec} AND value = '-112113.07'"
    assert sql(stands) == [(1,)]
    filed("withdraw aepco --through 2014-06 --reason x")
    assert (sql(rate), sql(stands)) == ([(None,)], [(0,)])
    filed("verify")


def test_a_balance_past_64_bits_is_kept_exactly(books):
    books.add(*aepco("m"), *(adjustment("2020-01", 10**15 - 1, "m", "base") for _ in range(100)))
    assert sql("SELECT cents FROM balances WHERE pool = 'base'") == [(str((10**15 - 1) * 10**4),)]


@pytest.mark.parametrize(
    "change",
    [
        "UPDATE bank_balances SET cents = cents + 1 WHERE month = '2014-02'",
        "UPDATE bank_months SET statement = replace(statement, '672678.42', '672687.42')",
        "UPDATE bank_months SET carried = '[]'",
        "UPDATE bank_rates SET value = '1'",
        "DELETE FROM bank_months WHERE month = '2014-03'",
        "DELETE FROM bank_progress",
        "UPDATE bank_progress SET position = 300 WHERE book = 'aepco'",
        "DROP VIEW balances; CREATE VIEW balances AS SELECT 1",
    ],
)
def test_verify_checks_the_kept_balances_and_rebuild_mends_them(filed, change):
    before = filed.figures("balances aepco")
    with closing(sqlite3.connect("costbank.db")) as db:
        db.executescript(change)
    assert "costbank rebuild" in filed("verify aepco", status=1).err
    assert (
        filed.figures("replay aepco --through 2014-06")["mec", "base", "balance"]
        == before["mec", "base", "balance"]
    )
    filed("rebuild")
    filed("verify aepco")
    assert filed.figures("balances aepco") == before


def test_balances_and_history_take_a_party_and_a_pool(filed):
    only = filed.figures("balances aepco --party mec --pool base")
    assert {key[:2] for key in only} == {("mec", "base")}
    history = filed("history aepco --party mec --pool base --from 2014-05 --format json").json
    assert [f["value"] for f in history["figures"] if f["figure"] == "balance"][1:] == [
        "-672678.42"
    ]
    assert "(672,678.42)" in filed("history aepco --party mec").out
    assert "nearest known is 'base'" in filed.refused("balances aepco --pool bsae")


@pytest.mark.parametrize("role", ["", "mirror"])
def test_what_if_answers_as_an_import_would_and_records_nothing(books, cli, role):
    books.add(*aepco("m"), *aepco_months("2020-01", "2020-09"))
    rows = [
        f"{e['type']},b,{d['month']},m,{d['pool']},{d.get('amount', '')},{d.get('kwh', '')}\n"
        for e in aepco_months("2020-10", "2020-12")
        for d in [e["data"]]
    ]
    Path("plan.csv").write_text("".join(["type,book,month,party,pool,amount,kwh\n", *rows]))
    books.ledger.set_state("role", role)
    before = list(books.ledger.conn.iterdump())
    questions = ("balances b", "bill b --month 2020-12", "file b --through 2020-12 --draft")
    supposed = [cli.figures(question, "--with plan.csv") for question in questions]
    assert "What if: with 15 events from plan.csv" in cli("balances b --with plan.csv").out
    assert cli("balances b --with plan.csv --format json").json["position"] == books.view().position
    assert "only a --draft" in cli.refused("file b --through 2020-12 --with plan.csv")
    assert list(books.ledger.conn.iterdump()) == before
    books.ledger.set_state("role", "")
    cli("import plan.csv")
    assert [cli.figures(question) for question in questions] == supposed


def test_the_client_gives_decimals_that_go_into_a_data_frame(filed):
    with Client("costbank.db") as client:
        frame = pandas.DataFrame(client.balances("aepco", pool="base"))
        assert client.filings("aepco")[-1].rates_from == "2014-10"
        with pytest.raises(Refusal, match="nearest known is 'aepco'"):
            client.history("aepko")
    single = frame[frame.figure.isin(["balance", "unapportioned"]) & ~frame.is_sum]
    query = "SELECT sum(cents) FROM balances WHERE month = '2014-06' AND pool = 'base'"
    assert [(single.value.sum() * 100,)] == sql(query) and type(single.value.sum()) is Decimal


def test_a_tariff_written_for_the_first_release_still_works(cli, monkeypatch):
    rider = runpy.run_path(str(DATA / "format-1-untidy" / "rider.py"))["Rider"]()
    monkeypatch.setattr(registry, "TARIFFS", [rider])
    cli.add(envelope("book.opened", tariff="rider", month="2020-01"), party("m"))
    for month in ("2020-01", "2020-02"):
        cli.add(cost(month, 30, pool=None), sales(month, 1000, "m", None))
        cli("file b --through", month)
    assert cli.figures("balances b")["m", "", "balance"] == 60
    assert sql("SELECT cents FROM balances") == [(3000,), (6000,)]
    cli("verify")
