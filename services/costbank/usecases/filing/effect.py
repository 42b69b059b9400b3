"""What an act does to the rates in force, to the months already billed, and to those closed."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any, NamedTuple

from costbank.usecases.filing.acts import Moment
from costbank.usecases.filing.impact import impact
from costbank.usecases.filing.in_force import latest_billed
from costbank_events import months
from costbank_events.errors import Incomplete, Refusal
from costbank_events.event import Event
from costbank_events.models import MONTH_CLOSED
from costbank_events.remedies import Remedy
from costbank_ledger.ledger import Ledger
from costbank_projections.balances import Balances
from costbank_projections.read import past_book
from costbank_tariffs.book import Book
from costbank_tariffs.docket import Docket
from costbank_tariffs.figures import DOLLARS, Figure, dollars, plain, total
from costbank_tariffs.records import Entry, Key
from costbank_tariffs.statement import Finding
from costbank_tariffs.stored import Amount, Billed
from costbank_tariffs.true_ups import TrueUps, amounts_of

_NO_IMPACT: dict[str, Any] = {
    "sales_month": "",
    "monthly": None,
    "parties": [],
    "typical_bills": [],
}


class RateChange(NamedTuple):
    """A rate that is absent on one side is ''."""

    party: str
    pool: str
    figure: str
    unit: str
    was: str
    now: str


@dataclass
class Effect:
    first_open: str
    month: str = ""
    """The first in which a rate changes."""
    rates: list[RateChange] = field(default_factory=list)
    impact: dict[str, Any] = field(default_factory=dict)
    """What the change of rates comes to on the bills of the latest month with sales."""
    repriced: dict[str, Fraction] = field(default_factory=dict)
    """By month that already has sales, the change in what it comes to."""
    true_up: Fraction = Fraction()
    """Of that, what closed months add to the first open month's bills."""
    not_trued_up: Fraction = Fraction()
    """The change in what closed months should have collected that no bill can carry."""
    prior_period: Fraction = Fraction()
    """The change in the banks at the last close."""

    def as_json(self) -> dict[str, Any]:
        amounts = {"true_up": self.true_up, "not_trued_up": self.not_trued_up}
        return {
            "month": self.month,
            "rates": [each._asdict() for each in self.rates],
            **_NO_IMPACT | self.impact,
            "repriced": {month: plain(each, DOLLARS) for month, each in self.repriced.items()},
            "first_open": self.first_open,
            **{name: plain(each, DOLLARS) for name, each in amounts.items()},
            "prior_period": plain(self.prior_period, DOLLARS),
        }

    def findings(
        self, if_repriced: Callable[[str], str] | None = None, if_closed: str = ""
    ) -> Iterator[Finding]:
        """The remedies are the act's own. The first is given the month after the repriced."""
        if self.repriced:
            amount = sum(self.repriced.values(), Fraction())
            message = (
                f"the bills for {months.listed(list(self.repriced))}, which already had sales, are "
                f"repriced: they {'fall' if amount < 0 else 'rise'} by {dollars(abs(amount))} in "
                "all."
            )
            if if_repriced:
                message += " " + if_repriced(months.add(max(self.repriced), 1))
            yield Finding("warning", "repriced", message, amount=amount)
        if self.true_up:
            message = (
                f"closed months keep their bills, so the true-up on those for {self.first_open} "
                f"changes by {dollars(self.true_up)}."
            ) + (if_closed and " " + if_closed)
            yield Finding("warning", "true_up", message, amount=self.true_up)
        yield from about_not_trued_up(self.not_trued_up, if_closed)
        if self.prior_period:
            message = (
                f"the balance of the closed months changes by {dollars(self.prior_period)}, which "
                f"is a prior-period entry in {self.first_open}"
            )
            yield Finding("warning", "prior_period", message, amount=self.prior_period)


def about_not_trued_up(amount: Fraction, remedy: str = "") -> Iterator[Finding]:
    if amount:
        due, so = (
            ("a refund", "keeps that money") if amount < 0 else ("a charge", "still holds that")
        )
        message = (
            f"{due} of {dollars(abs(amount))} is due for closed months, and no bill can carry the "
            f"true-up, since the clause bills no line for it. The bank {so}, so the next rates "
            "settle it. If it is settled in another way, record a collection or bank.adjusted."
        ) + (remedy and " " + remedy)
        yield Finding("warning", "not_trued_up", message, amount=amount)


def repriced(before: Book, after: Book, span: Iterable[str]) -> dict[str, Fraction]:
    """By month, how much more it is charged. A month that could not be billed is left out."""
    changes = {}
    for month in span:
        try:
            was = before.traits.charged(before, month)
        except Incomplete:
            continue
        try:
            now = after.traits.charged(after, month)
        except Incomplete:
            now = {}
        if any(was.get(party, 0) != now.get(party, 0) for party in was | now):
            changes[month] = sum(now.values(), Fraction()) - sum(was.values())
    return changes


