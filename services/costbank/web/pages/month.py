"""An ordinary month: one form for its figures, then one step to close it and file."""

from dataclasses import replace
from fractions import Fraction
from typing import Any

from costbank.files.formats.numbers import typed_amount
from costbank.usecases.filing import acts, approvals, month_end, month_figures
from costbank.usecases.filing.acts import Act
from costbank.usecases.forecasting.outlook import balance_of, skipped_months
from costbank.usecases.forecasting.standing import drafted_rates
from costbank.usecases.querying.book_query import BookQuery
from costbank.usecases.recording.settings import needs_two_people
from costbank.usecases.recording.typed import CHANGED
from costbank.web.access import Auditor, Filer, Preparer
from costbank.web.pages import uploads
from costbank.web.pages.routing import PageRouter
from costbank.web.pages.site import Form, Redirect, Visit, with_query
from costbank.web.parameters import Month
from costbank_events import months
from costbank_events.errors import Conflict, Problems, Refusal
from costbank_tariffs.book import Book
from costbank_tariffs.figures import DOLLARS, RATIO, plain
from costbank_tariffs.findings import without_way_back
from costbank_tariffs.forms import Field

router = PageRouter()


def typed_in(form: Form, book: Book, fields: dict[str, Field]) -> month_figures.Typed:
    typed, problems = dict[str, Fraction | None](), []
    for name in fields.keys() & form.fields.keys():
        field, text = fields[name], form[name]
        text += "%" * (field.is_fraction and bool(text) and "%" not in text)
        try:
            typed[name] = (
                Fraction(typed_amount(text, percent=field.number == "value")) if text else None
            )
        except Refusal as refusal:
            problems.append(f"{month_figures.title_of(book, field)}: {refusal}")
    if problems:
        raise Problems("some figures cannot be read", sorted(problems))
    return typed


def _text(field: Field, value: Fraction | None) -> str:
    if value is None:
        return ""
    return plain(
        value * (100 if field.is_fraction else 1), DOLLARS if field.number == "amount" else RATIO
    )


def _rows(book: Book, month: str) -> list[dict[str, Any]]:
    rows = []
    for name, field in month_figures.fields(book, month).items():
        own = field.row["month"]
        values = (
            month_figures.value_of(book, field, months.add(own, -back)) for back in (0, 1, 12)
        )
        title = month_figures.title_of(book, field) + f", for {months.title(own)}" * (own != month)
        rows.append(
            {
                "name": name,
                "field": field,
                "title": title,
                "texts": [_text(field, v) for v in values],
            }
        )
    return rows


def _preview(
    visit: Visit, query: BookQuery, month: str, typed: month_figures.Typed
) -> dict[str, Any]:
    after, shown = month_figures.previewed(query, month, typed)
    balances, lacking = visit.attempt(lambda: after.balances(month))
    before = (
        visit.attempt(lambda: query.balances(months.add(month, -1)))[0]
        if month > query.book.opened
        else None
    )
    rates, no_rates = (
        visit.attempt(lambda: drafted_rates(after)) if query.tariff.headline else (None, None)
    )
    found = [
        *(balances.findings if balances else ()),
        *(rates.report.findings if rates and rates.basis == "draft" else ()),
    ]
    warnings = [
        f"{each.place}: " * bool(str(each.place)) + without_way_back(each.message)
        for each in found
        if each.severity in ("serious", "warning")
        and each.place.month in ("", month)
        and each.code not in ("no_control_total", CHANGED)
    ]
    absent = (
        n
        for n, f in month_figures.fields(query.book, month).items()
        if not f.is_optional and typed.get(n) is None
    )
    return {
        "shown": shown,
        "blank": len(list(absent)),
        "balances": [
            each and each.lines and balance_of(after.book, each.lines)
            for each in (before, balances)
        ],
        "has_banks": bool(
            balances and any(x.figure in query.tariff.balance_names for x in balances.lines)
        ),
        "lacking": lacking,
        "rates": rates,
        "no_rates": no_rates,
        "warnings": [
            *dict.fromkeys(warnings),
            *(
                f"Nothing is recorded for {months.title(m)}, so the balance leaves it out."
                for m in skipped_months(after)
                if m < month
            ),
        ],
    }


@router.page("/books/{book}/month", Preparer)
def figures(visit: Visit, month: Month = "", *, preview: dict[str, Any] | None = None) -> str:
    with visit.as_now() as query:
        book, month = query.book, query.month(month or query.book.first_open)
        return visit.show(
            "month.html",
            query,
            month=month,
            rows=_rows(book, month),
            preview=preview,
            is_closed=month <= book.closed,
            is_filed=any(month <= each.through for each in book.filings),
            mappings=uploads.mappings(visit),
        )


