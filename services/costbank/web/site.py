"""Links between the pages of one book. Each keeps the position that the reader chose."""

from collections.abc import Mapping, Sequence
from typing import Any
from urllib.parse import urlencode

from costbank.usecases.querying.book_query import BookQuery
from costbank.usecases.querying.report import Report
from costbank_tariffs.records import Line


def with_query(path: str, params: Mapping[str, Any]) -> str:
    given = {name: value for name, value in params.items() if value}
    return f"{path}?{urlencode(given)}" if given else path


class Site:
    def __init__(
        self, query: BookQuery, params: Mapping[str, str], warnings: Sequence[str]
    ) -> None:
        self.warnings = warnings
        self.book = query.log.book
        self.sold_in = query.tariff.sales_unit
        self.position = query.position
        self.head = query.log.size()
        self.query = params
        self.as_of = params.get("as_of", "")
        self.now = with_query("", {**params, "as_of": "", "step": ""}) or "?"

    def url(self, path: str = "", **params: Any) -> str:
        return with_query(f"/books/{self.book}/{path}".rstrip("/"), {"as_of": self.as_of} | params)

    def explain(self, report: Report, line: Line, **more: Any) -> str:
        """Pinned to this position, so that it explains the very number that was clicked."""
        if report.kind == "filing":
            about = {"through": report.month, "revision": report.facts.get("revision")}
        else:
            about = {"month": report.month, "bill": "true" * (report.kind == "bill")}
        where = {"figure": line.figure, "party": line.party, "pool": line.pool}
        about["restated"] = "true" * bool(report.facts.get("restated"))
        return self.url("explain", as_of=self.position, **about | where | more)
