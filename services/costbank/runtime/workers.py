"""Worker processes for whatever reads a book, so that no query can hold up ingest."""

import os
import pickle
import sys
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import anyio
from anyio import to_process

from costbank_events.errors import CostbankError

if TYPE_CHECKING:
    from costbank_ledger.ledger import Ledger

T = TypeVar("T")


class Busy(CostbankError):
    """Too many jobs are waiting, or this one has waited too long."""

    code = "busy"


class WorkerDied(CostbankError):
    """A worker ended before it answered, so a write may or may not have been made."""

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
            sent: Callable[[], T] = partial(_in_worker, pickle.dumps(job))
            return await to_process.run_sync(sent, limiter=self._processes)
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


def _in_worker(job: bytes) -> Any:
    _prepare_worker()  # before unpickling imports the job's modules
    return pickle.loads(job)()


@cache
def _prepare_worker() -> None:
    if hasattr(os, "nice"):
        os.nice(10)
    # sqlite-utils loads these if they are installed, which doubles a worker's memory.
    sys.modules.update(dict.fromkeys({"numpy", "pandas"} - sys.modules.keys()))  # type: ignore[arg-type]


@cache
def shared_ledger(path: Path) -> "Ledger":
    """A worker's own connection, which it keeps: opening one takes longer than most queries."""
    from costbank_projections.read import open_ledger

    return open_ledger(path)
