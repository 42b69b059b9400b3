"""The geometry of the balance charts. Floats are fine here: they place ink, not money."""

from collections.abc import Collection, Mapping, Sequence
from fractions import Fraction
from itertools import cycle, product
from math import ceil, floor, log10
from typing import NamedTuple

from costbank.reports.layout import words
from costbank.usecases.querying.report import Report
from costbank_events import months
from costbank_tariffs.records import Line

_LEFT, _RIGHT, _TOP, _BOTTOM = 62, 352, 20, 200
_WIDE_LEFT, _WIDE_RIGHT = 84, 712
# Okabe and Ito's colours, which stay apart for colour-blind readers; then again, dashed.
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#1c2024", "#e69f00", "#56b4e9")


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
    styles = cycle(product(("none", "6 4", "1 4"), COLOURS))
    pens = {party: (colour, dash) for party, (dash, colour) in zip(parties, styles, strict=False)}
    ticks = [(x[month], _tick(month)) for month in list(x)[:: -ceil(len(x) / 4)]]
    panels = [_panel(titles[pool], series) for pool, series in pools.items()]
    return Chart(panels, pens, ticks, [(x[month], month) for month in filed if month in x])


class TrendChart(NamedTuple):
    """One wide plot: the points up to the present, and those from it on."""

    levels: list[tuple[float, str]]
    months: list[tuple[float, str]]
    lines: list[tuple[str, str]]
    present: float


def trend_chart(present: str, *paths: Mapping[str, Fraction | str]) -> TrendChart:
    """The first path has the past. Each runs on from the present, in a colour of its own."""
    span = months.span(min(paths[0]), max(paths[0]))
    step = (_WIDE_RIGHT - _WIDE_LEFT) / max(1, len(span) - 1)
    x = {month: round(_WIDE_LEFT + index * step, 1) for index, month in enumerate(span)}
    series = {"": [(x[m], float(v)) for m, v in paths[0].items() if m <= present]}
    for colour, path in zip(cycle(COLOURS), paths, strict=False):
        ahead = [(x[m], float(v)) for m, v in path.items() if m >= present]
        series |= {colour: ahead} if ahead[1:] else {}
    every = next(
        size for size in (1, 2, 3, 6, 12, 24, 48) if len(span) <= 6 * size + 1 or size == 48
    )
    ticks = [(x[m], _tick(m)) for m in span if months.between(span[0], m) % every == 0]
    panel = _panel("", series)
    return TrendChart(panel.levels, ticks, panel.series, x.get(present, _WIDE_RIGHT))


def _tick(month: str) -> str:
    return f"{months.title(month)[:3]} {month[:4]}"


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
