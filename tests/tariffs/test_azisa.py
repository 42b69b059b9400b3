from decimal import Decimal

import pytest
from hypothesis import given
from hypothesis import strategies as st

from costbank_events import months
from costbank_events.errors import Incomplete, Refusal
from tests.support import (
    DEMO,
    Books,
    assert_figures,
    collection,
    cost,
    envelope,
    party,
    reversal,
    sales,
)

JAN, FEB, MAR = months.span("2001-01", "2001-03")
OPENING = [
    envelope("book.opened", tariff="azisa-rs1", month=JAN),
    *map(party, ("aps", "tep", "sc")),
]


def month_of(month, rev=300, aps=1000, tep=2000, **more):
    costs = [cost(month, rev, None, "revenue_requirement"), cost(month, 0, None, "debt")]
    return [*costs, sales(month, aps, "sc", "aps", **more), sales(month, tep, "sc", "tep")]


@pytest.fixture
def books(books):
    books.add(*OPENING)
    return books


@pytest.mark.parametrize("month", [JAN, FEB])
def test_the_invented_months_come_out_to_the_cent(filed, month):
    assert_figures(
        filed.figures("replay azisa --through", month), DEMO / "azisa" / f"{month}.filing.csv", 0
    )


def test_an_estimate_is_trued_up_once_at_its_months_unrounded_rates(books):
    books.add(*month_of(JAN, 100, 10**9, 2 * 10**9, kind="estimate"))
    books.file(JAN)
    books.add(sales(JAN, 2 * 10**9, "sc", "aps"), *month_of(FEB), *month_of(MAR))
    # The rate shows as 0.000033, which would give 33.00.
    assert books.file(FEB)["sc", "aps", "true_up"] == Decimal("33.33")
    assert books.file(MAR)["sc", "aps", "true_up"] == 0
    assert books.balances(JAN)["aps", "", "balance"] == Decimal("33.33")


def test_what_comes_late_is_counted_once_in_the_next_month(books):
    books.add(*month_of(JAN), cost(JAN, 10, "aps", "repayment"))
    books.file(JAN)
    late = [
        cost(JAN, 7, None, "debt"),
        collection(JAN, 4, "fee", None, None),
        cost(JAN, 2, "aps", "repayment"),
    ]
    books.add(*late, *month_of(FEB), *month_of(MAR), collection(MAR, 9, "fee", None, None))
    keys = [("", "", "deficiency"), ("", "", "fees"), ("aps", "", "repayment")]
    assert list(map(books.file(FEB).get, keys)) == [7, 4, 2]
    assert list(map(books.file(MAR).get, keys)) == [0, 9, 0]


def test_a_provider_owes_what_was_filed_less_its_remittances(books):
    books.add(
        *month_of(JAN),
        cost(JAN, 10, "aps", "repayment"),
        collection(JAN, 60, "remittance", "aps", None),
    )
    with pytest.raises(Incomplete, match="not filed"):
        books.bill(JAN)
    books.file(JAN)
    assert books.bill(JAN, "aps")["aps", "", "total"] == 110
    assert books.bill(JAN, "sc")["sc", "", "total"] == 310
    assert books.balances()["aps", "", "balance"] == 50
    books.add(*month_of(FEB))
    assert books.file(FEB)["", "", "deficiency"] == 0


def test_a_withdrawn_provider_is_billed_no_more(books):
    books.add(*month_of(JAN), *month_of(FEB), envelope("party.withdrawn", month=FEB, party="aps"))
    assert books.file(JAN)["aps", "", "operating_cost"] == 100
    february = books.file(FEB)
    assert february["tep", "", "operating_cost"] == 300
    assert not [key for key in february if "aps" in key]
    assert books.balances(FEB)["aps", "", "balance"] == 100


def test_a_withdrawn_providers_member_counts_where_it_is_and_its_repayments_are_flagged(books):
    books.add(party("k", "aps"), *month_of(JAN), sales(JAN, 2000, "k", "tep"))
    books.add(
        envelope("party.withdrawn", month=JAN, party="aps"), cost(JAN, 70, "aps", "repayment")
    )
    assert ("warning", 70) in [(f.severity, f.amount) for f in books.draft(JAN).findings]
    filing = books.file(JAN)
    assert filing["k", "tep", "payment"] == filing["sc", "tep", "payment"] == 150


