"""Numbers as accountants and their software write them."""

import re
from decimal import Decimal
from typing import Final, NamedTuple

from costbank.files.formats.grid import Cell, Number
from costbank_events.errors import Refusal, quoted

MARKS: Final = {"point": ".", "comma": ","}

_CURRENCY = re.compile(r"US\$|USD|EUR|GBP|[$€£¥]", re.IGNORECASE)
_SIDE = re.compile(r"^(CR|DR|DB)\.? ?|(?<![A-Z])(CREDIT|DEBIT|CR|DR|DB|C|D)\.?$", re.IGNORECASE)
_PLAIN = re.compile(r"(-?)([0-9]{1,40}(?:\.[0-9]{1,2})?)")
_TIDY = str.maketrans("−–—‒‐‑－’\u00a0\u202f\u2009\u2007", "-------'    ")  # noqa: RUF001


class Written(NamedTuple):
    """A number as it was written, before its decimal mark is decided."""

    values: dict[str, Decimal]
    """Its value under each decimal mark with which it is well formed."""
    side: str = ""
    """`credit` or `debit`, if it says so in letters."""
    is_dash: bool = False
    currency: str = ""


def _digits(text: str, mark: str) -> str | None:
    """The digits with a point, if `text` is well formed with this decimal mark."""
    whole, has_mark, fraction = text.partition(mark)
    if has_mark and not re.fullmatch("[0-9]+", fraction):
        return None
    grouped = re.fullmatch(r"[1-9][0-9]{0,2}([ ',.])[0-9]{3}(\1[0-9]{3})*", whole)
    if not (grouped or re.fullmatch("[0-9]+", whole) or (has_mark and not whole)):
        return None
    return (re.sub("[^0-9]", "", whole) or "0") + (f".{fraction}" if has_mark else "")


def read_number(text: str, *, percent: bool = False) -> Written:
    """Raises a `Refusal` unless every character is accounted for."""
    if plain := _PLAIN.fullmatch(text):
        number = Decimal(text)
        return Written({"point": number} if "." in plain[2] else dict.fromkeys(MARKS, number))
    malformed = Refusal(f"{quoted(text)} is not a number")
    if len(text) > 64:
        raise malformed
    rest = text.translate(_TIDY).removeprefix("'").strip()
    if re.fullmatch(r"-?[0-9]([.,][0-9]+)?[eE][-+]?[0-9]{1,2}", rest):
        number = Decimal(rest.replace(",", "."))
        if int(number.as_tuple().exponent) > -2:
            raise Refusal(f"{quoted(text)} may have lost digits; write numbers out in full")
        return Written(dict.fromkeys(MARKS, number))

    side = ""
    if letters := _SIDE.search(_CURRENCY.sub(lambda found: " " * len(found[0]), rest).rstrip()):
        side = "credit" if letters[0][0] in "Cc" else "debit"
        rest = rest[: letters.start()] + rest[letters.end() :]
    parts = re.fullmatch(r"([^0-9.,]*)([0-9.,](?:[0-9.,' ]*[0-9])?)?([^0-9.,]*)", rest.strip())
    if not parts:
        raise malformed
    before, digits, after = parts.groups()
    currencies = _CURRENCY.findall(before) + _CURRENCY.findall(after)
    signs = "|".join(_CURRENCY.sub("", part).replace(" ", "") for part in (before, after))
    is_percent = percent and "%" in signs.partition("|")[2] and not currencies
    signs = signs.replace("%", "", is_percent)
    if len(currencies) > 1:
        raise malformed
    currency = currencies[0].upper() if currencies else ""
    if digits is None:
        if signs not in ("-|", "--|") or side:
            raise malformed
        return Written(dict.fromkeys(MARKS, Decimal(0)), is_dash=True, currency=currency)
    is_negative = signs in ("-|", "|-", "(|)", "<|>")
    if (is_negative and side) or not (is_negative or signs in ("|", "+|", "|+")):
        raise malformed

    sign = "-" if is_negative or side == "credit" else ""
    values = {
        name: Decimal(f"{sign}{found}{'e-2' if is_percent else ''}")
        for name, mark in MARKS.items()
        if (found := _digits(digits, mark))
    }
    if not values:
        raise malformed
    return Written(values, side, currency=currency)


def from_float(value: float) -> Decimal:
    """A spreadsheet's number as the spreadsheet shows it in full, without binary noise."""
    shortest = Decimal(repr(value))
    if not shortest.is_finite():
        raise Refusal(f"{value} is not a number")
    return shortest if int(shortest.as_tuple().exponent) >= -2 else Decimal(f"{value:.15g}")


def is_number(cell: Cell) -> bool:
    try:
        return isinstance(cell, Number) or bool(isinstance(cell, str) and read_number(cell))
    except Refusal:
        return False


def typed_amount(text: str, *, percent: bool = False) -> Decimal:
    """From an option or a form, where a point marks the decimals."""
    if (value := read_number(text.strip(), percent=percent).values.get("point")) is None:
        raise Refusal(f"write {quoted(text)} like 1,234.56, with a point for its decimals")
    return value
