"""Drafting, filing and amending."""

import re
from collections.abc import Iterator, Sequence
from typing import Any

from costbank.usecases.querying.book_query import BookQuery, log_of
from costbank.usecases.querying.report import Report
from costbank.usecases.recording.intake import intake
from costbank.usecases.recording.messages import unresolved_for
from costbank_events import months
from costbank_events.errors import Conflict, Incomplete, NotFound, Refusal
from costbank_events.event import Event
from costbank_events.models import FILING_SUBMITTED
from costbank_ledger.ledger import Ledger
from costbank_ledger.log import Log
from costbank_projections.read import open_ledger
from costbank_projections.refold import Refold
from costbank_tariffs.book import Book
from costbank_tariffs.records import Entry, Filing
from costbank_tariffs.registry import tariff_named
from costbank_tariffs.statement import Finding, Statement
from costbank_tariffs.tariff import Tariff

_SOURCE = "costbank"
_REJECTS_NAMED = 20


def recorded_filings(log: Log, position: int) -> list[Filing]:
    """A book's filings up to a position, read from the events and not from a projection."""
    entries = sorted(
        Entry(event["position"], event["type"], "", event["data"])
        for event in log.starting_with(_SOURCE, "filing:")
        if event["type"] == FILING_SUBMITTED and event["position"] <= position
    )
    return [Filing.of(entry) for entry in entries]


def find_filing(log: Log, position: int, through: str, revision: int | None = None) -> Filing:
    """One revision of a filing; the latest by default."""
    filings = recorded_filings(log, position)
    months.check(through)
    revisions = [filing for filing in filings if filing.through == through]
    if not revisions:
        filed = ", ".join(dict.fromkeys(filing.through for filing in filings[-12:]))
        others = f"it has filings through {filed}" if filed else "it has none yet"
        raise NotFound(f"{log.book} has no filing through {through}; {others}")
    if revision is not None and not 1 <= revision <= len(revisions):
        raise NotFound(f"the filing through {through} has revisions 1 to {len(revisions)}")
    return revisions[-1 if revision is None else revision - 1]


def facts_of(filing: Filing) -> dict[str, Any]:
    names = ("tariff", "rules", "revision", "root", "effective", "in_force_from")
    return {name: filing.entry.data[name] for name in names}


def as_recorded(query: BookQuery, through: str, revision: int | None = None) -> Report:
    """A filing's figures as its event holds them, with nothing computed."""
    filing = find_filing(query.log, query.position, through, revision)
    names = {party.id: party.name for party in query.book.parties.values()}
    lines, facts = list(filing.lines.values()), facts_of(filing)
    return Report("filing", query.log.book, filing.position, through, lines, [], names, facts)


def _check_period(tariff: Tariff, through: str) -> None:
    if months.number(months.check(through)) not in tariff.period_ends:
        ends = " or ".join(months.NAMES[number - 1] for number in tariff.period_ends)
        raise Refusal(f"a filing of {tariff.name} runs through {ends}, not through {through}")


def _check_order(tariff: Tariff, book: Book, through: str, *, amend: bool) -> None:
    latest = book.filings[-1].through if book.filings else ""
    if amend:
        if through != latest:
            which = f"the one through {latest}" if latest else "and there is none"
            raise Conflict(f"only the latest filing can be amended, {which}")
    elif through == latest:
        raise Conflict(f"{book.name} is already filed through {through}; amend it to revise it")
    elif through < latest:
        raise Conflict(f"{book.name} is already filed through {latest}; filings go in order")
    elif latest and tariff.files_every_period and through != tariff.next_period(book):
        raise Conflict(f"filings go in order: the next is through {tariff.next_period(book)}")


def _compute(tariff: Tariff, book: Book, through: str, also: Sequence[str] = ()) -> Statement:
    """The filing, or a refusal with all that it lacks."""
    earlier = book.before(through)
    lacking: list[str] = []
    try:
        lacking += tariff.missing(earlier, through)
        statement = tariff.filing(earlier, through)
    except Incomplete as error:
        lacking += error.problems
    if lacking or also:
        heading = f"{book.name} cannot be filed through {through}"
        raise Incomplete(heading, [*_gathered(lacking), *also])
    return statement


