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
from costbank.usecases.answers import draft_filing
from costbank.usecases.filing import filings
from costbank.usecases.querying.book_query import BookQuery
from costbank.usecases.querying.report import Report
from costbank.usecases.recording.roles import as_writer
from costbank.web.access import Preparer
from costbank.web.pages import mapping_form
from costbank.web.pages.mapping_form import MappingForm
from costbank.web.pages.routing import PageRouter
from costbank.web.pages.site import Form, Redirect, Visit, names_in, safe_name
from costbank_events.errors import NotFound, Refusal
from costbank_ledger.changes import Changes

router = PageRouter()

_KEPT_SECONDS = 24 * 3600
_OPTIONS = ("mapping", "mode", "expect_total", "as_is", "type", "first", "last")
_ROWS_SHOWN = 50


def _kept(visit: Visit) -> dict[str, str]:
    query = "SELECT name, text FROM mappings WHERE book = ? ORDER BY name"
    return dict(visit.ledger.conn.execute(query, [visit.book]))


def mappings(visit: Visit) -> list[tuple[str, str]]:
    """The choices of a form's field `kept`."""
    shipped = (
        (f"shipped {name}", f"{title} general ledger") for name, title in drafting.SYSTEMS.items()
    )
    return [("", "None"), *((f"kept {name}", name) for name in _kept(visit)), *shipped]


@router.page("/books/{book}/import", Preparer, is_quick=True)
def choose(visit: Visit) -> str:
    with visit.as_now() as query:
        imports = undoing.listed(visit.ledger, visit.book)["imports"][::-1][:_ROWS_SHOWN]
        shown: dict[str, Any] = {"imports": imports, "mappings": mappings(visit)}
        return visit.show("import.html", query, month=query.book.first_open, **shown)


def _folder(visit: Visit, id: str) -> Path:
    folder = visit.uploads / f"{id}-{visit.book}"
    if not re.fullmatch("[0-9a-f]{32}", id) or not folder.is_dir():
        raise NotFound("this upload is no longer kept; choose the file again")
    return folder


@router.form("/books/{book}/import", Preparer, choose)
def receive(visit: Visit, form: Form) -> Redirect:
    """A new file; or the file of an earlier upload, with other options."""
    with visit.as_now():
        kept = _kept(visit)
    if "file" in form.files:
        name, content = form.files["file"]
    elif form["upload"]:
        (earlier,) = (_folder(visit, form["upload"]) / "file").iterdir()
        name, content = earlier.name, earlier.read_bytes()
    else:
        raise Refusal("choose a file")
    options = {each: form[each] for each in _OPTIONS}
    if "mapping_file" in form.files:
        options["mapping"] = decoded(form.files["mapping_file"][1], "the mapping", MOST_BYTES)
    elif form["kept"]:
        kind, _, chosen = form["kept"].partition(" ")
        options["mapping"] = drafting.shipped(chosen) if kind == "shipped" else kept.get(chosen, "")
    for old in visit.uploads.iterdir():
        with suppress(OSError):
            if time.time() - old.stat().st_mtime > _KEPT_SECONDS:
                shutil.rmtree(old)
    id = secrets.token_hex(16)
    (folder := visit.uploads / f"{id}-{visit.book}" / "file").mkdir(parents=True)
    safe = safe_name(name)
    (folder / safe).write_bytes(content)
    if form["answered"]:
        with chdir(folder):
            mapping = MappingForm.of(Path(safe), options["mapping"])
        options["mapping"] = mapping.answered(form) if mapping else options["mapping"]
    elif form["draft"]:
        with chdir(folder):
            options["mapping"] = drafting.draft(Path(safe), "", "", lambda notice: None).replace(
                'book = "?"', f"book = {json.dumps(visit.book)}"
            )
    (folder.parent / "options.json").write_text(json.dumps(options))
    return Redirect(f"/books/{visit.book}/import/{id}")


