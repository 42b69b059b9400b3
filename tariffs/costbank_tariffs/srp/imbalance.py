"""Schedule 4: energy imbalance, for one hour."""

from costbank_tariffs.figures import Figure, Term, constant, greatest, least

# Bands 1 and 2 reach to the larger of a share of the schedule and a number of MW.
_REACH = (("0.015", 2), ("0.075", 10))
_TOOK_MORE = ("1", "1.1", "1.25")
_TOOK_LESS = ("1", "0.9", "0.75")


def imbalance(scheduled: Figure, actual: Figure, price: Figure, method: str) -> Term:
    """Positive if the customer pays. A negative price turns the payment round."""
    took_more = actual.value >= scheduled.value
    deviation = actual - scheduled if took_more else scheduled - actual
    first, second = (greatest(scheduled * constant(share), floor) for share, floor in _REACH)
    one, two, three = map(constant, _TOOK_MORE if took_more else _TOOK_LESS)
    if deviation.value <= first.value:
        weighted = deviation * one
    elif method == "whole":
        weighted = deviation * (two if deviation.value <= second.value else three)
    else:
        weighted = first + (least(deviation, second) - first) * two
        if deviation.value > second.value:
            weighted += (deviation - second) * three
    return weighted * price if took_more else constant(0) - weighted * price
