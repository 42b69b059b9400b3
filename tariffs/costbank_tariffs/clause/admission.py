"""Which events a clause can use, and which texts a book can take."""

from collections.abc import Iterator
from fractions import Fraction

from costbank_events import models, months
from costbank_events.errors import InvalidEvent, quoted, unknown
from costbank_tariffs.admission import Data, check_party
from costbank_tariffs.book import Book
from costbank_tariffs.clause.cells import Missing
from costbank_tariffs.clause.inputs import EVENTS, Inputs, could_read
from costbank_tariffs.clause.model import Item
from costbank_tariffs.clause.statements import Worksheet
from costbank_tariffs.clause.texts import Texts
from costbank_tariffs.clause.trial import checked
from costbank_tariffs.clause.units import is_percent
from costbank_tariffs.figures import Place, dollars
from costbank_tariffs.records import Cell

_BANKING = (models.BankAdjusted.type, models.BankTransferred.type)
_EVENT_OF = {event_type: event for event, event_type in reversed(EVENTS.items())}
_LISTED = 10


def _refusal(field: str, cause: str) -> InvalidEvent:
    # A text that is still on its way may read it.
    return InvalidEvent(f"{field}: {cause}", field=field, awaits="clause")


def admit(book: Book, texts: Texts, event_type: str, data: Data) -> None:
    if event_type == models.ClauseAdopted.type:
        _admit_text(book, texts, data)
        return
    for field in ("party", "to"):
        if field in data:
            check_party(book, data, field)
    if not texts.clauses:
        raise _refusal("book", "it has no clause yet; `costbank clause adopt` gives it one")
    if event_type not in (*_EVENT_OF, *_BANKING):
        short = event_type.removeprefix(models.PREFIX)
        raise InvalidEvent(f"type: a clause has no use for {short}", field="type")
    given = {name: data[name] for name in Cell._fields if name in data}
    given["has_kwh"] = "kwh" in data
    kind = "actual" if _EVENT_OF.get(event_type) in ("cost", "sales") else ""
    _check(book, texts, Cell(event_type, "", kind=kind)._replace(**given), data)


def _check(book: Book, texts: Texts, cell: Cell, data: Data) -> None:
    items = [item for clause in texts.since(cell.month) for item in clause.items.values()]
    if cell.type in _BANKING:
        _check_bank(Inputs(book, texts), cell)
    elif cell.type == models.ParameterSet.type:
        _check_setting([i for i in items if i.event == "parameter" or i.kind == "rate"], cell, data)
    else:
        _check_input([item for item in items if EVENTS.get(item.event) == cell.type], cell)


def _check_bank(inputs: Inputs, cell: Cell) -> None:
    if (bank := inputs.bank_of(cell)) is None:
        names = [each.name for each in inputs.texts.banks(cell.month)]
        if cell.pool or not names:
            raise _refusal("pool", unknown("bank", cell.pool, names))
        raise _refusal("pool", f"say which bank, as the pool: {', '.join(names)}")
    is_known = any(each.name == bank.name for each in inputs.texts.banks(cell.month))
    if not is_known and cell.month >= inputs.book.opened:
        raise _refusal(
            "month",
            f"the bank {bank.name} starts with a later text. Date this in that text's first month; "
            "with the kind brought_forward, it gets no journal entry",
        )
    if bank.per_party != bool(cell.party):
        raise _refusal(
            "party", f"the bank {bank.name} {'needs a' if bank.per_party else 'takes no'} party"
        )


def _check_setting(items: list[Item], cell: Cell, data: Data) -> None:
    name = data["name"]
    if not (named := [item for item in items if item.name == name]):
        raise _refusal("name", unknown("parameter", name, [item.name for item in items]))
    if cell.pool and not any(item.per == "resource" for item in named):
        raise _refusal("pool", "a clause's parameters take no pool, unless they are per resource")
    if cell.party and not any(item.per_party for item in named):
        raise _refusal("party", f"the parameter {name} takes no party")
    if data["value"][0].isalpha():
        raise _refusal(
            "value", f"the parameter {name} must be a number, not {quoted(data['value'])}"
        )
    if wrong := named[0].out_of_range(value := Fraction(data["value"])):
        hint = ""
        if is_percent(named[0].unit_name) and not named[0].out_of_range(value / 100):
            hint = f". For {data['value']} percent, write {data['value']}%"
        raise _refusal("value", f"{name} would be {wrong}{hint}")


