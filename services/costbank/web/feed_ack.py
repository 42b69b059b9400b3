"""Tying each write over HTTP to the feed."""

import asyncio
import re
from time import monotonic

from fastapi import Request
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from costbank.kafka.feed import progress
from costbank.runtime.status import Status
from costbank.web.problems import problem
from costbank_ledger.ledger import Ledger

_SECONDS = 20
_ONLY_READS = re.compile("/login|/logout|(/v1)?/books/[^/]+/outlook")
_NOT_CONFIRMED = (
    "this was written to the ledger, but Kafka has not confirmed that it is on the feed, so a "
    "failover could lose it. Events are safe to send again. For anything else, look before you "
    "repeat it"
)


def is_write(scope: Scope) -> bool:
    return scope.get("method") == "POST" and not _ONLY_READS.fullmatch(scope["path"])


def _hindrance(status: Status) -> str:
    if status.state == "catching_up":
        return "the ledger is catching up with its feed; try again shortly"
    if status.acks_from_feed and status.state not in ("ok", "fenced"):
        return "Kafka cannot be reached, and with COSTBANK_ACK=feed nothing is written without it"
    return ""


async def refusal_to_write(status: Status) -> str:
    """Why the service takes no write just now, or ''."""
    start = monotonic()
    # Another copy may have become the writer while this service was down.
    while status.has_broker and (status.state == "starting" or _hindrance(status)):
        if monotonic() - start > (3 if status.state == "waiting_for_broker" else _SECONDS):
            break
        await asyncio.sleep(0.05)
    return _hindrance(status)


async def _reaches_feed(ledger: Ledger, status: Status) -> bool:
    """All that the ledger holds, so that a duplicate is not confirmed before its original."""
    heads, deadline = progress.heads(ledger), monotonic() + _SECONDS
    status.written.set()
    while progress.short_of(ledger, heads):
        if status.state == "fenced" or monotonic() > deadline:
            return False
        await asyncio.sleep(0.01)
    return True


class FeedAck:
    """For `COSTBANK_ACK=feed`: holds back each success until the write is on the feed."""

    def __init__(self, app: ASGIApp, ledger: Ledger, status: Status) -> None:
        self._app, self._ledger, self._status = app, ledger, status

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        is_replaced = False

        async def send_confirmed(message: Message) -> None:
            nonlocal is_replaced
            is_success = message["type"] == "http.response.start" and message["status"] < 400
            if is_success and not await _reaches_feed(self._ledger, self._status):
                is_replaced = True
                await problem(Request(scope), 503, _NOT_CONFIRMED, "not_confirmed")(
                    scope, receive, send
                )
            if not is_replaced:
                await send(message)

        await self._app(scope, receive, send_confirmed if is_write(scope) else send)
