"""What the tariff makes billable in a month, formula by formula.

Each function is for one payer. `billable.py` applies them to a group's members, and
`collections.py` sets them against what accounting recorded.
"""

from fractions import Fraction

from costbank_tariffs.aepco.sheet import POOLS, UNAPPORTIONED_CHARGE
from costbank_tariffs.book import Book, field_of
from costbank_tariffs.figures import KWH, PER_MONTH, Figure, Place, rounded


def base(book: Book, rate_party: Place) -> Figure:
    """BFB and OFB in $/kWh, or FFB in $/month: the base in the tariff's rates."""
    pool = POOLS[rate_party.pool]
    return book.parameter("base", rate_party, pool.unit, pool.base)


def adjustor(book: Book, rate_party: Place) -> Figure:
    """BF and OF in $/kWh, or FC in $/month, as in force."""
    pool = POOLS[rate_party.pool]
    rate = book.rate("adjustor", rate_party, pool.unit)
    rate.symbol = pool.adjustor
    return rate


def bank_charge(book: Book, holder: Place) -> Figure:
    """BBC, OBC or FBC in $/month, as in force. For a group, that of its own bank."""
    charge = book.rate("bank_charge", holder, PER_MONTH, UNAPPORTIONED_CHARGE)
    charge.symbol = POOLS[holder.pool].bank_charge
    return charge


def energy_revenue(name: str, kwh: Figure, rate: Figure) -> Figure:
    """kWh × the base or the adjustor, to the cent."""
    return kwh.place.figure(name, rounded(kwh * rate))


def fixed_revenue(name: str, rate_party: Place, rate: Figure) -> Figure:
    """FFB or FC, once a month."""
    return rate_party.figure(name, rate, PER_MONTH)


def overrun_energy(book: Book, holder: Place, rate_party: str) -> Figure | None:
    """Overrun kWh × OFB, to the cent. None if there are none."""
    reading = book.demand(holder.party, holder.month)
    if not reading or not Fraction(reading.data.get("overrun_kwh", 0)):
        return None
    kwh = field_of(holder, reading, "overrun_kwh", KWH)
    rate = base(book, Place(rate_party, "other", holder.month))
    return holder.figure("overrun_energy_charge", rounded(kwh * rate))
