"""Asking a ledger file, or a running service, from Python."""

import json
from collections.abc import Callable, Iterable, Iterator, Mapping
from decimal import Decimal
from os import PathLike
from pathlib import Path
from typing import Any, Generic, NamedTuple, Self, TypeVar
from urllib.error import HTTPError
from urllib.parse import quote, urlencode
from urllib.request import Request, urlopen

from costbank.usecases import answers
from costbank.usecases.auditing.change import explain_change
from costbank.usecases.auditing.explain import Question
from costbank.usecases.filing import filings, records
from costbank.usecases.forecasting.board import board
from costbank.usecases.forecasting.level import Target
from costbank.usecases.querying.book_query import BookQuery
from costbank_events.errors import CostbankError, Forbidden, NotFound, Refusal
from costbank_projections.read import open_ledger
from costbank_tariffs.records import Line

T = TypeVar("T")
Json = dict[str, Any]


class Figure(NamedTuple):
    """One result. `is_sum` marks a group's sum, which already holds its members' figures."""

    month: str
    party: str
    pool: str
    figure: str
    value: Decimal
    unit: str
    symbol: str
    note: str
    is_sum: bool


class Finding(NamedTuple):
    """Something to know about an answer, such as an input that has not come yet."""

    severity: str
    code: str
    party: str
    pool: str
    month: str
    amount: Decimal | None
    message: str


class Filing(NamedTuple):
    """One revision. `rates_from` is its month in force after any order, or '' if it has none."""

    through: str
    revision: int
    status: str
    in_force_from: str
    rates_from: str
    position: int
    root: str


class Rows(list[T], Generic[T]):
    """A list that `pandas.DataFrame` takes as it is, with the position that it reflects."""

    def __init__(self, rows: Iterable[T], position: int, findings: Iterable[Finding]) -> None:
        super().__init__(rows)
        self.position = position
        self.findings = list(findings)


class Projected(NamedTuple):
    """One figure of an outlook. `assumed` marks a month with an input from a year before."""

    month: str
    party: str
    pool: str
    figure: str
    value: Decimal
    unit: str
    is_sum: bool
    assumed: bool
    case: str


class Forecast(Rows[Projected]):
    """An outlook's figures, with its `cases` and what it `assumed`, as its JSON has them."""

    def __init__(self, answer: Json) -> None:
        exact = (each | {"value": Decimal(each["value"])} for each in answer["figures"])
        rows = (Projected._make(map(each.get, Projected._fields)) for each in exact)
        super().__init__(rows, answer["position"], _findings(answer))
        self.cases: list[Json] = answer["cases"]
        self.assumed: list[Json] = answer["assumed"]


