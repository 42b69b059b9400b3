"""Arranging figures in tables. The terminal and the pages share these arrangements."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from decimal import Decimal
from typing import TYPE_CHECKING, Any, Final, NamedTuple

from costbank.usecases.filing.documents import Cover
from costbank.usecases.querying.report import Report
from costbank_events import months
from costbank_tariffs.figures import About, printed, to_decimals
from costbank_tariffs.records import Line

if TYPE_CHECKING:
    from costbank.usecases.forecasting.board import Trend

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
    """A label, and a figure or None for each column."""

    label: str
    party: str
    """Set if the row is a party's."""
    cells: list[Line | None]


class Grid(NamedTuple):
    """Some of a report's figures, as one table."""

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
    """A figure's name for people, with its symbol and unit."""
    about = (labels or {}).get(line.figure)
    text = about.label + f" ({about.cite})" * bool(about.cite) if about else words(line.figure)
    if line.symbol and line.symbol != text:
        text += f" ({line.symbol})"
    return f"{text}, {line.unit}" if unit and line.unit not in ("", "$", text) else text


def heading(report: Report) -> str:
    """A report's title, such as `Bills for June 2014`."""
    month, facts = months.title(report.month), report.facts
    if report.kind == "close":
        return f"{'Checklist for closing' if facts['draft'] else 'Closed through'} {month}"
    if report.kind != "filing":
        how = ", as issued" * ("issued" in facts) + ", restated" * ("restated" in facts)
        how += ", as closed" * ("as_closed" in facts) + ", if recorded" * bool(facts.get("draft"))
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


class Listing(NamedTuple):
    """A table of text, with plain decimals in its last `numbers` columns."""

    columns: list[str]
    rows: list[list[str]]
    numbers: int


def _whose(row: Mapping[str, str], names: Mapping[str, str]) -> list[str]:
    return [names.get(row["party"], row["party"]), words(row["pool"])]


def typical_use(bill: Mapping[str, Any]) -> str:
    """Such as `Residential, 1,000 kWh`."""
    return ", ".join(
        filter(None, [bill.get("name"), f"{printed(bill['quantity'])} {bill['unit']}"])
    )


def impact_listings(effect: Mapping[str, Any] | None) -> Iterator[Listing]:
    """What a change of rates does to each party's bill, and to a typical one."""
    if not effect or not effect["parties"]:
        return
    columns = ["Was, $", "Becomes, $", "Change, $", "Change, %"]

    def row(title: str, bill: Mapping[str, Any]) -> list[str]:
        return [title, bill["was"], bill["now"], bill["change"], bill["percent"] or ""]

    title = f"Bills, on the sales of {months.title(effect['sales_month'])}"
    yield Listing([title, *columns], [row(each["name"], each) for each in effect["parties"]], 4)
    if typical := effect["typical_bills"]:
        rows = [
            row(typical_use(t) + " (these charges only)" * (not t["is_whole"]), t) for t in typical
        ]
        yield Listing(["Typical bill", *columns], rows, 4)


def effect_listings(effect: Mapping[str, Any] | None) -> Iterator[Listing]:
    """What an act does to the rates, and what that comes to in dollars."""
    if not effect:
        return
    if effect["rates"]:
        rows = [
            [
                ", ".join(filter(None, [r["party"], r["pool"], r["figure"], r["unit"]])),
                r["was"],
                r["now"],
            ]
            for r in effect["rates"]
        ]
        yield Listing([f"Rates from {months.title(effect['month'])}", "Were", "Become"], rows, 2)
    repriced, first_open = effect["repriced"], months.title(effect["first_open"])
    amounts = [
        (f"Bills for {months.listed(list(repriced))}", str(sum(map(Decimal, repriced.values())))),
        (f"Of that, a true-up on the bills for {first_open}", effect["true_up"]),
        ("Due for closed months, and on no bill", effect["not_trued_up"]),
        (f"Closed months' balance, entered in {first_open}", effect["prior_period"]),
    ]
    if effect["monthly"]:
        like = f"Each month with the sales of {months.title(effect['sales_month'])}"
        amounts.insert(0, (like, effect["monthly"]))
    if rows := [[what, amount] for what, amount in amounts if Decimal(amount)]:
        yield Listing(["Effect", "$"], rows, 1)
    yield from impact_listings(effect) if effect["rates"] else ()


