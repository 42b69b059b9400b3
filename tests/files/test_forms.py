"""The real 2014 files, saved again in each way, must give the very same events."""

import csv
import io
from datetime import date, datetime
from decimal import Decimal
from pathlib import Path

import pytest
import xlsxwriter

from costbank_events import months
from tests.support import AS_FILED, REAL, assert_figures

pytestmark = pytest.mark.slow

NUMBERS = ("amount", "kwh", "value")
NAMES = {
    row["party"]: row["name"]
    for row in csv.DictReader(REAL[0].read_text().splitlines())
    if row["type"] == "party.registered"
}


def text_file(encoding="utf-8", delimiter=",", above="", **dialect):
    def save(rows):
        out = io.StringIO()
        csv.writer(out, delimiter=delimiter, **dialect).writerows(rows)
        return (above + out.getvalue()).encode(encoding)

    return save


def workbook(cell, **options):
    def save(rows):
        out = io.BytesIO()
        with xlsxwriter.Workbook(out, options | {"default_date_format": "mmm-yy"}) as book:
            book.add_worksheet("Cover").write(0, 0, "Fuel adjustor, 2014")
            sheet = book.add_worksheet()
            for number, row in enumerate(rows):
                sheet.write_row(
                    number + 2,
                    1,
                    [cell(t, v) if number and v else v for t, v in zip(rows[0], row, strict=True)],
                )
        return out.getvalue()

    return save


def typed(as_date):
    return lambda title, v: float(v) if title in NUMBERS else as_date(v) if title == "month" else v


def changed(titles, change, save=text_file()):  # noqa: B008
    def with_change(rows):
        header, *body = rows
        return save(
            [
                header,
                *(
                    [
                        change(v) if v and t in titles else v
                        for t, v in zip(header, row, strict=True)
                    ]
                    for row in body
                ),
            ]
        )

    return with_change


def first(month):
    return date.fromisoformat(f"{month}-01")


def last(month):
    return date.fromordinal(first(months.add(month, 1)).toordinal() - 1)


def signed(negative, positive="{}"):
    def spell(text):
        return (negative if text[0] == "-" else positive).format(f"{abs(Decimal(text)):,f}")

    return changed(NUMBERS, spell)


def two_columns(titles, split):
    def save(rows):
        if "amount" not in rows[0]:
            return text_file()(rows)
        at = rows[0].index("amount")
        return text_file()(
            [
                [*row[:at], *(split(row[at]) if n else titles), *row[at + 1 :]]
                for n, row in enumerate(rows)
            ]
        )

    return save


def by_name(rows):
    is_setup = "tariff" in rows[0]
    return (
        text_file()(rows)
        if is_setup
        else changed(("party", "to"), lambda v: NAMES[v].upper())(rows)
    )


def european(text):
    return f"{Decimal(text):,f}".translate(str.maketrans(",.", ".,"))


FORMS = {
    "utf-8 with a mark": text_file("utf-8-sig"),
    "utf-16 with tabs": text_file("utf-16", "\t"),
    "utf-16 with no mark": text_file("utf-16-be"),
    "windows-1252": text_file("cp1252", above="Coopérative – coûts\r\n"),
    "semicolons": text_file(delimiter=";", above="sep=;\n"),
    "old line ends": text_file(lineterminator="\r"),
    "all quoted": text_file(quoting=csv.QUOTE_ALL),
    "titles above": text_file(above='Fuel costs, by month\n"Twelve months"\n\n,,,\n'),
    "empty rows and padding": lambda rows: text_file()(
        r for row in rows for r in ([f" {c} " for c in row] + ["", ""], [], ["", ""])
    ),
    "header repeated": lambda rows: text_file()([*rows[:5], rows[0], *rows[5:]]),
    "headers in any case": lambda rows: text_file()(
        [[f" {t.title()} " for t in rows[0]], *rows[1:]]
    ),
    "kinds and pools in any case": changed(
        ("kind", "pool", "type"), lambda v: v.replace("_", " ").title()
    ),
    "parties by name": by_name,
    "dollars and parentheses": signed("$ ({})", "$ {}"),
    "trailing minus": signed("{}-"),
    "minus sign": signed("−{}"),
    "CR and DR": signed("{} CR", "{} DR"),
    "a dash for zero": changed(NUMBERS, lambda v: v if Decimal(v) else "-"),
    "decimal commas": changed(NUMBERS, european, text_file(delimiter=";")),
    "debit and credit columns": two_columns(
        ["Debit", "Credit"], lambda v: ["", v[1:]] if v[0] == "-" else [v, "-"]
    ),
    "an indicator column": two_columns(
        ["Amount", "Indicator"], lambda v: [v.lstrip("-"), "H" if v[0] == "-" else "S"]
    ),
    "binary noise": changed(["amount"], lambda v: f"{float(v):.17g}"),
    "month names": changed(["month"], months.title),
    "short months": changed(["month"], lambda v: f"{months.title(v)[:3]}-{v[2:4]}"),
    "month first": changed(["month"], lambda v: f"{last(v):%m/%d/%Y}"),
    "day first": changed(["month"], lambda v: f"{last(v):%d.%m.%Y}"),
    "late in the day, far west": changed(["month"], lambda v: f"{last(v)}T23:30:00-10:00"),
    "excel": workbook(typed(lambda v: datetime.fromisoformat(f"{last(v)}T23:59:59"))),
    "excel 1904": workbook(typed(first), date_1904=True),
    "excel 1904, dates unformatted": workbook(
        typed(lambda v: (first(v) - date(1904, 1, 1)).days), date_1904=True
    ),
    "excel, all text": workbook(lambda _, value: value),
}
SETTLED = {
    "first of the month": (
        changed(["month"], lambda v: f"{first(v):%d/%m/%Y}"),
        "--date-order dmy",
    ),
    "serials in text": (
        changed(["month"], lambda v: (first(v) - date(1899, 12, 30)).days),
        "--date-system 1900",
    ),
    "another code page": (text_file("cp1251", above="Расходы\n"), "--encoding cp1251"),
}


def saved(save):
    paths = [Path(f"{path.stem}.saved") for path in REAL]
    for path, real in zip(paths, REAL, strict=True):
        path.write_bytes(save(list(csv.reader(real.read_text().splitlines()))))
    return paths


def assert_the_same(cli, paths, options=""):
    cli("import", *paths, options)
    again = cli("import --format json", *REAL).json
    assert (again["accepted"], again["duplicates"], again["positions"]) == (0, 357, {"aepco": 357})
    cli("file aepco --through 2013-12")
    assert_figures(cli.figures("file aepco --through 2014-06"), AS_FILED, "0.06")


@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_the_same_events_and_filing(cli, form):
    assert_the_same(cli, saved(FORMS[form]))


@pytest.mark.parametrize("form", SETTLED)
def test_an_ambiguous_form_is_refused_with_the_option_that_settles_it(cli, form):
    save, option = SETTLED[form]
    assert option in cli.refused("import", *saved(save))
    assert_the_same(cli, saved(save), option)
