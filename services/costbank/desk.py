"""The service's connection to the ledger, used from the event loop."""

import asyncio
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Concatenate, ParamSpec, TypeVar

from costbank_ledger.ledger import Ledger

P = ParamSpec("P")
T = TypeVar("T")


class Desk:
    """One thread does all the work, in the order asked, so no two transactions interleave."""

    def __init__(self, ledger: Ledger) -> None:
        self._ledger = ledger
        self._thread = ThreadPoolExecutor(1, "ledger")

    async def do(
        self, work: Callable[Concatenate[Ledger, P], T], *args: P.args, **kwargs: P.kwargs
    ) -> T:
        job = partial(work, self._ledger, *args, **kwargs)
        return await asyncio.get_running_loop().run_in_executor(self._thread, job)

    def close(self) -> None:
        self._thread.shutdown(cancel_futures=True)
