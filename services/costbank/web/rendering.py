"""What each page shows. These functions give finished HTML, so any may run in another process."""

from collections.abc import Collection
from dataclasses import replace
from fractions import Fraction
from typing import Any

from costbank.reports.chart import bank_title, chart
from costbank.reports.html import render
from costbank.reports.layout import Grid, GridRow
from costbank.usecases.auditing.explain import Explanation, Question
from costbank.usecases.auditing.member_statement import member_statement
from costbank.usecases.filing import closing, filings, preparations
from costbank.usecases.filing.records import facts_of
from costbank.usecases.querying.book_query import BookQuery
from costbank.usecases.querying.events import TYPES, Filter, event_at, page_of_events
from costbank.usecases.querying.report import Report
from costbank.usecases.recording.messages import unresolved_for
from costbank.web.caller import Caller
from costbank.web.site import Params, Site, attempt, show, with_query
from costbank_events import months
from costbank_events.errors import NotFound, Refusal
from costbank_ledger.imports import Imports
from costbank_ledger.rejects import Rejects
from costbank_projections.read import reversals
from costbank_tariffs.figures import DOLLARS, Figure, plain
from costbank_tariffs.records import Line
from costbank_tariffs.statement import WorksheetValue

_EVENTS_ON_A_PAGE = 100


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


def _totals(query: BookQuery, report: Report) -> list[str]:
    """For each column of `_closing`, over each bank once: a group's row is its members' sum."""
    banks = query.bank_month(report.month).banks
    columns = dict.fromkeys(line.pool or line.figure for line in report.lines)
    sums = (
        sum((b.balance for b in banks if column in (b.pool, b.figure)), Fraction())
        for column in columns
    )
    return [plain(each, DOLLARS) for each in sums]


def _to_do(caller: Caller, query: BookQuery) -> dict[str, Any]:
    book = query.book
    try:
        checklist = closing.draft(query, book.first_open)
    except Refusal:  # the open month is still to come
        checklist = None
    rejects = len(unresolved_for(caller.ledger, book.name))
    waiting = preparations.waiting(caller.ledger, book.name)
    return {
        "month": book.first_open,
        "checklist": checklist,
        "rejects": rejects,
        "waiting": waiting,
    }


def index(caller: Caller, _book: str, _params: Params) -> str:
    rejects = 0 if caller.is_member else Rejects(caller.ledger).count_open()
    return render("index.html", me=caller, books=caller.books(), rejects=rejects)


def book(caller: Caller, name: str, params: Params) -> str:
    with caller.query(name, params.get("as_of", "")) as query:
        own, summary, month = (
            caller.own(query),
            query.summary(),
            query.month(params.get("month", "")),
        )
        history, no_balances = attempt(
            caller,
            lambda: [
                _closing_only(r, query.tariff.balance_names).only(own)
                for r in query.bank_history(params.get("month", ""))
            ],
        )
        draft, no_draft = attempt(
            caller,
            lambda: filings.draft(query, filings.Request(summary["next_through"]))[0].only(own),
        )
        docket, month = query.book.docket, history[-1].month if history else month
        if draft:
            draft.lines = [line for line in draft.lines if line.figure in query.tariff.headline]
        return show(
            "book.html",
            caller,
            query,
            params,
            summary=summary,
            has_parties=bool(query.book.parties),
            month=month,
            balances=history and history[-1],
            closing=history and _closing(history[-1]),
            chart=history and chart(history, _filed(query), query.tariff.balance_names),
            no_balances=no_balances,
            totals=history and not own and _totals(query, history[-1]),
            to_do=None if own or params.get("as_of") else _to_do(caller, query),
            rates=attempt(caller, lambda: query.rates(max(month, query.book.first_open)).only(own))[
                0
            ],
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
        return show(
            "bank.html",
            caller,
            query,
            params,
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
        report, error = attempt(caller, lambda: query.bill(month, party).only(caller.own(query)))
        names = {p.id: p.name for p in caller.parties(query) if query.book.in_service(p.id, month)}
        return show(
            "bills.html",
            caller,
            query,
            params,
            month=month,
            report=report,
            error=error,
            names=names,
        )


def statement(caller: Caller, name: str, params: Params) -> str:
    with caller.query(name, params.get("as_of", "")) as query:
        month, names = query.month(params.get("month", "")), _names(caller, query)
        party = caller.party(query, params.get("party", "")) or next(iter(names), "")
        its, error = attempt(caller, lambda: member_statement(query, month, party))
        shown = {"month": month, "party": party, "names": names, "its": its, "error": error}
        described = query.book.described
        return show(
            "statement.html",
            caller,
            query,
            params,
            described=described,
            banks=query.tariff.balance_names,
            **shown,
        )


def worksheet(caller: Caller, name: str, params: Params) -> str:
    with caller.query(name, params.get("as_of", "")) as query:
        last = params.get("through") or query.worksheet()[0][-1]
        first = min(last, max(query.book.opened, months.add(months.check(last), -5)))
        span, values = query.worksheet(first, last)
        rows: dict[str, dict[tuple[str, str], dict[str, WorksheetValue]]] = {}
        for each in values:
            rows.setdefault(each.figure, {}).setdefault((each.party, each.pool), {})[each.month] = (
                each
            )
        causes = [
            v.cause
            for its in rows.values()
            for row in its.values()
            for v in row.values()
            if v.cause
        ]
        shown: dict[str, Any] = {
            "span": span,
            "rows": rows,
            "causes": list(filings.gathered(causes)),
        }
        shown |= {"labels": query.tariff.labels(last), "names": _names(caller, query)}
        return show("worksheet.html", caller, query, params, opened=query.book.opened, **shown)


def explain(caller: Caller, name: str, params: Params, question: Question, step: int) -> str:
    with caller.query(name, params.get("as_of", "")) as query:
        caller.party(query, question.party)
        site, explained = Site(query, params), Explanation(query, question, caller.own(query))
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

        return show(
            "explain.html",
            caller,
            query,
            params,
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
        return show(
            "events.html",
            caller,
            query,
            params,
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
        return show(
            "event.html",
            caller,
            query,
            params,
            sha256=has_file and Imports(caller.ledger).files(shown["import"]).get(shown["file"]),
            event=shown,
            row=next(query.log.rows(position, position)),
            reversal=dict(reversals(query.log, query.position)).get(position),
        )
