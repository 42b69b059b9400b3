"""The pages and forms for closing a month, for filing, and for what follows a filing."""

from typing import Any

from costbank.files.formats.numbers import typed_amount
from costbank.usecases.auditing.audit import audit
from costbank.usecases.filing import closing, filings, orders, preparations
from costbank.usecases.filing.records import as_recorded
from costbank.usecases.filing.replay import replay
from costbank.usecases.querying.book_query import BookQuery
from costbank.usecases.querying.journal import Accounts, journal
from costbank.web.caller import Caller
from costbank.web.site import Form, Go, Params, attempt, done, show, with_query
from costbank_events import months
from costbank_events.errors import Conflict, Refusal
from costbank_tariffs.records import Line


def _waiting(caller: Caller, book: str, kind: str, month: str) -> preparations.Preparation | None:
    found = None if caller.is_member else preparations.waiting(caller.ledger, book).get(kind)
    return found if found and found.month == month else None


def _approved(caller: Caller, book: str, kind: str, month: str, form: Form) -> dict[str, Any]:
    """What was prepared, if that is still what the approver was shown."""
    waiting = _waiting(caller, book, kind, month)
    if not waiting or waiting.prepared != form["prepared"]:
        raise Conflict(
            "since this page was shown, someone has approved this or prepared it again. "
            "The page now shows where it stands"
        )
    return waiting.request


def _shown(form: Form) -> str:
    if not form["shown"]:
        raise Refusal("the form does not say which figures were shown")
    return form["shown"]


# Filing


def _options(params: Params) -> dict[str, Any]:
    return {
        "amend": params.get("amend", "") in ("true", "1", "on"),
        "in_force_from": params.get("in_force_from", ""),
    }


def _stated(form: Form) -> dict[str, Any]:
    notes = [line.strip() for line in form["notes"].splitlines() if line.strip()]
    return _options(form.params) | {"docket": form["docket"], "notes": notes, "shown": _shown(form)}


def draft(caller: Caller, name: str, params: Params, through: str) -> str:
    with caller.query(name, params.get("as_of", "")) as query:
        waiting, options = _waiting(caller, name, "filing", through), _options(params)
        if (
            waiting
            and any(options.values())
            and options != {key: waiting.request[key] for key in options}
        ):
            waiting = None
        options = {key: waiting.request[key] for key in options} if waiting else options
        request = filings.Request(through, **options)
        report, error = attempt(
            caller, lambda: filings.draft(query, request)[0].only(caller.own(query))
        )
        is_filed = any(each.through == through for each in query.book.filings)
        return show(
            "draft.html",
            caller,
            query,
            params,
            through=through,
            report=report,
            error=error,
            options=options,
            waiting=waiting,
            headline=query.tariff.headline,
            is_filed=is_filed and not options["amend"],
            shown=report and filings.digest(report.facts["in_force_from"], report.lines),
        )


def prepare_filing(caller: Caller, book: str, form: Form, through: str) -> Go:
    stated: dict[str, Any] = _stated(form) | {"prepared_by": caller.by}
    with caller.query(book) as query:
        request = filings.Request(through, **stated)
        filings.check_request(query.tariff, query.book, request)
        report = filings.draft(query, request)[0]
    filings.check_as_shown(
        request.shown, filings.digest(report.facts["in_force_from"], report.lines)
    )
    preparations.prepare(caller.ledger, book, "filing", through, stated)
    return Go(f"/books/{book}/drafts/{through}")


def file(caller: Caller, book: str, form: Form, through: str) -> Go:
    stated = _approved(caller, book, "filing", through, form) if form["prepared"] else _stated(form)
    request = filings.Request(
        through, **stated, ignore_unread=bool(form["ignore_unread"]), kafka=form.kafka
    )
    filings.file(caller.ledger, book, request, caller.by)
    preparations.discard(caller.ledger, book, "filing")
    return Go(f"/books/{book}/filings/{through}")


