"""A mapping: how to read a layout that recurs. Options on the command line override it."""

import re
import tomllib
from pathlib import Path
from typing import Any, Literal

from pydantic import BaseModel, ConfigDict, ValidationError

from costbank_events.errors import Refusal, unknown
from costbank_events.models import MODELS

FIELDS = list(dict.fromkeys(name for model in MODELS.values() for name in model.model_fields))
ATTRIBUTES = ["id", "type", "source", "time"]
# Columns that go into a field without being one.
ROLES = [*ATTRIBUTES, *FIELDS, "quantity", "debit", "credit", "indicator", "year"]


class _Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)


class Across(_Section):
    """A table with one column for each party, or for each value of another field."""

    columns: dict[str, str]
    field: str = "party"
    value: Literal["amount", "kwh", "quantity", "kw", "value"] = "amount"
    total: str = ""


class Mapping(_Section):
    columns: dict[str, str | list[str]] = {}
    constants: dict[str, str | bool | int] = {}
    aliases: dict[str, str] = {}
    across: Across | None = None
    ignore: list[str] = []
    fill_down: list[str] = []
    skip_rows: int = 0
    skip: list[re.Pattern[str]] = []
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
    where = f"{path}: " if path else ""
    try:
        settings = tomllib.loads(path.read_text("utf-8-sig")) if path else {}
        settings |= {name: value for name, value in options.items() if value}
        mapping = Mapping.model_validate(settings)
    except (tomllib.TOMLDecodeError, UnicodeDecodeError) as error:
        raise Refusal(f"{where}not TOML in UTF-8: {error}") from None
    except ValidationError as error:
        raise Refusal(where + "; ".join(dict.fromkeys(map(_cause, error.errors())))) from None
    mapping = mapping.model_copy(update={"constants": mapping.constants | constants})
    across = [mapping.across.field] if mapping.across else []
    for name in (*mapping.columns, *mapping.constants, *mapping.fill_down, *across):
        if name not in ROLES:
            raise Refusal(where + unknown("field", name, ROLES))
        if name in mapping.columns and name in mapping.constants:
            raise Refusal(f"{where}{name} is both a column and a constant")
    if mapping.flip_sign and "amount" in mapping.constants:
        raise Refusal(f"{where}flip_sign is for a column; give a constant amount its own sign")
    if not re.fullmatch(r"([+-][0-9]{2}:[0-9]{2})?", mapping.utc_offset):
        raise Refusal(f"{where}utc_offset is written like -07:00")
    return mapping


def _cause(detail: Any) -> str:
    *section, name = map(str, detail["loc"])
    if detail["type"] == "extra_forbidden":
        return unknown("setting", name, (Across if section else Mapping).model_fields)
    if section[:1] == ["constants"]:
        return f"constants.{section[1]}: put the value in quotation marks"
    return f"{'.'.join([*section, name][:2])}: {detail['msg']}"
