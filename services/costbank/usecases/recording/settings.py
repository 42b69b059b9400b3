"""A setting that would displace an ordered rate is stored, and waits for a filer to confirm it."""

from collections.abc import Iterator, Mapping
from typing import Any, Final

from costbank.usecases.recording import actor
from costbank_events.models import APPROVAL_SET, HELD_SETTING, OWN_SOURCE, ParameterSet
from costbank_events.remedies import Remedy
from costbank_ledger.ledger import Ledger
from costbank_ledger.log import Log
from costbank_tariffs.book import Book
from costbank_tariffs.figures import dollars, total
from costbank_tariffs.records import Entry
from costbank_tariffs.statement import Finding
from costbank_tariffs.stored import Filing

CONFIRMATION: Final = "confirmation:"
"""With a held setting's position, the id of the setting by which a filer confirms it."""


def needs_two_people(book: Book) -> bool:
    return any(each.data["people"] == 2 for each in book.entries(APPROVAL_SET)[-1:])


def sets_rate_of(book: Book, filing: Filing, setting: Mapping[str, Any]) -> bool:
    """Whether a setting is of one of a filing's rates. One that names no party is for them all."""
    party, pool, name = setting.get("party", ""), setting.get("pool", ""), setting["name"]
    return name in book.traits.orderable and any(
        key[1:] == (pool, name) and party in ("", key[0]) for key in filing.lines
    )


def must_wait(ledger: Ledger, book: Book, setting: Mapping[str, Any], by: str) -> bool:
    if not book.docket.orders or setting["name"] not in book.traits.orderable:
        return False
    if actor.is_filer(ledger, by) and not needs_two_people(book):
        return False
    return _displaces_an_order(book, setting)


def _displaces_an_order(book: Book, setting: Mapping[str, Any]) -> bool:
    month = setting["month"]
    for rates in reversed(book.docket.rates):
        is_started = "" < rates.start <= month
        # An order that suspends or delays rates keeps the old ones in force meanwhile.
        is_due = is_started or rates.filing.effective <= month
        if is_due and sets_rate_of(book, rates.filing, setting) and (rates.order or is_started):
            return bool(rates.order)
    return False


def waiting(log: Log, book: Book) -> list[Entry]:
    """The held settings that are neither confirmed nor reversed."""

    def is_confirmed(entry: Entry) -> bool:
        found = log.find(OWN_SOURCE, f"{CONFIRMATION}{entry.position}")
        return bool(found and found["position"] <= book.position)

    return [each for each in book.entries(HELD_SETTING) if not is_confirmed(each)]


def about_waiting(log: Log, book: Book, through: str = "9999", after: int = 0) -> Iterator[Finding]:
    for entry in waiting(log, book):
        position, _, month, data = entry
        if month <= through and position > after:
            message = (
                f"{data['name']} of {data['value']} (event {position}) would displace an ordered "
                "rate, so it counts only once a filer confirms it"
            ) + Remedy.CONFIRM(book=book.name, position=position)
            yield Finding("warning", "setting_waits", message, entry.place)


def about_rates_displaced(book: Book, span: list[str], after: int) -> Iterator[Finding]:
    """The new settings, in these months, that replace an ordered rate or reprice closed months."""
    for entry in book.source.entries(ParameterSet.type, span[0], span[-1]):
        position, _, month, data = entry
        if position <= after or data["name"] not in book.traits.orderable:
            continue
        effects = ["takes the place of an ordered rate"] * _displaces_an_order(book, data)
        if month <= book.closed and (true_up := total(book.closes.pending.on_bills).value):
            effects.append(
                f"reprices closed months: the bills for {book.first_open} now have a true-up of "
                + dollars(true_up)
            )
        if effects:
            message = f"{data['name']} of {data['value']} {', and '.join(effects)}. If it is a "
            message += "mistake: " + Remedy.REVERSE(book=book.name, position=position)
            yield Finding("warning", "stipulated_rate", message, entry.place)
