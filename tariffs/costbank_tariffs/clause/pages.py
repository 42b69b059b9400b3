"""A clause's filing as it is printed: with every operand, so that a reader can work it out."""

from collections.abc import Collection, Iterable, Iterator, Sequence

from costbank_events import months
from costbank_tariffs.clause.cells import index_of
from costbank_tariffs.clause.statements import Worksheet
from costbank_tariffs.figures import Figure
from costbank_tariffs.statement import Page, Row, Table, table

_MONTHS_ACROSS = 6
_MONTHS_SHOWN = 12


class Pages:
    def __init__(self, sheet: Worksheet, through: str) -> None:
        self._sheet, self._through = sheet, through
        self._clause = sheet.texts.at(through)
        self._first_party = next(iter(sheet.values.serving(index_of(through))), "")

    def _row(
        self, figures: Sequence[Figure | None], *, is_total: bool = False, worked: bool = False
    ) -> Row:
        first = next(filter(None, figures))
        name, _, part = first.name.partition(".")
        item, about, (party, resource, _) = self._clause.items.get(name), first.about, first.place
        label = (about and about.label) or (item and item.label) or name
        label += f": {part.replace('_', ' ')}" * bool(part)
        label += " in force" * bool(item and item.kind == "rate" and not is_total)
        label += f": {self._sheet.book.parties[party].name}" if party else ""
        label += f": {resource}" if resource else ""
        label += f", {first.unit.name}" if first.unit.name else ""
        label += f" ({about.cite})" if about and about.cite else ""
        written = " ".join(about.written.split()) if about else ""
        formula = f"{first.name} = {written}" if written and worked else first.name
        return Row(label, figures, is_total, formula if party in ("", self._first_party) else "")

    def rates(self, rates: list[Figure]) -> Page:
        rows = [self._row([rate], is_total=True)._replace(formula="") for rate in rates]
        return Page("Rates", self._clause.title, [table("Rate", [""], rows)])

    def computation(self, figures: list[Figure]) -> Page:
        steps = {item.name for item in self._clause.of("input", "line")}
        rows = [self._row([f], is_total=f.name not in steps, worked=True) for f in figures]
        title = f"Computation for {months.title(self._through)}"
        return Page("Computation", title, [table("", [""], rows)])

    def operands(self, figures: list[Figure]) -> Page:
        """What the computation's formulas read and it does not list: mostly, other months."""
        listed, found = set(figures), dict[Figure, None]()
        for figure in (queue := list(figures)):
            for each in (each for each in figure.inputs() if each not in listed):
                listed.add(each)
                if each.name in self._clause.items or each.name.endswith(".adjustments"):
                    found[each] = None
                else:  # a step of ours, such as a share's weight
                    queue.append(each)
        return Page("Operands", "Other Figures in Those Formulas", list(self._by_month(found)))

    def banks(self, period: list[str]) -> Page:
        """The banks and what moves them, month by month through the period."""
        sheet = self._sheet
        span = [month for month in period[-_MONTHS_SHOWN:] if month >= sheet.book.opened]
        banks = [bank for month in span for bank in sheet.bank_cells(month)] if span[1:] else []
        cells = (c for bank in banks for c in (*(s for _, s in sheet.values.moves(bank)), bank))
        tables = self._by_month(map(sheet.workings.figure, cells), {bank[1].name for bank in banks})
        without_names = [
            each._replace(rows=[row._replace(formula="") for row in each.rows]) for each in tables
        ]
        return Page("Months", "The Banks, Month by Month", without_names)

    def _by_month(self, figures: Iterable[Figure], totals: Collection[str] = ()) -> Iterator[Table]:
        grid: dict[tuple[str, ...], dict[str, Figure]] = {}
        for figure in figures:
            grid.setdefault((figure.name, *figure.place[:2]), {})[figure.place.month] = figure
        span = sorted({month for row in grid.values() for month in row})
        for start in range(0, len(span), _MONTHS_ACROSS):
            part = span[start : start + _MONTHS_ACROSS]
            rows = [
                self._row([row.get(month) for month in part], is_total=key[0] in totals)
                for key, row in grid.items()
                if not row.keys().isdisjoint(part)
            ]
            yield table("", [f"{months.title(m)[:3]} {m[:4]}" for m in part], rows)
