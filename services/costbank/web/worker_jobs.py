"""Work that may read a whole book, and so runs in another process. It returns plain values."""

import os
from pathlib import Path
from tempfile import mkstemp
from typing import Any

from costbank.reports.html import filing_html
from costbank.reports.workbook import workbook
from costbank.usecases.auditing import audit, bundle, proofs
from costbank.usecases.auditing.explain import Explanation, Question
from costbank.usecases.auditing.keys import load_key
from costbank.usecases.filing import documents, filings, orders, replay
from costbank.usecases.querying.events import event_at
from costbank.web.access import Caller

_EVENTS_FOR_EACH_TOTAL = 100


def file(caller: Caller, book: str, request: filings.Request) -> dict[str, Any]:
    with caller.ledger() as ledger:
        return filings.file(ledger, book, request).as_json()


def order(caller: Caller, book: str, decision: orders.Decision) -> dict[str, Any]:
    with caller.ledger() as ledger:
        return orders.order(ledger, book, decision).as_json()


def withdraw(caller: Caller, book: str, through: str, reason: str) -> dict[str, Any]:
    with caller.ledger() as ledger:
        return orders.withdraw(ledger, book, through, reason).as_json()


def replayed(
    caller: Caller, book: str, as_of: str, through: str, revision: int | None, restated: bool
) -> dict[str, Any]:
    with caller.query(book, as_of) as query:
        result = replay.replay(
            query.log, query.position, through, revision=revision, restated=restated
        )
        return result.only(caller.own(query)).as_json()


def audited(
    caller: Caller, book: str, as_of: str, through: str, revision: int | None
) -> dict[str, Any]:
    with caller.query(book, as_of) as query:
        return audit.audit(query, through, revision).as_json()


def explained(caller: Caller, book: str, as_of: str, question: Question) -> dict[str, Any]:
    with caller.query(book, as_of) as query:
        caller.party(query, question.party)
        return Explanation(query, question, caller.own(query)).as_json(_EVENTS_FOR_EACH_TOTAL)


def proof(caller: Caller, book: str, as_of: str, position: int) -> dict[str, Any]:
    with caller.query(book, as_of) as query:
        event_at(query, position, caller.own(query))
        return proofs.prove_event(query.log, query.position, position)


def printable(caller: Caller, book: str, as_of: str, through: str, revision: int | None) -> str:
    with caller.query(book, as_of) as query:
        return filing_html(documents.document(query, through, revision))


def spreadsheet(caller: Caller, book: str, as_of: str, through: str, revision: int | None) -> bytes:
    with caller.query(book, as_of) as query:
        return workbook(documents.document(query, through, revision))


def bundled(
    caller: Caller, book: str, as_of: str, through: str, revision: int | None, key: Path
) -> Path:
    """Gives a temporary file, which the caller removes."""
    with caller.query(book, as_of) as query:
        signer = load_key(key)
        descriptor, name = mkstemp(".jsonl")
        try:
            with os.fdopen(descriptor, "wb") as out:
                bundle.write_bundle(query.log, query.position, through, revision, signer, out)
        except BaseException:
            Path(name).unlink()
            raise
    return Path(name)
