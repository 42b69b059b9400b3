"""What all pages share: the visitor, a posted form, and links within a book."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, chdir, contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple, Self, TypeVar
from urllib.parse import urlencode

from costbank.reports.html import render
from costbank.reports.page_table import PageTable
from costbank.usecases.filing.unread import TopicEnds
from costbank.usecases.querying.book_query import BookQuery
from costbank.usecases.querying.report import Report
from costbank.web.caller import Caller
from costbank_events.errors import Incomplete, NotFound, Refusal
from costbank_tariffs.forms import has_forms
from costbank_tariffs.records import Line

T = TypeVar("T")
Params = Mapping[str, str]


class Redirect(NamedTuple):
    """The page to go on to, after a form."""

    url: str


@dataclass
class Form:
    """What was posted. A field that was not reads as ''."""

    fields: dict[str, str] = field(default_factory=dict)
    files: dict[str, tuple[str, bytes]] = field(default_factory=dict)
    kafka: TopicEnds | None = None

    def __getitem__(self, name: str) -> str:
        return self.fields.get(name, "").strip()


@dataclass
class Downloads:
    """The tables that a page has shown so far, numbered from 1."""

    params: Params
    tables: list[PageTable] = field(default_factory=list)

    def add(self, table: PageTable) -> int:
        """Gives the table's number."""
        self.tables.append(table)
        return len(self.tables)

    def url(self, number: int, suffix: str) -> str:
        return with_query("", {**self.params, "table": number, "download": suffix})

    def table(self, number: int) -> PageTable:
        if not 1 <= number <= len(self.tables):
            raise NotFound(f"this page has no table {number}")
        return self.tables[number - 1]


@dataclass(frozen=True, kw_only=True)
class Visit(Caller):
    """A caller at one page's address. Templates know it as `me`."""

    book: str
    params: dict[str, str]
    key: Path
    uploads: Path
    """The folder in which files wait between their preview and their import."""
    downloads: Downloads | None = None
    """None after a form, whose answer has no address to download from."""
    failure: Refusal | None = None
    entered: Mapping[str, str] = field(default_factory=dict)
    """After a form was refused: why, and what was in it, so that the page shows it again."""
    is_back: bool = False
    """Whether `entered` is of a form that was sent while nobody was signed in."""

    def as_chosen(self) -> AbstractContextManager[BookQuery]:
        """The book, as of the position that the reader chose."""
        return self.query(self.book, self.params.get("as_of", ""))

    def as_now(self) -> AbstractContextManager[BookQuery]:
        """The book, whatever position the reader chose."""
        return self.query(self.book)

    def keeping(self, form: Form) -> Self:
        """For showing a page again, with its form as it was filled in."""
        return replace(self, params={}, entered=form.fields)

    def attempt(self, work: Callable[[], T]) -> tuple[T | None, Refusal | None]:
        """A result, or what it lacks. The rest of the page is still worth showing."""
        try:
            return work(), None
        except Incomplete as error:
            return None, Refusal("Some inputs are still to come.") if self.is_member else error

    def show(self, template: str, query: BookQuery | None, /, **values: Any) -> str:
        """`query` is None for a page that is of no book."""
        if query:
            values["site"] = Site(query, self.params)
        return render(template, me=self, downloads=self.downloads, **values)

    def done(self, title: str, warnings: Sequence[str], **more: Any) -> str:
        """Says what a form did, with any warnings."""
        with self.as_now() as query:
            visit = replace(self, params={})
            return visit.show("done.html", query, title=title, warnings=warnings, **more)


def safe_name(uploaded: str) -> str:
    """The name under which an upload is kept."""
    name = re.sub(r"[^\w .,()&-]", "_", re.split(r"[/\\]", uploaded)[-1])
    name = name[-60:].strip(". ") or "upload"
    is_device = re.match(
        r"(con|prn|aux|nul|com\d|lpt\d) *(\.|$)", name, re.IGNORECASE
    )  # on Windows
    return f"_{name}" if is_device else name


@contextmanager
def uploaded(form: Form, field: str) -> Iterator[Path]:
    """A posted file, in a folder that is made the worker's own, so messages give only its name."""
    name, content = form.files[field]
    with TemporaryDirectory() as folder, chdir(folder):
        (path := Path(safe_name(name))).write_bytes(content)
        yield path


def names_in(query: BookQuery) -> dict[str, str]:
    """The name of each party that may be shown, by its id."""
    return {party.id: party.name for party in query.parties()}


def with_query(path: str, params: Mapping[str, Any]) -> str:
    """An address with those of the parameters that have a value."""
    given = {name: value for name, value in params.items() if value}
    return f"{path}?{urlencode(given)}" if given else path


class Site:
    """What a template knows of its book, and links that keep the position that was chosen."""

    def __init__(self, query: BookQuery, params: Params) -> None:
        self.utility = query.book.described.get("utility", "")
        self.has_clause = not query.tariff.template
        self.has_month = has_forms(query.tariff)
        self.book = query.log.book
        self.sold_in = query.tariff.sales_unit
        self.position = query.position
        self.head = query.log.size()
        self.params = params
        self.as_of = params.get("as_of", "") if self.position < self.head else ""
        """Only an earlier position is kept to. At the latest, the book can be worked on."""
        self.now = with_query("", {**params, "as_of": "", "step": ""}) or "?"

    def url(self, path: str = "", **params: Any) -> str:
        """An address within the book."""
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
