"""The result of a query: figures, and the position that they reflect."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Literal

from costbank_tariffs.book import Book
from costbank_tariffs.figures import DOLLARS, plain
from costbank_tariffs.records import Line
from costbank_tariffs.statement import Finding, Statement

Kind = Literal["balances", "filing", "bill", "rates"]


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

    @classmethod
    def of(cls, kind: Kind, book: Book, statement: Statement, **facts: Any) -> "Report":
        names = {party.id: party.name for party in book.parties.values()}
        lines, findings = statement.lines(), list(statement.findings)
        return cls(kind, book.name, book.position, statement.month, lines, findings, names, facts)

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
            "figures": [line._asdict() for line in self.lines],
            "findings": [finding_json(finding) for finding in self.findings],
        }


def facts_for(parties: Collection[str] | None, facts: dict[str, Any]) -> dict[str, Any]:
    """A filing's facts without others' ordered rates, or a reason that may name others."""
    if parties is None:
        return facts
    shown = {name: value for name, value in facts.items() if name != "reason"}
    if "ordered" in facts:
        shown["ordered"] = [rate for rate in facts["ordered"] if rate["party"] in parties]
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
