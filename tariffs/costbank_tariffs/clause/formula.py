"""Parsing a formula. The text is only ever read into a tree, and never run."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Final, NamedTuple

from costbank_events.errors import quoted, unknown
from costbank_tariffs.clause import hints, limits
from costbank_tariffs.clause.units import is_percent
from costbank_tariffs.figures import COMPARISONS

NAME: Final = r"[A-Za-z][A-Za-z0-9_]{0,63}"
ANY: Final = 1000
# Each function's least and greatest number of arguments.
FUNCTIONS: Final = {
    **dict.fromkeys(("MIN", "MAX", "SUM", "AVERAGE", "AND", "OR"), (1, ANY)),
    **dict.fromkeys(("ROUND", "ROUNDDOWN", "ROUNDUP", "SHARE"), (2, 2)),
    **dict.fromkeys(("ABS", "NOT", "YTD", "TOTAL"), (1, 1)),
    **dict.fromkeys(("MONTH", "DAYS", "DAYS_IN_YEAR"), (0, 0)),
    "IF": (3, 3),
}
OF_RATES: Final = ("NEW", "IN_FORCE")
"""Functions of language 2."""
OVER_WINDOWS: Final = ("MIN", "MAX", "SUM", "AVERAGE")
# The windows of language 2 over the clause's year, and how many months away each can reach.
YEARS: Final = {
    "year_so_far": (-11, 0),
    "rest_of_year": (1, 11),
    "this_year": (-11, 11),
    "next_year": (1, 23),
    "last_year": (-23, -1),
}

_TOKEN = re.compile(r"\s*([0-9]+\.?[0-9]*|\.[0-9]+|[A-Za-z_][A-Za-z0-9_]*|<>|<=|>=|\S)")
# Signs as a tariff sheet or a word processor writes them. Each keeps its place in the text.
_SIGNS = str.maketrans("−–×·÷", "--**/")
_SPELLED = {"≤": "<=", "≥": ">=", "≠": "<>"}


class FormulaError(Exception):
    def __init__(self, message: str, at: int) -> None:
        super().__init__(message)
        self.at = at


@dataclass(frozen=True, eq=False)
class Number:
    value: Fraction
    unit: str | None = None
    at: int = 0


@dataclass(frozen=True, eq=False)
class Reference:
    """A name in the months from `first` through `last`, counted from the month being computed."""

    name: str
    at: int
    first: int = 0
    last: int = 0
    is_window: bool = False
    year: str = ""
    """One of `YEARS`. `first` and `last` are then the furthest that it can reach."""


@dataclass(frozen=True, eq=False)
class Call:
    """A function, in capitals, or an operator. `a - b` is `+` of `a` and `neg` of `b`."""

    op: str
    args: tuple["Node", ...]
    at: int


Node = Number | Reference | Call


class _Token(NamedTuple):
    text: str
    at: int


def parse(text: str, language: int = 1) -> Node:
    """Raises a `FormulaError` at the first place that cannot be read."""
    found = _TOKEN.finditer(text.translate(_SIGNS))
    tokens = [_Token(_SPELLED.get(each[1], each[1]), each.start(1)) for each in found]
    # As pasted from a spreadsheet.
    tokens = tokens[1:] if tokens and tokens[0].text == "=" else tokens
    if not tokens:
        raise FormulaError("the formula is empty", 0)
    parser = _Parser([*tokens, _Token("", len(text))], text, language)
    node = parser.comparison()
    parser.expect("")
    if height(node) > limits.NESTING:
        raise parser.too_deep()
    return node


def nodes(top: Node) -> Iterator[Node]:
    waiting = [top]
    while waiting:
        yield (node := waiting.pop())
        waiting += reversed(node.args) if isinstance(node, Call) else ()


def height(top: Node) -> int:
    level, levels = [top], 0
    while level:
        level, levels = [arg for n in level if isinstance(n, Call) for arg in n.args], levels + 1
    return levels


class _Parser:
    def __init__(self, tokens: list[_Token], text: str, language: int) -> None:
        self._tokens, self._text, self._language = tokens, text, language
        self._next = 0
        self._depth = 0

    @property
    def _token(self) -> _Token:
        return self._tokens[self._next]

    def _take(self, *texts: str) -> _Token | None:
        if (token := self._token).text not in texts:
            return None
        self._next += 1
        return token

    def expect(self, text: str) -> None:
        if self._token.text != text:
            raise self._unexpected(quoted(text) if text else "an operator such as + or *")
        self._next += bool(text)

    def _unexpected(self, wanted: str) -> FormulaError:
        text, at = self._token
        if not text:
            return FormulaError(f"the formula ends where {wanted} should be", at)
        remedy = hints.FOR_SIGNS.get(text, "")
        if text == "," and self._tokens[self._next + 1].text[:3].isdigit():
            remedy = "write numbers with no thousands separator, and a point for decimals"
        elif text == ")" and not self._depth:
            remedy = "it closes no bracket"
        elif text == "=" and self._tokens[self._next - 1].text == "=":
            remedy = "write one = to compare"
        found = f"{quoted(text)} stands where {wanted} should be"
        return FormulaError(f"{found}: {remedy}" if remedy else found, at)

    def too_deep(self) -> FormulaError:
        message = f"the nesting is past the limit of {limits.NESTING} levels; name a part as a line"
        return FormulaError(message, self._token.at)

    def comparison(self) -> Node:
        self._depth += self._next > 0
        if self._depth > limits.NESTING:
            raise self.too_deep()
        node = self._sum()
        if sign := self._take(*COMPARISONS):
            node = Call(sign.text, (node, self._sum()), sign.at)
            if again := self._take(*COMPARISONS):
                raise FormulaError("write a < b < c as AND(a < b, b < c)", again.at)
        self._depth = max(0, self._depth - 1)
        return node

    def _sum(self) -> Node:
        at, parts = self._token.at, [self._product()]
        while sign := self._take("+", "-"):
            part = self._product()
            parts.append(part if sign.text == "+" else Call("neg", (part,), sign.at))
        return Call("+", tuple(parts), at) if parts[1:] else parts[0]

    def _product(self) -> Node:
        node = self._signed()
        while sign := self._take("*", "/"):
            node = Call(sign.text, (node, self._signed()), sign.at)
        return node

    def _signed(self) -> Node:
        at, is_negative = self._token.at, False
        while sign := self._take("+", "-"):
            is_negative ^= sign.text == "-"
        node = self._value()
        if self._take("%"):
            hundred = Number(Fraction(100))
            node = (
                Number(node.value / 100, "%", at)
                if isinstance(node, Number)
                else Call("/", (node, hundred), at)
            )
        if isinstance(node, Number):
            if (node.value * 10**limits.DECIMALS).denominator > 1:
                raise FormulaError(f"a number has at most {limits.DECIMALS} decimals", at)
            return replace(node, value=-node.value) if is_negative else node
        return Call("neg", (node,), at) if is_negative else node

    def _value(self) -> Node:
        text, at = self._token
        if self._take("("):
            node = self.comparison()
            self.expect(")")
            return node
        if re.fullmatch(r"\.?[0-9][0-9.]*", text):
            return self._number()
        if not re.fullmatch(r"[A-Za-z_]\w*", text, re.ASCII):
            raise self._unexpected("a number or a name")
        self._next += 1
        if self._take("("):
            return self._call(text, at)
        return self._months(text, at) if self._take("[") else Reference(text, at)

    def _number(self) -> Number:
        text, at = self._token
        whole, _, decimals = text.partition(".")
        if len(whole) > limits.WHOLE_DIGITS or len(decimals) > 100:
            raise FormulaError(f"a number is past the limit of {limits.WHOLE_DIGITS} digits", at)
        # MAX(0, x - 100,000) would otherwise be the greatest of three values.
        if re.fullmatch("0[0-9]{2}", whole) and self._tokens[self._next - 1].text == ",":
            raise FormulaError("write numbers with no thousands separator", at)
        self._next += 1
        return Number(Fraction(f"{whole or 0}.{decimals or 0}"), self._unit(), at)

    def _unit(self) -> str | None:
        if self._language < 2 or not (opening := self._take("[")):
            return None
        while self._token.text not in ("]", ""):
            self._next += 1
        unit = self._text[opening.at + 1 : self._token.at].strip()
        self.expect("]")
        if is_percent(unit):
            raise FormulaError("write a percentage as 7.25%", opening.at)
        return unit

    def _call(self, name: str, at: int) -> Call:
        op = name.upper()
        functions = FUNCTIONS | dict.fromkeys(OF_RATES if self._language > 1 else (), (1, 1))
        if op in hints.FOR_FUNCTIONS and op not in functions:
            raise FormulaError(f"unknown function {quoted(name)}: {hints.FOR_FUNCTIONS[op]}", at)
        if op not in functions:
            raise FormulaError(unknown("function", name, functions), at)
        args = []
        if not self._take(")"):
            args.append(self.comparison())
            while self._take(","):
                args.append(self.comparison())
            if not self._take(")"):
                raise self._unexpected("',' or ')'")
        least, most = functions[op]
        if not least <= len(args) <= most:
            wanted = f"{least} to {most:,}" if least < most else least
            usage = {"IF": ": IF(test, then, otherwise)", "ROUND": ": ROUND(x, places)"}.get(op, "")
            raise FormulaError(f"{op} takes {wanted} arguments, not {len(args)}{usage}", at)
        only = args[0] if op == "YTD" and self._language > 1 else None
        if isinstance(only, Reference) and only.first == only.last == 0:
            return Call("SUM", (_over_year(only.name, only.at, "year_so_far"),), at)
        return Call(op, tuple(args), at)

    def _months(self, name: str, at: int) -> Reference:
        if self._language > 1 and (year := self._take(*YEARS)):
            self.expect("]")
            return _over_year(name, at, year.text)
        first = last = self._offset()
        if is_window := bool(self._take(":")):
            last = self._offset()
        if self._token.text in ("+", "-", "*"):
            raise FormulaError(f"a window's ends are whole numbers. {self._years()}", at)
        self.expect("]")
        if first > last:
            raise FormulaError(f"a window runs forwards: write {name}[{last}:{first}]", at)
        return Reference(name, at, first, last, is_window)

    def _years(self) -> str:
        where = "Over the clause's year" if self._language > 1 else "With language = 2"
        return f"{where}, there are {', '.join(f'x[{each}]' for each in YEARS)}"

    def _offset(self) -> int:
        sign = self._take("+", "-")
        text, at = self._token
        if not re.fullmatch("[0-9]+", text):
            error = self._unexpected("a whole number of months, such as -1,")
            raise FormulaError(f"{error}. {self._years()}", at) if text[:1].isalpha() else error
        if len(text) > 9 or int(text) > limits.MONTHS_AWAY:
            message = f"a reference or a window is past the limit of {limits.MONTHS_AWAY} months"
            raise FormulaError(message, at)
        self._next += 1
        return -int(text) if sign and sign.text == "-" else int(text)


def _over_year(name: str, at: int, year: str) -> Reference:
    return Reference(name, at, *YEARS[year], is_window=True, year=year)
