"""A month's end as one step: the filing that is due, if one is, and then the close."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from costbank.usecases.filing import acts, closing, filings
from costbank.usecases.filing.acts import Act
from costbank.usecases.querying.accounts import chosen
from costbank.usecases.querying.book_query import BookQuery
from costbank.usecases.querying.report import Report
from costbank_events.errors import Refusal
from costbank_tariffs.book import Book


class Drafted(NamedTuple):
    act: Act
    report: Report | None
    refusal: Refusal | None = None

    @property
    def shown(self) -> str:
        """The digest of its figures, or '' if it cannot be made."""
        is_ready = self.report and self.report.facts.get("ready", True)
        return str(self.report.facts["shown"]) if self.report and is_ready else ""


def due(book: Book, month: str) -> list[Act]:
    """The filing is first, since its rates may price a month that is to be closed."""
    tariff, found = book.traits, list[Act]()
    through = tariff.next_period(book)
    # A book may start to file in any period, and its first filing answers for all before.
    through = month if not book.filings and tariff.schedule(month).ends_period else through
    if tariff.headline and tariff.files_every_period and through <= month:
        found.append(filings.Request(through))
    return [*found, closing.Request(month, chosen())] if month > book.closed else found


def drafts(query: BookQuery, asked: Sequence[Act]) -> list[Drafted]:
    """Each as it would be after those before it."""
    drafted = []
    for act in asked:
        try:
            report, steps = acts.draft(query, replace(act, shown=""))
        except Refusal as refusal:
            drafted.append(Drafted(act, None, refusal))
            continue
        drafted.append(Drafted(act, report))
        if steps:
            query = query.of_book(steps[-1].before.plus(steps[-1].event).book)
    return drafted
