"""One party's month on one sheet: its bill with quantities and rates, and its banks."""

from dataclasses import dataclass

from costbank.usecases.auditing.explain import Question, statement_for
from costbank.usecases.querying.book_query import BookQuery
from costbank.usecases.querying.report import Report
from costbank_events.errors import Incomplete
from costbank_tariffs.figures import Figure, Term
from costbank_tariffs.records import Key


@dataclass
class MemberStatement:
    bill: Report
    priced: dict[Key, tuple[Figure, Figure]]
    """For each line that is a quantity times a rate, those two."""
    banks: Report | None


def _quantity_and_rate(term: Term, party: str) -> tuple[Figure, Figure] | None:
    while term.op == "round" or (term.op in ("is", "+") and len(term.args) == 1):
        term = term.args[0]
    factors = [each for each in term.args if isinstance(each, Figure)]
    if term.op != "*" or len(factors) != 2:
        return None
    quantity, rate = sorted(factors, key=lambda each: "/" in each.unit.name)
    is_priced = "/" in rate.unit.name and "/" not in quantity.unit.name
    return (quantity, rate) if is_priced and quantity.place.party == party else None


def member_statement(query: BookQuery, month: str, party: str) -> MemberStatement:
    bill = query.bill(month, party).only([party])
    figures = statement_for(query, Question("bill", month, "", party))[0].figures
    priced = {
        (party, each.place.pool, each.name): found
        for each in figures
        if each.place.party == party and (found := _quantity_and_rate(each, party))
    }
    try:
        banks = query.balances(month, party).only([party])
    except Incomplete:
        banks = None
    return MemberStatement(bill, priced, banks)
