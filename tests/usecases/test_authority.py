"""Every rate names what is behind it, and an order gives way only to a filer. All is invented."""

import json
from decimal import Decimal
from types import SimpleNamespace

import pytest

from costbank.usecases.filing import approvals
from costbank.usecases.recording import messages
from costbank.usecases.recording.intake import intake
from costbank_events.errors import Forbidden
from costbank_events.event import check
from tests.support import aepco, aepco_months, cost, reversal, setting
from tests.usecases.test_collected import QUARTERLY, TOTAL, ordering, rider


@pytest.fixture
def quarter(books):
    """The first quarter is filed, at 3 cents from May."""
    books.add(*rider("2024-07", QUARTERLY, dear=3))
    books.file("2024-03")
    return books


@pytest.fixture
def ordered(quarter, cli):
    """An order has cut that to 2 cents."""
    cli(ordering("0.02", "2024-03"))
    return quarter


def send(books, cli, sender, *events):
    """Over Kafka, or with a token of that role. Gives the outcome."""
    if sender == "kafka":
        first = books.view().position
        records = [
            SimpleNamespace(partition=0, offset=n, key=b"b", value=text.encode(), headers=())
            for n, text in enumerate(map(json.dumps, events), first)
        ]
        received = messages.receive(books.ledger, "t", "", records)
        assert not received.rejected
        return received.outcome
    cli("tokens create", sender, "--role", sender, status=None)
    with intake(books.ledger, by=f"token:{sender}") as session:
        session.offer([(check(each), None) for each in events])
    return session.outcome


def authority(cli, month):
    (rate,) = cli("rates b --format json --month", month).json["figures"]
    return Decimal(rate["value"]), rate["authority"], rate["event"]


def waiting(cli):
    return [each["event"] for each in cli("approvals list b --format json").json["waiting"]]


def test_each_rate_names_its_filing_order_or_setting(quarter, cli):
    filed = quarter.view().position
    assert authority(cli, "2024-04") == (0, "none", None)
    assert authority(cli, "2024-05") == (Decimal("0.03"), "filing", filed)
    cli(ordering("0.02", "2024-03", "Decision-7"))
    quarter.add(setting("2024-06", "pca", "0.05"))
    assert authority(cli, "2024-05") == (Decimal("0.02"), "order", filed + 1)
    assert authority(cli, "2024-06") == (Decimal("0.05"), "setting", filed + 2)
    assert f"Decision-7 (event {filed + 1})" in cli("rates b --month 2024-05").out


@pytest.mark.parametrize("book", ["aepco", "empire", "srp"])
def test_every_filed_rate_of_a_demo_has_an_authority(filed, cli, book):
    start = cli("filings", book, "--format json").json["filings"][-1]["rates_from"]
    rates = cli("rates", book, "--format json --month", start).json["figures"]
    assert "filing" in {each["authority"] for each in rates} <= {"filing", "setting"}


@pytest.mark.parametrize("sender", ["kafka", "producer", "preparer"])
def test_a_setting_that_would_displace_an_ordered_rate_is_stored_and_waits(ordered, cli, sender):
    outcome = send(
        ordered, cli, sender, cost("2024-05", 1, pool=None), setting("2024-05", "pca", 1)
    )
    position = outcome.positions["b"]
    assert outcome.accepted == 2 and waiting(cli) == [position]
    assert f"approvals confirm b --position {position}" in " ".join(outcome.warnings)
    for command in ("rates", "bill", "close --draft"):
        assert "setting_waits" in cli.findings(command, "b --month 2024-05")
    assert ordered.bill("2024-05")[TOTAL] == 20_000
    cli("rebuild")
    assert ordered.bill("2024-05")[TOTAL] == 20_000
    cli("verify")


def test_a_filers_setting_holds_at_once(ordered, cli):
    send(ordered, cli, "filer", setting("2024-05", "pca", "0.05"))
    assert ordered.bill("2024-05")[TOTAL] == 50_000 and waiting(cli) == []


