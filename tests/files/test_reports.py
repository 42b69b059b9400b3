"""Reports as accountants have them. The rows are invented, but for AEPCO's summaries."""

import csv
import subprocess
import zipfile
from datetime import date
from decimal import Decimal
from pathlib import Path

import openpyxl
import pytest
import xlsxwriter

from tests.files.support import COSTS, added, mapped, total, write
from tests.support import DATA, REAL, party

H = "month,party,memo,amount|"
SUBTOTALS = H + "2014-03,mec,a,1200.17|2014-03,mec,b,310.40|2014-03,mec,c,1510.57"
BLOCKS = (
    H + "Actual:|2014-03,mec,a,100|2014-03,trico,a,50|Added:|2014-03,mec,a,10|2014-03,trico,a,5|"
)
BLOCKS += "Both:|2014-03,mec,a,110|2014-03,trico,a,55"


def table(rows):
    return write(rows.replace("|", "\n"))


@pytest.mark.parametrize(
    ("rows", "cause", "remedy", "right"),
    [
        (SUBTOTALS, "is the sum of rows 2 to 3", "subtotals = true", "1510.57"),
        (H + "2014-03,mec,Balance b/f,9000|2014-03,mec,a,5", "a balance", 'skip = ["b/f"]', "5"),
        (SUBTOTALS, "--as-is", "as_is = true", "3021.14"),
        (
            "month,party,amount|2014-03,,150|2014-03,mec,100|2014-03,trico,50",
            "rows 3 to 4",
            "subtotals = true",
            "150",
        ),
        (BLOCKS, "together they count twice", 'block = "Both:"', "165"),
        (BLOCKS, "Pick one block", 'range = "A3:D7"', "165"),
        (
            H + "2014-03,mec,a,10.11|2014-03,mec,b,7999.05|2014-03,trico,c,3000.30|"
            "2014-03,mec,Coal,3010.41|2014-03,mec,Gas,7999.05",
            "count twice",
            'range = "2:4"',
            "11009.46",
        ),
        (
            "Costs in thousands|month,amount|2014-03,1.5",
            "scale = { amount = 1000 }",
            "scale = 1000",
            "1500",
        ),
        (
            "month,debit,credit|2014-03,1000,|2014-03,,400|2014-03,,-40",
            "negatives_reverse",
            "negatives_reverse = true",
            "640",
        ),
        ("month,debit,credit|2014-03,1000,none", "no_value", 'no_value = ["none"]', "1000"),
        (
            "year,month,amount|2015,2014-09-30,5",
            "not in the year 2015",
            "fiscal_year_starts = 7",
            "5",
        ),
        (
            "Date,amount|Mar 14,1|Mar 15,1|Mar 28,1",
            "days with no year",
            'constants.year = "2014"',
            "3",
        ),
        (
            "id,month,amount|7,03/14/2014,100|7,03/21/2014,100",
            "is on row 2 too",
            'columns.id = ["id", "month"]\ncolumns.month = "month"',
            "200",
        ),
    ],
)
def test_a_doubt_is_refused_with_a_line_of_mapping_that_settles_it(
    set_up, rows, cause, remedy, right
):
    assert cause in set_up.refused("import", table(rows), COSTS)
    assert total(set_up, "in.csv", COSTS, mapped(remedy)) == Decimal(right)


@pytest.mark.parametrize(
    ("rows", "mapping", "cause"),
    [
        (
            H + "2014-03,mec,a,100|2014-03,mec,b,50|2014-03,mec,Subtotal 555,175",
            "",
            "parts add up to 150",
        ),
        (
            "month,Moved,Now|2014-03,5,105|2014-03,7,112|2014-03,-2,110",
            'columns.amount = "Now"',
            "running balance",
        ),
        ("month,YTD|2014-03,5", 'columns.amount = "YTD"', "running totals"),
        (
            "month,amount,Ref|2014-03,1,234.50|2014-03,20.00,INV7",
            'columns.month = "month"',
            "quotation marks",
        ),
        (
            "Posted,Amt|2014-03,1",
            'columns = { month = "Date", amount = "Sum" }',
            "unknown column 'Date'",
        ),
        ("month,amount|2014-03,1", '[aliases]\nM = "mec"\nsheet = "A"', "above the first [table]"),
        ("<div><table>", "", "this is HTML"),
        ('[{"id": "1"}]', "", "one event a line"),
    ],
)
def test_what_no_setting_can_mend_is_refused_with_its_cause(set_up, rows, mapping, cause):
    assert cause in set_up.refused("import", table(rows), COSTS, mapped(mapping))


