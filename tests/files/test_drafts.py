"""Drafting a mapping from a file. All figures here are invented."""

import tomllib

import pytest
import xlsxwriter

from tests.files.support import added, mapped
from tests.files.test_reports import LEDGERS, table
from tests.files.test_values import REGISTER


def drafted(cli, rows):
    return cli("mapping", table(rows)).out.replace('book = "?"', 'book = "aepco"')


@pytest.mark.parametrize(
    "rows",
    [
        'Report|Post Date,Co-op,Text,"Net ""$""",Clerk|7/14/2014,mec,Coal,14.08,x',
        "Member,Jul-14,Aug-14,Total|mec,7.74,6.34,14.08",
        "Member,2014-07-01,2014-08-01|mec,7.74,6.34",
        "Date,Member,Amount,YTD Amount,Dr/Cr|2014-07,mec,20,20,Dr|2014-07,mec,5.92,9,Cr",
        "Fiscal Year,Period,Member,Amount|2015,1,mec,14.08",
        "Sum of Amount,Column Labels|Row Labels,Jul-14,Aug-14|Coal,7.74,6.34",
        "Date,Debit,Credit|2014-07,14.08,",
        "H,Date,Charge|H,Date,Dollars|D,07/14/2014,7.04|D,07/15/2014,7.04|T,2 lines",
        "Year,Month,Cost Center,Amount|2014,7,4100,14.08",
        "Posted,Entered,Debit,Credit,Balance|7/14/2014,7/15/2014,20.00,,20.00|7/20/2014,7/20/2014,,5.92,14.08",
    ],
)
def test_a_draft_needs_only_its_question_marks_answered(set_up, rows):
    mapping = mapped(drafted(set_up, rows).replace('starts = "?"', "starts = 7"))
    answer = set_up("import in.csv --set pool=base --format json", mapping)
    receipt = answer.json["receipt"]
    assert (receipt["total"], receipt["sums"][0]["month"], answer.err) == ("14.08", "2014-07", "")


def test_each_value_stands_with_its_sum_and_must_be_answered(set_up):
    draft = drafted(set_up, REGISTER)
    assert '"Cancelled" = "?"  # 9,000.40 in 1 row' in draft
    assert "Paid needs an answer, under [values.State]" in set_up.refused(
        "import in.csv", mapped(draft)
    )
    for value, action in {"Cancelled": "skip", "921": "skip", "Refund note": "negate"}.items():
        draft = draft.replace(f'"{value}" = "?"', f'"{value}" = "{action}"')
    set_up("import in.csv --set pool=base", mapped(draft.replace('"?"', '"keep"')))
    assert added(set_up) == ["1200.17", "-200.05"]


def test_an_amount_that_could_be_a_count_of_days_is_no_date(set_up):
    assert 'amount = "Amount"' in drafted(
        set_up, "Date,Amount|2014-01-08,15400.00|2014-02,41235.25"
    )


def test_a_column_with_one_value_is_listed_so_that_another_is_noticed(set_up):
    mapping = mapped(drafted(set_up, "Date,State,Amount|2014-03,Paid,5.17"))
    rows = table("Date,State,Amount|2014-04,Reversed,5.17")
    assert "the value 'Reversed'" in set_up.refused("import --set pool=base", rows, mapping)


@pytest.mark.parametrize(
    ("rows", "undecided"),
    [
        ("Date,Unit Cost,Freight,Delivered|2014-03,38.15,120.60,502.10", "columns.amount"),
        ("Invoiced,Paid,Amount|2014-03-20,2014-04-20,5.17", "columns.month"),
        ("Date,Amount|03/04/2014,5.17", "date_order"),
        ("Date;Amount|2014-03;1.234", "decimal"),
        ("Period,Paid,Amount|JUL-15,2014-07-20,5.17", "columns.month"),
        ("Time,kWh|2014-03-31 23:00,5|2014-04-01 00:00,7", "hours"),
        ("Date,kWh,Amount|2014-03,100,5.17", "constants.type"),
        ("Date,Member,Amount|2014-03,mec,5.17|2014-03,,7.00", "fill_down"),
        ("Date,Amount|2014-03,-5.17", "flip_sign"),
        ("Month,Tons,Heat,Fuel cost|2014-03,6088,1.000,248.1", "columns.amount"),
        ("Month,mec,trico,Total|2014-03,4383,4650,9033", "columns.amount"),
        ("Date,Member,MW|2014-03,mec,83.8", "scale.kwh"),
        ("Date,Item,Last Year,Budget,This Month|2014-03,3. Power,3000,3050,3100", "columns.amount"),
        ("Member,Amount|mec,5.17", "constants.month"),
    ],
)
def test_where_more_than_one_reading_fits_the_draft_asks(set_up, rows, undecided):
    settings = tomllib.loads(drafted(set_up, rows))
    table_, _, key = undecided.rpartition(".")
    assert settings.get(table_, settings)[key] == "?"


def test_accounts_in_headings_are_drafted_with_their_sums(set_up):
    draft = drafted(set_up, LEDGERS["quickbooks"])
    assert '"555" = "?"  # 900.00 in 2 rows' in draft
    draft = draft.replace('order = "?"', 'order = "mdy"').replace('"?"', '"keep"')
    set_up("import in.csv --set pool=base", mapped(draft))
    assert added(set_up, "account") == ["555", "555", "565"]


def test_a_workbook_with_a_sheet_for_each_month_is_asked_about_and_can_be_read_whole(set_up):
    with xlsxwriter.Workbook("in.xlsx") as book:
        for month in ("2014-01", "2014-02"):
            sheet = book.add_worksheet(month)
            sheet.write_row(0, 0, ["Date", "Amount"])
            sheet.write_row(1, 0, [month, 5.17])
    draft = set_up("mapping in.xlsx").out.replace('sheet = "?"', 'sheet = "*"')
    set_up("import in.xlsx --set pool=base", mapped(draft.replace('"?"', '"aepco"')))
    assert added(set_up, "month") == ["2014-01", "2014-02"]
