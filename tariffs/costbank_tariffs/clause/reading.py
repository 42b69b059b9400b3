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
from costbank_tariffs.clause.checking import check_names, check_results
from costbank_tariffs.clause.formula import Call, FormulaError, Reference
from costbank_tariffs.clause.language_1 import warn_of_traps
from costbank_tariffs.clause.model import Clause, Item, Kind, Mistake, Path
from costbank_tariffs.clause.source_lines import SourceLines
from costbank_tariffs.clause.unit_checking import check_units
from costbank_tariffs.clause.units import is_percent

_DESCRIBING = ("per", "label", "unit", "decimals", "cite", "account")
# For each kind of item, the keys that it needs and those that it may have.
_KEYS: Final[dict[Kind, tuple[tuple[str, ...], tuple[str, ...]]]] = {
    "input": (("event",), (*_DESCRIBING, "otherwise")),
    "line": (("formula",), (*_DESCRIBING, "before_opening")),
    "bank": ((), (*_DESCRIBING, "adds", "subtracts", "liability_account")),
    "rate": (("formula",), _DESCRIBING),
    "check": (("when", "message"), ("per", "label", "cite", "severity")),
}
_IN_LANGUAGE_2: Final = {"input": ("min", "max"), "rate": ("min", "max", "lasts", "until")}
_FILTERS: Final = {
    "cost": ("pool", "accounts", "resources", "kinds"),
    "quantity": ("pool", "accounts", "resources", "kinds"),
    "sales": ("pool", "kinds"),
    "collection": ("pool", "component"),
    "demand": (),
    "parameter": ("monthly", "lasts"),
}
_KINDS: Final = {
    **dict.fromkeys(("cost", "quantity"), (("actual", "correction"), ("pro_forma",))),
    "sales": (("actual",), ("estimate", "pro_forma")),
}
_NEWER_VALUES: Final = (("per", "resource"), ("event", "quantity"))
_UNITS: Final = {"sales": "kWh", "quantity": "kWh", "demand": "kW"}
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
        self._keys((), document, ["title"], ["language", "year_starts", "filing", "bill", *tables])
        clause = self.clause
        clause.title = self._text_at(("title",), document) or ""
        clause.language = self._whole(("language",), document, 1, limits.LANGUAGE) or 1
        clause.year_starts = self._whole(("year_starts",), document, 1, 12) or 1
        for kind in _KEYS:
            for name, table in (self._table((f"{kind}s",), document) or {}).items():
                self._item(kind, name, table)
        self._filing(document)
        if (bill := self._table(("bill",), document)) is not None:
            self._keys(("bill",), bill, ["lines"], [])
            clause.bill = self._list(("bill", "lines"), bill) or []
        check_names(clause, self.say, is_whole=self._is_sound)
        if self._is_sound:
            (check_units if clause.language > 1 else warn_of_traps)(clause, self.say)
        if self._is_sound:
            check_results(clause, self.say)

    @property
    def _is_sound(self) -> bool:
        return all(each.is_warning for each in self.mistakes)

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
            node = formula.parse(text, self.clause.language)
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
        path, item = (f"{kind}s", name), Item(kind, name, self.clause.language)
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
        newer = _IN_LANGUAGE_2.get(kind, ())
        self._keys(path, given, needed, (*more, *newer, *(filters if kind == "input" else ())))
        per = self._choice((*path, "per"), given, ["party", "resource"])
        item.per = per or "party" * bool(given.get("per"))
        for key, value in given.items() if item.language < 2 else ():
            if key in (*newer, "lasts") or (key, value) in _NEWER_VALUES:
                self.say((*path, key), "this needs language = 2 at the top of the text")
        for key in ("label", "cite", "account", "liability_account", "message"):
            setattr(item, key, self._text_at((*path, key), given) or "")
        unit = self._text_at((*path, "unit"), given)
        item.unit_name = _UNITS.get(item.event, "$") if unit is None else unit
        item.states_unit = unit is not None or item.language < 2 or kind not in ("line", "rate")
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
        item.before_opening = self._number((*path, "before_opening"), given)
        if newer:
            self._limits(item, path, given)
        if "until" in given and "until" in newer:
            self._until(item, path, given)

    def _number(self, path: Path, given: dict[str, Any]) -> Fraction | None:
        if (node := self._formula(path, given)[1]) is None:
            return None
        if not isinstance(node, formula.Number):
            self.say(path, "must be a number")
        return node.value if isinstance(node, formula.Number) else Fraction()

    def _limits(self, item: Item, path: Path, given: dict[str, Any]) -> None:
        item.least, item.most = (self._number((*path, key), given) for key in ("min", "max"))
        if item.least is not None and item.most is not None and item.least > item.most:
            self.say((*path, "min"), "must not be above max")
        if item.language > 1 and is_percent(item.unit_name):
            # So that 7.25, typed for 7.25%, is refused.
            item.least = Fraction(-1) if item.least is None else item.least
            item.most = Fraction(1) if item.most is None else item.most
            for key in ("min", "max"):
                if type(given.get(key)) in (int, Decimal) and abs(given[key]) > 1:
                    self.say((*path, key), f'write a percentage with its sign: "{given[key]}%"')

        def fits(value: Any) -> bool:
            return value == "year" or (type(value) is int and 1 <= value <= limits.MONTHS_AWAY)

        what = f'"year", or a number of months from 1 to {limits.MONTHS_AWAY}'
        item.lasts = self._get((*path, "lasts"), given, fits, what)
        if self._get((*path, "monthly"), given, lambda v: type(v) is bool, "true or false"):
            if item.lasts:
                self.say((*path, "lasts"), "give monthly or lasts, and not both")
            item.lasts = 1

    def _until(self, rate: Item, path: Path, given: dict[str, Any]) -> None:
        """A line carries the condition on from month to month, until the rate is set anew."""
        written, rate.until = self._formula((*path, "until"), given)
        if rate.ended in self.clause.items:
            self.say((*path, "until"), f"it needs the name {rate.ended} for a line of its own")
        elif rate.until:
            was = Reference(rate.ended, 0, -1, -1)
            is_same = Call("NOT", (Call("STARTS", (Reference(rate.name, 0),), 0),), 0)
            is_met = Call("OR", (rate.until,), 0)
            tree = Call("IF", (Call("AND", (was, is_same), 0), was, is_met), 0)
            line = Item("line", rate.ended, rate.language, rate.per, unit_name="", formula=tree)
            line.label, line.written = f"1 once {rate.label or rate.name} has ended", written
            line.before_opening, line.written_at = Fraction(), (*path, "until")
            self.clause.items[line.name] = line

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
        usual, others = _KINDS.get(item.event, ((), ()))
        item.kinds = self._list((*path, "kinds"), given) or list(usual)
        for kind in (each for each in item.kinds if usual and each not in (*usual, *others)):
            self.say((*path, "kinds"), unknown("kind", kind, (*usual, *others)))
