"""What a row's words, format and size suggest. The draft marks each of these as a guess."""

import re
import unicodedata
from collections.abc import Collection, Sequence
from decimal import Decimal
from itertools import count
from typing import Final, NamedTuple

from costbank_tariffs.clause.formula import FUNCTIONS, OF_RATES
from costbank_tariffs.clause.units import DOLLARS, measure_of

_QUANTITY: Final = r"(kwh|mwh|therm|dth|kw|mw)s?\b"
_MONEY: Final = (
    r"\$|\b(dollars?|costs?|amount|revenues?|charges?|expenses?|balance|invoice|refunds?)\b"
)
THOUSANDS: Final = re.compile(
    r"(?i)(?<![-0-9,.])000(?![0-9,])|1,?000'?s\b|\bx ?1,?000\b(?!,)|thousand"
)
_LONGEST_NAME: Final = 40
_SMALL_WORDS: Final = ("a", "and", "at", "for", "in", "of", "or", "per", "the", "to")
LARGER: Final = {"kWh": "MWh", "kW": "MW"}
"""What a thousand of each is."""


class Guess(NamedTuple):
    unit: str
    is_stated: bool = False
    """Whether the workbook itself says so."""


def unit_of(label: str, section: str, number_format: str, values: Collection[Decimal]) -> Guess:
    largest = max(map(abs, values), default=Decimal())
    for words in (label.casefold(), section.casefold()):
        if price := re.search(rf"(cents?|¢|mills?)?\s*(?:/|\bper\s)\s*{_QUANTITY}", words):
            unit = measure_of(f"{price[1] or '$'}/{price[2]}").name
            return Guess(unit or "", largest < 1000)
        if "%" in number_format or "%" in words or "percent" in words:
            return Guess("%" if "%" in number_format and largest <= 1 else "", True)
        is_money = re.search(_MONEY, words) or "$" in re.sub(r"\[\$-[^]]*]", "", number_format)
        if (quantity := re.search(rf"\b{_QUANTITY}", words)) and not is_money and largest >= 10:
            unit = measure_of(quantity[1]).name or ""
            is_larger = THOUSANDS.search(f"{label} {words}")
            return Guess(LARGER.get(unit, unit) if is_larger else unit, True)
        if re.search(r"\bmonths\b", words) and largest <= 240 and all(v == int(v) for v in values):
            return Guess("months")
        if is_money and (largest >= 10 or not largest):
            return Guess("$", "$" in words + number_format)
    if largest >= 100 and re.search(r"(?i)\b(sales|sold|energy|usage|load)\b", label):
        return Guess("kWh" if all(each == each.to_integral() for each in values) else "$")
    return Guess("$" if largest >= 100 else "")


def is_price(guess: Guess, values: Collection[Decimal]) -> bool:
    is_small = any(values) and max(map(abs, values)) < 1
    return "/" in guess.unit or (is_small and not guess.is_stated)


def event_of(unit: str, label: str, section: str, kin: Sequence[str]) -> str:
    """Of a row of typed values. `kin` are the labels of its totals, and of the rest in them."""
    kind, words = measure_of(unit).kind, f"{section} {label}".casefold()
    if re.search(r"forecast|budget|project|estimat|plan(ned)?\b|target", words):
        return "parameter"
    if kind in (measure_of("kWh").kind, measure_of("therms").kind):
        for text in map(str.casefold, (label, *kin, section)):
            if re.search(r"purchas|bought|generat|suppl|receiv|loss|off.system", text):
                return "quantity"
            if re.search(r"sold|sales|billed|retail|deliver|usage|resident|commerc|industr", text):
                return "sales"
        return "quantity"
    if measure_of(unit).fits(DOLLARS):
        is_collected = re.search(r"revenue|collect|billed|recovered", label.casefold())
        return "collection" if is_collected and "off-system" not in words else "cost"
    return "parameter"


def name_for(label: str, taken: set[str]) -> str:
    """A name that is not yet `taken`, which it joins."""
    ascii = unicodedata.normalize("NFKD", label).encode("ascii", "ignore").decode()
    words = re.findall("[a-z0-9]+", re.sub(r"\([^()]*[$/%][^()]*\)", "", ascii).lower())
    if words and words[0].isdigit():
        words = [*words[2:], *words[:2]] if words[2:] else ["row", *words]
    while words[1:] and (len("_".join(words)) > _LONGEST_NAME or words[-1] in _SMALL_WORDS):
        words.pop()
    base = "_".join(words)[:_LONGEST_NAME] or "row"
    is_odd = base.upper() in (*FUNCTIONS, *OF_RATES) or re.match(r"[0-9]|[sk][0-9]+$", base)
    base = f"row_{base}" if is_odd else base
    name = next(n for n in (base if i == 1 else f"{base}_{i}" for i in count(1)) if n not in taken)
    taken.add(name)
    return name
