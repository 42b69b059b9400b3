"""From which month a filing's rates are in force."""

from costbank_events import months
from costbank_events.errors import Refusal
from costbank_events.models import MONTH_CLOSED
from costbank_events.remedies import Remedy
from costbank_tariffs.book import Book
from costbank_tariffs.parties import NEVER
from costbank_tariffs.plausibility import Timeline
from costbank_tariffs.tariff import Tariff

_LONGEST_DELAY = 36


def latest_billed(book: Book, today: str) -> str:
    """The latest month with actual sales, or ''. Future and mistyped months were not billed."""
    tariff = book.traits
    return tariff.latest_month(book, min(today, Timeline(tariff, book, today).latest), actual=True)


def default_start(book: Book, through: str, today: str, format: int) -> str:
    """The tariff's month, but none that is closed; nor, for an amendment, any already billed."""
    tariff = book.traits
    starts = [tariff.effective(through)]
    amended = [filing for filing in book.filings if filing.through == through]
    if format == 1:
        # Any sales at all put off an amendment's rates.
        billed = tariff.latest_month(book, NEVER) if amended else ""
        return max(*starts, months.add(billed, 1)) if billed else starts[0]
    if tariff.prices_own_month:
        return starts[0]
    if book.closed:
        resumed = _withdrawn_start(book, through) if format > 2 and not amended else ""
        starts.append(resumed or book.first_open)
    if amended:
        starts += [f.in_force_from for f in amended if "in_force_from" in f.request][-1:]
        if billed := latest_billed(book, today):
            starts.append(months.add(billed, 1))
    return max(starts)


def _withdrawn_start(book: Book, through: str) -> str:
    """The closed month from which the period's withdrawn rates were billed, or ''.

    Once a further month is closed, its bills have refunded them.
    """
    last = book.entries(MONTH_CLOSED, book.closed, book.closed)[0]
    then = book.docket.as_of(last.position, through).rates
    starts = (each.start for each in then if each.filing.through == through)
    return min((start for start in starts if "" < start <= book.closed), default="")


def checked_start(tariff: Tariff, through: str, month: str) -> str:
    """A month that a filer or an order gives."""
    months.check(month)
    if tariff.prices_own_month:
        if month != through:
            raise Refusal(
                f"a filing of {tariff.name} prices its own month, {through}, and cannot start in "
                "another. " + Remedy.SUSPEND() + " holds its bills back"
            )
    elif month <= through:
        raise Refusal(f"rates from a period through {through} cannot be in force from {month}")
    elif months.between(tariff.effective(through), month) > _LONGEST_DELAY:
        raise Refusal(
            f"{month} is over three years after the rates' month, {tariff.effective(through)}. "
            "For a delay with no end in sight, use " + Remedy.SUSPEND()
        )
    return month
