"""Signing in to the pages with a token, and out again."""

import re
from contextlib import suppress

from fastapi import APIRouter, Request, Response
from fastapi.responses import HTMLResponse, RedirectResponse
from pydantic import TypeAdapter, ValidationError

from costbank.reports.html import render
from costbank.usecases.access import tokens
from costbank.web.guard import names_loopback
from costbank.web.sign_ins import COOKIE, SignIn

router = APIRouter(default_response_class=HTMLResponse, include_in_schema=False)

_FIELDS = TypeAdapter(dict[str, str])


def _page(request: Request, wanted: str, failure: str = "", unsent: str = "") -> str:
    is_needed = tokens.in_use(request.app.state.reader)
    return render("login.html", next=wanted, failure=failure, is_needed=is_needed, unsent=unsent)


@router.get("/login")
async def login_page(request: Request, next: str = "/") -> str:
    return _page(request, next)


@router.post("/login")
async def log_in(request: Request) -> Response:
    form = await request.form(max_files=0)
    token, wanted = str(form.get("token", "")).strip(), str(form.get("next", ""))
    unsent = str(form.get("unsent", ""))
    grant = tokens.grant_of(request.app.state.reader, token)
    if grant is None or grant.role == "producer":
        failure = (
            "A producer's token cannot read the pages."
            if grant
            else "That token is unknown, revoked or expired."
        )
        return HTMLResponse(_page(request, wanted, failure, unsent), 403)
    # Only a path of this site, so that a link cannot send someone elsewhere.
    response = RedirectResponse(wanted if re.fullmatch(r"/\w[!-~]*", wanted) else "/", 303)
    # Off this machine, the cookie travels only over TLS.
    is_secure = not names_loopback(request) or request.url.scheme == "https"
    state, sign_in = request.app.state, SignIn(token)
    with suppress(ValidationError):
        sign_in.unsent = wanted.partition("?")[0], _FIELDS.validate_json(unsent)
    state.sign_ins.end(request.cookies.get(COOKIE, ""))
    id, path = state.sign_ins.start(sign_in), state.base_path or "/"
    response.set_cookie(COOKIE, id, path=path, httponly=True, samesite="lax", secure=is_secure)
    return response


@router.post("/logout")
async def log_out(request: Request) -> Response:
    request.app.state.sign_ins.end(request.cookies.get(COOKIE, ""))
    response = RedirectResponse("/login", 303)
    response.delete_cookie(COOKIE, request.app.state.base_path or "/")
    return response
