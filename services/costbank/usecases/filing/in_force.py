"""From which month a filing's rates are in force, and what that does to months already billed."""

from collections.abc import Iterator
from fractions import Fraction

from costbank_events import months
from costbank_events.errors import Incomplete, Refusal
from costbank_tariffs.book import Book
from costbank_tariffs.figures import dollars
from costbank_tariffs.plausibility import Timeline
from costbank_tariffs.records import Entry
from costbank_tariffs.statement import Finding
from costbank_tariffs.tariff import Tariff

_LONGEST_DELAY = 36


def latest_billed(tariff: Tariff, book: Book, today: str) -> str:
    """The latest month with actual sales, or ''. Future and mistyped months were not billed."""
    return tariff.latest_actual(book, min(today, Timeline(tariff, book, today).latest))


def default_start(tariff: Tariff, book: Book, through: str, today: str) -> str:
    """The tariff's month, but none that is closed; nor, for an amendment, any already billed."""
    starts = [tariff.effective(through)]
    if book.closed and not tariff.prices_own_month:
        starts.append(book.first_open)
    amended = [filing for filing in book.filings if filing.through == through]
    if amended and not tariff.prices_own_month:
        starts += [f.in_force_from for f in amended if "in_force_from" in f.request][-1:]
        if billed := latest_billed(tariff, book, today):
            starts.append(months.add(billed, 1))
    return max(starts)


def checked_start(tariff: Tariff, through: str, month: str) -> str:
    """A month that a filer or an order gives."""
    months.check(month)
    if tariff.prices_own_month:
        if month != through:
            raise Refusal(
                f"a filing of {tariff.name} prices its own month, {through}, and cannot start in "
                "another. `costbank order --suspend` holds its bills back"
            )
    elif month <= through:
        raise Refusal(f"rates from a period through {through} cannot be in force from {month}")
    elif months.between(tariff.effective(through), month) > _LONGEST_DELAY:
        raise Refusal(
            f"{month} is over three years after the rates' month, {tariff.effective(through)}. "
            "For a delay with no end in sight, use `costbank order --suspend`"
        )
    return month


def repricing(
    tariff: Tariff, book: Book, entry: Entry, today: str, remedy: str
) -> Iterator[Finding]:
    """What the book's next filing, order or withdrawal does to bills of months that have sales."""
    after = book.with_docket(book.docket.plus(entry))
    through = entry.data["through"]
    starts = [
        rates.start
        for each in (book, after)
        for rates in each.docket.rates
        if rates.filing.through == through and rates.start
    ]
    if not starts:
        return
    last = through if tariff.prices_own_month else latest_billed(tariff, book, today)
    changes: dict[str, Fraction] = {}
    for month in months.span(max(min(starts), book.opened), last) if last else []:
        try:
            was = tariff.charged(book, month)
        except Incomplete:
            continue  # it could not have been billed
        try:
            now = tariff.charged(after, month)
        except Incomplete:
            now = {}
        if any(was.get(party, 0) != now.get(party, 0) for party in was | now):
            changes[month] = sum(now.values(), Fraction()) - sum(was.values())
    if changes:
        amount = sum(changes.values(), Fraction())
        message = (
            f"the bills for {months.listed(list(changes))}, which already had sales, are repriced: "
            f"they {'fall' if amount < 0 else 'rise'} by {dollars(abs(amount))} in all. "
            + remedy.format(next=months.add(max(changes), 1))
        )
        yield Finding("warning", "repriced", message.strip(), amount=amount)
