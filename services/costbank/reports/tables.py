"""Each answer as one table, for CSV. The command line and HTTP share these, so they agree."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, Final, NamedTuple

from costbank.usecases.querying.events import describe
from costbank.usecases.querying.journal import Posting
from costbank_events.event import Event, month_of
from costbank_events.models import PREFIX
from costbank_tariffs.records import Line

Json = dict[str, Any]


class CsvLayout(NamedTuple):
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
    """An event's values for `EVENT_COLUMNS`."""
    data = event["data"]
    kind = event["type"].removeprefix(PREFIX) + (" (late)" if event.get("late") else "")
    kind += " (held)" * ("held" in event)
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


def _event_cells(event: Event) -> Json:
    return dict(zip(EVENT_COLUMNS, event_row(event), strict=True))


def _party_row(party: Json) -> Json:
    if not (spans := party["service"]):
        return party
    return party | {"first": spans[0]["first"], "withdrawn": spans[-1]["withdrawn"]}


def _import_row(row: Json) -> Json:
    return row | {"files": "; ".join(f"{f['name']} sha256:{f['sha256']}" for f in row["files"])}


FIGURES: Final = CsvLayout("figures", (*Line._fields, "position", "is_sum"))
RATES: Final = CsvLayout("figures", (*FIGURES.columns, "authority", "event", "reference"))
WAITING: Final = CsvLayout("waiting", ("kind", "month", "event", "what", "by", "since"))
HISTORY: Final = CsvLayout("figures", ("month", *FIGURES.columns))
REPLAY: Final = CsvLayout("figures", (*Line._fields, "filed", "difference", "position", "is_sum"))
WORKSHEET: Final = CsvLayout("figures", ("month", "party", "pool", "figure", "value"))
OUTLOOK: Final = CsvLayout("figures", (*WORKSHEET.columns, "assumed", "case", "is_sum"))
CHANGE: Final = CsvLayout("figures", ("party", "pool", "figure", "value", "unit", "rate", "since"))
STEPS: Final = CsvLayout(
    "steps", ("party", "pool", "figure", "value", "month", "step", "formula", "worked")
)
FINDINGS: Final = CsvLayout(
    "findings", ("severity", "code", "party", "pool", "month", "amount", "message")
)
JOURNAL: Final = CsvLayout("postings", (*Posting._fields[:-1], "position", "period"))
BOOKS: Final = CsvLayout(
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
PARTIES: Final = CsvLayout("parties", ("id", "name", "group", "first", "withdrawn"), _party_row)
FILINGS: Final = CsvLayout(
    "filings",
    ("through", "revision", "status", "in_force_from", "rates_from", "by", "position", "root"),
)
EVENTS: Final = CsvLayout("events", EVENT_COLUMNS, _event_cells)
IMPORTS: Final = CsvLayout(
    "imports",
    ("import", "book", "recorded", "by", "events", "first", "last", "undone", "files"),
    _import_row,
)
REJECTS: Final = CsvLayout(
    "rejects", ("number", "status", "origin", "book", "reason", "resolution")
)
