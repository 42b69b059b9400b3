"""Mapping a report in a browser, with no TOML. All figures here are invented."""

from pathlib import Path

from tests.files.support import added
from tests.files.test_values import REGISTER
from tests.support import REAL
from tests.web.test_work import Person
from tools.service import Service

ROWS = REGISTER.replace("|", "\n").replace("Number", "Member").replace(",A-10", ",<b>Co ")


def test_a_report_is_mapped_in_a_form_and_its_next_export_is_held_to_that(browser, cli):
    cli("import", REAL[0])
    token = cli("tokens create preparer --role preparer").out.strip()
    with Service(Path("costbank.db")) as service:
        person = Person(browser, service.url, token)

        def choose(label, option):
            person.page.get_by_label(label, exact=True).select_option(option)

        person.click("aepco")
        person.preview(ROWS)
        said = person.click("Draft a mapping")
        assert "needs an answer" in said and "Cancelled 9,000.40 in 1 row" in said
        for label, option in {
            **{"Kind of paper: Bill": "keep", "Kind of paper: Refund note": "negate"},
            **{"State: Paid": "keep", "State: Cancelled": "skip", "Account: 921": "skip"},
            **{"Account: 555.10": "scale", "Account: 555.20": "keep"},
            **{f"Party for <b>Co {n}": "mec" for n in (0, 1)},
        }.items():
            choose(label, option)
        person.fill(Pool_of_every_row="base", **{"Factor for Account: 555.10": "2"})
        assert "2,000.24" in person.click("Preview again")
        assert "2,000.24" in person.click("Preview again")
        person.fill(Keep_the_mapping_as="Payables")
        person.click("Record")
        assert added(cli) == ["2400.34", "-400.10"]

        person.click("Import")
        later = {"name": "m.csv", "mimeType": "text/csv"}
        later["buffer"] = ROWS.replace("note,Paid", "note,Disputed").encode()
        person.page.get_by_label("File", exact=True).set_input_files(later)
        choose("Mapping", "kept Payables")
        assert "does not have the value 'Disputed'" in person.click("Preview")
        choose("State: Disputed", "skip")
        choose("If the month was imported before", "replace")
        assert "0 new, 0 changed, 1 gone, 1 unchanged" in person.click("Preview again")
