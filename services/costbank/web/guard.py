"""Keeping other web sites out of a service that a browser can reach."""

import re
from ipaddress import ip_address
from urllib.parse import urlsplit

import structlog
from fastapi import HTTPException, Request
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from costbank.web.problems import problem

MAX_BODY_BYTES = 16 * 2**20
_MAX_FORM_BYTES = 64 * 1024
_MAX_SIGN_IN_BYTES = 2**20  # it may bring a form back
_LARGE = re.compile("/v1/events|/open|(/v1)?/books/[^/]+/(import|clause|month|outlook)")

_HEADERS = {
    b"content-security-policy": (
        b"default-src 'none'; style-src 'unsafe-inline'; img-src data:; form-action 'self'; "
        b"base-uri 'none'; frame-ancestors 'none'"
    ),
    b"x-content-type-options": b"nosniff",
    b"cross-origin-resource-policy": b"same-origin",
    b"referrer-policy": b"same-origin",
    b"cache-control": b"no-store",
}


# Chromium answers a challenge only if it has a header to itself. The token is the password.
_CHALLENGES = [(b"www-authenticate", b'Basic realm="costbank"'), (b"www-authenticate", b"Bearer")]

log = structlog.get_logger()


def _log(request: Request, status: int) -> None:
    """Every write, and every refusal of anything."""
    if status >= 400 or request.method not in ("GET", "HEAD"):
        state = request.scope.get("state", {})
        told = {name: state[name] for name in ("by", "reason", "outcome") if name in state}
        write = log.warning if status >= 400 else log.info
        what = "refused" if status >= 400 else "written"
        if request.scope["path"] != "/healthz":
            write(what, method=request.method, path=request.scope["path"], status=status, **told)


def is_loopback(host: str) -> bool:
    try:
        return host.lower() == "localhost" or ip_address(host.strip("[]")).is_loopback
    except ValueError:
        return False


def names_loopback(request: Request) -> bool:
    """False for a foreign name that has been pointed at this machine."""
    return is_loopback(re.sub(r":[0-9]+$", "", request.headers.get("host", "")))


def _is_cross_site(request: Request) -> bool:
    if site := request.headers.get("sec-fetch-site"):
        return site not in ("same-origin", "none")
    try:
        origin = request.headers.get("origin")
        return origin is not None and urlsplit(origin).netloc != request.headers.get("host")
    except ValueError:
        return True


class Guard:
    """Refuses posts from other sites and oversized bodies, adds security headers, and logs."""

    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            await self._app(scope, receive, send)
            return
        request, size = Request(scope), 0
        limit = MAX_BODY_BYTES if _LARGE.fullmatch(scope["path"]) else _MAX_FORM_BYTES
        limit = _MAX_SIGN_IN_BYTES if scope["path"] == "/login" else limit

        async def send_guarded(message: Message) -> None:
            if message["type"] == "http.response.start":
                # For an answer that has no place for them itself, such as CSV or a workbook.
                warnings = getattr(request.state, "warnings", ())
                noted = ((b"costbank-warning", ascii(each)[1:-1].encode()) for each in warnings)
                message["headers"] = [*message["headers"], *_HEADERS.items(), *noted]
                message["headers"] += _CHALLENGES if message["status"] == 401 else ()
                _log(request, message["status"])
            await send(message)

        async def receive_limited() -> Message:
            nonlocal size
            message = await receive()
            size += len(message.get("body", b""))
            if size > limit:
                raise HTTPException(413, f"the body is over {limit:,} bytes")
            return message

        app = self._app
        if request.method not in ("GET", "HEAD") and _is_cross_site(request):
            app = problem(request, 403, "a page of another site may not post here")
        await app(scope, receive_limited, send_guarded)
