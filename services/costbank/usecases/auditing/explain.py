"""From any figure down to its formula, its parameters and its source events."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cache, cached_property
from typing import Any

from costbank.usecases.auditing.formula import worked_numbers, written
from costbank.usecases.filing import filings
from costbank.usecases.filing.records import find_filing
from costbank.usecases.filing.replay import check_as_filed, recompute
from costbank.usecases.querying.book_query import BookQuery
from costbank.usecases.querying.events import is_own
from costbank.usecases.querying.report import Kind
from costbank_events.errors import NotFound, Refusal, unknown
from costbank_events.event import Event
from costbank_ledger.log import Log
from costbank_projections.cells import cell_of
from costbank_projections.read import book_as_of, reversals
from costbank_tariffs.figures import Figure, walk
from costbank_tariffs.statement import Statement, line_of
from costbank_tariffs.stored import LONG_LISTS

WITHHELD = "withheld"


@dataclass(frozen=True)
class Question:
    kind: Kind
    month: str
    figure: str
    party: str = ""
    pool: str = ""
    revision: int | None = None
    restated: bool = False


def question_about(
    figure: str,
    through: str,
    month: str,
    bill: bool,
    party: str,
    pool: str,
    revision: int | None,
    restated: bool,
) -> Question:
    """With no period, the question is about the latest balances or bills."""
    if through and (month or bill):
        raise Refusal("ask about a filing (through) or about a month's balances or bill, not both")
    if not through and (revision or (restated and not bill)):
        raise Refusal("only a filing has revisions, and only a filing or a bill is restated")
    kind: Kind = "filing" if through else "bill" if bill else "balances"
    return Question(kind, through or month, figure, party, pool, revision, restated)


def statement_for(query: BookQuery, question: Question) -> tuple[Statement, int]:
    """The statement that a question is about, and the position that it reflects."""
    if question.kind == "balances":
        return query.workings(question.month), query.position
    if question.kind == "bill":
        month = query.month(question.month)
        if not question.restated and (close := query.book.closes.of(month)):
            query = query.at_close(close)
        return query.bill_statement(
            month, question.party, restated=question.restated
        ), query.position
    docket = query.book.docket
    if question.revision is None and all(f.through != question.month for f in docket.filings):
        return filings.draft(query, filings.Request(question.month))[1], query.position
    filing = find_filing(docket, query.book.name, question.month, question.revision)
    if question.restated:
        return recompute(query.book, filing), query.position
    statement = recompute(book_as_of(query.log, filing.position), filing)
    check_as_filed(query.book.name, filing, statement)
    return statement, filing.position


def pick(figures: list[Figure], question: Question) -> Figure:
    """The one figure that a name or symbol means, with as much of its place as is needed."""
    wanted = question.figure
    found = [f for f in figures if f.name == wanted] or [
        f for f in figures if wanted and f.symbol.lower() == wanted.lower()
    ]
    if not found:
        names = {name for figure in figures for name in (figure.name, figure.symbol) if name}
        raise NotFound(unknown("figure", wanted, names))
    for part in ("party", "pool"):
        given, choices = getattr(question, part), {getattr(f.place, part) for f in found}
        if given not in choices and (given or len(choices) > 1):
            named = ", ".join(sorted(choices - {""})) or "none"
            if given:
                raise NotFound(f"{wanted} has no {part} {given!r}; it has {named}")
            raise Refusal(f"say which {part}'s {wanted} is meant: {named}")
        found = [f for f in found if given not in choices or getattr(f.place, part) == given]
    return found[0]


@dataclass
class Sources:
    events: list[Event] = field(default_factory=list)
    count: int = 0


def source_events(
    log: Log, position: int, figures: Iterable[Figure], limit: int | None
) -> dict[Figure, Sources]:
    """The events behind each figure that is read from the book, up to `limit` for each."""

    @cache
    def event_at(at: int) -> Event:
        # Thousands of figures may be read from one filing, whose own figures no one here needs.
        event = log.at(at)
        event["data"] = {name: v for name, v in event["data"].items() if name not in LONG_LISTS}
        return event

    found: dict[Figure, Sources] = {}
    readers: dict[Any, list[Figure]] = {}
    first, last = position, 0
    for figure in figures:
        if figure.totals or figure.entries:
            count = len(figure.entries) + sum(each.events for each in figure.totals)
            found[figure] = Sources([event_at(e.position) for e in figure.entries[:limit]], count)
        for each in figure.totals:
            readers.setdefault(each.cell, []).append(figure)
            first, last = min(first, each.first), max(last, each.last)
    room = sum(
        min(s.count, s.count if limit is None else limit) - len(s.events) for s in found.values()
    )
    if not room:
        return found
    gone = {target for target, _ in reversals(log, position)}
    months = {cell.month for cell in readers}
    sieve = [[f'"month":"{month}"' for month in months]] if len(months) < 4 else []
    for event in log.events(first, last, sieve):
        for figure in readers.get(cell_of(event["type"], event["data"]), ()):
            events = found[figure].events
            if event["position"] not in gone and (limit is None or len(events) < limit):
                events.append(event)
                room -= 1
        if not room:
            break
    return found


class Explanation:
    """A figure and all that it rests on, as numbered steps. Step 0 is the figure itself."""

    def __init__(self, query: BookQuery, question: Question) -> None:
        statement, self.position = statement_for(query, question)
        self.query = query
        self._own = query.own
        self.top = pick(list(filter(self.shows, statement.figures)), question)

    @cached_property
    def number(self) -> dict[Figure, int]:
        return {figure: number for number, figure in enumerate(walk([self.top]))}

    def shows(self, figure: Figure) -> bool:
        """A member sees its own figures and public rates. A total could give another's away."""
        return self._own is None or figure.place.party in self._own or self._is_public(figure)

    def _is_public(self, figure: Figure) -> bool:
        """A rate that a filing, an order or the tariff sets for everyone, or for a member's
        group."""
        party, parties = figure.place.party, self.query.book.parties
        if figure.formula or figure.totals or not figure.entries:
            return False
        if not party:
            return figure.name in self.query.tariff.headline
        return "/" in figure.unit.name and any(parties[p].group == party for p in self._own or ())

    def beneath(self, top: Figure, depth: int | None = None) -> list[Figure]:
        """A step and the steps below it that may be shown, nearest first."""
        level = {top: 0}
        queue = [top]
        for figure in queue:
            for below in figure.inputs() if level[figure] != depth else []:
                if below not in level and self.shows(below):
                    level[below] = level[figure] + 1
                    queue.append(below)
        return queue

    def sources(self, figures: Iterable[Figure], limit: int | None) -> dict[Figure, Sources]:
        found = source_events(self.query.log, self.position, figures, limit)
        for sources in found.values():
            if self._own is not None:
                sources.events = [event for event in sources.events if is_own(event, self._own)]
        return found

    def formula(self, figure: Figure) -> str:
        """In names. A name carries those parts of its place that differ from the figure's."""
        if figure.about and figure.about.written:
            return " ".join(figure.about.written.split()).lstrip("= ")

        def name(other: Figure) -> str:
            if not self.shows(other):
                return WITHHELD
            mine, theirs = figure.place, other.place
            pairs = (
                (theirs.party, mine.party),
                (theirs.pool, mine.pool),
                (theirs.month, mine.month),
            )
            where = ", ".join(part for part, same in pairs if part and part != same)
            return (other.symbol or other.name) + (f"[{where}]" if where else "")

        return written(figure.formula, name) if figure.formula else ""

    def worked(self, figure: Figure) -> str:
        """The formula with its numbers filled in."""
        if not figure.formula:
            return ""
        numbers = worked_numbers(figure)
        return written(figure.formula, lambda f: numbers[f] if self.shows(f) else WITHHELD)

    def as_json(self, limit: int | None = None) -> dict[str, Any]:
        shown = self.beneath(self.top)
        sources = self.sources(shown, limit)
        steps = [
            {
                "step": self.number[figure],
                **line_of(figure)._asdict(),
                "month": figure.place.month,
                **(
                    {"label": figure.about.label, "cite": figure.about.cite} if figure.about else {}
                ),
                "formula": self.formula(figure),
                "worked": self.worked(figure),
                "inputs": [self.number[each] for each in figure.inputs() if self.shows(each)],
                "event_count": sources.get(figure, Sources()).count,
                "events": sources.get(figure, Sources()).events,
            }
            for figure in shown
        ]
        return {
            "book": self.query.log.book,
            "position": self.position,
            "figures": [line_of(self.top)._asdict()],
            "steps": steps,
        }
