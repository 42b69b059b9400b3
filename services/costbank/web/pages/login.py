"""Signing in to the pages with a token, and out again."""

import re

from fastapi import APIRouter, Request, Response
from fastapi.responses import HTMLResponse, RedirectResponse

from costbank.reports.html import render
from costbank.usecases.access import tokens
from costbank.web.access import COOKIE
from costbank.web.guard import names_loopback

router = APIRouter(default_response_class=HTMLResponse, include_in_schema=False)


def _page(request: Request, wanted: str, failure: str = "") -> str:
    is_needed = tokens.in_use(request.app.state.reader)
    return render("login.html", next=wanted, failure=failure, is_needed=is_needed)


@router.get("/login")
async def login_page(request: Request, next: str = "/") -> str:
    return _page(request, next)


@router.post("/login")
async def log_in(request: Request) -> Response:
    form = await request.form(max_files=0)
    token, wanted = str(form.get("token", "")).strip(), str(form.get("next", ""))
    grant = tokens.grant_of(request.app.state.reader, token)
    if grant is None or grant.role == "producer":
        failure = (
            "A producer's token cannot read the pages."
            if grant
            else "That token is unknown or revoked."
        )
        return HTMLResponse(_page(request, wanted, failure), 403)
    # Only a path of this site, so that a link cannot send someone elsewhere.
    response = RedirectResponse(wanted if re.fullmatch(r"/\w[!-~]*", wanted) else "/", 303)
    # Off this machine, the cookie travels only over TLS.
    is_secure = not names_loopback(request) or request.url.scheme == "https"
    response.set_cookie(COOKIE, token, httponly=True, samesite="lax", secure=is_secure)
    return response


@router.post("/logout")
async def log_out() -> Response:
    response = RedirectResponse("/login", 303)
    response.delete_cookie(COOKIE)
    return response
