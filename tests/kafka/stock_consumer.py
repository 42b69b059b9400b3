"""FastStream as its defaults would have it. Appends each value that it handles to `handled.txt`.

Usage: SERVERS TOPIC ACK_POLICY MISHAP. The mishap strikes once, in the first batch.
"""

import asyncio
import os
import signal
import sys
from pathlib import Path

from faststream import AckPolicy
from faststream.kafka import KafkaBroker


async def main(servers, topic, policy, mishap):
    broker = KafkaBroker(servers, logger=None)
    options = {} if policy == "default" else {"ack_policy": AckPolicy[policy]}

    @broker.subscriber(
        topic,
        group_id=topic,
        batch=True,
        max_records=10,
        auto_offset_reset="earliest",
        auto_commit_interval_ms=50,
        session_timeout_ms=6000,
        **options,
    )
    async def handle(values: list[int]):
        strikes = not Path("struck").exists()
        Path("struck").touch()
        if strikes and mishap == "raise":
            raise RuntimeError
        if not (strikes and mishap == "die_before_writing"):
            with Path("handled.txt").open("a") as file:
                file.writelines(f"{value}\n" for value in values)
        if strikes and mishap.startswith("die"):
            await asyncio.sleep(2)  # a slow handler, during which offsets may be committed
            os.kill(os.getpid(), signal.SIGKILL)

    await broker.start()
    await asyncio.sleep(120)


if __name__ == "__main__":
    asyncio.run(main(*sys.argv[1:]))