def _check_input(items: list[Item], cell: Cell) -> None:
    event = _EVENT_OF[cell.type]
    if not items:
        raise _refusal("type", f"the clause has no input that reads {event}")
    if any(could_read(item, cell) for item in items):
        return
    for field in ("pool", "component"):
        given, known = getattr(cell, field), {getattr(item, field) for item in items}
        if not (items := [item for item in items if getattr(item, field) in (None, given)]):
            needed = f"a {event} needs a {field}: {', '.join(sorted(known))}"
            raise _refusal(field, unknown(field, given, known) if given else needed)
    if not cell.party and all(item.per_party for item in items):
        raise _refusal("party", f"{items[0].name} is per party, so it needs one")
    for field in ("account", "resource"):
        is_needed = (getattr(i, f"{field}s") is not None or i.per == field for i in items)
        if not getattr(cell, field) and all(is_needed):
            raise _refusal(field, f"{items[0].name} is read by {field}, so it needs one")
    if not cell.has_kwh and all(item.event == "quantity" for item in items):
        raise _refusal(
            "kwh", f"only {items[0].name} reads it, which is a quantity, so it needs one"
        )
    raise _refusal("kind", f"no input reads such a {event} of the kind {cell.kind}")


def _admit_text(book: Book, texts: Texts, data: Data) -> None:
    clause, mistakes = checked(data["text"])
    causes = [str(each) for each in mistakes if not each.is_warning]
    if not causes and texts.clauses:
        new = Texts(texts.by_month | {data["month"]: clause})
        causes = [
            *_dropped_banks(book, texts, new, data["month"]),
            *_unreadable(book, new, data["month"]),
        ]
    if causes:
        more = f"; and {len(causes) - _LISTED:,} more" if causes[_LISTED:] else ""
        raise InvalidEvent(f"text: {'; '.join(causes[:_LISTED])}{more}", field="text")


def _dropped_banks(book: Book, old: Texts, new: Texts, month: str) -> Iterator[str]:
    kept = {(bank.name, bank.per_party) for bank in new.at(month).of("bank")}
    if new.at(book.opened) is new.at(month):
        return  # it governs from the start, so no bank has moved without it
    if all((bank.name, bank.per_party) in kept for bank in old.banks(month)):
        return
    sheet = Worksheet(book, old)
    # The month before the text; or, if that cannot be computed yet, the last that can.
    for last in reversed(months.span(book.opened, months.add(month, -1))):
        values = {cell: sheet.values.of(cell) for cell in sheet.bank_cells(last)}
        if not any(isinstance(value, Missing) for value in values.values()):
            for (_, bank, party, _), value in values.items():
                if value and (bank.name, bank.per_party) not in kept:
                    assert not isinstance(value, Missing)
                    yield (
                        f"it drops the bank {bank.name}, which holds {dollars(value)} "
                        f"({Place(party, '', last)}). Keep the bank, or adjust it to zero first"
                    )
            return


def _unreadable(book: Book, new: Texts, month: str) -> Iterator[str]:
    governed = new.at(month)
    for event_type in (*_EVENT_OF, *_BANKING):
        for then in (each for each in book.months_with(event_type) if new.at(each) is governed):
            found: list[tuple[Cell, Data, int]]
            if event_type in (models.ParameterSet.type, models.DemandRecorded.type):
                found = [
                    (Cell(event_type, then, *each.place[:2]), each.data, each.position)
                    for each in book.entries(event_type, then, then)
                ]
            else:
                found = [(each.cell, {}, each.first) for each in book.totals(event_type, then)]
            for cell, data, position in found:
                try:
                    _check(book, new, cell, data)
                except InvalidEvent as error:
                    yield f"it would leave event {position}, of {then}, unreadable ({error})"