class Client:
    """Reads a ledger. `where` is a file, or a service's address such as `http://127.0.0.1:8420`.

    Every method raises `costbank_events.Refusal` for a question that cannot be answered. `as_of`
    is a position or a time.
    """

    def __init__(
        self, where: str | PathLike[str], *, token: str = "", timeout: float = 300
    ) -> None:
        is_service = isinstance(where, str) and where.startswith(("http://", "https://"))
        self._url = str(where).rstrip("/") if is_service else ""
        self._ledger = None if is_service else open_ledger(Path(where), to_read=True)
        self._token = token
        self._timeout = timeout

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        if self._ledger:
            self._ledger.__exit__()

    def balances(
        self,
        book: str,
        month: str = "",
        *,
        party: str = "",
        pool: str = "",
        as_closed: bool = False,
        as_of: int | str = "",
    ) -> Rows[Figure]:
        """Balances at a month's end, with its movements. By default, the latest with sales.

        They are as now known; or `as_closed`, as the month's close pinned them.
        """
        asked: Json = {"month": month, "party": party, "pool": pool, "as_closed": as_closed}
        answer = self._ask(book, as_of, "balances", asked, lambda q: q.balances(**asked).as_json())
        return _figures(answer)

    def history(
        self,
        book: str,
        *,
        party: str = "",
        pool: str = "",
        first: str = "",
        last: str = "",
        as_of: int | str = "",
    ) -> Rows[Figure]:
        """The same figures for every month from `first` through `last`; by default, all."""
        asked = {"party": party, "pool": pool, "month": last, "from": first}
        answer = self._ask(book, as_of, "history", asked, lambda q: q.history(*asked.values()))
        return _figures(answer)

    def bills(
        self,
        book: str,
        month: str,
        *,
        party: str = "",
        restated: bool = False,
        as_of: int | str = "",
    ) -> Rows[Figure]:
        """The month's bills, line by line. A closed month's are as issued, unless `restated`."""
        route, asked = f"bills/{quote(month, '')}", {"party": party, "restated": restated}
        answer = self._ask(
            book, as_of, route, asked, lambda q: q.bill(month, party, restated=restated).as_json()
        )
        return _figures(answer)

    def rates(self, book: str, month: str = "", *, as_of: int | str = "") -> Rows[Figure]:
        """The rates in force in a month."""
        asked = {"month": month}
        return _figures(self._ask(book, as_of, "rates", asked, lambda q: q.rates(month).as_json()))

    def filings(self, book: str, *, as_of: int | str = "") -> Rows[Filing]:
        """Every revision of every filing, oldest first."""
        answer = self._ask(book, as_of, "filings", {}, records.listed)
        rows = (Filing._make(map(each.get, Filing._fields)) for each in answer["filings"])
        return Rows(rows, answer["position"], ())

    def filing(
        self, book: str, through: str, *, revision: int | None = None, as_of: int | str = ""
    ) -> Rows[Figure]:
        """A filing's figures as recorded; by default, its latest revision's."""

        def local(query: BookQuery) -> Json:
            return records.as_recorded(query, through, revision).as_json()

        route = f"filings/{quote(through, '')}"
        return _figures(self._ask(book, as_of, route, {"revision": revision}, local))

    def outlook(
        self,
        book: str,
        to: str,
        *,
        events: Iterable[Json] = (),
        scale: Iterable[str] = (),
        rates: Mapping[str, Iterable[Mapping[str, Any]]] | None = None,
        target: Mapping[str, Any] | None = None,
        party: str = "",
        pool: str = "",
        as_of: int | str = "",
    ) -> "Forecast":
        """The book run forward through a month. Nothing is recorded.

        `events` are the future's, each a `type` and its `data`. `scale` holds changes such as
        `cost=+10%`. `rates` gives, by a name for the case, other rates for the next filing: each a
        `figure`, its `value`, and any `party` and `pool`. `target` asks for the level rate that
        reaches a `balance`, and may say `by` which month, and which `rate` and `bank`.
        """
        asked: Json = {
            "to": to,
            "events": list(events),
            "scale": list(scale),
            "party": party,
            "pool": pool,
        }
        tried = {name: list(map(_as_text, its)) for name, its in (rates or {}).items()}
        wanted = _as_text(target) if target else None

        def local(query: BookQuery) -> Json:
            blank = {"party": "", "pool": ""}
            lines = {name: [Line(**blank | r) for r in its] for name, its in tried.items()}
            level = Target(**wanted, party=party, pool=pool) if wanted else None
            return answers.outlook(
                query, to, asked["events"], asked["scale"], lines, level, party, pool
            )

        body = asked | {"rates": tried, "target": wanted}
        return Forecast(self._ask(book, as_of, "outlook", {}, local, body))

    def change(
        self,
        book: str,
        through: str,
        figure: str,
        *,
        party: str = "",
        pool: str = "",
        revision: int | None = None,
        as_of: int | str = "",
    ) -> Rows[Figure]:
        """A rate's move from the filing before. Each row is one cause, and they add up to it."""
        asked: Json = {"figure": figure, "party": party, "pool": pool, "revision": revision}
        route, question = (
            f"filings/{quote(through, '')}/change",
            Question("filing", through, **asked),
        )
        answer = self._ask(book, as_of, route, asked, lambda q: explain_change(q, question))
        return _figures(answer)

    def board(
        self,
        book: str,
        through: str,
        *,
        draft: bool = False,
        revision: int | None = None,
        as_of: int | str = "",
    ) -> str:
        """A filing's page for a board, as HTML."""

        def local(query: BookQuery) -> Json:
            from costbank.reports.board import board_html  # slow to import

            return {
                "html": board_html(board(query, filings.Request(through), revision, draft=draft))
            }

        route, asked = f"filings/{quote(through, '')}/board", {"revision": revision, "draft": draft}
        return str(self._ask(book, as_of, route, asked, local)["html"])

    def _ask(
        self,
        book: str,
        as_of: int | str,
        route: str,
        asked: Json,
        local: Callable[[BookQuery], Json],
        body: Json | None = None,
    ) -> Json:
        if self._ledger:
            with self._ledger.reading():
                return local(BookQuery(self._ledger, book, str(as_of)))
        given = {
            k: v
            for k, v in (asked | {"as_of": as_of}).items()
            if v not in ("", None) and v is not False
        }
        request = Request(f"{self._url}/v1/books/{quote(book, '')}/{route}?{urlencode(given)}")
        if body is not None:
            request.data = json.dumps(body, default=str).encode()
            request.add_header("Content-Type", "application/json")
        if self._token:
            request.add_unredirected_header("Authorization", f"Bearer {self._token}")
        try:
            with urlopen(request, timeout=self._timeout) as response:
                is_page = response.headers.get_content_type() == "text/html" and route.endswith(
                    "/board"
                )
                answer: Json = (
                    {"html": response.read().decode()} if is_page else json.load(response)
                )
        except HTTPError as error:
            is_ours = error.headers.get_content_type() == "application/problem+json"
            detail = json.load(error)["detail"] if is_ours else f"{self._url} answered {error.code}"
            refusal = {403: Forbidden, 404: NotFound}.get(error.code, Refusal)
            raise (refusal if error.code < 500 else CostbankError)(detail) from None
        except (OSError, ValueError) as error:
            raise CostbankError(f"{self._url} gave no answer: {error}") from None
        return answer


def _as_text(given: Mapping[str, Any]) -> Json:
    return {name: f"{v:f}" if isinstance(v, Decimal) else str(v) for name, v in given.items()}


def _findings(answer: Json) -> Iterator[Finding]:
    for each in answer.get("findings", ()):
        exact = each | {"amount": each["amount"] and Decimal(each["amount"])}
        yield Finding._make(map(exact.get, Finding._fields))


def _figures(answer: Json) -> Rows[Figure]:
    month = answer.get("month") or answer.get("through")
    usual = {"month": month, "symbol": "", "note": "", "is_sum": False}
    exact = (usual | each | {"value": Decimal(each["value"])} for each in answer["figures"])
    figures = (Figure._make(map(each.get, Figure._fields)) for each in exact)
    return Rows(figures, answer["position"], _findings(answer))
