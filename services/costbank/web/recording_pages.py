"""The pages and forms for opening a book, for single events, and for rejected messages."""

import re
from dataclasses import replace
from typing import Any, Literal, get_args, get_origin
from uuid import uuid4

from costbank.demo import starters
from costbank.files.formats.numbers import typed_amount
from costbank.files.formats.plain_text import decoded
from costbank.files.recording.row_ids import is_reversed
from costbank.files.recording.template import blank_sheet, template
from costbank.files.tables.rows import NUMBERS
from costbank.reports.html import render
from costbank.usecases.querying.book_query import BookQuery
from costbank.usecases.recording import clauses, messages, reversals
from costbank.usecases.recording.book_writer import Outcome
from costbank.usecases.recording.intake import intake
from costbank.web.caller import Caller
from costbank.web.site import Form, Go, Params, done, show
from costbank_events import months
from costbank_events.errors import Conflict, Refusal, unknown
from costbank_events.event import Event, check, month_of
from costbank_events.models import MODELS, PREFIX, ClauseAdopted
from costbank_ledger.rejects import Rejects
from costbank_projections.cells import SUMMED
from costbank_tariffs.registry import TARIFFS

_SOURCE = "pages"
_REJECTS_ON_A_PAGE = 100
# What every book takes, and then what most do. A tariff may add to them.
_TYPES = {
    "cost.recorded": "A cost",
    "sales.recorded": "Sales",
    "collection.recorded": "A collection",
    "bank.adjusted": "An adjustment to a bank",
    "parameter.set": "A parameter",
    "party.registered": "A new party",
    "party.withdrawn": "A party that leaves",
    "party.renamed": "A party's new name",
    "total.declared": "A control total",
    "book.described": "The utility's name",
}


def _offer(caller: Caller, id: str, *events: tuple[str, dict[str, Any]]) -> Outcome:
    """A form that is sent twice has the same id, and so counts once."""
    envelope = {"specversion": "1.0", "source": _SOURCE}
    with intake(caller.ledger, by=caller.by) as session:
        session.offer(
            [
                (
                    check(envelope | {"id": f"{id} {kind}", "type": PREFIX + kind, "data": data}),
                    None,
                )
                for kind, data in events
            ]
        )
    return session.outcome


# Opening a book, and amending its clause


def _text_of(form: Form) -> str:
    """An uploaded file takes the place of the text in the box."""
    if "file" in form.files:
        form.fields["text"] = decoded(
            form.files["file"][1], form.files["file"][0], clauses.MOST_BYTES
        )
    return form.fields.get("text", "")


def _editor(caller: Caller, text: str) -> dict[str, Any]:
    text = caller.entered.get("text", text)
    return {
        "text": text,
        "marked": clauses.marked_lines(text) if "text" in caller.entered and text else None,
    }


def opening(caller: Caller, _book: str, params: Params) -> str:
    text = starters.text(params["example"]) if params.get("example") else ""
    built_in = {each.name: each.title for each in TARIFFS if each.template}
    return render(
        "open.html",
        me=caller,
        tariffs=built_in,
        examples=starters.listed(),
        **_editor(caller, text),
    )


def open_book(caller: Caller, _book: str, form: Form) -> str | Go:
    book, month, text = form["book"], form["month"], _text_of(form)
    if form["check"]:
        return opening(replace(caller, entered=form.fields), "", {})
    with caller.ledger.writing():
        if book in caller.ledger.books():
            raise Conflict(f"there is already a book {book}")
        events = (
            [("book.described", {"book": book, "utility": form["utility"]})]
            if form["utility"]
            else []
        )
        if form["tariff"] == "clause":
            clauses.check(text, "The clause")
            clauses.adopt(caller.ledger, book, month, text, by=caller.by)
        elif text.strip():
            raise Refusal("choose your own clause as the tariff, or clear its text")
        else:
            events.insert(
                0, ("book.opened", {"book": book, "tariff": form["tariff"], "month": month})
            )
        _offer(caller, "opening", *events)
    return Go(f"/books/{book}/import")


def clause(caller: Caller, name: str, params: Params) -> str:
    with caller.query(name, params.get("as_of", "")) as query:
        texts = query.book.entries(ClauseAdopted.type)
        latest = max(texts, key=lambda each: (each.month, each.position), default=None)
        editor = _editor(caller, latest.data["text"] if latest else "")
        return show(
            "clause.html", caller, query, params, texts=texts, month=query.book.first_open, **editor
        )


def adopt(caller: Caller, book: str, form: Form) -> str:
    text = _text_of(form)
    if form["check"]:
        return clause(replace(caller, entered=form.fields), book, {})
    with caller.query(book):
        warnings = clauses.check(text, "The clause").warnings
    outcome = clauses.adopt(caller.ledger, book, form["month"], text, form["reason"], caller.by)
    return done(caller, book, "The text is adopted", [*warnings, *outcome.warnings])


def sheet(caller: Caller, name: str, month: str) -> str:
    with caller.query(name) as query:
        book, tariff = query.book, query.tariff
        if month:
            return blank_sheet(name, tariff.monthly_rows(book, months.check(month)))
        if not tariff.template:
            return blank_sheet(name, tariff.setup_rows(book, book.first_open))
        header, _opening, *rows = template(tariff, name, book.opened).splitlines(keepends=True)
        return "".join([header, *rows])


# Single events


