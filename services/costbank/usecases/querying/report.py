"""The result of a query: figures, and the position that they reflect."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from fractions import Fraction
from typing import Any, Literal, NamedTuple

from costbank_ledger.log import Log
from costbank_projections.bank_month import BankMonth
from costbank_tariffs.book import Book
from costbank_tariffs.figures import DOLLARS, About, Place, plain
from costbank_tariffs.records import Entry, Key, Line
from costbank_tariffs.statement import Finding, Statement
from costbank_tariffs.stored import format_of
from costbank_tariffs.tariff import Tariff

Kind = Literal["balances", "filing", "bill", "rates", "close"]
_OF_ALL = ("reason", "notes", "effect", "shown")


class Witness(NamedTuple):
    """A position and the root of the events through it, to be kept outside the ledger."""

    position: int
    root: str


def printed_on(log: Log, act: Entry) -> Witness:
    """What an act prints: the root through its own event. Before format 3 that was left out."""
    if format_of(act.data) < 3:
        return Witness(act.data["position"], act.data["root"])
    return Witness(act.position, log.root_at(act.position))


@dataclass
class Report:
    kind: Kind
    book: str
    position: int
    month: str
    lines: list[Line]
    findings: list[Finding]
    names: Mapping[str, str]
    """Each party's name, by its id."""
    facts: dict[str, Any] = field(default_factory=dict)
    sums: Collection[Key] = ()
    """The figures that are a group's sum. Adding them to its members' would count twice."""
    labels: Mapping[str, About] = field(default_factory=dict)
    """By a figure's name, how the tariff's own text describes it."""
    authorities: Mapping[Key, dict[str, Any]] = field(default_factory=dict)
    """Of rates: the filing, order or setting that each comes from."""

    @classmethod
    def of(cls, kind: Kind, book: Book, statement: Statement, **facts: Any) -> "Report":
        lines, findings = statement.lines(), list(statement.findings)
        report = cls(
            kind, book.name, book.position, statement.month, lines, findings, names_in(book)
        )
        return replace(report, facts=facts).described(book.traits)

    def described(self, tariff: Tariff) -> "Report":
        return replace(
            self, sums=tariff.sums(self.lines), labels=tariff.presentation.labels(self.month)
        )

    @classmethod
    def of_kept(cls, book: Book, kept: BankMonth) -> "Report":
        figures = kept.month, kept.lines, kept.findings
        report = cls("balances", book.name, book.position, *figures, names_in(book))
        return replace(report, sums=kept.sums, labels=book.traits.presentation.labels(kept.month))

    def where(self, party: str, pool: str) -> "Report":
        """One party's or one pool's figures, and the findings that may bear on them."""
        if not party and not pool:
            return self
        lines = [x for x in self.lines if party in ("", x.party) and pool in ("", x.pool)]
        findings = [
            each
            for each in self.findings
            if (not party or each.place.party in ("", party))
            and (not pool or each.place.pool in ("", pool))
        ]
        return replace(self, lines=lines, findings=findings)

    def figures(self) -> list[dict[str, Any]]:
        names, sums = (*Line._fields, "is_sum"), self.sums
        figures = [dict(zip(names, (*x, x[:3] in sums), strict=True)) for x in self.lines]
        for figure, line in zip(figures, self.lines, strict=True) if self.authorities else ():
            figure |= self.authorities[line.key]
        return figures

    def only(self, parties: Collection[str] | None) -> "Report":
        """Those parties' figures alone; all for None. Findings may speak of anyone, so they go."""
        if parties is None:
            return self
        lines = [line for line in self.lines if line.party in parties]
        names = {party: name for party, name in self.names.items() if party in parties}
        facts = facts_for(parties, self.facts)
        return replace(self, lines=lines, findings=[], names=names, facts=facts)

    def as_json(self) -> dict[str, Any]:
        return {
            "book": self.book,
            "position": self.position,
            "through" if self.kind == "filing" else "month": self.month,
            **self.facts,
            "figures": self.figures(),
            "findings": [finding_json(finding) for finding in self.findings],
        }


def names_in(book: Book) -> dict[str, str]:
    return {party.id: party.name for party in book.parties.values()}


def facts_for(parties: Collection[str] | None, facts: dict[str, Any]) -> dict[str, Any]:
    """Facts without others' ordered rates or true-ups, or what may tell of others."""
    if parties is None:
        return facts
    shown = {name: value for name, value in facts.items() if name not in _OF_ALL}
    for name in facts.keys() & {"ordered", "true_ups"}:
        shown[name] = [each for each in facts[name] if each["party"] in parties]
    return shown


def finding_json(finding: Finding) -> dict[str, Any]:
    return {
        "severity": finding.severity,
        "code": finding.code,
        "party": finding.place.party,
        "pool": finding.place.pool,
        "month": finding.place.month,
        "amount": None if finding.amount is None else plain(finding.amount, DOLLARS),
        "message": finding.message,
    }


def finding_of(json: dict[str, Any]) -> Finding:
    place = Place(json["party"], json["pool"], json["month"])
    amount = json["amount"] and Fraction(json["amount"])
    return Finding(json["severity"], json["code"], json["message"], place, amount)
