"""Links between the pages of one book. Each keeps the position that the reader chose."""

from collections.abc import Mapping
from typing import Any
from urllib.parse import urlencode

from costbank.usecases.report import Report
from costbank.usecases.view import View
from costbank_tariffs.records import Line


def with_query(path: str, query: Mapping[str, Any]) -> str:
    given = {name: value for name, value in query.items() if value}
    return f"{path}?{urlencode(given)}" if given else path


class Site:
    def __init__(self, view: View, query: Mapping[str, str]) -> None:
        self.book = view.log.book
        self.position = view.position
        self.head = view.log.size()
        self.query = query
        self.as_of = query.get("as_of", "")
        self.now = with_query("", {**query, "as_of": "", "step": ""}) or "?"

    def url(self, path: str = "", **query: Any) -> str:
        return with_query(f"/books/{self.book}/{path}".rstrip("/"), {"as_of": self.as_of} | query)

    def explain(self, report: Report, line: Line, **more: Any) -> str:
        """Pinned to this position, so that it explains the very number that was clicked."""
        if report.kind == "filing":
            about = {"through": report.month, "revision": report.facts.get("revision")}
        else:
            about = {"month": report.month, "bill": "true" * (report.kind == "bill")}
        where = {"figure": line.figure, "party": line.party, "pool": line.pool}
        return self.url("explain", as_of=self.position, **about, **where, **more)