@pytest.mark.parametrize(
    ("rows", "mapping", "right"),
    [
        (H + "Total,,,150|2014-03,mec,a,100|2014-03,trico,b,50", "", 150),
        ("id," + H + "1,2014-03,mec,a,100|2,2014-03,mec,a,50|3,2014-03,mec,Total,150", "", 150),
        (H + "2014-03,mec,a,100|2014-03,mec,b,50|2014-03,mec,c,150", "", 300),
        (
            H
            + "2014-03,mec,a,12.34|2014-03,mec,b,977.01|2014-03,mec,b,-977.01|2014-03,mec,a,12.34",
            "",
            "24.68",
        ),
        ("month,debit,credit|2014-03,1000.00,0|2014-03,0,412.50", "", "587.50"),
        ("month,account,amount|2014-03,555,182.30|2014-03,182.3,9", 'skip = ["^182"]', "182.30"),
        (
            "month,account,memo,amount|2014-03,555,182 tons,1|2014-03,182.3,,9",
            'skip.account = "^182"',
            1,
        ),
        ('month\tmemo\tamount|2014-03\t"B" coal\t100.50', "", "100.50"),
        (
            ",Base,,Other,|Month,MEC,Trico,MEC,Trico|Mar-14,100,10,200,20",
            'across.columns = { "Base MEC" = "mec", "Base Trico" = "trico" }',
            110,
        ),
    ],
)
def test_what_is_not_in_doubt_is_read(set_up, rows, mapping, right):
    assert total(set_up, table(rows), COSTS, mapped(mapping)) == Decimal(right)


def test_fiscal_periods_become_months(set_up):
    rows = table("year,period,amount|FY15,1,1|2015,P07,2|2015,13,4")
    set_up("import", rows, COSTS, mapped("fiscal_year_starts = 7"))
    assert added(set_up, "month") == ["2014-07", "2015-01", "2015-06"]


HOURS = """utc_offset = "-07:00"
constants = { type = "interval.recorded", book = "srp", party = "c", scheduled_mw = "1" }
columns.actual_mw = "MW"
"""


@pytest.mark.parametrize(
    ("rows", "mapping", "result"),
    [
        (
            "T,MW|5/13/2019 12:00 AM,1|5/13/2019 2:00 PM,1",
            'columns.start = "T"',
            ["13T00", "13T14"],
        ),
        (
            "Day,HE,MW|2019-05-13,1,1|2019-05-13,24,1",
            'columns.start = ["Day", "HE"]',
            ["13T00", "13T23"],
        ),
        ("Day,No,MW|2019-05-13,1,1", 'columns.start = ["Day", "No"]', "how hours are numbered"),
        ("Hour Ending,MW|2019-05-14 00:00,1", 'columns.start = "Hour Ending"', 'hours = "ending"'),
        ("T,MW|2019-05-14 00:00,1", 'columns.start = "T"\nhours = "ending"', ["13T23"]),
        ("T,MW|2019-05-13 01:00,1|2019-05-13 01:00,2", 'columns.start = "T"', "is on row 2 too"),
    ],
)
def test_hours_are_read_as_meters_write_them(filed, rows, mapping, result):
    filed.add(party("c", book="srp"))
    if isinstance(result, str):
        assert result in filed.refused("import", table(rows), mapped(HOURS + mapping))
    else:
        filed("import", table(rows), mapped(HOURS + mapping))
        assert [
            e["data"]["start"][8:13] for e in filed.log("srp", "--type interval.recorded")
        ] == result


@pytest.mark.parametrize(
    ("page", "block", "pool", "kinds"),
    [
        ("base", "Base Resource Fixed Fuel Adjustor Costs", "base", ["actual"]),
        (
            "base",
            "Adjusted Base Resource Energy Costs",
            "base",
            ["actual", "correction", "pro_forma"],
        ),
        ("other", "Other Resource Fixed", "other", ["actual"]),
        ("fixed", "Total Fixed Fuel Adjustor Costs", "fixed", ["actual"]),
        ("units", "Base Resource Billing Units", "base", ["actual"]),
        ("units", "Adjustment for S&G", "other", ["pro_forma"]),
    ],
)
def test_aepcos_summary_pages_need_their_block_and_then_give_its_figures(
    set_up, page, block, pool, kinds
):
    value, type, real = (
        ("kwh", "sales", REAL[2]) if page == "units" else ("amount", "cost", REAL[1])
    )
    members = ", ".join(
        f'"{p.upper()} Allocated" = "{p}"' for p in ("carm", "mec", "ssvec", "trico")
    )
    mapping = f"""
        columns.month = "Description"
        constants = {{ type = "{type}.recorded", book = "aepco", pool = "{pool}" }}
        across.total = "Total {"kWh" if page == "units" else "Costs"}"
        across.value = "{value}"
        across.columns = {{ {members} }}
    """
    path = DATA / "spreadsheets" / "aepco-summaries" / f"{page}.csv"
    assert "Pick one block" in set_up.refused("import", path, mapped(mapping))
    rows = (
        r
        for r in csv.DictReader(real.read_text().splitlines())
        if r["pool"] == pool and r["kind"] in kinds
    )
    ours = total(set_up, path, mapped(f'block = "{block}"{mapping}'))
    # The adjusted block is printed from unrounded parts.
    assert abs(ours - sum(Decimal(r[value]) for r in rows)) <= (Decimal("0.10") if kinds[1:] else 0)


