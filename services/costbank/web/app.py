"""Putting the HTTP service together."""

from importlib.metadata import version
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from fastapi import Depends, FastAPI

from costbank.runtime.status import Status
from costbank.runtime.workers import quick_workers, slow_workers
from costbank.runtime.writer_thread import WriterThread
from costbank.web import access
from costbank.web.api import (
    closing,
    correcting,
    documents,
    filing,
    forecasting,
    ingest,
    monitoring,
    querying,
)
from costbank.web.base_path import BasePath
from costbank.web.feed_ack import FeedAck
from costbank.web.guard import Guard
from costbank.web.pages import (
    book,
    events,
    login,
    manual,
    month,
    opening,
    outlook,
    rejects,
    uploads,
)
from costbank.web.pages import filing as filing_pages
from costbank.web.pages import querying as querying_pages
from costbank.web.problems import MEDIA_TYPE, Problem, handle_errors
from costbank.web.sign_ins import SignIns
from costbank_events import schemas
from costbank_ledger.ledger import Ledger

API = (ingest, querying, filing, documents, forecasting, closing, correcting, monitoring)
PAGES = (book, month, outlook, querying_pages, events, filing_pages, opening, uploads, rejects)


def create_app(
    path: Path,
    key: Path,
    status: Status,
    reader: Ledger,
    writer: WriterThread,
    *,
    on_loopback: bool,
    base_path: str = "",
    idle_minutes: float = 30,
) -> FastAPI:
    """`path` is the ledger that workers open, and `key` the file of its signing key."""
    refusal = {
        "description": "Refused",
        "content": {MEDIA_TYPE: {"schema": Problem.model_json_schema()}},
    }
    # The interactive docs load scripts from outside, so they are off.
    app = FastAPI(
        title="costbank",
        version=version("costbank"),
        openapi_url=None,
        servers=[{"url": base_path}] if base_path else None,
        redirect_slashes=not base_path,
        dependencies=[Depends(access.anyone)],
        responses={"4XX": refusal},
    )
    app.state.path, app.state.key = path, key
    app.state.reader, app.state.writer = reader, writer
    app.state.quick, app.state.slow = quick_workers(), slow_workers()
    app.state.status, app.state.on_loopback = status, on_loopback
    for module in (*API, *PAGES, login, manual):
        app.include_router(module.router)
    app.state.kafka, app.state.base_path = None, base_path
    app.state.sign_ins = SignIns(60 * idle_minutes)
    # It is removed when the service ends.
    app.state.uploads_folder = TemporaryDirectory(prefix="costbank-uploads-")
    app.state.uploads = Path(app.state.uploads_folder.name)
    if status.acks_from_feed:
        app.add_middleware(FeedAck, ledger=reader, status=status)
    app.add_middleware(Guard)
    if base_path:
        app.add_middleware(BasePath, path=base_path)
    handle_errors(app)

    @app.get("/openapi.json", include_in_schema=False)
    async def openapi() -> dict[str, Any]:
        document = app.openapi()
        document["components"]["schemas"] |= schemas.by_name()
        return document

    return app
