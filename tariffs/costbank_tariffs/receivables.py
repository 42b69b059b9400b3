"""What parties owe, month by month, under a tariff that bills them and has no bank."""

from collections.abc import Callable, Collection, Sequence

from costbank_events.models import BankAdjusted, CollectionRecorded
from costbank_tariffs import findings
from costbank_tariffs.book import Book, amount_of
from costbank_tariffs.figures import Figure, Place, constant, total
from costbank_tariffs.statement import Bank, Billable, Carried, Statement

# Gives a party's charges for a month.
Charges = Callable[[Place], Sequence[Figure]]


def receivable_month(
    book: Book, month: str, before: Carried, billed: Collection[str], charges: Charges, paid_as: str
) -> Statement:
    """`paid_as` is the component under which the parties' payments are recorded.

    A party has a balance from the month in which it is first `billed`, pays or is adjusted.
    """
    statement = Statement(month, findings=list(findings.about_outside_service(book, month)))
    for place in (Place(party, "", month) for party in book.parties):
        brought = before.get((place.party,))
        collections = book.select(CollectionRecorded.type, place)
        paid = amount_of(place, paid_as, [t for t in collections if t.cell.component == paid_as])
        adjusted = amount_of(place, "adjustments", book.select(BankAdjusted.type, place))
        is_served = book.in_service(place.party, month)
        has_account = (brought or place.party in billed) if is_served else brought and brought.value
        is_pinned = place[:2] in book.closes.names(month)
        if not (has_account or is_pinned or paid.totals or adjusted.totals):
            continue
        opening = place.figure("opening", brought or constant(0))
        lines = _as_billed(book, place, charges(place) if is_served else [])
        balance = place.figure("balance", total([opening, *lines]) - paid + adjusted)
        if is_served:
            statement.figures += [opening, *lines, paid, adjusted, balance]
        else:
            statement.figures += [
                *(each for each in (*lines, paid, adjusted) if each.value),
                balance,
            ]
            statement.findings += findings.about_balance_outside_service(balance)
        moved = total(lines).value - paid.value
        statement.banks.append(Bank(balance, moved, adjusted.value, adjusted.totals))
        statement.carried[place.party,] = balance
    return statement


def _as_billed(book: Book, place: Place, charges: Sequence[Figure]) -> list[Figure]:
    """A closed month's charges as they were issued, and the true-ups on a month's bill."""
    now = {each.name: [each] for each in charges}
    lines, true_ups = [], list[Figure]()
    for name in dict.fromkeys([*now, *book.closes.names(place.month).get(place[:2], ())]):
        billable = now.get(name, [])
        accrual = book.closes.accrual(place.month, [(place.party, "", name)], billable)
        symbol = billable[0].symbol if billable else ""
        issued = place.figure(name, total(accrual.own), symbol=symbol)
        lines += billable if accrual.own is billable else [issued]
        true_ups += accrual.true_ups
    return [*lines, place.figure("true_up", total(true_ups))] if true_ups else lines


def receivable_billable(book: Book, month: str, charges: Charges) -> Billable:
    """`Tariff.billable`, for a tariff whose months are `receivable_month`."""
    lines = (line for party in book.serving(month) for line in charges(Place(party, "", month)))
    return Billable({(each.place.party, "", each.name): each for each in lines if each.value})


def receivables(
    book: Book, through: str, parties: Sequence[str], charges: Charges, paid_as: str
) -> list[Statement]:
    """Every month since the book opened, for a tariff that defines `balances` and not `month`."""
    statements: list[Statement] = []
    for month in book.since_opened(through):
        before = statements[-1].carried if statements else {}
        statements.append(receivable_month(book, month, before, parties, charges, paid_as))
    return statements
