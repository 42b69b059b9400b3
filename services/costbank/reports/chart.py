"""The geometry of the balance charts. Floats are fine here: they place ink, not money."""

from collections.abc import Collection, Sequence
from itertools import cycle, product
from math import ceil, floor, log10
from typing import NamedTuple

from costbank.reports.layout import words
from costbank.usecases.querying.report import Report
from costbank_events import months
from costbank_tariffs.records import Line

_LEFT, _RIGHT, _TOP, _BOTTOM = 62, 352, 20, 200
# Okabe and Ito's colours, which stay apart for colour-blind readers; then again, dashed.
_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#1c2024", "#e69f00", "#56b4e9")


class Panel(NamedTuple):
    """One plot: the heights and labels of its grid lines, and each party's points."""

    title: str
    levels: list[tuple[float, str]]
    series: list[tuple[str, str]]


class Chart(NamedTuple):
    """Panels that share their months, and a colour and dash for each party."""

    panels: list[Panel]
    pens: dict[str, tuple[str, str]]
    months: list[tuple[float, str]]
    filings: list[tuple[float, str]]


def chart(history: Sequence[Report], filed: Sequence[str], banks: Collection[str]) -> Chart:
    """One panel for each pool, or each of a clause's `banks`, with a line for each party."""
    step = (_RIGHT - _LEFT) / max(1, len(history) - 1)
    x = {report.month: round(_LEFT + index * step, 1) for index, report in enumerate(history)}
    pools: dict[str, dict[str, list[tuple[float, float]]]] = {}
    titles = {}
    for report in history:
        for line in report.lines:
            if line.figure in banks:
                point = (x[report.month], float(line.value))
                pools.setdefault(line.pool or line.figure, {}).setdefault(line.party, []).append(
                    point
                )
                titles[line.pool or line.figure] = bank_title(line, report)
    parties = dict.fromkeys(party for series in pools.values() for party in series)
    styles = cycle(product(("none", "6 4", "1 4"), _COLOURS))
    pens = {party: (colour, dash) for party, (dash, colour) in zip(parties, styles, strict=False)}
    ticks = [
        (x[month], f"{months.title(month)[:3]} {month[:4]}")
        for month in list(x)[:: -ceil(len(x) / 4)]
    ]
    panels = [_panel(titles[pool], series) for pool, series in pools.items()]
    return Chart(panels, pens, ticks, [(x[month], month) for month in filed if month in x])


def bank_title(line: Line, report: Report) -> str:
    if about := report.labels.get(line.figure):
        return about.label
    return (words(line.pool) or "Balance") + (f" ({line.symbol})" if line.symbol else "")


def _panel(title: str, series: dict[str, list[tuple[float, float]]]) -> Panel:
    values = [0.0, *(value for points in series.values() for _, value in points)]
    rough = max(max(values) - min(values), 4) / 4
    power = 10 ** floor(log10(rough))
    step: float = next(power * size for size in (1, 2, 5, 10) if power * size >= rough)
    low = floor(min(values) / step)
    high = max(ceil(max(values) / step), low + 1)

    def y(value: float) -> float:
        return round(_BOTTOM - (value / step - low) / (high - low) * (_BOTTOM - _TOP), 1)

    levels = [(y(level * step), _short(level * step)) for level in range(low, high + 1)]
    lines = [
        # A lone point is doubled, so that its round caps draw a dot.
        (party, " ".join(f"{x},{y(value)}" for x, value in points * (1 if points[1:] else 2)))
        for party, points in series.items()
    ]
    return Panel(title, levels, lines)


def _short(value: float) -> str:
    size, suffix = next(
        (s, x) for s, x in ((1e6, "M"), (1e3, "k"), (1, "")) if abs(value) >= s or s == 1
    )
    text = f"{abs(value) / size:g}{suffix}"
    return f"({text})" if value < 0 else text