def trend_in_words(trend: "Trend") -> str:
    """Where the bank stands, and where it is heading."""

    def owed(month: str, verb: str) -> str:
        balance = trend.balances[month]
        amount = f"${abs(round(balance)):,}"
        return (
            f"customers {verb} {amount}"
            if balance >= 0
            else f"the utility {verb} customers {amount}"
        )

    present, last = max(m for m in trend.balances if m <= trend.present), max(trend.balances)
    said = f"At the end of {months.title(present)}, {owed(present, 'owed')}."
    if last == present:
        return said + " There is no outlook yet: it needs a forecast, or a year of figures."
    basis = ", if costs and sales are as they were a year before" * trend.is_assumed
    return f"{said} By the end of {months.title(last)}, {owed(last, 'will owe')}{basis} (dashed)."


def roll_forward_listings(report: Report) -> Iterator[Listing]:
    """How each bank gets from the last close to this one."""
    banks, names = report.facts.get("roll_forward", []), report.names
    titles = {
        "last_closed": "Last closed",
        "brought_forward": "Brought forward",
        "entries": "Entries of the month" + "s" * (len(report.facts["months"]) > 1),
        "prior_period": "Prior-period entries",
        "balance": "New balance",
    }
    if not any(Decimal(each["brought_forward"]) for each in banks):
        del titles["brought_forward"]

    def bank(row: Mapping[str, str]) -> str:
        about = report.labels.get(row["figure"])
        name = about.label if about else words(row["figure"]) * (row["figure"] != "balance")
        return ", ".join(filter(None, [*_whose(row, names), name])) or "Balance"

    rows = [[bank(each), *(each[name] for name in titles)] for each in banks]
    if rows[1:]:
        rows.append(["Total", *(str(sum(Decimal(b[name]) for b in banks)) for name in titles)])
    if rows:
        yield Listing(["Roll-forward, $", *titles.values()], rows, len(titles))
    if entries := report.facts.get("prior_period_entries"):
        rows = [[e["description"], e["period"], e["cause"], e["amount"]] for e in entries]
        yield Listing(["Prior-period entry", "For", "Cause", "$"], rows, 1)


def authority_listing(report: Report) -> Iterator[Listing]:
    """The rates by the filing, order or setting that they come from."""
    rates: dict[str, list[str]] = {}
    for line in report.lines if report.authorities else ():
        its = report.authorities[line.key]
        source = f"{its['authority'].capitalize()} {its['reference']} (event {its['event']})"
        name = " ".join(filter(None, line.key))
        rates.setdefault(source if its["event"] else "None is in force yet", []).append(name)
    rows = [[source, ", ".join(its) if len(rates) > 1 else "all"] for source, its in rates.items()]
    if rows:
        yield Listing(["From", "Rates"], rows, 0)


def cover_facts(report: Report, cover: Cover) -> list[tuple[str, str]]:
    """The names and values on a filing's cover."""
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
    """A figure's label, after its party and pool."""
    whose = [
        report.names.get(line.party, line.party) * with_party,
        report.names.get(line.pool, words(line.pool)),
    ]
    return ": ".join([*filter(None, whose), label(line, report.labels)])


def rate_name(line: Line, report: Report) -> str:
    """The same without its unit, or a label's explanation and citation."""
    brief = {name: About(its.brief) for name, its in report.labels.items()}
    return rate_label(line._replace(unit=""), replace(report, labels=brief))


def leading_rates(report: Report) -> list[Line]:
    """For where only a few can be shown: those on a unit of sales first, party by party."""
    parties = ["", *report.names]
    return sorted(report.lines, key=lambda x: (x.unit.endswith("month"), parties.index(x.party)))


def rates_in_brief(lines: Sequence[Line]) -> str:
    """Many rates in a few words: the range of each kind."""
    kinds: dict[tuple[str, str], list[str]] = {}
    for line in lines:
        kinds.setdefault((words(line.figure), line.unit), []).append(line.value)
    ends = (
        (kind, dict.fromkeys(map(printed, (min(its, key=Decimal), max(its, key=Decimal)))))
        for kind, its in kinds.items()
    )
    return "; ".join(
        f"{name} {' to '.join(values)} {unit}" for (name, unit), values in list(ends)[:3]
    )


def grids(report: Report) -> Iterator[Grid]:
    """All of a report's figures, arranged to suit its kind."""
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
    grid_of = {party: index // _PARTIES_ACROSS for index, party in enumerate(parties)}
    rows_of: dict[int, dict[tuple[str, str], dict[str, Line]]] = {}
    for line in sorted((x for x in lines if x.party), key=lambda line: line.figure == "total"):
        rows = rows_of.setdefault(grid_of[line.party], {})
        rows.setdefault((line.pool, line.figure), {})[line.party] = line
    for number, rows in sorted(rows_of.items()):
        across = parties[number * _PARTIES_ACROSS : (number + 1) * _PARTIES_ACROSS]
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
