"""A first pass over a table, which decides how it is to be read, or that it cannot be."""

import re
from array import array
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress

from costbank.files.diagnostics import Diagnostics, Spot
from costbank.files.formats.grid import Cell, text_of
from costbank.files.tables import signs, sums
from costbank.files.tables.amounts import Amounts
from costbank.files.tables.cells import Conventions, written_date
from costbank.files.tables.header import Header
from costbank.files.tables.likeness import Likeness
from costbank.files.tables.mapping import ROLES, Mapping
from costbank.files.tables.names import Directory
from costbank.files.tables.periods import day_and_clock
from costbank.files.tables.qualifiers import Qualifiers
from costbank.files.tables.rows import DATES, NOT_DATA, NUMBERS, Row, Sorter, span_of
from costbank.files.tables.strays import Strays
from costbank_events import models
from costbank_events.errors import Refusal, unknown

_KINDS = {
    "record": sums.RECORD,
    "bare": sums.BARE,
    "labelled": sums.LABELLED,
    "undated": sums.UNDATED,
    "total": sums.TOTAL,
}
_ADDING_UP = (
    *(models.CostRecorded.type, models.SalesRecorded.type, models.CollectionRecorded.type),
    *(models.PassThroughRecorded.type, models.BankAdjusted.type, ""),
)
_NAMING = (models.BookOpened.type, models.PartyRegistered.type, models.PartyRenamed.type)
_NOT_ABOUT = (*NUMBERS, *DATES, "memo", "id", "indicator", "time")
_FISCAL = re.compile(r"fiscal|\bfy\b", re.IGNORECASE)
AS_IS = "--as-is takes the file as it is"


def id_hash(id: str) -> int:
    """The same for 000471 and 471, since a spreadsheet turns the one into the other."""
    return hash(id.lstrip("0"))


