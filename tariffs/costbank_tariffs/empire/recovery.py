"""What Empire paid for power (PPB), what it recovered (PPR), and what it carries over (BAL)."""

from collections.abc import Iterator
from fractions import Fraction
from typing import Final

from costbank_events import months
from costbank_events.models import BankAdjusted, CostRecorded
from costbank_tariffs.book import Book, amount_of, field_of, filed
from costbank_tariffs.figures import (
    KW,
    KWH,
    PER_KW,
    PER_KWH,
    Figure,
    Place,
    Term,
    constant,
    dollars,
    recorded,
    rounded,
    total,
)
from costbank_tariffs.findings import Collected, about_collections
from costbank_tariffs.statement import Bank, Finding, Statement

SEASONS: Final = ("dec_feb", "mar_may", "jun_aug", "sep_nov")
BOOKED: Final = ("actual", "correction")


def season_of(month: str) -> Place:
    return Place("", SEASONS[months.number(month) % 12 // 3], month)


def demand_base(book: Book, month: str) -> Figure:
    return book.parameter("demand_base", season_of(month), PER_KW)


def pdca(book: Book, month: str) -> Figure:
    """PDCA = the wholesale demand rate - the season's base rate."""
    place = Place(month=month)
    rate = book.parameter("wholesale_demand_rate", place, PER_KW)
    return place.figure("demand_adjustment", rate - demand_base(book, month), PER_KW, "PDCA")


def pca(book: Book, place: Place) -> Figure:
    return place.figure("pca", book.rate("pca", place, PER_KWH), PER_KWH, "PCA")


def billable(book: Book, place: Place) -> dict[tuple[str, str], Figure]:
    """A class's charges for a month, by pool and component, each to the cent."""
    charges: dict[tuple[str, str], Figure] = {}
    for kwh in recorded(book.sales(place)):
        base = book.parameter("base", place, PER_KWH)
        charges["energy", "base"] = place.figure("energy_charge", rounded(kwh * base))
        charges["energy", "adjustor"] = place.figure("pca_charge", rounded(kwh * pca(book, place)))
    if reading := book.demand(place.party, place.month):
        kw = field_of(place, reading, "kw", KW)
        base, adjustment = demand_base(book, place.month), pdca(book, place.month)
        charges["demand", "base"] = place.figure("demand_charge", rounded(kw * base))
        charges["demand", "adjustor"] = place.figure("pdca_charge", rounded(kw * adjustment))
    return charges


class Recovery:
    """Every month from the book's opening through one. That month's `bal_method` governs all."""

    def __init__(self, book: Book, through: str) -> None:
        self.book = book
        self.method = book.choice("bal_method", Place(month=through), "as_written")
        self.collected: dict[str, list[Collected]] = {}
        self.statements: list[Statement] = []
        self._year: list[tuple[Figure, Figure, Figure]] = []
        self._brought: Term = constant(0)
        self._lifetime: Term = constant(0)
        for month in book.since_opened(through):
            self._month(Place(month=month))

    def _month(self, place: Place) -> None:
        book, month = self.book, place.month
        if self.statements and months.number(month) == 1:
            self._brought, self._year = self._bring_forward(self.statements[-1]), []
        costs = [t for t in book.totals(CostRecorded.type, month) if t.cell.kind in BOOKED]
        cost = amount_of(place, "month_cost", costs)
        revenue = place.figure("month_recovered", total(self._revenue(month)))
        adjusted = amount_of(place, "month_adjustments", book.totals(BankAdjusted.type, month))
        self._year.append((cost, revenue, adjusted))
        costs_so_far, revenues, adjustments = zip(*self._year, strict=True)

        statement = Statement(month, findings=list(about_collections(self.collected[month])))
        add = statement.add
        accrued = any(each.billed is None and each.billable for each in self.collected[month])
        carryover = total([self._brought, *recorded(*adjustments)])
        bal = add(place.figure("carryover", carryover, symbol="BAL"))
        ppb = add(place.figure("billed_cost", total(costs_so_far), symbol="PPB"))
        ppr = add(
            place.figure("recovered", total(revenues), symbol="PPR", note="accrued" * accrued)
        )
        add(place.figure("balance", ppb + bal - ppr))
        lifetime = add(place.figure("lifetime_balance", self._lifetime + cost - revenue + adjusted))
        self._lifetime = lifetime
        if book.setting("wholesale_demand_rate", place) and book.setting(
            "demand_base", season_of(month)
        ):
            add(pdca(book, month))
        # The general ledger carries money, which only the lifetime balance conserves.
        statement.banks.append(Bank(lifetime, cost.value - revenue.value, adjusted.value))
        self.statements.append(statement)

    def _bring_forward(self, december: Statement) -> Term:
        """BAL = (PPB - PPR + BAL) - R × S, of the year before."""
        balance = december.get("balance")
        assert balance
        if self.method == "reconciled":
            return balance
        book, february = self.book, Place(month=months.add(december.month, 2))
        if filing := next(
            (f for f in book.latest_revisions() if f.through == december.month), None
        ):
            factor = filed(filing, february, "recovery_factor", PER_KWH)
            sales = filed(filing, february, "estimated_kwh", KWH)
        elif ordered := book.set_for("recovery_factor", february, PER_KWH):
            factor, sales = ordered, book.parameter("estimated_kwh", february, KWH)
        else:
            return balance
        return balance - february.figure("expected_recovery", rounded(factor * sales), symbol="R×S")

    def _revenue(self, month: str) -> Iterator[Figure]:
        """What accounting recorded or, where it recorded nothing, what was billable."""
        self.collected[month] = []
        due = {party: billable(self.book, Place(party, "", month)) for party in self.book.parties}
        for pool in ("energy", "demand"):
            for component in ("base", "adjustor"):
                owed = {p: charges.get((pool, component)) for p, charges in due.items()}
                # A collection that names no class stands for all of them.
                as_one = self._recorded([""], pool, month, component, "billed")
                for parties in [["", *owed]] if as_one else [[""], *([party] for party in owed)]:
                    charges = [charge for party in parties if (charge := owed.get(party))]
                    billed = self._recorded(parties, pool, month, component, "billed")
                    extra = self._recorded(parties, pool, month, component, "adjustment")
                    self.collected[month].append(
                        Collected(
                            Place(parties[0], pool, month),
                            component,
                            total(charges).value,
                            total(billed).value if billed else None,
                            total(extra).value,
                        )
                    )
                    yield from (*(billed or charges), *extra)

    def _recorded(
        self, parties: list[str], pool: str, month: str, component: str, kind: str
    ) -> list[Figure]:
        pools = ("", "energy") if pool == "energy" else (pool,)
        places = (Place(party, each, month) for party in parties for each in pools)
        return recorded(*(self.book.collections(place, component, kind) for place in places))


def about_the_gap(balance: Fraction, lifetime: Fraction) -> Iterator[Finding]:
    if gap := balance - lifetime:
        message = (
            f"PPB + BAL − PPR is {dollars(balance)}, but all cost less all recovery is "
            f"{dollars(lifetime)}: BAL as written takes off R × S, which PPR counts again"
        )
        yield Finding("serious", "bal_gap", message, amount=gap)
