"""Serving under a sub-path. All else in the service writes its addresses from `/`."""

import re

from starlette.datastructures import MutableHeaders
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from costbank_events.errors import Refusal, quoted

# Users' text cannot match, since a page escapes its quotation marks.
_LINK = re.compile(rb'(?<= )((?:href|action|formaction)=")/')


def checked_base_path(text: str) -> str:
    path = f"/{text.strip('/')}".rstrip("/")
    if not re.fullmatch(r"(/[A-Za-z0-9_~-][A-Za-z0-9_.~-]*)*", path):
        raise Refusal(f"the base path {quoted(text)} must be like /costbank")
    if path.split("/")[1:2] in (["books"], ["v1"], ["manual"]):
        raise Refusal(f"the base path cannot start as the service's own addresses do: {path}")
    return path


class BasePath:
    """Takes a request with the base path or without, since a proxy may have taken it off."""

    def __init__(self, app: ASGIApp, path: str) -> None:
        self._app, self._path = app, path

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if f"{scope.get('path')}/".startswith(f"{self._path}/"):
            scope = {**scope, "path": scope["path"].removeprefix(self._path) or "/"}
        start: Message = {}

        async def send_prefixed(message: Message) -> None:
            nonlocal start
            if message["type"] == "http.response.start":
                headers = MutableHeaders(scope=message)
                if headers.get("location", "").startswith("/"):
                    headers["location"] = self._path + headers["location"]
                if headers.get("content-type", "").startswith("text/html"):
                    start = message  # a page comes in one piece, and its length will change
                    return
            elif start:
                message["body"] = _LINK.sub(rb"\1" + self._path.encode() + b"/", message["body"])
                MutableHeaders(scope=start)["content-length"] = str(len(message["body"]))
                await send(start)
            await send(message)

        await self._app(scope, receive, send_prefixed)
