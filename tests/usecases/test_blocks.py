"""A long book is checked in blocks, some of them by child processes, with the same verdicts."""

import sys
from pathlib import Path

import pytest

from costbank.usecases.recording.intake import intake
from costbank_events.event import check
from costbank_ledger.log import Log
from costbank_projections import parallel, refold
from costbank_projections.blocks import checked_block
from costbank_projections.progress import PROGRESS
from costbank_projections.read import open_ledger
from tests.support import aepco, cost, reversal
from tests.usecases.test_verify import EDIT, OURS, REHASH, edit, tamper


@pytest.fixture
def own_blocks(monkeypatch):
    """Makes the demo a long book. Gives the spans that this process checks itself."""
    spans = []
    monkeypatch.setattr(refold, "_BLOCK", 20)
    monkeypatch.setattr(parallel, "_cores", lambda: 3)
    monkeypatch.setattr(
        parallel, "checked_block", lambda *given: spans.append(given[2:]) or checked_block(*given)
    )
    return spans


def test_children_check_their_share(filed, own_blocks):
    filed("replay aepco --through 2014-06")
    assert (1, 20) not in own_blocks and (101, 120) not in own_blocks and own_blocks
    assert "check out" in filed("verify").out


@pytest.mark.parametrize("python", ["/bin/false", "/bin/echo", "/no/such/python"])
def test_a_child_that_fails_changes_nothing(filed, own_blocks, monkeypatch, python):
    expected = filed("replay aepco --through 2014-06").out
    monkeypatch.setattr(sys, "executable", python)
    assert filed("replay aepco --through 2014-06").out == expected
    assert (1, 20) in own_blocks


@pytest.mark.parametrize(
    ("script", "located"),
    [
        (EDIT + edit(200, "book", "boot"), "event 45 does not match its hash"),
        (EDIT + REHASH, "events 45 to 246 do not give the root"),
        (f"DELETE FROM events WHERE {OURS} = 61", "event 61 is missing"),
        (edit(61, '"recorded":"2', '"recorded":"1') + REHASH, "event 61 was recorded earlier"),
    ],
)
def test_the_first_damage_is_named_whoever_meets_it(filed, own_blocks, script, located):
    tamper(script)
    assert located in filed("replay aepco --through 2014-06", status=1).err


def test_blocks_sum_as_single_events_do_even_before_a_commit(own_blocks):
    costs = [cost(f"2020-{n % 3 + 1:02}", f"{n}.25", "m") for n in range(300)]
    events = aepco("m")
    for n, each in enumerate(costs):
        events += [each] if n % 7 else [each, reversal(costs[n // 7 * 5])]
    with open_ledger(Path("costbank.db"), create=True) as ledger, ledger.writing():
        with intake(ledger) as session:
            session.offer([(check(each), None) for each in events])
        with refold.refolding(log := Log(ledger, "b")) as again:
            again.advance(log.size())
            for table in ("totals", "entries", "reversals", "progress"):
                query = f"SELECT * FROM {table}"
                assert set(again.into.conn.execute(query)) == set(ledger.conn.execute(query))
    assert (1, 20) in own_blocks


def test_a_replay_tells_how_far_it_has_come(filed):
    told = []
    token = PROGRESS.set(told.append)
    filed("replay aepco --through 2014-06")
    PROGRESS.reset(token)
    assert told == sorted(told) and told[-1] == 359