@contextmanager
def _upload(visit: Visit, id: str) -> Iterator[tuple[Path, dict[str, str]]]:
    """In the file's own folder, so that messages give only its name. A worker does one job at a
    time."""
    folder = _folder(visit, id)
    with chdir(folder / "file"):
        (path,) = Path().iterdir()
        yield path, dict.fromkeys(_OPTIONS, "") | json.loads((folder / "options.json").read_text())


def _job(visit: Visit, path: Path, options: dict[str, str], notices: list[str]) -> importing.Job:
    constants = {"type": options["type"]} if options["type"] else {}
    mapping = mapping_from(
        options["mapping"], "the mapping: ", constants, as_is=bool(options["as_is"])
    )
    expected = typed_amount(options["expect_total"]) if options["expect_total"] else None
    mode: Any = options["mode"] if options["mode"] in ("replace", "add", "correct") else "refuse"
    span = options["first"], options["last"]
    return importing.Job(
        [path],
        mapping,
        mode,
        notices.append,
        by=visit.by,
        expected_total=expected,
        book=visit.book,
        months=importing.span_of(*span) if any(span) else None,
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


@router.page("/books/{book}/import/{id}", Preparer)
def previewed(visit: Visit, id: str) -> str:
    notices: list[str] = []
    with _upload(visit, id) as (path, options):
        preview, error = None, None
        try:
            preview = importing.preview(visit.ledger, _job(visit, path, options, notices))
        except Refusal as refusal:
            error = refusal
        shown: dict[str, Any] = {
            "file": path.name,
            "options": options,
            "rows": _rows_at_fault(path, error),
            "form": MappingForm.of(path, options["mapping"]),
            "uses": mapping_form.USES,
            "actions": mapping_form.ACTIONS,
            "settings": mapping_form.SETTINGS,
        }
    with visit.as_now() as query:
        shown |= {
            "names": names_in(query),
            "labels": query.tariff.presentation.labels(query.book.first_open),
            "notices": notices,
        }
        return visit.show("preview.html", query, id=id, preview=preview, error=error, **shown)


@router.form("/books/{book}/import/{id}", Preparer, previewed)
def record(visit: Visit, form: Form, id: str) -> str:
    with _upload(visit, id) as (path, options), as_writer(visit.ledger):
        outcome = importing.import_as_previewed(
            visit.ledger, _job(visit, path, options, []), form["shown"]
        )
        if form["keep_as"] and options["mapping"]:
            row = {"book": visit.book, "name": form["keep_as"][:100], "text": options["mapping"]}
            Changes(visit.ledger).put("mappings", row)
    title = f"{path.name} is recorded" if outcome.accepted else f"{path.name} was already recorded"
    month = max((each["month"] for each in outcome.receipt["sums"]), default="")
    return visit.done(title, outcome.warnings, outcome=outcome, again="import", month=month)


@router.page("/books/{book}/import/{id}/what-if", Preparer)
def what_if(visit: Visit, id: str) -> str:
    def rates(query: BookQuery) -> Report:
        report = draft_filing(query, filings.Request(query.tariff.next_period(query.book)))
        report.lines = [line for line in report.lines if line.figure in query.tariff.headline]
        return report

    with (
        _upload(visit, id) as (path, options),
        importing.pretending(visit.ledger, _job(visit, path, options, [])),
    ):
        query = BookQuery(visit.ledger, visit.book)
        questions: dict[str, Callable[[], Report]] = {
            "The next filing": partial(rates, query),
            "Balances": query.balances,
            "Bills": partial(query.bill, "", restated=True),
        }
        answers = {title: visit.attempt(question) for title, question in questions.items()}
    with visit.as_now() as query:
        return visit.show("what_if.html", query, id=id, file=path.name, answers=answers)


@router.form("/books/{book}/undo", Preparer, choose)
def undo(visit: Visit, form: Form) -> str:
    undone = undoing.undo(visit.ledger, form["import"], form["reason"], visit.by, visit.grant.book)
    staying = [f"These stay: {', '.join(undone.staying)}."] if undone.staying else []
    title = f"The import is undone: {undone.reversed:,} reversed, {undone.restored:,} put back"
    return visit.done(title, [*staying, *undone.warnings], again="import")
