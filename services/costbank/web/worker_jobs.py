"""What the API's routes do, in a worker process. Each gives a finished answer."""

import io
import os
from dataclasses import replace
from pathlib import Path
from tempfile import mkstemp
from typing import Any, NamedTuple

import orjson

from costbank.files.recording import undoing
from costbank.reports import tables
from costbank.usecases.auditing import audit, bundle, proofs
from costbank.usecases.auditing.explain import Explanation, Question
from costbank.usecases.auditing.keys import load_key
from costbank.usecases.filing import closing, documents, filings, orders, records, replay
from costbank.usecases.querying import journal as journals
from costbank.usecases.querying.events import Filter, event_at, page_of_events
from costbank.usecases.recording import messages, reversals
from costbank.web.caller import Caller
from costbank_ledger.rejects import Rejects

_EVENTS_FOR_EACH_TOTAL = 100
_WORKSHEET_VALUES = 100_000


class Answer(NamedTuple):
    content: bytes
    media_type: str = "application/json"


def _answer(caller: Caller, json: dict[str, Any], layout: tables.Layout | None = None) -> Answer:
    if layout and caller.wants_csv:
        from costbank.reports.text import write_csv

        write_csv(out := io.StringIO(), layout.columns, layout.rows(json))
        return Answer(out.getvalue().encode(), "text/csv; charset=utf-8")
    if caller.warnings:
        json["warnings"] = [*json.get("warnings", ()), *caller.warnings]
    return Answer(orjson.dumps(json))


# Querying


def books(caller: Caller) -> Answer:
    return _answer(caller, {"books": caller.books()}, tables.BOOKS)


def book(caller: Caller, book: str, as_of: str) -> Answer:
    with caller.query(book, as_of) as query:
        return _answer(caller, query.with_parties(caller.own(query)), tables.PARTIES)


def balances(caller: Caller, book: str, as_of: str, month: str, party: str, pool: str) -> Answer:
    with caller.query(book, as_of) as query:
        report = query.balances(month, party and caller.party(query, party), pool)
        return _answer(caller, report.only(caller.own(query)).as_json(), tables.FIGURES)


def history(caller: Caller, book: str, as_of: str, party: str, *which: str) -> Answer:
    with caller.query(book, as_of) as query:
        return _answer(caller, query.history(caller.party(query, party), *which), tables.HISTORY)


def worksheet(caller: Caller, book: str, as_of: str, first: str, last: str) -> Answer:
    with caller.query(book, as_of) as query:
        span, values = query.worksheet(first, last, _WORKSHEET_VALUES)
        json = {"book": book, "position": query.position, "months": span}
        return _answer(caller, json | {"figures": [v._asdict() for v in values]}, tables.WORKSHEET)


def rates(caller: Caller, book: str, as_of: str, month: str) -> Answer:
    with caller.query(book, as_of) as query:
        report = query.rates(month).only(caller.own(query))
        return _answer(caller, report.as_json(), tables.FIGURES)


def bills(caller: Caller, book: str, as_of: str, month: str, party: str, restated: bool) -> Answer:
    with caller.query(book, as_of) as query:
        report = query.bill(month, caller.party(query, party), restated=restated).only(
            caller.own(query)
        )
        return _answer(caller, report.as_json(), tables.FIGURES)


def journal(
    caller: Caller, book: str, as_of: str, month: str, accounts: journals.Accounts, restated: bool
) -> Answer:
    with caller.query(book, as_of) as query:
        return _answer(
            caller, journals.journal(query, month, accounts, restated=restated), tables.JOURNAL
        )


def events(caller: Caller, book: str, as_of: str, wanted: Filter, after: int, limit: int) -> Answer:
    with caller.query(book, as_of) as query:
        caller.party(query, wanted.party)
        found, more = page_of_events(query, replace(wanted, own=caller.own(query)), after, limit)
        json = {"book": book, "position": query.position, "events": found, "next": more}
        return _answer(caller, json, tables.EVENTS)


# Filing


def draft(caller: Caller, book: str, as_of: str, request: filings.Request) -> Answer:
    with caller.query(book, as_of) as query:
        report = filings.draft(query, request)[0].only(caller.own(query))
        return _answer(caller, report.as_json(), tables.FIGURES)


def all_filings(caller: Caller, book: str, as_of: str) -> Answer:
    with caller.query(book, as_of) as query:
        return _answer(caller, records.listed(query, caller.own(query)), tables.FILINGS)


