"""A table's cells by field, and what each row seems to be. `totals.py` then does the arithmetic."""

import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import partial
from itertools import compress, count, islice, repeat
from operator import and_, not_
from typing import Final

from costbank.files.formats.grid import Cell, text_of
from costbank.files.formats.numbers import is_number
from costbank.files.tables import periods
from costbank.files.tables.cells import Conventions
from costbank.files.tables.columns import Body, Column, each_once
from costbank.files.tables.header import Header, bounds_of
from costbank.files.tables.mapping import DATES, NUMBERS, Mapping
from costbank.files.tables.names import squeezed, word
from costbank_events import months
from costbank_events.errors import Refusal, quoted, unknown
from costbank_events.models import MODELS, BankAdjusted, TotalDeclared

# Arithmetic decides what the first six are. A BARE row has only dates and numbers, a LABELLED one
# has the word "total" in a text, and a CARRIED one is like an event but speaks of a balance.
RECORD, BARE, LABELLED, UNDATED, TOTAL, CARRIED, HEADING, BALANCE, SKIPPED, OUTSIDE = range(10)

_LABEL = re.compile(r"\b(sub-?)?totals?\b|^sum\b", re.IGNORECASE)
_TOTAL = re.compile(r"^\W*(grand|sub)?[- ]?totals?\b|\b(sub-?)?totals?\W*$", re.IGNORECASE)
# These cannot be a supplier's name, as "Total Petroleum" can, or a cost's description.
_PLAINLY_TOTAL = re.compile(
    r"\W*((grand|sub)[- ]?totals?\b.*|totals?(\W+for)?[\W0-9]*|totals?\W+(for\W+)?[0-9]{3}.*"
    rf"|totals?\W+((for|of)\W+)?({'|'.join(months.NAMES)})(\W+[0-9]+)?)",
    re.IGNORECASE,
)
_BALANCE = re.compile(
    r"^(((beginning|opening|starting|initial|previous|prior|ending|closing|final) bal(ance|\.)?"
    r"|bal(ance|\.)? ((brought |carried )?(forward|fwd)|[bc]/[fd])|net (activity|change))"
    r"(\W+(as )?(of|at|on)\b.*|[\W0-9]*)|\W*(opening|closing)\W*(\(.*)?)$",
    re.IGNORECASE,
)
_UNIT = re.compile(
    r"[(\[]?(\$|usd|\$ ?000'?s?|000'?s|[kmg]wh?|(in )?(thousand|million)s)[)\]]?", re.IGNORECASE
)
_PAGE = re.compile(r"(?i)\W*page\W*[0-9]")
_OF_BALANCES: Final = (b"bal", b"net ", b"opening", b"closing")
_NO_VALUE: Final = ("n/a", "na", "n.a.")


def filled(columns: Iterable[Iterable[object]], size: int) -> bytes:
    """For each row, whether any of these columns has something in it."""
    return bytes(map(any, zip(repeat("", size), *columns, strict=True)))


