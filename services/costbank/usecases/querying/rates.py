"""The rates in force in a month, each with the filing, order or setting behind it."""

from typing import Any

from costbank.usecases.querying.report import Report
from costbank.usecases.recording import settings
from costbank_events.models import ParameterSet
from costbank_ledger.log import Log
from costbank_tariffs.book import Book
from costbank_tariffs.figures import Figure, walk
from costbank_tariffs.statement import Statement


def rates_report(log: Log, book: Book, month: str, **facts: Any) -> Report:
    rates = book.traits.rates_in_force(book, month)
    report = Report.of("rates", book, Statement(month, rates), **facts)
    report.authorities = {(*each.place[:2], each.name): _authority(book, each) for each in rates}
    report.findings += settings.about_waiting(log, book, month)
    return report


def _authority(book: Book, rate: Figure) -> dict[str, Any]:
    """A rate that rests on a setting and on a filing too is the setting's."""
    entries = sorted(entry for figure in walk([rate]) for entry in figure.entries)
    if set_by := [each for each in entries if each.type == ParameterSet.type]:
        setting = f"{set_by[-1].data['name']} set from {set_by[-1].month}"
        return {"authority": "setting", "event": set_by[-1].position, "reference": setting}
    positions = {each.position for each in entries}
    for filing, order, _ in reversed(book.docket.rates):
        if order and positions & {filing.entry.position, order.entry.position}:
            return {
                "authority": "order",
                "event": order.entry.position,
                "reference": order.reference,
            }
        if filing.entry.position in positions:
            reference = f"through {filing.through}, revision {filing.revision}"
            return {"authority": "filing", "event": filing.entry.position, "reference": reference}
    return {"authority": "none", "event": None, "reference": "none is in force yet"}
