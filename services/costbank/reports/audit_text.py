"""A comparison, a replay and an explanation, as text for a terminal."""

from collections.abc import Iterator, Sequence

from costbank.reports.layout import impact_listings
from costbank.reports.tables import origin_of
from costbank.reports.text import events, figures, inert, listing, number, table, title, wrapped
from costbank.usecases.auditing.compare import Comparison
from costbank.usecases.auditing.explain import Explanation
from costbank.usecases.filing.replay import Replay
from costbank.usecases.querying.events import describe
from costbank_tariffs.figures import Figure, printed
from costbank_tariffs.records import Line


def _figure_columns(line: Line) -> list[str]:
    return [line.party, line.pool, line.figure + (f" ({line.symbol})" if line.symbol else "")]


def comparison(results: Sequence[Comparison], *, every_row: bool = False) -> Iterator[str]:
    """Our figures beside printed ones. By default, only those that differ."""

    def listed(chosen: Sequence[Comparison]) -> str:
        rows = (
            [
                *_figure_columns(each.line),
                number(each.line.value) or "absent ",
                number(each.printed),
                "" if each.status == "same" else number(each.difference),
            ]
            for each in chosen
        )
        return table(["Party", "Pool", "Figure", "Ours", "Printed", "Difference"], rows, (3, 4, 5))

    same, rounding, differ = (
        [each for each in results if each.status == status]
        for status in ("same", "rounding", "differs")
    )
    if every_row:
        yield listed(results)
    else:
        for name, chosen in (("Within rounding:", rounding), ("Beyond rounding:", differ)):
            yield from [name, listed(chosen)] if chosen else []
    yield (
        f"Of {len(results)} printed figures, {len(same)} are the same, "
        f"{len(rounding)} differ by rounding and {len(differ)} differ by more."
    )


def replay(result: Replay) -> Iterator[str]:
    """A replayed or restated filing, with what moved."""
    report = result.report
    yield title(report)
    if not result.restated:
        yield from figures(report)
        yield from map(listing, impact_listings(report.facts.get("effect")))
    if result.changes:
        now = "As now known" if result.restated else "Computed"
        rows = (
            [*_figure_columns(c.line), number(c.filed), number(c.now), number(c.difference)]
            for c in result.changes
        )
        yield table(["Party", "Pool", "Figure", "As filed", now, "Difference"], rows, (3, 4, 5))
    same = len(result.filing.lines) - sum(bool(change.filed) for change in result.changes)
    verdict = f"{same} of the {len(result.filing.lines)} filed figures"
    if not result.restated:
        yield f"Replayed from {report.position:,} events: {verdict} come out the same."
        return
    yield f"With all that is known now, {verdict} stay as filed."
    if result.late:
        shown = "" if result.late_count == len(result.late) else f", the first {len(result.late)}"
        yield f"Events that came after the filing and bear on it: {result.late_count:,}{shown}"
        yield events(late.event for late in result.late)


def explanation(explained: Explanation, depth: int | None, limit: int) -> Iterator[str]:
    """One line or a few for each step, indented under the step that uses it."""
    top = explained.top
    sources = explained.sources(explained.beneath(top, depth), limit)
    sold_in = explained.query.tariff.sales_unit
    told: set[Figure] = set()
    stack = [(top, 0)]
    while stack:
        figure, level = stack.pop()
        indent = "  " * min(level, 20)
        inner = indent + "    "
        name = f"{figure.symbol}: {figure}" if figure.symbol else str(figure)
        said = [figure.about.label, figure.about.cite] if figure.about else []
        note = "".join(f"  [{inert(each)}]" for each in (*said, figure.note) if each)
        head = f"{indent}{name} = {printed(figure.text)} {inert(figure.unit.name)}".rstrip() + note
        if figure in told:
            yield f"{head}  [as above]"
            continue
        yield head
        if level != depth:
            told.add(figure)
        if figure.inputs() and level != depth:
            yield wrapped(f"= {explained.formula(figure)}", inner, inner + "  ")
            if not isinstance(figure.formula, Figure):
                yield wrapped(f"= {explained.worked(figure)}", inner, inner + "  ")
            stack += [(below, level + 1) for below in reversed(figure.inputs())]
        if found := sources.get(figure):
            for event in found.events:
                memo = f" ({event['data']['memo']})" if "memo" in event["data"] else ""
                who = "; ".join(filter(None, [event.get("by"), origin_of(event)]))
                yield inert(
                    f"{inner}event {event['position']}, {event['id']} from {event['source']}: "
                    f"{describe(event, sold_in=sold_in)}{memo}" + f" [by {who}]" * bool(who)
                )
            if more := found.count - len(found.events):
                yield f"{inner}and {more:,} more events"
