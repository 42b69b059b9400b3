"""What a calculation may take over, in place of working from the book's opening."""

from collections.abc import Callable
from typing import TypeVar

from costbank_tariffs.statement import Carried

T = TypeVar("T")


class HeadStart:
    """This one has nothing. Any other must give what computing afresh would."""

    def carried_into(self, month: str) -> tuple[str, Carried]:
        """The latest month, up to this one, whose opening values are known; and those values.

        The month is '' if none are.
        """
        return "", {}

    def once(self, month: str, name: str, work: Callable[[], T]) -> T:
        """The result of work that can change only when the month's balances can."""
        return work()