LEDGERS = {
    "quickbooks": """Invented Cooperative
General Ledger
,Date,Transaction Type,Num,Name,Memo/Description,Split,Amount,Balance
555 Purchased Power,,,,,,,,
,Beginning Balance,,,,,,,"9,000.00"
,03/04/2014,Bill,11,Acme,Energy,Accounts Payable,"1,000.00","10,000.00"
,03/10/2014,Vendor Credit,12,Acme,Refund,Accounts Payable,-100.00,"9,900.00"
Total for 555 Purchased Power,,,,,,,$900.00,
565 Wheeling,,,,,,,,
,03/11/2014,Bill,13,Grid,Wheeling,Accounts Payable,50.00,50.00
Total for 565 Wheeling,,,,,,,$50.00,
"Accrual Basis Tuesday, April 1, 2014 09:10 AM GMT-07:00",,,,,,,,""",
    "sage": """\
Account ID,Account Description,Date,Reference,Jrnl,Trans Description,Debit Amt,Credit Amt,Balance
555,Power,3/1/14,,,Beginning Balance,,,"9,000.00"
,,3/4/14,11,PJ,Energy,"1,000.00",,
,,3/10/14,12,PJ,Refund,,100.00,
,,,,,Current Period Change,"1,000.00",100.00,900.00
,,3/31/14,,,Ending Balance,,,"9,900.00"
565,Wheeling,3/11/14,13,PJ,Wheeling,50.00,,
,,,,,Current Period Change,50.00,,50.00""",
    "sap": """31.03.2014   Dynamic List Display    1
------------------------------------------------
|  |Account|Pstng Date|Text      |Amount in LC|
|----------------------------------------------|
|  |555    |14.03.2014|Energy    |  1.000,00  |
|  |555    |20.03.2014|Refund    |    100,00- |
|* |555    |          |          |    900,00  |
|  |565    |21.03.2014|Wheeling  |     50,00  |
|* |565    |          |          |     50,00  |
|**|       |          |          |    950,00  |""",
    "erpnext": """\
Posting Date,Account,Debit (USD),Credit (USD),Balance (USD),Voucher Type,Voucher No
,'Opening',9000,0,9000,,
2014-03-04,555 - Power - IC,1000,0,10000,Purchase Invoice,PINV-1
2014-03-10,555 - Power - IC,0,100,9900,Purchase Invoice,PINV-2
2014-03-11,565 - Wheeling - IC,50,0,9950,Purchase Invoice,PINV-3
,'Total',1050,100,950,,
,'Closing (Opening + Total)',10050,100,9950,,""",
}


@pytest.mark.parametrize("system", LEDGERS)
def test_each_shipped_mapping_reads_its_report(set_up, system):
    mapping = mapped(set_up("mapping --for", system).out)
    set_up("import", write(LEDGERS[system]), mapping, "--set book=aepco --set pool=base")
    assert added(set_up) == ["1000.00", "-100.00", "50.00"]
    assert [each[:3] for each in added(set_up, "account")] == ["555", "555", "565"]


def test_the_receipt_accounts_for_every_row_and_an_expected_total_is_held_to(set_up):
    rows = table(H + "Fuel|2014-03,mec,a,1000.50|2014-04,mec,b,2|Total,,,1002.50")
    assert "0.50 more than 1,002" in set_up.refused("import", rows, COSTS, "--expect-total 1,002")
    said = " ".join(set_up("import", rows, COSTS, "--expect-total $1,002.50").out.split())
    for part in (
        "4 rows read, 2 taken",
        "as totals: row 5",
        "2014-03 base 1 1,000.50",
        "2 events added",
    ):
        assert part in said


def test_one_row_is_corrected_and_a_replacement_says_what_it_reverses(set_up):
    set_up("import", table(H + "2014-07,mec,,21000|2014-07,ssvec,,2000|2014-07,trico,,1000"), COSTS)
    fix = table(H + "2014-07,mec,,2100")
    assert "3 rows of $24,000.00" in set_up.refused("import", fix, COSTS)
    assert "reverses 3 rows" in set_up("import --replace --dry-run", fix, COSTS).err
    assert "1 earlier reversed" in set_up("import --correct", fix, COSTS).out
    assert added(set_up) == ["21000.00", "2000.00", "1000.00", "2100.00", None]
    assert "there is none" in set_up.refused(
        "import --correct", table(H + "2014-07,carm,,1"), COSTS
    )


