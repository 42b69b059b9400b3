"""A drafted clause and its events, and writing them out."""

import io
import re
import textwrap
from collections.abc import Iterator
from dataclasses import dataclass, field
from decimal import Decimal
from fractions import Fraction
from typing import Final

import tomlkit

from costbank.files.worksheets import guesses
from costbank.files.worksheets.patterns import REFERENCE, Row
from costbank.reports.text import inert, write_csv
from costbank_events import months
from costbank_tariffs.clause import limits
from costbank_tariffs.clause.units import UNCHECKED
from costbank_tariffs.figures import Unit, plain

PARTY: Final = "customers"
LITERAL: Final = re.compile(r"\bk([0-9]+)\b")
_COLUMNS: Final = (
    *("book", "type", "month", "party", "name", "pool", "resource", "component", "kind"),
    *("amount", "kwh", "quantity", "value", "memo"),
)


@dataclass(eq=False)
class Entry:
    """An input, a line, a bank or a rate. In `text`, `s3` is the entry of that number."""

    kind: str
    name: str
    label: str
    row: Row | None = None
    origin: str = ""
    """The cells that it comes from."""
    text: str = ""
    unit: str | None = None
    """None if it follows from the formula."""
    is_unit_stated: bool = False
    values: dict[str, Decimal] = field(default_factory=dict)
    """What its events say, by month."""
    is_monthly: bool = False
    is_typed: bool = False
    """Whether it is a row of typed values, and so may be a cost or sales."""
    kin: list[str] = field(default_factory=list)
    """The labels of the rows that add it up, and of what they add to it."""
    terms: list[tuple[int, int]] = field(default_factory=list)
    """Of a bank: each sign, and the entry that it is of."""
    opening: Decimal | None = None
    notes: list[str] = field(default_factory=list)
    """What it had to guess, or could not translate."""

    @property
    def event(self) -> str:
        if not (self.kind == "input" and self.is_typed and self.row):
            return "parameter" * (self.kind == "input")
        return guesses.event_of(
            self.unit or "", self.row.series.label, self.row.series.section, self.kin
        )


@dataclass
class Literal:
    value: Decimal
    unit: str = ""


@dataclass
class Draft:
    title: str
    source: str
    span: list[str]
    opened: str
    entries: dict[int, Entry] = field(default_factory=dict)
    literals: list[Literal] = field(default_factory=list)
    year_starts: int = 1
    effective: int = 0
    through: list[int] = field(default_factory=list)
    bill: str | None = None
    """If it has one, what turns the sales times the rate into dollars, such as ` / 100`."""
    carriers: dict[int, int] = field(default_factory=dict)
    """The rows that a bank's balance passes through, each with that bank."""
    turned: dict[int, int] = field(default_factory=dict)
    """The balances that are positive when customers are owed, each with its bank."""
    notes: list[str] = field(default_factory=list)

    def add(self, entry: Entry) -> int:
        self.entries[number := max(self.entries, default=-1) + 1] = entry
        return number

    def of(self, kind: str) -> list[Entry]:
        return [each for each in self.entries.values() if each.kind == kind]

    def reading(self, event: str) -> list[Entry]:
        return [each for each in self.entries.values() if each.event == event]

    def formula(self, entry: Entry) -> str:
        def literal(found: re.Match[str]) -> str:
            its = self.literals[int(found[1])]
            return _decimal(its.value, limits.DECIMALS) + f" [{its.unit}]" * bool(its.unit)

        def name(found: re.Match[str]) -> str:
            return self.entries[int(found[1])].name + found[0].removeprefix(f"s{found[1]}")

        spaced = re.sub(r"(?<=[\w)\]%])(<>|<=|>=|[-+*/<>=])", r" \1 ", entry.text).replace(
            ",", ", "
        )
        return REFERENCE.sub(name, LITERAL.sub(literal, spaced))

    def remarks(self) -> Iterator[tuple[str, str]]:
        """Each name, with all that a reader should check about it."""
        for entry in self.entries.values():
            yield from ((entry.name, note) for note in _remarks(entry))


def _remarks(entry: Entry) -> list[str]:
    notes = list(entry.notes)
    if entry.event not in ("", "parameter"):
        what = {"quantity": "a quantity bought", "sales": "sales"}.get(
            entry.event, f"a {entry.event}"
        )
        notes.append(f"GUESS: it is {what}.")
    series = entry.row.series if entry.row and entry.kind == "input" else None
    is_amount = entry.event != "parameter" and entry.unit not in guesses.LARGER.values()
    if series and is_amount and guesses.THOUSANDS.search(f"{series.section} {series.label}"):
        notes.append("GUESS: it may be in thousands, but its events are NOT multiplied by 1,000.")
    if entry.unit == UNCHECKED:
        notes.append("GUESS: its units do not fit together, so they are not checked.")
    elif entry.kind == "input" and entry.unit is not None:
        source = (
            "as the workbook suggests"
            if entry.is_unit_stated
            else "which the workbook does not say"
        )
        notes.append(
            f"GUESS: it is {f'in {entry.unit}' if entry.unit else 'a plain number'}, {source}."
        )
    return notes


def _decimal(value: Decimal, places: int) -> str:
    return plain(Fraction(value), Unit("", 2 * (places == 2), places))


