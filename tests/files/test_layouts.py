"""Ordinary layouts, and rows whose words would mislead. All figures here are invented."""

from datetime import date
from decimal import Decimal

import pytest
import xlsxwriter

from tests.files.support import COSTS, added, mapped, total, write
from tests.files.test_doubts import SALES
from tests.files.test_reports import table
from tests.files.test_values import DATE

INVOICES = "id,Date,memo,amount|1,2014-03-04,Coal,4000.00|2,2014-03-09,Gas,2000.00|3,2014-03-20,"


@pytest.mark.parametrize(
    ("rows", "mapping"),
    [
        ("Date,memo,amount|2014-03-04,a,5|2014-03-09,b,7||4/8/2014 10:15 AM", DATE),
        ("Date,party,amount|2014-03-04,mec,12|04/08/2014,Page 1 of 1", DATE),
        ('Date , memo , amount|2014-03-04 , "a, b" , "12.00" ', DATE),
        ("C,Charges|H,Date,Amount|H,Date,Number|D,2014-03-04,12|T,1 line", DATE),
        (
            ",Homes,,Shops,|,Cost,Units,Cost,Units|Date,Net,Count,Net,Count|2014-03,12,1,99,1",
            DATE + 'columns.amount = "Homes Cost Net"',
        ),
        ("Date,memo,amount|date,-,-|2014-03,a,5|,,-----|2014-03,b,7", DATE),
        ("Date,amount|011514,5|022014,7", DATE),
        ("year,month,amount|14,1,12", ""),
        ("Date,amount|2014-03,12|2014-03,MISSING", DATE + 'no_value = ["missing"]'),
        (
            "Date,memo,amount|2014-03,,1510.57|2014-03,a,977.01|2014-03,b,-977.01|2014-03,c,1510.57"
            "|2014-03,d,-3009.14",
            DATE,
        ),
        ("Posted,amount|2014-03,12", 'columns.month = "Date|Posted"'),
        ("Date,account,amount|,Opening,90|2014-03,555,12|,Closing (all),102", DATE),
    ],
)
def test_an_ordinary_layout_is_read(set_up, rows, mapping):
    assert total(set_up, table(rows), COSTS, mapped(mapping)) == 12


@pytest.mark.parametrize(
    "last",
    [
        "Total Coal Sales,6000.00",
        "Sum,6000.00",
        "Final balance on the contract,77.00",
        "Total,77.00",
    ],
)
def test_a_dated_row_is_not_dropped_on_its_words_and_as_is_takes_it(set_up, last):
    assert "row 4" in set_up.refused("import", table(INVOICES + last), COSTS, mapped(DATE))
    answer = set_up("import in.csv --as-is", COSTS, mapped(DATE))
    assert added(set_up)[2] == last.partition(",")[2] and "rows 4 seem" in answer.err


def test_as_is_takes_even_a_dated_total_that_adds_up(set_up):
    rows = table(INVOICES + "Total,6000.00")
    sums = [total(set_up, rows, COSTS, mapped(DATE), option) for option in ("", "--as-is")]
    assert sums == [6000, 12_000]


def test_a_description_that_starts_with_total_is_a_cost(set_up):
    rows = table(INVOICES + "Total of 9 trucks,77.00")
    assert total(set_up, rows, COSTS, mapped(DATE)) == 6077


def test_a_journals_rows_are_no_totals_of_entries_that_cancel(set_up):
    entries = ["7120.19", "-7120.19", "98.41", "-98.41", "4410.07", "-4410.07"]
    amounts = ["1510.57", "1200.17", *entries, "310.40"]
    rows = table("Date,amount|" + "|".join(f"2014-03,{each}" for each in amounts))
    assert total(set_up, rows, COSTS, mapped(DATE)) == Decimal("3021.14")


def test_a_subtotal_that_only_lacks_its_description_is_asked_about(set_up):
    rows = table("Date,party,memo,amount|2014-03,mec,a,40|2014-03,mec,b,20|2014-03,mec,,60")
    assert "subtotals = true" in set_up.refused("import", rows, COSTS, mapped(DATE))


def test_a_table_with_a_type_and_an_id_in_each_row_is_taken_as_it_is(set_up):
    amounts = ["1200.17", "310.40", "1510.57"]
    rows = (f"{n},cost.recorded,aepco,2014-03,base,{each}" for n, each in enumerate(amounts))
    set_up("import", table("id,type,book,month,pool,amount|" + "|".join(rows)))
    assert added(set_up) == amounts