def _gathered(causes: list[str]) -> Iterator[str]:
    """Causes that differ only in the month that ends them, as one that lists the months."""
    by_start: dict[str, list[str]] = {}
    for cause in dict.fromkeys(causes):
        start, *month = re.split(r"([0-9]{4}-[0-9]{2})\)$", cause)
        by_start.setdefault(start, []).extend(month[:1])
    for start, listed in by_start.items():
        yield f"{start}{', '.join(listed)})" if listed else start


def _unresolved(ledger: Ledger, book: str) -> list[str]:
    rejects = unresolved_for(ledger, book)
    causes = [
        f"rejected message {reject.number} is unresolved ({reject.reason}); retry or dismiss it"
        for reject in rejects[:_REJECTS_NAMED]
    ]
    if len(rejects) > _REJECTS_NAMED:
        causes.append(f"{len(rejects) - _REJECTS_NAMED:,} more rejected messages are unresolved")
    return causes


def draft_statement(query: BookQuery, through: str, *, amend: bool = False) -> Statement:
    book, tariff = query.book, query.tariff
    _check_period(tariff, through)
    is_filed = any(filing.through == through for filing in book.filings)
    if amend or not is_filed:
        _check_order(tariff, book, through, amend=amend)
    statement = _compute(tariff, book, query.within_reach(through))
    if is_filed and not amend:
        message = "this period is already filed; the draft uses all that is known now"
        statement.findings.append(Finding("info", "already_filed", message))
    if query.position == query.log.size():
        for cause in _unresolved(query.log.ledger, book.name):
            statement.findings.append(Finding("warning", "unresolved_reject", cause))
    return statement


def draft(query: BookQuery, through: str, *, amend: bool = False) -> Report:
    """The filing as it would be now. Records nothing."""
    statement = draft_statement(query, through, amend=amend)
    facts = {"tariff": query.tariff.name, "effective": query.tariff.effective(through)}
    return Report.of("filing", query.book, statement, draft=True, **facts)


def file(ledger: Ledger, name: str, through: str, *, amend: bool = False) -> Report:
    """Compute a filing from the events themselves, each hashed again, and record it."""
    with open_ledger(None) as scratch, scratch.writing():
        with ledger.reading():
            query = BookQuery(ledger, name)
            _check_period(query.tariff, through)
            _check_order(query.tariff, query.book, query.within_reach(through), amend=amend)
            refold = Refold(log_of(ledger, name), scratch)
            refold.advance(query.position)
        # The long read is done. Under the lock, only what has come meanwhile is left to fold.
        with intake(ledger) as session:
            refold.advance(refold.log.size())
            book = refold.book()
            tariff = tariff_named(book.tariff)
            _check_order(tariff, book, through, amend=amend)
            statement = _compute(tariff, book, through, _unresolved(ledger, name))
            event = _submission(tariff, book, statement, refold.tree.root.hex())
            session.offer([(event, None)])
    filing = Filing.of(Entry(event["position"], event["type"], "", event["data"]))
    return Report.of("filing", book, statement, draft=False, **facts_of(filing))


def _submission(tariff: Tariff, book: Book, statement: Statement, root: str) -> Event:
    through = statement.month
    revision = 1 + sum(filing.through == through for filing in book.filings)
    in_force_from = effective = tariff.effective(through)
    if revision > 1 and (billed := tariff.latest_billed(book)):
        in_force_from = max(effective, months.add(billed, 1))
    data = {
        "book": book.name,
        "through": through,
        "revision": revision,
        "position": book.position,
        "root": root,
        "tariff": tariff.name,
        "rules": tariff.rules,
        "effective": effective,
        "in_force_from": in_force_from,
        "figures": [line._asdict() for line in statement.lines()],
    }
    # No producer can have taken this id, since it would have changed the root.
    id = f"filing:{through}:{revision}:{root[:16]}"
    return Event(specversion="1.0", id=id, source=_SOURCE, type=FILING_SUBMITTED, data=data)
