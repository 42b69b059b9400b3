"""Answers that take more than one call, put together once for every way in.

One that takes a `BookQuery` gives only what that query may show.
"""

from collections.abc import Mapping, Sequence
from typing import Any

from costbank.usecases.auditing import proofs
from costbank.usecases.auditing.explain import Explanation, Question
from costbank.usecases.filing import acts, closing, filings, replay
from costbank.usecases.forecasting import cases
from costbank.usecases.forecasting.level import Target
from costbank.usecases.forecasting.outlook import Outlook
from costbank.usecases.querying.book_query import BookQuery
from costbank.usecases.querying.events import Filter, event_at, page_of_events
from costbank.usecases.querying.report import Report
from costbank.usecases.querying.supposing import supposing
from costbank.usecases.recording import messages
from costbank_events.errors import Problems, Refusal
from costbank_events.event import check
from costbank_ledger.ledger import Ledger
from costbank_ledger.rejects import Rejects
from costbank_tariffs.records import Line

Json = dict[str, Any]


def books(ledger: Ledger, only: str = "") -> Json:
    """A summary of each book, or of `only` that one."""
    names = [only] if only else ledger.books()
    return {"books": [BookQuery(ledger, name).summary() for name in names]}


def worksheet(query: BookQuery, first: str, last: str, most: int) -> Json:
    """The whole book's worksheet, unless it has over `most` values. It is not for members."""
    span, values = query.worksheet(first, last, most)
    figures = [each._asdict() for each in values]
    return {"book": query.log.book, "position": query.position, "months": span, "figures": figures}


def events(query: BookQuery, wanted: Filter, after: int, limit: int) -> Json:
    """One page of events. `next` is the `after` of the next page."""
    found, more = page_of_events(query, wanted, after, limit)
    return {"book": query.log.book, "position": query.position, "events": found, "next": more}


def proof_of_event(query: BookQuery, position: int) -> Json:
    """An RFC 6962 proof that an event is in the book."""
    event_at(query, position)  # a proof quotes its event
    return proofs.prove_event(query.log, query.position, position)


def explanation(query: BookQuery, question: Question, events_each: int) -> Json:
    """A figure's steps, with up to `events_each` events behind each total."""
    query.party_or_member(question.party)
    return Explanation(query, question).as_json(events_each)


def draft_filing(query: BookQuery, request: filings.Request) -> Report:
    """The filing as it would be now."""
    return filings.draft(query, request)[0].only(query.own)


def draft_act(query: BookQuery, act: acts.Act) -> Report:
    """Any act as it would be now, with its effect. It is not for members."""
    query.within_reach(act.about)
    return acts.draft(query, act).report


def replayed_filing(
    query: BookQuery, through: str, revision: int | None, restated: bool
) -> replay.Replay:
    """A filing computed again: from its own events, or if `restated` from all known now."""
    result = replay.replay(query.log, query.position, through, revision=revision, restated=restated)
    return result.only(query.own)


def replayed_close(query: BookQuery, month: str) -> Report:
    """A closed month's bills, computed again. It is not for members."""
    return closing.replay(query.log, query.position, month)


def outlook(
    query: BookQuery,
    last: str,
    events: Sequence[Json] = (),
    scales: Sequence[str] = (),
    rates: Mapping[str, Sequence[Line]] | None = None,
    target: Target | None = None,
    party: str = "",
    pool: str = "",
) -> Json:
    """`events` are CloudEvents, or only their `type` and `data`. It is not for members."""
    problems: list[str] = []

    def on_refusal(_: object, number: int, refusal: Refusal) -> None:
        problems.append(f"event {number}: {refusal}")

    offers = []
    for number, each in enumerate(events, 1):
        envelope = {"specversion": "1.0", "source": "outlook", "id": f"supposed {number}"} | each
        if isinstance(data := envelope.get("data"), dict):
            envelope["data"] = {"book": query.book.name} | data
        try:
            offers.append((check(envelope), number))
        except Refusal as refusal:
            on_refusal(each, number, refusal)
    given = supposing(query, offers, on_refusal)
    if problems:
        raise Problems("nothing was computed", problems)
    return cases.answer(Outlook(query, last, given, scales), rates, target, party, pool)


def rejects(
    ledger: Ledger, resolved_too: bool = False, after: int = 0, limit: int | None = None
) -> Json:
    """The rejected messages that are open, in order of their numbers."""
    listed = Rejects(ledger).listed(resolved_too=resolved_too, after=after, limit=limit)
    return {"rejects": list(map(messages.reject_json, listed))}
