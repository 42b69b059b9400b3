"""A month's inputs as one form. It states what each comes to, so sending it again corrects it."""

from collections.abc import Iterator, Mapping
from fractions import Fraction
from hashlib import sha256
from itertools import count, takewhile
from typing import Any

from costbank.usecases.filing import acts
from costbank.usecases.querying.book_query import BookQuery
from costbank.usecases.querying.supposing import supposing
from costbank.usecases.recording import typed as form
from costbank.usecases.recording.book_writer import Outcome
from costbank.usecases.recording.intake import intake
from costbank.usecases.recording.reversals import reversal_of
from costbank.usecases.recording.typed import SOURCE
from costbank_events.errors import Problems, Refusal
from costbank_events.event import Event, check
from costbank_events.models import PREFIX, CostRecorded, DemandRecorded, ParameterSet
from costbank_ledger.ledger import Ledger
from costbank_projections.read import reversals
from costbank_tariffs.book import Book
from costbank_tariffs.figures import RATIO, Place, plain
from costbank_tariffs.forms import Field

Typed = Mapping[str, Fraction | None]
"""By a field's name, its value; or None if it was left blank."""


def _digest(row: Mapping[str, str]) -> str:
    return sha256(repr(sorted(row.items())).encode()).hexdigest()[:16]


def name_of(field: Field) -> str:
    return f"{field.number}-{_digest(field.row)}"


def fields(book: Book, month: str) -> dict[str, Field]:
    """By name."""
    found: dict[str, Field] = {}
    for field in book.traits.presentation.monthly_fields(book, month):
        found.setdefault(name_of(field), field)
    return found


def value_of(book: Book, field: Field, month: str = "") -> Fraction | None:
    """What the book has for a field, from any source: in its own month, or in another."""
    row, month = field.row, month or field.row["month"]
    event_type, place = (
        PREFIX + row["type"],
        Place(row.get("party", ""), row.get("pool", ""), month),
    )
    if event_type == ParameterSet.type:
        entry = book.traits.presentation.setting(book, row["name"], place)
    elif event_type == DemandRecorded.type:
        entry = book.demand(place.party, month)
    else:
        totals = [each for each in book.totals(event_type, month) if field.takes(each.cell)]
        cents, watt_hours = sum(t.cents for t in totals), sum(t.watt_hours for t in totals)
        value = Fraction(cents, 100) if field.number == "amount" else Fraction(watt_hours, 1000)
        return value if totals else None
    return Fraction(entry.data[field.number]) if entry else None


def event_of(
    book: str, id: str, row: Mapping[str, str], numbers: Mapping[str, Fraction], **more: Any
) -> Event:
    data: dict[str, Any] = {"amount": "0"} if PREFIX + row["type"] == CostRecorded.type else {}
    data |= more | dict(row) | {name: plain(value, RATIO) for name, value in numbers.items()}
    data |= {"book": book} | ({"fixed": True} if "fixed" in row else {})
    envelope = {"specversion": "1.0", "id": id, "source": SOURCE, "type": PREFIX + data.pop("type")}
    return check(envelope | {"data": data})


def _corrections(
    query: BookQuery, own: list[Field], typed: Typed, gone: Mapping[int, int]
) -> Iterator[Event]:
    """For the fields of one row: take back what this form sent before, and send what is lacking."""
    book, row = query.book, own[0].row
    name = f"{form.PREFIX}{row['month']} {_digest(row)}"
    ids = (f"{name} {number}" for number in count(1))
    sent = [each for each in takewhile(bool, (query.log.find(SOURCE, id) for id in ids)) if each]
    standing = [each for each in sent if each["position"] not in gone]
    for each in standing:
        yield reversal_of(each, "The month's form was sent again", f"{each['id']} reversed", SOURCE)
    numbers, more = {}, {}
    for field in own:
        if (wanted := typed[name_of(field)]) is None:
            continue
        numbers[field.number] = wanted
        if field.number in ("amount", "kwh"):
            ours = sum(Fraction(each["data"].get(field.number, 0)) for each in standing)
            numbers[field.number] -= (value_of(book, field) or 0) - ours
        elif field.number == "kw" and (reading := book.demand(row["party"], row["month"])):
            more = {name: value for name, value in reading.data.items() if name != "memo"}
    if numbers:
        yield event_of(book.name, f"{name} {len(sent) + 1}", row, numbers, **more)


def changes(query: BookQuery, month: str, typed: Typed) -> list[tuple[Event, Field]]:
    """The events that make the book's figures those that were typed."""
    book, rows, problems = query.book, dict[str, list[Field]](), []
    for name, field in fields(book, query.month(month)).items():
        if name in typed:
            rows.setdefault(_digest(field.row), []).append(field)
    gone, events = dict(reversals(query.log, query.position)), list[tuple[Event, Field]]()
    for own in rows.values():
        if any(typed[name_of(field)] != value_of(book, field) for field in own):
            try:
                events += ((each, own[0]) for each in _corrections(query, own, typed, gone))
            except Refusal as refusal:
                problems.append(f"{title_of(book, own[0])}: {refusal}")
    if problems:
        raise Problems("the month was not recorded", problems)
    return events


def title_of(book: Book, field: Field) -> str:
    """Its label, with whose it is."""
    row = field.row
    party = book.parties[row["party"]].name if "party" in row else ""
    pool = row.get("pool", "") * (row.get("pool") not in book.traits.balance_names)
    where = (f"{name} {row[name]}" for name in ("account", "resource") if name in row)
    parts = filter(
        None, [party, book.traits.pool_titles.get(pool, pool), "fixed" * ("fixed" in row), *where]
    )
    return ": ".join(filter(None, [field.label, ", ".join(parts)]))


def previewed(query: BookQuery, month: str, typed: Typed) -> tuple[BookQuery, str]:
    """The book as it would be, and a digest of the events that would make it so, or ''."""
    events, problems = changes(query, month, typed), list[str]()

    def on_refusal(_: Event, field: Field, refusal: Refusal) -> None:
        problems.append(f"{title_of(query.book, field)}: {refusal}")

    book = supposing(query, events, on_refusal)
    if problems:
        raise Problems("the month was not recorded", problems)
    return query.of_book(book), acts.digest([e for e, _ in events]) if events else ""


def record(
    ledger: Ledger, book: str, month: str, typed: Typed, shown: str, by: str = ""
) -> Outcome:
    """Refused unless it would do just what was previewed. Sent twice, it does nothing more."""
    with intake(ledger, by=by) as session:
        if events := changes(BookQuery(ledger, book), month, typed):
            acts.check_as_shown(shown or "nothing", acts.digest([event for event, _ in events]))
            session.offer(events)
    return session.outcome
