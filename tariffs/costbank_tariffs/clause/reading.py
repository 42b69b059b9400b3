"""Reading a clause's text, and saying all that is wrong with it at once."""

import re
import tomllib
from collections.abc import Callable, Collection
from decimal import Decimal
from fractions import Fraction
from functools import lru_cache
from typing import Any, Final

from costbank_events.errors import quoted, unknown
from costbank_tariffs.clause import formula, limits
from costbank_tariffs.clause.checking import check_names
from costbank_tariffs.clause.formula import Call, FormulaError, Reference
from costbank_tariffs.clause.model import Clause, Item, Kind, Mistake, Path
from costbank_tariffs.clause.source_lines import SourceLines

_DESCRIBING = ("per", "label", "unit", "decimals", "cite", "account")
# For each kind of item, the keys that it needs and those that it may have.
_KEYS: Final[dict[Kind, tuple[tuple[str, ...], tuple[str, ...]]]] = {
    "input": (("event",), (*_DESCRIBING, "otherwise")),
    "line": (("formula",), (*_DESCRIBING, "before_opening")),
    "bank": ((), (*_DESCRIBING, "adds", "subtracts", "liability_account")),
    "rate": (("formula",), _DESCRIBING),
    "check": (("when", "message"), ("per", "label", "cite", "severity")),
}
_FILTERS: Final = {
    "cost": ("pool", "accounts", "resources", "kinds"),
    "sales": ("pool", "kinds"),
    "collection": ("pool", "component"),
    "demand": (),
    "parameter": ("monthly",),
}
_KINDS: Final = {
    "cost": (("actual", "correction"), ("pro_forma",)),
    "sales": (("actual",), ("estimate", "pro_forma")),
}
_CURLY = str.maketrans("“”„‘’", '"""\'\'')  # noqa: RUF001


@lru_cache(maxsize=32)
def read(text: str) -> tuple[Clause, list[Mistake]]:
    """The clause can be used only if every mistake is a mere warning."""
    reader = _Reader(text.removeprefix("\ufeff").replace("\r\n", "\n"))
    reader.read()
    return reader.clause, sorted(dict.fromkeys(reader.mistakes), key=lambda each: each.line)