def _orderable(query: BookQuery, through: str) -> list[Line]:
    report = as_recorded(query, through)
    return [
        x for x in report.lines if x.figure in query.tariff.orderable and x.key not in report.sums
    ]


def filing(caller: Caller, name: str, params: Params, through: str) -> str:
    revision = int(float(params["revision"])) if params.get("revision") else None
    with caller.query(name, params.get("as_of", "")) as query:
        own = caller.own(query)
        report = as_recorded(query, through, revision).only(own)
        if own is None:
            report.findings = audit(query, through, revision).findings
        restated, error = attempt(
            caller,
            lambda: replay(
                query.log, query.position, through, revision=revision, restated=True
            ).only(own),
        )
        standing = [each.through for each in query.book.filings]
        return show(
            "filing.html",
            caller,
            query,
            params,
            report=report,
            headline=query.tariff.headline,
            audited=own is None,
            restated=restated,
            error=error,
            orderable=_orderable(query, through)
            if caller.may_file and through in standing
            else None,
            is_latest=standing[-1:] == [through],
        )


def order(caller: Caller, book: str, form: Form, through: str) -> str:
    with caller.query(book) as query:
        typed = ((line, form[f"rate {' '.join(line.key)}"]) for line in _orderable(query, through))
        rates = [line._replace(value=f"{typed_amount(text):f}") for line, text in typed if text]
    decision = orders.Decision(
        through, form["reference"], bool(form["suspend"]), form["in_force_from"], rates
    )
    report = orders.order(caller.ledger, book, decision, caller.by)
    return done(
        caller, book, "The order is recorded", [f.message for f in report.findings], report=report
    )


def withdraw(caller: Caller, book: str, form: Form, through: str) -> str:
    report = orders.withdraw(caller.ledger, book, through, form["reason"], caller.by)
    return done(
        caller, book, "The filing is withdrawn", [f.message for f in report.findings], report=report
    )


# Closing


def close(caller: Caller, name: str, params: Params) -> str:
    with caller.query(name, params.get("as_of", "")) as query:
        book, report, error = query.book, None, None
        month = months.check(params.get("month") or book.first_open)
        try:
            report = closing.draft(query, month)
        except Refusal as refusal:
            error = refusal
        is_ready = report and report.facts["ready"]
        has_entries = is_ready or book.opened <= month <= book.closed
        return show(
            "close.html",
            caller,
            query,
            params,
            month=month,
            report=report,
            error=error,
            waiting=_waiting(caller, name, "close", month),
            shown=is_ready and closing.figures_of(caller.ledger, book, month),
            postings=journal(query, month, Accounts.chosen("", "", ""))["postings"]
            if has_entries
            else [],
        )


def prepare_close(caller: Caller, book: str, form: Form) -> Go:
    with caller.query(book) as query:
        closing.draft(query, form["month"])
        filings.check_as_shown(
            _shown(form), closing.figures_of(caller.ledger, query.book, form["month"])
        )
    stated = {"shown": form["shown"], "reason": form["reason"], "prepared_by": caller.by}
    preparations.prepare(caller.ledger, book, "close", form["month"], stated)
    return Go(with_query(f"/books/{book}/close", {"month": form["month"]}))


def make_close(caller: Caller, book: str, form: Form) -> str:
    month = form["month"]
    stated = (
        _approved(caller, book, "close", month, form)
        if form["prepared"]
        else {"shown": _shown(form), "reason": form["reason"]}
    )
    ignore = bool(form["ignore_unread"])
    request = closing.Request(
        month, Accounts.chosen("", "", ""), **stated, ignore_unread=ignore, kafka=form.kafka
    )
    report = closing.close(caller.ledger, book, request, caller.by)
    preparations.discard(caller.ledger, book, "close")
    warnings = [each.message for each in report.findings if each.severity == "warning"]
    return done(caller, book, f"{months.title(month)} is closed", warnings, report=report)
