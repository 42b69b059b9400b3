"""A report is imported again, and the ledger follows it. All figures here are invented."""

from collections import Counter
from decimal import Decimal
from random import Random

import pytest

from costbank_projections.fold import reversed_by
from tests.files.support import COSTS, mapped, write
from tests.files.test_reports import table
from tests.support import SEEDS

H = "Date,Ref,Member,Text,Amount|"
JAN, FEB = "2014-01-21,V1,mec,Energy,4011.82|", "2014-02-18,V2,mec,Energy,3895.07|"
WHEELING, MAR = "2014-02-24,V3,mec,Wheeling,620.41|", "2014-03-17,V4,mec,Energy,4120.75|"
READ = 'columns = { month = "Date", party = "Member", memo = "Text", amount = "Amount" }\n'
PLAIN, WITH_IDS = 'ignore = ["Ref"]\n' + READ, READ.replace("{", '{ id = "Ref",')
NAMED = 'report = "gl"\n'
SOURCE = 'constants.source = "ap"\n'


def held(cli, by=lambda event: event["data"]["month"][5:]):
    """The sums of the costs that stand."""
    events, sums = cli.log("aepco", "--after 44"), Counter()
    gone = {reversed_by(event) for event in events if "reverses" in event["data"]}
    for event in events:
        if "amount" in event["data"] and (event["source"], event["id"]) not in gone:
            sums[by(event)] += Decimal(event["data"]["amount"])
    return {key: str(each) for key, each in sums.items() if each}


def bring(cli, rows, mapping, *options, status=0):
    return cli("import", table(H + rows), COSTS, mapped(mapping), *options, status=status)


@pytest.mark.parametrize("mapping", [PLAIN, WITH_IDS, NAMED + PLAIN, NAMED + WITH_IDS])
def test_a_year_to_date_file_is_taken_as_the_truth_only_when_that_is_said(set_up, mapping):
    bring(set_up, JAN + FEB + WHEELING, mapping)
    later = JAN + FEB.replace("3895.07", "3859.07") + MAR
    assert "changed or gone" in bring(set_up, later, mapping, status=2).err
    said = bring(set_up, later, mapping, "--replace").out
    assert "1 new, 1 changed, 1 gone, 1 unchanged" in said and "Gone: " in said
    assert held(set_up) == {"01": "4011.82", "02": "3859.07", "03": "4120.75"}
    assert "0 events added, 3 already there" in bring(set_up, later, mapping).out
    bring(set_up, JAN + FEB + WHEELING + MAR, mapping, "--replace")
    assert held(set_up)["02"] == "4515.48"


@pytest.mark.parametrize("mapping", [PLAIN, WITH_IDS, NAMED + PLAIN, NAMED + WITH_IDS])
def test_a_months_only_row_moves_and_the_import_can_be_undone(set_up, mapping):
    bring(set_up, JAN + WHEELING + MAR, mapping)
    before, rows = held(set_up), JAN + WHEELING.replace("02-24", "03-24") + MAR
    id = bring(set_up, rows, mapping, "--replace --format json").json["import"]
    assert held(set_up) == {"01": "4011.82", "03": "4741.16"}
    set_up("imports undo", id)
    assert held(set_up) == before
    assert "0 events added" in bring(set_up, JAN + WHEELING + MAR, mapping).out


@pytest.mark.parametrize("change", [WITH_IDS, PLAIN + SOURCE, WITH_IDS + SOURCE])
def test_a_named_report_is_the_same_whatever_its_ids_or_source(set_up, change):
    bring(set_up, JAN + FEB, NAMED + PLAIN)
    assert "1 event added, 2 already there" in bring(set_up, JAN + FEB + MAR, NAMED + change).out


def test_a_named_report_is_the_same_whatever_its_constants(set_up):
    bring(set_up, JAN, NAMED + PLAIN)
    bring(set_up, JAN, NAMED + PLAIN, "--replace --set pool=other")
    assert held(set_up, lambda event: event["data"]["pool"]) == {"other": "4011.82"}


