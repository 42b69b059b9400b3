"""The pages and forms for opening a book and amending its clause, and its blank sheets."""

import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction
from typing import Any

from fastapi import Response

from costbank.demo import starters
from costbank.files.formats.plain_text import decoded
from costbank.files.recording.importing import Job, import_files
from costbank.files.recording.template import blank_sheet, template
from costbank.reports import comparison
from costbank.usecases.filing import adoption, month_figures
from costbank.usecases.querying.book_query import BookQuery
from costbank.usecases.recording import clauses
from costbank.usecases.recording.book_writer import Outcome
from costbank.usecases.recording.intake import intake
from costbank.web.access import Auditor, Preparer
from costbank.web.caller import asking
from costbank.web.pages.events import offer
from costbank.web.pages.month import typed_in
from costbank.web.pages.routing import PageRouter, attachment
from costbank.web.pages.site import Form, Redirect, Visit, uploaded
from costbank.web.parameters import Month
from costbank_events import months
from costbank_events.errors import Conflict, Forbidden, Refusal
from costbank_events.models import ClauseAdopted
from costbank_ledger.ledger import Ledger
from costbank_projections.read import open_ledger
from costbank_tariffs.book import Book
from costbank_tariffs.forms import Field, has_forms
from costbank_tariffs.registry import TARIFFS

router = PageRouter()


def _text_of(form: Form) -> str:
    """An uploaded file takes the place of the text in the box."""
    if "file" in form.files:
        form.fields["text"] = decoded(
            form.files["file"][1], form.files["file"][0], clauses.MOST_BYTES
        )
    return form.fields.get("text", "")


def _editor(visit: Visit, text: str) -> dict[str, Any]:
    text = visit.entered.get("text", text)
    return {
        "text": text,
        "marked": clauses.marked_lines(text) if "text" in visit.entered and text else None,
    }


@router.page("/open", Preparer, is_quick=True)
def opening(visit: Visit, example: str = "", *, setup: dict[str, Any] | None = None) -> str:
    tariffs = [
        *(
            (f"starter {each['name']}", each["title"].removesuffix(" (invented)"))
            for each in starters.listed()
        ),
        *{each.name: f"{each.title} ({each.name})" for each in TARIFFS if each.template}.items(),
        ("clause", "My own workbook or clause, below"),
    ]
    text = starters.text(example) if example else ""
    return visit.show("open.html", None, tariffs=tariffs, setup=setup, **_editor(visit, text))


def _classes(form: Form) -> Iterator[tuple[str, dict[str, Any]]]:
    """One name to a line. Its id is made from its letters and digits."""
    for number, name in enumerate(filter(None, map(str.strip, form["classes"].splitlines())), 1):
        id = re.sub("[^a-z0-9]+", "_", name.lower()).strip("_")[:40] or f"class_{number}"
        yield "party.registered", {"book": form["book"], "party": id, "name": name}


def _open(visit: Visit, ledger: Ledger, form: Form) -> None:
    """All that the first step gives: the tariff, the utility, the classes, a workbook's months."""
    book, month, text = form["book"], form["month"], form.fields.get("text", "")
    kind, _, starter = form["tariff"].partition(" ")
    events = [("book.described", {"book": book, "utility": form["utility"]})] * bool(
        form["utility"]
    )
    if kind != "clause" and text.strip():
        raise Refusal("choose your own clause as the tariff, or clear its text")
    if kind in ("clause", "starter"):
        text = starters.text(starter).replace(" (invented)", "") if starter else text
        clauses.check(text, "The clause")
        clauses.adopt(ledger, book, months.check(month), text, by=visit.by)
    else:
        events.insert(0, ("book.opened", {"book": book, "tariff": kind, "month": month}))
    offer(ledger, visit.by, "opening", *events)
    if form["events"]:
        form.files["events"] = "workbook.csv", form["events"].encode()
        with uploaded(form, "events") as path:
            import_files(ledger, Job([path], by=visit.by, book=book))
    else:
        for each in _classes(form):
            offer(ledger, visit.by, f"opening {each[1]['party']}", each)


def _from_workbook(form: Form) -> list[str]:
    """Fills in the form with the draft. Gives what its check against the workbook found."""
    from costbank.files.worksheets.checking import drafted  # slow to import

    with uploaded(form, "workbook") as path:
        draft = drafted(path, form["book"], lambda notice: None)
    form.fields |= {"tariff": "clause", "text": draft.clause, "events": draft.events}
    form.fields["month"] = draft.report["month"]
    return list(filter(None, comparison.draft(draft.report)))


