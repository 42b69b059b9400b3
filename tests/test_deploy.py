"""The systemd units and the alert rules, checked by their own tools and by running them."""

import json
import os
import re
import shlex
import shutil
import sqlite3
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import pytest

DEPLOY = Path(__file__).parent.parent / "deploy"
MONITORING = DEPLOY.parent / "services" / "costbank" / "web" / "api" / "monitoring.py"


def tool(name, *words):
    if not shutil.which(name):
        pytest.skip(f"{name} is not installed")
    done = subprocess.run([name, *map(str, words)], capture_output=True, text=True)
    assert not done.returncode, done.stdout + done.stderr
    return done


def installed(unit):
    """Its text, with this environment in place of /opt/costbank."""
    return (
        (DEPLOY / unit).read_text().replace("/opt/costbank", str(Path(sys.executable).parents[1]))
    )


def test_systemd_finds_no_fault_in_the_units(tmp_path):
    units = [tmp_path / each.name for each in DEPLOY.glob("costbank*")]
    for unit in units:
        unit.write_text(installed(unit.name))
    # It reports an unknown key, and still exits with 0.
    assert len(units) == 3 and "costbank" not in tool("systemd-analyze", "verify", *units).stderr


def test_the_backup_is_kept_only_if_it_verifies_and_only_then_do_old_ones_go(filed):
    def back_up():
        env = os.environ | {"COSTBANK_LEDGER": str(Path("costbank.db").resolve())}
        for line in re.findall("^ExecStart=(.*)", installed("costbank-backup.service"), re.M):
            words = shlex.split(line.replace("${BACKUP_DAYS}", "35"))
            words = [word.replace("$$", "$").replace("%%", "%") for word in words]
            if subprocess.run(words, cwd="backups", env=env, capture_output=True).returncode:
                return False
        return True

    def age_one():
        old.touch()
        os.utime(old, (0, 0))

    old = Path("backups/costbank-old.db")
    old.parent.mkdir()
    age_one()
    assert back_up()
    (kept,) = old.parent.iterdir()
    assert re.fullmatch(r"costbank-\d{8}T\d{6}Z.db", kept.name)
    age_one()
    with closing(sqlite3.connect("costbank.db", isolation_level=None)) as db:
        db.execute("DROP TRIGGER events_no_update")
        db.execute("UPDATE events SET hash = zeroblob(32) WHERE position = 5")
    assert not back_up()
    assert set(old.parent.glob("costbank-*")) == {kept, old}


# Each alert, with a series that is well for an hour and then is not.
TROUBLES = {
    "Down": ("up", "1x60 0x90"),
    "Unhealthy": ("costbank_healthy", "1x60 0x90"),
    "NotOneWriter": ("costbank_writable", "1x60 0x90"),
    "FeedBehind": ("costbank_feed_backlog", "0x30 5 0x28 5x90"),
    "WriterSilent": ("costbank_writer_heard_timestamp_seconds", "0+60x60 3600x90"),
    "Lagging": ("costbank_lag", "0x30 5 0x28 5x90"),
    "RejectsOpen": ("costbank_rejects_open", "0x60 1x90"),
    "BackupFailed": ("node_systemd_unit_state", "0x60 1x90"),
}


def test_each_alert_fires_for_its_trouble_and_not_before(tmp_path):
    rules = (DEPLOY / "alerts.yml").read_text()
    assert re.findall(r"alert: Costbank(\w+)", rules) == list(TROUBLES)
    assert all(f'"{name}"' in MONITORING.read_text() for name in re.findall(r"costbank_\w+", rules))
    labels = '{job="costbank", instance="a", name="costbank-backup.service", state="failed"}'
    tests = []
    for alert, (metric, values) in TROUBLES.items():
        series = {"costbank_writable": "1x150"} | {metric: values}
        firing = 'count(ALERTS{alertstate="firing"%s})'
        expected = (("60m", firing % "", 0), ("140m", firing % f', alertname="Costbank{alert}"', 1))
        tests.append(
            {
                "interval": "1m",
                "input_series": [{"series": k + labels, "values": v} for k, v in series.items()],
                "promql_expr_test": [
                    {"expr": expr, "eval_time": at, "exp_samples": [{"value": 1}] * count}
                    for at, expr, count in expected
                ],
            }
        )
    file = tmp_path / "tests.yml"
    file.write_text(json.dumps({"rule_files": [str(DEPLOY / "alerts.yml")], "tests": tests}))
    tool("promtool", "check", "rules", DEPLOY / "alerts.yml")
    tool("promtool", "test", "rules", file)
