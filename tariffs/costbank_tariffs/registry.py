"""Every version of every tariff. An old version stays here for as long as its filings exist."""

from typing import Final

from costbank_events.errors import NotInTariff, Refusal, unknown
from costbank_tariffs.aepco import Aepco, AepcoRules1, AepcoRules2
from costbank_tariffs.azisa import AzIsa, AzIsaRules1, AzIsaRules2
from costbank_tariffs.book import Book
from costbank_tariffs.clause import ClauseRules1, ClauseTariff
from costbank_tariffs.empire import Empire, EmpireRules1, EmpireRules2
from costbank_tariffs.srp import Srp, SrpRules1, SrpRules2
from costbank_tariffs.tariff import Tariff

TARIFFS: Final[list[Tariff]] = [
    *(Aepco(), Empire(), AzIsa(), Srp(), ClauseTariff()),
    *(AepcoRules2(), EmpireRules2(), AzIsaRules2(), SrpRules2(), ClauseRules1()),
    *(AepcoRules1(), EmpireRules1(), AzIsaRules1(), SrpRules1()),
]


def tariff_named(name: str, rules: int | None = None) -> Tariff:
    """A tariff at one version of its rules, or at the newest."""
    versions = {tariff.rules: tariff for tariff in TARIFFS if tariff.name == name}
    if not versions:
        known = {tariff.name for tariff in TARIFFS}
        raise NotInTariff(unknown("tariff", name, known), field="tariff")
    if rules is not None and rules not in versions:
        raise Refusal(f"this costbank does not have version {rules} of {name}: upgrade")
    return versions[rules or max(versions)]


def tariff_of(book: Book, rules: int | None = None) -> Tariff:
    """A book's tariff, at one version of its rules or at the newest."""
    return tariff_named(book.tariff, rules).for_book(book)


def under_rules(book: Book, rules: int) -> Book:
    """A book as one version of its tariff's rules reads it."""
    return book.under(tariff_of(book, rules))
