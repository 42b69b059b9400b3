from fractions import Fraction

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from costbank.usecases.auditing.explain import Question, statement_for
from costbank.usecases.auditing.formula import written
from costbank.usecases.querying.book_query import BookQuery
from costbank_projections.read import open_ledger
from costbank_tariffs.figures import Figure, Place, apportion, constant, rounded, walk


def split(cents, **weights):
    amount = Figure(Place(), "cost", Fraction(cents, 100))
    basis = {who: Figure(Place(who), "kwh", Fraction(weight)) for who, weight in weights.items()}
    return {who: share.value * 100 for who, share in apportion(amount, basis, "share").items()}


@pytest.mark.parametrize(
    ("exact", "cent"), [("0.005", "0.01"), ("-0.005", "-0.01"), ("0.025", "0.03"), ("0.0049", "0")]
)
def test_rounding_is_half_away_from_zero(exact, cent):
    assert rounded(constant(exact)).value == Fraction(cent)


def test_a_tie_goes_to_the_id_that_sorts_first():
    assert split(100, c=1, b=1, a=1) == {"a": 34, "b": 33, "c": 33}
    assert split(-101, c=1, b=1, a=1) == {"a": -34, "b": -34, "c": -33}


@settings(max_examples=200)
@given(
    st.integers(-(10**12), 10**12),
    st.lists(st.integers(0, 10**9), min_size=1, max_size=9).filter(any),
)
def test_shares_add_up_and_the_largest_remainders_get_the_odd_cents(cents, weights):
    shares = list(split(cents, **{f"p{n}": w for n, w in enumerate(weights)}).values())
    assert sum(shares) == cents
    exact = [Fraction(abs(cents) * weight, sum(weights)) for weight in weights]
    up = [e % 1 for e, share in zip(exact, shares, strict=True) if abs(share) > e]
    down = [e % 1 for e, share in zip(exact, shares, strict=True) if abs(share) <= e]
    assert all(
        share.denominator == 1 and abs(abs(share) - e) < 1
        for e, share in zip(exact, shares, strict=True)
    )
    assert min(up, default=1) >= max(down, default=0)


@pytest.mark.parametrize(
    ("book", "month"),
    [("aepco", "2014-06"), ("empire", "2017-12"), ("azisa", "2001-02"), ("srp", "2019-04")],
)
def test_every_written_formula_evaluates_to_its_figure(demo_ledger, book, month):
    with open_ledger(demo_ledger) as ledger:
        statement, _ = statement_for(BookQuery(ledger, book), Question("filing", month, ""))
    computed = [figure for figure in walk(statement.figures) if figure.inputs()]
    functions = {
        "ROUND": lambda x, n: rounded(constant(x), n).value,
        "MAX": max,
        "MIN": min,
        "F": Fraction,
    }
    assert len(computed) > 50
    for figure in computed:
        text = written(figure.formula, lambda f: f"F('{f.value}')", spreadsheet=True)
        assert float(eval(text, functions)) == pytest.approx(float(figure.value), rel=1e-12), figure