def test_parts_that_overlap_are_noticed(set_up):
    set_up("import", table(H + "2014-03,mec,a,100"), COSTS)
    assert (
        "overlap"
        in set_up("import --add", table(H + "2014-03,mec,a,100|2014-03,mec,b,7"), COSTS).err
    )


@pytest.mark.parametrize("kind", ["", "type,"])
def test_an_id_that_has_lost_its_zeros_is_the_same_row(set_up, kind):
    for id in ("000471", "471"):
        rows = table(f"{kind}id,month,amount|{'cost.recorded,' * bool(kind)}{id},2014-03,1")
        set_up("import", rows, COSTS.removeprefix("--set type=cost.recorded" * bool(kind)))
    assert added(set_up) == ["1.00"]


@pytest.mark.parametrize("ids", [("0005", "5"), ("5", "0005")])
@pytest.mark.parametrize("between", [0, 1200])
def test_one_file_cannot_spell_an_id_with_and_without_zeros(set_up, ids, between):
    others = [f"x{n}" for n in range(between)]
    rows = (f"{id},2014-03,25.17" for id in (ids[0], *others, ids[1]))
    assert "zeros lost" in set_up.refused(
        "import", table("id,month,amount|" + "|".join(rows)), COSTS
    )


def test_a_second_reading_is_refused_whatever_ids_the_rows_have(set_up):
    rows = table("id,month,party,kw|01,2014-02,mec,5|1,2014-03,mec,6|2,2014-03,mec,7")
    readings = "--set type=demand.recorded --set book=aepco"
    assert "Only the later would count" in set_up.refused("import", rows, readings)


def test_one_id_for_every_row_is_refused(set_up):
    rows = table("month,amount|2014-03,25.17|2014-03,25.17|2014-03,25.17")
    assert "count it twice" in set_up.refused("import --set id=one", rows, COSTS)


def test_csv_for_excel_has_a_byte_order_mark_and_plain_csv_has_none(filed):
    assert filed("journal aepco --format excel-csv").out == "\ufeff" + filed("journal aepco").out


def workbook(*rows):
    """A cell is a value, or a value and its number format."""
    with xlsxwriter.Workbook("in.xlsx") as book:
        sheet = book.add_worksheet()
        for number, row in enumerate([("Month", "Amount", "Account"), *rows]):
            for column, cell in enumerate(row):
                value, shape = cell if isinstance(cell, tuple) else (cell, "General")
                sheet.write(number + 1, column + 1, value, book.add_format({"num_format": shape}))
    return "in.xlsx"


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        ([[(date(2026, 3, 14), "mmm-d"), 1], [(date(2026, 4, 14), "d-mmm"), 2]], "with no year"),
        ([[(date(2014, 4, 3), "m/d/yyyy"), 1], ["18/03/2014", 2]], "mixes dates and text"),
        ([["2014-03", 1, "", "", 5]], "under no title"),
    ],
)
def test_what_a_spreadsheet_has_mangled_is_refused(set_up, rows, cause):
    assert cause in set_up.refused("import", workbook(*rows), COSTS)


@pytest.mark.parametrize("suffix", ["xlsx", "xls", "ods"])
def test_each_kind_of_workbook_gives_its_codes_and_its_errors(set_up, libreoffice, suffix):
    bad = openpyxl.load_workbook(workbook(["2014-03", 5, "=1/0"]))
    bad.save("bad.xlsx")  # with no saved result, so that LibreOffice computes it
    workbook([(date(2014, 3, 14), "m/d/yyyy"), 100.5, (55510001, "000-00-000"), "", "checked"])
    profile = f"-env:UserInstallation={Path('profile').resolve().as_uri()}"
    command = ["soffice", profile, "--headless", "--convert-to", suffix, "--outdir", "out"]
    subprocess.run([*command, "in.xlsx", "bad.xlsx"], check=True, capture_output=True, timeout=300)
    if suffix == "xls":  # Excel keeps its theme in such a file as a ZIP archive
        with zipfile.ZipFile(f"out/in.{suffix}", "a") as theme:
            theme.writestr("theme.xml", "")
    assert "the error #DIV/0!" in set_up.refused(f"import out/bad.{suffix}", COSTS)
    set_up(f"import out/in.{suffix}", COSTS)
    assert (added(set_up), added(set_up, "account")) == (["100.50"], ["555-10-001"])
