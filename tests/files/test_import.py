import csv
import json
import re
import zipfile
from decimal import Decimal
from pathlib import Path

import openpyxl
import pytest
import xlsxwriter

from costbank_tariffs.registry import TARIFFS
from tests.files.support import COSTS, added, write
from tests.support import DATA, REAL, cost

SHEETS = DATA / "spreadsheets"
GL = ("--mapping", SHEETS / "gl.toml")
FIRST, AGAIN = SHEETS / "gl-export.csv", SHEETS / "gl-export-again.csv"


@pytest.fixture
def cli(cli):
    cli("import", REAL[0])
    return cli


def march(cli):
    return cli.figures("balances aepco --month 2014-03")["mec", "base", "cost"]


def test_the_summary_table_gives_the_real_costs_and_reports_its_odd_cents(cli):
    notices = cli("import", SHEETS / "summary-table.csv", "--mapping", SHEETS / "summary.toml").err
    real = [
        r
        for r in csv.DictReader(REAL[1].read_text().splitlines())
        if (r["pool"], r["kind"]) == ("other", "actual")
    ]
    ours = zip(*(added(cli, field) for field in ("month", "party", "amount")), strict=True)
    assert sorted(ours) == sorted(
        (row["month"], row["party"], f"{Decimal(row['amount']):.2f}") for row in real
    )
    assert "checked and not imported: 18" in notices and "by 0.01" in notices


@pytest.mark.parametrize(
    ("file", "mapping", "old", "new"),
    [
        ("summary-table.csv", "summary.toml", "47,722.23", "47,272.23"),
        ("gl-export.csv", "gl.toml", '"7,000",', '"7,100",'),
    ],
)
def test_a_total_that_does_not_add_up_is_refused(cli, file, mapping, old, new):
    path = write((SHEETS / file).read_text("utf-8").replace(old, new))
    assert "parts add up to" in cli.refused("import", path, "--mapping", SHEETS / mapping)


def test_an_export_imports_once_and_a_changed_one_only_as_a_replacement(cli):
    cli("import", FIRST, *GL)
    assert march(cli) == Decimal("7137.10")
    assert added(cli, "account")[0] == "0555.10"
    assert cli("import --format json", FIRST, *GL).json["accepted"] == 0
    assert re.search(r"changed or gone.*-412\.50.*--replace", cli.refused("import", AGAIN, *GL))
    assert march(cli) == Decimal("7137.10")
    cli("import --replace", AGAIN, *GL)
    assert march(cli) == Decimal("7428.10")
    assert "-412.50" in added(cli) and len(cli.log("aepco", "--type event.reversed")) == 1
    assert cli("import --replace --format json", AGAIN, *GL).json["accepted"] == 0
    cli("import --replace", FIRST, *GL)
    assert march(cli) == Decimal("7137.10")


def test_overlapping_exports_add_only_what_is_new(cli):
    rows = ["2014-02,mec,1", "2014-03,mec,5", "2014-03,mec,5", "2014-03,mec,5", "2014-04,mec,9"]
    one, two = (
        write("\n".join(["month,party,amount", *part]), name)
        for name, part in (("1.csv", rows[:3]), ("2.csv", rows[1:]))
    )
    cli("import", one, two, COSTS)
    assert added(cli) == ["1.00", "5.00", "5.00", "5.00", "9.00"]
    assert "changed or gone" in cli.refused("import", one, COSTS)
    cli("import --add", write("month,party,amount\n2014-03,mec,2"), COSTS)
    assert march(cli) == 17


def test_an_export_answers_only_for_its_own_constants(cli):
    cli("import", FIRST, *GL)
    cli("import --replace", SHEETS / "summary-table.csv", "--mapping", SHEETS / "summary.toml")
    assert march(cli) == Decimal("7137.10")


def test_a_dry_run_shows_how_each_balance_would_move_and_writes_nothing(cli):
    cli("import", FIRST, *GL)
    (move,) = cli("import --replace --dry-run --format json", AGAIN, *GL).json["balances"]
    assert (move["party"], move["before"], move["change"], move["after"]) == (
        "mec",
        "7137.10",
        "291.00",
        "7428.10",
    )
    assert "Posted late" in cli("import --replace --dry-run", AGAIN, *GL).out
    assert march(cli) == Decimal("7137.10")
    cli("import --dry-run --ledger new.db", *REAL)
    assert not Path("new.db").exists()


