"""A mapping: how to read a layout that recurs. Options on the command line override it."""

import json
import re
import tomllib
from collections.abc import Iterator
from decimal import Decimal
from pathlib import Path
from typing import Annotated, Any, Final, Literal

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from costbank.files.formats.plain_text import read_text
from costbank_events.errors import Problems, Refusal, unknown
from costbank_events.models import MODELS

FIELDS = list(dict.fromkeys(name for model in MODELS.values() for name in model.model_fields))
ATTRIBUTES = ["id", "type", "source", "time"]
# Columns that go into a field without being one.
ROLES = [*ATTRIBUTES, *FIELDS, "quantity", "debit", "credit", "indicator", "year", "period"]
NUMBERS: Final = (
    *("amount", "debit", "credit", "kwh", "quantity", "kw", "power_factor", "overrun_kw"),
    *("overrun_kwh", "value", "scheduled_mw", "actual_mw", "price", "volume", "mw", "discount"),
    "count",
)
DATES: Final = ("month", "date")
UNDECIDED: Final = "?"

Action = Literal["keep", "skip", "negate"] | Annotated[Decimal, Field(gt=0, lt=10**12)]
"""What a value does to its row. A number multiplies it."""

RANGE = r"([A-Z]{0,3})([0-9]{0,7}):([A-Z]{0,3})([0-9]{0,7})"
MOST_BYTES = 200_000


def toml(text: str) -> str:
    """As a mapping would have it."""
    return json.dumps(text, ensure_ascii=not text.isprintable())


class _Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)


class Across(_Section):
    """A table with one column for each party, or for each value of another field."""

    columns: dict[str, str]
    field: str = "party"
    value: Literal["amount", "kwh", "quantity", "kw", "value"] = "amount"
    total: str = ""


class Mapping(_Section):
    report: str = ""
    """A mapping that names its report must account for every column."""
    continues: list[str] = []
    """Other names under which the report was imported."""
    values: dict[str, dict[str, Action]] = {}
    columns: dict[str, str | list[str]] = {}
    constants: dict[str, str | bool | int] = {}
    aliases: dict[str, str] = {}
    across: Across | None = None
    ignore: list[str] = []
    fill_down: list[str] = []
    skip_rows: int = 0
    skip: list[re.Pattern[str]] | dict[str, re.Pattern[str]] = []
    """For any cell of a row; or by a column's title."""
    block: str = ""
    range: str = ""
    header_rows: Annotated[int, Field(ge=1, le=5)] | None = None
    account_headings: bool = False
    no_value: list[str] = []
    scale: dict[str, Decimal] = {}
    subtotals: bool = False
    as_is: bool = False
    negatives_reverse: bool = False
    fiscal_year_starts: Annotated[int, Field(ge=1, le=12)] | None = None
    fiscal_year_named_by: Literal["end", "start"] = "end"
    period_names: Literal["calendar", "fiscal", ""] = ""
    hours: Literal["beginning", "ending", ""] = ""
    flip_sign: bool = False
    signed_credits: bool = False
    sheet: str = ""
    encoding: str = ""
    decimal: Literal["point", "comma", ""] = ""
    date_order: Literal["mdy", "dmy", "ymd", "my", ""] = ""
    date_system: Literal[1900, 1904] | None = None
    utc_offset: str = ""

    @property
    def is_for_foreign_layout(self) -> bool:
        """Such a file has columns of its own, which are not mistakes."""
        return bool(self.columns or self.across)


def load_mapping(path: Path | None, constants: dict[str, str], **options: Any) -> Mapping:
    text = read_text(path, MOST_BYTES) if path else ""
    return mapping_from(text, f"{path}: " if path else "", constants, **options)


def _check_placed(settings: dict[str, Any], where: str) -> None:
    """In TOML, a line at the end of the file belongs to the last table."""
    for table, keys in settings.items():
        if table == "values":
            continue
        own = Across.model_fields if table == "across" else ROLES
        for key in keys if isinstance(keys, dict) else ():
            if key in Mapping.model_fields and key not in own:
                raise Refusal(
                    f"{where}the setting {key} stands in the table [{table}]; it must stand above "
                    "the first [table]"
                )
        if isinstance(keys, dict) and isinstance(keys.get("columns"), dict):
            _check_placed({f"{table}.columns": keys["columns"]}, where)


def _undecided(settings: dict[str, Any], table: str = "") -> Iterator[str]:
    for key, value in settings.items():
        name = key if key.isidentifier() else toml(key)
        if isinstance(value, dict):
            yield from _undecided(value, f"{table}.{name}".lstrip("."))
        elif value == UNDECIDED:
            yield f"{name} needs an answer" + f", under [{table}]" * bool(table)


def mapping_from(text: str, where: str, constants: dict[str, str], **options: Any) -> Mapping:
    """`where` starts each refusal."""
    try:
        settings = tomllib.loads(text, parse_float=Decimal)
        _check_placed(settings, where)
        if "report" in settings and (open_ := list(_undecided(settings))):
            raise Problems(f"{where}each {UNDECIDED} must be answered", open_)
        if isinstance(scale := settings.get("scale"), int | Decimal):
            settings["scale"] = dict.fromkeys(("amount", "kwh", "quantity"), scale)
        settings |= {name: value for name, value in options.items() if value}
        mapping = Mapping.model_validate(settings)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise Refusal(f"{where}not TOML: {error}") from None
    except ValidationError as error:
        raise Refusal(where + "; ".join(dict.fromkeys(map(_cause, error.errors())))) from None
    mapping = mapping.model_copy(update={"constants": mapping.constants | constants})
    if mapping.range and not re.fullmatch(RANGE, mapping.range):
        raise Refusal(f"{where}range is written like A5:F20, or 5:20 for whole rows")
    if not all(0 < each < 10**12 for each in mapping.scale.values()):
        raise Refusal(f"{where}a scale is a positive number, such as 1000")
    across = [mapping.across.field] if mapping.across else []
    for name in (*mapping.columns, *mapping.constants, *mapping.fill_down, *mapping.scale, *across):
        if name not in ROLES:
            raise Refusal(where + unknown("field", name, ROLES))
        if name in mapping.columns and name in mapping.constants:
            raise Refusal(f"{where}{name} is both a column and a constant")
    if mapping.flip_sign and "amount" in mapping.constants:
        raise Refusal(f"{where}flip_sign is for a column; give a constant amount its own sign")
    if mapping.period_names == "fiscal" and not mapping.fiscal_year_starts:
        raise Refusal(f'{where}period_names = "fiscal" needs fiscal_year_starts')
    if not re.fullmatch(r"([+-][0-9]{2}:[0-9]{2})?", mapping.utc_offset):
        raise Refusal(f"{where}utc_offset is written like -07:00")
    return mapping


def _cause(detail: Any) -> str:
    *section, name = map(str, detail["loc"])
    if detail["type"] == "extra_forbidden":
        return unknown("setting", name, (Across if section else Mapping).model_fields)
    if section[:1] == ["values"] and section[2:]:
        rule = 'must be "keep", "skip", "negate" or a positive number'
        return f"values.{toml(section[1])}: {toml(section[2])} {rule}"
    if section[:1] == ["constants"]:
        return f"constants.{section[1]}: put the value in quotation marks"
    return f"{'.'.join([*section, name][:2])}: {detail['msg']}"
