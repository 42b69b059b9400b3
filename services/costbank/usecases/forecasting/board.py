"""What a board is told of a filing: the rates, the bills, the causes, and where the bank goes."""

from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any

from costbank.usecases.auditing.change import change_of, decimals_of, filing_before
from costbank.usecases.auditing.explain import Question, statement_for
from costbank.usecases.filing import documents, effect, filings
from costbank.usecases.filing.documents import Document
from costbank.usecases.forecasting.outlook import Outlook, present_month
from costbank.usecases.querying.book_query import BookQuery
from costbank_events import months
from costbank_events.errors import Refusal
from costbank_projections.bank_month import BankMonth
from costbank_tariffs.book import Book
from costbank_tariffs.figures import Unit, plain
from costbank_tariffs.statement import Finding

Json = dict[str, Any]
_MONTHS_BACK = 24
_MONTHS_AHEAD = 12


@dataclass
class Trend:
    """The sum of a book's banks, month by month."""

    present: str
    balances: dict[str, Fraction] = field(default_factory=dict)
    is_assumed: bool = False
    lacking: Refusal | None = None
    """Why it has no month after the present."""
    triggers: list[Finding] = field(default_factory=list)
    """Each check of the tariff's own text that the months ahead trip, in the first that does."""


def _money_in(kept: BankMonth) -> dict[str, Fraction]:
    """All cost less all recovery. A tariff's own balance may count otherwise, as Empire's does."""
    return {kept.month: sum((b.balance for b in kept.banks), Fraction())} if kept.banks else {}


def trend(query: BookQuery, given: Book | None = None) -> Trend:
    """Two years back, and a year ahead if there is anything to go on."""
    book, found = query.book, Trend(present_month(query))
    first = max(book.opened, months.add(found.present, 1 - _MONTHS_BACK))
    try:
        for kept in query.bank_months(first, found.present):
            found.balances |= _money_in(kept)
        outlook = Outlook(query, months.add(found.present, _MONTHS_AHEAD), given)
        case = outlook.case()
    except Refusal as refusal:
        found.lacking = refusal
        return found
    for kept, _ in list(case.months.values())[1:]:
        found.balances |= _money_in(kept)
    found.is_assumed = bool(outlook.assumed)
    checks = query.tariff.presentation.checks(outlook.last)
    tripped = [f for f in case.findings if f.code in checks and f.place.month > found.present]
    found.triggers = list({each.code: each for each in reversed(tripped)}.values())[::-1]
    return found


@dataclass
class Board:
    document: Document
    rates: list[Json]
    """Each with `was`, `now`, and the `parts` of its change since the filing before, if any."""
    since: str
    """The month through which that filing ran, or ''."""
    trend: Trend


def board(
    query: BookQuery,
    request: filings.Request,
    revision: int | None = None,
    given: Book | None = None,
    *,
    draft: bool = False,
) -> Board:
    """Of a recorded filing, with the rates that any order has since put in it; or of a draft."""
    book, through = query.book, request.through
    paper = (
        documents.draft_document(query, request)
        if draft
        else documents.document(query, through, revision)
    )
    facts, since = paper.report.facts, filing_before(book, through)
    if facts.get("status") in ("withdrawn", "suspended", "replaced"):
        raise Refusal(
            f"the filing through {through} is {facts['status']}, so it sets no rates to show"
        )
    if facts.get("status") == "ordered":
        start, on = facts["rates_from"], paper.cover.filed["on"][:7]
        changed = effect.on_bills(
            book.before(through),
            book.with_docket(book.docket.before(months.add(through, 1))),
            [start],
            on,
        )
        facts["effect"] = effect.Effect(book.first_open, *changed).as_json()
    old = statement_for(query, Question("filing", since, ""))[0] if since else None
    is_billed = bool((its := book.docket.latest_rates(since)) and its.start)
    ordered = {(r["party"], r["pool"], r["figure"]): r["value"] for r in facts.get("ordered", ())}
    rates = []
    for line, before in paper.cover.rates:
        figure = paper.statement.get(line.figure, line.party, line.pool)
        assert figure
        unit = Unit("", places := decimals_of(figure), 12)
        now = Fraction(ordered.get(line.key, line.value))
        was = Fraction(before.value) if before else None
        change = old and change_of(book, figure, paper.statement, old, 0 if draft else revision)
        if not (before or is_billed):
            change = None
        if change:
            # The old rate is the one that customers pay, even if it was set by hand since.
            was = change.was if was is None else was
            change.exact["order"] += change.was - was + now - change.now
            change.was, change.now = was, now
        rates.append(
            {name: getattr(line, name) for name in ("party", "pool", "figure", "unit", "symbol")}
            | {"was": "" if was is None else plain(was, unit), "now": plain(now, unit)}
            | {
                "change": "" if was is None else plain(now - was, unit),
                "parts": change.parts(places) if change else {},
            }
        )
    return Board(paper, rates, since, trend(query, given))
