"""One month's balances as they are stored: the results of a statement, without their workings."""

from fractions import Fraction
from functools import cached_property
from typing import Any, NamedTuple

import orjson

from costbank_events.remedies import Message, Offer
from costbank_tariffs.book import Book
from costbank_tariffs.figures import Figure, Place
from costbank_tariffs.plausibility import unusual_amounts
from costbank_tariffs.records import Key, Line
from costbank_tariffs.statement import Bank, BankPart, Carried, Finding, Statement
from costbank_tariffs.tariff import Tariff


class BankMove(NamedTuple):
    """One single bank's month. It moved by `deferral` plus `adjustments`, to `balance`."""

    party: str
    pool: str
    figure: str
    symbol: str
    balance: Fraction
    deferral: Fraction
    adjustments: Fraction
    brought_forward: Fraction
    """Of the adjustments, an opening balance."""
    account: str
    liability_account: str
    parts: list[BankPart]
    write_offs: dict[str, Fraction]
    """Of the adjustments, the other `bank.adjusted`, by the account that they name or ''."""

    @classmethod
    def empty(cls, party: str, pool: str, figure: str) -> "BankMove":
        return cls(
            party, pool, figure, "", Fraction(), Fraction(), Fraction(), Fraction(), "", "", [], {}
        )


def _row(bank: Bank) -> tuple[Any, ...]:
    closing, brought, written_off = bank.balance, 0, dict[str, int]()
    for each in bank.adjusted:
        if each.cell.kind == "brought_forward":
            brought += each.cents
        else:
            written_off[each.cell.account] = written_off.get(each.cell.account, 0) + each.cents
    amounts = closing.value, bank.deferral, bank.adjustments, Fraction(brought, 100)
    return (
        *(*closing.place[:2], closing.name, closing.symbol or _label(closing)),
        *(*map(str, amounts), bank.account, bank.liability_account),
        [(*part[:3], str(part.amount)) for part in bank.parts],
        {account: str(Fraction(cents, 100)) for account, cents in written_off.items()},
    )


def _label(figure: Figure) -> str:
    return figure.about.label if figure.about else ""


class BankMonth:
    def __init__(self, month: str, statement: str, carried: str) -> None:
        """`statement` and `carried` are JSON, which is parsed only as far as it is used."""
        self.month = month
        self.row = (month, statement, carried)

    @classmethod
    def of(cls, tariff: Tariff, book: Book, statement: Statement) -> "BankMonth":
        lines, month = statement.lines(), statement.month
        sums = tariff.sums(lines)
        # Only earlier months are looked at, so that no later event changes this one's findings.
        findings = [*statement.findings, *unusual_amounts(book, [month], look_ahead=False)]
        results = {
            "lines": [(*line, line.key in sums) for line in lines],
            "findings": [
                (
                    *each[:2],
                    _parts(each.message),
                    *each.place,
                    None if each.amount is None else str(each.amount),
                )
                for each in findings
            ],
            "banks": list(map(_row, statement.banks)),
        }
        carried = [
            (key, *each.place, each.name, str(each.value), each.note)
            for key, each in statement.carried.items()
        ]
        return cls(month, orjson.dumps(results).decode(), orjson.dumps(carried).decode())

    @cached_property
    def _results(self) -> dict[str, list[Any]]:
        results: dict[str, list[Any]] = orjson.loads(self.row[1])
        return results

    @property
    def lines(self) -> list[Line]:
        return [Line._make(each[:-1]) for each in self._results["lines"]]

    @property
    def sums(self) -> set[Key]:
        return {tuple(each[:3]) for each in self._results["lines"] if each[-1]}

    @property
    def findings(self) -> list[Finding]:
        return [
            Finding(severity, code, _message(parts), Place(*place), amount and Fraction(amount))
            for severity, code, parts, *place, amount in self._results["findings"]
        ]

    @property
    def banks(self) -> list[BankMove]:
        return [
            BankMove._make(
                [
                    *b[:4],
                    *map(Fraction, b[4:8]),
                    *b[8:10],
                    [BankPart._make([*p[:3], Fraction(p[3])]) for p in b[10]],
                    {account: Fraction(amount) for account, amount in b[11].items()},
                ]
            )
            for b in self._results["banks"]
        ]

    @property
    def carried(self) -> Carried:
        return {
            tuple(key): Figure(Place(*place), name, Fraction(value), note=note)
            for key, *place, name, value, note in orjson.loads(self.row[2])
        }


def _parts(message: str) -> list[Any]:
    return [each if isinstance(each, str) else list(each) for each in Message(message).parts]


def _message(parts: list[Any]) -> Message:
    return Message(*(each if isinstance(each, str) else Offer(*each) for each in parts))
