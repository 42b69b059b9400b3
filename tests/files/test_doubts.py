"""Evidence that lies in a row's words and place, or in a column that is not read. All invented."""

from decimal import Decimal
from itertools import accumulate

import pytest

from tests.files.support import COSTS, mapped, total
from tests.files.test_reports import table

H = "Date,party,memo,amount|"
ROWS = "2014-03-04,mec,Coal,5812.79|2014-03-09,trico,Gas,895.82|2014-03-20,mec,Freight,2508.07|"
SUM = "9216.68"
DATE = 'columns.month = "Date"\n'
SALES = "--set type=sales.recorded --set book=aepco --set pool=base"
STEPS = [5613, 696, 2852, 7099, 4003, 2231, 1072, 1715]


def beside(title, *words, plain=0):
    """With one more column. `plain` rows come first, so that the odd ones come late."""
    rows = [f"2014-03-02,mec,x,{n * n + 1}.{n % 97:02},{words[0]}" for n in range(plain, 0, -1)]
    rows += [f"{row},{word}" for row, word in zip(ROWS.split("|"), words, strict=False)]
    return "|".join([f"{H[:-1]},{title}", *rows])


def dated(amounts):
    return H + "|".join(f"2014-03-{n + 10},mec,x,{each}.17" for n, each in enumerate(amounts))


@pytest.mark.parametrize(
    ("rows", "cause", "remedy", "right"),
    [
        (beside("D/C", "S", "H", "S"), "'H' 895.82", 'columns.indicator = "D/C"', "7425.04"),
        (beside("Type", "Debit", "Credit", "Debit"), "'Credit'", 'ignore = ["Type"]', SUM),
        (H + "2014-03-01,mec,Beg. Bal.,44599.36|" + ROWS, "a balance", 'skip = ["^Beg"]', SUM),
        (H + ROWS + "2014-03-31,mec,Year to date,97230.38", "to date", 'range = "1:4"', SUM),
        (H + ROWS + "2014-03-31,mec,Total power,9241.68", "rows 2 to 4", 'range = "1:4"', SUM),
        (H + ROWS + "2014-03-31,,Total power,12000.01", "rows 2 to 4", 'range = "1:4"', SUM),
        (H + ROWS + "Budget|2014-03-04,mec,a,6000.01", "under 'Budget'", 'range = "1:4"', SUM),
        (H + ROWS + "All amounts in thousands", "another unit", "scale = 1000", "9216680"),
        (H + ",,,$000|" + ROWS, "another unit", "scale = 1000", "9216680"),
        (dated(accumulate(STEPS)), "running balance", "as_is = true", "128948.36"),
    ],
)
def test_a_doubt_is_refused_and_its_remedy_works(set_up, rows, cause, remedy, right):
    assert cause in set_up.refused("import", table(rows), COSTS, mapped(DATE))
    assert total(set_up, "in.csv", COSTS, mapped(DATE + remedy)) == Decimal(right)


@pytest.mark.parametrize(
    ("rows", "mapping", "cause"),
    [
        (beside("Side", "Dr", "Dr", "Cr", plain=200), DATE, "'Cr' 2,508.07 in row 204"),
        (beside("", "", "CR", ""), DATE, "'CR' is under no title"),
        ("Date,amount,Line|2014-03,70.17,50.00|2014-03,70.17,20.17", DATE, "under 'Line'"),
        (H + ROWS + "Day,Vendor,Note,Budget|2014-03-04,mec,a,6000.01", DATE, "row 5"),
        (
            H + ROWS + f",,Total,{SUM}|,,Average,3072.23",
            DATE + 'fill_down = ["party", "month"]',
            "row 6: it stands below the last total",
        ),
        ("id,month,amount|7,2014-03,5|7,2014-03,6", "as_is = true", "on row 2 too, with other"),
        (H + ROWS + "Date,memo,party,amount", DATE, "the header again"),
    ],
)
def test_what_is_refused(set_up, rows, mapping, cause):
    assert cause in set_up.refused("import", table(rows), COSTS, mapped(mapping))


@pytest.mark.parametrize(
    "rows",
    [
        beside("Cleared", "", "C", ""),
        beside("Side", "Dr", "Cr", "Dr").replace("895.82", "-895.82"),
        beside("Cur", "USD", "USD", "USD"),
        H + ROWS + "2014-03-31,mec,Balance of the February invoice,77.10",
        H + ROWS + "2014-03-31,mec,Energy imbalance,77.10",
        H + ROWS + "2014-03-31,mec,Total Petroleum,77.10",
        dated(STEPS),
        dated(range(100, 1000, 100)),
    ],
)
def test_an_ordinary_file_is_not_held_up(set_up, rows):
    amounts = (Decimal(row.split(",")[3]) for row in rows.split("|")[1:])
    assert total(set_up, table(rows), COSTS, mapped(DATE)) == sum(amounts)


def test_a_column_of_units_is_heeded(set_up):
    rows, mapping = table("Date,party,kwh,UOM|2014-03,mec,46930,MWh"), mapped(DATE)
    assert "'MWh' 46,930" in set_up.refused("import", rows, SALES, mapping)
    assert total(set_up, rows, SALES, mapped(DATE + "scale.kwh = 1000")) == 46_930_000
