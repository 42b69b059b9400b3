"""What all pages share: links that keep the position that the reader chose, and posted forms."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeVar
from urllib.parse import urlencode

from costbank.reports.html import render
from costbank.usecases.filing.unread import TopicEnds
from costbank.usecases.querying.book_query import BookQuery
from costbank.usecases.querying.report import Report
from costbank.web.caller import Caller
from costbank_events.errors import Incomplete, Refusal
from costbank_tariffs.records import Line

T = TypeVar("T")
Params = Mapping[str, str]


class Go(NamedTuple):
    """The page to go on to, after a form."""

    url: str


@dataclass
class Form:
    params: dict[str, str]
    """Those of the page that it is on."""
    fields: dict[str, str] = field(default_factory=dict)
    files: dict[str, tuple[str, bytes]] = field(default_factory=dict)
    kafka: TopicEnds | None = None

    def __getitem__(self, name: str) -> str:
        return self.fields.get(name, "").strip()


def attempt(caller: Caller, work: Callable[[], T]) -> tuple[T | None, Refusal | None]:
    """A result, or what it lacks. The rest of the page is still worth showing."""
    try:
        return work(), None
    except Incomplete as error:
        return None, Refusal("Some inputs are still to come.") if caller.is_member else error


def show(template: str, caller: Caller, query: BookQuery, params: Params, **values: Any) -> str:
    return render(template, me=caller, site=Site(query, params), **values)


def done(caller: Caller, book: str, title: str, warnings: Sequence[str], **more: Any) -> str:
    """Says what a form did, with any warnings."""
    with caller.query(book) as query:
        return show("done.html", caller, query, {}, title=title, warnings=warnings, **more)


def with_query(path: str, params: Mapping[str, Any]) -> str:
    given = {name: value for name, value in params.items() if value}
    return f"{path}?{urlencode(given)}" if given else path


class Site:
    def __init__(self, query: BookQuery, params: Params) -> None:
        self.utility = query.book.described.get("utility", "")
        self.has_clause = not query.tariff.template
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