@router.form("/books/{book}/month", Preparer, figures)
def send_figures(visit: Visit, form: Form) -> str | Redirect:
    with visit.as_now() as query:
        month = query.month(visit.params.get("month") or query.book.first_open)
        typed = typed_in(form, query.book, month_figures.fields(query.book, month))
        preview = _preview(visit, query, month, typed)
    # Figures that were changed after their preview are previewed again.
    if form["step"] != "record" or preview["shown"] not in ("", form["shown"]):
        preview["is_again"] = form["step"] == "record"
        return figures(visit.keeping(form), month, preview=preview)
    month_figures.record(visit.ledger, visit.book, month, typed, form["shown"], visit.by)
    return Redirect(with_query(f"/books/{visit.book}/month-end", {"month": month}))


def _waiting(visit: Visit, query: BookQuery, month: str) -> list[approvals.Preparation]:
    prepared = approvals.prepared(visit.ledger, visit.book)
    found = (prepared[kind] for kind in ("filing", "close") if kind in prepared)
    return [
        p for p in found if p.month <= month and (p.kind == "filing" or p.month > query.book.closed)
    ]


def _asked(visit: Visit, query: BookQuery, month: str) -> list[Act]:
    """What was prepared, in place of the like that is due."""
    prepared = {each.kind: each.act for each in _waiting(visit, query, month)}
    due = {str(each.kind): each for each in month_end.due(query.book, month)}
    return sorted((due | prepared).values(), key=lambda act: act.kind != "filing")


@router.page("/books/{book}/month-end", Auditor)
def end(visit: Visit, month: Month = "") -> str:
    with visit.as_now() as query:
        month = query.month(month or query.book.first_open)
        waiting = _waiting(visit, query, month)
        drafted = month_end.drafts(query, _asked(visit, query, month))
        by_kind, needs_two = (
            {str(each.act.kind): each for each in drafted},
            needs_two_people(query.book),
        )
        is_own = any(each.request["prepared_by"] == visit.by for each in waiting)
        return visit.show(
            "month_end.html",
            query,
            month=month,
            filing=by_kind.get("filing"),
            close=by_kind.get("close"),
            ready=[each for each in drafted if each.shown],
            waiting=waiting,
            is_as_prepared=all(by_kind[p.kind].shown == p.request["shown"] for p in waiting),
            may_act_alone=visit.may_file and not needs_two,
            may_approve=visit.may_file and not (needs_two and is_own),
            headline=query.tariff.headline,
        )


def _as_shown(visit: Visit, form: Form) -> list[Act]:
    """The acts that the page offered, if all their figures are still the same."""
    with visit.as_now() as query:
        month = query.month(visit.params.get("month") or query.book.first_open)
        notes = [line.strip() for line in form["notes"].splitlines() if line.strip()]
        said: dict[str, Any] = {"docket": form["docket"], "notes": notes}
        asked = [
            replace(a, **said) if a.kind == "filing" else a
            for a in _asked(visit, query, month)
            if form[a.kind]
        ]
        drafted = month_end.drafts(query, asked)
    if not drafted:
        raise Conflict("since this was shown, someone has closed the month and filed")
    for each in drafted:
        if each.refusal:
            raise each.refusal
        acts.check_as_shown(form[each.act.kind], each.shown)
    return [replace(each.act, shown=each.shown, prepared_by="") for each in drafted]


@router.form("/books/{book}/month-end/prepare", Preparer, end)
def prepare(visit: Visit, form: Form) -> Redirect:
    drafted = [replace(act, prepared_by=visit.by) for act in _as_shown(visit, form)]
    approvals.keep(visit.ledger, visit.book, *drafted)
    return Redirect(with_query(f"/books/{visit.book}/month-end", visit.params))


@router.form("/books/{book}/month-end", Filer, end, asks_kafka=True)
def approve(visit: Visit, form: Form) -> str:
    times = {kind: form[f"prepared {kind}"] for kind in ("filing", "close")}
    asked = [
        approvals.waiting_act(visit.ledger, visit.book, k, when)
        for k, when in times.items()
        if when
    ]
    if asked:
        with visit.as_now() as query:
            for each in month_end.drafts(query, asked):
                acts.check_as_shown(each.act.shown, each.shown)
    done, warnings, filed = list[str](), list[str](), ""
    for act in asked or _as_shown(visit, form):
        act = replace(act, ignore_unread=bool(form["ignore_unread"]), kafka=form.kafka)
        try:
            report = acts.record(visit.ledger, visit.book, act, visit.by)
        except Refusal as refusal:
            if not done:
                raise
            warnings.append("The month is NOT closed: " + str(refusal))
            break
        when = months.title(act.about)
        done.append(
            f"{when} is closed" if act.kind == "close" else f"The filing through {when} is recorded"
        )
        warnings += (each.message for each in report.findings if each.code == "clock")
        filed = act.about if act.kind == "filing" else filed
    return visit.done(". ".join(done), warnings, filed=filed, witness=report)
