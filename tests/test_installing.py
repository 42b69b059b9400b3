import os
import re
import shutil
import subprocess
import sys
import sysconfig
import zipfile
from pathlib import Path
from types import SimpleNamespace

import pytest

from costbank.demo import DEMOS
from tests.support import ROOT
from tools.service import COSTBANK, clean_environment


def run(*command, **options):
    done = subprocess.run(command, capture_output=True, text=True, timeout=600, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.mark.slow
def test_the_wheel_alone_runs_the_demo_and_writes_a_document():
    run(
        sys.executable,
        "-m",
        "hatchling",
        "build",
        "-t",
        "wheel",
        "-d",
        Path("dist").resolve(),
        cwd=ROOT,
    )
    with zipfile.ZipFile(next(Path("dist").glob("*.whl"))) as wheel:
        wheel.extractall("site")
    # With -S, no .pth file can bring the checkout back onto the path.
    env = clean_environment() | {
        "PYTHONPATH": os.pathsep.join(["site", sysconfig.get_path("purelib")])
    }
    costbank = (sys.executable, "-S", "-m", "costbank")
    assert "0 differ by more" in run(*costbank, "demo", env=env)
    run(
        *costbank,
        "document",
        "aepco",
        "--through",
        "2014-06",
        "-o",
        "f.html",
        "--ledger",
        "costbank-demo.db",
        env=env,
    )


@pytest.mark.parametrize("name", DEMOS)
def test_a_demo_keeps_to_its_own_ledger_and_can_be_run_twice(cli, monkeypatch, name):
    monkeypatch.setenv("COSTBANK_LEDGER", "real.db")
    first, second = (cli("demo", name).out for _ in range(2))
    assert "Imported 0 events" in second and "Try next" in second
    assert first.partition("As of")[2] == second.partition("As of")[2]
    assert ("invented" in first) == (name in ("empire", "azisa"))
    assert [path.name for path in Path().iterdir()] == ["costbank-demo.db"]


@pytest.mark.parametrize(
    ("platform", "line"),
    [
        ("linux", "export COSTBANK_LEDGER=costbank-demo.db"),
        ("win32", "$env:COSTBANK_LEDGER='costbank-demo.db'"),
    ],
)
def test_a_demo_suggests_commands_for_the_platforms_shell(cli, monkeypatch, platform, line):
    system = SimpleNamespace(platform=platform, executable=sys.executable)
    monkeypatch.setattr("costbank.demo.sys", system)
    assert line in cli("demo azisa").out


def test_help_imports_none_of_the_slow_libraries():
    command = [sys.executable, "-X", "importtime", *COSTBANK[1:], "--help"]
    imported = subprocess.run(command, capture_output=True, text=True, check=True).stderr
    assert "click" in imported
    assert not [
        name for name in ("pydantic", "faststream", "fastapi", "sqlite_utils") if name in imported
    ]


def test_the_compose_file_is_valid():
    for command in (["docker-compose"], ["docker", "compose"]):
        if (
            shutil.which(command[0])
            and not subprocess.run([*command, "version"], capture_output=True).returncode
        ):
            assert sorted(run(*command, "config", "--services", cwd=ROOT).split()) == [
                "costbank",
                "kafka",
            ]
            return
    pytest.skip("Docker Compose is not installed")


def test_the_version_names_the_formats_and_help_starts_with_a_few_commands(cli):
    assert (
        cli("--version").out
        == "costbank, version 0.3.0\nLedger format 3, bundle 2, clause language 2\n"
    )
    first = cli("--help").out.partition("Start here:\n")[2].partition("\n\n")[0]
    assert re.findall(r"^  (\w+)", first, re.M) == [
        "demo",
        "clause",
        "import",
        "outlook",
        "file",
        "document",
        "serve",
    ]


def test_what_powershell_wrote_as_utf_16_is_read(filed):
    def redirected(name, *command):
        Path(name).write_text(filed(*command).out, "utf-16", newline="\r\n")

    redirected("a.pub", "keygen a.example")
    Path("costbank.key").write_text(Path("costbank.key").read_text(), "utf-16")
    filed("bundle aepco --through 2014-06 -o a.bundle")
    filed("verify --bundle a.bundle --key a.pub")
    redirected("proof.json", "prove aepco --event 5")
    root = filed("verify aepco --format json").json["books"][0]["root"]
    assert "Proved" in filed("verify --proof proof.json --position 359 --root", root).out
    redirected("c.toml", "clause example monthly-fuel-factor")
    filed("clause adopt c.toml --book b --month 2024-01")
    redirected("d.csv", "clause example monthly-fuel-factor --data --book b")
    Path("m.toml").write_text('constants.source = "typed"\n', "utf-16")
    assert "events added" in filed("import d.csv --mapping m.toml").out
