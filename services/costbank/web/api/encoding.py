"""A use case's result as JSON or CSV. Workers do this, so it knows no web framework."""

import io
from typing import Any, Protocol

import orjson

from costbank.reports.tables import CsvLayout
from costbank.web.caller import Caller, Job


class _HasJson(Protocol):
    def as_json(self) -> dict[str, Any]: ...


Result = dict[str, Any] | _HasJson


def encoded(result: Result, layout: CsvLayout | None, caller: Caller) -> tuple[bytes, str]:
    """The body and its media type. Only a result that has a layout can be CSV."""
    json = result if isinstance(result, dict) else result.as_json()
    if layout and caller.wants_csv:
        from costbank.reports.text import write_csv  # slow to import

        write_csv(out := io.StringIO(), layout.columns, layout.rows(json))
        return out.getvalue().encode(), "text/csv; charset=utf-8"
    if caller.warnings:
        json["warnings"] = [*json.get("warnings", ()), *caller.warnings]
    return orjson.dumps(json), "application/json"


def run_and_encode(job: Job[Result], layout: CsvLayout | None, caller: Caller) -> tuple[bytes, str]:
    """A job that gives the finished body of another job."""
    return encoded(job(caller), layout, caller)
