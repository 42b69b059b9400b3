"""Copying rejected messages to the dead-letter topic. The ledger's table is the outbox."""

import asyncio
from typing import Any

from costbank.kafka.settings import TIMEOUT
from costbank.writer_thread import WriterThread
from costbank_ledger.ledger import Ledger
from costbank_ledger.rejects import Reject, Rejects

_AT_ONCE = 100
# With its reason, the copy must still fit a topic that has Kafka's default limit of 1 MiB.
_MAX_COPY = 900_000


def _outbox(ledger: Ledger) -> list[Reject]:
    return Rejects(ledger).outbox(_AT_ONCE)


def _mark_copied(ledger: Ledger, through: int) -> None:
    with ledger.writing():
        Rejects(ledger).mark_copied(through)


def _copy_of(reject: Reject) -> dict[str, Any]:
    origin, key, value, headers = reject.message
    about = {"reject": str(reject.number), "origin": origin, "reason": reject.reason}
    size = sum(len(part or b"") for part in (key, value))
    if size + sum(4 * len(name) + len(part or b"") + 10 for name, part in headers) > _MAX_COPY:
        key, value, headers = key and key[:1000], value and value[:_MAX_COPY], ()
        about["truncated"] = "true"
    added = [(f"costbank-{name}", text.encode()) for name, text in about.items()]
    # The producer refuses a message that has neither a key nor a value.
    return {"key": key or (None if value else b""), "value": value, "headers": [*headers, *added]}


async def send_dead_letters(writer: WriterThread, producer: Any, topic: str) -> bool:
    """Send some of the outbox, at least once each. Gives whether there was any."""
    if rejects := await writer.do(_outbox):
        async with asyncio.timeout(TIMEOUT * 3):
            await asyncio.gather(
                *[await producer.send(topic, **_copy_of(each)) for each in rejects]
            )
        await writer.do(_mark_copied, rejects[-1].number)
    return bool(rejects)
