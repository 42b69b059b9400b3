"""Each answer as one table, for CSV. The command line and HTTP share these, so they agree."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, Final, NamedTuple

from costbank.usecases.querying.events import describe
from costbank.usecases.querying.journal import Posting
from costbank_events.event import Event, month_of
from costbank_events.models import PREFIX
from costbank_tariffs.records import Line

Json = dict[str, Any]


class Layout(NamedTuple):
    """Where an answer's rows are, and its columns. One that a row lacks is the answer's own."""

    key: str
    columns: Sequence[str]
    row: Callable[[Any], Mapping[str, Any]] = dict

    def rows(self, answer: Json) -> Iterator[list[Any]]:
        for row in map(self.row, answer[self.key]):
            yield [row.get(name, answer.get(name)) for name in self.columns]


EVENT_COLUMNS: Final = (
    *("position", "type", "month", "party", "pool", "data", "source", "id", "memo"),
    *("by", "origin"),
)


def event_row(event: Event, sold_in: str = "kWh") -> list[object]:
    data = event["data"]
    kind = event["type"].removeprefix(PREFIX) + (" (late)" if event.get("late") else "")
    where = (month_of(event), data.get("party", ""), data.get("pool", ""))
    identity = (event["source"], event["id"])
    who = (event.get("by", ""), origin_of(event))
    return [
        event["position"],
        kind,
        *where,
        describe(event, sold_in=sold_in),
        *identity,
        data.get("memo", ""),
        *who,
    ]


def origin_of(event: Mapping[str, Any]) -> str:
    """The file and the row from which an event was imported, or ''."""
    if "import" not in event:
        return ""
    row = f", row {event['row']}" if "row" in event else ""
    sheet = f", sheet {event['sheet']}" if "sheet" in event else ""
    return f"{event['file']}{sheet}{row}, import {event['import']}"


FIGURES: Final = Layout("figures", (*Line._fields, "position", "is_sum"))
HISTORY: Final = Layout("figures", ("month", *FIGURES.columns))
REPLAY: Final = Layout("figures", (*Line._fields, "filed", "difference", "position", "is_sum"))
WORKSHEET: Final = Layout("figures", ("month", "party", "pool", "figure", "value"))
STEPS: Final = Layout(
    "steps", ("party", "pool", "figure", "value", "month", "step", "formula", "worked")
)
FINDINGS: Final = Layout(
    "findings", ("severity", "code", "party", "pool", "month", "amount", "message")
)
JOURNAL: Final = Layout("postings", (*Posting._fields[:-1], "position", "period"))
BOOKS: Final = Layout(
    "books",
    (
        "book",
        "tariff",
        "position",
        "opened",
        "filed_through",
        "next_through",
        "next_due",
        "closed_through",
    ),
)
PARTIES: Final = Layout(
    "parties", ("id", "name", "group", "first", "withdrawn"), lambda p: p | _ends(p["service"])
)
FILINGS: Final = Layout(
    "filings",
    ("through", "revision", "status", "in_force_from", "rates_from", "by", "position", "root"),
)
EVENTS: Final = Layout(
    "events", EVENT_COLUMNS, lambda event: dict(zip(EVENT_COLUMNS, event_row(event), strict=True))
)
IMPORTS: Final = Layout(
    "imports",
    ("import", "book", "recorded", "by", "events", "first", "last", "undone", "files"),
    lambda row: (
        row | {"files": "; ".join(f"{f['name']} sha256:{f['sha256']}" for f in row["files"])}
    ),
)
REJECTS: Final = Layout("rejects", ("number", "status", "origin", "book", "reason", "resolution"))


def _ends(spans: Sequence[Mapping[str, str]]) -> Json:
    return {"first": spans[0]["first"], "withdrawn": spans[-1]["withdrawn"]} if spans else {}
