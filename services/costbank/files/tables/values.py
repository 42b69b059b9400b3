"""The values that a mapping allows in a column, each of which keeps, skips, negates or scales."""

import re
from collections.abc import Iterable, Iterator
from decimal import Decimal
from functools import partial
from itertools import repeat
from typing import NamedTuple

from costbank.files.formats.grid import Broken, Cell, text_of
from costbank.files.tables.columns import each_once
from costbank.files.tables.mapping import Action, toml
from costbank.files.tables.rows import Rows
from costbank_events.errors import quoted

_FACTORS = {"keep": Decimal(1), "skip": Decimal(0), "negate": Decimal(-1)}


class Verdict(NamedTuple):
    """What the mapping makes of a row."""

    factor: Decimal = Decimal(1)
    why: str = ""
    """The column and the value that skip it."""
    unknown: tuple[tuple[str, str], ...] = ()
    """Each column's title, and what is wrong with its value."""


def plain(text: str) -> str:
    return " ".join(text.casefold().split())


def action_for(allowed: dict[str, Action], value: str) -> Action | None:
    """The value's own line; or else the longest of those with a `*` that fit."""
    for given in sorted(allowed, key=lambda each: ("*" in each, -len(each))):
        pattern = ".*".join(map(re.escape, plain(given).split("*")))
        if re.fullmatch(pattern, plain(value)):
            return allowed[given]
    return None


def cells_under(rows: Rows, title: str) -> Iterable[Cell]:
    """Of a column that is read, as they are filled down."""
    if (column := rows.header.valued.get(title)) is None:
        return rows.field(title)
    roles = (role for role, columns in rows.header.roles.items() if columns == [column])
    role = next((each for each in roles if each in (*rows.mapping.fill_down, "account")), "")
    return rows.fields[role] if role else rows.columns[column]


def _verdict(values: dict[str, dict[str, Action]], *cells: Cell) -> Verdict:
    factor, unknown = Decimal(1), []
    for (title, allowed), cell in zip(values.items(), cells, strict=True):
        text = text_of(cell)
        action = None if isinstance(cell, Broken) else action_for(allowed, text)
        if action == "skip":
            return Verdict(Decimal(0), f"{title} {quoted(text) if text else 'empty'}")
        if action is not None:
            factor *= _FACTORS[action] if isinstance(action, str) else action
        elif isinstance(cell, Broken):
            unknown.append((title, cell.cause))
        else:
            cause = (
                f"the mapping does not have the value {quoted(text)}. Under "
                f'[values.{toml(title)}], give {toml(text)} = "keep", "skip", "negate" or a '
                "number to multiply by"
            )
            unknown.append((title, cause))
    return Verdict(factor, "", tuple(unknown))


def verdicts(rows: Rows) -> Iterator[Verdict]:
    if not (values := rows.mapping.values):
        return repeat(Verdict(), len(rows))
    return each_once(partial(_verdict, values), *(cells_under(rows, title) for title in values))
