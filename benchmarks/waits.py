"""The commands that users wait for, each beside its yardstick. Prints a table of the docs.

The two sides take turns, as whole processes, and every result is checked.
"""

import argparse
import csv
import json
import shutil
import tempfile
from collections.abc import Callable, Iterator
from decimal import ROUND_HALF_UP, Decimal
from pathlib import Path

import openpyxl
from openpyxl.utils import get_column_letter

from benchmarks import books
from benchmarks.speed import Run, middle, table, timed
from costbank_events import months
from tools.service import COSTBANK

Sides = tuple[str, str, Callable[[], Run], Callable[[], Run]]
"""The work and its yardstick, in words and as jobs."""

COLUMNS = ["month", "party", "cost", "kwh", "interest", "balance", *(f"x{n}" for n in range(99))]
BY_PARTY = """title = "Invented"
    filing.effective = 1
    inputs.cost = { event = "cost", per = "party" }
    inputs.kwh = { event = "sales", per = "party" }
    lines.excess = { per = "party", formula = "cost - ROUND(kwh * (0.04 + rate), 2)" }
    banks.balance = { per = "party", adds = ["excess"] }
    rates.rate = { per = "party", formula = "ROUND(balance / kwh, 5)", unit = "$/kWh" }
    """


def costbank(ledger: Path, *arguments: object) -> Run:
    return timed(*COSTBANK, *arguments, "--ledger", ledger)


def answer(ledger: Path, *arguments: object) -> tuple[Run, dict]:
    run = costbank(ledger, *arguments, "--format", "json")
    return run, json.loads(run.out)


def write_workbook(path: Path, years: int, parties: int) -> None:
    """The formulas of `books.clause`, with a row for each party and month, and no results."""
    book = openpyxl.Workbook(write_only=True)
    sheet = book.create_sheet()
    sheet.append(COLUMNS)
    rows = sorted(books.usage(years, parties), key=lambda row: row[1])
    for r, row in enumerate(rows, 2):
        if row[0] <= months.add(books.LAST, -12 * years):
            sheet.append([*row, None, 0])
            continue
        more = [
            f"SUM(C{r - 11}:C{r})/1200",
            f"SUM(D{r + 1 - months.number(row[0])}:D{r})*0.001%",
            f"D{r - 1}/7000",
            f"MAX(0,G{r})/90",
        ]
        bank = [f"=ROUND(F{r - 1}*0.1%,2)", f"=F{r - 1}+{get_column_letter(len(COLUMNS))}{r}+E{r}"]
        lines = [f"=ROUND({get_column_letter(6 + n)}{r}+{more[n % 4]},2)" for n in range(1, 99)]
        sheet.append([*row, *bank, f"=C{r}-ROUND(D{r}*0.04,2)", *lines])
    book.save(path)


def worksheet(folder: Path, kept: Path) -> Iterator[Sides]:
    ledger, workbook, ours = books.built(kept, "clause", 20, 4), folder / "clause.xlsx", {}
    write_workbook(workbook, 20, 4)

    def compute() -> Run:
        run = costbank(ledger, "worksheet", "b", "--format", "csv")
        for row in csv.DictReader(run.out.splitlines()):
            if row["figure"] in COLUMNS:
                ours[row["month"], row["party"], row["figure"]] = float(row["value"])
        assert len(ours) == 20 * 12 * 4 * 103
        return run

    def calculate() -> Run:
        profile = f"-env:UserInstallation={(folder / 'profile').as_uri()}"
        run = timed(
            "soffice", profile, "--headless", "--convert-to", "csv", "--outdir", folder, workbook
        )
        with workbook.with_suffix(".csv").open() as lines:
            theirs = {(row["month"], row["party"]): row for row in csv.DictReader(lines)}
        # Its floats may round a half cent the other way, and the lines and the bank hand that on.
        for (month, party, figure), value in ours.items():
            assert abs(float(theirs[month, party][figure]) - value) < 0.5 + abs(value) / 10**6
        return run

    yield "`worksheet`, 100 lines, 4 parties, 20 years", "LibreOffice", compute, calculate


def verify(folder: Path, kept: Path) -> Iterator[Sides]:
    def of(years: int) -> Run:
        run, verdicts = answer(books.built(kept, "monthly", years), "verify")
        (verdict,) = verdicts["books"]
        assert verdict["ok"] and verdict["filings"] == verdict["closes"] == 12 * years - 1
        return run

    yield "`verify`, filed and closed monthly, 20 years", "2 years", lambda: of(20), lambda: of(2)


def drafts(folder: Path, kept: Path) -> Iterator[Sides]:
    def draft(years: int, *command: str) -> tuple[Run, dict]:
        return answer(books.built(kept, "monthly", years), *command, books.LAST, "--draft")

    def balance(years: int) -> Decimal:
        return figures(answer(books.built(kept, "monthly", years), "balances", "b")[1])[""]

    def file(years: int) -> Run:
        run, report = draft(years, "file", "b", "--through")
        assert figures(report)[""] == balance(years)
        return run

    def close(years: int) -> Run:
        run, report = draft(years, "close", "b", "--month")
        assert Decimal(report["roll_forward"][0]["balance"]) == balance(years)
        return run

    yield "`file --draft` in that book", "2 years", lambda: file(20), lambda: file(2)
    yield "`close --draft` in that book", "2 years", lambda: close(20), lambda: close(2)


