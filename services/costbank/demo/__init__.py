"""The demos: load a book, file it, replay it, and lay the result beside the printed figures."""

import shlex
import shutil
import sys
import textwrap
import tomllib
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any

from costbank.files.recording.importing import Job, import_files
from costbank.files.tables.figures import read_printed
from costbank.files.tables.mapping import Mapping
from costbank.reports import audit_text, text
from costbank.usecases.auditing.compare import compare
from costbank.usecases.filing import filings
from costbank.usecases.filing.records import recorded_docket
from costbank.usecases.filing.replay import replay
from costbank.usecases.recording.clauses import adopt
from costbank_events.errors import Fault, Refusal, unknown
from costbank_ledger.ledger import Ledger
from costbank_ledger.log import log_of
from costbank_projections.read import open_ledger

FOLDER = Path(__file__).parent
DEMOS: dict[str, Any] = tomllib.loads((FOLDER / "demos.toml").read_text("utf-8"))


def load(ledger: Ledger, book: str) -> Iterator[str]:
    """Import and file. What an earlier run has done is left as it is."""
    mapping = Mapping()
    if clause := DEMOS[book].get("clause"):
        adopt(ledger, book, clause["month"], (FOLDER / book / clause["file"]).read_text("utf-8"))
        yield f"Adopted {clause['file']}."
        # It shares its events with the demo of the built-in tariff.
        mapping = Mapping(constants={"book": book}, ignore=["book"])
    for step in DEMOS[book]["steps"]:
        if files := [(FOLDER / book / name).resolve() for name in step["files"]]:
            outcome = import_files(ledger, Job(files, mapping))
            yield f"Imported {outcome.accepted} events; {outcome.duplicates} were already there."
        log, through = log_of(ledger, book), step["through"]
        if any(filing.through == through for filing in recorded_docket(log, log.size()).filings):
            yield f"Already filed through {through}."
        else:
            report = filings.file(ledger, book, filings.Request(through))
            yield f"Filed {len(report.lines)} figures through {through}."


def run(
    book: str, path: Path, writing: Callable[..., AbstractContextManager[Ledger]] = open_ledger
) -> Iterator[str]:
    """Run a demo in the ledger at `path`. Gives the blocks of text to print."""
    if book not in DEMOS:
        raise Refusal(unknown("demo", book, DEMOS))
    demo = DEMOS[book]
    through = demo["steps"][-1]["through"]
    yield textwrap.fill(demo["about"], 90)
    with writing(path, create=True) as ledger:
        yield "\n".join(load(ledger, book))
        log = log_of(ledger, book)
        result = replay(log, log.size(), through, revision=1)
    report = result.report
    yield f"{text.title(report)}\nReplayed from its events, beside {demo['printed_by']}:"
    compared = compare(report.lines, read_printed(FOLDER / book / demo["printed"], report, print))
    yield from audit_text.comparison(compared, every_row=True)
    if result.changes or any(each.status == "differs" for each in compared):
        raise Fault("the demo's figures are not what they should be")
    commands = [
        *_setting_up(path),
        f"costbank balances {book}",
        f"costbank explain {book} --through {through} {demo['explain']}",
        f"costbank audit {book} --through {through}",
        "costbank serve    # then open http://127.0.0.1:8420",
    ]
    yield "\n  ".join(["Try next:", *commands])


def _setting_up(path: Path) -> Iterator[str]:
    """For a POSIX shell, or on Windows for PowerShell."""
    is_windows = sys.platform == "win32"

    def quoted(file: Path) -> str:
        return "'" + str(file).replace("'", "''") + "'" if is_windows else shlex.quote(str(file))

    found, scripts = shutil.which("costbank"), Path(sys.executable).parent
    activate = scripts / ("Activate.ps1" if is_windows else "activate")
    if not (found and Path(found).parent == scripts) and activate.exists():
        is_here = activate.is_relative_to(Path.cwd())
        yield f". {quoted(activate.relative_to(Path.cwd()) if is_here else activate)}"
    yield f"{'$env:' if is_windows else 'export '}COSTBANK_LEDGER={quoted(path)}"
