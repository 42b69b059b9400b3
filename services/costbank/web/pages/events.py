"""The pages and forms for single events: listing, showing, reversing and entering them."""

import re
from typing import Any, Literal, get_args, get_origin
from uuid import uuid4

from costbank.files.formats.numbers import typed_amount
from costbank.files.recording.row_ids import is_reversed
from costbank.files.tables.mapping import NUMBERS
from costbank.usecases.querying.book_query import BookQuery
from costbank.usecases.querying.events import TYPES, event_at, page_of_events
from costbank.usecases.recording.book_writer import Outcome
from costbank.usecases.recording.intake import intake
from costbank.usecases.recording.reversals import reverse
from costbank.usecases.recording.typed import SOURCE
from costbank.web.access import Preparer, Reader
from costbank.web.pages.routing import PageRouter
from costbank.web.pages.site import Form, Redirect, Visit, names_in, with_query
from costbank.web.parameters import After, FilterParameters, Number
from costbank_events import months
from costbank_events.errors import Conflict, Refusal, unknown
from costbank_events.event import Event, check, month_of
from costbank_events.models import MODELS, PREFIX
from costbank_ledger.imports import Imports
from costbank_ledger.ledger import Ledger
from costbank_projections.cells import SUMMED
from costbank_projections.read import reversals

router = PageRouter()

_EVENTS_ON_A_PAGE = 100
_PLACE = ("party", "pool", "kind", "component", "account", "resource")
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
    "typical_bill.set": "A typical bill",
    "account.set": "A journal account",
}


def offer(ledger: Ledger, by: str, id: str, *events: tuple[str, dict[str, Any]]) -> Outcome:
    """A form that is sent twice has the same id, and so counts once."""
    envelope = {"specversion": "1.0", "source": SOURCE}
    with intake(ledger, by=by) as session:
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


@router.page("/books/{book}/events", Reader)
def events(visit: Visit, wanted: FilterParameters, after: After = 0) -> str:
    with visit.as_chosen() as query:
        listed, more = page_of_events(query, wanted, after, _EVENTS_ON_A_PAGE)
        return visit.show(
            "events.html",
            query,
            wanted=wanted,
            types=[(each, each) for each in TYPES],
            names=names_in(query),
            listed=listed,
            more=more and with_query("", {**visit.params, "after": more}),
        )


@router.page("/books/{book}/events/{position}", Reader, is_quick=True)
def event(visit: Visit, position: Number) -> str:
    with visit.as_chosen() as query:
        shown = event_at(query, position)
        has_file = "import" in shown and not visit.is_member
        return visit.show(
            "event.html",
            query,
            sha256=has_file
            and Imports(visit.ledger).read(shown["import"]).files.get(shown["file"]),
            event=shown,
            row=next(query.log.rows(position, position)),
            reversal=dict(reversals(query.log, query.position)).get(position),
        )


@router.form("/books/{book}/events/{position}", Preparer, event)
def reverse_event(visit: Visit, form: Form, position: int) -> Redirect:
    reverse(visit.ledger, visit.book, position, form["reason"], visit.by)
    return Redirect(f"/books/{visit.book}/events/{position}")


def _choices(query: BookQuery, kind: str, field: str) -> tuple[bool, list[str]]:
    """Whether a field takes only these values, and the values."""
    annotation = MODELS[PREFIX + kind].model_fields[field].annotation
    for each in (annotation, *get_args(annotation)):
        if get_origin(each) is Literal:
            return True, list(map(str, get_args(each)))
    if field in ("to", "group") or (field == "party" and kind != "party.registered"):
        return True, list(query.book.parties)
    presentation = query.tariff.presentation
    if (kind, field) == ("parameter.set", "name"):
        return True, list(presentation.parameters(query.book.first_open))
    if field == "fixed":
        return True, ["true"]
    if field == "value":
        return False, [word for each in query.tariff.parameters.values() for word in each.words]
    known = sorted(set(presentation.vocabulary().get(field, [])) - {""})
    return field == "pool" and bool(query.tariff.pool_titles), known


def _kind(query: BookQuery, type: str) -> tuple[str, dict[str, str]]:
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
    if (kind := type or "cost.recorded") not in kinds:
        raise Refusal(unknown("type", kind, kinds))
    return kind, kinds


@router.page("/books/{book}/enter", Preparer, is_quick=True)
def enter(visit: Visit, type: str = "") -> str:
    with visit.as_now() as query:
        kind, kinds = _kind(query, type)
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
        month = query.book.first_open
        parameters = query.tariff.presentation.parameters(month).items()
        titles = {
            "name": {name: ", ".join(filter(None, its)) for name, its in parameters},
            "pool": query.tariff.pool_titles,
        }
        return visit.show(
            "enter.html", query, month=month, names=names_in(query), titles=titles, **shown
        )


@router.form("/books/{book}/enter", Preparer, enter)
def record(visit: Visit, form: Form) -> str:
    with visit.as_now() as query:
        kind = _kind(query, visit.params.get("type", ""))[0]
    data: dict[str, Any] = {
        name: form[name] for name in MODELS[PREFIX + kind].model_fields if form[name]
    }
    for name in data.keys() & NUMBERS:
        if not re.match("[A-Za-z]", data[name]):
            data[name] = f"{typed_amount(data[name], percent=name == 'value'):f}"
    data |= {"fixed": True} if "fixed" in data else {}
    id, data = form["id"] or uuid4().hex, data | {"book": visit.book}
    with visit.ledger.writing():
        outcome = offer(visit.ledger, visit.by, id, (kind, data))
        query = BookQuery(visit.ledger, visit.book)
        event = query.log.find(SOURCE, f"{id} {kind}")
        assert event
        notes = _about_entry(query, event, is_meant=bool(form["again"])) if outcome.accepted else []
    title = "The event is recorded" if outcome.accepted else "This form was already sent"
    notes += ["Its event has been reversed, and stays so."] * outcome.reversed_duplicates
    return visit.done(title, [*notes, *outcome.warnings], again=f"enter?type={kind}")


def _about_entry(query: BookQuery, event: Event, *, is_meant: bool) -> list[str]:
    """A typed amount has no id of the user's own, so only its figures can show it to be a
    repeat."""
    data, month, notes = event["data"], month_of(event), []
    if event["type"] in SUMMED:
        needles = [[f'"type":"{event["type"]}"'], [f'"month":"{month}"']]
        others = [
            each
            for each in query.log.events(1, event["position"] - 1, needles)
            if all(each["data"].get(n) == data.get(n) for n in _PLACE)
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
