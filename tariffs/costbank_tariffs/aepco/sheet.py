"""The pools and symbols of AEPCO's tariff sheets."""

from typing import Final, NamedTuple

from costbank_tariffs.figures import PER_KWH, PER_MONTH, Unit


class Pool(NamedTuple):
    title: str
    unit: Unit
    """Of its base, its unit cost and its adjustor."""
    base: str
    unit_cost: str
    adjustor: str
    bank: str
    bank_charge: str


POOLS: Final = {
    "base": Pool("Base Resources", PER_KWH, "BFB", "BPC", "BF", "BBA", "BBC"),
    "other": Pool("Other Resources", PER_KWH, "OFB", "OPC", "OF", "OBA", "OBC"),
    "fixed": Pool("Fixed Power Costs", PER_MONTH, "FFB", "FPC", "FC", "FBA", "FBC"),
}
ENERGY_POOLS: Final = ("base", "other")
COMPONENTS: Final = ("base", "adjustor", "bank")

# A group's own bank, and its charge: what could not be put on its members.
UNAPPORTIONED: Final = "unapportioned"
UNAPPORTIONED_CHARGE: Final = "unapportioned_bank_charge"