def test_all_problems_are_reported_at_once_with_their_places_and_nothing_is_written(cli):
    rows = [
        "a,2014-03,mec,1.00",
        "b,2014-03,mce,2",
        "c,Smarch,mec,12..5",
        "d,2014-03,mec,#REF!",
        "e,2014-03,mce,3",
        "a,2014-03,mec,4",
        ",2014-03,mec,4",
        "f,2014-03,mec,1,234.50",
        "g,2014-03,mec",
    ]
    errors = cli.refused(
        "import", write("\n".join(["id,month,party,amount", *rows])), "absent.csv", COSTS
    )
    for expected in (
        "in.csv, rows 3, 6, column 'party': unknown party 'mce'; the nearest known is 'mec'",
        "in.csv, row 4, column 'month': 'Smarch' is not a month",
        "in.csv, row 4, column 'amount': '12..5' is not a number",
        "in.csv, row 5, column 'amount': the cell holds the error #REF!",
        "in.csv, row 7, column 'amount': the id 'a'",
        "in.csv, row 8, column 'id': id: is required",
        "in.csv, row 9, column 5: '234.50' is under no title",
        "in.csv, row 10, column 'amount': amount: is required",
        "absent.csv: No such file",
    ):
        assert expected in errors
    assert added(cli) == []


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (
            'month,party,amount\n2014-03,mec,"1,234"',
            "--decimal point (1234) or --decimal comma (1.234)",
        ),
        ("month;party;amount\n2014-03;mec;1.234", "--decimal"),
        (
            "month;party;amount\n2014-03;mec;1,50\n2014-04;mec;2.50",
            "does not have the decimal mark of '1,50' in row 2",
        ),
        ("month,party,amount\n13/03/2014,mec,1\n03/14/2014,mec,1", "does not have the order"),
        ("month,prty,amount\n2014-03,mec,1", "unknown column 'prty'; the nearest known is 'party'"),
        ("month,amount,Amount\n2014-03,1,2", "two columns"),
        ("month,party,amount,memo\n2014-03,mec,1,234.50,", "needs quotation marks"),
        ('month,party,amount\n2014-03,mec,"1\n2014-04,mec,2', "row 2: a quotation mark"),
        ("month,party,debit,credit\n2014-03,mec,,(5.00)", "a sign of its own"),
        ("month,party,amount,indicator\n2014-03,mec,5,", "neither a debit"),
        (
            "month,party,amount\n2014-03,Mohave Electric,1",
            "nearest known is 'Mohave Electric Cooperative'",
        ),
        ("month,party,amount\n,mec,1", "month: is required"),
        ("month,party,debit,credit\n2014-03,mec,1,234.50", "needs quotation marks"),
        ("month,party,debit,credit\n2014-03,mec,100.00,\nTotal,,600.00,500.00", "parts add up to"),
        ("id,month,amount\nJ1,2014-03,9.00\nJ1,2014-03,9.00\n,Total,18.00", "count it twice"),
        ("month,memo,amount\n2014-03,Fuel,9.00\n2014-03,Total Oil,9.00", "may be the total"),
        ("month,amount\n2014-03,1.00\nmonth,amount,memo\n2014-04,2.00,x", "row 3"),
        ('month\tmemo\tamount\n2014-03\t"A pipe\t1\n2014-03\tpipe 6"\t2', "taken in the rows"),
        ("month,pool,amount\n2014-03,other,1", "both a column and a constant"),
        ("<html><table><tr><td>month", "this is HTML"),
        ("", "empty"),
        ("just\nsome words", "header"),
    ],
)
def test_what_could_be_misread_is_refused(cli, text, cause):
    assert cause in cli.refused("import", write(text), COSTS)


@pytest.mark.parametrize(
    ("rows", "options", "expected"),
    [
        ("month,memo,amount|2014-03,a,1|2014-03,b,2|2014-03,Total March,3", "", [1, 2]),
        ("month,memo,amount|2014-03,a,1|2014-03,b,2|2014-03,Total Oil,4", "", [1, 2, 4]),
        ("month,memo,amount|,Beginning Balance,9|2014-03,b,2", "", [2]),
        (
            "month,memo,amount|2014-03,Opening balance,9|2014-03,b,2|2014-03,Closing balance,11",
            "",
            [2],
        ),
        ("party,amount|mec,1|trico,2|,3", "--set month=2014-03", [1, 2]),
        ("party,amount|mec,1|trico,2|,4", "--set month=2014-03", [1, 2, 4]),
        ("month,amount|2014-03,1|2014-03,2|2014-03,3", "", [1, 2, 3]),
        ("month,amount,indicator|2014-03,1,D|2014-03,4,C|Total,3,C", "", [1, -4]),
        (
            "month,debit,credit|2014-03,1,|2014-03,,4|Total debits,1,|Total credits,,4|Total,,3",
            "",
            [1, -4],
        ),
        ("month,amount|2014-03,5", "--set indicator=C", [-5]),
        ("month,amount|Mar 15,5|March,6", "--set year=2014", [5, 6]),
        ("month,amount|032014,5", "", [5]),
    ],
)
def test_totals_are_told_from_costs_and_sides_are_kept(cli, rows, options, expected):
    cli("import", write(rows.replace("|", "\n")), COSTS, options)
    assert list(map(Decimal, added(cli))) == expected
    assert set(added(cli, "month")) == {"2014-03"}


