"""The import page: a file is uploaded and previewed, and then exactly that is recorded."""

import json
import re
import secrets
import shutil
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, chdir, contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any

from costbank.files.diagnostics import FileProblems
from costbank.files.formats.detect import grids_of
from costbank.files.formats.grid import text_of
from costbank.files.formats.numbers import typed_amount
from costbank.files.formats.plain_text import decoded
from costbank.files.recording import drafting, importing, undoing
from costbank.files.tables.header import likeliest_header
from costbank.files.tables.mapping import MOST_BYTES, Mapping, mapping_from
from costbank.usecases.filing import filings
from costbank.usecases.querying.book_query import BookQuery
from costbank.usecases.querying.report import Report
from costbank.web.caller import Caller
from costbank.web.site import Form, Go, Params, attempt, done, show
from costbank_events.errors import NotFound, Refusal

_KEPT_SECONDS = 24 * 3600
_OPTIONS = ("mapping", "mode", "expect_total", "as_is", "type")
_ROWS_SHOWN = 50


def _kept(caller: Caller, book: str) -> dict[str, str]:
    query = "SELECT name, text FROM mappings WHERE book = ? ORDER BY name"
    return dict(caller.ledger.conn.execute(query, [book]))


def choose(caller: Caller, name: str, params: Params) -> str:
    with caller.query(name) as query:
        imports = undoing.listed(caller.ledger, name)["imports"][::-1][:_ROWS_SHOWN]
        shown: dict[str, Any] = {
            "imports": imports,
            "kept": _kept(caller, name),
            "shipped": drafting.SYSTEMS,
        }
        return show("import.html", caller, query, params, month=query.book.first_open, **shown)


def _folder(caller: Caller, book: str, id: str) -> Path:
    folder = caller.uploads / f"{id}-{book}"
    if not re.fullmatch("[0-9a-f]{32}", id) or not folder.is_dir():
        raise NotFound("this upload is no longer kept; choose the file again")
    return folder


def receive(caller: Caller, book: str, form: Form) -> Go:
    """A new file; or the file of an earlier upload, with other options."""
    with caller.query(book):
        kept = _kept(caller, book)
    if "file" in form.files:
        name, content = form.files["file"]
    elif form["upload"]:
        (earlier,) = (_folder(caller, book, form["upload"]) / "file").iterdir()
        name, content = earlier.name, earlier.read_bytes()
    else:
        raise Refusal("choose a file")
    options = {each: form[each] for each in _OPTIONS}
    if "mapping_file" in form.files:
        options["mapping"] = decoded(form.files["mapping_file"][1], "the mapping", MOST_BYTES)
    elif form["kept"]:
        kind, _, chosen = form["kept"].partition(" ")
        options["mapping"] = drafting.shipped(chosen) if kind == "shipped" else kept.get(chosen, "")
    for old in caller.uploads.iterdir():
        with suppress(OSError):
            if time.time() - old.stat().st_mtime > _KEPT_SECONDS:
                shutil.rmtree(old)
    id = secrets.token_hex(16)
    (folder := caller.uploads / f"{id}-{book}" / "file").mkdir(parents=True)
    safe = re.sub(r"[^\w .,()&-]", "_", re.split(r"[/\\]", name)[-1])[-60:].lstrip(". ") or "upload"
    (folder / safe).write_bytes(content)
    if form["draft"]:
        with chdir(folder):
            options["mapping"] = drafting.draft(Path(safe), "", "", lambda notice: None).replace(
                'book = "?"', f"book = {json.dumps(book)}"
            )
    (folder.parent / "options.json").write_text(json.dumps(options))
    return Go(f"/books/{book}/import/{id}")


@contextmanager
def _upload(caller: Caller, book: str, id: str) -> Iterator[tuple[Path, dict[str, str]]]:
    """In the file's own folder, so that messages give only its name. A worker does one job at a
    time."""
    folder = _folder(caller, book, id)
    with chdir(folder / "file"):
        (path,) = Path().iterdir()
        yield path, json.loads((folder / "options.json").read_text())


