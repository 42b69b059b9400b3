"""Worker processes for whatever reads a book, so that no query can hold up ingest."""

import os
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from typing import TypeVar

import anyio
from anyio import to_process

from costbank_events.errors import CostbankError
from costbank_ledger.ledger import Ledger
from costbank_projections.read import open_ledger

T = TypeVar("T")


class Busy(CostbankError):
    code = "busy"


class WorkerDied(CostbankError):
    code = "worker_died"


class Workers:
    """A few jobs run at once and a few more wait. The rest are refused, and not left to pile up."""

    def __init__(self, running: int, waiting: int, seconds: float) -> None:
        self._turns = anyio.Semaphore(running, fast_acquire=True)
        self._processes = anyio.CapacityLimiter(running)
        self._waiting = waiting
        self._seconds = seconds

    async def run(self, job: Callable[[], T]) -> T:
        busy = Busy("the service has more queries than it can answer; try again shortly")
        if self._turns.statistics().tasks_waiting >= self._waiting:
            raise busy
        try:
            with anyio.fail_after(self._seconds):
                await self._turns.acquire()
        except TimeoutError:
            raise busy from None
        try:
            return await to_process.run_sync(partial(_in_worker, job), limiter=self._processes)
        except anyio.BrokenWorkerProcess:
            raise WorkerDied("the worker process ended before it answered") from None
        finally:
            self._turns.release()


def quick_workers() -> Workers:
    """For queries whose time does not grow with the book."""
    return Workers(min(max(2, (os.cpu_count() or 2) - 1), 8), waiting=64, seconds=15)


def slow_workers() -> Workers:
    """For work that reads a whole book."""
    return Workers(2, waiting=16, seconds=300)


def _in_worker(job: Callable[[], T]) -> T:
    _yield_to_ingest()
    return job()


@cache
def _yield_to_ingest() -> None:
    if hasattr(os, "nice"):
        os.nice(10)


@cache
def shared_ledger(path: Path) -> Ledger:
    """A worker's own connection, which it keeps: opening one takes longer than most queries."""
    return open_ledger(path)