@pytest.mark.parametrize(
    ("first", "second", "earlier_name"),
    [
        (PLAIN, PLAIN + SOURCE, "import"),
        (PLAIN + SOURCE, NAMED + WITH_IDS, "ap"),
        (NAMED + PLAIN, 'report = "ledger"\n' + PLAIN, "gl"),
        (NAMED + PLAIN, PLAIN, "gl"),
    ],
)
def test_rows_that_are_in_the_book_under_another_name_are_held_up(
    set_up, first, second, earlier_name
):
    id = bring(set_up, JAN + FEB, first, "--format json").json["import"]
    line = f'continues = ["{earlier_name}"]'
    for options in ("", "--replace"):
        said = bring(set_up, JAN + FEB + MAR, second, options, status=2).err
        assert f"import {id} (in.csv)" in said and line in said
    bring(set_up, JAN + FEB.replace("3895.07", "1.00") + MAR, f"{line}\n{second}", "--replace")
    assert held(set_up) == {"01": "4011.82", "02": "1.00", "03": "4120.75"}


def test_a_mapping_with_no_name_may_gain_ids_or_a_party(set_up):
    no_party = PLAIN.replace('party = "Member", ', "").replace('"Ref"', '"Ref", "Member"')
    bring(set_up, JAN + FEB, no_party)
    assert "changed or gone" in bring(set_up, JAN + FEB, no_party, "--set party=mec", status=2).err
    bring(set_up, JAN + FEB, no_party, "--set party=mec --replace")
    assert "0 events added" in bring(set_up, JAN + FEB, WITH_IDS).out
    assert held(set_up, lambda event: event["data"].get("party")) == {"mec": "7906.89"}


def test_a_file_with_no_ids_leaves_rows_with_ids_alone(set_up):
    bring(set_up, FEB, WITH_IDS)
    bring(set_up, WHEELING, PLAIN, "--replace")
    assert held(set_up) == {"02": "4515.48"}


def test_equal_costs_of_two_members_are_no_copies(set_up):
    for who in ("mec", "trico"):
        bring(set_up, (JAN + FEB).replace("mec", who), PLAIN, "--report", who)
    assert held(set_up) == {"01": "8023.64", "02": "7790.14"}


def test_one_report_never_replaces_anothers_rows(set_up):
    bring(set_up, FEB, PLAIN)
    other = mapped('columns = { month = "Day", memo = "Seller", amount = "Due" }')
    rows = write("Day,Seller,Due\n2014-02-20,Coal,100.07")
    for options in ("", "--replace"):
        assert "a report or a source" in set_up.refused("import", rows, COSTS, other, options)
    set_up("import --add", rows, COSTS, other)
    set_up("import --replace", write("Day,Seller,Due\n2014-02-20,Coal,200.07"), COSTS, other)
    assert held(set_up) == {"02": "4095.14"}


def test_a_file_with_ids_and_no_name_may_be_a_part_but_says_what_it_lacks(set_up):
    bring(set_up, FEB, WITH_IDS)
    assert not bring(set_up, WHEELING, WITH_IDS).err
    assert "lacks 1 row of $620.41 in all (V3" in bring(set_up, FEB + MAR, WITH_IDS).err


def test_ids_that_start_again_each_month_take_back_nothing(set_up):
    bring(set_up, JAN, WITH_IDS)
    again = FEB.replace("V2", "V1")
    assert "another month" in bring(set_up, again, WITH_IDS, "--replace", status=2).err
    bring(set_up, again, NAMED + 'continues = ["import"]\n' + WITH_IDS, "--replace")
    assert held(set_up) == {"01": "4011.82", "02": "3895.07"}


def test_ids_that_another_pools_file_has_too_take_back_nothing(set_up):
    bring(set_up, JAN, WITH_IDS)
    other = JAN.replace("4011.82", "5.00")
    assert (
        "name the report"
        in bring(set_up, other, WITH_IDS, "--replace --set pool=other", status=2).err
    )


def test_one_stray_date_does_not_empty_the_months_between(set_up):
    bring(set_up, JAN + FEB + WHEELING, NAMED + PLAIN)
    rows = "2014-01-31,V9,mec,Late,7.77|" + MAR
    assert "--months" in bring(set_up, rows, NAMED + PLAIN, "--replace", status=2).err
    bring(set_up, rows, NAMED + PLAIN, "--replace --months 2014-03")
    assert held(set_up) == {"01": "4019.59", "02": "4515.48", "03": "4120.75"}
    bring(set_up, MAR, NAMED + PLAIN, "--replace --months 2014-02:2014-03")
    assert held(set_up) == {"01": "4019.59", "03": "4120.75"}


def test_a_month_whose_rows_are_all_void_or_gone_is_emptied(set_up):
    bring(set_up, JAN + FEB, NAMED + PLAIN)
    voiding = NAMED + PLAIN + 'values.Text = { Void = "skip" }'
    bring(set_up, FEB.replace("Energy", "Void"), voiding, "--replace")
    assert held(set_up) == {"01": "4011.82"}
    bring(set_up, "", NAMED + PLAIN, "--replace --months 2014-01")
    assert held(set_up) == {}


