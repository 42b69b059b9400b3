"""Giving a page or a form its address. Its function then runs in a worker, as the visitor."""

from collections.abc import Awaitable, Callable, Mapping
from dataclasses import replace
from functools import partial
from inspect import Parameter, Signature, signature
from typing import Any, Literal, TypeVar

from fastapi import APIRouter, Request, Response
from fastapi.responses import HTMLResponse, RedirectResponse
from starlette.datastructures import UploadFile

from costbank.reports.downloads import XLSX, as_csv, as_workbook
from costbank.web.access import Admitted
from costbank.web.caller import Caller
from costbank.web.guard import MAX_BODY_BYTES
from costbank.web.pages.site import Downloads, Form, Redirect, Visit
from costbank.web.parameters import After, AsOf
from costbank.web.problems import status_of
from costbank_events.errors import Refusal

Page = Callable[..., str]
Action = Callable[..., str | Redirect]
SomePage = TypeVar("SomePage", bound=Page)
SomeAction = TypeVar("SomeAction", bound=Action)

_MOST_FIELDS = 10_000
_OF_EVERY_PAGE = {"as_of": AsOf, "table": After, "download": Literal["csv", "xlsx"]}


class PageRouter(APIRouter):
    """A module's pages and forms. `role` is one of those in `web.access`."""

    def __init__(self) -> None:
        super().__init__(default_response_class=HTMLResponse, include_in_schema=False)
        self._pages: dict[Page, tuple[str, Mapping[str, Any]]] = {}

    def page(
        self, path: str, role: Any, *, is_quick: bool = False, **options: Any
    ) -> Callable[[SomePage], SomePage]:
        """For a function that takes a `Visit`, and then parameters as any route does.

        `options` gives the types of more parameters, which it reads from `Visit.params`. A table's
        download is named after the function.
        """

        def register(page: SomePage) -> SomePage:
            self._pages[page] = path, (known := _OF_EVERY_PAGE | options)
            self.get(path)(_route(partial(_show, page, is_quick), role, page, known))
            return page

        return register

    def form(
        self, path: str, role: Any, page: Page, *, asks_kafka: bool = False
    ) -> Callable[[SomeAction], SomeAction]:
        """For a function that takes a `Visit`, the `Form`, and then the parameters in its path.

        If it refuses, `page` is shown again with the cause. So a form takes its page's parameters.
        """

        def register(action: SomeAction) -> SomeAction:
            address, known = self._pages[page]
            handle, options = partial(_submit, action, page, asks_kafka), dict.fromkeys(known, str)
            route = _route(handle, role, page, options)
            route.page = address  # type: ignore[attr-defined]
            self.post(path)(route)
            return action

        return register


def attachment(content: bytes, name: str, media_type: str = "text/csv") -> Response:
    """A response that a browser saves as a file."""
    return Response(
        content, 200, {"Content-Disposition": f'attachment; filename="{name}"'}, media_type
    )


def _route(
    handle: Callable[..., Awaitable[Response]], role: Any, page: Page, options: Mapping[str, Any]
) -> Callable[..., Awaitable[Response]]:
    """FastAPI finds a route's parameters in its signature, so it is given the page's."""
    _, *own = signature(page).parameters.values()
    taken = [each for each in own if each.kind != each.KEYWORD_ONLY]

    async def route(request: Request, caller: Admitted, **given: Any) -> Response:
        return await handle(request, caller, {each.name: given[each.name] for each in taken})

    named = partial(Parameter, kind=Parameter.KEYWORD_ONLY)
    route.__signature__ = Signature(  # type: ignore[attr-defined]
        [
            named("request", annotation=Request),
            named("caller", annotation=role),
            *(named(name, annotation=type, default=None) for name, type in options.items()),
            *(each.replace(kind=each.KEYWORD_ONLY) for each in taken),
        ]
    )
    return route


def _visit(request: Request, caller: Caller) -> Visit:
    state, book = request.app.state, request.path_params.get("book", "")
    params = dict(request.query_params)
    return Visit(**vars(caller), book=book, params=params, key=state.key, uploads=state.uploads)


async def _show(
    page: Page, is_quick: bool, request: Request, caller: Admitted, arguments: dict[str, Any]
) -> Response:
    visit = _visit(request, caller.caller)
    sign_in = getattr(request.state, "sign_in", None)
    if sign_in and sign_in.unsent[0] == request.scope["path"]:
        visit, sign_in.unsent = replace(visit, entered=sign_in.unsent[1], is_back=True), ("", {})
    number, suffix = int(float(visit.params.pop("table", 0))), visit.params.pop("download", "csv")
    workers = request.app.state.quick if is_quick else request.app.state.slow
    content = await workers.run(partial(_page_or_table, visit, page, arguments, number, suffix))
    if not number:
        return HTMLResponse(content)
    media_type = XLSX if suffix == "xlsx" else "text/csv"
    return attachment(content, f"{page.__name__}.{suffix}", media_type)


def _page_or_table(
    visit: Visit, page: Page, arguments: dict[str, Any], number: int, suffix: str
) -> bytes:
    downloads = Downloads(visit.params)
    text = page(replace(visit, downloads=downloads), **arguments)
    if not number:
        return text.encode()
    return (as_workbook if suffix == "xlsx" else as_csv)(downloads.table(number))


async def _submit(
    action: Action,
    page: Page,
    asks_kafka: bool,
    request: Request,
    caller: Admitted,
    arguments: dict[str, Any],
) -> Response:
    form = Form(kafka=await caller.topic_ends() if asks_kafka else None)
    async with request.form(
        max_files=2, max_fields=_MOST_FIELDS, max_part_size=MAX_BODY_BYTES
    ) as posted:
        for name, value in posted.items():
            if not isinstance(value, UploadFile):
                form.fields[name] = value.replace("\r\n", "\n")
            elif value.filename:
                form.files[name] = value.filename, await value.read()
    in_path = {name: value for name, value in arguments.items() if name in request.path_params}
    action, page = partial(action, **in_path), partial(page, **arguments)
    job = partial(_act_or_show, _visit(request, caller.caller), form, action, page)
    status, result = await request.app.state.slow.run(job)
    if isinstance(result, Redirect):
        return RedirectResponse(result.url, 303)
    return HTMLResponse(result, status)


def _act_or_show(
    visit: Visit, form: Form, action: Action, page: Page
) -> tuple[int, str | Redirect]:
    try:
        return 200, action(visit, form)
    except Refusal as refusal:
        return status_of(refusal), page(replace(visit, failure=refusal, entered=form.fields))
