"""The pages that show a book's figures, and explain them."""

from functools import partial
from typing import Any

from costbank.reports.chart import chart
from costbank.reports.layout import words
from costbank.usecases.auditing.explain import Explanation, Question
from costbank.usecases.auditing.member_statement import member_statement
from costbank.usecases.filing import filings
from costbank.usecases.querying.book_query import BookQuery
from costbank.web.access import Auditor, Reader
from costbank.web.pages.routing import PageRouter
from costbank.web.pages.site import Site, Visit, names_in, with_query
from costbank.web.parameters import After, Month, QuestionParameters
from costbank_events import months
from costbank_events.errors import NotFound
from costbank_tariffs.figures import Figure
from costbank_tariffs.records import Line
from costbank_tariffs.statement import WorksheetValue

router = PageRouter()

_EVENTS_ON_A_PAGE = 100


def _filed(query: BookQuery) -> list[str]:
    return [filing.through for filing in query.book.latest_revisions()]


@router.page("/books/{book}/banks", Reader)
def bank(visit: Visit, party: str = "") -> str:
    with visit.as_chosen() as query:
        party = query.party_or_member(party)
        history = [report.only([party]) for report in query.bank_history()]
        pools: dict[str, dict[str, Line]] = {}
        for line in (line for report in history for line in report.lines):
            pools.setdefault(line.pool, {})[line.figure] = line
        names = names_in(query)
        return visit.show(
            "bank.html",
            query,
            party=party,
            name=names.get(party, query.tariff.title),
            names=names,
            history=history,
            pools=pools,
            banks=query.tariff.balance_names,
            chart=chart(history, _filed(query), query.tariff.balance_names),
        )


@router.page("/books/{book}/bills", Reader, is_quick=True)
def bills(visit: Visit, month: Month = "", party: str = "") -> str:
    with visit.as_chosen() as query:
        month, party = query.month(month), query.party_or_member(party)
        report, error = visit.attempt(lambda: query.bill(month, party))
        names = {p.id: p.name for p in query.parties() if query.book.in_service(p.id, month)}
        return visit.show(
            "bills.html",
            query,
            month=month,
            report=report,
            error=error,
            names=names,
        )


@router.page("/books/{book}/statement", Reader)
def statement(visit: Visit, month: Month = "", party: str = "") -> str:
    with visit.as_chosen() as query:
        month, names = query.month(month), names_in(query)
        party = query.party_or_member(party) or next(iter(names), "")
        its, error = visit.attempt(lambda: member_statement(query, month, party))
        shown = {"month": month, "party": party, "names": names, "its": its, "error": error}
        described = query.book.described
        return visit.show(
            "statement.html",
            query,
            described=described,
            banks=query.tariff.balance_names,
            **shown,
        )


@router.page("/books/{book}/worksheet", Auditor)
def worksheet(visit: Visit, through: Month = "") -> str:
    with visit.as_chosen() as query:
        last = through or query.worksheet()[0][-1]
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
        shown |= {"labels": query.tariff.presentation.labels(last), "names": names_in(query)}
        return visit.show("worksheet.html", query, opened=query.book.opened, **shown)


@router.page("/books/{book}/explain", Reader)
def explain(visit: Visit, question: QuestionParameters, step: After = 0) -> str:
    with visit.as_chosen() as query:
        query.party_or_member(question.party)
        site, explained = Site(query, visit.params), Explanation(query, question)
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
                "", {**visit.params, "as_of": query.position, "step": explained.number[other]}
            )

        return visit.show(
            "explain.html",
            query,
            explained=explained,
            figure=figure,
            inputs=[each for each in figure.inputs() if explained.shows(each)],
            sources=[events[position] for position in sorted(events)],
            count=count,
            named=_named,
            whose=partial(_whose, names_in(query)),
            origin=_origin(site, query, question),
            step_url=step_url,
            filed_url=_filed_url(site, query, figure),
        )


def _named(figure: Figure) -> str:
    name = (figure.about.label or figure.name) if figure.about else words(figure.name)
    return f"{name} ({figure.symbol})" if figure.symbol else name


def _whose(names: dict[str, str], figure: Figure) -> str:
    party, pool, month = figure.place
    return ", ".join(filter(None, [names.get(party), pool, month]))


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