def _choices(query: BookQuery, kind: str, field: str) -> tuple[bool, list[str]]:
    """Whether a field takes only these values, and the values."""
    annotation = MODELS[PREFIX + kind].model_fields[field].annotation
    for each in (annotation, *get_args(annotation)):
        if get_origin(each) is Literal:
            return True, list(map(str, get_args(each)))
    if field in ("to", "group") or (field == "party" and kind != "party.registered"):
        return True, list(query.book.parties)
    word = "parameter" if (kind, field) == ("parameter.set", "name") else field
    return field == "fixed", ["true"] if field == "fixed" else sorted(
        set(query.tariff.vocabulary().get(word, []))
    )


def _kind(query: BookQuery, params: Params) -> tuple[str, dict[str, str]]:
    own = (
        each.removeprefix(PREFIX)
        for each in query.tariff.events or MODELS
        if not each.endswith(("opened", "adopted", "reversed"))
    )
    kinds = _TYPES | {
        each: each.replace("_", " ").replace(".", " ").capitalize()
        for each in own
        if each not in _TYPES
        and (query.tariff.events or each in ("demand.recorded", "bank.transferred"))
    }
    if (kind := params.get("type") or "cost.recorded") not in kinds:
        raise Refusal(unknown("type", kind, kinds))
    return kind, kinds


def enter(caller: Caller, name: str, params: Params) -> str:
    with caller.query(name) as query:
        kind, kinds = _kind(query, params)
        listed = MODELS[PREFIX + kind].model_fields
        names = sorted(
            listed.keys() - {"book"}, key=lambda each: (each == "memo", list(listed).index(each))
        )
        fields = [
            (each, listed[each].is_required(), *_choices(query, kind, each)) for each in names
        ]
        shown: dict[str, Any] = {
            "kind": kind,
            "kinds": kinds,
            "fields": fields,
            "id": uuid4().hex,
            "adds_up": PREFIX + kind in SUMMED,
        }
        parties = {each.id: each.name for each in query.book.parties.values()}
        return show(
            "enter.html", caller, query, params, month=query.book.first_open, names=parties, **shown
        )


def record(caller: Caller, book: str, form: Form) -> str:
    with caller.query(book) as query:
        kind = _kind(query, form.params)[0]
    data: dict[str, Any] = {
        name: form[name] for name in MODELS[PREFIX + kind].model_fields if form[name]
    }
    for name in data.keys() & NUMBERS:
        if not re.match("[A-Za-z]", data[name]):
            data[name] = f"{typed_amount(data[name], percent=name == 'value'):f}"
    data |= {"fixed": True} if "fixed" in data else {}
    id, data = form["id"] or uuid4().hex, data | {"book": book}
    with caller.ledger.writing():
        outcome = _offer(caller, id, (kind, data))
        query = BookQuery(caller.ledger, book)
        event = query.log.find(_SOURCE, f"{id} {kind}")
        assert event
        notes = _about_entry(query, event, is_meant=bool(form["again"])) if outcome.accepted else []
    title = "The event is recorded" if outcome.accepted else "This form was already sent"
    notes += ["Its event has been reversed, and stays so."] * outcome.reversed_duplicates
    return done(caller, book, title, [*notes, *outcome.warnings], again=f"enter?type={kind}")


def _about_entry(query: BookQuery, event: Event, *, is_meant: bool) -> list[str]:
    """A typed amount has no id of the user's own, so only its figures can show it to be a
    repeat."""
    data, month, notes = event["data"], month_of(event), []
    if event["type"] in SUMMED:
        needles = [[f'"type":"{event["type"]}"'], [f'"month":"{month}"']]
        others = [
            each
            for each in query.log.events(1, event["position"] - 1, needles)
            if all(each["data"].get(n) == data.get(n) for n in ("party", "pool", "component"))
            and not is_reversed(query.log, each)
        ]
        number = "amount" if "amount" in data else "kwh"
        for same in () if is_meant else others:
            if same["data"].get(number) == data[number]:
                raise Conflict(
                    f"event {same['position']} already has this figure for {months.title(month)}. "
                    "If this is a further one, tick the box and record it again"
                )
        if others:
            notes.append(
                f"It is added to what {months.title(month)} already had, and replaces nothing. "
                f"If it corrects an earlier figure, such as event {others[-1]['position']}, "
                "reverse that one."
            )
    if "" < month <= query.book.closed:
        notes.append(
            f"{months.title(month)} is closed, so any change to its bills becomes a true-up."
        )
    if event.get("late"):
        notes.append("Its month is already filed, so it counts in the next filing.")
    return notes


def reverse(caller: Caller, book: str, form: Form, position: int) -> Go:
    reversals.reverse(caller.ledger, book, position, form["reason"], caller.by)
    return Go(f"/books/{book}/events/{position}")


# Rejected messages


def rejects(caller: Caller, _book: str, _params: Params) -> str:
    with caller.ledger.reading():
        held = Rejects(caller.ledger)
        listed = list(map(messages.reject_json, held.listed(limit=_REJECTS_ON_A_PAGE)))
        return render("rejects.html", me=caller, rejects=listed, count=held.count_open())


def resolve(caller: Caller, _book: str, form: Form) -> Go:
    number = int(form["number"]) if re.fullmatch("[0-9]{1,18}", form["number"]) else 0
    if not form["retry"]:
        messages.dismiss(caller.ledger, [number], form["reason"], caller.by)
    elif (reject := messages.retry(caller.ledger, [number], caller.by)[0]).status == "open":
        raise Refusal(f"message {number} is still refused: {reject.reason}")
    return Go("/rejects")