def test_files_of_one_import_never_replace_each_other(cli):
    parts = [write(f"month,party,amount\n2014-03,{p},1", f"{p}.csv") for p in ("mec", "trico")]
    assert "another file of this import" in cli.refused("import --replace", *parts, COSTS)
    cli("import --add", *parts, COSTS)
    assert added(cli, "party") == ["mec", "trico"]


def test_a_ledgers_own_columns_are_not_ours_and_months_may_run_across(cli):
    mapping = """
        signed_credits = true
        columns = { party = "Member" }
        across = { field = "month", columns = { "Mar" = "Mar-14" } }
    """
    rows = write("Member,Source,Name,Type,Mar,Indicator\nmec,AP,Acme,Bill,(5.00),C")
    cli("import", rows, COSTS, "--mapping", write(mapping, "m.toml"))
    (event,) = cli.log("aepco", "--after 44")
    assert (event["source"], event["data"]["month"], event["data"]["amount"]) == (
        "import",
        "2014-03",
        "-5.00",
    )


def test_an_ambiguity_that_changes_nothing_is_no_refusal(cli):
    cli("import", write('month,party,amount\n03/03/2014,mec,"7,000"\n04/04/2014,mec,1.50'), COSTS)
    assert added(cli) == ["7000.00", "1.50"]


def test_three_decimals_of_kwh_are_plain_in_a_plain_csv(cli):
    cli(
        "import",
        write("type,book,month,party,pool,kwh\nsales.recorded,aepco,2014-03,mec,base,100.125"),
    )
    assert added(cli, "kwh") == ["100.125"]


def test_fractions_of_a_cent_are_rounded_and_reported(cli):
    notices = cli(
        "import",
        write("month,party,amount\n2014-03,mec,1.0050\n2014-03,mec,-2.3333\n2014-03,mec,4"),
        COSTS,
    ).err
    assert added(cli) == ["1.01", "-2.33", "4.00"]
    assert "2 rounded to the cent; net effect +0.0083" in notices


def test_a_mapping_joins_skips_fills_and_knows_aliases(cli):
    mapping = """
        skip_rows = 1
        skip = ["^Carried"]
        fill_down = ["party"]
        flip_sign = true
        columns = { id = ["Doc", "Line"], party = "Co-op", year = "FY", month = "Period" }
        aliases = { "Mohave" = "mec" }
    """
    rows = (
        "id,type\n"
        "Doc,Line,Co-op,FY,Period,Amount,Clerk,Memo\n"
        "7,1,MOHAVE,2014,3,-5,x,Total Petroleum\n"
        "7,2,,2014,Apr,6,y,\n"
        ",,,,,99,,Carried over\n"
    )
    notices = cli("import", write(rows), COSTS, "--mapping", write(mapping, "m.toml")).err
    events = [
        (e["id"], *map(e["data"].get, ("party", "month", "amount")))
        for e in cli.log("aepco", "--after 44")
    ]
    assert events == [("7 1", "mec", "2014-03", "5.00"), ("7 2", "mec", "2014-04", "-6.00")]
    assert "'Clerk'" in notices and "taken to start in January" in notices
    assert "nearest known is 'skip_rows'" in cli.refused(
        "import in.csv --mapping", write("skiprows = 1", "m.toml")
    )


def sheet_with(fill):
    with xlsxwriter.Workbook("in.xlsx") as book:
        sheet = book.add_worksheet("Costs")
        for number, row in enumerate(
            [
                ["month", "party", "amount", "account"],
                ["2014-03", "mec", 0.1 + 0.2],
                ["2014-03", "mec", 2.675],
            ]
        ):
            sheet.write_row(number, 0, row)
        fill(book, sheet)
    return "in.xlsx"


