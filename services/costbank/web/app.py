"""Putting the HTTP service together."""

from importlib.metadata import version
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from fastapi import Depends, FastAPI

from costbank.status import Status
from costbank.web import access, api, forms, login, monitoring, pages, receive
from costbank.web.feed_ack import FeedAck
from costbank.web.guard import Guard
from costbank.web.problems import MEDIA_TYPE, Problem, handle_errors
from costbank.workers import quick_workers, slow_workers
from costbank.writer_thread import WriterThread
from costbank_events import schemas
from costbank_ledger.ledger import Ledger


def create_app(
    path: Path,
    key: Path,
    status: Status,
    reader: Ledger,
    writer: WriterThread,
    *,
    on_loopback: bool,
) -> FastAPI:
    refusal = {
        "description": "Refused",
        "content": {MEDIA_TYPE: {"schema": Problem.model_json_schema()}},
    }
    # The interactive docs load scripts from outside, so they are off.
    app = FastAPI(
        title="costbank",
        version=version("costbank"),
        openapi_url=None,
        dependencies=[Depends(access.anyone)],
        responses={"4XX": refusal},
    )
    app.state.path, app.state.key = path, key
    app.state.reader, app.state.writer = reader, writer
    app.state.quick, app.state.slow = quick_workers(), slow_workers()
    app.state.status, app.state.on_loopback = status, on_loopback
    for module in (receive, api, monitoring, pages, forms, login):
        app.include_router(module.router)
    app.state.kafka = None
    # It is removed when the service ends.
    app.state.uploads_folder = TemporaryDirectory(prefix="costbank-uploads-")
    app.state.uploads = Path(app.state.uploads_folder.name)
    if status.acks_from_feed:
        app.add_middleware(FeedAck, ledger=reader, status=status)
    app.add_middleware(Guard)
    handle_errors(app)

    @app.get("/openapi.json", include_in_schema=False)
    async def openapi() -> dict[str, Any]:
        document = app.openapi()
        document["components"]["schemas"] |= schemas.by_name()
        return document

    return app
