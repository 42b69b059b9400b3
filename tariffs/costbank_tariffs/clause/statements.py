"""A clause's month: its banks, its checks, its bills and its worksheet."""

from collections.abc import Iterator
from fractions import Fraction

from costbank_events import months
from costbank_events.errors import Incomplete
from costbank_events.models import CollectionRecorded, CostRecorded, SalesRecorded
from costbank_tariffs import findings
from costbank_tariffs.book import Book
from costbank_tariffs.clause.cells import Cell, Missing, index_of, month_at, place_of
from costbank_tariffs.clause.collected import Billing, Counted
from costbank_tariffs.clause.inputs import Inputs, reads
from costbank_tariffs.clause.model import Item
from costbank_tariffs.clause.revenue import revenue_of
from costbank_tariffs.clause.texts import Texts
from costbank_tariffs.figures import DOLLARS, About, Figure, Place, dollars, plain_ratio, total
from costbank_tariffs.findings import Collected
from costbank_tariffs.parties import Span
from costbank_tariffs.statement import (
    Bank,
    BankPart,
    Billable,
    Carried,
    Finding,
    NothingDue,
    Statement,
    WorksheetValue,
)

_MISSING = "an input is missing"


class Worksheet:
    def __init__(self, book: Book, texts: Texts) -> None:
        self.book, self.texts = book, texts
        self.inputs = Inputs(book, texts)
        self.values = Counted(self.inputs)
        self.workings = self.values.workings

    def cells(self, item: Item, month: str) -> list[Cell]:
        """An item of the month's own text: for each party in service, or once."""
        at = index_of(month)
        clause = self.values.text_at(at)
        over = self.values.serving if item.per_party else self.values.resources
        return [(clause, item, each, at) for each in (over(at) if item.per else [""])]

    def bank_cells(self, month: str) -> list[Cell]:
        """Every bank that is in use, or that has money in it or moving it."""
        at, cells = index_of(month), []
        for bank in self.texts.banks(month):
            clause = next(c for c in self.texts.clauses if c.items.get(bank.name) is bank)
            is_current = bank in self.texts.at(month).items.values()
            for party in self.book.parties if bank.per_party else [""]:
                cell = (self.texts.at(month) if is_current else clause, bank, party, at)
                if (is_current and not self.values.is_idle(party, at)) or (
                    self.values.of(cell)
                    or self.values.of(self.values.cell(clause, bank.name, party, at - 1))
                ):
                    cells.append(cell)
        return cells

    def lacking(self, cells: list[Cell]) -> list[str]:
        missing = Missing.among([self.values.of(cell) for cell in cells])
        return missing.causes() if missing else []

    # Balances

    def resume(self, month: str, before: Carried) -> None:
        """Take in the running values that the month before carried."""
        clause = self.texts.at(months.add(month, -1))
        banks = self.texts.banks(months.add(month, -1))
        for (kind, name, party, then), figure in before.items():
            value = Missing(figure.note) if figure.note else figure.value
            if kind == "bank":
                self.values.know(
                    (clause, next(b for b in banks if b.name == name), party, index_of(then)), value
                )
            else:
                self.values.know(self.values.cell(clause, name, party, index_of(then)), value)

    def _carried(self, month: str) -> dict[tuple[str, ...], Figure]:
        """The running values, as far back as the next month can reach."""
        clause, at, carried = self.texts.at(month), index_of(month), {}
        running = [item for item in clause.items.values() if item.before_opening is not None]
        for item in (*self.texts.banks(month), *running):
            own = next(c for c in self.texts.clauses if c.items.get(item.name) is item)
            for then in range(max(self.values.opened, at + 1 - own.reach[item]), at + 1):
                for party in self.book.parties if item.per_party else [""]:
                    value = self.values.of(self.values.cell(own, item.name, party, then))
                    # Nothing of a party yet to join: registering it changes no earlier month.
                    spans = self.book.service[party] if party else [Span()]
                    if not (spans and spans[0].first <= month) and (
                        item.kind != "bank" or not value
                    ):
                        continue
                    number, note = (
                        (value, "") if isinstance(value, Fraction) else (Fraction(), value.first)
                    )
                    key: tuple[str, ...] = (item.kind, item.name, party, month_at(then))
                    carried[key] = Figure(Place(), "", number, note=note)
        return carried

    def statement(self, month: str) -> Statement:
        cells = self.bank_cells(month)
        if causes := self.lacking(cells):
            raise Incomplete(_MISSING, causes)
        statement = Statement(
            month, findings=list(self.findings(month)), carried=self._carried(month)
        )
        for cell in cells:
            self._add_bank(cell, statement)
        statement.figures = list(dict.fromkeys(statement.figures))
        return statement

    def _add_bank(self, cell: Cell, statement: Statement) -> None:
        clause, bank, party, at = cell
        closing, adjusted = self.workings.figure(cell), self.workings.adjustments(cell)
        opening = closing.place.figure(
            f"{bank.name}.opening", self.workings.opening(cell), bank.unit
        )
        moves = [
            (sign, source[1], self.workings.figure(source))
            for sign, source in self.values.moves(cell)
        ]
        shown = [opening, *(figure for *_, figure in moves), adjusted]
        if self.values.is_idle(party, at) or clause is not self.texts.at(statement.month):
            shown = [figure for figure in shown[1:] if figure.value]
            if closing.value:
                why = (
                    "its party is not in service"
                    if self.values.is_idle(party, at)
                    else "the clause no longer has it"
                )
                message = (
                    f"{bank.name} still holds {dollars(closing.value)}, though {why}. It stays "
                    "until an adjustment or a transfer settles it"
                )
                statement.findings.append(
                    Finding("warning", "unsettled_balance", message, closing.place, closing.value)
                )
        statement.figures += [*shown, closing]
        parts = [BankPart(i.name, i.label or i.name, i.account, s * f.value) for s, i, f in moves]
        deferral = sum((part.amount for part in parts), Fraction())
        totals = self.inputs.adjusted(bank, closing.place)
        statement.banks.append(
            Bank(
                closing,
                deferral,
                adjusted.value,
                totals,
                bank.account,
                parts,
                bank.liability_account,
            )
        )

    def findings(self, month: str) -> Iterator[Finding]:
        clause = self.texts.at(month)
        for cell in (cell for check in clause.checks for cell in self.cells(check, month)):
            check, value, place = cell[1], self.values.of(cell), place_of(cell)
            if isinstance(value, Missing):
                message = f"the check {check.name} cannot be computed: {value.first}"
                yield Finding("note", "check_not_computed", message, place)
            elif value:
                cited = f" ({check.cite})" if check.cite else ""
                yield Finding(check.severity, check.name, check.message + cited, place)
        yield from findings.about_outside_service(self.book, month)
        yield from findings.about_collections(self.collected(month))
        yield from self.unread(month)
        yield from self.dropped_rates(month)
        yield from self._about_unset_rates(month)
        yield from self._about_missing_parties(month)

    def _revenue_cells(self, month: str) -> list[Cell]:
        sources = revenue_of(self.texts.at(month)).sources
        return [cell for item in sources for cell in self.cells(item, month)]

    def billable(self, month: str) -> Billable:
        clause, amounts, unbilled = self.texts.at(month), {}, set()
        for cell in self._revenue_cells(month):
            source, figure = revenue_of(clause).sources[cell[1]], self.values.billable_figure(cell)
            key = (cell[2], source.bank, cell[1].name)
            if isinstance(figure, Figure):
                amounts[key] = figure
                unbilled |= set() if source.is_billed else {key}
            elif not self.inputs.is_recorded(cell[1], cell[2], month, "billed"):
                raise Incomplete(_MISSING, figure.causes())
        billing = self.values.billing(index_of(month), False)
        for party in self.book.serving(month):
            for cell in self._bill_cells(month, party):
                billing.of(cell)
        determinants = [
            Figure(Place(party, "", month_at(at)), item.name, value)
            for (_, item, party, at), value in billing.read.items()
            if isinstance(value, Fraction)
        ]
        return Billable(amounts, determinants, unbilled, bool(clause.bill))

    def collected(self, month: str) -> Iterator[Collected]:
        for cell in self._revenue_cells(month):
            item, place = cell[1], Place(cell[2], "", month)
            if item.accrues and isinstance(now := self.values.billable_figure(cell), Figure):
                source = self.values.source_of(cell)
                due = self.values.accrual(cell, source, [now]).expected if source else now.value
                billed, extra = (
                    self.inputs.recorded(item, place),
                    self.inputs.adjustments_to(item, place),
                )
                amounts = billed.value if billed else None, extra.value if extra else Fraction()
                yield Collected(place, item.component or item.name, due, *amounts)

    def dropped_rates(self, month: str) -> Iterator[Finding]:
        """In a text's first month, the rates that were in force and that it does not have."""
        clause, kept = self.texts.at(month), {rate.name for rate in self.texts.at(month).of("rate")}
        earlier = [self.texts.at(months.add(month, -1)), *self.texts.replaced.get(month, ())]
        rates = {r.name: r for c in earlier if c is not clause for r in c.of("rate")}
        for rate in (each for name, each in rates.items() if name not in kept):
            starts = {month, *(each.start for each in self.book.docket.rates if each.start > month)}
            places = (Place(c[2], "", start) for c in self.cells(rate, month) for start in starts)
            if any(self.inputs.rate(rate, place).value for place in places):
                message = (
                    f"the rate {rate.name} was in force, and the new text does not have it. If it "
                    "is renamed, set the new name with parameter.set, or it is billed as zero"
                )
                yield Finding("warning", "rate_dropped", message, Place(month=month))

    def _about_unset_rates(self, month: str) -> Iterator[Finding]:
        clause = self.texts.at(month)
        read = {r.name for item in clause.items.values() for r in item.references} | {*clause.bill}
        for rate in clause.of("rate"):
            places = (Place(cell[2], "", month) for cell in self.cells(rate, month))
            in_force = [self.inputs.rate(rate, at) for at in places]
            yield from findings.about_unset_rates(in_force)
            for each in in_force:
                if wrong := each.value and rate.out_of_range(each.value):
                    message = f"the rate {rate.name} in force is {wrong}"
                    yield Finding("serious", "out_of_range", message, each.place)
            is_set = (self.inputs.rate_since(rate.name, each.place) for each in in_force)
            if rate.language > 1 and in_force and rate.name in read and not any(is_set):
                message = (
                    f"the rate {rate.name} has never been set, so it counts as zero. Give the one "
                    "that was in force with parameter.set, even if that is 0"
                )
                yield Finding("warning", "rate_never_set", message, Place(month=month))

    def unread(self, month: str, after: int = 0) -> Iterator[Finding]:
        clause = self.texts.at(month)
        for event, event_type in (
            ("cost", CostRecorded.type),
            ("collection", CollectionRecorded.type),
        ):
            for each in (t for t in self.book.totals(event_type, month) if t.last > after):
                cell, amount = each.cell, Fraction(each.cents, 100)
                place = Place(cell.party, cell.pool, month)
                readers = clause.reading(event, *["quantity"] * (event == "cost" and not amount))
                if not any(reads(item, cell) for item in readers):
                    what = (
                        " or ".join(
                            filter(
                                None, [cell.account and f"account {cell.account}", cell.resource]
                            )
                        )
                        or "it"
                    )
                    message = f"{event} of {dollars(amount)} is excluded: no input lists {what}"
                    yield Finding("note", "excluded_cost", message, place, amount)
                elif self.values.is_idle(cell.party, index_of(month)):
                    message = (
                        f"{dollars(amount)} was collected from a party that is not in service. Its "
                        "lines are not computed, so it counts only where the input itself is read"
                    )
                    yield Finding("warning", "outside_service", message, place, amount)

    def _about_missing_parties(self, month: str) -> Iterator[Finding]:
        """A sum over all parties is not missing when only one of them is, so it is said."""
        if any(not item.per_party for item in self.texts.at(month).reading("sales")):
            now, before = (
                {each.cell.party for each in self.book.totals(SalesRecorded.type, m)}
                for m in (month, months.add(month, -1))
            )
            for party in sorted(
                (before - now).intersection(self.book.serving(month)) if now else ()
            ):
                message = "it had sales the month before, and has none recorded"
                yield Finding("warning", "sales_missing", message, Place(party, "", month))

    # Bills

    def _bill_cells(self, month: str, party: str) -> list[Cell]:
        clause = self.texts.at(month)
        return [self.values.cell(clause, name, party, index_of(month)) for name in clause.bill]

    def _billing(self, month: str) -> Billing | Counted:
        """Until a month is closed, bills and banks have the same values."""
        is_apart = self.book.closes.pins
        return self.values.billing(index_of(month), False) if is_apart else self.values

    def bill_lacks(self, month: str, party: str) -> list[str]:
        values = [
            self.values.in_cents(value, cell[1], Place(party, "", month))
            if cell[0].is_charge(cell[1])
            else value
            for cell in self._bill_cells(month, party)
            for value in [self._billing(month).of(cell)]
        ]
        missing = Missing.among(values)
        return missing.causes() if missing else []

    def bill(self, month: str, party: str) -> Statement:
        clause, payers = self.texts.at(month), [party] if party else self.book.serving(month)
        if not clause.bill or not payers:
            why = "no party is in service" if clause.bill else "the clause has no [bill]"
            raise NothingDue("nothing is billed", [why])
        lacks = {payer: self.bill_lacks(month, payer) for payer in payers}
        if all(lacks.values()):
            raise Incomplete(_MISSING, [cause for causes in lacks.values() for cause in causes])
        statement = Statement(month)
        for payer, causes in lacks.items():
            place = Place(payer, "", month)
            if causes:
                statement.findings.append(
                    Finding("warning", "not_billed", f"not billed: {causes[0]}", place)
                )
                continue
            cells = self._bill_cells(month, payer)
            lines = [self._billing(month).workings.figure(cell) for cell in cells]
            charges = [
                f for f, cell in zip(lines, cells, strict=True) if cell[0].is_charge(cell[1])
            ]
            unit = charges[0].unit if charges else DOLLARS
            statement.figures += lines
            if "total" not in clause.bill:
                statement.add(place.figure("total", total(charges), unit)).about = About("Total")
        statement.figures = list(dict.fromkeys(statement.figures))
        return statement

    # The worksheet

    def all_cells(self, month: str) -> list[Cell]:
        items = self.texts.at(month).items.values()
        banks = self.bank_cells(month)
        cells = [
            cell
            for item in items
            for cell in (
                [c for c in banks if c[1] is item]
                if item.kind == "bank"
                else self.cells(item, month)
            )
        ]
        return [*cells, *(cell for cell in banks if cell[1] not in items)]

    def shown(self, month: str) -> Iterator[WorksheetValue]:
        for cell in self.all_cells(month):
            item, (party, pool, _) = cell[1], place_of(cell)
            value = self.values.result_of(cell)
            text, cause = (
                (plain_ratio(value, item.unit), "")
                if isinstance(value, tuple)
                else ("", value.first)
            )
            yield WorksheetValue(month, party, pool, item.name, text, item.unit.name, cause)
