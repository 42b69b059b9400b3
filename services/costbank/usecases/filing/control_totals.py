"""Holding what each source says it sent against what the ledger has from it."""

from collections.abc import Iterator, Sequence
from fractions import Fraction

from costbank_events import months
from costbank_events.errors import quoted
from costbank_events.models import PREFIX, EventReversed, TotalDeclared
from costbank_ledger.log import Log
from costbank_projections.fold import reversed_by
from costbank_tariffs.book import Book
from costbank_tariffs.figures import KWH, Place, dollars, plain, printed
from costbank_tariffs.statement import Finding

Declared = tuple[str, str, str]
"""A source, a type and a month."""
_FIELDS = ("amount", "kwh", "count")


def gaps(log: Log, book: Book, last: str) -> Iterator[Finding]:
    """For the months through `last`, each declared total that the ledger's sum differs from."""
    declared = {
        (log.at(entry.position)["source"], PREFIX + entry.data["of"], entry.month): entry
        for entry in book.entries(TotalDeclared.type, last=last)
    }
    held = _held(log, book, list(declared))
    for key, entry in declared.items():
        for field in (each for each in _FIELDS if each in entry.data):
            said, has = Fraction(entry.data[field]), held[key][field]
            if gap := said - has:
                sizes = [_shown(field, each) for each in (said, has, abs(gap))]
                message = (
                    f"{quoted(key[0])} declared {sizes[0]} of {entry.data['of']} for {entry.month} "
                    f"(event {entry.position}), and the ledger holds {sizes[1]}: {sizes[2]} "
                    + ("short. Send what is missing" if gap > 0 else "over. Reverse what is extra")
                    + ", or declare it again"
                )
                amount = gap if field == "amount" else None
                yield Finding("serious", "control_total", message, Place(month=entry.month), amount)


def _shown(field: str, value: Fraction) -> str:
    if field == "amount":
        return dollars(value)
    return f"{printed(plain(value, KWH))} {'kWh' if field == 'kwh' else 'events'}"


def _held(log: Log, book: Book, wanted: list[Declared]) -> dict[Declared, dict[str, Fraction]]:
    """From the events themselves, since the monthly totals do not tell sources apart."""
    # In thousandths, so that a long month is added up in integers.
    sums: dict[Declared, list[int]] = {key: [0, 0, 0] for key in wanted}
    totals = [each for _, *cell in wanted for each in book.source.totals(*cell)]
    if totals:
        first, last = min(each.first for each in totals), max(each.last for each in totals)
        gone = {
            reversed_by(event)
            for event in log.events(first, book.position, [[f'"type":"{EventReversed.type}"']])
        }
        for event in log.events(first, last, [sorted({f'"{key[1]}"' for key in wanted})]):
            data = event["data"]
            its = sums.get((event["source"], event["type"], data.get("month", "")))
            if its and (event["source"], event["id"]) not in gone:
                for index, field in enumerate(_FIELDS[:2]):
                    whole, _, part = data.get(field, "0").partition(".")
                    its[index] += int(whole + part.ljust(3, "0"))
                its[2] += 1000
    return {
        key: {field: Fraction(n, 1000) for field, n in zip(_FIELDS, its, strict=True)}
        for key, its in sums.items()
    }


def undeclared(book: Book, span: Sequence[str]) -> Iterator[Finding]:
    declared = set(book.months_with(TotalDeclared.type))
    if without := [month for month in span if month not in declared]:
        message = (
            f"no control total is declared for {months.listed(without)}, so a cost that was never "
            "sent would leave no trace"
        )
        yield Finding("note", "no_control_total", message)
