"""What Empire paid for power (PPB), what it recovered (PPR), and what it carries over (BAL)."""

from collections.abc import Iterator
from fractions import Fraction
from typing import Final

from costbank_events import months
from costbank_events.models import BankAdjusted, CostRecorded
from costbank_tariffs.book import Book, amount_of, field_of, filed
from costbank_tariffs.closes import Accrual
from costbank_tariffs.docket import Rates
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
from costbank_tariffs.findings import (
    Collected,
    about_collections,
    about_outside_service,
    about_unset_rates,
)
from costbank_tariffs.records import Entry
from costbank_tariffs.statement import Bank, Carried, Finding, Statement

SEASONS: Final = ("dec_feb", "mar_may", "jun_aug", "sep_nov")
METHODS: Final = ("as_written", "reconciled")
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


def has_pdca(book: Book, month: str) -> bool:
    rate = book.setting("wholesale_demand_rate", Place(month=month))
    return bool(rate and book.setting("demand_base", season_of(month)))


def pca(book: Book, place: Place, rules: int) -> Figure:
    """The PCA in force. It is A / B - base + R, so it moves with an R changed after the filing."""
    rate: Term = book.rate("pca", place, PER_KWH)
    if rules > 1 and (found := book.authority("pca", place)) and not isinstance(found, Entry):
        rates, whole = found[0], Place(month=found[0].start)
        is_given = rates.filing.lines[place.party, "", "pca"].note or rates.ordered(place, "pca")
        was = filed(rates.filing, whole, "recovery_factor", PER_KWH)
        now = _factor_in_force(book, rates, book.rated_in(place.month))
        if not is_given and now.value != was.value:
            rate = rate - was + whole.figure("recovery_factor_in_force", now, PER_KWH)
    return place.figure("pca", rate, PER_KWH, "PCA")


def _factor_in_force(book: Book, rates: Rates, month: str) -> Figure:
    """A filing's R: as filed, as ordered, or as set by hand for a month of its year."""
    setting = book.setting("recovery_factor", Place(month=month), rates.ended)
    if (
        setting
        and setting.month < months.add(rates.filing.effective, 12)
        and rates.give_way_to(setting, ("", "", "recovery_factor"))
    ):
        return field_of(Place(month=setting.month), setting, "value", PER_KWH, "recovery_factor")
    return rates.figure(Place(month=rates.start), "recovery_factor", PER_KWH)


def about_classes_with_no_pca(book: Book, month: str, rules: int) -> Iterator[Finding]:
    return about_unset_rates([pca(book, Place(p, "", month), rules) for p in book.serving(month)])


def billable(book: Book, place: Place, rules: int) -> dict[tuple[str, str], Figure]:
    """A class's charges for a month, by pool and component, each to the cent."""
    charges: dict[tuple[str, str], Figure] = {}
    for kwh in recorded(book.sales(place)):
        base = book.parameter("base", place, PER_KWH)
        charges["energy", "base"] = place.figure("energy_charge", rounded(kwh * base))
        charges["energy", "adjustor"] = place.figure(
            "pca_charge", rounded(kwh * pca(book, place, rules))
        )
    if reading := book.demand(place.party, place.month):
        kw = field_of(place, reading, "kw", KW)
        base, adjustment = demand_base(book, place.month), pdca(book, place.month)
        charges["demand", "base"] = place.figure("demand_charge", rounded(kw * base))
        charges["demand", "adjustor"] = place.figure("pdca_charge", rounded(kw * adjustment))
    return charges


def method_in(book: Book, month: str) -> str:
    return book.choice("bal_method", Place(month=month), "as_written")


