"""The two ways in which costbank says no: a refusal of its input, or a fault that it found."""

from collections.abc import Iterable, Sequence
from difflib import get_close_matches

from costbank_events.remedies import Message, Offer


class CostbankError(Exception):
    """Any failure whose message is written for the user."""

    code = "error"


class Fault(CostbankError):
    """A check found that something stored is not what it should be."""

    code = "fault"


class Refusal(CostbankError):
    """The input or the call was refused, and nothing was written."""

    code = "refused"

    def __init__(
        self, message: str, *, field: str = "", awaits: str = "", redacted: str = ""
    ) -> None:
        super().__init__(message)
        # The same without any stored value, for a sender who may not read the book.
        self.redacted = redacted
        self.field = field
        # Set when an event only came too early: the thing whose arrival would let it in.
        self.awaits = awaits

    @property
    def remedies(self) -> list[Offer]:
        """What its message says that the user can do."""
        return [each for each in Message(str(self)).parts if isinstance(each, Offer)]


class InvalidEvent(Refusal):
    """An event breaks the contract, or its book's tariff."""

    code = "invalid"


class NotInTariff(InvalidEvent):
    """An event breaks a rule that is the same for every book of its tariff, and so is no secret."""

    def __init__(self, message: str, *, field: str) -> None:
        super().__init__(message, field=field, redacted=message)


class Forbidden(Refusal):
    """The caller's token does not allow this."""

    code = "forbidden"


class TooLarge(Refusal):
    """An input is past a stated limit."""

    code = "too_large"


class Conflict(Refusal):
    """The ledger already holds something else in this place."""

    code = "conflict"


class NotFound(Refusal):
    """A query names something that the ledger does not hold."""

    code = "not_found"


class Problems(Refusal):
    """A refusal with several causes, all reported at once."""

    def __init__(self, heading: str, problems: Sequence[str]) -> None:
        super().__init__(heading)
        self.heading = heading
        self.problems = list(dict.fromkeys(problems))
        self.args = (heading, self.problems)

    def __str__(self) -> str:
        return Message("\n  - ").join([f"{self.heading}:", *self.problems])


class Incomplete(Problems):
    """A calculation lacks inputs."""

    code = "incomplete"


def quoted(value: object) -> str:
    """A user's value, short and with control characters escaped, for use in a message."""
    text = str(value)
    return repr(text if len(text) <= 80 else text[:77] + "...")


def unknown(what: str, name: str, known: Iterable[str]) -> str:
    """Say that `name` is not a known `what`, and which known one is nearest."""
    choices = {choice.lower(): choice for choice in sorted(known)}
    message = f"unknown {what} {quoted(name)}"
    if not choices:
        return f"{message}; there is none yet"
    (nearest,) = get_close_matches(name[:80].lower(), choices, n=1, cutoff=0)
    return f"{message}; the nearest known is {quoted(choices[nearest])}"