@pytest.mark.parametrize("option", ["--replace", "--correct"])
def test_a_row_follows_its_id_out_of_a_month_that_the_file_lacks(set_up, option):
    bring(set_up, JAN, WITH_IDS)
    assert "1 changed" in bring(set_up, JAN.replace("01-21", "05-21"), WITH_IDS, option).out
    assert held(set_up) == {"05": "4011.82"}


def test_a_late_invoice_beside_a_correction_corrects_nothing(set_up):
    bring(set_up, FEB + WHEELING, PLAIN)
    rows = WHEELING.replace("620.41", "602.41") + "2014-02-27,V7,mec,Spot purchase,70.35"
    assert "are added: 1 row of $70.35" in bring(set_up, rows, PLAIN, "--correct").err
    assert held(set_up) == {"02": "4567.83"}


class GeneralLedger:
    """Its rows are added, edited, moved, voided and deleted."""

    def __init__(self, name, draw):
        self.name, self.draw, self.rows, self.made = name, draw, {}, 0
        self.left = 12
        """The first month that a row has left. An export goes back that far."""
        self.taken = {}
        """By month, the sum in the latest file that was taken."""

    def amount(self):
        return self.draw.choice([Decimal(500), Decimal(self.draw.randrange(1, 10**7)) / 100])

    def live(self, month):
        draw = self.draw
        for _ in range(draw.randint(2, 4)):
            self.made += 1
            self.rows[self.made] = [month, draw.randint(1, 28), "Posted", self.amount()]
        for id in draw.sample(sorted(self.rows), 2):
            change = draw.choice([3, 0, 2, None])
            self.left = min(self.left, self.rows[id][0]) if change == 0 else self.left
            if change is None:
                del self.rows[id]
            else:
                self.rows[id][change] = {3: self.amount(), 0: draw.randint(1, month), 2: "Void"}[
                    change
                ]

    def export(self, first, last):
        rows = [(id, *row) for id, row in self.rows.items() if first <= row[0] <= last]
        self.draw.shuffle(rows)
        lines = (f"2014-{m:02}-{d:02},{id},{self.name},{s},{a}" for id, m, d, s, a in rows)
        sums = {f"{month:02}": Decimal() for month in range(first, last + 1)}
        for _, month, _, state, amount in rows:
            sums[f"{month:02}"] += amount * (state == "Posted")
        return table("Date,Ref,Text,State,Amount|" + "|".join(lines)), sums

    def mapping(self):
        draw = self.draw
        return "\n".join(
            [
                f'report = "{self.name}"',
                draw.choice(['ignore = ["Ref"]', 'columns.id = "Ref"']),
                'columns.month = "Date"\ncolumns.memo = "Text"\ncolumns.amount = "Amount"',
                draw.choice(["", "", 'constants.source = "shared"']),
                draw.choice(["", "", 'constants.party = "mec"']),
                'values.State = { Posted = "keep", Void = "skip" }',
            ]
        )


@pytest.mark.parametrize("seed", range(3 * len(SEEDS)))
@pytest.mark.slow
def test_after_each_export_the_ledger_equals_the_latest_files_or_nothing_was_taken(set_up, seed):
    draw, outcomes = Random(seed), Counter()
    reports = [GeneralLedger(name, draw) for name in ("fuel", "power")]
    for month in range(1, 13):
        for report in reports:
            report.live(month)
            first = min(report.left, draw.randint(1, month))
            path, sums = report.export(first, month)
            options = draw.choice(
                ["", *[f"--replace --months 2014-{first:02}:2014-{month:02}"] * 3]
            )
            if not options and not (sums[f"{first:02}"] and sums[f"{month:02}"]):
                continue  # the file alone does not show that it covers these months
            answer = set_up("import", path, COSTS, mapped(report.mapping()), options, status=None)
            outcomes[answer.status, bool(options)] += 1
            assert not (options and answer.status), answer.err
            if not answer.status:
                report.taken, report.left = report.taken | sums, 12
            assert held(
                set_up, lambda event: (event["data"]["memo"], event["data"]["month"][5:])
            ) == {
                (each.name, then): f"{amount:.2f}"
                for each in reports
                for then, amount in each.taken.items()
                if amount
            }
    assert outcomes[0, True] > 10
    set_up("verify")