class Rows(Body):
    def __init__(self, header: Header, mapping: Mapping) -> None:
        super().__init__(header)
        self.header, self.mapping = header, mapping
        system = mapping.date_system or header.grid.date_system
        self.conventions = Conventions(mapping.decimal, mapping.date_order, system)
        self.numeric = {c: role for role in NUMBERS for c in header.roles.get(role, [])}
        if across := mapping.across:
            beside = [] if header.total is None else [header.total]
            self.numeric |= dict.fromkeys([*header.across, *beside], across.value)
        self._had_numbers = filled((self.columns[c] for c in self.numeric), len(self))
        if blanks := {each.lower() for each in (*mapping.no_value, *_NO_VALUE * bool(across))}:
            for c in self.numeric:
                cells = self.columns[c]
                self.columns[c] = Column("" if text_of(x).lower() in blanks else x for x in cells)
        self.own = {role: self.joined(columns) for role, columns in header.roles.items()}
        self.fields = self.own | {
            role: Column[Cell](repeat(str(value), len(self)))
            for role, value in mapping.constants.items()
        }
        """With the constants, and with what a row takes from those above it."""
        numbers = (self.columns[c] for c in self.numeric)
        self.has_numbers = filled(numbers, len(self)) if blanks else self._had_numbers
        self.labelled = set(self.saying(_LABEL, b"total", b"sum"))
        self.has_fiscal_names = False
        self._fill_down()
        self.types = list(each_once(lambda cell: word("type", text_of(cell)), self.field("type")))
        self.has_own_date = self._dated(self.own)
        self.has_date = self._dated(self.fields)
        self.kinds = bytearray(len(self))
        self._sort()
        self._read_account_headings()
        self._keep_to_block()
        is_data = self.mask(RECORD, BARE, LABELLED, CARRIED)
        for role in self.fields.keys() & {*DATES, "start", "end", "time"}:
            days = self.fields[role] if role in DATES else map(periods.day_of, self.fields[role])
            self.conventions.observe_dates(
                role, compress(zip(self.numbers, days, strict=True), is_data)
            )
        self.months = list(each_once(self._month, self.field("month")))
        """As far as they can be told, for arithmetic."""

    def _month(self, cell: Cell) -> str:
        with suppress(Refusal):
            return self.conventions.date("month", cell).iso_month
        return ""

    def field(self, role: str) -> Iterable[Cell]:
        return self.fields.get(role) or repeat("", len(self))

    def where(self, *kinds: int) -> list[int]:
        return list(compress(count(), self.mask(*kinds)))

    def mask(self, *kinds: int) -> bytes:
        return bytes(self.kinds.translate(bytes(kind in kinds for kind in range(256))))

    def saying(self, pattern: re.Pattern[str], *words: bytes) -> dict[int, str]:
        """By row, a text that fits. It holds one of the `words`, which are quicker to find."""
        cells = (each for column in self.columns for each in column.having(*words))
        return {at: cell for at, cell in cells if type(cell) is str and pattern.search(cell)}

    def _fill_down(self) -> None:
        def carried(column: Iterable[Cell]) -> Iterator[Cell]:
            above: Cell = ""
            for index, cell in enumerate(column):
                yield cell or above
                above = cell if cell and index not in totals else above

        totals = {at for at in self.labelled if self.has_numbers[at] and self._says_total(at)}
        for role in self.own.keys() & self.mapping.fill_down:
            self.fields[role] = Column(carried(self.own[role]))
        if self.fields.keys() & {"year", "period"}:
            join = partial(periods.with_year, mapping=self.mapping, conventions=self.conventions)
            year, period = list(self.field("year")), list(self.field("period"))
            for role in self.fields.keys() & DATES or ["month"]:
                self.fields[role] = Column(each_once(join, self.field(role), year, period))
        elif (starts := self.mapping.fiscal_year_starts) and "month" in self.fields:
            names = self.mapping.period_names
            self.has_fiscal_names = names == "fiscal" if names else bool(self.year_behind())
            if self.has_fiscal_names and starts > 1:
                read = partial(periods.fiscal, mapping=self.mapping, conventions=self.conventions)
                self.fields["month"] = Column(each_once(read, self.fields["month"]))

    def year_behind(self) -> list[int]:
        """The unread columns whose dates are a year from a period's name, as in a fiscal one."""
        is_off = partial(periods.is_a_year_off, conventions=self.conventions)
        names = list(islice(self.own.get("month", ()), 2000))
        others = (*self.header.unused, *self.header.ignored)
        return [c for c in others if any(each_once(is_off, names, self.columns[c]))]

    def _dated(self, fields: dict[str, Column[Cell]]) -> bytes:
        is_date, across = self.conventions.is_date, self.mapping.across
        if fields is self.fields and across and across.field in DATES:
            return bytes([True]) * len(self)
        marks: list[Iterable[object]] = [fields[r] for r in ("start", "period") if r in fields]
        for role in fields.keys() & DATES:
            is_derived = self.fields[role] is not fields[role]
            has_date = each_once(is_date, self.fields[role])
            marks.append(map(and_, map(bool, fields[role]), has_date) if is_derived else has_date)
        return filled(marks, len(self))

    def _sort(self) -> None:
        kinds, size = self.kinds, len(self)
        names = (its for r, its in self.own.items() if r not in (*NUMBERS, *DATES, "indicator"))
        named = filled(names, size)
        for index in compress(range(1, size), map(not_, named[1:])):
            kinds[index] = BARE * named[index - 1]
        self._balances = self.saying(_BALANCE, *_OF_BALANCES)
        is_data = bytes(map(and_, self.has_numbers, self.has_date))
        self._first, self._last = is_data.find(True), is_data.rfind(True)
        odd = {
            index
            for has in (self.has_numbers, self.has_date)
            for index in compress(count(), map(not_, has))
        }
        for index in sorted({*odd, *self.labelled, *self._balances, *range(min(size, 1))}):
            kinds[index] = self._kind(index) or kinds[index] * self.has_numbers[index]
        for index in self._skipped():
            kinds[index] = SKIPPED
        self._keep_to(bounds_of(self.mapping)[0])

    def _says_total(self, index: int) -> bool:
        """In words that no event would have, or where it lacks all that an event has."""
        own = {role: text_of(column[index]) for role, column in self.own.items()}
        texts = self.texts(index)
        is_dated = any(self.conventions.is_date(own.get(role, "")) for role in DATES)
        is_like_event = is_dated or own.get("start") or own.get("period") or own.get("party")
        return bool(
            any(map(_PLAINLY_TOTAL.fullmatch, texts))
            or any(_TOTAL.search(own.get(role, "")) for role in ("account", "id"))
            or re.search(r"(?i)totals?\W*$", own.get("party", ""))
            or (not is_like_event and any(map(_TOTAL.search, texts)))
        )

    def _kind(self, index: int) -> int:
        event_type, texts = self.types[index], self.texts(index)
        model, has_date = MODELS.get(event_type), self.has_date[index]
        own = {role: cell for role, column in self.own.items() if (cell := column[index]) != ""}
        is_ours = model and "type" in own and not _TOTAL.search(text_of(own.get("id", "total")))
        if is_ours or event_type == TotalDeclared.type:
            return RECORD
        needs_numbers = model and any(name in NUMBERS for name in model.model_fields)
        numbers = [cell for column in self.numeric if (cell := self.columns[column][index]) != ""]
        if needs_numbers and index in self._balances and event_type != BankAdjusted.type:
            return CARRIED if has_date and numbers else BALANCE
        if numbers and "type" not in own and self._is_more_header(index, numbers):
            return HEADING
        if numbers and index in self.labelled and self._says_total(index):
            return TOTAL
        if numbers:
            is_undated = model and "month" in model.model_fields and not has_date
            return UNDATED if is_undated else LABELLED * (index in self.labelled)
        if not needs_numbers or "type" in own or self.mapping.constants.keys() & NUMBERS:
            return RECORD
        if self._had_numbers[index] and has_date:
            return SKIPPED  # the mapping says that it has no value
        if self.has_own_date[index]:
            return HEADING * self._is_dated_note(index, own)
        # A whole row in one cell has been saved with the wrong delimiter, and is no heading.
        is_misread = any(re.search(r"([,;\t|].*){3}[0-9]", text[:500]) for text in texts)
        is_sentence = len(texts) == 1 and not re.search(r"[,;\t|]\S.*[,;\t|]\S", texts[0][:500])
        return HEADING * (is_sentence or not is_misread)

    def _is_more_header(self, index: int, numbers: list[Cell]) -> bool:
        """A row of units or of the columns' types, or a note that lies across the numbers."""
        cells = list(filter(None, self.cells(index)))
        if self.has_own_date[index] or not all(type(cell) is str for cell in cells):
            return False
        if not index and all(map(_UNIT.fullmatch, map(str, cells))):
            return True
        if self.has_date[index] or any(re.search("[0-9#]", str(each)) for each in numbers):
            return False
        if all(re.fullmatch("[-=_$ ]+", str(each)) for each in numbers):
            return index not in self.labelled
        # Among the rows it would start another table, unless each page has it.
        above = (" ".join(self.texts(at)) for at in range(min(self._first, 5)))
        is_repeated = " ".join(map(str, cells)) in (*self.header.notes, *above)
        return is_repeated or not self._first < index < self._last

    def _is_dated_note(self, index: int, own: dict[str, Cell]) -> bool:
        """A row with a date and no number: the time of printing, or the date of the rows below."""
        is_alone = own.keys() <= {*DATES} and len(self.header.titles) > 2
        is_set_off = self.numbers[index] - self.numbers[self._last] > index - self._last
        has_page = any(_PAGE.match(text) for text in self.texts(index))
        is_filled_down = is_alone and bool(own.keys() & self.mapping.fill_down)
        return has_page or is_filled_down or (index > self._last >= 0 and (is_alone or is_set_off))

    def _skipped(self) -> Iterator[int]:
        def fits(pattern: re.Pattern[str], is_amount: bool, cell: Cell) -> bool:
            # A pattern for an account must not catch an amount that starts with the same digits.
            text = text_of(cell)
            return bool(text and pattern.search(text) and not (is_amount and is_number(cell)))

        for column, pattern in self.header.skip.items():
            yield from compress(
                count(), each_once(pattern.search, map(text_of, self.columns[column]))
            )
        for pattern in self.mapping.skip if isinstance(self.mapping.skip, list) else ():
            for column, cells in enumerate(self.columns):
                found = each_once(partial(fits, pattern, column in self.numeric), cells)
                yield from compress(count(), found)

    def _read_account_headings(self) -> None:
        """`555 Purchased Power` heads the account 555."""
        mapping, own = self.mapping, self.own.get("account")

        def accounts(above: Cell) -> Iterator[Cell]:
            for index, cell in enumerate(own or repeat("", len(self))):
                if self.kinds[index] == HEADING and (cell or mapping.account_headings):
                    text = text_of(cell or next(filter(None, self.cells(index))))
                    code = re.match(r"[0-9][0-9.-]*(?=\s|$)", text)
                    is_name = re.search(r"\w", text) and not _PAGE.match(text)
                    above = code[0] if code else text if is_name else above
                elif cell and "account" in mapping.fill_down and self.kinds[index] != TOTAL:
                    above = cell
                yield cell or above

        if mapping.account_headings or mapping.columns.get("account") == "":
            self.fields["account"] = Column(accounts(str(mapping.constants.get("account", ""))))

    def headings(self) -> dict[int, str]:
        """By the row's number."""
        return {self.numbers[at]: " ".join(self.texts(at)) for at in self.where(HEADING)}

    def _keep_to(self, span: range) -> None:
        if self.mapping.range or self.mapping.block:
            for index, number in enumerate(self.numbers):
                self.kinds[index] = self.kinds[index] if number in span else OUTSIDE

    def _keep_to_block(self) -> None:
        """From the heading that the mapping names to the next one."""
        if not (wanted := squeezed(block := self.mapping.block)):
            return
        above = [(self.header.row, text) for text in self.header.notes[-3:]]
        headings = [*above, *self.headings().items()]
        found = [each for each in headings if squeezed(each[1]) == wanted]
        found = found or [each for each in headings if wanted in squeezed(each[1])]
        if not found:
            raise Refusal(unknown("block", block, (text for _, text in headings)))
        if found[1:]:
            listed = ", ".join(f"{quoted(text)} in row {number}" for number, text in found[:6])
            raise Refusal(f"the block could be {listed}. Give more of its heading, or use range")
        data = compress(self.numbers, self.mask(*range(HEADING)))
        first = next((number for number in data if number > found[0][0]), 2**31)
        self._keep_to(range(found[0][0] + 1, next((at for at, _ in headings if at > first), 2**31)))
