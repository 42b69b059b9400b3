"""What parties owe, month by month, under a tariff that bills them and has no bank."""

from collections.abc import Callable, Collection, Sequence

from costbank_events.models import BankAdjusted, CollectionRecorded
from costbank_tariffs import findings
from costbank_tariffs.book import Book, amount_of
from costbank_tariffs.figures import Figure, Place, constant, total
from costbank_tariffs.statement import Bank, Carried, Statement, brought_forward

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
        if not (has_account or paid.totals or adjusted.totals):
            continue
        opening = place.figure("opening", brought or constant(0))
        lines = charges(place) if is_served else []
        balance = place.figure("balance", total([opening, *lines]) - paid + adjusted)
        if is_served:
            statement.figures += [opening, *lines, paid, adjusted, balance]
        else:
            statement.figures += [*(each for each in (paid, adjusted) if each.value), balance]
            statement.findings += findings.about_balance_outside_service(balance)
        statement.banks.append(
            Bank(
                balance,
                total(lines).value - paid.value,
                adjusted.value,
                brought_forward(adjusted.totals),
            )
        )
        statement.carried[place.party,] = balance
    return statement


def receivables(
    book: Book, through: str, parties: Sequence[str], charges: Charges, paid_as: str
) -> list[Statement]:
    """Every month since the book opened, for a tariff that defines `balances` and not `month`."""
    statements: list[Statement] = []
    for month in book.since_opened(through):
        before = statements[-1].carried if statements else {}
        statements.append(receivable_month(book, month, before, parties, charges, paid_as))
    return statements