def _job(
    caller: Caller, book: str, path: Path, options: dict[str, str], notices: list[str]
) -> importing.Job:
    constants = {"type": options["type"]} if options["type"] else {}
    mapping = mapping_from(
        options["mapping"], "the mapping: ", constants, as_is=bool(options["as_is"])
    )
    expected = typed_amount(options["expect_total"]) if options["expect_total"] else None
    mode: Any = options["mode"] if options["mode"] in ("replace", "add", "correct") else "refuse"
    return importing.Job(
        [path], mapping, mode, notices.append, by=caller.by, expected_total=expected, book=book
    )


def _rows_at_fault(path: Path, error: Refusal | None) -> list[tuple[int, list[str]]]:
    """With the header first."""
    wanted = sorted(error.rows)[:_ROWS_SHOWN] if isinstance(error, FileProblems) else []
    with suppress(Refusal), ExitStack() as cleanup:
        sheets = grids_of(path, "", "", cleanup, lambda notice: None) if wanted else []
        named = [ways for ways in sheets if ways[0].name in str(error)]
        if named and (header := likeliest_header(named[0], Mapping())):
            rows = (row for row in header.grid.rows() if row[0] in (header.row, *wanted))
            return [(number, [text_of(cell)[:80] for cell in cells[:30]]) for number, cells in rows]
    return []


def previewed(caller: Caller, name: str, params: Params, id: str) -> str:
    notices: list[str] = []
    with _upload(caller, name, id) as (path, options):
        preview, error = None, None
        try:
            preview = importing.preview(caller.ledger, _job(caller, name, path, options, notices))
        except Refusal as refusal:
            error = refusal
        shown: dict[str, Any] = {
            "file": path.name,
            "options": options,
            "rows": _rows_at_fault(path, error),
        }
    with caller.query(name) as query:
        names = {party.id: party.name for party in query.book.parties.values()}
        shown |= {
            "names": names,
            "labels": query.tariff.labels(query.book.first_open),
            "notices": notices,
        }
        return show(
            "preview.html", caller, query, params, id=id, preview=preview, error=error, **shown
        )


def record(caller: Caller, book: str, form: Form, id: str) -> str:
    with _upload(caller, book, id) as (path, options), caller.ledger.writing():
        outcome = importing.import_as_previewed(
            caller.ledger, _job(caller, book, path, options, []), form["shown"]
        )
        if form["keep_as"] and options["mapping"]:
            row = [book, form["keep_as"][:100], options["mapping"]]
            caller.ledger.conn.execute("INSERT OR REPLACE INTO mappings VALUES (?, ?, ?)", row)
    title = f"{path.name} is recorded" if outcome.accepted else f"{path.name} was already recorded"
    return done(caller, book, title, outcome.warnings, outcome=outcome, again="import")


def what_if(caller: Caller, name: str, params: Params, id: str) -> str:
    def rates(query: BookQuery) -> Report:
        report = filings.draft(query, filings.Request(query.tariff.next_period(query.book)))[0]
        report.lines = [line for line in report.lines if line.figure in query.tariff.headline]
        return report

    with (
        _upload(caller, name, id) as (path, options),
        importing.pretending(caller.ledger, _job(caller, name, path, options, [])),
    ):
        query = BookQuery(caller.ledger, name)
        questions: dict[str, Callable[[], Report]] = {
            "The next filing": partial(rates, query),
            "Balances": query.balances,
            "Bills": partial(query.bill, "", restated=True),
        }
        answers = {title: attempt(caller, question) for title, question in questions.items()}
    with caller.query(name) as query:
        return show("what_if.html", caller, query, params, id=id, file=path.name, answers=answers)


def undo(caller: Caller, book: str, form: Form) -> str:
    undone = undoing.undo(caller.ledger, form["import"], form["reason"], caller.by)
    staying = [f"These stay: {', '.join(undone.staying)}."] if undone.staying else []
    title = f"The import is undone: {undone.reversed:,} reversed, {undone.restored:,} put back"
    return done(caller, book, title, [*staying, *undone.warnings], again="import")
