"""The ids of a table's rows, and of the reversals that replace them.

A row with no id gets `row:MONTH:DIGEST:N`, where N tells identical rows apart. The way it is made
is part of the stored format. A row whose own id is taken gets `ID~2`, `ID~3` and so on.
"""

import re
from hashlib import sha256
from typing import Final

import orjson

from costbank_events.event import Event, month_of, new_event
from costbank_events.models import EventReversed
from costbank_ledger.log import Log

REPLACED: Final = "replaced:"
UNDONE: Final = "undone:"
_IS_ROW = re.compile(r"row:[0-9-]*:[0-9a-f]{24}:[0-9]{1,9}").fullmatch


def is_row(id: str) -> bool:
    """Whether it was made here."""
    return bool(_IS_ROW(id))


def made_for(event: Event, day: int) -> str:
    """A row's id, without its last number."""
    # Spreadsheets hold a month as its first day, so that day is no different from none.
    content = [event["type"], event["data"], day if day > 1 else 0]
    digest = sha256(orjson.dumps(content, option=orjson.OPT_SORT_KEYS)).hexdigest()[:24]
    return f"row:{month_of(event)}:{digest}"


def stem_of(id: str) -> str:
    """What stays of an id from one export to the next. A spreadsheet saves 000471 as 471."""
    if is_row(id):
        return id.rpartition(":")[0]
    bare = re.sub(r"(~[0-9]+)+$", "", id) if "~" in id else id
    return bare.lstrip("0") if bare.isdigit() else bare[:240]


def is_reversed(log: Log, event: Event) -> bool:
    query = "SELECT 1 FROM reversals WHERE book = ? AND target = ?"
    return bool(log.ledger.value(query, log.book, event.get("position")))


def replacement(row: Event) -> Event:
    memo = "Replaced by a later export"
    data = EventReversed(book=row["data"]["book"], reverses=row["id"], memo=memo)
    id = row["id"] if is_row(row["id"]) else row["position"]
    return new_event(data, id=f"{REPLACED}{id}", source=row["source"])
