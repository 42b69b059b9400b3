"""The consumer group, which nobody joins. The writer only commits its offsets to it.

Lag tools read the offsets. A copy of the ledger reads the text beside them, which changes every
second, to learn whether the writer is alive. The ledger's own offsets stay the truth.
"""

import asyncio
from contextlib import suppress
from time import time
from typing import Any, Final
from uuid import uuid4

from aiokafka import errors
from aiokafka.protocol.commit import OffsetCommitRequest, OffsetFetchRequest

from costbank.kafka.connection.cluster import OUTAGES, Cluster
from costbank.runtime.status import Status
from costbank_events.errors import Fault

WATCH_SECONDS: Final = 10
"""Longer than the writer waits before it reconnects."""
_DENIED = (errors.GroupAuthorizationFailedError, errors.IncompatibleBrokerVersion)


async def _ask(cluster: Cluster, group: str, request: Any) -> list[Any]:
    node = await cluster.client.coordinator_lookup(0, group)
    answer = await cluster.send(node, request, apart=True)
    partitions = [each for _, its in answer.topics for each in its]
    for code in (getattr(answer, "error_code", 0), *(each[-1] for each in partitions)):
        if code:
            raise errors.for_code(code)(group)
    return partitions


async def commit_offsets(cluster: Cluster, group: str, status: Status) -> None:
    """For as long as the session lasts."""
    while True:
        offsets = [(n, offset, uuid4().hex) for n, offset in ({0: 0} | status.offsets).items()]
        request = OffsetCommitRequest(group, -1, "", -1, [(cluster.settings.topic, offsets)])
        with suppress(*OUTAGES):
            try:
                await asyncio.wait_for(_ask(cluster, group, request), 3)
            except (*_DENIED, errors.UnknownMemberIdError):
                status.warn_once(
                    "the broker refuses commits to the consumer group. Lag tools see nothing, and "
                    "a restored backup cannot tell that this service is running",
                    group=group,
                )
        await asyncio.sleep(1)


async def _last_commit(cluster: Cluster) -> list[Any]:
    group = cluster.settings.group
    return await _ask(cluster, group, OffsetFetchRequest(group, [(cluster.settings.topic, [0])]))


async def is_writer_alive(cluster: Cluster) -> bool:
    """Whether the writer's commits change within `WATCH_SECONDS`."""
    try:
        first = await _last_commit(cluster)
        for _ in range(2 * WATCH_SECONDS):
            await asyncio.sleep(0.5)
            if await _last_commit(cluster) != first:
                return True
    except _DENIED:
        raise Fault(
            f"this copy cannot read the consumer group {cluster.settings.group}, so it cannot tell "
            "whether the writer is running. If the writer is gone for good, run `costbank promote`"
        ) from None
    return False


async def listen_for_writer(cluster: Cluster, status: Status) -> None:
    """For as long as a mirror's session lasts. An idle writer sends nothing on the feed."""
    before = None
    while True:
        with suppress(*OUTAGES):
            try:
                last = await asyncio.wait_for(_last_commit(cluster), 3)
                status.heard = time() if before not in (None, last) else status.heard
                before = last
            except _DENIED:
                status.warn_once(
                    "this mirror may not read the consumer group, so it hears from the writer "
                    "only when there are events",
                    group=cluster.settings.group,
                )
        await asyncio.sleep(2)
