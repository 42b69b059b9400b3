"""Sorting a table's rows by their words and shape. `sums.py` then judges them by arithmetic."""

import re
from collections.abc import Iterator
from functools import cached_property
from typing import Final, Literal, NamedTuple

from costbank.files.formats.grid import Cell, Rows, text_of
from costbank.files.formats.numbers import is_number
from costbank.files.tables.cells import Conventions
from costbank.files.tables.header import Header, bounds_of
from costbank.files.tables.mapping import Mapping
from costbank.files.tables.names import squeezed, word
from costbank.files.tables.periods import dated
from costbank_events import months
from costbank_events.errors import Refusal, quoted, unknown
from costbank_events.models import MODELS, BankAdjusted, TotalDeclared

NUMBERS: Final = (
    *("amount", "debit", "credit", "kwh", "kw", "power_factor", "overrun_kw", "overrun_kwh"),
    *(
        "value",
        "scheduled_mw",
        "actual_mw",
        "price",
        "volume",
        "mw",
        "discount",
        "count",
        "quantity",
    ),
)
DATES: Final = ("month", "date")
LABELLED: Final = re.compile(r"total|bal|net |ytd|to.date", re.IGNORECASE)
"""A row with none of this in its text is no total and no balance by its words."""

_TOTAL = re.compile(r"^\W*(grand|sub)?[- ]?totals?\b|\b(sub-?)?totals?\W*$", re.IGNORECASE)
# These cannot be a supplier's name, as "Total Petroleum" can.
_PLAINLY_TOTAL = re.compile(
    r"\W*((grand|sub)[- ]?totals?\b.*|totals?\W*|totals?\W+(for|of)\b.*|totals?\W+[0-9].*"
    rf"|totals?\W+({'|'.join(months.NAMES)})(\W+[0-9]+)?)",
    re.IGNORECASE,
)
_BALANCE = re.compile(
    r"((beginning|opening|starting|initial|previous|prior|ending|closing|final) bal(ance|\.)?"
    r"|bal(ance|\.)? ((brought |carried )?(forward|fwd)|[bc]/[fd])|net (activity|change))"
    r"(\W+(as )?(of|at|on)\b.*|[\W0-9]*)",
    re.IGNORECASE,
)
_UNIT = re.compile(
    r"[(\[]?(\$|usd|\$ ?000'?s?|000'?s|[kmg]wh?|(in )?(thousand|million)s)[)\]]?", re.IGNORECASE
)
_NO_VALUE = ("n/a", "na", "n.a.")

# Arithmetic decides what these are: a `labelled` row has the word "total" in a text, a `bare` one
# only dates and numbers, and an `undated` one no month where the other rows have one.
Kind = Literal[
    "record", "total", "labelled", "bare", "undated", "heading", "balance", "skipped", "outside"
]
NOT_DATA: Final = ("heading", "balance", "skipped", "outside")


class Row(NamedTuple):
    number: int
    kind: Kind
    type: str
    cells: list[Cell]
    fields: dict[str, Cell]
    """The cells that are not empty, by role, with the mapping's constants."""
    own: dict[str, Cell]
    """Of those, the ones in the row itself."""

    @property
    def texts(self) -> list[str]:
        return [cell for cell in self.cells if isinstance(cell, str) and cell]


