"""Routes that give a filing as a file: to print, as a workbook, or as a signed bundle."""

import os
from pathlib import Path
from tempfile import mkstemp

from fastapi import APIRouter, Request, Response
from fastapi.responses import FileResponse, HTMLResponse
from starlette.types import Receive, Scope, Send

from costbank.reports.downloads import XLSX
from costbank.reports.html import filing_html, review_html
from costbank.usecases.auditing.audit import audit
from costbank.usecases.auditing.bundle import write_bundle
from costbank.usecases.auditing.keys import load_key
from costbank.usecases.filing.documents import document
from costbank.usecases.querying.book_query import BookQuery
from costbank.web.access import Auditor
from costbank.web.caller import asking
from costbank.web.parameters import (
    AsOf,
    Revision,
    Through,
)

router = APIRouter(prefix="/v1")

_JSONL = "application/jsonl"


class _Temporary(FileResponse):
    """Removed once it is closed, even if the client went away. Windows removes no open file."""

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        try:
            await super().__call__(scope, receive, send)
        finally:
            Path(self.path).unlink()


def _attachment(book: str, through: str, suffix: str) -> dict[str, str]:
    # By now both are known to be a book's id and a month, which need no escaping.
    return {"Content-Disposition": f'attachment; filename="{book}-{through}{suffix}"'}


def _printable(query: BookQuery, through: str, revision: int | None) -> str:
    return filing_html(document(query, through, revision))


def _review(query: BookQuery, through: str, revision: int | None) -> str:
    return review_html(audit(query, through, revision), query.book.described)


def _spreadsheet(query: BookQuery, through: str, revision: int | None) -> bytes:
    from costbank.reports.workbook import workbook  # slow to import

    return workbook(document(query, through, revision))


def _bundled(query: BookQuery, through: str, revision: int | None, key: Path) -> Path:
    """Gives a temporary file, which the route removes."""
    signer = load_key(key)
    descriptor, name = mkstemp(".jsonl")
    try:
        with os.fdopen(descriptor, "wb") as out:
            write_bundle(query.log, query.position, through, revision, signer, out)
    except BaseException:
        Path(name).unlink()
        raise
    return Path(name)


@router.get("/books/{book}/filings/{through}/document", response_class=HTMLResponse)
async def get_document(
    caller: Auditor,
    book: str,
    through: Through,
    revision: Revision = None,
    as_of: AsOf = "",
    download: bool = False,
) -> Response:
    """The filing, ready to print."""
    content = await caller.slow(asking(book, as_of, _printable, through, revision))
    return HTMLResponse(content, headers=_attachment(book, through, ".html") if download else None)


@router.get("/books/{book}/filings/{through}/review", response_class=HTMLResponse)
async def get_review(
    caller: Auditor, book: str, through: Through, revision: Revision = None, as_of: AsOf = ""
) -> str:
    """The review report, ready to print."""
    return await caller.slow(asking(book, as_of, _review, through, revision))


@router.get(
    "/books/{book}/filings/{through}/workbook",
    response_class=Response,
    responses={200: {"content": {XLSX: {}}}},
)
async def get_workbook(
    caller: Auditor, book: str, through: Through, revision: Revision = None, as_of: AsOf = ""
) -> Response:
    """The filing as a workbook with live formulas."""
    content = await caller.slow(asking(book, as_of, _spreadsheet, through, revision))
    return Response(content, headers=_attachment(book, through, ".xlsx"), media_type=XLSX)


@router.get(
    "/books/{book}/filings/{through}/bundle",
    response_class=Response,
    responses={200: {"content": {_JSONL: {}}}},
)
async def get_bundle(
    request: Request,
    caller: Auditor,
    book: str,
    through: Through,
    revision: Revision = None,
    as_of: AsOf = "",
) -> Response:
    """The signed audit bundle; 404 if the service has no signing key."""
    key = request.app.state.key
    path = await caller.slow(asking(book, as_of, _bundled, through, revision, key))
    return _Temporary(path, headers=_attachment(book, through, ".bundle.jsonl"), media_type=_JSONL)
