from decimal import Decimal

import pytest

from costbank_events.errors import Conflict, NotFound, Refusal
from costbank_projections import fold, refold
from tests.support import (
    aepco,
    aepco_months,
    collection,
    cost,
    envelope,
    party,
    reversal,
    sales,
    setting,
)

BALANCE = ("m", "base", "balance")


@pytest.fixture
def books(books):
    books.add(*aepco("m"))
    return books


def test_the_same_data_again_is_a_duplicate_whatever_its_spelling_or_time(books):
    books.add(cost("2020-01", "12.50", "m", id="x"))
    again = cost("2020-01", "12.5", "m", id="x", kind="actual") | {"time": "2020-02-01T00:00:00Z"}
    outcome = books.add(again, again)
    assert (outcome.accepted, outcome.duplicates) == (0, 2)
    assert books.balances()[BALANCE] == Decimal("12.50")


def test_other_data_under_the_same_identity_is_refused_by_field(books):
    books.add(cost("2020-01", "12.50", "m", id="x"))
    with pytest.raises(Conflict, match=r"amount was '12\.50' and is now '13\.00'"):
        books.add(cost("2020-01", 13, "m", id="x"))
    with pytest.raises(Conflict, match="kind was 'actual' and is now 'correction'"):
        books.add(cost("2020-01", "12.50", "m", id="x", kind="correction"))


def test_an_id_is_its_sources_own(books):
    books.add(cost("2020-01", 1, "m", id="x"), cost("2020-01", 2, "m", id="x", source="other"))
    assert books.balances()[BALANCE] == 3


@pytest.mark.parametrize(
    ("event", "cause"),
    [
        (cost("2020-01", 1, "m", book="bb"), "unknown book 'bb'; the nearest known is 'b'"),
        (cost("2020-01", 1, "mm"), "unknown party 'mm'; the nearest known is 'm'"),
        (cost("2020-01", 1, "m", "bse"), "unknown pool 'bse'; the nearest known is 'base'"),
        (
            setting("2020-01", "bass", 1, "m", "base"),
            "parameter 'bass'; the nearest known is 'base'",
        ),
        (setting("2020-01", "base", "high", "m", "base"), "must be a number"),
        (setting("2020-01", "base", "1.005", "m", "fixed"), "whole cents"),
        (setting("2020-01", "base", 1, "m"), "needs a pool"),
        (sales("2020-01", 1, "m", "fixed"), "unknown pool 'fixed'"),
        (collection("2020-01", 1, "bank"), "needs a party"),
        (collection("2020-01", 1, "banks", "m"), "unknown component 'banks'"),
        (party("M"), "already registered"),
        (party("n", "nobody"), "unknown group"),
        (envelope("book.opened", tariff="aepco-ppfac", month="2020-01"), "already open"),
        (envelope("book.opened", book="c", tariff="aepco", month="2020-01"), "'aepco-ppfac'"),
        (
            envelope("price.recorded", date="2020-01-01", pool="on_peak", price=1, volume=1),
            "has no use for",
        ),
        (envelope("event.reversed", reverses="nothing"), "is not in the book"),
    ],
)
def test_a_refused_event_is_named_and_takes_its_whole_batch_with_it(books, event, cause):
    before = books.view().position
    with pytest.raises(Refusal, match=cause):
        books.add(cost("2020-01", 5, "m"), event)
    assert books.view().position == before
    assert books.balances()[BALANCE] == 0


def test_an_event_is_reversed_once_and_a_reversal_never(books):
    books.add(first := cost("2020-01", 5, "m"), undo := reversal(first))
    with pytest.raises(Conflict, match="already reversed"):
        books.add(reversal(first))
    with pytest.raises(Refusal, match="cannot be reversed"):
        books.add(reversal(undo))
    with pytest.raises(Refusal, match="cannot be reversed"):
        books.add(member := party("n"), reversal(member))


def test_a_reversed_setting_gives_way_to_the_one_before(books):
    books.add(sales("2020-01", 100, "m"), later := setting("2020-01", "base", "0.05", "m", "base"))
    assert books.balances()[BALANCE] == -5
    position = books.view().position
    books.add(reversal(later))
    assert books.balances()[BALANCE] == -3
    assert books.balances(as_of=position)[BALANCE] == -5


def test_an_estimate_counts_until_there_is_an_actual(books):
    books.add(sales("2020-01", 100, "m", kind="estimate"))
    assert books.balances()[BALANCE] == -3
    books.add(actual := sales("2020-01", 0, "m"))
    assert books.balances()[BALANCE] == 0
    books.add(reversal(actual))
    assert books.balances()[BALANCE] == -3


def test_events_that_come_early_in_a_batch_enter_in_their_own_order(books):
    early = [setting("2020-01", "base", rate, "n", "base") for rate in ("0.01", "0.02")]
    undone = sales("2020-01", 7, "n")
    books.add(reversal(undone), *early, undone, sales("2020-01", 100, "n"), party("n"))
    books.add(setting("2020-01", "base", 0, "n", "fixed"))
    assert books.balances()["n", "base", "balance"] == -2


def test_sums_pass_64_bits_exactly(books):
    for _ in range(2):
        books.add(*(cost("2020-01", "999999999999999.99", "m") for _ in range(100)))
    assert books.balances()[BALANCE] == Decimal("199999999999999998.00")


def test_every_position_can_be_read_across_snapshots(books, monkeypatch, cli):
    monkeypatch.setattr(fold, "SNAPSHOT_EVERY", 1000)
    monkeypatch.setattr(refold, "_BLOCK", 100)
    start = books.view().position
    costs = [cost("2020-01", 1, "m") for _ in range(2100)]
    books.add(*costs, reversal(costs[0]))
    for position in (start, 999, 1000, 1001, 2000, start + 2100):
        assert books.balances(as_of=position)[BALANCE] == position - start
    assert books.balances()[BALANCE] == 2099
    assert books.ledger.value("SELECT count(DISTINCT snapshot) FROM totals") == 3
    cli("verify")


def test_a_query_as_of_a_time_sees_what_was_recorded_by_then(books):
    books.add(cost("2020-01", 1, "m"))
    view = books.view()
    books.add(cost("2020-01", 2, "m"))
    assert books.view(view.log.at(view.position)["recorded"]).position == view.position
    assert books.balances(as_of="2199-01-01")[BALANCE] == 3
    with pytest.raises(NotFound, match="first recorded"):
        books.view("2001-01-01T00:00:00+02:00")
    with pytest.raises(NotFound, match="has positions 1 to"):
        books.view(9999)


def test_only_an_event_for_a_filed_month_is_marked_late(books):
    books.add(*(year := aepco_months("2020-01", "2020-12")))
    books.file("2020-12")
    assert books.add(cost("2021-01", 1, "m")).late == 0
    assert books.add(cost("2020-12", 1, "m"), reversal(year[0])).late == 2
