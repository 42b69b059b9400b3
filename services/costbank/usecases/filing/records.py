"""Finding filings and orders among the events themselves, and saying where a filing stands."""

from typing import Any

from costbank.usecases.querying.book_query import BookQuery
from costbank.usecases.querying.report import Report, facts_for, printed_on
from costbank_events import months
from costbank_events.errors import NotFound
from costbank_events.models import DOCKET_TYPES, OWN_SOURCE, PartyRegistered, PartyRenamed
from costbank_ledger.log import Log
from costbank_projections.fold import trimmed
from costbank_projections.records import Records
from costbank_tariffs.docket import Docket
from costbank_tariffs.records import Entry
from costbank_tariffs.stored import Filing

_NAMING = (PartyRegistered.type, PartyRenamed.type)


def recorded_docket(log: Log, position: int) -> Docket:
    """A book's filings and orders up to a position, read from events and not from a projection."""
    entries = (
        Entry(event["position"], event["type"], "", trimmed(event)["data"])
        for event in log.starting_with(OWN_SOURCE, "filing:")
        if event["type"] in DOCKET_TYPES and event["position"] <= position
    )
    return Docket(entries, lambda entry: log.at(entry.position)["data"])


def find_filing(docket: Docket, book: str, through: str, revision: int | None = None) -> Filing:
    """One revision of a filing, withdrawn or not; the latest by default."""
    revisions = docket.of_period(months.check(through))
    if not revisions:
        filed = ", ".join(dict.fromkeys(filing.through for filing in docket.filings[-12:]))
        others = f"it has filings through {filed}" if filed else "it has none yet"
        raise NotFound(f"{book} has no filing through {through}; {others}")
    if revision is not None and not 1 <= revision <= len(revisions):
        raise NotFound(f"the filing through {through} has revisions 1 to {len(revisions)}")
    return revisions[-1 if revision is None else revision - 1]


def filed_report(log: Log, report: Report, filing: Filing, docket: Docket) -> Report:
    """A filing's report, with where it stands, and the position and root that it printed."""
    report.position, root = printed_on(log, filing.entry)
    report.facts |= standing_of(filing, docket) | {"root": root}
    return report


def standing_of(filing: Filing, docket: Docket) -> dict[str, Any]:
    """What the filing recorded, and what has become of it since.

    `in_force_from` is as filed. `rates_from` is after any order, and '' if they are not in force.
    """
    names = ("tariff", "rules", "revision", "effective", "in_force_from")
    facts = {name: filing.entry.data[name] for name in names}
    rates, withdrawal = docket.rates_of(filing), docket.withdrawal_of(filing)
    facts |= {
        name: filing.request[name]
        for name in ("reason", "unread", "docket", "notes", "prepared_by")
        if name in filing.request
    }
    facts |= {"status": "filed", "rates_from": rates.start if rates else ""}
    if withdrawal:
        return facts | {"status": "withdrawn", "reason": withdrawal.data["reason"]}
    if rates and (order := rates.order):
        status = "suspended" if order.suspends else "ordered"
        changed = order.entry.data.get("rates", [])
        facts |= {"status": status, "reference": order.reference, "ordered": changed}
    if not facts["rates_from"] and facts["status"] != "suspended":
        facts["status"] = "replaced"
    return facts


def names_at(log: Log, position: int) -> dict[str, str]:
    """Each party's name as it was then, even if that renaming has since been reversed."""
    named = (e for each in _NAMING for e in Records(log, position).entries(each, "", "9999"))
    return {entry.data["party"]: entry.data["name"] for entry in sorted(named)}


def as_recorded(query: BookQuery, through: str, revision: int | None = None) -> Report:
    """A filing's figures as its event holds them, with nothing computed."""
    book = query.book
    filing = find_filing(book.docket, book.name, through, revision)
    names = names_at(query.log, filing.position)
    lines, facts = list(filing.lines.values()), {"by": query.log.recorder(filing.entry.position)}
    report = Report("filing", book.name, 0, through, lines, [], names, facts)
    report = filed_report(query.log, report, filing, book.docket)
    return report.described(query.tariff).only(query.own)


def listed(query: BookQuery) -> dict[str, Any]:
    """Every revision of every filing, and where it stands."""
    docket = query.book.docket
    filings = [
        {
            "through": each.through,
            **printed_on(query.log, each.entry)._asdict(),
            "by": query.log.recorder(each.entry.position),
            **facts_for(query.own, standing_of(each, docket)),
        }
        for each in docket.revisions
    ]
    return {"book": query.book.name, "position": query.position, "filings": filings}