def _setup_fields(book: Book) -> dict[str, Field]:
    return {
        month_figures.name_of(each): each for each in book.traits.presentation.setup_fields(book)
    }


@router.form("/open", Preparer, opening)
def open_book(visit: Visit, form: Form) -> str | Redirect:
    book = form["book"]
    _text_of(form)
    if form["check"] or form["step"] == "back":
        return opening(visit.keeping(form))
    if visit.grant.book not in ("", book):
        raise Forbidden(f"this token is for the book {visit.grant.book} only")
    if book in visit.ledger.books():
        raise Conflict(f"there is already a book {book}")
    said = _from_workbook(form) if "workbook" in form.files else []
    # What the second step asks for depends on the tariff, so the book is first tried elsewhere.
    with open_ledger(None) as scratch:
        _open(visit, scratch, form)
        tried = BookQuery(scratch, book).book
        fields = _setup_fields(tried)
        titles = {name: month_figures.title_of(tried, field) for name, field in fields.items()}
        setup = {"fields": fields, "titles": titles, "said": said, "title": tried.traits.title}
        if (
            form["step"]
            and tried.traits.needs_parties
            and not tried.parties
            and has_forms(tried.traits)
        ):
            raise Refusal("give at least one class of customers")
        if form["step"] == "next":
            return opening(visit.keeping(form), setup=setup)
        try:
            typed = typed_in(form, tried, fields)
            given = [(name, fields[name], typed.get(name)) for name in fields]
            _set_up(scratch, visit.by, tried, given)
        except Refusal as refusal:
            return opening(replace(visit.keeping(form), failure=refusal), setup=setup)
        with visit.ledger.writing():
            if book in visit.ledger.books():
                raise Conflict(f"there is already a book {book}")
            _open(visit, visit.ledger, form)
            _set_up(visit.ledger, visit.by, tried, given)
    return Redirect(f"/books/{book}" if form["step"] else f"/books/{book}/import")


def _set_up(
    ledger: Ledger, by: str, book: Book, given: list[tuple[str, Field, Fraction | None]]
) -> None:
    with intake(ledger, by=by) as session:
        for name, field, value in given:
            try:
                if value is not None:
                    event = month_figures.event_of(
                        book.name, f"opening {name}", field.row, {field.number: value}
                    )
                    session.offer([(event, None)])
            except Refusal as refusal:
                raise Refusal(f"{month_figures.title_of(book, field)}: " + str(refusal)) from None


@router.page("/books/{book}/clause", Auditor, is_quick=True)
def clause(visit: Visit, *, drafted: Outcome | None = None) -> str:
    with visit.as_chosen() as query:
        texts = query.book.entries(ClauseAdopted.type)
        latest = max(texts, key=lambda each: (each.month, each.position), default=None)
        editor = _editor(visit, latest.data["text"] if latest else "")
        return visit.show(
            "clause.html",
            query,
            texts=texts,
            month=query.book.first_open,
            drafted=drafted,
            **editor,
        )


@router.form("/books/{book}/clause", Preparer, clause)
def adopt(visit: Visit, form: Form) -> str:
    text = _text_of(form)
    if form["check"]:
        drafted = None
        # The page marks a text's own mistakes.
        with visit.ledger.reading(), suppress(Refusal):
            drafted = adoption.draft(visit.ledger, visit.book, form["month"], text)
        return clause(visit.keeping(form), drafted=drafted)
    with visit.as_now():
        warnings = clauses.check(text, "The clause").warnings
    outcome = adoption.adopt(
        visit.ledger, visit.book, form["month"], text, form["reason"], visit.by
    )
    return visit.done("The text is adopted", [*warnings, *outcome.warnings], effect=outcome.effect)


def _sheet(query: BookQuery, month: str) -> str:
    book, tariff = query.book, query.tariff
    if month:
        return blank_sheet(book.name, tariff.presentation.monthly_rows(book, months.check(month)))
    if not tariff.template:
        return blank_sheet(book.name, tariff.presentation.setup_rows(book, book.first_open))
    header, _opening, *rows = template(tariff, book.name, book.opened).splitlines(keepends=True)
    return "".join([header, *rows])


@router.get("/books/{book}/sheet")
async def sheet(caller: Preparer, book: str, month: Month = "") -> Response:
    """A blank sheet: a month's, or with no month the set-up."""
    text = await caller.quick(asking(book, "", _sheet, month))
    return attachment(text.encode("utf-8-sig"), f"{book}-{month or 'setup'}.csv")
