"""What parties owe, month by month, under a tariff that bills them and has no bank."""

from collections.abc import Callable, Sequence

from costbank_events.models import BankAdjusted, CollectionRecorded
from costbank_tariffs.book import Book, amount_of
from costbank_tariffs.figures import Figure, Place, constant, total
from costbank_tariffs.statement import Bank, Statement

# Gives a party's charges for a month.
Charges = Callable[[Place], Sequence[Figure]]


def receivables(
    book: Book, through: str, parties: Sequence[str], charges: Charges, paid_as: str
) -> list[Statement]:
    """`paid_as` is the component under which the parties' payments are recorded."""
    statements: list[Statement] = []
    balances: dict[str, Figure] = {}
    for month in book.since_opened(through):
        statement = Statement(month)
        for place in (Place(party, "", month) for party in parties):
            opening = place.figure("opening", balances.get(place.party) or constant(0))
            billed = charges(place)
            collections = book.select(CollectionRecorded.type, place)
            paid = amount_of(
                place, paid_as, [t for t in collections if t.cell.component == paid_as]
            )
            adjusted = amount_of(place, "adjustments", book.select(BankAdjusted.type, place))
            balance = place.figure("balance", total([opening, *billed]) - paid + adjusted)
            balances[place.party] = balance
            statement.figures += [opening, *billed, paid, adjusted, balance]
            statement.banks.append(Bank(balance, total(billed).value - paid.value, adjusted.value))
        statements.append(statement)
    return statements


def payers(book: Book, paid_as: str) -> set[str]:
    """Those with a payment or an adjustment, who have a balance even if never billed."""
    return {
        each.cell.party
        for event_type in (CollectionRecorded.type, BankAdjusted.type)
        for month in book.months_with(event_type)
        for each in book.totals(event_type, month)
        if each.cell.component in ("", paid_as)
    }
