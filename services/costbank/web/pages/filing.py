"""The pages and forms for closing a month, for filing, and for what follows a filing."""

import re
from dataclasses import replace
from typing import Any

from costbank.files.formats.numbers import typed_amount
from costbank.usecases import answers
from costbank.usecases.auditing.audit import audit
from costbank.usecases.filing import acts, approvals, closing, filings, orders
from costbank.usecases.filing.acts import Act
from costbank.usecases.filing.records import as_recorded
from costbank.usecases.querying.accounts import chosen
from costbank.usecases.querying.book_query import BookQuery
from costbank.usecases.querying.journal import journal
from costbank.usecases.querying.report import Report
from costbank.usecases.recording.settings import needs_two_people
from costbank.web.access import Auditor, Filer, Preparer, Reader
from costbank.web.pages.routing import PageRouter
from costbank.web.pages.site import Form, Params, Redirect, Visit, with_query
from costbank.web.parameters import Month, Revision
from costbank_events import months
from costbank_events.errors import Refusal
from costbank_tariffs.records import Line

router = PageRouter()


def _waiting(visit: Visit, kind: str, month: str) -> approvals.Preparation | None:
    found = None if visit.is_member else approvals.prepared(visit.ledger, visit.book).get(kind)
    return found if found and found.month == month else None


def _rights(
    visit: Visit, query: BookQuery, waiting: approvals.Preparation | None
) -> dict[str, bool]:
    """Which buttons to show. The use cases decide what is allowed."""
    needs_two = needs_two_people(query.book)
    is_own = bool(waiting and waiting.request["prepared_by"] == visit.by)
    may_approve = visit.may_file and not (needs_two and is_own)
    return {"may_act_alone": visit.may_file and not needs_two, "may_approve": may_approve}


def _shown(form: Form) -> str:
    if not form["shown"]:
        raise Refusal("the form does not say which figures were shown")
    return form["shown"]


def _record(visit: Visit, form: Form, act: Act) -> Report:
    act = replace(act, ignore_unread=bool(form["ignore_unread"]), kafka=form.kafka)
    return acts.record(visit.ledger, visit.book, act, visit.by)


def _approved(visit: Visit, form: Form, kind: str) -> Act:
    return approvals.waiting_act(visit.ledger, visit.book, kind, form["prepared"])


def _warnings(report: Report) -> list[str]:
    return [each.message for each in report.findings if each.severity == "warning"]


# Filing


def _is_set(params: Params, name: str) -> bool:
    return params.get(name, "").lower() in ("true", "1", "on", "yes")


def _options(params: Params) -> dict[str, Any]:
    flags = {name: _is_set(params, name) for name in ("amend", "already_billed")}
    return flags | {"in_force_from": params.get("in_force_from", "")}


def _request(visit: Visit, form: Form, through: str) -> filings.Request:
    notes = [line.strip() for line in form["notes"].splitlines() if line.strip()]
    stated: dict[str, Any] = {"docket": form["docket"], "notes": notes, "shown": _shown(form)}
    return filings.Request(through, **_options(visit.params) | stated)


@router.page(
    "/books/{book}/drafts/{through}", Reader, amend=bool, already_billed=bool, in_force_from=Month
)
def draft(visit: Visit, through: str) -> str:
    with visit.as_chosen() as query:
        waiting, options = _waiting(visit, "filing", through), _options(visit.params)
        if waiting:
            prepared = {key: getattr(waiting.act, key) for key in options}
            is_other = any(options.values()) and options != prepared
            waiting, options = (None, options) if is_other else (waiting, prepared)
        request = filings.Request(through, **options)
        report, error = visit.attempt(lambda: answers.draft_filing(query, request))
        is_filed = any(each.through == through for each in query.book.filings)
        return visit.show(
            "draft.html",
            query,
            through=through,
            report=report,
            error=error,
            options=options,
            waiting=waiting,
            headline=query.tariff.headline,
            is_filed=is_filed and not options["amend"],
            has_closed=query.tariff.effective(through) <= query.book.closed,
            shown=report and report.facts.get("shown"),
            **_rights(visit, query, waiting),
        )


@router.form("/books/{book}/drafts/{through}/prepare", Preparer, draft)
def prepare_filing(visit: Visit, form: Form, through: str) -> Redirect:
    approvals.prepare(visit.ledger, visit.book, _request(visit, form, through), visit.by)
    return Redirect(f"/books/{visit.book}/drafts/{through}")


@router.form("/books/{book}/drafts/{through}/file", Filer, draft, asks_kafka=True)
def file(visit: Visit, form: Form, through: str) -> Redirect:
    act = _approved(visit, form, "filing") if form["prepared"] else _request(visit, form, through)
    _record(visit, form, act)
    return Redirect(f"/books/{visit.book}/filings/{act.about}")


def _orderable(query: BookQuery, through: str) -> list[Line]:
    report = as_recorded(query, through)
    return [
        x for x in report.lines if x.figure in query.tariff.orderable and x.key not in report.sums
    ]


