"""What a controller should know before closing. What is serious stops the close."""

from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction

from costbank.usecases.filing import control_totals, effect, filings
from costbank.usecases.filing.acts import Moment
from costbank.usecases.recording import settings, typed
from costbank_events import months
from costbank_events.errors import Incomplete
from costbank_events.models import CollectionRecorded
from costbank_events.remedies import Remedy
from costbank_projections.balances import Balances
from costbank_tariffs import findings
from costbank_tariffs.book import Book
from costbank_tariffs.figures import Place, dollars, total
from costbank_tariffs.plausibility import Timeline, unusual_amounts
from costbank_tariffs.statement import Finding
from costbank_tariffs.true_ups import bills_due

_FILINGS_TRIED = 12


def checklist(at: Moment, span: list[str]) -> list[Finding]:
    at.keep_balances(span[-1])
    book, tariff, balances = at.book, at.book.traits, Balances(at.projections, at.book)
    found: list[Finding] = []
    missing = ["no party is registered"] if tariff.needs_parties and not book.parties else []
    for month in span:
        try:
            found += bills_due(book, month).findings
        except Incomplete as error:
            missing += error.problems
    try:
        for kept in balances.months(span[0], span[-1]):
            found += (each for each in kept.findings if each.code != "unusual_amount")
        found += _about_true_ups(book, balances)
    except Incomplete as error:
        missing += error.problems
    missing += (cause for error in book.closes.pending.held_up for cause in error.problems)
    stops = [Finding("serious", "missing_input", cause) for cause in filings.gathered(missing)]
    stops += (Finding("serious", "unresolved_reject", cause) for cause in at.unresolved())
    for gap in control_totals.gaps(at.log, book, span[-1]):
        stops.append(gap if gap.place.month in span else gap._replace(severity="warning"))
    found = [
        each._replace(severity="warning") if each.severity == "serious" else each for each in found
    ]
    found += _about_filings_due(at, span) if not missing else ()
    found += settings.about_waiting(at.log, book, span[-1])
    found += findings.about_estimates(book, span)
    found += unusual_amounts(book, span)
    found += typed.changed_since(at.log, book, span)
    found += Timeline(tariff, book, at.today).findings()
    found += control_totals.undeclared(book, span)
    if span[-1] >= at.today:
        found.append(Finding("warning", "not_over", f"{span[-1]} has not ended yet"))
    return list(dict.fromkeys([*stops, *(each for each in found if each.severity != "info")]))


def _about_true_ups(book: Book, balances: Balances) -> Iterator[Finding]:
    month, pending, owed = book.first_open, book.closes.pending, dict[str, Fraction]()
    for change in pending.on_bills:
        owed[change.place.party] = owed.get(change.place.party, 0) + change.value
    for party, amount in owed.items():
        message = f"the bill has a true-up of {dollars(amount)}"
        yield Finding("note", "true_up", message, Place(party, "", month), amount)
    yield from effect.about_not_trued_up(total(pending.kept).value)
    corrected = sorted({each.place.month for each in pending.on_bills})
    for kept in (kept for then in corrected for kept in balances.months(then, then)):
        yield from (each for each in kept.findings if each.code == "collection_differs")
    yield from _about_true_ups_kept_apart(book)
    payers = {who for party in owed for who in ("", party, book.parties[party].group)}
    last = book.closes.of(book.closed)
    for then in (*corrected, month) if last and owed else ():
        for each in book.totals(CollectionRecorded.type, then):
            is_new = last and each.last > last.position and each.cell.party in payers
            if is_new and each.cell.kind == "adjustment":
                amount = Fraction(each.cents, 100)
                message = (
                    f"a collection of {dollars(amount)} has the kind adjustment, so it adds to "
                    "what was billed. If it is the true-up, the bank may count that twice: reverse "
                    f"it, and record all that was billed in {month} as that month's collection"
                )
                place = Place(each.cell.party, each.cell.pool, then)
                yield Finding("warning", "true_up_twice", message, place, amount)


def _about_true_ups_kept_apart(book: Book) -> Iterator[Finding]:
    """In a month that is accrued, a collection of the kind `true_up` moves nothing."""
    pending = book.closes.pending.collected
    for then in sorted({each.place.month for each in pending}):
        totals = book.totals(CollectionRecorded.type, then)
        span = months.span(months.add(then, 1), book.first_open)
        carried = [f for m in span for its in book.closes.carried(m).values() for f in its]
        recorded = {each.cell.party for each in totals if each.cell.kind == "billed"}
        apart = [t for t in totals if t.cell.kind == "true_up" and t.cell.party not in recorded]
        for party in sorted({each.cell.party for each in apart}):
            theirs = Fraction(sum(each.cents for each in apart if each.cell.party == party), 100)
            ours = total(
                f for f in carried if f.place.month == then and party in ("", f.place.party)
            )
            if theirs != ours.value:
                message = (
                    f"the recorded true-up of {dollars(theirs)} is not the billed "
                    f"{dollars(ours.value)}. The month is accrued, so the bank counts the billed"
                )
                gap = theirs - ours.value
                yield Finding("warning", "collection_differs", message, Place(party, "", then), gap)


def _about_filings_due(at: Moment, span: list[str]) -> Iterator[Finding]:
    """A filing that is recorded after the close cannot price these months as one before it does."""
    book, tariff, filed = at.book, at.book.traits, at
    for _ in range(_FILINGS_TRIED if tariff.files_every_period and tariff.headline else 0):
        through = tariff.next_period(filed.book)
        if tariff.prices_own_month or tariff.effective(through) > span[-1]:
            return
        try:
            filed = filed.plus(filings.Request(through).step(replace(filed, purpose="draft")).event)
        except Incomplete:
            return
        priced = [month for month in span if month >= tariff.effective(through)]
        if changes := effect.repriced(book, filed.book, priced):
            amount = sum(changes.values(), Fraction())
            message = (
                f"the filing through {through} is not recorded, and its rates would make the bills "
                f"for {months.listed(list(changes))} {dollars(abs(amount))} "
                f"{'less' if amount < 0 else 'more'}. If customers were billed at them, file "
                "before closing; or afterwards, with " + Remedy.ALREADY_BILLED()
            )
            yield Finding("warning", "filing_due", message, amount=amount)
            return
