"""The filing's pages, in the order in which AEPCO files them."""

from collections.abc import Iterator

from costbank_events import months
from costbank_tariffs.aepco.filing import Computation
from costbank_tariffs.aepco.sheet import ENERGY_POOLS, POOLS, UNAPPORTIONED, UNAPPORTIONED_CHARGE
from costbank_tariffs.figures import PER_KWH, PER_MONTH, Figure, Place, Unit, total
from costbank_tariffs.statement import Page, Row, Table, table


def pages(filing: Computation) -> Iterator[Page]:
    get, everyone = filing.statement.get, filing.book.members("")
    parties = [party for party in everyone if party in filing.rated]
    groups = [party for party in parties if any(get(UNAPPORTIONED, party, pool) for pool in POOLS)]
    alone = [party for party in parties if party not in groups]
    if groups:
        yield _exhibit_a(filing, "All-Requirements", groups)
    if alone:
        yield _exhibit_a(filing, "Partial-Requirements", alone)
    for party in everyone:
        for pool in POOLS:
            if get("balance", party, pool):
                yield _computation(filing, Place(party, pool))
    for pool, sheet in POOLS.items():
        blocks = [
            _by_month(filing, "Costs", "actual_cost", pool),
            _by_month(filing, "Corrections", "corrections", pool),
            _by_month(filing, "Pro forma adjustments", "pro_forma_cost", pool),
            _by_month(filing, "Adjusted costs", "adjusted_cost", pool),
            _ending_banks(filing, pool),
        ]
        if blocks[0].rows:
            yield Page(f"Summary {pool}", f"Summary of Adjustor Costs: {sheet.title}", blocks)
    units = [
        _by_month(filing, f"{POOLS[pool].title}, kWh, pro forma included", "billing_units", pool)
        for pool in ENERGY_POOLS
    ]
    if any(block.rows for block in units):
        yield Page("Summary kWh", "Summary of Billing Units", units)


def _exhibit_a(filing: Computation, kind: str, parties: list[str]) -> Page:
    book, get = filing.book, filing.statement.get

    def in_force(label: str, name: str, pool: str, unit: Unit) -> Row:
        places = [Place(party, pool, filing.effective) for party in parties]
        cells = [book.setting(name, each) and book.parameter(name, each, unit) for each in places]
        return Row(f"{label}, {unit.name}", [cell or None for cell in cells])

    rates = [
        in_force("Fixed Charge", "fixed_charge", "", PER_MONTH),
        in_force("O&M Charge", "om_charge", "", PER_MONTH),
        *(in_force(f"{POOLS[p].title} Energy Rate", "base", p, PER_KWH) for p in ENERGY_POOLS),
    ]
    adjustors = [
        Row(
            f"{sheet.title} Adjustor ({sheet.adjustor}), {sheet.unit.name}",
            [get("adjustor", party, pool) for party in parties],
        )
        for pool, sheet in POOLS.items()
    ]
    payers = [
        (payer, "bank_charge")
        for party in parties
        for payer in [m for m in book.members(party) if m in filing.rated] or [party]
    ]
    payers += [
        (party, UNAPPORTIONED_CHARGE)
        for party in parties
        if any((own := get(UNAPPORTIONED_CHARGE, party, pool)) and own.value for pool in POOLS)
    ]
    charges = [
        Row(
            f"{sheet.title} Bank Charge ({sheet.bank_charge}), $/month",
            [get(name, payer, pool) for payer, name in payers],
        )
        for pool, sheet in POOLS.items()
    ]
    names = [book.parties[party].name for party in parties]
    payer_names = [book.parties[payer].name for payer, _ in payers]
    tables = [
        table("Rates and Fixed Charge", names, rates),
        table("Adjustor Rates and Charges", names, adjustors),
        table("Bank Charges", payer_names, charges),
    ]
    return Page(f"Exhibit A {kind}", f"Exhibit A: {kind} Members", tables)


