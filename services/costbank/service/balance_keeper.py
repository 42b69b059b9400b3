"""Keeping the stored balances, and so the SQL views, within moments of the service's appends."""

import asyncio
import sqlite3
from functools import partial
from pathlib import Path
from time import monotonic

import structlog

from costbank.runtime.workers import Workers, shared_ledger
from costbank.runtime.writer_thread import WriterThread
from costbank_events.errors import CostbankError
from costbank_ledger.ledger import Ledger
from costbank_ledger.log import Log
from costbank_projections import balances
from costbank_projections.read import balances_update

log = structlog.get_logger()

_POLL_SECONDS = 0.2
_LONGEST_REST = 5.0
_RETRY_SECONDS = 30.0


def _update(path: Path, book: str) -> balances.Update:
    ledger = shared_ledger(path)
    with ledger.reading():
        return balances_update(Log(ledger, book))


async def keep_balances(path: Path, reader: Ledger, writer: WriterThread) -> None:
    """Runs until it is cancelled. Queries never depend on it: they compute what it has not."""
    worker, failed = Workers(1, waiting=1, seconds=1), dict[str, float]()
    while True:
        start, book = monotonic(), ""
        await writer.recover()
        try:
            for book in balances.behind(reader):
                if failed.get(book, 0) < start:
                    await writer.do(balances.store, await worker.run(partial(_update, path, book)))
        except (CostbankError, sqlite3.Error, ArithmeticError, LookupError, ValueError) as error:
            failed[book] = start + _RETRY_SECONDS
            log.error("the SQL views' balances are behind", book=book, reason=str(error))
        # Resting longer after a long computation leaves most of the machine to a flood of events.
        await asyncio.sleep(min(_POLL_SECONDS + 3 * (monotonic() - start), _LONGEST_REST))
