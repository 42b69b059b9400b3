"""Answering a request with a use case's result: the command line's JSON, or its CSV."""

from collections.abc import Awaitable, Callable
from functools import partial
from typing import Any, Final, Literal

from fastapi import Depends, Response

from costbank.reports.tables import CsvLayout
from costbank.web.access import Admitted
from costbank.web.api import schemas
from costbank.web.api.encoding import Result, encoded, run_and_encode
from costbank.web.caller import Job


async def _form(format: Literal["json", "csv"] = "json") -> None:
    """Declares the parameter. The caller reads it, together with the Accept header."""


LISTING: Final[dict[str, Any]] = {
    "response_model": dict,
    "dependencies": [Depends(_form)],
    "responses": {200: {"content": {"text/csv": {}}}},
}
"""The options of a route whose answer is also a table."""
FIGURES: Final[dict[str, Any]] = LISTING | {"response_model": schemas.Figures}
"""The same, where the rows are figures."""


async def respond(
    workers: Callable[[Job[tuple[bytes, str]]], Awaitable[tuple[bytes, str]]],
    job: Job[Result],
    layout: CsvLayout | None = None,
    status: int = 200,
) -> Response:
    """`workers` is the caller's `quick` or `slow`. They encode too, since a result may be large."""
    content, media_type = await workers(partial(run_and_encode, job, layout))
    return Response(content, status, media_type=media_type)


def reply(caller: Admitted, result: Result, status: int = 200) -> Response:
    """For a small result that is already at hand."""
    content, media_type = encoded(result, None, caller.caller)
    return Response(content, status, media_type=media_type)
