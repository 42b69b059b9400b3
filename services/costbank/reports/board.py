"""The one page that a board reads, in plain words."""

from collections.abc import Iterator
from fractions import Fraction
from typing import Any, Final

from costbank.reports.chart import trend_chart
from costbank.reports.html import render
from costbank.reports.layout import rate_name
from costbank.usecases.filing.impact import change_in
from costbank.usecases.forecasting.board import Board
from costbank_tariffs.records import Line

# What still fits on one sheet of paper.
_ROWS: Final = 34
_PARTIES: Final = 8
_COLUMNS: Final = {
    "costs": "Costs",
    "sales": "Sales",
    "bank": "The bank",
    "base": "Base",
    "order": "Set or ordered",
    "other": "Other",
    "rounding": "Rounding",
}
_WHY: Final = {
    "costs": "The change in costs",
    "sales": "The change in sales",
    "bank": "Settling what earlier rates collected too much or too little",
    "base": "The change in the cost that base rates cover",
    "order": "An order, or a rate that was set by hand,",
    "other": "Other inputs, such as interest or a cap,",
    "rounding": "Rounding",
}


def _by_group(parties: list[dict[str, Any]]) -> Iterator[dict[str, Any]]:
    """A charge may pass between a group and its members, so they are shown as one."""
    listed = {each["party"] for each in parties}
    for head in (each for each in parties if not each["group"] or each["group"] not in listed):
        own = [
            head,
            *(each for each in parties if head["party"] and each["group"] == head["party"]),
        ]
        was, by = (
            sum((Fraction(each[name]) for each in own), Fraction()) for name in ("was", "change")
        )
        yield head | change_in(head["party"], was, by)


def board_html(board: Board) -> str:
    report, trend = board.document.report, board.trend
    effect = report.facts.get("effect") or {}
    parties = list(_by_group(effect.get("parties", [])))
    largest = sorted(parties, key=lambda each: -abs(Fraction(each["change"])))[:_PARTIES]
    room = _ROWS - len(largest) - 2 * len(effect.get("typical_bills", [])[1:3])
    room -= 4 * (len(board.rates) > room or len(parties) > _PARTIES)
    rates = [
        (f"{rate_name(Line(r['party'], r['pool'], r['figure'], ''), report)}, {r['unit']}", r)
        for r in board.rates[:room]
    ]
    causes = {
        c: title
        for c, title in _COLUMNS.items()
        if any(Fraction(r["parts"].get(c, 0)) for _, r in rates)
    }
    return render(
        "board.html",
        board=board,
        report=report,
        rates=rates,
        more_rates=len(board.rates) - len(rates),
        parties=[each for each in parties if each in largest],
        more_parties=len(parties) - len(largest),
        causes=causes,
        WHY=_WHY,
        chart=trend.balances and trend_chart(trend.present, trend.balances),
    )
