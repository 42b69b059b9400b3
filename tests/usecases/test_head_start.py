"""A filing that takes over months already worked out is the same as one computed afresh."""

from random import Random

import pytest

from costbank.usecases.auditing.verify import verify
from costbank.usecases.filing import closing, filings, orders
from costbank.usecases.filing.one_pass import OnePass
from costbank.usecases.filing.records import recorded_docket
from costbank.usecases.filing.replay import as_filed
from costbank_events import months
from costbank_events.errors import Incomplete
from costbank_ledger.log import Log
from costbank_projections.refold import refolding
from costbank_tariffs.aepco.banks import Banks
from costbank_tariffs.clause.values import Values
from costbank_tariffs.figures import walk
from costbank_tariffs.stored import Accounts
from tests.clause.support import adopted, opening
from tests.support import (
    SEEDS,
    adjustment,
    aepco,
    aepco_months,
    cost,
    party,
    reversal,
    sales,
    setting,
    withdrawal,
)

TEXT = """
title = "Invented"
filing.effective = 1
inputs.cost = { event = "cost", per = "party", otherwise = "0" }
inputs.kwh = { event = "sales", per = "party", otherwise = "0" }
inputs.yearly = { event = "parameter" }
lines.charge = { per = "party", formula = "ROUND(kwh * rate, 2)" }
lines.interest = { per = "party", formula = "ROUND(balance[-1] * yearly[1] / 12, 2)" }
lines.peak = { per = "party", formula = "MAX(peak[-2], balance)", before_opening = 0 }
banks.balance = { per = "party", adds = ["cost", "interest"], subtracts = ["charge"] }
rates.rate = { per = "party", formula = "ROUND(AVERAGE(peak[-3:0]) / 9000, 5)", unit = "$/kWh" }
bill.lines = ["charge"]
"""
ACCOUNTS = Accounts("182.3", "557", "557.9")


def contents(statement):
    """Its findings, and every figure that it rests on."""
    figures = sorted({(f.place, f.name, f.value) for f in walk(statement.figures)})
    return statement.lines(), statement.findings, figures


def assert_one_pass_gives_what_replays_do(ledger):
    log, one_pass = Log(ledger, "b"), OnePass()
    with refolding(log) as shared:
        for filing in recorded_docket(log, log.size()).revisions:
            carried = as_filed(shared, filing, one_pass)[1]
            with refolding(log) as own:
                afresh = as_filed(own, filing)[1]
                assert (carried.lines(), carried.findings) == (afresh.lines(), afresh.findings)


def clause_book(books, last):
    books.add(*opening(TEXT), party("m"), setting("2020-01", "yearly", "0.06"))
    for month in months.span("2020-01", last):
        books.add(cost(month, 400, "m", None), sales(month, 1000, "m", None))


@pytest.mark.parametrize("seed", range(2 * len(SEEDS)))
@pytest.mark.slow
def test_a_clause_is_filed_the_same_whatever_reaches_back(books, seed):
    random, ledger, late, parties = Random(seed), books.ledger, [], ["m"]
    clause_book(books, "2019-12")
    for month in months.span("2020-01", "2021-06"):
        for who in parties:
            amount = random.randrange(900)
            books.add(cost(month, amount, who, None), sales(month, 1000, who, None))
        for trouble in random.sample(range(8), 2):
            past, who = random.choice(months.span("2020-01", month)), random.choice(parties)
            filed = books.view().book.filings
            if trouble < 3:
                late.append(
                    (
                        cost(past, 77, who, None),
                        adjustment(past, 55, who),
                        setting(past, "yearly", f"0.0{random.randrange(10)}"),
                    )[trouble]
                )
                books.add(late[-1])
            elif trouble == 3 and late:
                books.add(reversal(late.pop(random.randrange(len(late)))))
            elif trouble == 4 and filed:
                filing = random.choice(filed)
                rates = [filing.lines["m", "", "rate"]._replace(value=f"0.{random.randrange(9)}")]
                orders.order(ledger, "b", orders.Decision(filing.through, month, rates=rates))
            elif trouble == 5:
                parties.append(f"p{month}")
                books.add(party(parties[-1], month=past))
            elif trouble == 6 and who != "m":
                parties.remove(who)
                books.add(withdrawal(who, month))
            elif trouble == 7:
                books.add(adopted(TEXT.replace("/ 12", f"/ {random.randint(10, 14)}"), past))
        draft = filings.draft(books.view(), filings.Request(month))[1]
        book = books.view().book
        assert contents(draft) == contents(book.traits.filing(book, month))
        books.file(month)
        if random.random() < 0.4:
            closing.close(ledger, "b", closing.Request(month, ACCOUNTS))
    assert_one_pass_gives_what_replays_do(ledger)
    assert verify(ledger, "b").faults == []


def test_aepco_is_filed_the_same_after_a_late_cost_and_after_its_reversal(books):
    books.add(*aepco("m"), *aepco_months("2019-07", "2021-12"))
    late = cost("2020-02", 5000, "m")
    for through, event in (("2020-06", None), ("2020-12", late), ("2021-06", reversal(late))):
        books.add(*filter(None, [event]))
        books.file(through)
    assert_one_pass_gives_what_replays_do(books.ledger)


def counted(monkeypatch, kind, method):
    calls, real = [], getattr(kind, method)
    monkeypatch.setattr(kind, method, lambda *args: calls.append(1) or real(*args))
    return calls


def test_verify_works_out_each_month_of_a_clause_a_few_times(books, monkeypatch):
    clause_book(books, "2021-12")
    for month in months.span("2020-01", "2021-12"):
        books.file(month)
    calls = counted(monkeypatch, Values, "_bank")
    assert verify(books.ledger, "b").faults == []
    assert len(calls) < 5 * 24


def test_verify_works_out_each_month_of_aepco_a_few_times(books, monkeypatch):
    books.add(*aepco("m"), *aepco_months("2019-07", "2023-12"))
    for through in months.span("2020-01", "2023-12")[5::6]:
        books.file(through)
    calls = counted(monkeypatch, Banks, "move")
    assert verify(books.ledger, "b").faults == []
    assert len(calls) < 3 * 48


def test_neither_a_filing_nor_verify_starts_from_the_ledgers_kept_balances(books):
    clause_book(books, "2020-03")
    books.file("2020-02")
    right = books.draft("2020-03").lines
    with books.ledger.writing():
        books.ledger.conn.execute(
            "UPDATE bank_months SET carried = replace(carried, '\"802\"', '\"999\"')"
        )
    assert books.draft("2020-03").lines != right
    assert filings.file(books.ledger, "b", filings.Request("2020-03")).lines == right
    faults = verify(books.ledger, "b").faults
    assert faults and all("the projection bank_" in each for each in faults)


def test_a_draft_names_every_cause_of_a_value_that_has_long_been_missing(books):
    text = TEXT.replace("MAX(peak[-2], balance)", "peak[-1] + extra")
    text += 'inputs.extra = { event = "parameter", monthly = true }'
    books.add(*opening(text), party("m"), setting("2020-01", "yearly", "0.06"))
    books.add(*(sales(month, 1000, "m", None) for month in months.span("2020-01", "2020-04")))
    with pytest.raises(Incomplete, match="2020-01, 2020-02, 2020-03, 2020-04"):
        books.draft("2020-04")
