"""Closing a month: pinning its bills, what it collected, its journal and its balances."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Self

from costbank.usecases.filing import acts, unread
from costbank.usecases.filing.acts import Act, Moment, Step
from costbank.usecases.filing.checklist import checklist
from costbank.usecases.filing.roll_forward import roll_forward
from costbank.usecases.filing.unread import TopicEnds
from costbank.usecases.querying.accounts import USUAL_IN_FORMAT_2, accounts_of, over
from costbank.usecases.querying.book_query import BookQuery
from costbank.usecases.querying.deferrals import Deferrals
from costbank.usecases.querying.report import Report, names_in, printed_on
from costbank.usecases.recording.reversals import checked_reason
from costbank_events import months
from costbank_events.errors import Conflict, NotFound, Refusal
from costbank_events.event import Event
from costbank_events.models import CLOSE_REQUESTED, MONTH_CLOSED, OWN_SOURCE, ParameterSet
from costbank_events.remedies import Remedy
from costbank_ledger.ledger import Ledger, this_month
from costbank_ledger.log import Log
from costbank_projections.refold import Refold, refolding
from costbank_tariffs import stored
from costbank_tariffs.book import Book
from costbank_tariffs.changes import basis_of
from costbank_tariffs.plausibility import Timeline
from costbank_tariffs.statement import Finding
from costbank_tariffs.stored import Accounts, Close
from costbank_tariffs.true_ups import amounts_of, bills_due, pins_of

_STATED = ("reason", "unread", "prepared_by", "past_last_record")


@dataclass(frozen=True)
class Request(Act):
    """To close a month, and every open one before it, each with an event of its own."""

    kind = "close"
    waits_for_kafka = True

    month: str
    accounts: Accounts = field(default_factory=Accounts)
    """Those that it names become the book's."""
    reason: str = ""
    past_last_record: bool = False

    @classmethod
    def as_recorded(cls, at: Moment, event: Event) -> Self:
        said = event["data"]
        if event["type"] == MONTH_CLOSED:
            asked = at.book.entries(CLOSE_REQUESTED, at.book.first_open)
            said = asked[-1].data if asked else {"month": at.book.first_open}
        accounts = Accounts(**said.get("accounts", {}))
        return cls(said["month"], accounts, **{n: said[n] for n in _STATED if n in said})

    def heading(self, book: str) -> str:
        return f"{book} cannot be closed through {self.month}"

    def check(self, book: Book) -> None:
        if months.check(self.month) < book.opened:
            raise Refusal(f"{book.name} opened in {book.opened}, and has nothing for {self.month}")
        if self.month <= book.closed:
            raise Conflict(
                f"{book.name} is already closed through {book.closed}. A closed month is never "
                f"opened again: a correction reaches {book.first_open} as a true-up"
            )

    def review(self, at: Moment) -> list[Finding]:
        book, month = at.book, self.month
        if month > max(this_month(), latest := Timeline(book.traits, book).latest):
            raise Refusal(f"{month} is still to come, and past the book's latest month, {latest}")
        found = checklist(at, months.span(book.first_open, month))
        if month > (last := _last_record(book, latest, month)) and not self.past_last_record:
            past = months.listed(months.span(max(months.add(last, 1), book.first_open), month))
            message = (
                f"nothing is recorded for {past}, and a closed month is never opened again. To "
                "close it all the same, " + Remedy.PAST_LAST_RECORD()
            )
            found.append(Finding("serious", "past_last_record", message))
        found += self._about_accounts(book)
        found += unread.recorded(self.unread)
        return sorted(found, key=lambda each: each.severity != "serious")

    def _about_accounts(self, book: Book) -> Iterator[Finding]:
        if close := book.closes.of(book.closed):
            now = over(accounts_of(book), self.accounts)
            for name, old, new in zip(Accounts._fields, close.accounts, now, strict=True):
                if old and old != new:
                    which = name.replace("_", "-")
                    message = f"the {which} account was {old} at the last close, and is now {new}"
                    yield Finding("warning", "account_changed", message)

    def request(self, at: Moment) -> Event | None:
        data = stored.close_request(
            at.format,
            book=at.book.name,
            month=self.month,
            accounts=Accounts._make(
                each and checked_reason(each, "an account") for each in self.accounts
            ),
            past_last_record=self.past_last_record,
            reason=self.reason and checked_reason(self.reason),
            unread=self.unread,
            prepared_by=self.prepared_by,
        )
        is_said = data.keys() & {*_STATED, "accounts"}
        return at.event(CLOSE_REQUESTED, f"close:{self.month}:request", data) if is_said else None

    def count(self, at: Moment) -> int:
        return months.between(at.book.first_open, self.month) + 1

    def step(self, at: Moment) -> Step:
        book, tariff, month, pending = (
            at.book,
            at.book.traits,
            at.book.first_open,
            at.book.closes.pending,
        )
        at.keep_balances(month)
        bills = bills_due(book, month)
        pending.add_to(bills)
        if pending.held_up:
            raise pending.held_up[0]
        accounts = accounts_of(book) if at.format > 2 else over(USUAL_IN_FORMAT_2, self.accounts)
        entries = Deferrals(at.projections, book, at.format).of(month, accounts)
        collected, determinants = None, list[stored.Amount]()
        if tariff.pins_collections:
            collected, determinants = pins_of(
                month, tariff.billable(book, month), pending.collected
            )
        data = stored.close(
            at.format,
            book=book.name,
            month=month,
            position=book.position,
            root=at.root,
            tariff=tariff.name,
            rules=tariff.rules,
            basis=basis_of(book),
            accounts=accounts,
            bills=bills.lines(),
            true_ups=amounts_of(pending.on_bills),
            journal=entries.moves,
            balances=entries.balances,
            collected=collected,
            determinants=determinants,
            prepared_by=self.prepared_by,
        )
        return Step(at, at.event(MONTH_CLOSED, f"close:{month}", data))

    def report(self, before: Moment, steps: Sequence[Step], after: Moment) -> Report:
        book, closes = before.book, [Close(at.entry(e), e["data"]) for at, e, _ in steps]
        bills = closes[-1].bills if closes else []
        totals = [x for x in bills if x.figure in ("true_up", "total") and not x.pool]
        facts: stored.Data = {"months": months.span(book.first_open, self.month)}
        facts |= {"ready": bool(closes)} if before.purpose == "draft" else {}
        facts |= {name: value for name in _STATED if (value := getattr(self, name))}
        if closes:
            facts["accounts"] = closes[-1].data["accounts"]
            facts |= roll_forward(before.log, book, closes)
        report = Report("close", book.name, 0, self.month, totals, [], names_in(book), facts)
        banks = book.traits.presentation.labels(self.month).items()
        report.labels = {name: about for name, about in banks if name in book.traits.balance_names}
        return report