class Recovery:
    """The `bal_method` of the month asked about governs every year, so BAL is carried by both."""

    def __init__(self, book: Book, rules: int) -> None:
        self.book = book
        self.rules = rules
        self.collected: dict[str, list[Collected]] = {}

    def run(self, through: str) -> list[Statement]:
        """Every month from the book's opening through one, all by that month's method."""
        statements: list[Statement] = []
        for month in self.book.since_opened(through):
            before = statements[-1].carried if statements else {}
            statements.append(self.month(month, before, method_in(self.book, through)))
        return statements

    def month(self, month: str, before: Carried, method: str) -> Statement:
        book, place = self.book, Place(month=month)
        costs = [t for t in book.totals(CostRecorded.type, month) if t.cell.kind in BOOKED]
        cost = amount_of(place, "month_cost", costs)
        revenue = place.figure("month_recovered", total(self._revenue(month)))
        adjusted = amount_of(place, "month_adjustments", book.totals(BankAdjusted.type, month))
        is_new_year = bool(before) and months.number(month) == 1

        def so_far(name: str, *parts: Figure) -> Term:
            earlier = None if is_new_year else before.get((name,))
            return total([earlier, *parts] if earlier else parts)

        statement = Statement(month, findings=list(self._findings(month, cost)))
        accrued = any(each.billed is None and each.billable for each in self.collected[month])
        ppb = place.figure("billed_cost", so_far("billed_cost", cost), symbol="PPB")
        ppr = place.figure(
            "recovered", so_far("recovered", revenue), symbol="PPR", note="accrued" * accrued
        )
        for each in METHODS:
            brought = self._bring_forward(before, each, month) if is_new_year else None
            carryover = (
                so_far(each, *recorded(adjusted))
                if brought is None
                else total([brought, *recorded(adjusted)])
            )
            statement.carried[each,] = place.figure("carryover", carryover, symbol="BAL")
        bal = statement.carried[method,]
        earlier = before.get(("lifetime_balance",)) or constant(0)
        lifetime = place.figure("lifetime_balance", earlier + cost - revenue + adjusted)
        statement.figures += [bal, ppb, ppr, place.figure("balance", ppb + bal - ppr), lifetime]
        statement.carried |= {(each.name,): each for each in (ppb, ppr, lifetime)}
        if has_pdca(book, month):
            statement.add(pdca(book, month))
        # The general ledger carries money, which only the lifetime balance conserves.
        statement.banks.append(
            Bank(lifetime, cost.value - revenue.value, adjusted.value, adjusted.totals)
        )
        return statement

    def _bring_forward(self, december: Carried, method: str, january: str) -> Term:
        """BAL = (PPB - PPR + BAL) - R × S, of the year before."""
        through = months.add(january, -1)
        left = december["billed_cost",] + december[method,] - december["recovered",]
        balance = Place(month=through).figure("balance", left)
        expected = self._expected_recovery(through) if method == "as_written" else None
        return balance - expected if expected else balance

    def _expected_recovery(self, through: str) -> Figure | None:
        """R × S, by the R that was put in force for February."""
        book, february = self.book, Place(month=months.add(through, 2))
        if rates := book.docket.latest_rates(through):
            started = book.docket.in_force(months.add(through, 12))
            if self.rules > 1 and all(each.filing.through != through for each in started):
                return None  # suspended, or put off past the year
            sales = filed(rates.filing, february, "estimated_kwh", KWH)
            factor = filed(rates.filing, february, "recovery_factor", PER_KWH)
            if self.rules > 1:
                factor = _factor_in_force(book, rates, february.month)
        elif (set_by_hand := book.set_for("recovery_factor", february, PER_KWH)) and book.setting(
            "estimated_kwh", february
        ):
            factor, sales = set_by_hand, book.parameter("estimated_kwh", february, KWH)
        else:
            return None
        return february.figure("expected_recovery", rounded(factor * sales), symbol="R×S")

    def _findings(self, month: str, cost: Figure) -> Iterator[Finding]:
        book = self.book
        yield from about_collections(self.collected[month])
        yield from about_outside_service(book, month)
        yield from about_classes_with_no_pca(book, month, self.rules)
        for place in (Place(party, "", month) for party in book.serving(month)):
            if cost.totals and not recorded(book.sales(place)):
                message = "no sales are recorded yet, so PPR lacks what the class paid"
                yield Finding("warning", "sales_missing", message, place)
        february = Place(month=months.add(month, 1))
        if months.number(month) == 1 and book.set_for("recovery_factor", february, PER_KWH):
            for cause in book.unset("estimated_kwh", february):
                yield Finding("warning", "no_estimate", f"BAL takes off no R × S: {cause}")

    def _revenue(self, month: str) -> Iterator[Figure]:
        """What accounting recorded or, where it recorded nothing, what was billed."""
        self.collected[month] = []
        due = {
            party: billable(self.book, Place(party, "", month), self.rules)
            for party in self.book.parties
        }
        for pool in ("energy", "demand"):
            for component in ("base", "adjustor"):
                owed = {
                    party: self._accrual(Place(party, pool, month), component, charges)
                    for party, charges in due.items()
                }
                # A collection that names no class stands for all of them.
                as_one = self._recorded([""], pool, month, component, "billed")
                for parties in [["", *owed]] if as_one else [[""], *([party] for party in owed)]:
                    accruals = [owed[party] for party in parties if party]
                    billed = self._recorded(parties, pool, month, component, "billed")
                    # In a month that is accrued, the true-up is counted by the month that bills it.
                    if billed:
                        billed += self._recorded(parties, pool, month, component, "true_up")
                    extra = self._recorded(parties, pool, month, component, "adjustment")
                    self.collected[month].append(
                        Collected(
                            Place(parties[0], pool, month),
                            component,
                            sum((each.expected for each in accruals), Fraction()),
                            total(billed).value if billed else None,
                            total(extra).value,
                        )
                    )
                    yield from billed or (part for each in accruals for part in each.billed)
                    yield from (*(part for each in accruals for part in each.apart), *extra)

    def _accrual(
        self, place: Place, component: str, charges: dict[tuple[str, str], Figure]
    ) -> Accrual:
        def is_recorded(month: str, kind: str) -> bool:
            return bool(self._recorded(["", place.party], place.pool, month, component, kind))

        charge, key = charges.get((place.pool, component)), (place.party, place.pool, component)
        # Base rates are billed under each class's own rate schedule.
        return self.book.closes.accrual(
            place.month,
            [key],
            [charge] if charge else [],
            is_recorded,
            is_on_bill=component != "base",
        )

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
