"""The result of a query: figures, and the position that they reflect."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from fractions import Fraction
from typing import Any, Literal

from costbank_projections.bank_month import BankMonth
from costbank_tariffs.book import Book
from costbank_tariffs.docket import Key
from costbank_tariffs.figures import DOLLARS, About, Place, plain
from costbank_tariffs.records import Line
from costbank_tariffs.registry import tariff_of
from costbank_tariffs.statement import Finding, Statement
from costbank_tariffs.tariff import Tariff

Kind = Literal["balances", "filing", "bill", "rates", "close"]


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

    @classmethod
    def of(cls, kind: Kind, book: Book, statement: Statement, **facts: Any) -> "Report":
        lines, findings = statement.lines(), list(statement.findings)
        report = cls(
            kind, book.name, book.position, statement.month, lines, findings, names_in(book)
        )
        return replace(report, facts=facts).described(tariff_of(book))

    def described(self, tariff: Tariff) -> "Report":
        return replace(self, sums=tariff.sums(self.lines), labels=tariff.labels(self.month))

    @classmethod
    def of_kept(cls, tariff: Tariff, book: Book, kept: BankMonth) -> "Report":
        figures = kept.month, kept.lines, kept.findings
        report = cls("balances", book.name, book.position, *figures, names_in(book))
        return replace(report, sums=kept.sums, labels=tariff.labels(kept.month))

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
        return [dict(zip(names, (*x, x[:3] in sums), strict=True)) for x in self.lines]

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
    """Facts without others' ordered rates or true-ups, or a reason that may name others."""
    if parties is None:
        return facts
    shown = {name: value for name, value in facts.items() if name not in ("reason", "notes")}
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
