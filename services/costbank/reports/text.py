"""Results as text for a terminal, and as CSV."""

import csv
import io
import re
import textwrap
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from functools import lru_cache
from itertools import chain, groupby, islice
from typing import Any, TextIO

from tabulate import tabulate

from costbank.reports.layout import (
    Listing,
    authority_listing,
    effect_listings,
    grids,
    heading,
    label,
    roll_forward_listings,
    standing,
)
from costbank.reports.tables import EVENT_COLUMNS, event_row
from costbank.usecases.filing.filings import gathered
from costbank.usecases.querying.report import Report
from costbank_events import months
from costbank_events.event import Event
from costbank_tariffs.figures import DOLLARS, About, plain, printed, to_decimals
from costbank_tariffs.records import Line
from costbank_tariffs.statement import Finding, WorksheetValue

_WIDTH = 100
_MONTHS_ACROSS = 6
_ROWS_A_WRITE = 500
CONTROLS = re.compile(r"[\x00-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")
_STARTS_A_FORMULA = re.compile(r"\s*[=+@-]|[\t\r]")
_NEGATIVE = re.compile(r"-[0-9.]+")
# Notes that many figures of a table share, and the mark that stands for each.
MARKS = {"accrued": "a", "stipulated": "s", "estimated": "e", "waived": "w"}


def inert(text: str) -> str:
    """Users' text with its control characters escaped, so that it cannot drive a terminal."""
    return CONTROLS.sub(lambda m: ascii(m[0])[1:-1], text)


