"""Mirrors and backups hold the same bytes, and so the same roots."""

import shutil

import pytest

from costbank.demo import DEMOS
from tests.kafka.support import reaches, rejects, roots
from tests.support import REAL, aepco, cost, party


def july(amount):
    return cost("2014-07", amount, "mec", book="aepco")


def test_a_mirror_has_the_same_roots_and_filings_and_can_be_promoted(topic, filed):
    topic.create()
    with topic.serve("mirror.db", "--mirror") as mirror:
        with topic.serve() as first:
            topic.send(july(1))
            reaches(first, 360, "aepco")
            mirror.until(lambda: mirror.url and roots("mirror.db") == roots())
        assert len(roots()) == len(DEMOS)
        assert filed("verify --ledger mirror.db").out == filed("verify").out
        assert "read-only mirror" in filed.refused("import --ledger mirror.db", REAL[0])
        topic.send(july(2))
        filed("promote --ledger mirror.db")
        reaches(mirror, 361, "aepco", "mirror.db")
        with topic.serve("next.db", "--mirror") as following:
            following.until(lambda: following.url and roots("next.db") == roots("mirror.db"))
    assert "has books of its own" in filed.refused("serve --mirror --port 0")


def test_a_restored_backup_catches_up_to_the_originals_root(topic, cli):
    with topic.serve() as service:
        cli("publish", *REAL[:2])
        reaches(service, 246, "aepco")
        cli("backup backup.db")
        cli("publish", REAL[2])
        reaches(service, 348, "aepco")
        cli("import", REAL[3])
        cli("file aepco --through 2013-12")
        topic.read(".accepted", 358)
    assert "never overwrites" in cli.refused("backup backup.db")
    assert "may be behind its feed" in cli.refused("import --ledger backup.db", REAL[3])
    with topic.serve("backup.db") as restored:
        reaches(restored, 358, "aepco", "backup.db")
        assert roots("backup.db") == roots()
        topic.send(july(1))
        reaches(restored, 359, "aepco", "backup.db")
    cli("verify --ledger backup.db")


@pytest.mark.parametrize("copy", ["backup", "mirror"])
def test_a_copy_that_reads_old_messages_again_never_accepts_a_dismissed_one(topic, cli, copy):
    topic.create()
    opening = aepco("m")
    with topic.serve() as service:
        topic.send(*opening, cost("2020-01", 1, "early"))
        assert service.url
        service.until(rejects)
        cli("backup backup.db")
        topic.send(cost("2020-01", 1000, "n"))
        service.until(lambda: len(rejects()) == 2)
        cli("rejects dismiss 2 --reason resent")
        cli.add(party("n"), party("early"), cost("2020-01", 1000, "n"))
        service.until(lambda: service.metric("costbank_feed_backlog") == 0)
    if copy == "mirror":
        with topic.serve("mirror.db", "--mirror") as mirror:
            mirror.until(lambda: mirror.url and roots("mirror.db") == roots())
        cli("promote --ledger mirror.db")
    with topic.serve(f"{copy}.db") as service:
        service.until(lambda: service.logged("consuming") and service.health()["lag"] == 0)
    assert roots(f"{copy}.db") == roots()
    assert not rejects(f"{copy}.db")
    assert rejects(f"{copy}.db", resolved_too=True)[-1].resolution.endswith("resent")


def test_copies_that_have_diverged_stop_and_a_deleted_feed_is_sent_again(topic, filed):
    shutil.copy("costbank.db", "fork.db")
    filed.add(july(1))
    with topic.serve() as service:
        service.until(lambda: service.logged("consuming"))
        count = int(service.metric("costbank_position"))
        topic.read(".accepted", count)
    shutil.move("costbank.db", "first.db")
    shutil.move("fork.db", "costbank.db")
    filed.add(july(2))
    with topic.serve() as fork:
        assert "event 360 differs" in fork.stopped()
    topic.delete(".accepted")
    with topic.serve("first.db"), topic.serve("mirror.db", "--mirror") as mirror:
        mirror.until(lambda: mirror.url and roots("mirror.db") == roots("first.db"))