@router.page("/books/{book}/filings/{through}", Reader, revision=Revision)
def filing(visit: Visit, through: str, *, drafted: Report | None = None) -> str:
    revision = int(float(visit.params["revision"])) if visit.params.get("revision") else None
    with visit.as_chosen() as query:
        report = as_recorded(query, through, revision)
        if query.own is None:
            report.findings = audit(query, through, revision).findings
        restated, error = visit.attempt(
            lambda: answers.replayed_filing(query, through, revision, restated=True)
        )
        standing = [each.through for each in query.book.filings]
        return visit.show(
            "filing.html",
            query,
            report=report,
            headline=query.tariff.headline,
            audited=query.own is None,
            restated=restated,
            effect=restated and restated.report.facts.get("effect"),
            error=error,
            drafted=drafted,
            orderable=_orderable(query, through)
            if visit.may_record and through in standing
            else None,
            docket_at=query.book.acts[-1].position,
            has_closed=bool(query.book.closed),
            **_rights(visit, query, None),
            is_latest=standing[-1:] == [through],
        )


def _on_filing(visit: Visit, form: Form, act: Act, title: str) -> str | Redirect:
    """Show an order's or a withdrawal's effect, prepare it, or record it: as the button says."""
    if form["step"] == "draft":
        with visit.as_now() as query:
            drafted = acts.draft(query, act).report
        return filing(visit.keeping(form), act.about, drafted=drafted)
    if form["step"] == "prepare":
        approvals.prepare(visit.ledger, visit.book, act, visit.by)
        return Redirect(f"/books/{visit.book}/approvals")
    report = _record(visit, form, act)
    return visit.done(title, [each.message for each in report.findings], report=report)


@router.form("/books/{book}/filings/{through}/order", Preparer, filing)
def order(visit: Visit, form: Form, through: str) -> str | Redirect:
    with visit.as_now() as query:
        typed = ((line, form[f"rate {' '.join(line.key)}"]) for line in _orderable(query, through))
        rates = [line._replace(value=f"{typed_amount(text):f}") for line, text in typed if text]
    how = bool(form["suspend"]), form["in_force_from"], rates, bool(form["already_billed"])
    docket_at = int(form["docket_at"]) if re.fullmatch("[0-9]{1,18}", form["docket_at"]) else None
    decision = orders.Decision(through, form["reference"], *how, docket_at)
    return _on_filing(visit, form, decision, "The order is recorded")


@router.form("/books/{book}/filings/{through}/withdraw", Preparer, filing)
def withdraw(visit: Visit, form: Form, through: str) -> str | Redirect:
    withdrawal = orders.Withdrawal(through, form["reason"])
    return _on_filing(visit, form, withdrawal, "The filing is withdrawn")


# Closing


@router.page("/books/{book}/close", Auditor, past_last_record=bool)
def close(visit: Visit, month: Month = "") -> str:
    with visit.as_chosen() as query:
        book, report, error = query.book, None, None
        month = months.check(month or book.first_open)
        waiting, is_past = (
            _waiting(visit, "close", month),
            _is_set(visit.params, "past_last_record"),
        )
        request = closing.Request(month, chosen(), past_last_record=is_past)
        try:
            report = acts.draft(
                query, replace(waiting.act, shown="") if waiting else request
            ).report
        except Refusal as refusal:
            error = refusal
        is_ready = report and report.facts["ready"]
        has_entries = is_ready or book.opened <= month <= book.closed
        return visit.show(
            "close.html",
            query,
            month=month,
            report=report,
            error=error,
            waiting=waiting,
            shown=report and is_ready and report.facts["shown"],
            postings=journal(query, month, chosen())["postings"] if has_entries else [],
            **_rights(visit, query, waiting),
        )


def _close_request(visit: Visit, form: Form) -> closing.Request:
    is_past = _is_set(visit.params, "past_last_record")
    return closing.Request(form["month"], chosen(), form["reason"], is_past, shown=_shown(form))


@router.form("/books/{book}/close/prepare", Preparer, close)
def prepare_close(visit: Visit, form: Form) -> Redirect:
    approvals.prepare(visit.ledger, visit.book, _close_request(visit, form), visit.by)
    return Redirect(with_query(f"/books/{visit.book}/close", {"month": form["month"]}))


@router.form("/books/{book}/close", Filer, close, asks_kafka=True)
def make_close(visit: Visit, form: Form) -> str:
    act = _approved(visit, form, "close") if form["prepared"] else _close_request(visit, form)
    report = _record(visit, form, act)
    return visit.done(f"{months.title(act.about)} is closed", _warnings(report), report=report)


# What waits for a filer


@router.page("/books/{book}/approvals", Auditor)
def waiting_page(visit: Visit) -> str:
    with visit.as_now() as query:
        prepared, drafts = approvals.prepared(visit.ledger, visit.book), []
        for waiting in (prepared[kind] for kind in ("order", "withdrawal") if kind in prepared):
            report, error = None, None
            try:
                report = acts.draft(query, waiting.act).report
            except Refusal as refusal:
                error = refusal
            drafts.append((waiting, report, error, _rights(visit, query, waiting)["may_approve"]))
        listed = approvals.listed(query)["waiting"]
        return visit.show("approvals.html", query, drafts=drafts, listed=listed)


@router.form("/books/{book}/approvals", Filer, waiting_page, asks_kafka=True)
def approve(visit: Visit, form: Form) -> str | Redirect:
    if re.fullmatch("[0-9]{1,18}", form["position"]):
        approvals.confirm(visit.ledger, visit.book, int(form["position"]), visit.by)
        return Redirect(f"/books/{visit.book}/approvals")
    report = _record(visit, form, _approved(visit, form, form["kind"]))
    return visit.done(f"The {form['kind']} is recorded", _warnings(report), report=report)