def _comment(text: str) -> list[str]:
    return [f"# {line}" for line in textwrap.wrap(inert(text), 100)]


def _table(title: str, **keys: object) -> list[str]:
    given = {name: value for name, value in keys.items() if value or value == ""}
    return [f"[{title}]", *tomlkit.dumps(given).splitlines()]


def _filters(draft: Draft, entry: Entry) -> dict[str, object]:
    """What tells an input's events from those of others of its kind."""
    if entry.event in ("cost", "quantity"):
        return {"resources": [entry.name]}
    if entry.event == "collection":
        return {"component": entry.name}
    return {"pool": entry.name} if entry.event == "sales" and draft.reading("sales")[1:] else {}


def clause_text(draft: Draft) -> str:
    lines = _comment(
        f"Drafted from {draft.source}. Check each GUESS and each NOT TRANSLATED against the "
        "tariff, and give the inputs and rates a min and a max."
    )
    lines += (line for note in draft.notes for line in _comment(note))
    head: dict[str, object] = {"title": draft.title, "language": limits.LANGUAGE}
    lines += tomlkit.dumps(
        head | ({"year_starts": draft.year_starts} if draft.year_starts > 1 else {})
    ).splitlines()
    if draft.of("rate"):
        lines += ["", *_table("filing", through=draft.through, effective=draft.effective)]
    for entry in draft.entries.values():
        lines += [
            "",
            *_comment(
                " ".join([*([f"From {entry.origin}."] * bool(entry.origin)), *_remarks(entry)])
            ),
        ]
        lines += _table(f"{entry.kind}s.{entry.name}", label=entry.label, **_keys(draft, entry))
    return "\n".join([*lines, *_bill(draft), ""])


def _keys(draft: Draft, entry: Entry) -> dict[str, object]:
    keys: dict[str, object] = {"unit": entry.unit}
    if entry.kind == "bank":
        for key, sign in (("adds", 1), ("subtracts", -1)):
            keys[key] = [draft.entries[number].name for its, number in entry.terms if its == sign]
    elif entry.kind == "input":
        keys = {"event": entry.event, **_filters(draft, entry), **keys}
        keys["monthly"] = entry.event == "parameter" and entry.is_monthly
        keys["otherwise"] = draft.formula(entry) or None
    else:
        keys["formula"] = draft.formula(entry)
        if entry.opening is not None:
            keys["before_opening"] = _decimal(entry.opening, limits.DECIMALS)
    return keys


def _bill(draft: Draft) -> list[str]:
    rates, sales = draft.of("rate"), draft.reading("sales")
    if draft.bill is None or not len(rates) == len(sales) == 1:
        return []
    taken = {each.name for each in draft.entries.values()}
    used, charge = (guesses.name_for(each, taken) for each in ("billed usage", "charge"))
    formula = f"ROUND({used} * {rates[0].name}{draft.bill}, 2)"
    return [
        *(
            "",
            "# GUESS: customers are billed the rate times their sales. The workbook has no bill.",
        ),
        *_table(f"inputs.{used}", label="Usage", event="sales", per="party", unit=sales[0].unit),
        *("", *_table(f"lines.{charge}", label="Charge", per="party", unit="$", formula=formula)),
        *("", *_table("bill", lines=[used, rates[0].name, charge])),
    ]


def events_text(draft: Draft, book: str) -> str:
    events: list[dict[str, str]] = []
    if draft.reading("sales"):
        events.append({"type": "party.registered", "party": PARTY, "name": "Customers"})
    dated = [event for entry in draft.entries.values() for event in _events(draft, entry)]
    events += sorted(dated, key=lambda each: each["month"])
    columns = [name for name in _COLUMNS if name == "book" or any(name in each for each in events)]
    out = io.StringIO()
    write_csv(
        out, columns, ([(each | {"book": book}).get(c, "") for c in columns] for each in events)
    )
    return out.getvalue()


def _events(draft: Draft, entry: Entry) -> Iterator[dict[str, str]]:
    if entry.kind == "bank" and entry.opening is not None:
        event = {"type": "bank.adjusted", "month": months.add(draft.opened, -1), "pool": entry.name}
        yield event | {"kind": "brought_forward", "amount": _decimal(entry.opening, 2)}
    before = None
    for month, value in sorted(entry.values.items()):
        spot = entry.row and entry.row.series.spots.get(month)
        event = {"month": month, "memo": f"From {spot or entry.origin or draft.source}"}
        if entry.event in ("", "parameter"):
            if entry.is_monthly or value != before:
                text, before = _decimal(value, limits.DECIMALS), value
                yield event | {"type": "parameter.set", "name": entry.name, "value": text}
            continue
        for key in _filters(draft, entry):
            event[key.removesuffix("s")] = entry.name
        if entry.event in ("cost", "collection"):
            yield event | {"type": f"{entry.event}.recorded", "amount": _decimal(value, 2)}
            continue
        is_energy = entry.unit in ("kWh", "MWh")
        amount = _decimal(value * (1000 if entry.unit == "MWh" else 1), 3)
        event["kwh" if is_energy else "quantity"] = amount
        if entry.event == "sales":
            yield event | {"type": "sales.recorded", "party": PARTY}
        else:
            yield event | {"type": "cost.recorded", "amount": "0"}