def _repeated(hashes: Sequence[int]) -> set[int]:
    """A part at a time, since a set of them all would take eight times their memory."""
    parts = [array("q") for _ in range(len(hashes) // 20_000 + 1)]
    count = len(parts)
    for each in hashes:
        parts[each % count].append(each)
    doubled = (Counter(part) for part in parts if len(set(part)) < len(part))
    return {each for times in doubled for each in times if times[each] > 1}


class Survey:
    def __init__(
        self, header: Header, mapping: Mapping, names: Directory, diagnostics: Diagnostics
    ) -> None:
        self._header, self._mapping, self._names, self._diagnostics = (
            header,
            mapping,
            names,
            diagnostics,
        )
        system = mapping.date_system or header.grid.date_system
        self.conventions = Conventions(mapping.decimal, mapping.date_order, system)
        self.amounts = Amounts(header, mapping, self.conventions)
        self.likeness = Likeness(header, mapping, self.amounts)
        self.span = span_of(header, mapping, self.conventions)
        self.has_ids = self.has_totals = False
        self.totals: dict[int, bool] = {}
        """By row, those that arithmetic has shown to be totals. True if of the rows above."""
        self.repeated_ids: set[int] = set()
        """The `id_hash` of each id that is on several rows."""
        self._sums = sums.Sums()
        self._qualifiers, self._strays = Qualifiers(header, self.amounts, mapping), Strays(mapping)
        self._with_commas: dict[int, int] = {}
        self._ids = array("q")
        self._used: set[int] = set()
        self._headings: dict[int, str] = {}
        self._notes: list[list[Cell]] = []
        self._first_rows: list[Row] = []
        self._named = Counter[bool]()
        self._skips_numbers = False
        self._dates = {
            role: signs.DateSigns(header.titles[header.roles[role][0]])
            for role in DATES
            if role in header.roles
        }

    def sorter(self) -> Sorter:
        sorter = Sorter(self._header, self._mapping, self.conventions)
        sorter.span = self.span
        return sorter

    def run(self) -> bool:
        """Gives whether the table can be read."""
        sorter, like, add = self.sorter(), self.likeness.of, self._sums.add
        known: dict[object, tuple[int, sums.Traits]] = {}
        id_column = self.likeness.id_column
        for number, cells in sorter.lines():
            look, cents = like(cells)
            if (its := known.get(look)) and len(self._first_rows) > 30:
                value = 10 * int(cents.replace(".", ""))
                add(number, value, abs(value), its[0], its[1])
                sorter.named_above = True
                if id_column is not None:
                    self._ids.append(id_hash(str(cells[id_column])))
                continue
            row = sorter.sort(number, cells)
            about = self._observe(row)
            self._skips_numbers |= row.kind == "record" and sorter.skips_a_number(row)
            if look and self.likeness.stands_for_others(row, sorter, known):
                known[look] = about
        return self._conclude()

    def _observe(self, row: Row) -> tuple[int, sums.Traits]:
        fields = row.fields
        if row.kind in NOT_DATA:
            if row.kind == "heading":
                self._notes += [row.cells] if not self._first_rows else []
                self._headings[row.number] = " ".join(row.texts)
            if row.kind in ("heading", "balance"):
                self._sums.add(row.number, 0, 0, 0, (sums.HEADING, 0, "", ""))
            return 0, (0, 0, "", "")
        self.amounts.observe(row)
        self.has_totals |= row.kind != "record"
        if row.kind != "total":
            self._observe_event(row)
        if row.type in _ADDING_UP and row.type != models.BankAdjusted.type:
            self._strays.observe(row, len(self._sums.rows))
        value, with_commas, grain = (
            self.amounts.rough(row) if row.type in _ADDING_UP or row.kind == "total" else (0, 0, 0)
        )
        if value != with_commas:
            self._with_commas[len(self._sums.rows)] = with_commas
        month = ""
        with suppress(Refusal, KeyError):
            month = min(written_date(fields["month"], 1900).values()).iso_month
            month = self.conventions.date("month", fields["month"]).iso_month
        shape = sum(1 << ROLES.index(role) for role in row.own if role not in (*NUMBERS, "memo"))
        key = hash((month, *(cell for role, cell in fields.items() if role not in _NOT_ABOUT)))
        self._sums.add(
            row.number,
            value,
            grain,
            key,
            traits := (_KINDS[row.kind], shape, month, str(row.type or "")),
        )
        return key, traits

    def _observe_event(self, row: Row) -> None:
        fields = row.fields
        self._first_rows += [row] if len(self._first_rows) < 40 else []
        if row.kind == "record":
            self._qualifiers.observe(row)
        self._used.update(column for column in self._header.unused if row.cells[column] != "")
        if "id" in fields:
            self.has_ids = True
            self._ids.append(id_hash(text_of(fields["id"])))
        for role in (each for each in DATES if each in fields):
            self.conventions.observe_date(role, fields[role], row.number)
            if role in row.own and role in self._dates:
                self._dates[role].observe(row.own[role])
        for name in ("start", "end", "time"):
            if parts := day_and_clock(fields.get(name, "")):
                self.conventions.observe_date(name, parts[1], row.number)
        if row.type in _NAMING:
            self._names.learn(*(text_of(fields.get(r, "")) for r in ("book", "party", "name")))
        elif (
            row.type == models.CostRecorded.type and "type" not in row.own and row.kind != "undated"
        ):
            self._named["party" in fields] += 1

    def _notify(self, text: str) -> None:
        self._diagnostics.notify(f"{self._header.grid.name}: {text}")

    def _conclude(self) -> bool:
        header, mapping = self._header, self._mapping
        faults = list(header.faults)
        if not mapping.is_for_foreign_layout:
            faults += [
                unknown("column", header.titles[column], ROLES)
                + ". Rename it, or list it under ignore in a mapping"
                for column in sorted(self._used)
            ]
        elif titles := ", ".join(header.title(column) for column in sorted(self._used)):
            self._notify(f"not read, as the mapping has no use for {titles}")
        for role in ("type", "book"):
            if role not in header.roles and role not in mapping.constants:
                faults.append(f"there is no column {role}; add one, or use --set {role}=...")
        for fault in faults:
            self._diagnostics.problem(Spot(header.grid.name, header.row), fault)
        if foreign := self.conventions.currencies - {"", "$", "US$", "USD"}:
            self._notify(f"amounts marked {min(foreign)} are taken as they stand")
        years = (header.titles[column] for column in header.roles.get("year", []))
        if any(map(_FISCAL.search, years)) and not mapping.fiscal_year_starts:
            self._notify(
                "the fiscal year is taken to start in January. If it does not, give its first "
                "month in the mapping, as in fiscal_year_starts = 7"
            )
        if self._skips_numbers:
            self._notify(
                'skip is not tried on amounts. To name its column, write skip = { Title = "..." }'
            )
        if self._named[True] and self._named[False] and "party" not in mapping.fill_down:
            self._notify(
                "rows with no party are costs of the whole system. If an empty cell means "
                "the party "
                'above, set fill_down = ["party"] in the mapping'
            )
        if faults:
            return False
        self._judge()
        for spot, cause in () if mapping.as_is else self._doubts():
            self._diagnostics.problem(spot, f"{cause}; {AS_IS}")
        self.repeated_ids = _repeated(self._ids)
        self._sums, self._ids = sums.Sums(), array("q")
        return True

    def _judge(self) -> None:
        its = self._sums
        if any(map(self.conventions.has_decimal_commas, ("amount", "kwh"))):
            for index, value in self._with_commas.items():
                its.values[index] = value
        its.judge(is_told=self._mapping.subtotals)
        self.totals = {
            its.rows[index]: match.far_end < index for index, match in its.totals.items()
        }
        self.has_totals |= bool(self.totals)

    def _doubts(self) -> Iterator[tuple[Spot, str]]:
        header, mapping, its, name = self._header, self._mapping, self._sums, self._header.grid.name
        for index, match in sorted(its.suspects.items())[:20]:
            first, last = sorted(
                its.rows[each]
                for each in (match.far_end, index + (1 if match.far_end > index else -1))
            )
            what = (
                f"is the sum of rows {first} to {last}, and"
                if match.parts > 1
                else f"equals row {first}, and"
            )
            remedy = "If the table has subtotals, set subtotals = true in a mapping"
            yield (
                Spot(name, its.rows[index]),
                f"this row {what} may be the total of "
                f"{'them' if match.parts > 1 else 'it'}. {remedy}",
            )
        if not its.suspects and (found := its.summing_block()):
            whole, *parts = (f"{each.start} to {each.stop - 1}" for each in (found[0], *found[1]))
            heading = [text for row, text in self._headings.items() if row == found[0].start - 1]
            line = (
                f'block = "{heading[0]}"' if heading else f'range = "{whole.replace(" to ", ":")}"'
            )
            cause = (
                f"rows {whole} add up to the same as rows {' and '.join(parts)}, so together they "
                "count twice"
            )
            yield (
                Spot(name, found[0].start),
                f"{cause}. Pick one block in a mapping, as with {line}",
            )
        for row, cause in self._strays.found(its, self._headings):
            yield Spot(name, row), cause
        last = max((row for row in its.rows[::-1][:100] if row not in self._headings), default=0)
        footnotes = [text for row, text in self._headings.items() if row > last]
        in_columns = [
            *signs.about_titles(header, self.amounts, mapping, self._notes, footnotes),
            *signs.about_running_balances(header, self.amounts, self._first_rows, self.conventions),
            *self._qualifiers.signs(),
            *(
                (header.roles[r][0], cause)
                for r, each in self._dates.items()
                for cause in each.causes(mapping)
            ),
        ]
        credits = self.amounts.credits
        if mapping.signed_credits and credits[1] >= max(1, credits[-1]):
            cause = (
                "most credits are positive, against signed_credits. Use negatives_reverse = "
                "true instead"
            )
            in_columns.append((header.roles["credit"][0], cause))
        for column, cause in in_columns:
            yield Spot(name, 0, header.title(column)), cause