def _last_record(book: Book, latest: str, month: str) -> str:
    """The last month that has a record. Parameters count only in a book that has nothing else."""
    recorded = book.traits.latest_month(book, month)
    if recorded or latest > book.opened:
        return max(recorded, latest)
    return max([book.opened, *(m for m in book.months_with(ParameterSet.type) if m <= month)])


def draft(query: BookQuery, month: str, kafka: TopicEnds | None = None) -> Report:
    """The checklist. Records nothing."""
    return acts.draft(query, Request(month, kafka=kafka)).report


def close(ledger: Ledger, name: str, request: Request, by: str = "") -> Report:
    return acts.record(ledger, name, request, by)


def recorded_closes(log: Log, position: int) -> list[tuple[int, str, str]]:
    """The position, type and month of each close and request, from the events themselves."""
    return sorted(
        (event["position"], event["type"], event["data"]["month"])
        for event in log.starting_with(OWN_SOURCE, "close:")
        if event["type"] in (CLOSE_REQUESTED, MONTH_CLOSED) and event["position"] <= position
    )


def check_event(refold: Refold, position: int, month: str) -> Step:
    which = f"{refold.log.book}: the close of {month} (event {position})"
    return acts.replay(refold, position, Request, which)


def replay(log: Log, position: int, month: str) -> Report:
    """A closed month's bills, once all that it pins has come out the same from the events."""
    closes = {m: at for at, kind, m in recorded_closes(log, position) if kind == MONTH_CLOSED}
    if months.check(month) not in closes:
        state = f"it is closed through {max(closes)}" if closes else "it has no closed month"
        raise NotFound(f"{month} of {log.book} is not closed; {state}")
    with refolding(log) as refold:
        at, event, _ = check_event(refold, closes[month], month)
        refold.advance(closes[month])
    close = Close(at.entry(event), event["data"])
    printed, root = printed_on(log, close.entry)
    facts = {"issued": True, "root": root, "by": event["by"], "matches": True}
    facts["journal_entries"] = len(close.journal)
    return Report("bill", log.book, printed, month, close.bills, [], names_in(at.book), facts)
