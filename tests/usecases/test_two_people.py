"""One person prepares an act, and another approves it. All figures here are invented."""

import pytest

from costbank.usecases.recording import actor
from tests.support import cost, setting
from tests.usecases.test_collected import TOTAL, ordering, rider

ACTS = {
    "filing": "file b --through 2024-02",
    "order": "order b --through 2024-01 --reference A --in-force-from 2024-03",
    "withdrawal": "withdraw b --through 2024-01 --reason mistake",
    "close": "close b --month 2024-02 --expense-account 555.9",
}


@pytest.fixture
def be(monkeypatch):
    """Says whose account runs the next commands."""
    return lambda name: monkeypatch.setattr(actor, "local_user", lambda: f"user:{name}")


@pytest.fixture
def strict(books, cli, be):
    """Ann has filed January by herself, and the book then requires two people."""
    be("ann")
    books.add(*rider("2024-03"))
    books.file("2024-01")
    cli("approvals require b --people 2")
    return books


def waiting(cli):
    listed = cli("approvals list b --format json").json["waiting"]
    return [(each["kind"], each["by"]) for each in listed]


def alone(cli, through):
    found = cli("audit b --format json --through", through, status=None).json["findings"]
    return [each["message"] for each in found if each["code"] == "one_person"]


@pytest.mark.parametrize("kind", ACTS)
def test_whoever_prepared_an_act_cannot_approve_it_and_another_can(strict, cli, be, kind):
    position = strict.view().position
    assert "requires two people" in cli.refused(ACTS[kind])
    assert f"no {kind} of b waits" in cli.refused("approvals approve b", kind)
    cli(ACTS[kind], "--prepare")
    assert waiting(cli) == [(kind, "user:ann")]
    assert f"user:ann prepared this {kind}" in cli.refused("approvals approve b", kind)
    be("bob")
    assert "requires two people" in cli.refused(ACTS[kind])
    cli("approvals approve b --draft", kind)
    assert strict.view().position == position
    cli("approvals approve b", kind)
    event = cli.log("b")[-1]
    assert (event["data"]["prepared_by"], event["by"]) == ("user:ann", "user:bob")
    assert waiting(cli) == []
    cli("verify")


def test_what_is_approved_is_all_that_was_prepared(strict, cli, be):
    cli(ordering("0.02"), "--prepare")
    be("bob")
    cli("approvals approve b order")
    assert strict.bill("2024-02")[TOTAL] == 20_000
    cli(ACTS["close"], "--prepare")
    be("ann")
    assert cli("approvals approve b close --format json").json["accounts"]["expense"] == "555.9"


@pytest.mark.parametrize("kind", ["filing", "close"])
def test_figures_that_changed_since_they_were_prepared_must_be_prepared_again(
    strict, cli, be, kind
):
    cli(ACTS[kind], "--prepare")
    position = strict.add(cost("2024-02", 30_000, pool=None)).positions["b"]
    be("bob")
    assert "the figures have changed" in cli.refused("approvals approve b", kind)
    assert strict.view().position == position
    cli(ACTS[kind], "--prepare")
    assert "user:bob prepared" in cli.refused("approvals approve b", kind)
    be("ann")
    cli("approvals approve b", kind)


@pytest.mark.parametrize("kind", ["filing", "close"])
def test_an_event_that_changes_no_figure_leaves_a_preparation_good(strict, cli, be, kind):
    cli(ACTS[kind], "--prepare")
    strict.add(cost("2024-03", 1, pool=None))
    be("bob")
    cli("approvals approve b", kind)


def test_an_act_that_could_not_be_recorded_cannot_be_prepared(strict, cli):
    assert "2024-04" in cli.refused("close b --month 2024-04 --prepare")
    assert "not both" in cli.refused(ACTS["filing"], "--prepare --draft")
    assert waiting(cli) == []


def test_an_order_on_one_filing_leaves_waiting_what_was_prepared_for_another(books, cli):
    books.add(*rider("2024-02"))
    for month in ("2024-01", "2024-02"):
        books.file(month)
    cli("order b --through 2024-02 --reference B --prepare")
    cli("order b --through 2024-01 --reference A")
    assert cli("approvals approve b order --format json").json["reference"] == "B"


def test_a_filers_own_setting_over_an_order_waits_for_another_filer(strict, cli, be):
    cli(ordering("0.02"), "--prepare")
    be("bob")
    cli("approvals approve b order")
    held = strict.add(setting("2024-02", "pca", "0.05")).positions["b"]
    assert "another filer" in cli.refused("approvals confirm b --position", held)
    assert strict.bill("2024-02")[TOTAL] == 20_000
    be("ann")
    cli("approvals confirm b --position", held)
    assert strict.bill("2024-02")[TOTAL] == 50_000


def test_the_audit_notes_each_act_that_one_person_both_prepared_and_approved(books, cli, be):
    be("ann")
    books.add(*rider("2024-01"))
    cli("close b --month 2024-01")
    cli("file b --through 2024-01 --prepare")
    cli("approvals approve b filing")
    cli("order b --through 2024-01 --reference A")
    notes = alone(cli, "2024-01")
    assert len(notes) == 3 and all("user:ann" in each for each in notes)
    for act in ("this filing", "the order", "the close of 2024-01"):
        assert any(act in each for each in notes)


def test_the_audit_is_silent_on_two_people_until_the_rule_is_lifted(strict, cli, be):
    for kind in ("close", "filing"):
        be("ann")
        cli(ACTS[kind], "--prepare")
        be("bob")
        cli("approvals approve b", kind)
    assert alone(cli, "2024-02") == []
    position = strict.view().position
    for people in (2, 1, 1):
        cli("approvals require b --people", people)
    assert strict.view().position == position + 1
    (note,) = alone(cli, "2024-02")
    assert f"stopped requiring two people (event {position + 1}, by user:bob)" in note
    cli("close b --month 2024-03")
