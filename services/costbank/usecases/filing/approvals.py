"""What waits for a filer: acts that one person has prepared, and settings that are held.

A book has at most one prepared act of each kind. It holds a digest of the figures that were shown.
"""

import json
from dataclasses import fields, replace
from typing import Any, Final, NamedTuple

from costbank.usecases.filing import acts, closing, filings, orders
from costbank.usecases.filing.acts import Act
from costbank.usecases.filing.unread import TopicEnds
from costbank.usecases.querying.book_query import BookQuery
from costbank.usecases.querying.report import Report
from costbank.usecases.recording import actor, settings
from costbank.usecases.recording.intake import intake
from costbank.usecases.recording.roles import as_writer
from costbank_events.errors import Conflict, Forbidden, Incomplete, NotFound, Refusal, unknown
from costbank_events.event import Event, respelled
from costbank_events.models import APPROVAL_SET, OWN_SOURCE, ParameterSet
from costbank_ledger.changes import Changes
from costbank_ledger.ledger import Ledger, timestamp
from costbank_tariffs.records import Line
from costbank_tariffs.stored import Accounts

ACTS: Final[dict[str, type[Act]]] = {
    each.kind: each
    for each in (filings.Request, closing.Request, orders.Decision, orders.Withdrawal)
}
# These are of the moment at which an act is recorded.
_NOT_KEPT = ("ignore_unread", "kafka", "unread", "docket_at")


class Preparation(NamedTuple):
    kind: str
    month: str
    request: dict[str, Any]
    """The act's other fields."""
    prepared: str

    @property
    def act(self) -> Act:
        said: dict[str, Any] = dict(self.request)
        said |= {"rates": [Line(*each) for each in said["rates"]]} if "rates" in said else {}
        said |= {"accounts": Accounts(*said["accounts"])} if "accounts" in said else {}
        said[_month_field(self.kind)] = self.month
        return ACTS[self.kind](**said)


def _month_field(kind: str) -> str:
    return "month" if kind == "close" else "through"


def prepare(ledger: Ledger, book: str, act: Act, by: str = "") -> Report:
    """Keep an act for a filer to approve. Gives its draft."""
    act = replace(act, prepared_by=by or actor.local_user())
    with ledger.reading():
        query = BookQuery(ledger, book)
        query.within_reach(act.about)
        report, steps = acts.draft(query, act)
    if not steps:
        causes = [each.message for each in report.findings if each.severity != "warning"]
        serious = [each.message for each in report.findings if each.severity == "serious"]
        raise Incomplete(act.heading(book), serious or causes)
    now = keep(ledger, book, replace(act, shown=report.facts["shown"]))
    report.facts |= {"prepared": now, "prepared_by": act.prepared_by}
    return report


def keep(ledger: Ledger, book: str, *drafted: Act) -> str:
    """Keep acts, each with its `prepared_by` and the digest of what was `shown`. Gives the time."""
    with as_writer(ledger):
        now = timestamp()
        for act in drafted:
            aside = (*_NOT_KEPT, _month_field(act.kind))
            said = {f.name: getattr(act, f.name) for f in fields(act) if f.name not in aside}
            row = {"book": book, "kind": act.kind, "month": act.about, "request": json.dumps(said)}
            Changes(ledger).put("preparations", row | {"prepared": now})
    return now


def prepared(ledger: Ledger, book: str) -> dict[str, Preparation]:
    query = "SELECT kind, month, request, prepared FROM preparations WHERE book = ?"
    rows = ledger.conn.execute(query, [book])
    return {
        kind: Preparation(kind, month, json.loads(asked), at) for kind, month, asked, at in rows
    }


def waiting_act(ledger: Ledger, book: str, kind: str, when: str = "") -> Act:
    """`when`, if given, is the time of the preparation that the approver was shown."""
    if kind not in ACTS:
        raise NotFound(unknown("kind of act", kind, ACTS))
    found = prepared(ledger, book).get(kind)
    if when and (not found or found.prepared != when):
        raise Conflict("since it was shown, someone has approved this or prepared it again")
    if not found:
        raise NotFound(f"no {kind} of {book} waits for approval")
    return found.act


def approve(
    ledger: Ledger,
    book: str,
    kind: str,
    by: str = "",
    *,
    when: str = "",
    ignore_unread: bool = False,
    kafka: TopicEnds | None = None,
) -> Report:
    """Record what was prepared, if its figures are still those that were shown."""
    act = replace(waiting_act(ledger, book, kind, when), ignore_unread=ignore_unread, kafka=kafka)
    return acts.record(ledger, book, act, by)


def listed(query: BookQuery) -> dict[str, Any]:
    """All that waits for a filer."""
    log, book = query.log, query.book
    rows = [
        {"kind": each.kind, "month": each.month, "event": None, "what": _what(each)}
        | {"by": each.request["prepared_by"], "since": each.prepared}
        for each in prepared(log.ledger, book.name).values()
    ]
    for position, _, month, data in settings.waiting(log, book):
        event, named = log.at(position), (data.get(name) for name in ("party", "pool", "name"))
        what = f"{', '.join(filter(None, named))}: {data['value']}"
        rows.append(
            {"kind": "setting", "month": month, "event": position, "what": what}
            | {"by": event["by"], "since": event["recorded"]}
        )
    people = 1 + settings.needs_two_people(book)
    return {"book": book.name, "position": query.position, "people": people, "waiting": rows}


def _what(preparation: Preparation) -> str:
    said = preparation.request
    return str(said.get("reference") or said.get("docket") or said.get("reason") or "")


def confirm(ledger: Ledger, book: str, position: int, by: str = "") -> Event:
    """Let a held setting count, as the filer's own. To refuse one, reverse it."""
    with intake(ledger, by=by) as session:
        if not actor.is_filer(ledger, session.by):
            raise Forbidden(f"only a filer may confirm a setting, and {session.by} is none")
        query = BookQuery(ledger, book)
        held = {each.position: each for each in settings.waiting(query.log, query.book)}
        if position not in held:
            raise NotFound(f"event {position} of {book} is no setting that waits for a filer")
        if settings.needs_two_people(query.book) and query.log.recorder(position) == session.by:
            raise Forbidden(f"{book} requires two people, so another filer must confirm this")
        data = held[position].data | {"memo": f"Confirms event {position}"}
        id = f"{settings.CONFIRMATION}{position}"
        envelope = {"specversion": "1.0", "id": id, "source": OWN_SOURCE, "type": ParameterSet.type}
        session.offer([(event := respelled(envelope | {"data": data}), None)])
    return event


def require(ledger: Ledger, book: str, people: int, by: str = "") -> None:
    """Say how many people an act of the book needs. The book keeps who said so, and when."""
    if people not in (1, 2):
        raise Refusal("an act needs 1 person or 2")
    with intake(ledger, by=by) as session:
        query = BookQuery(ledger, book)
        if people != 1 + settings.needs_two_people(query.book):
            id, data = f"approval:{query.position}", {"book": book, "people": people}
            event = Event(specversion="1.0", id=id, source=OWN_SOURCE, type=APPROVAL_SET, data=data)
            session.offer([(event, None)])
