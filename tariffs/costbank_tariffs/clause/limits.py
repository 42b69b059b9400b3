"""Limits on a clause's text and its values. They are part of the language's version."""

from typing import Final

LANGUAGE: Final = 2
"""The latest version."""
TEXT_BYTES: Final = 50_000
NESTING: Final = 50
MONTHS_AWAY: Final = 240
"""For one reference or window."""
MONTHS_IN_ALL: Final = 600
"""For a chain of references, each of which reaches further back."""
DECIMALS: Final = 12
WHOLE_DIGITS: Final = 30
FRACTION_DIGITS: Final = 1000
"""In the numerator or the denominator of an exact value."""
