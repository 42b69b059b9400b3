"""The page on which a book is run forward, with a change or other rates tried."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from costbank.files.formats.numbers import typed_amount
from costbank.files.recording import importing
from costbank.reports import outlook as layout
from costbank.reports.chart import trend_chart
from costbank.usecases.forecasting import cases
from costbank.usecases.forecasting.level import Target
from costbank.usecases.forecasting.outlook import Outlook, present_month
from costbank.usecases.querying.book_query import BookQuery
from costbank.web.access import Auditor
from costbank.web.pages.routing import PageRouter
from costbank.web.pages.site import Form, Visit, uploaded
from costbank_events import months
from costbank_events.errors import Refusal
from costbank_tariffs.book import Book

router = PageRouter()

_MOST_RATES = 40
_ASKED = ("to", "cost", "sales", "target", "by", "rate", "party", "pool")
_RATES = [f"r{number}" for number in range(_MOST_RATES)]


def _answer(
    query: BookQuery, asked: Mapping[str, str], given: Book | None, shown: dict[str, Any]
) -> None:
    """Fills in `shown` as far as it gets."""
    scales = [
        f"{name}={typed_amount(asked[name].rstrip('% ')):+f}%"
        for name in ("cost", "sales")
        if asked[name]
    ]
    ahead = Outlook(query, asked["to"], given, scales)
    with suppress(Refusal):
        shown["filing"] = filing = ahead.next_filing()
        rates = (
            x
            for x in filing.lines
            if x.figure in query.tariff.orderable and x.key not in filing.sums
        )
        shown["orderable"] = dict(zip(_RATES, rates, strict=False))
    tried = [
        x._replace(value=f"{typed_amount(asked[n]):f}")
        for n, x in shown["orderable"].items()
        if asked[n]
    ]
    place = asked["party"], asked["pool"]
    target = (
        Target(f"{typed_amount(asked['target']):f}", asked["by"], asked["rate"], *place)
        if asked["target"]
        else None
    )
    shown["answer"] = answer = cases.answer(
        ahead, {"your rates": tried} if tried else {}, target, *place
    )
    paths = [case["balances"] for case in answer["cases"]]
    shown["chart"] = paths[0] and trend_chart(answer["from"], *paths)
    shown["tables"] = [*layout.case_listings(answer), *layout.month_listings(answer)]
    shown |= {"remarks": list(layout.remarks(answer)), "found": layout.findings(answer)}


@router.page("/books/{book}/outlook", Auditor, **dict.fromkeys([*_ASKED, *_RATES], str))  # type: ignore[arg-type]
def outlook(visit: Visit, *, given: Book | None = None, file: str = "") -> str:
    with visit.as_chosen() as query:
        said = {**visit.params, **visit.entered}
        asked = {name: said.get(name, "").strip() for name in (*_ASKED, *_RATES)}
        asked["to"] = asked["to"] or months.add(present_month(query), 12)
        shown: dict[str, Any] = {"answer": None, "error": None, "orderable": {}, "file": file}
        try:
            _answer(query, asked, given, shown)
        except Refusal as refusal:
            shown["error"] = refusal
        parties = [("", "All"), *((p, query.book.parties[p].name) for p in query.book.members(""))]
        return visit.show("outlook.html", query, asked=asked, parties=parties, **shown)


@router.form("/books/{book}/outlook", Auditor, outlook)
def with_forecast(visit: Visit, form: Form) -> str:
    if "file" not in form.files:
        raise Refusal("choose a file")
    with visit.as_chosen() as query, uploaded(form, "file") as path:
        given = importing.supposed(query, importing.Job([path], on_change="add"))
        return outlook(visit.keeping(form), given=given, file=path.name)
