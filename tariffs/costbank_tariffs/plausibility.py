"""Mistakes that the contract cannot refuse: a mistyped year, or a slipped decimal point."""

from collections.abc import Collection, Iterator
from itertools import pairwise
from statistics import median

from costbank_events import models, months
from costbank_tariffs.book import Book
from costbank_tariffs.figures import Place
from costbank_tariffs.findings import how_to_reverse, size_of
from costbank_tariffs.records import Entry, Total
from costbank_tariffs.statement import Finding
from costbank_tariffs.tariff import Tariff

_SERIES = (
    models.CostRecorded.type,
    models.SalesRecorded.type,
    models.CollectionRecorded.type,
    models.PassThroughRecorded.type,
)
_SUMS = (
    *_SERIES,
    *(t for t, model in models.MODELS.items() if model.summed_as is not None and t not in _SERIES),
)
_READINGS = (models.DemandRecorded.type, models.IntervalRecorded.type, models.PriceRecorded.type)
# These are dated ahead as a matter of course.
_PLANS = (
    models.ParameterSet.type,
    models.PartyRegistered.type,
    models.PartyWithdrawn.type,
    models.ResourceClassified.type,
    models.PowerFactorWaived.type,
    models.ReservationRecorded.type,
    models.SelfSupplyRecorded.type,
    models.TotalDeclared.type,
    models.ClauseAdopted.type,
)
_PLANNED_MONTHS = 36
# So many months close together are no slip of the hand, however far from the rest.
_A_RUN = 6
_TIMES_USUAL = 5
_STEADY_WITHIN = 2
_MONTHS_FOR_STEADY = 3
EITHER = "With only two months to go by, either may be the mistake"


class Timeline:
    """The months that are the book's own: from its opening, as far as its records run on.

    `today` is the present month. With none, the calendar is not asked.
    """

    def __init__(self, tariff: Tariff, book: Book, today: str = "9998-12") -> None:
        self.book = book
        self.today = today
        self._soon = months.add(today, 1)
        # Nine months reach from one summer's peaks to the next; a mistyped year is mostly more.
        self._gap = 9 if tariff.files_every_period else 24
        self._recorded = book.months_with(*_SUMS, *_READINGS)
        filed = {each.through for each in book.filings if each.through <= today}
        self.latest = self._run_on(sorted({*self._recorded, *filed}), filed)
        self.earliest = months.add(book.opened, -12)
        earlier = [book.opened, *reversed([m for m in self._recorded if m < book.opened])]
        for later, month in pairwise(earlier):
            if month < self.earliest:
                if months.between(month, later) > self._gap:
                    break
                self.earliest = month

    def _run_on(self, recorded: list[str], filed: Collection[str]) -> str:
        opened = latest = self.book.opened
        ahead = [month for month in recorded if month > opened]
        if ahead and ahead[-1] <= self._soon and months.between(opened, ahead[-1]) == len(ahead):
            return ahead[-1]  # no month is left out, as in most books
        for index, month in enumerate(ahead):
            gap, run = months.between(latest, month), ahead[index : index + _A_RUN]
            is_near = gap <= (max(12, self._gap) if latest == opened else self._gap)
            is_run = len(run) == _A_RUN and months.between(month, run[-1]) < 12
            if gap == 1 or (month <= self._soon and (is_near or is_run or month in filed)):
                latest = month
        return latest

    def findings(self, after: int = 0) -> Iterator[Finding]:
        """Of the events after a position, those dated far from the book's months or from today."""
        book = self.book
        own = min(self.latest, self._soon)
        for month in [month for month in self._recorded if not self.earliest <= month <= own]:
            yield from self._about_month(month, after)
        limit = months.add(min(self.latest, max(self.today, book.opened)), _PLANNED_MONTHS)
        limit = max(limit, self.latest)
        for event_type in _PLANS:
            reached = limit
            ahead = book.source.entries(event_type, months.add(limit, 1), "9999")
            for entry in sorted(ahead, key=lambda each: each.month):
                # A long forecast runs on month by month.
                if entry.month <= months.add(reached, 1):
                    reached = entry.month
                elif entry.position > after:
                    yield self._about_entries([entry])
        if book.opened > months.add(self.today, 12) and not after:
            message = (
                f"the book opens in {book.opened}, over a year from today. If that is a mistake, "
                "open it again under another id"
            )
            yield Finding("warning", "far_month", message)

    def _about_month(self, month: str, after: int) -> Iterator[Finding]:
        book, is_own = self.book, self.earliest <= month <= self.latest
        for event_type in _SUMS:
            for each in book.source.totals(event_type, month):
                # Estimates may run on past today. What has not happened yet has no actuals.
                is_forecast = is_own and each.cell.kind in ("estimate", "pro_forma")
                if each.last > after and not is_forecast:
                    what, amount = size_of(book, [each])
                    remedy = how_to_reverse(book, each.first, each.last)
                    place = Place(each.cell.party, each.cell.pool, month)
                    message = f"{what} is dated {self._distance(month)}. " + remedy
                    yield Finding("warning", "far_month", message, place, amount)
        for event_type in _READINGS:
            found = book.source.entries(event_type, month, month)
            if new := [entry for entry in found if entry.position > after]:
                yield self._about_entries(new)

    def _about_entries(self, entries: list[Entry]) -> Finding:
        first = entries[0]
        remedy = how_to_reverse(self.book, first.position, entries[-1].position)
        if first.type == models.PartyRegistered.type:
            remedy = "If it is a mistake, withdraw the party from that month and register it again"
        what = first.type.removeprefix(models.PREFIX)
        message = f"{what} is dated {self._distance(first.month)}. " + remedy
        return Finding("warning", "far_month", message, first.place)

    def _distance(self, month: str) -> str:
        if month < self.earliest:
            return f"{month}, long before the book opened in {self.book.opened}"
        if month <= self.latest:
            return f"{month}, which is still to come"
        ahead = " and still to come" if month > self._soon else ""
        return f"{month}, far past the book's latest month, {self.latest}{',' * bool(ahead)}{ahead}"