class Sorter:
    """Goes down a table once. It remembers what the rows above have said."""

    def __init__(self, header: Header, mapping: Mapping, conventions: Conventions) -> None:
        self._header, self._mapping, self._conventions = header, mapping, conventions
        self._constants: dict[str, Cell] = {role: str(v) for role, v in mapping.constants.items()}
        self._above: dict[str, Cell] = {}
        self._numeric = [
            *(c for role in NUMBERS for c in header.roles.get(role, [])),
            *header.across,
        ]
        self._numeric += [] if header.total is None else [header.total]
        self._has_headings = mapping.account_headings or mapping.columns.get("account") == ""
        self.named_above = False
        self.span = bounds_of(mapping)[0]

    def lines(self) -> Rows:
        """The rows under the header that are not empty, and do not repeat it."""
        header = self._header
        start, first = header.row, header.cells[0]
        titles = list(filter(None, header.cells))
        for number, cells in header.grid.rows():
            is_repeat = cells[0] == first and titles == [
                " ".join(text_of(c).split()) for c in cells if c
            ]
            if number > start and not is_repeat and any(cells):
                yield number, cells

    def rows(self) -> Iterator[Row]:
        return (self.sort(*line) for line in self.lines())

    def sort(self, number: int, cells: list[Cell]) -> Row:
        header, mapping = self._header, self._mapping
        cells += [""] * (len(header.titles) - len(cells))
        for column in self._numeric if self._no_value else ():
            if isinstance(cell := cells[column], str) and cell.lower() in self._no_value:
                cells[column] = ""
        own = {
            role: cell for role, at in header.roles.items() if (cell := _joined(cells, at)) != ""
        }
        fields = self._constants | self._above | own
        if "period" in fields or ("year" in fields and "month" in fields):
            fields["month"] = dated(fields, mapping, self._conventions)
            own |= {"month": fields["month"]} if own.keys() & {"month", "period"} else {}
        elif "year" in fields and "date" in own:
            joined = dated(fields | {"month": own["date"]}, mapping, self._conventions)
            fields["date"] = own["date"] = joined
        row = Row(
            number, "record", word("type", text_of(fields.get("type", ""))), cells, fields, own
        )
        kind = self._kind(row)
        is_named = any(role not in (*NUMBERS, *DATES, "indicator") for role in own)
        if kind == "record" and self.named_above and not is_named:
            kind = "bare"
        self.named_above = is_named
        if kind != "total":
            self._above |= {role: own[role] for role in mapping.fill_down if role in own}
        if kind == "heading" and self._has_headings and (account := self._account(row)):
            self._above["account"] = account
        return row if kind == "record" else row._replace(kind=kind)

    @cached_property
    def _no_value(self) -> set[str]:
        return {
            each.lower()
            for each in (*self._mapping.no_value, *(_NO_VALUE * bool(self._header.across)))
        }

    def _account(self, row: Row) -> str:
        """`555 Purchased Power` heads the account 555."""
        text = text_of(row.own.get("account", "") or next(cell for cell in row.cells if cell != ""))
        if not self._mapping.account_headings and "account" not in row.own:
            return ""
        code = re.match(r"[0-9][0-9.-]*(?=\s|$)", text)
        return code[0] if code else text if re.search(r"\w", text) else ""

    def skips_a_number(self, row: Row) -> bool:
        patterns = self._mapping.skip if isinstance(self._mapping.skip, list) else []
        return any(
            p.search(text_of(row.cells[c])) for p in patterns for c in self._numeric if row.cells[c]
        )

    def _is_skipped(self, row: Row) -> bool:
        if isinstance(self._mapping.skip, dict):
            return any(p.search(text_of(row.cells[c])) for c, p in self._header.skip.items())
        # A pattern for an account must not catch an amount that starts with the same digits.
        return any(
            pattern.search(cell)
            for pattern in self._mapping.skip
            for column, cell in enumerate(row.cells)
            if cell and isinstance(cell, str) and not (column in self._numeric and is_number(cell))
        )

    def _kind(self, row: Row) -> Kind:
        own, texts = row.own, row.texts
        if row.number not in self.span:
            return "outside"
        if self._is_skipped(row):
            return "skipped"
        is_ours = "id" in own and "type" in own and row.type in MODELS
        if row.type == TotalDeclared.type or (is_ours and not _TOTAL.search(text_of(own["id"]))):
            return "record"
        is_dated = "start" in own or any(
            self._conventions.is_date(own[r]) for r in DATES if r in own
        )
        model = MODELS.get(row.type)
        needs_numbers = model and any(name in NUMBERS for name in model.model_fields)
        if needs_numbers and row.type != BankAdjusted.type and any(map(_BALANCE.fullmatch, texts)):
            return "balance"
        if (
            row.number == self._header.row + 1
            and not is_dated
            and len(texts) == sum(each != "" for each in row.cells)
            and all(map(_UNIT.fullmatch, texts))
        ):
            return "heading"
        if any(row.cells[column] != "" for column in self._numeric):
            if not any(map(_TOTAL.search, texts)):
                has_date = any(
                    role in row.fields and self._conventions.is_date(row.fields[role])
                    for role in DATES
                )
                return (
                    "undated"
                    if model and "month" in model.model_fields and not has_date
                    else "record"
                )
            labels = (text_of(own.get(role, "")) for role in ("account", "id"))
            is_like_record = (is_dated or "party" in own) and not any(map(_TOTAL.search, labels))
            return (
                "labelled"
                if is_like_record and not any(map(_PLAINLY_TOTAL.fullmatch, texts))
                else "total"
            )
        # A whole row in one cell has been saved with the wrong delimiter, and is no heading.
        is_misread = any(re.search(r"([,;\t|].*){3}[0-9]", text[:500]) for text in texts)
        is_heading = needs_numbers and "type" not in own and not is_dated
        is_sentence = len(texts) == 1 and not re.search(r"[,;\t|]\S.*[,;\t|]\S", texts[0][:500])
        return "heading" if is_heading and (is_sentence or not is_misread) else "record"


def span_of(header: Header, mapping: Mapping, conventions: Conventions) -> range:
    """The rows to read: the mapping's `range`, or those from its `block`'s heading to the next."""
    sorter = Sorter(header, mapping, conventions)
    if not mapping.block:
        return sorter.span
    headings = [(header.row, text) for text in header.notes[-3:]]
    records = []
    for row in sorter.rows():
        headings += [(row.number, " ".join(row.texts))] if row.kind == "heading" else []
        records += [row.number] if row.kind not in NOT_DATA else []
    wanted = squeezed(mapping.block)
    found = [each for each in headings if squeezed(each[1]) == wanted]
    found = found or [each for each in headings if wanted in squeezed(each[1])]
    if not found:
        raise Refusal(unknown("block", mapping.block, (text for _, text in headings)))
    if found[1:]:
        listed = ", ".join(f"{quoted(text)} in row {number}" for number, text in found[:6])
        raise Refusal(f"the block could be {listed}. Give more of its heading, or use range")
    first = next((number for number in records if number > found[0][0]), 2**31)
    return range(found[0][0] + 1, next((at for at, _ in headings if at > first), sorter.span.stop))


def _joined(cells: list[Cell], columns: list[int]) -> Cell:
    if len(columns) == 1:
        return cells[columns[0]]
    parts = [cells[column] for column in columns if cells[column] != ""]
    broken = [part for part in parts if not text_of(part)]
    return broken[0] if broken else " ".join(map(text_of, parts))