def outlook(folder: Path, kept: Path) -> Iterator[Sides]:
    """The book of a monthly clause makes 25 filings, and AEPCO's makes 4."""

    def ahead(ledger: Path, filings: int) -> Run:
        run, found = answer(ledger, "outlook", "b", "--to", months.add(books.LAST, 24))
        assert len(found["cases"][0]["filings"]) == filings
        return run

    def draft(ledger: Path, *options: str) -> Run:
        run, report = answer(ledger, "file", "b", "--through", books.LAST, "--draft", *options)
        assert figures(report)
        return run

    monthly, aepco = books.built(kept, "monthly", 20), books.built(kept, "aepco", 6, 20)
    work = "`outlook` of 24 months"
    yield (
        f"{work} in that book",
        "`file --draft`",
        lambda: ahead(monthly, 25),
        lambda: draft(monthly),
    )
    yield (
        f"{work}, AEPCO, 20 years",
        "`file --draft`",
        lambda: ahead(aepco, 4),
        lambda: draft(aepco, "--amend"),
    )


def figures(report: dict, name: str = "balance") -> dict[str, Decimal]:
    return {f["party"]: Decimal(f["value"]) for f in report["figures"] if f["figure"] == name}


def parties(folder: Path, kept: Path) -> Iterator[Sides]:
    """They join over three months, and each has a cost and sales in every month that it serves."""
    span = months.span("2025-01", "2025-03")

    def imported(ledger: Path, events: list[dict]) -> Run:
        lines = folder / "events.jsonl"
        lines.write_text("".join(json.dumps(each) + "\n" for each in events))
        run, outcome = answer(ledger, "import", lines)
        assert outcome["accepted"] == len(events)
        return run

    def register(count: int) -> Run:
        (ledger := folder / f"parties{count}.db").unlink(missing_ok=True)
        imported(ledger, books.opening(BY_PARTY, 1, 0))
        joining = ({"party": f"p{n}", "name": f"P{n}", "month": span[n % 3]} for n in range(count))
        return imported(ledger, [books.event("party.registered", **each) for each in joining])

    def file(count: int) -> Run:
        ledger, events = Path(shutil.copy(folder / f"parties{count}.db", folder / "filed.db")), []
        for n in range(count):
            for where in ({"party": f"p{n}", "month": month} for month in span[n % 3 :]):
                events.append(books.event("cost.recorded", **where, amount=400 + n))
                events.append(books.event("sales.recorded", **where, kwh=7000))
        imported(ledger, events)
        run, report = answer(ledger, "file", "b", "--through", span[-1])
        exact = {f"p{n}": Decimal((120 + n) * (3 - n % 3)) / 7000 for n in range(count)}
        rates = {p: rate.quantize(Decimal("0.00001"), ROUND_HALF_UP) for p, rate in exact.items()}
        assert figures(report, "rate") == rates
        return run

    yield "Registering 3,000 dated parties", "300", lambda: register(3000), lambda: register(300)
    yield "`file`, a clause by party, 3,000 parties", "300", lambda: file(3000), lambda: file(300)


def explain(folder: Path, kept: Path) -> Iterator[Sides]:
    ledger = books.built(kept, "srp")
    balance = figures(answer(ledger, "balances", "srp")[1])["c0"]
    billed = figures(answer(ledger, "balances", "srp")[1], "billed")

    def explained() -> Run:
        run = costbank(ledger, "explain", "srp", "--figure", "balance", "--party", "c0")
        assert f"= {balance:,} $" in run.out.partition("\n")[0]
        return run

    def bill() -> Run:
        run, report = answer(ledger, "bill", "srp", "--month", "2020-04")
        assert figures(report, "total").items() <= billed.items()
        return run

    yield "`explain` a balance, SRP's year of hours", "`bill`", explained, bill


PARTS = {each.__name__: each for each in (worksheet, verify, drafts, outlook, parties, explain)}


def main(folder: Path, kept: Path, parts: list[str], times: int) -> None:
    rows = []
    for work, yardstick, *jobs in (sides for part in parts for sides in PARTS[part](folder, kept)):
        # The first round warms up, and lets LibreOffice make its profile.
        rounds = [[job() for job in jobs] for _ in range(times + 1)][1:]
        ours, theirs = (middle(list(runs)) for runs in zip(*rounds, strict=True))
        own = f"{ours.seconds:.2f}", f"{ours.megabytes:.0f}"
        ratio = ours.seconds / theirs.seconds
        rows.append((work, *own, yardstick, f"{theirs.seconds:.2f}", f"{ratio:.2f}"))
    table(("Work", "Seconds", "Peak MB", "Against", "Its seconds", "Times as long"), *rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(PARTS), help=", ".join(PARTS))
    parser.add_argument("--books", type=Path, help="Keep the invented books in this folder.")
    parser.add_argument("--times", type=int, default=5, help="How many runs give each median.")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as temporary:
        main(Path(temporary), options.books or Path(temporary), options.parts, options.times)
