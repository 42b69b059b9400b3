"""Work that may read a whole book, and so runs in another process. It returns plain values."""

import os
from pathlib import Path
from tempfile import mkstemp
from typing import Any

from costbank.reports.html import filing_html
from costbank.reports.workbook import workbook
from costbank.usecases import audit, bundle, documents, filings, proofs, replay
from costbank.usecases.events import event_at
from costbank.usecases.explain import Explanation, Question
from costbank.usecases.keys import load_key
from costbank.web.access import Caller

_EVENTS_FOR_EACH_TOTAL = 100


def file(caller: Caller, book: str, through: str, amend: bool) -> dict[str, Any]:
    with caller.ledger() as ledger:
        return filings.file(ledger, book, through, amend=amend).as_json()


def replayed(
    caller: Caller, book: str, as_of: str, through: str, revision: int | None, restated: bool
) -> dict[str, Any]:
    with caller.view(book, as_of) as view:
        result = replay.replay(
            view.log, view.position, through, revision=revision, restated=restated
        )
        return result.only(caller.own(view)).as_json()


def audited(
    caller: Caller, book: str, as_of: str, through: str, revision: int | None
) -> dict[str, Any]:
    with caller.view(book, as_of) as view:
        return audit.audit(view, through, revision).as_json()


def explained(caller: Caller, book: str, as_of: str, question: Question) -> dict[str, Any]:
    with caller.view(book, as_of) as view:
        caller.party(view, question.party)
        return Explanation(view, question, caller.own(view)).as_json(_EVENTS_FOR_EACH_TOTAL)


def proof(caller: Caller, book: str, as_of: str, position: int) -> dict[str, Any]:
    with caller.view(book, as_of) as view:
        event_at(view, position, caller.own(view))
        return proofs.prove_event(view.log, view.position, position)


def printable(caller: Caller, book: str, as_of: str, through: str, revision: int | None) -> str:
    with caller.view(book, as_of) as view:
        return filing_html(documents.document(view, through, revision))


def spreadsheet(caller: Caller, book: str, as_of: str, through: str, revision: int | None) -> bytes:
    with caller.view(book, as_of) as view:
        return workbook(documents.document(view, through, revision))


def bundled(
    caller: Caller, book: str, as_of: str, through: str, revision: int | None, key: Path
) -> Path:
    """Gives a temporary file, which the caller removes."""
    with caller.view(book, as_of) as view:
        signer = load_key(key)
        descriptor, name = mkstemp(".jsonl")
        try:
            with os.fdopen(descriptor, "wb") as out:
                bundle.write_bundle(view.log, view.position, through, revision, signer, out)
        except BaseException:
            Path(name).unlink()
            raise
    return Path(name)