def test_a_workbooks_codes_merges_and_results_are_read_as_shown(cli):
    def fill(book, sheet):
        sheet.write_number("D2", 555.1, book.add_format({"num_format": "0000.00"}))
        sheet.merge_range("B2:B3", "trico")
        sheet.write_formula("D3", "=500+1", None, 501)

    cli("import", sheet_with(fill), COSTS)
    assert [added(cli, f) for f in ("account", "party", "amount")] == [
        ["0555.10", "501"],
        ["trico"] * 2,
        ["0.30", "2.68"],
    ]


def test_an_error_in_a_cell_that_may_be_empty_is_still_refused(cli):
    path = sheet_with(lambda _, sheet: sheet.write_formula("B3", "=NA()", None, "#N/A"))
    assert "sheet Costs, row 3, column 'party': the cell holds the error #N/A" in cli.refused(
        "import", path, COSTS
    )


@pytest.mark.parametrize(
    ("fill", "cause"),
    [
        (lambda _, sheet: sheet.write_formula("C2", "=1000*25.5"), "the formula has no result"),
        (lambda _, sheet: sheet.merge_range("C2:C3", "$1,000.00"), "merged over several rows"),
        (lambda _, sheet: sheet.write_number("A2", 42014), "--date-order my (2014-04)"),
    ],
)
def test_a_cell_that_could_mean_two_things_is_refused(cli, fill, cause):
    assert cause in cli.refused("import", sheet_with(fill), COSTS)


def test_a_credit_marked_only_by_its_format_is_negative(cli):
    def fill(book, sheet):
        sheet.write_number("C2", 40, book.add_format({"num_format": '""0.00" Cr"'}))

    cli("import", sheet_with(fill), COSTS)
    assert added(cli)[0] == "-40.00"


def test_a_formula_that_was_never_computed_is_refused(cli):
    book = openpyxl.load_workbook(sheet_with(lambda *_: None))
    book.active["B3"] = "=B2"
    book.save("in.xlsx")
    assert "the formula has no result" in cli.refused("import in.xlsx", COSTS)


def test_several_sheets_without_ids_need_a_choice(cli):
    def copy(book, _):
        sheet = book.add_worksheet("Summary")
        sheet.write_row(0, 0, ["month", "party", "amount"])
        sheet.write_row(1, 0, ["2014-03", "mec", 2.98])

    assert "--sheet" in cli.refused("import", sheet_with(copy), COSTS)
    cli("import in.xlsx --sheet Summary", COSTS)
    assert added(cli) == ["2.98"]


def test_an_old_workbook_in_the_1904_system(cli):
    cli("import", SHEETS / "dates-1904.xls", COSTS)
    assert (added(cli, "month"), added(cli)) == (["2014-03", "2014-04"], ["1234.50", "-0.75"])


def test_what_is_past_a_limit_or_damaged_is_refused(cli):
    with zipfile.ZipFile(sheet_with(lambda *_: None), "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/padding.xml", bytes(30_000_000))
    assert "unpacks to 30," in cli.refused("import in.xlsx", COSTS)
    Path("cut.xlsx").write_bytes(Path("in.xlsx").read_bytes()[:900])
    assert "not a workbook that can be read" in cli.refused("import cut.xlsx", COSTS)
    with Path("huge.csv").open("wb") as sparse:
        sparse.truncate(2**31 + 1)
    assert "the limit is 2,147,483,648" in cli.refused("import huge.csv")
    assert "a line is over" in cli.refused("import", write("x" * 2**21))


def test_json_lines_stay_strict_and_name_their_line(cli):
    lines = [
        cost("2014-03", "1.00", "mec", book="aepco"),
        cost("March 2014", "1,000", "mec", book="aepco"),
    ]
    huge = cost("2014-03", 1, "mec", book="aepco", memo="x" * 300_000)
    errors = cli.refused(
        "import", write("\n".join([*map(json.dumps, [*lines, huge]), "{"]), "in.jsonl")
    )
    assert re.findall(r"line (\d)", errors) == ["2", "3", "4"]
    Path("in.jsonl").write_text(json.dumps(lines[0]), "utf-16")
    cli("import in.jsonl")
    assert added(cli) == ["1.00"]


@pytest.mark.parametrize(
    "tariff", [t for t in TARIFFS if t.template], ids=lambda tariff: tariff.name
)
def test_a_template_opens_a_book_once_it_is_filled_in(cli, tariff):
    text = cli("template", tariff.name, "--book mine --month 2026-01").out
    assert "'?' is not a number" in cli.refused("import", write(text))
    cli("import", write(text.replace("?", "1")))
    assert cli("import in.csv --format json").json["accepted"] == 0
    assert cli("balances mine --format json").json["month"] == "2026-01"
    assert "changed or gone" in cli.refused("import", write(text.replace("?", "0.5")))