@pytest.mark.parametrize(
    ("times", "hours", "months"),
    [
        (["03/31/2014 24", "04/01/2014 01"], "ending", "34"),
        (["2014-03-31 23:00", "2014-04-01 00:00"], "ending", "33"),
        (["3/31/2014 11:45 PM", "4/1/2014 12:00 AM"], "ending", "33"),
        (["2014-03-31 24:00", "2014-04-01 12:00"], "ending", "34"),
        (["2014-03-31 23:00", "2014-04-01 00:00"], "beginning", "34"),
        (["2014-03-31", "2014-04-01"], "ending", "34"),
    ],
)
def test_midnight_is_in_the_month_whose_interval_it_ends(set_up, times, hours, months):
    rows = table("Date,party,kwh|" + "|".join(f"{each},mec,5" for each in times))
    set_up("import", rows, SALES, mapped(f'{DATE}hours = "{hours}"'))
    assert "".join(month[-1] for month in added(set_up, "month")) == months


def test_a_mapping_that_declares_must_say_which_end_its_times_are(set_up):
    rows = table("T,Who,Used|2014-03-31 23:00,mec,5|2014-04-01 00:00,mec,7")
    mapping = 'report = "meters"\ncolumns = { month = "T", party = "Who", kwh = "Used" }'
    assert 'hours = "ending"' in set_up.refused("import", rows, SALES, mapped(mapping))


@pytest.mark.parametrize(
    ("rows", "setting"),
    [
        ("Date,amount|JUL-15,1|JAN-15,2", 'period_names = "fiscal"'),
        ("Date,Paid,amount|JUL-15,2014-07-20,1|JAN-15,2015-01-20,2", ""),
        ("Date,year,amount|Jul-14,2015,1|Jan-15,2015,2", ""),
    ],
)
def test_a_period_may_be_named_for_its_fiscal_year(set_up, rows, setting):
    set_up("import", table(rows), COSTS, mapped(f"{DATE}fiscal_year_starts = 7\n{setting}"))
    assert added(set_up, "month") == ["2014-07", "2015-01"]


def test_months_across_take_each_rows_year(set_up):
    rows = table("Year,party,Jan,Feb|2014,mec,1,2|2015,mec,4,")
    across = 'across = {{ field = "month", columns = {{ Jan = "{}", Feb = "{}" }} }}'
    refusal = set_up.refused("import", rows, COSTS, mapped(across.format("2014-01", "2014-02")))
    assert "not in the year 2015" in refusal
    set_up("import", rows, COSTS, mapped(across.format("Jan", "Feb")))
    assert added(set_up, "month") == ["2014-01", "2014-02", "2015-01"]


def test_a_workbooks_titles_may_be_merged_or_be_dates(set_up):
    with xlsxwriter.Workbook("in.xlsx", {"default_date_format": "mmm-yy"}) as book:
        sheet = book.add_worksheet()
        sheet.merge_range("A1:B1", "party")
        sheet.write_row("C1", [date(2014, 1, 1), date(2014, 2, 28)])
        sheet.write_row("B2", ["mec", 5, 7])
    columns = '{ "Jan-14" = "2014-01", "Feb-14" = "2014-02" }'
    set_up("import in.xlsx", COSTS, mapped(f'across = {{ field = "month", columns = {columns} }}'))
    assert (added(set_up, "party"), added(set_up)) == (["mec", "mec"], ["5.00", "7.00"])


def test_a_reservation_may_have_dates_with_no_time(filed):
    rows = "party,pool,term,start,end,mw\nretail,firm,monthly,6/1/2019,7/1/2019,50"
    mapping = mapped('utc_offset = "-07:00"\ndate_order = "mdy"')
    filed("import --set type=reservation.recorded --set book=srp", write(rows), mapping)
    assert filed.log("srp")[-1]["data"]["end"].startswith("2019-07-01T00:00")


def test_thousands_that_spill_into_a_last_memo_are_refused(set_up):
    rows = table("month,party,kwh,memo|2014-03,mec,54,342")
    assert "quotation marks" in set_up.refused("import", rows, SALES)
    rows = table("month,party,kwh,memo|2014-03,mec,54,342|2014-03,trico,7,12")
    assert total(set_up, rows, SALES) == Decimal(61)


def test_a_page_number_is_no_account_and_megawatts_are_no_kwh(set_up):
    rows = table("Date,memo,amount|555 Power|2014-03,a,5|Page 1 of 2|2014-03,b,7")
    set_up("import", rows, COSTS, mapped(DATE + "account_headings = true"))
    assert added(set_up, "account") == ["555", "555"]
    rows, mapping = table("Date,party,MW|2014-03,mec,83.8"), mapped(DATE + 'columns.kwh = "MW"')
    assert "quarter hour" in set_up.refused("import", rows, SALES, mapping)
