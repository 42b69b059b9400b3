"""Arranging figures in tables. The terminal and the pages share these arrangements."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Final, NamedTuple

from costbank.usecases.filing.documents import Cover
from costbank.usecases.querying.report import Report
from costbank_events import months
from costbank_tariffs.figures import About, to_decimals
from costbank_tariffs.records import Line

REVIEW_NOTE: Final = (
    "The findings from checking this filing are in a separate review report, which the filer "
    "holds and the audit bundle contains."
)
_PARTIES_ACROSS = 7
_SPELLED = {
    "kwh": "kWh",
    "kw": "kW",
    "mw": "MW",
    "mwh": "MWh",
    "om": "O&M",
    "pca": "PCA",
    "pdca": "PDCA",
}
_PHRASES = {"under_over_collected": "Under (over) collected", "true_up": "True-up"}


_HEADINGS = {
    "balances": "Balances at the end of",
    "bill": "Bills for",
    "rates": "Rates in force in",
}


class GridRow(NamedTuple):
    label: str
    party: str
    """Set if the row is a party's."""
    cells: list[Line | None]


class Grid(NamedTuple):
    title: str
    columns: list[str]
    parties: list[str]
    """For each column, its party, if the columns are parties."""
    rows: list[GridRow]


def words(name: str) -> str:
    """`Estimated kWh` for `estimated_kwh`."""
    if name in _PHRASES:
        return _PHRASES[name]
    first, *rest = name.split("_")
    spelled = [_SPELLED.get(word, word) for word in rest]
    return " ".join([_SPELLED.get(first, first.capitalize()), *spelled])


def label(line: Line, labels: Mapping[str, About] | None = None, *, unit: bool = True) -> str:
    about = (labels or {}).get(line.figure)
    text = about.label + f" ({about.cite})" * bool(about.cite) if about else words(line.figure)
    if line.symbol and line.symbol != text:
        text += f" ({line.symbol})"
    return f"{text}, {line.unit}" if unit and line.unit not in ("", "$", text) else text


def heading(report: Report) -> str:
    month, facts = months.title(report.month), report.facts
    if report.kind == "close":
        return f"{'Checklist for closing' if facts['draft'] else 'Closed through'} {month}"
    if report.kind != "filing":
        how = ", as issued" * ("issued" in facts) + ", restated" * ("restated" in facts)
        return f"{_HEADINGS[report.kind]} {month}{how}"
    what = "Draft filing" if facts.get("draft") else "Filing"
    revision = f", revision {facts['revision']}" if facts.get("revision", 1) > 1 else ""
    return f"{what} through {month}{revision}"


def standing(report: Report) -> list[str]:
    """When a filing's rates are in force, and what the regulator or the filer did about it."""
    facts = report.facts
    if "in_force_from" not in facts:
        return []
    filed, status = months.title(facts["in_force_from"]), facts.get("status", "filed")
    which = f"The filing through {months.title(facts['through'])}" if "through" in facts else "It"
    if status == "filed":
        return [f"In force from {filed}"]
    if status == "withdrawn":
        why = f": {facts['reason']}" if "reason" in facts else ""
        return [f"{which} was withdrawn, and its rates were never in force{why}"]
    if status == "replaced":
        return [f"{which} was amended before its rates started"]
    if status == "suspended":
        return [f"{which} is suspended by the order {facts['reference']}"]
    changes = [f"the month {filed}"] if facts["rates_from"] != facts["in_force_from"] else []
    if count := len(facts["ordered"]):
        changes.append(f"{count} of its rates")
    did = f"changed {' and '.join(changes)}" if changes else "approved it as filed"
    return [
        f"In force from {months.title(facts['rates_from'])}",
        f"The order {facts['reference']} {did}",
    ]


def cover_facts(report: Report, cover: Cover) -> list[tuple[str, str]]:
    facts, through = report.facts, months.title(report.month)
    period = (
        through
        if cover.first_month == report.month
        else f"{months.title(cover.first_month)} to {through}"
    )
    listed = [
        ("Before", cover.described.get("regulator")),
        ("Docket", facts.get("docket")),
        ("Period", period),
        ("Rates", ". ".join(standing(report))),
        ("Due", cover.due),
        ("Recorded", cover.filed.get("on", "Not yet: this is a draft")),
        ("Prepared by", facts.get("prepared_by", "").partition(":")[2]),
        (
            "Approved by" if "prepared_by" in facts else "Recorded by",
            cover.filed.get("by", "").partition(":")[2],
        ),
        ("Contact", cover.described.get("contact")),
    ]
    return [(name, value) for name, value in listed if value]


def rate_label(line: Line, report: Report, *, with_party: bool = True) -> str:
    whose = [
        report.names.get(line.party, line.party) * with_party,
        report.names.get(line.pool, words(line.pool)),
    ]
    return ": ".join([*filter(None, whose), label(line, report.labels)])


def grids(report: Report) -> Iterator[Grid]:
    lines, labels = report.lines, report.labels
    if labels:
        shown = ((x, labels.get(x.figure, About()).decimals) for x in lines)
        lines = [x._replace(value=to_decimals(x.value, places)) for x, places in shown]
        # Parties go across, since a clause's labels are long.
        yield from _sections("", lines, labels)
        return
    if report.kind in ("bill", "close"):
        yield from _sections("", lines, labels, with_pool=True)
        return
    for pool in dict.fromkeys(line.pool for line in lines):
        section = [line for line in lines if line.pool == pool]
        title = report.names.get(pool, words(pool))
        if report.kind == "balances":
            yield from _listed(title, [line for line in section if not line.party], labels)
            yield from _parties_down(title, [line for line in section if line.party])
        else:
            yield from _sections(title, section, labels)


def _sections(
    title: str, lines: Sequence[Line], labels: Mapping[str, About], *, with_pool: bool = False
) -> Iterator[Grid]:
    yield from _listed(
        title, [line for line in lines if not line.party], labels, with_pool=with_pool
    )
    parties = list(dict.fromkeys(line.party for line in lines if line.party))
    for start in range(0, len(parties), _PARTIES_ACROSS):
        across = parties[start : start + _PARTIES_ACROSS]
        rows: dict[tuple[str, str], dict[str, Line]] = {}
        for line in sorted(lines, key=lambda line: line.figure == "total"):
            if line.party in across:
                rows.setdefault((line.pool, line.figure), {})[line.party] = line
        body = [
            GridRow(
                _row_label(next(iter(row.values())), labels, with_pool),
                "",
                list(map(row.get, across)),
            )
            for row in rows.values()
        ]
        yield Grid(title, across, across, body)


def _row_label(line: Line, labels: Mapping[str, About], with_pool: bool) -> str:
    text = label(line, labels)
    return f"{text}: {words(line.pool).lower()}" if with_pool and line.pool else text


def _listed(
    title: str, lines: Sequence[Line], labels: Mapping[str, About], *, with_pool: bool = False
) -> Iterator[Grid]:
    if lines:
        rows = [GridRow(_row_label(line, labels, with_pool), "", [line]) for line in lines]
        yield Grid(title, [""], [], rows)


def _parties_down(title: str, lines: Sequence[Line]) -> Iterator[Grid]:
    columns = {line.figure: label(line) for line in lines}
    rows: dict[str, dict[str, Line]] = {}
    for line in lines:
        rows.setdefault(line.party, {})[line.figure] = line
    if rows:
        body = [GridRow(party, party, list(map(row.get, columns))) for party, row in rows.items()]
        yield Grid(title, list(columns.values()), [], body)