def unusual_amounts(
    book: Book,
    span: Collection[str],
    *,
    after: int = 0,
    event_types: Collection[str] = (*_SERIES, models.DemandRecorded.type),
    parties: Collection[str] | None = None,
    look_ahead: bool = True,
) -> Iterator[Finding]:
    """Months that come to many times what is usual for their party and pool.

    Usual is the median of the other months within a year. With `after`, only the months that
    events after that position have added to.
    """
    reach = range(-12, 13 if look_ahead else 1)
    around = {month: [months.add(month, step) for step in reach if step] for month in span}
    needed = {*span, *(other for others in around.values() for other in others)}
    for event_type in event_types:
        if event_type == models.DemandRecorded.type:
            yield from _unusual_peaks(book, around, after)
        elif event_type in _SERIES:
            if parties is None:
                recorded = sorted(needed.intersection(book.months_with(event_type)))
                totals = [each for month in recorded for each in book.totals(event_type, month)]
            else:
                own = (book.source.series(event_type, p, min(needed), max(needed)) for p in parties)
                totals = [each for series in own for each in series if book.counts(each)]
            yield from _unusual_sums(book, totals, around, after)


def _times_usual(size: float, others: list[float]) -> float:
    """0 unless it is out of line. Floats are fine here: they judge a size, and move no money."""
    others = sorted(each for each in others if each)
    if not others or size <= _TIMES_USUAL * (usual := median(others)):
        return 0
    # A series that swings widely, such as spot purchases, is held against its largest month.
    # So is one too short to show that it does not.
    low, high = others[len(others) // 4], others[len(others) * 3 // 4 - 1]
    is_steady = len(others) >= _MONTHS_FOR_STEADY and high <= _STEADY_WITHIN * low
    return size / usual if is_steady or size > _TIMES_USUAL * others[-1] else 0


def _unusual_sums(
    book: Book, recorded: list[Total], around: dict[str, list[str]], after: int
) -> Iterator[Finding]:
    series: dict[tuple[str, ...], dict[str, list[Total]]] = {}
    for each in recorded:
        cell = each.cell
        pool = cell.pool or ("fixed" if cell.fixed else cell.resource or cell.account)
        key = (cell.party, cell.pool, pool, cell.component)
        series.setdefault(key, {}).setdefault(cell.month, []).append(each)
    for (party, pool, *_), by_month in series.items():
        sizes = {month: _size(totals) for month, totals in by_month.items()}
        largest_usual = _TIMES_USUAL * min(filter(None, sizes.values()), default=0)
        for month, totals in by_month.items():
            if sizes[month] <= largest_usual or month not in around:
                continue
            first, last = min(t.first for t in totals), max(t.last for t in totals)
            others = {other: sizes[other] for other in around[month] if sizes.get(other)}
            # An amount or two from months ago are occasional ones, and show nothing usual.
            is_running = any(abs(months.between(month, other)) == 1 for other in others)
            if len(others) < _MONTHS_FOR_STEADY and not is_running:
                continue
            if last > after and (times := _times_usual(sizes[month], [*others.values()])):
                what, amount = size_of(book, _counted(totals))
                message = (
                    f"{what} for the month is {times:,.0f} times the usual. "
                    + how_to_reverse(book, first, last)
                )
                if len(others) == 1:
                    (other,) = others
                    less = size_of(book, _counted(by_month[other]))[0].partition(" of ")[2]
                    message = (
                        f"{what} in {month} is {times:,.0f} times the {less} in {other}. {EITHER}"
                    )
                yield Finding(
                    "warning", "unusual_amount", message, Place(party, pool, month), amount
                )


def _counted(totals: list[Total]) -> list[Total]:
    has_actual = any(each.cell.kind == "actual" for each in totals)
    return [each for each in totals if not (has_actual and each.cell.kind == "estimate")]


def _size(totals: list[Total]) -> float:
    is_energy = totals[0].cell.type == models.SalesRecorded.type
    # A pro forma amount adjusts a whole year.
    return abs(
        sum(
            (each.watt_hours if is_energy else each.cents)
            / (12 if each.cell.kind == "pro_forma" else 1)
            for each in _counted(totals)
        )
    )


def _unusual_peaks(book: Book, around: dict[str, list[str]], after: int) -> Iterator[Finding]:
    for month, others in sorted(around.items()):
        for party in book.parties:
            reading = book.demand(party, month)
            if reading and reading.position > after:
                peaks = {m: r.data["kw"] for m in others if (r := book.demand(party, m))}
                if times := _times_usual(float(reading.data["kw"]), [*map(float, peaks.values())]):
                    when, usual = "", "usual. If it is a mistake, send"
                    if len(peaks) == 1:
                        ((other, less),) = peaks.items()
                        when, usual = f" in {month}", f"{less} kW in {other}. {EITHER}. Send"
                    message = (
                        f"the peak of {reading.data['kw']} kW{when} is {times:,.0f} times the "
                        f"{usual} the right reading, which replaces it"
                    )
                    yield Finding("warning", "unusual_amount", message, Place(party, "", month))
