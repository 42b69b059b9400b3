"""The service's connection for appending, which Kafka and HTTP share from the event loop."""

import asyncio
import sqlite3
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import partial
from typing import Concatenate, ParamSpec, TypeVar

from costbank_ledger.ledger import Ledger, is_busy

P = ParamSpec("P")
T = TypeVar("T")
_PROBE_BYTES = 2**20


class WriterThread:
    """One thread does all the work, in the order asked, so no two transactions interleave."""

    def __init__(self, ledger: Ledger) -> None:
        self._ledger = ledger
        ledger.wait_briefly()
        self._thread = ThreadPoolExecutor(1, "ledger")
        self.failure = ""
        """Why the last write failed, until one succeeds."""

    async def do(
        self, work: Callable[Concatenate[Ledger, P], T], *args: P.args, **kwargs: P.kwargs
    ) -> T:
        """Call `work` with the ledger, in the thread. Waits while another process writes."""
        job = partial(work, self._ledger, *args, **kwargs)
        # Waiting here, and not in the thread, lets the service stop during another's long import.
        while True:
            try:
                return await asyncio.get_running_loop().run_in_executor(self._thread, job)
            except sqlite3.OperationalError as error:
                if not is_busy(error):
                    self.failure = str(error)
                    raise
            await asyncio.sleep(0.05)

    async def recover(self) -> None:
        """After a failed write, try one that is large enough to show that there is room again."""
        if self.failure:
            with suppress(sqlite3.Error):
                await self.do(_probe)
                self.failure = ""

    def close(self) -> None:
        self._thread.shutdown(cancel_futures=True)


def _probe(ledger: Ledger) -> None:
    for value in ("x" * _PROBE_BYTES, ""):
        with ledger.writing():
            ledger.set_state("probe", value)
