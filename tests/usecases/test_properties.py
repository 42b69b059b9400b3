"""What must hold for any events at all."""

from decimal import Decimal

import pytest
from hypothesis import given
from hypothesis import strategies as st

from costbank.usecases.auditing.verify import rebuild, verify
from costbank_projections import tables
from tests.support import POOLS, Books, aepco, collection, cost, demand, reversal, sales, setting

pytestmark = pytest.mark.slow

MONTH = st.sampled_from(["2019-12", "2020-01", "2020-02", "2020-03"])
WHO = st.sampled_from(["g", "x", "y", "m"])
MONEY = st.integers(-(10**8), 10**8).map(lambda cents: Decimal(cents) / 100)
KWH = st.integers(0, 10**8).map(lambda wh: Decimal(wh) / 1000)
POOL = st.sampled_from(POOLS)
SUMMED = st.one_of(
    st.builds(
        cost,
        MONTH,
        MONEY,
        WHO | st.none(),
        POOL,
        kind=st.sampled_from(["actual", "correction", "pro_forma"]),
    ),
    st.builds(
        sales,
        MONTH,
        KWH,
        WHO,
        st.sampled_from(POOLS[:2]),
        kind=st.sampled_from(["actual", "estimate", "pro_forma"]),
    ),
    st.builds(
        collection,
        MONTH,
        MONEY,
        st.sampled_from(["base", "adjustor", "bank"]),
        WHO,
        POOL,
        kind=st.sampled_from(["billed", "adjustment"]),
    ),
)
ANY = st.one_of(
    SUMMED,
    st.builds(demand, MONTH, KWH, WHO),
    st.builds(setting, MONTH, st.sampled_from(["base", "adjustor"]), MONEY, st.just("g"), POOL),
)


def opened():
    books = Books()
    basis = [sales(f"2020-0{n}", 1, "m", pool) for n in (1, 2, 3) for pool in POOLS[:2]]
    shares = [setting("2020-01", "capacity_share", "0.5", each) for each in "gm"]
    books.add(*aepco("g", "m", members="xy"), *basis, *shares, demand("2020-01", 3, "x"))
    return books


def history(books):
    return [report.lines for report in books.view().bank_history("2020-03")]


def in_batches(books, events, cuts):
    for start, end in zip([0, *sorted(cuts)], [*sorted(cuts), len(events)], strict=True):
        books.add(*events[start:end])


CUTS = st.lists(st.integers(0, 30), max_size=4)


@given(st.lists(SUMMED, max_size=30), st.randoms(), CUTS)
def test_order_and_batching_never_change_a_balance(events, random, cuts):
    with opened() as one, opened() as other:
        one.add(*events)
        in_batches(other, random.sample(events, len(events)), cuts)
        assert history(one) == history(other)


@given(st.lists(st.tuples(ANY, st.booleans()), max_size=25), CUTS)
def test_live_projections_equal_rebuilt_ones(pairs, cuts):
    events = [event for event, _ in pairs] + [reversal(event) for event, undo in pairs if undo]
    with opened() as books:
        in_batches(books, events, cuts)

        def dump():
            return [list(books.ledger.db.table(name).rows) for name in tables.NAMES]

        live = dump()
        assert not verify(books.ledger, "b").faults
        rebuild(books.ledger)
        assert dump() == live


@given(st.lists(ANY, max_size=15), st.lists(ANY, min_size=1, max_size=5))
def test_an_event_plus_its_reversal_is_nothing(events, undone):
    with opened() as books:
        books.add(*events)
        before = history(books)
        books.add(*undone)
        books.add(*map(reversal, undone))
        assert history(books) == before


@given(st.lists(ANY, max_size=10), st.lists(ANY, min_size=1, max_size=10))
def test_an_answer_as_of_a_position_never_changes(events, later):
    with opened() as books:
        books.add(*events)
        position, before = books.view().position, books.balances("2020-03")
        books.add(*later, *map(reversal, events))
        assert books.balances("2020-03", position) == before
