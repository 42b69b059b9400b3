"""Which salvaged events would take the place of others."""

import pytest

from costbank.usecases.recording.overriding import Overrides
from tests.support import envelope


def base(month, **more):
    return envelope(
        "parameter.set", **{"book": "b", "name": "base", "value": "1"} | more, month=month
    )


def reading(start):
    return envelope("interval.recorded", book="b", party="p", start=start, actual_mw="1")


FILING = envelope(
    "filing.submitted",
    book="b",
    effective="2025-04",
    figures=[{"party": "p", "pool": "", "figure": "base"}],
)


@pytest.mark.parametrize(
    ("salvaged", "standing", "overrides"),
    [
        (base("2025-03"), base("2025-03"), True),
        (base("2025-06"), base("2025-03"), True),
        (base("2025-03"), base("2025-06"), False),
        (base("2025-03", party="p"), base("2025-03"), True),
        (base("2025-03", party="p"), base("2025-03", party="q"), False),
        (base("2025-03", name="other"), base("2025-03"), False),
        (base("2025-03", book="c"), base("2025-03"), False),
        (base("2025-04", party="p"), FILING, True),
        (base("2025-03", party="p"), FILING, False),
        (reading("2025-03-01T01:00:00-07:00"), reading("2025-03-01T08:00:00Z"), True),
        (reading("2025-03-01T01:00:00Z"), reading("2025-03-01T08:00:00Z"), False),
        (
            envelope("party.withdrawn", book="b", party="p", month="2025-03"),
            envelope("party.registered", book="b", party="p", name="P", month="2025-05"),
            True,
        ),
    ],
)
def test_an_event_overrides_one_about_the_same_thing(salvaged, standing, overrides):
    assert bool(Overrides([standing]).of(salvaged)) == overrides


def test_the_reversal_of_a_held_event_is_held_too():
    held, overrides = base("2025-03"), Overrides([])
    reversal = envelope("event.reversed", book="b", reverses=held["id"])
    assert not overrides.of(reversal)
    overrides.hold_back(held)
    assert overrides.of(reversal)


def test_a_reversal_that_both_sides_made_is_not_sent_again():
    ours, theirs = (envelope("event.reversed", book="b", reverses="x") for _ in range(2))
    assert "repeat" in Overrides([theirs]).of(ours)
