"""Every failure as problem+json (RFC 9457), or as a page where a page was asked for."""

import json
import sqlite3
from contextlib import suppress
from http import HTTPStatus
from typing import Any
from urllib.parse import quote, urlencode

import structlog
from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.responses import HTMLResponse, JSONResponse, RedirectResponse
from pydantic import BaseModel
from starlette.exceptions import HTTPException

from costbank.reports.html import render
from costbank.runtime.workers import Busy, WorkerDied
from costbank_events.errors import CostbankError, Problems

log = structlog.get_logger()

MEDIA_TYPE = "application/problem+json"
_FOR_PROGRAMS = ("/v1", "/healthz", "/metrics", "/openapi.json")
_MOST_UNSENT = 300_000
_STATUS = {"forbidden": 403, "not_found": 404, "conflict": 409, "too_large": 413, "fault": 500}


class Problem(BaseModel):
    title: str
    status: int
    detail: str
    code: str
    errors: list[Any] = []


def problem(
    request: Request,
    status: int,
    detail: str,
    code: str = "",
    errors: Any = (),
    headers: Any = None,
) -> Response:
    """The response for a failure: problem+json for a program, and a page for a person."""
    phrase = HTTPStatus(status).phrase
    code = code or phrase.lower().replace(" ", "_")
    # A path or a header can bring text that is not Unicode.
    detail = detail.encode(errors="backslashreplace").decode()
    request.scope.setdefault("state", {}).setdefault("reason", detail[:1000])
    body = Problem(title=phrase, status=status, detail=detail, code=code, errors=list(errors))
    path = request.scope["path"]
    if not path.startswith(_FOR_PROGRAMS):
        if status == 401 and request.headers.get("sec-fetch-mode") == "navigate":
            wanted = f"{path}?{request.url.query}".rstrip("?") if request.method == "GET" else "/"
            return RedirectResponse(f"/login?{urlencode({'next': wanted})}", 303)
        return HTMLResponse(render("error.html", problem=body), status, headers)
    return JSONResponse(body.model_dump(), status, headers, MEDIA_TYPE)


async def _sign_in_first(request: Request, page: str) -> Response:
    """For a form that came too late: the sign-in page carries its fields back to it."""
    unsent: dict[str, str] = {}
    with suppress(HTTPException):
        async with request.form(max_files=2) as posted:
            unsent = {name: value for name, value in posted.items() if isinstance(value, str)}
    path = page.format_map({name: quote(str(v), "") for name, v in request.path_params.items()})
    wanted, fields = f"{path}?{request.url.query}".rstrip("?"), json.dumps(unsent)
    text = render(
        "login.html",
        next=wanted,
        failure="",
        is_needed=True,
        unsent=fields if len(fields) < _MOST_UNSENT else "{}",
    )
    # With 401, a browser would ask for a password itself.
    return HTMLResponse(text, 403 if request.headers.get("sec-fetch-mode") == "navigate" else 401)


def status_of(error: CostbankError) -> int:
    return _STATUS.get(error.code, 422)


def handle_errors(app: FastAPI) -> None:
    """Have the app answer each kind of error with a `problem`."""

    @app.exception_handler(CostbankError)
    async def refused(request: Request, error: CostbankError) -> Response:
        if error.code == "fault":
            log.error("fault", detail=str(error))
        request.state.reason = str(error)[:1000]
        if getattr(request.state, "is_member", False):
            # A cause may name another member, or its amounts.
            detail = "this cannot be shown with a member's token; ask the utility why"
            return problem(request, status_of(error), detail, error.code)
        errors = error.problems if isinstance(error, Problems) else ()
        return problem(request, status_of(error), str(error), error.code, errors)

    @app.exception_handler(Busy)
    async def busy(request: Request, error: Busy) -> Response:
        return problem(request, 503, str(error), error.code, headers={"Retry-After": "1"})

    @app.exception_handler(WorkerDied)
    async def died(request: Request, error: WorkerDied) -> Response:
        log.error(str(error), path=request.url.path)
        advice = "try again"
        if request.method == "POST":
            advice = (
                "what you sent was either recorded whole or not at all. Check the book's "
                "filings and events before you send it again"
            )
        return problem(request, 500, f"{error}; {advice}", error.code)

    @app.exception_handler(HTTPException)
    async def denied(request: Request, error: HTTPException) -> Response:
        page = getattr(request.scope.get("endpoint"), "page", "")
        if error.status_code == 401 and page:
            return await _sign_in_first(request, page)
        return problem(request, error.status_code, error.detail, headers=error.headers)

    @app.exception_handler(RequestValidationError)
    async def malformed(request: Request, error: RequestValidationError) -> Response:
        causes = [f"{each['loc'][-1]}: {each['msg']}" for each in error.errors()]
        return problem(request, 422, "; ".join(causes), "invalid")

    @app.exception_handler(sqlite3.Error)
    async def unavailable(request: Request, error: sqlite3.Error) -> Response:
        log.error("the ledger cannot be used", reason=str(error))
        if request.method == "POST":
            request.app.state.writer.failure = str(error)
        return problem(request, 503, f"the ledger cannot be used, and nothing was written: {error}")
