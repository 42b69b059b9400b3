"""The kinds of value that events carry. Each has one canonical spelling."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date, datetime, timedelta, timezone
from decimal import Decimal
from typing import Annotated, Any

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    GetCoreSchemaHandler,
    PlainSerializer,
    PlainValidator,
    WithJsonSchema,
)

from costbank_events import months

MAX_DIGITS = 15
# Arizona keeps Mountain Standard Time all year, and hours are filed under its months.
MST = timezone(timedelta(hours=-7))

_DECIMAL = r"^-?[0-9]+(\.[0-9]+)?$"
_WHOLE = rf"[1-9][0-9]{{0,{MAX_DIGITS - 1}}}"
_IN_CENTS = rf"^(-?{_WHOLE}\.[0-9]{{2}}|0\.00|-?0\.(0[1-9]|[1-9][0-9]))$"
_IN_THOUSANDTHS = rf"^(0|-?{_WHOLE}|-?(0|{_WHOLE})\.[0-9]{{0,2}}[1-9])$"
_NAME = r"[A-Za-z0-9][A-Za-z0-9_.-]{0,63}"
_WORD = r"^[a-z][a-z_]{0,63}$"
_INSTANT = re.compile(
    r"[0-9]{4}-[0-9]{2}-[0-9]{2}[Tt][0-9]{2}:[0-9]{2}(:[0-9]{2}(\.[0-9]+)?)?"
    r"([Zz]|[+-][0-9]{2}:[0-9]{2})"
)


@dataclass(frozen=True)
class Canonical:
    """Marks a field with the pattern of its valid values that need no respelling."""

    pattern: str

    def __get_pydantic_core_schema__(self, source: object, handler: GetCoreSchemaHandler) -> Any:
        schema = handler(source)
        return {**schema, "metadata": {**schema.get("metadata", {}), "canonical": self.pattern}}

    @staticmethod
    def pattern_of(schema: Mapping[str, Any]) -> str | None:
        """None if the field has no mark, or if a further rule is wrapped around it."""
        pattern: str | None = schema.get("metadata", {}).get("canonical")
        return pattern


def _text(pattern: str, rule: str) -> tuple[Any, ...]:
    compiled = re.compile(pattern)

    def check(value: str) -> str:
        if not compiled.fullmatch(value):
            raise ValueError(f"must be {rule}")
        return value

    schema = {"type": "string", "pattern": pattern}
    return Field(strict=True), AfterValidator(check), WithJsonSchema(schema), Canonical(pattern)


def exact(value: object, places: int, kept: int = 0) -> Decimal:
    """Read a number from its digits. It has at most `places` decimals, and shows `kept`."""
    if isinstance(value, float):
        raise ValueError("must not be a float: pass a Decimal or a string")
    plain = isinstance(value, str) and re.fullmatch(_DECIMAL, value)
    if isinstance(value, bool) or not (plain or isinstance(value, int | Decimal)):
        raise ValueError("must be a plain decimal number, such as -1234.50")
    number = Decimal(value)  # type: ignore[arg-type]
    if not number.is_finite():
        raise ValueError("must be a plain decimal number, such as -1234.50")
    if number and number.adjusted() >= MAX_DIGITS:
        raise ValueError(f"must have at most {MAX_DIGITS} digits before the point")
    too_fine = {0: "must be a whole number", 2: "must be whole cents"}.get(
        places, f"must have at most {places} decimals"
    )
    if number and number.adjusted() < -places:
        raise ValueError(too_fine)
    # Decimal arithmetic rounds at the context's precision; string handling does not.
    whole, _, fraction = (f"{number:f}" if number else "0").partition(".")
    fraction = fraction.rstrip("0")
    if len(fraction) > places:
        raise ValueError(too_fine)
    return Decimal(f"{whole}.{fraction.ljust(kept, '0')}")


def _number(places: int, kept: int = 0) -> tuple[Any, ...]:
    return (
        BeforeValidator(lambda value: exact(value, places, kept)),
        PlainSerializer(lambda value: f"{value:f}"),
        WithJsonSchema({"type": ["string", "number"], "pattern": _DECIMAL}),
    )


def _setting(value: object) -> str:
    if isinstance(value, str) and re.fullmatch(_WORD, value):
        return value
    if isinstance(value, str) and value.endswith("%"):
        return f"{exact(value[:-1], 10).scaleb(-2):f}"
    return f"{exact(value, 12):f}"


def instant(value: object) -> datetime:
    """An RFC 3339 time, which always says its offset."""
    text = value.isoformat() if isinstance(value, datetime) else value
    if not isinstance(text, str) or not _INSTANT.fullmatch(text):
        raise ValueError("must be a time with its offset, such as 2019-05-01T00:00:00-07:00")
    return datetime.fromisoformat(text.upper())


def _in_range(year: int) -> None:
    if not 1900 <= year <= 2199:
        raise ValueError("must be in the years 1900 to 2199")


def _hour(value: object) -> datetime:
    moment = instant(value)
    _in_range(moment.year)
    local = moment.astimezone(MST)
    _in_range(local.year)
    if local.minute or local.second or local.microsecond:
        raise ValueError("must be the start of an hour")
    return local


def _day(value: object) -> date:
    text = value.isoformat() if isinstance(value, date) else value
    if not isinstance(text, str) or not re.fullmatch(r"[0-9]{4}-[0-9]{2}-[0-9]{2}", text):
        raise ValueError("must be a date written as YYYY-MM-DD")
    _in_range(int(text[:4]))
    return date.fromisoformat(text)


def _not_negative(value: Decimal) -> Decimal:
    if value < 0:
        raise ValueError("must not be negative")
    return value


_NAME_TEXT = _text(f"^{_NAME}$", "1 to 64 letters, digits, '_', '.' or '-', starting with no sign")
_NAMES_TEXT = _text(f"^{_NAME}( {_NAME})*$", "ids with one space between them")
_MONTH_TEXT = _text(months.PATTERN, "a month written as YYYY-MM, from 1900 to 2199")
LABEL = r"^[^\x00-\x1f\x7f]{1,256}$"
_LABEL_TEXT = _text(LABEL, "1 to 256 characters on one line")
_MEMO_TEXT = _text(r"^[^\x00]+$", "text with no NUL character")
_CENTS, _THOUSANDTHS, _MILLIONTHS = _number(2, kept=2), _number(3), _number(6)

# The length bound makes pydantic read the text as UTF-8, which refuses lone surrogates.
Label = Annotated[str, Field(min_length=1), *_LABEL_TEXT]
Memo = Annotated[str, Field(min_length=1), *_MEMO_TEXT]
Name = Annotated[str, *_NAME_TEXT]
Names = Annotated[str, *_NAMES_TEXT]
Month = Annotated[str, *_MONTH_TEXT]
Flag = Annotated[bool, Field(strict=True)]
Money = Annotated[Decimal, *_CENTS, Canonical(_IN_CENTS)]
Energy = Annotated[Decimal, *_THOUSANDTHS, Canonical(_IN_THOUSANDTHS)]
Reading = Annotated[Decimal, *_THOUSANDTHS, AfterValidator(_not_negative)]
Number = Annotated[Decimal, *_MILLIONTHS]
Size = Annotated[Decimal, *_MILLIONTHS, AfterValidator(_not_negative)]
Count = Annotated[Decimal, *_number(0), AfterValidator(_not_negative)]
Setting = Annotated[
    Decimal | str,
    PlainValidator(_setting),
    PlainSerializer(str),
    WithJsonSchema(
        {"type": ["string", "number"], "pattern": f"{_DECIMAL.removesuffix('$')}%?$|{_WORD}"}
    ),
]
Hour = Annotated[datetime, BeforeValidator(_hour), PlainSerializer(datetime.isoformat)]
Day = Annotated[date, BeforeValidator(_day)]
