"""The pages and forms for opening a book and amending its clause, and its blank sheets."""

from contextlib import suppress
from typing import Any

from fastapi import Response

from costbank.demo import starters
from costbank.files.formats.plain_text import decoded
from costbank.files.recording.template import blank_sheet, template
from costbank.usecases.filing import adoption
from costbank.usecases.querying.book_query import BookQuery
from costbank.usecases.recording import clauses
from costbank.usecases.recording.book_writer import Outcome
from costbank.web.access import Auditor, Preparer
from costbank.web.caller import asking
from costbank.web.pages.events import offer
from costbank.web.pages.routing import PageRouter, attachment
from costbank.web.pages.site import Form, Redirect, Visit
from costbank.web.parameters import Month
from costbank_events import months
from costbank_events.errors import Conflict, Refusal
from costbank_events.models import ClauseAdopted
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
def opening(visit: Visit, example: str = "") -> str:
    text = starters.text(example) if example else ""
    built_in = {each.name: each.title for each in TARIFFS if each.template}
    return visit.show(
        "open.html",
        None,
        tariffs=built_in,
        examples=starters.listed(),
        **_editor(visit, text),
    )


@router.form("/open", Preparer, opening)
def open_book(visit: Visit, form: Form) -> str | Redirect:
    book, month, text = form["book"], form["month"], _text_of(form)
    if form["check"]:
        return opening(visit.keeping(form))
    with visit.ledger.writing():
        if book in visit.ledger.books():
            raise Conflict(f"there is already a book {book}")
        events = (
            [("book.described", {"book": book, "utility": form["utility"]})]
            if form["utility"]
            else []
        )
        if form["tariff"] == "clause":
            clauses.check(text, "The clause")
            clauses.adopt(visit.ledger, book, month, text, by=visit.by)
        elif text.strip():
            raise Refusal("choose your own clause as the tariff, or clear its text")
        else:
            events.insert(
                0, ("book.opened", {"book": book, "tariff": form["tariff"], "month": month})
            )
        offer(visit, "opening", *events)
    return Redirect(f"/books/{book}/import")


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