class _Reader:
    def __init__(self, text: str) -> None:
        self.clause = Clause()
        self.mistakes: list[Mistake] = []
        self._text = text
        self._lines = SourceLines("")

    def say(self, path: Path, message: str, before: str = "", *, is_warning: bool = False) -> None:
        where = ".".join(path)
        line = self._lines.of(path, before)
        self.mistakes.append(Mistake(line, f"{where}: {message}" if where else message, is_warning))

    def read(self) -> None:
        if (size := len(self._text.encode())) > limits.TEXT_BYTES:
            self.say((), f"the size is {size:,} bytes, past the limit of {limits.TEXT_BYTES:,}")
            return
        if (document := self._document(self._text)) is None:
            return
        self._lines = SourceLines(self._text)
        tables = [f"{kind}s" for kind in _KEYS]
        self._keys((), document, ["title"], ["year_starts", "filing", "bill", *tables])
        clause = self.clause
        clause.title = self._text_at(("title",), document) or ""
        clause.year_starts = self._whole(("year_starts",), document, 1, 12) or 1
        for kind in _KEYS:
            for name, table in (self._table((f"{kind}s",), document) or {}).items():
                self._item(kind, name, table)
        self._filing(document)
        if (bill := self._table(("bill",), document)) is not None:
            self._keys(("bill",), bill, ["lines"], [])
            clause.bill = self._list(("bill", "lines"), bill) or []
        check_names(clause, self.say, is_whole=all(each.is_warning for each in self.mistakes))

    def _document(self, text: str) -> dict[str, Any] | None:
        try:
            return tomllib.loads(text, parse_float=Decimal)
        except (RecursionError, ArithmeticError):
            self.say((), f"the nesting or a number is past the limit of {limits.NESTING}")
            return None
        except ValueError as error:
            place = re.search(r" \(at line (\d+), column \d+\)| \(at end", str(error))
            cause = str(error)[: place.start() if place else 100]
            lines = text.split("\n")
            number = int(place[1]) if place and place[1] else len(lines)
        line = lines[number - 1]
        if (straight := line.translate(_CURLY)) != line and len(self.mistakes) < 100:
            message = 'curly quotation marks cannot enclose a text; type straight ones, as in "a"'
            self.mistakes.append(Mistake(number, message))
            # With that put right, the rest of the file can be checked too.
            self._text = "\n".join([*lines[: number - 1], straight, *lines[number:]])
            return self._document(self._text)
        remedy = ""
        if re.match(r"Cannot (overwrite|declare)|Duplicate", cause):
            remedy = "; each name and key may be given only once"
        elif re.match(r"""[^=]*=\s*[^\s"'\[{]""", line):
            remedy = '; put a text or a formula in quotation marks, as in formula = "a + b"'
        self.mistakes.append(Mistake(number, f"this is not TOML: {cause}{remedy}"))
        return None

    # Values, each None if it is absent or wrong

    def _keys(
        self, path: Path, table: dict[str, Any], needed: Collection[str], more: Collection[str]
    ) -> None:
        for key in table:
            if key not in (*needed, *more):
                self.say((*path, key), unknown("key", key, [*needed, *more]))
        for key in needed:
            if key not in table:
                self.say(path, f"{key} is required")

    def _get(self, path: Path, table: dict[str, Any], fits: Callable[[Any], Any], what: str) -> Any:
        value = table.get(path[-1])
        if value is None or fits(value):
            return value
        self.say(path, f"must be {what}, not {quoted(value)}")
        return None

    def _table(self, path: Path, table: dict[str, Any]) -> dict[str, Any] | None:
        found: dict[str, Any] | None = self._get(path, table, lambda v: type(v) is dict, "a table")
        return found

    def _text_at(self, path: Path, table: dict[str, Any]) -> str | None:
        text: str | None = self._get(
            path, table, lambda v: type(v) is str, "text in quotation marks"
        )
        return text and " ".join(text.split())

    def _whole(self, path: Path, table: dict[str, Any], least: int, most: int) -> int | None:
        what = f"a whole number from {least} to {most}"
        number: int | None = self._get(
            path, table, lambda v: type(v) is int and least <= v <= most, what
        )
        return number

    def _choice(self, path: Path, table: dict[str, Any], choices: Collection[str]) -> Any:
        text = self._text_at(path, table)
        if text is None or text in choices:
            return text
        self.say(path, f"{unknown('value', text, choices)}. It may be {', '.join(choices)}")
        return None

    def _list(self, path: Path, table: dict[str, Any]) -> list[str] | None:
        def fits(value: Any) -> bool:
            return type(value) is list and all(type(each) in (str, int) for each in value)

        found = self._get(path, table, fits, 'a list, such as ["a", "b"]')
        listed = found and [str(each) for each in found]
        for twice in {each for each in listed or () if listed.count(each) > 1}:
            self.say(path, f"{quoted(twice)} is listed twice")
        return listed

    def _formula(self, path: Path, table: dict[str, Any]) -> tuple[str, formula.Node | None]:
        def fits(value: Any) -> bool:
            is_plain = type(value) is Decimal and value.is_finite() and abs(value.adjusted()) < 50
            return is_plain or type(value) in (str, int)

        value = self._get(path, table, fits, "a formula in quotation marks")
        if value is None:
            return "", None
        text = f"{value:f}" if type(value) is Decimal else str(value)
        try:
            node = formula.parse(text)
        except FormulaError as error:
            self.say(path, str(error), text[: error.at + 1] or " ")
            return text, None
        if odd := re.search(r"(?<![\w.\[])[1-9][0-9]{0,2},[0-9]{3}\b", text):
            message = f"{odd[0]} is read as two numbers. If it is one, leave out the comma"
            self.say(path, message, text[: odd.end()], is_warning=True)
        return text, node

    # Tables

    def _filing(self, document: dict[str, Any]) -> None:
        clause, table = self.clause, self._table(("filing",), document)
        if table is None:
            if clause.of("rate") and "filing" not in document:
                self.say(
                    ("rates",), "a clause with rates needs [filing], with at least `effective`"
                )
            return
        self._keys(("filing",), table, ["effective"], ["through", "due"])
        clause.effective = self._whole(("filing", "effective"), table, 1, 36) or 1
        clause.due = self._whole(("filing", "due"), table, 0, 36)

        def fits(value: Any) -> bool:
            is_list = type(value) is list and len(value) > 0
            return is_list and all(type(each) is int and 1 <= each <= 12 for each in value)

        through = self._get(("filing", "through"), table, fits, "a list of months, such as [6, 12]")
        clause.through = sorted(set(through or clause.through))

    def _item(self, kind: Kind, name: str, given: Any) -> None:
        path, item = (f"{kind}s", name), Item(kind, name)
        if not re.fullmatch(formula.NAME, name):
            self.say(path, "a name is a letter and then up to 63 letters, digits and underscores")
        if kind == "check":
            self.clause.checks.append(item)
        elif (earlier := self.clause.items.setdefault(name, item)) is not item:
            self.say(path, f"{name} is already the name of one of the {earlier.kind}s")
        if type(given) is not dict:
            first = (*_KEYS[kind][0], "adds")[0]
            self.say(path, f'must be a table, such as {name} = {{ {first} = "..." }}')
            return
        if kind == "input":
            item.event = self._choice((*path, "event"), given, _FILTERS) or ""
        filters = _FILTERS.get(item.event, [key for keys in _FILTERS.values() for key in keys])
        needed, more = _KEYS[kind]
        self._keys(path, given, needed, (*more, *(filters if kind == "input" else ())))
        item.per_party = bool(self._choice((*path, "per"), given, ["party"]) or given.get("per"))
        for key in ("label", "cite", "account", "liability_account", "message"):
            setattr(item, key, self._text_at((*path, key), given) or "")
        unit = self._text_at((*path, "unit"), given)
        item.unit_name = (
            {"sales": "kWh", "demand": "kW"}.get(item.event, "$") if unit is None else unit
        )
        item.decimals = self._whole((*path, "decimals"), given, 0, limits.DECIMALS)
        item.severity = (
            self._choice((*path, "severity"), given, ("serious", "warning", "note")) or "warning"
        )
        if kind == "bank":
            self._bank(item, path, given)
        else:
            item.written, item.formula = self._formula(item.path, given)
        if kind == "input":
            self._filters(item, path, given)
        if start := self._formula((*path, "before_opening"), given)[1]:
            item.before_opening = start.value if isinstance(start, formula.Number) else Fraction()
            if not isinstance(start, formula.Number):
                self.say((*path, "before_opening"), "must be a number")

    def _bank(self, item: Item, path: Path, given: dict[str, Any]) -> None:
        item.adds, item.subtracts = (
            self._list((*path, k), given) or [] for k in ("adds", "subtracts")
        )
        taken = (Call("neg", (Reference(name, 0),), 0) for name in item.subtracts)
        item.formula = Call("+", (*(Reference(name, 0) for name in item.adds), *taken), 0)
        parts = [*(f" + {name}" for name in item.adds), *(f" - {name}" for name in item.subtracts)]
        item.written = f"{item.name}[-1]{''.join(parts)} + adjustments"

    def _filters(self, item: Item, path: Path, given: dict[str, Any]) -> None:
        item.pool, item.component = (
            self._text_at((*path, k), given) for k in ("pool", "component")
        )
        for key, value in (("pool", item.pool), ("component", item.component)):
            if value and not re.fullmatch(r"[A-Za-z0-9][\w.-]{0,63}", value, re.ASCII):
                self.say((*path, key), "an event's may have only letters, digits, '_', '.' and '-'")
        item.accounts, item.resources = (
            self._list((*path, k), given) for k in ("accounts", "resources")
        )
        item.monthly = bool(
            self._get((*path, "monthly"), given, lambda v: type(v) is bool, "true or false")
        )
        usual, others = _KINDS.get(item.event, ((), ()))
        item.kinds = self._list((*path, "kinds"), given) or list(usual)
        for kind in (each for each in item.kinds if usual and each not in (*usual, *others)):
            self.say((*path, "kinds"), unknown("kind", kind, (*usual, *others)))