def recorded(caller: Caller, book: str, as_of: str, through: str, revision: int | None) -> Answer:
    with caller.query(book, as_of) as query:
        report = records.as_recorded(query, through, revision).only(caller.own(query))
        return _answer(caller, report.as_json(), tables.FIGURES)


def file(caller: Caller, book: str, request: filings.Request) -> Answer:
    return _answer(caller, filings.file(caller.ledger, book, request, caller.by).as_json())


def order(caller: Caller, book: str, decision: orders.Decision) -> Answer:
    return _answer(caller, orders.order(caller.ledger, book, decision, caller.by).as_json())


def withdraw(caller: Caller, book: str, through: str, reason: str) -> Answer:
    return _answer(
        caller, orders.withdraw(caller.ledger, book, through, reason, caller.by).as_json()
    )


def checklist(caller: Caller, book: str, as_of: str, month: str) -> Answer:
    with caller.query(book, as_of) as query:
        return _answer(caller, closing.draft(query, month).as_json(), tables.FINDINGS)


def close(caller: Caller, book: str, request: closing.Request) -> Answer:
    return _answer(caller, closing.close(caller.ledger, book, request, caller.by).as_json())


def replayed_close(caller: Caller, book: str, as_of: str, month: str) -> Answer:
    with caller.query(book, as_of) as query:
        report = closing.replay(query.log, query.position, month)
        return _answer(caller, report.as_json(), tables.FIGURES)


def reverse(caller: Caller, book: str, position: int, reason: str) -> Answer:
    target, reversal = reversals.reverse(caller.ledger, book, position, reason, caller.by)
    return _answer(caller, {"book": book, "position": reversal["position"], "reversed": target})


def imports(caller: Caller, book: str) -> Answer:
    with caller.ledger.reading():
        return _answer(caller, undoing.listed(caller.ledger, book), tables.IMPORTS)


def undo(caller: Caller, id: str, reason: str) -> Answer:
    return _answer(caller, vars(undoing.undo(caller.ledger, id, reason, caller.by)))


def replayed(
    caller: Caller, book: str, as_of: str, through: str, revision: int | None, restated: bool
) -> Answer:
    with caller.query(book, as_of) as query:
        result = replay.replay(
            query.log, query.position, through, revision=revision, restated=restated
        )
        return _answer(caller, result.only(caller.own(query)).as_json(), tables.REPLAY)


def printable(caller: Caller, book: str, as_of: str, through: str, revision: int | None) -> str:
    from costbank.reports.html import filing_html

    with caller.query(book, as_of) as query:
        return filing_html(documents.document(query, through, revision))


def review(caller: Caller, book: str, as_of: str, through: str, revision: int | None) -> str:
    from costbank.reports.html import review_html

    with caller.query(book, as_of) as query:
        return review_html(audit.audit(query, through, revision), query.book.described)


def spreadsheet(caller: Caller, book: str, as_of: str, through: str, revision: int | None) -> bytes:
    from costbank.reports.workbook import workbook

    with caller.query(book, as_of) as query:
        return workbook(documents.document(query, through, revision))


# Auditing


def audited(caller: Caller, book: str, as_of: str, through: str, revision: int | None) -> Answer:
    with caller.query(book, as_of) as query:
        return _answer(caller, audit.audit(query, through, revision).as_json(), tables.FINDINGS)


def explained(caller: Caller, book: str, as_of: str, question: Question) -> Answer:
    with caller.query(book, as_of) as query:
        caller.party(query, question.party)
        explanation = Explanation(query, question, caller.own(query))
        return _answer(caller, explanation.as_json(_EVENTS_FOR_EACH_TOTAL), tables.STEPS)


def proof(caller: Caller, book: str, as_of: str, position: int) -> Answer:
    with caller.query(book, as_of) as query:
        event_at(query, position, caller.own(query))
        return _answer(caller, proofs.prove_event(query.log, query.position, position))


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


# Rejected messages


def rejects(caller: Caller, resolved_too: bool, after: int, limit: int) -> Answer:
    listed = Rejects(caller.ledger).listed(resolved_too=resolved_too, after=after, limit=limit)
    return _answer(caller, {"rejects": list(map(messages.reject_json, listed))}, tables.REJECTS)


def retry(caller: Caller, number: int) -> Answer:
    return _answer(
        caller, messages.reject_json(messages.retry(caller.ledger, [number], caller.by)[0])
    )


def dismiss(caller: Caller, number: int, reason: str) -> Answer:
    (reject,) = messages.dismiss(caller.ledger, [number], reason, caller.by)
    return _answer(caller, messages.reject_json(reject))