def test_a_setting_that_displaces_no_order_holds_at_once(quarter, cli):
    send(quarter, cli, "kafka", setting("2024-06", "pca", "0.05"))
    assert quarter.bill("2024-06")[TOTAL] == 50_000
    cli(ordering("0.02", "2024-03"))
    send(quarter, cli, "kafka", setting("2024-04", "pca", "0.04"))
    assert [quarter.bill(month)[TOTAL] for month in ("2024-04", "2024-05")] == [40_000, 20_000]
    assert waiting(cli) == []


def test_a_setting_waits_while_an_order_suspends_the_rates(quarter, cli):
    cli("order b --through 2024-03 --reference A --suspend")
    send(quarter, cli, "kafka", setting("2024-05", "pca", "0.03"))
    assert quarter.bill("2024-05")[TOTAL] == 0


def test_a_built_in_tariffs_ordered_rate_is_guarded_too(books, cli):
    books.add(*aepco("m", month="2019-07"), *aepco_months("2019-07", "2020-10"))
    books.file("2020-06")
    cli("order b --through 2020-06 --reference A")
    before = books.bill("2020-10")
    send(books, cli, "kafka", setting("2020-10", "adjustor", "0.5", "m", "base"))
    assert books.bill("2020-10") == before and len(waiting(cli)) == 1


def test_a_held_setting_counts_once_a_filer_confirms_it(ordered, cli):
    held = send(ordered, cli, "preparer", setting("2024-05", "pca", "0.05")).positions["b"]
    with pytest.raises(Forbidden):
        approvals.confirm(ordered.ledger, "b", held, "token:preparer")
    assert "no setting that waits" in cli.refused("approvals confirm b --position", held - 1)
    cli("approvals confirm b --position", held)
    assert authority(cli, "2024-05") == (Decimal("0.05"), "setting", held + 1)
    assert ordered.bill("2024-05")[TOTAL] == 50_000 and waiting(cli) == []
    assert cli.figures("bill b --month 2024-05 --as-of", held)[TOTAL] == 20_000
    assert "no setting that waits" in cli.refused("approvals confirm b --position", held)
    cli("verify")


def test_a_held_setting_that_is_reversed_never_counts(ordered, cli):
    held = send(ordered, cli, "kafka", sent := setting("2024-05", "pca", "0.05")).positions["b"]
    assert send(ordered, cli, "kafka", sent).duplicates == 1
    ordered.add(reversal(sent))
    assert waiting(cli) == [] and "setting_waits" not in cli.findings("bill b --month 2024-05")
    assert "no setting that waits" in cli.refused("approvals confirm b --position", held)
    assert ordered.bill("2024-05")[TOTAL] == 20_000
    cli("verify")


@pytest.mark.parametrize("month", ["2024-05", "2024-07"])
def test_an_approval_ends_the_rates_set_by_hand_in_its_months(quarter, cli, month):
    quarter.add(setting(month, "pca", "0.05"))
    assert quarter.bill("2024-07")[TOTAL] == 50_000
    assert "setting_ended" in cli.findings("order b --through 2024-03 --reference A")
    assert quarter.bill(month)[TOTAL] == quarter.bill("2024-07")[TOTAL] == 30_000
    assert authority(cli, month)[1] == "order"
    cli("verify")


def test_an_order_that_starts_later_names_the_setting_that_holds_until_then(quarter, cli):
    position = quarter.add(setting("2024-05", "pca", "0.05")).positions["b"]
    told = cli("order b --through 2024-03 --reference A --in-force-from 2024-07").err
    assert f"0.05 (event {position}), and stays in force until 2024-07" in told
    assert [quarter.bill(month)[TOTAL] for month in ("2024-06", "2024-07")] == [50_000, 30_000]


def test_an_order_names_a_setting_for_after_the_next_filing_is_due(quarter, cli):
    position = quarter.add(setting("2024-08", "pca", "0.05")).positions["b"]
    told = cli("order b --through 2024-03 --reference A").err
    assert f"(event {position}), and stays in force from its month" in told
    assert [authority(cli, month)[1] for month in ("2024-07", "2024-08")] == ["order", "setting"]