def test_a_repayment_with_no_load_cannot_be_filed(books):
    books.add(*month_of(JAN, aps=0), cost(JAN, 10, "aps", "repayment"))
    with pytest.raises(Incomplete, match=r"aps has a repayment of \$10.00 and no load"):
        books.file(JAN)


@pytest.mark.parametrize(
    ("event", "cause"),
    [
        (sales(JAN, 1, "sc", "apz"), "unknown provider 'apz'; the nearest known is 'aps'"),
        (sales(JAN, 1, "sc", None), "needs its provider"),
        (cost(JAN, 1, None, "repayment"), "needs the provider"),
        (cost(JAN, 1, "aps", "debt"), "takes no party"),
        (cost(JAN, 1, None, "debt", kind="pro_forma"), "cannot be pro_forma"),
    ],
)
def test_an_event_that_the_schedule_cannot_use_is_refused(books, event, cause):
    with pytest.raises(Refusal, match=cause):
        books.add(event)


MONEY = st.integers(-(10**7), 10**7).map(lambda cents: Decimal(cents) / 100)
LOAD = st.integers(1, 10**10)


@given(
    st.lists(
        st.tuples(MONEY, LOAD, LOAD, MONEY, MONEY, st.integers(0, 5), st.booleans()),
        min_size=1,
        max_size=6,
    )
)
@pytest.mark.slow
def test_providers_always_pay_exactly_the_net_cost(drawn):
    with Books() as books:
        books.add(*OPENING)
        net = Decimal()
        for number, (rev, aps, tep, debt, fee, back, amend) in enumerate(drawn):
            month, earlier = months.add(JAN, number), months.add(JAN, max(0, number - back))
            books.add(*month_of(month, rev, aps, tep), cost(earlier, debt, None, "debt"))
            books.file(month)
            books.add(collection(earlier, fee, "fee", None, None))
            if is_counted := amend or number == len(drawn) - 1:
                books.file(month, amend=True)
            net += rev + debt - fee
            owed = books.balances(month)
            assert owed["aps", "", "balance"] + owed["tep", "", "balance"] == net + (
                0 if is_counted else fee
            )


def test_a_member_of_another_provider_than_aepco_displaces_no_load(books):
    books.add(party("k", "aps"), *month_of(JAN, 400), sales(JAN, 1000, "k", "aps"))
    filing = books.file(JAN)
    assert (filing["aps", "", "retail_load"], filing["aps", "", "operating_cost"]) == (2, 200)


def test_aepcos_tprl_is_its_members_alone_and_another_load_on_it_is_flagged(books, cli):
    books.add(party("aepco"), party("k", "aepco"), *month_of(JAN), sales(JAN, 500, "k", "tep"))
    books.add(sales(JAN, 70, "sc", "aepco"))
    assert books.file(JAN)["aepco", "", "retail_load"] == Decimal("0.5")
    assert "load_in_no_tprl" in cli.findings("audit b --through", JAN)


def test_a_load_moved_to_the_right_provider_is_paid_for_once(books):
    *january, wrong = month_of(JAN)
    books.add(*january, wrong)
    books.file(JAN)
    books.add(
        reversal(wrong), sales(JAN, 2000, "sc", "aps"), *month_of(FEB)[:-1], *month_of(MAR)[:-1]
    )
    february = books.file(FEB)
    assert (february["sc", "aps", "true_up"], february["sc", "tep", "true_up"]) == (200, -200)
    assert ("sc", "tep", "true_up") not in books.file(MAR)


def test_nothing_is_billed_on_the_system_of_a_provider_withdrawn_from_a_filed_month(books, cli):
    books.add(*month_of(JAN))
    books.file(JAN)
    books.add(envelope("party.withdrawn", month=JAN, party="tep"))
    assert not [key for key in books.bill(JAN) if "tep" in key]
    assert cli("bill b --month", JAN).err.count("$200.00 was filed") == 2
