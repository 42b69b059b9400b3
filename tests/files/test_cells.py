import random
import re
from datetime import date, timedelta
from decimal import Decimal

import pytest

from costbank.files.formats.numbers import read_number
from costbank.files.tables.dates import read_date
from costbank_events import months
from costbank_events.errors import Refusal

NEGATIVES = [
    *("-{}", "{}-", "({})", "( {} )", "<{}>", "−{}", "–{}", "- {}", "{} CR", "{}Cr", "CR {}"),
    *("-${}", "$-{}", "$({})", "(${})", "$ ({})", "${} CR", "-{} USD", "{} C", "-{} €", "'-{}"),
]
POSITIVES = ["{}", "+{}", "${}", "$ {}", "{} DR", "USD {}", "US${}", "{} $", "{} USD"]
STYLES = [("point", ",", "."), ("point", "", "."), ("point", " ", "."), ("point", "'", ".")]
STYLES += [
    ("comma", ".", ","),
    ("comma", "", ","),
    ("comma", "\u202f", ","),
    ("comma", "\xa0", ","),
]


def test_no_printed_amount_reads_back_as_another():
    draw = random.Random(6)
    for _ in range(20_000):
        places = draw.choice([0, 1, 2, 2, 2, 3, 4])
        value = Decimal(draw.randrange(10 ** draw.randrange(1, 14))).scaleb(-places)
        mark, group, point = draw.choice(STYLES)
        digits = f"{value:,f}".translate({ord(","): group, ord("."): point})
        form = draw.choice(NEGATIVES + POSITIVES)
        readings = read_number(form.format(digits)).values
        assert readings[mark] == (-value if form in NEGATIVES else value), form.format(digits)


def test_any_text_is_refused_or_read_with_exactly_its_digits():
    draw, read = random.Random(7), 0
    for _ in range(40_000):
        text = "".join(
            draw.choices("0123456789" * 2 + ".,.,-()$ +eECRD%'<>\n\0²٣", k=draw.randrange(1, 9))
        )
        try:
            written = read_number(text)
        except Refusal:
            continue
        read += 1
        if "e" in text.lower():
            assert set(written.values.values()) == {Decimal(text.strip("'\n ").replace(",", "."))}
            continue
        for value in written.values.values():
            assert "".join(map(str, value.as_tuple().digits)) == str(
                int("0" + re.sub("[^0-9]", "", text))
            ), text
            assert value >= 0 or re.search("[-(<C]", text), text
    assert read > 1000


@pytest.mark.parametrize(
    "text",
    [
        "1,23,4",
        "12,34.5",
        "1.2.3",
        "1 23",
        "(5",
        "-(5)",
        "--5",
        "-5 CR",
        "5-5",
        "1.2E+07",
        "5%",
        "$5$",
        "5k",
        "1,234.",
        "N/A",
        ".",
    ],
)
def test_a_malformed_number_is_refused(text):
    with pytest.raises(Refusal):
        read_number(text)


@pytest.mark.parametrize("text", ["-", "–", "—", "$ -", "$-", "--"])
def test_a_dash_is_zero(text):
    assert set(read_number(text).values.values()) == {0}


FORMS = [
    *("{Y}-{m:02}", "{Y}/{m}", "{m:02}/{Y}", "{m}-{Y}", "{Y}{m:02}", "{Y}M{m:02}", "{Y}.{m:02}"),
    *("{B} {Y}", "{b}-{y}", "{B}-{y}", "{b}. {Y}", "{Y} {b}", "{b} '{y}", "{b}{y}", "{B}, {Y}"),
    *(
        "{Y}-{m:02}-{d:02}",
        "{Y}{m:02}{d:02}",
        "{Y}-{m:02}-{d:02}T23:30:00-07:00",
        "{Y}/{m}/{d} 0:00",
    ),
    *("{B} {d}, {Y}", "{d} {B} {Y}", "{d}-{b}-{y}", "{d:02}{b}{Y}", "Monday, {B} {d}th, {Y}"),
]
ORDERED = {
    "mdy": ["{m}/{d}/{Y}", "{m:02}-{d:02}-{y}", "{m}/{d}/{y} 11:59 PM"],
    "dmy": ["{d:02}.{m:02}.{Y}", "{d}/{m}/{y}"],
}


def test_no_printed_month_reads_back_as_another():
    draw = random.Random(8)
    for _ in range(20_000):
        day = date(1970, 1, 1) + timedelta(draw.randrange(36_500))
        order = draw.choice(list(ORDERED))
        name = months.NAMES[day.month - 1]
        parts = {
            "Y": day.year,
            "y": f"{day:%y}",
            "m": day.month,
            "d": day.day,
            "B": name,
            "b": name[:3],
        }
        text = draw.choice([str, str.upper])(draw.choice(FORMS + ORDERED[order]).format(**parts))
        assert read_date(text)[order].iso_month == f"{day:%Y-%m}", text


def test_any_text_is_refused_or_read_as_a_real_month():
    draw, read = random.Random(9), 0
    pieces = [
        "2014",
        "14",
        "06",
        "6",
        "31",
        "13",
        "0",
        "Jun",
        "sept",
        "x",
        "-",
        "/",
        ".",
        " ",
        "T",
        ":",
        "00",
        "²",
        "\0",
    ]
    for _ in range(40_000):
        try:
            readings = read_date("".join(draw.choices(pieces, k=draw.randrange(1, 7))), 1900)
        except Refusal:
            continue
        read += 1
        assert all(months.check(when.iso_month) for when in readings.values())
    assert read > 500


@pytest.mark.parametrize(
    "text",
    [
        "06/14",
        "14-Jun",
        "2014",
        "June",
        "2014-13",
        "2/30/2014",
        "2014.1",
        "Q2 2014",
        "Jun-Jul 2014",
        "41791",
    ],
)
def test_a_month_that_could_mean_several_is_refused(text):
    with pytest.raises(Refusal):
        read_date(text)