def starts_of(through: str, *books: Book) -> list[str]:
    """The months in which a period's rates start, in any of these books."""
    rates = (each for book in books for each in book.docket.rates)
    return sorted({each.start for each in rates if each.filing.through == through and each.start})


def effect_of(
    before: Book, after: Book, starts: Iterable[str], today: str, projections: Ledger
) -> Effect:
    """`starts` are the months from which something may change. `projections` are `before`'s."""
    effect, starts = Effect(before.first_open), sorted(starts)
    if not starts:
        return effect
    tariff, first = before.traits, max(starts[0], before.opened)
    last = starts[-1] if tariff.prices_own_month else latest_billed(before, today)
    effect.repriced = repriced(before, after, months.span(first, last) if last else [])
    effect.month, effect.rates, effect.impact = on_bills(before, after, starts, today)
    if first <= before.closed:
        was, now = (TrueUps(each, first) for each in (before, after))
        effect.true_up = total(now.on_bills).value - total(was.on_bills).value
        if effect.true_up and len(after.closes.already_billed) == len(before.closes.already_billed):
            # One party's bill may fund another's, and these sums count that once.
            closed = (amount for month, amount in effect.repriced.items() if month <= before.closed)
            effect.true_up = sum(closed, Fraction())
        effect.not_trued_up = (
            total(now.kept).value - total(was.kept).value if now.kept else Fraction()
        )
        with suppress(Incomplete):
            effect.prior_period = _at_close(after, projections) - _at_close(before, projections)
    return effect


def on_bills(
    before: Book, after: Book, starts: Sequence[str], today: str
) -> tuple[str, list[RateChange], dict[str, Any]]:
    """The first of these months in which a rate changes, the changes, and their impact."""
    tariff, span = before.traits, [max(each, before.opened) for each in starts]
    changed = ((month, _rate_changes(before, after, month)) for month in span)
    month, changes = next((each for each in changed if each[1]), ("", []))
    sales = latest_billed(before, today) or tariff.latest_month(before, span[0])
    if tariff.prices_own_month or sales < before.opened:
        return month, changes, {}
    return month, changes, impact(before, after, month or span[0], sales)


def of_recorded(before: Book, filing: Event) -> dict[str, Any]:
    """The rates that a filing changed when it was recorded, and their impact on bills."""
    data = filing["data"]
    after = before.plus(Entry(filing["position"], filing["type"], "", data))
    changed = on_bills(before, after, [data["in_force_from"]], filing["recorded"][:7])
    return Effect(before.first_open, *changed).as_json()


def _at_close(book: Book, projections: Ledger) -> Fraction:
    (kept,) = Balances(projections, book).months(book.closed, book.closed)
    return sum((bank.balance for bank in kept.banks), Fraction())


def _rate_changes(before: Book, after: Book, month: str) -> list[RateChange]:
    was, now = (
        {(*rate.place[:2], rate.name): rate for rate in book.traits.rates_in_force(book, month)}
        for book in (before, after)
    )

    def value(rates: dict[Key, Figure], key: Key) -> Fraction:
        return rates[key].value if key in rates else Fraction()

    return [
        RateChange(
            *key, rate.unit.name, *(its[key].text if key in its else "" for its in (was, now))
        )
        for key, rate in (was | now).items()
        if value(was, key) != value(now, key)
    ]


def _as_last_billed(book: Book, through: str, closed: int) -> Docket:
    """The docket that closed months' bills, and their true-ups so far, agree with."""
    said = (
        entry.position
        for entry, _ in book.closes.already_billed
        if entry.data["through"] == through
    )
    return book.docket.as_of(max([closed, *said]), through)


def already_billed(at: Moment, through: str) -> Billed:
    """For a filer who says that closed months were billed at a period's rates, as `at` has them:
    what those rates add to the rates that the months were closed at."""
    book = at.book
    first = min(starts_of(through, book), default="9999")
    if first > book.closed:
        raise Refusal(
            Remedy.ALREADY_BILLED() + " is for rates that were in force in a month that is closed"
        )
    # A reading or a setting that came after the close was on no bill, and is still to be trued up.
    position = book.entries(MONTH_CLOSED, book.closed, book.closed)[0].position
    closed = past_book(at.log, position, at.projections)
    was, now = (
        TrueUps(closed.with_docket(docket), max(first, book.opened))
        for docket in (_as_last_billed(book, through, position), book.docket)
    )
    if now.held_up:
        raise now.held_up[0]

    def added(earlier: list[Figure], later: list[Figure]) -> list[Amount]:
        sums: dict[tuple[str, Key], Fraction] = {}
        for sign, changes in ((-1, earlier), (1, later)):
            for each in amounts_of(changes):
                sums[each.period, each.key] = (
                    sums.get((each.period, each.key), 0) + sign * each.value
                )
        return [Amount.of(*key, amount) for key, amount in sorted(sums.items()) if amount]

    bills = added(was.on_bills, now.on_bills)
    return Billed(bills, added([*was.collected, *was.kept], [*now.collected, *now.kept]))
