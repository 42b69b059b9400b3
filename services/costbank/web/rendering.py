"""What each page shows. These functions give finished HTML, so any may run in another process."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import replace
from typing import TypeVar

from costbank.reports.chart import bank_title, chart
from costbank.reports.html import render
from costbank.reports.layout import Grid, GridRow
from costbank.usecases.auditing.audit import audit
from costbank.usecases.auditing.explain import Explanation, Question
from costbank.usecases.filing import filings
from costbank.usecases.filing.records import as_recorded, facts_of
from costbank.usecases.filing.replay import replay
from costbank.usecases.querying.book_query import BookQuery
from costbank.usecases.querying.events import TYPES, Filter, event_at, page_of_events
from costbank.usecases.querying.report import Report
from costbank.web.caller import Caller
from costbank.web.site import Site, with_query
from costbank_events import months
from costbank_events.errors import Incomplete, NotFound, Refusal
from costbank_ledger.imports import Imports
from costbank_projections.read import reversals
from costbank_tariffs.figures import Figure
from costbank_tariffs.records import Line

T = TypeVar("T")
Params = Mapping[str, str]

_EVENTS_ON_A_PAGE = 100


def _attempt(caller: Caller, work: Callable[[], T]) -> tuple[T | None, Refusal | None]:
    """A result, or what it lacks. The rest of the page is still worth showing."""
    try:
        return work(), None
    except Incomplete as error:
        return None, Refusal("Some inputs are still to come.") if caller.is_member else error


def _names(caller: Caller, query: BookQuery) -> dict[str, str]:
    return {party.id: party.name for party in caller.parties(query)}


def _filed(query: BookQuery) -> list[str]:
    return [filing.through for filing in query.book.latest_revisions()]


def _closing_only(report: Report, banks: Collection[str]) -> Report:
    return replace(report, lines=[line for line in report.lines if line.figure in banks])


def _closing(report: Report) -> Grid:
    lines = report.lines
    pools = {line.pool or line.figure: bank_title(line, report) for line in lines}
    rows: dict[str, dict[str, Line]] = {}
    for line in lines:
        rows.setdefault(line.party, {})[line.pool or line.figure] = line
    body = [
        GridRow(report.names.get(party, "All classes"), party, list(map(row.get, pools)))
        for party, row in rows.items()
    ]
    return Grid("", list(pools.values()), [], body)


def index(caller: Caller) -> str:
    return render("index.html", books=caller.books())


def book(caller: Caller, name: str, params: Params) -> str:
    with caller.query(name, params.get("as_of", "")) as query:
        own, summary, month = (
            caller.own(query),
            query.summary(),
            query.month(params.get("month", "")),
        )
        history, no_balances = _attempt(
            caller,
            lambda: [
                _closing_only(r, query.tariff.balance_names).only(own)
                for r in query.bank_history(params.get("month", ""))
            ],
        )
        draft, no_draft = _attempt(
            caller,
            lambda: filings.draft(query, filings.Request(summary["next_through"]))[0].only(own),
        )
        docket, month = query.book.docket, history[-1].month if history else month
        if draft:
            draft.lines = [line for line in draft.lines if line.figure in query.tariff.headline]
        return render(
            "book.html",
            site=Site(query, params, caller.warnings),
            summary=summary,
            month=month,
            balances=history and history[-1],
            closing=history and _closing(history[-1]),
            chart=history and chart(history, _filed(query), query.tariff.balance_names),
            no_balances=no_balances,
            groups={party.id: party.group for party in caller.parties(query)},
            draft=draft,
            no_draft=no_draft,
            filings=[(each, facts_of(each, docket)) for each in docket.revisions],
        )


def bank(caller: Caller, name: str, params: Params) -> str:
    with caller.query(name, params.get("as_of", "")) as query:
        party = caller.party(query, params.get("party", ""))
        history = [report.only([party]) for report in query.bank_history()]
        pools: dict[str, dict[str, Line]] = {}
        for line in (line for report in history for line in report.lines):
            pools.setdefault(line.pool, {})[line.figure] = line
        names = _names(caller, query)
        return render(
            "bank.html",
            site=Site(query, params, caller.warnings),
            party=party,
            name=names.get(party, query.tariff.title),
            names=names,
            history=history,
            pools=pools,
            banks=query.tariff.balance_names,
            chart=chart(history, _filed(query), query.tariff.balance_names),
        )


def bills(caller: Caller, name: str, params: Params) -> str:
    with caller.query(name, params.get("as_of", "")) as query:
        month, party = (
            query.month(params.get("month", "")),
            caller.party(query, params.get("party", "")),
        )
        report, error = _attempt(caller, lambda: query.bill(month, party).only(caller.own(query)))
        title, site = f"Bills for {months.title(month)}", Site(query, params, caller.warnings)
        return render(
            "statement.html", site=site, title=title, month=month, report=report, error=error
        )


def draft(caller: Caller, name: str, params: Params, through: str) -> str:
    with caller.query(name, params.get("as_of", "")) as query:
        report, error = _attempt(
            caller,
            lambda: filings.draft(query, filings.Request(through))[0].only(caller.own(query)),
        )
        title = f"Draft filing through {months.title(through)}"
        return render(
            "statement.html",
            site=Site(query, params, caller.warnings),
            title=title,
            report=report,
            error=error,
        )


def filing(caller: Caller, name: str, params: Params, through: str, revision: int | None) -> str:
    with caller.query(name, params.get("as_of", "")) as query:
        own = caller.own(query)
        report = as_recorded(query, through, revision).only(own)
        if own is None:
            report.findings = audit(query, through, revision).findings
        restated, error = _attempt(
            caller,
            lambda: replay(
                query.log, query.position, through, revision=revision, restated=True
            ).only(own),
        )
        return render(
            "filing.html",
            site=Site(query, params, caller.warnings),
            report=report,
            headline=query.tariff.headline,
            audited=own is None,
            restated=restated,
            error=error,
        )


def explain(caller: Caller, name: str, params: Params, question: Question, step: int) -> str:
    with caller.query(name, params.get("as_of", "")) as query:
        caller.party(query, question.party)
        site, explained = (
            Site(query, params, caller.warnings),
            Explanation(query, question, caller.own(query)),
        )
        shown = explained.beneath(explained.top)
        figure = next((each for each in shown if explained.number[each] == step), None)
        if figure is None:
            raise NotFound(f"this explanation has no step {step}")
        leaves = [each for each in explained.beneath(figure) if each.totals or each.entries]
        cells = {total for leaf in leaves for total in leaf.totals}
        entries = {entry.position for leaf in leaves for entry in leaf.entries}

        count = len(entries) + sum(total.events for total in cells)
        # All of them if they fit; otherwise a few from each of the nearest totals.
        limit = None if count <= _EVENTS_ON_A_PAGE else max(1, _EVENTS_ON_A_PAGE // len(leaves))
        sources = explained.sources(leaves[:_EVENTS_ON_A_PAGE] if limit else leaves, limit).values()
        events = {event["position"]: event for each in sources for event in each.events}

        def step_url(other: Figure) -> str:
            return with_query(
                "", {**params, "as_of": query.position, "step": explained.number[other]}
            )

        return render(
            "explain.html",
            site=site,
            explained=explained,
            figure=figure,
            inputs=[each for each in figure.inputs() if explained.shows(each)],
            sources=[events[position] for position in sorted(events)],
            count=count,
            names=_names(caller, query),
            origin=_origin(site, query, question),
            step_url=step_url,
            filed_url=_filed_url(site, query, figure),
        )


def _origin(site: Site, query: BookQuery, question: Question) -> dict[str, str]:
    month = question.month or query.month()
    when = months.title(month)
    if question.kind == "balances":
        return {"title": f"Balances for {when}", "url": site.url(month=month)}
    if question.kind == "bill":
        return {"title": f"Bills for {when}", "url": site.url("bills", month=month)}
    if month not in _filed(query):
        return {"title": f"Draft filing through {when}", "url": site.url(f"drafts/{month}")}
    title = f"{'Restated filing' if question.restated else 'Filing'} through {when}"
    return {"title": title, "url": site.url(f"filings/{month}", revision=question.revision)}


def _filed_url(site: Site, query: BookQuery, figure: Figure) -> str:
    """For a figure that was read from an earlier filing, its explanation there."""
    party, pool, _ = figure.place
    for filing in query.book.docket.revisions:
        is_source = any(entry.position == filing.entry.position for entry in figure.entries)
        if is_source and (party, pool, figure.name) in filing.lines:
            which = {"through": filing.through, "revision": filing.revision}
            return site.url("explain", **which, figure=figure.name, party=party, pool=pool)
    return ""


def events(caller: Caller, name: str, params: Params, wanted: Filter, after: int) -> str:
    with caller.query(name, params.get("as_of", "")) as query:
        caller.party(query, wanted.party)
        allowed = replace(wanted, own=caller.own(query))
        listed, more = page_of_events(query, allowed, after, _EVENTS_ON_A_PAGE)
        return render(
            "events.html",
            site=Site(query, params, caller.warnings),
            wanted=wanted,
            types=[(each, each) for each in TYPES],
            names=_names(caller, query),
            listed=listed,
            more=more and with_query("", {**params, "after": more}),
        )


def event(caller: Caller, name: str, params: Params, position: int) -> str:
    with caller.query(name, params.get("as_of", "")) as query:
        shown = event_at(query, position, caller.own(query))
        has_file = "import" in shown and not caller.is_member
        return render(
            "event.html",
            sha256=has_file and Imports(caller.ledger).files(shown["import"]).get(shown["file"]),
            site=Site(query, params, caller.warnings),
            event=shown,
            row=next(query.log.rows(position, position)),
            reversal=dict(reversals(query.log, query.position)).get(position),
        )