def write_csv(out: TextIO, columns: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Text that a spreadsheet would run as a formula gets an apostrophe before it."""
    is_terminal = out.isatty()

    @lru_cache(maxsize=4096)
    def cell(text: str) -> str:
        runs = _STARTS_A_FORMULA.match(text) and not _NEGATIVE.fullmatch(text)
        text = inert(text) if is_terminal else text.replace("\r\n", "\n").replace("\r", "\n")
        return f"'{text}" if runs else text

    # In blocks, since an unbuffered stream would make a system call of every row.
    waiting = chain([columns], rows)
    while True:
        block = io.StringIO()
        try:
            csv.writer(block, lineterminator="\n").writerows(
                ["" if value is None else cell(str(value)) for value in row]
                for row in islice(waiting, _ROWS_A_WRITE)
            )
        finally:
            written = out.write(block.getvalue())
        if not written:
            return


def table(
    columns: Sequence[str], rows: Iterable[Sequence[object]], numbers: Collection[int] = ()
) -> str:
    """`numbers` are the indexes of the columns that are aligned right."""
    cells = [["" if value is None else inert(str(value)) for value in row] for row in rows]
    return _laid_out(columns, cells, numbers)


def _laid_out(
    columns: Sequence[str], cells: list[list[str]], numbers: Collection[int], width: int = 18
) -> str:
    align = ["right" if index in numbers else "left" for index in range(len(columns))]
    headers = [
        "\n".join(textwrap.wrap(inert(column), width if column is columns[0] else 18))
        for column in columns
    ]
    text = tabulate(
        cells,
        headers if any(headers) else (),
        "simple" if any(headers) else "plain",
        colalign=align if cells else None,
        disable_numparse=True,
        preserve_whitespace=True,
    )
    return "\n".join(line.rstrip() for line in text.splitlines())


def number(decimal: str) -> str:
    """A positive number leaves room for the parenthesis, so that digits line up."""
    return printed(decimal) + ("" if decimal.startswith("-") else " ") if decimal else ""


def _marked(line: Line | None, room: bool) -> str:
    return "" if line is None else number(line.value) + MARKS.get(line.note, " " * room)


def title(report: Report) -> str:
    facts = report.facts
    lines = [f"{report.book}: {heading(report)}", f"As of position {report.position:,}"]
    if "root" in facts:
        lines[1] += f", root {facts['root']}"
    if facts.get("by"):
        lines[1] += f"\nRecorded by {inert(facts['by'])}"
    if what_if := facts.get("what_if"):
        lines[1] += f"\n{inert(supposing(what_if))}"
    return "\n".join([*lines, *map(inert, standing(report))])


def supposing(what_if: dict[str, Any]) -> str:
    """The line that marks an answer as a what-if."""
    events = f"{what_if['events']:,} event{'s' * (what_if['events'] != 1)}"
    return f"What if: with {events} from {', '.join(what_if['files'])}. Nothing was recorded."


def history(answer: dict[str, Any]) -> Iterator[str]:
    """A table for each bank, with its months down."""
    banks: dict[tuple[str, str], dict[str, dict[str, Line]]] = {}
    for figure in answer["figures"]:
        line = Line._make(map(figure.get, Line._fields))
        banks.setdefault((line.party, line.pool), {}).setdefault(figure["month"], {})[
            line.figure
        ] = line
    yield f"{answer['book']}: Balances month by month\nAs of position {answer['position']:,}"
    for place, by_month in banks.items():
        lines = {name: line for row in by_month.values() for name, line in row.items()}
        room = any(line.note in MARKS for row in by_month.values() for line in row.values())
        rows = (
            [m, *(_marked(row.get(name), room) for name in lines)] for m, row in by_month.items()
        )
        columns = [", ".join(filter(None, place)), *map(label, lines.values())]
        yield table(columns, rows, range(1, len(columns)))
    notes = {figure["note"] for figure in answer["figures"]}
    yield "   ".join(f"{mark}: {note}" for note, mark in MARKS.items() if note in notes)


def figures(report: Report) -> Iterator[str]:
    """A report's tables, and the key to their marks."""
    for grid in grids(report):
        room = any(cell and cell.note in MARKS for row in grid.rows for cell in row.cells)
        rows = ([row.label, *(_marked(cell, room) for cell in row.cells)] for row in grid.rows)
        yield table([grid.title, *grid.columns], rows, range(1, len(grid.columns) + 1))
    if used := [note for note in MARKS if any(line.note == note for line in report.lines)]:
        yield "   ".join(f"{MARKS[note]}: {note}" for note in used)


def worksheet(
    span: Sequence[str], values: Iterable[WorksheetValue], labels: Mapping[str, About]
) -> Iterator[str]:
    """Names down and months across, a few months to a table. What is missing is said below."""
    causes: dict[str, None] = {}
    column = {month: index for index, month in enumerate(span)}
    for start, part in groupby(values, lambda each: column[each.month] // _MONTHS_ACROSS):
        across = span[start * _MONTHS_ACROSS :][:_MONTHS_ACROSS]
        rows: dict[tuple[str, str], list[str]] = {}
        for each in part:
            about = labels.get(each.figure, About())
            name = (
                textwrap.shorten(about.label, 44, placeholder="…") if about.label else each.figure
            )
            name += f", {each.unit}" if each.unit not in ("", "$", name) else ""
            whose = f"{each.party} {each.pool}".strip()
            row = rows.setdefault((each.figure, whose), [name, whose, *[""] * len(across)])
            shown = each.value and to_decimals(each.value, about.decimals)
            row[2 + column[each.month] % _MONTHS_ACROSS] = number(shown)
            causes |= {each.cause: None} if each.cause else {}
        order = {
            figure: index for index, figure in enumerate(dict.fromkeys(key[0] for key in rows))
        }
        listed = [rows[key] for key in sorted(rows, key=lambda key: order[key[0]])]
        yield table(["", "Party", *across], listed, range(2, 2 + len(across)))
    if causes:
        yield "\n".join(
            ["Missing:", *(wrapped(inert(c), "  ", "    ") for c in gathered(list(causes)))]
        )


def receipt(given: dict[str, Any]) -> Iterator[str]:
    """An import's."""
    lines = []
    for file in given["files"]:
        lines.append(
            f"{file['name']}: {file['rows_read']:,} row{'s' * (file['rows_read'] != 1)} read, "
            f"{file['rows_taken']:,} taken."
        )
        for verb, key in (("passed over as ", "passed_over"), ("taken ", "noted")):
            for each in file[key]:
                rows = ", ".join(map(str, each["rows"])) + ", …" * (
                    each["count"] > len(each["rows"])
                )
                lines.append(
                    f"  {each['count']:,} {verb}{each['why']}: "
                    f"row{'s' * (each['count'] > 1)} {rows}"
                )
        if checked := file["totals_checked"]:
            lines.append(f"  {checked:,} stated total{'s agree' if checked > 1 else ' agrees'}")
        if unread := file["columns_not_read"]:
            lines.append(f"  Columns not read: {', '.join(unread)}")
    for each in (its for its in given["changes"] if its["unchanged"] or its["rows"]):
        counts = (f"{each[what]:,} {what}" for what in ("new", "changed", "gone", "unchanged"))
        span = " to ".join(dict.fromkeys([each["first"], each["last"]]))
        what = f"{each['report'] or 'export'}{', in ' * bool(span)}{span}"
        lines.append(f"Since the last {what}: {', '.join(counts)}.")
        for row in each["rows"]:
            was, now = row["was"], row["now"]
            lines += [f"  Changed: {was}", f"       to: {now}"] if now else [f"  Gone: {was}"]
    yield "\n".join(map(inert, lines))
    sums = given["sums"]
    columns = [
        name
        for name in ("book", "type", "month", "pool", "events", "amount", "kwh")
        if any(each.get(name) for each in sums)
    ]
    if sums:
        numeric = [
            index for index, name in enumerate(columns) if name in ("events", "amount", "kwh")
        ]
        shown = [
            [
                number(str(each.get(c, ""))) if i in numeric else each[c]
                for i, c in enumerate(columns)
            ]
            for each in sums
        ]
        titles = ["Sales" if name == "kwh" else name.capitalize() for name in columns]
        what = "amount" if "amount" in columns else "sales"
        yield f"{table(titles, shown, numeric)}\nTotal {what}: {printed(given['total'])}"


def true_ups(report: Report) -> str:
    """What makes up a bill's true-ups, which is how they are recorded once collected."""
    rows = [
        [*(part[name] for name in ("party", "period", "pool", "figure")), number(part["amount"])]
        for part in report.facts.get("true_ups", ())
    ]
    return table(["True-up of", "For", "Pool", "Line", "Amount"], rows, [4]) if rows else ""


def listing(given: Listing) -> str:
    words = len(given.columns) - given.numbers
    rows = (
        [
            *(
                textwrap.fill(inert(each), 64 if words == 1 or not given.numbers else 44)
                for each in row[:words]
            ),
            *map(number, row[words:]),
        ]
        for row in given.rows
    )
    return _laid_out(given.columns, list(rows), range(words, len(given.columns)), 30)


def authorities(report: Report) -> str:
    """The filing, order or setting that each rate comes from."""
    return "".join(map(listing, authority_listing(report)))


def effect(given: Mapping[str, Any] | None) -> Iterator[str]:
    """What an act does to rates and closed months."""
    listed = list(map(listing, effect_listings(given)))
    yield from listed or ["It changes no rate in force and no closed month."] * bool(given)


def outcome(report: Report) -> str:
    """Of an act that is not recorded."""
    if "prepared" in report.facts:
        return f"Prepared. It waits for a filer: costbank approvals list {report.book}"
    return "Nothing was recorded." * (report.kind == "rates" and bool(report.facts.get("draft")))


def checklist(report: Report) -> Iterator[str]:
    """A close, or its draft."""
    yield title(report)
    yield from figures(report)
    yield from map(listing, roll_forward_listings(report))
    yield audit(report)
    if not report.facts["draft"]:
        yield f"Closed {months.listed(report.facts['months'])}. Bills and journal are fixed."
    elif "prepared" in report.facts:
        yield outcome(report)
    elif report.facts["ready"]:
        yield f"{months.listed(report.facts['months'])} can be closed. Nothing was recorded."
    else:
        yield "It cannot be closed until the serious items are cleared. Nothing was recorded."


def finding(each: Finding) -> str:
    place = f" ({each.place})" if str(each.place) else ""
    return inert(f"{each.severity.capitalize()}{place}: {each.message}")


def findings(found: Iterable[Finding]) -> str:
    return "\n".join(wrapped(finding(each), "", "  ") for each in found)


def wrapped(text: str, first: str, rest: str) -> str:
    return textwrap.fill(
        text,
        _WIDTH,
        initial_indent=first,
        subsequent_indent=rest,
        break_long_words=False,
        break_on_hyphens=False,
    )


def audit(report: Report) -> str:
    """A report's findings, each with its size."""
    if not report.findings:
        return "No findings."
    blocks = []
    for each in report.findings:
        size = "" if each.amount is None else number(plain(each.amount, DOLLARS))
        start = f"{each.severity:<8}{size:>17}  "
        place = f"{each.place}: " if str(each.place) else ""
        blocks.append(wrapped(inert(place + each.message), start, " " * len(start)))
    return "\n".join([f"{'':<8}{'Size, $ ':>17}  Finding", *blocks])


def events(listed: Iterable[Event], sold_in: str = "kWh") -> str:
    return table(
        [column.capitalize() for column in EVENT_COLUMNS],
        (event_row(event, sold_in) for event in listed),
        (0,),
    )
