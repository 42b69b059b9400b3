import pickle
from string import Formatter

import pytest

from costbank.reports.remedies import WORDS, for_pages
from costbank_events.errors import Problems, Refusal
from costbank_events.remedies import Offer, Remedy
from tests.support import aepco, aepco_months, cost


def fields(words):
    return {name for _, name, _, _ in Formatter().parse(words) if name}


@pytest.mark.parametrize("remedy", Remedy)
def test_the_pages_have_their_own_words_for_every_remedy(remedy):
    assert fields(WORDS[remedy]) <= fields(remedy.value)
    assert "--" not in WORDS[remedy] and "costbank" not in WORDS[remedy]


def test_a_refusal_keeps_its_remedies_on_its_way_out_of_a_worker():
    cause = "a.csv: " + Remedy.DATE_ORDER(value="dmy") + " settles it"
    refusal = pickle.loads(pickle.dumps(Problems("nothing was imported", [cause])))
    assert refusal.remedies == [Offer("DATE_ORDER", {"value": "dmy"})]
    assert str(refusal) == "nothing was imported:\n  - a.csv: --date-order dmy settles it"
    assert for_pages(refusal).endswith("""the mapping's date_order = "dmy" settles it""")


def test_a_user_s_text_that_looks_like_an_option_stays_as_it_is():
    refusal = Refusal("'--add {x}' is no party; use " + Remedy.CONSTANT(name="party", value="{y}"))
    assert for_pages(refusal).startswith("""'--add {x}' is no party; use party = "{y}" under""")


def test_a_finding_that_was_kept_with_the_balances_still_has_its_remedy(books):
    books.add(*aepco("m"), *aepco_months("2020-01", "2020-06"), cost("2020-07", 9_000_000, "m"))
    position = books.view().position
    books.add(*aepco_months("2020-07", "2020-07")[:2])
    (found,) = (f for f in books.view().balances().findings if f.code == "unusual_amount")
    assert found.message.endswith(f"costbank reverse b --position {position} --reason TEXT")
    assert for_pages(found.message).endswith(f"reverse event {position} on its page")
