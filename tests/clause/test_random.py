"""Random clauses, against a plain evaluator that shares no code with the ledger's."""

import calendar
import math
from decimal import Decimal
from fractions import Fraction
from functools import cache
from random import Random

import pytest

from costbank_events import months
from tests.clause.support import opening, worksheet
from tests.support import adjustment, cost, party, sales
from tests.test_documents import assert_recalculates

PARTIES, OPENED, MONTHS = "pqr", "2020-01", 14


def rounded(value, places, how=lambda size: math.floor(size + Fraction(1, 2))):
    scale = Fraction(10) ** places
    return (1 if value > 0 else -1) * how(abs(value) * scale) / scale


class RandomClause:
    """Each formula is made twice: as text, and as a function of a party and a month's number."""

    def __init__(self, random, lines):
        self.random = random
        self.data = {
            (p, t): Fraction(random.randint(1, 10**6), 1 if p else 100)
            for p in ("", *PARTIES)
            for t in range(-60, MONTHS)
        }
        self.brought = Fraction(random.randint(-(10**6), 10**6), 100)
        self.names = {
            "cost": (False, lambda _, t: self.data["", t]),
            "kwh": (True, lambda p, t: self.data[p, t]),
        }
        self.text = 'title = "Random"\nyear_starts = 4\nfiling = { effective = 1 }\n'
        self.text += '[inputs]\ncost = { event = "cost" }\n'
        self.text += 'kwh = { event = "sales", per = "party" }\n[lines]\n'
        bank = cache(
            lambda _, t: (
                self.brought * (t == -1)
                if t < 0
                else bank("", t - 1) + self.names["moved"][1]("", t)
            )
        )
        for number in range(lines):
            self._line(f"x{number}", random.random() < 0.5, bank)
        moved, compute = self._formula(False, 2, bank)
        self.names["moved"] = False, cache(lambda p, t: rounded(compute(p, t), 2))
        self.names["bank"] = False, bank
        everything = " + ".join(f"TOTAL({n})" if per else n for n, (per, _) in self.names.items())
        self.text += f'moved = {{ formula = "ROUND({moved}, 2)" }}\n'
        self.text += f'[banks.bank]\nadds = ["moved"]\n[rates.rate]\nformula = "{everything}"\n'

    def _line(self, name, per_party, bank):
        text, compute = self._formula(per_party, 2, bank)
        more = ', per = "party"' * per_party
        if self.random.random() < 0.3:
            value = cache(
                lambda p, t: 3 if t < 0 else rounded(value(p, t - 1) / 2 + compute(p, t), 4)
            )
            self.text += f'{name} = {{ formula = "ROUND({name}[-1] / 2 + {text}, 4)"'
            self.text += f", before_opening = 3{more} }}\n"
        else:
            value = cache(compute)
            self.text += f'{name} = {{ formula = "{text}"{more} }}\n'
        self.names[name] = per_party, lambda p, t: value(p if per_party else "", t)

    def _leaf(self, has_party, bank):
        random = self.random
        name, (_, value) = random.choice(
            [each for each in self.names.items() if has_party or not each[1][0]]
        )
        back, number = random.randint(1, 3), random.randint(1, 999)
        function, of = random.choice(
            [
                ("SUM", sum),
                ("min", min),
                ("Max", max),
                ("AVERAGE", lambda v: Fraction(sum(v)) / len(v)),
            ]
        )
        return random.choice(
            [
                (name, value),
                (f"{name}[-{back}]", lambda p, t: value(p, t - back)),
                (
                    f"{function}({name}[-{back}:0])",
                    lambda p, t: of([value(p, u) for u in range(t - back, t + 1)]),
                ),
                (
                    f"YTD({name})",
                    lambda p, t: sum(value(p, u) for u in range(max(0, t - (t - 3) % 12), t + 1)),
                ),
                (f"{number}%", lambda p, t: Fraction(number, 100)),
                ("bank[-1] / 64", lambda p, t: Fraction(bank("", t - 1), 64)),
                ("DAYS()", lambda p, t: calendar.monthrange(2020 + t // 12, t % 12 + 1)[1]),
            ]
        )

    def _formula(self, has_party, depth, bank):
        if not depth:
            return self._leaf(has_party, bank)
        (a, f), (b, g), (c, h) = (self._formula(has_party, depth - 1, bank) for _ in range(3))
        each, of_each = self._formula(True, depth - 1, bank)
        places = self.random.randint(-2, 3)

        def share(p, t):
            cents, whole = self.data["", t] * 100, sum(self.data[q, t] for q in PARTIES)
            exact = {q: cents * self.data[q, t] / whole for q in PARTIES}
            order = sorted(PARTIES, key=lambda q: -(exact[q] % 1))
            spare = int(cents) - sum(map(math.floor, exact.values()))
            return Fraction(math.floor(exact[p]) + (p in order[:spare]), 100)

        return self.random.choice(
            [
                (f"({a} - {b} + {c})", lambda p, t: f(p, t) - g(p, t) + h(p, t)),
                (f"(-{a} * 0.37)", lambda p, t: -f(p, t) * Fraction("0.37")),
                (
                    f"ROUND({a} / (ABS({b}) + 7), 6)",
                    lambda p, t: rounded(Fraction(f(p, t)) / (abs(g(p, t)) + 7), 6),
                ),
                (
                    f"IF({a} > {b} + 0.001, {c}, {a})",
                    lambda p, t: (h if f(p, t) > g(p, t) + Fraction("0.001") else f)(p, t),
                ),
                (
                    f"OR({a} < 500.0001, NOT({b} >= 9.0001))",
                    lambda p, t: int(
                        f(p, t) < Fraction("500.0001") or g(p, t) < Fraction("9.0001")
                    ),
                ),
                (f"ROUND({a}, {places})", lambda p, t: rounded(f(p, t), places)),
                (f"ROUNDUP({a}, {places})", lambda p, t: rounded(f(p, t), places, math.ceil)),
                (f"ROUNDDOWN({a}, {places})", lambda p, t: rounded(f(p, t), places, math.floor)),
                (f"TOTAL({each})", lambda p, t: sum(of_each(q, t) for q in PARTIES)),
                *[("SHARE(cost, kwh)", share)] * has_party,
            ]
        )

    def events(self):
        def exact(value):
            return Decimal(value.numerator) / value.denominator

        return [
            *opening(self.text, OPENED),
            *map(party, PARTIES),
            adjustment("2019-12", exact(self.brought)),
            *(
                sales(month, exact(value), p, None) if p else cost(month, exact(value), pool=None)
                for (p, t), value in self.data.items()
                for month in [months.add(OPENED, t)]
            ),
        ]


@pytest.mark.parametrize("seed", range(25))
def test_every_value_is_the_plain_evaluators(books, cli, seed):
    clause = RandomClause(Random(seed), lines=6)
    books.add(*clause.events())
    ours = worksheet(cli, "b")
    for name, (per_party, value) in clause.names.items():
        for who in PARTIES if per_party else [""]:
            for t in range(MONTHS):
                assert ours[months.add(OPENED, t), who, name] == rounded(value(who, t), 12), (
                    name,
                    t,
                )
    # The kept balances resume from the month before, and must come to the same.
    books.add(cost("2021-02", 0, pool=None))
    assert books.balances()["", "", "bank"] == clause.names["bank"][1]("", MONTHS - 1)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.usefixtures("libreoffice")
def test_libreoffice_computes_the_workbook_as_the_ledger_does(books, cli, seed):
    books.add(*RandomClause(Random(seed), lines=6).events())
    books.file("2020-06")
    assert_recalculates(cli, "b", "2020-06", places=6)