def _computation(filing: Computation, place: Place) -> Page:
    book, sheet = filing.book, POOLS[place.pool]
    rate, unit = sheet.adjustor, sheet.unit.name

    def row(label: str, name: str, *, is_total: bool = False) -> Row:
        return Row(label, [filing.statement.get(name, place.party, place.pool)], is_total)

    def bank(label: str, party: str, *names: str, is_total: bool = False) -> Row:
        return Row(label, [filing.statement.get(n, party, place.pool) for n in names], is_total)

    unit_cost = [
        row("Pro forma fuel, purchased power and wheeling costs, $", "cost"),
        row("Sales, kWh", "kwh"),
        row(f"{sheet.unit_cost}, {unit}", "unit_cost", is_total=True),
    ]
    adjustor = [
        row(f"{sheet.unit_cost}, {unit}", "unit_cost"),
        Row(f"Less the base ({sheet.base})", [filing.monthly.get(("base_subtracted", place))]),
        row(f"New {rate}", "adjustor", is_total=True),
        row(f"{rate} before this filing", "prior_adjustor"),
        row("Increase or (decrease)", "adjustor_change"),
    ]
    charge = [
        row("Under or (over) collected, $", "under_over_collected"),
        row("Less recovered through adjustors and bank charges", "recovered"),
        row(f"{sheet.bank} at the end of {months.title(filing.through)}", "balance", is_total=True),
        row(f"{sheet.bank_charge}, $/month", "bank_charge", is_total=True),
    ]
    per = len(book.months_of(place.party, filing.year)) if place.pool == "fixed" else "kWh"
    tables = [
        table(f"{sheet.unit_cost} = cost / {per}", [""], unit_cost),
        table(f"{rate} = {sheet.unit_cost} − {sheet.base}", [""], adjustor),
        table(f"{sheet.bank_charge} = {sheet.bank} / 6", [""], charge),
    ]
    if filing.statement.get(UNAPPORTIONED, place.party, place.pool):
        members = book.members(place.party)
        rows = [bank(book.parties[m].name, m, "balance", "bank_charge") for m in members]
        rows.append(bank("Unapportioned", place.party, UNAPPORTIONED, UNAPPORTIONED_CHARGE))
        rows.append(bank("Total", place.party, "balance", "bank_charge", is_total=True))
        tables.append(table("Each member's bank", [sheet.bank, sheet.bank_charge], rows))
    title = f"Computation for {book.parties[place.party].name}: {sheet.title}"
    return Page(f"{place.party} {place.pool}", title, tables)


def _ending_banks(filing: Computation, pool: str) -> Table:
    """Each bank once, so a group stands only for what is in no member's."""
    rows = []
    for party in filing.book.parties.values():
        own = filing.statement.get(UNAPPORTIONED, party.id, pool)
        if own is None:
            rows.append(Row(party.name, [filing.statement.get("balance", party.id, pool)]))
        elif own.value:
            rows.append(Row(f"{party.name}, unapportioned", [own]))
    summed = Place("", pool).figure(
        "total_balance", total(c for row in rows for c in row.cells if c)
    )
    title = f"Bank accounts at the end of {months.title(filing.through)}"
    return table(title, [POOLS[pool].bank], [*rows, Row("Total", [summed], is_total=True)])


def _by_month(filing: Computation, title: str, name: str, pool: str) -> Table:
    parties = filing.served
    grid = [
        [filing.monthly.get((name, Place(party, pool, month))) for party in parties]
        for month in filing.year
    ]

    def summed(place: Place, cells: list[Figure | None]) -> Figure | None:
        parts = [cell for cell in cells if cell]
        return place.figure(f"total_{name}", total(parts), parts[0].unit) if parts else None

    rows = [
        Row(months.title(month), [summed(Place("", pool, month), cells), *cells])
        for month, cells in zip(filing.year, grid, strict=True)
    ]
    sums = [
        summed(Place(party, pool), [row.cells[column] for row in rows])
        for column, party in enumerate(["", *parties])
    ]
    columns = ["Total", *(filing.book.parties[party].name for party in parties)]
    return table(title, columns, [*rows, Row("Total", sums, is_total=True)])
