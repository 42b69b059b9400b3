"""A mapping that declares each column, and the warnings where one does not. All is invented."""

from decimal import Decimal

import pytest

from tests.files.support import COSTS, added, mapped, total
from tests.files.test_doubts import SALES
from tests.files.test_reports import table

REGISTER = (
    "Date,Number,Kind of paper,State,Account,Amount"
    "|03/14/2014,A-100,Bill,Paid,555.10,1200.17"
    "|03/19/2014,A-101,Refund note,Paid,555.10,200.05"
    "|03/20/2014,A-102,Bill,Cancelled,555.20,9000.40"
    "|03/27/2014,A-103,Bill,Paid,921,77.31"
)
DECLARED = """
report = "payables"
ignore = ["Number"]
columns = { month = "Date", account = "Account", amount = "Amount" }
values."Kind of paper" = { bill = "keep", "Refund note" = "negate" }
values.State = { Paid = "keep", Cancelled = "skip" }
values.Account = { "555*" = "keep", "*" = "skip" }
"""
DATE = 'columns.month = "Date"\n'


def test_values_keep_skip_and_negate_and_the_receipt_says_why(set_up):
    answer = set_up("import", table(REGISTER), COSTS, mapped(DECLARED))
    assert added(set_up) == ["1200.17", "-200.05"] and not answer.err
    assert "for State 'Cancelled': row 4" in answer.out and "for Account '921': row 5" in answer.out


@pytest.mark.parametrize("stated", ["10477.93", "1400.22", "1000.12"])
def test_a_total_may_count_all_rows_or_those_kept_with_or_without_signs(set_up, stated):
    rows = table(f"{REGISTER}|,,,,Total,{stated}")
    assert total(set_up, rows, COSTS, mapped(DECLARED)) == Decimal("1000.12")


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        (
            "Cancelled,",
            "On hold,",
            "row 4, column 'State': the mapping does not have the value 'On",
        ),
        ("Amount|", "Amount,Currency|", "does not have the column 'Currency'"),
        ("Amount|", "Amount,Party|", "does not have the column 'Party'"),
        ("77.31", "77.31|,,,,Total,1500.22", "the total is 1,500.22"),
        ("Date,N", "Control total: 1500.22|Date,N", "its rows add up to 1,000.12"),
        (
            'Cancelled = "skip"',
            'Cancelled = "?"',
            "Cancelled needs an answer, under [values.State]",
        ),
        ('Cancelled = "skip"', "Cancelled = 0", "or a positive number"),
        ("values.Account", "# values.Account", "say which accounts are costs"),
    ],
)
def test_what_a_mapping_has_not_declared_is_refused_by_name(set_up, old, new, cause):
    rows, mapping = (text.replace(old, new) for text in (REGISTER, DECLARED))
    assert cause in set_up.refused("import", table(rows), COSTS, mapped(mapping))


def test_a_number_scales_the_energy_and_not_the_money_beside_it(set_up):
    rows = table("Date,amount,kwh,Unit|2014-03,70.00,2,MWh|2014-03,35.00,1500,Wh")
    set_up("import", rows, COSTS, mapped(DATE + "values.Unit = { MWh = 1000, Wh = 0.001 }"))
    assert (added(set_up), added(set_up, "kwh")) == (["70.00", "35.00"], ["2000", "1.5"])


@pytest.mark.parametrize(("skipped", "taken"), [("whole", 2), ("line", 1)])
def test_either_an_invoice_or_its_lines_can_be_taken(set_up, skipped, taken):
    rows = "Date,Level,amount|2014-03,whole,1510.57|2014-03,line,1200.17|2014-03,line,310.40"
    mapping = mapped(f'{DATE}values.Level = {{ {skipped} = "skip", "*" = "keep" }}')
    set_up("import", table(rows), COSTS, mapping)
    assert (len(added(set_up)), sum(map(Decimal, added(set_up)))) == (taken, Decimal("1510.57"))


def test_a_subtotal_that_counts_a_skipped_row_is_still_one(set_up):
    rows = "Date,State,amount|2014-03,a,1200.17|2014-03,x,310.40|2014-03,a,1510.57"
    mapping = mapped(DATE + 'subtotals = true\nvalues.State = { a = "keep", x = "skip" }')
    assert total(set_up, table(rows), COSTS, mapping) == Decimal("1200.17")


@pytest.mark.parametrize(
    ("rows", "options", "said"),
    [
        (REGISTER, COSTS, "'Paid' 1,477.53 in 3 rows; 'Cancelled' 9,000.40 in row 4"),
        ("Date,amount,Cur|2014-03,5,USD|2014-03,7,MXN", COSTS, "'MXN' 7.00 in row 3"),
        ("Date,party,kwh,CT ratio|2014-03,mec,5,1|2014-03,trico,7,80", SALES, "'80' 7 in row 3"),
        ("Date,party,kwh,UOM|2014-03,mec,5,Dth", SALES, "'Dth' 5 in row 2"),
        ("Date,account,amount|2014-03,555,5.17|2014-03,232,-5.17", COSTS, "'232' -5.17"),
        ("Date,amount|2014-03,5.17|2014-04,9.00|2014-04,-140.17", COSTS, "-140.17, in row 4"),
        ("Date,amount|2014-03,-5.17|2014-03,-9.00|2014-04,-1.00", COSTS, "flip_sign"),
        (
            "Date,party,Meter,kwh|"
            + "|".join(
                f"2014-0{n},mec,{meter},{start + 900 * n + n * n}"
                for n in range(1, 5)
                for meter, start in (("A", 80_000), ("B", 500_000))
            ),
            SALES,
            "grows from each date to the next",
        ),
        ("Total: $99.17|Date,amount|2014-03,5.17", COSTS, "its rows add up to 5.17"),
        ("Date,amount|2014-03,5.17|Batch total 99.17", COSTS, "its rows add up to 5.17"),
        ("Date,Paid,amount|JUL-15,2014-07-20,5", COSTS, 'period_names = "fiscal"'),
        (
            "Date,party,kwh|"
            + "|".join(
                f"2014-0{n},{who},{start + 900 * n + n * n % 7}"
                for n in range(1, 10)
                for who, start in (("mec", 80_000), ("trico", 500_000))
            ),
            SALES,
            "grows from each date to the next",
        ),
    ],
)
def test_what_a_mapping_leaves_unsaid_and_may_matter_gets_a_warning(set_up, rows, options, said):
    assert said in set_up("import --dry-run", table(rows), options, mapped(DATE)).err


def test_a_clean_export_gets_no_warning(set_up):
    rows = (
        "Thousand Oaks Power (invented)|Report total,1387.43"
        "|Date,Entry,Line,Due,Company,Cur,Account,Memo,Amount,Balance"
        "|03/14/2014,J-100,1,04/30/2014,IP,USD,555,Energy,1200.17,1200.17"
        "|03/14/2014,J-100,2,04/30/2014,IP,USD,565,Wheeling,310.40,1510.57"
        "|03/27/2014,J-101,1,05/31/2014,IP,USD,555,Refund,-123.14,1387.43"
        "|,,,,,,Total,,1387.43,|Printed 04/08/2014"
    )
    answer = set_up("import", table(rows), COSTS, mapped(DATE))
    assert not answer.err and "2 stated totals agree" in answer.out
    assert "Columns not read: Entry, Line, Due, Company, Cur, Balance" in answer.out
